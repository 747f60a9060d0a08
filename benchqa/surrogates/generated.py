"""Sounds to train on that follow from a seed: tones, noises, music and simulated defects."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.random import Generator
from scipy import fft

from benchqa.dsp.music import music_like
from benchqa.signal import Floats
from benchqa.surrogates.sounds import Sound

RATE_HZ = 48_000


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
