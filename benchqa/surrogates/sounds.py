"""Sounds to train on: generated from a seed, or read from folders and split by recording."""

import hashlib
import logging
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import fft

from benchqa.dsp.music import music_like
from benchqa.errors import BenchQAError, FileError, InputError
from benchqa.files import read_audio
from benchqa.signal import Field, Floats, Signal, db_spl_to_pa
from benchqa.surrogates.network import Progress, no_progress

RATE_HZ = 48_000

_AUDIO_SUFFIX = re.compile(r"\.(aiff?|caf|flac|m4a|mp3|og[ag]|opus|rf64|w64|wav)", re.IGNORECASE)
_ESC_CLIP = re.compile(r"\d-(\d+)-[A-Z](-\d+)?")
_LONGEST_S = 60
_MOST_FILES, _MOST_TOTAL_S = 800, 4_000  # 3 GB for two channels at 48 kHz
_log = logging.getLogger("benchqa.train")


@dataclass(frozen=True, slots=True, eq=False)
class Sound:
    """Samples at no particular level, as (samples, channels)."""

    samples: Floats
    sample_rate: int
    kind: str
    """What errors are grouped by: a generator's name, or a recording's folder."""
    recording: str
    """Clips cut from one recording share this, and stay on one side of a split."""

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.sample_rate

    def channel(self, index: int) -> "Sound":
        """Return one channel; the index wraps around."""
        return replace(self, samples=self.samples[:, [index % self.samples.shape[1]]])

    def excerpt(self, duration_s: float, rng: Generator) -> "Sound":
        """Return a random stretch around a sample that is not silent, or all of a shorter sound."""
        length = round(duration_s * self.sample_rate)
        size = np.abs(self.samples).max(axis=1)
        centre = int(rng.choice(np.flatnonzero(size >= 0.01 * size.max())))
        start = max(0, min(centre - int(rng.integers(length)), len(size) - length))
        return replace(self, samples=self.samples[start : start + length])

    def at_level(self, level_db_spl: float, field: Field = "free") -> Signal:
        """Return the sound with this RMS level over all its channels."""
        rms = math.sqrt(np.mean(self.samples**2))
        return Signal(
            self.samples * (db_spl_to_pa(level_db_spl) / rms if rms else 0), self.sample_rate, field
        )


def by_kind(sounds: Iterable[Sound], least_s: float) -> list[list[Sound]]:
    """Group those that are long enough. Drawing the kind first keeps a large folder from drowning a small."""
    usable = [sound for sound in sounds if sound.duration_s >= least_s]
    return [[s for s in usable if s.kind == kind] for kind in sorted({s.kind for s in usable})]


class Split(NamedTuple):
    train: list[Sound]
    validation: list[Sound]
    """For every choice: features, sizes, thresholds and error bounds."""
    test: list[Sound]
    """For the reported figures alone."""


def check_request(seed: int, effort: float) -> None:
    if seed < 0 or not 0 < effort <= 10:
        raise InputError(
            f"The seed is {seed} and the effort {effort:g}. "
            "Give a seed from 0, and an effort above 0, up to 10."
        )


def _shuffled(name: str) -> bytes:
    return hashlib.sha256(name.encode(errors="replace")).digest()


def split_by_recording(sounds: Iterable[Sound]) -> Split:
    """Deal each kind's recordings 3 : 1 : 1. No seed enters, so no model ever trains on another's test."""
    clips: dict[str, list[Sound]] = defaultdict(list)
    for sound in sounds:
        clips[sound.recording].append(sound)
    split = Split([], [], [])
    turns = (split.train, split.test, split.train, split.validation, split.train)
    dealers: dict[str, Iterator[list[Sound]]] = defaultdict(lambda: cycle(turns))
    for recording in sorted(clips, key=_shuffled):
        next(dealers[clips[recording][0].kind]).extend(clips[recording])
    return split


def read_recordings(folders: Iterable[Path | str], progress: Progress = no_progress) -> list[Sound]:
    """Read the start, up to a minute, and two channels of every audio file in and below the folders.

    A file that cannot be read or is silent is skipped with a warning, and a copy of another is dropped. The
    kind is the file's folder, or "speech" if its name begins so.
    """
    paths = [path for folder in folders for path in _audio_files(Path(folder))]
    if len(paths) > _MOST_FILES:
        _log.warning("To bound the memory, only %d of the %d recordings are used.", _MOST_FILES, len(paths))
        paths = sorted(paths, key=lambda path: _shuffled(path.name))[:_MOST_FILES]
    # A clip whose name gives its recording wins over a renamed copy of it.
    paths.sort(key=lambda path: (not _ESC_CLIP.fullmatch(path.stem), path.parent.name, path.name))
    sounds: dict[bytes, Sound] = {}
    for done, path in enumerate(paths, 1):
        try:
            sound = _read(path, min(_LONGEST_S, _MOST_TOTAL_S / len(paths)))
            sounds.setdefault(hashlib.sha256(sound.samples.tobytes()).digest(), sound)
        except BenchQAError as error:
            _log.warning("Skipped: %s", error)
        progress("Reading recordings", done, len(paths))
    if paths and not sounds:
        raise FileError(
            "None of the recordings can be used. Give a folder of readable files with sound in them."
        )
    return list(sounds.values())


