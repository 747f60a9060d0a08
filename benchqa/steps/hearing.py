"""What a listener would hear of the music: each ear's metrics and fidelity, beside the source's."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Self, cast, get_args

import numpy as np

from benchqa import metrics
from benchqa.dsp.digest import digest
from benchqa.dsp.threads import side_by_side_if_short
from benchqa.electroacoustics.coherence import Played, Welch
from benchqa.errors import InputError, SignalError, did_you_mean
from benchqa.files.curves import read_correction
from benchqa.metrics import catalog
from benchqa.metrics.ear import EarTable, ear_gain, remove_ear_gain
from benchqa.metrics.models.hearing_balance import HearingBalance, fidelity_score
from benchqa.metrics.readers import balance_quantities
from benchqa.quantity import Key
from benchqa.record import Trace
from benchqa.signal import Curve, Field, Floats, Signal
from benchqa.steps.validity import dead_ears

RATE_HZ = 48_000
"""Music is compared at this rate, whatever the file's and the bench's."""
_TABLE_TITLES = {"itu-p58": "ITU-T P.58", "iso532-2": "ISO 532-2"}
_log = logging.getLogger("benchqa.sequence")


@dataclass(frozen=True, slots=True, eq=False)
class Correction:
    """An ear's gain over the diffuse field."""

    curve: Curve
    title: str

    @classmethod
    def named(cls, name: str, folder: Path = Path()) -> Self:
        """Return a built-in table, or a curve file."""
        if name in get_args(EarTable):
            return cls(ear_gain("diffuse", cast(EarTable, name)), f"{_TABLE_TITLES[name]}, diffuse field")
        if not Path(name).suffix and not (folder / name).exists():
            raise InputError(
                f"correction '{name}' is neither a table nor a file. {did_you_mean(name, _TABLE_TITLES)}"
            )
        return cls.of_curve(read_correction(folder / name), Path(name).name)

    @classmethod
    def of_curve(cls, curve: Curve, name: str) -> Self:
        """Targets come at any level. Every ear has the standard's gain at 500 Hz, so that sets the level."""
        levelled_db = curve.db - curve.at(500) + ear_gain().at(500)
        return cls(Curve(curve.frequency_hz, levelled_db), f"{name} ({digest(curve.frequency_hz, curve.db)})")


@dataclass(frozen=True, slots=True, kw_only=True)
class Wanted:
    """Which of the catalog's metrics to compute, and how."""

    full: tuple[str, ...] = ()
    fast: tuple[str, ...] = ()
    """Those that a surrogate may estimate."""
    weights_folder: Path | None = None

    def having(self, own_ear: bool) -> Self:
        """Return those that take an eardrum recording as it is, or the others."""
        full, fast = (
            tuple(name for name in names if catalog.METRICS[name].own_ear == own_ear)
            for names in (self.full, self.fast)
        )
        return replace(self, full=full, fast=fast)


class Source:
    """The music in pascals, as (samples, channels) at `RATE_HZ`. It keeps its results for the next unit."""

    def __init__(self, pascals: Floats, field: Field) -> None:
        # NumPy reads a channel many times faster where its samples lie together.
        self.signal = Signal(np.asfortranarray(pascals), RATE_HZ, field)
        self.readings: dict[frozenset[str], dict[Key, float | Trace]] = {}
        """By the metrics that were asked for."""

    @cached_property
    def played(self) -> Played:
        return Played(self.signal.columns, RATE_HZ)

    @cached_property
    def each_played(self) -> list[Played]:
        return [Played(column, RATE_HZ) for column in self.signal.columns.T]

    @cached_property
    def balances(self) -> list[HearingBalance]:
        try:
            return [metrics.hearing_balance(self.signal.channel(n)) for n in range(self.signal.channels)]
        except SignalError as error:
            raise SignalError(f"The source cannot be scored. {error}") from error


