"""A sketch of ISO 532-1 loudness and DIN 45692 sharpness, every 5 ms instead of every 0.5 ms.

The third octaves up to 1 kHz come from the standard's own filters, moved down a decade by running them at
4.8 kHz. The higher ones respond so quickly that short spectra do as well.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from benchqa.dsp.compiled import fast_kernel
from benchqa.metrics.frames import RATE_HZ
from benchqa.metrics.models.loudness import core
from benchqa.metrics.models.loudness.tables import FILTERS
from benchqa.metrics.models.loudness.time_varying import TimeVaryingLoudness
from benchqa.metrics.models.sharpness import time_varying_sharpness
from benchqa.metrics.thirds import smoothed_band_power
from benchqa.signal import REFERENCE_PRESSURE_PA, Field, Floats, Singles
from benchqa.surrogates.quality.cues import FRAME, Cues, ear_removal, open_field, power, resampled, spectra
from benchqa.surrogates.quality.wavelet_packets import BAND_EDGES_HZ

STEPS_PER_FRAME = 10

_STEP = FRAME // STEPS_PER_FRAME
_DECADE = 10
_LOW_THIRDS = 17
_LOW_REACH_HZ = 2_250  # what the filters at 4.8 kHz still hear
# Both paths are read 1.5 ms into each step, which centres ten steps on the full model's 25.
_LOW_ADVANCE = 7
_SHORT_LEAD = 312
_SHORT_HOP = _STEP // 2
_SHORT_WINDOW = np.hanning(3 * _SHORT_HOP + 1)[:-1].astype(np.float32)
_FLAT_TOP = np.minimum(1, 5 * np.hanning(FRAME + 1)[:-1]).astype(np.float32)
_AUDIBLE_BINS = 20_000 * FRAME // RATE_HZ + 1


class LoudnessCues(NamedTuple):
    cues: Cues
    """For 50 ms frames; the last one is filled up with silence."""
    steps: Floats
    """(steps, 2): the sketch's sones and acums, ten to a frame."""
    inaudible_share: float
    """Of the energy: what lies below 10 Hz or above 20 kHz."""


def third_octave_gain(frequency_hz: Floats) -> Floats:
    """Return the power gain of the standard's 28 filters, as (frequencies, bands)."""
    delay = np.exp(-2j * np.pi * frequency_hz / RATE_HZ)[:, np.newaxis]
    response = FILTERS[:, 0] * (1 - delay**2) ** 3
    for a1, a2 in FILTERS[:, 1:].T.reshape(3, 2, -1):
        response /= 1 + a1 * delay + a2 * delay**2
    return np.abs(response) ** 2


