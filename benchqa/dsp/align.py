"""Finds a known programme in a recording, and takes out the delay and the drift between the two clocks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import ifft, irfft, next_fast_len, rfft, rfftfreq
from scipy.ndimage import uniform_filter1d

from benchqa.dsp.resample import resample
from benchqa.errors import SignalError
from benchqa.signal import Floats

_MAX_DRIFT = 1e-3
_SEARCH_S = 20.0
_BLOCK_S = 0.17
_MAX_BLOCKS = 96
_MIN_OVERLAP_S = 0.1
# Unrelated programmes reach about 0.05 on the match, and a copy under equally loud noise about 0.4.
_MIN_MATCH = 0.12
# A drift of less than this over the whole piece is the estimate's own noise.
_LEAST_DRIFT_SAMPLES = 0.02
# A block shows its own delay if its peak has this many times the mean power. A line needs a few that do.
_CLEAR_PEAK, _LEAST_CLEAR_BLOCKS = 40, 4


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Alignment:
    """The stretch that both hold, sample for sample on the source's clock."""

    capture: Floats
    source: Floats
    source_start: int
    """The sample of the whole source at which the stretch begins."""
    delay_s: float
    drift_ppm: float
    """Positive when the recording holds more samples than were sent."""
    match: float
    """From 0 to 1: how steady the phase between the two is, over the band that the source fills."""
    slip_samples: float
    """The largest step in the delay. Lost or repeated samples make one."""


def align(capture: Floats, source: Floats, rate: int) -> Alignment:
    """Align (samples,) or (samples, channels) of one rate. All channels share one delay and one clock."""
    heard, sent = _paired(capture, source)
    delay, drift, slip = float(coarse_delay(heard, sent, rate)), 0.0, 0.0
    coarse_lag = round(delay)
    spectra = coarse = _BlockSpectra(heard, sent, coarse_lag, rate)
    if len(spectra.centres) >= _LEAST_CLEAR_BLOCKS:
        offset, drift, slip = spectra.line_through_peaks()
        delay += offset
    for _ in range(3):
        if abs(drift) * len(sent) < _LEAST_DRIFT_SAMPLES:
            drift = 0.0
        lag = round(delay / (1 + drift))
        corrected = resample(heard, rate * (1 + drift), rate)
        spectra = coarse if not drift and lag == coarse_lag else _BlockSpectra(corrected, sent, lag, rate)
        left_over = spectra.residual_drift()
        if abs(left_over) * len(sent) < _LEAST_DRIFT_SAMPLES or abs(drift + left_over) > _MAX_DRIFT:
            break
        drift += left_over
    else:
        corrected = resample(heard, rate * (1 + drift), rate)
    if (match := spectra.match()) < _MIN_MATCH:
        raise SignalError(
            f"The source was not found in the recording (they match by {match:.0%}). "
            "Check that it is a recording of this piece, and that the microphones were on."
        )
    start, stop = _overlap(len(corrected), len(sent), lag)
    common = corrected[start + lag : stop + lag]
    return Alignment(
        capture=common if capture.ndim == 2 else common[:, 0],
        source=source[start:stop],
        source_start=start,
        delay_s=delay / rate,
        drift_ppm=drift * 1e6,
        match=match,
        slip_samples=slip,
    )


def coarse_delay(capture: Floats, source: Floats, rate: int) -> int:
    """Return how many samples later the source starts in the capture, to within what drift smears."""
    heard, sent = _paired(capture, source)
    # Drift smears a long correlation, so the shorter of the two lends only its loudest part.
    length = min(len(heard), len(sent), round(_SEARCH_S * rate))
    heard_at = _loudest(heard, length) if len(heard) < len(sent) else 0
    sent_at = _loudest(sent, length) if len(heard) >= len(sent) else 0
    if len(heard) < len(sent):
        heard = heard[heard_at : heard_at + length]
    else:
        sent = sent[sent_at : sent_at + length]
    size = next_fast_len(len(heard) + len(sent), real=True)
    energy = np.zeros(size, dtype=np.float32)
    for channel in range(heard.shape[1]):
        spectra = [rfft(_unit(x[:, channel]).astype(np.float32), size) for x in (heard, sent)]
        energy += irfft(_whitened(spectra[0]) * _whitened(spectra[1]).conj(), size) ** 2
    smear = max(3, round(length * 2e-4))
    around = int(uniform_filter1d(energy, smear, mode="wrap").argmax()) + np.arange(-smear, smear + 1)
    peak = int(around[energy[around % size].argmax()]) % size
    return (peak if peak < len(heard) else peak - size) + heard_at - sent_at


def _paired(capture: Floats, source: Floats) -> tuple[Floats, Floats]:
    heard, sent = capture.reshape(len(capture), -1), source.reshape(len(source), -1)
    if sent.shape[1] != heard.shape[1]:
        sent = np.broadcast_to(sent.mean(axis=1, keepdims=True), (len(sent), heard.shape[1]))
    return heard, sent


def _unit(samples: Floats) -> Floats:
    centred = samples - samples.mean()
    return centred / (np.abs(centred).max() or 1.0)


