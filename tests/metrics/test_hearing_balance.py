"""Hearing balance, fidelity and the ear correction that comes before them."""

import numpy as np
import pytest
from scipy.signal import butter, istft, sosfilt, stft

from benchqa import Curve, Signal, metrics
from benchqa.dsp.resample import resample
from benchqa.errors import InputError, SignalError
from benchqa.metrics.inputs import model_input, stretches
from benchqa.signal import pa_to_db_spl
from tests.metrics.cases import balance_case, band_noise, excerpt, melody, rms, rows
from tests.support import tone


@pytest.fixture(scope="module")
def music():
    return melody()


def score(capture, source, rate=48_000, field="free"):
    return metrics.fidelity(Signal(capture, rate, field), Signal(source, 48_000)).score


def test_the_reference_cases():
    cases = rows("hearing-balance", "cases.csv")
    assert len(cases) == 16
    for row in cases:
        result = balance_case(row)
        found = result.capture.matched_level_db_spl, result.capture.satisfaction_rank, result.score
        expected = [float(row[key]) for key in ("level_db_spl", "satisfaction_rank", "fidelity")]
        assert found == pytest.approx(expected, abs=0.5), row


def test_the_reference_bands():
    table = rows("hearing-balance", "bands.csv")
    for name in {row["music"] for row in table}:
        result = metrics.hearing_balance(Signal(excerpt(name), 48_000))
        bands = [row for row in table if row["music"] == name]
        for found, column in (
            (result.auditory_roughness, "auditory_roughness"),
            (result.specific_sone_per_bark, "specific_loudness_sone_per_bark"),
        ):
            assert found == pytest.approx([float(row[column]) for row in bands], abs=0.1)
        assert -0.21 < result.line_slope < -0.11
        assert result.line_correlation < -0.8


@pytest.mark.parametrize(("rate", "field"), [(48_000, "eardrum"), (44_100, "free"), (8_000, "free")])
@pytest.mark.parametrize("seconds", [20.001, 41.3])
def test_a_long_sound_has_no_seams_between_its_stretches(rate, field, seconds):
    pascals = np.random.default_rng(0).standard_normal(round(seconds * rate))
    whole = model_input(Signal(pascals - pascals.mean(), rate, field), "Test", rate=44_100).pascals
    pieces = np.concatenate(list(stretches(Signal(pascals + 0.3, rate, field), "Test", 44_100)))
    assert pieces.shape == whole.shape and np.abs(pieces - whole).max() < 1e-4


def test_the_sound_is_matched_to_40_sone_from_any_level(music):
    quiet, loud = (metrics.hearing_balance(Signal(music * gain, 48_000)) for gain in (1e-7, 3e3))
    assert quiet.balance == pytest.approx(loud.balance, abs=1e-5)
    gain = 10 ** ((loud.matched_level_db_spl - pa_to_db_spl(rms(music))) / 20)
    assert metrics.loudness(Signal(music * gain, 48_000)).sone == pytest.approx(40, rel=0.002)


def test_the_line_statistics():
    result = metrics.HearingBalance(
        auditory_roughness=4.926 - 0.1692 * np.arange(1, 25),
        specific_sone_per_bark=np.zeros(24),
        matched_level_db_spl=80,
        field="free",
    )
    found = result.line_slope, result.line_intercept, result.line_correlation, result.optimum_line_distance
    assert found == pytest.approx((-0.1692, 4.926, -1, 0.5))
    assert result.satisfaction_rank == 24 * 7.8125


def masked(samples, below_peak_db):
    # The frames overlap, since the clicks between plain blocks would fill the gaps again.
    spectra = stft(samples, nperseg=1024)[2]
    kept = np.abs(spectra) > np.abs(spectra).max(axis=0) * 10 ** (-below_peak_db / 20)
    return istft(spectra * kept)[1][: len(samples)]


