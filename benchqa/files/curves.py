"""Level over frequency, from the text files that measurement programs and spreadsheets write."""

import logging
import re
from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np

from benchqa.errors import FileError
from benchqa.files import units
from benchqa.files.atomic import replace_file
from benchqa.files.columns import Column, Role, find_columns, listed, named, with_role
from benchqa.files.grid import Grid, read_grid
from benchqa.files.names import PathLike
from benchqa.files.points import check_not_ohms, read_points
from benchqa.files.text import read_text
from benchqa.signal import Curve, Floats

IMPEDANCE_SUFFIXES = {".zma", ".zda", ".imp"}
# What 0 dB is, for the units that can be converted.
_ZERO_DB = {units.PASCALS: 20e-6, units.VOLTS: 1.0, units.GAIN: 1.0, units.PERCENT: 100.0}
# Where only a curve's shape counts, any amplitude will do.
_AMPLITUDES = (units.PASCALS, units.VOLTS, units.GAIN)
_MEASURED: tuple[Role, ...] = ("main", "response", "level", "")
# A file's only curve is its response, be it named "Max" or "H6", unless it plainly says otherwise.
_NO_RESPONSE = re.compile(r"(?<![a-z])(limits?|mask|[ul]sl|thd|distortion)(?![a-z])", re.IGNORECASE)
# Levels in dB that are all positive and below this are rare; amplitudes in pascals or volts are not.
_LINEAR_BELOW = 5.0

_log = logging.getLogger("benchqa.files")


def read_curve(path: PathLike, *, column: str | int | None = None) -> Curve:
    """Read a response, target, mask or microphone calibration, in dB.

    ``column`` picks the levels by heading, or by position in the file counted from 1. By default they are
    the measured response. Where the headings leave several curves, a warning names the one that is read.
    """
    grid, columns = open_table(path)
    if column is not None:
        return _curve(grid, columns, named(grid, columns, column))
    return _curve(grid, columns, _first(grid, _responses(_levels(grid, columns))))


def read_ears(path: PathLike, *, column: str | int | None = None) -> dict[str, Curve]:
    """Read a product's response as ``left`` and ``right``, or under the key ``""`` if there is only one.

    Pascals and volts are converted to dB. A file whose headings do not single out the response is refused.
    """
    grid, columns = open_table(path)
    if column is not None:
        return {"": _curve(grid, columns, named(grid, columns, column), _AMPLITUDES)}
    found = _measured(grid, _levels(grid, columns), _AMPLITUDES)
    ears = as_ears(grid, found) or {
        "": only(grid, found, "Head it 'Response', or two ears 'Left' and 'Right'; `compare` has --column.")
    }
    return {ear: _curve(grid, columns, each, _AMPLITUDES) for ear, each in ears.items()}


def read_target(path: PathLike) -> Curve:
    """Read a curve to aim at. Two ears, as of a golden unit, are averaged."""
    grid, columns = open_table(path)
    found = _targets(grid, columns)
    if not (ears := as_ears(grid, found)):
        return _curve(grid, columns, only(grid, found, "Head the right one 'Target'."), _AMPLITUDES)
    left, right = (_curve(grid, columns, each, _AMPLITUDES) for each in ears.values())
    _log.warning("%s holds two ears, so the target is their mean.", path)
    return Curve(left.frequency_hz, (left.db + right.at(left.frequency_hz)) / 2)


def read_correction(path: PathLike) -> Curve:
    """Read an ear's gain, which serves both ears."""
    grid, columns = open_table(path)
    return _curve(grid, columns, _first(grid, _targets(grid, columns)), _AMPLITUDES)


def read_microphone(path: PathLike, channel: str) -> Curve:
    """Read a microphone's own response in dB; from a file of two ears, that of `channel`."""
    grid, columns = open_table(path)
    found = _measured(grid, _levels(grid, columns))
    chosen = as_ears(grid, found).get(channel) or only(grid, found, "Head the right one 'Response'.")
    return _curve(grid, columns, chosen)


