"""Finds rub, buzz and loose particles in a sweep's residual, whatever their pitch and length.

A particle is one improbable tile. Rub and buzz come with the motion of the diaphragm, so they make such a
tile in cycle after cycle.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchqa.dsp.bands import log_grid
from benchqa.electroacoustics.faint_clicks import THRESHOLD, find_faint_clicks
from benchqa.electroacoustics.harmonics import Segment, SweepResponse
from benchqa.electroacoustics.residual import REMOVED_ORDERS
from benchqa.electroacoustics.tiles import PEAK_AT_THRESHOLD, TICK, Tiles, tick_times_s
from benchqa.signal import Floats

REPEATED_SHARE = {"learned": 0.78, "steady": 0.85}
"""Of a tile's threshold, for three cycles in a row. White noise reached at most 0.75 in 1,500 sweeps.
A floor that is not learned has more room, since its limits cannot allow for a noise that swells."""
_REPEATS = 3
_SHORTEST_CYCLE_S = 0.008
# Faint clicks only show that the floor is passed. How far is for the tiles to say.
_MOST_FAINT_EXCESS = 1.6


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Impulsive:
    """Readings for each third octave of the drive, in the residual's unit; NaN where none can be made."""

    drive_hz: Floats
    particles: Floats
    """By row of the tiles: the strongest event, as the one-sample click that is as easy to find.
    In the first row it may be a few faint ones together."""
    rub: Floats
    """The same for the strongest event that recurs in three cycles running."""
    peak: Floats
    rms: Floats


def find_impulses(
    residual: Floats, response: SweepResponse, tiles: Tiles, faint: bool, mirrored: bool = False
) -> Impulsive:
    """`faint` adds the search for clicks that hardly leave the noise. For `mirrored`, see `recurring`."""
    segment = response.segment
    drive_hz, edges_s = _thirds(segment)
    samples = np.round(edges_s * segment.rate).astype(int) + segment.before
    rub = highest_in_thirds(recurring(tiles.excess, segment, mirrored), segment)
    rub[:, drive_hz * REMOVED_ORDERS > segment.sweep.stop_hz * 1.01] = np.nan
    strongest = highest_in_thirds(tiles.excess, segment)
    if faint and (clicks := find_faint_clicks(response, tiles.background)).evidence > 0:
        band = np.searchsorted(samples[1:-1], clicks.at, side="right")
        # A one-sample click's evidence is half its square.
        pooled = 1 + (clicks.evidence - THRESHOLD) / (PEAK_AT_THRESHOLD**2 / 2)
        strongest[0, band] = max(strongest[0, band], min(pooled, _MOST_FAINT_EXCESS))
    return Impulsive(
        drive_hz=drive_hz,
        particles=tiles.threshold[:, None] * np.sqrt(strongest),
        rub=tiles.threshold[:, None] * np.sqrt(rub),
        peak=np.maximum.reduceat(np.abs(residual), samples)[:-1],
        rms=np.sqrt(np.add.reduceat(residual**2, samples)[:-1] / np.maximum(np.diff(samples), 1)),
    )


def quiet_share(silence_variance: float, sweep_variance: float) -> float:
    """Return the share of the background's RMS that is noise.

    A hiss that lasts as long as the sweep passes for background. The silences show that it is not.
    """
    return min(1.0, math.sqrt(2 * silence_variance / sweep_variance))


def highest_in_thirds(by_tick: Floats, segment: Segment) -> Floats:
    """Return the highest of (rows, ticks) in each third octave of the drive."""
    ticks = np.searchsorted(tick_times_s(segment), _thirds(segment)[1])
    return np.maximum.reduceat(by_tick, ticks, axis=1)[:, :-1]


def recurring(excess: Floats, segment: Segment, mirrored: bool = False) -> Floats:
    """Return, for (rows, ticks), the excess that each tick's cycle and those on both sides all reach.

    `mirrored` is content with two cycles at the ends. Noise reaches that more often, but stored limits
    of a steady floor were learned so.
    """
    cycles_per_s = np.minimum(segment.sweep.frequency_hz(tick_times_s(segment)), 1 / _SHORTEST_CYCLE_S)
    cycle = (np.cumsum(cycles_per_s) * (TICK / segment.rate)).astype(int)
    per_cycle = np.maximum.reduceat(excess, np.flatnonzero(np.diff(cycle, prepend=-1)), axis=1)
    ends = ((0, 0), (_REPEATS // 2, _REPEATS // 2))
    if mirrored or per_cycle.shape[1] < _REPEATS:
        return sliding_window_view(np.pad(per_cycle, ends, "reflect"), _REPEATS, axis=1).min(axis=2)[:, cycle]
    return np.pad(sliding_window_view(per_cycle, _REPEATS, axis=1).min(axis=2), ends, "edge")[:, cycle]


def _thirds(segment: Segment) -> tuple[Floats, Floats]:
    """Return the third octaves of the drive, and the times of their edges."""
    sweep = segment.sweep
    drive_hz = log_grid(sweep.start_hz, sweep.stop_hz, 3)
    between_s = sweep.time_s(np.sqrt(drive_hz[1:] * drive_hz[:-1]))
    return drive_hz, np.concatenate([[0], between_s, [sweep.duration_s]])
