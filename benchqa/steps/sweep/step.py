"""The sweep as a kind of step."""

import math
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from typing import Self

from pydantic import model_validator

from benchqa import plugins
from benchqa.bench.calibration import Calibration
from benchqa.bench.protocol import Bench
from benchqa.bench.roles import sensed
from benchqa.electroacoustics.frame import count_plays
from benchqa.record import Check
from benchqa.signal import Floats
from benchqa.steps.impedance.reading import inputs_of
from benchqa.steps.measurement import LEVEL_SETTINGS, Effort, ModelDefect, Result
from benchqa.steps.sound import Heard, Sound
from benchqa.steps.step import Fingerprint, Needs
from benchqa.steps.sweep import electrical, model_defects, reading
from benchqa.steps.sweep.analyses import ANALYSES
from benchqa.steps.sweep.analyses.rub_buzz import views_of
from benchqa.steps.sweep.plots import PLOTS
from benchqa.steps.sweep.settings import SweepSettings

_PLAYED = {*LEVEL_SETTINGS, "start_hz", "stop_hz", "duration_s", "quiet_s"}
_LATER = {"floor", "wireless"}
"""These count only where they are set, so that sequences from before them keep their fingerprints."""
_READ = {"gate_ms", "points_per_octave", "thd_orders", "sensitivity_hz", "impedance_ohm"}
_DEFECTS: dict[str, model_defects.Defect] = {"rub_buzz_db": "rub", "particles_db": "particles"}


class SweepStep(SweepSettings):
    listed_at = 10
    quantities = (*(q for analysis in ANALYSES.values() for q in analysis.quantities), *reading.QUANTITIES)
    plots = PLOTS
    many_values = True

    @property
    def length_s(self) -> float:
        return self.frame.duration_s

    @property
    def needs(self) -> Needs:
        sensing = () if self.wireless else inputs_of(self.setup.channels)
        return replace(super().needs, sample_rate_hz=2 * self.frame.sweep.f2_hz, inputs_if_wired=sensing)

    def prepare(self, bench: Bench, calibration: Calibration) -> None:
        super().prepare(bench, calibration)
        if sensed(bench.electrical_inputs):
            import_module("scipy.signal")  # It takes a second, which the first unit must not wait for.

    def sounds(self, rate: int, live: bool) -> list[Sound]:
        """Only a live bench can tell the sides apart."""
        return [self.sound(rate, len(self.setup.outputs), name_sides=live)]

    def level_reference(self) -> tuple[float, float]:
        return self.sensitivity_hz, 0.0

    def read(self, heard: Sequence[Heard], effort: Effort) -> Result:
        return electrical.add(self, heard[0], effort, reading.read(self, heard[0]))

    def faults(self, heard: Sequence[Heard]) -> tuple[Check, ...]:
        return electrical.faults(self, heard[0])

    def gives_if_wired(self) -> frozenset[str]:
        unrated = set() if self.impedance_ohm else {"min_impedance_percent"}
        return frozenset() if self.wireless else electrical.NAMES - unrated

    def gives(self, channels: tuple[str, ...]) -> set[str]:
        usable = (ANALYSES[n] for n in self.analyses if len(channels) == 2 or not ANALYSES[n].both_ears)
        return {q.name for q in (*reading.QUANTITIES, *(q for a in usable for q in a.quantities))}

    @classmethod
    def source_of(cls, quantity: str) -> str:
        names = (name for name, a in ANALYSES.items() if any(q.name == quantity for q in a.quantities))
        return next((f"the analysis '{name}' of a sweep" for name in names), "")

    def registers(self, quantity: str) -> tuple[str, ...]:
        return views_of(quantity, self)

    def model_defect(self, quantity: str) -> ModelDefect | None:
        if (defect := _DEFECTS.get(quantity)) is None:
            return None
        sweep = self.frame.sweep
        return ModelDefect(
            defect, lambda capture, ear, seed: model_defects.spoiler(capture, sweep, ear, defect, seed)
        )

    @classmethod
    def plays(
        cls, steps: Sequence[Self], ears: Floats, rate: int, spans: Sequence[tuple[int, slice]], once_s: float
    ) -> int:
        """It goes by the loudest sweep."""
        loudest = max(steps, key=lambda step: step.level_dbfs)
        sweep = loudest.frame.sweep
        if len(ears) < (once_s + sweep.duration_s / 2) * rate:
            return 1
        # The other steps of the play that is read may look like this sweep.
        rest = ears - ears.mean(axis=0)
        for place, span in spans:
            if place != loudest.setup.place:
                rest[span] = 0
        alike = sum(step.frame.sweep.rate_s == sweep.rate_s for step in steps)
        return 1 + math.ceil((count_plays(sweep, rest, rate) - 1) / alike)

    def fingerprint(self) -> Fingerprint:
        played = self.model_dump(include=_PLAYED) | self.model_dump(include=_LATER, exclude_defaults=True)
        return Fingerprint(played=played, read=self.model_dump(include=_READ))

    @classmethod
    def conditions(cls, steps: Sequence[Self]) -> dict[str, str]:
        return {"thd": next((_thd_definition(step) for step in steps if "distortion" in step.analyses), "")}

    @model_validator(mode="after")
    def _analyses_are_known(self) -> Self:
        for name in self.analyses:
            if name not in ANALYSES:
                advice = plugins.advice(plugins.ANALYSES, name, ANALYSES)
                raise ValueError(f"analyses has '{name}', which is not an analysis. {advice}")
        return self


def _thd_definition(step: SweepSettings) -> str:
    level = f"{step.level_dbfs:g} dBFS"
    if step.level_v is not None:
        level = f"{step.level_v:g} V ({level} if played from a file)"
    elif step.level_db_spl is not None:
        level = (
            f"{step.level_db_spl:g} dB SPL at {step.sensitivity_hz:g} Hz "
            f"({level} if played from a file, and for the sensitivity)"
        )
    return (
        f"THD_F over orders 2 to {step.thd_orders}: the RMS sum of the harmonics against the fundamental, "
        f"with the sweep at {level}"
    )
