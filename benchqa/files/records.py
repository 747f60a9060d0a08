"""A table of records under named columns, as people type it or a spreadsheet saves it."""

import logging
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import product

from benchqa.errors import FileError
from benchqa.files import cells
from benchqa.files.grid import quoted
from benchqa.files.names import PathLike
from benchqa.files.text import read_text

_DELIMITERS = ("\t", ";", "|", ",", cells.SPACES)
_TITLE_LINES = 100
_HEADING = re.compile(r"[\W_]*(.*?)[\s.:]*(?:[(\[](.*)[)\]])?")
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})?")
_log = logging.getLogger("benchqa.files")


@dataclass(frozen=True, slots=True)
class Records:
    name: str
    lines: list[int]
    columns: dict[str, list[str]]
    units: dict[str, str]
    """What each heading has in brackets."""

    def error(self, row: int, cause: str) -> FileError:
        return FileError(f"{self.name}, line {self.lines[row]}: {cause}")

    def numbers(self, column: str) -> list[float]:
        """One decimal mark must do for the whole column."""
        texts = self.columns[column]
        marks = cells.DECIMAL_MARKS if any("." in text for text in texts) else (",",)
        tried = ([cells.to_number(text, mark) for text in texts] for mark in marks)
        found = min(tried, key=lambda values: values.count(None))
        for row, value in enumerate(found):
            if value is None or abs(value) > 1e150:
                raise self.error(
                    row, f"the {column} {quoted(texts[row])} is not a number like the others. Mend it."
                )
        if any("," in text for text in texts) and all(map(_MAY_BE_THOUSANDS.fullmatch, texts)):
            _log.warning("%s: the commas in its %s column were read as decimal marks.", self.name, column)
        return [value for value in found if value is not None]


def read_records(
    path: PathLike, names: Mapping[str, Collection[str]], needed: Collection[str], words: Collection[str]
) -> Records:
    """`names` gives each column its other headings, in lower case. One of `needed` must be there.

    `words` are readings too, in lower case: like a number, one tells a record from a remark.
    """
    lines = cells.plain(read_text(path)).split("\n")
    wanted = {heading: column for column, others in names.items() for heading in (column, *others)}

    def headings(start: int, delimiter: str) -> list[tuple[str | None, str]]:
        parts = (_HEADING.fullmatch(cell.strip()[:200]) for cell in cells.split(lines[start], delimiter))
        return [
            (wanted.get(re.sub(r"[\s-]+", "_", p[1].lower())), p[2] or "") if p else (None, "") for p in parts
        ]

    def fit(place: tuple[int, str]) -> tuple[bool, int, int]:
        """A title may hold a heading's word too."""
        found = [column for column, _ in headings(*place)]
        return bool({*found} & {*needed}), len({*found} - {None}), -found.count(None)

    best = max(product(range(min(len(lines), _TITLE_LINES)), _DELIMITERS), key=fit)
    if not fit(best)[0]:
        raise FileError(f"{path}: no line has the headings. Name its columns with: {', '.join(names)}.")
    return _records(str(path), lines, *best, headings(*best), words)


def _records(
    name: str,
    lines: list[str],
    start: int,
    delimiter: str,
    headings: list[tuple[str | None, str]],
    words: Collection[str],
) -> Records:
    found, units = [column for column, _ in headings], {column: unit for column, unit in headings if column}
    places = {column: place for place, column in enumerate(found) if column}
    if twice := [column for column in places if found.count(column) > 1]:
        raise FileError(f"{name}, line {start + 1}: two columns could be the {twice[0]}. Rename one.")
    records = Records(name, [], {column: [] for column in places}, units)
    for number, line in enumerate(lines[start + 1 :], start + 2):
        row = cells.split(line, delimiter)
        is_whole = max(places.values()) < len(row) and not any(row[len(found) :])
        # A part may well be called #1.
        is_data = is_whole and any(
            cells.is_number(row[at]) or row[at].lower() in words for at in places.values()
        )
        is_units = number == start + 2 and not any(map(str.isdigit, line))
        is_remark = cells.is_comment(line, delimiter) or line.startswith("```") or is_units
        if not any(row) or line.strip() == lines[start].strip() or (is_remark and not is_data):
            continue
        records.lines.append(number)
        if not is_whole or not all(row[place] for place in places.values()):
            raise records.error(
                -1,
                f"{quoted(line)} does not have one entry under each heading. Fill it in or remove the line. "
                "If numbers have decimal commas, separate the columns with semicolons.",
            )
        for column, place in places.items():
            records.columns[column].append(row[place])
    if not records.lines:
        raise FileError(f"{name}: there is no row under its headings. Give a row for each reading.")
    return records
