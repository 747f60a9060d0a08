"""Works the app as a person does: by keys, going on once the screen shows what is awaited."""

import asyncio
import functools
import gc
import time
from contextlib import asynccontextmanager

from pypdf import PdfReader
from textual import events

from benchqa.tui.app import BenchApp

MODEL = "Sim Studio"
LINE = "headphone-line"
_PATIENCE_S = 180  # A cold cache compiles the hearing models meanwhile.

QUICK = """\
description = "One short sweep."
repeats = {repeats}
[[steps]]
kind = "sweep"
duration_s = {duration_s}
level_dbfs = -12.0
"""


def add_sequence(workspace, name="quick", *, duration_s=0.5, repeats=1, more=""):
    text = QUICK.format(duration_s=duration_s, repeats=repeats) + more
    (workspace.sequences_folder / f"{name}.toml").write_text(text, encoding="utf-8")


def only_pdf_text(workspace):
    (path,) = workspace.reports_folder.glob("*.pdf")
    return " ".join(" ".join(page.extract_text() for page in PdfReader(path).pages).split())


def in_a_loop(test):
    @functools.wraps(test)
    def run(*args, **kwargs):
        gc.freeze()  # As `benchqa tui` does.
        try:
            asyncio.run(test(*args, **kwargs))
        finally:
            gc.unfreeze()

    return run


class Person:
    def __init__(self, pilot):
        self.pilot, self.app = pilot, pilot.app

    @property
    def screen(self):
        return "\n".join(strip.text for strip in self.app.screen._compositor.render_strips())

    def sees(self, *texts):
        """Whether the texts are on the screen, wherever their lines break."""
        shown = " ".join(self.screen.replace("│", " ").split())
        return all(text in shown for text in texts)

    async def press(self, *keys):
        for key in keys:
            self.app.post_message(events.Key(key, " " if key == "space" else None))
            await self.pilot.pause(0)

    async def type(self, text):
        """As fast as a scanner."""
        names = {"\r": "enter", "\n": "ctrl+j", "\t": "tab", "\x02": "ctrl+b", "\x03": "ctrl+c"}
        for character in text:
            self.app.post_message(events.Key(names.get(character, character), character))
        await self.pilot.pause(0)

    async def until(self, condition, what="the condition", every_s=0.02):
        give_up_at = time.monotonic() + _PATIENCE_S
        while not condition():
            assert self.app.is_running, "The app has ended."
            assert time.monotonic() < give_up_at, f"No {what}:\n{self.screen}\n{list(self.app.messages)}"
            await asyncio.sleep(every_s)

    async def see(self, *texts):
        await self.until(lambda: self.sees(*texts), texts, every_s=0.08)
        await self.pilot.pause(0)

    async def told(self, text):
        await self.until(lambda: any(text in message for _, message in self.app.messages), repr(text))

    async def reach(self, wanted):
        """Press Tab until a widget has the focus. Give the widget, or its selector."""
        widget = self.app.screen.query_one(wanted) if isinstance(wanted, str) else wanted
        for _ in range(40):
            if (before := self.app.focused) is widget:
                return
            await self.press("tab")
            await self.until(lambda: self.app.focused is not before, "other focus")
        raise AssertionError(f"Tab never reaches {wanted}.")

    async def choose(self, menu, label):
        """Open a menu, and type the start of an option."""
        await self.reach(menu)
        select = self.app.focused
        await self.press("enter")
        await self.until(lambda: self.app.focused is not select, "open menu")
        await self.type(label)
        await self.press("enter")
        await self.until(lambda: self.app.focused is select, "closed menu")

    async def paste(self, text):
        self.app.post_message(events.Paste(text))
        await self.until(lambda: self.app.focused.value == text, "pasted text")

    async def idle(self):
        await self.until(lambda: self.app.rig.task is None and not self.app.workers, "rest")


@asynccontextmanager
async def opened(workspace, size=(80, 24), **options):
    app = BenchApp(workspace, **options)
    app.animation_level = "none"
    try:
        async with app.run_test(size=size, notifications=True) as pilot:
            person = Person(pilot)
            await person.until(lambda: app.pane is not None and app.focused is not None)
            yield person
    finally:
        app.rig.close()
    assert not [message for _, message in app.messages if "unexpectedly" in message]
