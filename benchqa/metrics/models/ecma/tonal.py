"""Loudness and tonality, which both come from the tonal and the noisy part of each band's loudness."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from benchqa.metrics._pace import paced
from benchqa.metrics.models.ecma.hearing import STRETCH, both_ears, checked_length
from benchqa.metrics.models.ecma.periodicity import FRAME, GROUPS, periodic_shares
from benchqa.metrics.models.ecma.tables import BANDS, BARK_PER_BAND, CENTRE_HZ, EPSILON, RATE_HZ
from benchqa.signal import Floats, Signal

PROMINENT_TU = 0.4

_SETTLED = 57  # the first frame that counts for a single value
_LEAST_TU = 0.02
_POWER = 1 / math.log10(2)
_DECAY = math.exp(-FRAME / RATE_HZ * 224 / 6)
_LOW_PASS = np.array([0, 1, _DECAY]) * (1 - _DECAY) ** 3 / (1 + _DECAY), np.poly([_DECAY] * 3)
_BANDS_BY_BLOCK_SIZE = [len(bands) for bands, *_ in GROUPS]
_NOISE_RATIO = (
    np.repeat([18.21, 12.14, 417.54, 962.68], _BANDS_BY_BLOCK_SIZE)
    / CENTRE_HZ ** np.repeat([0.36, 0.36, 0.71, 0.69], _BANDS_BY_BLOCK_SIZE)
)[:, None]


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class EcmaLoudness:
    """Loudness in sone_HMS, which is not the sone of ISO 532. Two ears are combined."""

    sone: float
    """The standard's power mean over time."""
    ear_sone: tuple[float, ...]
    """That of each channel on its own."""
    time_s: Floats
    time_sone: Floats
    band_hz: Floats
    specific_sone_per_bark: Floats


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class EcmaTonality:
    """Tonality in tu_HMS, which is not Aures's unit. Ears are not combined: this is the more tonal one."""

    tu: float
    """The mean over the frames that are tonal at all."""
    ear_tu: tuple[float, ...]
    """That of each channel."""
    tonal_share: float
    """The share of the frames that are, from 0 to 1. One beep in a long silence has a high `tu`."""
    frequency_hz: float | None
    """The mean frequency in the most tonal band, or None if `tu` is 0."""
    time_s: Floats
    time_tu: Floats
    band_hz: Floats
    specific_tu: Floats

    @property
    def prominent(self) -> bool:
        return self.tu > PROMINENT_TU


def ecma_loudness(signal: Signal) -> EcmaLoudness:
    """Return the loudness of one channel or two ears, of at least 0.304 s.

    A 1 kHz sine has 1 sone_HMS at 40 dB SPL, and 2.8 at 60 dB. The same sound in both ears reads as in one.
    """
    return loudness_and_tonality(signal, "ECMA-418-2 loudness")[0]


def ecma_tonality(signal: Signal) -> EcmaTonality:
    """Return the tonality of one channel or two ears, of at least 0.304 s.

    A 1 kHz sine has 1 tu_HMS at 40 dB SPL, and 2.1 at 60 dB: it is the loudness of the tonal part.
    """
    return loudness_and_tonality(signal, "ECMA-418-2 tonality")[1]


