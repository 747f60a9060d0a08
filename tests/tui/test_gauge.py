"""A gauge study and a reference unit, by keys alone."""

from benchqa.station.front import Product
from benchqa.station.workspace import Workspace
from benchqa.store import RunFilter
from tests.controllers import prepare
from tests.support import benchqa
from tests.tui.driver import in_a_loop, only_pdf_text, opened


async def fill(person, **entries):
    await person.until(lambda: hasattr(person.app.screen, "entries") and person.app.focused)
    for key, value in {"sequence": "quick", "model": "M", **entries}.items():
        person.app.screen.entries[key].value = value
    await person.press("ctrl+s")


async def seat(person, numbers, total):
    for number in numbers:
        await person.see(f"{number} of {total}.")
        await person.press("enter")


@in_a_loop
async def test_a_study_is_stopped_and_finished_and_a_reference_unit_guards_the_line(tmp_path):
    with Workspace(prepare(tmp_path / "line")) as workspace:
        assert (
            benchqa("run", "quick", "--model", "M", "--serial", "A", "--workspace", workspace.root).status
            == 0
        )
        async with opened(workspace, given=Product("quick", "M")) as person:
            await person.press("f12")
            await person.see("Start one with Ctrl+N")
            await person.press("ctrl+n")
            await fill(person, name="One", parts="A1, BAD2", appraisers="X", trials="2", type1_seatings="")
            await seat(person, [1], 4)
            await person.see("2 of 4. X: take off any unit, and seat")
            await person.press("escape")
            await person.see("still needs 3 of its 4")
            await person.press("ctrl+r")
            await seat(person, [2, 3, 4], 4)
            await person.see("2 parts × 1 appraiser × 2 trials (simulated)", "no R&R, for: polarity")
            await person.press("ctrl+s")
            await person.see("File or folder")
            await person.press("ctrl+s")
            await person.told("Wrote")

            await person.press("ctrl+t")
            await fill(person, serial="REF", seatings="5", hours="1e-9")
            await seat(person, range(1, 6), 5)
            await person.told("now starts with REF")
            await person.press("f4")
            await person.see("Seat REF, and scan it")
            await person.type("REF\r")
            await person.see("reads as it did")
            person.app.rig.defect = "imbalance"
            await person.type("REF\r")
            await person.see("STOP REF", "Seat REF again")
            assert person.sees("Pass 1 Fail 0 Retest 0 First-pass yield 100.0 % of 1")
        assert "2 of 2 parts got the same verdict" in only_pdf_text(workspace)
        assert workspace.store.count(RunFilter(purpose="study")) == 4
