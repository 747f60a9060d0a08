"""The operator's view: a scan starts the test, and the verdict fills the screen."""

import asyncio
from functools import partial
from typing import Any, ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical
from textual.content import Content
from textual.widgets import Input, Label, Static

from benchqa.errors import InputError, ReferenceDueError
from benchqa.files.scans import bare_serial
from benchqa.links.desk import Desk, Order, Outcome, Prompt, Refusal
from benchqa.record import Run
from benchqa.sequence import loading
from benchqa.station.front import Line, Product
from benchqa.station.rehearsal import calibrate_if_simulated
from benchqa.station.session import Session
from benchqa.station.shift import Shift, midnight
from benchqa.station.units import clean_name
from benchqa.tui.dialogs import Field, Form
from benchqa.tui.letters import LargeWord
from benchqa.tui.pane import Pane, flow
from benchqa.tui.rig import Task
from benchqa.tui.text import cell, lines, plain, verdict_badge
from benchqa.tui.widgets import ScanInput
from benchqa.wording import number

_WORDS = {"pass": "PASS", "fail": "FAIL", "invalid": "RETEST", "error": "RETEST", "unjudged": "DONE"}
_LOOK_AGAIN_S = 2.0
_UNDER_TEST = "Under test. Leave the unit where it is."
_READY = "Seat the next unit, and scan its serial."


class Scanner(ScanInput):
    TAB_ENDS = True

    def scanned(self) -> None:
        self.clear()


