"""Two-tone intermodulation as a kind of step."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from benchqa.dsp.bands import log_grid
from benchqa.electroacoustics.intermodulation import Pairing, clash, products_hz, two_tone
from benchqa.electroacoustics.noise_spectrum import AUDIBLE_HZ, db_spl
from benchqa.electroacoustics.periodic import TOP_SHARE, Lines, Tones, common_period_s
from benchqa.errors import InputError
from benchqa.quantity import Floor, Key, Method, Quantity
from benchqa.record import Trace
from benchqa.steps import validity
from benchqa.steps.measurement import Effort, Measurement, Result
from benchqa.steps.plots import Plot
from benchqa.steps.sound import Heard, Sound
from benchqa.steps.steady_tones import hear
from benchqa.steps.step import Needs

_USUAL_HZ = {"modulation": (70, 600), "difference": (960, 1_040)}
_AMPLITUDES = {"modulation": (0.8, 0.2), "difference": (0.5, 0.5)}
_SETTLE_S = 0.4
_NOISE_ALLOWANCE_DB = 8.0
"""Noise on a single line reads this far above its mean once in 500 times."""
_POINTS_PER_OCTAVE = 48
_ORDERS = {"d2": "second order", "d3": "third order", "rss": "root sum of squares"}
_CAUSES = {
    "d2": "an off-centre coil, or an inductance that changes with travel",
    "d3": "a coil that leaves its gap, or a limiter",
    "rss": "an off-centre coil, or one that leaves its gap",
}
_READ = {"modulation": ("d2", "d3", "rss"), "difference": ("d2", "d3")}
_METHOD = Method("Two tones", "The products of two steady tones, after IEC 60268-3 and -7", "two_tone")
_DEFINITIONS = {
    "modulation": "at 4:1; each order is the sum of its two sidebands' amplitudes, against the high tone",
    "difference": "of equal size; each order is the sum of its products' amplitudes, against both tones'",
}


def _quantities() -> Iterator[Quantity]:
    for pairing, label in (("modulation", "Modulation distortion"), ("difference", "Difference tones")):
        for order in _READ[pairing]:
            name, title = f"{pairing}_{order}", f"{label}, {_ORDERS[order]}"
            yield Quantity(
                f"{name}_percent",
                title,
                "%",
                3,
                better="lower",
                floor=Floor(f"{name}_floor_percent", _NOISE_ALLOWANCE_DB),
                causes=("", _CAUSES[order]),
                short=f"{pairing.capitalize()} {order}",
                method=_METHOD,
            )
            yield Quantity(
                f"{name}_floor_percent", f"Noise floor of {title.lower()}", "%", 3, of_capture=True
            )


class TwoToneStep(Measurement):
    kind: Literal["two_tone"]
    pairing: Pairing = "modulation"
    tones_hz: tuple[int, int] | None = None
    duration_s: float = Field(default=1.0, ge=0.4, le=30)

    listed_at = 40
    quantities = (
        *_quantities(),
        Quantity(
            "two_tone_db_spl",
            "Spectrum of two tones",
            "dB SPL",
            1,
            "frequency_hz",
            floor=Floor("two_tone_floor_db_spl", _NOISE_ALLOWANCE_DB),
            short="Two tones",
        ),
        Quantity("two_tone_floor_db_spl", "Noise floor of two tones", "dB SPL", 1, "frequency_hz"),
    )
    plots = (Plot("two_tone_db_spl", caption="The strongest line near each frequency.", order=50),)

    @property
    def pair_hz(self) -> tuple[int, int]:
        return self.tones_hz or _USUAL_HZ[self.pairing]

    @cached_property
    def tones(self) -> Tones:
        return Tones(
            frequencies_hz=self.pair_hz,
            amplitudes=_AMPLITUDES[self.pairing],
            phases_rad=(0.0, 0.0),
            period_s=common_period_s(math.gcd(*self.pair_hz)),
            least_s=self.duration_s,
            settle_s=_SETTLE_S,
            marker=self.name,
        )

    @property
    def length_s(self) -> float:
        return self.tones.duration_s

    @property
    def needs(self) -> Needs:
        return replace(
            super().needs, sample_rate_hz=max(products_hz(self.pairing, *self.pair_hz)[3]) / TOP_SHARE
        )

    def sounds(self, rate: int, live: bool) -> list[Sound]:
        if rate < (needed_hz := self.needs.sample_rate_hz):
            raise InputError(
                f"The products of {self.pair_hz[0]} and {self.pair_hz[1]} Hz need a sample rate of at least "
                f"{needed_hz:.0f} Hz, not {rate}. Raise the rate, or lower tones_hz."
            )
        return [Sound(self.tones.samples(rate), rms=self.tones.rms)]

    def gives(self, channels: tuple[str, ...]) -> set[str]:
        return {q.name for q in self.quantities if q.axis or q.name.startswith(self.pairing)}

    @classmethod
    def source_of(cls, quantity: str) -> str:
        pairing = quantity.partition("_")[0]
        return f'a two_tone step with pairing = "{pairing}"' if pairing in _READ else ""

    def read(self, heard: Sequence[Heard], effort: Effort) -> Result:
        found = hear(self.tones, heard[0])
        validity.require_steady_clock(found.drift_ppm, self.setup.validity)
        readings: dict[Key, float | Trace] = {}
        for ear, lines in found.ears.items():
            for order, ratio in two_tone(lines, self.pairing).items():
                readings[Key(f"{self.pairing}_{order}_percent", ear)] = 100 * ratio.reading
                readings[Key(f"{self.pairing}_{order}_floor_percent", ear)] = 100 * ratio.floor
            sound, noise = _spectra(lines)
            readings |= {Key("two_tone_db_spl", ear): sound, Key("two_tone_floor_db_spl", ear): noise}
        return Result(readings, silent=found.silent)

    @classmethod
    def conditions(cls, steps: Sequence[Self]) -> dict[str, str]:
        each = (
            f"{step.pair_hz[0]} and {step.pair_hz[1]} Hz {_DEFINITIONS[step.pairing]}; at {step.level_text}"
            for step in steps
        )
        return {"two_tone": f"Follows IEC 60268-3 and -7. {'. '.join(each)}"}

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        low_hz, high_hz = self.pair_hz
        if not 10 <= low_hz < high_hz <= 40_000:
            raise ValueError("tones_hz must rise, within 10 to 40000 Hz. Write it as [70, 600].")
        if why := clash(self.pairing, low_hz, high_hz):
            raise ValueError(f"with {low_hz} and {high_hz} Hz, {why}. Move one of the tones.")
        return self


def _spectra(lines: Lines) -> tuple[Trace, Trace]:
    """Return the strongest line near each point, so that none is lost between two, and the noise's."""
    hz = log_grid(AUDIBLE_HZ[0], min(AUDIBLE_HZ[1], TOP_SHARE * lines.rate), _POINTS_PER_OCTAVE)
    starts = lines.index(np.concatenate([hz[:1], np.sqrt(hz[:-1] * hz[1:]), hz[-1:]]))
    sound, noise = (db_spl(np.maximum.reduceat(each, starts)[:-1]) for each in (lines.power, lines.noise))
    return Trace(hz, sound), Trace(hz, noise)
