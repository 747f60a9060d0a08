"""Fluctuation strength after Osses, García and Kohlrausch, Proc. Meetings on Acoustics 28 (2016) 050005.

The constants, the compression of large depths and the signed correlations are those of the SQAT toolbox.
"""

import logging
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from benchqa.dsp.compiled import kernel
from benchqa.dsp.lanes import DOUBLES, load, store
from benchqa.metrics._pace import paced
from benchqa.metrics.channels import (
    CHANNEL_BARK,
    CHANNELS,
    DECIMATION,
    EAR_ROLL_OFF,
    ENVELOPE_RATE_HZ,
    OVERHANG,
    ChannelBank,
    look_up,
)
from benchqa.metrics.frames import RATE_HZ, complete_frames, exceeded_in_5_percent, warn_if_beyond_range
from benchqa.metrics.inputs import model_input
from benchqa.signal import Floats, Signal, Singles

_FRAME = 96_000
_HOP = 9_600
_RAMP = 2_400
_CHANNEL_VACIL_PER_BARK = 0.498 * look_up(((13, 1), (15, 0.9), (17.5, 0.7), (24, 0.5)), CHANNEL_BARK)
_HIGH_PASS_HZ = 1.36308
_LOW_PASS_HZ = 13.43493
# Three running means before the decimation: their zeros keep what would alias below 40 Hz under -100 dB.
_RUNNING_MEAN = np.full(DECIMATION, 1 / DECIMATION)
_LOW_PASS = np.pad(np.convolve(_RUNNING_MEAN, np.convolve(_RUNNING_MEAN, _RUNNING_MEAN)), 5)
_SECTIONS = 3
_COLUMNS = 48  # the channels, in whole lanes


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class FluctuationStrength:
    """Fluctuation strength of 2 s frames, every 200 ms."""

    time_s: Floats
    """The frames' centres."""
    vacil: Floats
    mean_vacil: float
    f5_vacil: float
    """The value exceeded in 5 % of the frames."""
    bark: Floats
    """The centres of the 47 channels."""
    specific_vacil_per_bark: Floats
    """The mean over the frames; negative where a channel moves against one of its neighbours."""


def fluctuation_strength(signal: Signal) -> FluctuationStrength:
    """Return the fluctuation strength of one channel of at least 0.1 s, and best 2 s or more.

    A 1 kHz tone, fully modulated in amplitude at 4 Hz, has 1 vacil at 60 dB SPL. Silence before or after a
    steady sound counts as a fluctuation, so trim it.
    """
    name = "Fluctuation strength"
    pascals = model_input(
        signal, name, rate=RATE_HZ, min_duration_s=2 * _RAMP / RATE_HZ, field="free"
    ).pascals
    size = min(_FRAME, len(pascals))
    if size < _FRAME:
        logging.getLogger("benchqa.metrics").warning(
            "%s of only %.3g s misses modulation below about %.3g Hz and reads high for a steady sound. "
            "Give at least 2 s.",
            name,
            size / RATE_HZ,
            2 * RATE_HZ / size,
        )
    time_s, frames = complete_frames(pascals, size, _HOP)
    bank, sections = _bank(size), _band_pass()
    vacil, pattern, highest_db = np.empty(len(frames)), np.zeros(CHANNELS), -math.inf
    for index, (mean, ripple, level_db) in paced(bank.envelopes(frames, _LOW_PASS), len(frames)):
        specific = _specific_vacil_per_bark(mean, ripple, sections)
        vacil[index] = max(0.0, 0.5 * specific.sum())
        pattern += specific
        highest_db = max(highest_db, level_db)
    warn_if_beyond_range(name, highest_db)
    return FluctuationStrength(
        time_s=time_s,
        vacil=vacil,
        mean_vacil=float(vacil.mean()),
        f5_vacil=exceeded_in_5_percent(vacil),
        bark=CHANNEL_BARK,
        specific_vacil_per_bark=pattern / len(frames),
    )


