"""The two tests of EN 50332 as a kind of step."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from benchqa.bench.roles import sensed
from benchqa.dsp.align import align
from benchqa.dsp.programme_noise import CREST_FACTOR, programme_noise
from benchqa.dsp.shapes import faded
from benchqa.electroacoustics.noise_spectrum import THIRDS_HZ, PowerSpectrum, db_spl
from benchqa.errors import BenchError
from benchqa.quantity import Key, Method, Quantity
from benchqa.record import Trace
from benchqa.signal import Floats, pa_to_db_spl
from benchqa.steps import validity
from benchqa.steps.corrected import CorrectedMeasurement
from benchqa.steps.measurement import Effort, Result
from benchqa.steps.plots import Plot
from benchqa.steps.sound import Heard, Sound
from benchqa.steps.step import Fingerprint, Needs, Stage

_FILE_PEAK_DBFS = round(-10 + 20 * math.log10(CREST_FACTOR / math.sqrt(2)), 2)
"""The noise's RMS is then 10 dB under that of a sine of full scale."""
_RATED_DB_A, _LEAST_V, _PLAYER_V = 94.0, 0.075, 0.15
"""Headphones must need 75 mV for 94 dB, and a player may give 150 mV."""
_MOST_SOURCE_OHM = 2.0
"""Of the output that drives them in part 2."""
_SOFTER_DB, _SOFTER_S = 10.0, 3.0
_MOST_COMPRESSION_DB = 0.5
_FADE_S, _BLOCK_S = 0.005, 0.1
_MUTED, _MOST_MUTED = 0.1, 0.02
"""A block with this share of its usual power is a hole, and this share of holes costs 0.1 dB."""
_LEAST_RATE_HZ = 32_000
_WARNING = "Loud noise will play for {:g} s. Nobody may wear the unit.{}"
_METHOD = Method("Safe level", "Based on EN 50332, with programme simulation noise", "safe level")
_of = partial(Quantity, decimals=1, method=_METHOD)
_TOO_LOUD = "a driver that is too sensitive, or a volume limit that is not at work"


