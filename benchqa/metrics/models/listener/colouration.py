"""What a response costs: its tonal balance, its resonances, its bandwidth, and the match of two ears.

As in Moore and Tan's model of naturalness, the response is heard through one standard programme, as a change
in its excitation pattern. The piece that was played therefore has no say. Costs are in points of preference.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, grey_opening

from benchqa.dsp.shapes import decibels
from benchqa.metrics.models.listener import hearing
from benchqa.metrics.models.listener.hearing import GRID_HZ, PER_OCTAVE
from benchqa.metrics.models.listener.response import bridged
from benchqa.metrics.models.listener.target import JUDGED_HZ
from benchqa.metrics.models.tvl.cochlea import erb_hz
from benchqa.signal import Curve, Floats

# These weights, like the judged range, are those of Olive, Welti and Khonsaripour's over-ear model.
_POINTS_PER_DB, _POINTS_PER_SLOPE = 12.62, 15.52
# Moore and Tan's filters are this much steeper than the standard ones.
_SHARPENING = 1.5
# The long-term spectrum of programme material in third octaves, after IEC 60268-1.
_PROGRAMME = Curve(
    [20, 31.5, 50, 100, 200, 800, 1600, 3150, 5000, 8000, 12_500, 20_000],
    [-13.5, -7.4, -3.5, -0.9, 0, 0, -0.6, -2.5, -5.1, -9.4, -14.8, -21.6],
)
# A resonance is a peak that is both narrower and more sharply curved than this.
_PEAK_OCTAVES, _PEAK_DB_PER_OCTAVE2 = 0.7, 12.0
_SKIRT_OCTAVES = 0.4
_SMOOTHING = np.array([1, 2, 3, 2, 1]) / 9
# Set so that a peak costs more than its skirts can gain in tonal balance.
_POINTS_PER_PEAK_DB = 60.0
# Ear simulators have resonances of their own at the top, which move with each seating.
_TRUST = Curve([5000, 10_000], [1, 0.5])
_BAND_EDGE_DB, _GONE_DB = -6.0, -30.0
# Set so that music with nothing above 10 kHz loses about a fifth of its score.
_POINTS_PER_LOST_LOUDNESS = 500.0
_MIDRANGE_HZ = (200, 4000)
# About the least difference between the ears that moves an image.
_EAR_THRESHOLD_DB = 1.0
# No rating stands behind this: reversed polarity halves the score.
_POINTS_IF_OPPOSED = 70.0

_JUDGED = (0.99 * JUDGED_HZ[0] <= GRID_HZ) & (1.01 * JUDGED_HZ[1] >= GRID_HZ)


class Colouration(NamedTuple):
    tonal_balance: float
    resonances: float
    bandwidth: float


def colouration(error_db: Floats) -> Colouration:
    """Return the costs of one ear's departure from its target, on the grid. It may have gaps."""
    error_db = bridged(error_db)
    error_db = np.maximum(error_db - _midrange_db(_without_peaks(error_db)), _GONE_DB)
    broad_db = _without_peaks(error_db)
    peaks_db = (_excitation_db(error_db) - _excitation_db(broad_db)) * _TRUST.at(GRID_HZ)

    first, last = np.flatnonzero(broad_db >= _BAND_EDGE_DB)[[0, -1]]
    extended_db = broad_db.copy()
    extended_db[:first] = extended_db[last + 1 :] = _BAND_EDGE_DB
    skirts_db = gaussian_filter1d(
        np.maximum(error_db - broad_db, 0), _SKIRT_OCTAVES * PER_OCTAVE, mode="constant"
    )
    # What a roll-off at the ends or a peak's skirts add to the imbalance is charged to their own parts.
    whole = _imbalance(broad_db)
    with_skirts = min(_imbalance(extended_db), whole)
    balance = min(_imbalance(extended_db - skirts_db), with_skirts)
    lost = 1 - 10 ** (hearing.LOUDNESS_EXPONENT * (broad_db - extended_db) / 10)
    return Colouration(
        tonal_balance=balance,
        resonances=_POINTS_PER_PEAK_DB * max(float(peaks_db.sum() / _JUDGED.sum()), 0.0)
        + with_skirts
        - balance,
        bandwidth=whole - with_skirts + _POINTS_PER_LOST_LOUDNESS * float((lost * _loudness_shares()).sum()),
    )


