"""Cuts a sweep's residual into tiles, and says how far each moment stands above the background.

The residual is whitened by its own background and cut into tiles of many shapes, from one sample across
the whole band to 5 ms in 375 Hz. Noise gives each tile an energy with a known gamma distribution, so one
threshold of improbability serves them all.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.fft import ifft, irfft, next_fast_len, rfft, rfftfreq
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import gammainccinv

from benchqa.dsp.shapes import noise_density, power
from benchqa.electroacoustics.harmonics import Segment
from benchqa.electroacoustics.residual import FRAME, LOWEST_HZ, REMOVED_ORDERS, TAIL_S, searched_band
from benchqa.signal import Floats

TICK = 64
"""The samples that make one moment."""
PEAK_AT_THRESHOLD = 6.0
"""At the threshold, a click of one sample has this many times the noise's RMS."""
NOISE_EXCESS = 0.4
"""What noise alone reaches in most ticks."""
REGISTERS_HZ = {
    "low": (LOWEST_HZ, 1_300.0),
    "middle": (1_300.0, 3_000.0),
    "high": (3_000.0, 7_000.0),
    "top": (7_000.0, 18_000.0),
}
"""Codecs, machines and echoes seldom fill all of these at once, so a defect shows in another."""

# A second of sweep has about a million tiles, so noise passes this in about one capture of a thousand.
_CHANCE_PER_TILE = 2e-9
_BAND_COUNTS = (4, 8, 16, 32, 64)
_KNOCKS = (0.8, 1.8)  # The standard deviations of Gaussian pulses, in samples.
_LONGEST_TILE = 256

Registers = tuple[tuple[float, float], ...]


@dataclass(frozen=True, slots=True, eq=False)
class Tiles:
    """The first row is of the whole band, and each further one of a register."""

    background: Floats
    """The noise's density in each bin of a short frame, as the variance of white noise."""
    excess: Floats
    """For each row and tick, the largest ratio of a tile's energy to its threshold."""
    threshold: Floats
    """For each row, the peak of the one-sample click that is as easy to find as a tile at the threshold."""

    @classmethod
    def of(cls, residual: Floats, segment: Segment, least_rms: float, registers: Registers = ()) -> Self:
        """`least_rms` stands in for the noise of a recording that has none."""
        background = np.maximum(_background(residual, segment), least_rms**2)
        rows = (background, *in_registers(background, segment.rate, registers))
        noise_rms = np.array([1 / math.sqrt(np.mean(1 / row)) for row in rows])
        excess = _excess_over_noise(residual, background, segment.rate, registers)
        return cls(background, excess, PEAK_AT_THRESHOLD * noise_rms)

    @property
    def level(self) -> Floats:
        """Each row and tick as the peak of a one-sample click."""
        return self.threshold[:, None] * np.sqrt(self.excess)


def in_registers(density: Floats, rate: int, registers: Registers) -> list[Floats]:
    """Return the bins of a frame that lie in each register, or else the nearest one."""
    edges = np.searchsorted(rfftfreq(FRAME, 1 / rate), registers).clip(max=len(density) - 1)
    return [density[first : max(last, first + 1)] for first, last in edges]


