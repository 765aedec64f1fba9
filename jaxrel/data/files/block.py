"""A grid cut down to its table: columns under their headings, and where each row came from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxrel import caps
from jaxrel.data.arrays import is_blank
from jaxrel.data.files.bulk import transposed
from jaxrel.data.files.footnotes import table_length
from jaxrel.data.files.grid import Grid, Row
from jaxrel.data.files.header import Header, Heading
from jaxrel.data.files.records import too_long
from jaxrel.errors import InputError


@dataclass(frozen=True)
class Column:
    heading: Heading
    cells: np.ndarray
    #: Counted from 1, as the file has it.
    position: int = 0
    #: For a column made of several, the header that each cell stood under.
    origin: np.ndarray | None = None


@dataclass(frozen=True)
class Block:
    columns: list[Column]
    lines: np.ndarray
    notes: list[str]
    #: Each row's sheet, where there are several.
    sheets: np.ndarray | None = None


def blanks(cells: np.ndarray) -> np.ndarray:
    return np.fromiter(map(is_blank, cells.tolist()), bool, len(cells))


def cut_block(grid: Grid, header: Header, decimal: str | None) -> Block:
    top, width = header.last + 1, len(header.headings)
    if width > caps.COLUMNS:
        raise InputError(f"there are {width:,} columns; the limit is {caps.COLUMNS:,}.")
    end = top + table_length(grid.rows[top:], grid.lines[top:])
    if end == top:
        raise InputError("there is a header, but no data below it.")
    if end - top + (grid.bulk.size if grid.bulk else 0) > caps.ROWS:
        raise too_long()
    if grid.bulk is None:
        cells, lines = transposed(grid.rows[top:end]), np.array(grid.lines[top:end])
    else:
        at = min(max(grid.bulk.at, top), end)
        head, tail = grid.rows[top:at], grid.rows[at:end]
        middle, middle_lines = grid.bulk.read(tail + head, decimal or ("." if grid.point_is_decimal else None))
        lines = np.concatenate([grid.lines[top:at], middle_lines, grid.lines[at:end]]).astype(int)
        cells = _spliced(head, middle, len(middle_lines), tail)
    _refuse_overflow(cells, lines, width)
    cells += [np.full(len(lines), "", object)] * (width - len(cells))
    columns = [Column(heading, cells[index], index + 1) for index, heading in enumerate(header.headings)]
    columns = [column for column in columns if column.heading.name or not all(map(is_blank, column.cells))]
    return Block(columns, lines, _notes(grid, header, end))


def _spliced(head: list[Row], middle: list[np.ndarray], size: int, tail: list[Row]) -> list[np.ndarray]:
    ends, columns = transposed(head + tail), []
    for index in range(max(len(ends), len(middle))):
        inner = middle[index] if index < len(middle) else np.full(size, "", object)
        outer = ends[index] if index < len(ends) else np.full(len(head + tail), "", object)
        if inner.dtype != object:
            outer = np.array([float(cell.replace(",", ".")) for cell in outer])
        columns.append(np.concatenate([outer[: len(head)], inner, outer[len(head) :]]))
    return columns


def _refuse_overflow(cells: Sequence[np.ndarray], lines: np.ndarray, width: int) -> None:
    beyond = np.array([~blanks(column) for column in cells[width:]])
    if beyond.any():
        row = beyond.any(0).argmax()
        count = width + np.flatnonzero(beyond[:, row])[-1] + 1
        raise InputError(
            f"line {lines[row]} has {count} cells, but the header has {width}. "
            "If a number there holds a comma, quote it or save the file with semicolons; if the separator was "
            "misjudged, set `delimiter`."
        )


def _notes(grid: Grid, header: Header, end: int) -> list[str]:
    notes, place = [], _span(grid.lines[header.first], grid.lines[header.last])
    if header.first > 0 or header.last > header.first:
        notes.append(f"The header is on {place}{'; what stands above it was skipped' * (header.first > 0)}.")
    if end < len(grid.rows):
        first = str(next(cell for cell in grid.rows[end] if cell != ""))
        quoted = repr(first[:60] + "..." * (len(first) > 60))
        notes.append(f"Skipped as a note under the table: {_span(grid.lines[end], grid.lines[-1])}, {quoted}.")
    return grid.notes + notes


def _span(first: int, last: int) -> str:
    return f"line {first}" if first == last else f"lines {first} to {last}"
