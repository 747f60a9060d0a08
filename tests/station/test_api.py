"""`Station`, called as a user's program calls it."""

import json
import subprocess
import sys
import threading
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

import benchqa
from benchqa.cli.app import build
from benchqa.errors import CalibrationError, InputError, StoppedError
from tests import units

LINE = "headphone-line"
SWEEP = '{ kind = "sweep", duration_s = 0.5, analyses = ["response"] }'
PROMPTED = f'steps = [{{ kind = "prompt", text = "Switch it on." }}, {SWEEP}]\n'


def uncaptured(station):
    """With no golden captures, learning skips its slow search for the weakest rub."""
    return station.sequence(LINE).changed(keep_captures="none")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A workspace with limits for M, a good unit 1 and a bad unit 2."""
    folder = tmp_path_factory.mktemp("station") / "not there yet"
    with benchqa.open_station(str(folder)) as station:
        station.calibrate()
        for serial in "ABCDE":
            station.measure(uncaptured(station), model="M", serial=serial, golden=True)
        with pytest.raises(InputError, match="limits"):
            station.measure(LINE, model="M", serial="1")
        assert station.learn_limits(LINE, model="M").version == 1
        station.measure(LINE, model="M", serial="1", golden=False, lot="L1")
        station.measure(LINE, model="M", serial="2", lot="L1", faults="inverted@left")
    (folder / "sequences" / "prompted.toml").write_text(PROMPTED)
    return folder


@pytest.fixture
def station(folder):
    with benchqa.open_station(folder) as opened:
        yield opened


def serials(runs):
    return [run.serial for run in runs]


def test_the_surface_is_what_the_manual_promises():
    promised = (
        "calibrate calibrate_impedance close compare ingest learn_limits measure report runs sequence stop"
    )
    assert [name for name in dir(benchqa.Station) if name[0] != "_"] == promised.split()


def test_help_needs_no_numpy():
    code = "import sys; from benchqa.cli.app import build; build(); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_fault_fails_its_own_unit_alone(station):
    bad = station.measure(LINE, model="M", serial="3", faults=["inverted@right"])
    good = station.measure(LINE, model="M", serial="4")
    assert (bad.verdict, good.verdict) == ("fail", "pass")
    assert (bad.values["relative_polarity"], good.values["relative_polarity"]) == (-1, 1)
    assert any("polarity" in check.key and check.status == "fail" for check in bad.checks)
    (stored,) = station.runs(serial="4")
    measured, read = good.curves["left.response_db_spl"], stored.curves["left.response_db_spl"]
    assert isinstance(read.x, np.ndarray)
    np.testing.assert_allclose(read.y, measured.y, atol=1e-3)


def test_runs_are_found_as_the_command_finds_them(station, folder):
    printed = CliRunner().invoke(build(), ["runs", "--lot", "L1", "--json", "--workspace", str(folder)])
    found = station.runs(lot="L1")
    assert serials(found) == ["2", "1"]
    assert [run.to_json() for run in found] == list(map(json.loads, printed.stdout.splitlines()))
    assert serials(station.runs(lot="L1", verdict="pass", sequence=LINE, since="2h")) == ["1"]
    assert serials(station.runs(golden=True, limit=2, until=date.today())) == ["E", "D"]
    assert station.runs(since=datetime.now(UTC) + timedelta(minutes=1)) == []


def test_each_subject_gets_its_report(station, folder, tmp_path):
    runs = station.runs(lot="L1")
    ranking = station.compare(station.runs(golden=True), by="thd_max_percent")
    scores = [entry.score for entry in ranking.entries]
    assert len(scores) == 5
    assert scores == sorted(scores)
    for subject, kind in ((runs[0], "certificate-M-2"), (runs, "lot-L1"), (ranking, "comparison")):
        pdf = station.report(subject, csv=str(tmp_path / f"{kind}.csv"))
        assert (pdf.parent, pdf.name[: len(kind)]) == (folder / "reports", kind)
        assert pdf.read_bytes().startswith(b"%PDF")
        assert (tmp_path / f"{kind}.csv").stat().st_size


def test_curve_files_are_ranked_and_a_bad_one_is_named(station, tmp_path):
    hz = np.geomspace(20, 20_000, 100)
    for name, db in {"target": 0 * hz, "flat": 80 + 0 * hz, "tilted": 80 + 2 * np.log2(hz / 1e3)}.items():
        np.savetxt(tmp_path / f"{name}.csv", np.c_[hz, db], delimiter=",")
    files = [str(tmp_path / f"{name}.csv") for name in ("tilted", "flat", "missing")]
    ranking = station.compare(files, target=tmp_path / "target.csv")
    assert [entry.name for entry in ranking.entries] == ["flat", "tilted"]
    assert [name for name, _ in ranking.left_out] == ["missing.csv"]


def test_recordings_are_judged_by_the_limits_just_learned(station, tmp_path):
    sequence = uncaptured(station)

    def ingest(serial, samples, **more):
        soundfile.write(path := tmp_path / f"{serial}.wav", samples, 48_000, subtype="PCM_24")
        return station.ingest(sequence, str(path), model="R", full_scale_db=120, **more)

    for seed in range(3):
        assert ingest(f"G{seed}", units.recording(sequence, seed), golden=True).golden
    station.learn_limits(LINE, model="R")
    run = ingest("R7", units.recording(sequence, 0) * [1, -1])
    assert (run.serial, run.origin, run.verdict, run.limits_version) == ("R7", "imported", "fail", 1)


def test_an_edited_sequence_judges_the_next_unit(station, tmp_path):
    path, verdicts = tmp_path / "own.toml", []
    check = 'checks = [{ name = "Level", quantity = "response_db_spl", upper = "mask.csv" }]'
    path.write_text(f"steps = [{SWEEP}]\n{check}")
    for upper_db in (150, 150, 10):
        (tmp_path / "mask.csv").write_text(f"100,{upper_db}\n5000,{upper_db}\n")
        verdicts.append(station.measure(path, model="E", serial="e").verdict)
    assert verdicts == ["pass", "pass", "fail"]


def test_the_callbacks_follow_a_run(folder):
    shares, prompts = [], []
    with benchqa.open_station(
        folder, on_progress=lambda _, share: shares.append(share), on_prompt=prompts.append
    ) as station:
        run = station.measure(station.sequence("prompted", repeats=2), model="P", serial="p")
    assert len(run.takes) == 2
    assert prompts[0] == "Switch it on."
    assert "seat it again" in prompts[1]
    assert shares == sorted(shares)
    assert 0 == shares[0] < 0.5 < shares[-1] <= 1


def test_another_thread_stops_a_run_and_cannot_start_one(folder):
    refusals = []

    def interfere():
        try:
            station.measure("prompted", model="S", serial="other")
        except InputError as error:
            refusals.append(str(error))
        station.stop()

    def on_progress(_doing, _share):
        if not refusals:
            (thread := threading.Thread(target=interfere)).start()
            thread.join()

    with benchqa.open_station(folder, on_progress=on_progress) as station:
        with pytest.raises(StoppedError, match="measure it again"):
            station.measure("prompted", model="S", serial="stopped")
        assert "busy" in refusals[0]
        station.measure("prompted", model="S", serial="next")
        found = [(run.serial, run.verdict) for run in station.runs(model="S")]
    assert found == [("next", "unjudged"), ("stopped", "error")]


def test_closing_waits_for_the_run_in_hand(folder):
    playing, errors = threading.Event(), []

    def measure():
        try:
            station.measure(station.sequence("prompted", repeats=20), model="C", serial="c")
        except StoppedError as error:
            errors.append(error)

    station = benchqa.open_station(folder, on_progress=lambda *_: playing.set())
    (thread := threading.Thread(target=measure)).start()
    assert playing.wait(60)
    station.close()
    with benchqa.open_station(folder) as again:
        assert [run.verdict for run in again.runs(model="C")] == ["error"]
    thread.join()
    assert errors
    with pytest.raises(InputError, match="closed"):
        station.runs()


def test_ctrl_c_ends_a_programs_loop(folder):
    def interrupt(_text):
        raise KeyboardInterrupt

    with benchqa.open_station(folder, on_prompt=interrupt) as station, pytest.raises(StoppedError):
        station.measure("prompted", model="K", serial="k")


def test_a_real_bench_is_not_calibrated_with_nobody_there(tmp_path):
    (tmp_path / "bench.toml").write_text('kind = "soundcard"\n[soundcard]\ndevice = "Not plugged in"\n')
    with benchqa.open_station(tmp_path) as station:
        with pytest.raises(InputError, match=r"Fit the calibrator.*on_prompt"):
            station.calibrate()
        with pytest.raises(CalibrationError):
            station.measure(LINE, model="M", serial="1", golden=True)


@pytest.mark.parametrize(
    ("call", "told"),
    [
        (lambda s: s.measure("headphone-lin", model="M", serial="1"), "Did you mean 'headphone-line'"),
        (lambda s: s.measure(LINE, model="M", serial=7), "serial is given as int"),
        (lambda s: s.measure(LINE, model="M", serial=" "), "serial is empty"),
        (lambda s: s.calibrate("lef"), "Did you mean 'left'"),
        (lambda s: s.learn_limits(LINE, model="N"), "no golden runs"),
        (lambda s: s.ingest(LINE, "absent.wav", model="M", full_scale_db=120, golden=True), "absent.wav"),
        (lambda s: s.runs(verdict="failed"), "Did you mean 'fail'"),
        (lambda s: s.runs(since="soon"), "as a time"),
        (lambda s: s.runs(limit=-1), "limit"),
        (lambda s: s.compare([]), "run"),
        (lambda s: s.compare([*s.runs(limit=1), "a.csv"]), "together"),
        (lambda s: s.compare(s.runs(limit=1), group="lot"), "grouped"),
        (lambda s: s.report([]), "no production run"),
        (lambda s: s.report("out.pdf"), "nothing to report"),
        (lambda s: s.report(s.runs(limit=1)[0], "take.wav"), "not the name of a PDF"),
    ],
)
def test_a_mistake_is_explained(station, call, told):
    with pytest.raises(InputError, match=told):
        call(station)
