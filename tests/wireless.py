"""What a wireless or active product does to its input: real codecs, and models of its electronics."""

import hashlib
import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soxr
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.signal import lfilter

from tests.support import absent
from tests.units import RATE

_CONTAINERS = {"aac": "adts", "libopus": "ogg", "libmp3lame": "mp3"}
_SOUND = 1e-3  # -60 dBFS wakes an amplifier.


def _ffmpeg(data, *arguments):
    if not shutil.which("ffmpeg"):
        absent("needs ffmpeg")
    command = ["ffmpeg", "-v", "error", "-threads", "1", *map(str, arguments), "-"]
    return subprocess.run(command, input=data, stdout=subprocess.PIPE, check=True).stdout


@dataclass(frozen=True)
class Codec:
    """One of ffmpeg's encoders, and its decoder. The folder in FLOORS_CACHE keeps results between runs."""

    name: str
    kbit_s: int | None = None
    rate: int = RATE

    def __call__(self, played):
        fed = played if self.rate == RATE else soxr.resample(played, RATE, self.rate)
        # aptX cannot decode a last block that is not whole.
        data = np.pad(fed, ((0, -len(fed) % 1_024), (0, 0))).astype("<f4").tobytes()
        folder = os.environ.get("FLOORS_CACHE")
        kept = folder and Path(folder, hashlib.sha256(repr(self).encode() + data).hexdigest()[:24])
        if kept and kept.exists():
            decoded = kept.read_bytes()
        else:
            decoded = self._there_and_back(data, played.shape[1])
            if kept:
                kept.parent.mkdir(parents=True, exist_ok=True)
                (partial := kept.with_suffix(f".{os.getpid()}")).write_bytes(decoded)
                partial.replace(kept)
        samples = np.frombuffer(decoded, "<f4").reshape(-1, played.shape[1])
        return samples if self.rate == RATE else soxr.resample(samples, self.rate, RATE)

    def _there_and_back(self, data, channels):
        raw, container = (
            ("-f", "f32le", "-ac", channels, "-ar", self.rate),
            _CONTAINERS.get(self.name, self.name),
        )
        bits = ("-b:a", f"{self.kbit_s}k") if self.kbit_s else ()
        coded = _ffmpeg(data, *raw, "-i", "-", "-c:a", self.name, *bits, "-f", container)
        # An aptX stream has no header.
        told = ("-sample_rate", self.rate) if self.name.startswith("aptx") else ()
        return _ffmpeg(coded, "-f", container.replace("adts", "aac"), *told, "-i", "-", *raw)


def sleeping(played, random, wakes_s=(0.08, 0.2), fade_s=0.03, sleeps_s=0.5):
    """An amplifier that mutes after a silence, and fades in a while after the next sound."""
    sounding = np.flatnonzero(np.abs(played).max(axis=1) > _SOUND)
    gain, at = np.ones(len(played)), np.arange(len(played))
    for first in sounding[np.diff(sounding, prepend=-np.inf) > sleeps_s * RATE]:
        gain[first:] = np.clip(((at[first:] - first) / RATE - random.uniform(*wakes_s)) / fade_s, 0, 1)
    gain[: sounding[0]] = 0
    return played * gain[:, None]


def limited(played, random, over_db=3.0, attack_s=0.0005, release_s=0.05):
    """A peak limiter, whose threshold lies `over_db` under the loudest of the stimulus."""
    level = np.abs(played).max(axis=1).astype(float)
    threshold = level.max() * 10 ** ((random.normal(0, 0.1) - over_db) / 20)
    decay = np.arange(len(level)) / (release_s * RATE)
    held = np.exp(np.maximum.accumulate(np.log(level + 1e-9) + decay) - decay)
    keep = np.exp(-1 / (attack_s * RATE))
    cut = lfilter([1 - keep], [1, -keep], 1 - np.minimum(1 - 1e-12, threshold / held))
    return played * (1 - cut)[:, None]


def slipping(played, random, every=20_000, repeat=False):
    """A receiver that matches clocks by dropping a sample now and then, or by repeating one."""
    at = np.arange(random.integers(every), len(played), every)
    return np.insert(played, at, played[at], axis=0) if repeat else np.delete(played, at, axis=0)


def in_each_ear(played, random, stage):
    """Earbuds with a receiver each."""
    ears = [stage(played[:, [ear]], random)[:, 0] for ear in range(played.shape[1])]
    return np.column_stack([ear[: min(map(len, ears))] for ear in ears])


def apart(played, random, up_to_s=0.002):
    """Earbuds, one of which is late by any fraction of a sample."""
    played, late, size = played.copy(), random.integers(2), next_fast_len(len(played), real=True)
    turn = np.exp(-2j * np.pi * rfftfreq(size, 1 / RATE) * random.uniform(0, up_to_s))
    played[:, late] = irfft(rfft(played[:, late], size) * turn, size)[: len(played)]
    return played


def underrun(played, random, gap_s):
    """An output that plays silence in place of a buffer, and does not say so."""
    sounding = np.flatnonzero(np.abs(played[:, 0]) > 0.5 * np.abs(played).max())
    played, at = played.copy(), random.integers(sounding[0], sounding[-1])
    played[at : at + round(gap_s * RATE)] = 0
    return played
