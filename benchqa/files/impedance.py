"""Impedance over frequency: ZMA files, the text that DATS and REW export, and spreadsheets."""

import logging
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchqa.errors import FileError
from benchqa.files import units
from benchqa.files.columns import Column, listed
from benchqa.files.curves import IMPEDANCE_SUFFIXES, only, open_table, write_table
from benchqa.files.grid import Grid
from benchqa.files.names import PathLike
from benchqa.files.points import read_points
from benchqa.signal import Floats

_REAL = re.compile(r"(?i)(?<![a-z])(re(al)?|resistance)(?![a-z])")
_IMAGINARY = re.compile(r"(?i)(?<![a-z])(im(ag(inary)?)?|reactance)(?![a-z])")
_OHMS = units.Unit(units.OHMS)
_MOST_ACTIVE = 0.1
"""No passive load has a phase beyond ±90°. Noise may put this share of the points there."""
_A_RESPONSE = "Export the impedance, in ohms."

_log = logging.getLogger("benchqa.files")


class ImpedanceCurve(NamedTuple):
    frequency_hz: Floats
    ohm: NDArray[Any]
    """Complex, or real if the file has no phase."""


def read_impedance(path: PathLike) -> ImpedanceCurve:
    """Read hertz, ohms and, if the file has it, the phase. Results in a file's comments are not used."""
    grid, columns = open_table(path, ohms=True)
    # "Impedance phase" names no unit of its own.
    columns = [
        replace(c, unit=units.Unit(units.DEGREES)) if c.unit == _OHMS and "phase" in c.name.lower() else c
        for c in sorted(columns, key=lambda column: column.index)
    ]
    real, imaginary = ([c for c in columns if part.search(c.name)] for part in (_REAL, _IMAGINARY))
    if len(real) == len(imaginary) == 1:
        hz, ohm = _ohms(grid, real[0])
        ohm = ohm + 1j * _beside(grid, imaginary[0], hz, _ohms(grid, imaginary[0]))
    else:
        hz, ohm = _polar(grid, [column for column in columns if column not in real + imaginary] or columns)
    if np.mean(ohm.real < 0) > _MOST_ACTIVE:
        raise FileError(
            f"{grid.name}: its phase goes far beyond ±90°, as a response does and no driver's impedance can. "
            f"{_A_RESPONSE} If it is one, the two inputs were swapped while it was measured."
        )
    return ImpedanceCurve(hz[hz > 0], ohm[hz > 0])


def write_impedance(
    path: PathLike, frequency_hz: Floats, ohm: NDArray[Any], comments: Iterable[str] = ()
) -> None:
    """Write a ZMA file: hertz, ohms and degrees."""
    points = zip(frequency_hz, np.abs(ohm), np.angle(ohm, deg=True), strict=True)
    rows = (f"{hz:.4f}\t{size:.5f}\t{degrees:z.4f}" for hz, size, degrees in points)
    write_table(path, comments, "Freq(Hz)\tZ(Ohms)\tPhase(degrees)", rows)


def _polar(grid: Grid, columns: list[Column]) -> tuple[Floats, NDArray[Any]]:
    size = _magnitude_column(grid, columns)
    hz, ohm = _ohms(grid, size)
    if ohm.min() <= 0:
        raise FileError(
            f"{grid.name}: {size} has {ohm.min():g} at {hz[ohm.argmin()]:g} Hz, and a magnitude in ohms is "
            f"above 0. Mend the row. If these are decibels: {_A_RESPONSE.lower()}"
        )
    phases = [column for column in columns if column.is_phase]
    unnamed = [column for column in columns[columns.index(size) + 1 :][:1] if not column.name]
    if not (found := [column for column in phases if column.index > size.index] or phases or unnamed):
        return hz, ohm
    in_radians = found[0].unit == units.Unit(units.RADIANS)
    points = read_points(grid, replace(found[0], unit=units.Unit(units.DEGREES)))
    angle = _beside(grid, found[0], hz, points)
    # Programs that know no phase write zeros.
    if not angle.any():
        return hz, ohm
    return hz, ohm * np.exp(1j * (angle if in_radians else np.radians(angle)))


def _magnitude_column(grid: Grid, columns: list[Column]) -> Column:
    several = "Give each driver a file of its own."
    if in_ohms := [column for column in columns if column.unit and column.unit.kind == units.OHMS]:
        return only(grid, in_ohms, several)
    plain = [column for column in columns if column.unit is None and (column.name or not column.aside)]
    suffixes = {suffix.lower() for suffix in Path(grid.name).suffixes[-2:]}
    if not plain or ".frd" in suffixes:
        raise FileError(f"{grid.name}: it holds no ohms, only {listed(columns)}. {_A_RESPONSE}")
    if len(plain) == 2 and not plain[1].name:
        del plain[1]
    said = IMPEDANCE_SUFFIXES & suffixes or any(map(units.IMPEDANCE.search, grid.preamble))
    found = only(grid, plain, f"Head the right one 'Impedance (ohm)'. {several}")
    if not said:
        _log.warning("%s: %s names no unit, and is read as ohms.", grid.name, found)
    return found


def _ohms(grid: Grid, column: Column) -> Floats:
    unit = column.unit if column.unit and column.unit.kind == units.OHMS else _OHMS
    return read_points(grid, replace(column, unit=unit)) * [[1.0], [unit.scale]]


def _beside(grid: Grid, column: Column, frequency_hz: Floats, points: Floats) -> Floats:
    if not np.array_equal(points[0], frequency_hz):
        lacking = np.setxor1d(points[0], frequency_hz)
        raise FileError(
            f"{grid.name}: {column} and the impedance do not cover the same rows, from {lacking[0]:g} Hz. "
            "Mend or remove the rows that have only one of them."
        )
    return np.asarray(points[1])
