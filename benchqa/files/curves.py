"""Level over frequency, from the text files that measurement programs and spreadsheets write."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from benchqa.errors import FileError, did_you_mean
from benchqa.files import cells
from benchqa.files.atomic import replace_file
from benchqa.files.grid import FREQUENCY_HEADING, Grid, Row, quoted, read_grid
from benchqa.files.names import PathLike
from benchqa.files.text import read_text
from benchqa.signal import Curve, Floats

MAX_FREQUENCY_HZ = 1_000_000
MAX_LEVEL_DB = 1_000

_IMPEDANCE_SUFFIXES = {".zma", ".zda", ".imp"}
_DECIBELS = re.compile(r"(?<![a-z])(db|spl)", re.IGNORECASE)
# "250 Ohm" and "Impedance: 32" describe a headphone, not the table.
_IMPEDANCE = re.compile(
    r"(?<!\d)(?<!\d[ -])(?<![a-z])(ohms?\b|Ω|ом\b)|(imp[eé]dan[a-z]++|импеданс|阻抗)(?!\W*\d)|^\W*z\b(?!-)",
    re.IGNORECASE,
)
_PHASE = re.compile(r"phase|\bfase|фаза|相位|位相|위상|^\W*(deg(rees?)?|rad|°)\W*$", re.IGNORECASE)
_LINEAR = re.compile(r"[(\[/_]\s*(m?pa|m?v|(m?v|pa)/(pa|v)|%|lin(ear)?|m?s|re(al)?)\s*([)\]]|$)|^real$", re.I)


def read_curve(path: PathLike, *, column: str | int | None = None) -> Curve:
    """Read a response, target, mask or microphone calibration.

    ``column`` picks the levels by heading, or by position in the file counted from 1. By default they are
    the "On Axis" curve, or else the first column after the frequency that is not a phase.
    """
    if _IMPEDANCE_SUFFIXES & {suffix.lower() for suffix in Path(path).suffixes[-2:]}:
        raise FileError(f"{path}: this is an impedance file, in ohms. Give a response in dB, such as .frd.")
    grid = read_grid(read_text(path, warn_code_page=False), str(path))
    frequencies = _frequency_columns(grid)
    names = _level_names(grid, frequencies)
    chosen = _choose(grid, names, column)
    curve = _read_column(grid, frequencies, chosen)
    # Klippel lifts its directivity indices by an offset, to plot them among the responses.
    if names[chosen].endswith(" DI") and "DI offset" in names.values():
        offset = _read_column(grid, frequencies, _choose(grid, names, "DI offset"))
        return Curve(curve.frequency_hz, curve.db - offset.at(curve.frequency_hz))
    return curve


def write_curve(path: PathLike, curve: Curve, comments: Iterable[str] = ()) -> None:
    """Write a curve in the text format of REW, with commas for ``.csv`` and tabs otherwise."""
    delimiter = "," if Path(path).suffix.lower() == ".csv" else "\t"
    lines = [
        # No delimiter stays before a formula, where a spreadsheet would start a cell with it.
        "* " + re.sub(r'[,;](?=[\s",;]*[-+=@])|[\x00-\x1f]', " ", line)
        for comment in ([comments] if isinstance(comments, str) else comments)
        for line in comment.splitlines()
    ]
    lines.append(f"* Freq(Hz){delimiter}SPL(dB)")
    # Four decimals or more, so that no reader takes the point for a thousands mark.
    lines += (
        f"{np.format_float_positional(hz, min_digits=4)}{delimiter}{db:.6f}"
        for hz, db in zip(curve.frequency_hz, curve.db, strict=True)
    )
    with replace_file(path) as temporary:
        temporary.write_text("\n".join(lines) + "\n", encoding="utf-8", errors="replace")


def _frequency_columns(grid: Grid) -> list[int]:
    headed = [
        index
        for index, heading in enumerate(grid.headings)
        if FREQUENCY_HEADING.search(heading) and not re.search(r"(?i)db|resp|gang", heading)
    ]
    if headed:
        return headed
    first = grid.first_column
    if re.match(r"(?i)\W*(time|zeit|temps|sec|samples?\b)", grid.headings[first]):
        raise FileError(f"{grid.name}: its first column is {quoted(grid.headings[first])}, not a frequency.")
    counts = [row.cells[first] for row in grid.rows]
    if len(grid.headings) > first + 2 and counts[0] in ("0", "1"):
        counted = [str(count) for count in range(int(counts[0]), int(counts[0]) + len(counts))]
        if counts == counted and len(counts) < 2000:
            raise grid.error(
                grid.rows[0].line,
                "the first column may be row numbers or frequencies. Head the right column 'Frequency'.",
            )
    return [first]


def _frequency_column_of(grid: Grid, frequencies: list[int], level: int) -> int:
    """Return the frequencies that a column of levels belongs to: as a rule, the nearest on its left."""
    if len(frequencies) == 1:
        return frequencies[0]
    levels_first = frequencies == list(range(1, 2 * len(frequencies), 2))
    if levels_first and not _has_numbers(grid, frequencies[-1] + 1):
        return min((index for index in frequencies if index > level), default=frequencies[-1])
    if level < frequencies[0] and _DECIBELS.search(grid.headings[level]):
        # Passing over it would give the file's second curve for its first.
        raise grid.error(
            grid.rows[0].line,
            f"the levels in column {level + 1} have no frequencies of their own, as the other curves do. "
            "Put them in the column before, headed 'Frequency'.",
        )
    return max((index for index in frequencies if index < level), default=frequencies[0])


def _has_numbers(grid: Grid, column: int) -> bool:
    return any(column < len(row.cells) and cells.is_number(row.cells[column]) for row in grid.rows)


def _level_names(grid: Grid, frequencies: list[int]) -> dict[int, str]:
    """Return the name of each column that may hold levels, the likeliest first."""
    names = {}
    lone = len(frequencies) == 1
    # What stands before the frequency is more often a row's number or label than a curve.
    doubtful = {
        index for index in range(frequencies[0]) if lone or not _DECIBELS.search(grid.headings[index])
    }
    for index in sorted(range(len(grid.headings)), key=doubtful.__contains__):
        if index not in frequencies and _has_numbers(grid, index):
            # Where each curve has its own frequency column, its name stands above either of the two.
            own = _frequency_column_of(grid, frequencies, index)
            paired = not lone and abs(own - index) == 1
            title = grid.titles[own] or grid.titles[index] if paired else ""
            names[index] = title or grid.headings[index]
    return names


def _choose(grid: Grid, names: dict[int, str], column: str | int | None) -> int:
    if column is None:
        levels = [index for index in names if not _PHASE.search(grid.headings[index])]
        if not levels:
            raise grid.error(grid.rows[0].line, "no column holds levels. Export the magnitude in dB.")
        named = (index for index in levels if re.fullmatch(r"(?i)on[- ]?axis|raw", names[index]))
        in_db = (index for index in levels if _DECIBELS.search(grid.headings[index]))
        is_other_unit = _IMPEDANCE.search(grid.headings[levels[0]]) or _LINEAR.search(
            grid.headings[levels[0]]
        )
        return next(named, next(in_db, levels[0]) if is_other_unit else levels[0])
    if isinstance(column, str):
        wanted = column.strip().casefold()
        matches = [index for index, name in names.items() if name.casefold() == wanted] or [
            index for index, name in names.items() if re.sub(r"\s*[(\[].*", "", name).casefold() == wanted
        ]
        if len(matches) == 1:
            return matches[0]
        if matches or not any(names.values()):
            advice = f"Give its position: {', '.join(str(index + 1) for index in matches or names)}."
        else:
            advice = did_you_mean(column, filter(None, names.values()))
        count = "more than one" if matches else "no"
        raise FileError(f"{grid.name}: it has {count} column named {quoted(column)}. {advice}")
    if column - 1 not in names:
        positions = ", ".join(str(index + 1) for index in names)
        raise FileError(f"{grid.name}: column {column} holds no levels. Choose from: {positions}.")
    return column - 1


def _read_column(grid: Grid, frequencies: list[int], level: int) -> Curve:
    frequency = _frequency_column_of(grid, frequencies, level)
    _check_unit(grid, level)
    rows = _points(grid, frequency, level)
    if heading := grid.headings[frequency]:
        in_khz = "khz" in heading.lower()
    else:
        in_khz = bool(re.search(r"(?i)\bf(req\w*)?\s*([(\[/_]|in)\s*khz", "\n".join(grid.preamble[-3:])))

    readings, failures = {}, []
    for mark in cells.DECIMAL_MARKS:
        try:
            readings[mark] = _values(rows, mark, 1000.0 if in_khz else 1.0)
        except _BadRow as failure:
            failures.append(failure)
    if not readings:
        # The decimal mark that suits more of the cells is the file's own.
        misfits = [
            sum(cells.to_number(cell, mark) is None for row in rows for cell in row.cells)
            for mark in cells.DECIMAL_MARKS
        ]
        raise grid.error(*failures[misfits.index(min(misfits))].args)
    frequency_hz, db = _settle(grid, rows, readings)
    if not _DECIBELS.search(grid.headings[level]):
        _check_not_ohms(grid, level, db)
    return Curve(frequency_hz, db)


def _points(grid: Grid, frequency: int, level: int) -> list[Row]:
    """Return each row's frequency and level. One of several curves may start late or end early."""
    rows = [
        Row(line, [found[index] if index < len(found) else "" for index in (frequency, level)])
        for line, found in grid.rows
    ]
    headed = sum(bool(name) and not _PHASE.search(name) for name in grid.headings)
    if headed > 2:
        filled = [index for index, row in enumerate(rows) if row.cells[1]]
        return rows[filled[0] : filled[-1] + 1]
    return rows