class LinePane(Pane):
    TITLE, KEY = "Line", "F4"
    GUIDE: ClassVar[dict[str, str]] = {
        "Scan": "Starts the test.",
        "F8": "Choose the sequence, model and lot.",
    }
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("f8", "set_up", "Model and lot", tooltip="Choose what the line tests"),
        Binding("f9", "app.defect", "Defect"),
    ]

    product = Product()
    shift: Shift | None = None
    _settled = False
    """Whether a person has chosen the product, or scanned a unit of it."""
    _line: Line | None = None
    _line_is_for: tuple[Product, Session] | None = None
    _under_test: str | None = None
    _missed = ""
    """A serial that was scanned while another unit was under test."""
    _instruction = ""

    def compose(self) -> ComposeResult:
        with Horizontal(classes="row"):
            yield Label("Serial")
            yield Scanner(placeholder="scan it", compact=True, select_on_focus=False)
            yield Static(id="product")
        with Horizontal(id="floor"):
            with Vertical(id="verdict"):
                yield LargeWord()
                yield Static(id="reason")
            yield Static(id="last")
        yield Static(id="blind")
        yield Static(id="counts")
        yield Static(id="latest")

    def on_mount(self) -> None:
        if (desk := self.app.desk) is not None:
            # A PLC that waits for "ready" will not ask, so what hinders the line is looked at again.
            self.set_interval(_LOOK_AGAIN_S, partial(self._look_again, desk))

    def _look_again(self, desk: Desk) -> None:
        if desk.hindrance and self.rig.task is None and self._under_test is None and self.screen.is_active:
            self._start()

    def entered(self) -> None:
        self.query_one(Scanner).focus()
        if self._under_test is None:
            self._show("SCAN", _READY)
            self._start()

    def covered(self) -> None:
        # A scan that goes elsewhere must not seem to have had this verdict.
        if self._under_test is None and self._showing_verdict:
            self._show("SCAN", _READY)

    def rig_changed(self) -> None:
        task = self.rig.task
        if self._under_test is not None and task is not None and task.instruction != self._instruction:
            self._instruction = task.instruction
            if (desk := self.app.desk) is not None:
                desk.prompt = Prompt(task.instruction, task.go_on) if task.instruction else None
            if task.instruction:
                self._show("NEXT", f"{task.instruction} Then press Enter.", self._under_test)
            else:
                self._show("WAIT", _UNDER_TEST, self._under_test)

    def on_descendant_blur(self) -> None:
        if self.in_front and self.screen.focused is None:
            self.query_one(Scanner).focus()

    def on_input_changed(self, event: Input.Changed) -> None:
        if event.value and self._showing_verdict:
            self._show("SCAN", _READY)

    def on_input_submitted(self, event: Input.Submitted) -> None:
        self.scan(event.value)

    def scan(self, code: str) -> None:
        """Start a unit's test. During one, an empty code says that the step's instruction is done."""
        serial = bare_serial(code)
        if self._under_test is None:
            if serial:
                self._begin(Order(self.product, code), by_hand=True)
        elif serial not in ("", self._under_test):
            # It is never queued: by its turn, nobody knows which unit is on the fixture.
            self._missed = serial
        elif not serial and self.rig.task is not None:
            self.rig.task.go_on()

    def _ordered(self, order: Order) -> None:
        """The desk cannot know of a scan or a dialog that came a moment before the order."""
        if self._under_test is None and self.screen.is_active:
            self._begin(order, by_hand=False)
        elif self.app.desk is not None:
            self.app.desk.finish(Outcome.refused(Refusal.BUSY, "The operator is using the line. Ask again."))

    def _begin(self, order: Order, *, by_hand: bool) -> None:
        self._under_test, self._missed, self._instruction = bare_serial(order.serial or ""), "", ""
        if self.app.desk is not None:
            self.app.desk.by_hand = by_hand
        doing = "Changing the product." if order.serial is None else _UNDER_TEST
        self._show("WAIT", doing, self._under_test)
        self._test(order, by_hand)

    @flow(newest_only=True)
    async def action_set_up(self) -> None:
        async def accept(given: dict[str, Any]) -> Product:
            self.rig.require_free()
            return Product(given["sequence"], clean_name(given["model"], "model"), given["lot"])

        names = loading.available(self.station.workspace.sequences_folder)
        sequences = {name: name for name in (*names, self.product.sequence) if name}
        fields = (
            Field("model", "Model", self.product.model),
            Field("lot", "Lot", self.product.lot, hint="none"),
            Field("sequence", "Sequence", self.product.sequence, "one", sequences),
        )
        if chosen := await self.app.push_screen_wait(Form("What does the line test?", fields, accept)):
            self.product, self._settled = chosen, True
            self._tell_desk("The line is changing its product.")
            self._show_blind([])
            self._start()

    @flow(newest_only=True)
    async def _start(self) -> None:
        """Say at once what would stop the first unit, and make that unit as quick as the rest."""
        if not self._settled:
            self.product = await asyncio.to_thread(self._likely_product)
        self._show_counts()
        if not self._settled and self.app.operator and not self.app.given.model:
            self._settled = True
            self.action_set_up()
            return
        if self.rig.task is not None and not self.rig.task.gives_way:
            return
        product = self.product
        try:
            waits_for = await self.rig.run(
                "Getting ready", lambda _: self._ready(product, fresh=True).waits_for, gives_way=True
            )
        except Exception as error:
            if self._under_test is None:
                self._show("STOP", self.app.explain(error))
                self._tell_desk(self.app.explain(error))
        else:
            self._tell_desk("")
            if waits_for and self._under_test is None:
                self._show("STOP", waits_for)
            elif self.query_one(LargeWord).word == "STOP":
                self._show("SCAN", _READY)
        self._show_counts()

    def _likely_product(self) -> Product:
        given, simulated = self.app.given, self.rig.state.simulated
        known = self.store.limit_versions(given.model or None, given.sequence or None)
        last = next((limits for limits in reversed(known) if limits.simulated == simulated), None)
        sequence = given.sequence or (last.sequence_name if last else "headphone-line")
        return Product(sequence, given.model or (last.model if last else ""), given.lot)

    def _ready(self, product: Product, *, fresh: bool = False) -> Line:
        """Only the bench's thread calls this."""
        session = self.station.session
        if not self.app.operator:
            calibrate_if_simulated(session)
        line = self._line
        if fresh or line is None or self._line_is_for != (product, session):
            self._line = self.shift = None
            if not product.model:
                learn = "" if self.app.operator else " Limits are learned on the Measure tab (F3)."
                raise InputError(f"The line has no model yet. Press F8 and name one that has limits.{learn}")
            line = Line(self.station, product.sequence, product.model, lot=product.lot)
            self.shift = Shift(line.batch, midnight())
            self._line, self._line_is_for = line, (product, session)
            if fresh:
                self.app.soon(self._show_counts)
                line.warm_up()
        return line

    @flow()
    async def _test(self, order: Order, by_hand: bool) -> None:
        if not self.product.sequence:
            self.product = await asyncio.to_thread(self._likely_product)
        product = order.product if order.product.sequence else self.product
        serial, scan = self._under_test or "", order.serial

        def measure(task: Task) -> Run | None:
            line = self._ready(product, fresh=scan is None)
            if scan is None:
                return None
            if self.shift is not None:
                task.on_stored = self.shift.add
            answer = line.test(scan, self.rig.faults)
            if answer.refusal:
                raise answer.refusal
            return answer.run

        try:
            run = await self.rig.run(f"Testing {serial}", measure)
        except Exception as error:
            word, reason = "RETEST", f"Not measured. {self.app.explain(error)}"
            if isinstance(error, ReferenceDueError):
                word = "STOP"
            elif scan is None:
                word, reason = "SCAN", f"The line stays with {self.product.model}. {self.app.explain(error)}"
            outcome = Outcome.of_error(error)
        else:
            word, reason = (_WORDS[run.verdict], _reason(run)) if run else ("SCAN", _READY)
            if run and run.purpose == "reference" and run.verdict == "fail":
                word = "STOP"
            outcome = Outcome.of(run) if run else Outcome("ready")
            if product != self.product or (run and run.checks):
                self._show_blind(run.blind if run else [])
            self.product, self._settled = product, True
        self._under_test = None
        self._answer_desk(outcome, by_hand)
        # An operator who has gone on to the next unit would take this verdict for that one's.
        if self._missed:
            told = f"Not measured: it was scanned while {serial} was under test ({word}). Scan it again."
            self._show("RETEST", told, self._missed)
        elif serial and (self.query_one(Scanner).value or not self.in_front or not self.screen.is_active):
            self._show("SCAN", f"{serial} was {word}. {_READY}")
        else:
            self._show(word, reason, serial)
        self._show_counts()

    def _tell_desk(self, hindrance: str) -> None:
        if (desk := self.app.desk) is not None:
            desk.product, desk.hindrance = self.product, hindrance
            desk.on_order = partial(self.app.soon, self._ordered)

    def _answer_desk(self, outcome: Outcome, by_hand: bool) -> None:
        if (desk := self.app.desk) is None:
            return
        if outcome.verdict != "refused":
            self._tell_desk("")
        elif outcome.code == Refusal.NOT_READY:
            self._start()
        desk.by_hand = False
        if not by_hand:
            desk.finish(outcome)

    @property
    def _showing_verdict(self) -> bool:
        return self.query_one(LargeWord).word in _WORDS.values()

    def _show(self, word: str, reason: str, serial: str = "") -> None:
        self.query_one(LargeWord).show(word)
        self.query_one("#verdict").set_classes(f"-{word.lower()}")
        headline = plain(f"{word}  {cell(serial, 60)}", "bold") if serial else None
        self.query_one("#reason", Static).update(lines(headline, reason))

    def _show_blind(self, warnings: list[str]) -> None:
        """It outlasts the verdict, since it holds for every unit."""
        strip = self.query_one("#blind", Static)
        strip.update(plain(" ".join(warnings)))
        strip.display = bool(warnings)

    def _show_counts(self) -> None:
        product, shift = self.product, self.shift
        about = f" · {product.sequence}" + f" · lot {product.lot}" * bool(product.lot)
        self.query_one("#product", Static).update(plain(product.model or "No model", "bold") + plain(about))
        counts, last = Content(), []
        if shift is not None:
            verdicts, first_pass = shift.verdicts, shift.first_pass
            figures = {
                "Pass": verdicts["pass"],
                "Fail": verdicts["fail"],
                "Retest": verdicts["invalid"] + verdicts["error"],
                "First-pass yield": f"{number(first_pass.percent, first_pass.decimals)} %",
            }
            counts = Content("   ").join(plain(f"{name} ") + plain(n, "bold") for name, n in figures.items())
            counts += plain(f" of {first_pass.units}, since {shift.since:%a %H:%M}", "$foreground-muted")
            last = [
                Content.from_rich_text(verdict_badge(run)) + plain(f" {cell(run.serial, 20)}")
                for run in list(shift.last)
            ]
        self.query_one("#counts", Static).update(counts)
        self.query_one("#last", Static).update(lines(plain("Last units", "$foreground-muted"), *last))
        self.query_one("#latest", Static).update(Content("  ").join(last[:8]))


def _reason(run: Run) -> str:
    if run.verdict == "unjudged" and run.is_production:
        return "Measured and stored. This sequence has no checks, so the unit is not judged."
    cause = f" Estimated cause: {run.suggested_cause}." if run.suggested_cause else ""
    met = "Every check is met, but not every check can hear." if run.blind else "Every check is met."
    return next((reason for reason in run.reasons if reason not in run.blind), met) + cause
