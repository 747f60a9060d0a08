"""A bank of sixth-order band-pass filters at 48 kHz, each with its own power detector."""

from collections.abc import Iterator

import numpy as np

from benchqa.dsp.compiled import helper, kernel
from benchqa.dsp.lanes import DOUBLES, Lanes, load, store
from benchqa.signal import Floats

RATE_HZ = 48_000
FRAME = 24
"""Samples from one reading of the detectors to the next."""

_BLOCK_FRAMES = 1024
_PAST = 6  # samples that the filters' zeros look back
# An offset far below hearing keeps silence from decaying into denormal numbers, which are slow.
_OFFSET_PA = 1e-40


def mean_band_power(pascals: Floats, filters: Floats, skip: int = 0) -> Floats:
    """Return each band's mean square from sample ``skip`` on.

    A row of ``filters`` is a gain, then a1 and a2 of three sections over the numerator (1 - z^-2)^3.
    """
    bank, block = _bank(filters, decay=1.0), _BLOCK_FRAMES * FRAME
    for first, end in ((0, skip), (skip, len(pascals))):
        bank[13] = 0
        for start in range(first, end, block):
            _sum_squares(_drive(pascals, start, min(start + block, end)), bank)
    return bank[13, : len(filters)] * filters[:, 0] ** 2 / (len(pascals) - skip)


def smoothed_band_power(pascals: Floats, filters: Floats, time_constant_s: Floats) -> Iterator[Floats]:
    """Yield blocks of (frames, bands): the squares after three one-pole low-passes, at samples 0, 24, ..."""
    decay = np.exp(-1 / (RATE_HZ * time_constant_s))
    bank = _bank(filters, decay)
    scale = np.resize(filters[:, 0] ** 2 * (1 - decay) ** 3, bank.shape[1])
    frames = len(pascals) // FRAME
    for first in range(0, frames, _BLOCK_FRAMES):
        block, start = np.empty((min(frames - first, _BLOCK_FRAMES), bank.shape[1])), (first - 1) * FRAME + 1
        _smooth_squares(_drive(pascals, start, start + len(block) * FRAME), bank, scale, block)
        yield block[:, : len(filters)]


def _bank(filters: Floats, decay: float | Floats) -> Floats:
    """Rows 0 to 5 are the denominators, 6 the decay, 7 to 12 the filters' state, the rest the detector's."""
    bank = np.zeros((16, -(-len(filters) // DOUBLES) * DOUBLES))
    bank[:6, : len(filters)] = -filters[:, 1:].T
    bank[6, : len(filters)] = decay
    return bank


def _drive(pascals: Floats, start: int, end: int) -> Floats:
    """Return the samples after the zeros, which all bands share. Silence precedes the signal."""
    first = start - _PAST
    known = np.ascontiguousarray(pascals[max(first, 0) : end], np.float64)
    drive = np.empty(end - start)
    known = np.concatenate([np.zeros(-first), known]) if first < 0 else known.view()
    known.flags.writeable = False  # as a signal's samples are, or the kernel would be compiled for both
    _apply_zeros(known, drive)
    return drive


@kernel
def _apply_zeros(samples: Floats, drive: Floats) -> None:
    for n in range(len(drive)):
        drive[n] = 3 * (samples[n + 2] - samples[n + 4]) + samples[n + 6] - samples[n] + _OFFSET_PA


@helper
def _six_rows(bank: Floats, row: int, band: int) -> tuple[Lanes, ...]:
    step = bank.shape[1]
    at = row * step + band
    first = load(bank, at), load(bank, at + step), load(bank, at + 2 * step)
    return (*first, load(bank, at + 3 * step), load(bank, at + 4 * step), load(bank, at + 5 * step))


@helper
def _resonate(sample: float, a: tuple[Lanes, ...], state: tuple[Lanes, ...]) -> tuple[Lanes, ...]:
    """Return the state after one sample. Its item 4 is the output."""
    u1, u2, v1, v2, w1, w2 = state
    u = sample + a[1] * u2 + a[0] * u1
    v = u + a[3] * v2 + a[2] * v1
    return u, u1, v, v1, v + a[5] * w2 + a[4] * w1, w1


@kernel
def _sum_squares(drive: Floats, bank: Floats) -> None:
    step = bank.shape[1]
    for band in range(0, step, DOUBLES):
        a, state, power = _six_rows(bank, 0, band), _six_rows(bank, 7, band), load(bank, 13 * step + band)
        for n in range(len(drive)):
            state = _resonate(drive[n], a, state)
            power += state[4] * state[4]
        for row, lanes in enumerate((*state, power)):
            store(bank, (7 + row) * step + band, lanes)


@kernel
def _smooth_squares(drive: Floats, bank: Floats, scale: Floats, readings: Floats) -> None:
    step = bank.shape[1]
    for band in range(0, step, DOUBLES):
        a, state, decay = _six_rows(bank, 0, band), _six_rows(bank, 7, band), load(bank, 6 * step + band)
        p1, p2, p3 = _six_rows(bank, 10, band)[3:]
        for frame in range(len(readings)):
            for n in range(FRAME):
                state = _resonate(drive[np.uint64(frame * FRAME + n)], a, state)
                p1 = decay * p1 + state[4] * state[4]
                p2 = p1 + decay * p2
                p3 = p2 + decay * p3
            store(readings, frame * step + band, p3 * load(scale, band))
        for row, lanes in enumerate((*state, p1, p2, p3)):
            store(bank, (7 + row) * step + band, lanes)
