"""Finds rub, buzz and loose particles in a sweep's residual, whatever their pitch and length.

The residual is whitened by its own background and cut into tiles of many shapes, from one sample across
the whole band to 5 ms in 375 Hz. Noise gives each tile an energy with a known gamma distribution, so one
threshold of improbability serves them all. A particle is one improbable tile. Rub and buzz come with the
motion of the diaphragm, so they make such a tile in cycle after cycle.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.fft import ifft, irfft, next_fast_len, rfft, rfftfreq
from scipy.ndimage import uniform_filter1d
from scipy.special import gammainccinv

from benchqa.dsp.bands import log_grid
from benchqa.dsp.shapes import noise_density, power
from benchqa.electroacoustics.faint_clicks import THRESHOLD, find_faint_clicks
from benchqa.electroacoustics.harmonics import Segment, SweepResponse
from benchqa.electroacoustics.residual import FRAME, LOWEST_HZ, REMOVED_ORDERS, TAIL_S, searched_band
from benchqa.signal import Floats

# A second of sweep has about a million tiles, so noise passes this in about one capture of a thousand.
_CHANCE_PER_TILE = 2e-9
# Three cycles in a row are as unlikely as that at this lower share of the threshold.
_REPEATED_SHARE = 0.85
_REPEATS = 3
# At the threshold, a click of one sample has this many times the noise's RMS. It scales readings to a peak.
_PEAK_AT_THRESHOLD = 6.0
_BAND_COUNTS = (4, 8, 16, 32, 64)
_KNOCKS = (0.8, 1.8)  # The standard deviations of Gaussian pulses, in samples.
_LONGEST_TILE = 256
_TICK = 64
_SHORTEST_CYCLE_S = 0.008
# Faint clicks only show that the floor is passed. How far is for the tiles to say.
_MOST_FAINT_EXCESS = 1.6


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Impulsive:
    """Readings for each third octave of the drive, in the residual's unit; NaN where none can be made."""

    drive_hz: Floats
    particles: Floats
    """The strongest event, or a few faint ones together, as the one-sample click that is as easy to find."""
    rub: Floats
    """The same for the strongest event that recurs in three cycles running."""
    particles_floor: float
    """What noise alone stays below."""
    rub_floor: float
    peak: Floats
    rms: Floats


def find_impulses(
    residual: Floats, response: SweepResponse, silence_mean_square: float, least_rms: float
) -> Impulsive:
    """Measure a sweep's residual. `least_rms` stands in for the noise of a recording that has none."""
    segment = response.segment
    sweep, rate = segment.sweep, segment.rate
    background = np.maximum(_background(residual, segment), least_rms**2)
    noise_rms = 1 / math.sqrt(np.mean(1 / background))
    excess = _excess_over_noise(residual, background, rate)
    tick_s = ((np.arange(len(excess)) + 0.5) * _TICK - segment.before) / rate

    drive_hz = log_grid(sweep.start_hz, sweep.stop_hz, 3)
    edges_s = np.concatenate([[0], sweep.time_s(np.sqrt(drive_hz[1:] * drive_hz[:-1])), [sweep.duration_s]])
    ticks = np.searchsorted(tick_s, edges_s)
    samples = np.round(edges_s * rate).astype(int) + segment.before
    recurring = np.maximum.reduceat(_recurring(excess, tick_s, segment), ticks)[:-1]
    recurring[drive_hz * REMOVED_ORDERS > sweep.stop_hz * 1.01] = np.nan
    strongest = np.maximum.reduceat(excess, ticks)[:-1]
    if (faint := find_faint_clicks(response, background)).evidence > 0:
        band = np.searchsorted(samples[1:-1], faint.at, side="right")
        # A one-sample click's evidence is half its square.
        pooled = 1 + (faint.evidence - THRESHOLD) / (_PEAK_AT_THRESHOLD**2 / 2)
        strongest[band] = max(strongest[band], min(pooled, _MOST_FAINT_EXCESS))

    floor = _PEAK_AT_THRESHOLD * noise_rms
    # A hiss that lasts as long as the sweep passes for background. The silences show that it is not.
    quiet_share = min(1.0, math.sqrt(2 * max(silence_mean_square, least_rms**2) / background.mean()))
    return Impulsive(
        drive_hz=drive_hz,
        particles=floor * np.sqrt(strongest),
        rub=floor * np.sqrt(recurring),
        particles_floor=floor * quiet_share,
        rub_floor=floor * quiet_share * math.sqrt(_REPEATED_SHARE),
        peak=np.maximum.reduceat(np.abs(residual), samples)[:-1],
        rms=np.sqrt(np.add.reduceat(residual**2, samples)[:-1] / np.maximum(np.diff(samples), 1)),
    )


