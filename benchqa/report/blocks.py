"""What a page is stacked from: text, headings, notices, tables and rows of blocks."""

import copy
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from reportlab.platypus import Flowable

from benchqa.report.style import ACCENT, CAUTION, FAINT, FILL, INK, MUTED, PAPER, Pen
from benchqa.report.text import Align, Type

BODY = Type()
SMALL = Type(7.5, colour=MUTED)
HEADER = Type(7.2, bold=True, colour=MUTED)
# A row cannot break across pages, so one cell must not outgrow a page.
_CELL_LINES, _HEADER_LINES = 30, 5
_TALL_ROWS = 60


class Block(Flowable):  # type: ignore[misc]
    """Something that takes the width it is given, and says how tall that makes it."""

    def measure(self, width: float) -> float:
        raise NotImplementedError

    def paint(self, canvas: Any) -> None:
        """Draw with the origin at the lower left corner."""
        raise NotImplementedError

    def wrap(self, width: float, _height: float = 0) -> tuple[float, float]:
        if width != self.width:
            self.width: float = width
            self.height: float = self.measure(width)
        return self.width, self.height

    def draw(self) -> None:
        self.paint(self.canv)

    def place(self, canvas: Any, x: float, top: float) -> None:
        canvas.saveState()
        canvas.translate(x, top - self.height)
        self.paint(canvas)
        canvas.restoreState()


class Text(Block):
    """Wrapped text. A new line in it starts a new line on the page."""

    def __init__(
        self, text: str, style: Type = BODY, *, after: float = 4, max_lines: int | None = None
    ) -> None:
        super().__init__()
        self.text, self.type, self.spaceAfter, self.max_lines = text, style, after, max_lines

    def measure(self, width: float) -> float:
        self.lines = self.type.wrap(self.text, width, self.max_lines)
        return len(self.lines) * self.type.leading

    def split(self, width: float, height: float) -> list[Block]:
        self.wrap(width)
        fit = int(height / self.type.leading)
        if fit < 2 or len(self.lines) < 4:
            return []
        return [Text("\n".join(part), self.type) for part in (self.lines[:fit], self.lines[fit:])]

    def paint(self, canvas: Any) -> None:
        x = {"left": 0, "centre": self.width / 2, "right": self.width}[self.type.align]
        for index, line in enumerate(self.lines):
            self.type.draw(canvas, x, self.height - self.type.size - index * self.type.leading, line)


class Heading(Text):
    """A section's title, with its bookmark."""

    def __init__(self, text: str, *, level: int = 0, after: float = 4) -> None:
        super().__init__(text, Type(9.5 if level else 11.5, bold=True, colour=ACCENT), after=after)
        self.level, self.spaceBefore, self.keepWithNext = level, 11, True

    def paint(self, canvas: Any) -> None:
        key = f"section-{id(self)}"
        canvas.bookmarkHorizontal(key, 0, self.height + 6)
        canvas.addOutlineEntry(self.text, key, self.level)
        super().paint(canvas)


class Notice(Block):
    """Text on a tint with a coloured edge: what a reader must not miss."""

    def __init__(self, text: str, colour: str = CAUTION, *, lead: str = "") -> None:
        super().__init__()
        self.body, self.colour, self.spaceAfter = Text(text, max_lines=_CELL_LINES), colour, 5
        self.lead, self.lead_type = lead, Type(22, bold=True, colour=colour)
        self.indent = 10 + (self.lead_type.width(lead) + 14 if lead else 0)

    def measure(self, width: float) -> float:
        return max(self.body.wrap(width - self.indent - 8)[1] + 8, 38 if self.lead else 0)

    def paint(self, canvas: Any) -> None:
        for colour, width in ((PAPER, self.width), (self.colour, 2.5)):
            canvas.setFillColor(colour)
            canvas.rect(0, 0, width, self.height, stroke=0, fill=1)
        self.lead_type.draw(canvas, 11, self.height / 2 - 8, self.lead)
        self.body.place(canvas, self.indent, (self.height + self.body.height) / 2 + 0.5)


class Stack(Block):
    """Blocks one under another, in one cell."""

    def __init__(self, *blocks: Block, drop: float = 0) -> None:
        super().__init__()
        self.blocks, self.drop = blocks, drop

    def measure(self, width: float) -> float:
        return self.drop + sum(block.wrap(width)[1] for block in self.blocks)

    def paint(self, canvas: Any) -> None:
        top = self.height - self.drop
        for block in self.blocks:
            block.place(canvas, 0, top)
            top -= block.height


class Bar(Block):
    """A bar in a cell, between two fractions of its width, with an optional whisker between two more."""

    def __init__(
        self, start: float, end: float, style: Type, whisker: tuple[float, float] | None = None
    ) -> None:
        super().__init__()
        self.type = style
        self.strokes = [(Pen(FAINT, 6), 0.0, 1.0), (Pen(FILL, 6), start, end)]
        self.strokes += [(Pen(INK, 0.9), *whisker)] if whisker else []

    def measure(self, width: float) -> float:
        return self.type.leading

    def paint(self, canvas: Any) -> None:
        for pen, start, end in self.strokes:
            pen.line(canvas, start * self.width, self.height / 2, end * self.width, self.height / 2)


