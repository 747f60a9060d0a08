"""Finds steps in the signal that drove the unit, by undoing the unit's own linear response.

A gap or a slipped sample comes before the driver, so it is heard as a step through that response. Undone,
it has one size in every octave. A rub or a particle comes after the driver, and has not.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import ifft, irfft, next_fast_len, rfft, rfftfreq
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from benchqa.dsp.shapes import plateau, power
from benchqa.dsp.sweep import Sweep
from benchqa.electroacoustics.harmonics import SweepResponse
from benchqa.electroacoustics.residual import beside_fundamental, coarse_residual, overtones

_OCTAVES_HZ = (850.0, 1_700.0, 3_400.0, 6_800.0)
_SMOOTHING_HZ = 150.0
"""Over a room's nulls, which nothing can undo."""
_DEEPEST_DIP = 1e-4
_AGREEMENT = 0.6
"""The least share of the largest octave's size that the others show."""
_LOWEST_AGREEMENT = 0.35
"""In the lowest octave, the two ends of a short gap overlap."""
_APART_S = 0.0004
_STANDS_OUT, _NEARBY_S = 5.0, 0.05
"""Over the RMS nearby. Echoes and harmonics peak lower, although one of their many peaks may look a step."""
_CLICK_S = (-0.002, -0.001, 0.002, 0.004)
"""Around a click's peak. The harmonics lose this too: under 1.3 dB in one sixth octave of a 1.1 s sweep."""
_CLICK_REACH_S = 0.004
_JUMP_ORDER, _JUMP_SHARES = 1.35, (0.11, 0.35)
"""Between the first two harmonics, a jump of the phase splatters most at this order, and by 0.2 of itself."""
_LOWEST_JUMP_HZ = 200.0
"""Below, a machine's rumble is as strong."""


class Step(NamedTuple):
    at: int
    """The sample of the segment, as it is heard."""
    size: float
    """Against the sweep's peak."""
    slip_size: float
    """The most that one slipped sample would make there."""


def find_steps(response: SweepResponse) -> list[Step]:
    """Return the steps, the largest first. Those above a drive of about 500 Hz may be missed."""
    segment = response.segment
    rate, size = segment.rate, 2 * next_fast_len(segment.length // 2 + 1, real=True)
    hz = rfftfreq(size, 1 / rate)
    linear = response.response(hz)
    strength = uniform_filter1d(power(linear), round(_SMOOTHING_HZ / hz[1]))
    # The finer residual has lost the lowest octave by the time that the drive passes 100 Hz.
    undone = (
        rfft(coarse_residual(response), size)
        * linear.conj()
        / np.maximum(strength, _DEEPEST_DIP * strength.max())
    )
    slopes = (undone * 2j * np.pi * hz / rate).astype(np.complex64)
    bands = [
        plateau(hz, f / 2, f, f, 2 * f).astype(np.float32) for f in _OCTAVES_HZ if f < segment.sweep.stop_hz
    ]
    if len(bands) < len(_OCTAVES_HZ):
        return []
    lowest, *upper = (irfft(slopes * band / band.mean(), size)[: segment.length] for band in bands)
    sizes = np.mean(upper, axis=0)
    heights = np.abs(sizes)
    peaks = heights == maximum_filter1d(heights, 2 * round(_APART_S * rate) + 1)
    peaks[: segment.before] = False
    nearby = uniform_filter1d(heights.astype(float) ** 2, round(_NEARBY_S * rate))
    at = np.flatnonzero(peaks & (heights**2 > _STANDS_OUT**2 * nearby))
    shown = np.array([octave[at] for octave in upper]) * np.sign(sizes[at])
    most = shown.max(axis=0)
    low = lowest[at] * np.sign(sizes[at])
    agree = (shown.min(axis=0) > _AGREEMENT * most) & (low > _LOWEST_AGREEMENT * most)
    at = at[agree & (low * _LOWEST_AGREEMENT < most)]
    slip_sizes = 2 * np.pi * segment.sweep.frequency_hz((at - segment.before) / rate) / rate
    found = zip((at + response.skew).tolist(), heights[at].tolist(), slip_sizes.tolist(), strict=True)
    return sorted((Step(*step) for step in found), key=lambda step: -step.size)


def jumps_show_hz(sweep: Sweep) -> tuple[float, float]:
    """Return the drives between which `find_jumps` can tell. Higher, the splatter leaves the band."""
    return _LOWEST_JUMP_HZ, sweep.stop_hz / 2


def find_jumps(response: SweepResponse) -> list[int]:
    """Return the samples at which the fundamental jumps in phase by one sample, as no defect makes it.

    This finds the slips that `find_steps` misses: those in the treble, and those at a crest of the wave.
    """
    segment, beside = response.segment, beside_fundamental(response)
    size = next_fast_len(segment.length, real=True)
    envelope = np.abs(ifft(2 * rfft(beside.astype(np.float32), size), size))[: segment.length]
    reach = round(_NEARBY_S * segment.rate)
    peaks = np.flatnonzero(envelope == maximum_filter1d(envelope, 2 * reach + 1))
    drive_hz = segment.sweep.frequency_hz(segment.time_s[peaks])
    slip = 2 * np.pi * drive_hz / segment.rate * np.abs(response.response(_JUMP_ORDER * drive_hz))
    alike = (envelope[peaks] > _JUMP_SHARES[0] * slip) & (envelope[peaks] < _JUMP_SHARES[1] * slip)
    return [
        at
        for at in peaks[alike & (drive_hz > _LOWEST_JUMP_HZ)].tolist()
        if envelope[at] > _STANDS_OUT * np.median(envelope[max(0, at - reach) : at + reach])
    ]


def without_clicks(response: SweepResponse, near: list[int]) -> SweepResponse:
    """Return the response with the overtones muted for a moment at each click, given its rough sample."""
    segment, above = response.segment, overtones(response)
    reach, time_s = round(_CLICK_REACH_S * segment.rate), segment.time_s
    muted = np.zeros(segment.length)
    for first in (max(0, at - reach) for at in near):
        peak = first + np.abs(above[first:][: 2 * reach]).argmax()
        muted = np.maximum(muted, plateau(time_s - time_s[peak], *_CLICK_S))
    return SweepResponse(irfft(response.spectrum)[: segment.length] - muted * above, segment, response.gate_s)
