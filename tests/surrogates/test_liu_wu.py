import numpy as np
import pytest

from benchqa import Signal
from benchqa.errors import SignalError
from benchqa.surrogates import band_loudness
from tests.support import tone


@pytest.mark.parametrize("rate", [8_000, 44_100, 192_000])
def test_1_khz_at_40_db_is_one_sone_in_band_9(rate):
    result = band_loudness(tone(1000, 40, 0.7373, rate))
    assert result.sone == pytest.approx(1, abs=0.002)
    assert np.flatnonzero(result.specific_sone_per_bark).tolist() == [8]


def test_loudness_grows_as_equation_11():
    # 40 dB more multiplies the bracket's base by almost exactly 10^4.
    offset = 0.08 * 10**0.115
    expected = (1 + offset) * 10 ** (4 * 0.23) - offset
    assert band_loudness(tone(1000, 80)).specific_sone_per_bark[8] == pytest.approx(expected, rel=0.001)


def test_a_tone_at_each_centre_lands_in_its_band():
    for band, frequency_hz in enumerate(band_loudness(tone(1000, 40)).frequency_hz):
        assert band_loudness(tone(frequency_hz, 70, 0.5)).specific_sone_per_bark.argmax() == band


def test_the_ears_gain_comes_off_an_eardrum_signal():
    assert band_loudness(tone(1000, 45, field="eardrum")).sone == pytest.approx(1, abs=0.002)


def test_silence_and_a_constant_pressure_are_zero():
    for pascals in (0.0, 1.0):
        assert band_loudness(Signal(np.full(4_800, pascals), 48_000)).sone == 0


def test_too_short_a_signal_is_refused():
    with pytest.raises(SignalError, match="too short"):
        band_loudness(tone(1000, 40, 0.01))
