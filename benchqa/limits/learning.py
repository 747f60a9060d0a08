"""Learns limits from golden runs, names the outliers among them, and tests the limits by leave-one-out."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from benchqa.dsp.bands import smoothed
from benchqa.errors import InputError
from benchqa.files.masks import SIDES
from benchqa.limits import bounds, clatter, findings, normal, tolerance
from benchqa.limits.bounds import Band
from benchqa.limits.checked import Checked
from benchqa.limits.clatter import Clatter
from benchqa.limits.judging import judge_one
from benchqa.limits.limit_set import Learned, LimitSet, Outlier
from benchqa.limits.normal import FAR_OUT, NEAR_FLOOR_DB, NEAR_FLOOR_DEVIATIONS
from benchqa.limits.rules import Rule
from benchqa.quantity import Judged
from benchqa.record import Run
from benchqa.signal import Floats

MIN_GOLDEN_RUNS = 3
FALSE_REJECT_CHANCE = 0.004
"""What all learned checks together may cost in good units, if these scatter normally."""
_LEAST_FOR_OUTLIERS = 5


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class _Sample:
    """One check's golden readings on the learning scale, as (keys, takes, points)."""

    rule: Rule
    keys: list[str]
    x: Floats
    y: Floats
    floor: Floats | None
    run_of_take: Floats
    learns_floor: bool

    @property
    def judged(self) -> Judged:
        return self.rule.measures.judged


