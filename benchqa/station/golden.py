"""Learns a model's limits from its stored golden runs, and describes them for people."""

import logging
from collections import Counter
from dataclasses import replace

from scipy.special import betaincinv

from benchqa.errors import InputError, did_you_mean
from benchqa.limits import blindness, learning
from benchqa.limits.limit_set import Learned, LimitSet
from benchqa.record import Run
from benchqa.sequence.loading import Sequence
from benchqa.station import editions, invalid_golden
from benchqa.station.reanalysis import read_again
from benchqa.station.units import clean_name
from benchqa.station.weakest import measure_weakest
from benchqa.station.workspace import Workspace
from benchqa.steps import quantities
from benchqa.store import RunFilter, Store

MAX_GOLDEN_RUNS = 200
_ENOUGH_UNITS = 10
_log = logging.getLogger("benchqa.limits")


def propose_limits(
    workspace: Workspace, sequence: Sequence, model: str, simulated: bool | None = None
) -> LimitSet:
    """Return limits that are not stored yet; `Store.save_limits` accepts them.

    Simulated and real runs never mix. By default, the kind of the newest golden run is taken.
    The model stays on its edition of the sequence, unless another was named.
    """
    store, model = workspace.store, clean_name(model, "model")
    wanted = RunFilter(golden=True, simulated=simulated, model=model, sequence_name=sequence.name)
    if newest := store.summaries(wanted, 1):
        wanted = replace(wanted, simulated=newest[0].simulated)
    sequence = editions.of_model(store, sequence, model, wanted.simulated)
    runs = _golden_runs(store, sequence, wanted)
    _explain_invalid(store, sequence, model, wanted, len(runs))
    if not newest or (not runs and len(sequence.editions) > 1):
        models = store.models()
        hint = f" {did_you_mean(model, models)}" if models and model not in models else ""
        raise InputError(
            f"There are no golden runs of '{model}' with {sequence.title if newest else sequence.name}. "
            f"Measure good units with --golden.{hint}"
        )
    limits = learning.learn(sequence, [_up_to_date(workspace, sequence, run) for run in runs])
    weakest = measure_weakest(workspace, sequence, limits)
    limits = limits.model_copy(update={"edition": sequence.edition, "weakest": weakest})
    if (units := len({run.serial for run in runs})) < _ENOUGH_UNITS:
        _log.warning(
            "Limits from %d golden units are wide or uncertain. Learn them again from 20 or more.", units
        )
    return limits


def _golden_runs(store: Store, sequence: Sequence, wanted: RunFilter) -> list[Run]:
    """Return the newest that were played this stimulus, oldest first."""
    runs: list[Run] = []
    others: Counter[Sequence | None] = Counter()
    for run in store.runs(wanted, newest_first=True):
        if run.conditions.get("stimulus") != sequence.conditions["stimulus"]:
            others[editions.of_run(sequence, run)] += 1
        elif len(runs) < MAX_GOLDEN_RUNS:
            runs.append(run)
        else:
            _log.warning("Only the newest %d golden runs are used.", MAX_GOLDEN_RUNS)
            break
    for edition, count in others.items():
        if edition is None:
            _log.warning("%d golden runs were played another stimulus, and are left out.", count)
        elif (edition.edition or 0) > (sequence.edition or 0):
            _log.warning(
                "%d golden runs of the newer edition are left out. To move the model, learn with %s.",
                count,
                edition.title,
            )
    return runs[::-1]


def _explain_invalid(store: Store, sequence: Sequence, model: str, wanted: RunFilter, sound: int) -> None:
    """An invalid run loses its golden mark. But with no limits to judge it by, it was meant as golden."""
    stored = (
        v for v in store.limit_versions(model, sequence.name) if wanted.simulated in (None, v.simulated)
    )
    if not sequence.needs_limits or any(editions.of_limits(sequence, v) is sequence for v in stored):
        return
    invalid = replace(wanted, golden=None, verdict="invalid")
    runs = store.runs(invalid, curves=False, newest_first=True, limit=MAX_GOLDEN_RUNS)
    tried = [(run, of) for run in runs if (of := editions.of_run(sequence, run)) and run.attempt == 1]
    # With no golden run, a model has no edition yet: its recordings may be of any.
    edition = tried[0][1] if tried and not (sequence.pinned or sound) else sequence
    reasons = [run.reasons[0] for run, of in tried if of is edition]
    if reasons and not sound:
        raise InputError(invalid_golden.message(edition, model, reasons))
    if len(reasons) > sound:
        _log.warning(invalid_golden.message(edition, model, reasons, sound))


def _up_to_date(workspace: Workspace, sequence: Sequence, run: Run) -> Run:
    """A run that was analysed otherwise, lacks a reading or holds estimates is read from its captures."""
    definition = sequence.definition
    rules = (rule for rule in definition.checks if rule.needs_golden_units and not rule.if_wired)
    keys = {key for rule in rules for key in definition.keys(rule)}
    complete = all(keys <= {*take.values, *take.curves} - set(take.estimated) for take in run.takes)
    if complete and run.conditions.get("analysis") == sequence.conditions["analysis"]:
        return run
    return read_again(workspace, sequence, run)


def summary_rows(limits: LimitSet) -> list[tuple[str, str, str, str]]:
    """Return check, reading, lower and upper for people. A curve's limits are given as their span."""

    def side(learned: Learned, bound: tuple[float | None, ...]) -> str:
        quantity = quantities.describe(learned.key)
        around_mean = (
            learned.x is not None and any(b is not None for b in learned.lower) and quantity.unit != "%"
        )
        points = [
            b - m * around_mean
            for b, m in zip(bound, learned.mean, strict=True)
            if b is not None and m is not None
        ]
        if not points:
            return "as the golden units" if quantity.name == "polarity" and bound is learned.lower else ""
        if around_mean:
            ends = (f"{end:+.{quantity.decimals}f}" for end in sorted((min(points), max(points)), key=abs))
            unit = "dB" if quantity.in_db else quantity.unit
            return f"mean {' to '.join(dict.fromkeys(ends))} {unit}".rstrip()
        low_text, high_text = quantity.format(min(points)), quantity.format(max(points))
        return low_text if low_text == high_text else f"{min(points):.{quantity.decimals}f} to {high_text}"

    return [
        (one.check, quantities.title(one.key), side(one, one.lower), side(one, one.upper))
        for one in limits.learned
    ]


def false_reject_sentence(limits: LimitSet) -> str:
    count, percent = len(limits.golden_run_ids), limits.expected_false_reject_percent
    if percent is None:
        return f"Learned from {count} golden runs, too few to estimate the false-reject rate."
    rejected = round(percent * count / 100)
    most = 100 * (betaincinv(rejected + 1, count - rejected, 0.95) if rejected < count else 1)
    return (
        f"Expected false-reject rate by leave-one-out: {percent:.1f} % ({rejected} of {count} golden runs). "
        f"So few runs prove only that it is below {most:.0f} %, with 95 % confidence."
    )


def weakest_sentence(limits: LimitSet) -> str:
    if not (reach := blindness.reach(limits)):
        return ""
    return f"Weakest defects that these limits catch: {reach}."


def outlier_sentences(limits: LimitSet) -> list[str]:
    return [
        f"Outlier: golden unit {outlier.serial} (run {outlier.run_id[:8]}) "
        f"{'is left out' if outlier.excluded else 'is kept, but the others would reject it'}. "
        f"{outlier.reason}"
        for outlier in limits.outliers
    ]
