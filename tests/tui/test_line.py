from textual import events

from benchqa.limits.limit_set import Weakest
from benchqa.quality.statistics import Yield
from benchqa.station.bench_file import change_settings
from benchqa.station.front import Product
from benchqa.station.shift import Shift
from benchqa.store import RunFilter
from benchqa.tui.letters import large
from tests.tui.driver import LINE, MODEL, add_sequence, in_a_loop, opened

OPERATOR = {"operator": True, "given": Product(LINE, MODEL, "L7")}


def word(person):
    return person.app.query_one("LargeWord").word


def serials(workspace):
    return [run.serial for run in workspace.store.summaries(RunFilter(golden=False))][::-1]


@in_a_loop
async def test_units_pass_fail_and_need_a_retest_and_the_counts_outlast_a_restart(ready):
    faults = [{"kind": "leak", "serials": "坏*"}, {"kind": "dropout", "serials": "C"}]
    change_settings(ready, {"simulator.faults": faults})
    counts = "Pass 1 Fail 1 Retest 1 First-pass yield 50.0 % of 2"
    async with opened(ready, **OPERATOR) as person:
        await person.type("\x02[b]X[/\x03\r\n")
        await person.see("PASS [b]X[/")
        # Readable from afar, and with no colour: the letters span most of the screen.
        rows = [row for row in person.screen.splitlines() if "█" in row]
        assert len(rows) >= 10
        assert max(len(row.strip()) for row in rows) >= 60

        await person.type("坏")
        await person.see("Seat the next unit")
        assert word(person) == "SCAN"
        await person.type("2\t")
        await person.see("FAIL 坏2", "a leak in the seal")
        await person.type("C\n")
        await person.see("RETEST C The audio dropped out", counts)
    assert serials(ready) == ["[b]X[/", "坏2", "C", "C", "C"]
    assert ready.store.count(RunFilter(lot="L7")) == 5
    async with opened(ready, **OPERATOR) as person:
        await person.see(counts)
        assert word(person) == "SCAN"


@in_a_loop
async def test_one_failure_in_a_long_shift_does_not_round_to_a_perfect_yield(ready, monkeypatch):
    monkeypatch.setattr(Shift, "first_pass", Yield(2_499, 2_500))
    async with opened(ready, **OPERATOR) as person:
        await person.see("First-pass yield 99.96 % of 2500")


@in_a_loop
async def test_a_unit_scanned_during_a_test_never_gets_that_test_s_verdict(ready):
    async with opened(ready, **OPERATOR) as person:
        await person.type("A\rB\r")
        await person.see("RETEST B Not measured", "while A was under test (PASS)")
    assert serials(ready) == ["A"]


@in_a_loop
async def test_an_operator_cannot_leave_the_line_and_a_dialog_takes_the_verdict_down(ready):
    async with opened(ready, **OPERATOR) as person:
        await person.press("f2", "f3", "f5", "f9", "ctrl+p", "ctrl+k", "ctrl+l", "shift+tab")
        await person.pilot.click("LargeWord")
        await person.type("A\r")
        await person.see("PASS A")
        assert len(person.app.query("Pane")) == 1
        await person.press("f1")
        await person.see("Close")
        assert word(person) == "SCAN"


@in_a_loop
async def test_an_operator_s_line_neither_calibrates_nor_makes_limits(empty):
    async with opened(empty, **OPERATOR) as person:
        await person.see("is not calibrated")
        assert word(person) == "STOP"
        await person.type("A\r")
        await person.see("RETEST A Not measured")
        assert person.app.rig.state.calibration is None
    assert empty.store.count() == 0


@in_a_loop
async def test_the_line_takes_another_sequence_and_waits_at_its_prompts(ready):
    add_sequence(
        ready, repeats=2, more='[[checks]]\nname = "level"\nquantity = "sensitivity_db_spl"\nlower = 60\n'
    )
    async with opened(ready) as person:
        await person.press("f4")
        await person.see("Sim Studio · headphone-line", "Pass 0")
        await person.press("f8")
        await person.see("What does the line test?")
        await person.choose(person.app.screen.entries["sequence"], "quick")
        await person.press("ctrl+s")
        await person.see("Sim Studio · quick")
        await person.type("A\r")
        await person.see("NEXT A Lift the unit")
        assert serials(ready) == []
        await person.type("\r")
        await person.see("PASS A")


def test_a_word_that_cannot_be_drawn_large_is_still_shown():
    assert large("RETEST", 30, 10) == ["RETEST"]
    assert max(map(len, large("RETEST", 76, 12))) == 2 * (6 * 5 + 5)


@in_a_loop
async def test_a_scan_is_read_as_the_line_command_reads_it(ready):
    async with opened(ready, **OPERATOR) as person:
        await person.type("\x02]d2\x1d10K\x1d217\x03")
        await person.see("PASS 10K<GS>217")
        person.app.focused.post_message(events.Paste("10k\x1d217"))
        await person.see("10k<GS>217")
        await person.type("\t")
        await person.see("PASS 10k<GS>217")
        await person.told("differs only in case")
    assert serials(ready) == ["10K<GS>217", "10k<GS>217"]


@in_a_loop
async def test_a_blind_check_stays_on_the_screen_with_a_pass_and_with_a_failure(ready):
    weakest = (Weakest(defect="rub", check="rub and buzz", db=-31, trials=6),)
    limits = ready.store.latest_limits(MODEL, LINE, True)
    ready.store.save_limits(limits.model_copy(update={"id": "blinded", "weakest": weakest}))
    change_settings(ready, {"simulator.faults": [{"kind": "leak", "serials": "B"}]})
    warning = ("BLIND CHECK 'rub and buzz'", "-31 dB", "learn from new golden units.")
    async with opened(ready, **OPERATOR) as person:
        await person.type("A\r")
        await person.see("PASS A", *warning)
        await person.type("B\r")
        await person.see("FAIL B", "a leak in the seal", *warning)


@in_a_loop
async def test_coming_back_to_the_line_shows_a_calibration_that_has_lapsed_meanwhile(ready, monkeypatch):
    async with opened(ready, **OPERATOR) as person:
        await person.see("Pass 0")
        await person.idle()
        assert word(person) == "SCAN"
        monkeypatch.setattr(ready.store, "latest_calibration", lambda _rig: None)
        await person.press("f8")
        await person.see("What does the line test?")
        await person.press("ctrl+s")
        await person.see("is not calibrated")
        assert word(person) == "STOP"