class _BadRow(Exception):
    """The line and the cause that rule out one way to read the numbers."""


def _values(rows: list[Row], decimal_mark: str, hz_per_unit: float) -> Floats:
    """Return the rising frequencies and their levels, as two rows."""
    points: list[tuple[float, float]] = []
    direction = 0.0
    for line, (hz_cell, db_cell) in rows:
        hz, db = cells.to_number(hz_cell, decimal_mark, hz_per_unit), cells.to_number(db_cell, decimal_mark)
        if hz is None or db is None:
            what, cell = ("frequency", hz_cell) if hz is None else ("level", db_cell)
            fault = "has another decimal mark than the rest" if cells.is_number(cell) else "is not a number"
            cause = f"{quoted(cell)} {fault}" if cell else "is missing"
            raise _BadRow(line, f"the {what} {cause}. Mend or remove the row.")
        if not 0 <= hz <= MAX_FREQUENCY_HZ or abs(db) > MAX_LEVEL_DB:
            raise _BadRow(
                line,
                f"{db:g} dB at {hz:g} Hz is outside ±{MAX_LEVEL_DB} dB or 0 to {MAX_FREQUENCY_HZ:,} Hz. "
                "Check the order of the columns, and whether a spreadsheet has dropped the decimal marks.",
            )
        if points:
            if (hz, db) == points[-1]:
                continue
            previous_hz = points[-1][0]
            if hz == previous_hz:
                raise _BadRow(line, f"{hz:g} Hz has two different levels. Remove one, or move it slightly.")
            direction = direction or hz - previous_hz
            if (hz - previous_hz) * direction < 0:
                raise _BadRow(
                    line,
                    f"{hz:g} Hz follows {previous_hz:g} Hz, out of order. Mend the row, or sort the rows; "
                    "if a second curve starts here, give it a file of its own.",
                )
        points.append((hz, db))
    if len(points) < 2:
        raise _BadRow(rows[0].line, "this is the only point. A curve needs at least two.")
    return np.array(points[:: 1 if direction > 0 else -1]).T.copy()