def write_curve(path: PathLike, curve: Curve, comments: Iterable[str] = ()) -> None:
    """Write a curve in the text format of REW, with commas for ``.csv`` and tabs otherwise."""
    delimiter = "," if Path(path).suffix.lower() == ".csv" else "\t"
    # Four decimals or more, so that no reader takes the point for a thousands mark.
    rows = (
        f"{np.format_float_positional(hz, min_digits=4)}{delimiter}{db:.6f}"
        for hz, db in zip(curve.frequency_hz, curve.db, strict=True)
    )
    write_table(path, comments, f"Freq(Hz){delimiter}SPL(dB)", rows)


def write_table(path: PathLike, comments: Iterable[str], headings: str, rows: Iterable[str]) -> None:
    remarks = [
        # No delimiter stays before a formula, where a spreadsheet would start a cell with it.
        "* " + re.sub(r'[,;](?=[\s",;]*[-+=@])|[\x00-\x1f]', " ", line)
        for comment in ([comments] if isinstance(comments, str) else comments)
        for line in comment.splitlines()
    ]
    with replace_file(path) as temporary:
        text = "\n".join([*remarks, f"* {headings}", *rows, ""])
        temporary.write_text(text, encoding="utf-8", errors="replace")


def open_table(path: PathLike, *, ohms: bool = False) -> tuple[Grid, list[Column]]:
    """Return a file's table and its columns of values. An impedance file opens only if `ohms` are wanted."""
    if not ohms and IMPEDANCE_SUFFIXES & {suffix.lower() for suffix in Path(path).suffixes[-2:]}:
        raise FileError(f"{path}: this is an impedance file, in ohms. Give a response in dB, such as .frd.")
    grid = read_grid(read_text(path, warn_code_page=False), str(path))
    if not (columns := find_columns(grid)):
        raise grid.error(grid.rows[0].line, "no column holds levels. Export the magnitude in dB.")
    return grid, columns


def only(grid: Grid, columns: list[Column], remedy: str) -> Column:
    """Return the one curve among these columns, or refuse the file."""
    if not _are_alike(grid, columns):
        raise FileError(
            f"{grid.name}: it holds several curves, and their headings do not say which to use: "
            f"{listed(columns)}. {remedy}"
        )
    return columns[0]


def as_ears(grid: Grid, columns: list[Column]) -> dict[str, Column]:
    """Return the left and the right ear, if that is what these columns are."""
    if sorted(each.ear for each in columns) == ["left", "right"]:
        return {each.ear: each for each in columns}
    # An analyser's inputs keep these names unless its user gives them others.
    channels = [re.match(r"(?i)ch(?:annel)?[ _.]*([12ab])\b", each.name) for each in columns]
    if [match and match[1].lower() for match in channels] not in (["1", "2"], ["a", "b"]):
        return {}
    if not _are_alike(grid, columns):
        _log.warning("%s: %s is taken for the left ear, and %s for the right.", grid.name, *columns)
    return dict(zip(("left", "right"), columns, strict=True))


def to_db(grid: Grid, column: Column, unit: units.Unit, points: Floats) -> Floats:
    """Return amplitudes in dB: re 20 µPa for pascals, re 100 % for per cent, and otherwise re 1."""
    frequency_hz, values = points
    if values.min() <= 0:
        raise FileError(
            f"{grid.name}: {column} is in {unit.kind}, not in dB, and {values.min():g} at "
            f"{frequency_hz[values.argmin()]:g} Hz has no level. Mend the row; or, if these are levels, "
            "put dB in their heading."
        )
    return 20 * (np.log10(values) + np.log10(unit.scale / _ZERO_DB[unit.kind]))


def _are_alike(grid: Grid, columns: list[Column]) -> bool:
    return all(
        row.cells[place : place + 1] == row.cells[first : first + 1]
        for each in columns[1:]
        for place, first in ((each.index, columns[0].index), (each.frequency, columns[0].frequency))
        for row in grid.rows
    )


def _first(grid: Grid, columns: list[Column]) -> Column:
    if not _are_alike(grid, columns):
        _log.warning(
            "%s holds several curves. Only %s is read, not %s.", grid.name, columns[0], listed(columns[1:])
        )
    return columns[0]