class Listener:
    """Collects the readings of one aligned recording."""

    def __init__(self, after_each: Callable[[], None] = lambda: None) -> None:
        self.readings: dict[Key, float | Trace] = {}
        self.estimated: dict[Key, float] = {}
        self._after_each = after_each

    def listen(
        self,
        capture: Signal,
        channels: tuple[str, ...],
        source: Source,
        correction: Correction,
        wanted: Wanted,
        silent: tuple[str, ...] = (),
    ) -> None:
        """Measure a capture that matches the source sample for sample, and channel for channel."""
        open_field = remove_ear_gain(capture, correction.curve) if capture.field == "eardrum" else capture
        names, balances = frozenset(wanted.full + wanted.fast), source.balances
        of_capture: list[_Job] = [
            partial(
                Listener._add_ear,
                heard=open_field,
                source=source,
                column=column,
                channel=channel,
                wanted=wanted,
            )
            if channel not in silent
            else partial(Listener._add_silence, channel=channel)
            for column, channel in enumerate(channels)
        ]
        for signal, own_ear in ((capture, True), (open_field, False)):
            of_capture.append(
                partial(
                    Listener._add_metrics,
                    signal=signal,
                    channel="",
                    wanted=wanted.having(own_ear),
                    binaural=True,
                )
            )
        of_source: list[_Job] = []
        if names not in source.readings:
            exact = partial(Listener._add_metrics, wanted=Wanted(full=tuple(names)))
            for column, channel in enumerate(f"source_{name}" for name in channels):
                of_source.append(partial(Listener._add_balance, balance=balances[column], channel=channel))
                of_source.append(
                    partial(exact, signal=source.signal.channel(column), channel=channel, binaural=False)
                )
            of_source.append(partial(exact, signal=source.signal, channel="source_both", binaural=True))
        parts = self._shared_out(of_capture + of_source, len(capture.pascals))
        for part in parts[: len(of_capture)]:
            self.readings |= part.readings
            self.estimated |= part.estimated
        if of_source:
            own = parts[len(of_capture) :]
            source.readings[names] = {key: value for part in own for key, value in part.readings.items()}
        self.readings |= source.readings[names]

    def _shared_out(self, jobs: "list[_Job]", samples: int) -> "list[Listener]":
        """Give each job a listener of its own, on two threads. Only the calling one reports its progress."""
        caller = threading.get_ident()

        def after_each() -> None:
            if threading.get_ident() == caller:
                self._after_each()

        def work(job: "_Job") -> Listener:
            job(part := Listener(after_each))
            return part

        return side_by_side_if_short(samples, work, jobs)

    def _add_silence(self, channel: str) -> None:
        self.readings[Key("fidelity", channel)] = 0.0

    def _add_ear(self, heard: Signal, source: Source, column: int, channel: str, wanted: Wanted) -> None:
        ear = heard.channel(column)
        balance = metrics.hearing_balance(ear)
        transfer = Welch(ear.pascals, source.each_played[column], RATE_HZ).transfer()
        own: dict[str, float | Trace] = {
            "fidelity": fidelity_score(balance, source.balances[column]),
            "music_response_db": Trace(transfer.frequency_hz, transfer.response_db),
            "noncoherent_distortion_db": Trace(transfer.frequency_hz, transfer.noncoherent_db),
            "noncoherent_distortion_percent": transfer.noncoherent_percent,
        }
        self.readings |= {Key(name, channel): reading for name, reading in own.items()}
        self._add_balance(balance, channel)
        self._add_metrics(ear, channel, wanted, binaural=False)

    def _add_balance(self, balance: HearingBalance, channel: str) -> None:
        for name, reading in balance_quantities(balance).items():
            self.readings[Key(name, channel)] = Trace(*reading) if isinstance(reading, tuple) else reading

    def _add_metrics(self, signal: Signal, channel: str, wanted: Wanted, binaural: bool) -> None:
        full, fast = (
            [n for n in names if n != "hearing_balance" and catalog.METRICS[n].binaural == binaural]
            for names in (wanted.full, wanted.fast)
        )
        results = [catalog.measure(signal, full, after_each=self._after_each)] if full else []
        if fast:
            from benchqa.surrogates.fast import measure

            results.append(measure(signal, fast, wanted.weights_folder, after_each=self._after_each))
        for found in results:
            self.readings |= {Key(name, channel): value for name, value in found.values.items()}
            self.readings |= {Key(name, channel): Trace(*curve) for name, curve in found.curves.items()}
            self.estimated |= {Key(name, channel): error for name, error in found.estimated.items()}
            for name, problem in found.problems.items():
                _log.warning("No %s for %s: %s", name.replace("_", " "), channel or "both ears", problem)


_Job = Callable[[Listener], None]


def silent_channels(capture: Floats, source: Floats, channels: tuple[str, ...]) -> tuple[str, ...]:
    """Return the ears that stay far below the other, for what each was played."""
    gain = capture.var(axis=0) / np.maximum(source.var(axis=0), 1e-300)
    return dead_ears(dict(zip(channels, gain, strict=True)))