def loudness_cues(pascals: Singles, field: Field) -> LoudnessCues:
    frames = -(-len(pascals) // FRAME)
    thirds_pa2, crest = _thirds(pascals, frames * STEPS_PER_FRAME, field)
    bands = core.core_loudness(thirds_pa2, open_field(field))
    driven = _frame_means(bands.sum(axis=1))
    _post_mask(bands)
    sone = _weigh_in_time(core.total_loudness(bands))
    # Drawing the pattern is the dearest part of sharpness, so that takes every second step.
    heard = TimeVaryingLoudness(
        time_s=np.arange(1, len(bands), 2) * _STEP / RATE_HZ,
        sone=sone[1::2],
        _core=bands[1::2].copy(),
        field=open_field(field),
    )
    steps = np.column_stack([sone, np.repeat(time_varying_sharpness(heard).acum, 2)])

    sketch, pattern = _frame_means(steps), _frame_means(bands)
    held = pattern.sum(axis=1)
    share = pattern / (held[:, np.newaxis] + 0.01)
    # A band whose power swings within a step is held up by post-masking more than the sketch shows.
    swing = _frame_means(crest) * share[:, -crest.shape[1] :]
    now = np.column_stack(
        [np.log(sketch[:, 0] + 0.1), sketch[:, 1], (driven + 0.01) / (held + 0.01), swing.sum(axis=1)]
    )
    before = np.vstack([now[:1], now[:-1]])
    packets, inaudible_share = _packet_shares(pascals, frames)
    inputs = np.hstack([now, now - before, np.sqrt(share), np.sqrt(swing), packets])
    return LoudnessCues(Cues(sketch, inputs.astype(np.float32)), steps, inaudible_share)


def _frame_means(steps: Floats) -> Floats:
    return steps.reshape(-1, STEPS_PER_FRAME, *steps.shape[1:]).mean(axis=1)


def _thirds(pascals: Singles, steps: int, field: Field) -> tuple[Floats, Floats]:
    """Return the (steps, 28) powers, and for the high bands how unequal the halves of each step are."""
    short_weights, low_gain = _third_octave_weights(field)
    # Differencing keeps loud bass from leaking through so short a window.
    rising = np.zeros(steps * _STEP + len(_SHORT_WINDOW) - _SHORT_HOP + _SHORT_LEAD, dtype=np.float32)
    rising[_SHORT_LEAD : _SHORT_LEAD + len(pascals)] = pascals
    rising[_SHORT_LEAD + 1 : _SHORT_LEAD + len(pascals)] -= pascals[:-1]
    blocks = spectra(rising[:-_SHORT_LEAD], _SHORT_WINDOW, _SHORT_HOP)
    halves = np.concatenate([power(block) @ short_weights for block in blocks])
    del rising, blocks
    thirds_pa2 = np.maximum(halves[::2], halves[1::2]).astype(np.float64)
    lesser = np.minimum(halves[::2, _LOW_THIRDS:], halves[1::2, _LOW_THIRDS:])
    crest = (thirds_pa2[:, _LOW_THIRDS:] - lesser) / (thirds_pa2[:, _LOW_THIRDS:] + 1e-10)

    slow = np.zeros(steps * _STEP // _DECADE)
    decimated = resampled(pascals, RATE_HZ, RATE_HZ // _DECADE)[_LOW_ADVANCE:]
    slow[: len(decimated)] = decimated
    time_constant_s = 2 / (3 * core.THIRD_OCTAVE_HZ[:_LOW_THIRDS]) / _DECADE
    low = smoothed_band_power(slow, FILTERS[_DECADE : _DECADE + _LOW_THIRDS], time_constant_s)
    thirds_pa2[:, :_LOW_THIRDS] += np.concatenate(list(low)) * low_gain
    return thirds_pa2, crest


@cache
def _third_octave_weights(field: Field) -> tuple[Singles, Floats]:
    size = len(_SHORT_WINDOW)
    frequency_hz = np.arange(1, size // 2 + 1) * RATE_HZ / size
    undo = ear_removal(frequency_hz, field, "diffuse") / (2 * np.sin(np.pi * frequency_hz / RATE_HZ))
    weights = third_octave_gain(frequency_hz) * undo[:, np.newaxis] ** 2
    weights[frequency_hz < _LOW_REACH_HZ, :_LOW_THIRDS] = 0
    weights *= 2 / (size * np.sum(_SHORT_WINDOW**2))
    weights[weights < 1e-16] = 0  # or the products become slow subnormal numbers
    low_gain = ear_removal(core.THIRD_OCTAVE_HZ[:_LOW_THIRDS], field, "diffuse") ** 2
    return np.pad(weights, ((1, 0), (0, 0))).astype(np.float32), low_gain


def _packet_shares(pascals: Singles, frames: int) -> tuple[Floats, float]:
    """Return the levels of the paper's 24 bands and of all above, under their frame's, in units of 60 dB.

    These are its energy features, taken from one spectrum at a twentieth of the wavelet tree's cost. The same
    spectra give the inaudible share of the energy.
    """
    whole = pascals[: len(pascals) // FRAME * FRAME]
    first_bins = np.ceil(BAND_EDGES_HZ * FRAME / RATE_HZ).astype(np.intp)
    blocks, inaudible = [], 0.0
    for bins in map(power, spectra(whole, _FLAT_TOP, FRAME)):
        blocks.append(np.add.reduceat(bins, first_bins, axis=1))
        inaudible += float(bins[:, 0].sum() + bins[:, _AUDIBLE_BINS:].sum())
    energy = np.concatenate([*blocks, blocks[-1][-1:]])[:frames]
    total = energy.sum(axis=1, keepdims=True) + (REFERENCE_PRESSURE_PA * FRAME) ** 2
    return np.log10(energy / total + 1e-6) / 6, inaudible / float(total.sum())


@fast_kernel
def _post_mask(bands: Floats) -> None:
    """Let core loudness decay in place, by the standard's three time constants, in Euler steps of 1 ms."""
    output, memory, previous = np.zeros((3, bands.shape[1]))
    for step in range(len(bands)):
        for part in range(1, 6):
            for k in range(bands.shape[1]):
                x = previous[k] + part / 5 * (bands[step, k] - previous[k])
                u, v = output[k], memory[k]
                fallen = 0.797 * u + 0.024 * v if u > v else 0.9355 * u
                output[k] = max(x, fallen if fallen > 1e-12 else 0.0)
                memory[k] = min(output[k], v + (u - v) / 75)
        for k in range(bands.shape[1]):
            previous[k] = bands[step, k]
            bands[step, k] = output[k]


@fast_kernel
def _weigh_in_time(sone: Floats) -> Floats:
    """Mix two low-passes of the linearly interpolated totals, as the standard does."""
    result = np.zeros(len(sone))
    for weight, steps in ((0.47, 3.5 / 5), (0.53, 70 / 5)):
        held = math.exp(-1 / steps)
        now = 1 - steps * (1 - held)
        state = previous = 0.0
        for step in range(len(sone)):
            state = held * state + now * sone[step] + (1 - held - now) * previous
            state, previous = state if state > 1e-12 else 0.0, sone[step]
            result[step] += weight * state
    return result