def _levels(grid: Grid, columns: list[Column]) -> list[Column]:
    """Return the columns that can give levels; failing that, those that a refusal must name."""
    curves = [each for each in columns if not each.aside] or columns
    curves = [each for each in curves if not each.is_phase]
    if not curves:
        raise grid.error(grid.rows[0].line, "no column holds levels. Export the magnitude in dB.")
    # A response in the wrong unit is refused: the limit or target beside it does not stand in for it.
    rivals = [each for each in curves if each.role in _MEASURED] or curves
    ears_in_db = {each.ear for each in rivals if each.unit and each.unit.in_db}

    def is_level(column: Column) -> bool:
        if column.unit is None or column.unit.in_db:
            return True
        # Beside levels in dB, an amplitude is the same curve again, or the drive.
        is_spare = column.ear in ears_in_db if column.ear else bool(ears_in_db)
        return column.unit.kind in _AMPLITUDES and not is_spare

    levels = list(filter(is_level, rivals)) or rivals
    return [each for each in curves if each in levels or each not in rivals]


def _responses(columns: list[Column]) -> list[Column]:
    """Return the columns that may be what was measured, and not a target, a limit or a derived curve."""
    measured = [each for each in columns if each.role in _MEASURED]
    if main := with_role(measured, "main"):
        return main
    ears = [each for each in measured if each.ear]
    if len({each.ear for each in ears}) == 2:
        return ears
    if with_role(measured, "response"):
        return [each for each in measured if each.role or each.ear]
    return measured or columns


def _measured(grid: Grid, columns: list[Column], converted: Collection[str] = ()) -> list[Column]:
    """Return the responses, and refuse a file that has none."""
    found = _responses(columns)
    _require_unit(grid, found[0], converted)
    if found[0].role not in _MEASURED and (len(columns) > 1 or _NO_RESPONSE.search(found[0].name)):
        raise FileError(
            f"{grid.name}: by its headings it holds no response, only {listed(columns)}. "
            "Give the file of the response, or head its column 'Response'."
        )
    return found


def _targets(grid: Grid, columns: list[Column]) -> list[Column]:
    levels = _levels(grid, columns)
    found = with_role(levels, "main", "target") or _measured(grid, levels, _AMPLITUDES)
    # A measured response can be aimed at too, so with both in the file the user must hear which it was.
    others = [each for each in levels if each.role in (*_MEASURED, "target") and each not in found]
    if others and with_role(levels, "target"):
        _log.warning("%s: %s is used, not %s.", grid.name, listed(found), listed(others))
    return found


def _require_unit(grid: Grid, column: Column, converted: Collection[str]) -> None:
    if (unit := column.unit) is None or unit.in_db or unit.kind in converted:
        return
    if unit.kind == units.OHMS:
        raise FileError(f"{grid.name}: {column} is an impedance, not in dB. Give a response in dB.")
    raise FileError(
        f"{grid.name}: {column} is in {unit.kind}, not in dB. Export the level in dB; or, if it is in dB, "
        "say so in its heading."
    )


def _curve(grid: Grid, columns: list[Column], column: Column, converted: Collection[str] = ()) -> Curve:
    axis = grid.headings[column.frequency]
    if units.is_unit(axis) and (unit := units.unit_of(axis)):
        raise FileError(
            f"{grid.name}: its first column is in {unit.kind}, not a frequency. Export the level over "
            "frequency; or, if the frequencies are there, head their column 'Frequency'."
        )
    _require_unit(grid, column, converted)
    points = read_points(grid, column)
    frequency_hz, db = points
    if column.unit is None:
        check_not_ohms(grid, column.index, db)
        if len(db) > 4 and 0 < 2 * db.min() < db.max() < _LINEAR_BELOW:
            _log.warning(
                "%s: %s names no unit and is read as dB, but its values look like pascals, volts or per "
                "cent. Put the unit in its heading.",
                grid.name,
                column,
            )
    elif not column.unit.in_db:
        db = to_db(grid, column, column.unit, points)
        if column.unit.kind != units.PASCALS:
            _log.warning("%s: %s is in %s, and was converted to dB.", grid.name, column, column.unit.kind)
    # Klippel lifts its directivity indices by an offset, to plot them among the responses.
    offsets = [each for each in columns if each.name == "DI offset"]
    if column.name.endswith(" DI") and offsets:
        db = db - Curve(*read_points(grid, offsets[0])).at(frequency_hz)
    return Curve(frequency_hz, db)
