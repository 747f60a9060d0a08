"""A known load between PortAudio's output and its two inputs, on a card with no microphone."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchqa.bench.protocol import OnStandard
from benchqa.bench.soundcard.card import SoundCardBench
from benchqa.station import calibrate_impedance
from tests.loopback import quick_loopback  # noqa: F401
from tests.support import benchqa

WIRING = """
[inputs]
left_volts = 1
left_sense = 2
[impedance]
sense_ohm = {}
"""
SEQUENCE = """
channels = ["mic"]
retries = 4
steps = [{ kind = "impedance", start_hz = 10, duration_s = 1 }]
"""


def rlc_ohm(hz):
    """6 Ω and 0.3 mH, in series with 40 Ω, 20 mH and 400 µF in parallel."""
    s = 2j * np.pi * hz
    return 6 + s * 0.3e-3 + 1 / (1 / 40 + 1 / (s * 20e-3) + s * 400e-6)


def wire(monkeypatch, sense_ohm, in_return):
    """Play each of the two voltages on a channel of its own, which the loopback takes to an input."""
    exchange = SoundCardBench.play_and_record

    def play_and_record(bench, request):
        drive, load = np.pad(request.samples[:, 0], (0, 4_800)), bench.load
        hz = np.maximum(np.fft.rfftfreq(2 * len(drive), 1 / 48_000), 1e-3)
        ohm = 0.2 + (min(load.ohm, 1e12) + 0 * hz if isinstance(load, OnStandard) else rlc_ohm(hz))
        # The amplifier has 0.5 Ω. The second input is 3 % weaker, and a sample late.
        current = np.fft.rfft(drive, 2 * len(drive)) / (0.5 + sense_ohm + ohm)
        sense = current * (sense_ohm if in_return else ohm) * 0.97 * np.exp(-2j * np.pi * hz / 48_000)
        both = np.fft.irfft([current * (sense_ohm + ohm), sense])[:, : len(drive)].T
        return exchange(bench, replace(request, samples=both, outputs=("left", "right")))

    monkeypatch.setattr(SoundCardBench, "arrange", lambda bench, load: setattr(bench, "load", load))
    monkeypatch.setattr(SoundCardBench, "play_and_record", play_and_record)
    monkeypatch.setattr(calibrate_impedance, "_SWEEP_S", 1.0)
    monkeypatch.setattr(calibrate_impedance, "_START_HZ", 10.0)


@pytest.mark.parametrize(("sense_ohm", "in_return"), [(47, False), (0.1, True)])
def test_an_rlc_load_reads_back_within_one_percent(quick_loopback, empty, monkeypatch, sense_ohm, in_return):  # noqa: F811
    empty.bench_file.write_text(quick_loopback.bench_toml + WIRING.format(sense_ohm))
    (empty.sequences_folder / "z.toml").write_text(SEQUENCE)
    wire(monkeypatch, sense_ohm, in_return)

    calibrated = benchqa("calibrate", "--yes", stdin="8,2 ohm\n")
    assert calibrated.status == 0, calibrated.stderr
    (run,) = benchqa("run", "z", "--model", "RLC", "--serial", "1", "--json").objects

    assert (run["verdict"], run["origin"]) == ("unjudged", "live"), run["reasons"]
    size, phase = (empty.store.get(run["id"]).curves[f"mic.impedance_{n}"] for n in ("ohm", "phase_deg"))
    assert size.y * np.exp(1j * np.radians(phase.y)) == pytest.approx(rlc_ohm(size.x), rel=0.01)
    known = (6, 1 / (2 * math.pi * math.sqrt(20e-3 * 400e-6)))
    assert (run["values"]["mic.re_ohm"], run["values"]["mic.fs_hz"]) == pytest.approx(known, rel=0.01)
