"""A vector plot: marks on two axes, with a title above and a legend below."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from benchqa.dsp.spans import true_spans
from benchqa.report.axes import Axis
from benchqa.report.blocks import Block
from benchqa.report.style import FAINT, MUTED, RULE, Pen
from benchqa.report.text import Type
from benchqa.signal import Floats

_TICK = Type(6.8, colour=MUTED)
_LEGEND = Type(7.2)
_TITLE = Type(8.5, bold=True)
_LEFT, _RIGHT, _BELOW = 36, 8, 23
_SWATCH, _LEGEND_GAP = 24, 11
_MAX_POINTS = 1600


@dataclass(frozen=True, slots=True)
class Area:
    """The rectangle inside the axes, with the origin at its lower left corner."""

    x: Axis
    y: Axis
    width: float
    height: float

    def points(self, x: Any, y: Any) -> Floats:
        # Viewers dislike huge coordinates, and what lies this far out is clipped anyway.
        across, up = np.clip(self.x.fraction(x), -20, 20), np.clip(self.y.fraction(y), -20, 20)
        return np.column_stack([across * self.width, up * self.height])


class Mark(Protocol):
    def paint(self, canvas: Any, area: Area) -> None: ...


def _path(points: Floats) -> str:
    """Return a polyline as PDF operators. A dense one is thinned to its local extremes: no peak is lost."""
    if len(points) > _MAX_POINTS:
        parts = np.array_split(np.arange(len(points)), _MAX_POINTS // 2)
        extremes = [part[pick(points[part, 1])] for part in parts for pick in (np.argmin, np.argmax)]
        points = points[np.unique([0, *extremes, len(points) - 1])]
    first, *rest = (f"{x:.2f} {y:.2f}" for x, y in points.tolist())
    return f"{first} m " + " ".join(f"{point} l" for point in rest)


@dataclass(frozen=True, slots=True, eq=False)
class Line:
    """A curve, broken where `y` is NaN."""

    x: Floats
    y: Floats
    pen: Pen

    def paint(self, canvas: Any, area: Area) -> None:
        self.pen.apply(canvas)
        points = area.points(self.x, self.y)
        for start, stop in true_spans(np.isfinite(points).all(axis=1)):
            part = points[start:stop]
            canvas.addLiteral(_path(part if len(part) > 1 else part + np.array([[-1, 0], [1, 0]])) + " S")


@dataclass(frozen=True, slots=True, eq=False)
class Band:
    """The area between two curves."""

    x: Floats
    lower: Floats
    upper: Floats
    colour: str = FAINT

    def paint(self, canvas: Any, area: Area) -> None:
        canvas.setFillColor(self.colour)
        lower, upper = area.points(self.x, self.lower), area.points(self.x, self.upper)
        for start, stop in true_spans(np.isfinite(lower[:, 1]) & np.isfinite(upper[:, 1])):
            canvas.addLiteral(_path(np.vstack([lower[start:stop], upper[start:stop][::-1]])) + " h f")


@dataclass(frozen=True, slots=True, eq=False)
class Bars:
    """Bars from zero, between successive `edges`."""

    edges: Floats
    heights: Floats
    colour: str

    def paint(self, canvas: Any, area: Area) -> None:
        canvas.setFillColor(self.colour)
        corners = area.points(self.edges, np.append(self.heights, 0))
        for (left, top), right, height in zip(corners[:-1], corners[1:, 0], self.heights, strict=True):
            if height > 0:  # One unit in ten thousand still shows.
                canvas.rect(left + 0.25, 0, max(right - left - 0.5, 0.5), max(top, 1), stroke=0, fill=1)


@dataclass(frozen=True, slots=True, eq=False)
class Dots:
    x: Floats
    y: Floats
    colour: str
    radius: float = 1.3

    def paint(self, canvas: Any, area: Area) -> None:
        # A stroke of no length with round ends is a dot, at a tenth of the bytes of a circle.
        Pen(self.colour, 2 * self.radius).apply(canvas)
        canvas.setLineCap(1)
        points = area.points(self.x, self.y)
        for x, y in np.unique(points[np.isfinite(points).all(axis=1)].round(1), axis=0).tolist():
            canvas.addLiteral(f"{x} {y} m {x} {y} l S")
        canvas.setLineCap(0)


@dataclass(frozen=True, slots=True)
class Level:
    """A line right across the plot at a value of y, or of x when `upright`."""

    value: float
    pen: Pen
    upright: bool = False

    def paint(self, canvas: Any, area: Area) -> None:
        ends = np.full(2, self.value)
        x, y = (ends, [area.y.low, area.y.high]) if self.upright else ([area.x.low, area.x.high], ends)
        self.pen.line(canvas, *area.points(x, y).ravel())


Legend = Sequence[tuple[str, Pen]]


def patch(colour: str) -> Pen:
    """Return the pen that stands for a band or bars in a legend."""
    return Pen(colour, 6)


class Plot(Block):
    def __init__(
        self, x: Axis, y: Axis, marks: Sequence[Mark], *, height: float, title: str = "", legend: Legend = ()
    ) -> None:
        super().__init__()
        self.x, self.y, self.marks, self.title, self.legend = x, y, marks, title, legend
        self.area_height, self.spaceAfter = height, 4

    def resize(self, area_height: float) -> None:
        self.height += area_height - self.area_height
        self.area_height = area_height

    def measure(self, width: float) -> float:
        self.left = max(_LEFT, 15 + max(_TICK.width(text) for _, text in self.y.ticks))
        self.titles = _TITLE.wrap(self.title, width, 3)
        above = len(self.titles) * _TITLE.leading + (12 if self.x.opposite else 5)
        self.legend_height = self._lay_out_legend(width - self.left)
        return above + self.area_height + _BELOW + self.legend_height

    def _lay_out_legend(self, width: float) -> float:
        self.entries: list[tuple[float, float, list[str], Pen]] = []
        x = depth = bottom = 0.0
        for name, pen in self.legend:
            lines = _LEGEND.wrap(name, width - _SWATCH - 4, 2) or [""]
            needed = _SWATCH + 4 + max(map(_LEGEND.width, lines))
            if x and x + needed > width:
                x, depth = 0, bottom
            self.entries.append((x, depth, lines, pen))
            x += needed + _LEGEND_GAP
            bottom = max(bottom, depth + len(lines) * _LEGEND.leading)
        return bottom

    def paint(self, canvas: Any) -> None:
        for index, line in enumerate(self.titles):
            _TITLE.draw(canvas, 0, self.height - _TITLE.size - index * _TITLE.leading, line)
        area = Area(self.x, self.y, self.width - self.left - _RIGHT, self.area_height)
        canvas.saveState()
        canvas.translate(self.left, self.legend_height + _BELOW)
        self._paint_marks(canvas, area)
        self._paint_labels(canvas, area)
        for x, depth, lines, pen in self.entries:
            baseline = -_BELOW - depth - _LEGEND.size
            pen.line(canvas, x, baseline + 2.5, x + _SWATCH, baseline + 2.5)
            for index, line in enumerate(lines):
                _LEGEND.draw(canvas, x + _SWATCH + 4, baseline - index * _LEGEND.leading, line)
        canvas.restoreState()

    def _paint_marks(self, canvas: Any, area: Area) -> None:
        canvas.saveState()
        canvas.addLiteral(f"0 0 {area.width:.2f} {area.height:.2f} re W n")
        canvas.setLineJoin(1)
        rules: list[Mark] = []
        for axis, upright in ((self.x, True), (self.y, False)):
            rules += [Level(value, Pen("#dde2e7", 0.25), upright) for value in axis.minor]
            rules += [Level(value, Pen(RULE, 0.35), upright) for value, _ in axis.ticks]
        bands = [mark for mark in self.marks if isinstance(mark, Band)]
        for mark in (*bands, *rules, *(mark for mark in self.marks if not isinstance(mark, Band))):
            mark.paint(canvas, area)
        canvas.restoreState()
        Pen(MUTED, 0.5).apply(canvas)
        canvas.rect(0, 0, area.width, area.height)

    def _paint_labels(self, canvas: Any, area: Area) -> None:
        centred = _TICK.but(align="centre")
        for ticks, baseline in ((self.x.ticks, -9.0), (self.x.opposite, area.height + 3.5)):
            taken = -np.inf
            for value, text in ticks:
                x, half = float(self.x.fraction(value)) * area.width, centred.width(text) / 2
                if x - half > taken + 2 and x + half <= area.width + _RIGHT + 4:
                    centred.draw(canvas, x, baseline, text)
                    taken = x + half
        for value, _ in self.x.opposite:
            x = float(self.x.fraction(value)) * area.width
            Pen(MUTED, 0.5).line(canvas, x, area.height, x, area.height + 2)
        for value, text in self.y.ticks:
            _TICK.but(align="right").draw(canvas, -3, float(self.y.fraction(value)) * area.height - 2.3, text)
        centred.draw(canvas, area.width / 2, -18.5, self.x.label)
        canvas.saveState()
        canvas.rotate(90)
        label = "".join(centred.wrap(self.y.label, area.height + 16, 1))
        centred.draw(canvas, area.height / 2, self.left - 7, label)
        canvas.restoreState()
