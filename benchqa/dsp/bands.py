"""Logarithmic frequency grids, and means over fractions of an octave."""

import math

import numpy as np

from benchqa.signal import Floats


def log_grid(start_hz: float, stop_hz: float, points_per_octave: int) -> Floats:
    """Return both ends and, between them, equal steps that pass through 1 kHz."""
    first = math.ceil(points_per_octave * math.log2(start_hz / 1000) + 0.3)
    last = math.floor(points_per_octave * math.log2(stop_hz / 1000) - 0.3)
    between = 1000 * 2 ** (np.arange(first, last + 1) / points_per_octave)
    return np.concatenate([[start_hz], between, [stop_hz]])


def band_mean(
    spectrum: Floats, bin_hz: float, centres_hz: Floats, octaves: float, top_hz: float = math.inf
) -> Floats:
    """Return the mean of a spectrum with equally spaced bins over a band around each centre.

    A band that would reach past `top_hz` narrows on both sides, so that a slope does not shift its value.
    """
    top_hz = min(top_hz, (len(spectrum) - 1) * bin_hz)
    centres_hz = np.minimum(centres_hz, top_hz)
    reach = np.minimum(2 ** (octaves / 2), top_hz / centres_hz)
    # A band of at least one bin makes this a linear interpolation where the bins are the coarser.
    half = np.maximum(centres_hz * (reach - 1 / reach) / 2 / bin_hz, 0.5)
    edges = np.clip(centres_hz / bin_hz + 0.5 + np.array([-half, half]), 0, len(spectrum) - 1e-9)
    whole = edges.astype(int)
    # Summing each band by itself keeps a weak band exact beside strong ones, which a running sum would not.
    inside = np.add.reduceat(spectrum, whole.T.ravel())[::2] * (whole[1] > whole[0])
    partial = (edges - whole) * spectrum[whole]
    return (inside + partial[1] - partial[0]) / (edges[1] - edges[0])


def smoothed(frequency_hz: Floats, values: Floats, octaves: float) -> Floats:
    """Return a curve's running mean over a fraction of an octave. A point with no reading stays NaN."""
    known = np.isfinite(values)
    octave = np.log2(frequency_hz)
    near = (np.abs(octave[:, None] - octave[known]) <= octaves / 2 + 0.01).astype(float)
    return np.where(known, near @ values[known] / np.maximum(near.sum(axis=1), 1), np.nan)


def mean_between(frequency_hz: Floats, values: Floats, low_hz: float, high_hz: float) -> float:
    """Return the mean of a curve's known points in a band; NaN if it has none."""
    inside = (frequency_hz >= low_hz) & (frequency_hz <= high_hz) & np.isfinite(values)
    return float(values[inside].mean()) if inside.any() else math.nan