@lru_cache(maxsize=2)
def _bank(size: int) -> ChannelBank:
    n = np.arange(size)
    rise = np.minimum(1, np.minimum(n + 1, size - 1 - n) / _RAMP)
    # The authors leave out the ear canal's resonance, and the constants rest on that.
    return ChannelBank.design(0.5 - 0.5 * np.cos(np.pi * rise), size, EAR_ROLL_OFF)


def _band_pass() -> Floats:
    """Return rows of b0, b1, b2, a1, a2: a second-order Butterworth high-pass, a fourth-order low-pass.

    Written out because importing scipy.signal takes longer than analysing a short recording.
    """
    rows = []
    for cutoff_hz, pole_angle, high in (
        (_HIGH_PASS_HZ, math.pi / 4, True),
        (_LOW_PASS_HZ, math.pi / 8, False),
        (_LOW_PASS_HZ, 3 * math.pi / 8, False),
    ):
        k, damping = math.tan(math.pi * cutoff_hz / ENVELOPE_RATE_HZ), 2 * math.cos(pole_angle)
        numerator = (1, -2, 1) if high else (k * k, 2 * k * k, k * k)
        row = np.array([*numerator, 2 * (k * k - 1), 1 - damping * k + k * k])
        rows.append(row / (1 + damping * k + k * k))
    return np.array(rows)


def _specific_vacil_per_bark(mean: Floats, ripple: Singles, sections: Floats) -> Floats:
    sums = np.zeros((3, _COLUMNS))
    _sums_after_band_pass(ripple, sections, np.zeros((2 + 2 * len(sections), _COLUMNS)), sums)
    level, power, product = sums[:, :CHANNELS] / (ripple.shape[1] - 2 * OVERHANG)
    depth = np.divide(np.sqrt(power), mean, out=np.zeros(CHANNELS), where=mean > 0)
    depth = np.minimum(depth, np.minimum(1, 0.7 + 0.3 * (depth - 0.7)))

    norm = np.sqrt(np.maximum(power - level**2, 0))
    scale, covariance = norm[:-2] * norm[2:], product[:-2] - level[:-2] * level[2:]
    c = np.divide(covariance, scale, out=np.zeros(CHANNELS - 2), where=scale > 0)
    # The two low terms are not the sequence's natural continuation, but the model's values contain them.
    below, above = [2 * c[1] - c[2], 2 * c[2] - c[3]], [2 * c[-1] - c[-2], 3 * c[-1] - 2 * c[-2]]
    extended = np.concatenate([below, c, above])
    agreement = extended[:-2] * extended[2:]
    return _CHANNEL_VACIL_PER_BARK * (depth * np.abs(agreement)) ** 1.7 * np.sign(agreement)


@kernel
def _sums_after_band_pass(ripple: Singles, sections: Floats, rows: Floats, sums: Floats) -> None:
    """Filter the channels from rest, and sum each one, its square, and its product with the next but one.

    ``rows`` are zeros: room for one sample of each channel before and after, then two states per section.
    """
    for n in range(ripple.shape[1] - OVERHANG):
        for channel in range(CHANNELS):
            rows[0, channel] = ripple[channel, n]
        for at in range(0, _COLUMNS, DOUBLES):
            x = load(rows, at)
            for row in range(_SECTIONS):
                b0, b1, b2 = sections[row, 0], sections[row, 1], sections[row, 2]
                first = (2 + 2 * row) * _COLUMNS + at
                y = load(rows, first) + b0 * x
                store(rows, first, load(rows, first + _COLUMNS) + b1 * x - sections[row, 3] * y)
                store(rows, first + _COLUMNS, b2 * x - sections[row, 4] * y)
                x = y
            store(rows, _COLUMNS + at, x)
        for at in range(0, _COLUMNS if n >= OVERHANG else 0, DOUBLES):
            y, neighbour = load(rows, _COLUMNS + at), load(rows, _COLUMNS + at + 2)
            store(sums, at, load(sums, at) + y)
            store(sums, _COLUMNS + at, load(sums, _COLUMNS + at) + y * y)
            store(sums, 2 * _COLUMNS + at, load(sums, 2 * _COLUMNS + at) + y * neighbour)
