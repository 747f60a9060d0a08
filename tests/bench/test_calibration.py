import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from benchqa.bench.protocol import Recording
from benchqa.bench.settings import BenchSettings
from benchqa.bench.soundcard.card import SoundCardBench
from benchqa.bench.tone import tone_rms
from benchqa.errors import CalibrationError
from benchqa.files.settings import parse_toml
from benchqa.station.calibrate import calibrate_input
from benchqa.station.session import Session
from benchqa.station.workspace import Workspace
from tests.support import benchqa

RATE = 48_000
TIME_S = np.arange(2 * RATE) / RATE
SINE = np.sin(2 * np.pi * 1_002 * TIME_S)
NOISE = np.random.default_rng(0).standard_normal(len(SINE))
SWEEP = '[[steps]]\nkind = "sweep"\nduration_s = 0.6\n'
FLAT = '[simulator]\near = "coupler"\nunit_spread_db = 0\nreseat_spread_db = 0\n'


def write(name, text):
    with Workspace() as workspace:
        path = workspace.root / name
        path.write_text(text)
    return path


def measure(extra=""):
    write("sequences/short.toml", SWEEP + extra)
    return benchqa("run", "short", "--model", "M", "--serial", "1", "--json")


def test_a_tone_is_read_through_offset_hum_and_noise():
    samples = 0.1 * SINE + 0.02 + 3e-4 * np.sin(2 * np.pi * 50 * TIME_S) + 3e-4 * NOISE
    assert tone_rms(Recording(samples[:, None]), RATE, 1_000, "left") == pytest.approx(
        0.1 / math.sqrt(2), rel=1e-3
    )


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (np.clip(1.2 * SINE, -1, 1), "clipped"),
        (np.clip(0.5 * SINE, -0.4, 0.4), "distorted"),
        (0.1 * SINE * (1 + 0.03 * TIME_S), "unsteady"),
        (0.1 * SINE + 0.01 * NOISE, "noisy"),
        (0.1 * np.sin(2 * np.pi * 250 * TIME_S), "off frequency: 250 Hz"),
        (0.01 * NOISE, "cannot be heard"),
        (0 * SINE, "cannot be heard"),
    ],
)
def test_a_doubtful_tone_is_refused(samples, cause):
    with pytest.raises(CalibrationError, match=cause):
        tone_rms(Recording(samples[:, None]), RATE, 1_000, "left")


@pytest.mark.parametrize("options", [(), ("--level-db", 114, "--frequency-hz", 250, "--adaptor-db", 3.1)])
def test_calibration_finds_the_sensitivity_that_the_device_was_given(options):
    write("bench.toml", FLAT + "[simulator.models.M]\nsensitivity_db_spl_per_v = 103.0\n")
    (calibration,) = benchqa("calibrate", "--json", *options).objects
    (run,) = measure("impedance_ohm = 32\n").objects
    assert run["calibration_id"] == calibration["id"] and run["simulated"]
    for ear in ("left", "right"):
        assert run["values"][f"{ear}.sensitivity_db_spl_per_v"] == pytest.approx(103, abs=0.03)
        assert run["values"][f"{ear}.sensitivity_db_spl_per_mw"] == pytest.approx(103 - 14.95, abs=0.04)
        assert run["values"][f"{ear}.characteristic_voltage_mv"] == pytest.approx(354.8, rel=0.005)


def test_levels_in_volts_and_in_db_spl_are_reached():
    write("bench.toml", FLAT)
    benchqa("calibrate")
    in_volts = measure("level_v = 0.1\n").objects[0]["values"]
    assert in_volts["left.sensitivity_db_spl"] == pytest.approx(109 - 20, abs=0.03)
    matched = measure("level_db_spl = 85.0\n").objects[0]["values"]
    assert matched["drive_dbfs"] == pytest.approx(in_volts["drive_dbfs"] - 4, abs=0.05)


