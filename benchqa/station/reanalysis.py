"""Judges stored captures again, by today's sequence and limits. The original runs stay as they are."""

import uuid
from dataclasses import replace
from datetime import UTC, datetime
from itertools import groupby

from benchqa.bench.calibration import Calibration
from benchqa.errors import InputError
from benchqa.limits.judging import require_fitting
from benchqa.limits.limit_set import LimitSet
from benchqa.record import Capture, Run
from benchqa.sequence import loading, rank_by
from benchqa.sequence.evaluation import Evaluated, Evaluator, take_of
from benchqa.sequence.loading import Sequence
from benchqa.sequence.verdicts import judged
from benchqa.station import editions
from benchqa.station.diagnosis import suggest
from benchqa.station.workspace import Workspace
from benchqa.store import RunFilter, Store
from benchqa.version import __version__

AlreadyRead = dict[tuple[Capture, ...], Evaluated]
"""By the captures of one step."""


class Reanalyser:
    def __init__(
        self, workspace: Workspace, sequence: Sequence | None = None, limits_version: int | None = None
    ) -> None:
        """By default each run takes the sequence of its name, and its model's newest limits."""
        self._workspace, self._sequence, self._version = workspace, sequence, limits_version
        self._sequences: dict[tuple[str, str], Sequence] = {}

    def reanalyse(self, run_id: str) -> tuple[Run, Run]:
        """Return the original, and a new stored run that names it and shares its captures."""
        store = self._workspace.store
        chosen = store.get(run_id)
        original = store.get(chosen.reanalysis_of or chosen.id, captures=True)
        sequence = self._edition(self._sequence or self._sequence_of(original), original)
        limits = self._limits(sequence, original)
        evaluator = Evaluator(sequence, self._workspace.weights_folder)
        calibration = _calibration(self._workspace, original)
        of_sequence = ("edition", rank_by.CONDITION)
        kept = {name: text for name, text in original.conditions.items() if name not in of_sequence}
        blank = replace(
            original,
            id=uuid.uuid4().hex,
            started_utc=datetime.now(UTC),
            sequence_name=sequence.name,
            sequence_text=sequence.text,
            conditions=kept | editions.conditions(sequence),
            software_version=__version__,
            reanalysis_of=original.id,
            golden=False,
            suggested_cause=None,
            label=None,
            notes="",
        )
        run = judged(blank, _evaluated(evaluator, original, calibration), evaluator, limits, calibration)
        if run.verdict == "fail":
            run = replace(run, suggested_cause=suggest(self._workspace, run))
        store.save(run, keep_captures=False)
        return original, run

    def _sequence_of(self, run: Run) -> Sequence:
        """Today's file if it still plays what the run was played, and else the text that the run kept."""
        if (run.sequence_name, run.sequence_text) not in self._sequences:
            folder = self._workspace.sequences_folder
            found = (
                loading.load(run.sequence_name, folder)
                if run.sequence_name in loading.available(folder)
                else None
            )
            if found is None or editions.of_run(found, run) is None:
                found = Sequence.parse(
                    run.sequence_text, run.sequence_name, folder, f"The sequence of run {run.id[:8]}"
                )
            self._sequences[run.sequence_name, run.sequence_text] = found
        return self._sequences[run.sequence_name, run.sequence_text]

    def _edition(self, sequence: Sequence, run: Run) -> Sequence:
        """The model's edition if it plays what the run was played, and else the run's own."""
        own = editions.of_model(self._workspace.store, sequence, run.model, run.simulated)
        if sequence.pinned or own.conditions["stimulus"] == run.conditions.get("stimulus"):
            return own
        return editions.of_run(sequence, run) or own

    def _limits(self, sequence: Sequence, run: Run) -> LimitSet | None:
        if not sequence.needs_limits:
            return None
        store = self._workspace.store
        if self._version is None:
            return editions.limits_for(store, sequence, run.model, run.simulated)
        stored = store.limit_versions(run.model, sequence.name)
        versions = {v.version: v for v in stored if v.simulated == run.simulated}
        if (found := versions.get(self._version)) is None:
            raise InputError(
                f"'{run.model}' has no limits of version {self._version}. `benchqa limits list` shows them."
            )
        require_fitting(sequence, run.model, found)
        return found


def reanalysable(store: Store, wanted: RunFilter) -> list[str]:
    """Return the ids of the production runs that have captures, oldest first."""
    found = store.summaries(wanted.of_production(), limit=None)
    sound = ("pass", "fail", "unjudged", wanted.verdict)
    return [run.id for run in reversed(found) if run.has_captures and run.verdict in sound]


def read_again(workspace: Workspace, sequence: Sequence, run: Run) -> Run:
    """Return a stored run with the exact readings that this sequence takes from its captures."""
    whole = workspace.store.get(run.reanalysis_of or run.id, captures=True)
    evaluator = Evaluator(sequence, workspace.weights_folder)
    takes = _evaluated(evaluator, whole, _calibration(workspace, whole), exact=True)
    return replace(run, takes=tuple(replace(take_of(take), captures=()) for take in takes))


def judged_again(
    workspace: Workspace, sequence: Sequence, run: Run, limits: LimitSet, read: AlreadyRead
) -> Run:
    """Judge the captures that a run holds, and store nothing. Those in `read` are not read again."""
    evaluator, calibration = Evaluator(sequence, workspace.weights_folder), _calibration(workspace, run)
    return judged(run, _evaluated(evaluator, run, calibration, read=read), evaluator, limits, calibration)


def captured_places(sequence: Sequence, run: Run) -> list[int]:
    """Return the steps that a whole take of this run holds. A stimulus file may leave some out."""
    live, rate = run.origin != "imported", run.takes[0].captures[0].signal.sample_rate
    return [place for place, step in sequence.definition.sounding.items() if step.stimulus(rate, live)]


def _calibration(workspace: Workspace, run: Run) -> Calibration | None:
    return workspace.store.calibration(run.calibration_id) if run.calibration_id else None


def _evaluated(
    evaluator: Evaluator,
    run: Run,
    calibration: Calibration | None,
    exact: bool = False,
    read: AlreadyRead | None = None,
) -> list[list[Evaluated]]:
    sequence, name = evaluator.sequence, f"Run {run.id[:8]} ({run.serial})"
    if run.verdict == "error":
        raise InputError(f"{name} ended in an error, so it is not whole. Measure the unit again.")
    if not run.takes or not all(take.captures for take in run.takes):
        raise InputError(f"{name} has no stored captures to read again. Measure the unit again.")
    if run.conditions.get("stimulus") != sequence.conditions["stimulus"]:
        raise InputError(
            f"{name} was played another stimulus than {sequence.name} has. Choose its own sequence."
        )
    # A prompt that was added or removed has moved the steps, though they sound the same.
    live, places = run.origin != "imported", captured_places(sequence, run)
    takes = ([tuple(own) for _, own in groupby(take.captures, lambda c: c.step)] for take in run.takes)
    whole = [steps for steps in takes if len(steps) == len(places)]
    if len(whole) < len(run.takes) or (
        run.verdict == "invalid" and live and len(whole) < sequence.definition.repeats
    ):
        raise InputError(f"{name} holds only a part of its sequence. Choose a whole run.")
    read = {} if read is None else read
    for index, steps in enumerate(whole):
        for place, captures in zip(places, steps, strict=True):
            if captures not in read:
                moved = tuple(replace(capture, step=place) for capture in captures)
                read[captures] = evaluator.evaluate(moved, calibration, first_take=not index, exact=exact)
    return [[read[captures] for captures in steps] for steps in whole]