class SafeLevelStep(CorrectedMeasurement):
    kind: Literal["safe_level"]
    part: Literal[1, 2] = 1
    """1 tests a player with its headphones at full volume, and 2 the headphones alone."""
    level_dbfs: float = Field(default=_FILE_PEAK_DBFS, ge=-100, le=0)
    duration_s: float = Field(default=30.0, ge=_SOFTER_S, le=120)

    listed_at = 64
    quantities = (
        _of("programme_level_db_a", "Level of programme noise", "dB(A)", causes=("", _TOO_LOUD)),
        _of(
            "wideband_voltage_mv",
            "Wide-band characteristic voltage",
            "mV",
            causes=("a driver that is too sensitive", "a weak driver, or a leak"),
            needs_volts=True,
            short="Wide-band voltage",
        ),
        _of("level_at_150mv_db_a", "Level at 150 mV", "dB(A)", causes=("", _TOO_LOUD), needs_volts=True),
        _of("programme_compression_db", "Compression of programme noise", "dB", decimals=2),
        _of("programme_spectrum_db_spl", "Programme noise", "dB SPL", axis="frequency_hz"),
    )
    plots = (
        Plot(
            "programme_spectrum_db_spl",
            caption="In third-octave bands, unweighted, with a manikin's ear gain taken off.",
            order=78,
            reports=("certificate",),
        ),
    )

    @property
    def length_s(self) -> float:
        return self.duration_s + _SOFTER_S * (self.part == 2)

    @property
    def needs(self) -> Needs:
        return replace(super().needs, sample_rate_hz=_LEAST_RATE_HZ)

    def sounds(self, rate: int, live: bool) -> list[Sound]:
        noise = faded(programme_noise(self.duration_s, rate), rate, _FADE_S)
        volume = " Turn its volume, and the player's, fully up." if self.part == 1 else ""
        loud = Sound(noise, name="loud", prompt=_WARNING.format(self.duration_s, volume))
        if self.part == 1:
            return [loud]
        softer = faded(noise[: round(_SOFTER_S * rate)], rate, _FADE_S) * 10 ** (-_SOFTER_DB / 20)
        return [loud, Sound(softer, name="softer")]

    def perform(self, stage: Stage) -> None:
        in_series = set(sensed(stage.bench.electrical_inputs)) & set(self.setup.outputs)
        if self.part == 2 and in_series and (ohm := stage.settings.sense_ohm) > _MOST_SOURCE_OHM:
            raise BenchError(
                f"The sense resistor of {ohm:g} Ω takes a share of the volts, so loud headphones "
                f"would pass. Fit one of {_MOST_SOURCE_OHM:g} Ω or less, or take it out, also of bench.toml."
            )
        super().perform(stage)

    def gives(self, channels: tuple[str, ...]) -> set[str]:
        of_part_1 = {"programme_level_db_a", "programme_spectrum_db_spl"}
        return of_part_1 if self.part == 1 else super().gives(channels)

    @classmethod
    def source_of(cls, quantity: str) -> str:
        own = quantity in ("wideband_voltage_mv", "level_at_150mv_db_a", "programme_compression_db")
        return "a safe_level step with part = 2" * own

    def read(self, heard: Sequence[Heard], effort: Effort) -> Result:
        rate, volts = heard[0].sample_rate, heard[0].whole.facts.get("drive_volts_rms")
        ears, *softer = (self._ears(each) for each in heard)
        if silent := tuple(name for name in self.setup.channels if name not in ears):
            return Result(silent=silent)
        readings: dict[Key, float | Trace] = {}
        warnings = []
        for name, pascals in ears.items():
            spectrum = self._in_the_field(pascals, rate)
            level_db = pa_to_db_spl(spectrum.a_weighted() ** 0.5)
            readings[Key("programme_level_db_a", name)] = level_db
            readings[Key("programme_spectrum_db_spl", name)] = Trace(THIRDS_HZ, db_spl(spectrum.thirds()))
            if not softer:
                continue
            if volts:
                rated_v = volts * 10 ** ((_RATED_DB_A - level_db) / 20)
                readings[Key("wideband_voltage_mv", name)] = 1000 * rated_v
                readings[Key("level_at_150mv_db_a", name)] = level_db + 20 * math.log10(_PLAYER_V / volts)
            if (soft := softer[0].get(name)) is None:
                raise validity.UntrustedError(f"The {name} ear lost the softer noise. {validity.RETEST}")
            powers = [self._in_the_field(each, rate).a_weighted() for each in (soft, pascals[: len(soft)])]
            lost_db = _SOFTER_DB + 10 * math.log10(powers[0] / powers[1])
            readings[Key("programme_compression_db", name)] = lost_db
            if abs(lost_db) > _MOST_COMPRESSION_DB:
                warnings.append(
                    f"{name.capitalize()} ear: the level moves by {_SOFTER_DB - lost_db:.1f} dB for "
                    f"{_SOFTER_DB:g} dB of drive, so the wide-band voltage holds only if the level is near "
                    f"{_RATED_DB_A:g} dB(A). Set level_v to reach that."
                )
        if softer and not volts:
            warnings.append("A recording does not give the volts, so it has no wide-band voltage.")
        return Result(readings, warnings=tuple(warnings))

    def fingerprint(self) -> Fingerprint:
        played = self.model_dump(mode="json", exclude_defaults=True, exclude={"correction"})
        return Fingerprint(played=played, read_with=self._corrected_by)

    @classmethod
    def conditions(cls, steps: Sequence[Self]) -> dict[str, str]:
        drives = " and ".join(
            f"{step.duration_s:g} s " + ("at full volume" if step.part == 1 else f"at {step.level_text}")
            for step in steps
        )
        return {
            "safe level": "Based on EN 50332, and no test of compliance. Programme simulation noise with a "
            f"crest factor of {CREST_FACTOR:g} plays for {drives}. The level is A-weighted; the ear's "
            f"gain taken off is {steps[0]._corrected_by}. The wide-band voltage gives {_RATED_DB_A:g} dB(A)"
        }

    def _in_the_field(self, pascals: Floats, rate: int) -> PowerSpectrum:
        spectrum = PowerSpectrum.of(pascals, rate)
        if self.setup.field != "eardrum":
            return spectrum
        return spectrum.weighted(-self._correction.curve.at(spectrum.frequency_hz))

    def _ears(self, heard: Heard) -> dict[str, Floats]:
        """Return the ears that sound. Whatever is missing from the noise would let a loud unit pass."""
        rate, played, names = heard.sample_rate, heard.sound.samples, self.setup.channels
        found = align(heard.pascals(rate)[:, : len(names)], played, rate)
        missing = len(played) - found.source_start - len(found.source)
        validity.require_ends(found.source_start / rate, missing / rate, "noise")
        validity.require_unbroken(heard.capture, found.delay_s, len(played) / rate, {})
        dead = validity.dead_ears(dict(zip(names, found.capture.var(axis=0), strict=True)))
        ears = {name: ear for name, ear in zip(names, found.capture.T, strict=True) if name not in dead}
        for name, ear in ears.items():
            block = round(_BLOCK_S * rate)
            powers = ear[: len(ear) // block * block].reshape(-1, block).var(axis=1)
            if (muted := np.mean(powers < _MUTED * np.percentile(powers, 90))) > _MOST_MUTED:
                raise validity.UntrustedError(
                    f"The {name} ear lost {muted:.0%} of the noise, which would read too low. "
                    + validity.RETEST
                )
        return ears

    @model_validator(mode="before")
    @classmethod
    def _part_2_is_driven_in_volts(cls, given: Any) -> Any:
        """At 75 mV, headphones that pass stay under 94 dB(A)."""
        unset = isinstance(given, dict) and given.get("part") == 2 and "level_db_spl" not in given
        return {"level_v": _LEAST_V, **given} if unset else given

    @model_validator(mode="after")
    def _has_its_parts_level(self) -> Self:
        if self.part == 1 and (self.level_v or self.level_db_spl or self.level_dbfs != _FILE_PEAK_DBFS):
            raise ValueError(
                "part 1 fixes the noise's level. Remove the level, or use part = 2 with level_v."
            )
        return self
