"""The results of one signal, each computed when first asked for and then shared."""

from functools import cached_property
from typing import Literal

from benchqa import metrics
from benchqa.metrics._input import model_input
from benchqa.metrics._thirds import RATE_HZ
from benchqa.metrics.balance import balance_from_power
from benchqa.metrics.zwicker.stationary import band_power, from_power
from benchqa.signal import Field, Floats, Signal


class Stages:
    def __init__(self, signal: Signal) -> None:
        self.signal = signal
        self._prepared: Signal | None = None

    def prepared(self, metric: str, field: Literal["free", "diffuse"] = "diffuse") -> Signal:
        """Return the channel at 48 kHz without the ear's gain. One copy is kept, since it can be large."""
        if self._prepared is None or (self.signal.field == "eardrum" and self._prepared.field != field):
            self._prepared = None
            self._prepared = model_input(self.signal, metric, rate=RATE_HZ, field=field)
        return self._prepared

    @cached_property
    def _band_power(self) -> tuple[Floats, Field]:
        return band_power(self.prepared("Stationary loudness"), "Stationary loudness")

    @cached_property
    def loudness(self) -> "metrics.Loudness":
        return from_power(*self._band_power)

    @cached_property
    def hearing_balance(self) -> "metrics.HearingBalance":
        power_pa2, field = self._band_power
        self._prepared = None  # it makes a copy of its own, at 44.1 kHz
        return balance_from_power(self.signal, power_pa2, field)

    @cached_property
    def time_varying_loudness(self) -> "metrics.TimeVaryingLoudness":
        return metrics.time_varying_loudness(self.prepared("Time-varying loudness"))

    @cached_property
    def time_varying_sharpness(self) -> "metrics.TimeVaryingSharpness":
        return metrics.time_varying_sharpness(self.time_varying_loudness)

    @cached_property
    def roughness(self) -> "metrics.Roughness":
        return metrics.roughness(self.prepared("Roughness", "free"))

    @cached_property
    def fluctuation_strength(self) -> "metrics.FluctuationStrength":
        return metrics.fluctuation_strength(self.prepared("Fluctuation strength", "free"))

    @cached_property
    def tonality(self) -> "metrics.Tonality":
        return metrics.tonality(self.prepared("Tonality"))

    @cached_property
    def tvl(self) -> "metrics.TvlLoudness":
        self._prepared = None
        return metrics.tvl(self.signal)
