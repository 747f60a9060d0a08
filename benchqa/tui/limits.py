"""Shows proposed limits before they are accepted."""

import asyncio
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import BindingType
from textual.widgets import Button, Static

from benchqa.limits import blindness
from benchqa.limits.limit_set import LimitSet
from benchqa.sequence.loading import Sequence
from benchqa.station import editions, golden
from benchqa.tui import figures
from benchqa.tui.browser import Browser
from benchqa.tui.dialogs import Dialog, buttons
from benchqa.tui.pane import Pane
from benchqa.tui.result import WIDE_COLUMNS, Table, TextPage
from benchqa.tui.text import cell, lines, plain

_NARROW_COLUMNS = (21, 14, 14)
"""On 80 columns these leave room for the upper limits, which nobody should accept unseen."""


class LimitsReview(Dialog[bool]):
    AUTO_FOCUS = "Contents"
    BINDINGS: ClassVar[list[BindingType]] = [("ctrl+s", "accept", "Accept")]

    def __init__(self, limits: LimitSet, move: str = "") -> None:
        super().__init__(
            f"Limits for {limits.model}, {limits.sequence_name}{' (simulated)' * limits.simulated}"
        )
        self._limits, self._table, self._outliers = limits, Table(), TextPage()
        self._move = move

    def body(self) -> ComposeResult:
        count = len(self._limits.outliers)
        warning = plain(f" Outliers among them: {count}.", "$text-warning") if count else ""
        yield Static(plain(golden.false_reject_sentence(self._limits)) + warning, classes="lead")
        weakest, blind = golden.weakest_sentence(self._limits), " ".join(blindness.warnings(self._limits))
        told = ((weakest, "$foreground"), (blind, "bold $text-error"), (self._move, "$text-warning"))
        if shown := [plain(text, style) for text, style in told if text]:
            yield Static(lines(*shown), classes="lead")
        yield Browser({"Limits": self._table, "Outliers": self._outliers})
        yield buttons("Accept", "Discard")

    def on_mount(self) -> None:
        self.query_one(".dialog").border_subtitle = "↑↓ Look · Ctrl+S Accept · Esc Discard"
        wide = self.app.size.width >= WIDE_COLUMNS
        rows = (
            (cell(reading if wide else figures.short_name(learned.key)), cell(lower), cell(upper))
            for learned, (_, reading, lower, upper) in zip(
                self._limits.learned, golden.summary_rows(self._limits), strict=True
            )
        )
        self._table.fill(("Reading", "Lower", "Upper"), rows, () if wide else _NARROW_COLUMNS)
        self._outliers.update(lines(*(f"{each}\n" for each in golden.outlier_sentences(self._limits))))
        lacking = ["Outliers"] * (not self._limits.outliers)
        self.query_one(Browser).show(figures.of_limits(self._limits), without=lacking)

    def on_option_list_option_selected(self) -> None:
        self.query_one(Button).focus()

    def action_accept(self) -> None:
        self.finish(True)

    def on_button_pressed(self, event: Button.Pressed) -> None:
        self.finish(event.button.name == "Accept")


async def learn_limits(pane: Pane, model: str, sequence: Sequence) -> bool:
    """Learn from the golden runs of this bench's kind. Return whether the person accepted the limits."""
    station, simulated = pane.station, pane.rig.state.simulated
    proposed = await pane.app.in_background(
        "Learning limits",
        lambda _stop: station.learn_limits(sequence, model=model, simulated=simulated, store=False),
    )
    move = await asyncio.to_thread(editions.move_sentence, station.store, sequence, proposed)
    if not await pane.app.push_screen_wait(LimitsReview(proposed, move)):
        return False
    saved = await asyncio.to_thread(station.store.save_limits, proposed)
    pane.app.tell(f"Version {saved.version} of the limits for {saved.model} is now in use.")
    return True
