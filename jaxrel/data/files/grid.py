"""A file's cells before they are a table, and the search for the header among them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from jaxrel.data.files.numbers import looks_numeric
from jaxrel.data.table import cell_text, letters

# Titles and notes may fill this many rows above the header.
HEADER_SEARCH = 200


@dataclass
class Grid:
    """The rows that are not empty, each with its line in the file. Text is stripped; a blank is ""."""

    rows: list[list[Any]]
    lines: list[int]
    #: Whether the format itself rules out a point between thousands, as commas between cells do.
    point_is_decimal: bool = False
    notes: list[str] = field(default_factory=list)
    sheet: str | None = None

    def header(self, wanted: Sequence[str]) -> tuple[int, tuple[int, ...]]:
        """The row that is most like a header, and a score to compare it with other readings of the file."""
        names = {letters(name) for name in wanted}
        best: tuple[int, tuple[int, ...]] = 0, (0, 0, 0, 0)
        for index, row in enumerate(self.rows[:HEADER_SEARCH]):
            below = self.rows[index + 1 : index + 6]
            words = sum(cell != "" and not looks_numeric(cell) for cell in row)
            over_numbers = bool(below) and any(map(looks_numeric, below[0]))
            fits = bool(below) and all(_filled_width(later) <= len(row) for later in below)
            score = (
                len(names & {letters(cell_text(cell)) for cell in row}),
                int(over_numbers and fits),
                words,
                over_numbers,
            )
            if score > best[1]:
                best = index, score
        return best


def _filled_width(row: list[Any]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell != ""), default=0)
