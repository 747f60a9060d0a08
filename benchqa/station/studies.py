"""Guides an operator through a gauge study or a reference unit's seatings, and stores them as marked runs."""

import hashlib
import random
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, NamedTuple, Self

from pydantic import BaseModel, ValidationError

from benchqa.errors import BenchError, FileError, InputError, did_you_mean
from benchqa.files.atomic import write_text
from benchqa.quality.gauge.design import Seating
from benchqa.quality.gauge.study import Study, of_runs
from benchqa.record import UNTRUSTED, Run
from benchqa.station import reference_units
from benchqa.station.front import FrontStation
from benchqa.station.reference_units import Reference
from benchqa.station.units import Marks, clean_name
from benchqa.station.workspace import Workspace
from benchqa.store import RunFilter, Store

TRIALS, TYPE1_SEATINGS = 3, 25
_TYPE1 = " (Type 1)"
_MOST_SEATINGS = 2_000
# A unit that gives no verdict this many times running will not give one by being seated again.
_TRIES = 3


class Turn(NamedTuple):
    seating: Seating
    is_type1: bool = False


class Plan(BaseModel, frozen=True):
    format: Literal[1] = 1
    name: str
    sequence: str
    model: str
    parts: tuple[str, ...]
    appraisers: tuple[str, ...]
    trials: int = TRIALS
    type1_seatings: int = TYPE1_SEATINGS
    bad: tuple[str, ...] = ()
    """Parts that are known to deserve a fail."""

    def checked(self, station: FrontStation) -> Self:
        """Return it with clean names, if it makes a study that the bench can carry out."""
        name = clean_name(self.name, "study's name")
        if name.endswith(_TYPE1) or name.lower().endswith((".csv", ".txt")):
            raise InputError(f"'{name}' would be taken for a file or a part of a study. Choose another name.")
        batch = station.job(self.sequence, self.model, "", None, False).batch
        if not batch.sequence.definition.checks:
            raise InputError(f"{self.sequence} has no checks to study. Choose a line sequence.")
        parts, bad = (tuple(map(batch.serial, serials)) for serials in (self.parts, self.bad))
        appraisers = tuple(
            clean_name(each, "appraiser") for each in self.appraisers or [batch.operator or "A"]
        )
        if len({*parts}) < len(parts) or len({*appraisers}) < len(appraisers):
            raise InputError("A part or an appraiser is named twice. Name each once.")
        names = {"name": name, "model": batch.model, "appraisers": appraisers, "bad": bad}
        plan = self.model_copy(update={**names, "parts": tuple(dict.fromkeys(parts + bad))})
        if len(plan.parts) < 1 + (not plan.type1_seatings):
            raise InputError("A study needs parts: ten for gauge R&R, or one for a Type 1 study alone.")
        if plan.trials < 2 or plan.type1_seatings < 0 or plan.type1_seatings == 1:
            raise InputError("A study needs two or more trials, and none or two or more Type 1 seatings.")
        if (count := len(plan.parts) * len(appraisers) * plan.trials + plan.type1_seatings) > _MOST_SEATINGS:
            raise InputError(f"That makes {count} seatings. Keep a study to {_MOST_SEATINGS}.")
        return plan

    @property
    def turns(self) -> list[Turn]:
        """Each appraiser takes all the parts in a new random order, so that drift favours none."""
        chance, turns = random.Random(self.name), []
        for trial in range(1, self.trials + 1) if len(self.parts) > 1 else ():
            for appraiser in self.appraisers:
                parts = sorted(self.parts, key=lambda _: chance.random())
                turns += [Turn(Seating(part, appraiser, trial)) for part in parts]
        repeats = range(1, self.type1_seatings + 1)
        return turns + [Turn(Seating(self.parts[0], self.appraisers[0], trial), True) for trial in repeats]


def plans(workspace: Workspace) -> dict[str, Plan]:
    """Return the plans by name, the newest first."""
    paths = sorted(workspace.db_folder.glob("study-*.json"), key=lambda path: -path.stat().st_mtime)
    return {plan.name: plan for plan in map(_read, paths)}


def start(station: FrontStation, plan: Plan) -> Plan:
    with station.holding_the_bench():
        plan = plan.checked(station)
    path = _path(station.workspace, plan.name)
    if path.exists() and _read(path) == plan:
        return plan
    if path.exists() or station.store.count(RunFilter(study=plan.name)):
        raise InputError(f"There is another study called '{plan.name}'. Go on with it, or choose a new name.")
    write_text(path, plan.model_dump_json())
    return plan


def plan_of(workspace: Workspace, name: str) -> Plan | None:
    path = _path(workspace, name.strip())
    return _read(path) if path.exists() else None


def remaining(store: Store, plan: Plan) -> list[Turn]:
    done, _ = _runs(store, plan.name, curves=False)
    return [turn for turn in plan.turns if turn not in done]


