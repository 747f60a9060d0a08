"""The loopback input: a dropout of the output is certain, and a silent unit fails."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
from scipy.signal import iirpeak, lfilter

from benchqa.dsp.music import music_like
from benchqa.errors import SignalError
from benchqa.sequence import stimulus
from benchqa.sequence.loading import Sequence, load
from benchqa.station.calibrate import calibrate_simulator
from benchqa.station.measure import Job
from benchqa.station.session import Session
from benchqa.station.workspace import Workspace
from benchqa.steps import loopback
from tests import units
from tests.support import benchqa

RATE = 48_000
WIRED = "[inputs]\nleft = 1\nright = 2\nloopback = 3\n"
SWEEP = 'retries = 0\n{}\n[[steps]]\nkind = "sweep"\nduration_s = 0.6\n{}'
SEQUENCES = {
    "headphone": SWEEP.format("", ""),
    "loudspeaker": SWEEP.format('channels = ["mic"]', ""),
    "at a level": SWEEP.format("", "level_db_spl = 90.0"),
    "music": 'retries = 0\n[[steps]]\nkind = "music"\nduration_s = 1.0\nmetrics = ["level"]',
}


def amplifier(x, random, ppm=0.0, noise=1e-5):
    """Coupled through capacitors, loaded by a driver's resonance, inverting, bent and humming."""
    x = np.pad(x, (int(random.integers(300, 9_000)), 6_000))
    y = units.filtered(units.filtered(x + 0.01 * x**2 - 0.01 * x**3, 1, 15, "highpass"), 4, 21_000, "lowpass")
    y = -0.2 * (y + 0.8 * lfilter(*iirpeak(90, 4, fs=RATE), y))
    y = soxr.resample(y, RATE, RATE * (1 + ppm * 1e-6), quality="VHQ") if ppm else y
    return (
        y + 1e-3 + 3e-4 * np.sin(np.arange(len(y)) * 100 * np.pi / RATE) + noise * random.normal(size=len(y))
    )


@cache
def played(name):
    if name == "music":
        return (music := music_like(2.0, RATE)) / np.abs(music).max()
    return next(iter(load(name, Path()).definition.sounding.values())).stimulus(RATE, True)[0].samples


def loud_places(x, random, count):
    level = np.convolve(np.abs(x), np.ones(480) / 480, "same")
    loud = np.flatnonzero(level > 0.5 * level.max())
    # A gap in the first sound cannot be told from an amplifier that wakes late.
    return random.choice(loud[loud > 0.25 * RATE], count)


STIMULI = ("headphone-line", "loudspeaker-line", "music")


@pytest.mark.parametrize("name", STIMULI)
@pytest.mark.parametrize(("output", "ppm"), [(0, 0), (-1, 0), (0, 300), (-1, -100)])
def test_an_imperfect_amplifier_on_either_output_is_whole(name, output, ppm):
    x = played(name)
    assert loopback.require_whole(amplifier(x[:, output], np.random.default_rng(1), ppm), x, RATE, -12)


@pytest.mark.parametrize("name", STIMULI)
@pytest.mark.parametrize("length_ms", [1, 10, 200])
@pytest.mark.parametrize("kind", ["silenced", "inserted", "lost"])
def test_a_dropout_is_found_and_placed(name, length_ms, kind):
    x, random, length = played(name), np.random.default_rng(length_ms), 48 * length_ms
    for at in loud_places(x[:, 0], random, 2):
        gap = np.zeros(length * (kind != "lost"))
        broken = np.concatenate(
            [x[:at, 0], gap, x[at + length * (kind != "inserted") :, 0], np.zeros(length)]
        )
        with pytest.raises(SignalError, match="output dropped out") as raised:
            loopback.require_whole(amplifier(broken, random), x, RATE, -12)
        if kind == "silenced":
            assert float(str(raised.value).split()[4]) == pytest.approx(at / RATE, abs=0.03)