@pytest.mark.parametrize(
    ("bench", "level", "status"),
    [
        ("", "level_dbfs = -3.0", 2),
        ("", "level_v = 1.0", 2),
        ("max_drive_v = 0.1", "level_dbfs = -12.0", 2),
        ("", "level_db_spl = 125.0", 3),
    ],
)
def test_no_sequence_exceeds_the_drive_limit(bench, level, status):
    write("bench.toml", bench + "\n" + FLAT)
    benchqa("calibrate")
    outcome = measure(level)
    assert outcome.status == status and "drive limit" in outcome.stderr + outcome.stdout


def test_a_microphones_curve_is_taken_off():
    write("bench.toml", FLAT)
    benchqa("calibrate")
    curve = write("mic.txt", "20 4\n600 4\n1000 1\n20000 1\n")
    assert benchqa("calibrate", "--channel", "left", "--curve", curve).status == 0
    values = measure().objects[0]["values"]
    assert values["left.sensitivity_db_spl"] - values["right.sensitivity_db_spl"] == pytest.approx(
        -3, abs=0.03
    )


def test_a_missing_or_expired_calibration_stops_a_run_before_it_plays():
    missing = measure()
    assert missing.status == 2 and "not calibrated" in missing.stderr
    benchqa("calibrate")
    with Workspace() as workspace, Session(workspace) as session:
        fresh = session.calibration()
        old = fresh.inputs["right"].model_copy(
            update={"measured_utc": datetime.now(UTC) - timedelta(hours=30)}
        )
        workspace.store.save_calibration(
            fresh.model_copy(update={"id": "old", "inputs": fresh.inputs | {"right": old}})
        )
    expired = measure('[[steps]]\nkind = "calibration"\nmax_age_hours = 24\n')
    assert expired.status == 2 and "right input has expired" in expired.stderr
    assert benchqa("runs", "--json").objects == []


@pytest.mark.parametrize(
    ("bench", "sequence", "stops"),
    [
        ("", "", False),
        ("", "level_v = 0.1", True),
        ("max_drive_v = 1.0", "", True),
        ("", '[[checks]]\nname = "level"\nquantity = "sensitivity_db_spl_per_v"\nlower = 90.0', True),
    ],
)
def test_expired_volts_are_never_used(bench, sequence, stops):
    write("bench.toml", bench + "\n" + FLAT)
    benchqa("calibrate")
    assert "left.sensitivity_db_spl_per_v" in measure(sequence).objects[0]["values"]
    with Workspace() as workspace, Session(workspace) as session:
        old = {"id": "old", "output_measured_utc": datetime.now(UTC) - timedelta(days=91)}
        workspace.store.save_calibration(session.calibration().model_copy(update=old))
        calibrate_input(session, "left")
    outcome = measure(sequence)
    assert outcome.status == 2 * stops and "output has expired" in outcome.stderr
    assert not any("left.sensitivity_db_spl_per_v" in run["values"] for run in outcome.objects)


def test_a_calibration_serves_no_other_wiring():
    cards = ('device = "A"', 'device = "B"', 'device = "A"\noutput_device = "B"')
    wirings = ("", "[inputs]\nleft = 3\nright = 4", "[outputs]\nleft = 3\nright = 4")
    texts = [f'kind = "soundcard"\n[soundcard]\n{card}\n{wiring}' for card in cards for wiring in wirings]
    assert len({SoundCardBench(parse_toml(text, BenchSettings, "bench")).rig for text in texts}) == len(texts)


def test_a_calibration_step_notices_a_changed_gain():
    benchqa("calibrate")
    verify = '[[steps]]\nkind = "calibration"\nverify = true\n'
    assert measure(verify).status == 0
    with Workspace() as workspace, Session(workspace) as session:
        fresh = session.calibration()
        off = fresh.inputs["left"].model_copy(
            update={"pa_per_unit": fresh.inputs["left"].pa_per_unit * 10**0.05}
        )
        workspace.store.save_calibration(
            fresh.model_copy(update={"id": "off", "inputs": fresh.inputs | {"left": off}})
        )
    outcome = measure(verify)
    assert outcome.status == 3 and "+1.00 dB off" in outcome.objects[0]["reasons"][0]
