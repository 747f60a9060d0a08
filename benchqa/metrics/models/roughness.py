"""Roughness after Daniel and Weber, Acustica 83 (1997) 113-123.

The tables and the constant are those of the SQAT toolbox since its corrections of September 2026.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from benchqa.dsp.compiled import fast_kernel
from benchqa.metrics._pace import paced
from benchqa.metrics.channels import (
    CHANNEL_BARK,
    CHANNELS,
    DECIMATION,
    EAR_ROLL_OFF,
    OVERHANG,
    ChannelBank,
    Table,
    look_up,
)
from benchqa.metrics.frames import RATE_HZ, complete_frames, exceeded_in_5_percent, warn_if_beyond_range
from benchqa.metrics.inputs import model_input
from benchqa.signal import Floats, Signal

FRAME = 9_600
HOP = 4_800

# fmt: off
_EAR_DB: Table = (
    (10, 0), (12, 1.15), (13, 2.31), (14, 3.85), (15, 5.62), (16, 6.92), (16.5, 7.38), (17, 6.92), (18, 4.23),
    (18.5, 2.31), *EAR_ROLL_OFF,
)
# The weight of the carrier at every whole Bark from 0.
_CARRIER_WEIGHT = (
    0.15, 0.26, 0.38, 0.47, 0.54, 0.65, 0.76, 0.83, 0.9, 0.98, 0.98, 0.9, 0.8, 0.7, 0.62, 0.54, 0.49, 0.43,
    0.39, 0.35, 0.3,
)
# The weight of the modulation as (Hz, weight), keyed by the first channel that uses it, counted from 1.
_MODULATION_WEIGHT: dict[int, Table] = {
    1: (
        (0, 0), (17, 0.8), (23, 0.95), (25, 0.975), (32, 1), (37, 0.975), (48, 0.9), (67, 0.8), (90, 0.7),
        (114, 0.6), (171, 0.4), (206, 0.3), (247, 0.2), (294, 0.1), (358, 0),
    ),
    5: (
        (0, 0), (32, 0.8), (43, 0.95), (56, 1), (69, 0.975), (92, 0.9), (120, 0.8), (142, 0.7), (165, 0.6),
        (231, 0.4), (277, 0.3), (331, 0.2), (397, 0.1), (502, 0),
    ),
    16: (
        (0, 0), (23.5, 0.4), (34, 0.6), (47, 0.8), (56, 0.9), (63, 0.95), (79, 1), (100, 0.975), (115, 0.95),
        (135, 0.9), (159, 0.85), (172, 0.8), (194, 0.7), (215, 0.6), (244, 0.5), (290, 0.4), (348, 0.3),
        (415, 0.2), (500, 0.1), (645, 0),
    ),
    21: (
        (0, 0), (19, 0.4), (44, 0.8), (52.5, 0.9), (58, 0.95), (75, 1), (101.5, 0.95), (114.5, 0.9),
        (132.5, 0.85), (143.5, 0.8), (165.5, 0.7), (197.5, 0.6), (241, 0.5), (290, 0.4), (348, 0.3),
        (415, 0.2), (500, 0.1), (645, 0),
    ),
    42: (
        (0, 0), (15, 0.4), (41, 0.8), (49, 0.9), (53, 0.965), (64, 0.99), (71, 1), (88, 0.95), (94, 0.9),
        (106, 0.85), (115, 0.8), (137, 0.7), (180, 0.6), (238, 0.5), (290, 0.4), (348, 0.3), (415, 0.2),
        (500, 0.1), (645, 0),
    ),
}
# fmt: on
MODULATION_HZ = np.arange(0.0, 645.0, RATE_HZ / FRAME)
# The paper's constant is 0.5; the divisor puts the unit sound at 1 asper.
CHANNEL_ASPER_PER_BARK = (
    0.5 / 1.006197 * np.interp(CHANNEL_BARK, range(len(_CARRIER_WEIGHT)), _CARRIER_WEIGHT)
)
# A flatter envelope is rounding error, whose correlation with its neighbours would be an accident.
_MIN_DEPTH = 1e-6
# A Kaiser-Bessel low-pass over eight envelope samples keeps aliases below 645 Hz under -100 dB.
_TAP_OFFSETS = np.arange(-OVERHANG * DECIMATION, OVERHANG * DECIMATION) + 0.5
_LOW_PASS = special.i0(16.8 * np.sqrt(1 - (_TAP_OFFSETS / (OVERHANG * DECIMATION)) ** 2))
_LOW_PASS /= _LOW_PASS.sum()


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Roughness:
    """Roughness of 200 ms frames, every 100 ms."""

    time_s: Floats
    """The frames' centres."""
    asper: Floats
    mean_asper: float
    r5_asper: float
    """The value exceeded in 5 % of the frames."""
    bark: Floats
    """The centres of the 47 channels."""
    specific_asper_per_bark: Floats
    """The mean over the frames, for each channel."""


