"""Takes one unit through a sequence on a live or simulated bench."""

import logging
import threading
import uuid
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from datetime import UTC, datetime

from benchqa.bench import rig_response
from benchqa.bench.protocol import Seated
from benchqa.errors import BenchQAError, SignalError, StoppedError
from benchqa.limits.limit_set import LimitSet
from benchqa.record import Run, Take
from benchqa.sequence.evaluation import Evaluated, Evaluator, take_of
from benchqa.sequence.player import LiveStage, Player
from benchqa.sequence.verdicts import judged
from benchqa.steps.loopback import SilentUnitError
from benchqa.steps.measurement import Measurement
from benchqa.steps.step import Step

_PLAYING = 0.8
"""The share of a step's progress that its sound stands for."""
_log = logging.getLogger("benchqa.sequence")


class Observer:
    """What a front end hears of a measurement. Every call comes from the measuring thread."""

    def progress(self, doing: str, share: float) -> None:
        """`share` is of the whole run, from 0 to 1."""

    def prompt(self, text: str) -> None:
        """Return once the operator has done this, or raise `StoppedError`."""

    def readings(self, take: Take) -> None:
        """The readings of the current seating so far."""

    def stored(self, run: Run) -> None:
        """An attempt is on disk. An invalid one may be followed by another."""


class Runner:
    """Measures one unit. `attempts` yields a run for each invalid attempt, and last the one that stands."""

    def __init__(
        self,
        *,
        blank: Run,
        player: Player,
        evaluator: Evaluator,
        limits: LimitSet | None,
        observer: Observer,
        stop: threading.Event,
    ) -> None:
        if response := player.calibration.rig_response:
            blank = replace(blank, conditions={**blank.conditions, rig_response.CONDITION: response.title})
        self._blank, self._player, self._evaluator, self._limits = blank, player, evaluator, limits
        self._observer, self._stop = observer, stop
        self._unit = Seated(blank.model, blank.serial)
        self._definition = player.sequence.definition
        self._retries = self._definition.retries * all(step.may_retry for step in self._definition.steps)
        self._takes: list[list[Evaluated]] = []

    def attempts(self) -> Generator[Run, None, None]:
        try:
            yield from self._measure()
        except (StoppedError, KeyboardInterrupt):
            self._stop.set()
            yield self._failed("Stopped before the end.")
        except BenchQAError as error:
            yield self._failed(str(error))
        except Exception as error:
            _log.info("A measurement failed unexpectedly.", exc_info=error)
            yield self._failed(f"benchqa failed unexpectedly ({error!r}). benchqa.log has the details.")

    def _measure(self) -> Iterator[Run]:
        self._player.seat(self._unit)
        while True:
            run = yield from self._all_takes()
            yield run
            if run.verdict != "invalid" or self._blank.attempt > self._retries:
                return
            self._next_attempt()

    def _all_takes(self) -> Generator[Run, None, Run]:
        """An invalid capture is played again at once, so that the valid ones before it are not lost."""
        first_pass, self._takes = not self._takes, []
        # A step after a sound may switch the unit's mode, and those before it must then switch it back.
        later = self._definition.steps[min(self._definition.sounding) :]
        switched = any(step.switches for step in later)
        for number in range(self._definition.repeats):
            take: list[Evaluated] = []
            self._takes.append(take)
            if number:
                self._observer.prompt("Lift the unit off the fixture, and seat it again.")
                self._player.seat(self._unit)
            for step in self._definition.steps:
                if not isinstance(step, Measurement):
                    if (first_pass and not number) or (switched and step.switches):
                        step.perform(self._stage(step))
                    continue
                while (found := self._capture(step)).problem:
                    if self._blank.attempt > self._retries:
                        return self._judged([[found]])
                    yield self._judged([[found]])
                    self._next_attempt()
                take.append(found)
                self._observer.readings(take_of(take))
                if found.silent or found.faults:
                    return self._judged(self._takes)
        return self._judged(self._takes)

    def _stage(self, step: Step, progress: Callable[[float], None] = lambda _: None) -> LiveStage:
        # A late sound is one cause of an invalid capture, so each retry listens for longer.
        return LiveStage(
            self._player,
            step,
            self._unit,
            stop=self._stop,
            patience=self._blank.attempt,
            prompt=self._observer.prompt,
            progress=progress,
        )

    def _capture(self, step: Measurement) -> Evaluated:
        definition = self._definition
        name = f"{step.kind.replace('_', ' ').capitalize()} {step.name}".strip()
        name += f", take {len(self._takes)} of {definition.repeats}" * (definition.repeats > 1)
        done = (len(self._takes) - 1) * len(definition.sounding) + len(self._takes[-1])

        def tell(doing: str, share: float) -> None:
            self._observer.progress(
                f"{name}: {doing}", (done + share) / (definition.repeats * len(definition.sounding))
            )

        def analysing() -> None:
            if self._stop.is_set():
                raise StoppedError("Stopped.")
            tell("analysing", _PLAYING)

        tell("playing", 0)
        stage = self._stage(
            step, lambda played_s: tell("playing", _PLAYING * min(1, played_s / step.length_s))
        )
        # A step that breaks off keeps no captures, so that a reanalysis cannot take a part for the whole.
        try:
            step.perform(stage)
        except SilentUnitError:
            return Evaluated(silent=definition.channels)
        except SignalError as error:
            return Evaluated(problem=str(error))
        analysing()
        return self._evaluator.evaluate(
            tuple(stage.captures),
            self._player.calibration,
            first_take=len(self._takes) == 1,
            exact=self._blank.golden,
            after_each=analysing,
        )

    def _judged(self, takes: list[list[Evaluated]]) -> Run:
        return judged(self._blank, takes, self._evaluator, self._limits, self._player.calibration)

    def _next_attempt(self) -> None:
        started_utc, attempt = datetime.now(UTC), self._blank.attempt + 1
        self._blank = replace(self._blank, id=uuid.uuid4().hex, started_utc=started_utc, attempt=attempt)

    def _failed(self, reason: str) -> Run:
        takes = tuple(take_of(take) for take in self._takes if take)
        return replace(self._blank, verdict="error", reasons=(reason,), golden=False, takes=takes)
