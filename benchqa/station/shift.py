"""A line's running counts. Unlike `stats`, they cost the same for the last unit of a day as for the first."""

from collections import Counter, deque
from dataclasses import replace
from datetime import datetime

from benchqa.quality.statistics import Yield
from benchqa.record import Run
from benchqa.station.units import Batch
from benchqa.store import RunFilter, RunSummary

_LAST_UNITS = 50


def midnight() -> datetime:
    """Return the start of today, by the local clock."""
    return datetime.now().replace(hour=0, minute=0, second=0, microsecond=0).astimezone()


class Shift:
    """Counts one station's production runs of a model, sequence and lot, starting with those on disk."""

    def __init__(self, batch: Batch, since: datetime) -> None:
        self.since = since
        self.verdicts: Counter[str] = Counter()
        self.last: deque[Run | RunSummary] = deque(maxlen=_LAST_UNITS)
        """Newest first."""
        self._first_passes: dict[str, bool] = {}
        wanted = RunFilter(since=since, origin=batch.origin, lot=batch.lot).of_production()
        wanted = replace(wanted, model=batch.model, sequence_name=batch.sequence.name, station=batch.station)
        for run in reversed(batch.workspace.store.summaries(wanted, limit=None)):
            self.add(run)

    def add(self, run: Run | RunSummary) -> None:
        # A reference unit is scanned on the same line, but tests the rig.
        if run.purpose != "production":
            return
        # The bench's own retry takes the place of the attempt before it.
        if (
            run.attempt > 1
            and self.last
            and (self.last[0].serial, self.last[0].verdict) == (run.serial, "invalid")
        ):
            self.verdicts[self.last.popleft().verdict] -= 1
        self.verdicts[run.verdict] += 1
        self.last.appendleft(replace(run, takes=(), checks=()) if isinstance(run, Run) else run)
        if run.verdict in ("pass", "fail") and not run.retest:
            self._first_passes.setdefault(run.serial, run.verdict == "pass")

    @property
    def first_pass(self) -> Yield:
        return Yield(sum(self._first_passes.values()), len(self._first_passes))
