"""The metrics of any recordings: many files, any number of channels, on all cores."""

import logging
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from benchqa.errors import BenchQAError, InputError, StoppedError
from benchqa.files import read_signal
from benchqa.metrics import catalog
from benchqa.metrics.catalog import METRICS, QUANTITIES, Readings
from benchqa.metrics.thirds import RATE_HZ
from benchqa.signal import Field, Signal, full_scale_to_pa

DEFAULT_METRICS = tuple(name for name, metric in METRICS.items() if metric.by_default)
CSV_HEADER = ("file", "channel", "quantity", "unit", "axis", "x", "value", "estimated", "error_bound")

_READ_AHEAD_BYTES = 1_000_000_000
_LONG_S = 300.0
_subject: ContextVar[str] = ContextVar("subject", default="")


@dataclass(slots=True, kw_only=True)
class FileAnalysis:
    """One file's readings, a channel each, or why it could not be read."""

    path: Path
    sound_field: Field
    channels: tuple[Readings, ...] = ()
    """The binaural metrics of a two-channel file take it as two ears, and stand in both."""
    error: str = ""
    crashed: bool = False
    """Whether something is missing through a fault of the program's, not of the file."""

    @property
    def exit_status(self) -> int:
        if self.crashed:
            return BenchQAError.exit_status
        return InputError.exit_status if self.complaints else 0

    @property
    def complaints(self) -> list[str]:
        """Everything that was asked for and could not be given."""
        if self.error:
            return [self.error]
        return [
            f"{self.path}, channel {number}: no {name}. {problem}"
            for number, readings in enumerate(self.channels, 1)
            for name, problem in readings.problems.items()
        ]

    def records(self, *, curves: bool = False) -> Iterator[dict[str, Any]]:
        """Yield a JSON object for each channel that has a result."""
        for number, readings in enumerate(self.channels, 1):
            if not readings.values:
                continue
            record = {"file": str(self.path), "channel": number, "field": self.sound_field, **readings.values}
            record |= {"estimated": readings.estimated, "problems": readings.problems}
            if curves:
                record["curves"] = {
                    name: {QUANTITIES[name].axis: x.tolist(), "values": y.tolist()}
                    for name, (x, y) in readings.curves.items()
                }
            yield record

    def csv_rows(self) -> Iterator[tuple[object, ...]]:
        """Yield a row under `CSV_HEADER` for each value, and for each point of each curve."""
        for number, readings in enumerate(self.channels, 1):
            for name in (*readings.values, *readings.curves):
                quantity, bound = QUANTITIES[name], readings.estimated.get(name)
                head = str(self.path), number, name, quantity.unit, quantity.axis
                tail = "no" if bound is None else "yes", bound
                if name in readings.values:
                    yield *head, None, readings.values[name], *tail
                    continue
                for x, y in zip(*readings.curves[name], strict=True):
                    yield *head, float(f"{x:.9g}"), float(f"{y:.6g}"), *tail


def parse_metrics(text: str | None) -> list[str]:
    """Return the metrics that a comma-separated list names; ``all`` is every one, and None the default."""
    if text is None:
        return list(DEFAULT_METRICS)
    words = text.lower().replace("-", "_").replace(",", " ").split()
    if not words:
        raise InputError(f"No metric is named. Choose from: all, {', '.join(METRICS)}.")
    return catalog.metric_names(name for word in words for name in (METRICS if word == "all" else [word]))


