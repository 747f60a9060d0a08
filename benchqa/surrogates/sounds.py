"""Sounds to train on, and how they are read from folders and split by recording."""

import hashlib
import logging
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from benchqa.errors import BenchQAError, FileError, InputError
from benchqa.files import read_audio
from benchqa.signal import Field, Floats, Signal, db_spl_to_pa
from benchqa.surrogates.network import Progress, no_progress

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
