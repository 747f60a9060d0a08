"""What measuring and ingesting share: a unit's names, its limits, and storing its run."""

import logging
import re
import unicodedata
from dataclasses import dataclass, replace
from typing import NamedTuple

from benchqa.errors import InputError, SerialError, StoreError
from benchqa.files.scans import bare_serial, with_marks, without_marks
from benchqa.limits.guard import require_room
from benchqa.limits.limit_set import LimitSet
from benchqa.record import Origin, Purpose, Run
from benchqa.sequence.loading import Sequence
from benchqa.station import editions
from benchqa.station.diagnosis import suggest
from benchqa.station.workspace import Workspace

MAX_NAME_CHARACTERS = 200
_ESCAPE_SEQUENCE = re.compile(r"\x1b\[[0-9;?]*[ -/]*[@-~]")
# Zero-width spaces and direction marks come with text that is pasted from a page or a spreadsheet.
_INVISIBLE = re.compile(r"[\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]")
_log = logging.getLogger("benchqa.station")


def clean_name(text: str, what: str, *, required: bool = True) -> str:
    """Return a name without the control characters and outer spaces that scanners add."""
    kept = (
        c
        for c in _INVISIBLE.sub("", _ESCAPE_SEQUENCE.sub("", text))
        if unicodedata.category(c) not in ("Cc", "Cs")
    )
    name = unicodedata.normalize("NFC", "".join(kept)).strip()
    if required and not name:
        raise InputError(f"The {what} is empty. Give one.")
    if len(name) > MAX_NAME_CHARACTERS:
        raise InputError(f"The {what} has {len(name)} characters. Use at most {MAX_NAME_CHARACTERS}.")
    return name


class Marks(NamedTuple):
    """What sets a run that tests the rig apart from production. The fields are those of `Run`."""

    purpose: Purpose
    study: str
    appraiser: str = ""
    trial: int | None = None

    def on(self, run: Run) -> Run:
        return replace(run, **self._asdict(), retest=False)


@dataclass(frozen=True, slots=True, kw_only=True)
class Batch:
    """What a series of units has in common."""

    workspace: Workspace
    sequence: Sequence
    model: str
    origin: Origin
    rig: str
    station: str
    lot: str = ""
    operator: str = ""
    golden: bool = False

    def __post_init__(self) -> None:
        for name in ("model", "lot", "operator"):
            object.__setattr__(self, name, clean_name(getattr(self, name), name, required=name == "model"))

    @property
    def simulated(self) -> bool:
        return self.origin == "simulated"

    def on_its_edition(self, asked: Sequence) -> "Batch":
        """Return the batch with the model's own edition of a sequence, unless one was named."""
        own = editions.of_model(self.workspace.store, asked, self.model, self.simulated)
        return self if own is self.sequence else replace(self, sequence=own)

    def limits(self) -> LimitSet | None:
        """Return the newest limits, which may have been learned or synced since the last unit."""
        if self.golden:
            return None
        found = editions.limits_for(self.workspace.store, self.sequence, self.model, self.simulated)
        require_room(self.sequence, found)
        return found

    def serial(self, text: str) -> str:
        """Return the serial that a scan stands for, and warn if it may be another unit's."""
        try:
            scan = clean_name(with_marks(text), "serial")
            serial = clean_name(bare_serial(scan), "serial")
        except InputError as error:
            raise SerialError(str(error)) from None
        pattern = self.sequence.definition.serial_pattern
        # A pattern may have been written for serials with the prefix, or without the separators.
        forms = (serial, without_marks(serial), without_marks(scan))
        if pattern and not any(re.fullmatch(pattern, form) for form in forms):
            caps = "Turn Caps Lock off, and scan" if re.fullmatch(pattern, serial.swapcase()) else "Scan"
            raise SerialError(f"The serial '{serial}' does not match the pattern {pattern}. {caps} it again.")
        store = self.workspace.store
        if others := store.serials_in_other_case(self.model, serial):
            _log.warning(
                "The serial '%s' differs only in case from the stored '%s', and counts as another unit. "
                "Check Caps Lock.",
                *(serial, others[0]),
            )
        if without_marks(serial) != serial and serial not in (known := store.spellings(serial)):
            _log.warning("The serial '%s' continues the history of the stored '%s'.", serial, known[0])
        return serial

    def blank(self, serial: str, calibration_id: str | None = None) -> Run:
        """Return a run that has its names and nothing measured yet."""
        return Run(
            model=self.model,
            serial=serial,
            lot=self.lot,
            operator=self.operator,
            station=self.station,
            origin=self.origin,
            sequence_name=self.sequence.name,
            sequence_text=self.sequence.text,
            calibration_id=calibration_id,
            conditions={"rig": self.rig, **editions.conditions(self.sequence)},
            golden=self.golden,
            retest=not self.golden
            and self.workspace.store.was_judged(self.model, serial, self.sequence.name, self.simulated),
            verdict="error",
        )

    def store(self, run: Run) -> Run:
        """Put a run on disk and return it. If that fails, the run that comes back is an error."""
        if run.verdict == "fail":
            run = replace(run, suggested_cause=suggest(self.workspace, run))
        keep = self.sequence.definition.keep_captures
        # Limits may be learned again from a golden run's captures, so those stay whenever any do.
        wanted = keep == "all" or (
            keep == "failures" and (run.verdict not in ("pass", "unjudged") or run.golden)
        )
        try:
            self.workspace.store.save(run, keep_captures=wanted)
        except StoreError as error:
            _log.info("A run could not be stored.", exc_info=error)
            reasons = (f"The run was not stored, so it has no verdict. {error}",)
            return replace(
                run, verdict="error", reasons=reasons, checks=(), takes=(), golden=False, suggested_cause=None
            )
        return run
