"""The ear that the listener score's parts share: its gain, its filters and its compression."""

import numpy as np

from benchqa.dsp.bands import log_grid
from benchqa.metrics.ear import ear_gain
from benchqa.metrics.models.tvl import tables
from benchqa.metrics.models.tvl.cochlea import erb_hz
from benchqa.signal import Curve, Floats

PER_OCTAVE = 24
GRID_HZ = log_grid(1000 * 2 ** (-128 / PER_OCTAVE), 16_000, PER_OCTAVE)
"""Responses are held from 25 Hz to 16 kHz, finely enough to show a narrow resonance."""
GRID_HZ.flags.writeable = False
LOUDNESS_EXPONENT = 0.23
"""Specific loudness grows as this power of excitation (Zwicker)."""


def cochlear_gain_db(frequency_hz: Floats) -> Floats:
    """Return the gain of the outer and the middle ear, from the diffuse field (ISO 532-2)."""
    middle_ear = Curve(tables.MIDDLE_EAR_HZ, tables.MIDDLE_EAR_DB)
    return ear_gain("diffuse", "iso532-2").at(frequency_hz) + middle_ear.at(frequency_hz)


def threshold_excitation(centre_hz: Floats) -> Floats:
    return 10 ** (np.interp(centre_hz, tables.THRESHOLD_HZ, tables.THRESHOLD_DB) / 10)


def auditory_filters(centre_hz: Floats, frequency_hz: Floats, below: float, above: float) -> Floats:
    """Return rounded-exponential filters as (centre, frequency), with each skirt's steepness scaled."""
    offset_hz = frequency_hz - centre_hz[:, None]
    distance = 4 * np.abs(offset_hz) / erb_hz(centre_hz)[:, None] * np.where(offset_hz < 0, below, above)
    return np.where(distance < 50, (1 + distance) * np.exp(-np.minimum(distance, 50)), 0.0)
