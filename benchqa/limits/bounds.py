"""What learning and judging share: a reading as a check sees it, and its bounds point by point."""

from typing import NamedTuple

import numpy as np

from benchqa.dsp.bands import smoothed
from benchqa.files.masks import Side
from benchqa.limits.checked import Checked
from benchqa.limits.limit_set import Learned
from benchqa.limits.rules import Rule
from benchqa.quantity import Key
from benchqa.record import Take, Trace
from benchqa.signal import Floats

_LEVEL_HZ = (200.0, 3_000.0)
_PHASE_HZ = (40.0, 3_000.0)
_DELAYS_S = np.linspace(-0.002, 0.002, 161)
# A grid point may lie a rounding error outside a band that was meant to include it.
_SLACK = 1e-3


class Band(NamedTuple):
    """Limits point by point; NaN is no limit."""

    x: Floats
    centre: Floats
    lower: Floats
    upper: Floats
    over_floor: Floats | None = None
    most_noise: Floats | None = None
    most_clatter: Floats | None = None

    @classmethod
    def of(cls, learned: Learned) -> "Band":
        rows = (learned.x or (0.0,), learned.mean, learned.lower, learned.upper)
        x, centre, lower, upper = (np.array(row, dtype=float) for row in rows)
        on_floor = (learned.over_floor, learned.most_noise, learned.most_clatter)
        return cls(x, centre, lower, upper, *(np.array(row, dtype=float) for row in on_floor if row))


def reading(rule: Rule, key: str, take: Take) -> Trace | None:
    """Return a reading smoothed and cut to the check's range. A single value is a curve of one point."""
    if is_polarity(rule):
        phase = sibling(key, rule.measures.judged.by_phase, take)
        return phase and _between(phase, *(_PHASE_HZ if phase.x[0] < 500 else (0, np.inf)))
    if rule.measures.axis is None:
        return sibling(key, Key.parse(key).quantity, take) if key in take.values else None
    if (trace := take.curves.get(key)) is None:
        return None
    y = np.where(np.isfinite(trace.y), trace.y, np.nan)
    trace = Trace(trace.x, smoothed(trace.x, y, rule.smoothing_octaves) if rule.smoothing_octaves else y)
    trace = _between(trace, *rule.range) if rule.range else trace
    return trace if len(trace.x) else None


def sibling(key: str, quantity: str, take: Take) -> Trace | None:
    """Return another reading of the same channel and step. A single value is a curve of one point."""
    other = str(Key.parse(key)._replace(quantity=quantity))
    return (
        Trace(np.zeros(1), np.array([take.values[other]], dtype=float))
        if other in take.values
        else take.curves.get(other)
    )


def on_axis(trace: Trace | None, x: Floats) -> Floats:
    """Return a curve's values at `x`; NaN where it has none."""
    return np.full(len(x), np.nan) if trace is None else trace.at(x)


def noise_floor(rule: Rule, key: str, take: Take, x: Floats) -> Floats | None:
    """Return the most that noise alone would read, for a quantity that noise can imitate."""
    if (floor := rule.measures.floor) is None:
        return None
    found = on_axis(sibling(key, floor.quantity, take), x)
    return found * 10 ** (floor.allowance_db / 20) if in_percent(rule) else found + floor.allowance_db


def in_percent(rule: Rule) -> bool:
    return rule.measures.unit == "%"


def is_wired(rule: Rule, key: str, take: Take) -> bool:
    """Whether a check applies to a take, as any does that is not marked `if_wired`."""
    return not rule.if_wired or sibling(key, rule.measures.judged.wired_with, take) is not None


def _by_ratio(rule: Rule) -> bool:
    return in_percent(rule) or rule.measures.judged.by_ratio


def to_learning_scale(rule: Rule, values: Floats) -> Floats:
    """Distortion scatters by a factor, so percentages are learned in dB."""
    return 20 * np.log10(np.maximum(values, 1e-9)) if _by_ratio(rule) else values


def from_learning_scale(rule: Rule, values: Floats) -> Floats:
    return 10 ** (values / 20) if _by_ratio(rule) else values


def floated(rule: Rule, x: Floats, y: Floats, centre: Floats) -> Floats:
    """Shift a curve, or each row of curves, to the level that `centre` has in the midrange."""
    known = np.isfinite(centre) & np.isfinite(np.atleast_2d(y)).all(axis=0)
    middle = known & (x >= _LEVEL_HZ[0]) & (x <= _LEVEL_HZ[1]) & (rule.measures.axis == "frequency_hz")
    used = middle if middle.sum() >= 3 else known
    return y - (y - centre)[..., used].mean(axis=-1, keepdims=True) if used.any() else y


def given(sequence: Checked, rule: Rule, side: Side, x: Floats) -> Floats:
    """Return a bound of the sequence file at each `x`; NaN where there is none."""
    bound = getattr(rule, side)
    if bound is None or isinstance(bound, float):
        return np.full(len(x), np.nan if bound is None else bound)
    at, values = mask_points(sequence, rule, side)
    inside = (x >= at[0] - _SLACK * abs(at[0])) & (x <= at[-1] + _SLACK * abs(at[-1]))
    scale = np.log if rule.measures.axis == "frequency_hz" else np.asarray
    return np.where(inside, np.interp(scale(x), scale(at), values), np.nan)


def mask_points(sequence: Checked, rule: Rule, side: Side) -> tuple[Floats, Floats]:
    at, values = np.array(sequence.masks.get((rule.name, side), getattr(rule, side))).T
    # 0 Hz has no place on a log axis, so the mask starts just above it.
    return (np.maximum(at, 1.0) if rule.measures.axis == "frequency_hz" else at), values


def is_polarity(rule: Rule) -> bool:
    """A learned polarity is the agreement with the golden units' phase, which holds for any driver."""
    return bool(rule.measures.judged.by_phase) and rule.limit == "learned"


def phase_agreement(frequency_hz: Floats, phase_deg: Floats, reference_deg: Floats) -> tuple[float, float]:
    """Return 1 for the same phase and -1 for the opposite, with the delay that fits best, and that delay."""
    known = np.isfinite(phase_deg) & np.isfinite(reference_deg)
    if not known.any():
        return np.nan, 0.0
    turned = np.exp(1j * np.radians(phase_deg - reference_deg)[known])
    fits = np.exp(2j * np.pi * np.outer(_DELAYS_S, frequency_hz[known])) @ turned / known.sum()
    best = int(np.abs(fits).argmax())
    return float(fits[best].real), float(_DELAYS_S[best])


def _between(trace: Trace, low: float, high: float) -> Trace:
    inside = (trace.x >= low - _SLACK * abs(low)) & (trace.x <= high + _SLACK * abs(high))
    return Trace(trace.x[inside], trace.y[inside])
