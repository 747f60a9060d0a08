"""A shift on each floor, from golden units to a lot report, through the commands."""

import shutil

import numpy as np
import pytest
import soundfile
from pypdf import PdfReader

from benchqa.sequence.loading import load
from benchqa.station.workspace import Workspace
from tests import units
from tests.floors import FLOORS, NOISES
from tests.support import benchqa, shared

GOLDEN, GOOD = 12, 4
"""Enough for a shift to run. benchmarks/floors.py measures the rates, with 20 and 200."""
WIRELESS = ("sbc", "aptx", "aac", "opus", "sleeping", "limiter", "slipping", "earbuds")
WIRED = ("knocks", "knocks-mic", "room-FC", "cup", "reseats-K601", "underrun-1")
NOISE_CHECKS = {"rub and buzz", "loose particles"}


def failed(run):
    return {check["name"] for check in run["checks"] if check["status"] == "fail"}


def lot_report(folder):
    outcome = benchqa("report", "lot", "--lot", "L1", "--output", folder / "lot.pdf")
    assert outcome.status == 0, outcome.stderr
    return " ".join(page.extract_text() for page in PdfReader(folder / "lot.pdf").pages)


@pytest.mark.parametrize("name", WIRELESS + WIRED)
def test_a_shift_of_recordings(name, tmp_path, monkeypatch):
    # The search for the weakest defect takes as long as the shift. The live shifts below make it.
    monkeypatch.setattr("benchqa.station.golden.measure_weakest", lambda *_: ())
    floor = FLOORS[name]
    line = (floor.sequence, "--model", "M")
    assert benchqa("stimulus", floor.sequence, tmp_path / "stimulus.wav").status == 0
    played = soundfile.read(tmp_path / "stimulus.wav", always_2d=True)[0]
    with Workspace() as workspace:
        sequence = load(floor.sequence, workspace.sequences_folder)

    def ingest(defects, *options):
        """Return each unit's last run. As an operator would, record the invalid ones again."""
        runs, waiting = {}, list(defects)
        for attempt in range(3):
            paths = [tmp_path / f"{number}.wav" for number in waiting]
            for number, path in zip(waiting, paths, strict=True):
                take = floor.take(sequence, number, defects[number], attempt=attempt)
                soundfile.write(path, take.samples, floor.rate, "PCM_24")
            outcome = benchqa(
                "ingest", *line, *paths, "--full-scale-db", units.FULL_SCALE_DB, "--json", *options
            )
            runs |= {int(run["serial"]): run for run in outcome.objects}
            if not (waiting := [number for number in waiting if runs[number]["verdict"] == "invalid"]):
                break
        return [runs[number] for number in defects]

    np.testing.assert_allclose(played, units.stimulus.whole(sequence, units.RATE)[0], rtol=0, atol=2**-22)
    assert all(run["golden"] for run in ingest(dict.fromkeys(range(GOLDEN)), "--golden"))
    assert benchqa("limits", "learn", *line).status == 0
    good = ingest(dict.fromkeys(range(100, 100 + GOOD)), "--lot", "L1")
    assert [run["verdict"] for run in good] == ["pass"] * GOOD, [run["reasons"] for run in good]
    for run in ingest(dict(enumerate(NOISES, 200)), "--lot", "L1"):
        assert run["verdict"] == "fail" and failed(run) & NOISE_CHECKS, run["reasons"]
    assert "66.7" in lot_report(tmp_path)


MACHINE, ROOM = ("noise", "vacuum_cleaner_4-172732-A.flac"), ("room-responses", "FC.flac")


@pytest.mark.parametrize(
    ("sequence", "setting", "file", "faults", "defect"),
    [
        ("wireless-line", "", None, ["late_amplifier", "limiter"], "rub=-45"),
        ("headphone-line", 'noise_file = "floor.flac"', MACHINE, [], "rub=-40"),
        ("loudspeaker-line", 'impulse_response_file = "floor.flac"', ROOM, [], "rub=-40"),
    ],
)
def test_a_live_shift(sequence, setting, file, faults, defect, tmp_path):
    with Workspace() as workspace:
        workspace.bench_file.write_text(f'[simulator]\near = "coupler"\n{setting}\n')
        if file:
            shutil.copy(shared("field", *file), workspace.root / "floor.flac")
    line = (sequence, "--model", "M")

    def measure(serials, *options):
        injected = [word for fault in faults for word in ("--fault", fault)]
        return benchqa("line", *line, *injected, *options, stdin="\n".join(map(str, serials))).objects

    assert benchqa("calibrate").status == 0
    assert [run["golden"] for run in measure(range(GOLDEN), "--golden")] == [True] * GOLDEN
    assert benchqa("limits", "learn", *line).status == 0
    assert [run["verdict"] for run in measure("ABCD", "--lot", "L1")] == ["pass"] * 4
    for run in measure("EF", "--lot", "L1", "--fault", defect):
        assert run["verdict"] == "fail" and failed(run) & NOISE_CHECKS, run["reasons"]
    assert "66.7" in lot_report(tmp_path)