def carry_out(station: FrontStation, plan: Plan) -> None:
    """Prompt for each seating that is still missing, and measure it."""
    turns, total = remaining(station.store, plan), len(plan.turns)
    for number, ((part, appraiser, trial), is_type1) in enumerate(turns, total - len(turns) + 1):
        marks = Marks("study", plan.name + _TYPE1 * is_type1, appraiser, trial)
        told = f"{number} of {total}. {appraiser}: take off any unit, and seat {part}."
        _seat(station, plan.sequence, plan.model, part, marks, told)


def record_reference(
    station: FrontStation, sequence: str, model: str, serial: str, hours: float, seatings: int
) -> Reference:
    """Measure a unit's repeatability, and make every shift start with that unit from now on."""
    with station.holding_the_bench():
        batch = station.job(sequence, model, "", None, False).batch
    reference = reference_units.new(batch, serial, hours, seatings)
    for number in range(1, seatings + 1):
        told = f"{number} of {seatings}. Take off any unit, and seat {reference.serial}."
        _seat(station, sequence, model, reference.serial, reference.baseline._replace(trial=number), told)
    reference_units.keep(batch, reference.model_copy(update={"recorded_utc": datetime.now(UTC)}))
    return reference


def remove_reference(station: FrontStation, sequence: str, model: str) -> str:
    """Return the serial of the unit that the line no longer waits for."""
    with station.holding_the_bench():
        batch = station.job(sequence, model, "", None, True).batch
    if (reference := reference_units.of(batch)) is None:
        raise InputError(f"{batch.model} has no reference unit for {batch.sequence.name}. Check the names.")
    reference_units.keep(batch, None)
    return reference.serial


def _seat(station: FrontStation, sequence: str, model: str, serial: str, marks: Marks, told: str) -> None:
    """Ask again for a seating that cannot be used. A study may hold a dead part, and a baseline may not."""
    trouble = ""
    for _ in range(_TRIES):
        run = station.measure_marked(sequence, model, serial, marks, f"{trouble}{told}")
        if reference_units.is_whole(run) if marks.purpose == "reference" else run.verdict not in UNTRUSTED:
            return
        if run.verdict == "error":
            break
        trouble = f"That seating cannot be used. {run.reasons[0]} "
    raise BenchError(f"{serial} gave no usable seating. {run.reasons[0]} What was measured so far is stored.")


def analysed(workspace: Workspace, store: Store, name: str) -> Study:
    """The runs are enough, so a study can be read from any database. Known bad parts come from its plan."""
    plan, (done, invalid) = plan_of(workspace, name), _runs(store, name.strip(), curves=True)
    missing = [turn for turn in plan.turns if turn not in done] if plan else []
    if plan and missing and (not missing[0].is_type1 or len(done) < 2):
        raise InputError(
            f"The study '{plan.name}' still needs {len(missing)} seatings. "
            f'Go on with `benchqa study "{plan.name}"`.'
        )
    if not done:
        advice = (
            did_you_mean(name, known) if (known := plans(workspace)) else "Start one with `benchqa study`."
        )
        raise InputError(f"'{name}' is neither a file nor a stored study. {advice}")
    order = {part: place for place, part in enumerate(plan.parts if plan else ())}
    turns = sorted(done, key=lambda turn: order.get(turn.seating.part, 0))
    crossed, repeated = ([done[turn] for turn in turns if turn.is_type1 == kind] for kind in (False, True))
    return of_runs(name.strip(), crossed, repeated, plan.bad if plan else (), invalid)


def _runs(store: Store, name: str, *, curves: bool) -> tuple[dict[Turn, Run], int]:
    """Return each turn's run, and the number of runs without a verdict."""
    done, invalid = dict[Turn, Run](), 0
    for is_type1 in (False, True):
        wanted = RunFilter(purpose="study", study=name + _TYPE1 * is_type1, reanalyses=False)
        for run in store.runs(wanted, curves=curves):
            turn = Turn(Seating(run.serial, run.appraiser, run.trial or 0), is_type1)
            if run.verdict in UNTRUSTED:
                invalid += 1
            elif done.setdefault(turn, run).station != run.station:
                raise InputError(
                    f"Two stations have a study called '{name}'. Read each from its own workspace, and "
                    "compare them with `benchqa offset`."
                )
    return done, invalid


def _path(workspace: Workspace, name: str) -> Path:
    return (
        workspace.db_folder / f"study-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:16]}.json"
    )


def _read(path: Path) -> Plan:
    try:
        return Plan.model_validate_json(path.read_bytes())
    except (OSError, ValidationError) as error:
        raise FileError(
            f"{path}: this study's plan is damaged, or from a newer benchqa. Upgrade, or remove the file: "
            "its runs stay stored."
        ) from error
