"""A bank of up to 32 sixth-order band-pass filters at 48 kHz, each with its own power detector."""

from collections.abc import Iterator

import numpy as np

from benchqa.dsp.compiled import fast_kernel
from benchqa.signal import Floats

RATE_HZ = 48_000
FRAME = 24
"""Samples from one reading of the detectors to the next."""

_LANES = 32
_UNROLLED = 8
_BLOCK_FRAMES = 1024
# An offset far below hearing keeps silence from decaying into denormal numbers, which are slow.
_OFFSET_PA = 1e-40


def mean_band_power(pascals: Floats, filters: Floats, skip: int = 0) -> Floats:
    """Return each band's mean square from sample ``skip`` on.

    A row of ``filters`` is a gain, then a1 and a2 of three sections over the numerator (1 - z^-2)^3.
    """
    bank = _bank(filters, decay=1.0)  # a detector that never forgets is a sum
    frames = -(-len(pascals) // FRAME)
    for first in range(0, frames, _BLOCK_FRAMES):
        _advance(pascals, first * FRAME, min(frames - first, _BLOCK_FRAMES), skip, bank)
    return bank[13, : len(filters)] * filters[:, 0] ** 2 / (len(pascals) - skip)


def smoothed_band_power(pascals: Floats, filters: Floats, time_constant_s: Floats) -> Iterator[Floats]:
    """Yield blocks of (frames, bands): the squares after three one-pole low-passes, at samples 0, 24, ..."""
    decay = np.exp(-1 / (RATE_HZ * time_constant_s))
    scale = filters[:, 0] ** 2 * (1 - decay) ** 3
    bank = _bank(filters, decay)
    frames = len(pascals) // FRAME
    for first in range(0, frames, _BLOCK_FRAMES):
        block = _advance(pascals, first * FRAME - (FRAME - 1), min(frames - first, _BLOCK_FRAMES), 0, bank)
        yield block[:, : len(filters)] * scale


def _bank(filters: Floats, decay: float | Floats) -> Floats:
    """Rows 0 to 5 are the denominators, 6 the decay, 7 to 12 the filters' state, the rest the detector's."""
    bank = np.zeros((16, _LANES))
    bank[:6, : len(filters)] = -filters[:, 1:].T
    bank[6, : len(filters)] = decay
    return bank


def _advance(pascals: Floats, start: int, frames: int, skip: int, bank: Floats) -> Floats:
    """Return the detectors after each of the frames from sample ``start``. Samples count from ``skip``."""
    count, lead = frames * FRAME, start - 6
    padded, gate = np.zeros(count + 6), np.zeros(count)
    known = pascals[max(lead, 0) : start + count]
    padded[max(-lead, 0) :][: len(known)] = known
    gate[max(skip - start, 0) : len(pascals) - start] = 1
    # All bands share their zeros, so those are applied once, and the gain is left to the caller.
    drive = padded[2:-4] - padded[4:-2]
    drive *= 3
    drive += padded[6:]
    drive -= padded[:-6]
    drive += _OFFSET_PA
    readings = np.empty((frames, _LANES))
    _resonate(drive, gate, bank, readings)
    return readings


@fast_kernel
def _resonate(drive: Floats, gate: Floats, bank: Floats, readings: Floats) -> None:
    # A local copy of known shape lets the compiler put the bands side by side in vector registers.
    s = np.empty((16, _LANES))
    for row in range(16):
        for b in range(_LANES):
            s[row, b] = bank[row, b]
    for frame in range(len(readings)):
        for first in range(frame * FRAME, (frame + 1) * FRAME, _UNROLLED):
            at = np.uint64(first)
            for b in range(_LANES):
                u1, u2, v1, v2, w1, w2 = s[7, b], s[8, b], s[9, b], s[10, b], s[11, b], s[12, b]
                p1, p2, p3 = s[13, b], s[14, b], s[15, b]
                for i in range(_UNROLLED):
                    u1, u2 = drive[at + np.uint64(i)] + s[1, b] * u2 + s[0, b] * u1, u1
                    v1, v2 = u1 + s[3, b] * v2 + s[2, b] * v1, v1
                    w1, w2 = v1 + s[5, b] * w2 + s[4, b] * w1, w1
                    p1 = gate[at + np.uint64(i)] * w1 * w1 + s[6, b] * p1
                    p2 = p1 + s[6, b] * p2
                    p3 = p2 + s[6, b] * p3
                s[7, b], s[8, b], s[9, b], s[10, b], s[11, b], s[12, b] = u1, u2, v1, v2, w1, w2
                s[13, b], s[14, b], s[15, b] = p1, p2, p3
        for b in range(_LANES):
            readings[frame, b] = s[15, b]
    for row in range(7, 16):
        for b in range(_LANES):
            bank[row, b] = s[row, b]
