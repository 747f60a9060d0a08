"""What all three methods of ISO 532-1 share: from third-octave powers to the specific-loudness pattern."""

import logging
import math

import numpy as np

from benchqa.dsp.compiled import kernel
from benchqa.errors import InputError, SignalError
from benchqa.metrics.models.loudness.tables import (
    BAND_OF_THIRD,
    CRITICAL_BANDS,
    LOW_FREQUENCY,
    SLOPES,
    UPPER_TENTHS,
)
from benchqa.signal import REFERENCE_PRESSURE_PA, Field, Floats

BANDS = 20
POINTS = 240
BARK = np.arange(1, POINTS + 1) / 10
BARK.flags.writeable = False
THIRD_OCTAVE_HZ = 1000 * 10 ** (np.arange(-16, 12) / 10)

_LOW_THIRDS = 11
_MAX_LEVEL_DB = 120.0
FLOOR_PA2 = 1e-12
_REFERENCE_PA2 = REFERENCE_PRESSURE_PA**2

# The standard's steps in decibels, restated on powers, so that a frame needs no logarithm.
_EAR_DB, _DIFFUSE_DB, _THRESHOLD_DB, _BANDWIDTH_DB = CRITICAL_BANDS.T
_LOW_GAIN = 10 ** (LOW_FREQUENCY[:, 1:] / 10)
# The margin keeps a level that is given exactly on a limit inside it, whatever the rounding.
_LOW_LIMIT_PA2 = _REFERENCE_PA2 * 10 ** ((LOW_FREQUENCY[:, :1] - LOW_FREQUENCY[:, 1:] + 1e-9) / 10)
_BANDWIDTH_GAIN = 10 ** (-_BANDWIDTH_DB / 10)
_SCALE_SONE = 0.0635 * 10 ** (0.025 * _THRESHOLD_DB)
_SLOPE_LIMITS = SLOPES[:, 0].copy()
_SONE_PER_TENTH, _TENTHS_PER_SONE = SLOPES[:, 1:] / 10, 10 / SLOPES[:, 1:]


def sone_to_phon(sone: float) -> float:
    """Return the loudness level of a loudness. ISO 532-1 holds it at 3 phon or above."""
    if not 0 <= sone < math.inf:
        raise InputError(f"A loudness of {sone:g} sone does not exist. Give a finite value from 0.")
    return 40 + 10 * math.log2(sone) if sone >= 1 else max(3.0, 40 * (sone + 0.0005) ** 0.35)


def phon_to_sone(phon: float) -> float:
    """Return the loudness of a loudness level."""
    if not 0 <= phon <= 200:
        raise InputError(f"A loudness level of {phon:g} phon is outside 0 to 200.")
    return 2 ** ((phon - 40) / 10) if phon >= 40 else max(0.0, (phon / 40) ** (1 / 0.35) - 0.0005)


def check_range(power_pa2: Floats) -> None:
    """Refuse 28 band powers that run off the low-frequency table, and warn of others that high."""
    level_db = 10 * np.log10(np.maximum(power_pa2, FLOOR_PA2) / _REFERENCE_PA2)
    for bands in (level_db[:_LOW_THIRDS], level_db):
        if bands.max() > _MAX_LEVEL_DB + 1e-6:
            centre_hz = THIRD_OCTAVE_HZ[bands.argmax()]
            found = f"The third octave at {centre_hz:.0f} Hz reaches {bands.max():.1f} dB SPL"
            if len(bands) == _LOW_THIRDS:
                raise SignalError(
                    f"{found}, beyond the range of ISO 532-1 loudness, which ends at {_MAX_LEVEL_DB:g} dB. "
                    "Check the calibration, or measure at a lower level."
                )
            logging.getLogger("benchqa.metrics").warning(
                "%s, beyond the range of ISO 532-1: above %g dB the loudness is extrapolated.",
                found,
                _MAX_LEVEL_DB,
            )


def core_loudness(power_pa2: Floats, field: Field) -> Floats:
    """Turn (frames, 28) third-octave powers into (frames, 20) core loudnesses in sone/Bark."""
    gain_db = -_EAR_DB - _THRESHOLD_DB + (_DIFFUSE_DB if field == "diffuse" else 0)
    core = np.zeros((len(power_pa2), BANDS))
    _core_loudness(np.ascontiguousarray(power_pa2), 10 ** (gain_db / 10) / _REFERENCE_PA2, core)
    return core


def total_loudness(core: Floats) -> Floats:
    """Return the exact area under each frame's pattern, in sone."""
    total = np.empty(len(core))
    _spread(core, total, np.empty((0, POINTS)))
    return total


def specific_loudness(core: Floats) -> Floats:
    """Return each frame's pattern, (frames, 240), in sone/Bark."""
    pattern = np.empty((len(core), POINTS))
    _spread(core, np.empty(len(core)), pattern)
    return pattern


@kernel
def _core_loudness(power_pa2: Floats, over_threshold: Floats, core: Floats) -> None:
    for frame in range(len(core)):
        for third in range(len(BAND_OF_THIRD)):
            power = power_pa2[frame, third] + FLOOR_PA2
            if third < _LOW_THIRDS:
                row = 0
                while row < len(_LOW_GAIN) - 1 and power > _LOW_LIMIT_PA2[row, third]:
                    row += 1
                power *= _LOW_GAIN[row, third]
            core[frame, BAND_OF_THIRD[third]] += power
        for k in range(BANDS):
            ratio = core[frame, k] * over_threshold[k]
            growth = math.sqrt(math.sqrt(0.75 + 0.25 * ratio * _BANDWIDTH_GAIN[k])) - 1
            core[frame, k] = _SCALE_SONE[k] * growth if ratio > 1 + 1e-10 and growth > 0 else 0.0
        core[frame, 0] *= min(1.0, 0.4 + 0.32 * core[frame, 0] ** 0.2)


@kernel
def _spread(core: Floats, total: Floats, pattern: Floats) -> None:
    """Add the upper slopes of masking. ``pattern`` is filled unless it has no rows."""
    draw = len(pattern) > 0
    last_row = len(SLOPES) - 1
    for frame in range(len(core)):
        area, height, z = 0.0, 0.0, 0.0  # z in tenths of a Bark, so that the edges are exact
        point, row = 0, -1
        for k in range(BANDS + 1):
            level = core[frame, k] if k < BANDS else 0.0
            edge = UPPER_TENTHS[k]
            while height > level and z < edge:
                # A new slope: counting is quicker than a search that the processor cannot foresee.
                if row < 0:
                    row = 0
                    for limit in range(last_row):
                        row += _SLOPE_LIMITS[limit] >= height
                while row < last_row and _SLOPE_LIMITS[np.uint64(row)] >= height:
                    row += 1
                at = np.uint64(row), np.uint64(min(k, 8) - 1)
                slope, end_height = _SONE_PER_TENTH[at], max(_SLOPE_LIMITS[at[0]], level)
                end = z + (height - end_height) * _TENTHS_PER_SONE[at]
                if end >= edge:
                    end, end_height = float(edge), max(end_height, height - slope * (edge - z))
                area += (end - z) * (height + end_height) / 2
                while draw and point + 1 <= end:
                    pattern[frame, point] = max(end_height, height - slope * (point + 1 - z))
                    point += 1
                z, height = end, end_height
            if z < edge:
                area += (edge - z) * level
                while draw and point < edge:
                    pattern[frame, point] = level
                    point += 1
                z, height, row = float(edge), level, -1
        total[frame] = area / 10
