"""ISO 532-1 loudness and DIN 45692 sharpness."""

import tracemalloc

import numpy as np
import pytest

from benchqa import Signal, metrics
from benchqa.errors import InputError, SignalError
from benchqa.metrics.series import exceeded
from tests.metrics.cases import band_noise, din_acum, iso_column, iso_errors, recording, rows
from tests.support import tone

SILENCE = Signal(np.zeros(24_000), 48_000)


def test_every_iso_case_and_curve():
    cases = rows("iso532-1", "cases.csv")
    assert len(cases) == 19
    for row in cases:
        assert max(iso_errors(row)) < 0.002, row["description"]


def test_percentiles_of_the_iso_curves():
    for row in rows("iso532-1", "cases.csv")[9:]:
        result = metrics.time_varying_loudness(recording("iso532-1", row["file"], 100))
        expected = float(row["nmax_sone"]), float(row["n5_sone"])
        assert (result.max_sone, result.n5_sone) == pytest.approx(expected, abs=0.002)


def test_the_diffuse_field():
    levels = iso_column("signal-01-levels.csv")
    assert metrics.loudness_from_levels(levels, "diffuse").sone == pytest.approx(85.574, abs=0.002)
    for number, sone in {2: 15.130, 3: 4.934, 4: 1.443, 5: 11.210}.items():
        signal = recording("iso532-1", f"signal-0{number}.flac", 100, "diffuse")
        assert metrics.loudness(signal).sone == pytest.approx(sone, abs=0.002)
    hammer = metrics.time_varying_loudness(recording("iso532-1", "signal-18.flac", 100, "diffuse"))
    assert (hammer.max_sone, hammer.n5_sone) == pytest.approx((13.366, 10.807), abs=0.002)


@pytest.mark.parametrize(("level_db", "sone"), [(40, 1.000), (60, 4.018), (80, 16.261), (100, 65.202)])
def test_a_1_khz_tone(level_db, sone):
    steady = metrics.loudness(tone(1000, level_db))
    assert steady.sone == pytest.approx(sone, abs=0.001)
    assert steady.phon == pytest.approx(level_db, abs=0.3)
    assert steady.bark[steady.specific_sone_per_bark.argmax()] == 8.0
    assert metrics.time_varying_loudness(tone(1000, level_db)).sone[-1] == pytest.approx(sone, rel=0.002)


@pytest.mark.parametrize("rate", [8_000, 22_050, 44_100, 51_200, 96_000, 192_000])
def test_any_rate_gives_the_48_khz_result(rate):
    other, usual = (band_noise(50, 3400, 70, 1, hz) for hz in (rate, 48_000))
    assert metrics.loudness(other).sone == pytest.approx(metrics.loudness(usual).sone, abs=0.002)
    assert metrics.sharpness(other).acum == pytest.approx(metrics.sharpness(usual).acum, abs=0.001)
    curves = [metrics.time_varying_loudness(signal).sone[150:-10] for signal in (other, usual)]
    np.testing.assert_allclose(*curves, atol=0.01)


def test_a_delay_of_whole_steps_only_shifts_the_curve():
    # The blocks then end elsewhere in the sound, so state that is lost between them would show.
    sound = band_noise(20, 12_000, 80).pascals * (np.arange(96_000) % 7_000 < 2_000)
    early, late = (metrics.time_varying_loudness(Signal(np.pad(sound, (96 * n, 0)), 48_000)) for n in (1, 78))
    np.testing.assert_allclose(late.sone[77:], early.sone, atol=1e-9)
    np.testing.assert_allclose(np.concatenate(list(late.specific_blocks())), late.specific_sone_per_bark)


