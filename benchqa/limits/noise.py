"""Compares a reading with its limits, point by point, allowing for the capture's own noise."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from benchqa.limits import bounds, normal
from benchqa.limits.bounds import Band
from benchqa.limits.rules import Rule
from benchqa.record import Take
from benchqa.signal import Floats

_Points = NDArray[np.bool_]

# A knock's bass is louder, and lasts longer, than the part of it that the residual shows.
_PASSING_DB, _PASSING_THIRDS = 3.0, 3
_MOST_BY_A_KNOCK_DB = 3.0
_FAINT_TICK_DB = 10.0
"""Over a register's steady noise. Recorded machines that seldom tick in the treble stay below it."""
_NOISE_PEAK = 2.5
"""Of its RMS, which noise seldom exceeds at one point of a smoothed response."""
_FAINT_DB, _FAINT_SHARE = -30.0, 0.1
"""Of a level and of a percentage. Fainter noise moves a reading by far less than good units scatter."""


class Compared(NamedTuple):
    y: Floats
    upper: Floats
    margins: Floats
    noise_explains: _Points
    """Where the noise could account for a reading beyond its limit."""
    disturbed: _Points
    """Where a passing noise hit a capture that is noisier than is normal on this floor."""
    clatter: bool = False
    """Whether it is the floor's ticks that could account for a reading, and not noise in this capture."""


def compared(rule: Rule, key: str, take: Take, band: Band, measured: Floats) -> Compared:
    x, centre, lower, upper, over_floor, most_noise, most_clatter = band
    y = bounds.floated(rule, x, measured, centre) if rule.floating else measured
    floor = bounds.noise_floor(rule, key, take, x)
    if floor is not None and over_floor is not None and most_noise is not None:
        limits = normal.Limits(upper, over_floor, most_noise, most_clatter)
        return _on_a_learned_floor(y, floor, limits, whole_band=rule.measures.judged.hears_defects)
    if floor is not None and rule.limit == "learned":
        most = bounds.to_learning_scale(rule, upper) + normal.STEADY_NOISE_MARGIN_DB
        upper = np.where(floor <= bounds.from_learning_scale(rule, most), np.maximum(upper, floor), upper)
    margins = np.fmin(y - lower, upper - y)
    explained = _noise_explains(rule, key, take, x, measured, margins, floor)
    return Compared(y, upper, margins, explained, np.zeros(len(x), dtype=bool))


def _on_a_learned_floor(y: Floats, floor: Floats, limits: normal.Limits, whole_band: bool) -> Compared:
    steady_db = float(np.nanmin(floor))
    upper, nowhere = normal.upper_db(limits, steady_db), np.zeros(len(y), dtype=bool)
    # Golden captures may show no tick in a register. Whether faint ones are normal, the whole band says.
    faint = (floor > steady_db) & (floor < steady_db + _FAINT_TICK_DB) & (not whole_band)
    floor = np.where(faint, steady_db, floor)
    if not (floor > limits.most_noise).any():
        ticks = nowhere if limits.most_clatter is None else y <= limits.most_clatter
        return Compared(y, upper, upper - y, ticks, nowhere, clatter=True)
    # What noise may hide counts as a reading that only the noise explains.
    noisiest = np.arange(len(y)) == np.nanargmax(floor - limits.most_noise)
    y, upper = np.where(noisiest, floor, y), np.where(noisiest, limits.most_noise, upper)
    return Compared(y, upper, upper - y, y <= floor, floor > steady_db)


def _noise_explains(
    rule: Rule, key: str, take: Take, x: Floats, measured: Floats, margins: Floats, floor: Floats | None
) -> _Points:
    passing = _passing_noise(rule, key, take, x)
    if floor is not None and passing is not None and bounds.in_percent(rule):
        # Rumble comes and goes, and the silences that give this floor are short.
        return passing | (measured <= floor) | ((-margins < floor) & (floor > _FAINT_SHARE * measured))
    if floor is not None:
        return measured <= floor
    if noise := rule.measures.judged.noise:
        noise_db = bounds.on_axis(bounds.sibling(key, noise, take), x) - measured
        steady = -margins < 20 * np.log10(1 + _NOISE_PEAK * 10 ** (noise_db / 20)) * (noise_db > _FAINT_DB)
        return steady if passing is None else steady | (passing & (-margins < _MOST_BY_A_KNOCK_DB))
    return np.zeros(len(x), dtype=bool)


def _passing_noise(rule: Rule, key: str, take: Take, x: Floats) -> _Points | None:
    """Return the points near which a noise from outside was heard. Only a learned floor can tell."""
    if (low := bounds.sibling(key, rule.measures.judged.passing_noise, take)) is None:
        return None
    heard = maximum_filter1d(low.y > low.y.min() + _PASSING_DB, 2 * _PASSING_THIRDS + 1)
    return np.interp(x, low.x, heard) > 0
