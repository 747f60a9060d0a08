"""A word in letters as large as the screen allows."""

from itertools import zip_longest

from textual.content import Content
from textual.widget import Widget

_LETTERS = {
    "A": ".###. #...# #...# ##### #...# #...# #...#",
    "C": ".#### #.... #.... #.... #.... #.... .####",
    "D": "####. #...# #...# #...# #...# #...# ####.",
    "E": "##### #.... #.... ####. #.... #.... #####",
    "F": "##### #.... #.... ####. #.... #.... #....",
    "I": "### .#. .#. .#. .#. .#. ###",
    "L": "#.... #.... #.... #.... #.... #.... #####",
    "N": "#...# ##..# ##..# #.#.# #..## #..## #...#",
    "O": ".###. #...# #...# #...# #...# #...# .###.",
    "P": "####. #...# #...# ####. #.... #.... #....",
    "R": "####. #...# #...# ####. #.#.. #..#. #...#",
    "S": ".#### #.... #.... .###. ....# ....# ####.",
    "T": "##### ..#.. ..#.. ..#.. ..#.. ..#.. ..#..",
    "W": "#...# #...# #...# #.#.# #.#.# ##.## #...#",
    "X": "#...# #...# .#.#. ..#.. .#.#. #...# #...#",
}
_HALVES = {("#", "#"): "█", ("#", "."): "▀", (".", "#"): "▄", (".", "."): " "}


def large(word: str, width: int, height: int) -> list[str]:
    """Return the rows of a word in block characters, or the word itself where those do not fit."""
    pixels = [".".join(row) for row in zip(*(_LETTERS[letter].split() for letter in word), strict=True)]
    if not pixels or not (wide := width // len(pixels[0])) or not (high := 2 * height // len(pixels)):
        return [word]
    # Half a character cell is about square.
    wide, high = min(wide, high + 1), min(high, wide + 1)
    scaled = ["".join(pixel * wide for pixel in row) for row in pixels for _ in range(high)]
    pairs = zip_longest(scaled[::2], scaled[1::2], fillvalue="." * len(scaled[0]))
    return ["".join(_HALVES[halves] for halves in zip(*pair, strict=True)) for pair in pairs]


class LargeWord(Widget):
    ALLOW_SELECT = False
    word = ""

    def show(self, word: str) -> None:
        self.word = word
        self.refresh()

    def render(self) -> Content:
        return Content("\n".join(large(self.word, *self.size)))