def _settle(grid: Grid, rows: list[Row], readings: dict[str, Floats]) -> Floats:
    """Choose between a decimal point and a decimal comma, where both give a possible curve."""
    if len(readings) == 1 or np.array_equal(readings["."], readings[","]):
        return next(iter(readings.values()))
    numbers = [cell for row in grid.rows for cell in row.cells if cells.is_number(cell)]
    fitting = [mark for mark in readings if all(cells.to_number(c, mark) is not None for c in numbers)]
    if len(fitting) == 1:
        return readings[fitting[0]]
    line, cell = next(
        (row.line, cell)
        for row in rows
        for cell in row.cells
        if cells.to_number(cell, ".") != cells.to_number(cell, ",")
    )
    raise grid.error(
        line,
        f"{quoted(cell)} is ambiguous: it may be {cells.to_number(cell, '.'):g} or "
        f"{cells.to_number(cell, ','):g}. Write it without a thousands mark, or with a fourth decimal.",
    )


def _check_unit(grid: Grid, level: int) -> None:
    heading = grid.headings[level]
    if _DECIBELS.search(heading) and not _LINEAR.search(heading):
        return
    if _IMPEDANCE.search(heading):
        raise FileError(f"{grid.name}: the column {quoted(heading)} is an impedance. Give a response in dB.")
    if (_LINEAR.search(heading) or _PHASE.search(heading)) and "db" not in heading.lower():
        raise FileError(f"{grid.name}: the column {quoted(heading)} is not in dB. Export the level in dB.")


def _check_not_ohms(grid: Grid, level: int, values: Floats) -> None:
    """Refuse an impedance whose column does not name its unit."""
    if values.min() <= 0:
        return
    remedy = "Give a response; or, if these are levels, head the columns 'Frequency (Hz)' and 'Level (dB)'."
    for line, text in enumerate(grid.preamble, 1):
        if _IMPEDANCE.search(text) and not FREQUENCY_HEADING.search(text):
            raise grid.error(line, f"{quoted(text)} says that the file holds an impedance. {remedy}")
        if _IMPEDANCE.search(text) and not grid.headings[level]:
            raise grid.error(line, f"{quoted(text)} heads an impedance. {remedy}")
    if len(grid.headings) != level + 2:
        return
    # A driver's impedance swings widely from a few ohms while its phase stays within ±90°. A response
    # that swung by so many decibels would turn its phase much further.
    beside = [row.cells[level + 1].replace(",", ".") for row in grid.rows if len(row.cells) > level + 1]
    phase = np.array([cells.to_number(cell, ".") or 0.0 for cell in beside] or [0.0])
    swings = np.ptp(values) > 15 and np.median(values) < 35 and phase.min() < -5 and phase.max() > 5
    if swings and np.abs(phase).max() <= 90 and (not grid.headings[-1] or _PHASE.search(grid.headings[-1])):
        raise FileError(f"{grid.name}: its values and phases are those of an impedance in ohms. {remedy}")
