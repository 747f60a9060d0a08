"""Brings the ears, steps, takes and units of a product down to one value or curve for each quantity."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from benchqa.quantity import Key, Quantity
from benchqa.record import Take, Trace, typical
from benchqa.steps import quantities

PREFERENCE = Quantity("predicted_preference", "Predicted preference", "", 1, better="higher")
DEVIATION = Quantity("target_deviation_db", "Deviation from target", "dB", 2, better="lower")
DEVIATION_CURVE = Quantity("target_error_db", "Response minus target", "dB", 1, "frequency_hz")
MIX = Quantity("weighted_score", "Weighted score", "", 1, better="higher")
CORE_HZ = (100, 5000)
"""Plots and sentences take 0 dB from the same band, so that a reader finds one's figure in the other."""
_OWN = {quantity.name: quantity for quantity in (PREFERENCE, DEVIATION, DEVIATION_CURVE, MIX)}


def describe(key: str) -> Quantity:
    """Return the quantity of a key, whether a run holds it or a comparison adds it."""
    return _OWN.get(Key.parse(key).quantity) or quantities.describe(key)


@dataclass(frozen=True, slots=True)
class Pick:
    """The keys that stand for one quantity: its ears in one step, and the source's."""

    step: str
    keys: tuple[str, ...]
    source_keys: tuple[str, ...]


def pick(keys: Iterable[str], step: str = "") -> dict[str, Pick]:
    """Choose one step for each quantity: the one given, else the unnamed one, else the first by name."""
    found: dict[str, dict[str, list[Key]]] = {}
    for key in map(Key.parse, keys):
        found.setdefault(key.quantity, {}).setdefault(key.step, []).append(key)
    picks = {}
    for quantity, steps in found.items():
        chosen = step if step in steps else min(steps)
        own, source = (sorted(str(k) for k in steps[chosen] if k.of_source == s) for s in (False, True))
        picks[quantity] = Pick(chosen, tuple(own), tuple(source))
    return picks


def _take_scores(takes: Sequence[Take], keys: Sequence[str]) -> list[float | None]:
    """Return each take's mean over the ears, for one unit.

    Where a take has one ear only, the unit's usual difference between its ears is allowed for.
    """
    if keys and describe(keys[0]).of_highest:
        return [_highest([take], keys) for take in takes]
    readings = {key: [take.values[key] for take in takes if key in take.values] for key in keys}
    means = {key: sum(values) / len(values) for key, values in readings.items() if values}
    centre = sum(means.values()) / max(len(means), 1)
    offsets = [[take.values[key] - means[key] for key in means if key in take.values] for take in takes]
    return [centre + sum(offset) / len(offset) if offset else None for offset in offsets]


def _highest(takes: Iterable[Take], keys: Sequence[str]) -> float | None:
    """Return the value of the ear and take in which its event is strongest."""
    by = {key: str(Key.parse(key)._replace(quantity=describe(key).of_highest)) for key in keys}
    found = [
        (take.values.get(by[key], -np.inf), take.values[key])
        for take in takes
        for key in keys
        if key in take.values
    ]
    return max(found)[1] if found else None


def frequency_hz(units: Sequence[Sequence[Take]], keys: Sequence[str], mean: float) -> float:
    """Return a product's frequency. The `mean` of several that disagree is one at which nothing was."""
    takes = [take for unit in units for take in unit]
    if describe(keys[0]).of_highest:
        return _highest(takes, keys) or mean
    each = [take.values[key] for take in takes for key in keys if key in take.values]
    return found if (found := typical(keys[0], each)) in each else mean


def unit_scores(units: Sequence[Sequence[Take]], keys: Sequence[str]) -> list[list[float]]:
    """Return the takes' scores for each unit that has any."""
    scores = ([score for score in _take_scores(takes, keys) if score is not None] for takes in units)
    return [unit for unit in scores if unit]


def mean_trace(traces: Iterable[Trace | None]) -> Trace | None:
    """Return the mean on the longest of the axes. A point counts wherever at least one curve has it."""
    present = [trace for trace in traces if trace is not None and len(trace.x)]
    if len(present) < 2:
        return present[0] if present else None
    x = max((trace.x for trace in present), key=len)
    rows = np.array([trace.at(x) for trace in present])
    known = np.isfinite(rows)
    with np.errstate(invalid="ignore"):
        return Trace(x, np.where(known, rows, 0).sum(axis=0) / known.sum(axis=0))


def mean_curves(units: Sequence[Sequence[Take]], keys: Mapping[str, Sequence[str]]) -> dict[str, Trace]:
    """Return each quantity's curve, averaged over takes, then ears, then units."""
    curves = {
        name: mean_trace(
            mean_trace(mean_trace(take.curves.get(key) for take in takes) for key in ears) for takes in units
        )
        for name, ears in keys.items()
    }
    return {name: curve for name, curve in curves.items() if curve is not None}


def midrange_db(trace: Trace) -> float:
    """Return the level at which a response is aligned: its median over `CORE_HZ`, else over all of it."""
    for levels in (trace.at(np.geomspace(*CORE_HZ, 69)), trace.y):
        if np.isfinite(levels).any():
            return float(np.median(levels[np.isfinite(levels)]))
    return 0.0
