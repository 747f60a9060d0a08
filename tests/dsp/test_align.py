import numpy as np
import pytest

from benchqa.dsp.align import align
from benchqa.dsp.bands import band_mean, log_grid, smoothed
from benchqa.dsp.music import music_like
from benchqa.dsp.resample import resample
from benchqa.errors import SignalError

RATE = 48_000


@pytest.fixture(scope="module")
def music():
    return music_like(4, RATE)


@pytest.mark.parametrize(("delay", "ppm", "gain"), [(0, 0, 1), (30_001, 200, 0.01), (777, -150, -3)])
def test_delay_and_drift_come_out(music, delay, ppm, gain):
    recorded = gain * resample(np.pad(music, ((delay, 5_000), (0, 0))), RATE, RATE * (1 + ppm * 1e-6))
    found = align(recorded, music, RATE)
    assert found.drift_ppm == pytest.approx(ppm, abs=0.2)
    assert found.delay_s * RATE == pytest.approx(delay * (1 + ppm * 1e-6), abs=1.5)
    assert np.std(found.capture / gain - found.source) < 0.02 * music.std()


def test_lost_samples_show_as_a_slip(music):
    assert align(np.delete(music, slice(90_000, 90_064), 0), music, RATE).slip_samples == pytest.approx(
        64, abs=2
    )


def test_other_music_is_not_found(music):
    with pytest.raises(SignalError, match="not found"):
        align(music_like(4, RATE, seed=5), music, RATE)


def test_the_piece_fills_every_third_octave(music):
    power = np.abs(np.fft.rfft(music[:, 0])) ** 2
    hz = log_grid(50, 16_000, 3)
    levels_db = 10 * np.log10(band_mean(power, RATE / len(music), hz, 1 / 3) * hz)
    assert np.ptp(levels_db) < 45


def test_smoothing_keeps_a_slope_and_a_gap():
    hz = log_grid(125, 8_000, 12)
    slope = np.where(hz > 7_000, np.nan, np.log2(hz))
    found = smoothed(hz, slope, 1 / 3)
    assert found[3:-6] == pytest.approx(slope[3:-6])
    assert np.isnan(found[-1])