def _loudest(samples: Floats, length: int) -> int:
    energy = np.concatenate([[0.0], np.cumsum(np.einsum("ij,ij->i", samples, samples))])
    return int((energy[length:] - energy[:-length]).argmax())


def _whitened(spectrum: NDArray[Any]) -> NDArray[Any]:
    """Flatten a spectrum, except where it is empty, so that held notes cannot outvote onsets."""
    magnitude = np.abs(spectrum)
    return spectrum / (magnitude + 1e-4 * magnitude.max() + 1e-30)


def _overlap(heard_length: int, sent_length: int, lag: int) -> tuple[int, int]:
    return max(0, -lag), min(sent_length, heard_length - lag)


class _BlockSpectra:
    """Cross-spectra of short blocks spread over the overlap, as (block, channel, bin), flattened.

    The bins run from 40 Hz to 12 kHz.
    """

    def __init__(self, heard: Floats, sent: Floats, lag: int, rate: int) -> None:
        start, stop = _overlap(len(heard), len(sent), lag)
        if stop - start < _MIN_OVERLAP_S * rate:
            raise SignalError(
                f"The recording and the source share only {max(0, stop - start) / rate:.2f} s. "
                "Record the whole piece."
            )
        # A long piece drifts further from its coarse delay, and needs longer blocks to stay in view.
        wanted = max(round(_BLOCK_S * rate), round((stop - start) * _MAX_DRIFT))
        self.size = next_fast_len(min(wanted, (stop - start) // 8), real=True)
        count = min(_MAX_BLOCKS, (stop - start) // self.size)
        starts = np.linspace(start, stop - self.size, count).astype(int)
        window = np.hanning(self.size)
        x, y = (
            rfft(np.array([samples[at : at + self.size].T for at in starts + shift], order="C") * window)
            for samples, shift in ((sent, 0), (heard, lag))
        )
        frequency_hz = rfftfreq(self.size, 1 / rate)
        band = slice(*np.searchsorted(frequency_hz, [np.nextafter(40, np.inf), 12_000]))
        magnitude, cross = np.abs(x), y[..., band] * x[..., band].conj()
        filled = magnitude[..., band] > 1e-4 * magnitude.max()
        # Each octave gets about the same say.
        say = filled / (np.abs(cross) + 1e-300) / np.sqrt(np.maximum(frequency_hz[band], 300))
        self.phasors = cross * say
        self.centres = starts + self.size / 2
        self.radians_per_sample = 2 * np.pi * frequency_hz[band] / rate

    def line_through_peaks(self) -> tuple[float, float, float]:
        """Fit delay = offset + drift * sample to the blocks' own delays; also return the largest step."""
        envelope = (np.abs(ifft(self.phasors, self.size)) ** 2).sum(axis=1)
        peaks = envelope.argmax(axis=1)
        delays = ((peaks + self.size // 2) % self.size - self.size // 2).astype(float)
        clear = envelope.max(axis=1) > _CLEAR_PEAK * envelope.mean(axis=1)
        if clear.sum() < _LEAST_CLEAR_BLOCKS:
            return 0.0, 0.0, 0.0
        at, delays = self.centres[clear], delays[clear]
        first, second = np.triu_indices(len(at), 1)
        drift = float(np.median((delays[second] - delays[first]) / (at[second] - at[first])))
        step = _largest_step(delays, at)
        if abs(drift) > _MAX_DRIFT:
            drift = 0.0
        return float(np.median(delays - drift * at)), drift, step

    def residual_drift(self) -> float:
        """Return the drift that best explains how each block's phase departs from the mean of all."""
        mean = self.phasors.sum(axis=0)
        steadiness = np.abs(mean) / (np.abs(self.phasors).sum(axis=0) + 1e-300)
        weights = (self.phasors != 0) * steadiness**2 / (1.02 - steadiness**2)
        turned = np.angle(self.phasors * mean.conj())
        weights = weights / (1 + (turned / 0.3) ** 2)
        at = self.centres[:, None, None]
        lever = (at - (weights * at).sum(axis=0) / (weights.sum(axis=0) + 1e-300)) * self.radians_per_sample
        return float(-(weights * lever * turned).sum() / ((weights * lever**2).sum() + 1e-300))

    def match(self) -> float:
        """Return the steadiness of phase in the best channel, with what chance would give taken out."""
        magnitude = np.abs(self.phasors)
        by_chance = (magnitude**2).sum(axis=(0, 2))
        found = (np.abs(self.phasors.sum(axis=0)) ** 2).sum(axis=1) - by_chance
        possible = (magnitude.sum(axis=0) ** 2).sum(axis=1) - by_chance
        return float(np.sqrt(np.clip(found / (possible + 1e-300), 0, 1)).max())


def _largest_step(delays: Floats, at: Floats) -> float:
    """Return the largest lasting jump. A block that locked on to an echo comes back, and does not count."""
    level = delays - np.median(np.diff(delays) / np.diff(at)) * at
    steps = [0.0]
    for i in range(2, len(level) - 1):
        before, after = level[max(0, i - 3) : i], level[i : i + 3]
        steps.append(max(after.min() - before.max(), before.min() - after.max()))
    return float(max(steps))