@pytest.mark.parametrize("samples", [96, 191, 24_576, 24_600, 24_700])
def test_there_is_a_value_for_every_whole_2_ms(samples):
    result = metrics.time_varying_loudness(Signal(tone(1000, 60).pascals[:samples], 48_000))
    assert result.specific_sone_per_bark.shape == (samples // 96, 240)
    assert result.time_s == pytest.approx(0.002 * np.arange(samples // 96))
    assert result.sone.shape == result.phon.shape == result.time_s.shape


def test_silence_is_zero():
    assert metrics.loudness(SILENCE).sone == metrics.time_varying_loudness(SILENCE).max_sone == 0
    assert metrics.loudness_from_levels(np.full(28, -np.inf)).sone == 0
    assert metrics.loudness(SILENCE).phon == 3
    for weighting in ("din", "aures", "bismarck"):
        assert metrics.sharpness(SILENCE, weighting).acum == 0
        assert not metrics.time_varying_sharpness(SILENCE, weighting).acum.any()


@pytest.mark.parametrize("model", [metrics.loudness, metrics.time_varying_loudness, metrics.sharpness])
def test_what_cannot_be_measured_says_why(model, caplog):
    with pytest.raises(SignalError, match="too short"):
        model(tone(1000, 60, 0.001))
    with pytest.raises(SignalError, match="one channel"):
        model(Signal(np.zeros((48_000, 2)), 48_000))
    with pytest.raises(SignalError, match="needs a Signal"):
        model(np.zeros(48_000))
    with pytest.raises(SignalError, match=r"100 Hz reaches 12\d.\d dB SPL, beyond the range"):
        model(tone(100, 125))
    with pytest.raises(SignalError, match="beyond every model's range"):
        model(tone(1000, 400))
    assert "extrapolated" not in caplog.text
    model(tone(4000, 125))
    assert "extrapolated" in caplog.text


@pytest.mark.parametrize("levels", [[60] * 27, [np.nan] * 28, [np.inf] * 28, ["loud"] * 28, [121] * 28])
def test_bad_levels_are_refused(levels):
    with pytest.raises(SignalError):
        metrics.loudness_from_levels(levels)


def test_a_level_on_a_limit_of_the_low_frequency_table_takes_that_row():
    def sone(level_db):
        return metrics.loudness_from_levels([level_db] + 27 * [-np.inf]).sone

    assert sone(77) == pytest.approx(sone(76.9999), abs=1e-4)  # 77 - 32 = 45 dB ends the first row
    assert sone(77.0001) > 1.2 * sone(77)


def test_sone_and_phon():
    assert [metrics.sone_to_phon(sone) for sone in (1, 2, 64)] == [40, 50, 100]
    for sone in (0.01, 0.5, 1, 37):
        assert metrics.phon_to_sone(metrics.sone_to_phon(sone)) == pytest.approx(sone)
    with pytest.raises(InputError):
        metrics.sone_to_phon(-1)


def test_the_percentile_rule():
    series = np.random.default_rng(0).permutation(100).astype(float)
    assert [exceeded(series, percent) for percent in (0, 5, 50, 100)] == [99, 94.5, 49.5, 0]
    with pytest.raises(InputError, match="0 to 100"):
        exceeded(series, 101)


def test_the_pattern_over_time_is_not_held_unless_asked_for():
    signal = tone(1000, 60, 30)
    metrics.time_varying_sharpness(SILENCE)
    tracemalloc.start()
    metrics.time_varying_sharpness(signal)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < signal.pascals.nbytes  # the pattern alone is 2.5 times that


def test_every_din_case():
    cases = rows("din45692", "cases.csv")
    assert len(cases) == 33
    for row in cases:
        assert din_acum(row) == pytest.approx(float(row["acum"]), abs=0.05), row["file"]


def test_the_unit_sound_of_sharpness():
    assert metrics.sharpness(band_noise(920, 1080, 60)).acum == pytest.approx(1, abs=0.05)


def test_the_three_weightings():
    heard = metrics.loudness(recording("din45692", "narrowband-04000.flac", 86))
    found = [metrics.sharpness(heard, weighting).acum for weighting in ("din", "aures", "bismarck")]
    assert found == pytest.approx([2.8058, 4.3320, 2.8495], abs=2e-4)
    with pytest.raises(InputError, match="Did you mean 'bismarck'"):
        metrics.sharpness(heard, "bismark")


def test_sharpness_over_time():
    hammer = metrics.time_varying_sharpness(recording("iso532-1", "signal-18.flac", 100))
    found = hammer.exceeded_acum(50), hammer.s5_acum, hammer.acum.max()
    assert found == pytest.approx((1.176, 1.460, 2.753), abs=0.001)
