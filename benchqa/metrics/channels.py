"""The 47 auditory channels that roughness and fluctuation strength share (Daniel and Weber 1997).

A bin leaks into other channels along Terhardt's slopes, which depend on its level, so the bank is built anew
for every frame. Channels are rectified at the full 48 kHz: the harmonics that this folds back are part of the
models' values for tones. Only the rectified signal is decimated: neither model looks above 645 Hz in it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from benchqa.dsp import sparse_synthesis
from benchqa.dsp.compiled import fast_kernel, kernel
from benchqa.dsp.lanes import SINGLES, aligned_zeros, load, total, zeros_for
from benchqa.dsp.shapes import NEPER_PER_DB
from benchqa.dsp.sparse_synthesis import Plan, synthesize
from benchqa.metrics.frames import RATE_HZ
from benchqa.signal import REFERENCE_PRESSURE_PA, Floats, Singles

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

Table = tuple[tuple[float, float], ...]

_LOWER_SLOPE_DB_PER_BARK = 27.0

OVERHANG = 4
"""Envelope samples that a low-pass may reach to each side."""
_AT_ONCE = 4  # envelope samples that share their loads of the low-pass
_LEAD = (2 * OVERHANG + _AT_ONCE) * DECIMATION  # zeros around a channel, for the low-pass to run in and out


def look_up(table: Table, at: Floats) -> Floats:
    """Interpolate a table of (x, y) rows linearly, holding its end values."""
    rows = np.array(table, dtype=np.float64)
    return np.interp(at, rows[:, 0], rows[:, 1])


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

    def envelopes(self, frames: Floats, low_pass: Floats) -> Iterator[Envelopes]:
        """Yield the envelopes of each row of ``frames``.

        ``low_pass`` precedes the decimation. Its taps add up to 1, and number a multiple of 16.
        """
        size, geometry = len(self.window), self.geometry
        plan = _plan(size, len(self.bin_gain))
        padded, taps = aligned_zeros(size + 2 * _LEAD), aligned_zeros(len(low_pass))
        signal, unit = padded[_LEAD:-_LEAD], np.zeros(size // DECIMATION + 2 * OVERHANG, np.float32)
        signal[:], taps[:] = 1, low_pass
        _rectify(padded, taps, unit)
        room = _Room.for_bins(len(self.bin_gain))
        for frame in frames:
            spectrum = fft.rfft(frame * self.window, overwrite_x=True)
            count = _audible(spectrum, self.bin_gain, geometry, room)
            amplitude = room.amplitude[:count]
            nepers_per_bark = np.minimum(room.step[:count] + np.float32(0.2) * np.log(amplitude), 0)
            np.exp(nepers_per_bark * room.leak[:count], out=room.leak[:count])
            np.exp(nepers_per_bark * np.float32(0.5), out=room.step[:count])
            ripple = np.zeros((CHANNELS, len(unit)), dtype=np.float32)
            if plan is not None:
                _all_channels(count, geometry, room, plan, padded, taps, ripple)
            else:  # a short signal is one frame of its own length
                dense = np.zeros((CHANNELS, size // 2 + 1), np.complex64)
                for channel, row in enumerate(dense):
                    used = _excite(channel, count, geometry, room)
                    row[room.channel_bins[:used]] = room.channel_values[:used]
                sounding = np.flatnonzero(dense.any(axis=1)).tolist()
                for channel, wave in zip(
                    sounding, fft.irfft(dense[sounding], size, norm="forward"), strict=True
                ):
                    signal[:] = wave
                    _rectify(padded, taps, ripple[channel])
            mean = np.empty(CHANNELS)
            _take_off_mean(ripple, unit, DECIMATION / size, mean)
            yield Envelopes(mean, ripple, 20 * math.log10(amplitude.max()) if count else -math.inf)


_plan = lru_cache(maxsize=3)(sparse_synthesis.plan)


class _Room(NamedTuple):
    """The audible bins of one frame, and what the channels make of them. Each array is filled in part."""

    bins: NDArray[np.uint32]
    values: NDArray[np.complex64]
    amplitude: Singles
    leak: Singles
    """The gain of each bin's upper slope at the next channel's lower edge."""
    step: Singles
    """What that slope leaves over half a Bark."""
    lower_reach: Floats
    """The most that any bin from this one up leaks to 0 Bark."""
    leaking: NDArray[np.uint32]
    """Which of the bins below the channel may still reach one."""
    progress: NDArray[np.intp]
    """How many bins lie below the channel, and how many of those are leaking."""
    channel_bins: NDArray[np.uint32]
    channel_values: NDArray[np.complex64]

    @classmethod
    def for_bins(cls, bins: int) -> "_Room":
        kinds = "u4", "c8", "f4", "f4", "f4", "f8", "u4", "intp", "u4", "c8"
        return cls(*(np.empty(bins + 1, kind) for kind in kinds))


@kernel
def _audible(spectrum: NDArray[np.complex128], gain: Floats, geometry: Geometry, room: _Room) -> int:
    """List the bins over the threshold and return their count.

    For now ``step`` takes the slope at 0 dB in nepers per Bark, and ``leak`` the way to the next band edge.
    """
    bins, values, amplitude, leak, step, lower_reach = room[:6]
    bark, threshold, slope_db_per_bark, lower_leak = geometry[:4]
    count = 0
    for k in range(len(gain)):
        bins[np.uint64(count)] = k  # overwritten unless it counts: a branch here would often be mispredicted
        count += (spectrum[k].real ** 2 + spectrum[k].imag ** 2) * gain[k] ** 2 > threshold[k] ** 2
    reach = lower_reach[count] = 0.0
    for back in range(count):
        n = np.uint64(count - 1 - back)
        k = bins[n]
        real, imaginary = spectrum[k].real * gain[k], spectrum[k].imag * gain[k]
        values[n], amplitude[n] = complex(real, imaginary), math.sqrt(real**2 + imaginary**2)
        step[n] = NEPER_PER_DB * slope_db_per_bark[k]
        leak[n] = (np.floor(2 * bark[k]) + 1) / 2 - bark[k]
        reach = lower_reach[n] = max(reach, amplitude[n] * lower_leak[k])
    room.progress[0] = room.progress[1] = 0
    return count


@kernel
def _excite(channel: int, count: int, geometry: Geometry, room: _Room) -> np.intp:
    """List one channel's bins and values, and return their count. Channels must come in rising order."""
    bins, values, amplitude, leak, step, lower_reach, leaking, progress, channel_bins, channel_values = room
    lower_leak, edge_threshold, one = geometry.lower_leak, geometry.edge_threshold, np.uint64(1)
    below, candidates = np.uint64(progress[0]), np.uint64(progress[1])
    while below < count and bins[below] < geometry.first_bin[channel]:
        leaking[candidates] = below
        below, candidates = below + one, candidates + one
    threshold = lowest = edge_threshold[channel]
    for later in range(channel, CHANNELS):
        lowest = min(lowest, edge_threshold[later])
    used = kept = np.uint64(0)
    for candidate in range(candidates):
        n = leaking[candidate]
        gain, value = leak[n], values[n]
        channel_bins[used] = bins[n]
        channel_values[used] = complex(gain * value.real, gain * value.imag)
        used += np.uint64(amplitude[n] * gain > threshold)
        leak[n], leaking[kept] = gain * step[n], n
        kept += np.uint64(amplitude[n] * gain > lowest)
    progress[0], progress[1] = below, kept
    above, end = below, geometry.end_bin[channel]
    while above < count and bins[above] < end:
        channel_bins[used], channel_values[used] = bins[above], values[above]
        above, used = above + one, used + one
    threshold = edge_threshold[channel + 2]
    to_edge = math.exp(NEPER_PER_DB * _LOWER_SLOPE_DB_PER_BARK * (channel + 2) / 2)
    while lower_reach[above] * to_edge > threshold:
        share, value = lower_leak[bins[above]] * to_edge, values[above]
        channel_bins[used] = bins[above]
        channel_values[used] = complex(np.float32(share) * value.real, np.float32(share) * value.imag)
        used += np.uint64(amplitude[above] * share > threshold)
        above += one
    return np.intp(used)