def _background(residual: Floats, segment: Segment) -> Floats:
    """Return the noise's density in each bin of a short frame, as the variance of white noise."""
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
def _threshold(complex_samples: float) -> float:
    # Long tiles would otherwise take a slight swell of the background for an event.
    return max(float(gammainccinv(complex_samples, _CHANCE_PER_TILE)), 2.2 * complex_samples)


@lru_cache(maxsize=2)
def _pulses(size: int) -> NDArray[np.complex64]:
    """Return the filters matched to a knock between two samples, and to ever blunter ones."""
    cycles = rfftfreq(size)
    gains = [np.exp(1j * np.pi * cycles), *(np.exp(-2 * (np.pi * width * cycles) ** 2) for width in _KNOCKS)]
    return np.array([gain / np.sqrt(power(gain).mean()) for gain in gains], dtype=np.complex64)


def _excess_over_noise(residual: Floats, background: Floats, rate: int) -> Floats:
    """Return, for each tick of time, the largest ratio of a tile's energy to its threshold."""
    size = _LONGEST_TILE * next_fast_len(len(residual) // _LONGEST_TILE + 2, real=True)
    hz = rfftfreq(size, 1 / rate)
    density = np.interp(hz, rfftfreq(FRAME, 1 / rate), background)
    white = (rfft(residual, size) * searched_band(hz) / np.sqrt(density)).astype(np.complex64)
    excess = np.zeros(size // _TICK)

    def take_in(energy: Floats, stride: int, each: float) -> None:
        """Sum `energy` (bands, time) over ever longer tiles. Samples `stride` apart are independent."""
        per_tick = energy.shape[1] // len(excess)
        count = 1
        while count * stride <= per_tick * _LONGEST_TILE // _TICK:
            if count > 1:
                half = count // 2 * stride
                energy = energy[:, :-half] + energy[:, half:]
            # A tile counts at its middle.
            strongest = np.zeros(per_tick * len(excess), energy.dtype)
            energy.max(axis=0, out=strongest[(count - 1) * stride // 2 :][: energy.shape[1]])
            np.maximum(excess, _highest_of_each(strongest, per_tick) / _threshold(count * each), out=excess)
            count *= 2

    take_in(irfft(white)[None] ** 2 / 2, 1, 0.5)
    for pulse in _pulses(size):
        energy = _highest_of_each(irfft(white * pulse) ** 2, _TICK) / 2
        np.maximum(excess, energy / _threshold(0.5), out=excess)
    for bands in _BAND_COUNTS:
        width = size // (2 * bands)
        # Sine windows that overlap by half make every second sample of a band independent.
        window = np.sin(np.pi * (np.arange(2 * width) + 0.5) / (2 * width)).astype(np.float32)
        slices = sliding_window_view(white[:-1], 2 * width)[::width] * window
        take_in(power(ifft(slices, norm="forward")) / (size * width), 2, 1.0)
    return excess[: len(residual) // _TICK]


def _highest_of_each(values: Floats, count: int) -> Floats:
    """`count` is a power of two. Halving avoids NumPy's slow maximum of short rows."""
    while count > 1:
        values, count = np.maximum(values[::2], values[1::2]), count // 2
    return values


def _recurring(excess: Floats, tick_s: Floats, segment: Segment) -> Floats:
    """Return, for each tick, the excess that its cycle and those on both sides all reach."""
    tick_length_s = _TICK / segment.rate
    cycles_per_s = np.minimum(segment.sweep.frequency_hz(tick_s), 1 / _SHORTEST_CYCLE_S)
    cycle = (np.cumsum(cycles_per_s) * tick_length_s).astype(int)
    per_cycle = np.maximum.reduceat(excess, np.flatnonzero(np.diff(cycle, prepend=-1)))
    padded = np.pad(per_cycle, _REPEATS // 2, mode="reflect")
    return sliding_window_view(padded, _REPEATS).min(axis=1)[cycle]
