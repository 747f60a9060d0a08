"""Curves that run across the page: a row of frequencies, and a row of values for each curve."""

import re
from itertools import pairwise, zip_longest

from benchqa.files import cells
from benchqa.files.cells import FREQUENCY_HEADING, Row

# No level reaches this, so a larger number is a frequency or a phase.
_ABOVE_ANY_LEVEL = 200
# Nor does an angle reach this, in headings such as "Frequency, 0, 15, 30".
_ABOVE_ANY_ANGLE = 360
# So many numbers in order are no accident of a frequency, its levels and a phase.
_SURE_COUNT = 5


class Unclear(Exception):
    """The line and the cause that keep a table across the page from being read."""


def turn(rows: list[Row], delimiter: str) -> tuple[list[str], list[Row]] | None:
    """Return the headings and a row for each frequency, or None if these rows of numbers run down."""
    labelled = next((row for row in rows[:20] if _is_frequency_row(row)), None)
    if labelled is not None and _heads_the_others(labelled, rows):
        lead = labelled
    elif _looks_across(rows):
        lead = rows[0]
        if len(_numbers(lead)) < _SURE_COUNT and not _start(rows[-1]):
            raise Unclear(
                lead.line,
                "the curve seems to run across the page, but nothing says so. Start this row with Hz and "
                "the next with its unit; or, if it runs down, head the columns 'Frequency' and 'Level'.",
            )
    else:
        return None

    headings, columns, count = [], [], len(_numbers(lead))
    before = _start(lead) - 1
    is_lost = before > 0 and not re.fullmatch(r"(?i)(?!(nan|n/?a|inf\w*)$)[^\d#]+", lead.cells[before])
    if is_lost and any(cells.is_number("".join(row.cells[before : before + 1])) for row in rows):
        raise Unclear(
            lead.line, "the curve runs across the page, and its first frequency is no number. Mend it."
        )
    for row in rows:
        start = _start(row) if delimiter == cells.SPACES else _start(lead)
        label, values = " ".join(filter(None, row.cells[:start])), row.cells[start:]
        if row is lead or _is_frequency_row(row) or row.cells[start:] == lead.cells[_start(lead) :]:
            count = len(_numbers(row))
            label = label if FREQUENCY_HEADING.search(label) else "Frequency"
        if len(values) < count or any(map(cells.is_number, values[count:])):
            raise Unclear(
                row.line,
                f"the curve runs across the page, and this row has {sum(map(bool, values))} values for "
                f"{count} frequencies. Mend the row, or start it with * to make it a comment.",
            )
        headings.append(label)
        columns.append(values[:count])
    line = rows[-1].line if len(rows) == 2 else lead.line
    return headings, [Row(line, list(point)) for point in zip_longest(*columns, fillvalue="")]


def _start(row: Row) -> int:
    return next(index for index, cell in enumerate(row.cells) if cells.is_number(cell))


def _numbers(row: Row) -> list[float]:
    """Return a row's numbers, by the decimal mark that puts them in order if one does."""
    readings = ([cells.to_number(cell, mark) for mark in cells.DECIMAL_MARKS] for cell in row.cells)
    both = [pair for pair in readings if pair != [None, None]]
    whole = [list(each) for each in zip(*both, strict=True) if None not in each]
    ordered = [each for each in whole if _is_ordered(each)]
    return (ordered or whole or [[first or second or 0.0 for first, second in both]])[0]


def _is_ordered(values: list[float]) -> bool:
    steps = [after - before for before, after in pairwise(values)]
    return len(set(values)) > 1 and (min(steps) >= 0 or max(steps) <= 0)


def _is_frequency_row(row: Row) -> bool:
    return cells.names_frequency(" ".join(row.cells[: _start(row)]))


def _heads_the_others(lead: Row, rows: list[Row]) -> bool:
    """Tell a row of frequencies from a setting ("Frequency range, 20, 20000") or a heading of angles."""
    others = [row for row in rows if row is not lead]
    if not others or all(_start(row) for row in others):
        return bool(others)
    hz = _numbers(lead)
    return len(hz) > 2 and max(hz) > _ABOVE_ANY_ANGLE and all(len(_numbers(row)) >= len(hz) for row in others)


def _looks_across(rows: list[Row]) -> bool:
    """Tell whether the first row can be frequencies and the others levels, better than the other way."""
    hz = _numbers(rows[0])
    if len(rows) < 2 or min(hz) < 0 or not _is_ordered(hz) or (hz[0] > hz[-1] and len(hz) < _SURE_COUNT):
        return False
    if max(hz) <= _ABOVE_ANY_LEVEL and (len(hz) < _SURE_COUNT or hz[-1] < 4 * hz[0]):
        return False
    firsts = [hz[0]]
    for row in rows[1:]:
        values = _numbers(row)
        if values != hz and max(map(abs, values)) > _ABOVE_ANY_LEVEL and len(hz) < _SURE_COUNT:
            return False
        firsts.append(values[0])
    return len(rows) <= len(hz) / 2 + 1 or (len(hz) >= _SURE_COUNT and not _is_ordered(firsts))
