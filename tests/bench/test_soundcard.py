"""The real bench, through PortAudio on a JACK loopback."""

import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from scipy.signal import butter, sosfilt, sosfreqz

from benchqa.bench.protocol import Request
from benchqa.bench.soundcard.worker import _Take
from benchqa.errors import BenchError, InputError, StoppedError
from benchqa.sequence.loading import Sequence
from benchqa.station.doctor import loopback_test
from benchqa.station.measure import Job
from benchqa.station.session import Session
from tests.loopback import CALIBRATOR_PEAK, calibrator_on, loopback, quick_loopback  # noqa: F401
from tests.support import benchqa

SEQUENCE = """
retries = 4
[[steps]]
kind = "calibration"
[[steps]]
kind = "sweep"
duration_s = 1.5
level_dbfs = -20.0
points_per_octave = 24
[[checks]]
name = "order"
quantity = "channel_order_db"
lower = 6.0
"""
FILTERS = {
    "left": butter(2, 3_000, "lowpass", fs=48_000, output="sos"),
    "right": butter(2, 100, "highpass", fs=48_000, output="sos"),
}


@pytest.fixture
def workspace(quick_loopback, empty):  # noqa: F811
    empty.bench_file.write_text(quick_loopback.bench_toml)
    (empty.sequences_folder / "cable.toml").write_text(SEQUENCE)
    return empty


@pytest.fixture
def in_real_time(loopback, empty):  # noqa: F811
    empty.bench_file.write_text(loopback.bench_toml)
    return empty


def tone(seconds, peak=0.1):
    samples = peak * np.sin(np.arange(round(48_000 * seconds)) / 10)[:, None]
    return {"samples": samples, "outputs": ("left",), "inputs": ("left", "right")}


def test_calibration_and_a_sequence_read_a_known_filter_back(workspace, monkeypatch):
    def filtered(samples):
        return np.column_stack([sosfilt(sos, x) for sos, x in zip(FILTERS.values(), samples.T, strict=True)])

    calibrator_on(monkeypatch, filtered)
    assert benchqa("run", "cable", "--model", "M", "--serial", "1").status == 2
    (calibration,) = benchqa("calibrate", "--yes", "--json").objects
    outcome = benchqa("run", "cable", "--model", "M", "--serial", "1", "--json")
    (printed,) = outcome.objects
    assert (outcome.status, printed["verdict"], printed["origin"]) == (0, "pass", "live"), printed["reasons"]
    assert printed["calibration_id"] == calibration["id"]
    assert printed["values"]["delay_ms"] > 1000 * 1023 / 48_000
    for ear, sos in FILTERS.items():
        read = workspace.store.get(printed["id"]).curves[f"{ear}.response_db_spl"]
        gain_db = 20 * np.log10(np.abs(sosfreqz(sos, read.x, fs=48_000)[1]))
        assert read.y == pytest.approx(94 + 20 * np.log10(0.1 / CALIBRATOR_PEAK) + gain_db, abs=0.05)


def test_devices_lists_it_and_doctor_passes_it_until_it_is_crossed(workspace):
    assert {"name": "loopback", "inputs": 2}.items() <= next(
        device for device in benchqa("devices", "--json").objects if device["name"] == "loopback"
    ).items()
    healthy = benchqa("doctor", "--yes", "--json")
    assert healthy.status == 0, healthy.stdout
    assert {"flatness", "distortion", "noise", "crosstalk", "channel order"} <= {
        f["test"] for f in healthy.objects
    }
    workspace.bench_file.write_text(workspace.bench_file.read_text() + "[inputs]\nleft = 2\nright = 1\n")
    crossed = benchqa("doctor", "--yes", "--json")
    assert (crossed.status, [f["test"] for f in crossed.objects]) == (1, ["channel order"] * 2)