@kernel
def _rectify(padded: Singles, taps: Singles, envelope: Singles) -> None:
    """Low-pass and decimate the magnitude of a signal that has `_LEAD` zeros at each end."""
    first = _LEAD - OVERHANG * DECIMATION - (len(taps) - DECIMATION) // 2
    for m in range(0, len(envelope), _AT_ONCE):
        a = b = c = d = zeros_for(padded)
        for tap in range(0, len(taps), SINGLES):
            weights, at = load(taps, tap), first + m * DECIMATION + tap
            a += weights * abs(load(padded, at))
            b += weights * abs(load(padded, at + DECIMATION))
            c += weights * abs(load(padded, at + 2 * DECIMATION))
            d += weights * abs(load(padded, at + 3 * DECIMATION))
        for n, value in enumerate((total(a), total(b), total(c), total(d))):
            if m + n < len(envelope):
                envelope[np.uint64(m + n)] = value


@kernel
def _all_channels(
    count: int,
    geometry: Geometry,
    room: _Room,
    plan: Plan,
    padded: Singles,
    taps: Singles,
    envelopes: Singles,
) -> None:
    for channel in range(CHANNELS):
        used = _excite(channel, count, geometry, room)
        if used > 0:
            synthesize(plan, room.channel_bins[:used], room.channel_values[:used], padded[_LEAD:-_LEAD])
            _rectify(padded, taps, envelopes[channel])


@fast_kernel
def _take_off_mean(envelopes: Singles, unit: Singles, share: float, mean: Floats) -> None:
    """``unit`` is the envelope of a constant 1, and ``share`` the part of the frame that a sample covers."""
    for channel in range(len(envelopes)):
        envelope, level = envelopes[channel], 0.0
        for m in range(len(unit)):
            level += envelope[m]
        mean[channel] = level * share
        for m in range(len(unit)):
            envelope[m] -= np.float32(level * share) * unit[m]