DAMAGE = {
    "noise": (
        lambda x, db: x + np.random.default_rng(0).normal(0, rms(x) * 10 ** (-db / 20), len(x)),
        (35, 25, 15, 5),
    ),
    "clipping": (lambda x, times: x.clip(-times * rms(x), times * rms(x)), (3, 2, 1, 0.5)),
    "band limit": (
        lambda x, hz: sosfilt(butter(8, hz, fs=48_000, output="sos"), x),
        (8000, 4000, 2000, 1000),
    ),
    "masking": (masked, (45, 35, 25, 15)),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_fidelity_falls_at_each_step_of_damage(music, kind):
    damage, steps = DAMAGE[kind]
    scores = [score(damage(music, step), music) for step in steps]
    assert (np.diff([100, *scores]) < 0).all(), scores


@pytest.mark.parametrize("kind", DAMAGE)
def test_fidelity_falls_at_each_step_on_recorded_music(kind):
    damage, steps = DAMAGE[kind]
    for name in {row["music"] for row in rows("hearing-balance", "cases.csv")}:
        piece = excerpt(name)
        scores = [score(damage(piece, step), piece) for step in steps]
        assert (np.diff([100, *scores]) < 0).all(), (name, scores)


@pytest.mark.parametrize(
    ("gain", "lead", "tail"), [(1, 0, 0), (1e-3, 0, 0), (-30, 777, 0), (1, 70_001, 50_000)]
)
def test_gain_and_delay_do_not_move_fidelity(music, gain, lead, tail):
    assert score(np.pad(music * gain, (lead, tail)), music) == pytest.approx(100, abs=0.05)


@pytest.mark.parametrize(("rate", "ppm"), [(44_100, 0), (96_000, 200), (32_000, -200)])
def test_another_rate_and_clock_do_not_count_as_damage(music, rate, ppm):
    capture = resample(np.pad(music, 9_000), 48_000, rate * (1 + ppm * 1e-6))
    assert score(capture, music, rate) > 99.5


def test_a_headphone_on_the_diffuse_field_equals_its_source(music):
    padded = np.pad(music, 4_800)
    gain_db = metrics.ear_gain("diffuse").at(np.fft.rfftfreq(len(padded), 1 / 48_000))
    at_eardrum = np.fft.irfft(np.fft.rfft(padded) * 10 ** (gain_db / 20))
    assert score(at_eardrum, music, field="eardrum") > 99.5
    assert score(at_eardrum, music, field="diffuse") < 97


def test_an_unrelated_capture_scores_low_if_it_has_the_sources_length(music, caplog):
    assert score(band_noise(4_000, 15_000, 70, 3).pascals, music) < 60
    assert "without alignment" in caplog.text
    with pytest.raises(SignalError):
        score(band_noise(4_000, 15_000, 70, 5).pascals, music)


def test_a_part_of_the_piece_is_scored_on_that_part(music, caplog):
    assert score(music[48_000:120_000], music) == pytest.approx(100, abs=0.05)
    assert "only 1.5 s of the source's 3.0 s" in caplog.text


def test_an_offset_does_not_move_fidelity(music):
    assert score(music + 1, music) == pytest.approx(100, abs=0.05)


@pytest.mark.parametrize("hz", [0, 5, 21_000])
def test_what_cannot_be_heard_has_no_rank(hz):
    with pytest.raises(SignalError, match="silent"):
        metrics.hearing_balance(Signal(np.cos(2 * np.pi * hz * np.arange(96_000) / 48_000), 48_000))


def test_silence_has_no_rank(music):
    with pytest.raises(SignalError, match="silent"):
        metrics.hearing_balance(Signal(np.zeros(48_000), 48_000))
    with pytest.raises(SignalError, match="capture is silent"):
        score(0 * music, music)
    with pytest.raises(SignalError, match="source is silent"):
        score(music, 0 * music)


@pytest.mark.parametrize(
    ("hz", "field", "level_db"),
    [(1000, "free", 66.5), (1000, "diffuse", 65), (2500, "free", 51.5), (2500, "diffuse", 56)],
)
def test_the_manikins_gain_comes_off_with_no_delay(hz, field, level_db):
    # Long enough to cross several of the filter's blocks.
    ears = np.column_stack([tone(hz, 70, 3).pascals, tone(hz, 50, 3).pascals])
    outside = metrics.remove_ear_gain(Signal(ears, 48_000, "eardrum"), field=field)
    expected = np.column_stack([tone(hz, level_db, 3).pascals, tone(hz, level_db - 20, 3).pascals])
    assert outside.field == field
    np.testing.assert_allclose(outside.pascals[2_000:-2_000], expected[2_000:-2_000], rtol=0.02, atol=1e-5)


def test_any_curve_can_come_off_but_only_once():
    outside = metrics.remove_ear_gain(tone(300, 70, field="eardrum"), Curve([20, 20_000], [6, 6]))
    assert pa_to_db_spl(rms(outside.pascals)) == pytest.approx(64, abs=1e-6)
    with pytest.raises(SignalError, match="only once"):
        metrics.remove_ear_gain(outside)


def test_the_metrics_correct_an_eardrum_signal_to_the_diffuse_field():
    inside = metrics.loudness(tone(1000, 70, field="eardrum"))
    assert inside.field == "diffuse"
    assert inside.sone == pytest.approx(metrics.loudness(tone(1000, 65, field="diffuse")).sone, rel=0.003)


def test_the_ear_tables():
    assert metrics.ear_gain("free", "iso532-2").at(2500) == pytest.approx(16.8)
    with pytest.raises(InputError, match="itu-p58"):
        metrics.ear_gain("free", "p58")
    with pytest.raises(InputError, match="'free' or 'diffuse'"):
        metrics.ear_gain("eardrum")
