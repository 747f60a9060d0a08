"""Tells the events in one ear's residual that the driver did not make.

An event is from outside if a witness vouches for it: the other ear, the room microphone, or its own
dullness, since a fixture lets through little but bass. Only moments are compared. No source is located,
and nothing is taken out of the sound.
"""

import numpy as np
from numpy.typing import NDArray

from benchqa.electroacoustics.harmonics import Segment
from benchqa.electroacoustics.residual import LOWEST_HZ, TAIL_S
from benchqa.electroacoustics.tiles import REGISTERS_HZ, TICK, Tiles, around, tick_times_s
from benchqa.signal import Floats

Moments = NDArray[np.bool_]
"""By row of the tiles, and tick."""

_HEARD_EXCESS = 0.7
"""Noise alone brings a witness this near its threshold in fewer than one tick of a thousand."""
_BEYOND_NOISE_EXCESS = 1.2
"""Noise alone passes the threshold in one capture of a thousand, and this in hardly any."""
_ALIKE = 10 ** (-8 / 20)
"""The ears of a fixture, and the two halves of a unit, may differ by this much."""
_ACROSS_THE_HEAD_S, _ACROSS_THE_ROOM_S, _THUD_S = 0.004, 0.015, 0.02
_DULL = 10 ** (14 / 20)
_CLEAR_EXCESS = 4.0
_LET_THROUGH_QUANTILE = 0.25
"""Low, since the ear's own noise and defects can only raise a ratio."""


def in_other_ear(own: Tiles, other: Tiles, segment: Segment, lags_s: set[float]) -> Moments:
    """`lags_s` is how much later one sound may lie in the other's ticks."""
    near = around(other.level * _heard(other), _ACROSS_THE_HEAD_S, segment)
    moved = [np.roll(near, -round(lag_s * segment.rate / TICK), axis=1) for lag_s in lags_s]
    return np.max(moved, axis=0) > _ALIKE * own.level


def in_room(own: Tiles, room: Tiles, segment: Segment) -> Moments:
    """What comes from the room is louder there, and stands out of the room's background as far."""
    heard = _heard(room)
    level, excess = (around(rows * heard, _ACROSS_THE_ROOM_S, segment) for rows in (room.level, room.excess))
    reaching = excess * _share_let_through(around(own.excess, _ACROSS_THE_ROOM_S, segment), excess)
    vouched = (level > own.level) & (reaching > _ALIKE**2 * own.excess)
    vouched[0] &= (vouched[1:] | (own.excess[1:] <= 1)).all(axis=0)
    return vouched


def _heard(witness: Tiles) -> Moments:
    """One that never leaves its noise has heard nothing. Its chance peaks would excuse a faint particle."""
    return (witness.excess > _HEARD_EXCESS) & (witness.excess.max() > _BEYOND_NOISE_EXCESS)


def _share_let_through(own_excess: Floats, room_excess: Floats) -> Floats:
    """Return, by row, the most of a room's event that shows at the ear, going by the room's other events.

    A machine that clatters all the time, unheard in the fixture, must not vouch for a rub.
    """
    shares = np.ones((len(own_excess), 1))
    # Across the whole band, what passes depends on the event's pitch.
    for row in range(1, len(shares)):
        if (loud := room_excess[row] > 1).any():
            ratios = own_excess[row, loud] / room_excess[row, loud]
            shares[row] = min(1.0, np.quantile(ratios, _LET_THROUGH_QUANTILE))
    return shares


def thuds(own: Tiles, segment: Segment) -> Moments:
    """Return the events that are far stronger in the lowest register than in the upper two."""
    clear = np.tile(own.excess[1] > _CLEAR_EXCESS, (len(own.excess), 1))
    # The sweep's echo is not the driver's either, but it vouches for nothing in a higher register.
    clear[2:] &= ~_in_own_echo(own, segment)
    low = around(own.level[1] * clear, _THUD_S, segment)
    upper = own.level[3:].max(axis=0)
    dull = low > _DULL * around(upper, _ACROSS_THE_HEAD_S, segment)
    # A thud has its treble at its start. A click over a lasting hum or echo is no part of that.
    begins = low > 2 * np.roll(low, round(2.5 * _THUD_S * segment.rate / TICK), axis=1)
    clicks = around(own.excess[3:].max(axis=0), _ACROSS_THE_HEAD_S, segment) > _CLEAR_EXCESS
    return dull & (begins | ~clicks)


def _in_own_echo(tiles: Tiles, segment: Segment) -> NDArray[np.bool_]:
    """Return the ticks in which the lowest register holds the sweep's echo, which is dull but no thud.

    An echo follows the drive through every register, as no noise does.
    """
    echoed_hz = segment.sweep.frequency_hz(tick_times_s(segment) - TAIL_S)
    passing = ((echoed_hz > low_hz) & (echoed_hz < high_hz) for low_hz, high_hz in REGISTERS_HZ.values())
    echoes = all(
        np.median(excess[ticks]) > _CLEAR_EXCESS
        for excess, ticks in zip(tiles.excess[1:-1], passing, strict=False)
        if ticks.any()
    )
    return (segment.sweep.frequency_hz(tick_times_s(segment)) > LOWEST_HZ) & echoes


def share_background(own: Tiles, other: Tiles) -> NDArray[np.bool_]:
    """Return the rows in which the other ear has as much steady noise."""
    return other.threshold > _ALIKE * own.threshold
