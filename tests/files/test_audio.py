import struct

import numpy as np
import pytest
import soundfile

from benchqa import files
from benchqa.errors import FileError, InputError, SignalError
from benchqa.files import audio as audio_module

RATE = 48_000
KINDS = [
    *(("WAV", subtype) for subtype in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW")),
    *((container, "PCM_24") for container in ("WAVEX", "RF64", "W64", "FLAC", "AIFF", "CAF", "AU")),
    ("WAV", "IMA_ADPCM"),
    ("AIFF", "FLOAT"),
    ("OGG", "VORBIS"),
    ("OGG", "OPUS"),
    ("MP3", "MPEG_LAYER_III"),
]


def sine(frequency_hz=997.0, peak=0.5, duration_s=1.0):
    return peak * np.sin(2 * np.pi * frequency_hz * np.arange(round(duration_s * RATE)) / RATE)


def saved(tmp_path, samples, container="WAV", subtype="PCM_16"):
    path = tmp_path / f"耳机 запись 1.{container}"
    soundfile.write(path, samples, RATE, subtype, format=container)
    return path


@pytest.mark.parametrize(("container", "subtype"), KINDS)
def test_every_kind_reads_whole_and_in_part(tmp_path, container, subtype):
    samples = np.column_stack([sine(duration_s=2), sine(440, 0.25, 2)])
    path = saved(tmp_path, samples, container, subtype)
    audio = files.read_audio(path)
    assert (audio.sample_rate, audio.clipped) == (RATE, (False, False))
    assert np.std(audio.samples[: len(samples)] - samples) < (0.035 if subtype == "OPUS" else 0.01)
    part = files.read_audio(path, start_s=1.25, duration_s=0.5)
    np.testing.assert_allclose(part.samples, audio.samples[60_000:84_000], atol=1e-3)


@pytest.mark.parametrize(("container", "subtype"), KINDS)
def test_a_cut_off_file_is_refused(tmp_path, container, subtype):
    path = saved(tmp_path, np.random.default_rng(0).uniform(-0.3, 0.3, (RATE, 2)), container, subtype)
    data = path.read_bytes()
    for size in (2, 10, 30, 50, len(data) // 2, len(data) - 1000, len(data) - 3):
        path.write_bytes(data[:size])
        for duration_s in (None, 0.01):
            with pytest.raises(FileError, match=r"запись.*cut off"):
                files.read_audio(path, duration_s=duration_s)


def test_ogg_cut_between_pages_or_chained_is_refused(tmp_path):
    path = saved(tmp_path, np.random.default_rng(0).uniform(-0.3, 0.3, RATE), "OGG", "VORBIS")
    data = path.read_bytes()
    for changed, cause in ((data[: data.rindex(b"OggS")], "cut off"), (data + data, "chain")):
        path.write_bytes(changed)
        with pytest.raises(FileError, match=cause):
            files.read_audio(path)


@pytest.mark.parametrize(("container", "subtype"), [("FLAC", "PCM_16"), ("OGG", "VORBIS"), KINDS[-1]])
def test_a_hole_in_compressed_audio_is_refused(tmp_path, container, subtype):
    path = saved(tmp_path, np.random.default_rng(0).uniform(-0.3, 0.3, 3 * RATE), container, subtype)
    data = bytearray(path.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 1024] = bytes(1024)
    path.write_bytes(data)
    with pytest.raises(FileError, match="damaged"):
        files.read_audio(path)


@pytest.mark.parametrize("noise_first", [True, False])
def test_mp3_with_tags_and_no_frame_count_reads_to_its_end(tmp_path, noise_first):
    parts = [np.random.default_rng(0).uniform(-0.3, 0.3, RATE), sine(duration_s=2)]
    path = saved(tmp_path, np.concatenate(parts if noise_first else parts[::-1]), *KINDS[-1])
    data = path.read_bytes()
    second_frame = data.index(data[:2], 100)
    path.write_bytes(b"ID3\3\0\0\0\0\1\0" + bytes(128) + data[second_frame:] + b"TAG" + bytes(125))
    assert files.read_audio(path).duration_s == pytest.approx(3, abs=0.06)


@pytest.mark.parametrize("size", [0, 0xFFFFFFFF, 0x7FFFF000])
def test_a_streamed_wav_reads_to_its_end(tmp_path, size):
    path = saved(tmp_path, sine())
    data = bytearray(path.read_bytes())
    data[4:8] = data[40:44] = struct.pack("<I", size)
    path.write_bytes(data)
    np.testing.assert_allclose(files.read_audio(path).samples[:, 0], sine(), atol=2**-15)


def test_a_streamed_flac_reads_to_its_end(tmp_path):
    path = saved(tmp_path, sine(duration_s=3), "FLAC")
    data = bytearray(path.read_bytes())
    data[22:42] = bytes(20)  # the number of samples and their checksum
    path.write_bytes(data)
    np.testing.assert_allclose(files.read_audio(path).samples[:, 0], sine(duration_s=3), atol=2**-15)
    path.write_bytes(data[:-100])
    with pytest.raises(FileError, match="cut off"):
        files.read_audio(path)


def test_bw64_and_odd_chunks_are_read(tmp_path):
    path = saved(tmp_path, sine(), "RF64")
    path.write_bytes(b"BW64" + path.read_bytes()[4:])
    assert files.read_audio(path).duration_s == 1
    data = saved(tmp_path, sine()).read_bytes()
    path.write_bytes(data[:36] + b"note\3\0\0\0abc\0" + data[36:])
    assert files.read_audio(path).duration_s == 1


def test_unusable_files_name_the_cause(tmp_path):
    (tmp_path / "empty.wav").touch()
    for name in ("text.wav", "text.mp3", "text.raw"):
        (tmp_path / name).write_text("not a sound\n" * 50, encoding="utf-8")
    soundfile.write(tmp_path / "header.wav", np.zeros(0), RATE)
    soundfile.write(tmp_path / "slow.wav", np.zeros(100), 100)
    soundfile.write(tmp_path / "nan.wav", [[0, 0]] * 480 + [[0, np.nan]], RATE, "FLOAT")
    causes = {
        "missing.wav": "no such file",
        "": "folder",
        "empty.wav": "empty",
        "header.wav": "no samples",
        "slow.wav": "100 Hz",
        "nan.wav": "channel 2 .* 0.010 s",
    } | dict.fromkeys(("text.wav", "text.mp3", "text.raw"), "not audio")
    for name, cause in causes.items():
        with pytest.raises(FileError, match=f"{name}: .*{cause}"):
            files.read_audio(tmp_path / name)


def test_excerpts_and_limits(tmp_path, monkeypatch):
    path = saved(tmp_path, sine())
    with pytest.raises(FileError, match="too short"):
        files.read_audio(path, start_s=0.5, duration_s=1)
    with pytest.raises(InputError, match="excerpt"):
        files.read_audio(path, start_s=float("nan"))
    monkeypatch.setattr(audio_module, "MAX_SAMPLES", 10_000)
    with pytest.raises(FileError, match="too long"):
        files.read_audio(path)
    assert len(files.read_audio(path, duration_s=0.1).samples) == 4800
    with pytest.raises(FileError, match="300 channels"):
        files.read_audio(saved(tmp_path, np.zeros((10, 300))))


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
@pytest.mark.parametrize("frequency_hz", [20, 997, 9973])
def test_clipping_is_told_from_a_full_scale_tone(tmp_path, caplog, subtype, frequency_hz):
    samples = np.column_stack([sine(frequency_hz, 1), sine(frequency_hz, 1.05).clip(-1, 1)])
    path = saved(tmp_path, samples, subtype=subtype)
    assert files.read_audio(path, warn_clipping=False).clipped == (False, True)
    assert not caplog.text
    files.read_signal(path, 100)
    assert "clipped in channel 2" in caplog.text


def test_a_signal_is_in_pascals(tmp_path):
    path = saved(tmp_path, sine(1000, 0.1), subtype="PCM_24")
    signal = files.read_signal(path, 113.9794, "eardrum")
    assert (signal.pascals.ndim, signal.field) == (1, "eardrum")
    assert np.std(signal.pascals) == pytest.approx(1, rel=1e-5)
    assert files.read_audio(path).step == 2**-23


def test_writing_never_clips(tmp_path):
    path = tmp_path / "new" / "loud.WAV"
    files.write_audio(path, sine(peak=3), RATE)
    with pytest.raises(SignalError, match=r"9\.54 dB above"):
        files.write_audio(path, sine(peak=3), RATE, "PCM_24")
    audio = files.read_audio(path)
    assert (audio.clipped, audio.step) == ((False,), 0)
    np.testing.assert_allclose(audio.samples[:, 0], sine(peak=3), atol=1e-6)


@pytest.mark.parametrize(("name", "subtype"), [("a.wav", "PCM_16"), ("a.flac", None), ("a.aiff", None)])
def test_full_scale_does_not_wrap(tmp_path, name, subtype):
    files.write_audio(tmp_path / name, [1, -1, 0.5], RATE, subtype)
    assert files.read_audio(tmp_path / name).samples[:, 0] == pytest.approx([1, -1, 0.5], abs=2**-15)


@pytest.mark.parametrize(("name", "subtype"), [("a.txt", None), ("a.flac", "FLOAT"), ("a.mp3", None)])
def test_a_format_that_cannot_hold_the_audio_leaves_no_file(tmp_path, name, subtype):
    with pytest.raises(FileError, match=name):
        files.write_audio(tmp_path / name, np.zeros((100, 6)), RATE, subtype)
    assert not list(tmp_path.iterdir())