def loudness_and_tonality(signal: Signal, metric: str) -> tuple[EcmaLoudness, EcmaTonality]:
    """Return both for the cost of one."""
    length = checked_length(signal, metric, _SETTLED * FRAME)
    ears = [_parts(signal.channel(index), length) for index in range(signal.channels)]
    own, together = [_LoudnessSums() for _ in ears], _LoudnessSums()
    tonal = [_TonalitySums() for _ in ears]
    for index, parts in paced(zip(*ears, strict=True), -(-length // STRETCH)):
        settled = slice(0 if index else _SETTLED, None)
        specific = [_specific_loudness(tone, noise) for tone, noise, _ in parts]
        together.add(both_ears(specific), settled)
        for ear, (tone, noise, hz) in enumerate(parts):
            own[ear].add(specific[ear], settled)
            tonal[ear].add(_specific_tonality(tone, noise), hz, settled)
    ear_tu = tuple(sums.tu() for sums in tonal)
    return together.result(tuple(sums.sone() for sums in own)), tonal[np.argmax(ear_tu)].result(ear_tu)


def _gate(x: Floats) -> Floats:
    return -np.expm1(-np.maximum(x, 0))


def _parts(ear: Signal, length: int) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield each stretch's tonal loudness, noise loudness and frequency, as (bands, frames)."""
    memory = np.zeros((3, BANDS, 3))
    for whole, periodic, hz in periodic_shares(ear, length):
        # A clean tone makes this 10¹¹, which holds the gate open for a while. The standard means that.
        ratio = periodic / (np.maximum(whole - periodic, 0) + EPSILON)
        (whole, periodic, ratio), memory = scipy.signal.lfilter(
            *_LOW_PASS, [whole, periodic, ratio], zi=memory
        )
        tone = np.maximum(_gate(20 * (ratio / _NOISE_RATIO - 0.07)) * periodic, 0)
        yield tone, np.maximum(whole - tone, 0), hz


def _specific_loudness(tone: Floats, noise: Floats) -> Floats:
    exponent = 0.5459 + 0.2918 / ((tone + noise).max(axis=0) + EPSILON)
    # The exponent is huge near silence, so the larger term comes out of the bracket.
    larger, smaller = np.maximum(tone, 0.5331 * noise), np.minimum(tone, 0.5331 * noise)
    return larger * (1 + (smaller / np.where(larger > 0, larger, 1)) ** exponent) ** (1 / exponent)


def _specific_tonality(tone: Floats, noise: Floats) -> Floats:
    return 2.8758615 * _gate(35 * (tone.max(axis=0) / (noise.sum(axis=0) + EPSILON) - 0.003)) * tone


class _LoudnessSums:
    def __init__(self) -> None:
        self._totals: list[Floats] = []
        self._powers = np.zeros(BANDS)

    def add(self, specific: Floats, settled: slice) -> None:
        self._totals.append(BARK_PER_BAND * specific.sum(axis=0))
        self._powers += (specific[:, settled] ** _POWER).sum(axis=1)

    def sone(self) -> float:
        return float(np.mean(np.concatenate(self._totals)[_SETTLED:] ** _POWER) ** (1 / _POWER))

    def result(self, ear_sone: tuple[float, ...]) -> EcmaLoudness:
        totals = np.concatenate(self._totals)
        return EcmaLoudness(
            sone=self.sone(),
            ear_sone=ear_sone,
            time_s=np.arange(len(totals)) * FRAME / RATE_HZ,
            time_sone=totals,
            band_hz=CENTRE_HZ.copy(),
            specific_sone_per_bark=(self._powers / (len(totals) - _SETTLED)) ** (1 / _POWER),
        )


class _TonalitySums:
    def __init__(self) -> None:
        self._highest: list[Floats] = []
        self._sums = np.zeros((3, BANDS))

    def add(self, specific: Floats, hz: Floats, settled: slice) -> None:
        self._highest.append(specific.max(axis=0))
        tonal = specific[:, settled] > _LEAST_TU
        self._sums += np.sum([tonal, tonal * specific[:, settled], tonal * hz[:, settled]], axis=2)

    def tu(self) -> float:
        settled = np.concatenate(self._highest)[_SETTLED:]
        tonal = settled[settled > _LEAST_TU]
        return float(tonal.mean()) if len(tonal) else 0.0

    def result(self, ear_tu: tuple[float, ...]) -> EcmaTonality:
        highest = np.concatenate(self._highest)
        specific, hz = self._sums[1:] / np.maximum(self._sums[0], 1)
        return EcmaTonality(
            tu=self.tu(),
            ear_tu=ear_tu,
            tonal_share=float(np.mean(highest[_SETTLED:] > _LEAST_TU)),
            frequency_hz=float(hz[specific.argmax()]) if specific.any() else None,
            time_s=np.arange(len(highest)) * FRAME / RATE_HZ,
            time_tu=highest,
            band_hz=CENTRE_HZ.copy(),
            specific_tu=specific,
        )
