"""A line that has a reference unit tests nothing else until that unit has read as it used to."""

import uuid
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Literal

from pydantic import BaseModel, Field, ValidationError

from benchqa.errors import FileError, InputError
from benchqa.files.atomic import write_text
from benchqa.record import UNTRUSTED, Run
from benchqa.station.units import Batch, Marks
from benchqa.store import RunFilter

SHIFT_HOURS, SEATINGS, LEAST_SEATINGS = 8.0, 10, 5
_FILE = "reference-units.json"
_CLOCK_SLACK = timedelta(minutes=5)
"""A clock that was set back further must not excuse the check for days."""
_REMEDY = (
    "Seat {} again and scan it. If it still differs, check the fixture, the calibration and the amplifier; "
    "if the unit itself has changed, record it anew with `benchqa reference`."
)


class Reference(BaseModel, frozen=True):
    line: tuple[str, str, bool]
    """The model, the sequence, and whether the bench is simulated."""
    serial: str
    hours: float
    stimulus: str
    name: str = Field(default_factory=lambda: f"reference {uuid.uuid4().hex[:12]}")
    recorded_utc: datetime = Field(default_factory=lambda: datetime.now(UTC))

    @property
    def baseline(self) -> Marks:
        return Marks("reference", f"{self.name} baseline")

    @property
    def marks(self) -> Marks:
        return Marks("reference", self.name)

    def due(self, batch: Batch) -> str:
        """Return why the line must wait for this unit, or nothing."""
        wanted = self._wanted(self.marks)
        found = (batch.workspace.store.summaries(replace(wanted, verdict=v), 1) for v in ("fail", "unjudged"))
        last = max((run for runs in found for run in runs), key=lambda run: run.cursor, default=None)
        if last is not None and last.verdict == "fail":
            return f"The line is stopped. {last.reason}"
        age = datetime.now(UTC) - (last.started_utc if last else self.recorded_utc)
        if not -_CLOCK_SLACK <= age <= timedelta(hours=self.hours):
            return f"The shift starts with the reference unit. Seat {self.serial}, and scan it."
        return ""

    def judged(self, batch: Batch, run: Run) -> Run:
        """A reference unit is held against its own past, and is never passed as a product."""
        from benchqa.quality.gauge.reference import what_moved

        if run.verdict in UNTRUSTED:
            return run
        stored = batch.workspace.store.runs(self._wanted(self.baseline))
        baseline = [each for each in stored if is_whole(each)]
        if len(baseline) < LEAST_SEATINGS or run.conditions.get("stimulus") != self.stimulus:
            told = (
                "The reference unit's runs are missing, or played another stimulus. Run `benchqa reference`."
            )
            return replace(run, verdict="error", reasons=(told,), checks=())
        if moved := what_moved(baseline, run):
            remedy = _REMEDY.format(self.serial)
            first = f"The reference unit {self.serial} does not read as it did. {moved[0]} {remedy}"
            return replace(run, verdict="fail", reasons=(first, *moved[1:]))
        told = f"The reference unit reads as it did. The line may run for {self.hours:g} hours."
        return replace(run, verdict="unjudged", reasons=(told,))

    def _wanted(self, marks: Marks) -> RunFilter:
        return RunFilter(serial=self.serial, purpose=marks.purpose, study=marks.study, reanalyses=False)


class _Units(BaseModel):
    format: Literal[1] = 1
    units: list[Reference] = []


def is_whole(run: Run) -> bool:
    """Whether a seating may join a baseline. A reading that one seating lacks would never be watched."""
    return run.verdict not in UNTRUSTED and all(check.value is not None for check in run.checks)


def new(batch: Batch, serial: str, hours: float, seatings: int) -> Reference:
    """Return a reference that is not in force until it is measured and kept."""
    if not batch.sequence.definition.checks:
        raise InputError(f"{batch.sequence.name} has no checks to watch. Choose a line sequence.")
    if seatings < LEAST_SEATINGS:
        raise InputError(f"{seatings} seatings cannot show a repeatability. Give {LEAST_SEATINGS} or more.")
    if not 0 < hours <= 24 * 366:
        raise InputError(f"A shift of {hours:g} hours makes no sense. Give, for example, {SHIFT_HOURS:g}.")
    stimulus = batch.sequence.conditions["stimulus"]
    return Reference(line=_line(batch), serial=batch.serial(serial), hours=hours, stimulus=stimulus)


def of(batch: Batch) -> Reference | None:
    return next((unit for unit in _read(batch).units if unit.line == _line(batch)), None)


def keep(batch: Batch, reference: Reference | None) -> None:
    """Make it the line's reference unit; with None, the line has none."""
    others = [unit for unit in _read(batch).units if unit.line != _line(batch)]
    units = _Units(units=[*others, reference] if reference else others)
    write_text(batch.workspace.db_folder / _FILE, units.model_dump_json())


def _line(batch: Batch) -> tuple[str, str, bool]:
    return batch.model, batch.sequence.name, batch.simulated


def _read(batch: Batch) -> _Units:
    path = batch.workspace.db_folder / _FILE
    try:
        return _Units.model_validate_json(path.read_bytes())
    except FileNotFoundError:
        return _Units()
    except (OSError, ValidationError) as error:
        raise FileError(
            f"{path} is damaged, or from a newer benchqa. Upgrade, or remove it and record each reference "
            "unit again."
        ) from error
