"""The model's ear: from pressure to 53 band signals, a stretch at a time, and their basis loudness."""

from collections.abc import Iterator
from itertools import chain, repeat

import numpy as np
from numpy.typing import NDArray

from benchqa.dsp.compiled import fast_kernel
from benchqa.metrics.inputs import check_input, stretches
from benchqa.metrics.models.ecma.tables import (
    BANDS,
    CENTRE_HZ,
    EAR_SECTIONS,
    RATE_HZ,
    THRESHOLD_SONE_PER_BARK,
    WIDTH_HZ,
)
from benchqa.signal import REFERENCE_PRESSURE_PA, Floats, Signal, Singles, db_spl_to_pa

STRETCH = 131_072
"""Samples at a time: a whole number of every hop, and few enough for the cache."""

_FADE = 240
_LANES, _TILE = 56, 4
# These keep silence clear of subnormal numbers, which are slow: in the filters, and in single squares.
_OFFSET_PA, _FLUSHED_PA = 1e-100, 1e-15
_KNEES_PA = np.array([db_spl_to_pa(db) for db in range(15, 86, 10)])
_EXPONENTS = np.diff([1, 0.6602, 0.0864, 0.6384, 0.0328, 0.4068, 0.2082, 0.3994, 0.6434])


def checked_length(signal: Signal, metric: str, least: int) -> int:
    """Refuse what the model cannot take, and return the number of samples at its rate."""
    check_input(signal, metric, min_duration_s=least / RATE_HZ, max_channels=2)
    return max(least, round(len(signal.pascals) * RATE_HZ / signal.sample_rate))


def both_ears(specific: list[Floats]) -> Floats:
    """Combine the ears as a quadratic mean, so that the same sound in both reads as one channel does."""
    return specific[0] if len(specific) == 1 else np.hypot(*specific) / np.sqrt(2)


@fast_kernel
def rectified_energy(signal: Singles, starts: NDArray[np.intp], size: int) -> Floats:
    """Return the sum of squares of the positive samples, for the block at each start."""
    energy = np.empty(len(starts))
    for index, start in enumerate(starts):
        block, total = signal[start : start + size], np.float32(0)
        for n in range(size):
            total += block[n] * block[n] if block[n] > 0 else np.float32(0)
        energy[index] = total
    return energy


def basis_loudness(energy_pa2: Floats, size: int, band: int | slice) -> Floats:
    """Return sone per Bark, from the sums of squares of rectified blocks. Bands run along the last axis."""
    rms_pa = np.sqrt(2 * energy_pa2 / size)
    over_knees = rms_pa[..., None] / _KNEES_PA
    compression = np.exp((np.log1p(over_knees * np.sqrt(over_knees)) * _EXPONENTS).sum(axis=-1) / 1.5)
    sone_per_bark = 0.0211964 * rms_pa / REFERENCE_PRESSURE_PA * compression
    return np.maximum(sone_per_bark - THRESHOLD_SONE_PER_BARK[band], 0)


