"""The bench itself: its devices, calibration, live meters and self-test."""

import asyncio
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar

from textual import on
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, VerticalScroll
from textual.content import Content
from textual.widgets import Button, Checkbox, Label, Select, Static

from benchqa.bench.roles import electrical
from benchqa.bench.soundcard.process import list_devices
from benchqa.errors import BenchQAError, CalibrationError, InputError, StoppedError
from benchqa.signal import Signal
from benchqa.station import calibrate, calibrate_impedance, doctor, doctor_response, listening
from benchqa.station.session import Session
from benchqa.tui import bench_form, calibration
from benchqa.tui.dialogs import Ask, Field, Form, Read
from benchqa.tui.meters import LevelMeters, PeakHistory, QualityMeters
from benchqa.tui.pane import Pane, flow
from benchqa.tui.pdf import path_of
from benchqa.tui.rig import BenchState, Task
from benchqa.tui.text import badge, lines, plain
from benchqa.tui.widgets import Tick, button, choice, refill
from benchqa.wording import listed

_IMPEDANCE = "Calibrate the impedance"


class BenchPane(Pane):
    TITLE, KEY = "Bench", "F2"
    GUIDE: ClassVar[dict[str, str]] = {
        "Ctrl+O": "Choose the sound card, its channels and the calibrator.",
        "Ctrl+K": "Calibrate each microphone. Ctrl+U calibrates the output.",
        "Ctrl+E": "Calibrate the impedance, with an open, a short and a reference.",
        "Ctrl+T": "Test the bench through a loopback.",
        "Ctrl+L": "Start or stop the live meters.",
    }
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("ctrl+o", "set_up", "Set up", tooltip="Choose the sound card, channels and calibrator"),
        Binding("ctrl+k", "calibrate", "Calibrate", tooltip="Calibrate each microphone"),
        Binding("ctrl+u", "output", "Output volts", show=False, tooltip="Calibrate the output with a meter"),
        Binding("ctrl+e", "impedance", "Impedance", show=False, tooltip="Calibrate the impedance"),
        Binding("ctrl+t", "self_test", "Self-test", tooltip="Test the bench through a loopback"),
        Binding("ctrl+l", "meters", "Meters", tooltip="Start or stop the live meters"),
    ]

    _shown: BenchState | None = None
    _metering: object | None = None
    """Stands for the meters' present start, so that a late window of an earlier one is not shown."""
    _estimating = False
    _asked: str | None = None
    """While the impedance is being calibrated: the instruction that was last shown."""

    def compose(self) -> ComposeResult:
        self.levels, self.quality, self._history = LevelMeters(), QualityMeters(), PeakHistory()
        box = Static(id="calibration", classes="box")
        box.border_title = "Calibration"
        self.levels.border_title = "Peak and level"
        self.quality.border_title = "Sound quality, estimated"
        with Horizontal(classes="row"):
            yield button("Set up…", "set_up")
            yield button("Calibrate…", "calibrate", main=True)
            yield button("Output volts…", "output")
            yield button("Impedance…", "impedance")
            yield button("Mic curve…", "curve")
            yield button("Self-test…", "self_test")
        with VerticalScroll(can_focus=False):
            yield box
            with Horizontal(classes="row"):
                yield button("Start meters", "meters")
                yield Tick(f"Play 1 kHz at {listening.TONE_DBFS:.0f} dBFS")
                yield Label("Sound quality of")
                yield choice({"left": "left"})
            yield self.levels.add_class("box")
            yield self.quality.add_class("box")
            yield self._history

    def entered(self) -> None:
        self._shown = None
        self.query_one("#set_up" if self.rig.state.problem else "#calibrate").focus()

    def covered(self) -> None:
        if self._metering is not None and (task := self.rig.task) is not None and task.gives_way:
            task.stop.set()

    def rig_changed(self) -> None:
        task = self.rig.task
        if self._asked is not None and task is not None and task.instruction not in ("", self._asked):
            self._asked = task.instruction
            self._instruct(task, task.instruction)
        if (state := self.rig.state) is not self._shown:
            self._shown, self.levels.inputs = state, state.inputs + electrical(state.settings.inputs.numbers)
            self.levels.refresh(layout=True)
            refill(self.query_one(Select), {name: name for name in state.inputs} or {"": "–"})
            box = self.query_one("#calibration", Static)
            box.update(plain(state.problem, "$text-error") if state.problem else calibration.table(state))
            box.border_subtitle = None if state.problem else calibration.output(state)

    @flow(newest_only=True)
    async def action_set_up(self) -> None:
        devices = []
        try:
            devices = await self.app.in_background("Looking for sound cards", lambda _stop: list_devices())
        except BenchQAError as error:
            self.app.complain(error)
        fields = bench_form.fields(self.rig.state.settings, devices)

        async def accept(given: dict[str, Any]) -> bool:
            await self.rig.change(bench_form.changes(fields, given))
            return True

        heading = "Set up the bench" if devices else "Set up the bench (no sound card was found)"
        await self.app.push_screen_wait(Form(heading, fields, accept, "Save"))

    @flow()
    async def action_calibrate(self) -> None:
        if not (inputs := await self._inputs()):
            self.action_impedance()  # It is all that a bench with no microphone has.
            return
        calibrator, done = self.rig.state.settings.calibrator, []
        for place, name in enumerate(inputs, 1):
            instruction = plain(
                calibrate.input_instruction(calibrator, name)
                + " The simulator does that itself." * self.rig.state.simulated
            )
            text, heading = instruction, f"Calibrate {name}, {place} of {len(inputs)}"
            while (answer := await self.ask(heading, text, "Read it", "Skip")) == "Read it":
                try:
                    await self._read_calibrator(name)
                except CalibrationError as error:
                    text = lines(plain(error, "$text-error"), "", instruction)
                else:
                    done.append(name)
                    break
            if answer not in ("Read it", "Skip"):
                break
        if done:
            self.app.tell(f"Calibrated {listed(done)}. Take the calibrator off.")

    @flow()
    async def action_output(self) -> None:
        instruction = calibrate.output_instruction(self.rig.state.settings)
        if await self.ask("Calibrate the output", instruction, "Play") != "Play":
            return
        simulated_volts = await self.rig.run(
            "Playing the tone", lambda task: calibrate.play_output_tone(self.station.session, task.stop)
        )

        async def accept(given: dict[str, Any]) -> bool:
            if (volts := given["volts"]) is None:
                raise InputError("The voltage is empty. Give RMS volts, such as 0.141 for 141 mV.")
            await self.rig.run("Storing", lambda _: self.station.calibrate(volts=volts))
            return True

        volts = Field(
            "volts", "RMS volts", simulated_volts and round(simulated_volts, 5), "number", hint="0.141"
        )
        await self.app.push_screen_wait(Form("What did the meter read?", [volts], accept, "Save"))

    @flow()
    async def action_impedance(self) -> None:
        def look(_task: Task) -> tuple[tuple[str, ...], float | None]:
            sides = calibrate_impedance.sides_of(self.station.session)
            return sides, calibrate_impedance.usual_reference_ohm(self.station.session, sides[0])

        async def accept(given: dict[str, Any]) -> bool:
            if given["reference_ohm"] is None:
                raise InputError("The reference is empty. Give the ohms of a resistor near the device's.")
            calibrate_impedance.require_resistors(given["reference_ohm"], given["verify_ohm"])
            chosen.update(given)
            return True

        def work(_task: Task) -> None:
            self._with_defect()
            self.station.calibrate_impedance(**chosen)

        chosen: dict[str, Any] = {}
        sides, usual_ohm = await self.rig.run("Opening the bench", look)
        fields = [
            Field("reference_ohm", "Reference (Ω)", usual_ohm, "number", hint="a resistor of 0.1 %"),
            Field("verify_ohm", "Second resistor (Ω)", None, "number", hint="none; it checks the result"),
        ]
        if len(sides) > 1:
            fields.append(Field("channels", "Outputs", sides, "many", {side: side for side in sides}))
        await self.app.push_screen_wait(Form(_IMPEDANCE, fields, accept, "Start"))
        if not chosen:
            return
        self._asked = ""
        try:
            await self.rig.run("Calibrating the impedance", work)
        except StoppedError:
            # Escape stops the work before it reaches the dialog that waits.
            if isinstance(dialog := self.app.screen, Ask) and dialog.heading == _IMPEDANCE:
                dialog.finish(None)
            raise
        except CalibrationError as error:
            await self.app.push_screen_wait(Read("The impedance is not calibrated", plain(error)))
        else:
            self.app.tell("Calibrated the impedance. Take the resistor off, and connect the device.")
        finally:
            self._asked = None

    @flow()
    async def _instruct(self, task: Task, text: str) -> None:
        text += " The simulator does that itself." * self.rig.state.simulated
        if await self.ask(_IMPEDANCE, text, "Measure") == "Measure":
            task.go_on()
        else:
            task.stop.set()

    @flow()
    async def action_curve(self) -> None:
        async def accept(given: dict[str, Any]) -> bool:
            channel, path = given["channel"], path_of(given["path"])
            await self.rig.run(
                "Storing", lambda _: calibrate.set_microphone_curve(self.station.session, channel, path)
            )
            return True

        if not (inputs := await self._inputs()):
            raise InputError("This bench has no microphone. Give one its input under Set up (Ctrl+O).")
        fields = (
            Field("path", "Its calibration file", hint="none, to remove the curve"),
            Field("channel", "Microphone", kind="one", options={name: name for name in inputs}),
        )
        await self.app.push_screen_wait(Form("A microphone's own response", fields, accept, "Save"))

    @flow()
    async def action_self_test(self) -> None:
        found: list[doctor.Finding] = []
        stages = await self.rig.run("Opening the bench", lambda _: doctor.stages(self.station.session))
        for instruction, test in stages:
            answer = await self.ask("Self-test", instruction, "Test", *["Rig response…"] * (not found))
            if answer == "Rig response…":
                await self._rig_response()
            if answer != "Test":
                return
            found += await self.rig.run("Testing the bench", partial(self._test, test))
        verdict = "passed" if all(finding.passed for finding in found) else "failed"
        await self._show(f"The {'simulated ' * self.rig.state.simulated}bench {verdict} its self-test", found)

    async def _rig_response(self) -> None:
        heading = "The rig's own response"
        ((instruction, store),) = await self.rig.run(
            "Opening the bench", lambda _: doctor_response.storing(self.station.session)
        )
        answer = await self.ask(heading, f"Runs take a stored response off. {instruction}", "Store", "Forget")
        if answer in ("Store", "Forget"):
            test = store if answer == "Store" else lambda session, *_: doctor_response.forget(session)
            await self._show(heading, await self.rig.run("Testing the bench", partial(self._test, test)))

    async def _show(self, heading: str, found: list[doctor.Finding]) -> None:
        rows = (
            Content.from_rich_text(badge("pass" if finding.passed else "fail"))
            + plain(f" {finding.channel:<5} {finding.test}".ljust(21))
            + plain(finding.message)
            for finding in sorted(found, key=lambda finding: finding.passed)
        )
        await self.app.push_screen_wait(Read(heading, lines(*rows)))

    def action_meters(self) -> None:
        if self._metering is None:
            self._meter()
        else:
            self.covered()

    @on(Checkbox.Changed)
    def _tone_changed(self) -> None:
        if self._metering is not None:
            self._meter()

    def on_select_changed(self) -> None:
        self.quality.show(None)

    @flow()
    async def _meter(self) -> None:
        self.rig.require_free()
        tone, start = self.query_one(Checkbox).value, object()

        def watch(task: Task) -> None:
            for levels in listening.levels(self._with_defect(), task.stop, tone=tone):
                self.app.soon(self._show_levels, start, levels)

        self._metering, self.levels.clipped = start, set()
        self._history.peaks_dbfs.clear()
        self.query_one("#meters", Button).label = "Stop meters"
        try:
            with suppress(StoppedError):
                await self.rig.run("Playing the tone" if tone else "Listening", watch, gives_way=True)
        finally:
            if self._metering is start and self.is_running:
                self._metering = None
                self.levels.show({})
                self.quality.show(None)
                for each in self.query("#meters").results(Button):
                    each.label = "Start meters"

    def _show_levels(self, start: object, levels: dict[str, listening.Level]) -> None:
        if start is not self._metering:
            return
        self.levels.show(levels)
        self._history.add(levels)
        name = str(self.query_one(Select).value)
        if (level := levels.get(name)) is None or level.sound is None:
            self.quality.show(None, "it needs a calibrated input, and no clipping or dropout")
        elif not self._estimating:
            self._estimating = True
            self._estimate(start, name, level.sound)

    @flow()
    async def _estimate(self, start: object, name: str, sound: Signal) -> None:
        """On a thread of its own, so that the levels go on while the models compile."""
        found, remark = None, "at the eardrum" if sound.field == "eardrum" else "in a free field"
        try:
            found = await asyncio.to_thread(listening.quality, sound, self.station.workspace.weights_folder)
        except BenchQAError as error:
            remark = str(error)
        finally:
            self._estimating = False
        if start is self._metering and name == self.query_one(Select).value:
            self.quality.show(found, remark)

    async def _inputs(self) -> tuple[str, ...]:
        return await self.rig.run("Opening the bench", lambda _: self.station.session.bench.inputs)

    async def _read_calibrator(self, name: str) -> None:
        doing = f"Reading the calibrator on {name}"
        await self.rig.run(doing, lambda _: self.station.calibrate(name), briefed=True)

    def _test(self, test: doctor.Test, task: Task) -> list[doctor.Finding]:
        return test(self._with_defect(), task.stop, task.progress)

    def _with_defect(self) -> Session:
        self.station.session.inject(self.rig.faults)
        return self.station.session
