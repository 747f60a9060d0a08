"""Keeps each model on the edition of a shipped sequence that its limits came from, until it is moved."""

import json
import logging
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from benchqa.errors import FileError, InputError
from benchqa.files.atomic import write_text
from benchqa.limits.judging import require_fitting
from benchqa.limits.limit_set import LimitSet
from benchqa.record import Run
from benchqa.sequence.loading import Sequence, load
from benchqa.station.workspace import Workspace
from benchqa.store import RunFilter, Store

_TOLD_FILE = "editions-told.json"
_log = logging.getLogger("benchqa.station")


def of_model(store: Store, sequence: Sequence, model: str, simulated: bool | None = None) -> Sequence:
    """Return the edition that was named, else that of the model's limits, else that of its golden runs."""
    if sequence.pinned or len(sequence.editions) == 1:
        return sequence
    if simulated is None:
        limits = next(reversed(store.limit_versions(model, sequence.name)), None)
    else:
        limits = store.latest_limits(model, sequence.name, simulated)
    if limits:
        return of_limits(sequence, limits) or sequence
    golden = RunFilter(golden=True, model=model, sequence_name=sequence.name, simulated=simulated)
    newest = next(store.runs(golden, curves=False, newest_first=True, limit=1), None)
    return (newest and of_run(sequence, newest)) or sequence


def of_limits(sequence: Sequence, limits: LimitSet) -> Sequence | None:
    played = _playing(sequence, limits.stimulus)
    return _stated([e for e in played if e.rules_fingerprint == limits.rules] or played, limits.edition)


def of_run(sequence: Sequence, run: Run) -> Sequence | None:
    stated = int(run.conditions.get("edition", 0))
    return _stated(_playing(sequence, run.conditions.get("stimulus")), stated)


def alike_with_limits(store: Store, heard: Sequence, sequence: Sequence, model: str) -> Sequence:
    """Editions that differ only in their checks sound alike. Return the one that last had real limits."""
    for limits in reversed(store.limit_versions(model, sequence.name)):
        if not limits.simulated and limits.stimulus == heard.conditions["stimulus"]:
            return of_limits(sequence, limits) or heard
    return heard


def conditions(sequence: Sequence) -> dict[str, str]:
    """Return the conditions that a run keeps, with the edition of a shipped sequence."""
    return sequence.conditions | ({"edition": str(sequence.edition)} if sequence.edition else {})


def _playing(sequence: Sequence, stimulus: str | None) -> list[Sequence]:
    return [edition for edition in sequence.editions if edition.conditions["stimulus"] == stimulus]


def _stated(fitting: list[Sequence], number: int | None) -> Sequence | None:
    """What states no edition was stored before there were any, so it belongs to the oldest."""
    return next((e for e in fitting if e.edition == number), fitting[0] if fitting else None)


def limits_for(store: Store, sequence: Sequence, model: str, simulated: bool) -> LimitSet | None:
    """Return the newest limits of this very edition, or raise with what to do."""
    if not sequence.needs_limits:
        return None
    found = store.latest_limits(model, sequence.name, simulated)
    own = found and of_limits(sequence, found)
    if own and own.edition != sequence.edition:
        versions = (v for v in store.limit_versions(model, sequence.name) if v.simulated == simulated)
        fitting = [v for v in versions if of_limits(sequence, v) is sequence]
        if not fitting:
            raise InputError(
                f"'{model}' has limits for {own.title}, but none for {sequence.title}. Play {own.title}, or "
                f"{how_to_move(sequence, model)}."
            )
        found = fitting[-1]
    try:
        require_fitting(sequence, model, found)
    except InputError as error:
        # Whoever copies today's file to edit it may not know that their model is on an earlier one.
        if found and sequence.edition is None and (shipped := _shipped_origin(found)):
            copy = f"`benchqa sequences --copy {shipped.title}`"
            raise InputError(f"{error} They fit the shipped {shipped.title}, which {copy} gives.") from None
        raise
    return found


def _shipped_origin(limits: LimitSet) -> Sequence | None:
    with suppress(InputError):
        oldest = load(f"{limits.sequence_name}@1", Path())
        return of_limits(oldest, limits) if len(oldest.editions) > 1 else None
    return None


def for_players(store: Store, sequence: Sequence) -> tuple[Sequence, list[str]]:
    """Return the oldest edition by which recordings are still judged here, and the models that need it."""
    if sequence.pinned or len(sequence.editions) == 1:
        return sequence, []
    imported = RunFilter(origin="imported", sequence_name=sequence.name)
    used = {
        model: of_model(store, sequence, model, False)
        for model in store.models()
        if store.summaries(replace(imported, model=model), 1)
    }
    oldest = min((sequence, *used.values()), key=lambda edition: edition.edition or 0)
    return oldest, [model for model, edition in used.items() if edition is oldest is not sequence]


def how_to_move(to: Sequence, model: str) -> str:
    return (
        f"measure golden units with {to.title} in place of {to.name}, and run "
        f'`benchqa limits learn {to.title} --model "{model}"`'
    )


def newer_sentence(sequence: Sequence, model: str) -> str:
    """Return what a model on an earlier edition can do; it is empty for one on the newest."""
    newest = sequence.editions[-1]
    if newest.edition == sequence.edition:
        return ""
    return (
        f"A newer edition of {sequence.name} exists. '{model}' stays on edition {sequence.edition}, and "
        f"nothing needs doing. To move it, {how_to_move(newest, model)}."
    )


def move_sentence(store: Store, sequence: Sequence, proposed: LimitSet) -> str:
    """Return what storing these limits does to their model's edition; it is empty if that stays."""
    current = store.latest_limits(proposed.model, sequence.name, proposed.simulated)
    before, after = current and of_limits(sequence, current), of_limits(sequence, proposed)
    if not before or not after or before is after:
        return ""
    return (
        f"These limits move '{proposed.model}' from edition {before.edition} to {after.edition}. Its earlier "
        f"limits stay stored, and learning with {before.title} moves it back."
    )


def tell_once(workspace: Workspace, asked: Sequence, sequence: Sequence, model: str) -> None:
    """Say that a newer edition exists, unless an edition was asked for or this workspace has heard so."""
    if asked.pinned or not (sentence := newer_sentence(sequence, model)):
        return
    path, entry = workspace.db_folder / _TOLD_FILE, [model, sequence.editions[-1].title]
    # A note that is lost or cannot be written costs a repeated remark, and must stop no line.
    told = []
    with suppress(OSError, ValueError, LookupError, TypeError):
        told = list(json.loads(path.read_bytes())["told"])
    if entry not in told:
        _log.warning(sentence)
        with suppress(FileError):
            write_text(path, json.dumps({"format": 1, "told": [*told, entry]}))
