"""A limit over frequency, read from a file for one side of one check, in that check's unit."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from benchqa.errors import FileError
from benchqa.files import units
from benchqa.files.columns import Column, with_role
from benchqa.files.curves import as_ears, only, open_table, to_db
from benchqa.files.grid import Grid
from benchqa.files.names import PathLike
from benchqa.files.points import check_not_ohms, read_points
from benchqa.signal import Floats, pa_to_db_spl

Side = Literal["lower", "upper"]
SIDES: tuple[Side, ...] = ("lower", "upper")

# `write_curve` heads any values dB. As levels these would allow over 100 % of distortion; as per cent they
# are ordinary limits; and the sound pressure level of a harmonic lies higher.
_ORDINARY_PERCENT = 20.0

_log = logging.getLogger("benchqa.files")


def read_mask(
    path: PathLike,
    side: Side,
    unit: str,
    *,
    relative: bool = False,
    floating: bool = False,
    channels: Sequence[str] = (),
) -> tuple[tuple[float, float], ...]:
    """Return a mask's points in `unit`, which a column that names no unit is taken to be in.

    A `relative` mask holds differences, which cannot be converted. A `floating` one may have any 0 dB.
    """
    wanted = units.unit_of(f"({unit})") or units.Unit(unit)
    grid, columns = open_table(path, ohms=wanted.kind == units.OHMS)
    column = _choose(grid, columns, side, wanted, channels)
    points = read_points(grid, column, mask=True)
    values = points[1]
    if column.unit is None:
        if wanted.in_db:
            check_not_ohms(grid, column.index, values)
        if wanted.kind == units.PERCENT and not relative and values.max() < 0:
            raise FileError(f"{path}: its limits are below 0 %. If they are in dB, put dB in their heading.")
    elif column.unit.kind == wanted.kind:
        values = values * (column.unit.scale / wanted.scale)
    elif not (column.unit.in_db and wanted.in_db and (relative or floating)):
        converted = None if relative else _converted(grid, column, column.unit, points, side, wanted)
        if converted is None:
            raise FileError(
                f"{path}: {column} is in {column.unit.kind}, not in {unit or 'plain numbers'} as the check "
                f"is. Give the mask in the check's unit, and name that unit in its heading."
            )
        values = converted
    return tuple(zip(points[0].tolist(), values.tolist(), strict=True))


def _choose(
    grid: Grid, columns: list[Column], side: Side, wanted: units.Unit, channels: Sequence[str]
) -> Column:
    def suits(column: Column) -> bool:
        return column.unit is None or column.unit.kind == wanted.kind or (column.unit.in_db and wanted.in_db)

    def may_be_limit(column: Column) -> bool:
        if not column.aside:
            return suits(column) or not column.is_phase
        # A third column with no heading is a phase in a response, but in a mask as likely the other limit.
        written = (cell for row in grid.rows for cell in row.cells[column.index : column.index + 1])
        is_third = column.index > column.frequency and Path(grid.name).suffix.lower() != ".frd"
        return is_third and any(cell.strip("+-0.,eE") for cell in written)

    found = [each for each in columns if may_be_limit(each)] or columns
    opposite = with_role(found, "lower" if side == "upper" else "upper")
    found = with_role(found, side, "limit") or (found if opposite else with_role(found, "main") or found)
    found = found if opposite and opposite[0] in found else [each for each in found if suits(each)] or found
    if len(channels) == 1 and (ear := as_ears(grid, found).get(channels[0])):
        return ear
    remedy = (
        f"Head the right one '{side.title()} limit'; or, for two ears, give each a check with `channels`."
    )
    if (chosen := only(grid, found, remedy)) in opposite:
        _log.warning("%s: %s is used as the %s limit. Check the file's name.", grid.name, chosen, side)
    return chosen


def _converted(
    grid: Grid, column: Column, unit: units.Unit, points: Floats, side: Side, wanted: units.Unit
) -> Floats | None:
    """Return limits in the wanted unit, or None where no conversion is certain."""
    values: Floats = points[1]
    match unit.kind, wanted.kind:
        case (units.DB, units.DB_SPL) | (units.DB_SPL, units.DB):
            return values
        case units.DB_PASCAL, units.DB_SPL:
            return values + pa_to_db_spl(1.0)
        case units.PASCALS, units.DB_SPL:
            return to_db(grid, column, unit, points)
        # Harmonics and rub are in dB against the fundamental, and have only an upper limit.
        case units.PERCENT, units.DB if side == "upper":
            return to_db(grid, column, unit, points)
        case units.DB, units.PERCENT if values.max() <= 0:
            return 100 * 10 ** (values / 20)
        case units.DB, units.PERCENT if values.min() > 0 and values.max() <= _ORDINARY_PERCENT:
            _log.warning(
                "%s: %s says dB, but would then allow over 100 %%, so it is read as per cent. Head it %%.",
                grid.name,
                column,
            )
            return values
    return None
