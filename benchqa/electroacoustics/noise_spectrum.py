"""The spectrum of a steady noise, and its level in any band and weighting."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import next_fast_len, rfft, rfftfreq

from benchqa.dsp.shapes import decibels, power
from benchqa.signal import REFERENCE_PRESSURE_PA, Floats

AUDIBLE_HZ = (20.0, 20_000.0)
THIRDS_HZ = 1000 * 10 ** (np.arange(-17, 14) / 10)
"""The exact centres of the third-octave bands from 20 Hz to 20 kHz."""
HALF_THIRD = 10 ** (1 / 20)
_BIN_HZ = 3.0


def db_spl(power_pa2: Floats) -> Floats:
    return decibels(power_pa2 / REFERENCE_PRESSURE_PA**2)


def a_weighting_db(frequency_hz: Floats) -> Floats:
    """Return the A curve of IEC 61672-1. On a spectrum it is exact in the top octave, as no filter is."""
    squares = np.append(np.maximum(frequency_hz, 1e-3), 1000.0) ** 2
    middle = np.sqrt((squares + 107.65**2) * (squares + 737.86**2))
    gain = squares**2 / ((squares + 20.6**2) * middle * (squares + 12_194.2**2))
    return 20 * np.log10(gain[:-1] / gain[-1])


@dataclass(frozen=True, slots=True, eq=False)
class PowerSpectrum:
    frequency_hz: Floats
    power: Floats
    """Each bin's share of the mean square."""

    @classmethod
    def of(cls, samples: Floats, rate: int) -> Self:
        """Return one channel's Welch spectrum, with bins of 3 Hz if it lasts a third of a second."""
        size = min(next_fast_len(round(rate / _BIN_HZ), real=True), len(samples))
        window = np.hanning(size + 1)[:-1]
        # With a quarter of a window between blocks, every sample away from the ends counts alike.
        blocks = sliding_window_view(samples - samples.mean(), size)[:: max(1, size // 4)]
        total = sum((power(rfft(block * window)) for block in blocks), np.zeros(size // 2 + 1))
        return cls(rfftfreq(size, 1 / rate), 2 * total / (len(blocks) * size * (window @ window)))

    @property
    def bin_hz(self) -> float:
        return float(self.frequency_hz[1])

    def weighted(self, gain_db: Floats) -> Self:
        return type(self)(self.frequency_hz, self.power * 10 ** (gain_db / 10))

    def between(self, low_hz: float, high_hz: float) -> float:
        """Return the mean square in a band. A bin on its edge counts in part."""
        upper = np.minimum(self.frequency_hz + self.bin_hz / 2, high_hz)
        lower = np.maximum(self.frequency_hz - self.bin_hz / 2, low_hz)
        return float(self.power @ np.maximum(upper - lower, 0) / self.bin_hz)

    def a_weighted(self, low_hz: float = AUDIBLE_HZ[0], high_hz: float = AUDIBLE_HZ[1]) -> float:
        return self.weighted(a_weighting_db(self.frequency_hz)).between(low_hz, high_hz)

    def thirds(self) -> Floats:
        """Return the mean square in each band of `THIRDS_HZ`; NaN where the sample rate cuts it off."""
        found = np.array([self.between(hz / HALF_THIRD, hz * HALF_THIRD) for hz in THIRDS_HZ])
        return np.where(self.frequency_hz[-1] >= THIRDS_HZ * HALF_THIRD, found, np.nan)