def test_an_amplifier_that_wakes_late_is_no_dropout_and_no_proof():
    x = played("headphone-line")
    awake = np.clip((np.arange(len(x)) - np.flatnonzero(x[:, 0])[0]) / RATE / 0.05 - 3, 0, 1)
    assert not loopback.require_whole(amplifier(x[:, 0] * awake, np.random.default_rng(1)), x, RATE, -12)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda y, _: 0 * y, "does not carry"),
        (lambda y, r: 1e-4 * y + 1e-6 * r.normal(size=len(y)), "does not carry"),
        (lambda y, r: 0.1 * r.normal(size=len(y)), "does not carry"),
        (lambda y, _: 0.1 * np.sin(np.arange(len(y)) * 100 * np.pi / RATE), "does not carry"),
        (lambda y, r: y + 0.01 * r.normal(size=len(y)), "above its noise"),
        (lambda y, _: np.clip(9 * y, -1, 1), "overloaded"),
        (lambda y, _: np.clip(y, -0.12, 0.12), "clipped"),
        (lambda y, _: y[: len(y) * 2 // 3], "misses the end"),
    ],
)
def test_a_loopback_that_cannot_be_used_is_named(change, cause):
    x, random = played("headphone-line"), np.random.default_rng(2)
    with pytest.raises(SignalError, match=cause):
        loopback.require_whole(change(amplifier(x[:, 0], random), random), x, RATE, -12)


def measured(name, *faults, bench=WIRED):
    with Workspace() as workspace:
        workspace.bench_file.write_text("format = 1")
        with Session(workspace) as before:
            before.calibration() or calibrate_simulator(before)
        workspace.bench_file.write_text(bench)
        with Session(workspace) as session:
            session.inject(faults)
            run = Job(session, Sequence.parse(SEQUENCES[name], "s", Path()), "M").measure("1")
        return workspace.store.get(run.id, captures=True)


@pytest.mark.parametrize("name", SEQUENCES)
def test_the_simulator_with_a_calibration_from_before_the_loopback(name):
    good = measured(name)
    assert good.verdict == "unjudged", good.reasons
    assert good.takes[0].captures[0].channels[-1] == "loopback"
    assert benchqa("reanalyze", good.id, "--json").objects[0]["values"] == good.values
    for faults, verdict, cause in (
        (["dead@both"], "fail", "o sound, though the loopback"),
        (["no_stimulus"], "fail", "not plugged in"),
        (["underrun=10"], "invalid", "output dropped out"),
        (["dead@both", "underrun=10"], "invalid", "output dropped out"),
        (["no_loopback"], "invalid", "loopback input does not carry"),
    ):
        run = measured(name, *faults)
        assert (run.verdict, cause in run.reasons[0]) == (verdict, True), (faults, run.reasons)


def test_without_a_loopback_a_silent_unit_is_invalid():
    assert measured("loudspeaker", "dead", bench="format = 1").verdict == "invalid"


def test_long_music_on_another_clock_is_whole():
    x = music_like(6.0, RATE)
    x /= np.abs(x).max()
    assert loopback.require_whole(amplifier(x[:, 0], np.random.default_rng(1), 500), x, RATE, -12)


def test_a_unit_under_loud_noise_is_not_called_silent():
    noisy = WIRED + "[simulator]\nnoise_db_spl = 90.0\n"
    assert measured("headphone", bench=noisy).verdict == "invalid"
    assert measured("headphone", "dead@both", bench=noisy).verdict == "fail"


def test_ingest_takes_a_loopback_in_any_column(tmp_path):
    sequence, random = load("headphone-line", Path()), np.random.default_rng(3)
    x = stimulus.whole(sequence, RATE)[0][:, 0]
    holed = x.copy()
    holed[loud_places(x, random, 1)[0] :][:240] = 0
    takes = {"good": (x, 1, 1), "holed": (holed, 1, 1), "silent": (x, 0, 1), "no-microphones": (x, 0, 0)}
    for name, (sent, sound, noise) in takes.items():
        sent = np.pad(sent, 6_000)
        ears = [
            sound * units.driver(sent, random) + noise * 6e-4 * random.normal(size=len(sent)) for _ in "lr"
        ]
        samples = np.column_stack([sent + 1e-5 * random.normal(size=len(sent)), *np.divide(ears, 89.4)])
        soundfile.write(tmp_path / f"{name}.wav", samples, RATE, subtype="PCM_24")
    options = ("--model", "M", "--full-scale-db", 130, "--golden", "--json", "--channels")
    files = [tmp_path / f"{name}.wav" for name in takes]
    runs = benchqa("ingest", "headphone-line", *files, *options, "loopback,left,right").objects
    assert [run["verdict"] for run in runs] == ["unjudged", "invalid", "fail", "invalid"]
    assert "output dropped out" in runs[1]["reasons"][0] and "left input is dead" in runs[3]["reasons"][0]
    without = benchqa("ingest", "headphone-line", files[0], *options, "-,left,right").objects[0]
    assert without["values"] == runs[0]["values"]
    twice = benchqa("ingest", "headphone-line", files[0], *options, "loopback,loopback,left,right")
    assert twice.status == 2 and "'loopback'" in twice.stderr
