"""What is normal on a floor: the limits of rub and particles, from what the golden captures hold.

Codecs, machines and echoes do not scatter normally, so these limits rest on the highest readings seen.
Readings and floors are in dB, as (ears, takes, third octaves of the drive). A floor is the capture's steady
noise, raised wherever a witness says that a sound came from outside.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from benchqa.limits.rules import Rule
from benchqa.signal import Floats

_MARGINS_DB = (3.0, 9.0)
"""Over the highest golden reading, where the check gives no widths."""
FAR_OUT = 1.5
"""A golden unit this many widths from the median is left out."""
NEAR_FLOOR_DB, NEAR_FLOOR_DEVIATIONS = 3.0, 4.5
"""A sound just under the floor may pass it in the next unit: by so many deviations, up to so many dB."""
STEADY_NOISE_MARGIN_DB = 4.0
"""Level and noise vary a little, so this much more noise than in the golden captures is borne."""
_PASSING_NOISE_MARGIN_DB = 8.0
"""More, since a passing noise hides only its own moment."""
_DISTURBED_DB, _DISTURBED_THIRDS = 12.0, 3
"""A knock rings on through several thirds of the drive. A codec's glitch or a slipped sample does not."""
_LEAST_KEPT = 3
_RESTLESS_SHARE = 0.15
"""Where more golden captures than this hold some event, the noise is not steady."""
QUIET_SHARE = 0.25
"""No limit is below the floor of the quietest golden captures, this share. Any other is judged by its own."""
STILL_HZ = 1_000.0
"""Above this drive a diaphragm hardly moves, and a codec works hardest."""


class Limits(NamedTuple):
    """As the fields of `Learned`. The ears share them."""

    upper: Floats
    over_floor: Floats
    most_noise: Floats
    most_clatter: Floats | None = None


def disturbed(floors: list[tuple[Floats, Floats, Floats]], runs: int) -> list[int]:
    """Return the runs that a rare, loud and lasting noise hit. Give (drive, floor, run of each take)."""
    hit: set[int] = set()
    for drive_hz, floor, run_of_take in floors:
        louder = floor[..., drive_hz < STILL_HZ / 2].max(axis=0)
        if not louder.size or np.isnan(louder).any():
            continue
        usual = np.maximum(widened(np.quantile(louder, 0.6, axis=0)), louder.min(axis=1, keepdims=True))
        over = louder - usual
        lasting = (over > _DISTURBED_DB / 2).sum(axis=1) >= _DISTURBED_THIRDS
        hit.update(run_of_take[lasting & (over.max(axis=1) > 2 * _DISTURBED_DB)].tolist())
    return sorted(hit) if len(hit) <= min(runs // 2, runs - _LEAST_KEPT) else []


def limits_db(rule: Rule, drive_hz: Floats, y: Floats, floor: Floats, robust: bool) -> Limits:
    """`robust` limits are not moved by a few bad units, and serve to find them."""
    known = np.isfinite(y).all(axis=(0, 1))
    y, floor = y[..., known], floor[..., known]
    steady = floor.min(axis=2, keepdims=True)
    margins_db = rule.min_width or _MARGINS_DB[0], rule.max_width or _MARGINS_DB[1]
    heard = y > steady

    # What most units hold is the model's or the path's, and stays when the noise goes.
    usually = widened(np.median(y - steady, axis=(0, 1))) > 0
    own = _above_all(np.where(heard & usually, y, -np.inf), y, margins_db, robust)
    # So is what a witness vouches for in most: a limiter's onset keeps step with the drive now and then, and
    # has no witness then. The median leaves out the knocks.
    vouched = np.where(np.median(floor - steady, axis=(0, 1)) > 0, np.median(floor, axis=(0, 1)), -np.inf)
    own = np.maximum(own, widened(vouched) + margins_db[0])
    upper = np.maximum(own, max(float(np.quantile(steady, QUIET_SHARE)), rule.min_upper or -np.inf))

    # What only some hold goes with the noise. Where none holds anything, the noise floor is the limit.
    excess = y - steady
    passing = _above_all(np.where(heard & (y > own), excess, -np.inf), excess, margins_db, robust)
    reach = excess.mean(axis=(0, 1)) + NEAR_FLOOR_DEVIATIONS * excess.std(axis=(0, 1), ddof=1)
    restless = (np.maximum(y, floor) > steady).any(axis=(0, 2)).mean() > _RESTLESS_SHARE
    near = NEAR_FLOOR_DB if robust or restless else np.clip(reach, 0, NEAR_FLOOR_DB)
    # Where the path is known to glitch, it may do so in one ear alone.
    glitches = widened(np.where(floor > steady, floor - steady, -np.inf).max(axis=(0, 1))) + margins_db[0]
    glitches[(drive_hz[known] < STILL_HZ) & (not robust)] = -np.inf
    over_floor = np.maximum.reduce([_anywhere(passing), glitches, near + np.zeros_like(passing)])

    events = np.where(heard & (y > own), y, -np.inf)
    outside = np.where(floor > steady, floor, -np.inf).max(axis=(0, 1))
    most_noise = np.maximum.reduce(
        [
            np.maximum(upper, steady.max()) + STEADY_NOISE_MARGIN_DB,
            _anywhere(widened(widened(outside)) + _PASSING_NOISE_MARGIN_DB),
            _anywhere(_above_all(events, y, margins_db if robust else (margins_db[0],) * 2, robust))
            + STEADY_NOISE_MARGIN_DB,
        ]
    )
    found = np.full((3, len(drive_hz)), np.nan)
    found[:, known] = upper, over_floor, most_noise
    return Limits(*found)


def upper_db(limits: Limits, steady_db: float) -> Floats:
    """Return the upper limit for a capture with this steady noise."""
    ceiling = np.maximum(limits.most_noise - STEADY_NOISE_MARGIN_DB, steady_db + NEAR_FLOOR_DB / 2)
    return np.fmax(limits.upper, np.minimum(steady_db + limits.over_floor, ceiling))


def _above_all(events: Floats, every: Floats, margins_db: tuple[float, float], robust: bool) -> Floats:
    """Return a limit over the events, which are -inf where there is none. It widens with their scatter."""
    ranked = np.sort(widened(events.max(axis=0)), axis=0)[::-1]
    if robust:
        return ranked[len(ranked) // 4] + FAR_OUT * margins_db[1]
    scatter = ranked[0] - np.median(widened(every.max(axis=0)), axis=0)
    return ranked[0] + np.clip(scatter, *margins_db)


def _anywhere(limit: Floats) -> Floats:
    """A clatter may come at any moment, so what was seen in half of the bass holds for the whole sweep."""
    bass = limit[: len(limit) // 2 + 1]
    return np.maximum(limit, np.sort(bass)[len(bass) // 2])


def widened(rows: Floats) -> Floats:
    """What was seen in one third octave of the drive may come in the next."""
    return maximum_filter1d(rows, 3, axis=-1)
