"""Music as a kind of step."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from benchqa.dsp.align import align
from benchqa.dsp.digest import digest
from benchqa.dsp.resample import resample
from benchqa.electroacoustics.coherence import Welch
from benchqa.errors import did_you_mean
from benchqa.files.curves import read_target
from benchqa.metrics.catalog import METRICS
from benchqa.metrics.ear import ear_gain
from benchqa.metrics.models.listener.target import require_judged_range
from benchqa.quantity import Method, Quantity
from benchqa.signal import Floats, Signal, db_spl_to_pa
from benchqa.steps import liking, validity
from benchqa.steps.corrected import CorrectedMeasurement
from benchqa.steps.hearing import RATE_HZ, Listener, Source, Wanted, silent_channels
from benchqa.steps.measurement import LEVEL_HZ, LEVEL_SETTINGS, Effort, Result
from benchqa.steps.music.plots import PLOTS
from benchqa.steps.music.programme import MAX_MUSIC_S, Programme
from benchqa.steps.music.validity import require_no_hole, require_whole_music, room_noise_db_spl
from benchqa.steps.sound import Heard, Sound
from benchqa.steps.step import Fingerprint, Needs, Setup

SOURCE_LEVEL_DB_SPL = 80.0
"""The level of the source's own readings, where the step names none."""
_LEAST_MOVING = 0.999
"""Music has no digital silence if this share of its samples differs from the one before."""
_FIDELITY = Method(
    "Fidelity",
    "Capture and source are aligned and scaled to 40 sone (following ISO 532-1). In each of 24 "
    "critical bands, hearing balance H is auditory roughness over roughness plus specific loudness. "
    "The satisfaction rank is 7.8125 Σ H, in benchqa's reading of Tsai and Huang's paper; hiss and "
    "distortion raise it. Fidelity, 100 (1 − Σ |H − H source| / Σ H source), counts a departure "
    "either way. It is benchqa's own measure: it agrees poorly with listeners, it says little about bass, "
    "and it compares only within one excerpt, rig and correction",
)
_BALANCE, _LEVEL = "Hearing balance", "Level and loudness"
OWN_QUANTITIES = (
    *liking.QUANTITIES,
    Quantity("fidelity", "Fidelity", "", 1, better="higher", headline=1, method=_FIDELITY, topic=_BALANCE),
    Quantity("noncoherent_distortion_db", "Non-coherent distortion", "dB", 1, "frequency_hz"),
    Quantity(
        "noncoherent_distortion_percent",
        "Total non-coherent distortion",
        "%",
        2,
        better="lower",
        topic="Distortion",
    ),
    Quantity(
        "music_response_db",
        "Response to the music, ear's gain off",
        "dB",
        1,
        "frequency_hz",
        short="Music response",
    ),
)
# The first value of each metric, so that a run shows something of all that its sequence asked for.
_HEADLINES = {next(q.name for q in metric.quantities if not q.axis): 5 for metric in METRICS.values()}
_HEADLINES["satisfaction_rank"] = 2
_SHORT = {"matched_loudness_sone_per_bark": "Loudness at 40 sone"}
_BINAURAL = {q.name for metric in METRICS.values() if metric.binaural for q in metric.quantities}


def _topic(metric: str) -> str:
    if metric == "hearing_balance":
        return _BALANCE
    return _LEVEL if any(word in metric for word in ("level", "loudness", "tvl")) else "Sound character"


_OF_METRICS = tuple(
    replace(
        q,
        per_channel=q.name not in _BINAURAL,
        headline=_HEADLINES.get(q.name, 0),
        short=_SHORT.get(q.name, q.short),
        topic=_topic(name),
    )
    for name, metric in METRICS.items()
    for q in metric.quantities
)


