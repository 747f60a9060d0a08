"""From specific loudness to short-term and long-term loudness: smoothing, and the ears' mutual inhibition."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from benchqa.dsp.compiled import kernel
from benchqa.errors import InputError
from benchqa.signal import Floats, Singles

Version = Literal[2002, 2018]

EQUAL_EARS = 0.75
"""What is left of each ear's loudness when the other hears the same."""

# Attack and release per millisecond.
_SHORT_TERM = {2002: (0.045, 0.02), 2018: (0.045, 0.033)}
_LONG_TERM = {2002: (0.01, 0.0005), 2018: (0.01, 0.00133)}


class Integrator:
    """Takes the loudness patterns of consecutive blocks of frames, and fills in the three time series."""

    def __init__(self, frames: int, cam: Floats, version: Version) -> None:
        if version not in (2002, 2018):
            raise InputError(f"There is no version {version!r} of the TVL model. Choose 2018 or 2002.")
        self.version = version
        self.instantaneous_sone = np.zeros((frames, 2))
        self.short_term_sone = np.zeros(frames)
        self.long_term_sone = np.zeros(frames)
        self._done = 0
        self._short_state = np.zeros(2 * len(cam))
        self._long_state = np.zeros(2)
        apart_cam = np.abs(cam - cam[:, None])
        spread = np.exp(-((0.08 * apart_cam) ** 2)) * (apart_cam <= 18)
        self._spread = (spread / spread.sum(axis=1).max()).astype(np.float32)

    @property
    def share_done(self) -> float:
        return self._done / len(self.short_term_sone)

    def add(self, pattern: Singles) -> None:
        """Take (channel, ear, frame) sones, which are overwritten. One ear stands for two equal ones."""
        _, ears, frames = pattern.shape
        now = slice(self._done, self._done + frames)
        self._done += frames
        self.instantaneous_sone[now] = pattern.sum(axis=0).T
        if self.version == 2002:
            loudness = EQUAL_EARS * self.instantaneous_sone[now].sum(axis=1, dtype=np.float32)[None]
            _follow(loudness, self._short_state, *_SHORT_TERM[2002])
        else:
            _follow(pattern.reshape(-1, frames), self._short_state, *_SHORT_TERM[2018])
            loudness = self._inhibited(pattern) if ears == 2 else 2 * EQUAL_EARS * pattern.sum(axis=0)
        self.short_term_sone[now] = loudness.sum(axis=0)
        _follow(loudness, self._long_state, *_LONG_TERM[self.version])
        self.long_term_sone[now] = loudness.sum(axis=0)

    def _inhibited(self, pattern: Singles) -> Singles:
        """Return each ear's loudness, lessened where the other ear is loud."""
        spread = (self._spread @ pattern.reshape(len(pattern), -1)).reshape(pattern.shape)
        spread += 1e-13
        # From a ratio of 20 the inhibition is complete, and further on cosh would overflow.
        factor = np.minimum(spread[:, ::-1] / spread, 20)
        np.exp(factor, out=factor)
        factor += 1 / factor
        factor *= 0.5
        np.log(factor, out=factor)
        factor *= -1.5978
        np.exp(factor, out=factor)
        factor += 1
        factor *= pattern
        return 0.5 * factor.sum(axis=0)


@kernel
def _follow(values: Singles, state: NDArray[np.float64], attack: float, release: float) -> None:
    """Smooth each row in place, going on from ``state``."""
    rows, frames = values.shape
    # A few rows at a time hide the latency of each one's recursion and still stay in the cache.
    for first in range(0, rows, 8):
        for t in range(frames):
            for row in range(first, min(first + 8, rows)):
                change = values[row, t] - state[row]
                level = state[row] + max(attack * change, release * change)  # attack is the faster
                state[row] = level if level > 1e-18 else 0.0  # silence would decay into slow subnormals
                values[row, t] = state[row]
