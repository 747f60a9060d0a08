"""From pressure to the spectrum that reaches the cochlea, once a millisecond.

Arrays are single precision with time last, (component, ear, frame), so that every later loop runs along
contiguous frames. Powers are relative to (20 µPa)².
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
from scipy import fft

from benchqa.dsp.compiled import fast_kernel
from benchqa.metrics.ear import ear_gain
from benchqa.metrics.models.tvl.tables import MIDDLE_EAR_DB, MIDDLE_EAR_HZ
from benchqa.metrics.resample import ROLL_OFF, roll_off
from benchqa.signal import REFERENCE_PRESSURE_PA, Field, Floats, Signal, Singles

RATE_HZ = 32_000
FRAME_RATE_HZ = 1_000
BIN_HZ = 15.625

_HOP = RATE_HZ // FRAME_RATE_HZ
_DFT_LENGTH = 2048
_CALIBRATION = 10**0.332  # makes 1 kHz at 40 dB one sone
_HALF_FILTER = 2048
_MARGIN_MS = 120  # half the ear filter and half the longest window are 96 ms
_BLOCK_MS = (400, 1040, 2320)  # with both margins, lengths that transform quickly
_ROLL_OFF_HZ = 200.0


@dataclass(frozen=True, eq=False)
class Window:
    """A Hann window of ``length`` samples at 32 kHz, and the frequencies, in bins, that it supplies.

    With a ``decimation`` it reads a low-passed copy of the signal at that fraction of the rate.
    """

    length: int
    bins: Floats
    decimation: int = 1

    @cached_property
    def _bases(self) -> Singles:
        """The windowed cosines and sines about the centre, whose squares add up to a bin's power."""
        taps = np.arange(0, self.length // 2 if self.decimation == 1 else self.length, self.decimation)
        scale = self.decimation * math.sqrt(_CALIBRATION * 2 / (_DFT_LENGTH * self.length))
        phase = 2 * np.pi * np.outer(self.bins, taps - (self.length - 1) / 2) / _DFT_LENGTH
        waves = np.array([np.cos(phase), np.sin(phase)])
        return (scale * np.hanning(self.length)[taps] * waves).astype(np.float32)

    def analyse(self, samples: Singles, first: int, hop: int, power: Singles) -> None:
        """Fill (bin, ear, frame) powers from (ear, sample) pressure, with the first window at ``first``."""
        _, ears, frames = power.shape
        length = self.length // self.decimation
        if self.decimation == 1:
            # A symmetric window's cosines see only the even part and its sines the odd: half the products.
            parts = np.empty((2, ears * frames, length // 2), np.float32)
            _even_and_odd(samples, first, hop, parts)
            products = self._bases @ parts.transpose(0, 2, 1)
        else:
            parts = np.empty((ears * frames, length), np.float32)
            _segments(samples, first, hop, parts)
            products = (self._bases.reshape(-1, length) @ parts.T).reshape(2, len(power), -1)
        _add_squares(products, power.reshape(len(power), -1))


WINDOWS = tuple(
    Window(length, np.arange(first, last + 1.0))
    for length, first, last in (
        (2048, 1, 4),
        (1024, 5, 31),
        (512, 32, 79),
        (256, 80, 161),
        (128, 162, 258),
        (64, 259, 960),
    )
)
COMPONENTS_HZ = BIN_HZ * np.concatenate([window.bins for window in WINDOWS])


def frame_count(signal: Signal) -> int:
    return len(signal.pascals) * FRAME_RATE_HZ // signal.sample_rate + 1


def distinct_ears(signal: Signal) -> Floats:
    """Return (samples, ears), with one column if both ears hear the same."""
    columns = signal.columns
    pieces = (columns[start : start + 65_536] for start in range(0, len(columns), 65_536))
    if signal.channels == 2 and all(np.array_equal(piece[:, 0], piece[:, 1]) for piece in pieces):
        return columns[:, :1]
    return columns


def spectra(
    signal: Signal, windows: Sequence[Window] = WINDOWS, frames: int = 128, step_ms: Literal[1, 8] = 1
) -> Iterator[Singles]:
    """Yield the pruned power spectra of consecutive frames, up to ``frames`` at a time.

    There is one ear if both hear the same. A longer ``step_ms`` skips frames, to sample a sound cheaply.
    """
    components = sum(len(window.bins) for window in windows)
    for count, margin_ms, filtered in _filtered_blocks(signal, {window.decimation for window in windows}):
        for start_ms in range(0, count, frames * step_ms):
            length = min(frames, -((start_ms - count) // step_ms))
            power, row = np.empty((components, len(filtered[windows[0].decimation]), length), np.float32), 0
            for window in windows:
                step, rows = window.decimation, power[row : row + len(window.bins)]
                first = ((margin_ms + start_ms) * _HOP - window.length // 2) // step
                window.analyse(filtered[step], first, step_ms * _HOP // step, rows)
                row += len(rows)
            _prune(power, np.empty(length, np.float32))
            yield power


def _filtered_blocks(signal: Signal, decimations: set[int]) -> Iterator[tuple[int, int, dict[int, Singles]]]:
    """Yield a block's frame count, its margin in ms, and its (ear, sample) pressure for each decimation.

    One transform both resamples and filters, and is flat to 15.8 kHz, beyond the model's last bin.
    """
    columns, rate = distinct_ears(signal), signal.sample_rate
    unit_ms = 1000 // math.gcd(rate, 1000)  # the shortest time that is whole in frames and in samples
    margin_ms = math.ceil(_MARGIN_MS / unit_ms) * unit_ms
    start_ms, total_ms = 0, frame_count(signal)
    while start_ms < total_ms:
        wanted_ms = next((ms for ms in _BLOCK_MS if ms >= total_ms - start_ms), _BLOCK_MS[-1])
        block_ms = math.ceil(wanted_ms / unit_ms) * unit_ms
        span_ms = block_ms + 2 * margin_ms
        first = (start_ms - margin_ms) * rate // 1000
        block = np.zeros((columns.shape[1], span_ms * rate // 1000), np.float32)
        known = columns[max(first, 0) : first + block.shape[1]]
        block[:, max(-first, 0) :][:, : len(known)] = known.T
        spectrum = fft.rfft(block)
        filtered = {}
        for step in decimations:
            response = _response(signal.field, rate, span_ms, step)
            filtered[step] = fft.irfft(spectrum[:, : len(response)] * response, span_ms * _HOP // step)
        yield min(block_ms, total_ms - start_ms), margin_ms, filtered
        start_ms += block_ms


@lru_cache(maxsize=64)
def _response(field: Field, rate: int, span_ms: int, decimation: int) -> Singles:
    """Return the ear filter at a block's bins, up to the lower of the two Nyquist frequencies."""
    length = span_ms * _HOP
    response = fft.rfft(
        np.roll(np.pad(_ear_filter(field), (0, length - 2 * _HALF_FILTER - 1)), -_HALF_FILTER)
    )
    new_rate = RATE_HZ // decimation
    frequency_hz = np.arange(min(rate, new_rate) * span_ms // 2000 + 1) * 1000 / span_ms
    gain = response.real[: len(frequency_hz)] * new_rate / rate / REFERENCE_PRESSURE_PA
    if rate != new_rate:
        # A sudden edge would ring for longer than the margin. A low rate's edge is heard, so it is steeper.
        width_hz = ROLL_OFF * rate / 2 if rate < new_rate else _ROLL_OFF_HZ
        gain *= roll_off(frequency_hz, frequency_hz[-1], width_hz)
    return gain.astype(np.float32)


def _ear_filter(field: Field) -> Floats:
    """Return the 4097 taps of the outer and middle ear."""
    gain_db = MIDDLE_EAR_DB + (0 if field == "eardrum" else ear_gain(field, "iso532-2").at(MIDDLE_EAR_HZ))
    # The filters of the authors' program lie 1.6 Hz below their table, which is 0.5 phon at 50 Hz.
    frequency_hz = fft.rfftfreq(16_384, 1 / RATE_HZ) + 1.6
    amplitude = np.interp(frequency_hz, np.append(0, MIDDLE_EAR_HZ), np.append(0, 10 ** (gain_db / 20)))
    taps = 2 * _HALF_FILTER + 1
    return np.roll(fft.irfft(amplitude), _HALF_FILTER)[:taps] * np.hanning(taps)


@fast_kernel
def _segments(samples: Singles, first: int, hop: int, rows: Singles) -> None:
    frames = len(rows) // len(samples)
    for ear in range(len(samples)):
        for frame in range(frames):
            start, row = np.uint64(first + frame * hop), np.uint64(ear * frames + frame)
            for n in range(np.uint64(rows.shape[1])):
                rows[row, n] = samples[ear, start + n]


@fast_kernel
def _even_and_odd(samples: Singles, first: int, hop: int, parts: Singles) -> None:
    half, frames = np.uint64(parts.shape[2]), parts.shape[1] // len(samples)
    for ear in range(len(samples)):
        for frame in range(frames):
            start, row = np.uint64(first + frame * hop), np.uint64(ear * frames + frame)
            last = start + half + half - np.uint64(1)
            for n in range(half):
                early, late = samples[ear, start + n], samples[ear, last - n]
                parts[0, row, n], parts[1, row, n] = early + late, early - late


@fast_kernel
def _add_squares(parts: Singles, power: Singles) -> None:
    for k in range(len(power)):
        for t in range(power.shape[1]):
            power[k, t] = parts[0, k, t] * parts[0, k, t] + parts[1, k, t] * parts[1, k, t]


@fast_kernel
def _prune(power: Singles, floor: Singles) -> None:
    """Drop components under -30 dB, or more than 60 dB under the frame's strongest in either ear."""
    components, ears, frames = power.shape
    for t in range(frames):
        floor[t] = 1000
    for k in range(components):
        for ear in range(ears):
            for t in range(frames):
                floor[t] = power[k, ear, t] if power[k, ear, t] > floor[t] else floor[t]
    for k in range(components):
        for ear in range(ears):
            for t in range(frames):
                kept = power[k, ear, t] > np.float32(1e-6) * floor[t]
                power[k, ear, t] = power[k, ear, t] if kept else np.float32(0)