class Swatch(Block):
    """A sample of a product's line, level with a line of text."""

    def __init__(self, pen: Pen, style: Type) -> None:
        super().__init__()
        self.pen, self.type = pen, style

    def measure(self, width: float) -> float:
        return self.type.leading

    def paint(self, canvas: Any) -> None:
        self.pen.line(canvas, 0, self.height / 2, self.width, self.height / 2)


class Row(Block):
    """Blocks side by side in equal columns, level at the top."""

    def __init__(self, blocks: Sequence[Block], columns: int = 2, gap: float = 14) -> None:
        super().__init__()
        self.blocks, self.columns, self.gap, self.spaceAfter = blocks, columns, gap, 7

    def measure(self, width: float) -> float:
        self.step = (width + self.gap) / self.columns
        return max(block.wrap(self.step - self.gap)[1] for block in self.blocks)

    def paint(self, canvas: Any) -> None:
        for index, block in enumerate(self.blocks):
            block.place(canvas, index * self.step, self.height)


def grid(blocks: Sequence[Block], columns: int = 2) -> list[Block]:
    return [Row(blocks[start : start + columns], columns) for start in range(0, len(blocks), columns)]


@dataclass(frozen=True, slots=True)
class Column:
    title: str = ""
    width: float = 0
    """In points; with 0, the column takes a `share` of what the others leave."""
    share: float = 1
    align: Align = "left"


Cell = str | Block


class Table(Block):
    """Rows under a header that repeats on every page. Each row is measured once, however many pages."""

    def __init__(
        self,
        columns: Sequence[Column],
        rows: Sequence[Sequence[Cell]],
        size: float = 8,
        pad: float = 2.5,
        gutter: float = 7,
    ) -> None:
        super().__init__()
        self.columns, self.pad, self.gutter, self.spaceAfter = columns, pad, gutter, 6
        header = HEADER.but(size=min(size, HEADER.size))
        self.header = (
            self._cells([c.title for c in columns], header, _HEADER_LINES)
            if any(c.title for c in columns)
            else []
        )
        self.rows = [self._cells(row, Type(size), _CELL_LINES) for row in rows]

    def _cells(self, row: Sequence[Cell], style: Type, lines: int) -> list[Block]:
        return [
            Text(cell, style.but(align=column.align), max_lines=lines) if isinstance(cell, str) else cell
            for cell, column in zip(row, self.columns, strict=True)
        ]

    def measure(self, width: float) -> float:
        free = width - sum(c.width for c in self.columns) - self.gutter * (len(self.columns) - 1)
        shares = sum(c.share for c in self.columns if not c.width)
        self.widths = [c.width or free * c.share / shares for c in self.columns]
        self.header_height = self._row_height(self.header) if self.header else 0
        self.heights = [self._row_height(row) for row in self.rows]
        return self.header_height + sum(self.heights)

    def _row_height(self, row: Sequence[Block]) -> float:
        return 2 * self.pad + max(cell.wrap(width)[1] for cell, width in zip(row, self.widths, strict=True))

    def split(self, width: float, height: float) -> list[Block]:
        self.wrap(width)
        fit, room = 0, height - self.header_height
        while fit < len(self.rows) and (room := room - self.heights[fit]) >= 0:
            fit += 1
        # A row or two are not left alone on a page, unless they are tall enough to need it.
        if sum(self.heights[:fit]) < _TALL_ROWS:
            fit = min(fit, len(self.rows) - 2) if fit >= 3 else 0
        elif fit == len(self.rows) - 1 and fit > 1:
            fit -= 1
        return [self._part(slice(fit)), self._part(slice(fit, None))] if fit > 0 else []

    def _part(self, rows: slice) -> "Table":
        part = copy.copy(self)
        # reportlab marks a block that it has put off once, and gives up if it must do so again.
        with suppress(AttributeError):
            del part._postponed
        part.rows, part.heights = self.rows[rows], self.heights[rows]
        part.height = part.header_height + sum(part.heights)
        return part

    def paint(self, canvas: Any) -> None:
        top = self.height
        rows = list(zip(self.rows, self.heights, strict=True))
        for row, height in [(self.header, self.header_height), *rows] if self.header else rows:
            x = 0.0
            for cell in row:
                lowered = height - 2 * self.pad - cell.height if row is self.header else 0
                cell.place(canvas, x, top - self.pad - lowered)
                x += cell.width + self.gutter
            top -= height
            (Pen(INK, 0.6) if row is self.header else Pen(FAINT, 0.5)).line(canvas, 0, top, self.width, top)


def facts(pairs: Sequence[tuple[str, str]], columns: int = 2, size: float = 7.8) -> Table:
    """Return labelled facts, down each column in turn. A fact with no value is left out."""
    label = Type(size, colour=MUTED)
    cells: list[list[Cell]] = [
        [Text(name, label), Text(value, Type(size), max_lines=12)] for name, value in pairs if value
    ]
    count = -(-len(cells) // columns)
    cells += [["", ""]] * (count * columns - len(cells))
    rows = [[cell for pair in cells[index::count] for cell in pair] for index in range(count)]
    return Table([Column(width=66), Column()] * columns, rows, size, pad=1.8)
