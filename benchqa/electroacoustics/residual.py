"""What is left of a recorded sweep, in time, once the fundamental and its low harmonics are taken out.

An all-pass filter compresses the sweep so that each order becomes a short impulse. Those are cut out, and
the filter is undone. Noise keeps its spectrum throughout, and a click its place and shape.
"""

from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray
from scipy.fft import fftfreq, irfft, rfft
from scipy.special import ndtr

from benchqa.dsp.shapes import plateau, power, ramp
from benchqa.electroacoustics.harmonics import Segment, SweepResponse
from benchqa.signal import Floats

REMOVED_ORDERS = 10
TAIL_S = 0.06
"""How long the device may ring before what follows counts as residual."""
LOWEST_HZ = 450.0
"""Where the search for defects begins."""
FRAME = 256
"""The samples over which the residual's background is resolved in frequency."""
_BEFORE_PEAK_S = 0.003


class _Cut:
    """A band of the output, and the share of each compressed sample that is kept in it."""

    def __init__(self, band: Floats, kept: Floats) -> None:
        self.band, self.kept = band.astype(np.float32), kept.astype(np.float32)


@lru_cache(maxsize=4)
def compressor(segment: Segment) -> NDArray[np.complex64]:
    """Return the all-pass filter that makes the sweep an impulse at time zero.

    Single precision is quicker, and its rounding lies far below a converter's noise.
    """
    sweep, hz = segment.sweep, np.maximum(segment.frequency_hz, 1e-6)
    turns = hz * (sweep.rate_s - sweep.time_s(hz) - segment.before / segment.rate)
    return np.exp(-2j * np.pi * turns).astype(np.complex64)


def high_pass(segment: Segment, edge_hz: float) -> Floats:
    # A Gaussian edge is the one that rings least, and the fundamental is 70 dB above what is sought.
    return ndtr((segment.frequency_hz - edge_hz) / (0.15 * edge_hz))


def searched_band(frequency_hz: Floats) -> Floats:
    """Return the gain that fades the search for defects in, up to `LOWEST_HZ`."""
    return ramp(frequency_hz, LOWEST_HZ - 150, LOWEST_HZ)


@lru_cache(maxsize=4)
def _design(segment: Segment) -> dict[str, list[_Cut]]:
    sweep, above = segment.sweep, partial(high_pass, segment)
    lag_s = fftfreq(segment.fft_size) * segment.fft_size / segment.rate

    def between(low_order: float, high_order: float) -> Floats:
        early_s, late_s = -sweep.lead_s(high_order), -sweep.lead_s(low_order)
        edge_s = (late_s - early_s) / 4
        return plateau(lag_s, early_s, early_s + edge_s, late_s - edge_s, late_s)

    def comb(orders: int) -> Floats:
        kept = 1 - plateau(lag_s, -0.016, -0.010, TAIL_S, TAIL_S + 0.015)
        for order in range(2, orders + 1):
            ring_s = min(0.025, 0.4 * (sweep.lead_s(order) - sweep.lead_s(order - 1)))
            kept *= 1 - plateau(lag_s + sweep.lead_s(order), -0.0035, -0.002, ring_s, ring_s + 0.002)
        return kept

    last_s = -sweep.lead_s(REMOVED_ORDERS)
    solid = 1 - plateau(lag_s, last_s - 0.014, last_s - 0.006, TAIL_S, TAIL_S + 0.025)
    return {
        # In the treble each order dies away quickly, so what lies between them can be kept as well.
        "defects": [_Cut(above(300) - above(2500), solid), _Cut(above(2500), comb(REMOVED_ORDERS))],
        "coarse": [_Cut(above(100), comb(3))],
        "overtones": [_Cut(above(300), ramp(-lag_s, sweep.lead_s(1.1), sweep.lead_s(1.4)))],
        "beside_fundamental": [_Cut(above(130), between(1.15, 1.85))],
        "above_harmonics": [_Cut(above(200) - above(1300), between(REMOVED_ORDERS + 0.3, 30))],
    }


def _cut_out(response: SweepResponse, name: str) -> Floats:
    compress, cuts = compressor(response.segment), _design(response.segment)
    compressed = response.spectrum.astype(np.complex64) * compress
    left = sum(irfft(compressed * cut.band) * np.roll(cut.kept, response.skew) for cut in cuts[name])
    return irfft(rfft(left) * compress.conj())[: response.segment.length].astype(np.float64)


def defect_residual(response: SweepResponse) -> Floats:
    """Return the sound above about 400 Hz that orders 1 to 10 do not explain."""
    return _cut_out(response, "defects")


def above_the_drive(residual: Floats, response: SweepResponse) -> Floats:
    """Return the part of a residual that is higher than the drive of its moment, where no echo falls."""
    segment, compress = response.segment, compressor(response.segment)
    compressed = irfft(rfft(residual.astype(np.float32), segment.fft_size) * compress)
    compressed[: segment.fft_size // 2] = 0
    return irfft(rfft(compressed) * compress.conj())[: segment.length]


def early_path(response: SweepResponse, size: int) -> NDArray[np.complex64]:
    """Return the spectrum of what a residual has passed through, up to `TAIL_S`, timed from its peak."""
    rate = response.segment.rate
    peak_s = response.skew / rate
    time_s, impulse = response.impulse(peak_s - _BEFORE_PEAK_S, peak_s + TAIL_S)
    path = np.zeros(size, np.float32)
    kept = plateau(time_s - peak_s, -_BEFORE_PEAK_S, -_BEFORE_PEAK_S / 3, TAIL_S / 2, TAIL_S)
    path[: len(impulse)] = impulse * kept
    return rfft(np.roll(path, round(time_s[0] * rate) - response.skew))


def coarse_residual(response: SweepResponse) -> Floats:
    """Return the sound above about 100 Hz, less orders 1 to 3. It keeps the bass of a noise or a step."""
    return _cut_out(response, "coarse")


def overtones(response: SweepResponse) -> Floats:
    """Return all the sound above the fundamental, harmonics included, from about 300 Hz."""
    return _cut_out(response, "overtones")


def beside_fundamental(response: SweepResponse) -> Floats:
    """Return the sound between the fundamental and the second harmonic, where neither ring nor echo falls."""
    return _cut_out(response, "beside_fundamental")


def above_harmonics(response: SweepResponse) -> Floats:
    """Return the lowest part of the residual, below 1.3 kHz, where a step has its weight and a click none."""
    return _cut_out(response, "above_harmonics")


def fundamental_rms(response: SweepResponse) -> float:
    """Return the RMS of the whole recorded sweep while it is at full level."""
    segment, sweep = response.segment, response.segment.sweep
    inside = (segment.frequency_hz >= sweep.start_hz) & (segment.frequency_hz <= sweep.stop_hz)
    samples = sweep.lead_s(sweep.stop_hz / sweep.start_hz) * segment.rate
    return float(np.sqrt(2 * power(response.spectrum[inside]).sum() / segment.fft_size / samples))
