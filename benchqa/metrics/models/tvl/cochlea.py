"""From a spectrum to specific loudness: the stage without memory, where the model's time goes."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from benchqa.dsp.compiled import fast_kernel, kernel
from benchqa.dsp.lanes import SINGLES, if_greater, load, split_power_of_two, store, total, zeros_for
from benchqa.errors import SignalError
from benchqa.metrics.models.tvl import tables
from benchqa.metrics.models.tvl.spectrum import COMPONENTS_HZ
from benchqa.signal import Floats, Singles

CAM_STEP = 0.25
CHANNELS_CAM = np.arange(1.75, 39.01, CAM_STEP)

# At 137 dB the lower skirts turn upwards, and the excitation has no bound.
_HIGHEST_LEVEL_PER_ERB_DB = 135.0
_SCALE = 0.0631
_KNOTS_PER_ERB = 8
# Components lie within 60 dB of the strongest, so even the weakest has its own level to 0.01 dB.
_LEAST_WEIGHT_PER_ERB = 1e-9
_LEAST_POWER_PER_ERB = 1e-6  # 30 dB under the weakest component that is kept
_LOWEST_LEVEL_DB = -40.0
_BLOCK_ROWS = 24
# 2^x from x = -½ to ½, within 3e-6.
_POWER_OF_TWO = (0.99999919, 0.69312197, 0.24024981, 0.055917039, 0.0095605102)


def cam_to_hz(cam: Floats) -> Floats:
    return (10 ** (cam / 21.366) - 1) / 0.004368


def erb_hz(frequency_hz: Floats) -> Floats:
    """Return the auditory filter's equivalent rectangular bandwidth (Glasberg and Moore)."""
    return 24.673 * (0.004368 * frequency_hz + 1)


def _slope(frequency_hz: Floats) -> Floats:
    return 4 * frequency_hz / erb_hz(frequency_hz)


_FLATTENING_PER_DB = float(0.35 / _slope(np.array(1000.0)))


def filter_weights(centre_hz: Floats, frequency_hz: Floats) -> Floats:
    """Return the rounded-exponential filters at 51 dB, where they are symmetric, as (centre, frequency)."""
    deviation = frequency_hz / centre_hz[:, None] - 1
    distance = _slope(centre_hz)[:, None] * np.abs(deviation)
    # Weights under 1e-20 add nothing, and their products would be slow subnormal numbers.
    return np.where(
        (deviation > 4) | (distance > 50), 0.0, (1 + distance) * np.exp(-np.minimum(distance, 50))
    )


class Compression:
    """The cochlea's compression in the channels at ``cam``."""

    def __init__(self, cam: Floats) -> None:
        threshold_db = np.interp(cam_to_hz(cam), tables.THRESHOLD_HZ, tables.THRESHOLD_DB)
        gain_db = tables.THRESHOLD_DB[-1] - threshold_db
        exponent, offset = (
            np.interp(gain_db, np.linspace(-25, 0, len(table)), table)
            for table in (tables.EXPONENT, tables.OFFSET)
        )
        self._exponent = exponent.astype(np.float32)[:, None]
        self._relative_gain = (10 ** (gain_db / 10) / offset).astype(np.float32)[:, None]
        self._scale = (_SCALE * offset**exponent).astype(np.float32)
        self._threshold = (10 ** (threshold_db / 10)).astype(np.float32)

    def sone_per_cam(self, excitation: Singles) -> Singles:
        """Return the specific loudness of a (channel, column) excitation."""
        loudness = excitation * self._relative_gain
        loudness += 1
        np.log(loudness, out=loudness)
        loudness *= self._exponent
        np.exp(loudness, out=loudness)
        _scale_above_threshold(loudness, excitation, self._scale, self._threshold)
        if excitation.max() >= 1e10:
            intense = excitation >= 1e10
            loudness[intense] = _SCALE * (excitation[intense] / 1.0707) ** 0.2
        return loudness


class _Banded:
    """A matrix whose rows each reach one stretch of the columns. Its products skip the rest."""

    def __init__(self, matrix: Floats) -> None:
        self._height = len(matrix)
        self._blocks = []
        for top in range(0, len(matrix), _BLOCK_ROWS):
            rows = matrix[top : top + _BLOCK_ROWS]
            if len(used := np.flatnonzero(rows.any(axis=0))):
                self._blocks.append((top, used[0], rows[:, used[0] : used[-1] + 1].astype(np.float32)))

    def times(self, columns: Singles) -> Singles:
        """Return the product. Rows that ``columns`` lacks at its end count as zeros."""
        product = np.zeros((self._height, columns.shape[1]), np.float32)
        for top, first, block in self._blocks:
            if len(part := columns[first : first + block.shape[1]]):
                np.matmul(block[:, : len(part)], part, out=product[top : top + len(block)])
        return product