def analyze(
    paths: Sequence[Path],
    full_scale_db: float,
    sound_field: Field = "free",
    names: Iterable[str] = DEFAULT_METRICS,
    *,
    fast: bool = False,
    weights_folder: Path | None = None,
    jobs: int | None = None,
    on_progress: Callable[[float], None] = lambda files: None,
) -> Generator[FileAnalysis, None, None]:
    """Yield each file's analysis in the order given. A bad file gives one with an ``error``.

    ``fast`` uses the surrogates where there are any, with any weights in ``weights_folder``. ``on_progress``
    gets each finished share of a file, from any thread.
    """
    full_scale_to_pa(full_scale_db)  # refused once, not once for each file
    workers = jobs or _cores()
    # Threads suffice, since the compiled loops and the transforms release the GIL.
    batch = _Batch(
        ThreadPoolExecutor(workers),
        catalog.metric_names(names),
        fast,
        weights_folder,
        on_progress,
        long_turn=None if jobs else threading.Lock(),
    )
    logging.getLogger("benchqa.metrics").addFilter(_name_the_subject)
    pending: deque[_Started] = deque()
    try:
        for path in paths:
            pending.append(batch.start(path, full_scale_db, sound_field))
            while pending and (len(pending) > workers or sum(p.size for p in pending) > _READ_AHEAD_BYTES):
                yield pending.popleft().finish()
        while pending:
            yield pending.popleft().finish()
    finally:
        batch.stopped.set()
        batch.pool.shutdown(wait=False, cancel_futures=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _name_the_subject(record: logging.LogRecord) -> bool:
    """A model's warning does not know its file, and among many files that is what the user needs."""
    if subject := _subject.get():
        record.msg, record.args = f"{subject}: {record.getMessage()}", None
    return True


def _fault(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "The memory ran out. Use --jobs 1, or an excerpt."
    logging.getLogger("benchqa").info("Unexpected failure.", exc_info=error)
    return f"benchqa failed unexpectedly ({type(error).__name__}: {error}). Please report it, with the file."


@dataclass(slots=True)
class _Started:
    analysis: FileAnalysis
    size: int = 0
    jobs: list[tuple[Future[Readings], list[str], tuple[Readings, ...]]] = field(default_factory=list)
    """Each job, with its metrics and the channels that its result goes to."""

    def finish(self) -> FileAnalysis:
        for job, names, targets in self.jobs:
            while not job.done():  # on Windows, Ctrl+C cannot interrupt a wait with no timeout
                wait([job], timeout=0.2)
            try:
                found = job.result()
            except Exception as error:
                found, self.analysis.crashed = Readings(problems=dict.fromkeys(names, _fault(error))), True
            for target in targets:
                target.values |= found.values
                target.curves |= found.curves
                target.problems |= found.problems
                target.estimated |= found.estimated
        return self.analysis


@dataclass(slots=True)
class _Batch:
    pool: ThreadPoolExecutor
    names: list[str]
    fast: bool
    weights_folder: Path | None
    on_progress: Callable[[float], None]
    long_turn: "threading.Lock | None"
    """A model copies a signal to resample or correct it, so long ones take turns unless jobs are set."""
    stopped: threading.Event = field(default_factory=threading.Event)

    def start(self, path: Path, full_scale_db: float, sound_field: Field) -> _Started:
        try:
            signal = read_signal(path, full_scale_db, sound_field)
        except Exception as error:
            self.on_progress(1)
            crashed = not isinstance(error, InputError)
            why = f"{path}: {_fault(error)}" if crashed else str(error)
            return _Started(FileAnalysis(path=path, sound_field=sound_field, error=why, crashed=crashed))
        channels = tuple(Readings() for _ in range(signal.channels))
        each = [(signal.channel(i), f"{path}, channel {i + 1}", (one,)) for i, one in enumerate(channels)]
        ears = [(signal, str(path), channels)] if signal.channels == 2 else each
        work = [
            (names, *part)
            for binaural, parts in ((False, each), (True, ears))
            if (names := [name for name in self.names if METRICS[name].binaural == binaural])
            for part in parts
        ]
        steps = sum(len(names) for names, *_ in work)
        return _Started(
            FileAnalysis(path=path, sound_field=sound_field, channels=channels),
            signal.pascals.nbytes,
            [
                (self.pool.submit(self._measure, sound, names, subject, 1 / steps), names, targets)
                for names, sound, subject, targets in work
            ],
        )

    def _measure(self, signal: Signal, names: list[str], subject: str, share: float) -> Readings:
        shown = 0.0  # of the metric that is running

        def reach(done: float) -> None:
            nonlocal shown
            if self.stopped.is_set():
                raise StoppedError("The analysis was stopped.")
            # Annoyance runs several models, each from 0, and the bar must not go back.
            if done > shown:
                self.on_progress(share * (done - shown))
                shown = done

        def finish_metric() -> None:
            nonlocal shown
            reach(1)
            shown = 0

        _subject.set(subject)
        copied = signal.sample_rate != RATE_HZ or signal.field == "eardrum"
        turn = self.long_turn if copied and signal.duration_s > _LONG_S else None
        with turn or nullcontext(), catalog.watched(reach):
            if not self.fast:
                return catalog.measure(signal, names, after_each=finish_metric)
            from benchqa.surrogates import fast

            return fast.measure(signal, names, self.weights_folder, after_each=finish_metric)
