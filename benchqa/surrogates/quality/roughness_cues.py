"""A sketch of Daniel and Weber's roughness with its channels at 2.56 kHz instead of 48.

Summing a channel's bins modulo 512 gives its analytic signal at that rate, whatever its carrier. The
magnitude of that stands in for the rectified channel.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from benchqa.dsp.compiled import fast_kernel
from benchqa.dsp.shapes import NEPER_PER_DB
from benchqa.metrics.channels import CHANNELS
from benchqa.metrics.frames import RATE_HZ
from benchqa.metrics.models import roughness
from benchqa.signal import Field, Floats, Singles
from benchqa.surrogates.quality.cues import Cues, ear_removal, spectra

# A tone's place between two channels matters less as they widen, so from here every second one is filled in.
_DENSE_CHANNELS = 29
_POINTS = 512
_BIN_HZ = RATE_HZ / roughness.FRAME
_BINS = round(15_500 / _BIN_HZ)
# Rectifying doubles and quadruples a carrier. Below these bins the result counts as modulation.
_DOUBLED_BINS, _QUADRUPLED_BINS = round(700 / _BIN_HZ), round(250 / _BIN_HZ)
_LOWER_REACH_BARK = 3
_SHARES = slice(5, 29)  # of the inputs


class _Comb(NamedTuple):
    """Every second channel. These abut, and each one's neighbours are those that it is correlated with."""

    to_next_edge_bark: Singles
    lower_leak: Singles
    edges: NDArray[np.uint64]
    edge_threshold: Singles
    modulation_weights: Floats


def roughness_cues(pascals: Singles, field: Field) -> Cues:
    window, gain, threshold, slope, combs = _design(field)
    parts = []
    for block in spectra(pascals, window, roughness.HOP):
        spectrum = block[:, :_BINS] * gain
        amplitude = np.abs(spectrum)
        amplitude *= amplitude > threshold
        nepers_per_bark = np.minimum(slope + np.float32(0.2) * np.log(amplitude + np.float32(1e-3)), 0)
        step, real, imaginary = np.exp(nepers_per_bark), spectrum.real.copy(), spectrum.imag.copy()
        part = np.empty((len(block), 4, CHANNELS))
        for first, (to_next_edge_bark, lower_leak, edges, edge_threshold, weights) in enumerate(combs):
            leak = np.exp(nepers_per_bark * to_next_edge_bark)
            folded = np.empty((len(block), len(weights), 2 * _POINTS), dtype=np.float32)
            energy = np.empty((len(block), len(weights), 3))
            _fold(real, imaginary, amplitude, leak, step, lower_leak, edges, edge_threshold, folded, energy)
            analytic = fft.ifft(folded.view(np.complex64), norm="forward", overwrite_x=True)
            modulation = fft.rfft(_rectified(analytic.view("f4"), energy))
            part[:, :, first : 2 * len(weights) : 2] = _describe(modulation, weights, energy)
        part[:, :, _DENSE_CHANNELS::2] = part[:, :, _DENSE_CHANNELS - 1 : -1 : 2]
        parts.append(part)
    depth, agreement, level, rate = np.concatenate(parts).transpose(1, 0, 2)
    specific = 0.5 * roughness.CHANNEL_ASPER_PER_BARK * (depth * agreement) ** 2
    sparse = specific[:, _DENSE_CHANNELS - 1 :: 2]
    specific[:, _DENSE_CHANNELS::2] = (sparse[:, :-1] + sparse[:, 1:]) / 2
    asper = specific.sum(axis=1, keepdims=True)
    share = specific / (asper + 1e-6)
    summary = [(share * each).sum(axis=1, keepdims=True) for each in (depth, agreement, level, rate)]
    per_bark = np.add.reduceat(share, np.arange(0, CHANNELS, 2), axis=1)
    inputs = np.hstack([np.sqrt(asper), *summary, np.sqrt(per_bark), depth[:, ::2], level[:, ::2]])
    return Cues(asper, inputs.astype(np.float32))


def restlessness(cues: Cues) -> float:
    """Return how much the roughness moves among the channels over time: 0 for a steady tone, 2 for music."""
    return float(cues.inputs[:, _SHARES].std(axis=0).sum())


@cache
def _design(field: Field) -> tuple[Singles, Singles, Singles, Singles, list[_Comb]]:
    bank = roughness.channel_bank()
    geometry, combs = bank.geometry, []
    gain = bank.bin_gain[:_BINS] * ear_removal(np.arange(_BINS, dtype=np.float64) * _BIN_HZ, field, "free")
    for first, end in ((0, CHANNELS), (1, _DENSE_CHANNELS + 1)):
        bark = geometry.bark[:_BINS] - first / 2
        weights = roughness.modulation_weights()[first:end:2].copy()
        comb = _Comb(
            to_next_edge_bark=(1 - bark % 1).astype("f4"),
            lower_leak=(10 ** (-27 / 20 * (bark % 1))).astype("f4"),
            edges=np.searchsorted(bark, np.arange(len(weights) + _LOWER_REACH_BARK + 1)).astype(np.uint64),
            edge_threshold=geometry.edge_threshold[first::2].astype("f4"),
            modulation_weights=weights,
        )
        combs.append(comb)
    threshold, slope = geometry.threshold[:_BINS], NEPER_PER_DB * geometry.slope_db_per_bark[:_BINS]
    return bank.window.astype("f4"), gain.astype("f4"), threshold.astype("f4"), slope.astype("f4"), combs


