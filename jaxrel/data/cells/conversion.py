"""A column's values in one unit. A unit in a cell is converted or refused, never dropped."""

import numpy as np

from jaxrel.data.cells.contents import Contents, Fault
from jaxrel.data.cells.units import DEGREES, DURATION, TIME_UNITS, Unit


def own_unit(contents: Contents, stated: Unit | None) -> Unit | None:
    """The unit of a column whose header states `stated`: that, or else the only one in its cells."""
    in_cells = [unit for unit in contents.units if unit not in (DURATION, DEGREES)]
    if stated not in (None, DEGREES):
        return stated
    return in_cells[0] if len({unit[1:] for unit in in_cells}) == 1 else None


def in_one_unit(contents: Contents, stated: Unit | None, wanted: Unit | None) -> np.ndarray | Fault:
    """The values in `wanted`, or in the column's own unit. Bare numbers are in `stated`, or else in `wanted`."""
    stated = None if stated == DEGREES else stated
    target = wanted or own_unit(contents, stated)
    units = {unit: rows for unit, rows in contents.units.items() if unit != DEGREES}
    if target is None:
        return _without_target(units) if units else contents.values
    if stated is not None and stated.quantity != target.quantity:
        stated = None
    bare = np.isfinite(contents.values)
    for unit, rows in units.items():
        bare = bare & ~rows
        if unit.quantity != target.quantity:
            return Fault(rows, f"is in a unit that cannot be converted to {target.name}.")
    if units and (bare & (contents.values != 0)).any():
        if stated is None and wanted is None:
            return Fault(next(iter(units.values())), "has a unit, but other cells have none. Give it in the header.")
        if (seconds := TIME_UNITS["seconds"]) in units and seconds != (stated or wanted):
            return Fault(units[seconds], "may be in seconds, or a suspension. Give every cell its unit, or write `>`.")
    values = (stated or target).convert(contents.values, target)
    for unit, rows in units.items():
        values = np.where(rows, unit.convert(contents.values, target), values)
    return values


def _without_target(units: dict[Unit, np.ndarray]) -> Fault:
    rarest = min(units.values(), key=np.sum)
    if all(unit.quantity == "time" for unit in units):
        what = "is a duration" if DURATION in units else "is in another unit than other cells"
        rows = units.get(DURATION, rarest)
        return Fault(rows, f'{what}. Set `time_unit`, such as "hours", to have it converted.', "time_unit")
    return Fault(rarest, "is in another unit than other cells. Use one unit, or name one in the header.")
