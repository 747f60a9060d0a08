"""One channel's answer to a synchronised sweep, taken apart into its linear and harmonic responses."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.fft import ifft, irfft, next_fast_len, rfft, rfftfreq

from benchqa.dsp.bands import band_mean
from benchqa.dsp.shapes import decibels, minimum_phase, noise_density, plateau, power, ramp
from benchqa.dsp.sweep import Sweep
from benchqa.electroacoustics.deconvolution import inverse_spectrum
from benchqa.signal import Floats

Spectrum = NDArray[np.complex128]

_MAX_TAIL_S = 0.5
_MAX_SKEW_S = 0.01
_RESOLUTION_HZ = 0.75
_POLARITY_SIZE = 16_384
_AHEAD_ORDERS = (0.75, 0.05)
"""The stretch before a harmonic's arrival, as fractions of an order. The next one's tail lies earlier."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Segment:
    """The layout of a recorded sweep: silence, the sweep, silence. Units of one sequence share it."""

    sweep: Sweep
    rate: int
    before: int
    length: int
    """Of the whole segment, in samples."""

    @property
    def fft_size(self) -> int:
        """Twice the length, so that early harmonics cannot wrap on to the linear tail."""
        return 2 * next_fast_len(self.length, real=True)

    @property
    def frequency_hz(self) -> Floats:
        return rfftfreq(self.fft_size, 1 / self.rate)

    @property
    def time_s(self) -> Floats:
        """Each sample's time from the start of the sweep."""
        return (np.arange(self.length) - self.before) / self.rate


@lru_cache(maxsize=4)
def _inverse(segment: Segment) -> Spectrum:
    sweep = segment.sweep
    sent = np.concatenate([np.zeros(segment.before), sweep.samples(segment.rate)])
    # Dividing by the true spectrum leaves no trace of the fades in the band, as the analytic inverse would.
    edge = ramp(segment.frequency_hz, sweep.f2_hz, sweep.stop_hz + 0.2 * (sweep.f2_hz - sweep.stop_hz))
    return inverse_spectrum(rfft(sent, segment.fft_size)) * edge


@dataclass(frozen=True, slots=True, eq=False)
class _Part:
    """One order's windowed impulse response as a spectrum, with time zero at its arrival."""

    spectrum: Spectrum
    bin_hz: float
    window_samples: float


