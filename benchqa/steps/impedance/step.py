"""A quiet, slow sweep for the impedance alone. It needs no microphone."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from benchqa.bench import sense
from benchqa.bench.protocol import Mounted
from benchqa.dsp.bands import log_grid
from benchqa.dsp.sweep import Sweep
from benchqa.electroacoustics.impedance.parameters import ThieleSmall, thiele_small
from benchqa.errors import InputError, SignalError
from benchqa.quantity import Key
from benchqa.record import Check, Trace
from benchqa.steps.impedance import reading
from benchqa.steps.impedance.quantities import OF_TWO_CURVES, PLOTS, QUANTITIES
from benchqa.steps.measurement import Effort, Measurement, Result
from benchqa.steps.sound import Heard, Sound
from benchqa.steps.step import Fingerprint, Needs, Stage
from benchqa.steps.validity import UntrustedError

_POINTS_PER_OCTAVE = 48
_LEAD_S, _DECAY_S = 0.1, 0.5
_LOADED = "loaded"
_READ_ONLY = {"rated_ohm", "re_ohm", "area_cm2"}


class ImpedanceStep(Measurement):
    kind: Literal["impedance"]
    level_dbfs: float = Field(default=-20.0, ge=-100, le=0)
    start_hz: float = Field(default=5.0, ge=5, le=5_000)
    stop_hz: float = Field(default=20_000.0, ge=1_000, le=80_000)
    duration_s: float = Field(default=4.0, ge=0.5, le=30)
    rated_ohm: float | None = Field(default=None, gt=0)
    re_ohm: float | None = Field(default=None, gt=0)
    """An ohmmeter's reading; by default it is taken from the curve."""
    added_mass_g: float | None = Field(default=None, gt=0)
    box_litres: float | None = Field(default=None, gt=0)
    """With either, the operator is asked for a second curve."""
    area_cm2: float | None = Field(default=None, gt=0)

    listed_at = 15
    quantities = QUANTITIES
    plots = PLOTS

    @property
    def needs(self) -> Needs:
        inputs = reading.inputs_of(self.setup.channels)
        return Needs(inputs=inputs, microphones=False, volts=self.level_v is not None)

    def sounds(self, rate: int, live: bool) -> list[Sound]:
        """One side at a time, so that the other's current does not flow in a shared return."""
        if not live:
            return []
        samples = np.pad(self._sweep.samples(rate), (round(_LEAD_S * rate), round(_DECAY_S * rate)))
        return [
            Sound(
                samples, name=f"{channel} {part}".strip(), outputs=(reading.side_of(channel),), rms=0.5**0.5
            )
            for part in (("", _LOADED) if self._load else ("",))
            for channel in self.setup.channels
        ]

    def perform(self, stage: Stage) -> None:
        sounds, sides = self.stimulus(stage.bench.sample_rate, True), len(self.setup.channels)
        peak, free = self.peak(stage), Mounted(loudspeaker=self.setup.channels == ("mic",))
        stage.bench.arrange(free)
        for sound in sounds[:sides]:
            stage.play(sound, peak)
        if self._load:
            stage.prompt(self._load[0])
            stage.bench.arrange(Mounted(free.loudspeaker, self.added_mass_g, self.box_litres))
            for sound in sounds[sides:]:
                stage.play(sound, peak)
            stage.prompt(self._load[1])
            stage.bench.arrange(free)

    def read(self, heard: Sequence[Heard], effort: Effort) -> Result:
        readings: dict[Key, float | Trace] = {}
        warnings: list[str] = []
        for place, channel in enumerate(self.setup.channels):
            own = heard[place :: len(self.setup.channels)]
            coils = [self._sound_coil(each, channel) for each in own]
            found = self._parameters(coils)
            readings |= reading.readings(coils[0], found)
            warnings += (reading.about(channel, note) for note in found.notes)
            if own[0].calibration and (volts := own[0].calibration.output_volts_per_unit):
                peak = 10 ** (own[0].whole.facts["drive_dbfs"] / 20)
                readings[Key("impedance_drive_v", channel)] = volts * peak / math.sqrt(2)
        return Result(readings, warnings=tuple(warnings))

    def faults(self, heard: Sequence[Heard]) -> tuple[Check, ...]:
        coils = (self._coil(each, channel) for each, channel in zip(heard, self.setup.channels, strict=False))
        return tuple(reading.failure(coil, self.name, heard_by_none=True) for coil in coils if coil.fault)

    def gives(self, channels: tuple[str, ...]) -> set[str]:
        lacking = set() if self._load else {quantity.name for quantity in OF_TWO_CURVES}
        return super().gives(channels) - lacking - (set() if self.rated_ohm else {"min_impedance_percent"})

    @classmethod
    def source_of(cls, quantity: str) -> str:
        if any(each.name == quantity for each in OF_TWO_CURVES):
            return "an impedance step with added_mass_g or box_litres"
        return "an impedance step with rated_ohm" if quantity == "min_impedance_percent" else ""

    def fingerprint(self) -> Fingerprint:
        given = self.model_dump(mode="json", exclude_defaults=True)
        read = {name: given.pop(name) for name in _READ_ONLY & given.keys()}
        return Fingerprint(played=given, read=read)

    @cached_property
    def _sweep(self) -> Sweep:
        return Sweep.covering(self.start_hz, self.stop_hz, self.duration_s)

    @property
    def _load(self) -> tuple[str, str] | None:
        """What the operator does before the second curve, and after it."""
        if self.added_mass_g:
            return f"Fix {self.added_mass_g:g} g to the cone, evenly.", "Take the mass off the cone."
        if self.box_litres:
            return f"Seal the driver into the box of {self.box_litres:g} litres.", "Take it out of the box."
        return None

    def _coil(self, heard: Heard, channel: str) -> reading.Coil:
        hz = log_grid(self.start_hz, self.stop_hz, _POINTS_PER_OCTAVE)
        found = reading.coil(heard, channel, self._sweep, hz, self.rated_ohm)
        volts, flagged = reading.voltages(heard, channel)[0], heard.whole.facts.get("flagged", ())
        sense.require_whole(volts, heard.sound.samples[:, 0], heard.sample_rate, flagged)
        return found

    def _sound_coil(self, heard: Heard, channel: str) -> reading.Coil:
        if (found := self._coil(heard, channel)).fault:
            raise UntrustedError(reading.failure(found, self.name, heard_by_none=True).message)
        sense.require_smooth(found.ohm)
        return found

    def _parameters(self, coils: list[reading.Coil]) -> ThieleSmall:
        try:
            found, *second = (
                thiele_small(coil.frequency_hz, coil.ohm, re_ohm=self.re_ohm, rated_ohm=self.rated_ohm)
                for coil in coils
            )
        except InputError as error:
            raise UntrustedError(str(error)) from error
        try:
            if self.added_mass_g:
                return found.with_added_mass(second[0], self.added_mass_g, self.area_cm2)
            if self.box_litres:
                return found.with_closed_box(second[0], self.box_litres, self.area_cm2)
        except SignalError as error:
            return replace(found, notes=(*found.notes, f"The second curve gives nothing. {error}"))
        return found

    @model_validator(mode="after")
    def _can_be_measured(self) -> Self:
        if self.level_db_spl is not None:
            raise ValueError("an impedance step uses no microphone. Give level_v or level_dbfs.")
        if self.added_mass_g and self.box_litres:
            raise ValueError("added_mass_g and box_litres are both given. Keep one.")
        if self.stop_hz < 4 * self.start_hz:
            raise ValueError("stop_hz is less than two octaves above start_hz. Widen the band.")
        return self
