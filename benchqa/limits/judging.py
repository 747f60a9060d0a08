"""Judges readings by a sequence's checks, and gives the verdict."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchqa.errors import InputError
from benchqa.files.masks import SIDES
from benchqa.limits import bounds, findings, noise
from benchqa.limits.bounds import Band
from benchqa.limits.checked import Checked
from benchqa.limits.limit_set import LimitSet
from benchqa.limits.rules import Rule
from benchqa.quantity import STEPPED_AXES, Key
from benchqa.record import Check, Mask, Status, Take, Trace, Verdict
from benchqa.signal import Floats
from benchqa.steps import quantities

_AXIS_SLACK = 0.03
"""A curve's last grid point may fall this far short of the round number that a mask ends on."""
_ONE_STEP = 1.5
"""With half a step for a unit's own sensitivity, and less than two."""


class Finding(NamedTuple):
    check: Check
    doubt: str = ""
    """Why a failure may be the noise's doing and not the unit's."""
    disturbed: bool = False
    """Whether a passing noise, louder than is normal on this floor, hit the capture."""
    clatter: bool = False
    """Whether the doubt is only that this floor's ticks reach as high."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Judgement:
    verdict: Verdict
    reasons: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()
    needs_full_model: bool = False
    """Whether an estimate lies closer to a limit than its known error."""


def require_fitting(sequence: Checked, model: str, limits: LimitSet | None) -> None:
    """Raise unless the sequence can be judged with these limits."""
    if not sequence.needs_limits:
        return
    learn = f'`benchqa limits learn {sequence.name} --model "{model}"`'
    if limits is None:
        raise InputError(
            f"{sequence.name} has no learned limits for '{model}' yet. Measure some good units with "
            f"--golden, best 20 or more, then run {learn}."
        )
    if limits.stimulus != sequence.conditions["stimulus"]:
        raise InputError(
            f"Version {limits.version} of the limits for '{model}' was learned with another stimulus than "
            f"{sequence.name} now has. Undo the change, or measure golden units again and run {learn}."
        )
    if limits.rules != sequence.rules_fingerprint:
        raise InputError(
            f"The checks of {sequence.name} have changed since version {limits.version} of the limits for "
            f"'{model}' was learned. Run {learn}."
        )


def judge(
    sequence: Checked,
    limits: LimitSet | None,
    takes: Iterable[Take],
    *,
    silent: Iterable[str] = (),
    live: bool = True,
) -> Judgement:
    """Judge every take; each check keeps its worst. Nothing is averaged, since a click may come only once."""
    takes, dead = list(takes), list(dict.fromkeys(silent))
    if dead:
        wholly = len(dead) == len(sequence.definition.channels)
        checks = tuple(map(findings.silent_unit if wholly else findings.dead_driver, dead))
        return Judgement(verdict="fail", reasons=tuple(check.message for check in checks), checks=checks)
    bands = _bands(limits) if limits else {}
    found, close, unlearned = [], False, []
    for rule in sequence.definition.checks:
        for key in sequence.definition.keys(rule) if live or not rule.live_only else ():
            if rule.if_wired and not any(bounds.is_wired(rule, key, take) for take in takes):
                continue
            if rule.if_wired and rule.needs_golden_units and (rule.name, key) not in bands:
                if Key.parse(key).channel not in _wired_when_learned(sequence, bands):
                    unlearned.append(findings.unlearned(rule, key))
                continue
            each = [judge_views(sequence, rule, key, take, bands) for take in takes or [Take()]]
            found.append(min(each, key=_severity))
            close |= any(
                key in take.estimated
                and abs(finding.check.margin or 0) <= take.estimated[key] + rule.marginal
                for take, finding in zip(takes, each, strict=False)
            )
    verdict, reasons = _verdict(found)
    reasons += tuple(dict.fromkeys(unlearned)) * (verdict != "invalid")
    # In a unit that fails anyway, a check that noise has blinded must not count as a second fault.
    checks = tuple(replace(f.check, status="marginal") if f.doubt else f.check for f in found)
    checks = () if verdict == "invalid" else checks
    return Judgement(verdict=verdict, reasons=reasons, checks=checks, needs_full_model=close)


def _wired_when_learned(sequence: Checked, bands: Mapping[tuple[str, str], Band]) -> set[str]:
    """Return channels. Wired golden units may lack one reading, such as a resonance, but never all."""
    if_wired = {rule.name for rule in sequence.definition.checks if rule.if_wired}
    return {Key.parse(key).channel for name, key in bands if name in if_wired}


@lru_cache(maxsize=4)
def _bands(limits: LimitSet) -> Mapping[tuple[str, str], Band]:
    return {(learned.check, learned.key): Band.of(learned) for learned in limits.learned}


def _severity(finding: Finding) -> tuple[bool, bool, float]:
    margin = finding.check.margin
    return finding.check.status != "fail", bool(finding.doubt), -np.inf if margin is None else margin


def _verdict(found: list[Finding]) -> tuple[Verdict, tuple[str, ...]]:
    failed = [finding for finding in found if finding.check.status == "fail"]
    doubts = tuple(finding.doubt for finding in failed if finding.doubt)
    certain = [finding.check for finding in failed if not finding.doubt]
    if hit := [finding.doubt for finding in failed if finding.disturbed and finding.doubt]:
        return "invalid", (hit[0],)
    # Noise that hides a rub leaves the response exact, and a weak driver raises its own noise floor.
    # But where noise is at work, a burst of it could be what another quiet check has heard.
    noisy = any(finding.doubt and not finding.clatter for finding in failed)
    if doubts and all(noisy and quantities.describe(check.key).floor for check in certain):
        return "invalid", doubts[:1]
    if failed:
        return "fail", tuple(check.message for check in certain)
    marginal = tuple(f"Marginal. {f.check.message}" for f in found if f.check.status == "marginal")
    return ("pass" if found else "unjudged"), marginal


def judge_views(
    sequence: Checked, rule: Rule, key: str, take: Take, bands: Mapping[tuple[str, str], Band]
) -> Finding:
    """Judge a reading, and its registers if it has any. One of those speaks only if it has worse to say."""
    found = []
    for view in sequence.definition.views(rule):
        own = str(Key.parse(key)._replace(quantity=view.quantity))
        if view is rule or (rule.name, own) in bands:
            found.append(judge_one(sequence, view, own, take, bands.get((rule.name, own))))
    worst = min(found, key=lambda finding: _severity(finding)[:2])
    return worst._replace(check=replace(worst.check, key=key))


def judge_one(sequence: Checked, rule: Rule, key: str, take: Take, learned: Band | None) -> Finding:
    """Judge one reading of one take. `learned` is what the golden units gave for it."""
    trace = bounds.reading(rule, key, take)
    if trace is None or (rule.needs_golden_units and learned is None):
        return Finding(findings.missing(rule, key))
    if learned is not None and bounds.is_polarity(rule):
        agreement, _ = bounds.phase_agreement(learned.x, bounds.on_axis(trace, learned.x), learned.centre)
        return Finding(_polarity(rule, key, agreement))
    if learned is None and (beyond := _beyond_the_axis(sequence, rule, take.curves.get(key))) is not None:
        return Finding(findings.missing(rule, key, beyond))
    band = learned or _fixed(sequence, rule, trace.x, trace.y)
    x, lower, upper = band.x, band.lower + rule.guard, band.upper - rule.guard
    if learned is not None and rule.measures.axis in STEPPED_AXES and not rule.range:
        unplayed = _a_step_beyond(trace, x, np.isfinite(lower) | np.isfinite(upper))
        lower[unplayed] = upper[unplayed] = np.nan
    measured, limited = bounds.on_axis(trace, x), np.isfinite(lower) | np.isfinite(upper)
    if (lacking := limited & ~np.isfinite(measured)).any() or not limited.any():
        at = float(x[lacking][0]) if rule.measures.axis and lacking.any() else None
        return Finding(findings.missing(rule, key, at))
    band = band._replace(lower=lower, upper=upper)
    return _at_its_worst(rule, key, x, lower, noise.compared(rule, key, take, band, measured))


def _at_its_worst(rule: Rule, key: str, x: Floats, lower: Floats, found: noise.Compared) -> Finding:
    """A point that fails for certain speaks before a worse one that the noise explains."""
    y, upper, margins, noise_explains, disturbed, clatter = found
    sure = np.where(noise_explains, np.nan, margins)
    certain, curve = bool((sure < 0).any()), rule.measures.axis is not None
    worst = int(np.nanargmin(sure if certain else margins))
    at, margin, passing = (float(x[worst]) if curve else None), float(margins[worst]), bool(disturbed[worst])
    too_high = not y[worst] - lower[worst] < upper[worst] - y[worst] and np.isfinite(upper[worst])
    doubt = ""
    if margin < 0 and not certain:
        doubt = (
            findings.like_clatter(rule, key, at) if clatter else findings.too_noisy(rule, key, at, passing)
        )
    limit = float((upper if too_high else lower)[worst])
    check = Check(
        name=rule.name,
        key=key,
        status=_status(rule, margin),
        message=doubt or findings.of_margin(rule, key, float(y[worst]), limit, bool(too_high), at),
        unit=rule.measures.unit,
        value=float(y[worst]),
        lower=_number(lower[worst]),
        upper=_number(upper[worst]),
        margin=margin,
        at=at,
        mask=Mask(x, y, lower, upper) if curve else None,
    )
    return Finding(check, doubt, passing, clatter)


def _a_step_beyond(trace: Trace, x: Floats, limited: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return the points just beyond a curve's ends. Good units start and stop up to a step apart."""
    if len(steps := x[limited]) < 2:
        return np.zeros(len(x), dtype=bool)
    first, last = trace.x[[0, -1]]
    below = (x < first) & (first - steps[0] <= _ONE_STEP * (steps[1] - steps[0]))
    above = (x > last) & (steps[-1] - last <= _ONE_STEP * (steps[-1] - steps[-2]))
    return np.asarray(below | above)