class SweepResponse:
    """Responses are complex, in the recording's unit for a sweep of peak 1, over the output's frequency."""

    def __init__(self, samples: Floats, segment: Segment, gate_s: float | None = None) -> None:
        self.segment, self.gate_s = segment, gate_s
        self.spectrum: Spectrum = rfft(samples, segment.fft_size)
        # `*` swaps the factors, and so the rounding, when the other ear's thread filled the cache first.
        self._impulse = irfft(np.multiply(self.spectrum, _inverse(segment)))
        self._parts: dict[tuple[int, float | None], _Part] = {}
        reach = round(_MAX_SKEW_S * segment.rate)
        self.skew = int(np.abs(self._impulse[np.arange(-reach, reach + 1)]).argmax()) - reach
        """How many samples after the delay that all channels share this channel's peak comes."""

    def impulse(self, first_s: float, last_s: float) -> tuple[Floats, Floats]:
        """Return the times and the samples of a stretch of the impulse response."""
        index = np.arange(round(first_s * self.segment.rate), round(last_s * self.segment.rate))
        return index / self.segment.rate, self._impulse[index]

    def linear(self, gated: bool = True) -> _Part:
        """Return the fundamental's response on all its bins."""
        return self._part(1, self.gate_s if gated else None)

    def response(self, frequency_hz: Floats, order: int = 1) -> Spectrum:
        part = self._part(order, self.gate_s if order == 1 else None)
        return np.interp(frequency_hz / part.bin_hz, np.arange(len(part.spectrum)), part.spectrum)

    def fundamental_power(self, frequency_hz: Floats, octaves: float) -> Floats:
        """Return the mean square of the fundamental. A gate of T resolves nothing below 1/T: that is NaN."""
        found = self._power(self._part(1, self.gate_s), frequency_hz, octaves)
        return np.where(frequency_hz * self.gate_s < 1, np.nan, found) if self.gate_s else found

    def harmonic_ratio(self, order: int, drive_hz: Floats, octaves: float) -> Floats:
        """Return |Hn(n·f)|² / |H1(f)|², ungated; NaN once n·f leaves the band."""
        return self._ratio(
            self._power(self._part(order), order * drive_hz, octaves), order, drive_hz, octaves
        )

    def noise_power(self, order: int, drive_hz: Floats, noise: "NoiseSpectrum") -> Floats:
        """Return the mean square that the noise alone would read as, in this order's window."""
        output_hz = order * drive_hz
        sweep_density = self.segment.rate**2 * self.segment.sweep.rate_s / (4 * output_hz)
        window = self._part(order, self.gate_s if order == 1 else None).window_samples
        return noise.variance_at(output_hz) * window / sweep_density / 2

    def thd(self, orders: int, drive_hz: Floats, octaves: float) -> Floats:
        """Return THD_F over the orders 2 to `orders` that are in the band, as a fraction."""
        return _root_sum([self.harmonic_ratio(n, drive_hz, octaves) for n in range(2, orders + 1)])

    def thd_floor(self, orders: int, drive_hz: Floats, octaves: float, noise: "NoiseSpectrum") -> Floats:
        floors = (
            self._ratio(self.noise_power(n, drive_hz, noise), n, drive_hz, octaves)
            for n in range(2, orders + 1)
        )
        return _root_sum(list(floors))

    def thd_of_passing_noise(self, orders: int, drive_hz: Floats, octaves: float) -> Floats:
        """Return the part of THD that noise may have made at that very moment, as a fraction.

        A harmonic has nothing before its arrival, and noise as much as after. The strongest order is asked,
        since in a room the others lie in its echo.
        """
        each = range(2, orders + 1)
        ratios = np.nan_to_num([self.harmonic_ratio(n, drive_hz, octaves) for n in each])
        ahead = [self._ratio(self._power_ahead(n, n * drive_hz), n, drive_hz, octaves) for n in each]
        strongest = ratios.argmax(axis=0), np.arange(len(drive_hz))
        share = np.minimum(np.array(ahead)[strongest] / (ratios[strongest] + 1e-300), 1)
        return np.sqrt(share * ratios.sum(axis=0))

    def _power_ahead(self, order: int, output_hz: Floats) -> Floats:
        """Return what an order would read if all its window were like the stretch before its arrival."""
        sweep, rate = self.segment.sweep, self.segment.rate
        first, last = (self.skew - round(sweep.lead_s(order + step) * rate) for step in _AHEAD_ORDERS)
        window = np.hanning(last - first)
        size = 4 * next_fast_len(len(window), real=True)
        ahead = _Part(
            rfft(self._impulse[np.arange(first, last)] * window, size), rate / size, float(window @ window)
        )
        return self._power(ahead, output_hz, 0.5) * self._part(order).window_samples / ahead.window_samples

    @cached_property
    def polarity(self) -> int:
        """1 if a positive drive first raises the pressure, else -1.

        The sign of the largest peak depends on the resonances. Taking out the minimum phase that goes with
        the magnitude leaves only a delay and the sign.
        """
        sweep = self.segment.sweep
        frequency_hz = rfftfreq(_POLARITY_SIZE, 1 / self.segment.rate)
        found = self.response(frequency_hz)
        held_hz = np.clip(frequency_hz, sweep.start_hz, sweep.stop_hz)
        gain_db = np.interp(held_hz, frequency_hz, decibels(power(found)))
        low_hz, high_hz = 2 * sweep.start_hz, max(sweep.stop_hz / 5, 4 * sweep.start_hz)
        band = (frequency_hz > max(low_hz, 80.0, 2 / (self.gate_s or 1))) & (frequency_hz < high_hz)
        excess = found / minimum_phase(gain_db) * band / held_hz
        analytic = ifft(excess, 2 * (len(excess) - 1))
        return 1 if analytic[np.abs(analytic).argmax()].real >= 0 else -1

    def replay(self, samples: Floats) -> Floats:
        """Return what the linear response makes of another short signal, at the same length."""
        part = self._part(1)
        size = 2 * (len(part.spectrum) - 1)
        return irfft(rfft(samples, size) * part.spectrum, size)[: len(samples)]

    def _ratio(self, found: Floats, order: int, drive_hz: Floats, octaves: float) -> Floats:
        fundamental = np.maximum(self._power(self._part(1), drive_hz, octaves), 1e-30)
        return np.where(order * drive_hz <= self.segment.sweep.stop_hz * 1.0001, found / fundamental, np.nan)

    def _power(self, part: _Part, frequency_hz: Floats, octaves: float) -> Floats:
        top_hz = self.segment.sweep.stop_hz * 1.01
        return band_mean(power(part.spectrum), part.bin_hz, frequency_hz, octaves, top_hz) / 2

    def _part(self, order: int, gate_s: float | None = None) -> _Part:
        if (order, gate_s) not in self._parts:
            self._parts[order, gate_s] = self._cut(order, gate_s)
        return self._parts[order, gate_s]

    def _cut(self, order: int, gate_s: float | None) -> _Part:
        sweep, rate = self.segment.sweep, self.segment.rate
        lead_s = sweep.lead_s(order)
        before_s = 0.45 * (sweep.lead_s(order + 1) - lead_s)
        if order > 1:
            after_s = 0.55 * (lead_s - sweep.lead_s(order - 1))
            size = round(4 * (before_s + after_s) * rate)
        else:
            after_s = gate_s or min(_MAX_TAIL_S, sweep.duration_s / 3)
            before_s = min(before_s, after_s)
            size = round(max(before_s + after_s + 0.25, 1 / _RESOLUTION_HZ) * rate)
        arrival = self.skew - lead_s * rate
        index = np.arange(math.floor(arrival - before_s * rate), math.ceil(arrival + after_s * rate))
        window = plateau((index - arrival) / rate, -before_s, -before_s / 2, after_s * 0.6, after_s)
        size = 2 * next_fast_len(size // 2 + 1, real=True)
        # A harmonic arrives between samples, so a phase ramp finishes the move to its time zero.
        whole, fraction = divmod(lead_s * rate, 1)
        moved = np.roll(np.pad(self._impulse[index] * window, (0, size - len(index))), index[0] + int(whole))
        return _Part(rfft(moved) * _delay(size, fraction), rate / size, float(window @ window))


@lru_cache(maxsize=10)
def _delay(size: int, samples: float) -> Spectrum:
    return np.exp(-2j * np.pi * rfftfreq(size) * samples)


def _root_sum(ratios: list[Floats]) -> Floats:
    # The second harmonic is the last to leave the band; without it there is no reading at all.
    return np.where(np.isnan(ratios[0]), np.nan, np.sqrt(np.nansum(ratios, axis=0)))


class NoiseSpectrum:
    """The background of one channel, from the silences around the sweep."""

    def __init__(self, silences: list[Floats], rate: int, step: float = 0.0) -> None:
        """`step` is the quantisation step. Too quiet a silence hides the rounding that the sweep suffers."""
        self._rate = rate
        self.rounding = step * (min(silence.var() for silence in silences) < step**2 / 4)
        """The step, where the noise is too low to dither it; else 0."""
        self._spectra = [noise_density(each - each.mean()) + self.rounding**2 / 12 for each in silences]

    def variance_at(self, frequency_hz: Floats) -> Floats:
        """Return the variance of a white noise that has the background's density at each frequency."""
        each = np.array([band_mean(s, self._bin_hz(s), frequency_hz, 1.0) for s in self._spectra])
        # One silence may still hold a room's decay or a click.
        return np.minimum(each.mean(axis=0), 2 * each.min(axis=0))

    @cached_property
    def mean_square(self) -> float:
        """Of the quieter silence, above 200 Hz, where a driver no longer rings."""
        return min(float(s[math.ceil(200 / self._bin_hz(s)) :].sum() / len(s)) for s in self._spectra)

    def _bin_hz(self, spectrum: Floats) -> float:
        return self._rate / (2 * (len(spectrum) - 1))
