"""Finds the clicks that hardly leave the noise, anywhere in a sweep.

The residual's fixed cuts take half of a click once the drive passes 600 Hz. Here the compressed sweep loses
only what really stands above the noise: the fundamental, harmonics, whistles and echoes. Compression smears
a faint click far below the noise, so that it survives. What is left is compared with the sounds of an
impact, and since a loose particle bounces, the evidence of a few events is pooled.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.fft import irfft, rfft, rfftfreq
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from benchqa.dsp.shapes import power
from benchqa.electroacoustics.harmonics import Segment, SweepResponse
from benchqa.electroacoustics.residual import FRAME, compressor, high_pass, searched_band
from benchqa.signal import Floats

THRESHOLD = 2.0
"""The evidence that white noise alone passed in 3 of 10,000 sweeps of the line."""

_HOP = FRAME // 4
# Bins to average, and the mean over the noise's that is seldom chance: for a whistle, and for a harmonic.
_STANDS_OUT = ((5, 4.0), (21, 2.2))
# Times are in samples: what makes a click hard to find is how few it has.
_LENGTH, _RISE = 48, 12
_BURST_DECAYS = (0.2, 2.5, 6.0, 14.0)
_RING_DECAYS = (1.5, 3.5, 8.0)
_ENERGY = 50.0  # Of the clicks that are sought, over the noise's variance.
_BOUNCES = 3
_POOLED = 4
_CANDIDATES = 32


class Clicks(NamedTuple):
    evidence: float
    """The log of how much likelier the recording is with a few clicks than with none."""
    at: int
    """The sample of the likeliest one."""


def find_faint_clicks(response: SweepResponse, background: Floats) -> Clicks:
    """`background` is the noise's density in each bin of a `FRAME`, as the variance of white noise."""
    segment = response.segment
    white, kept = _beneath_the_rest(response, background)
    span = int(segment.sweep.duration_s * segment.rate)
    at = segment.before + _highest_peaks(np.abs(white[segment.before :][:span]))
    # Where a band was taken out, the noise is lower too.
    lag = at[:, None] - _arrivals(segment)
    share = kept[np.round(lag % len(white) / _HOP).astype(int), np.arange(FRAME // 2 + 1)]
    starts = sliding_window_view(white, _LENGTH)[at[:, None] + np.arange(-_RISE, 1)]
    each = np.logaddexp(0, _log_likelihood_ratios(starts, share) + np.log(_BOUNCES / span))
    return Clicks(float(np.sort(each)[-_POOLED:].sum()) - _BOUNCES, int(at[each.argmax()]))


@lru_cache(maxsize=4)
def _arrivals(segment: Segment) -> Floats:
    """Return the sample at which the sweep passes each bin of a frame."""
    hz = np.maximum(rfftfreq(FRAME, 1 / segment.rate), 1.0)
    return segment.before + segment.sweep.time_s(hz) * segment.rate


@lru_cache(maxsize=4)
def _filters(segment: Segment) -> tuple[NDArray[np.complex64], ...]:
    # Every second bin will do: at each frequency, the compressed sweep is no longer than the recording.
    compress, hz = compressor(segment)[::2], segment.frequency_hz[::2]
    filters = compress * high_pass(segment, 300)[::2], compress.conj() * searched_band(hz)
    return tuple(gain.astype(np.complex64) for gain in filters)


def _beneath_the_rest(response: SweepResponse, background: Floats) -> tuple[Floats, Floats]:
    """Return the whitened recording less all that stands out, and the cells (lag, bin) that were kept."""
    compress, expand = _filters(response.segment)
    size = response.segment.fft_size // 2
    compressed = irfft(response.spectrum[::2].astype(np.complex64) * compress, size)
    wrapped = np.pad(compressed, (FRAME, FRAME + _HOP), mode="wrap")
    window = np.hanning(FRAME + 1)[:-1].astype(np.float32)
    cells = rfft(sliding_window_view(wrapped, FRAME)[::_HOP] * window)
    cells *= (background**-0.5).astype(np.float32)
    # Clipped, since a running mean would carry the fundamental's rounding error along.
    level = np.minimum(power(cells) / (window @ window), 100)
    loud = np.any([uniform_filter1d(level, bins) > most for bins, most in _STANDS_OUT], axis=0)
    kept = ~maximum_filter1d(loud, 3, axis=0)
    frames = irfft(cells * kept) * (window * _HOP / (window @ window))
    hops = frames.reshape(len(cells), -1, _HOP)
    added = sum(np.roll(hops[:, hop], hop, axis=0) for hop in range(FRAME // _HOP))
    left = np.ravel(added)[FRAME : FRAME + size]
    return irfft(rfft(left) * expand, size), kept[FRAME // 2 // _HOP :]


def _highest_peaks(size: Floats) -> NDArray[np.intp]:
    """Return the places of the highest samples that lie at least a click's length apart."""
    peaks = np.flatnonzero(size == maximum_filter1d(size, 2 * _LENGTH + 1))
    return peaks[np.argsort(size[peaks])[-_CANDIDATES:]]


@cache
def _bursts() -> tuple[Floats, Floats]:
    """Noise that dies away. Its log likelihood ratio is a weighted sum of squares, less a cost."""
    variance = np.exp(-2 * np.arange(_LENGTH) / np.array(_BURST_DECAYS)[:, None])
    variance *= _ENERGY / variance.sum(axis=1, keepdims=True)
    return variance / (1 + variance) / 2, np.log1p(variance).sum(axis=1) / 2


@cache
def _rings() -> tuple[Floats, Floats, Floats]:
    """Damped tones of any phase: their bases (2, time, ring), their spectra (bin, ring), their shares."""
    time, bases, shares = np.arange(_LENGTH)[:, None], [], []
    for decay in _RING_DECAYS:
        count = round(np.pi * decay * 1.5)
        for radians in (np.arange(count) + 0.5) * np.pi / count:
            tones = np.exp(-time / decay) * np.cos(radians * time + [0, np.pi / 2])
            bases.append(np.linalg.qr(tones)[0])
            shares.append(1 / count / len(_RING_DECAYS))
    stacked = np.stack(bases, axis=2).swapaxes(0, 1).copy()
    spectra = power(rfft(stacked, FRAME, axis=1)).sum(axis=0)
    return stacked, spectra / spectra.sum(axis=0), np.array(shares)


def _log_likelihood_ratios(starts: Floats, kept: Floats) -> Floats:
    """For each candidate, sum over its possible `starts` (candidate, start, time) and average over shapes."""
    weights, costs = _bursts()
    bursts = starts**2 @ weights.T / np.maximum(kept.mean(axis=1), 0.6)[:, None, None] - costs
    bases, spectra, shares = _rings()
    energy = ((starts @ bases[:, None]) ** 2).sum(axis=0) / np.maximum(kept @ spectra, 0.6)[:, None]
    rings = energy * _ENERGY / (2 + _ENERGY) / 2 - np.log1p(_ENERGY / 2)
    both = np.concatenate([bursts - np.log(len(costs)), rings + np.log(shares)], axis=2)
    # SciPy's logsumexp would take as long as all the rest of this function.
    best = both.max(axis=(1, 2))
    return best + np.log(np.exp(both - best[:, None, None]).sum(axis=(1, 2)) / 2)
