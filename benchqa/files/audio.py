"""Audio files: WAV, RF64, FLAC, AIFF, Ogg, MP3 and the rest that libsndfile decodes; M4A through ffmpeg."""

import logging
import math
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import ArrayLike

from benchqa.dsp.spans import true_spans
from benchqa.errors import FileError, InputError, SignalError, did_you_mean
from benchqa.files import ffmpeg
from benchqa.files.atomic import replace_file
from benchqa.files.containers import broken, check_whole
from benchqa.files.names import PathLike, check_readable, unreadable
from benchqa.files.patches import Patch, PatchedFile
from benchqa.signal import MAX_SAMPLE_RATE_HZ, MIN_SAMPLE_RATE_HZ, Field, Floats, Signal, full_scale_to_pa

MAX_AUDIO_BYTES = 64_000_000_000
MAX_CHANNELS = 256
# These two bound what one call reads, so an excerpt of a longer file is fine.
MAX_DURATION_S = 12 * 3600
MAX_SAMPLES = 2_000_000_000

_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_BITS |= {f"ALAC_{bits}": bits for bits in (16, 20, 24, 32)}
_FLOAT_SUBTYPES = ("FLOAT", "DOUBLE")
# By extension: the format, and its default subtype.
_WRITTEN = {
    ".wav": ("WAV", "FLOAT"),
    ".rf64": ("RF64", "FLOAT"),
    ".flac": ("FLAC", "PCM_24"),
    ".aif": ("AIFF", "PCM_24"),
    ".aiff": ("AIFF", "PCM_24"),
    ".ogg": ("OGG", "VORBIS"),
    ".mp3": ("MP3", "MPEG_LAYER_III"),
}
# libsndfile takes any MATLAB array for sound, any bytes for these if they start right, and any bytes at all
# for RAW if the name ends in .au, .snd, .vox or .gsm.
_NOT_SOUND = ("MAT4", "MAT5", "HTK", "MPC2K", "RAW")
_UNKNOWN_LENGTH = 2**63 - 1
_BLOCK = 65_536

_log = logging.getLogger("benchqa.files")


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Audio:
    """A file's samples as (samples, channels), where 1.0 is full scale.

    ``clipped`` has a flag for each channel. ``step`` is the quantisation step, 0 if float or lossy.
    """

    samples: Floats
    sample_rate: int
    clipped: tuple[bool, ...]
    step: float

    @property
    def channels(self) -> int:
        return self.samples.shape[1]

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.sample_rate


def read_audio(
    path: PathLike, *, start_s: float = 0.0, duration_s: float | None = None, warn_clipping: bool = True
) -> Audio:
    """Read a file, or ``duration_s`` of it from ``start_s``. An excerpt that passes the end is refused."""
    if not 0 <= start_s < 1e9 or not (duration_s is None or 0 < duration_s < 1e9):
        raise InputError(
            f"{path}: no excerpt starts at {start_s} s and lasts {duration_s} s. "
            "Give a start of 0 or more and a duration above 0."
        )
    # A second more than is wanted, so that only a file that ends sooner seems too short.
    with _opened(path, start_s + min(duration_s or math.inf, MAX_DURATION_S) + 1) as (file, subtype):
        rate = file.samplerate
        samples = _decode(path, file, *_excerpt(path, file, start_s, duration_s))

    lowest, highest = samples.min(), samples.max()
    if not (math.isfinite(lowest) and math.isfinite(highest)):
        frame, channel = divmod(int(np.isfinite(samples).argmin()), samples.shape[1])
        raise FileError(
            f"{path}: the audio is not finite: channel {channel + 1} holds a NaN or an infinity at "
            f"{start_s + frame / rate:.3f} s. Record or export it again."
        )
    step = 2.0 ** (1 - _BITS[subtype]) if subtype in _BITS else 0.0
    # A 16-bit converter's limit, also in a deeper file; companded formats stop short of 1.
    rail = 0.98 if subtype in ("ULAW", "ALAW") else 1 - max(step, 2.0**-15)
    clipped = tuple(
        bool(max(-lowest, highest) >= rail) and _is_clipped(column, rail, subtype in _FLOAT_SUBTYPES)
        for column in samples.T
    )
    if warn_clipping and any(clipped):
        _log.warning(
            "%s is clipped in channel %s, so its levels and distortion are not the sound's own. "
            "Record it again with less gain.",
            path,
            ", ".join(str(index + 1) for index, flag in enumerate(clipped) if flag),
        )
    return Audio(samples=samples, sample_rate=rate, clipped=clipped, step=step)