def test_a_loopback_input_shows_a_gap_that_no_flag_does(workspace, monkeypatch):
    wiring = "buffer_ms = 100\n[inputs]\nmic = 1\nloopback = 2\n"
    workspace.bench_file.write_text(workspace.bench_file.read_text() + wiring)

    def gapped(samples):
        return samples * (np.abs(np.arange(len(samples)) - 48_024) > 24)[:, None]

    with Session(workspace) as session:
        (whole,) = loopback_test(session, threading.Event(), lambda *_: None)
        calibrator_on(monkeypatch, gapped)
        (broken,) = loopback_test(session, threading.Event(), lambda *_: None)
    assert whole.passed and whole.value == pytest.approx(0, abs=0.01)
    assert not broken.passed and "dropped out 1.00 s" in broken.message


def test_a_device_is_never_guessed_and_the_drive_limit_holds(workspace):
    with Session(workspace) as session, pytest.raises(InputError, match="drive limit"):
        session.bench.play_and_record(Request(**tone(0.1, peak=0.9)))
    workspace.bench_file.write_text(workspace.bench_file.read_text().replace('"loopback"', '"loop"'))
    with Session(workspace) as session, pytest.raises(BenchError, match="Did you mean 'loopback'"):
        session.bench.play_and_record(Request(**tone(0.1)))


def test_a_stop_ends_the_sound_and_its_process(in_real_time):
    stop, shares = threading.Event(), []
    with Session(in_real_time) as session:
        session.bench.play_and_record(Request(**tone(0.01)))
        process = session.bench._process._process
        with pytest.raises(StoppedError):
            session.bench.play_and_record(
                Request(**tone(20), stop=stop, progress=lambda share: (shares.append(share), stop.set()))
            )
        assert process.poll() is not None
    assert max(shares) < 0.5


def test_a_flagged_buffer_is_noted_at_its_place():
    take = _Take(np.zeros((4_096, 1), dtype=np.float32), 4_096, 1, 48_000, threading.Event())
    for flagged in (False, False, True, False):
        take.advance(np.ones((1_024, 1)), np.zeros((1_024, 1)), flagged)
    assert take.flagged == [2_048] and take.done.is_set() and take.recorded.all()


def test_a_stop_fades_out_within_five_milliseconds():
    stop, out = threading.Event(), np.zeros((1024, 1), dtype=np.float32)
    take = _Take(np.ones((48_000, 1), dtype=np.float32), 48_000, 1, 48_000, stop)
    stop.set()
    take.advance(np.zeros((1024, 1)), out, False)
    assert out[0] == 1 and not out[240:].any() and np.abs(np.diff(out[:, 0])).max() < 0.01


def test_an_unplugged_card_is_an_error_and_the_line_goes_on(workspace, quick_loopback, monkeypatch):  # noqa: F811
    calibrator_on(monkeypatch)
    benchqa("calibrate", "--yes")
    with Session(workspace) as session:
        job = Job(session, Sequence.parse(SEQUENCE, "cable", workspace.root), "M")
        verdicts = [job.measure("1").verdict]
        quick_loopback.unplug()
        verdicts.append(job.measure("2").verdict)
        quick_loopback.plug_in()
        verdicts.append(job.measure("2").verdict)
    assert verdicts == ["pass", "error", "pass"]


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_stores_an_error_and_exits_3(in_real_time, monkeypatch):
    calibrator_on(monkeypatch)
    benchqa("calibrate", "--yes")
    slow = SEQUENCE.replace('"calibration"', '"prompt"\ntext = "Go."').replace("1.5", "25.0")
    (in_real_time.sequences_folder / "slow.toml").write_text(slow)
    command = [sys.executable, "-m", "benchqa", "run", "slow", "--model", "M", "--serial", "1", "--yes"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as child:
        assert child.stderr.readline().startswith("Go.")
        with pytest.raises(subprocess.TimeoutExpired):
            child.wait(2)
        child.send_signal(signal.SIGINT)
        assert child.wait(20) == 3
    assert [(run.verdict, run.reason) for run in in_real_time.store.summaries()] == [
        ("error", "Stopped before the end.")
    ]


def test_without_portaudio_the_message_says_what_to_install(tmp_path, monkeypatch):
    (tmp_path / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    outcome = benchqa("devices")
    assert outcome.status == 3 and "libportaudio2" in outcome.stderr
    assert benchqa("calibrate").status == 0
