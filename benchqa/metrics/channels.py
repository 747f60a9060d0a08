"""The 47 auditory channels that roughness and fluctuation strength share (Daniel and Weber 1997).

A bin leaks into other channels along Terhardt's slopes, which depend on its level, so the bank is built anew
for every frame. Channels are rectified at the full 48 kHz, as the models require; only the rectified signal
is decimated, since neither model looks above 645 Hz in it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, fftpack, special

from benchqa.dsp.compiled import fast_kernel
from benchqa.metrics.frames import RATE_HZ
from benchqa.signal import REFERENCE_PRESSURE_PA, Floats

CHANNELS = 47
CHANNEL_BARK = np.arange(1, CHANNELS + 1) / 2
CHANNEL_BARK.flags.writeable = False
DECIMATION = 24
ENVELOPE_RATE_HZ = RATE_HZ // DECIMATION

# fmt: off
# Zwicker's critical-band rate: the frequency of every half Bark from 0 to 24.5.
HALF_BARK_HZ = (
    0, 50, 100, 150, 200, 250, 300, 350, 400, 450, 510, 570, 630, 700, 770, 840, 920, 1000, 1080, 1170, 1270,
    1370, 1480, 1600, 1720, 1850, 2000, 2150, 2320, 2500, 2700, 2900, 3150, 3400, 3700, 4000, 4400, 4800,
    5300, 5800, 6400, 7000, 7700, 8500, 9500, 10500, 12000, 13500, 15500, 20000,
)
# The lowest audible excitation, as (Bark, dB).
_THRESHOLD = (
    (0, 130), (0.01, 70), (0.17, 60), (0.8, 30), (1, 25), (1.5, 20), (2, 15), (3.3, 10), (4, 8.1), (5, 6.3),
    (6, 5), (8, 3.5), (10, 2.5), (12, 1.7), (13.3, 0), (15, -2.5), (16, -4), (17, -3.7), (18, -1.5),
    (19, 1.4), (20, 3.8), (21, 5), (22, 7.5), (23, 15), (24, 48), (24.5, 60), (25, 130),
)
# The outer and middle ear's gain above the ear canal's resonance, as (Bark, dB).
EAR_ROLL_OFF = (
    (19, 0), (20, -1.43), (21, -2.59), (21.5, -3.57), (22, -5.19), (22.5, -7.41), (23, -11.3), (23.5, -20),
    (24, -40), (25, -130),
)
# fmt: on

Singles = NDArray[np.float32]
Table = tuple[tuple[float, float], ...]

_NEPER_PER_DB = math.log(10) / 20
_LOWER_SLOPE_DB_PER_BARK = 27.0
_GROUP = 8  # channels transformed together: enough for the FFT's vector lanes, few enough for the cache

# A Kaiser-Bessel low-pass over eight envelope samples keeps aliases below 645 Hz under -100 dB.
OVERHANG = 4
_TAPS = 2 * OVERHANG * DECIMATION
_LEAD = (_TAPS - DECIMATION) // 2 + OVERHANG * DECIMATION
_TAP_OFFSETS = np.arange(_TAPS) - (_TAPS - 1) / 2
_SMOOTHING = special.i0(16.8 * np.sqrt(1 - (2 * _TAP_OFFSETS / _TAPS) ** 2))
_SMOOTHING = (_SMOOTHING / _SMOOTHING.sum()).astype(np.float32)


def look_up(table: Table, at: Floats) -> Floats:
    """Interpolate a table of (x, y) rows linearly, holding its end values."""
    rows = np.array(table, dtype=np.float64)
    return np.interp(at, rows[:, 0], rows[:, 1])


def smoothing_gain(frequency_hz: Floats) -> Floats:
    """Return the gain that decimation has left on the envelopes."""
    return np.cos(2 * np.pi / RATE_HZ * np.outer(frequency_hz, _TAP_OFFSETS)) @ _SMOOTHING


class Geometry(NamedTuple):
    """Where the bins of a frame lie against the channels. Amplitudes are re 20 µPa."""

    bark: Floats
    threshold: Floats
    slope_db_per_bark: Floats
    """The upper slope of a bin at 0 dB."""
    lower_leak: Floats
    """What the lower slope leaves of each bin at 0 Bark."""
    first_bin: NDArray[np.intp]
    end_bin: NDArray[np.intp]
    edge_threshold: Floats
    """The threshold at every half Bark."""


class Envelopes(NamedTuple):
    """The 47 rectified channels of one frame."""

    mean: Floats
    ripple: Singles
    """The rest, at `ENVELOPE_RATE_HZ`. The low-pass spreads it `OVERHANG` samples past each end."""
    highest_bin_db: float


@dataclass(frozen=True, slots=True)
class ChannelBank:
    """Turns frames of one length into the envelopes of the 47 channels."""

    window: Floats
    bin_gain: Floats
    geometry: Geometry

    @classmethod
    def design(cls, window: Floats, divisor: float, ear_db: Table) -> "ChannelBank":
        """Scale the spectrum by √2 / (20 µPa · ``divisor``) and by the ear's gain, given over Bark."""
        bin_hz = RATE_HZ / len(window)
        frequency_hz = np.arange(round(20_000 / bin_hz) + 1) * bin_hz
        half_bark = np.arange(len(HALF_BARK_HZ)) / 2
        bark = np.interp(frequency_hz, HALF_BARK_HZ, half_bark)
        gain = math.sqrt(2) / (REFERENCE_PRESSURE_PA * divisor) * 10 ** (look_up(ear_db, bark) / 20)
        gain[: round(20 / bin_hz)] = 0
        geometry = Geometry(
            bark=bark,
            threshold=10 ** (look_up(_THRESHOLD, bark) / 20),
            slope_db_per_bark=-24 - 230 / np.maximum(frequency_hz, bin_hz),
            lower_leak=10 ** (-_LOWER_SLOPE_DB_PER_BARK * bark / 20),
            first_bin=np.searchsorted(bark, CHANNEL_BARK - 0.5, "left"),
            end_bin=np.searchsorted(bark, CHANNEL_BARK + 0.5, "right"),
            edge_threshold=10 ** (look_up(_THRESHOLD, half_bark) / 20),
        )
        return cls(window, gain, geometry)

    def envelopes(self, frames: Floats) -> Iterator[Envelopes]:
        """Yield the envelopes of each row of ``frames``."""
        size = len(self.window)
        amplitude, leak, step = np.empty((3, len(self.bin_gain)))
        signals = np.empty((_GROUP, size), dtype=np.float32)
        padded = np.zeros(size + 2 * _LEAD, dtype=np.float32)
        for frame in frames:
            spectrum = fft.rfft(frame * self.window)[: len(self.bin_gain)] * self.bin_gain
            peak = _upper_slopes(spectrum, self.geometry, amplitude, leak, step)
            mean = np.zeros(CHANNELS)
            ripple = np.zeros((CHANNELS, size // DECIMATION + 2 * OVERHANG), dtype=np.float32)
            for first in range(0, CHANNELS, _GROUP):
                if _excite(spectrum.view(np.float64), self.geometry, amplitude, leak, step, first, signals):
                    rows = slice(first, first + _GROUP)
                    # Only this interface to SciPy's FFT works in place, which halves the memory traffic.
                    waves = fftpack.irfft(signals, overwrite_x=True)
                    _rectify(waves, _SMOOTHING, padded, mean[rows], ripple[rows])
            yield Envelopes(mean, ripple, 20 * math.log10(peak) if peak else -math.inf)


@fast_kernel
def _upper_slopes(
    spectrum: NDArray[np.complex128], geometry: Geometry, amplitude: Floats, leak: Floats, step: Floats
) -> float:
    """Fill in each audible bin's amplitude, its gain at the next band edge up, and that per half Bark."""
    peak = 0.0
    for k in range(len(spectrum)):
        magnitude = math.sqrt(spectrum[k].real ** 2 + spectrum[k].imag ** 2)
        if magnitude <= geometry.threshold[k]:
            spectrum[k] = 0
            amplitude[k] = leak[k] = step[k] = 0.0
            continue
        peak = max(peak, magnitude)
        slope = min(0.0, _NEPER_PER_DB * geometry.slope_db_per_bark[k] + 0.2 * math.log(magnitude))
        bark = geometry.bark[k]
        amplitude[k] = magnitude
        leak[k] = math.exp(slope * ((math.floor(2 * bark) + 1) / 2 - bark))
        step[k] = math.exp(slope / 2)
    return peak


@fast_kernel
def _excite(
    spectrum: Floats,
    geometry: Geometry,
    amplitude: Floats,
    leak: Floats,
    step: Floats,
    first_channel: int,
    out: Singles,
) -> bool:
    """Fill the next channels' spectra in FFTPACK's layout; say whether any holds sound.

    ``leak`` is advanced by half a Bark per channel, so channels must be asked for in rising order.
    """
    gain = np.empty(len(amplitude))
    total = 0.0
    for row in range(min(len(out), CHANNELS - first_channel)):
        channel = first_channel + row
        first, end = geometry.first_bin[channel], geometry.end_bin[channel]
        threshold = geometry.edge_threshold[channel]
        for k in range(first):
            gain[k] = leak[k] if amplitude[k] * leak[k] > threshold else 0.0
            leak[k] *= step[k]
        gain[first:end] = 1.0
        threshold = geometry.edge_threshold[channel + 2]
        to_edge = math.exp(_NEPER_PER_DB * _LOWER_SLOPE_DB_PER_BARK * (channel + 2) / 2)
        # Slices, because an index that might be negative stops the loop from being vectorised.
        gain_above, leak_above, amplitude_above = gain[end:], geometry.lower_leak[end:], amplitude[end:]
        for k in range(len(gain_above)):
            share = leak_above[k] * to_edge
            gain_above[k] = share if amplitude_above[k] * share > threshold else 0.0
        target = out[row, 1:]  # bin 0 has no imaginary part, and is silent
        out[row, 0] = 0
        audible, parts = gain[1:], spectrum[2:]
        for k in range(len(audible)):
            target[2 * k] = parts[2 * k] * audible[k]
            target[2 * k + 1] = parts[2 * k + 1] * audible[k]
        target[2 * len(audible) :] = 0
        for k in range(len(gain)):
            total += amplitude[k] * gain[k]
    out[CHANNELS - first_channel :] = 0
    return total > 0


@fast_kernel
def _rectify(signals: Singles, taps: Singles, padded: Singles, mean: Floats, ripple: Singles) -> None:
    """Split each signal's magnitude into its mean, and the rest low-passed and decimated.

    ``padded`` is room for one signal, with `_LEAD` zeros at each end.
    """
    size = signals.shape[1]
    middle = padded[_LEAD:]
    for row in range(len(ripple)):
        signal, level = signals[row], 0.0
        for n in range(size):
            level += abs(signal[n])
        mean[row] = level / size
        offset = np.float32(level / size)
        for n in range(size):
            middle[n] = abs(signal[n]) - offset
        for m in range(ripple.shape[1]):
            start = np.uint64(m * DECIMATION)
            total = np.float32(0)
            for n in range(_TAPS):
                total += padded[start + np.uint64(n)] * taps[n]
            ripple[row, m] = total
