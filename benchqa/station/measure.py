"""Measures units on a session's bench, one after another, and stores every attempt."""

import logging
import threading
from collections.abc import Callable
from contextlib import closing, suppress

import numpy as np

from benchqa.bench.calibration import Calibration
from benchqa.bench.protocol import Request
from benchqa.errors import BenchError, CalibrationError, InputError, ReferenceDueError
from benchqa.limits.limit_set import LimitSet
from benchqa.record import Run
from benchqa.sequence import stimulus
from benchqa.sequence.evaluation import Evaluator
from benchqa.sequence.loading import Sequence
from benchqa.sequence.player import Player
from benchqa.sequence.recordings import captures_of
from benchqa.sequence.runner import Observer, Runner
from benchqa.signal import Signal
from benchqa.station import calibrate, editions, invalid_golden, reference_units
from benchqa.station.session import Session, login_name, station_name
from benchqa.station.units import Batch, Marks

__all__ = ["Calling", "Job", "Observer"]

_log = logging.getLogger("benchqa.station")


class Calling(Observer):
    """Passes progress and prompts on to plain functions."""

    def __init__(
        self, progress: Callable[[str, float], object] | None, prompt: Callable[[str], object] | None = None
    ) -> None:
        self._progress, self._prompt = progress, prompt

    def progress(self, doing: str, share: float) -> None:
        if self._progress:
            self._progress(doing, share)

    def prompt(self, text: str) -> None:
        if self._prompt:
            self._prompt(text)


class Job:
    """One sequence for one model. Making it checks everything that could stop a run, before any sound."""

    def __init__(
        self,
        session: Session,
        sequence: Sequence,
        model: str,
        *,
        lot: str = "",
        operator: str | None = None,
        golden: bool = False,
    ) -> None:
        self.session, self._asked = session, sequence
        self.batch = Batch(
            workspace=session.workspace,
            sequence=sequence,
            model=model,
            origin="simulated" if session.bench.simulated else "live",
            rig=session.bench.rig,
            station=station_name(session.settings),
            lot=lot,
            operator=login_name() if operator is None else operator,
            golden=golden,
        )
        self._evaluator = Evaluator(sequence, session.workspace.weights_folder)
        self._warned_of_volts = False
        self._invalid = invalid_golden.Watch(golden)
        self._prepare()
        editions.tell_once(session.workspace, sequence, self.sequence, self.batch.model)

    @property
    def sequence(self) -> Sequence:
        """The edition that the model is played."""
        return self.batch.sequence

    @property
    def reference(self) -> reference_units.Reference | None:
        """The unit with which a shift must start. Golden units need none."""
        return None if self.batch.golden else reference_units.of(self.batch)

    def measure(
        self,
        serial: str,
        observer: Observer | None = None,
        stop: threading.Event | None = None,
        marks: Marks | None = None,
    ) -> Run:
        """Return the unit's last attempt, once it is on disk.

        `InputError` means that nothing was played. A failing bench, a full disk or a set `stop` gives a run
        whose verdict is "error".
        """
        serial, observer = self.batch.serial(serial), observer or Observer()
        player, limits = self._prepare()
        blank = self.batch.blank(serial, player.calibration.id)
        # A seating that comes with marks is part of a study or a baseline, and waits for no reference.
        reference = None if marks else self._reference_scanned(serial)
        if reference:
            marks = reference.marks
        runner = Runner(
            blank=marks.on(blank) if marks else blank,
            player=player,
            evaluator=self._evaluator,
            limits=limits,
            observer=observer,
            stop=stop or threading.Event(),
        )
        with closing(runner.attempts()) as attempts:
            for attempt in attempts:
                run = self.batch.store(reference.judged(self.batch, attempt) if reference else attempt)
                observer.stored(run)
                if run.verdict == "error":
                    break
        # Speak up early, before somebody seats twenty units for nothing.
        if self._invalid.add(run, self.sequence) and self._invalid.count == invalid_golden.LEAST_UNITS:
            _log.warning(self._invalid.message)
        return run

    def warm_up(self) -> None:
        """Open the sound card and run the analyses once, so that the first unit is as quick as the rest."""
        bench, definition = self.session.bench, self.sequence.definition
        with suppress(BenchError):  # The first unit reports a device that is not there.
            silence = np.zeros((bench.sample_rate // 100, 1))
            bench.play_and_record(
                Request(samples=silence, outputs=bench.outputs[:1], inputs=bench.inputs[:1], patience=0)
            )
        with suppress(InputError):  # A step may need more than a stimulus file and the ears can give.
            played, ears = stimulus.whole(self.sequence, bench.sample_rate)[0], len(definition.channels)
            needed = (name for step in definition.steps for name in step.needs.inputs)
            inputs = tuple(dict.fromkeys((*definition.channels, *needed)))
            # Every input hears what the other outputs play, such as an outside loudspeaker.
            heard = np.pad(played[:, :ears], ((0, 0), (0, len(inputs) - ears)))
            heard += played[:, ears:].sum(axis=1, keepdims=True)
            heard = np.pad(heard, ((bench.sample_rate // 10,) * 2, (0, 0)))
            ideal = Signal(heard, bench.sample_rate, definition.sound_field)
            for captures in captures_of(self.sequence, ideal, inputs, full_scale_pa=2.0):
                self._evaluator.evaluate(captures, exact=self.batch.golden)

    def _reference_scanned(self, serial: str) -> reference_units.Reference | None:
        """Return the line's reference unit if this is it. Any other unit is refused while that one is due."""
        reference = self.reference
        if reference is None or serial == reference.serial:
            return reference
        if why := reference.due(self.batch):
            raise ReferenceDueError(why)
        return None

    def _prepare(self) -> tuple[Player, LimitSet | None]:
        """Read calibration and limits afresh: on a long shift, one may expire and the other be replaced."""
        session, bench = self.session, self.session.bench
        self.batch = self.batch.on_its_edition(self._asked)
        if self._evaluator.sequence is not self.sequence:
            self._evaluator = Evaluator(self.sequence, session.workspace.weights_folder)
        calibration = calibrate.with_standards(session, self.sequence)
        usable = self._with_usable_volts(calibration)
        player = Player(self.sequence, bench, session.settings, usable, session.workspace.root)
        ages = [step.needs.calibrated_within_hours for step in self.sequence.definition.steps]
        calibration.require(
            player.inputs, min(filter(None, (*ages, session.settings.calibration_max_age_hours)))
        )
        calibrate.require_standards(session, calibration, (name for own in player.recorded for name in own))
        return player, self.batch.limits()

    def _with_usable_volts(self, calibration: Calibration) -> Calibration:
        """Missing or expired volts stop a run that depends on them. Any other goes on without."""
        settings, definition, name = self.session.settings, self.sequence.definition, self.sequence.name
        if not (problem := calibration.output_problem(settings.output_max_age_hours)):
            return calibration
        needs = [
            *(["bench.toml limits the drive"] if settings.max_drive_v is not None else []),
            *(
                f"Step {i + 1} of {name} gives its level"
                for i, s in enumerate(definition.steps)
                if s.needs.volts
            ),
            *(f"Check '{c.name}' needs the drive" for c in definition.checks if c.measures.needs_volts),
        ]
        remedy = "Run `benchqa calibrate --output`."
        if needs:
            raise CalibrationError(f"{needs[0]} in volts. {problem} {remedy}")
        if calibration.output_volts_per_unit is not None and not self._warned_of_volts:
            self._warned_of_volts = True
            _log.warning("%s Sensitivity per volt and per milliwatt is left out. %s", problem, remedy)
        return calibration.model_copy(update={"output_volts_per_unit": None})
