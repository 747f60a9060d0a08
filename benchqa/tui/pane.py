"""What the tabs have in common."""

import functools
from collections.abc import Awaitable, Callable
from datetime import datetime, timedelta
from typing import Any, ClassVar, Concatenate, ParamSpec, TypeVar

from textual.containers import Vertical
from textual.content import Content
from textual.widgets import Button

from benchqa.station.front import FrontStation
from benchqa.station.shift import midnight
from benchqa.store import Store
from benchqa.tui.dialogs import Ask
from benchqa.tui.rig import Rig
from benchqa.tui.shell import Shell

P = ParamSpec("P")
SomePane = TypeVar("SomePane", bound="Pane")

PERIODS = {"": "Any time", "0": "Today", "7": "Last 7 days", "30": "Last 30 days"}


def start_of(period: str) -> datetime | None:
    """Return where one of `PERIODS` begins. Today counts as one of the last days."""
    return midnight() - timedelta(days=max(int(period) - 1, 0)) if period else None


def flow(
    *, newest_only: bool = False
) -> Callable[[Callable[Concatenate[SomePane, P], Awaitable[Any]]], Callable[Concatenate[SomePane, P], None]]:
    """Run a pane's coroutine beside the screen, so that it may wait. Its errors become messages."""

    def decorate(
        method: Callable[Concatenate[SomePane, P], Awaitable[Any]],
    ) -> Callable[Concatenate[SomePane, P], None]:
        @functools.wraps(method)
        def start(pane: SomePane, /, *args: P.args, **kwargs: P.kwargs) -> None:
            async def guarded() -> None:
                try:
                    await method(pane, *args, **kwargs)
                except Exception as error:
                    # On quitting, the widgets go before the flows that fill them.
                    if pane.app.is_running:
                        pane.app.complain(error)

            pane.run_worker(guarded, group=method.__name__, exclusive=newest_only)  # type: ignore[arg-type]

        return start

    return decorate


class Pane(Vertical):
    """A tab. Each of its `BINDINGS` that has a tooltip is also a command of the palette."""

    TITLE: ClassVar[str]
    KEY: ClassVar[str]
    """The function key that brings it to the front. F1, F8 and F9 mean other things."""
    GUIDE: ClassVar[dict[str, str]]
    """Its part of the help: what each key does."""

    app: Shell
    in_front = False
    """Whether it is the chosen tab. A dialog may still cover it."""

    @property
    def rig(self) -> Rig:
        return self.app.rig

    @property
    def station(self) -> FrontStation:
        """Call it through `rig.run` for what needs the bench, and else off the screen's thread."""
        return self.app.station

    @property
    def store(self) -> Store:
        return self.station.store

    async def ask(self, heading: str, text: str | Content, *answers: str) -> str | None:
        """Return the label of the button that was pressed, or None for Escape. Cancel is always offered."""
        return await self.app.push_screen_wait(Ask(heading, text, *answers, "Cancel"))

    async def on_button_pressed(self, event: Button.Pressed) -> None:
        await self.run_action(event.button.id or "")

    def entered(self) -> None:
        """The tab has come to the front."""

    def covered(self) -> None:
        """Another tab or a dialog has come in front of it."""

    def rig_changed(self) -> None:
        """The bench or its task has something new to show."""
