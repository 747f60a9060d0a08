"""What the three stages of the estimate have in common."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from benchqa.metrics.ear import ear_gain
from benchqa.metrics.frames import RATE_HZ
from benchqa.metrics.resample import resample_whole_band
from benchqa.signal import Field, Floats, Singles

FRAME_S = 0.05
FRAME = round(FRAME_S * RATE_HZ)

_BLOCK_SAMPLES = 1 << 17  # half a megabyte, which stays in the cache


class Cues(NamedTuple):
    """What one stage sees in a signal."""

    sketch: Floats
    """(frames, outputs): the outputs of a coarse version of the hearing model."""
    inputs: Singles
    """(frames, features): what a network needs to correct them."""


def resampled(samples: Floats | Singles, from_hz: int, to_hz: int) -> Singles:
    """Return one channel in single precision at another rate."""
    if from_hz == to_hz:
        return samples.astype(np.float32)
    if from_hz < 44_100 and to_hz == RATE_HZ:  # the quicker resampler would take off sound that is heard well
        return resample_whole_band(np.asarray(samples, np.float64), from_hz, to_hz).astype(np.float32)
    stream = soxr.ResampleStream(from_hz, to_hz, 1, dtype="float32", quality="HQ")
    result = np.zeros(round(len(samples) * to_hz / from_hz), dtype=np.float32)
    filled = 0
    for start in range(0, len(samples), _BLOCK_SAMPLES):
        block = samples[start : start + _BLOCK_SAMPLES].astype(np.float32)
        last = start + _BLOCK_SAMPLES >= len(samples)
        piece = stream.resample_chunk(block, last=last)[: len(result) - filled]
        result[filled : filled + len(piece)] = piece
        filled += len(piece)
    return result


def spectra(samples: Singles, window: Singles, hop: int) -> Iterator[np.ndarray]:
    """Yield the spectra of all complete frames in blocks of (frames, bins), each a multiple of 8 frames."""
    frames = sliding_window_view(samples, len(window))[::hop]
    rows = max(1, _BLOCK_SAMPLES // len(window) // 8) * 8
    for start in range(0, len(frames), rows):
        yield fft.rfft(frames[start : start + rows] * window)


def power(spectrum: np.ndarray) -> Singles:
    return np.square(np.abs(spectrum))


def ear_removal(frequency_hz: Floats, field: Field, wanted: Field) -> Floats:
    """Return the amplitude gain that brings a signal in ``field`` to the one that a model works in."""
    if field != "eardrum":
        return np.ones(len(frequency_hz))
    return 10 ** (-ear_gain(wanted).at(frequency_hz) / 20)


def open_field(field: Field) -> Field:
    """Return the field that loudness is computed for."""
    return "diffuse" if field == "eardrum" else field
