import numpy as np
import pytest
import soundfile

from benchqa.errors import FileError
from benchqa.surrogates.generated import GENERATED_KINDS, generate
from benchqa.surrogates.sounds import Sound, read_recordings, split_by_recording


def test_generated_sounds_follow_from_the_seed_and_their_number():
    sounds = list(generate(1, 36, 0.1))
    assert {sound.kind for sound in sounds} == set(GENERATED_KINDS)
    for sound in sounds:
        assert np.mean(sound.at_level(93.9794).pascals ** 2) == pytest.approx(1, rel=1e-4)
    np.testing.assert_array_equal(next(generate(1, 1, 0.1, first=20)).samples, sounds[20].samples)
    assert not np.array_equal(next(generate(2, 1, 0.1, first=20)).samples, sounds[20].samples)


def test_an_excerpt_finds_the_sound_in_a_padded_clip():
    samples = np.zeros((80_000, 1))
    samples[9_000:9_100] = 1
    rng = np.random.default_rng(0)
    for _ in range(20):
        excerpt = Sound(samples, 8_000, "click", "a").excerpt(0.1, rng)
        assert excerpt.duration_s == 0.1
        assert excerpt.samples.any()


def test_clips_and_copies_of_one_recording_stay_together(tmp_path, caplog):
    rng = np.random.default_rng(0)
    folder = tmp_path / "001 - Dog bark"
    folder.mkdir()
    for number in range(10):
        for clip in "AB":
            soundfile.write(folder / f"1-{number}-{clip}.wav", rng.uniform(-0.5, 0.5, 800), 8_000)
    (tmp_path / "a copy.WAV").write_bytes((folder / "1-3-A.wav").read_bytes())
    (tmp_path / "broken.wav").write_bytes(b"not audio")
    soundfile.write(tmp_path / "silent.wav", np.zeros(800), 8_000)

    sounds = read_recordings([tmp_path])
    assert [sound.kind for sound in sounds] == ["dog bark"] * 20
    assert "broken.wav" in caplog.text
    assert "silent.wav" in caplog.text
    parts = [{sound.recording for sound in part} for part in split_by_recording(sounds)]
    assert [len(part) for part in parts] == [6, 2, 2]
    assert len(set.union(*parts)) == 10
    assert parts[2] == {sound.recording for sound in split_by_recording(sounds[::-1]).test}


def test_a_folder_without_recordings_is_refused(tmp_path):
    with pytest.raises(FileError, match="no audio file"):
        read_recordings([tmp_path])
    with pytest.raises(FileError, match="not a folder"):
        read_recordings([tmp_path / "missing"])