def learn(sequence: Checked, runs: list[Run]) -> LimitSet:
    """Return limits from golden runs of one model, all simulated or all real. The store numbers them."""
    rules = [rule for rule in sequence.definition.checks if rule.needs_golden_units]
    if not rules:
        raise InputError(f"{sequence.name} has no learned or relative check, so there is nothing to learn.")
    least = MIN_GOLDEN_RUNS if any(rule.limit == "learned" for rule in rules) else 1
    if len(runs) < least:
        raise InputError(
            f"Limits need at least {least} golden runs, and there are {len(runs)}. "
            "Measure more good units with --golden; 20 or more give tight limits."
        )
    definition = sequence.definition
    rules = [rule for rule in rules if _keys(sequence, rule, runs)]
    samples = [
        # A guard band is added in judging, and must not make outliers of golden units.
        _sample(sequence, view.model_copy(update={"guard": 0.0}), runs, definition.learns_floor(rule))
        for rule in rules
        for view in definition.views(rule)
    ]
    sides = sum(len(_keys(sequence, r, runs)) * len(r.learned_sides) for r in rules if r.limit == "learned")
    chance = FALSE_REJECT_CHANCE / max(sides, 1)

    def bands(chosen: list[int], robust: bool = False) -> dict[tuple[str, str], Band]:
        judged = _with_clatter(samples, chosen, robust)
        found = ((s, _bands(sequence, s, chosen, chance, robust, ticks)) for s, ticks in judged)
        return {(s.rule.name, key): band for s, each in found for key, band in zip(s.keys, each, strict=True)}

    def rejection(run: Run, limits: dict[tuple[str, str], Band]) -> str:
        checks = (
            judge_one(sequence, s.rule, key, take, limits[s.rule.name, key]).check
            for s in samples
            for key in s.keys
            for take in run.takes
            if (s.rule.name, key) in limits and bounds.is_wired(s.rule, key, take)
        )
        return next((check.message for check in checks if check.status == "fail"), "")

    floors = [(s.x, s.floor, s.run_of_take) for s in samples if s.learns_floor and s.floor is not None]
    disturbed = dict.fromkeys(normal.disturbed(floors, len(runs)), findings.DISTURBED_GOLDEN)
    everyone = [i for i in range(len(runs)) if i not in disturbed]
    # Medians are not moved by the outliers themselves, so two bad units cannot hide each other.
    wide = bands(everyone, robust=True) if len(everyone) >= _LEAST_FOR_OUTLIERS else None
    far_out = {i: why for i in everyone if wide and (why := rejection(runs[i], wide))}
    excluded = (far_out if len(far_out) <= len(everyone) // 3 else {}) | disturbed
    kept = [i for i in everyone if i not in excluded]
    left_out = {i: rejection(runs[i], bands([k for k in kept if k != i])) for i in kept if len(kept) > 2}
    final = bands(kept)
    named = {i: why for i, why in left_out.items() if why}
    named |= {i: rejection(runs[i], final) or why for i, why in far_out.items()} | disturbed
    return LimitSet(
        model=runs[0].model,
        sequence_name=sequence.name,
        simulated=runs[0].simulated,
        stimulus=sequence.conditions["stimulus"],
        rules=sequence.rules_fingerprint,
        golden_run_ids=tuple(runs[i].id for i in kept),
        learned=tuple(_stored(sequence, *names, band) for names, band in final.items()),
        outliers=tuple(
            Outlier(run_id=runs[i].id, serial=runs[i].serial, reason=why, excluded=i in excluded)
            for i, why in sorted(named.items())
        ),
        expected_false_reject_percent=100 * sum(map(bool, left_out.values())) / len(kept)
        if left_out
        else None,
    )


def _keys(sequence: Checked, rule: Rule, runs: list[Run]) -> list[str]:
    """Return a check's keys. One marked `if_wired` has those that enough of the wired golden runs give."""

    def can_be_learned(key: str) -> bool:
        wired = [run for run in runs if any(bounds.is_wired(rule, key, take) for take in run.takes)]
        given = sum(all(bounds.reading(rule, key, take) for take in run.takes) for run in wired)
        return given > len(wired) / 2 and given >= (MIN_GOLDEN_RUNS if rule.limit == "learned" else 1)

    return [key for key in sequence.definition.keys(rule) if not rule.if_wired or can_be_learned(key)]


def _sample(sequence: Checked, rule: Rule, runs: list[Run], learns_floor: bool) -> _Sample:
    keys = _keys(sequence, rule, runs)
    takes = [(index, take) for index, run in enumerate(runs) for take in run.takes]
    if rule.if_wired:
        takes = [(i, take) for i, take in takes if all(bounds.reading(rule, key, take) for key in keys)]
    traces = [[bounds.reading(rule, key, take) for _, take in takes] for key in keys]
    for key, row in zip(keys, traces, strict=True):
        for (index, _), trace in zip(takes, row, strict=True):
            if trace is None or not np.isfinite(trace.y).any():
                raise InputError(
                    f"{findings.subject(key)} is missing from golden run {runs[index].id[:8]} "
                    f"({runs[index].serial}), and check '{rule.name}' needs it. Measure that unit again, "
                    f"or run `benchqa limits golden {runs[index].id[:8]} --remove`."
                )
    x = next(trace.x for trace in traces[0] if trace)
    y = np.array([[bounds.on_axis(trace, x) for trace in row] for row in traces])
    floors = [[bounds.noise_floor(rule, key, take, x) for _, take in takes] for key in keys]
    # A point counts only where every golden unit has a reading.
    y[:, :, ~np.isfinite(y).all(axis=(0, 1))] = np.nan
    return _Sample(
        rule=rule,
        keys=keys,
        x=x,
        y=bounds.to_learning_scale(rule, y),
        floor=None if floors[0][0] is None else bounds.to_learning_scale(rule, np.array(floors)),
        run_of_take=np.array([index for index, _ in takes]),
        learns_floor=learns_floor,
    )


def _with_clatter(
    samples: list[_Sample], chosen: list[int], robust: bool
) -> Iterator[tuple[_Sample, Clatter | None]]:
    """Yield the samples that this floor needs limits for, each with its allowance for ticks."""
    # Only a view of the whole band has a `blind_above`, and it hears every tick that a register does.
    blind_db = {s.rule.name: db for s in samples if s.learns_floor and (db := s.judged.blind_above)}

    def heard(s: _Sample) -> clatter.Ticks | None:
        if s.floor is None or s.rule.name not in blind_db:
            return None
        y, floor = (rows[:, np.isin(s.run_of_take, chosen)] for rows in (s.y, s.floor))
        if s.judged.ticks:
            y, floor = y.max(axis=0, keepdims=True), floor.max(axis=0, keepdims=True)
        return clatter.heard_in(s.x, y, floor, blind_db[s.rule.name])

    def loudest(ticks: Iterable[clatter.Ticks | None]) -> clatter.Ticks | None:
        return max(filter(None, ticks), default=None)

    by_check = {s.rule.name: heard(s) for s in samples if s.judged.blind_above}
    ticks = loudest(by_check.values())
    bare = loudest([ticks, *(heard(s) for s in samples if s.judged.ticks == "unwitnessed")])
    for s in samples:
        if s.judged.ticks == "unwitnessed":
            yield s, bare and clatter.of_a_check(bare, bare, robust)
        elif s.judged.ticks != "spared":
            yield s, ticks and clatter.of_a_check(by_check.get(s.rule.name), ticks, robust)
        elif bare and bare != clatter.VOUCHED:
            yield s, clatter.of_sharp_clicks(heard(s), bare)


def _bands(
    sequence: Checked, sample: _Sample, chosen: list[int], chance: float, robust: bool, ticks: Clatter | None
) -> list[Band]:
    """Return each key's limits from the chosen runs. Robust ones are wider, and mark what is far out."""
    rule, x, used = sample.rule, sample.x, np.isin(sample.run_of_take, chosen)
    if rule.if_wired and len(set(sample.run_of_take[used])) < 2:
        used[:] = True  # Leaving out all but one of the wired runs would leave no spread.
    y, none = sample.y[:, used], np.full(len(x), np.nan)
    if bounds.is_polarity(rule):
        return [Band(x, _mean_phase_deg(x, phases), none, none) for phases in y]
    middle = np.median if robust else np.mean
    if rule.floating:
        y = np.array([bounds.floated(rule, x, rows, middle(rows, axis=0)) for rows in y])
    centre = middle(y, axis=1)
    mean = bounds.from_learning_scale(rule, centre)
    if rule.limit == "relative":
        reach = FAR_OUT if robust else 1
        lower, upper = (reach * bounds.given(sequence, rule, side, x) for side in SIDES)
        return [Band(x, own, own + lower, own + upper) for own in mean]
    if sample.learns_floor and sample.floor is not None:
        limits_db = normal.limits_db(rule, x, y, sample.floor[:, used], robust)
        if ticks:
            limits_db = clatter.allowed_for(ticks, limits_db, sample.floor[:, used], robust)
        return [Band(x, own, none, *limits_db) for own in mean]
    width = _width(sample, y - centre[:, None], len(set(sample.run_of_take[used])), chance, robust)
    lower, upper = centre - width, centre + width
    if sample.floor is not None:
        upper = _above_the_noise(sample, y, sample.floor[:, used], upper, robust)
    lower, upper = (bounds.from_learning_scale(rule, side) for side in (lower, upper))
    upper = upper if rule.min_upper is None else np.maximum(upper, rule.min_upper)
    lower, upper = (
        side + (0 if name in rule.learned_sides else np.nan)
        for name, side in (("lower", lower), ("upper", upper))
    )
    return [Band(x, *rows) for rows in zip(mean, lower, upper, strict=True)]


def _width(sample: _Sample, residuals: Floats, runs: int, chance: float, robust: bool) -> Floats:
    """Return the half-width of the interval that holds a further unit. The ears share one spread."""
    rule, (keys, takes, _) = sample.rule, residuals.shape
    pooled = residuals.reshape(keys * takes, -1)
    variance = (pooled**2).sum(axis=0) / (keys * (takes - 1))
    if robust:
        variance = np.minimum(variance, (1.4826 * np.median(np.abs(pooled), axis=0) * (1 + 2 / takes)) ** 2)
    if rule.measures.axis == "frequency_hz":
        # A spread that is small at one point by luck must not make a needle's eye of it.
        variance = np.maximum(variance, smoothed(sample.x, variance, 1.0))
    # The ears of one unit may move together, so pooling them earns only a part of the degrees of freedom.
    together = _ear_correlation(residuals) if keys == 2 else 1.0
    freedom = max(1, round((runs - 1) * 2 / (1 + together**2)))
    factor = tolerance.factor(freedom, tolerance.path_length(pooled[:, np.isfinite(variance)]), chance)
    width = factor * np.sqrt(variance * (1 + 1 / runs))
    # Identical golden units must not fail their twin on the last bit.
    width = np.clip(width, max(rule.min_width or 0, 1e-9), rule.max_width or np.inf)
    return width * FAR_OUT if robust else width


def _ear_correlation(residuals: Floats) -> float:
    left, right = np.nan_to_num(residuals).reshape(2, -1)
    return (
        float(left @ right / np.sqrt((left @ left) * (right @ right))) if left.any() and right.any() else 1.0
    )


def _above_the_noise(sample: _Sample, y: Floats, floor: Floats, upper: Floats, robust: bool) -> Floats:
    """Where the golden units read only noise, their scatter says nothing: the noise floor is the limit."""
    usual_floor = np.median(floor, axis=1) + (NEAR_FLOOR_DB if robust else 0.0)
    if bounds.in_percent(sample.rule):
        return np.maximum(upper, usual_floor)
    if not robust:
        # A sound of the model's own may lie just under the floor in these units, and over it in the next.
        excess = y - floor
        reach = excess.mean(axis=1) + NEAR_FLOOR_DEVIATIONS * excess.std(axis=1, ddof=1)
        usual_floor = usual_floor + np.clip(reach, 0, NEAR_FLOOR_DB)
    above = (y > floor).sum(axis=1)
    audible = above > y.shape[1] / 3 if robust else above >= min(2, y.shape[1] // 5 + 1)
    return np.where(
        maximum_filter1d(audible, 3, axis=1), np.maximum(upper, usual_floor), usual_floor + 0 * upper
    )


def _mean_phase_deg(frequency_hz: Floats, phases_deg: Floats) -> Floats:
    """Average with each unit's delay taken out. An inverted unit is outvoted."""
    delays_s = [bounds.phase_agreement(frequency_hz, row, phases_deg[0])[1] for row in phases_deg]
    turned = np.radians(phases_deg) + 2 * np.pi * np.outer(delays_s, frequency_hz)
    return np.degrees(np.angle(np.exp(1j * turned).sum(axis=0)))


def _stored(sequence: Checked, check: str, key: str, band: Band) -> Learned:
    rule = next(rule for rule in sequence.definition.checks if rule.name == check)
    rows = {
        name: tuple(v if np.isfinite(v) else None for v in row.tolist())
        for name, row in zip(("mean", *Band._fields[2:]), band[1:], strict=True)
        if row is not None
    }
    x = tuple(band.x.tolist()) if rule.measures.axis or bounds.is_polarity(rule) else None
    return Learned(check=check, key=key, x=x, **rows)
