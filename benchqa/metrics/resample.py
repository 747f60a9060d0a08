"""A change of sample rate that keeps the whole band, in blocks.

A studio resampler rolls off the top 9 % of the band. At 8 or 16 kHz that is sound which the ear hears well,
and it takes 2 % off the loudness of a noise.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from benchqa.signal import Floats

ROLL_OFF = 0.01
"""The share of the band, at its top, that is given up. A sudden edge would ring for ever."""

_MARGIN_PERIODS = 20  # of the roll-off's width, which leaves the blocks' edges over 100 dB down
_MARGINS_PER_BLOCK = 16
# Two blocks are the real and imaginary parts of a row, which a real filter keeps apart. SciPy transforms two
# rows in little more than the time of one.
_ROWS_AT_ONCE = 2
_LONGEST_BLOCK_S = 4  # for rates such as 44 101 Hz, whose margin is a whole second


def roll_off(frequency_hz: Floats, edge_hz: float, width_hz: float) -> Floats:
    """Return the gain of a raised cosine that falls to 0 over the last ``width_hz`` under ``edge_hz``."""
    return np.sin(np.pi / 2 * np.minimum((edge_hz - frequency_hz) / width_hz, 1)) ** 2


def resample_whole_band(samples: Floats, from_hz: int, to_hz: int) -> Floats:
    """Return one channel at another rate, with no delay and no copy of the input."""
    # A tick is the shortest time that is whole in the samples of both rates.
    ticks_per_s = math.gcd(from_hz, to_hz)
    tick_in, tick_out = from_hz // ticks_per_s, to_hz // ticks_per_s
    edge_hz = min(from_hz, to_hz) / 2
    margin = math.ceil(_MARGIN_PERIODS / (ROLL_OFF * edge_hz) * ticks_per_s)
    ticks = -(-len(samples) // tick_in)
    wanted = min(ticks + 2 * margin, _MARGINS_PER_BLOCK * margin, _LONGEST_BLOCK_S * ticks_per_s)
    span = fft.next_fast_len(wanted, real=True)
    bins, step = span * min(tick_in, tick_out) // 2 + 1, span - 2 * margin
    flat = math.floor((1 - ROLL_OFF) * (bins - 1))
    gain = roll_off(np.arange(flat, bins) * ticks_per_s / span, edge_hz, ROLL_OFF * edge_hz)

    result = np.empty(max(1, round(len(samples) * to_hz / from_hz)))
    room = np.empty((_ROWS_AT_ONCE, span * max(tick_in, tick_out)), complex)
    for tick in range(0, ticks, 2 * len(room) * step):
        starts = range(tick, ticks, step)[: 2 * len(room)]
        rows = room[: (len(starts) + 1) // 2]
        rows[:] = 0
        for block, start in zip(_blocks(rows), starts, strict=False):
            first = (start - margin) * tick_in
            known = samples[max(first, 0) : first + span * tick_in]
            block[max(-first, 0) :][: len(known)] = known
        spectra = fft.fft(rows[:, : span * tick_in], norm="forward", overwrite_x=True)
        changed = rows[:, : span * tick_out]
        changed[:, :bins], changed[:, 1 - bins :] = spectra[:, :bins], spectra[:, 1 - bins :]
        changed[:, bins : 1 - bins] = 0
        changed[:, flat:bins] *= gain
        changed[:, 1 - bins : 1 - flat] *= gain[::-1]
        changed = fft.ifft(changed, norm="forward", overwrite_x=True)
        for block, start in zip(_blocks(changed), starts, strict=False):
            target = result[start * tick_out : (start + step) * tick_out]
            target[:] = block[margin * tick_out :][: len(target)]
    return result


def _blocks(rows: NDArray[np.complex128]) -> list[Floats]:
    return [part for row in rows for part in (row.real, row.imag)]