def tick_times_s(segment: Segment) -> Floats:
    """Return the middle of each tick, from the start of the sweep."""
    return ((np.arange(segment.length // TICK) + 0.5) * TICK - segment.before) / segment.rate


def around(by_tick: Floats, reach_s: float, segment: Segment) -> Floats:
    """Return the highest value within this reach of each tick."""
    return maximum_filter1d(by_tick, 2 * round(reach_s * segment.rate / TICK) + 1, axis=-1)


def _background(residual: Floats, segment: Segment) -> Floats:
    frames = noise_density(sliding_window_view(residual, FRAME)[:: FRAME // 2])
    time_s = segment.time_s[FRAME // 2 :: FRAME // 2][: len(frames), None]
    bin_hz = rfftfreq(FRAME, 1 / segment.rate)
    spread_hz = 2 * bin_hz[1]
    above = bin_hz - spread_hz > (REMOVED_ORDERS + 1.5) * segment.sweep.frequency_hz(time_s)
    below = bin_hz + spread_hz < segment.sweep.frequency_hz(time_s - TAIL_S - 0.03)
    # Echoes lie below the fundamental and rub above it. Each can only raise an estimate, so the lower wins.
    density = np.minimum(_median_power(frames, above), _median_power(frames, above | below))
    usable = (bin_hz > LOWEST_HZ) & (bin_hz < 0.49 * segment.rate) & np.isfinite(density)
    if not usable.any():
        return np.full(len(bin_hz), residual.var())
    density = np.interp(bin_hz, bin_hz[usable], density[usable])
    density = np.maximum(uniform_filter1d(density, 7, mode="nearest"), 0.7 * density)
    # Converters and resamplers empty the top of the band, which whitening must not raise.
    top = bin_hz > min(18_000, 0.4 * segment.rate)
    density[top] = np.maximum(density[top], density[~top][-1])
    return density


def _median_power(frames: Floats, usable: Floats) -> Floats:
    """Return each bin's mean power from its median, erring high where there are few frames."""
    count = usable.sum(axis=0)
    middle = np.take_along_axis(np.sort(np.where(usable, frames, np.inf), axis=0), count[None] // 2, 0)[0]
    return np.where(count >= 8, middle / math.log(2) * (1 + 12 / np.maximum(count, 1)), np.inf)


@cache
def tile_threshold(complex_samples: float) -> float:
    """Return the energy that noise seldom gives a tile, in units of its mean in one sample."""
    # Long tiles would otherwise take a slight swell of the background for an event.
    return max(float(gammainccinv(complex_samples, _CHANCE_PER_TILE)), 2.2 * complex_samples)


@lru_cache(maxsize=2)
def _pulses(size: int) -> NDArray[np.complex64]:
    """Return the filters matched to a knock between two samples, and to ever blunter ones."""
    cycles = rfftfreq(size)
    gains = [np.exp(1j * np.pi * cycles), *(np.exp(-2 * (np.pi * width * cycles) ** 2) for width in _KNOCKS)]
    return np.array([gain / np.sqrt(power(gain).mean()) for gain in gains], dtype=np.complex64)


@cache
def _bands_within(registers: Registers, bands: int, rate: int) -> dict[int, slice]:
    """Return, by row, the bands that are centred in a register and reach less than an octave beyond it."""
    width_hz = rate / 2 / bands
    centres_hz, found = width_hz * np.arange(1, bands), {}
    for row, (low_hz, high_hz) in enumerate(registers, 1):
        inside = (centres_hz >= low_hz) & (centres_hz < high_hz)
        inside &= (centres_hz - width_hz >= low_hz / 2) | (low_hz <= LOWEST_HZ)
        if len(chosen := np.flatnonzero(inside)):
            found[row] = slice(chosen[0], chosen[-1] + 1)
    return found


def padded_length(samples: int) -> int:
    """Return a length of whole tiles that transforms quickly."""
    return int(_LONGEST_TILE * next_fast_len(samples // _LONGEST_TILE + 2, real=True))


def whitened(residual: Floats, background: Floats, rate: int) -> NDArray[np.complex64]:
    """Return the residual's spectrum, with its background at a variance of 1."""
    size = padded_length(len(residual))
    hz = rfftfreq(size, 1 / rate)
    density = np.interp(hz, rfftfreq(FRAME, 1 / rate), background)
    return (rfft(residual, size) * searched_band(hz) / np.sqrt(density)).astype(np.complex64)


def band_energy(white: NDArray[np.complex64], bands: int) -> Floats:
    """Return (bands, time), with a value every `bands` samples. The background gives a mean of 1."""
    size = 2 * (len(white) - 1)
    width = size // (2 * bands)
    # Sine windows that overlap by half make every second sample of a band independent.
    window = np.sin(np.pi * (np.arange(2 * width) + 0.5) / (2 * width)).astype(np.float32)
    slices = sliding_window_view(white[:-1], 2 * width)[::width] * window
    return power(ifft(slices, norm="forward")) / (size * width)


def _excess_over_noise(residual: Floats, background: Floats, rate: int, registers: Registers) -> Floats:
    white = whitened(residual, background, rate)
    size = 2 * (len(white) - 1)
    ticks = size // TICK
    excess = np.zeros((1 + len(registers), ticks))

    def take_in(energy: Floats, stride: int, each: float, rows: dict[int, slice]) -> None:
        """Sum `energy` (bands, time) over ever longer tiles. Samples `stride` apart are independent."""
        per_tick, rows = energy.shape[1] // ticks, {0: slice(None), **rows}
        count = 1
        while count * stride <= per_tick * _LONGEST_TILE // TICK:
            if count > 1:
                half = count // 2 * stride
                energy = energy[:, :-half] + energy[:, half:]
            # A tile counts at its middle.
            strongest = np.zeros((len(rows), per_tick * ticks), energy.dtype)
            for own, bands in zip(strongest, rows.values(), strict=True):
                energy[bands].max(axis=0, out=own[(count - 1) * stride // 2 :][: energy.shape[1]])
            highest = highest_of_each(strongest.ravel(), per_tick).reshape(len(rows), ticks)
            excess[list(rows)] = np.maximum(excess[list(rows)], highest / tile_threshold(count * each))
            count *= 2

    take_in(irfft(white)[None] ** 2 / 2, 1, 0.5, {})
    for pulse in _pulses(size):
        energy = highest_of_each(irfft(white * pulse) ** 2, TICK) / 2
        np.maximum(excess[0], energy / tile_threshold(0.5), out=excess[0])
    for bands in _BAND_COUNTS:
        take_in(band_energy(white, bands), 2, 1.0, _bands_within(registers, bands, rate))
    return excess[:, : len(residual) // TICK]


def highest_of_each(values: Floats, count: int) -> Floats:
    """`count` is a power of two. Halving avoids NumPy's slow maximum of short rows."""
    while count > 1:
        values, count = np.maximum(values[::2], values[1::2]), count // 2
    return values
