"""Finds the lines and narrow bands of one frame's spectrum, and weighs how prominent they are.

Lines and masking follow Terhardt, Stoll and Seewann, JASA 71 (1982) 679-688; bands follow Hastings (PhD
thesis, Purdue University, 2004). Spectra are powers re (20 µPa)² on a 4 Hz grid, from a Hann window.
"""

import math

import numpy as np
from numpy.typing import NDArray

from benchqa.dsp.compiled import helper, kernel
from benchqa.dsp.shapes import NEPER_PER_DB
from benchqa.signal import Floats

Flags = NDArray[np.bool_]

BIN_HZ = 4.0
FIRST_BIN, LAST_BIN = 5, 1250  # the search range, 20 Hz to 5 kHz
POWER_FLOOR = 1e-90
# The columns of a table of components. A band has -1 as its bin.
HZ, POWER, WIDTH_HZ, BIN = range(4)

_MAX_CANDIDATES = 20
_MINUS_3_DB = 10**-0.3
_PLUS_7_DB = 10**0.7
_NOISE_BANDWIDTH_BINS = 1.5
_WINDOW_LINE_WIDTH_HZ = 5.72
_WINDOW_BAND_WIDTH_HZ = 10.668


def bin_bark(bins: int) -> Floats:
    """Return the critical-band rate of the first ``bins`` bins."""
    khz = np.arange(bins) * BIN_HZ / 1000
    return 13 * np.arctan(0.76 * khz) + 3.5 * np.arctan((khz / 7.5) ** 2)


@helper
def _bark(hz: float) -> float:
    return 13 * math.atan(0.76e-3 * hz) + 3.5 * math.atan((hz / 7500) ** 2)


@helper
def _total(values: Floats, first: int, last: int) -> float:
    total = 0.0
    for k in range(first, last + 1):
        total += values[k]
    return total


@helper
def _bins_below(bark: Floats, limit: float) -> int:
    low, high = 0, len(bark)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if bark[middle] < limit else (low, middle)
    return low


@helper
def _core_edge(smooth: Floats, claimed: Flags, peak: int, direction: int) -> int:
    """Return the nearest bin on one side that is 3 dB down or claimed, or else the spectrum's end."""
    k = peak + direction
    while 0 < k < len(smooth) - 1 and smooth[k] >= smooth[peak] * _MINUS_3_DB and not claimed[k]:
        k += direction
    return k


