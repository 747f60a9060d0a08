import logging
import subprocess
import sys

import pytest

from benchqa.record import Run
from benchqa.station import demo
from benchqa.station.rehearsal import GOLDEN_UNITS
from benchqa.store import RunFilter
from tests.support import ROOT, benchqa
from tests.tui.driver import in_a_loop, opened


@pytest.mark.parametrize("arguments", [(), ("tui",), ("tui", "--operator")])
def test_with_no_terminal_it_says_so(arguments):
    outcome = benchqa(*arguments)
    assert outcome.status == 2
    assert "needs a terminal" in outcome.stderr


def test_building_the_commands_does_not_load_the_ui():
    code = "import sys; from benchqa.cli.app import build; build(); sys.exit('textual' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=False).returncode == 0


@in_a_loop
async def test_three_keys_lead_from_a_first_start_to_a_caught_defect(empty):
    empty.store.save(Run(model="Sim Budget", serial=demo.SERIAL, origin="simulated", verdict="unjudged"))
    async with opened(empty) as person:
        await person.see("Try the simulator")
        await person.press("enter")
        await person.see("Limits for Sim Studio", "false-reject", "Lower Upper")
        assert not empty.store.limit_versions()
        await person.press("ctrl+s")
        await person.see("Pick a defect")
        await person.press("enter")
        await person.see("FAIL", "Left ear: rub and buzz", "× Rub and buzz, left (dB)")
        assert "simulated, with rub" in person.screen.splitlines()[0]
    assert empty.store.count(RunFilter(golden=True)) == GOLDEN_UNITS
    assert empty.store.count(RunFilter(verdict="fail")) == 1


@in_a_loop
async def test_a_broken_bench_file_is_named_and_the_stored_runs_can_still_be_read(ready):
    ready.bench_file.write_text('kind = "simulated"\nsample_rate_hz = 47\n')
    async with opened(ready) as person:
        await person.see("No bench", "sample_rate_hz")
        await person.press("f5")
        await person.see("GOLD-20")
        ready.bench_file.write_text('kind = "simulated"\n')
        await person.press("f4")
        await person.see("Simulated HATS")


@in_a_loop
async def test_warnings_show_as_typed_and_the_palette_finds_them_again(ready):
    async with opened(ready) as person:
        logging.getLogger("benchqa.example").warning("Odd [b]X[/ here")
        await person.told("Odd [b]X[/ here")
        await person.until(lambda: "Odd [b]X[/ here" in person.screen)
        person.app.clear_notifications()
        await person.press("ctrl+p")
        await person.see("Go to Bench")
        await person.type("Messages")
        await person.until(lambda: person.sees("Read past warnings") and not person.sees("Go to Bench"))
        await person.press("enter")
        await person.see("Close", "Odd [b]X[/ here")


@in_a_loop
async def test_the_mouse_reaches_a_tab_and_the_theme_is_remembered(ready):
    async with opened(ready) as person:
        await person.pilot.click("Tab#Bench")
        await person.see("Start meters")
        await person.pilot.click("#self_test")
        await person.see("phantom power")
        person.app.theme = "benchqa-light"
        await person.pilot.pause(0)
    async with opened(ready) as person:
        assert not person.app.current_theme.dark
