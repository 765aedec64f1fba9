"""What a result says, apart from where it is shown: a terminal, a notebook or a report."""

import io
import math
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from os import PathLike
from pathlib import Path
from typing import Any

JSON_FORMAT = 1
Cell = str | float | int | None


@dataclass(frozen=True)
class Section:
    """One titled table. Its cells are numbers or plain text, never markup."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""

    def is_numeric(self, column: int) -> bool:
        return any(isinstance(row[column], int | float) for row in self.rows)

    def html(self) -> str:
        def line(tag: str, cells: Sequence[Cell]) -> str:
            sides = ["right" if self.is_numeric(column) else "left" for column in range(len(cells))]
            marked = [
                f'<{tag} style="text-align:{side}">{escape(show(cell))}</{tag}>'
                for side, cell in zip(sides, cells, strict=True)
            ]
            return f"<tr>{''.join(marked)}</tr>"

        body = "".join(line("td", row) for row in self.rows)
        table = f"<table><thead>{line('th', self.header)}</thead><tbody>{body}</tbody></table>" if self.rows else ""
        note = f"<p>{escape(printable(self.note))}</p>" if self.note else ""
        return f"<h3>{escape(printable(self.title))}</h3>{table}{note}"


@dataclass(frozen=True)
class Summary:
    """The answer in a sentence, the tables behind it, and what to beware of."""

    title: str
    answer: str
    sections: Sequence[Section] = ()
    warnings: Sequence[str] = ()

    def text(self, width: int = 100, *, with_warnings: bool = True) -> str:
        from rich import box
        from rich.console import Console
        from rich.table import Table

        page = io.StringIO()
        # No markup and no emoji codes: users' names stay text.
        console = Console(file=page, width=width, markup=False, emoji=False, color_system=None, force_jupyter=False)
        console.print(printable(self.title), printable(self.answer), sep="\n\n")
        for section in self.sections:
            console.print("\n" + printable(section.title))
            table = Table(box=box.SIMPLE_HEAD, show_edge=False)
            for column, name in enumerate(section.header):
                # Words may wrap in a narrow terminal; a number must stay in one piece.
                numeric = section.is_numeric(column)
                widest = max(len(show(row[column])) for row in section.rows) if numeric else None
                table.add_column(
                    printable(name), justify="right" if numeric else "left", overflow="fold", min_width=widest
                )
            for row in section.rows:
                table.add_row(*map(show, row))
            if section.rows:
                console.print(table, crop=False)
            if section.note:
                console.print(printable(section.note))
        for warning in self.warnings if with_warnings else ():
            console.print("\nWarning: " + printable(warning))
        return "\n".join(line.rstrip() for line in page.getvalue().splitlines())

    def html(self) -> str:
        warnings = "".join(f"<p><b>Warning:</b> {escape(printable(warning))}</p>" for warning in self.warnings)
        tables = "".join(section.html() for section in self.sections)
        head = f"<h2>{escape(printable(self.title))}</h2><p>{escape(printable(self.answer))}</p>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{head}{tables}{warnings}</div>'


class Result(ABC):
    """Anything a command answers with. It prints as tables, in a terminal and in a notebook."""

    @abstractmethod
    def summary(self) -> Summary: ...

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """What the command prints with `--json`."""

    def write_report(self, path: str | PathLike[str]) -> None:
        """Write what `--report` does: one HTML page with the answer, plots and tables."""
        from jaxrel.report.page import write_report

        write_report(self, Path(path))

    def __repr__(self) -> str:
        return self.summary().text()

    def _repr_html_(self) -> str:
        return self.summary().html()


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that a name cannot steer a terminal."""
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf", "Cs") else c for c in text)


def show(cell: Cell) -> str:
    """A cell as people read it: about four significant digits, and a dash for none."""
    if isinstance(cell, str):
        return printable(cell)
    if cell is None or math.isnan(cell):
        return "-"
    if math.isinf(cell):
        return "infinite" if cell > 0 else "-infinite"
    if isinstance(cell, int) or 1000 <= abs(cell) < 1e9:
        return f"{cell:,.0f}"
    if 0.99 < cell < 1:  # a reliability must not round to 1
        return f"{cell:.{min(2 - math.floor(math.log10(1 - cell)), 15)}f}".rstrip("0").rstrip(".")
    return f"{cell:.4g}"


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def strict_json(fields: Mapping[str, Any]) -> dict[str, Any]:
    """`fields` with the format number, in plain Python types, with None for NaN and infinity."""

    def plain(value: Any) -> Any:
        if hasattr(value, "tolist"):
            value = value.tolist()
        if isinstance(value, Mapping):
            return {str(key): plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return {"format": JSON_FORMAT, **plain(fields)}
