"""What a device does to music: its linear response, and the part of the sound that this cannot explain."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import irfft, next_fast_len, rfft

from benchqa.dsp.bands import band_mean, log_grid
from benchqa.dsp.shapes import decibels, power
from benchqa.errors import SignalError
from benchqa.signal import Floats

_SEGMENT_S = 0.17
_MIN_SEGMENTS = 24
_BLOCK_SEGMENTS = 64
_ABSORBED_SEGMENTS = 2
# A band this far below the strongest holds too little music to say anything about the device.
_EMPTY = 1e-7


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Transfer:
    """Sixth-octave curves, NaN where the music is empty."""

    frequency_hz: Floats
    response_db: Floats
    noncoherent_db: Floats
    """The non-coherent power against the band's whole power. It counts noise as well as distortion."""
    noncoherent_percent: float


class Welch:
    """Averaged spectra of one aligned channel against the one or two channels that were played."""

    def __init__(self, heard: Floats, played: Floats, rate: int) -> None:
        self._heard, self._played, self._rate = heard, played.reshape(len(played), -1), rate
        # One segment is always perfectly coherent, so a short piece gets shorter segments.
        size = min(round(_SEGMENT_S * rate), 2 * len(heard) // (_MIN_SEGMENTS + 1))
        if size < 128:
            raise SignalError(
                f"{len(heard) / rate:.3f} s of music is too short to compare. Use a longer piece."
            )
        self._size = 2 * next_fast_len(size // 2, real=True)
        frames = sliding_window_view(np.column_stack([self._played, heard]), self._size, axis=0)
        frames = frames[:: self._size // 2]
        self._segments = len(frames)
        self._cross = np.zeros((self._size // 2 + 1, frames.shape[1], frames.shape[1]), dtype=complex)
        for start in range(0, len(frames), _BLOCK_SEGMENTS):
            block = frames[start : start + _BLOCK_SEGMENTS]
            spectra = rfft((block - block.mean(axis=2, keepdims=True)) * np.hanning(self._size))
            self._cross += np.einsum("sif,sjf->fij", spectra.conj(), spectra)

    def transfer(self, refinements: int = 4) -> Transfer:
        """Compare the recording with what was played, which must be one channel."""
        sent, heard = self._cross[:, 0, 0].real, self._cross[:, -1, -1].real
        coherent = power(self._cross[:, 0, -1]) / np.maximum(sent, 1e-300)
        # A resonance rings past the end of a segment, and plain coherence reads that as several per cent of
        # distortion. So the linear part is taken off in time, and fitted again to what is left.
        rest = self
        for _ in range(max(1, refinements)):
            rest = Welch(rest._heard - rest.predicted(), self._played, self._rate)
        # The fitted response absorbs a part of what is not coherent.
        other = rest._cross[:, -1, -1].real / (1 - _ABSORBED_SEGMENTS / self._segments)
        bin_hz = self._rate / self._size
        frequency_hz = log_grid(max(20.0, 4 * bin_hz), min(20_000, 0.45 * self._rate), 6)
        bands = [band_mean(s, bin_hz, frequency_hz, 1 / 3) + 1e-300 for s in (sent, heard, coherent, other)]
        filled = np.where(bands[0] * frequency_hz > _EMPTY * (bands[0] * frequency_hz).max(), 0, np.nan)
        audible = slice(round(20 / bin_hz), round(20_000 / bin_hz))
        return Transfer(
            frequency_hz=frequency_hz,
            response_db=decibels(bands[2] / bands[0]) + filled,
            noncoherent_db=decibels(np.minimum(bands[3] / bands[1], 1)) + filled,
            noncoherent_percent=100
            * min(1.0, math.sqrt(other[audible].sum() / (heard[audible].sum() + 1e-300))),
        )

    def predicted(self) -> Floats:
        """Return the part of the recording that is a linear function of all the channels played."""
        sent = self._cross[:, :-1, :-1]
        level = np.einsum("fii->f", sent).real
        steadied = sent + (1e-6 * level + 1e-12 * level.max() + 1e-300)[:, None, None] * np.eye(sent.shape[1])
        taps = irfft(np.linalg.solve(steadied, self._cross[:, :-1, -1:])[:, :, 0], axis=0)
        half = self._size // 2
        taps = np.roll(taps, half, axis=0) * np.hanning(self._size + 1)[:-1, None] ** 0.25
        size = next_fast_len(len(self._heard) + self._size, real=True)
        spectrum = (rfft(self._played, size, axis=0) * rfft(taps, size, axis=0)).sum(axis=1)
        return irfft(spectrum, size)[half : half + len(self._heard)]
