"""The lumped driver against steady states from an adaptive solver, and against its own linear theory."""

from dataclasses import replace

import numpy as np
import pytest

from benchqa.bench.protocol import Request, Seated
from benchqa.bench.settings import BenchSettings
from benchqa.bench.simulator.hats import SimulatedBench
from benchqa.bench.simulator.lumped import DRIVERS

RATE = 48_000


def sine(volts_rms, hz):
    time_s = np.arange(RATE // 2) / RATE
    return np.sqrt(2) * volts_rms * np.sin(2 * np.pi * hz * time_s)


def line(samples, hz):
    """The complex amplitude in a settled tenth of a second."""
    return np.fft.rfft(samples[14_400:19_200])[hz // 10] / (2_400 if hz else 4_800)


@pytest.mark.parametrize(
    ("name", "volts", "hz", "travel_mm", "mean_um", "second", "third"),
    [
        ("headphone", 0.2, 80, 0.1832, -3.3, 1.95, 1.30),
        ("microspeaker", 1, 400, 0.0937, -1.9, 14.03, 6.91),
        ("woofer", 4, 70, 1.633, -36.5, 2.20, 2.02),
    ],
)
def test_known_steady_states(name, volts, hz, travel_mm, mean_um, second, third):
    motion = DRIVERS[name].move(sine(volts, hz), RATE)
    assert 1e3 * abs(line(motion.travel_m, hz)) == pytest.approx(travel_mm, rel=6e-4)
    assert 1e6 * line(motion.travel_m, 0).real == pytest.approx(mean_um, abs=0.06)
    harmonics = [100 * abs(line(motion.pressure_pa, n * hz) / line(motion.pressure_pa, hz)) for n in (2, 3)]
    assert harmonics == pytest.approx([second, third], abs=0.01)


def test_current_travel_and_pressure_agree():
    woofer, volts = replace(DRIVERS["woofer"], re_ohm=16.4), sine(0.01, 70)
    motion = woofer.move(volts, RATE)
    omega, current, travel = 2 * np.pi * 70, line(motion.current_a, 70), line(motion.travel_m, 70)
    across_v = (16.4 + 1j * omega * 0.278e-3) * current + 5.74j * omega * travel
    assert across_v == pytest.approx(line(volts, 70), rel=1e-4)
    pascals = -1.2 * 89.9e-4 * omega**2 * travel / (2 * np.pi)
    assert line(motion.pressure_pa, 70) == pytest.approx(pascals, rel=1e-4)


def test_a_sealed_cup_adds_the_stiffness_of_its_air():
    motion = replace(DRIVERS["headphone"], sealed_m3=50e-6).move(sine(0.1, 20), RATE)
    travel_m = np.sqrt(2) * 0.1 / 32.8 * 2.24 / (2_836 + 79.2)
    assert abs(line(motion.travel_m, 20)) == pytest.approx(travel_m, rel=0.005)
    assert abs(line(motion.pressure_pa, 20)) == pytest.approx(2_836 * travel_m / 10e-4, rel=0.005)


def test_an_overdriven_driver_stays_finite():
    assert np.abs(DRIVERS["headphone"].move(sine(20, 30), RATE).travel_m).max() < 0.02


def test_a_simulated_model_sounds_like_its_lumped_driver(tmp_path):
    quiet = {"unit_spread_db": 0, "reseat_spread_db": 0, "amplifier_gain_db": 20}
    bench = SimulatedBench(BenchSettings.model_validate({"simulator": quiet}), tmp_path)
    bench.arrange(Seated("Sim Woofer", "1"))
    request = Request(samples=sine(4 / 20, 70)[:, None], outputs=("left",), inputs=("mic",))
    heard = bench.play_and_record(request).samples[:, 0]
    # The room's one echo, a fifth as strong and 7 ms late, colours each line.
    echo = np.abs(1 + 0.2 * np.exp(-2j * np.pi * np.array([70, 140]) * 0.007))
    assert 100 * abs(line(heard, 140) / line(heard, 70)) * echo[0] / echo[1] == pytest.approx(2.20, abs=0.02)
