"""Says in plain words where a product departs from the source or the target, from its curves."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from benchqa.dsp.spans import true_spans
from benchqa.metrics.models.hearing_balance import EDGES_HZ
from benchqa.ranking.readings import CORE_HZ, DEVIATION_CURVE
from benchqa.record import Trace
from benchqa.signal import Floats
from benchqa.steps import liking
from benchqa.wording import hertz, number

_PER_OCTAVE = 12
_GRID_HZ = 1000 * 2.0 ** (np.arange(-60, 49) / _PER_OCTAVE)  # 31 Hz to 16 kHz
# Couplers and pinnae disagree most above this, so a departure there counts for half.
_TRUSTED_HZ = 10_000
# A departure is named if its peak is notable, and reaches as far as it stays above the edge.
_EDGE_DB, _NOTABLE_DB = 2.0, 2.5
# A deeper notch or stop band is no worse to hear, so it weighs no more.
_WEIGHED_UP_TO_DB = 15
# Where the bass ends, where the treble starts, and above which the seating decides left against right.
_BASS_HZ, _TREBLE_HZ, _SEATING_HZ = 250, 4000, 8000
# A departure whose ends are closer than this ratio, three quarters of an octave, is named by its peak.
_NARROW = 1.7
_NOTABLE_PERCENT = 3.0
_ABOVE_BASS_HZ, _CLEAN_DB, _BEYOND_RINGING_PERCENT = (400, 2000), -35.0, 10.0
_NOTABLE_BALANCE = 0.03
_NOTABLE_TRACKING_DB = 3.0
_DROWNED_DB = -3.0
_CLAUSES = 2
_BARK_EDGES_HZ = np.maximum(EDGES_HZ, 20).tolist()


class _Finding(NamedTuple):
    weight: float
    """About dB times octaves: what decides which findings are worth the reader's time."""
    effect: str
    place: str


def departures(
    values: Mapping[str, float],
    curves: Mapping[str, Trace],
    source: Mapping[str, Trace],
    by_liking: bool = False,
) -> str:
    """Return a sentence against the source where music was played, else against the target.

    Where the listener score decides, it is against the response that this prefers.
    """
    reference = "source" if "music_response_db" in curves else "target"
    error = curves.get("music_response_db") or curves.get(DEVIATION_CURVE.name)
    if by_liking and liking.ERROR.name in curves:
        reference, error, source = "preferred response", curves[liking.ERROR.name], {}
    error_db = np.full_like(_GRID_HZ, np.nan)
    if error is not None:
        error_db = _levelled(
            error, curves.get("noncoherent_distortion_db") if reference == "source" else None
        )
    findings = [*_tonal(error_db), *_distortion(values, curves), *_tracking(curves)]
    findings = findings or _balance(curves.get("hearing_balance"), source.get("hearing_balance"))
    if findings:
        places: dict[str, list[str]] = {}
        for finding in sorted(findings, reverse=True)[:_CLAUSES]:
            places.setdefault(finding.effect, []).append(finding.place)
        text = "; ".join(f"{effect} {' and '.join(where)}" for effect, where in places.items())
        return f"{text[0].upper()}{text[1:]}."
    known = np.isfinite(error_db)
    if not known.any():
        return "No response to compare with a source or a target."
    worst_db = max(math.ceil(10 * np.abs(error_db[known]).max() - 1e-6) / 10, 0.1)
    low_hz, high_hz = _GRID_HZ[known][[0, -1]]
    return f"Follows the {reference} within {worst_db:.1f} dB from {hertz(low_hz)} to {hertz(high_hz)}."


def _smoothed(trace: Trace) -> Floats:
    """Return a curve on the grid, averaged over a third of an octave; a narrow notch is not a finding."""
    levels = trace.at(_GRID_HZ)
    known, window = np.isfinite(levels), np.array([0.5, 1, 1, 1, 0.5])
    total, count = (np.convolve(part, window, "same") for part in (np.where(known, levels, 0), known))
    return np.where(known, total / np.maximum(count, 0.5), np.nan)


def _levelled(error: Trace, noncoherent: Trace | None) -> Floats:
    levels = _smoothed(error)
    core = (CORE_HZ[0] <= _GRID_HZ) & (CORE_HZ[1] >= _GRID_HZ) & np.isfinite(levels)
    drowned = noncoherent.at(_GRID_HZ) > _DROWNED_DB if noncoherent else np.zeros(len(levels), bool)
    if not core.any():
        return np.full_like(levels, np.nan)
    # The median, so that a lost top octave does not make all the rest look raised.
    levels = levels - np.median(levels[core & ~drowned if (core & ~drowned).any() else core])
    # Noise can only raise an estimate of the response, so where it drowns the music a rise means nothing.
    return np.where(drowned & (levels > 0), np.nan, levels)


