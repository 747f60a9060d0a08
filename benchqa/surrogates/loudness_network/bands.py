"""What the network sees and what it answers.

It sees 50 band levels, compressed as the cochlea would, and answers how far the full model lies from their
plain sum. Learning only that difference, the spread of masking with level, makes tones as easy as noise.
"""

from collections.abc import Iterator
from functools import cache
from typing import Literal

import numpy as np

from benchqa.metrics.models.tvl.cochlea import (
    CAM_STEP,
    CHANNELS_CAM,
    Compression,
    cam_to_hz,
    filter_weights,
)
from benchqa.metrics.models.tvl.spectrum import COMPONENTS_HZ, WINDOWS, Window, spectra
from benchqa.metrics.models.tvl.tables import phon_to_sone, sone_to_phon
from benchqa.metrics.models.tvl.temporal import EQUAL_EARS
from benchqa.signal import Signal, Singles

_CHANNELS_PER_BAND = 3
BANDS_CAM = CHANNELS_CAM.reshape(-1, _CHANNELS_PER_BAND).mean(axis=1)

# The model's six windows, read at two points per bin of their own length where it pads all to 2048, and
# from a slower copy of the signal where they supply only low frequencies.
_POINTS_AND_DECIMATION = ((4, 8), (27, 8), (24, 8), (21, 4), (12, 1), (44, 1))
_DIOTIC = 2 * EQUAL_EARS  # phons are defined for both ears, and the network hears one


@cache
def _analysis() -> tuple[list[Window], Singles, Compression]:
    """Return the sparse windows, the matrix from their points to the bands, and the bands' compression."""
    windows, covers = [], []
    for window, (points, decimation) in zip(WINDOWS, _POINTS_AND_DECIMATION, strict=True):
        edges = np.linspace(window.bins[0] - 0.5, window.bins[-1] + 0.5, points + 1)
        windows.append(Window(window.length, (edges[:-1] + edges[1:]) / 2, decimation))
        # How much of each of the model's bins lies in the stretch that a point stands for.
        below = np.clip(edges[:, None] - (np.arange(len(COMPONENTS_HZ)) + 0.5), 0, 1)
        covers.append(np.diff(below, axis=0))
    matrix = filter_weights(cam_to_hz(BANDS_CAM), COMPONENTS_HZ) @ np.concatenate(covers).T
    return windows, matrix.astype(np.float32), Compression(BANDS_CAM)


def features(signal: Signal, step_ms: Literal[1, 8] = 1) -> Iterator[Singles]:
    """Yield (1 + band, ear, frame): the phons of the bands' sum, then each band's share of it."""
    windows, matrix, compression = _analysis()
    for power in spectra(signal, windows, 580, step_ms):
        pattern = compression.sone_per_cam(matrix @ power.reshape(len(power), -1))
        pattern *= CAM_STEP * _CHANNELS_PER_BAND
        yield _level_and_shares(pattern).reshape(-1, *power.shape[1:])


def labels(channel_pattern: Singles) -> Singles:
    """Put the full model's (channel, column) sones in the form of `features`."""
    return _level_and_shares(channel_pattern.reshape(len(BANDS_CAM), _CHANNELS_PER_BAND, -1).sum(axis=1))


def corrected_pattern(seen: Singles, correction: Singles) -> Singles:
    """Return (band, column) sones from (1 + band, column) features and the network's answer to them."""
    answer = seen + correction
    # What is inaudible before the correction stays so.
    sone = phon_to_sone(np.where(seen[0] > 0, answer[0], 0)) / _DIOTIC
    pattern = np.maximum(answer[1:], 0, order="C")
    pattern *= (sone / np.maximum(pattern.sum(axis=0), 1e-6)).astype(np.float32)
    return pattern


def _level_and_shares(pattern: Singles) -> Singles:
    sone = pattern.sum(axis=0)
    result = np.empty((1 + len(pattern), len(sone)), np.float32)
    result[0] = sone_to_phon(_DIOTIC * sone)
    np.multiply(pattern, 1 / np.maximum(sone, 1e-9), out=result[1:])
    return result
