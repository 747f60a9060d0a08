"""CSV that a spreadsheet opens as it was meant."""

import csv
import math
import os
from collections.abc import Iterable
from decimal import Decimal
from itertools import chain
from numbers import Real
from typing import TextIO

from benchqa.files.atomic import replace_file
from benchqa.files.names import PathLike

# Spreadsheets in East Asian locales also take the full-width forms.
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def write_csv(
    path_or_stream: PathLike | TextIO, header: Iterable[object], rows: Iterable[Iterable[object]]
) -> None:
    """Write rows one at a time. Text that would start a formula gets an apostrophe in front.

    ``None``, NaN and infinity leave the cell empty. A file is UTF-8 with the byte-order mark that Excel
    needs, and appears only when it is whole.
    """
    table = ([_cell(value) for value in row] for row in chain([header], rows))
    if isinstance(path_or_stream, str | os.PathLike):
        with (
            replace_file(path_or_stream) as temporary,
            temporary.open("w", encoding="utf-8-sig", errors="replace", newline="") as file,
        ):
            csv.writer(file).writerows(table)
    else:
        # A text stream makes its own line ends.
        csv.writer(path_or_stream, lineterminator="\n").writerows(table)


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, Real | Decimal):
        return str(value) if math.isfinite(value) else ""
    text = str(value).replace("\0", "").replace("\r\n", "\n").replace("\r", "\n")
    # Where the list separator is a semicolon or a tab, Excel starts a new cell after one.
    for separator in ";\t\n":
        if separator in text:
            text = separator.join(map(_defused, text.split(separator)))
    return _defused(text)


def _defused(text: str) -> str:
    return f"'{text}" if text.lstrip().lstrip('"').startswith(_FORMULA_STARTS) else text
