"""Allows for the ticks of machines, which golden captures show in few of the places where they may come.

One level therefore serves the whole sweep and every register. With no witness, a tick sounds like any faint
defect that lingers, so a reading just over the ticks is retested. Sharp clicks have a limit of their own.
"""

from typing import NamedTuple

import numpy as np

from benchqa.limits import normal
from benchqa.signal import Floats

_LEAST_TAKES = 3
"""One or two golden units that click are more likely bad."""
_PASSED_DB, _RETESTED_DB = 3.0, 4.0
"""One on top of the other. Beside recorded machines less costs good units, and more leaves a rub unfailed."""
_SHARP_RETESTED_DB = 4.0
"""Over the loudest sharp tick. Nothing else would fail a particle at -40 dB, so there is no more room."""
_ANOTHER_CHECK_DB = 4.0
"""Recorded ticks read this much lower as rub, which must recur, than as particles."""
_PLAIN_DEFECT_DB = 4.0
"""So near the level that blinds a check, an event is a knock or a bad unit."""
_FAR_OUT_DB = 7.0
"""Over the usual ticks, a golden unit's click is its own."""
_OWN_SOUND_DB = 6.0
"""Where most captures stand this far over their noise, they hold an echo, which dies away slowly."""
_TREBLE_DB = 6.0
"""The most that is believed over the ticks of the bass, since a codec glitches in the treble alone."""


class Ticks(NamedTuple):
    """How high those with no witness reach, in dB over the steady noise."""

    usual_db: float
    loudest_db: float


VOUCHED = Ticks(-np.inf, -np.inf)
"""The other ear vouches for all ticks but the faintest."""


class Clatter(NamedTuple):
    """Up to where a reading passes, and up to where it is retested, in dB over the steady noise."""

    passed_db: float
    retested_db: float


def heard_in(drive_hz: Floats, y: Floats, floor: Floats, blind_above_db: float) -> Ticks | None:
    """Return the ticks in golden readings of the whole band, which are laid out as in `normal`."""
    steady, bass = np.nanmin(floor, axis=2, keepdims=True), drive_hz < normal.STILL_HZ
    if len(y) > 1:
        return VOUCHED if (floor > steady)[..., bass].any(axis=(0, 2)).sum() >= _LEAST_TAKES else None
    excess = np.nan_to_num((y - steady)[0], nan=-np.inf)
    usually = np.median(excess, axis=0)
    ticked = excess > np.maximum(0, usually + normal.NEAR_FLOOR_DB)
    ticked &= normal.widened(normal.widened(usually)) < _OWN_SOUND_DB
    ticks = np.where(ticked & (y[0] < blind_above_db - _PLAIN_DEFECT_DB), excess, -np.inf)
    in_bass_db = ticks[:, bass].max(initial=-np.inf)
    peaks = np.sort(np.minimum(ticks.max(axis=1), in_bass_db + _TREBLE_DB))
    if np.isfinite(peaks).sum() < _LEAST_TAKES:
        return None
    return Ticks(float(peaks[-_LEAST_TAKES]), float(peaks[-1]))


def of_a_check(own: Ticks | None, floors: Ticks, robust: bool) -> Clatter:
    """A check may have missed the ticks that another heard. `robust` is not moved by two bad units."""
    both = np.maximum(own or VOUCHED, np.subtract(floors, _ANOTHER_CHECK_DB))
    passed_db = float(both[0] if robust else both[1]) + _PASSED_DB
    return Clatter(max(0.0, passed_db), max(0.0, passed_db + _RETESTED_DB))


def of_sharp_clicks(own: Ticks | None, floors: Ticks) -> Clatter:
    """Where golden captures hold none, one that is no louder than the usual ticks is still retested."""
    if own is None:
        return Clatter(0.0, floors.usual_db)
    return Clatter(own.usual_db + _PASSED_DB, max(own.loudest_db + _SHARP_RETESTED_DB, floors.usual_db))


def allowed_for(clatter: Clatter, limits: normal.Limits, floor: Floats, robust: bool) -> normal.Limits:
    """Return limits that pass the ticks, and know how high a rare one may reach."""
    quiet_db = np.quantile(np.nanmin(floor, axis=2), normal.QUIET_SHARE)
    upper = np.maximum(limits.upper, quiet_db + clatter.passed_db + _FAR_OUT_DB * robust)
    return normal.Limits(
        upper,
        np.maximum(limits.over_floor, normal.NEAR_FLOOR_DB),
        np.maximum(limits.most_noise, upper + normal.STEADY_NOISE_MARGIN_DB),
        np.maximum(upper, quiet_db + clatter.retested_db),
    )