def _audio_files(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise FileError(f"{folder} is not a folder. Give a folder that holds recordings.")
    paths = [p for p in folder.rglob("*") if _AUDIO_SUFFIX.fullmatch(p.suffix) and not p.name.startswith(".")]
    if not paths:
        raise FileError(f"{folder} holds no audio file. Give a folder of WAV, FLAC, Ogg or MP3 recordings.")
    return paths


def _read(path: Path, duration_s: float) -> Sound:
    audio = read_audio(path, warn_clipping=False)
    rate = audio.sample_rate
    samples = audio.samples[: round(duration_s * rate), :2].copy()
    if not samples.any():
        raise FileError(f"{path} is silent.")
    folder = path.absolute().parent.name
    clip = _ESC_CLIP.fullmatch(path.stem)
    kind = "speech" if path.name.lower().startswith("speech") else re.sub(r"^\d+ - ", "", folder).lower()
    return Sound(samples, rate, kind, f"ESC {clip[1]}" if clip else f"{folder}/{path.stem}")


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _unit(samples: Floats) -> Floats:
    return samples / (math.sqrt(np.mean(samples**2)) or 1.0)


def _tone(rng: Generator, time_s: Floats) -> Floats:
    return np.sin(2 * np.pi * _log_uniform(rng, 25, 16_000) * time_s + rng.uniform(0, 2 * np.pi))


def _partials(rng: Generator, time_s: Floats) -> Floats:
    """A harmonic series with vibrato, or a few unrelated tones."""
    if rng.random() < 0.6:
        frequency_hz = _log_uniform(rng, 50, 1500) * np.arange(1, rng.integers(3, 30))
        time_s = time_s + rng.choice([0, 0.02]) * rng.random() / 35 * np.sin(rng.uniform(20, 45) * time_s)
    else:
        frequency_hz = _log_uniform(rng, 50, 4000) * np.exp(rng.uniform(0, _log_uniform(rng, 0.05, 4), 6))
        frequency_hz = frequency_hz[: rng.integers(2, 7)]
    frequency_hz = frequency_hz[(frequency_hz < 18_000) | (frequency_hz == frequency_hz.min())]
    gain_db = rng.uniform(-12, 0) * np.log2(frequency_hz) + rng.normal(0, 6, len(frequency_hz))
    total = np.zeros(len(time_s))
    for partial_hz, partial_db in zip(np.minimum(frequency_hz, 18_000), gain_db, strict=True):
        total += 10 ** (partial_db / 20) * np.sin(2 * np.pi * partial_hz * time_s + rng.uniform(0, 2 * np.pi))
    return total


def _noise(rng: Generator, time_s: Floats) -> Floats:
    """Noise of any slope: whole, one band of it, with a notch, or with hills and valleys."""
    octave = np.log2(np.maximum(fft.rfftfreq(len(time_s), 1 / RATE_HZ), 20) / 1000)
    gain_db = rng.uniform(-9, 3) * octave
    outside = np.abs(octave - rng.uniform(-4, 3.7)) - _log_uniform(rng, 0.03, 2.5)
    shape = rng.integers(4)
    if shape == 1:
        gain_db -= np.maximum(outside, 0) * _log_uniform(rng, 20, 600)
    elif shape == 2:
        gain_db -= (outside < 0) * rng.uniform(15, 70)
    elif shape == 3:
        gain_db += np.interp(octave, np.sort(rng.uniform(-5, 4.5, 14)), rng.normal(0, 12, 14))
    return fft.irfft(fft.rfft(rng.normal(size=len(time_s))) * 10 ** (gain_db / 20), len(time_s))


def _am(rng: Generator, time_s: Floats) -> Floats:
    carrier = (_tone, _tone, _partials, _noise)[rng.integers(4)](rng, time_s)
    depth = min(1.0, rng.uniform(0.05, 1.3))
    return carrier * (1 + depth * np.sin(2 * np.pi * _log_uniform(rng, 2, 300) * time_s))


def _fm(rng: Generator, time_s: Floats) -> Floats:
    carrier_hz, rate_hz = _log_uniform(rng, 100, 10_000), _log_uniform(rng, 2, 300)
    index = carrier_hz * _log_uniform(rng, 0.01, 0.6) / rate_hz
    return np.sin(2 * np.pi * carrier_hz * time_s + index * np.sin(2 * np.pi * rate_hz * time_s))


def _sweep(rng: Generator, time_s: Floats) -> Floats:
    frequency_hz = np.geomspace(_log_uniform(rng, 20, 20_000), _log_uniform(rng, 20, 20_000), len(time_s))
    return np.sin(2 * np.pi * np.cumsum(frequency_hz) / RATE_HZ)


def _bursts(rng: Generator, time_s: Floats) -> Floats:
    """Clicks, knocks and plucks: any carrier, struck again and again."""
    carrier = (_tone, _partials, _noise, _noise)[rng.integers(4)](rng, time_s)
    period_s = _log_uniform(rng, 0.005, 0.4)
    return carrier * np.exp(-np.minimum(time_s % period_s / (period_s * _log_uniform(rng, 0.01, 0.5)), 40))


def _music(rng: Generator, time_s: Floats) -> Floats:
    piece = music_like(len(time_s) / RATE_HZ + 1.5, RATE_HZ, int(rng.integers(2**31)))
    return piece[RATE_HZ : RATE_HZ + len(time_s), rng.integers(2)]


def _mixture(rng: Generator, time_s: Floats) -> Floats:
    """Something tonal or impulsive, over noise that is anything from inaudible to louder."""
    front = (_tone, _tone, _partials, _am, _fm, _bursts)[rng.integers(6)](rng, time_s)
    return _unit(front) + 10 ** (rng.uniform(-60, 10) / 20) * _unit(_noise(rng, time_s))


def _defect(rng: Generator, time_s: Floats) -> Floats:
    """A stimulus through a driver that distorts, rubs, buzzes or has loose particles, over a noise floor."""
    drive = (_tone, _tone, _sweep, _partials, _am)[rng.integers(5)](rng, time_s)
    drive = drive / (np.abs(drive).max() or 1.0)
    fault = rng.integers(5)
    if fault < 2:
        heard = np.tanh(_log_uniform(rng, 0.3, 100) * (drive + rng.choice([0, 0.5]) * rng.random()))
        heard = _unit(heard - heard.mean())
    else:
        if fault == 2:
            noise = np.maximum(drive - rng.uniform(0.3, 0.9), 0) * rng.normal(size=len(drive))
        else:
            contacts = np.diff(np.sign(drive - 0.5), prepend=1) > 0
            grains = rng.random(len(drive)) < _log_uniform(rng, 2, 50) / RATE_HZ
            ring_s = time_s[: round(0.005 * RATE_HZ)]
            ring = np.exp(-ring_s / _log_uniform(rng, 1e-4, 1e-3)) * _tone(rng, ring_s)
            noise = np.convolve(contacts if fault == 3 else grains, ring)[: len(drive)]
        heard = _unit(drive) + 10 ** (rng.uniform(-50, 20) / 20) * noise / (np.abs(noise).max() or 1.0)
    return heard + 10 ** (rng.uniform(-90, -40) / 20) * rng.normal(size=len(heard))


_GENERATORS: dict[str, Callable[[Generator, Floats], Floats]] = {
    "tone": _tone,
    "partials": _partials,
    "noise": _noise,
    "am": _am,
    "fm": _fm,
    "sweep": _sweep,
    "bursts": _bursts,
    "music-like": _music,
    "mixture": _mixture,
    "defect": _defect,
}
GENERATED_KINDS = tuple(_GENERATORS)


def generate(
    seed: int, count: int, duration_s: float, kinds: Sequence[str] = GENERATED_KINDS, *, first: int = 0
) -> Iterator[Sound]:
    """Yield one-channel sounds at 48 kHz and unit RMS, taking the kinds in turn (repeat one for more of it).

    They are numbers ``first`` onwards of the seed's endless series, so ranges that do not overlap share none.
    """
    time_s = np.arange(round(duration_s * RATE_HZ)) / RATE_HZ
    for number in range(first, first + count):
        kind = kinds[number % len(kinds)]
        samples = _GENERATORS[kind](np.random.default_rng([seed, number]), time_s)
        yield Sound(_unit(samples)[:, None], RATE_HZ, kind, f"{kind} {seed}-{number}")
