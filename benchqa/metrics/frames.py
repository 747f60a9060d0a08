"""What roughness, fluctuation strength and tonality share: complete frames at 48 kHz and their statistics."""

import logging

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchqa.signal import Floats

RATE_HZ = 48_000
# Terhardt's upper slope, -24 - 230 Hz/f + 0.2 L dB per Bark, stops falling at about this level.
MAX_COMPONENT_DB_SPL = 121.0


def complete_frames(pascals: Floats, size: int, hop: int) -> tuple[Floats, Floats]:
    """Return the times of the frames' centres, and a (frames, size) view of the samples."""
    if len(pascals) < size:  # a signal of exactly one frame can lose a few samples to resampling
        pascals = np.pad(pascals, (0, size - len(pascals)))
    frames = sliding_window_view(pascals, size)[::hop]
    return (np.arange(len(frames)) * hop + size / 2) / RATE_HZ, frames


def exceeded_in_5_percent(values: Floats) -> float:
    """Return value number ⌊0.95 M⌋ of the M sorted upwards, with no interpolation."""
    return float(np.sort(values)[max(1, len(values) * 95 // 100) - 1])


def warn_if_beyond_range(metric: str, highest_db_spl: float) -> None:
    """Say so when a spectral component is too loud for the models' masking slopes."""
    if highest_db_spl > MAX_COMPONENT_DB_SPL:
        logging.getLogger("benchqa.metrics").warning(
            "%s is beyond its model's range: a component reaches %.0f dB SPL, and the range ends at %.0f dB. "
            "Check the calibration.",
            metric,
            highest_db_spl,
            MAX_COMPONENT_DB_SPL,
        )
