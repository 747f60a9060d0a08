"""Split lines of text into cells, and read numbers as any locale writes them."""

import csv
import re
from typing import NamedTuple

SPACES = " "
# In order of precedence: a comma may also be a decimal mark, so it comes last.
DELIMITERS = ("\t", ";", "|", ", ", SPACES, ",")
DECIMAL_MARKS = (".", ",")
FREQUENCY_HEADING = re.compile(
    r"^\W*(?:fr[eé][qck]|f\b(?!\.)|f_|частот|频率|頻率|周波数|주파수)|(?<![\d.,] )(?<![^\W_])k?hz\b",
    re.IGNORECASE,
)

_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\uff0d", "-")
    | dict.fromkeys("\xa0\u2007\u2009\u202f\u3000\f\v", " ")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f", "")
    | dict.fromkeys("“”„", '"')
    | {"’": "'", "，": ",", "；": ";", "．": ".", "（": "(", "）": ")", "％": "%"}
)
_UNIT = r"(?i:k?hz|k|db(?:r|spl|fs)?|%)"


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+|\d+"
    return re.compile(
        rf"'?([-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?) ?({_UNIT})?"
    )


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
# A spreadsheet's #N/A, #VALUE! or ##### is a damaged cell, not a comment.
_COMMENT = re.compile(r"""[\s"]*(?:[*%!]|//|'(?![-+\d])|#(?![A-Z/0]{3,}[!?]|N/[AV]|NV\b|##+["\t;, ]+-?\d))""")
_TRAILING_COMMENT = re.compile(r"(?<=\d)\s+(?:[#*]|//|%(?= .*[^\W\d]))\s.*")
_NO_READING = re.compile(
    r"[-+]?nan|#?n[/.]?[av]\.?|null|none|nil|missing|no ?(data|reading|value)|<na>"
    r"|err(or)?|invalid|undef(ined)?|ovl|overload|#[a-z/0]+[!?]|[-?.]*",
    re.IGNORECASE,
)
_DECIMAL_COMMA_ROW = re.compile(r"\s*\d+,\d+,?[\t;| ]+[-+]?\d")
_ONE_QUOTED_CELL = re.compile(r'"((?:[^"]|"")*+)"[\s,;]*')


class Row(NamedTuple):
    line: int
    cells: list[str]


def plain(text: str) -> str:
    """Replace typographic minus signs, spaces and quotes with plain ones."""
    if text.isascii():
        return text.replace("\f", " ")
    return re.sub(r"(?<=\d)[\xa0\u2009\u202f](?=\d{3}(?!\d))", "'", text).translate(_PLAIN)


def is_comment(line: str, delimiter: str) -> bool:
    if line.lstrip().startswith(";"):
        return delimiter != ";" or not any(map(is_number, split(line, delimiter)))
    return bool(_COMMENT.match(line))


def split(line: str, delimiter: str) -> list[str]:
    """Return a line's cells, without quotes or padding."""
    if not line.strip(" \t,;"):
        return [""]
    # A spreadsheet that expects another delimiter keeps each row as one cell, and pads it with its own.
    if whole := _ONE_QUOTED_CELL.fullmatch(line):
        line = whole[1].replace('""', '"')
    line = _TRAILING_COMMENT.sub("", line).rstrip(" ,;\t".replace(delimiter[0], ""))
    if delimiter == SPACES:
        line = re.sub(rf"(?<=\d) (?={_UNIT}(?!\w))|(?<=\d [Nn]o) ", "", line)
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter[0], skipinitialspace=True))]


def names_frequency(heading: str) -> bool:
    """A "frequency response", or "Frequenzgang", is a level."""
    return bool(FREQUENCY_HEADING.search(heading)) and not re.search(r"(?i)db|resp|gang", heading)


def is_number(cell: str) -> bool:
    return bool(_NUMBERS["."].fullmatch(cell) or _NUMBERS[","].fullmatch(cell))


def is_no_reading(frequency: str, cell: str) -> bool:
    """Tell whether a cell says that nothing was measured. A spectrum has no level at 0 Hz."""
    is_silent = cell.lower().startswith(("-inf", "-∞")) and to_number(frequency.replace(",", "."), ".") == 0
    return is_silent or bool(_NO_READING.fullmatch(cell))


def to_number(cell: str, decimal_mark: str, scale: float = 1.0) -> float | None:
    """Return a cell's value, or None. ``scale`` applies unless the cell has a unit of its own."""
    if not (match := _NUMBERS[decimal_mark].fullmatch(cell)):
        return None
    if match[2]:
        scale = 1000.0 if match[2][0] in "kK" else 1.0
    return float(match[1].translate(_TO_PYTHON[decimal_mark])) * scale


def find_delimiter(lines: list[str]) -> str:
    """Return the delimiter that splits the most lines into numbers."""
    candidates = [line for line in lines if re.search(r"\d", line) and not _COMMENT.match(line)]
    sample = candidates[:: len(candidates) // 100 + 1]

    def score(delimiter: str) -> tuple[int, int]:
        # Splitting "20,5; 3,2" at its commas leaves numbers too.
        kept = [line for line in sample if delimiter != "," or not _DECIMAL_COMMA_ROW.match(line)]
        flags = [[is_number(cell) for cell in split(line, delimiter) if cell] for line in kept]
        flags = [row for row in flags if sum(row) >= 2]
        return len(flags) + sum(row[0] for row in flags), sum(map(all, flags))

    return max(DELIMITERS, key=score)
