"""Cancels what both ears were fed, such as a limiter's clicks, and so bares what one driver adds.

Each ear's residual is filtered by the other's response. Whatever came through both drivers is then the same.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, rfft, rfftfreq
from scipy.ndimage import uniform_filter1d

from benchqa.dsp.shapes import power
from benchqa.electroacoustics.harmonics import SweepResponse
from benchqa.electroacoustics.residual import early_path
from benchqa.electroacoustics.tiles import TICK, Tiles, band_energy, padded_length, tick_times_s, whitened
from benchqa.signal import Floats

_BANDS, _EVENT_TICKS = 16, 7
_SURE = 0.3
"""On a scale from -1, all in the other ear, to 1. If a capture leans less, both ears are blamed."""
_MOVING_HZ = 1_000.0
"""Above this drive a diaphragm hardly moves, and a codec may glitch in one ear."""


class Ear(NamedTuple):
    residual: Floats
    response: SweepResponse


class Difference(NamedTuple):
    samples: Floats
    """Where the ears are alike, one ear's sound keeps its level and shape."""
    tiles: Tiles
    own: NDArray[np.bool_]
    """The ticks that hold an event which may be the first ear's."""


def between(own: Ear, other: Ear, least_rms: float) -> Difference:
    segment = own.response.segment
    size = padded_length(segment.length)
    own_path, other_path = early_path(own.response, size), early_path(other.response, size)
    own_path *= np.exp(-2j * np.pi * rfftfreq(size) * (own.response.skew - other.response.skew))
    # Dividing by one response alone would raise the noise in its notches.
    scale = np.exp(-1j * np.angle(other_path)) / np.sqrt((power(own_path) + power(other_path)) / 2 + 1e-30)
    here, there = (
        irfft(rfft(ear.residual.astype(np.float32), size) * path * scale)[: segment.length]
        for ear, path in ((own, other_path), (other, own_path))
    )
    tiles = Tiles.of(here - there, segment, least_rms)
    events = (tiles.excess[0] > 1) & (segment.sweep.frequency_hz(tick_times_s(segment)) < _MOVING_HZ)
    if events.any():
        leaning = _leaning(here, there, tiles, segment.rate)
        # An unclear sound goes with the others of the capture.
        events &= leaning > (_SURE if leaning[events].mean() < -_SURE else -_SURE)
    return Difference(here - there, tiles, events)


def _leaning(here: Floats, there: Floats, tiles: Tiles, rate: int) -> Floats:
    """Return by tick which ear holds more, asking the bands and moments that the shared sound leaves free."""
    first, second = (whitened(each, tiles.background, rate) for each in (here, there))
    own, other, apart = (band_energy(each, _BANDS) for each in (first, second, first - second))
    both = own + other + 1
    weight = apart**2 / both
    leaning, total = (
        uniform_filter1d(each.sum(axis=0, dtype=float).reshape(-1, TICK // _BANDS).sum(axis=1), _EVENT_TICKS)
        for each in (weight * (own - other) / both, weight)
    )
    return (leaning / np.maximum(total, 1.0))[: tiles.excess.shape[1]]
