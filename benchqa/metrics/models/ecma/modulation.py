"""The weighted modulation of each band's envelope, block by block, from which roughness follows."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from benchqa.dsp.compiled import fast_kernel, kernel
from benchqa.metrics.models.ecma.hearing import band_signals, basis_loudness, rectified_energy
from benchqa.metrics.models.ecma.tables import BANDS, CENTRE_HZ, EPSILON, RATE_BIAS_HZ, RATE_HZ
from benchqa.signal import Floats, Signal, Singles

_BLOCK, _HOP, _POINTS = 16_384, 4096, 512
_STEP, _BIN_HZ = _BLOCK // _POINTS, RATE_HZ / _BLOCK
_WINDOW = np.hanning(_POINTS + 1)[:-1].astype(np.float32)
_TURNS = (4 / _STEP * np.exp(-2j * np.pi * np.arange(_BLOCK // 4) / _BLOCK)).astype(np.complex64)
_SEARCHED = slice(2, 256)
_NOISE_SLOPE = 0.0856 * np.minimum(1, 0.1891 * np.exp(0.012 * np.arange(_POINTS // 2 + 1)))
_MOST_PEAKS, _LEAST_MODULATION = 10, 0.074376
_BIAS_HZ = np.concatenate([RATE_BIAS_HZ, -RATE_BIAS_HZ[-2::-1]])
_MISREAD_HZ = np.linspace(0, _BIN_HZ, len(_BIAS_HZ)) - _BIAS_HZ
_OCTAVES = np.log2(CENTRE_HZ / 1000)
# For each band: its roughest rate, its weight, and the steepness of the bell above and below that rate.
_WEIGHTING = np.column_stack(
    [
        72.6937 * (1 - 1.1739 * np.exp(-5.4583 * CENTRE_HZ / 1000)),
        1 / (1 + np.where(_OCTAVES < 0, 0.356 * abs(_OCTAVES) ** 0.8049, 0.8024 * abs(_OCTAVES) ** 0.9333)),
        0.2471 + 0.0129 * np.maximum(_OCTAVES + 3.4253, 0) ** 2,
        1.0967 - 0.064 * _OCTAVES,
    ]
)


def modulations(ear: Signal, length: int) -> Iterator[tuple[Floats, Floats]]:
    """Yield the times at which each stretch's blocks end, and their modulation as (blocks, bands)."""
    for start, stop, signals in band_signals(ear, length, _BLOCK, 0):
        # The rows begin one block early, so a block's end in the stretch is its start in the row.
        ends = np.append(np.arange(_HOP if start else 0, stop - start, _HOP), stop - start)
        energy = np.column_stack([rectified_energy(signal, ends, _BLOCK) for signal in signals])
        loudness = basis_loudness(energy, _BLOCK, slice(None))
        spectra = np.zeros((len(ends), BANDS, _POINTS // 2 + 1))
        for band in range(BANDS):
            if (heard := np.flatnonzero(loudness[:, band])).size:
                spectra[heard, band] = _envelope_spectra(signals[band], ends[heard])
        spectra *= (loudness**2 / np.maximum(loudness.max(axis=1, keepdims=True), 1e-300))[:, :, None]
        yield (start + ends) / RATE_HZ, _weigh(_less_noise(spectra), _WEIGHTING, _MISREAD_HZ, _BIAS_HZ)


def _envelope_spectra(signal: Singles, starts: NDArray[np.intp]) -> Singles:
    """Return the power spectrum of each block's envelope, over that envelope's energy.

    The envelope is wanted at every 32nd sample. The Hilbert transform at even samples depends on the odd
    ones alone, and to skip samples is to fold the spectrum. Both shortcuts are exact.
    """
    odd, real = _split(signal, starts)
    imaginary = fft.ifft(_fold(fft.rfft(odd), _TURNS)).imag
    envelope = np.sqrt(real**2 + imaginary**2) * _WINDOW
    envelope /= np.maximum(np.linalg.norm(envelope, axis=1, keepdims=True), 1e-30)
    return np.abs(fft.rfft(envelope)) ** 2


@fast_kernel
def _split(signal: Singles, starts: NDArray[np.intp]) -> tuple[Singles, Singles]:
    odd, kept = np.empty((len(starts), _BLOCK // 2), np.float32), np.empty((len(starts), _POINTS), np.float32)
    for row, start in enumerate(starts):
        block = signal[start : start + _BLOCK]
        for n in range(_BLOCK // 2):
            odd[row, n] = block[2 * n + 1]
        for n in range(_POINTS):
            kept[row, n] = block[_STEP * n]
    return odd, kept


@fast_kernel
def _fold(spectra: NDArray[np.complex64], turns: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """The upper half of the odd samples' spectrum mirrors the lower, so `_TURNS` counts that twice."""
    folded = np.zeros((len(spectra), _POINTS), np.complex64)
    for row in range(len(spectra)):
        for first in range(0, len(turns), _POINTS):
            part, turn, target = spectra[row, first:], turns[first:], folded[row]
            for k in range(_POINTS):
                target[k] += part[k] * turn[k]
        folded[row, 0] += spectra[row, len(turns)] * -0.5j * turns[0]
    return folded


def _less_noise(spectra: Floats) -> Floats:
    """Average neighbouring bands, and keep the rates that stand out in the sum of all."""
    spectra[:, 1:-1] = (spectra[:, :-2] + spectra[:, 1:-1] + spectra[:, 2:]) / 3
    total = spectra.sum(axis=1)
    weight = _NOISE_SLOPE * total / (np.median(total[:, _SEARCHED], axis=1, keepdims=True) + 1e-10)
    stands_out = weight >= 0.05 * weight[:, _SEARCHED].max(axis=1, keepdims=True)
    spectra *= (np.clip(weight - 0.1407, 0, 1) * stands_out)[:, None]
    return spectra


@kernel
def _weigh(spectra: Floats, weighting: Floats, misread_hz: Floats, bias_hz: Floats) -> Floats:
    found = np.zeros(spectra.shape[:2])
    peaks, rate_hz, weight = np.empty(_MOST_PEAKS + 1, np.intp), np.empty(_MOST_PEAKS), np.empty(_MOST_PEAKS)
    for block in range(len(spectra)):
        for band in range(BANDS):
            power = spectra[block, band]
            best_hz, scale, fast, slow = weighting[band]
            count = _peaks(power, peaks)
            for n in range(count):
                below, top, above = power[peaks[n] - 1], power[peaks[n]], power[peaks[n] + 1]
                hz = _BIN_HZ * (peaks[n] + 0.5 * (below - above) / (below - 2 * top + above))
                rate_hz[n] = hz = hz + _bias_hz(hz % _BIN_HZ, misread_hz, bias_hz)
                weight[n] = scale * (below + top + above)
                if hz > best_hz:
                    weight[n] *= (1 + (1.2822 * (hz / best_hz - best_hz / hz)) ** 2) ** -fast
            if count:
                modulation, hz = _strongest_series(rate_hz[:count], weight[:count])
                if hz <= best_hz:
                    modulation *= (1 + (0.7066 * (hz / best_hz - best_hz / hz)) ** 2) ** -slow
                found[block, band] = modulation if modulation >= _LEAST_MODULATION else 0
    return found


@kernel
def _bias_hz(hz: float, misread_hz: Floats, bias_hz: Floats) -> float:
    n = 1
    while n < len(misread_hz) - 1 and misread_hz[n] < hz:
        n += 1
    share = (hz - misread_hz[n - 1]) / (misread_hz[n] - misread_hz[n - 1])
    return bias_hz[n - 1] + share * (bias_hz[n] - bias_hz[n - 1])


@kernel
def _peaks(power: Floats, peaks: NDArray[np.intp]) -> int:
    """Fill ``peaks`` with the bins of the most prominent ones, and return how many count."""
    prominences, count = np.empty(len(peaks)), 0
    for k in range(3, 255):
        top = power[k]
        if top <= power[k - 1] or top <= power[k + 1]:
            continue
        left = right = top
        n = k - 1
        while n >= 2 and power[n] <= top and left > 0:
            left, n = min(left, power[n]), n - 1
        n = k + 1
        while n <= 255 and power[n] <= top and right > left:
            right, n = min(right, power[n]), n + 1
        prominence, place = top - max(left, right), count
        while place and prominences[place - 1] < prominence:
            prominences[place], peaks[place] = prominences[place - 1], peaks[place - 1]
            place -= 1
        prominences[place], peaks[place] = prominence, k
        count = min(count + 1, _MOST_PEAKS)
    highest, kept = 0.0, 0
    for n in range(count):
        highest = max(highest, power[peaks[n]])
    for n in range(count):
        if power[peaks[n]] > 0.05 * highest:
            peaks[kept], kept = peaks[n], kept + 1
    return kept


@kernel
def _strongest_series(rate_hz: Floats, weight: Floats) -> tuple[float, float]:
    """Return the modulation of the harmonic series with the most weight, and its fundamental."""
    most, modulation, lowest_hz = -1.0, 0.0, 0.0
    number, mistuning = np.empty(len(rate_hz)), np.empty(len(rate_hz))
    for base_hz in rate_hz:
        for n in range(len(rate_hz)):
            number[n] = np.floor(rate_hz[n] / base_hz + 0.5)
            mistuning[n] = abs(rate_hz[n] / (number[n] * base_hz) - 1) if number[n] else 1
        total = moment = heaviest = heaviest_hz = 0.0
        for n in range(len(rate_hz)):
            belongs = mistuning[n] < 0.04
            for other in range(len(rate_hz) if belongs else 0):
                if number[other] == number[n] and mistuning[other] < mistuning[n]:
                    belongs = False
            if belongs:
                total, moment = total + weight[n], moment + weight[n] * rate_hz[n]
                if weight[n] > heaviest:
                    heaviest, heaviest_hz = weight[n], rate_hz[n]
        if total > most or (total == most and base_hz < lowest_hz):
            most, lowest_hz = total, base_hz
            modulation = total * (1 + 0.1 * abs(moment / (total + EPSILON) - heaviest_hz) ** 0.749)
    return modulation, lowest_hz
