"""The microphone as a kind of step."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from benchqa.bench.protocol import require_within_limit
from benchqa.bench.roles import OUTSIDE, PRODUCT
from benchqa.record import Check
from benchqa.signal import pa_to_db_spl
from benchqa.steps.measurement import Effort, Result
from benchqa.steps.microphone import reading
from benchqa.steps.microphone.mouth import INPUT, Mouth, heard_well
from benchqa.steps.microphone.quantities import (
    MOUTH_LEVEL,
    OF_BOTH,
    OF_OUTPUT,
    OF_REFERENCE,
    OF_SILENCE,
    PLOTS,
)
from benchqa.steps.microphone.settings import LOUD, QUIET, SOFT, SOFTER_DB, MicrophoneSettings
from benchqa.steps.references import Reference
from benchqa.steps.sound import Heard, Sound
from benchqa.steps.step import Needs, Stage

_PROBE_DBFS = -40.0
_PROBE_OVER_NOISE_DB = 15.0
"""Enough to set a level within 0.2 dB. The level that is reported comes from the sweep itself."""
_AGAINST = {
    "substitute": "Response and sensitivity are by substitution, against a reference microphone at its place",
    "stored": "Response and sensitivity are by substitution, against a stored take of a reference microphone",
    "beside": "Response and sensitivity are against a reference microphone beside it",
    "none": "There is no reference microphone, so the readings hold the mouth's own response and polarity",
}


class MicrophoneStep(MicrophoneSettings):
    listed_at = 60
    quantities = (*OF_REFERENCE, *OF_BOTH, *OF_OUTPUT, *OF_SILENCE, MOUTH_LEVEL)
    plots = PLOTS

    @property
    def needs(self) -> Needs:
        return Needs(
            inputs=(PRODUCT,) if self.reference == "none" else (PRODUCT, INPUT),
            outputs=(OUTSIDE,),
            sample_rate_hz=2 * self.frame.sweep.f2_hz,
        )

    def sounds(self, rate: int, live: bool) -> list[Sound]:
        sweep = self.frame.samples(rate, 1)
        parts = {
            SOFT: sweep * 10 ** (-SOFTER_DB / 20),
            QUIET: np.zeros(round(self.noise_s * rate)),
            LOUD: sweep,
        }
        return [
            Sound(samples, name=name, outputs=(OUTSIDE,)) for name, samples in parts.items() if len(samples)
        ]

    def perform(self, stage: Stage) -> None:
        mouth = self._mouth(stage) if self.reference in ("substitute", "stored") else None
        peak = 10 ** (mouth.drive_dbfs / 20) if mouth else self.peak(stage)
        facts = {
            "mouth": mouth and mouth.model_dump(mode="json"),
            "full_scale_v": stage.settings.product.full_scale_v,
        }
        for sound in self.stimulus(stage.bench.sample_rate, True):
            stage.play(sound, peak, keep=True, **(facts if sound.name == LOUD else {}))

    def peak(self, stage: Stage) -> float:
        """A level in dB SPL is the mouth's at 1 kHz, as the reference microphone hears it."""
        if self.level_db_spl is None:
            return super().peak(stage)
        probe = min(10 ** (_PROBE_DBFS / 20), stage.bench.max_peak)
        heard = stage.play(self.stimulus(stage.bench.sample_rate, True)[-1], probe, keep=False)
        swept = heard_well(self, heard, _PROBE_OVER_NOISE_DB)
        swept.require_unbroken()  # A hole would read as a weak mouth, which would then be driven too hard.
        level_db_spl = swept.level_db + pa_to_db_spl(1.0)
        peak = probe * math.pow(10, (self.level_db_spl - level_db_spl) / 20)
        require_within_limit(
            peak, stage.bench.max_peak, f"The mouth's sweep for {self.level_db_spl:g} dB SPL"
        )
        return peak

    def read(self, heard: Sequence[Heard], effort: Effort) -> Result:
        return reading.read(self, {each.sound.name: each for each in heard})

    def faults(self, heard: Sequence[Heard]) -> tuple[Check, ...]:
        return reading.faults(self, heard[-1])

    def gives(self, channels: tuple[str, ...]) -> set[str]:
        referred, listens = self.reference != "none", self.noise_s > 0
        given = (
            *OF_OUTPUT,
            *OF_SILENCE * listens,
            *OF_REFERENCE * referred,
            *OF_BOTH * (referred and listens),
        )
        return {quantity.name for quantity in given}

    @classmethod
    def source_of(cls, quantity: str) -> str:
        wants = (OF_REFERENCE, "a reference"), (OF_SILENCE, "noise_s"), (OF_BOTH, "a reference and noise_s")
        if quantity == MOUTH_LEVEL.name:
            return "the rig, and cannot be judged. Set it with level_db_spl"
        found = (what for group, what in wants if any(q.name == quantity for q in group))
        return next((f"a microphone step with {what}" for what in found), "")

    @classmethod
    def conditions(cls, steps: Sequence[Self]) -> dict[str, str]:
        step = steps[0]
        place = f" ({step.placement})" if step.placement else ""
        return {
            "microphone": f"A mouth sweeps the unit's microphone{place} at {step.level_text}, and "
            f"{SOFTER_DB:g} dB softer to find gain control. {_AGAINST[step.reference]}. A sine of full scale "
            f"is 0 dBFS. THD is over those of orders 2 to {step.thd_orders} that the link carries"
        }

    def _mouth(self, stage: Stage) -> Mouth:
        kept = Reference(stage, "mouth", self.fingerprint().played or {})
        stored = self.reference == "stored"
        if stored and (mouth := kept.load(self.reference_max_age_hours, Mouth.model_validate)):
            return mouth
        stage.prompt("Put the reference microphone where the unit's microphone goes, in front of the mouth.")
        peak, sounds = self.peak(stage), self.stimulus(stage.bench.sample_rate, True)
        mouth = Mouth.of(self, {sound.name: stage.play(sound, peak, keep=False) for sound in sounds})
        if stored:
            kept.save(mouth.model_dump(mode="json"))
        stage.prompt("Take the reference microphone away, and put the unit's microphone at the same point.")
        return mouth
