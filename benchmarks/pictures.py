"""Makes the pictures in docs/pictures/ by working the terminal UI on the simulator, by its keys.

python benchmarks/pictures.py
"""

import asyncio
import tempfile
import time
from collections.abc import Callable, Iterable
from html import escape
from pathlib import Path

from rich.cells import cell_len
from rich.segment import Segment
from rich.style import Style
from textual.pilot import Pilot

from benchqa.station.workspace import Workspace
from benchqa.tui.app import BenchApp
from benchqa.tui.dialogs import Ask, Pick
from benchqa.tui.limits import LimitsReview

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "pictures"
WIDTH, HEIGHT, MARGIN = 9, 18, 8
"""Of a character cell, and around the screen, in pixels."""
FONT = 'font-family="\'DejaVu Sans Mono\',Menlo,Consolas,monospace" font-size="14.95"'
# As (left, top, width, height) in a cell. Drawn, they join up whatever font the viewer has.
BLOCKS = {
    "█": (0, 0, 9, 18),
    "▀": (0, 0, 9, 9),
    "▄": (0, 9, 9, 9),
    "▇": (0, 2, 9, 16),
    "─": (0, 8, 9, 1),
    "━": (0, 7, 9, 3),
    "│": (4, 0, 1, 18),
}
UNSTYLED = Style(color="#e6edf3", bgcolor="#0d1117")
DOTS = ((0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (1, 2), (0, 3), (1, 3))


def _box(x: float, y: float, width: float, height: float) -> str:
    return f"M{x:g} {y:g}h{width:g}v{height:g}h{-width:g}z"


def _shape(character: str, x: int, y: int) -> str:
    if character == "┤":
        return _shape("│", x, y) + _box(x, y + 8, 4, 1)
    if character in BLOCKS:
        left, top, width, height = BLOCKS[character]
        return _box(x + left, y + top, width, height)
    bits = ord(character) - 0x2800 if "⠀" <= character <= "⣿" else 0
    lit = (dot for bit, dot in enumerate(DOTS) if bits >> bit & 1)
    return "".join(_box(x + 1 + 4.5 * across, y + 1 + 4.5 * down, 2.5, 2.5) for across, down in lit)


def svg(rows: Iterable[Iterable[Segment]]) -> str:
    """Return a screen as a picture that loads no font."""
    papers: dict[str, list[str]] = {}
    shapes: dict[str, list[str]] = {}
    words, x, y = [], 0, 0
    for row in rows:
        x = 0
        for text, style, _ in Segment.simplify(row):
            style = UNSTYLED + style
            ink, paper = (colour.get_truecolor().hex for colour in (style.color, style.bgcolor))
            ink, paper = (paper, ink) if style.reverse else (ink, paper)
            papers.setdefault(paper, []).append(_box(x, y, WIDTH * cell_len(text), HEIGHT))
            weight, run = ' font-weight="bold"' * bool(style.bold), ""
            for character in text + " ":
                shape = _shape(character, x, y)
                if run and (shape or character == " "):
                    length = WIDTH * cell_len(run)
                    place = f'x="{x - length}" y="{y + 14}" textLength="{length}"'
                    words.append(f'<text {place} fill="{ink}"{weight}>{escape(run)}</text>')
                run = "" if shape or character == " " else run + character
                shapes.setdefault(ink, []).append(shape)
                x += WIDTH * cell_len(character)
            x -= WIDTH
        y += HEIGHT
    paths = [
        f'<path fill="{colour}" d="{"".join(parts)}"/>'
        for layer in (papers, shapes)
        for colour, parts in layer.items()
        if any(parts)
    ]
    width, height = x + 2 * MARGIN, y + 2 * MARGIN
    return "\n".join(
        (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
            f'viewBox="0 0 {width} {height}" {FONT}>',
            f'<rect width="{width}" height="{height}" rx="8" fill="{next(iter(papers))}"/>',
            f'<g transform="translate({MARGIN} {MARGIN})">',
            *paths,
            *words,
            "</g></svg>\n",
        )
    )


async def _until(pilot: Pilot, condition: Callable[[], object]) -> None:
    give_up_at = time.monotonic() + 300
    while not condition():
        if time.monotonic() > give_up_at:
            raise TimeoutError(f"The screen did not come. Messages: {list(pilot.app.messages)}")
        await pilot.pause(0.05)
    await pilot.pause(0.2)


async def _save(pilot: Pilot, name: str) -> None:
    pilot.app.clear_notifications()
    await pilot.pause(0.5)
    # Textual's own screenshot loads a font from the web, and sets Braille off the grid without it.
    (FOLDER / name).write_text(svg(pilot.app.screen._compositor.render_strips()), encoding="utf-8")
    print(FOLDER / name)


async def _work(app: BenchApp) -> None:
    async with app.run_test(size=(140, 42)) as pilot:
        for dialog, key in ((Ask, "enter"), (LimitsReview, "ctrl+s"), (Pick, "enter")):
            await _until(pilot, lambda dialog=dialog: isinstance(app.screen, dialog))
            await pilot.press(key)
        await _until(pilot, lambda: app.pane.result.run)
        await _save(pilot, "measure.svg")

        await pilot.resize_terminal(80, 24)
        await pilot.press("f4")
        for number, defect in enumerate(("", "", "", "", "", "leak"), 101):
            app.rig.defect = defect
            await pilot.press(*f"SN{number}", "enter")
            await _until(pilot, lambda: app.query_one("LargeWord").word in ("PASS", "FAIL", "RETEST"))
        await _save(pilot, "line.svg")


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, Workspace(Path(folder)) as workspace:
        app = BenchApp(workspace)
        try:
            asyncio.run(_work(app))
        finally:
            app.rig.close()


if __name__ == "__main__":
    main()
