"""Finds the clicks that are over at once, as a machine's tick seldom is.

A particle strikes a light diaphragm next to the microphone, and is gone in a millisecond. A tick has rung a
housing and crossed a room, and lasts 5 to 20 ms. However loud, it stands little above its own tail.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.fft import rfft
from scipy.ndimage import uniform_filter1d

from benchqa.dsp.shapes import plateau
from benchqa.electroacoustics.harmonics import SweepResponse
from benchqa.electroacoustics.residual import TAIL_S, above_the_drive
from benchqa.electroacoustics.tiles import TICK, Tiles, band_energy, highest_of_each, tile_threshold, whitened
from benchqa.signal import Floats

_CONTRAST = 10 ** (20 / 10)
"""Recorded machines and saws stay below this, and a keyboard and a mouse hardly pass it."""
_CLICK_S, _BESIDE_S = 0.001, 0.003
"""On each side of a moment: what is left to the click itself, and then what it is compared with."""
_BAND_COUNTS = (4, 8, 16, 32)
_BEFORE_S = 0.003

_White = NDArray[np.complex64]


def sharp_excess(residual: Floats, response: SweepResponse, tiles: Tiles) -> Floats:
    """Return the whole band's excess in the ticks that hold a sharp click, and 0 in the others."""
    plain, rate = tiles.excess[0], response.segment.rate
    if plain.max() <= 1:
        return np.zeros(len(plain))
    # The sweep's own echoes would be spread over the clicks before them, so they are left out of that search.
    early = whitened(above_the_drive(residual, response), tiles.background, rate)
    searched = whitened(residual, tiles.background, rate), _without_echoes(early, response)
    energy = np.max([_sharp_energy(white, rate) for white in searched], axis=0)[: len(plain)]
    return np.where(energy > 0, np.maximum(plain, energy / tile_threshold(1.0)), 0.0)


def _without_echoes(white: _White, response: SweepResponse) -> _White:
    """Undo the phase of the path, which gathers a particle's echoes and scatters a sound from elsewhere."""
    skew_s = response.skew / response.segment.rate
    time_s, impulse = response.impulse(skew_s - _BEFORE_S, skew_s + TAIL_S)
    path = np.zeros(2 * (len(white) - 1), np.float32)
    path[: len(impulse)] = impulse * plateau(time_s - skew_s, -_BEFORE_S, -_BEFORE_S / 3, TAIL_S / 2, TAIL_S)
    phase = np.angle(rfft(np.roll(path, -round(_BEFORE_S * response.segment.rate))))
    return white * np.exp(-1j * phase)


def _sharp_energy(white: _White, rate: int) -> Floats:
    """Return, by tick, the strongest tile that is far above what its band holds just before and after."""
    found = []
    for bands in _BAND_COUNTS:
        energy, width = band_energy(white, bands), int(_BESIDE_S * rate / bands) | 1
        mean, away = uniform_filter1d(energy, width), max(2, int(_CLICK_S * rate / bands)) + width // 2
        # Where harmonics were cut out, the residual is quieter than its background.
        beside = np.maximum(1, (np.roll(mean, away, axis=1) + np.roll(mean, -away, axis=1)) / 2)
        found.append(highest_of_each((energy * (energy > _CONTRAST * beside)).max(axis=0), TICK // bands))
    return np.max(found, axis=0)
