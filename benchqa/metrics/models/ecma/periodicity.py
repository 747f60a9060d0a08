"""How much of each band's loudness is periodic, block by block, from its autocorrelation."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from benchqa.dsp.compiled import fast_kernel
from benchqa.metrics.models.ecma.hearing import band_signals, basis_loudness, rectified_energy
from benchqa.metrics.models.ecma.tables import BANDS, EPSILON, RATE_HZ, WIDTH_HZ
from benchqa.signal import Floats, Signal, Singles

FRAME = 256
"""The samples from one frame to the next, on the time axis that all bands share."""

# Bands, their block size, how many bands on each side they are averaged with, and how many blocks.
GROUPS = (
    (range(3), 8192, 2, 1),
    (range(3, 16), 4096, 2, 1),
    (range(16, 25), 2048, 1, 0),
    (range(25, BANDS), 1024, 0, 0),
)
_BEFORE, _AFTER = 8192 + 2048, 2 * 2048
_SHORTEST_S = np.maximum(0.5 / WIDTH_HZ, 0.002)
_FIRST_LAG = np.ceil(_SHORTEST_S * RATE_HZ - 1e-9).astype(int) - 1
_LAST_LAG = np.floor(np.maximum(4 / WIDTH_HZ, _SHORTEST_S + 0.001) * RATE_HZ + 1e-9).astype(int) - 1
_DFT = 16_384
_TWICE_COSINE = 2 * np.cos(2 * np.pi * np.arange(_DFT) / _DFT)
_POINTS_AT_ONCE = 131_072
# The FFT's rounding is a share of the whole block's energy. A lag with less than this is summed directly.
_TRUSTED_SHARE = 1e-3
# Three points for each lag read a peak at least cos²(π/6) of its power, so no lower one can be the top.
_COARSE_POINTS_PER_LAG, _RIVAL_SHARE = 3, 0.75


def periodic_shares(ear: Signal, length: int) -> Iterator[Floats]:
    """Yield each stretch's loudness, its periodic part and that part's frequency, as (3, bands, frames)."""
    for start, stop, signals in band_signals(ear, length, _BEFORE, _AFTER):
        frames = np.arange(-(-(stop - start) // FRAME) + (stop == length))
        shares = np.empty((3, BANDS, len(frames)))
        for bands, size, beside, around in GROUPS:
            hop = size // 4
            count = -(-int(frames[-1]) * FRAME // hop) + 1
            first = _BEFORE - around * hop - size
            blocks = _group(signals[:, first:], bands, size, beside, count + 2 * around, around)
            if not start:
                blocks[:, :, 0] = 0  # the standard does not average the first block
            index, past = np.divmod(frames * FRAME, hop)
            left, right = blocks[:, :, index], blocks[:, :, np.minimum(index + 1, count - 1)]
            shares[:, bands.start : bands.stop] = left + (right - left) * (past / hop)
        yield shares


def _group(signals: Singles, bands: range, size: int, beside: int, count: int, around: int) -> Floats:
    """Return (3, bands, blocks) for the bands of one block size."""
    found = np.zeros((3, len(bands), count - 2 * around))
    scaled: dict[int, Singles] = {}
    for row, band in enumerate(bands):
        reach = min(beside, band)
        neighbours = range(band - reach, band + reach + 1) if band else range(2)
        # Lags shorten with frequency, so the first band that needs a neighbour needs its longest.
        lags = int(_FIRST_LAG[min(band + 2 * beside, BANDS - 1)]), int(_LAST_LAG[band])
        scaled = {
            other: scaled[other] if other in scaled else _correlate(signals[other], other, size, count, *lags)
            for other in neighbours
        }
        total = scaled[neighbours[0]][:, : lags[1] + 1]
        for other in neighbours[1:]:
            total = total + scaled[other][:, : lags[1] + 1]
        if around:
            total = total[:-2] + total[1:-1] + total[2:]
        whole = total[:, 0].astype(np.float64)
        amplitude, hz = _strongest_period(np.ascontiguousarray(total), int(_FIRST_LAG[band]))
        averaged = len(neighbours) * (1 + 2 * around)
        found[:, row] = whole / averaged, np.minimum(amplitude, whole) / averaged, hz
    return found


def _batches(loudness: Floats | Singles, points: int) -> list[NDArray[np.intp]]:
    """Split the audible blocks into as many as fit the cache, in fours for the FFT's vector lanes."""
    heard, step = np.flatnonzero(loudness), max(1, _POINTS_AT_ONCE // points // 4) * 4
    return [heard[first : first + step] for first in range(0, len(heard), step)]


def _correlate(signal: Singles, band: int, size: int, count: int, first_lag: int, last_lag: int) -> Singles:
    """Return each block's normalised autocorrelation times its loudness, at lag 0 and in the given range."""
    hops = rectified_energy(signal, np.arange(count + 3) * (size // 4), size // 4)
    energy = hops[:-3] + hops[1:-2] + hops[2:-1] + hops[3:]
    loudness = basis_loudness(energy, size, band)
    scaled = np.zeros((count, last_lag + 1), np.float32)
    points = fft.next_fast_len(size + last_lag, real=True)
    for heard in _batches(loudness, points):
        blocks = np.empty((len(heard), points), np.float32)
        _rectify(signal, heard * (size // 4), size, blocks)
        spectra = fft.rfft(blocks)
        _square(spectra.view(np.float32).reshape(-1))
        sums = fft.irfft(spectra, points)
        _normalise(blocks, sums, heard, size, first_lag, energy, loudness, scaled)
    return scaled


@fast_kernel
def _rectify(signal: Singles, starts: NDArray[np.intp], size: int, blocks: Singles) -> None:
    for index, start in enumerate(starts):
        source, block = signal[start : start + size], blocks[index]
        for n in range(size):
            block[n] = source[n] if source[n] > 0 else np.float32(0)
        block[size:] = 0


@fast_kernel
def _square(pairs: Singles) -> None:
    for k in range(len(pairs) // 2):
        pairs[2 * k] = pairs[2 * k] * pairs[2 * k] + pairs[2 * k + 1] * pairs[2 * k + 1]
        pairs[2 * k + 1] = 0


@fast_kernel
def _dot(a: Singles, b: Singles) -> float:
    total = np.float32(0)
    for n in range(len(a)):
        total += a[n] * b[n]
    return np.float64(total)


@fast_kernel
def _normalise(
    blocks: Singles,
    sums: Singles,
    heard: NDArray[np.intp],
    size: int,
    first_lag: int,
    energy: Floats,
    loudness: Floats,
    scaled: Singles,
) -> None:
    lags = scaled.shape[1] - first_lag
    overlap = size - scaled.shape[1] + 1
    product = np.empty(lags)
    for row, index in enumerate(heard):
        u, products, target = blocks[row, :size], sums[row, first_lag:], scaled[index, first_lag:]
        # From the longest lag down, by adding only: a difference would lose a faint start.
        head, tail = _dot(u[:overlap], u), _dot(u[size - overlap :], u[size - overlap :])
        joins_head, joins_tail = u[overlap:], u[first_lag - 1 :]
        for step in range(lags):
            m = np.uint64(lags - 1 - step)
            product[m] = head * tail
            head += joins_head[step] * joins_head[step]
            tail += joins_tail[m] * joins_tail[m]
        least = (_TRUSTED_SHARE * energy[index]) ** 2
        for lag in range(lags - 1, -1, -1):
            if product[lag] >= least:
                break
            later = u[first_lag + lag :]
            products[lag] = _dot(later, u) if product[lag] else 0
        sone = np.float32(loudness[index])
        for lag in range(lags):
            share = products[lag] / (np.sqrt(np.float32(product[lag])) + np.float32(EPSILON))
            target[lag] = sone * min(max(share, np.float32(0)), np.float32(1))
        scaled[index, 0] = loudness[index] * energy[index] / (energy[index] + EPSILON)


def _strongest_period(total: Singles, first_lag: int) -> tuple[Floats, Floats]:
    """Return the amplitude and frequency at the top of the standard's long DFT over each block's lags.

    A short DFT finds the top, and the long one is worked out only there.
    """
    lags = total.shape[1] - first_lag
    points = 2 * fft.next_fast_len(_COARSE_POINTS_PER_LAG * lags // 2 + 1, real=True)
    magnitude, bins = np.zeros((2, len(total)))
    for heard in _batches(total[:, 0], points):
        centred = np.empty((len(heard), points), np.float32)
        _centre(total, heard, first_lag, centred)
        magnitude[heard], bins[heard] = _top(centred, lags, fft.rfft(centred).view(np.float32), _TWICE_COSINE)
    return 4 * magnitude / lags, bins * (RATE_HZ / _DFT)


@fast_kernel
def _centre(total: Singles, heard: NDArray[np.intp], first: int, centred: Singles) -> None:
    for row, index in enumerate(heard):
        source, target, mean = total[index, first:], centred[row], 0.0
        for m in range(len(source)):
            mean += source[m]
        mean /= len(source)
        for m in range(len(source)):
            target[m] = source[m] - mean
        target[len(source) :] = 0


@fast_kernel
def _top(centred: Singles, lags: int, spectra: Singles, twice_cosine: Floats) -> tuple[Floats, Floats]:
    magnitude, bins = np.zeros(len(centred)), np.zeros(len(centred))
    count = spectra.shape[1] // 2
    power = np.zeros(count + 1, np.float32)
    order = power.view(np.int32)  # positive floats sort as integers, whose maximum vectorises
    for row in range(len(centred)):
        pairs, highest = spectra[row], np.int32(0)
        for k in range(count):
            power[k] = pairs[2 * k] * pairs[2 * k] + pairs[2 * k + 1] * pairs[2 * k + 1]
        for k in range(count):
            highest = max(highest, order[k])
        order[count] = highest
        rival = np.float32(_RIVAL_SHARE * power[count])
        power[count] = power[count - 2]
        for k in range(1, count):
            if power[k] > rival and power[k] > power[k - 1] and power[k] >= power[k + 1]:
                left, middle, right = np.sqrt(power[k - 1]), np.sqrt(power[k]), np.sqrt(power[k + 1])
                shift = (left - right) / min(2 * (left - 2 * middle + right), -1e-30)
                near = round((k + min(max(shift, -0.5), 0.5)) * _DFT / centred.shape[1])
                height, at = _climb(centred[row, :lags], near, twice_cosine)
                if height > magnitude[row]:
                    magnitude[row], bins[row] = height, at
    return magnitude, bins


@fast_kernel
def _climb(values: Singles, k: int, twice_cosine: Floats) -> tuple[float, int]:
    """Return the magnitude and the bin of the peak that bin k is on, by Goertzel's recurrence."""
    last_step = 0
    while True:
        a, b, c = twice_cosine[k - 1], twice_cosine[k], twice_cosine[k + 1]
        a1 = a2 = b1 = b2 = c1 = c2 = 0.0
        for m in range(len(values)):
            a1, a2 = a * a1 + (values[m] - a2), a1
            b1, b2 = b * b1 + (values[m] - b2), b1
            c1, c2 = c * c1 + (values[m] - c2), c1
        below = a1 * a1 + a2 * a2 - a * a1 * a2
        here = b1 * b1 + b2 * b2 - b * b1 * b2
        above = c1 * c1 + c2 * c2 - c * c1 * c2
        step = -1 if below > max(here, above) else 1 if above > here else 0
        if step == 0 or step == -last_step or not 0 <= k + step <= _DFT // 2:
            return np.sqrt(max(here, 0.0)), k
        k, last_step = k + step, step
