"""What each column of a table holds, as far as its headings say."""

import re
from dataclasses import dataclass
from typing import Literal

from benchqa.errors import FileError, did_you_mean
from benchqa.files import cells, units
from benchqa.files.grid import Grid, quoted
from benchqa.files.units import Unit

Role = Literal["main", "response", "level", "target", "upper", "lower", "limit", "distortion", "other", ""]
"""`main` is the curve that a program exports among its derived ones; `level` says no more than "SPL"."""

# Unnamed values that all lie here are sound pressure levels: no phase stays so narrow over a whole curve.
_SPL_DB = (20, 160)

_LIMIT = r"(limits?|limite|masks?|maske|bounds?|tol(eran[cz]e?)?|spec|grenze|grenzwert)"
_UPPER = r"(upper|max(imum)?|hi(gh)?|top|plus|ober\w*)"
_LOWER = r"(lower|min(imum)?|low?|bottom|minus|unter\w*)"
_FILLER = re.compile(
    r"\b(db\w*|spl|levels?|curves?|data|values?|mag(n|nitude)?|ampl?(itude)?|gain|rms|sound|pressure|pegel|y"
    r"|in|of|ear|ch(annel)?|\d+)\b"
)
# The first that fits counts. Words that products have in their names (Max, Reference, H6) must stand alone.
_ROLES: dict[Role, re.Pattern[str]] = {
    "upper": re.compile(rf"\b(upper|usl|ucl)\b|^{_UPPER}$|\b{_UPPER} ?{_LIMIT}|{_LIMIT} {_UPPER}\b|上限"),
    "lower": re.compile(rf"\b(lower|lsl|lcl)\b|^{_LOWER}$|\b{_LOWER} ?{_LIMIT}|{_LIMIT} {_LOWER}\b|下限"),
    "limit": re.compile(r"\b(limits?|limite|masks?|maske|grenze|grenzwert)\b"),
    "distortion": re.compile(r"\b(thd|distortion|harmonics?|klirr\w*|rub|buzz)\b|^([hdk]\d\d?|r b)$"),
    "other": re.compile(
        r"\b(error|deviation|diff(erence)?|delta|std(ev)?|sigma|margin|floor|toleran[cz]e?|equali[sz]\w+)\b"
        r"|^(noise|ambient|background|snr|sd|tol|index|row|no|n|count|(\w+ )*eq)$"
    ),
    "target": re.compile(
        r"\b(target|golden|soll\w*|ziel\w*|cible)\b|目标"
        r"|^(ref(erence)?|nominal|ideal|spec|expected|desired|goal|standard)( response| unit)?$"
    ),
    "main": re.compile(r"^(on ?axis|raw)$"),
    "response": re.compile(
        r"\b(response|measured|measurement|meas|dut|fundamental|actual|result|frequenzgang|messung)\b|^fr$"
    ),
}
_EARS = {
    "left": re.compile(r"\b(left|l|lh|lch|links|gauche|izquierd[oa])\d?\b|左"),
    "right": re.compile(r"\b(right|r|rh|rch|rechts|droite?|derech[oa])\d?\b(?! b\b)|右"),
}
_PADDING = ' \t,;*#"'
_UNIT_LINE = re.compile(r"\W*(?:y\W*(?:axis)?\W*)?units?\s*[:=,;\t]\W*?([\w%].*?)[\s\",;]*", re.IGNORECASE)


@dataclass(frozen=True, slots=True, kw_only=True)
class Column:
    """A column of values, by its place from 0, with the place of its frequencies."""

    index: int
    frequency: int
    name: str
    unit: Unit | None
    role: Role
    ear: str
    aside: bool
    """Probably no curve: a row's number before the frequency, or a phase with no heading."""

    @property
    def is_phase(self) -> bool:
        return self.unit is not None and self.unit.kind in (units.DEGREES, units.RADIANS)

    def __str__(self) -> str:
        return f"column {self.index + 1}" + (f" ({quoted(self.name)})" if self.name else "")


def find_columns(grid: Grid) -> list[Column]:
    """Return each column that holds numbers other than frequencies, the likeliest curve first."""
    frequencies = _frequency_columns(grid)
    indices = [i for i in range(len(grid.headings)) if i not in frequencies and _has_numbers(grid, i)]
    found = []
    for index in indices:
        own = _frequency_column_of(grid, frequencies, index)
        heading, title = grid.headings[index], grid.titles[index]
        if len(frequencies) > 1 and abs(own - index) == 1:
            # Where each curve has its own frequency column, its name stands above either of the two.
            title = grid.titles[own] or title
        elif len(indices) == 1 or (_words(heading) and grid.headings.count(heading) == 1):
            # The line above headings that tell the curves apart is about something else.
            title = title if units.is_unit(title) else ""
        name = heading if units.is_unit(title) else title or heading
        unit = _unit(grid, index, title, alone=len(indices) == 1)
        role = _role(name) if name else ""
        if name != heading and _role(heading) not in ("", "level", "response"):
            role = _role(heading)
        if len(indices) == 1 and role in ("", "level") and _is_titled_distortion(grid, heading):
            name, role = f"{grid.preamble[0].strip(_PADDING)} ({heading})", "distortion"
        ears = [ear for ear, pattern in _EARS.items() if pattern.search(_words(f"{name} {heading}", True))]
        aside = (index < frequencies[0] and not (unit or role or ears)) or (
            not name and indices[1:] == [index] and not _looks_like_spl(grid, index)
        )
        ear = ears[0] if len(ears) == 1 else ""
        found.append(
            Column(index=index, frequency=own, name=name, unit=unit, role=role, ear=ear, aside=aside)
        )
    return sorted(found, key=lambda column: column.aside)


