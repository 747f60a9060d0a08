"""The synchronised exponential sweep of Novak, Lotton and Simon (JAES 63, 2015)."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from benchqa.dsp.shapes import ramp
from benchqa.errors import InputError
from benchqa.signal import Floats

_LEAD_IN = 1.5
_LEAD_OUT = 1.08


@dataclass(frozen=True, slots=True, kw_only=True)
class Sweep:
    """x(t) = sin(2π·f1·L·exp(t/L)). It fades in from f1 to `start_hz`, and out from `stop_hz` to f2."""

    f1_hz: float
    start_hz: float
    stop_hz: float
    f2_hz: float
    rate_s: float
    """L: the time in which the frequency grows by a factor of e."""

    @classmethod
    def covering(cls, start_hz: float, stop_hz: float, duration_s: float) -> Self:
        """Return the sweep nearest to this duration that is at full level from `start_hz` to `stop_hz`."""
        if not (start_hz > 0 and stop_hz >= 2 * start_hz and duration_s > 0):
            raise InputError(
                f"No sweep runs from {start_hz:g} to {stop_hz:g} Hz in {duration_s:g} s. "
                "Give a band of at least an octave, and a duration above 0."
            )
        f1_hz, f2_hz = start_hz / _LEAD_IN, stop_hz * _LEAD_OUT
        # A whole number of cycles in L is what keeps every harmonic in phase with the fundamental.
        cycles = max(1, round(f1_hz * duration_s / math.log(f2_hz / f1_hz)))
        return cls(f1_hz=f1_hz, start_hz=start_hz, stop_hz=stop_hz, f2_hz=f2_hz, rate_s=cycles / f1_hz)

    @property
    def duration_s(self) -> float:
        return float(self.time_s(self.f2_hz))

    def time_s(self, frequency_hz: ArrayLike) -> Floats:
        """Return when the sweep passes a frequency."""
        return self.rate_s * np.log(np.asarray(frequency_hz) / self.f1_hz)

    def frequency_hz(self, time_s: ArrayLike) -> Floats:
        return self.f1_hz * np.exp(np.asarray(time_s) / self.rate_s)

    def lead_s(self, order: float) -> float:
        """Return how long before the linear impulse response that of a harmonic arrives."""
        return self.rate_s * math.log(order)

    def samples(self, rate: int) -> Floats:
        """Return the sweep with a peak of 1."""
        if self.f2_hz > rate / 2:
            raise InputError(
                f"A sweep to {self.stop_hz:g} Hz needs a sample rate of at least {2 * self.f2_hz:.0f} Hz, "
                f"not {rate}. Raise the rate, or lower stop_hz."
            )
        time_s = np.arange(math.ceil(self.duration_s * rate)) / rate
        fades = ramp(time_s, 0, float(self.time_s(self.start_hz)))
        fades *= ramp(time_s, self.duration_s, float(self.time_s(self.stop_hz)))
        return fades * np.sin(2 * np.pi * self.rate_s * self.frequency_hz(time_s))