def read_signal(
    path: PathLike,
    full_scale_db: float,
    field: Field = "free",
    *,
    start_s: float = 0.0,
    duration_s: float | None = None,
    warn_clipping: bool = True,
) -> Signal:
    """Read a recording as pascals, given the dB SPL of a sine of peak 1.0. Mono is shaped (samples,)."""
    pa_per_unit = full_scale_to_pa(full_scale_db)
    audio = read_audio(path, start_s=start_s, duration_s=duration_s, warn_clipping=warn_clipping)
    pascals = np.multiply(audio.samples, pa_per_unit, out=audio.samples)
    try:
        return Signal(pascals[:, 0] if audio.channels == 1 else pascals, audio.sample_rate, field)
    except SignalError as error:
        raise SignalError(f"{path}: {error}") from error


def write_audio(path: PathLike, samples: ArrayLike, sample_rate: int, subtype: str | None = None) -> None:
    """Write samples in full-scale units, in the format that the extension names.

    ``subtype`` is libsndfile's, such as ``"PCM_24"``; by default WAV is 32-bit float, and FLAC and AIFF are
    24-bit. Samples beyond ±1 are refused unless the subtype is float.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITTEN:
        raise FileError(f"{path}: '{suffix}' is not an audio extension. {did_you_mean(suffix, _WRITTEN)}")
    container, default = _WRITTEN[suffix]
    subtype = (subtype or default).upper()
    if subtype not in (subtypes := soundfile.available_subtypes(container)):
        raise FileError(f"{path}: {container} cannot hold {subtype}. Choose from: {', '.join(subtypes)}.")
    audio = Signal(samples, sample_rate)
    peak = max(-audio.pascals.min(), audio.pascals.max())
    if peak > {"FLOAT": float(np.finfo(np.float32).max), "DOUBLE": math.inf}.get(subtype, 1.0):
        raise SignalError(
            f"{path}: the peak is {20 * math.log10(peak):.3g} dB above full scale, and {subtype} would clip "
            "it. Lower the level, or write a float WAV file."
        )
    size = audio.pascals.size * _BITS.get(subtype, 64 if subtype == "DOUBLE" else 32) // 8
    if container == "WAV" and size > 2**32 - 2**16:
        container = "RF64"
    with replace_file(path) as temporary:
        try:
            with soundfile.SoundFile(
                _native(temporary), "w", audio.sample_rate, audio.channels, subtype, format=container
            ) as file:
                # The Vorbis encoder overflows the stack on one long write.
                for start in range(0, len(audio.columns), _BLOCK):
                    file.write(audio.columns[start : start + _BLOCK])
            whole = soundfile.info(_native(temporary)).frames >= len(audio.columns)
        except (soundfile.SoundFileError, AssertionError):  # soundfile asserts on a short write
            whole = False
        if not whole:
            if shutil.disk_usage(temporary.parent).free < 1_000_000:
                raise FileError(f"{path}: cannot be written. The disk is full. Free some space.")
            raise FileError(
                f"{path}: {audio.channels} channels at {audio.sample_rate} Hz could not be written as "
                f"{container} {subtype}. Check the disk, or write a WAV file."
            )


def _native(path: PathLike) -> str | bytes:
    # soundfile opens text through the wide Windows API; elsewhere bytes also carry names that are not UTF-8.
    return os.fspath(path) if sys.platform == "win32" else os.fsencode(path)


@contextmanager
def _opened(path: PathLike, until_s: float) -> Iterator[tuple[soundfile.SoundFile, str]]:
    """Yield the file, readable at least up to `until_s`, and how its samples were coded."""
    check_readable(path, MAX_AUDIO_BYTES)
    with ExitStack() as stack:
        source: PatchedFile | str | bytes = _native(path)
        subtype = ""
        try:
            needed = check_whole(path)
            if isinstance(needed, Patch):
                source = PatchedFile(stack.enter_context(Path(path).open("rb")), needed)
            elif needed:
                wav, subtype = stack.enter_context(ffmpeg.decoded(path, needed, until_s))
                source = _native(wav)
            file = stack.enter_context(soundfile.SoundFile(source))
        except OSError as error:
            raise unreadable(path, error) from error
        except (soundfile.SoundFileError, TypeError) as error:  # TypeError is for a .raw file
            raise _not_audio(path) from error
        # The byte-order mark of UTF-16 text is also the start of a frame of MPEG Layer I.
        if file.format in _NOT_SOUND or file.subtype == "MPEG_LAYER_I":
            raise _not_audio(path)
        if isinstance(needed, Patch) and needed.doubt:
            _log.warning("%s: %s", path, needed.doubt)
        yield file, subtype or file.subtype


def _not_audio(path: PathLike) -> FileError:
    with Path(path).open("rb") as file:
        if file.read(6) == b"MATLAB" or Path(path).suffix.lower() == ".mat":
            return FileError(
                f"{path}: this is not audio but a MATLAB file, which does not say which array is the sound. "
                "Save that as WAV, with audiowrite."
            )
    return FileError(
        f"{path}: this is not audio in a known format, or its header is cut off or damaged. "
        "Export it as WAV, FLAC, AIFF, Ogg or MP3."
    )


def _excerpt(
    path: PathLike, file: soundfile.SoundFile, start_s: float, duration_s: float | None
) -> tuple[int, int]:
    """Return the first frame and the number of frames to read, once they are known to be in the limits."""
    rate = file.samplerate
    if file.frames == 0:
        raise FileError(f"{path}: the file is empty: it has a header but no samples. Record it again.")
    if file.frames == _UNKNOWN_LENGTH:
        raise broken(path, "unfinished or cut off: its header does not give its length")
    if not MIN_SAMPLE_RATE_HZ <= rate <= MAX_SAMPLE_RATE_HZ:
        raise FileError(
            f"{path}: the sample rate is {rate} Hz, outside {MIN_SAMPLE_RATE_HZ} to {MAX_SAMPLE_RATE_HZ}. "
            "Resample it."
        )
    if file.channels > MAX_CHANNELS:
        raise FileError(f"{path}: it has {file.channels} channels; the limit is {MAX_CHANNELS}. Split it.")
    start = round(start_s * rate)
    count = file.frames - start if duration_s is None else max(1, round(duration_s * rate))
    # Rounding both ends can overshoot by one frame.
    if start >= file.frames or start + count > file.frames + 1:
        span = f"from {start_s:g} s" + (f" to {start_s + duration_s:g} s" if duration_s else "")
        raise FileError(
            f"{path}: the file is too short, at {file.frames / rate:g} s, for an excerpt {span}. "
            "Choose an earlier or shorter one."
        )
    if count > MAX_DURATION_S * rate or count * file.channels > MAX_SAMPLES:
        raise FileError(
            f"{path}: it is too long, at {count / rate / 3600:.3g} hours and {count * file.channels:,} "
            f"samples; the limits are {MAX_DURATION_S // 3600} hours and {MAX_SAMPLES:,} samples. "
            "Use an excerpt."
        )
    return start, min(count, file.frames - start)


def _decode(path: PathLike, file: soundfile.SoundFile, start: int, count: int) -> Floats:
    try:
        if file.format == "FLAC":
            # FLAC declares samples, not bytes, so only reaching the last one shows that it is whole.
            file.seek(file.frames - 1)
            file.seek(0)
        # Lossy decoders need the frames before an excerpt, and some cannot seek at all.
        exact_seek = file.subtype in _BITS or file.subtype in _FLOAT_SUBTYPES
        skipped = start if exact_seek else max(0, start - file.samplerate) * file.seekable()
        if skipped:
            file.seek(skipped)
        samples = file.read(start - skipped + count, dtype="float64", always_2d=True)[start - skipped :]
    except soundfile.SoundFileError as error:
        raise broken(path, "cut off or damaged: its audio cannot be decoded to the end") from error
    except MemoryError:
        raise FileError(
            f"{path}: its samples need {count * file.channels * 8 / 1e9:.1f} GB of memory, more than is "
            "free. Use an excerpt."
        ) from None
    if len(samples) < count:
        raise broken(path, f"cut off or damaged: {len(samples):,} of {count:,} samples can be decoded")
    return samples


def _is_clipped(column: Floats, rail: float, is_float: bool) -> bool:
    """Tell a waveform that was cut at full scale from one that only touches it."""
    if is_float and max(-column.min(), column.max()) > 1:
        return False  # nothing has held it at full scale
    last = len(column) - 1
    for sign in (1, -1):
        at_rail = column >= rail if sign > 0 else column <= -rail
        starts, ends = true_spans(at_rail).T
        lengths = ends - starts
        before = sign * column[np.maximum(starts - lengths, 0)]
        after = sign * column[np.minimum(ends - 1 + lengths, last)]
        # A smooth crest that stays in the top step is still within about 14 steps one run length away.
        steep = np.minimum(before, after) < rail - min(32 * (1 - rail), 0.2)
        # In the treble single samples are cut, and they are not at the centre of their crest.
        off_centre = (lengths == 1) & (np.abs(before - after) > max(0.1, 4 * math.sqrt(1 - rail)))
        if (steep & (lengths > 1)).any() or off_centre.sum() >= 3 or at_rail.all():
            return True
    return False
