"""Multitone distortion as a kind of step."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from benchqa.dsp.shapes import decibels
from benchqa.electroacoustics.intermodulation import Multitone, peak_of, scattered_phases_rad, spaced_hz
from benchqa.electroacoustics.noise_spectrum import db_spl
from benchqa.electroacoustics.periodic import TOP_SHARE, Tones
from benchqa.quantity import Floor, Key, Method, Quantity
from benchqa.record import Trace
from benchqa.steps import validity
from benchqa.steps.measurement import Effort, Measurement, Result
from benchqa.steps.plots import Plot
from benchqa.steps.sound import Heard, Sound
from benchqa.steps.steady_tones import hear
from benchqa.steps.step import Needs

_LEAST_HEARD = 0.5
"""The share of the tones that must be heard. A small unit plays no bass, and a codec no top."""
# Noise reads above its mean by chance: most in the bass, where a tone has few lines around it.
_CURVE_ALLOWANCE_DB, _TOTAL_ALLOWANCE_DB = 8.0, 4.0
_CAUSES = ("", "an off-centre coil, a lopsided suspension or a limiter")
_METHOD = Method("Multitone", "The power between the tones against the power in them", "multitone")


class MultitoneStep(Measurement):
    kind: Literal["multitone"]
    start_hz: float = Field(default=20.0, ge=10, le=10_000)
    stop_hz: float = Field(default=20_000.0, ge=100, le=40_000)
    tones_per_octave: int = Field(default=5, ge=1, le=12)
    tones_hz: tuple[int, ...] | None = Field(default=None, min_length=2, max_length=200)
    """In place of the spaced ones."""

    listed_at = 41
    quantities = (
        Quantity(
            "multitone_total_db",
            "Total multitone distortion",
            "dB",
            1,
            better="lower",
            floor=Floor("multitone_total_floor_db", _TOTAL_ALLOWANCE_DB),
            causes=_CAUSES,
            short="Multitone total",
            method=_METHOD,
        ),
        Quantity(
            "multitone_total_floor_db", "Noise floor of total multitone distortion", "dB", 1, of_capture=True
        ),
        Quantity("multitone_level_db_spl", "Level of the multitone", "dB SPL", 1),
        Quantity(
            "multitone_crest_db", "Crest factor of the multitone", "dB", 1, per_channel=False, of_capture=True
        ),
        Quantity(
            "multitone_db",
            "Multitone distortion",
            "dB",
            1,
            "frequency_hz",
            floor=Floor("multitone_floor_db", _CURVE_ALLOWANCE_DB),
            causes=_CAUSES,
            short="Multitone",
            method=_METHOD,
        ),
        Quantity("multitone_floor_db", "Noise floor of multitone distortion", "dB", 1, "frequency_hz"),
        Quantity(
            "multitone_tones_db_spl", "Tones of the multitone", "dB SPL", 1, "frequency_hz", short="Tones"
        ),
    )
    plots = (Plot("multitone_db", caption="What lies around each tone, against that tone.", order=51),)

    @cached_property
    def tones(self) -> Tones:
        # Tones in whole hertz may need the finer lines of a longer period.
        period_s = 1.0 if any(hz % 2 for hz in self.tones_hz or ()) else 0.5
        hz = self.tones_hz or spaced_hz(self.start_hz, self.stop_hz, self.tones_per_octave, period_s)
        phases = scattered_phases_rad(len(hz))
        return Tones(
            frequencies_hz=hz,
            amplitudes=(1 / peak_of(hz, phases, period_s),) * len(hz),
            phases_rad=phases,
            period_s=period_s,
            least_s=0.0,
            settle_s=period_s,
            marker=self.name,
        )

    @property
    def crest_db(self) -> float:
        return -20 * math.log10(self.tones.rms)

    @property
    def length_s(self) -> float:
        return self.tones.duration_s

    @property
    def needs(self) -> Needs:
        return replace(super().needs, sample_rate_hz=self.stop_hz / TOP_SHARE)

    def sounds(self, rate: int, live: bool) -> list[Sound]:
        tones = self.tones
        facts = {"tones_hz": list(tones.frequencies_hz), "phases_rad": list(tones.phases_rad)}
        return [Sound(tones.samples(rate), rms=tones.rms, facts=facts | {"crest_db": self.crest_db})]

    def read(self, heard: Sequence[Heard], effort: Effort) -> Result:
        found, hz = hear(self.tones, heard[0], _LEAST_HEARD), np.array(self.tones.frequencies_hz, dtype=float)
        validity.require_steady_clock(found.drift_ppm, self.setup.validity)
        readings: dict[Key, float | Trace] = {Key("multitone_crest_db"): self.crest_db}
        for ear, lines in found.ears.items():
            multitone = Multitone(lines, self.start_hz, self.stop_hz)
            total_db, total_floor_db = decibels(np.array(multitone.total))
            # Two tones in the bass may leave no line between them.
            around, noise = (np.where(each > 0, each, np.nan) for each in multitone.by_tone())
            own: dict[str, float | Trace] = {
                "multitone_total_db": total_db,
                "multitone_total_floor_db": total_floor_db,
                "multitone_level_db_spl": float(db_spl(lines.tone_power.sum())),
                "multitone_db": Trace(hz, decibels(around / lines.tone_power)),
                "multitone_floor_db": Trace(hz, decibels(noise / lines.tone_power)),
                "multitone_tones_db_spl": Trace(hz, db_spl(lines.tone_power)),
            }
            readings |= {Key(name, ear): reading for name, reading in own.items()}
        return Result(readings, silent=found.silent)

    @classmethod
    def conditions(cls, steps: Sequence[Self]) -> dict[str, str]:
        each = (
            f"{len(step.tones.frequencies_hz)} equal tones with a crest factor of {step.crest_db:.1f} dB at "
            f"{step.level_text}, read from {step.start_hz:g} to {step.stop_hz:g} Hz"
            for step in steps
        )
        return {"multitone": f"{_METHOD.text}, after IEC 60268-21: {'; '.join(each)}"}

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        if self.stop_hz < 2 * self.start_hz:
            raise ValueError("stop_hz is less than an octave above start_hz. Widen the band.")
        if given := self.tones_hz:
            if "tones_per_octave" in self.model_fields_set:
                raise ValueError("tones_hz and tones_per_octave are both given. Keep one.")
            if any(high <= low for low, high in pairwise(given)):
                raise ValueError("tones_hz does not rise. List each tone once, from the lowest.")
            if given[0] < self.start_hz or given[-1] > self.stop_hz:
                raise ValueError("tones_hz reaches outside start_hz to stop_hz. Widen that band.")
        return self
