"""`Station` with what only the commands, the screens and a line's links need. None of that is a promise."""

from __future__ import annotations

import threading
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from benchqa.errors import BenchQAError
from benchqa.record import EXIT_STATUS, Run
from benchqa.station.api import OnPrompt, PathLike, Station
from benchqa.station.turns import require_going
from benchqa.station.workspace import Workspace

if TYPE_CHECKING:
    from benchqa.sequence.loading import Sequence
    from benchqa.sequence.runner import Observer
    from benchqa.station.measure import Job
    from benchqa.station.session import Session
    from benchqa.station.units import Marks
    from benchqa.store import Store


class Product(NamedTuple):
    """What is being measured, and with which sequence."""

    sequence: str = ""
    model: str = ""
    lot: str = ""


class FrontStation(Station):
    def __init__(
        self,
        folder: PathLike | Workspace | None = None,
        *,
        db: str | None = None,
        on_prompt: OnPrompt | None = None,
    ) -> None:
        """An open `Workspace` is left open. `db` is another database to read runs from."""
        super().__init__(folder, on_prompt=on_prompt)
        self._db = db
        self._other_store: Store | None = None

    @property
    def workspace(self) -> Workspace:
        return self._workspace

    @property
    def store(self) -> Store:
        return self._store

    @property
    def session(self) -> Session:
        """The bench, opened on first use."""
        return self._bench()

    ingester = Station._ingester
    """For many files: it prepares once, and follows a series of golden recordings."""

    def watched(
        self, observer: Observer, stop: threading.Event | None = None
    ) -> AbstractContextManager[None]:
        """Within this block, this thread's calls report to `observer`, and end when `stop` is set."""
        return self._turns.watched(observer, stop)

    def job(
        self, sequence: PathLike | Sequence, model: str, lot: str, operator: str | None, golden: bool
    ) -> Job:
        """Check afresh all that could stop such a run. `measure` then goes on with this job."""
        self._last_job = None
        return self._job(sequence, model, lot, operator, golden)

    def measure_marked(self, sequence: str, model: str, serial: str, marks: Marks, instruction: str) -> Run:
        """Prompt for a seating that tests the rig, and measure it."""
        with self.holding_the_bench() as stop:
            self.session.inject(())
            job, observer = self._job(sequence, model, "", None, False), self._observer(stop)
            observer.prompt(instruction)
            run = job.measure(serial, observer, stop, marks)
            require_going(stop)
            return run

    def holding_the_bench(self) -> AbstractContextManager[threading.Event]:
        """For work on `session` itself. It yields what `stop` sets."""
        return self._turns.take(bench=True)

    def change_bench(self, changes: dict[str, Any]) -> None:
        """Write settings to bench.toml. The bench opens anew with them."""
        from benchqa.station.bench_file import change_settings

        with self.holding_the_bench():
            change_settings(self._workspace, changes)
            self._close_bench()

    def close(self) -> None:
        super().close()
        if self._other_store is not None:
            self._other_store.close()

    @property
    def _store(self) -> Store:
        from benchqa.store import Store

        if self._db is None:
            return self._workspace.store
        self._other_store = self._other_store or Store.connect(self._db)
        return self._other_store

    def _stopped(self, run: Run) -> Run:
        """A front shows a stopped run like any other error."""
        return run


@dataclass(frozen=True, slots=True)
class Answer:
    """A line's reply to one scan. With a `refusal` nothing was played, and the run is not stored."""

    run: Run
    refusal: BenchQAError | None = None

    @property
    def exit_status(self) -> int:
        return self.refusal.exit_status if self.refusal else EXIT_STATUS[self.run.verdict]

    def to_json(self) -> dict[str, Any]:
        return self.run.to_json() | ({"id": None} if self.refusal else {})


class Line:
    """Tests units of one model and lot. Making it checks all that could stop a run, before any sound."""

    def __init__(
        self,
        station: FrontStation,
        sequence: str | Sequence,
        model: str,
        *,
        lot: str = "",
        operator: str | None = None,
        golden: bool = False,
    ) -> None:
        self._station = station
        self._sequence = station.sequence(sequence) if isinstance(sequence, str) else sequence
        self._units: dict[str, Any] = {"model": model, "lot": lot, "operator": operator, "golden": golden}
        with station.holding_the_bench():
            self._job = station.job(self._sequence, **self._units)
        self.batch = self._job.batch

    @property
    def waits_for(self) -> str:
        """Why only the reference unit can be tested now; empty if any unit can."""
        reference = self._job.reference
        return reference.due(self.batch) if reference else ""

    def warm_up(self) -> None:
        with self._station.holding_the_bench():
            self._job.warm_up()

    def test(self, scan: str, faults: tuple[str, ...] = ()) -> Answer:
        """A controller waits for an answer to every scan, also to one that played nothing."""
        try:
            return Answer(self._station.measure(self._sequence, serial=scan, faults=faults, **self._units))
        except BenchQAError as error:
            return self.refused(scan, error)

    def refused(self, scan: str, error: BenchQAError) -> Answer:
        model, origin = self.batch.model, self.batch.origin
        run = Run(model=model, serial=scan, origin=origin, verdict="error", reasons=(str(error),))
        return Answer(run, error)
