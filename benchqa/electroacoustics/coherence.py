"""What a device does to music: its linear response, and the part of the sound that this cannot explain."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft

from benchqa.dsp.bands import band_mean, log_grid
from benchqa.dsp.convolution import MOST_SAMPLES_KEPT, Convolver
from benchqa.dsp.shapes import decibels, power
from benchqa.errors import SignalError
from benchqa.signal import Floats

_SEGMENT_S = 0.17
_MIN_SEGMENTS = 24
_BLOCK_SEGMENTS = 8  # few enough for the cache
_ABSORBED_SEGMENTS = 2
# A band this far below the strongest holds too little music to say anything about the device.
_EMPTY = 1e-7

_Spectra = NDArray[np.complex128]


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Transfer:
    """Sixth-octave curves, NaN where the music is empty."""

    frequency_hz: Floats
    response_db: Floats
    noncoherent_db: Floats
    """The non-coherent power against the band's whole power. It counts noise as well as distortion."""
    noncoherent_percent: float


class Played:
    """The one or two channels that were played, transformed once for all that is compared with them."""

    def __init__(self, samples: Floats, rate: int) -> None:
        self.samples, self._rows = samples, samples.reshape(len(samples), -1).T
        # One segment is always perfectly coherent, so a short piece gets shorter segments.
        size = min(round(_SEGMENT_S * rate), 2 * len(samples) // (_MIN_SEGMENTS + 1))
        if size < 128:
            raise SignalError(
                f"{len(samples) / rate:.3f} s of music is too short to compare. Use a longer piece."
            )
        self.size = 2 * next_fast_len(size // 2, real=True)
        self.segments = (len(samples) - self.size) // (self.size // 2) + 1
        self._window = np.hanning(self.size)
        self._kept: dict[int, _Spectra] = {}
        self.through = Convolver(samples, self.size)
        self.sent = np.zeros((self.size // 2 + 1, len(self._rows), len(self._rows)), complex)
        """The channels' cross-spectra, as (bin, channel, channel)."""
        for conjugates in self._conjugates():
            self.sent += np.einsum("isf,jsf->ijf", conjugates, conjugates.conj()).transpose(2, 0, 1)
        level = np.einsum("fii->f", self.sent).real
        ridge = 1e-6 * level + 1e-12 * level.max() + 1e-300
        self.inverse = np.linalg.inv(self.sent + ridge[:, None, None] * np.eye(len(self._rows)))
        self.taper = np.hanning(self.size + 1)[:-1] ** 0.25

    def against(self, heard: Floats) -> tuple[_Spectra, Floats]:
        """Return a recording's cross-spectra with the channels, as (bin, channel), and its own power."""
        cross, own = np.zeros((len(self._rows), self.size // 2 + 1), complex), np.zeros(self.size // 2 + 1)
        for block, conjugates in enumerate(self._conjugates()):
            spectra = self._segment_spectra(heard, block)
            cross += np.einsum("isf,sf->if", conjugates, spectra)
            parts = spectra.view(np.float64)
            squares = np.einsum("sf,sf->f", parts, parts)
            own += squares[::2] + squares[1::2]
        return cross.T, own

    def _conjugates(self) -> Iterator[_Spectra]:
        """Yield the conjugates of each block's spectra, as (channel, segment, bin)."""
        for block in range(-(-self.segments // _BLOCK_SEGMENTS)):
            if (found := self._kept.get(block)) is None:
                found = np.array([self._segment_spectra(row, block).conj() for row in self._rows])
                if self._rows.size <= MOST_SAMPLES_KEPT:
                    self._kept[block] = found
            yield found

    def _segment_spectra(self, samples: Floats, block: int) -> _Spectra:
        hop = self.size // 2
        stretch = np.ascontiguousarray(
            samples[block * _BLOCK_SEGMENTS * hop :][: (_BLOCK_SEGMENTS + 1) * hop]
        )
        frames = sliding_window_view(stretch, self.size)[::hop]
        centred = frames - frames.mean(axis=1, keepdims=True)
        centred *= self._window
        spectra: _Spectra = rfft(centred, overwrite_x=True)
        return spectra


class Welch:
    """Averaged spectra of one aligned channel against the one or two channels that were played."""

    def __init__(self, heard: Floats, played: Floats | Played, rate: int) -> None:
        self._heard, self._rate = heard, rate
        self._played = played if isinstance(played, Played) else Played(played, rate)
        self._cross, self._power = self._played.against(heard)

    def transfer(self, refinements: int = 4) -> Transfer:
        """Compare the recording with what was played, which must be one channel."""
        sent, heard = self._played.sent[:, 0, 0].real, self._power
        coherent = power(self._cross[:, 0]) / np.maximum(sent, 1e-300)
        # A resonance rings past the end of a segment, and plain coherence reads that as several per cent of
        # distortion. So the linear part is taken off in time, and fitted again to what is left.
        rest = self
        for _ in range(refinements):
            rest = Welch(rest._heard - rest.predicted(), self._played, self._rate)
        # The fitted response absorbs a part of what is not coherent.
        other = rest._power / (1 - _ABSORBED_SEGMENTS / self._played.segments)
        bin_hz = self._rate / self._played.size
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
        inverse, size = self._played.inverse, self._played.size
        taps = irfft(np.einsum("fij,fj->if", inverse, self._cross))
        return self._played.through(np.roll(taps, size // 2, axis=1) * self._played.taper)
