"""Finds where a residual swells at one phase of the drive, cycle after cycle, as no noise does."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.fft import ifft, next_fast_len, rfft, rfftfreq
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from benchqa.dsp.shapes import power
from benchqa.electroacoustics.harmonics import Segment
from benchqa.electroacoustics.impulsive import recurring
from benchqa.electroacoustics.residual import FRAME, REMOVED_ORDERS
from benchqa.electroacoustics.tiles import REGISTERS_HZ, Tiles, around, tick_times_s
from benchqa.signal import Floats

_SPANS_CYCLES = (5, 9, 17)
"""A sharp rub shows in a few cycles, and the soft hiss of a leak in many."""
_BY_CHANCE = 1.55
"""Over the root of a span's cycles, the most that recorded machines, tools and knocks keep step."""
_LEAST_SHARE, _RIPPLES_S = 10 ** (-8 / 10), 0.03
"""Of the strongest event this near. Taking the harmonics out of one click leaves ripples a cycle apart."""
_LEAST_SAMPLES = 4
"""Independent ones of a register's envelope, in each cycle."""
_ENVELOPE_STEP = 4
"""In samples. The widest register is under a quarter of the rate."""


def locked_to_drive(residual: Floats, tiles: Tiles, segment: Segment) -> NDArray[np.bool_]:
    """Return the rows and ticks of `tiles` whose events keep step with the drive."""
    sweep = segment.sweep
    drive_hz, highest_hz = sweep.frequency_hz(tick_times_s(segment)), sweep.stop_hz / REMOVED_ORDERS
    strongest = around(tiles.excess[0], _RIPPLES_S, segment)
    recurs = recurring(tiles.excess, segment) > np.maximum(1, _LEAST_SHARE * strongest)
    recurs &= drive_hz < highest_hz
    if not recurs.any():
        return recurs
    cycles = sweep.rate_s * sweep.frequency_hz(segment.time_s[::_ENVELOPE_STEP])
    cycles = cycles[cycles < sweep.rate_s * highest_hz]
    registers = _envelopes(residual, tiles, segment.rate)[:, : len(cycles)]
    # A register that is hardly wider than the drive's frequency keeps step by chance.
    registers *= np.diff(list(REGISTERS_HZ.values())) > _LEAST_SAMPLES * cycles / sweep.rate_s
    swells = _swells(np.vstack([registers.sum(axis=0), registers]), cycles)
    locked = np.zeros(swells.shape[1:], dtype=bool)
    for span in _SPANS_CYCLES:
        share = np.abs(uniform_filter1d(swells, span, mode="constant")).max(axis=0)
        locked |= maximum_filter1d(share > _BY_CHANCE / math.sqrt(span), span)
    cycle = (sweep.rate_s * drive_hz).astype(int) - int(cycles[0])
    return recurs & locked.take(cycle, axis=1, mode="clip")


def _envelopes(residual: Floats, tiles: Tiles, rate: int) -> Floats:
    """Return the whitened power of each register. Ticks are too coarse for a cycle."""
    length = next_fast_len(len(residual) // _ENVELOPE_STEP + 1, real=True)
    hz = rfftfreq(length * _ENVELOPE_STEP, 1 / rate)
    density = np.interp(hz, rfftfreq(FRAME, 1 / rate), tiles.background)
    white = (rfft(residual, length * _ENVELOPE_STEP) / np.sqrt(density)).astype(np.complex64)
    edges = np.searchsorted(hz, list(REGISTERS_HZ.values()))
    return np.array([power(ifft(white[first:last], length)) for first, last in edges])


def _swells(envelopes: Floats, cycles: Floats) -> NDArray[np.complex128]:
    """Return where in each cycle its power lies, for one swell a cycle and for two, by row.

    Each is a phasor of at most 1, so that one loud knock cannot outweigh the cycles around it.
    """
    starts = np.flatnonzero(np.diff(cycles.astype(int), prepend=-1))
    lengths = np.diff(starts, append=len(cycles))
    turns = np.exp(2j * np.pi * np.outer([1, 2], cycles))
    # A cycle quickens as it goes, and the first and last are cut short. Steady noise must still give 0.
    turns -= np.repeat(np.add.reduceat(turns, starts, axis=1) / lengths, lengths, axis=1)
    totals = np.maximum(np.add.reduceat(envelopes, starts, axis=1), np.finfo(envelopes.dtype).tiny)
    return np.asarray(np.add.reduceat(turns[:, None] * envelopes, starts, axis=2) / totals, complex)