def mismatch(left_db: Floats, right_db: Floats, opposition: float) -> float:
    """Return the cost of two ears' responses differing, in level as well as in shape and in phase."""
    # Where one ear's response is not known, nor is the difference.
    known = np.isfinite(left_db + right_db)
    if not known.any():
        return np.inf
    left, right = (
        _excitation_db(_without_peaks(bridged(np.where(known, ear, np.nan)))) for ear in (left_db, right_db)
    )
    apart_db = np.sqrt(np.average((left - right)[_JUDGED] ** 2, weights=_TRUST.at(GRID_HZ[_JUDGED])))
    heard_db = np.hypot(apart_db, _EAR_THRESHOLD_DB) - _EAR_THRESHOLD_DB
    # Each ear is half of the difference away from their mean.
    return float(_POINTS_PER_DB * heard_db / 2 + _POINTS_IF_OPPOSED * max(opposition, 0.0))


def _midrange_db(levels_db: Floats) -> float:
    return float(np.median(levels_db[(_MIDRANGE_HZ[0] <= GRID_HZ) & (_MIDRANGE_HZ[1] >= GRID_HZ)]))


def _without_peaks(levels_db: Floats) -> Floats:
    """A flat probe alone would cut the top off a broad hump, and a curved one the knee off a roll-off."""
    octaves = np.arange(-PER_OCTAVE, PER_OCTAVE + 1) / PER_OCTAVE
    # Narrow dips are filled first, or all that lies between two of them would be a peak.
    padded = decibels(np.convolve(10 ** (np.pad(levels_db, len(octaves), "edge") / 10), _SMOOTHING, "same"))
    flat = grey_opening(padded, size=round(_PEAK_OCTAVES * PER_OCTAVE))
    curved = grey_opening(padded, structure=-_PEAK_DB_PER_OCTAVE2 * octaves**2)
    return np.maximum(flat, curved)[len(octaves) : -len(octaves)]


def _imbalance(error_db: Floats) -> float:
    change_db = _excitation_db(error_db)[_JUDGED]
    log_hz, half = np.log(GRID_HZ[_JUDGED]), len(change_db) // 2
    whole, low, high = (
        abs(np.polyfit(log_hz[part], change_db[part], 1)[0])
        for part in (slice(None), slice(half), slice(half, None))
    )
    # A steady tilt reads the same in all three. By the whole alone, lost treble would offset lost bass.
    slope = (2 * whole + low + high) / 4
    return float(_POINTS_PER_DB * change_db.std() + _POINTS_PER_SLOPE * slope)


def _excitation_db(gain_db: Floats) -> Floats:
    """Return how a gain changes the programme's excitation pattern."""
    filters = _programme_in_filters()
    return decibels(np.einsum("cf,f->c", filters, 10 ** (gain_db / 10)) / filters.sum(axis=1))


@cache
def _programme_in_filters() -> Floats:
    at_cochlea_db = _PROGRAMME.at(GRID_HZ) + hearing.cochlear_gain_db(GRID_HZ)
    return hearing.auditory_filters(GRID_HZ, GRID_HZ, _SHARPENING, _SHARPENING) * 10 ** (at_cochlea_db / 10)


@cache
def _loudness_shares() -> Floats:
    """Return the share of the programme's loudness that lies at each point of the grid."""
    specific = _programme_in_filters().sum(axis=1) ** hearing.LOUDNESS_EXPONENT
    loudness = specific * GRID_HZ / erb_hz(GRID_HZ)
    return loudness / loudness.sum()
