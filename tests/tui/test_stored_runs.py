from dataclasses import replace
from datetime import UTC, datetime, timedelta

from benchqa.record import Check, Take
from benchqa.sequence.loading import load
from benchqa.station.measure import Job
from benchqa.station.session import Session
from benchqa.store import RunFilter
from tests.report.examples import line_run
from tests.store.examples import make_run
from tests.tui.driver import LINE, MODEL, add_sequence, in_a_loop, only_pdf_text, opened


def measure(workspace, sequence, model, serial, *faults):
    with Session(workspace) as session:
        session.inject(faults)
        return Job(session, load(sequence, workspace.sequences_folder), model).measure(serial)


@in_a_loop
async def test_pages_leave_no_run_out_and_filters_start_again_at_the_newest(empty):
    for minute in range(40):
        empty.store.save(make_run(f"S{minute:02}", minute, verdict="fail" if minute % 10 == 0 else "pass"))
    async with opened(empty) as person:
        await person.press("f5")
        seen = []
        for place in ("1 to 17 of 40", "18 to 34 of 40", "35 to 40 of 40"):
            await person.see(place)
            seen += [word for word in person.screen.split() if word[0] == "S" and word[1:].isdigit()]
            await person.press("pagedown")
        assert seen == [f"S{minute:02}" for minute in reversed(range(40))]
        await person.choose("RunsPane #verdict", "Fail")
        await person.see("1 to 4 of 4")
        await person.reach("RunsPane ScanInput")
        await person.type("%[")
        await person.see("No run matches")


@in_a_loop
async def test_a_scan_opens_its_run_for_checks_notes_playback_and_a_certificate(ready):
    run = measure(ready, LINE, MODEL, "[b]X[/", "leak")
    measure(ready, LINE, MODEL, "newer")
    async with opened(ready) as person:
        await person.press("f5")
        await person.see("newer")
        await person.type("[b]x[/\r")
        seal = next(check for check in run.checks if check.key == "left.seal_db")
        await person.see("FAIL [b]X[/", f"FAIL seal, left {seal.value:.1f} dB {seal.value - seal.lower:+.1f}")

        await person.press("ctrl+n")
        await person.see("Defect found")
        await person.type("Pad [torn]")
        await person.reach(person.app.screen.entries["label"])
        await person.type("leak\r")
        await person.see("labelled leak")
        await person.press("ctrl+g")
        await person.see("may let its defect pass")
        await person.press("enter")
        await person.idle()
        stored = ready.store.get(run.id)
        assert (stored.notes, stored.label, stored.golden) == ("Pad [torn]", "leak", False)

        await person.press("ctrl+l")
        await person.told("The simulator makes no sound")
        await person.press("ctrl+s")
        await person.see("Certificate of [b]X[/")
        await person.press("enter")
        await person.told("Wrote")
    assert "[b]X[/" in only_pdf_text(ready)


@in_a_loop
async def test_a_narrow_miss_does_not_show_as_a_margin_of_zero(empty):
    empty.store.save(line_run(1, sensitivity=101.5004))
    async with opened(empty) as person:
        await person.press("f5")
        await person.see("1 to 1 of 1")
        await person.press("enter")
        await person.see("101.5004 dB SPL -0.0004")


@in_a_loop
async def test_models_and_ticked_runs_are_ranked_and_no_file_is_replaced_unasked(ready, tmp_path):
    add_sequence(ready)
    # Their THD is set to 5, 0.15 and 0.8 %.
    for model in ("Sim Budget", "Sim Studio", "Sim Bass"):
        measure(ready, "quick", model, "A")
    (kept := tmp_path / "kept.pdf").write_text("mine")
    async with opened(ready) as person:
        await person.press("f6")
        await person.see("Sim Studio ranks first", "1 Sim Studio", "2 Sim Bass", "3 Sim Budget", "Simulated.")
        await person.press("down")
        await person.see("THD (%)")  # The plot behind the ranked value leads.
        await person.press("down")
        await person.see("Frequency response (dB, aligned)", "━ 3. Sim Budget")
        await person.press("ctrl+s")
        await person.see("Paper")
        await person.paste(f"'{kept}'")
        await person.press("enter")
        await person.see("tick Replace")
        await person.press("ctrl+u")
        await person.until(lambda: not person.app.focused.value)
        await person.press("enter")
        await person.told("Wrote")
        assert kept.read_text() == "mine"
        assert "Sim Studio ranks first" in only_pdf_text(ready)

        await person.press("f5")
        await person.see("1 to 17")
        await person.press("ctrl+t", "down", "ctrl+t")
        await person.until(lambda: len(person.app.pane.ticked) == 2)
        await person.press("ctrl+r")
        await person.see("Sim Bass A ranks first", "ahead of Sim Budget A")

        await person.press("ctrl+o")
        await person.see("Origin")
        await person.reach(person.app.screen.entries["by"])
        await person.type("fidelity\r")
        await person.until(lambda: not person.sees("Origin") and not person.sees("ranks first"))
        await person.idle()
        assert person.app.pane.ranking is None


@in_a_loop
async def test_statistics_show_yield_pareto_and_a_control_chart_and_write_the_lot(empty):
    key, now = "left.sensitivity_db_spl", datetime.now(UTC)
    for number in range(20):
        level_db = 90.0 if number in (4, 11) else 100 + number % 3 / 10
        status = "pass" if level_db > 95 else "fail"
        check = Check(
            name="level [a]", key=key, status=status, message="", unit="dB SPL", value=level_db, lower=95
        )
        run = make_run(f"S{number}", verdict=status, checks=(check,), takes=(Take(values={key: level_db}),))
        empty.store.save(replace(run, lot="L1", started_utc=now - timedelta(minutes=20 - number)))
    assert empty.store.count(RunFilter(verdict="fail")) == 2
    async with opened(empty) as person:
        await person.press("f7")
        await person.see("First-pass yield 90.0 % 18 of 20", "level [a]", "2 100 %")
        await person.press("end")
        await person.see("Sensitivity, left (dB SPL)", "beyond 3σ")
        assert person.screen.count("×") == 2 + 1  # And the legend's.
        await person.press("ctrl+s")
        await person.see("Lot report of M")
        await person.press("enter")
        await person.told("Wrote")
        await person.reach("StatisticsPane Input")
        await person.type("L2\r")
        await person.see("No production run matches")
    assert "90.0 %" in only_pdf_text(empty)
