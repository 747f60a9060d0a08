"""Sets text in the package's own fonts. Nothing here reads markup, so users' text prints as typed."""

import gzip
import io
import re
import unicodedata
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from importlib.resources import files
from itertools import groupby
from typing import Any, Literal

from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont

from benchqa.report.style import INK

Align = Literal["left", "centre", "right"]

_FILES = {"regular": "OpenSans-Regular.ttf", "bold": "OpenSans-Semibold.ttf", "cjk": "wqy-microhei.ttc.gz"}
# A line may break after a space, after a hyphen or slash inside a word (never after a minus), and on
# either side of an ideograph.
_CJK = "\u2e80-\u9fff\uf900-\ufaff\uff00-\uffef"
_WORDS = re.compile(rf"[{_CJK}] *|[^ {_CJK}]*?[^\W{_CJK}][/\-]+ *|[^ {_CJK}]+ *")
_BEFORE_UNIT = re.compile(r"(?<=\d) (?=(?:k?Hz|dB|%|sone|Bark)(?!\w))")


@cache
def font(face: str) -> Any:
    """Return a registered font. The large one is loaded only by a report that needs it."""
    data = files("benchqa.report").joinpath("fonts", _FILES[face]).read_bytes()
    loaded = TTFont(f"benchqa-{face}", io.BytesIO(gzip.decompress(data) if face == "cjk" else data))
    pdfmetrics.registerFont(loaded)
    return loaded


def _has(face: str, character: str) -> bool:
    return bool(font(face).face.charToGlyph.get(ord(character)))


def printable(text: str) -> str:
    """Return one line that the fonts can set. A character that they lack shows its code: [U+1F3A7]."""
    line = " ".join(unicodedata.normalize("NFC", text).split())
    if line.isascii() and line.isprintable():
        return line
    return "".join(
        c if c.isprintable() and (_has("regular", c) or _has("cjk", c)) else f"[U+{ord(c):04X}]"
        for c in line
        if unicodedata.category(c) != "Cf"
    )


@lru_cache(maxsize=8192)
def _spans(line: str, bold: bool) -> tuple[tuple[str, str, float], ...]:
    """Split a line by font: the font's name, the characters, and their width at size 1."""
    latin = "bold" if bold else "regular"
    spans = []
    for face, characters in groupby(line, lambda c: latin if _has(latin, c) else "cjk"):
        span = "".join(characters)
        spans.append((font(face).fontName, span, font(face).stringWidth(span, 1)))
    return tuple(spans)


@dataclass(frozen=True, slots=True)
class Type:
    """A size, weight and colour of text."""

    size: float = 8.5
    bold: bool = False
    colour: str = INK
    align: Align = "left"

    @property
    def leading(self) -> float:
        return 1.3 * self.size

    def but(self, **changes: Any) -> "Type":
        return replace(self, **changes)

    def width(self, text: str) -> float:
        return self._width(printable(text))

    def _width(self, line: str) -> float:
        return self.size * sum(width for _, _, width in _spans(line, self.bold))

    def draw(self, canvas: Any, x: float, y: float, text: str) -> None:
        """Draw one line on the baseline `y`; `x` is its left end, centre or right end, by `align`."""
        line = printable(text)
        start = x - self._width(line) * {"left": 0, "centre": 0.5, "right": 1}[self.align]
        canvas.setFillColor(self.colour)
        cursor = canvas.beginText(start, y)
        for name, span, _ in _spans(line, self.bold):
            cursor.setFont(name, self.size)
            cursor.textOut(span)
        canvas.drawText(cursor)

    def wrap(self, text: str, width: float, max_lines: int | None = None) -> list[str]:
        """Break text into lines. Past `max_lines`, its middle gives way to an ellipsis."""
        lines = [line for paragraph in text.splitlines() for line in self._break(printable(paragraph), width)]
        if max_lines is None or len(lines) <= max_lines:
            return lines
        # Names in a series differ at their end, so the end is kept.
        whole = printable(text)
        keep = sum(map(len, lines[:max_lines])) // 2
        while keep > 1 and len(lines) > max_lines:
            lines = self._break(f"{whole[:keep]}…{whole[-keep:]}", width)
            keep -= 1 + keep // 20
        return lines[:max_lines]

    def _break(self, text: str, width: float) -> list[str]:
        lines, line, used = [], "", 0.0
        width += 0.01  # Text measured to fit exactly must not wrap on a rounding error.
        for joined in _WORDS.findall(_BEFORE_UNIT.sub("\0", text)):
            word = joined.replace("\0", " ")
            for piece in [word] if self._width(word.rstrip()) <= width else word:
                if line and used + self._width(piece.rstrip()) > width:
                    lines.append(line.rstrip())
                    line, used = "", 0.0
                line += piece
                used += self._width(piece)
        return [*lines, line.rstrip()]
