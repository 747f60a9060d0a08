from dataclasses import replace

import numpy as np
import pytest
import soundfile

from benchqa import Signal, metrics, surrogates
from benchqa.dsp.music import music_like
from benchqa.errors import FileError, SignalError
from benchqa.signal import full_scale_to_pa
from benchqa.surrogates.loudness_network.model import load
from benchqa.surrogates.loudness_network.training import compare, rms
from benchqa.surrogates.storage import write_weights
from tests.support import shared, tone


def assert_close(signal):
    errors = compare(load(), signal)
    assert errors is not None, "the network declined"
    assert rms([errors.instantaneous]) < 0.45
    assert rms([errors.short_term]) < 0.4
    assert errors.worst_maximum < surrogates.tvl(signal).error_phon


def test_the_network_has_the_papers_three_layers_of_150():
    assert [len(bias) for bias in load().network.biases[:-1]] == [150, 150, 150]


@pytest.mark.parametrize("frequency_hz", [63, 100, 440, 1000, 3000, 8000, 14_000])
@pytest.mark.parametrize("level_db", [50, 70, 95])
def test_tones(frequency_hz, level_db):
    assert_close(tone(frequency_hz, level_db, 0.3))


@pytest.mark.parametrize(
    ("rate", "field"), [(8_000, "free"), (44_100, "diffuse"), (51_200, "eardrum"), (192_000, "free")]
)
def test_stereo_music_at_any_rate_and_field(rate, field):
    assert_close(Signal(0.5 * music_like(1.0, rate, 987_654), rate, field))


def test_speech_from_outside_the_training_folders():
    samples, rate = soundfile.read(shared("reference", "tvl", "speech.wav"))
    assert_close(Signal(samples * full_scale_to_pa(88), rate))


@pytest.mark.parametrize("right", [(500, -300), (500, 50), (4000, 70)])
def test_two_different_ears(right):
    assert_close(Signal(np.column_stack([tone(500, 60, 0.5).pascals, tone(*right, 0.5).pascals]), 48_000))


def test_the_2002_mode():
    signal = Signal(0.5 * music_like(1.0, 48_000, 987_654), 48_000)
    estimate, full = surrogates.tvl(signal, version=2002), metrics.tvl(signal, version=2002)
    assert rms([estimate.long_term_phon - full.long_term_phon]) < 0.4


def test_silence_is_zero():
    result = surrogates.tvl(Signal(np.zeros((9_600, 2)), 48_000))
    assert not result.short_term_sone.any()
    assert result.max_long_term_phon == 0


def assert_full_model_answers(signal, reason, folder=None):
    result = surrogates.tvl(signal, weights=folder)
    assert (result.estimated, result.error_phon) == (False, 0)
    assert reason in result.fallback_reason
    np.testing.assert_array_equal(result.short_term_sone, metrics.tvl(signal).short_term_sone)


def test_a_sound_louder_than_the_training_goes_to_the_full_model():
    assert_full_model_answers(tone(1000, 125, 0.2), "training ends")


def test_an_unfamiliar_spectrum_goes_to_the_full_model(tmp_path):
    shipped = load()
    bass = shipped.prototypes[(shipped.prototypes[:, 15:] ** 2).sum(axis=1) < 0.05]
    replace(shipped, prototypes=bass).save(tmp_path)
    assert_full_model_answers(tone(8000, 60, 0.5), "unlike", tmp_path)
    assert surrogates.tvl(tone(100, 60, 0.5), weights=tmp_path).estimated


@pytest.mark.parametrize(
    ("signal", "message"), [(tone(1000, 60, 0.01), "too short"), (tone(1000, 150, 0.2), "beyond the range")]
)
def test_what_the_full_model_refuses_is_refused(signal, message):
    with pytest.raises(SignalError, match=message):
        surrogates.tvl(signal)


def test_weights_of_another_shape_are_refused(tmp_path):
    write_weights(
        tmp_path / "tvl.npz", "tvl", 1, {"weight_0": np.eye(3), "bias_0": np.ones(3), "prototypes": [[1]]}
    )
    with pytest.raises(FileError, match="do not fit"):
        surrogates.tvl(tone(1000, 60, 0.1), weights=tmp_path)


def test_a_known_error_of_zero_is_refused(tmp_path):
    replace(load(), error_phon=0.0).save(tmp_path)
    with pytest.raises(FileError, match="not above 0"):
        load(tmp_path)
