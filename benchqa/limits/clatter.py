"""Allows for the ticks of machines, which golden captures show in few of the places where they may come.

One level therefore serves the whole sweep, every register, and rub as well as particles. With no witness a
loud tick sounds just like a faint particle, so a reading between the two is retested.
"""

from typing import NamedTuple

import numpy as np

from benchqa.limits import normal
from benchqa.signal import Floats

_LEAST_TAKES = 3
"""One or two golden units that click are more likely bad."""
_USUAL_MARGIN_DB, _MOST_MARGIN_DB = 3.0, 4.0
"""Beside recorded machines, more lets particles at -40 dB pass or go unfailed, and less costs good units."""
_FAR_OUT_DB = 7.0
"""Over the usual ticks, a golden unit's click is its own."""
_OWN_SOUND_DB = 6.0
"""Where most captures stand this far over their noise, they hold an echo, which dies away slowly."""
_TREBLE_DB = 6.0
"""The most that is believed over the ticks of the bass, since a codec glitches in the treble alone."""


class Clatter(NamedTuple):
    """How high the ticks reach that have no witness, in dB over the steady noise."""

    usual_db: float = 0.0
    most_db: float = 0.0


def heard_in(drive_hz: Floats, y: Floats, floor: Floats, blind_above_db: float) -> Clatter | None:
    """Return the clatter in golden readings of the whole band, which are laid out as in `normal`."""
    steady, bass = np.nanmin(floor, axis=2, keepdims=True), drive_hz < normal.STILL_HZ
    if len(y) > 1:
        # The other ear vouches for all ticks but the faintest.
        return Clatter() if (floor > steady)[..., bass].any(axis=(0, 2)).sum() >= _LEAST_TAKES else None
    excess = np.nan_to_num((y - steady)[0], nan=-np.inf)
    usually = np.median(excess, axis=0)
    ticked = excess > np.maximum(0, usually + normal.NEAR_FLOOR_DB)
    ticked &= normal.widened(normal.widened(usually)) < _OWN_SOUND_DB
    # What is as loud as a plain defect is a knock or a bad unit, and must not blind the check.
    ticks = np.where(ticked & (y[0] < blind_above_db - _MOST_MARGIN_DB), excess, -np.inf)
    in_bass_db = ticks[:, bass].max(initial=-np.inf)
    peaks = np.sort(np.minimum(ticks.max(axis=1), in_bass_db + _TREBLE_DB))
    if np.isfinite(peaks).sum() < _LEAST_TAKES:
        return None
    return Clatter(float(peaks[-_LEAST_TAKES]) + _USUAL_MARGIN_DB, float(peaks[-1]) + _MOST_MARGIN_DB)


def allowed_for(clatter: Clatter, limits: normal.Limits, floor: Floats, robust: bool) -> normal.Limits:
    """Return limits that pass the usual ticks, and know how high the others reach."""
    quiet_db = np.quantile(np.nanmin(floor, axis=2), normal.QUIET_SHARE)
    upper = np.maximum(limits.upper, quiet_db + clatter.usual_db + _FAR_OUT_DB * robust)
    return normal.Limits(
        upper,
        np.maximum(limits.over_floor, normal.NEAR_FLOOR_DB),
        np.maximum(limits.most_noise, upper + normal.STEADY_NOISE_MARGIN_DB),
        np.maximum(upper, quiet_db + clatter.most_db),
    )