def band_signals(ear: Signal, length: int, before: int, after: int) -> Iterator[tuple[int, int, Singles]]:
    """Yield the start and stop of each stretch of ``length`` samples, and its bands.

    A band's row runs from ``before`` samples ahead of the start to ``after`` past the stop. The sound is
    zero outside itself, and the filters ring on. The array is used again for the next stretch.
    """
    sections = EAR_SECTIONS[0 if ear.field == "free" else 2 :]
    memory, bank = np.zeros((len(sections), 2)), _gammatones()
    pieces = chain(stretches(ear, "ECMA-418-2", RATE_HZ, keep_mean=True), repeat(np.zeros(STRETCH)))
    waiting = np.zeros(0)
    # A little longer, so that the rows do not share the cache's sets.
    bands = np.zeros((BANDS, before + STRETCH + after + 16), np.float32)
    for start in range(0, length, STRETCH):
        stop = min(start + STRETCH, length)
        kept = before + after if start else before
        if start:
            bands[:, :kept] = bands[:, STRETCH : STRETCH + kept]
        count = -(-(before + stop - start + after - kept) // _TILE) * _TILE
        while len(waiting) < max(count, _FADE):
            waiting = np.concatenate([waiting, next(pieces)])
        if not start:
            waiting[:_FADE] *= np.hanning(2 * _FADE + 1)[:_FADE]
        _outer_ear(waiting[:count], sections, memory)
        _cochlea(waiting[:count], bank, bands, kept)
        waiting = waiting[count:]
        yield start, stop, bands


def _gammatones() -> Floats:
    """Return a column for each band: its pole, its gain, and the five complex states."""
    decay = np.exp(-256 * WIDTH_HZ / (35 * RATE_HZ))
    pole = decay * np.exp(2j * np.pi * CENTRE_HZ / RATE_HZ)
    bank = np.zeros((13, _LANES))
    bank[:3, :BANDS] = pole.real, pole.imag, 2 * (1 - decay) ** 5 / np.polyval([1, 11, 11, 1, 0], decay)
    return bank


@fast_kernel
def _outer_ear(pascals: Floats, sections: Floats, memory: Floats) -> None:
    for n in range(len(pascals)):
        x = pascals[n]
        for k in range(len(sections)):
            y = sections[k, 0] * x + memory[k, 0]
            memory[k, 0] = sections[k, 1] * x - sections[k, 3] * y + memory[k, 1]
            memory[k, 1] = sections[k, 2] * x - sections[k, 4] * y + _OFFSET_PA
            x = y
        pascals[n] = x + _OFFSET_PA


@fast_kernel
def _cochlea(pascals: Floats, bank: Floats, bands: Singles, first: int) -> None:
    """Filter by n⁴aⁿ. State k answers an impulse with C(n, k)·aⁿ, and n⁴ is a sum of those binomials."""
    # Local arrays of known shape let the compiler put the bands side by side in vector registers.
    s, tile = np.empty((13, _LANES)), np.empty((_TILE, _LANES), np.float32)
    for row in range(13):
        for b in range(_LANES):
            s[row, b] = bank[row, b]
    for start in range(0, len(pascals), _TILE):
        at, to = np.uint64(start), np.uint64(first + start)
        for i in range(_TILE):
            x = pascals[at + np.uint64(i)]
            for b in range(_LANES):
                c, d = s[0, b], s[1, b]
                r0, r1, r2, r3, r4 = s[3, b], s[4, b], s[5, b], s[6, b], s[7, b]
                i0, i1, i2, i3, i4 = s[8, b], s[9, b], s[10, b], s[11, b], s[12, b]
                r1, r2, r3, r4 = r1 + r0, r2 + r1, r3 + r2, r4 + r3
                i1, i2, i3, i4 = i1 + i0, i2 + i1, i3 + i2, i4 + i3
                r0, i0 = c * r0 - d * i0 + x, c * i0 + d * r0
                r1, i1 = c * r1 - d * i1, c * i1 + d * r1
                r2, i2 = c * r2 - d * i2, c * i2 + d * r2
                r3, i3 = c * r3 - d * i3, c * i3 + d * r3
                r4, i4 = c * r4 - d * i4, c * i4 + d * r4
                s[3, b], s[4, b], s[5, b], s[6, b], s[7, b] = r0, r1, r2, r3, r4
                s[8, b], s[9, b], s[10, b], s[11, b], s[12, b] = i0, i1, i2, i3, i4
                y = s[2, b] * (r1 + 14 * r2 + 36 * r3 + 24 * r4)
                tile[i, b] = y if abs(y) > _FLUSHED_PA else 0.0
        for b in range(BANDS):
            for i in range(_TILE):
                bands[b, to + np.uint64(i)] = tile[i, b]
    for row in range(13):
        for b in range(_LANES):
            bank[row, b] = s[row, b]
