"""Draws a figure in Braille dots, with log axes, gaps, and labels that sit exactly on their rows."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, groupby, pairwise
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from rich.segment import Segment
from rich.style import Style
from rich.text import Text
from textual import events
from textual.strip import Strip
from textual.widget import Widget

from benchqa.report import axes
from benchqa.signal import Floats
from benchqa.tui.text import cell

Role = Literal["curve", "limit", "guide", "fault"]

_DOT_BITS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])
_BRAILLE = 0x2800
_TOP_DOWN: tuple[Role, ...] = ("fault", "curve", "limit", "guide")
_SAMPLES = {"guide": "┅", "limit": "┅", "curve": "━", "fault": "×"}
# By whether the theme is dark.
_CURVES = {
    True: ("#58b9ff", "#ffb454", "#5fd38d", "#d2a8ff", "#f2e86d", "#4fd6d0", "#ff9bce", "#d0d7de"),
    False: ("#0550ae", "#b35900", "#116329", "#8250df", "#7d6b00", "#00787a", "#bf3989", "#24292f"),
}
_INKS = {
    True: {"limit": "#ff7b72", "fault": "#ff5c54", "guide": "#9aa4af", "axis": "#8b949e", "grid": "#3d444d"},
    False: {"limit": "#cf222e", "fault": "#cf222e", "guide": "#656d76", "axis": "#57606a", "grid": "#b8c0c9"},
}
MAX_CURVES = len(_CURVES[True])


@dataclass(frozen=True, slots=True, eq=False)
class Line:
    """NaN is a gap. A limit or guide is dotted, and a fault is a cross at each point."""

    name: str
    x: Floats
    y: Floats
    role: Role = "curve"
    colour: int = 0


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Figure:
    name: str
    """Short, for a list."""
    title: str
    x: axes.Axis
    x_unit: str
    lines: Sequence[Line]
    decimals: int = 1
    log_y: bool = False
    most_span: float = math.inf
    """What lies further than this below the highest value falls off the plot; in decades on a log axis."""
    least_span: float = 0.0
    failed: bool = False
    x_names: Sequence[str] = ()
    """What the points at 1, 2, 3… are called."""


class Scale(NamedTuple):
    """The middle of the bottom row is worth `first * per_row`, and every `stride`th multiple has a label."""

    first: int
    per_row: float
    stride: int


def fit_scale(low: float, high: float, rows: int, log: bool) -> Scale:
    """Return the finest scale that covers a range and puts round values in the middle of rows."""
    if high - low <= 1e-9 * max(abs(low), abs(high), 1e-6):
        low, high = low - (0.05 * abs(low) or 1), high + (0.05 * abs(high) or 1)
    exponent = math.floor(math.log10((high - low) / rows))
    round_steps = [m * 10.0**e for e in range(exponent, exponent + 4) for m in (1, 2, 5)]
    strides = range(1 + (rows > 4), min(5, max(2, (rows + 3) // 3)) + 1)
    choices = [(step / stride, stride) for step in round_steps for stride in strides]
    if log:
        choices = [(1 / n, 1) for n in (1, 0.5, 0.1, 0.01)] + [(1 / n, n) for n in (2, 3, 4, 5)]
        # Where a decade is tall, its middle has a label too.
        choices += [(0.5 / n, n) for n in range(3, rows // 2 + 1)]

    def ends(per_row: float) -> tuple[int, int]:
        # A row's outer dots lie three eighths of it from its middle.
        return math.floor(low / per_row + 0.375), math.ceil(high / per_row - 0.375)

    per_row, stride = min(each for each in choices if np.ptp(ends(each[0])) < rows)
    first, last = ends(per_row)
    return Scale(first - (rows - 1 - last + first) // 2, per_row, stride)


def _dots(x: Floats, y: Floats) -> NDArray[np.int64]:
    """Return the (x, y) of every dot on the strokes between neighbours."""
    points = np.column_stack([x, y])
    known = np.isfinite(x) & np.isfinite(y)
    joined = known[:-1] & known[1:]
    starts, strokes = points[:-1][joined], np.diff(points, axis=0)[joined]
    lengths = np.ceil(np.abs(strokes).max(axis=1, initial=0)).astype(int)
    stroke = np.repeat(np.arange(len(lengths)), lengths)
    shares = (np.arange(len(stroke)) - (np.cumsum(lengths) - lengths)[stroke]) / lengths[stroke]
    between = starts[stroke] + shares[:, None] * strokes[stroke]
    return np.rint(np.concatenate([points[known], between])).astype(np.int64)


class Drawing:
    """A figure's axes and lines as a grid of characters, each with a colour."""

    def __init__(self, figure: Figure, width: int, rows: int, dark: bool) -> None:
        self.figure, self.rows, self.dark = figure, rows, dark
        inside = [
            self._scaled(line.y)[(line.x >= figure.x.low) & (line.x <= figure.x.high)]
            for line in figure.lines
        ]
        low, high = axes.extent(inside)
        low, lacking = max(low, high - figure.most_span), max(0.0, figure.least_span - (high - low)) / 2
        self.scale = fit_scale(low - lacking, high + lacking, rows, figure.log_y)
        self.labels = [self._label(self.scale.first + rows - 1 - row) for row in range(rows)]
        self.left = max(4, *map(len, self.labels)) + 1
        self.columns = max(width - self.left, 2)
        self.characters = np.full((rows, self.columns), " ")
        self.inks = np.full((rows, self.columns), _INKS[dark]["grid"])
        self.ticks = self._ticks()
        self.characters[np.ix_([bool(label) for label in self.labels], [at for at, _ in self.ticks])] = "·"
        # The first curve is drawn last, so that it lies on top.
        top_down = sorted(figure.lines, key=lambda line: _TOP_DOWN.index(line.role))
        for line in reversed(top_down):
            self._draw(line)

    def ink(self, line: Line) -> str:
        return _INKS[self.dark].get(line.role) or _CURVES[self.dark][line.colour % MAX_CURVES]

    def dot_of(self, x: Floats | float) -> Floats:
        return self.figure.x.fraction(x) * (2 * self.columns - 1)

    def _scaled(self, y: Floats) -> Floats:
        return np.log10(np.maximum(y, 1e-12)) if self.figure.log_y else y

    def _label(self, multiple: int) -> str:
        if multiple % self.scale.stride:
            return ""
        value, step = multiple * self.scale.per_row, self.scale.stride * self.scale.per_row
        if self.figure.log_y:
            return f"{float(f'{10.0**value:.2g}'):g}"
        return f"{value:z.{max(0, -math.floor(math.log10(step) + 1e-9))}f}"

    def _ticks(self) -> list[tuple[int, str]]:
        """Return as many evenly spread ticks as have room for their labels."""
        every = [(int(round(float(self.dot_of(at))) // 2), text) for at, text in self.figure.x.ticks]
        log = self.figure.x.log
        for stride in count(1):
            start = next((i for i, (_, text) in enumerate(every) if text[0] == "1"), 0) % stride if log else 0
            kept = every[start::stride]
            gaps = (b[0] - a[0] - max(len(a[1]), len(b[1])) for a, b in pairwise(kept))
            if not (log and stride == 2) and min(gaps, default=1) >= 1:
                break
        return kept

    def _draw(self, line: Line) -> None:
        height, width = 4 * self.rows, 2 * self.columns
        from_top = self.scale.first + self.rows - 1 - self._scaled(line.y) / self.scale.per_row
        x = np.clip(self.dot_of(line.x), -width, 2 * width)
        y = np.clip(4 * from_top + 1.5, -height, 2 * height)
        if line.role == "fault":
            x, y = (
                np.column_stack([v, np.full(len(v), np.nan)]).ravel() for v in (x, np.clip(y, 0, height - 1))
            )
        across, down = _dots(x, y).T
        shown = (across >= 0) & (across < width) & (down >= 0) & (down < height)
        if line.role in ("limit", "guide"):
            shown &= across % 2 == 0
        across, down = across[shown], down[shown]
        bits = np.zeros(self.characters.shape, dtype=np.uint32)
        np.bitwise_or.at(bits, (down // 4, across // 2), _DOT_BITS[down % 4, across % 2].astype(np.uint32))
        hit = bits > 0
        self.characters[hit] = "×" if line.role == "fault" else (_BRAILLE + bits[hit]).view("U1")
        self.inks[hit] = self.ink(line)

    def body(self, cursor: int | None) -> Iterator[Text]:
        axis = _INKS[self.dark]["axis"]
        for label, characters, inks in zip(self.labels, self.characters, self.inks, strict=True):
            row = Text.assemble((f"{label:>{self.left - 1}}{'┤' if label else '│'}", axis))
            cells = list(zip(characters.tolist(), inks.tolist(), strict=True))
            if cursor is not None and cells[cursor][0] in " ·":
                cells[cursor] = ("│", axis)
            for ink, run in groupby(cells, key=lambda each: each[1]):
                row.append("".join(character for character, _ in run), ink)
            yield row
        under = [" "] * (self.left + self.columns)
        for at, text in self.ticks:
            start = min(self.left + at - len(text) // 2, len(under) - len(text))
            under[start : start + len(text)] = text
        unit = self.figure.x_unit
        if not "".join(under[: len(unit) + 1]).strip():
            under[: len(unit)] = unit
        yield Text("".join(under), axis)

    def legend(self, cursor: int | None) -> list[Text]:
        """Name the lines and, at the cursor, give each one's nearest reading."""
        figure, parts, place = self.figure, [], None
        for line in (line for line in figure.lines if line.name and len(line.x)):
            text = f"{_SAMPLES[line.role]} {cell(line.name, 24)}"
            if cursor is not None and line.role != "fault":
                away = np.abs(self.dot_of(line.x) - (2 * cursor + 0.5) if place is None else line.x - place)
                nearest = int(away.argmin())
                place = float(line.x[nearest]) if place is None else place
                known = np.isfinite(line.y[nearest]) and line.x[0] <= place <= line.x[-1]
                text += f" {line.y[nearest]:z.{figure.decimals}f}" if known else " –"
            parts.append(Text(text, self.ink(line)))
        if place is not None:
            number = f"{place:.0f}" if place >= 100 else f"{place:.3g}"
            name = figure.x_names[round(place) - 1] if figure.x_names else f"{number} {figure.x_unit}"
            parts.insert(0, cell(f"{name}:", 24))
        return parts


def _flowed(parts: Sequence[Text], width: int) -> list[Text]:
    rows = [Text()]
    for part in parts:
        if rows[-1] and rows[-1].cell_len + part.cell_len > width:
            rows.append(Text())
        rows[-1].append_text(part).append("  ")
    return rows


class Chart(Widget):
    """One figure. The mouse, or `move_cursor`, reads values off it."""

    def __init__(self) -> None:
        super().__init__()
        self.figure: Figure | None = None
        self._cursor: int | None = None
        self._drawing: Drawing | None = None
        self._drawn_for: object = None
        self._strips: list[Strip] = []

    def show(self, figure: Figure | None) -> None:
        if figure is not self.figure:
            self.figure, self._cursor = figure, None
            self.refresh()

    def move_cursor(self, columns: int) -> None:
        if self._drawing is not None:
            self._point(self._drawing.columns // 2 if self._cursor is None else self._cursor + columns)

    def on_mouse_move(self, event: events.MouseMove) -> None:
        if self._drawing is not None and (at := event.get_content_offset(self)) is not None:
            self._point(at.x - self._drawing.left)

    def on_leave(self) -> None:
        self._point(-1)

    def _point(self, column: int) -> None:
        self._cursor = column if self._drawing is not None and 0 <= column < self._drawing.columns else None
        self.refresh()

    def render_line(self, y: int) -> Strip:
        base = self.rich_style
        if (wanted := (self.figure, self.size, base, self._cursor, self.classes)) != self._drawn_for:
            self._drawn_for, console = wanted, self.app.console
            rows = (Segment.apply_style(row.render(console), base) for row in self._rows())
            self._strips = [Strip(row).adjust_cell_length(self.size.width, base) for row in rows]
        return self._strips[y] if y < len(self._strips) else Strip.blank(self.size.width, base)

    def _rows(self) -> list[Text]:
        (width, height), figure, dark = self.size, self.figure, self.app.current_theme.dark
        if figure is None or width < 16 or height < 6:
            return []
        drawing = Drawing(figure, width, height - 3, dark)
        self._cursor = self._cursor if self._cursor is None else min(self._cursor, drawing.columns - 1)
        legend = _flowed(drawing.legend(self._cursor), width)[: height - 5]
        if len(legend) > 1:
            drawing = Drawing(figure, width, height - 2 - len(legend), dark)
        self._drawing = drawing
        self._cursor = self._cursor if self._cursor is None else min(self._cursor, drawing.columns - 1)
        title = cell(f"{'× ' * figure.failed}{figure.title}", width)
        colour = _INKS[dark]["fault"] if figure.failed else None
        title.stylize(Style(bold=True, color=colour, underline=self.has_class("-chosen")))
        rows = [title, *drawing.body(self._cursor), *legend]
        # `Text.render` applies a text's own style only through a span.
        return [Text().append_text(row) for row in rows]