@fast_kernel
def _fold(
    real: Singles,
    imaginary: Singles,
    amplitude: Singles,
    leak: Singles,
    step: Singles,
    lower_leak: Singles,
    edges: NDArray[np.uint64],
    edge_threshold: Singles,
    folded: Singles,
    energy: Floats,
) -> None:
    """Fill each channel's folded spectrum, and its energy in all bins and in the lowest two ranges.

    Indices are unsigned because one that might be negative stops a loop from being vectorised.
    """
    zero, points = np.float32(0), np.uint64(_POINTS)
    gain = np.empty(_BINS, dtype=np.float32)
    sum_real, sum_imaginary = np.empty(_POINTS, dtype=np.float32), np.empty(_POINTS, dtype=np.float32)
    for frame in range(len(real)):
        re, im, size, below, fall = real[frame], imaginary[frame], amplitude[frame], leak[frame], step[frame]
        for channel in range(folded.shape[1]):
            threshold = edge_threshold[channel]
            for k in range(edges[channel]):
                gain[k] = below[k] if size[k] * below[k] > threshold else zero
                below[k] = max(below[k] * fall[k], np.float32(1e-12))
            for k in range(edges[channel], edges[channel + 1]):
                gain[k] = np.float32(1) if size[k] > 0 else zero
            threshold, scale = edge_threshold[channel + 1], np.float32(1)
            for above in range(channel + 1, channel + 1 + _LOWER_REACH_BARK):
                for k in range(edges[above], edges[above + 1]):
                    share = scale * lower_leak[k]
                    gain[k] = share if size[k] * share > threshold else zero
                scale *= np.float32(10 ** (-27 / 20))
            end = edges[channel + 1 + _LOWER_REACH_BARK]
            for column, limit in enumerate((_BINS, _DOUBLED_BINS, _QUADRUPLED_BINS)):
                total = zero
                for k in range(min(end, np.uint64(limit))):
                    total += (gain[k] * size[k]) * (gain[k] * size[k])
                energy[frame, channel, column] = total
            sum_real[:] = zero
            sum_imaginary[:] = zero
            start = np.uint64(0)
            while start < end:
                for k in range(min(points, end - start)):
                    sum_real[k] += gain[start + k] * re[start + k]
                    sum_imaginary[k] += gain[start + k] * im[start + k]
                start += points
            target = folded[frame, channel]
            for n in range(_POINTS):
                target[2 * n], target[2 * n + 1] = sum_real[n], sum_imaginary[n]


@fast_kernel
def _rectified(analytic: Singles, energy: Floats) -> Singles:
    """Return |z| (1 + 2/3 cos 2φ - 2/15 cos 4φ), the series of |Re z|, less the terms that would alias."""
    channels = analytic.shape[1]
    result = np.empty((len(analytic), channels, _POINTS), dtype=np.float32)
    for frame in range(len(analytic)):
        for channel in range(channels):
            whole = energy[frame, channel, 0] + 1e-20
            second = np.float32(2 / 3 * energy[frame, channel, 1] / whole)
            fourth = np.float32(2 / 15 * energy[frame, channel, 2] / whole)
            z, out = analytic[frame, channel], result[frame, channel]
            for n in range(_POINTS):
                x2, y2 = z[2 * n] * z[2 * n], z[2 * n + 1] * z[2 * n + 1]
                cos2 = (x2 - y2) / (x2 + y2 + np.float32(1e-20))
                cos4 = np.float32(2) * cos2 * cos2 - np.float32(1)
                out[n] = np.sqrt(x2 + y2) * (np.float32(1) + second * cos2 - fourth * cos4)
    return result


@fast_kernel
def _describe(modulation: NDArray[np.complex64], weights: Floats, energy: Floats) -> Floats:
    """Return (frames, 4, channels): depth, agreement with the neighbours, level and modulation rate."""
    channels, bins = weights.shape
    result = np.zeros((len(modulation), 4, channels))
    weighted, norm = np.empty((channels, 2 * bins)), np.empty(channels)
    for frame in range(len(modulation)):
        depth, agreement, level, rate = result[frame]
        for channel in range(channels):
            spectrum, total, moment = modulation[frame, channel], 1e-30, 0.0
            for k in range(bins):
                x, y = weights[channel, k] * spectrum[k].real, weights[channel, k] * spectrum[k].imag
                weighted[channel, k], weighted[channel, bins + k] = x, y
                total += x * x + y * y
                moment += (x * x + y * y) * k
            norm[channel] = math.sqrt(total)
            depth[channel] = min(1.0, math.sqrt(2 * total) / (spectrum[0].real + 1e-6))
            level[channel] = math.log10(1 + energy[frame, channel, 0]) / 10
            rate[channel] = math.sqrt(moment / total / bins)
            agreement[channel] = 1.0
        for channel in range(channels - 1):
            product = 0.0
            for k in range(2 * bins):
                product += weighted[channel, k] * weighted[channel + 1, k]
            correlation = abs(product) / (norm[channel] * norm[channel + 1])
            agreement[channel] *= correlation
            agreement[channel + 1] *= correlation
    return result