class MusicStep(CorrectedMeasurement):
    kind: Literal["music"]
    file: str | None = None
    """Relative to the sequence file. With none, benchqa plays a piece of its own."""
    start_s: float = Field(default=0.0, ge=0)
    duration_s: float | None = Field(default=None, ge=1, le=MAX_MUSIC_S)
    metrics: tuple[str, ...] = ("loudness",)
    """Beside hearing balance and fidelity, which are always measured."""
    device: liking.Device | None = None
    """Whose preferred response the listener score takes. By default, the field and the channels tell."""
    target: str | None = None
    """A curve file in the sequence's field, in place of that response."""

    listed_at = 20
    quantities = (*OWN_QUANTITIES, *_OF_METRICS)
    plots = PLOTS
    many_values = True
    takes_music = True
    _programme: Programme = PrivateAttr()
    _taste: liking.Taste = PrivateAttr()

    def load(self, setup: Setup) -> None:
        super().load(setup)
        self._programme = Programme.of(
            self.file, self.start_s, self.duration_s, len(setup.outputs), setup.folder
        )
        self._taste = liking.Taste(self.device or liking.device_in(setup.field, setup.channels))
        if self.target is not None:
            curve = read_target(setup.folder / self.target)
            require_judged_range(curve)
            name = f"{Path(self.target).name} ({digest(curve.frequency_hz, curve.db)})"
            self._taste = replace(self._taste, target=curve, target_name=name)

    @property
    def length_s(self) -> float:
        return len(self._programme.samples) / RATE_HZ

    @property
    def needs(self) -> Needs:
        return replace(super().needs, files=(self.setup.folder / self.file,) if self.file else ())

    def sounds(self, rate: int, live: bool) -> list[Sound]:
        music = resample(self._programme.samples, RATE_HZ, rate)
        return [Sound(music / np.abs(music).max())]

    def level_reference(self) -> tuple[float, float]:
        return LEVEL_HZ, float(ear_gain().at(LEVEL_HZ)) if self.setup.field == "eardrum" else 0.0

    def read(self, heard: Sequence[Heard], effort: Effort) -> Result:
        ears, silent = self._aligned(heard[0])
        listener, signal = Listener(effort.after_each), Signal(ears, RATE_HZ, self.setup.field)
        listener.listen(
            signal, self.setup.channels, self._source, self._correction, self._wanted(effort), silent
        )
        played, ear = self._source.signal.columns, self._correction.curve
        liked = self._taste.readings(signal, played, self.setup.channels, ear, silent)
        return Result(liked | listener.readings, listener.estimated, silent)

    def gives(self, channels: tuple[str, ...]) -> set[str]:
        hearing = (METRICS[name] for name in (*self.metrics, "hearing_balance"))
        names = {q.name for q in (*OWN_QUANTITIES, *(q for metric in hearing for q in metric.quantities))}
        return names if len(channels) == 2 else names - {"listener_ear_match"}

    @classmethod
    def source_of(cls, quantity: str) -> str:
        names = (name for name, m in METRICS.items() if any(q.name == quantity for q in m.quantities))
        return next((f"the metric '{name}' of a music step" for name in names), "")

    def fingerprint(self) -> Fingerprint:
        played = self.model_dump(include=set(LEVEL_SETTINGS))
        # Limits that were learned before there were these settings must still fit.
        taste = f", {self._taste.title}" if self.device or self.target else ""
        return Fingerprint(
            played=played, played_from=self._programme.fingerprint, read_with=self._corrected_by + taste
        )

    @classmethod
    def conditions(cls, steps: Sequence[Self]) -> dict[str, str]:
        return {
            "music": ", ".join(step._programme.name for step in steps),
            "excerpt": ", ".join(step._programme.excerpt for step in steps),
            "correction": ", ".join(dict.fromkeys(step._corrected_by for step in steps)),
            liking.TARGET_CONDITION: ", ".join(dict.fromkeys(step._taste.title for step in steps)),
        }

    @cached_property
    def _source(self) -> Source:
        samples, sound_field = self._programme.samples, self.setup.field
        gain = db_spl_to_pa(self.level_db_spl or SOURCE_LEVEL_DB_SPL) / np.sqrt(np.mean(samples**2))
        return Source(gain * samples, "diffuse" if sound_field == "eardrum" else sound_field)

    def _aligned(self, heard: Heard) -> tuple[Floats, tuple[str, ...]]:
        """Return the ears, sample for sample with the source, and those that are silent."""
        capture, channels, limits = heard.capture, self.setup.channels, self.setup.validity
        played, recorded = self._source.signal.columns, np.asfortranarray(heard.pascals(RATE_HZ))
        aligned = align(recorded[:, : len(channels)], played, RATE_HZ)
        require_whole_music(aligned, len(played), RATE_HZ)
        validity.require_steady_clock(aligned.drift_ppm, limits)
        missing = len(played) - aligned.source_start - len(aligned.source)
        ears = np.asfortranarray(
            np.pad(aligned.capture, ((aligned.source_start, missing), (0, 0)), mode="edge")
        )
        silent = silent_channels(ears, played, channels)
        noise_pa = {}
        for name, ear in zip(channels, ears.T, strict=True):
            if name not in silent:
                predicted = Welch(ear, self._source.played, RATE_HZ).predicted()
                require_no_hole(ear, predicted, RATE_HZ)
                noise_pa[name] = float(np.median(np.abs(np.diff(ear - predicted))))
        # Silence in the music itself would look like a frozen input.
        moving = (np.abs(np.diff(played[1:-1], axis=0)) > 1e-12).mean()
        watched = noise_pa if moving > _LEAST_MOVING else {}
        validity.require_unbroken(capture, aligned.delay_s, len(played) / RATE_HZ, watched)
        if "room" in capture.channels:
            room = recorded[max(0, round(aligned.delay_s * RATE_HZ)) :, capture.channels.index("room")]
            validity.require_quiet_room(
                capture, room_noise_db_spl(room, self._source.played, RATE_HZ), limits
            )
        return ears, silent

    def _wanted(self, effort: Effort) -> Wanted:
        judged = {name: {q.name for q in METRICS[name].quantities} & effort.judged for name in self.metrics}
        names = tuple(name for name in judged if effort.first_take or name == "loudness" or judged[name])
        if not effort.may_estimate:
            return Wanted(full=names)
        from benchqa.surrogates.fast import LEFT_OUT

        full = tuple(name for name in names if judged[name] & LEFT_OUT)
        fast = tuple(name for name in names if name not in full)
        return Wanted(full=full, fast=fast, weights_folder=effort.weights_folder)

    @model_validator(mode="after")
    def _metrics_are_known(self) -> Self:
        for name in self.metrics:
            if name not in METRICS:
                raise ValueError(
                    f"metrics has '{name}', which is not a metric. {did_you_mean(name, METRICS)}"
                )
        return self