@helper
def _footprint_edge(smooth: Floats, claimed: Flags, peak: int, edge: int, direction: int) -> int:
    """Follow a hump's skirt outwards from its core to the floor of the next half critical band."""
    if smooth[edge] >= smooth[peak] * _MINUS_3_DB:
        return edge
    end = min(max(edge + direction * max(13, (edge + 5) // 10), 0), len(smooth) - 1)
    # The floor is the stretch's value of this rank from the bottom, ties included.
    rank = max(1, (abs(end - edge) + 1) // 10 - 1)
    floor = 0.0
    while rank > 0:
        lowest, ties = math.inf, 0
        for k in range(min(edge, end), max(edge, end) + 1):
            if floor < smooth[k] <= lowest:
                lowest, ties = smooth[k], ties + 1 if smooth[k] == lowest else 1
        floor, rank = lowest, rank - max(ties, 1)
    k = edge
    while k != end and not claimed[k] and smooth[k] > floor:
        k += direction
    return k - direction if claimed[k] else k


@helper
def _stands_clear(power: Floats, bark: Floats, low: int, high: int) -> bool:
    """Say whether a core is narrower than a critical band and 7 dB above the Bark on each side."""
    hz = BIN_HZ * math.sqrt(low * high)
    if hz == 0 or BIN_HZ * (high - low) >= 25 + 75 * (1 + 1.4e-6 * hz**2) ** 0.69:
        return False
    centre = _bark(hz)
    start, first = _bins_below(bark, centre - 1.5), _bins_below(bark, centre - 0.5)
    end, stop = _bins_below(bark, centre + 0.5), _bins_below(bark, centre + 1.5)
    if start == first or end == stop:
        return False
    beside = max(_total(power, start, first - 1), _total(power, end, stop - 1))
    return _total(power, first, end - 1) >= _PLUS_7_DB * beside


@helper
def _bin_of_sum(excess: Floats, size: int, wanted: float) -> float:
    """Return the fractional index at which the running sum of the first ``size`` reaches ``wanted``."""
    reached = 0.0
    for k in range(size):
        if reached + excess[k] >= wanted:
            return k - 1 + (wanted - reached) / excess[k]
        reached += excess[k]
    return size - 1.0


@kernel
def _find_bands(rest: Floats, bark: Floats, flags: Flags, scratch: Floats, found: Floats) -> int:
    """Write the bands into ``found``, flatten ``rest`` under them, and return how many there are."""
    in_band, claimed = flags[0], flags[1]
    smooth, baseline, excess = scratch[0], scratch[1], scratch[2]
    smooth[0], smooth[-1] = rest[0], rest[-1]
    for k in range(1, len(rest) - 1):
        smooth[k] = (rest[k - 1] + rest[k] + rest[k + 1]) / 3
    count = 0
    for _ in range(_MAX_CANDIDATES):
        peak, highest = 0, 0.0
        for k in range(FIRST_BIN, LAST_BIN + 1):
            if smooth[k] > highest and not claimed[k]:
                peak, highest = k, smooth[k]
        if highest < 1:
            break
        low, high = _core_edge(smooth, claimed, peak, -1), _core_edge(smooth, claimed, peak, 1)
        first = _footprint_edge(smooth, claimed, peak, low, -1)
        last = _footprint_edge(smooth, claimed, peak, high, 1)
        for k in range(first, last + 1):
            claimed[k] = True
        if first == last or not _stands_clear(rest, bark, low, high):
            continue
        size = last - first + 1
        for k in range(size):
            baseline[k] = rest[first] * (rest[last] / rest[first]) ** (k / (size - 1))
            excess[k] = max(0.0, rest[first + k] - baseline[k])
        excess[0] = excess[size - 1] = 0.0  # exactly, whatever the rounding
        under_core = _total(baseline, max(low, first) - first, min(high, last) - first)
        energy = _total(rest, low, high) - under_core
        whole = _total(excess, 0, size - 1)
        if energy <= 0 or whole <= 0:
            continue
        middle_bins = _bin_of_sum(excess, size, 0.95 * whole) - _bin_of_sum(excess, size, 0.05 * whole)
        found[count, HZ] = BIN_HZ * math.sqrt(low * high)
        found[count, POWER] = energy / _NOISE_BANDWIDTH_BINS
        found[count, WIDTH_HZ] = BIN_HZ * middle_bins / 0.9
        found[count, BIN] = -1
        count += 1
        for k in range(size):
            rest[first + k] = baseline[k]
            in_band[first + k] = True
    return count


@helper
def _half_width_bins(power: Floats, peak: int, direction: int) -> float:
    """Return how far from a line the spectrum, drawn straight in dB, falls 3 dB below it."""
    limit, k = power[peak] * _MINUS_3_DB, peak + direction
    while power[k] >= limit:
        if k == 0 or k == len(power) - 1:
            return float(abs(k - peak))
        k += direction
    inner = power[k - direction]
    return abs(k - peak) - 1 + math.log(inner / limit) / math.log(inner / power[k])


def find_components(power: Floats, bark: Floats) -> tuple[Floats, Floats]:
    """Return the components as rows of `HZ`, `POWER`, `WIDTH_HZ` and `BIN`, and the spectrum without them.

    ``power`` is at least `POWER_FLOOR` everywhere and reaches well past the search range.
    """
    found = np.empty((_MAX_CANDIDATES + LAST_BIN // 2, 4))
    without_bands, rest, flags = power.copy(), power.copy(), np.zeros((2, len(power)), dtype=np.bool_)
    count = _find_bands(without_bands, bark, flags, np.empty((3, len(power))), found)
    count = _find_lines(power, flags[0], rest, found, count)
    np.copyto(rest, without_bands, where=flags[0])
    return found[:count], rest


@kernel
def _find_lines(power: Floats, in_band: Flags, rest: Floats, found: Floats, count: int) -> int:
    """Add the lines to the ``count`` rows of ``found``, notch them from ``rest``, and return the count."""
    top = len(power) - 1
    for k in range(9, LAST_BIN + 1):
        if power[k] < _PLUS_7_DB * max(power[k - 9], power[k - 6], power[k + 6], power[k + 9]):
            continue
        if power[k] <= 1 or power[k] <= power[k - 1] or power[k] < power[k + 1] or in_band[k]:
            continue
        width_bins = _half_width_bins(power, k, -1) + _half_width_bins(power, k, 1)
        found[count, HZ], found[count, POWER] = BIN_HZ * k, power[k]
        found[count, WIDTH_HZ], found[count, BIN] = BIN_HZ * width_bins, k
        count += 1
        reach = max(2.0, width_bins / 2)
        first, last = max(1, math.ceil(k - reach)), min(top - 1, math.ceil(k + reach))
        magnitude = (math.sqrt(rest[first - 1]) + math.sqrt(rest[last + 1])) / 2
        for notched in range(first, last + 1):
            rest[notched] = magnitude * magnitude
    return count


def tonal_weight(components: Floats, rest: Floats, bark: Floats) -> float:
    """Return Aures's tonal weight: narrow components near 700 Hz, far above their masking, count most."""
    return _tonal_weight(components, rest, bark, np.empty((3, len(components))))


@kernel
def _tonal_weight(components: Floats, rest: Floats, bark: Floats, scratch: Floats) -> float:
    count = len(components)
    place, level_db, upper_slope = scratch[0], scratch[1], scratch[2]
    for i in range(count):
        place[i], level_db[i] = _bark(components[i, HZ]), 10 * math.log10(components[i, POWER])
        upper_slope[i] = -24 - 230 / components[i, HZ] + 0.2 * level_db[i]
    total = 0.0
    for i in range(count):
        hz, line = components[i, HZ], int(components[i, BIN])
        khz = hz / 1000
        quiet_db = 3.64 * khz**-0.8 - 6.5 * math.exp(-0.6 * (khz - 3.3) ** 2) + 0.001 * khz**4
        noise = 10 ** (quiet_db / 10)
        first = max(FIRST_BIN, _bins_below(bark, place[i] - 0.5))
        for k in range(first, min(LAST_BIN + 1, _bins_below(bark, place[i] + 0.5))):
            if line < 0 or abs(k - line) > 2:
                noise += rest[k]
        if noise >= components[i, POWER]:
            continue
        masking = 0.0
        for j in range(count):
            if j != i:
                slope = upper_slope[j] if place[j] < place[i] else 27.0
                masking += math.exp(NEPER_PER_DB * (level_db[j] + slope * (place[i] - place[j])))
        excess_db = max(0.0, level_db[i] - 10 * math.log10(masking**2 + noise))
        window_hz = _WINDOW_BAND_WIDTH_HZ if line < 0 else _WINDOW_LINE_WIDTH_HZ
        half_width_hz = math.sqrt(max(0.0, components[i, WIDTH_HZ] ** 2 - window_hz**2)) / 2
        width_bark = _bark(hz + half_width_hz) - _bark(hz - half_width_hz)
        by_width = (0.13 / (width_bark + 0.13)) ** (1 / 0.29)
        by_frequency = (1 + 0.2 * (hz / 700 + 700 / hz) ** 2) ** -0.5
        total += (by_width * by_frequency * (1 - math.exp(-excess_db / 15))) ** 2
    return math.sqrt(total)
