import pytest

from benchqa.bench.simulator_settings import FAULTS
from benchqa.station.bench_file import change_settings, read_settings
from benchqa.station.front import Product
from benchqa.store import RunFilter
from tests.loopback import calibrator_on, loopback  # noqa: F401
from tests.tui.driver import add_sequence, in_a_loop, opened


async def look_around(person):
    await person.see("Look around")
    await person.press("escape")
    await person.see("Steps:")
    await person.press("f2")
    await person.see("Start meters")


@in_a_loop
async def test_calibration_is_guided_ear_by_ear_and_a_refused_tone_changes_nothing(empty):
    async with opened(empty) as person:
        await look_around(person)
        await person.press("ctrl+k")
        await person.see("Calibrate left, 1 of 4", "94 dB SPL at 1000 Hz")
        await person.press("enter")
        await person.see("Calibrate right, 2 of 4")
        await person.press("escape")
        await person.see("right not calibrated", "just now")
        before = person.app.rig.state.calibration
        assert set(before.inputs) == {"left"}

        # 140 dB SPL is 200 Pa RMS, and the simulator's inputs end near 100 Pa.
        await person.press("ctrl+o")
        await person.see("Set up the bench")
        await person.reach(person.app.screen.entries["calibrator.level_db_spl"])
        await person.type("140\r")
        await person.idle()
        await person.press("ctrl+k")
        await person.see("140 dB SPL")
        await person.press("enter")
        await person.see("is clipped", "Turn the input gain down", "Calibrate left")
        assert person.app.rig.state.calibration == before


@in_a_loop
async def test_the_impedance_is_calibrated_load_by_load(empty, monkeypatch):
    monkeypatch.setattr("benchqa.station.calibrate_impedance._SWEEP_S", 1.0)
    monkeypatch.setattr("benchqa.station.calibrate_impedance._START_HZ", 20.0)
    change_settings(empty, {"inputs.left_volts": 3, "inputs.left_sense": 4, "impedance.sense_ohm": 10})
    async with opened(empty) as person:
        await look_around(person)
        await person.press("ctrl+e")
        await person.see("Reference (Ω)")
        await person.type("8.2\r")
        for instruction in ("leave their ends apart", "Join the ends", "reference resistor of 8.2 Ω"):
            await person.see(instruction)
            await person.press("enter")
        await person.see("Take the resistor off", "just now")
        assert person.app.rig.state.calibration.impedance["left"].reference_ohm == 8.2

        await person.press("ctrl+e")
        await person.see("Reference (Ω)")
        await person.press("enter")
        await person.see("leave their ends apart")
        await person.press("escape")
        await person.see("Start meters", "left_sense", "Ready")
        await person.idle()
        assert "ends apart" not in person.screen


@in_a_loop
async def test_settings_that_cannot_work_stay_in_the_form_and_out_of_the_file(ready):
    before = ready.bench_file.read_text()
    async with opened(ready) as person:
        await person.press("f2")
        await person.see("Start meters")
        await person.press("ctrl+o")
        await person.see("Set up the bench")
        await person.reach(person.app.screen.entries["inputs.right"])
        await person.type("1\r")
        await person.see("share a channel")
        await person.type("x\r")
        await person.see("Right input is '1x'. Give a whole number")
    assert ready.bench_file.read_text() == before


@in_a_loop
async def test_the_meters_estimate_latch_a_clip_and_give_way_to_the_self_test(ready):
    async with opened(ready) as person:
        await person.press("f2")
        await person.see("Start meters")
        await person.press("ctrl+l")
        await person.see("sone estimate", "acum estimate", "asper estimate")
        assert "CLIP" not in person.screen
        assert person.app.pane.levels.levels["left"].level_db_spl == pytest.approx(30, abs=0.3)

        await person.press("f9")
        await person.see("Pick a defect")
        await person.press("end", *["up"] * list(FAULTS)[::-1].index("overload"), "enter")
        await person.see("with overload", "Start meters")
        await person.press("ctrl+l")
        await person.see("– dB SPL CLIP")
        await person.press("ctrl+t")
        await person.see("phantom power")
        await person.press("enter")
        await person.see("The simulated bench failed its self-test", "The input clips")
        await person.press("escape")
        await person.see("Start meters", "CLIP")


@in_a_loop
async def test_the_output_is_calibrated_from_the_meter_s_reading(ready):
    async with opened(ready) as person:
        await person.press("f2")
        await person.see("Start meters")
        await person.press("ctrl+u")
        await person.see("voltmeter")
        await person.press("enter")
        await person.see("What did the meter read?")
        await person.type("0,25\r")
        await person.see("full scale 2.500 V RMS")  # The tone is 20 dB below it.


@in_a_loop
async def test_a_real_device_is_chosen_calibrated_measured_and_silenced(empty, loopback, monkeypatch):  # noqa: F811
    calibrator_on(monkeypatch)
    add_sequence(empty)
    add_sequence(empty, "slow", duration_s=30)
    change_settings(empty, {"station": "test rig"})
    async with opened(empty, given=Product("quick", "Cable")) as person:
        await person.see("Set up a sound card")
        await person.press("right", "enter")
        await person.see("Set up the bench")
        await person.choose(person.app.screen.entries["bench"], "loopback")
        await person.press("ctrl+s")
        await person.idle()
        assert read_settings(empty).soundcard.device == "loopback"
        await person.see("benchqa loopback not calibrated")

        await person.press("ctrl+k")
        for step in ("left, 1 of 2", "right, 2 of 2"):
            await person.see(f"Calibrate {step}")
            await person.press("enter")
        await person.see("calibrated just now")

        await person.press("f3")
        await person.see("One short sweep")
        await person.type("A\r")
        await person.see("DONE A Cable")
        (run,) = empty.store.runs(RunFilter(verdict="unjudged"))
        assert run.origin == "live"
        # The calibrator's 94 dB came at a peak of 0.05, and the sweep plays at -12 dBFS.
        assert run.values["left.sensitivity_db_spl"] == pytest.approx(94 + 26.02 - 12, abs=0.05)

        await person.choose("#sequence", "slow")
        await person.reach("#serial")
        await person.type("B\r")
        await person.until(lambda: person.app.rig.task and person.app.rig.task.share)
        audio = person.app.station.session.bench._process._process
        await person.press("escape")
        await person.see("ERROR B", "Stopped before the end")
        assert audio.poll() is not None

        await person.press("f2")
        await person.see("Start meters")
        await person.press("ctrl+l")
        await person.until(lambda: person.app.pane.levels.levels)
        audio = person.app.station.session.bench._process._process
    assert audio.poll() is not None


@in_a_loop
async def test_a_bench_with_no_microphone_has_no_curve_to_ask_for(ready):
    async with opened(ready) as person:
        person.app.station.session.bench.inputs = ()
        await person.press("f2")
        await person.see("Start meters")
        await person.pilot.click("#curve")
        await person.told("no microphone")
