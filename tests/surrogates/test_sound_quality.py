"""The sound-quality estimate against the full models, on sounds that its training has not seen."""

from dataclasses import replace

import numpy as np
import pytest

from benchqa import Signal, metrics, surrogates
from benchqa.errors import FileError, SignalError
from benchqa.metrics.catalog import QUANTITIES
from benchqa.surrogates.generated import generate
from benchqa.surrogates.quality.data import r_squared
from benchqa.surrogates.quality.model import MODEL, load
from benchqa.surrogates.quality.series import full_series
from benchqa.surrogates.sounds import read_recordings, split_by_recording
from benchqa.surrogates.storage import read_weights, weights_path, write_weights
from tests.support import shared, tone

PAPER_R_SQUARED = [0.985, 0.989, 0.882, 0.931]
UNSEEN_SEED = 2024


def frames(result):
    return np.column_stack([result.sone, result.acum, result.asper, result.tu])


def music(duration_s=1.0, level_db=75, field="free"):
    (sound,) = generate(UNSEEN_SEED, 1, duration_s, ["music-like"])
    return sound.at_level(level_db, field)


def check_against_full_models(signals):
    pairs = [(surrogates.sound_quality(signal), full_series(signal)) for signal in signals]
    estimated = [(result, truth) for result, truth in pairs if result.estimated]
    assert len(estimated) >= 0.9 * len(pairs)
    found = np.concatenate([frames(result) for result, _ in estimated])
    wanted = np.concatenate([truth.frames() for _, truth in estimated])
    assert (r_squared(found, wanted) > PAPER_R_SQUARED).all()
    bounds = np.concatenate([np.column_stack(list(r.frame_errors.values())) for r, _ in estimated])
    assert ((np.abs(found - wanted) <= bounds).mean(axis=0) > 0.95).all()
    for result, truth in estimated:
        assert (np.abs(frames(result) - truth.frames()) <= list(result.curve_errors.values())).all()
        for name, value in truth.values().items():
            assert abs(result.values[name] - value) <= result.errors[name], name


def test_unseen_generated_sounds_meet_the_papers_figures_and_the_known_errors():
    sounds = enumerate(generate(UNSEEN_SEED, 45, 0.6))
    check_against_full_models(sound.at_level(55 + 5 * (number % 7)) for number, sound in sounds)


def test_unseen_recordings_meet_the_papers_figures_and_the_known_errors():
    folders = [shared("field", name) for name in ("corpus", "music", "sounds")]
    rng = np.random.default_rng(0)
    unseen = split_by_recording(read_recordings(folders)).test
    check_against_full_models(s.channel(0).excerpt(1.0, rng).at_level(rng.uniform(55, 85)) for s in unseen)


def test_frames_are_means_of_loudness_and_interpolated_roughness():
    signal = music(0.62)
    loudness, roughness = metrics.time_varying_loudness(signal), metrics.roughness(signal)
    found = full_series(signal).frames()
    assert surrogates.sound_quality(signal).time_s == pytest.approx(0.025 + 0.05 * np.arange(12))
    assert found[3, 0] == pytest.approx(loudness.sone[75:100].mean())
    assert found[3, 2] == pytest.approx(0.25 * roughness.asper[0] + 0.75 * roughness.asper[1])


@pytest.mark.parametrize("rate", [8_000, 11_025, 44_100, 48_000, 51_200, 192_000])
def test_the_unit_sounds_at_any_rate(rate):
    steady = tone(1000, 60, rate=rate)
    swing = (1 + np.sin(2 * np.pi * 70 * np.arange(rate) / rate)) / np.sqrt(1.5)
    smooth, rough = (surrogates.sound_quality(s) for s in (steady, Signal(steady.pascals * swing, rate)))
    assert smooth.estimated and rough.estimated
    assert (smooth.sone[-1], smooth.tu[10], rough.asper[10]) == pytest.approx((4, 1, 1), rel=0.05)
    assert smooth.asper.max() < 0.01


@pytest.mark.parametrize("field", ["diffuse", "eardrum"])
def test_the_field_is_heeded(field):
    signal = music(field=field)
    result = surrogates.sound_quality(signal)
    assert result.estimated
    assert result.values == pytest.approx(full_series(signal).values(), rel=0.04, abs=0.01)


def test_values_carry_the_catalogs_names():
    result = surrogates.sound_quality(music())
    assert result.values.keys() == result.errors.keys() <= QUANTITIES.keys()
    assert min(result.errors.values()) > 0


def test_features_far_from_the_training_frames_get_the_full_models(tmp_path):
    shipped = load()
    narrow = {stage: replace(each, farthest=each.farthest / 20) for stage, each in shipped.correctors.items()}
    replace(shipped, correctors=narrow).save(tmp_path)
    result = surrogates.sound_quality(music(), weights=tmp_path)
    assert (result.estimated, "features are unlike" in result.fallback_reason) == (False, True)


def test_music_has_a_smaller_known_error_than_a_steady_tone():
    results = [surrogates.sound_quality(signal) for signal in (music(2.0), tone(1000, 60))]
    changing, steady = (r.errors["roughness_asper"] / (r.values["roughness_asper"] + 0.1) for r in results)
    assert changing < 0.5 * steady


def test_a_folder_with_no_weights_yet_means_the_shipped_ones(tmp_path):
    assert load(tmp_path / "weights") is load()


def test_silence_is_zero():
    assert not frames(surrogates.sound_quality(Signal(np.zeros(24_000), 48_000))).any()


@pytest.mark.parametrize(
    ("signal", "cause"),
    [
        (tone(1000, 118), "118 dB SPL"),
        (tone(1000, 10), "10 dB SPL"),
        (tone(22_000, 90), "unlike"),
        (tone(5, 100), "unlike"),
        (Signal(0.5 + tone(1000, 70).pascals, 48_000), "offset"),
        (Signal(np.arange(24_000) == 9_000, 48_000), "click"),
    ],
)
def test_a_sound_unlike_the_training_data_gets_the_full_models(signal, cause):
    result = surrogates.sound_quality(signal)
    assert not result.estimated
    assert cause in result.fallback_reason
    assert np.array_equal(frames(result), full_series(signal).frames())
    assert not any(result.errors.values())


@pytest.mark.parametrize(
    ("signal", "cause"),
    [(tone(1000, 60, 0.24), "at least 0.25 s"), (Signal(np.ones((24_000, 2)), 48_000), "one channel")],
)
def test_bad_input_is_refused(signal, cause):
    with pytest.raises(SignalError, match=cause):
        surrogates.sound_quality(signal)


@pytest.mark.parametrize("rate", [11_025, 48_000])
def test_the_shortest_signal(rate):
    assert len(surrogates.sound_quality(tone(1000, 60, 0.25, rate)).sone) == 5


def test_weights_that_are_missing_or_do_not_fit_are_refused(tmp_path):
    with pytest.raises(FileError, match="No such file"):
        surrogates.sound_quality(music(), weights=tmp_path / "absent.npz")
    arrays = read_weights(weights_path(MODEL), MODEL, 1)
    arrays["roughness_weight_0"] = arrays["roughness_weight_0"][1:]
    write_weights(tmp_path / "cut.npz", MODEL, 1, arrays)
    with pytest.raises(FileError, match="do not fit"):
        surrogates.sound_quality(music(), weights=tmp_path / "cut.npz")
