"""The sounds that the sound-quality models learn from, and the measure of fit that they are judged by."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import fft

from benchqa.dsp.resample import resample
from benchqa.signal import FIELDS, Floats, Signal
from benchqa.surrogates.generated import GENERATED_KINDS, generate
from benchqa.surrogates.quality.series import MIN_DURATION_S
from benchqa.surrogates.sounds import Sound, by_kind

USUAL_DB_SPL = (55.0, 85.0)

_WIDE_DB_SPL = (15.0, 115.0)
_RECORDED_SHARE = 0.5
_KINDS = (*GENERATED_KINDS, "am", "mixture", "partials", "defect", "music-like")
_PLAYBACK_RATES_HZ = (22_050, 32_000, 44_100, 48_000, 64_000, 88_200)
_LOW_RATES_HZ = (8_000, 11_025, 16_000, 22_050, 32_000)


def varied(
    recordings: Sequence[Sound], seed: int, first: int, count: int, durations_s: Sequence[float]
) -> Iterator[Signal]:
    """Yield generated and recorded sounds over every level, field and bandwidth.

    They are numbers ``first`` onwards of the seed's series, so ranges that do not overlap share none.
    """
    kinds = by_kind(recordings, MIN_DURATION_S)
    for number in range(first, first + count):
        rng = np.random.default_rng([seed, number, 1])
        duration_s = float(rng.choice(durations_s))
        if kinds and rng.random() < _RECORDED_SHARE:
            kind = kinds[rng.integers(len(kinds))]
            sound = kind[rng.integers(len(kind))].channel(int(rng.integers(2)))
            rate = int(rng.choice(_PLAYBACK_RATES_HZ))
            # Played at another rate or through another response, a recording is a new sound.
            if rng.random() < 0.5 and len(sound.samples) > MIN_DURATION_S * rate:
                sound = replace(sound, sample_rate=rate)
            sound = sound.excerpt(duration_s, rng)
            sound = _coloured(sound, rng) if rng.random() < 0.5 else sound
        else:
            (sound,) = generate(seed, 1, duration_s, _KINDS, first=number)
        if rng.random() < 0.15:
            rate = int(rng.choice(_LOW_RATES_HZ))
            narrow = resample(sound.samples, sound.sample_rate, rate)
            if np.mean(narrow**2) > 0.01 * np.mean(sound.samples**2) and len(narrow) >= MIN_DURATION_S * rate:
                sound = replace(sound, samples=narrow, sample_rate=rate)
        level_db = rng.uniform(*(USUAL_DB_SPL if rng.random() < 0.5 else _WIDE_DB_SPL))
        yield sound.at_level(level_db, FIELDS[rng.integers(len(FIELDS))])


def _coloured(sound: Sound, rng: Generator) -> Sound:
    size = fft.next_fast_len(len(sound.samples), real=True)
    octave = np.log2(np.maximum(fft.rfftfreq(size, 1 / sound.sample_rate), 20) / 1000)
    gain_db = rng.normal(0, 2.5) * octave + np.interp(octave, np.arange(-5, 5), rng.normal(0, 5, 10))
    samples = fft.irfft(fft.rfft(sound.samples[:, 0], size) * 10 ** (gain_db / 20), size)
    return replace(sound, samples=samples[: len(sound.samples), np.newaxis])


def r_squared(estimate: Floats, truth: Floats) -> Floats:
    """Return the coefficient of determination of each column; 0 where the truth is constant."""
    error, spread = ((estimate - truth) ** 2).mean(axis=0), truth.var(axis=0)
    return 1 - np.divide(error, spread, out=np.ones_like(error), where=spread > 0)