def _knots(frequency_hz: Floats) -> tuple[Floats, NDArray[np.intp], Singles]:
    """Choose the components at which the level per ERB is computed. It is smooth within an ERB.

    Return their frequencies, and for every component the four knots and weights of a cubic through them.
    """
    chosen = [0]
    for k in range(1, len(frequency_hz)):
        last_hz = frequency_hz[chosen[-1]]
        widest_hz = 4 * last_hz / _slope(last_hz) / _KNOTS_PER_ERB
        if k == len(frequency_hz) - 1 or frequency_hz[k + 1] - last_hz > widest_hz:
            chosen.append(k)
    knot_hz, count = frequency_hz[chosen], min(4, len(chosen))
    first = np.clip(np.searchsorted(knot_hz, frequency_hz) - 2, 0, len(chosen) - count)
    near = np.minimum(first[:, None] + np.arange(4), len(chosen) - 1)
    weights = np.zeros(near.shape)
    for own in range(count):
        others_hz = knot_hz[np.delete(near[:, :count], own, axis=1)]
        shares = (frequency_hz[:, None] - others_hz) / (knot_hz[near[:, [own]]] - others_hz)
        weights[:, own] = shares.prod(axis=1)
    return knot_hz, near, weights.astype(np.float32)


class Cochlea:
    """The 150 auditory filters, for components at ``frequency_hz`` (rising)."""

    def __init__(self, frequency_hz: Floats) -> None:
        centre_hz = cam_to_hz(CHANNELS_CAM)
        below = 1 - frequency_hz / centre_hz[:, None]
        knot_hz, self._knots, self._knot_weights = _knots(frequency_hz)
        per_erb = filter_weights(frequency_hz, knot_hz).T
        # Only the lower skirts follow the level, so the rest is two fixed matrices.
        self._per_erb = _Banded(per_erb * (per_erb > _LEAST_WEIGHT_PER_ERB))
        self._upper_skirts = _Banded(filter_weights(centre_hz, frequency_hz) * (below <= 0))
        self._lower_distance = np.ascontiguousarray((_slope(centre_hz)[:, None] * below).T, np.float32)
        self._first_above = (below <= 0).sum(axis=0)
        self._compression = Compression(CHANNELS_CAM)

    def loudness_pattern(self, power: Singles) -> Singles:
        """Return the sones in each channel for (component, ...) powers that have passed the middle ear.

        Their sum over the channels is one ear's instantaneous loudness.
        """
        columns = power.reshape(len(power), -1)
        width = columns.shape[1]
        # Most sounds leave the top of the spectrum empty.
        columns = columns[: np.flatnonzero(columns.max(axis=1)).max(initial=0) + 1]
        columns = np.pad(columns, ((0, 0), (0, -width % SINGLES))) if width % SINGLES else columns
        level_db = np.log(self._per_erb.times(columns) + np.float32(_LEAST_POWER_PER_ERB))
        level_db *= np.float32(10 / math.log(10))
        if level_db.max() > _HIGHEST_LEVEL_PER_ERB_DB:
            raise SignalError(
                f"The signal reaches {level_db.max():.0f} dB in one auditory filter, beyond the range of the "
                f"TVL model, which ends at {_HIGHEST_LEVEL_PER_ERB_DB:.0f} dB. Check the calibration."
            )
        excitation, columns = self._upper_skirts.times(columns), np.ascontiguousarray(columns)
        _add_lower_skirts(
            excitation,
            columns,
            level_db,
            self._knots,
            self._knot_weights,
            self._lower_distance,
            self._first_above,
        )
        sone_per_cam = self._compression.sone_per_cam(excitation)[:, :width]
        return (CAM_STEP * sone_per_cam).reshape(-1, *power.shape[1:])


@cache
def standard_cochlea() -> Cochlea:
    """Return the filters for the model's own 960 bins."""
    return Cochlea(COMPONENTS_HZ)


@kernel
def _add_lower_skirts(
    excitation: Singles,
    power: Singles,
    level_db: Singles,
    knots: NDArray[np.intp],
    weights: Singles,
    distance: Singles,
    first_above: NDArray[np.intp],
) -> None:
    """Add each component's power times (1 + x) exp(-x) to the channels above it. Columns fill whole lanes."""
    width = power.shape[1]
    for k in range(len(power)):
        for at in range(0, width, SINGLES):
            component = load(power, k * width + at)
            if total(component) == 0:
                continue
            level = zeros_for(power)
            for n in range(4):
                level += weights[k, n] * load(level_db, knots[k, n] * width + at)
            # Only a silent lane lies under the lowest level, but its power of two must stay in range too.
            level = if_greater(level, _LOWEST_LEVEL_DB, level, _LOWEST_LEVEL_DB)
            steepness = 1 - _FLATTENING_PER_DB * (level - 51)
            halvings, growth = steepness * (-1 / math.log(2)), component * steepness
            for channel in range(np.uint64(first_above[k]), np.uint64(len(excitation))):
                apart = distance[k, channel]
                whole, rest = split_power_of_two(apart * halvings)
                c0, c1, c2, c3, c4 = _POWER_OF_TWO
                fall = c0 + rest * (c1 + rest * (c2 + rest * (c3 + rest * c4)))
                here = np.intp(channel) * width + at
                store(excitation, here, load(excitation, here) + (component + apart * growth) * whole * fall)


@fast_kernel
def _scale_above_threshold(
    loudness: Singles, excitation: Singles, scale: Singles, threshold: Singles
) -> None:
    """Turn (1 + G·E/A)^α into specific loudness, in place, with its steeper fall below threshold."""
    for channel in range(len(loudness)):
        row, excited = loudness[channel], excitation[channel]
        factor, edge = scale[channel], threshold[channel]
        for t in range(len(row)):
            fade = min(np.float32(2) * excited[t] / (excited[t] + edge), np.float32(1))
            row[t] = factor * max(row[t] - np.float32(1), np.float32(0)) * fade * np.sqrt(fade)
