"""Idle noise as a kind of step."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from benchqa.dsp.shapes import equalised, faded
from benchqa.dsp.sweep import Sweep
from benchqa.electroacoustics.frame import Frame
from benchqa.electroacoustics.noise_spectrum import THIRDS_HZ, PowerSpectrum, a_weighting_db, db_spl
from benchqa.quantity import Key
from benchqa.record import BOUND, Trace
from benchqa.signal import Curve, Floats, db_spl_to_pa, pa_to_db_spl
from benchqa.steps import quiet, validity, waking
from benchqa.steps.corrected import CorrectedMeasurement
from benchqa.steps.idle_noise import noise
from benchqa.steps.idle_noise.noise import Background
from benchqa.steps.idle_noise.quantities import OF_A_WHINE, OF_EVERY_UNIT, OF_THE_RIG, PLOTS
from benchqa.steps.measurement import Effort, Result
from benchqa.steps.references import Reference
from benchqa.steps.sound import Heard, Sound
from benchqa.steps.step import Fingerprint, Needs, Stage

_OFF, _SIGNAL, _IDLE = "off", "signal", "idle"
_AWAKE_HZ, _AWAKE_DBFS = 20.0, -80.0
"""Many amplifiers mute on digital silence, and would seem to have no hiss. Nobody hears this tone."""
_FRAME = Frame(Sweep.covering(200, 8_000, 0.3), wake_s=waking.WAKE_S, wait_s=0.3)
_SETTLING_S = 0.15
_PAUSE_S = 10.0
_LEAST_RATE_HZ = 44_100
_MOST_UNSTEADY_DB = 3.0
"""Between the mean and the median of short blocks. Hiss and whine are steady, and a knock is not."""
_BLOCK_S = 0.05
_SHOWN = THIRDS_HZ > noise.LOWEST_HZ
_BOUNDED = f"{BOUND}: the hiss is at most as given. The rig's own noise is within {noise.CLEAR_DB:g} dB."
_SWITCH_OFF = "Switch the unit off, and leave it on the fixture."
_SWITCH_ON = "Switch the unit on, connect it, and turn any noise cancelling on."


class IdleNoiseStep(CorrectedMeasurement):
    kind: Literal["idle_noise"]
    level_dbfs: float = Field(default=-30.0, ge=-60, le=0)
    """Of a short sweep, which wakes the unit and shows that it is on: one that is off has no hiss."""
    duration_s: float = Field(default=3.0, ge=1, le=30)
    rig_noise: Literal["each_run", "stored", "none"] = "each_run"
    """When the rig is heard with the unit off. With none, its noise and its lines count as the unit's."""
    reference_max_age_hours: float = Field(default=12.0, gt=0)

    listed_at = 61
    quantities = (*OF_EVERY_UNIT, *OF_A_WHINE, *OF_THE_RIG)
    plots = PLOTS

    @property
    def needs(self) -> Needs:
        return replace(super().needs, sample_rate_hz=_LEAST_RATE_HZ)

    def sounds(self, rate: int, live: bool) -> list[Sound]:
        time_s = np.arange(round(self.duration_s * rate)) / rate
        awake = 10 ** ((_AWAKE_DBFS - self.level_dbfs) / 20) * np.sin(2 * np.pi * _AWAKE_HZ * time_s)
        sweep = waking.with_lead(_FRAME.samples(rate, 1)[:, 0], _FRAME, rate, live)
        on = [
            Sound(sweep, name=_SIGNAL, state="cancelling"),
            # It counts as silence: no loopback input need show it, and the hiss has passed no amplifier.
            Sound(faded(awake, rate, _SETTLING_S), name=_IDLE, state="cancelling", rms=0.0),
        ]
        if self.rig_noise == "none":
            return on
        # In a file this comes last, since a player may stop when its headphones go.
        off = Sound(0 * time_s, name=_OFF, state="off", prompt=_SWITCH_OFF, pause_s=_PAUSE_S)
        for_later_steps = Sound(np.zeros(rate // 10), name="on", prompt=_SWITCH_ON, pause_s=_PAUSE_S)
        return [*on, off] if live else [*on, off, for_later_steps]

    def perform(self, stage: Stage) -> None:
        signal, idle, *off = self.stimulus(stage.bench.sample_rate, True)
        peak, rig = self.peak(stage), self._rig(stage, off[0]) if off else None
        stage.play(signal, peak)
        stage.play(idle, peak, rig=rig and _as_json(rig))

    def gives(self, channels: tuple[str, ...]) -> set[str]:
        return {quantity.name for quantity in (*OF_EVERY_UNIT, *OF_THE_RIG * (self.rig_noise != "none"))}

    @classmethod
    def source_of(cls, quantity: str) -> str:
        of_a_whine = any(each.name == quantity for each in OF_A_WHINE)
        return "a unit that has a whine, and no other. Judge whine_excess_db" * of_a_whine

    def read(self, heard: Sequence[Heard], effort: Effort) -> Result:
        parts, rate = {each.sound.name: each for each in heard}, heard[0].sample_rate
        signal = dict(zip(self.setup.channels, parts[_SIGNAL].capture.signal.columns.T, strict=False))
        if silent := waking.unheard(_FRAME, signal, rate):
            return Result(silent=silent)
        noted = parts[_IDLE].whole.facts.get("rig") or {}
        rig = self._heard_off(parts[_OFF]) if _OFF in parts else _parsed(noted, noted)
        readings: dict[Key, float | Trace] = {}
        warnings: list[str] = []
        for ear, pascals in self._ears(parts[_IDLE]).items():
            found, said = _read_ear(ear, pascals, rate, rig.get(ear, Background()))
            readings |= {Key(name, ear): value for name, value in found.items()}
            warnings += said
        return Result(readings, warnings=tuple(warnings))

    def fingerprint(self) -> Fingerprint:
        played = self.model_dump(mode="json", exclude_defaults=True, exclude={"reference_max_age_hours"})
        return Fingerprint(played=played, read_with=self._corrected_by)

    @classmethod
    def conditions(cls, steps: Sequence[Self]) -> dict[str, str]:
        rig = "The rig's own noise and lines are in it"
        if steps[0].rig_noise != "none":
            rig = "The noise and the lines that are heard with the unit off are taken out"
        return {
            "idle noise": "Hiss is the A-weighted level while the unit is on and plays nothing audible; the "
            f"ear's gain taken off is {steps[0]._corrected_by}. {rig}. Whines follow ECMA-418-1: from 0 dB "
            f"over prominence one is audible and prominent, and with none that reads {noise.NO_WHINE_DB:g} dB"
        }

    def _rig(self, stage: Stage, off: Sound) -> dict[str, Background]:
        ears, stored = self.setup.channels, self.rig_noise == "stored"
        kept = Reference(stage, "idle", {"ears": ears, "correction": self._corrected_by})
        if stored and (rig := kept.load(self.reference_max_age_hours, partial(_parsed, ears))):
            return rig
        stage.prompt(_SWITCH_OFF)
        try:
            rig = self._heard_off(stage.play(off, self.peak(stage), keep=False))
        except validity.UntrustedError:
            stage.prompt(_SWITCH_ON)  # The steps of a retry expect it on.
            raise
        if stored:
            kept.save(_as_json(rig))
        stage.prompt(_SWITCH_ON)
        return rig

    def _heard_off(self, heard: Heard) -> dict[str, Background]:
        return {ear: Background.of(pascals, heard.sample_rate) for ear, pascals in self._ears(heard).items()}

    def _ears(self, heard: Heard) -> dict[str, Floats]:
        """Return the steady part of each, with the ear's gain taken off."""
        rate, gain, ears = heard.sample_rate, self._correction.curve, {}
        for name, pascals in zip(self.setup.channels, heard.pascals(rate).T, strict=False):
            if validity.is_silent(quiet.middle(heard, pascals, _SETTLING_S)):
                raise validity.UntrustedError(
                    f"The {name} input has not even a microphone's own noise, so it would hide a hiss. "
                    "Switch the recorder's gate or noise suppression off, or raise its gain."
                )
            if self.setup.field == "eardrum":
                pascals = equalised(pascals - pascals.mean(), rate, Curve(gain.frequency_hz, -gain.db))
            ears[name] = quiet.middle(heard, pascals, _SETTLING_S)
            _require_steady(name, ears[name], rate)
        return ears

    @model_validator(mode="after")
    def _level_is_digital(self) -> Self:
        if self.level_v is not None or self.level_db_spl is not None:
            raise ValueError("idle noise is heard with nothing playing. Use level_dbfs for its waking sweep.")
        return self


def _as_json(rig: Mapping[str, Background]) -> dict[str, Any]:
    return {ear: own.model_dump(mode="json") for ear, own in rig.items()}


def _parsed(ears: Iterable[str], stored: Mapping[str, Any]) -> dict[str, Background]:
    return {ear: Background.model_validate(stored[ear]) for ear in ears}


def _require_steady(name: str, pascals: Floats, rate: int) -> None:
    block = round(_BLOCK_S * rate)
    blocks = pascals[: len(pascals) // block * block].reshape(-1, block)
    powers = np.array([PowerSpectrum.of(each, rate).a_weighted() for each in blocks])
    if powers.mean() > 10 ** (_MOST_UNSTEADY_DB / 10) * np.median(powers):
        raise validity.UntrustedError(
            f"A passing noise reached the {name} ear while the idle noise was heard. Measure again when the "
            "room is quiet. If it recurs, the unit itself clicks or chimes."
        )


def _read_ear(
    ear: str, pascals: Floats, rate: int, rig: Background
) -> tuple[dict[str, float | Trace], list[str]]:
    spectrum, whines = PowerSpectrum.of(pascals, rate), noise.whines(pascals, rate, rig)
    heard_pa2 = spectrum.a_weighted(noise.LOWEST_HZ)
    weights_db = a_weighting_db(np.array([line.frequency_hz for line in whines]))
    whines_pa2 = sum(
        db_spl_to_pa(line.level_db_spl + db) ** 2 for line, db in zip(whines, weights_db, strict=True)
    )
    own_pa2, bounded = noise.own_share(heard_pa2, rig.a_weighted_pa2)
    rest_pa2, _ = noise.own_share(max(heard_pa2 - whines_pa2, 0.0), rig.a_weighted_pa2)
    found: dict[str, float | Trace] = {
        "hiss_db_a": pa_to_db_spl(own_pa2**0.5),
        "hiss_without_whines_db_a": pa_to_db_spl(rest_pa2**0.5),
        "whine_excess_db": noise.excess_db(whines[0]) if whines else noise.NO_WHINE_DB,
        "idle_spectrum_db_spl": _bands(spectrum.thirds()),
    }
    said = [
        f"The {ear} input hears a prominent whine at {line.frequency_hz:.0f} Hz."
        for line in whines[:3]
        if noise.excess_db(line) >= 0
    ]
    if rig.thirds_pa2:
        rig_db = pa_to_db_spl(rig.a_weighted_pa2**0.5)
        floor_pa2 = np.array([each or np.nan for each in rig.thirds_pa2])
        found |= {"rig_noise_db_a": rig_db, "idle_floor_db_spl": _bands(floor_pa2)}
        if bounded:
            said.append(_BOUNDED)
    if whines:
        ratio_db = whines[0].prominence_ratio_db
        found |= {
            "whine_hz": whines[0].frequency_hz,
            "whine_db_spl": whines[0].level_db_spl,
            "whine_tone_to_noise_db": whines[0].tone_to_noise_db,
            "whine_prominence_ratio_db": math.nan if ratio_db is None else ratio_db,
        }
    return found, said


def _bands(thirds_pa2: Floats) -> Trace:
    return Trace(THIRDS_HZ[_SHOWN], db_spl(thirds_pa2[_SHOWN]))
