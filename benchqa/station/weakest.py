"""Measures the weakest rub and particles that limits catch, by judging golden captures with them added."""

import logging
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import cycle

from benchqa.errors import InputError, StoreError
from benchqa.limits.blindness import STRONGEST_DB
from benchqa.limits.limit_set import LimitSet, Weakest
from benchqa.record import Run, Take, Verdict
from benchqa.sequence.loading import Sequence
from benchqa.station.reanalysis import AlreadyRead, captured_places, judged_again
from benchqa.station.workspace import Workspace
from benchqa.steps.measurement import ModelDefect
from benchqa.store import Store

TRIALS = 6
"""Each has a golden capture, an ear and a random defect of its own."""
_LEVELS_DB = range(-90, STRONGEST_DB + 1)
_log = logging.getLogger("benchqa.limits")

Trial = Callable[[int], Verdict]


def measure_weakest(workspace: Workspace, sequence: Sequence, limits: LimitSet) -> tuple[Weakest, ...]:
    """Return a figure for each defect and step that a check listens for; none if no capture was kept."""
    definition = sequence.definition
    rules = {
        (rule.quantity, rule.step): (rule, defect)
        for rule in reversed(definition.checks)
        if (defect := definition.step_of(rule).model_defect(rule.quantity))
    }
    read: AlreadyRead = {}

    def judge(run: Run) -> Verdict:
        return judged_again(workspace, sequence, run, limits, read).verdict

    def judge_spoiled(run: Run) -> Verdict:
        # A copy, or each spoiled capture would stay in memory.
        return judged_again(workspace, sequence, run, limits, dict(read)).verdict

    runs = _sound_runs(workspace.store, limits, judge) if rules else []
    if rules and not runs:
        _log.warning(
            "The weakest rub that these limits catch is not known: no golden run that meets them has kept "
            'its captures. Measure some with keep_captures = "failures" or "all", and learn again.'
        )
        return ()
    found = []
    for rule, defect in reversed(rules.values()):
        ears = rule.channels or definition.channels
        cases = zip(range(TRIALS), cycle(runs), cycle(ears))
        place = definition.step_of(rule).setup.place
        trials = [
            _trial(defect, captured_places(sequence, run).index(place), run, ear, seed, judge_spoiled)
            for seed, run, ear in cases
        ]
        found.append(
            Weakest(defect=defect.name, check=rule.name, step=rule.step, db=_search(trials), trials=TRIALS)
        )
    return tuple(found)


def _sound_runs(store: Store, limits: LimitSet, judge: Callable[[Run], Verdict]) -> list[Run]:
    """Return first takes from all over the golden runs. One that fails as it is would prove nothing."""
    ids, runs = limits.golden_run_ids, []
    stride = max(1, len(ids) // TRIALS)
    for run_id in (each for offset in range(stride) for each in ids[offset::stride]):
        try:
            run = store.get(store.get(run_id).reanalysis_of or run_id, captures=True)
            run = replace(run, takes=run.takes[:1], golden=False)
            if judge(run) == "pass":
                runs.append(run)
        except (InputError, StoreError):  # Its captures were not kept, or are lost.
            continue
        if len(runs) == TRIALS:
            break
    return runs


def _trial(
    defect: ModelDefect, nth: int, run: Run, ear: str, seed: int, judge: Callable[[Run], Verdict]
) -> Trial:
    """`nth` counts the steps that were captured. The defect goes into that step's first capture."""
    captures = run.takes[0].captures
    places = [capture.step for capture in captures]
    index = places.index(sorted(set(places))[nth])
    spoiled = defect.spoiler(captures[index], ear, seed)

    @cache
    def verdict(db: int) -> Verdict:
        take = Take(captures=(*captures[:index], spoiled(db), *captures[index + 1 :]))
        return judge(replace(run, takes=(take,)))

    return verdict


def _search(trials: list[Trial]) -> float | None:
    """Bisect on the first trial, then climb until each of the others fails too."""
    at = bisect_left(_LEVELS_DB, True, key=lambda db: trials[0](db) != "pass")
    for trial in trials:
        climbed = 0
        # An invalid capture is no catch. Longer strides keep a hopeless climb short.
        while at < len(_LEVELS_DB) and trial(_LEVELS_DB[at]) != "fail":
            at, climbed = at + 1 + climbed // 3, climbed + 1
    return float(_LEVELS_DB[at]) if at < len(_LEVELS_DB) else None
