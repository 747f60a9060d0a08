"""An inverse real Fourier transform in single precision, for a spectrum of which most bins are empty.

Every sixteenth sample of the signal is the short transform of the spectrum, delayed and folded. The sixteen
run side by side, as the real and imaginary parts of eight complex transforms, so that each row of the result
is sixteen consecutive samples. Only the bins that sound are folded in.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchqa.dsp.compiled import helper, kernel
from benchqa.dsp.lanes import SINGLES, Lanes, aligned_zeros, load, store, times_i, zeros_for
from benchqa.signal import Singles

_CACHED_ROWS = 400  # that fit a first-level cache of 32 kB
_SIN_3 = math.sin(2 * math.pi / 3)
_COS_5, _SIN_5 = math.cos(2 * math.pi / 5), math.sin(2 * math.pi / 5)
_COS_25, _SIN_25 = math.cos(4 * math.pi / 5), math.sin(4 * math.pi / 5)


class Plan(NamedTuple):
    """The tables for one length."""

    delays: Singles
    """For each bin and then its mirror image, what a value of 1 adds to its row."""
    places: NDArray[np.uint32]
    """(bin, 2): where those two rows start, in the digit-reversed order that the passes undo."""
    passes: NDArray[np.intp]
    """Rows of radix, the length of the transforms that it joins, first row, end row, first twiddle."""
    twiddles: NDArray[np.complex64]


def plan(size: int, bins: int) -> Plan | None:
    """Plan for the first ``bins`` bins of ``size`` samples: 16 times a product of 2, 3 and 5, or None."""
    rows, radices = size // SINGLES, []
    for radix in (5, 3, 4, 2):
        while rows > 1 and rows % radix == 0:
            rows //= radix
            radices.append(radix)
    if math.prod(radices) * SINGLES != size:
        return None
    order, passes, twiddles = np.zeros(1, np.intp), np.zeros((0, 5), np.intp), np.zeros((0, 4), np.complex64)
    for radix in radices:
        span = len(order)
        order = (order[:, None] + span * np.arange(radix)).ravel()
        if span * radix <= _CACHED_ROWS:
            passes[:, 3] = span * radix
        else:  # finish each part while it is in the cache
            passes = np.concatenate(
                [passes + part * span * np.array([0, 0, 1, 1, 0]) for part in range(radix)]
            )
        passes = np.vstack([passes, [radix, span, 0, span * radix, len(twiddles)]])
        turns = np.outer(np.arange(span), np.arange(1, 5)) / (span * radix)
        twiddles = np.vstack([twiddles, np.exp(2j * np.pi * turns).astype(np.complex64)])

    k, half = np.arange(bins), SINGLES // 2
    delays = aligned_zeros(bins * 2 * SINGLES)
    table = delays.reshape(bins, 2, 2, half)
    circle = np.exp(2j * np.pi * np.arange(size) / size)
    for side, sign in enumerate((1, -1)):
        for lane in range(half):
            both = circle[sign * k * lane % size] + 1j * circle[sign * k * (lane + half) % size]
            table[:, side, 0, lane], table[:, side, 1, lane] = both.real, both.imag
    places = SINGLES * order[np.column_stack([k, -k]) % len(order)]
    return Plan(delays, places.astype(np.uint32), passes, twiddles)


@helper
def _times(lanes: Lanes, factor: np.complex64) -> Lanes:
    return lanes * factor.real + times_i(lanes) * factor.imag


@kernel
def synthesize(plan: Plan, bins: NDArray[np.uint32], values: NDArray[np.complex64], signal: Singles) -> None:
    """Fill ``signal`` with the sum of 2 Re(value · exp(2πi · bin · n / size)). It is best aligned."""
    delays, places, passes, twiddles = plan
    for at in range(0, len(signal), SINGLES):
        store(signal, at, zeros_for(signal))
    for n in range(len(bins)):
        k, real, imaginary = bins[n], values[n].real, values[n].imag
        own, mirror = load(delays, 2 * SINGLES * k), load(delays, 2 * SINGLES * k + SINGLES)
        store(signal, places[k, 0], load(signal, places[k, 0]) + own * real + times_i(own) * imaginary)
        store(signal, places[k, 1], load(signal, places[k, 1]) + mirror * real - times_i(mirror) * imaginary)
    for n in range(len(passes)):
        radix, span, w = passes[n, 0], passes[n, 1], passes[n, 4]
        step, first, end = span * SINGLES, passes[n, 2] * SINGLES, passes[n, 3] * SINGLES
        # Row j has the same twiddles in every transform that the pass joins.
        if radix == 5:
            for j in range(span):
                at, row = first + j * SINGLES, np.uint64(w + j)
                w1, w2, w3, w4 = twiddles[row, 0], twiddles[row, 1], twiddles[row, 2], twiddles[row, 3]
                while at < end:
                    a, b, c = load(signal, at), load(signal, at + step), load(signal, at + 2 * step)
                    d, e = load(signal, at + 3 * step), load(signal, at + 4 * step)
                    if j:
                        b, c, d, e = _times(b, w1), _times(c, w2), _times(d, w3), _times(e, w4)
                    b, e, c, d = b + e, b - e, c + d, c - d
                    store(signal, at, a + b + c)
                    even, odd = a + b * _COS_5 + c * _COS_25, times_i(e * _SIN_5 + d * _SIN_25)
                    store(signal, at + step, even + odd)
                    store(signal, at + 4 * step, even - odd)
                    even, odd = a + b * _COS_25 + c * _COS_5, times_i(e * _SIN_25 - d * _SIN_5)
                    store(signal, at + 2 * step, even + odd)
                    store(signal, at + 3 * step, even - odd)
                    at += 5 * step
        elif radix == 4:
            for j in range(span):
                at, row = first + j * SINGLES, np.uint64(w + j)
                w1, w2, w3 = twiddles[row, 0], twiddles[row, 1], twiddles[row, 2]
                while at < end:
                    a, b = load(signal, at), _times(load(signal, at + step), w1)
                    c, d = _times(load(signal, at + 2 * step), w2), _times(load(signal, at + 3 * step), w3)
                    a, c, b, d = a + c, a - c, b + d, times_i(b - d)
                    store(signal, at, a + b)
                    store(signal, at + step, c + d)
                    store(signal, at + 2 * step, a - b)
                    store(signal, at + 3 * step, c - d)
                    at += 4 * step
        elif radix == 3:
            for j in range(span):
                at, row = first + j * SINGLES, np.uint64(w + j)
                w1, w2 = twiddles[row, 0], twiddles[row, 1]
                while at < end:
                    a, b = load(signal, at), _times(load(signal, at + step), w1)
                    c = _times(load(signal, at + 2 * step), w2)
                    even, odd = a - (b + c) * 0.5, times_i(b - c) * _SIN_3
                    store(signal, at, a + (b + c))
                    store(signal, at + step, even + odd)
                    store(signal, at + 2 * step, even - odd)
                    at += 3 * step
        else:
            for j in range(span):
                at, row = first + j * SINGLES, np.uint64(w + j)
                w1 = twiddles[row, 0]
                while at < end:
                    a, b = load(signal, at), _times(load(signal, at + step), w1)
                    store(signal, at, a + b)
                    store(signal, at + step, a - b)
                    at += 2 * step