def _fixed(sequence: Checked, rule: Rule, x: Floats, y: Floats) -> Band:
    lower, upper = (bounds.given(sequence, rule, side, x) for side in SIDES)
    known = np.flatnonzero(np.isfinite(y))
    if (
        len(known)
        and not rule.range
        and all(b is None or isinstance(b, float) for b in (rule.lower, rule.upper))
    ):
        # A plain number holds wherever the curve runs: a gated response has no bass, and rub no treble.
        outside = (np.arange(len(x)) < known[0]) | (np.arange(len(x)) > known[-1])
        lower[outside] = upper[outside] = np.nan
    middle = (lower + upper) / 2
    return Band(x, middle if np.isfinite(middle).any() else np.zeros(len(x)), lower, upper)


def _beyond_the_axis(sequence: Checked, rule: Rule, trace: Trace | None) -> float | None:
    """Return a place where a fixed limit is set although the curve does not reach there."""
    if trace is None:
        return None
    masks = [
        bounds.mask_points(sequence, rule, side)[0]
        for side in SIDES
        if isinstance(getattr(rule, side), str | tuple)
    ]
    ends = [end for at in masks for end in (at[0], at[-1])]
    ends = np.clip(ends, *rule.range).tolist() if masks and rule.range else ends or list(rule.range or ())
    span = trace.x[-1] - trace.x[0]
    slack = _AXIS_SLACK * (trace.x[[0, -1]] if rule.measures.axis == "frequency_hz" else np.full(2, 2 * span))
    return next(
        (float(end) for end in ends if not trace.x[0] - slack[0] <= end <= trace.x[-1] + slack[1]), None
    )


def _polarity(rule: Rule, key: str, agreement: float) -> Check:
    if not np.isfinite(agreement):
        return findings.missing(rule, key)
    message = f"{findings.subject(key)} is the same as the golden units' (phase agreement {agreement:.2f})."
    if agreement < 0:
        message = (
            f"{findings.subject(key)} is inverted at all frequencies: its phase agreement with the "
            "golden units "
            f"is {agreement:.2f}, below the limit of 0. Likely cause: "
            f"{rule.cause or 'the driver is wired backwards'}."
        )
    status = _status(rule, agreement)
    return Check(
        name=rule.name, key=key, status=status, message=message, value=agreement, lower=0.0, margin=agreement
    )


def _status(rule: Rule, margin: float) -> Status:
    return "pass" if margin >= rule.marginal else "marginal" if margin >= 0 else "fail"


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