def named(grid: Grid, columns: list[Column], column: str | int) -> Column:
    """Return the column that a user asks for by its name, or by its position counted from 1."""
    positions = {each.index + 1: each for each in columns}
    if not isinstance(column, str):
        if column not in positions:
            choices = ", ".join(map(str, positions))
            raise FileError(f"{grid.name}: column {column} holds no levels. Choose from: {choices}.")
        return positions[column]
    wanted = column.strip().casefold()
    matches = (
        [each for each in columns if each.name.casefold() == wanted]
        or [each for each in columns if re.sub(r"\s*[(\[].*", "", each.name).casefold() == wanted]
        or [each for each in columns if wanted in (grid.headings[each.index].casefold(), _words(each.name))]
        or [each for each in columns if wanted and each.ear == wanted and not each.is_phase]
    )
    if len(matches) == 1:
        return matches[0]
    if matches or not any(each.name for each in columns):
        advice = f"Give its position: {', '.join(str(each.index + 1) for each in matches or columns)}."
    else:
        advice = did_you_mean(column, (each.name for each in columns if each.name))
    count = "more than one" if matches else "no"
    raise FileError(f"{grid.name}: it has {count} column named {quoted(column)}. {advice}")


def with_role(columns: list[Column], *roles: Role) -> list[Column]:
    """Return the columns that have the first of these roles that any has."""
    return next(filter(None, ([each for each in columns if each.role == role] for role in roles)), [])


def listed(columns: list[Column], most: int = 6) -> str:
    more = f" and {len(columns) - most} more" if len(columns) > most else ""
    return ", ".join(map(str, columns[:most])) + more


def _words(name: str, brackets: bool = False) -> str:
    """Return a name in lower-case words, without its unit and what any level could be called."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name if brackets else re.sub(r"[(\[].*?[)\]]", " ", name))
    words = re.findall(r"[^\W_]+", text.casefold())
    return " ".join(_FILLER.sub("", " ".join(word for word in words if not units.is_unit(word))).split())


def _role(name: str) -> Role:
    if re.fullmatch(r"(?i)0 ?(°|deg\w*)?", name):
        return "main"
    words = _words(name, brackets=True)
    bare = " ".join(_EARS["left"].sub("", _EARS["right"].sub("", _words(name))).split())
    for role, pattern in _ROLES.items():
        if pattern.search(words) or pattern.search(bare):
            return role
    return "" if words or re.search(r"\d", name) else "level"


def _unit(grid: Grid, index: int, title: str, *, alone: bool) -> Unit | None:
    """Return the unit that the cells, the headings or the lines above them give a column."""
    written = [row.cells[index] for row in grid.rows[:50] if index < len(row.cells)]
    if any(cell.endswith("%") for cell in written):
        return Unit(units.PERCENT)
    said = [grid.headings[index], title]
    said += (cell[cell.lower().index("db") :] for cell in written if "db" in cell.lower())
    beside = {cell for row in grid.rows[:50] for cell in row.cells[index + 1 : index + 2]}
    said += (cell for cell in beside if len(beside) == 1 and units.is_unit(cell))
    said += (m[1] for line in grid.preamble if (m := _UNIT_LINE.fullmatch(line)) and units.is_unit(m[1]))
    above = [line.strip(_PADDING).lstrip("%") for line in grid.preamble if line.strip(_PADDING + "%")]
    if alone and above and not grid.headings[index] and not re.search(r"\d", above[-1]):
        # Headings that could not be split, or a title such as "THD (%)".
        unit = units.unit_of(above[-1])
        if unit and unit.kind in (units.PASCALS, units.VOLTS, units.PERCENT):
            said.append(above[-1])
    unit = next(filter(None, map(units.unit_of, said)), None)
    # Under Audio Precision's row of X and Y there stands a unit, be it one that is not known here.
    if unit is None and said[0] and len(above) > 1 and re.fullmatch(r"X\W+Y\b.*", above[-2]):
        return Unit(said[0])
    return unit


def _is_titled_distortion(grid: Grid, heading: str) -> bool:
    """Audio Precision names the result in the first line alone."""
    title = grid.preamble[0] if grid.preamble else ""
    return bool(re.match(r'(?i)"?(thd|distortion)\b', title)) and heading == "dB"


def _looks_like_spl(grid: Grid, index: int) -> bool:
    written = (row.cells[index].replace(",", ".") for row in grid.rows if index < len(row.cells))
    values = (cells.to_number(cell, ".") for cell in written)
    return all(value is None or _SPL_DB[0] <= value <= _SPL_DB[1] for value in values)


def _frequency_columns(grid: Grid) -> list[int]:
    headed = [index for index, heading in enumerate(grid.headings) if cells.names_frequency(heading)]
    if not headed and grid.headings[:4] == ["X", "Y"] * 2:
        return list(range(0, len(grid.headings), 2))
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
    if level < frequencies[0] and (unit := units.unit_of(grid.headings[level])) and unit.in_db:
        # Passing over it would give the file's second curve for its first.
        raise grid.error(
            grid.rows[0].line,
            f"the levels in column {level + 1} have no frequencies of their own, as the other curves do. "
            "Put them in the column before, headed 'Frequency'.",
        )
    return max((index for index in frequencies if index < level), default=frequencies[0])


def _has_numbers(grid: Grid, column: int) -> bool:
    return any(column < len(row.cells) and cells.is_number(row.cells[column]) for row in grid.rows)
