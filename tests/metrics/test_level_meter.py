"""The level meter against the formulas of IEC 61672-1."""

import math

import numpy as np
import pytest

from benchqa import Signal, metrics
from benchqa.errors import InputError, SignalError
from tests.metrics.cases import band_noise
from tests.support import tone

TIME_CONSTANTS_S = {"fast": 0.125, "slow": 1.0, "impulse": 0.035}
# The standard's table of tone bursts; those of the impulse weighting are from IEC 60651.
BURSTS = [
    *(("fast", ms / 1000) for ms in (1000, 500, 200, 100, 50, 20, 10, 5, 2, 1, 0.5, 0.25)),
    *(("slow", ms / 1000) for ms in (1000, 500, 200, 100, 50, 20, 10, 5, 2)),
    *(("impulse", ms / 1000) for ms in (20, 5, 2)),
]


def weighting_errors_db(weighting):
    """The meter's response minus the standard's formula, at the third octaves from 10 Hz to 16 kHz."""
    errors = []
    for hz in 1000 * 10 ** (np.arange(-20, 13) / 10):
        gain = 12194.217**2 * hz**2 / ((hz**2 + 20.598997**2) * (hz**2 + 12194.217**2))
        if weighting == "A":
            gain *= hz**2 / math.sqrt((hz**2 + 107.65265**2) * (hz**2 + 737.86223**2))
        expected_db = 20 * math.log10(gain) + (2.0 if weighting == "A" else 0.062)
        faded = Signal(tone(hz, 90, 3).pascals * np.hanning(144_000), 48_000)
        weighted, flat = (metrics.sound_level(faded, name).leq_db_spl for name in (weighting, "Z"))
        errors.append(weighted - flat - expected_db)
    return np.array(errors)


def burst_error_db(time_weighting, duration_s):
    """The highest A-weighted level of a 4 kHz burst, minus the standard's formula."""
    burst = Signal(np.pad(tone(4000, 90, duration_s).pascals, 4_800), 48_000)
    steady_db = metrics.sound_level(tone(4000, 90)).leq_db_spl
    expected_db = 10 * math.log10(1 - math.exp(-duration_s / TIME_CONSTANTS_S[time_weighting]))
    return metrics.sound_level(burst, "A", time_weighting).max_db_spl - steady_db - expected_db


@pytest.mark.parametrize("weighting", ["A", "C"])
def test_the_frequency_weightings(weighting):
    assert np.abs(weighting_errors_db(weighting)).max() < 0.2


@pytest.mark.parametrize(("time_weighting", "duration_s"), BURSTS)
def test_tone_bursts(time_weighting, duration_s):
    assert abs(burst_error_db(time_weighting, duration_s)) < 0.15


@pytest.mark.parametrize("weighting", ["A", "C", "Z"])
@pytest.mark.parametrize("rate", [8_000, 44_100, 48_000, 51_200, 192_000])
def test_one_pascal_at_1_khz(weighting, rate):
    result = metrics.sound_level(tone(1000, 93.98, 2, rate), weighting)
    found = result.leq_db_spl, result.max_db_spl, result.exceeded_db_spl(50), result.exposure_db - 3.01
    assert found == pytest.approx(4 * [93.98], abs=0.01)
    assert result.min_db_spl == pytest.approx(93.88, abs=0.01)


def test_the_peak_of_a_sine_is_3_db_over_its_level():
    assert metrics.sound_level(tone(1000, 93.98), "Z").peak_db_spl == pytest.approx(96.99, abs=0.01)


@pytest.mark.parametrize(("time_weighting", "db_per_s"), [("fast", 34.7), ("slow", 4.3), ("impulse", 2.9)])
def test_the_fall_after_a_sound(time_weighting, db_per_s):
    signal = Signal(np.pad(tone(4000, 90).pascals, (0, 96_000)), 48_000)
    level = metrics.sound_level(signal, "A", time_weighting).db_spl
    assert level[600] - level[1100] == pytest.approx(db_per_s, abs=0.05)


def test_percentiles_of_two_levels():
    signal = Signal(np.concatenate([tone(1000, 60, 6).pascals, tone(1000, 80, 3).pascals]), 48_000)
    result = metrics.sound_level(signal)
    assert (result.exceeded_db_spl(10), result.exceeded_db_spl(90)) == pytest.approx((80, 60), abs=0.01)


def test_a_meter_that_has_not_settled_gives_no_minimum_or_percentile():
    result = metrics.sound_level(tone(1000, 60), time_weighting="slow")
    assert result.min_db_spl is None
    with pytest.raises(SignalError, match="too short"):
        result.exceeded_db_spl(50)


def test_silence_is_minus_infinity_and_levels_under_0_db_stand():
    silence = Signal(np.zeros(48_000), 48_000)
    result = metrics.sound_level(silence)
    assert result.leq_db_spl == result.max_db_spl == result.exceeded_db_spl(50) == -math.inf
    assert (metrics.third_octave_levels(silence).db_spl == -math.inf).all()
    assert metrics.sound_level(tone(1000, -20)).leq_db_spl == pytest.approx(-20, abs=0.01)


def test_pink_noise_has_equal_third_octaves():
    result = metrics.third_octave_levels(band_noise(10, 22_400, 80, 20, tilt=-0.5))
    expected_db = 80 - 10 * math.log10(10 * math.log10(22_400 / 10))
    assert result.frequency_hz[[0, 17, 30]] == pytest.approx([20, 1000, 20_000], rel=0.003)
    assert result.db_spl == pytest.approx(31 * [expected_db], abs=0.3)


def test_a_tone_falls_in_its_third_octave():
    flat, weighted = (metrics.third_octave_levels(tone(100, 70, 10), name).db_spl for name in "ZA")
    assert (flat[7], weighted[7]) == pytest.approx((70, 70 - 19.1), abs=0.1)
    assert np.delete(flat, 7).max() < 70 - 18


@pytest.mark.parametrize("settings", [("B", "fast"), ("A", "medium")])
def test_an_unknown_setting_is_refused(settings):
    with pytest.raises(InputError, match="Choose"):
        metrics.sound_level(tone(1000, 60), *settings)
