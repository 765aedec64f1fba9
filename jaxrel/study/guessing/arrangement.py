"""Levels that stand in the names of sheets or columns, and not in a column of their own."""

from typing import Any

from jaxrel.data.files.source import DataFile
from jaxrel.data.files.stacking import Level, level_in
from jaxrel.data.files.table import FileTable
from jaxrel.data.vocabulary import TEMPERATURE
from jaxrel.study.guessing.repeated import series_table

_NAMES = {"temperature": "temperature", "V": "voltage", "A": "current", "Pa": "stress", "N": "load", "V/mm": "field"}


def arranged_table(file: DataFile, keys: dict[str, Any]) -> tuple[FileTable, dict[str, Any]]:
    """The table, and `keys` with any that were needed to make it."""
    if "sheet_per" not in keys and len(file.grids) > 1:
        levels = [level_in(grid.sheet or "") for grid in file.grids]
        name = _stress_name([level for level in levels if level and (level.unit or not level.rest)])
        if name is not None and (series := series_table(file, keys | {"sheet_per": name})):
            return series[0], keys | {"sheet_per": name} | series[1]
        if name is not None:
            sheets = [grid.sheet for grid in file.level_sheets()]
            table = file.table(**keys, sheet_per=name + "_")
            # Sheets that have the level in a column too need only be put together.
            own = [other for other in table.names[1:] if _is_stress(table, other, name)]
            if own:
                file.choose(sheets)
            keys = keys | ({"sheet": sheets} if own else {"sheet_per": name})
    making = {key: value for key, value in keys.items() if key != "sheet"}
    if "column_per" not in keys and (series := series_table(file, making)):
        return series[0], keys | series[1]
    table = file.table(**making)
    if "column_per" not in keys:
        levels = [level_in(header) for header in table.names if header in table.columns]
        if name := _stress_name([level for level in levels if level and level.unit]):
            keys = keys | {"column_per": name + "_2" * (name in table.columns)}
            table = file.table(**making, column_per=keys["column_per"])
    return table, keys


def _stress_name(levels: list[Level]) -> str | None:
    quantities = {level.unit and level.unit.quantity for level in levels}
    if len({level.cell for level in levels}) < 2 or len(quantities) > 1:
        return None
    return _NAMES.get(quantities.pop() or "", "level")


def _is_stress(table: FileTable, column: str, name: str) -> bool:
    unit = table.unit(column)
    if table.kind(column) != "numbers":
        return False
    return (
        _NAMES.get(unit.quantity) == name if unit else name in ("temperature", "level") and TEMPERATURE.within(column)
    )