def roughness(signal: Signal) -> Roughness:
    """Return the roughness of one channel of at least 0.2 s.

    A 1 kHz tone, fully modulated in amplitude at 70 Hz, has 1 asper at 60 dB SPL. The model rectifies its
    channels, so a clean bass tone reads as rough: compare with the stimulus or a good unit, not with zero.
    """
    pascals = model_input(
        signal, "Roughness", rate=RATE_HZ, min_duration_s=FRAME / RATE_HZ, field="free"
    ).pascals
    time_s, frames = complete_frames(pascals, FRAME, HOP)
    bank, weights = channel_bank(), _weights_after_low_pass()
    asper, pattern, highest_db = np.empty(len(frames)), np.zeros(CHANNELS), -math.inf
    for index, (mean, ripple, level_db) in paced(bank.envelopes(frames, _LOW_PASS), len(frames)):
        # The model takes a frame as periodic, so what overhangs one end belongs to the other.
        period = ripple[:, : -2 * OVERHANG]
        period[:, : 2 * OVERHANG] += ripple[:, -2 * OVERHANG :]
        depth = coherent_depth(fft.rfft(period), mean * period.shape[1], weights)
        specific = CHANNEL_ASPER_PER_BARK * depth**2
        asper[index] = 0.5 * specific.sum()
        pattern += specific
        highest_db = max(highest_db, level_db)
    warn_if_beyond_range("Roughness", highest_db)
    return Roughness(
        time_s=time_s,
        asper=asper,
        mean_asper=float(asper.mean()),
        r5_asper=exceeded_in_5_percent(asper),
        bark=CHANNEL_BARK,
        specific_asper_per_bark=pattern / len(frames),
    )


def modulation_weights() -> Floats:
    """Return each channel's weight at `MODULATION_HZ`."""
    weights = np.empty((CHANNELS, len(MODULATION_HZ)))
    for first, table in _MODULATION_WEIGHT.items():
        weights[first - 1 :] = look_up(table, MODULATION_HZ)
    weights[:, :2] = 0  # these two bins hold the window, not the sound
    return weights


@cache
def channel_bank() -> ChannelBank:
    window = np.blackman(FRAME + 1)[:-1]
    return ChannelBank.design(window, window.sum(), _EAR_DB)


@cache
def _weights_after_low_pass() -> Floats:
    droop = np.cos(2 * np.pi / RATE_HZ * np.outer(MODULATION_HZ, _TAP_OFFSETS)) @ _LOW_PASS
    return modulation_weights() / droop


def coherent_depth(spectra: NDArray[np.complex64], sums: Floats, weights: Floats) -> Floats:
    """Return each channel's modulation depth times its correlations with the channels 1 Bark to each side.

    By Parseval's theorem both come straight from the envelopes' spectra and sums, with no transform back.
    """
    rows = np.zeros((3, len(weights)))
    _coherent_depth(spectra, sums, weights, rows)
    return rows[2]


@fast_kernel
def _coherent_depth(spectra: NDArray[np.complex64], sums: Floats, weights: Floats, rows: Floats) -> None:
    channels, bins = weights.shape
    norm, depth, result = rows[0], rows[1], rows[2]
    for i in range(channels):
        power = 0.0
        for k in range(bins):
            power += (weights[i, k] * spectra[i, k].real) ** 2 + (weights[i, k] * spectra[i, k].imag) ** 2
        if sums[i] > 0:
            norm[i] = math.sqrt(power)
            depth[i] = result[i] = min(1.0, math.sqrt(2) * norm[i] / sums[i])
    for i in range(channels - 2):
        correlation = 0.0
        if min(depth[i], depth[i + 2]) >= _MIN_DEPTH:
            for k in range(bins):
                low, high = np.complex128(spectra[i, k]), np.complex128(spectra[i + 2, k])
                product = low.real * high.real + low.imag * high.imag
                correlation += weights[i, k] * weights[i + 2, k] * product
            correlation /= norm[i] * norm[i + 2]
        result[i] *= correlation
        result[i + 2] *= correlation
