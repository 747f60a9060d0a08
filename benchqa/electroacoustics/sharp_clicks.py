"""Finds the clicks that are over at once, as a machine's tick seldom is.

A particle strikes a light diaphragm next to the microphone, and is gone in a millisecond. A tick has rung a
housing and crossed a room, and lasts 5 to 20 ms. However loud, it stands little above its own tail.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from benchqa.electroacoustics.harmonics import SweepResponse
from benchqa.electroacoustics.residual import above_the_drive, early_path
from benchqa.electroacoustics.tiles import TICK, Tiles, band_energy, highest_of_each, tile_threshold, whitened
from benchqa.signal import Floats

_CONTRAST = 10 ** (20 / 10)
"""Recorded machines and saws stay below this, and a keyboard and a mouse seldom pass it."""
_CLICK_S, _BESIDE_S = 0.001, 0.003
"""On each side of a moment: what is left to the click itself, and then what it is compared with."""
_BAND_COUNTS = (4, 8, 16, 32)


def sharp_level(residual: Floats, response: SweepResponse, tiles: Tiles, *fuller: Floats) -> Floats:
    """Return the whole band's level in the ticks that hold a sharp click, and 0 in the others.

    `fuller` residuals are searched too. They may keep harmonics, which last and so are never sharp.
    """
    plain, rate = tiles.excess[0], response.segment.rate
    if plain.max() <= 1:
        return np.zeros(len(plain))
    # Undoing the path's phase gathers a particle's echoes, and scatters a sound that came another way.
    # It would also spread the sweep's own echoes over the clicks before them, so those are left out.
    early = whitened(above_the_drive(residual, response), tiles.background, rate)
    gathered = early * np.exp(-1j * np.angle(early_path(response, 2 * (len(early) - 1))))
    searched = (gathered, *(whitened(each, tiles.background, rate) for each in (residual, *fuller)))
    excess = np.max([_sharp_energy(white, rate) for white in searched], axis=0) / tile_threshold(1.0)
    return tiles.threshold[0] * np.sqrt(np.maximum(plain, excess[: len(plain)])) * (excess[: len(plain)] > 0)


def _sharp_energy(white: NDArray[np.complex64], rate: int) -> Floats:
    """Return, by tick, the strongest tile that is far above what its band holds just before and after."""
    found = []
    for bands in _BAND_COUNTS:
        energy, width = band_energy(white, bands), int(_BESIDE_S * rate / bands) | 1
        mean, away = uniform_filter1d(energy, width), max(2, int(_CLICK_S * rate / bands)) + width // 2
        # Where harmonics were cut out, the residual is quieter than its background.
        beside = np.maximum(1, (np.roll(mean, away, axis=1) + np.roll(mean, -away, axis=1)) / 2)
        found.append(highest_of_each((energy * (energy > _CONTRAST * beside)).max(axis=0), TICK // bands))
    return np.max(found, axis=0)
