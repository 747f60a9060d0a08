"""A sketch of Aures's tonality: the model's own search for tones, with loudness read off the spectrum."""

from functools import cache

import numpy as np

from benchqa.metrics.models import tonality
from benchqa.metrics.models.loudness import core
from benchqa.metrics.tonal_components import BIN_HZ, POWER_FLOOR, bin_bark, find_components, tonal_weight
from benchqa.signal import REFERENCE_PRESSURE_PA, Field, Singles
from benchqa.surrogates.quality.cues import Cues, ear_removal, open_field, power, spectra
from benchqa.surrogates.quality.loudness_cues import third_octave_gain

_SEARCHED_BINS = 1_680  # 1.5 Bark past the highest tone
_POOLED = 24  # the bins above are summed in runs of this many
_BINS = tonality.FRAME // 2
_POOLS = np.arange(_SEARCHED_BINS, _BINS, _POOLED)
_SILENCE = np.zeros(len(core.THIRD_OCTAVE_HZ))
_BARK = bin_bark(_SEARCHED_BINS)


def tonality_cues(pascals: Singles, field: Field) -> Cues:
    window, gain, low_weights, high_weights = _design(field)
    weights, thirds = [], []
    for block in spectra(pascals, window, tonality.HOP):
        for levels in power(block[:, :_BINS]) * gain:
            low = levels[:_SEARCHED_BINS].astype(np.float64) + POWER_FLOOR
            components, rest = find_components(low, _BARK)
            weights.append((tonal_weight(components, rest, _BARK), len(components)))
            if weights[-1][0]:  # or the loudness would be multiplied by 0
                high = np.add.reduceat(levels, _POOLS) @ high_weights
                thirds += [low @ low_weights + high, rest @ low_weights + high]
            else:
                thirds += [_SILENCE, _SILENCE]
    prominence, count = np.array(weights).T
    bands = core.core_loudness(np.array(thirds), open_field(field))
    all_sone, rest_sone = core.total_loudness(bands).reshape(-1, 2).T
    share = np.clip((all_sone - rest_sone) / (all_sone + 1e-12), 0, 1)
    tu = tonality.tonality_units(prominence, share)
    # The lowest filters ring on past the frame, which a spectrum cannot show: say how much they matter.
    lowest = bands[:, :3].reshape(-1, 6) / (all_sone[:, np.newaxis] + 0.01)
    inputs = np.column_stack([tu, prominence**0.29, share, np.log1p(count), np.log(all_sone + 0.1), lowest])
    return Cues(tu[:, np.newaxis], inputs.astype(np.float32))


@cache
def _design(field: Field) -> tuple[Singles, Singles, np.ndarray, np.ndarray]:
    window, frequency_hz = np.hanning(tonality.FRAME), np.arange(_BINS, dtype=np.float64) * BIN_HZ
    scale = 2 / (REFERENCE_PRESSURE_PA * window.sum()) ** 2
    gain = scale * ear_removal(frequency_hz, field, "diffuse") ** 2
    weights = third_octave_gain(frequency_hz) * 2 / (scale * tonality.FRAME**2)
    high = weights[_SEARCHED_BINS:].reshape(-1, _POOLED, weights.shape[1]).mean(axis=1)
    return window.astype(np.float32), gain.astype(np.float32), weights[:_SEARCHED_BINS], high