def _tonal(error_db: Floats) -> list[_Finding]:
    known = np.isfinite(error_db)
    hz, levels = _GRID_HZ[known], error_db[known]
    findings = []
    for sign in (1, -1):
        for start, stop in true_spans(sign * levels > _EDGE_DB):
            part, part_hz = sign * levels[start:stop], hz[start:stop]
            if part.max() < _NOTABLE_DB:
                continue
            low_hz, high_hz, peak_hz = part_hz[0], part_hz[-1], part_hz[part.argmax()]
            if start == 0 and high_hz < 1000:
                place = f"below {hertz(high_hz)}"
            elif stop == len(hz) and low_hz >= _BASS_HZ:
                place = f"above {hertz(low_hz)}"
            elif high_hz < _NARROW * low_hz:
                place = f"around {hertz(peak_hz)}"
            else:
                place = f"from {hertz(low_hz)} to {hertz(high_hz)}"
            size = number(sign * part.max(), 0, signed=True)
            weighed_db = np.minimum(part, _WEIGHED_UP_TO_DB) * np.where(part_hz > _TRUSTED_HZ, 0.5, 1)
            weight = float(weighed_db.sum()) / _PER_OCTAVE
            effect = _effect(low_hz, high_hz, sign > 0)
            findings.append(_Finding(weight, effect, f"{place} ({size} dB)"))
    return findings


def _effect(low_hz: float, high_hz: float, raised: bool) -> str:
    centre_hz = math.sqrt(low_hz * high_hz)
    # It takes in an octave or more on each side of the treble's start.
    if _BASS_HZ <= low_hz < _TREBLE_HZ / 2 and high_hz >= 2 * _TREBLE_HZ:
        return "lifts the midrange and treble" if raised else "weakens the midrange and treble"
    if centre_hz < _BASS_HZ:
        return "adds bass" if raised else "lacks bass"
    if centre_hz < _TREBLE_HZ:
        return "lifts the midrange" if raised else "weakens the midrange"
    return "adds treble" if raised else "loses detail"


def _distortion(values: Mapping[str, float], curves: Mapping[str, Trace]) -> list[_Finding]:
    percent = values.get("noncoherent_distortion_percent", 0)
    if percent < _NOTABLE_PERCENT:
        return []
    # A bass resonance that rings into the next segment is not coherent either, but leaves the rest clean.
    if (curve := curves.get("noncoherent_distortion_db")) is not None:
        above_bass_db = curve.y[(curve.x >= _ABOVE_BASS_HZ[0]) & (curve.x <= _ABOVE_BASS_HZ[1])]
        if not (above_bass_db > _CLEAN_DB).any() and percent < _BEYOND_RINGING_PERCENT:
            return []
    weight = 5 * math.log2(1 + percent / _NOTABLE_PERCENT)
    return [_Finding(weight, "adds noise or distortion", f"({percent:.0f} %)")]


def _tracking(curves: Mapping[str, Trace]) -> list[_Finding]:
    if "tracking_db" not in curves:
        return []
    gaps_db = np.nan_to_num(np.abs(_smoothed(curves["tracking_db"]))) * (_GRID_HZ < _SEATING_HZ)
    wide = gaps_db >= _NOTABLE_TRACKING_DB
    if not wide.any():
        return []
    place = f"by {gaps_db.max():.0f} dB at {hertz(_GRID_HZ[gaps_db.argmax()])}"
    return [_Finding(float(gaps_db[wide].sum()) / _PER_OCTAVE, "left and right differ", place)]


def _balance(balance: Trace | None, source: Trace | None) -> list[_Finding]:
    """Find what fidelity counts when the response is flat: faint hiss, or quiet detail that a codec drops."""
    if balance is None or source is None or not len(balance.y) == len(source.y) == len(_BARK_EDGES_HZ) - 1:
        return []
    change = (balance.y - source.y) / max(float(source.y.sum()), 1e-9)
    findings = []
    for sign, effect in ((1, "adds hiss or roughness"), (-1, "loses fine detail")):
        for start, stop in true_spans(sign * change > _NOTABLE_BALANCE / 12):
            if (share := float(sign * change[start:stop].sum())) >= _NOTABLE_BALANCE / 2:
                low, high = hertz(_BARK_EDGES_HZ[start]), hertz(_BARK_EDGES_HZ[stop])
                place = f"above {low}" if stop == len(change) and start else f"from {low} to {high}"
                findings.append(_Finding(share, effect, place))
    return findings
