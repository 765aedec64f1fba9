"""Where a table ends, and notes begin. A row that might be an observation is never taken for a note."""

import re

from jaxrel.data.cells.words import cell_text
from jaxrel.data.files.grid import HEADER_SEARCH, Row, filled, is_value
from jaxrel.data.vocabulary import FAILED, SUMMARY, SURVIVED
from jaxrel.errors import InputError

_PROSE = re.compile(r"^[*†‡#※(\[¹²³]+ ?\S*.*[^\W\d]{2}|[^\W\d]{2} ?[:\uff1a]|(?:\S+ ){3}\S|[\u3040-\u9fff].{7}")


def table_length(body: list[Row], lines: list[int]) -> int:
    """How many of the rows under the header are data."""
    end = len(body)
    while end > max(len(body) - HEADER_SEARCH, 1) and _holds_no_data(body[end - 1]):
        end -= 1
    if end < len(body):
        above = body[max(end - HEADER_SEARCH, 0) : end]
        seen = {(column, row[column]) for row in above for column in filled(row)}
        always = set.intersection(*(set(filled(row)) for row in above))
        for index in range(end, len(body)):
            if any((column, cell) in seen for column, cell in enumerate(body[index]) if not is_value(cell)):
                end = index + 1
        while end < len(body) and not (lines[end] > lines[end - 1] + 1 or _is_note(body[end], always)):
            end += 1
    # "Media" may also be the name of a level, which then comes more than once.
    if end and _is_summary(body[end - 1]) and sum(_first(row) == _first(body[end - 1]) for row in body[:end]) == 1:
        label = _first(body[end - 1])
        raise InputError(f"line {lines[end - 1]} is a summary ({label!r}), not an observation. Remove it.")
    return end


def _first(row: Row) -> str:
    return cell_text(row[filled(row)[0]])


def _is_summary(row: Row) -> bool:
    return SUMMARY.are(_first(row))


def _holds_no_data(row: Row) -> bool:
    is_labelled = _first(row).endswith((":", "\uff1a")) or _is_summary(row)
    return is_labelled or not any(is_value(row[column]) for column in filled(row))


def _is_note(row: Row, always: set[int]) -> bool:
    """For a row right under the table, where the columns `always` have a value in every row."""
    text = _first(row)[:400]
    if _is_summary(row):
        return False
    if _PROSE.search(text):
        return filled(row)[0] <= min(always, default=0) or bool(always - set(filled(row)))
    # A word or two might be a unit's outcome, written in place of its time.
    is_outcome = SURVIVED.within(text) or FAILED.within(text)
    return len(filled(row)) == 1 and len(always) > 1 and sum(map(str.isalpha, text)) >= 8 and not is_outcome
