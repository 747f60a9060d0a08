"""Tone-to-noise ratio and prominence ratio, following ECMA-418-1, 3rd edition (2024)."""

import copy
import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass
from operator import attrgetter
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special

from benchqa.errors import InputError, SignalError
from benchqa.metrics._pace import paced
from benchqa.metrics.ear import ear_gain
from benchqa.metrics.inputs import check_input
from benchqa.signal import Signal, pa_to_db_spl

LOWEST_HZ, HIGHEST_HZ = 89.1, 11_200.0
"""The standard's range. No listening data support a verdict outside it."""

_AUDIBLE_HZ = 20.0, 20_000.0
# A synthetic tone leaves only rounding error for its noise, so powers count down to 120 dB under it.
_RANGE = 1e-12
_TONE_SHARE_OF_BAND = 0.15
_TONE_BINS = 6  # what a steady tone occupies under a Hann window
# A line stands 6 dB over its band's median, and so far that noise gives one in 1000 spectra.
_LINE_OVER_MEDIAN, _FALSE_LINES = 4.0, 1e-3
_SHORTEST_S = 0.25  # bins of 4 Hz, which still suit a tone from 1 kHz up
_SAMPLES_AT_ONCE = 1 << 20
# The lower threshold of hearing, as tabulated in MoSQITo: below this frequency, a polynomial in (f − μ)/σ.
_THRESHOLD = (
    (305, 167.5, 87.3212, (1.415532, -2.451068, 1.498869, -6.983224, 8.621226)),
    (2230, 1157.5, 488.582, (0.397994, -0.891839, -0.815138, -1.221319, -7.600754)),
    (14_000, 7250, 3033.25, (1.584978, -2.766599, -6.906192, 10.138553, -3.149339)),
    (math.inf, 16_990, 4049, (-5.775593, -9.200034, 26.59115, 52.16712, 15.61552)),
)


@dataclass(frozen=True, slots=True, kw_only=True)
class ToneProminence:
    """How far one steady tone stands out. What the standard does not define for its frequency is None."""

    frequency_hz: float
    level_db_spl: float
    over_threshold_db: float
    """The level less the lower threshold of hearing. Under 0, nobody hears the tone."""
    tone_to_noise_db: float
    """The tone against the rest of its critical band."""
    tone_to_noise_limit_db: float | None
    prominence_ratio_db: float | None
    """Its critical band against the two beside it. None also if the sample rate cuts off the upper one."""
    prominence_ratio_limit_db: float | None
    caution: str = ""
    """Why the tone-to-noise ratio may read low, if it may."""

    @property
    def tone_to_noise_excess_db(self) -> float | None:
        """The ratio over its limit, or the level over the threshold if that is less. Prominent from 0."""
        return self._excess_db(self.tone_to_noise_db, self.tone_to_noise_limit_db)

    @property
    def prominence_ratio_excess_db(self) -> float | None:
        """As `tone_to_noise_excess_db`, for the other ratio."""
        return self._excess_db(self.prominence_ratio_db, self.prominence_ratio_limit_db)

    @property
    def prominent(self) -> bool | None:
        """Whether the tone is audible and either ratio reaches its limit."""
        both = self.tone_to_noise_excess_db, self.prominence_ratio_excess_db
        return None if both[0] is None else any(db is not None and db >= 0 for db in both)

    def _excess_db(self, ratio_db: float | None, limit_db: float | None) -> float | None:
        if ratio_db is None or limit_db is None:
            return None
        return min(ratio_db - limit_db, self.over_threshold_db)


def tone_prominence(
    signal: Signal, frequency_hz: float | None = None, *, resolution_hz: float = 1.0
) -> ToneProminence:
    """Judge the strongest tone within half a critical band of ``frequency_hz``, or else in the whole range.

    It takes one channel of at least 1 / ``resolution_hz`` seconds. Coarser bins suit a tone that wanders.
    """
    tone = ToneSpectrum(signal, resolution_hz).strongest(frequency_hz)
    _caution(tone)
    return tone


def find_tones(signal: Signal, *, resolution_hz: float = 1.0) -> tuple[ToneProminence, ...]:
    """Judge every narrow line from 20 Hz to 20 kHz, in rising frequency. Noise and silence have none.

    A line that is heard as one with a stronger one is counted with that.
    """
    return ToneSpectrum(signal, resolution_hz).lines()


def most_prominent(signal: Signal) -> dict[str, ToneProminence]:
    """Return the tone with the largest excess, by each ratio's name. With no line, that is the highest bin.

    A sound of under a second gets coarser bins.
    """
    check_input(signal, "Tone prominence", min_duration_s=_SHORTEST_S)
    spectrum = ToneSpectrum(signal, max(1, 1 / signal.duration_s))
    # Up to a third of the sample rate the upper band is whole, so that noise always has both ratios.
    tones = *spectrum.lines(), spectrum.strongest(below_hz=min(HIGHEST_HZ, signal.sample_rate / 3))
    found = {}
    for ratio in ("tone_to_noise", "prominence_ratio"):
        excess_db = attrgetter(f"{ratio}_excess_db")
        found[ratio] = max((tone for tone in tones if excess_db(tone) is not None), key=excess_db)
    _caution(found["tone_to_noise"])
    return found


def _caution(tone: ToneProminence) -> None:
    if tone.caution:
        logging.getLogger("benchqa.metrics").warning("%s", tone.caution)


def critical_band_hz(frequency_hz: float) -> tuple[float, float]:
    """Return the edges of the critical band around a tone."""
    width_hz = 25 + 75 * (1 + 1.4 * (frequency_hz / 1000) ** 2) ** 0.69
    middle_hz = frequency_hz if frequency_hz <= 500 else math.hypot(frequency_hz, width_hz / 2)
    return middle_hz - width_hz / 2, middle_hz + width_hz / 2


def outer_edges_hz(hz: float) -> tuple[float, float]:
    """Return where the critical bands on either side of a tone's own end."""
    if hz > 1600:
        return 6.8 + 0.806 * hz - 8.2e-6 * hz**2, 3.3 + 1.215 * hz + 2.16e-5 * hz**2
    return 20 if hz <= 171.4 else -149.5 + 1.001 * hz - 6.9e-5 * hz**2, 149.5 + 1.035 * hz + 7.7e-5 * hz**2


def threshold_db_spl(frequency_hz: float) -> float:
    _, middle_hz, spread_hz, polynomial = next(row for row in _THRESHOLD if frequency_hz < row[0])
    return float(np.polyval(polynomial, (frequency_hz - middle_hz) / spread_hz))


def _heard_as_one(tone_hz: float, other_hz: float) -> bool:
    """For two tones of one critical band."""
    return tone_hz >= 1000 or abs(other_hz - tone_hz) < 21 * 10 ** (
        1.2 * abs(math.log10(tone_hz / 212)) ** 1.8
    )


def _ratio_db(power: float, other: float) -> float:
    floor = _RANGE * max(power, other)
    return 10 * math.log10(max(power, floor) / max(other, floor))


class ToneSpectrum:
    """The mean power in each bin, from which any number of tones are judged."""

    def __init__(self, signal: Signal, resolution_hz: float = 1.0) -> None:
        if not 0.1 <= resolution_hz <= 20:
            raise InputError(f"Bins of {resolution_hz:g} Hz cannot show a tone. Choose from 0.1 to 20 Hz.")
        check_input(signal, "Tone prominence", min_duration_s=1 / resolution_hz)
        pascals = signal.columns[:, 0]
        size = min(round(signal.sample_rate / resolution_hz), len(pascals))
        frames = sliding_window_view(pascals, size)[:: size // 2]
        window = np.hanning(size + 1)[:-1]
        power, step = np.zeros(size // 2 + 1), max(1, _SAMPLES_AT_ONCE // size)
        starts = range(0, len(frames), step)
        for _, start in paced(starts, len(starts)):
            batch = frames[start : start + step]
            # Less its first sample, a mere offset is exact silence. The window keeps it in two bins anyway.
            power += (np.abs(fft.rfft((batch - batch[:, :1]) * window)) ** 2).sum(axis=0)
        self._frames, self._bin_hz = len(frames), signal.sample_rate / size
        self._hz = np.arange(len(power)) * self._bin_hz
        self._pa2 = power * 2 / (len(frames) * size * (window**2).sum())
        if signal.field == "eardrum":
            self._pa2 /= 10 ** (ear_gain().at(self._hz) / 10)

    def strongest(self, frequency_hz: float | None = None, below_hz: float = HIGHEST_HZ) -> ToneProminence:
        """Judge the highest bin near a frequency, or in the standard's range."""
        top_hz = min(self._hz[-1], _AUDIBLE_HZ[1])
        if frequency_hz is None:
            searched = self._bins(LOWEST_HZ, math.nextafter(below_hz, 0))
        elif _AUDIBLE_HZ[0] <= frequency_hz <= top_hz:
            low_hz, high_hz = critical_band_hz(frequency_hz)
            half_hz = (high_hz - low_hz) / 2
            searched = self._bins(max(frequency_hz - half_hz, _AUDIBLE_HZ[0] - 1), frequency_hz + half_hz)
        else:
            raise InputError(
                f"A tone at {frequency_hz:g} Hz cannot be judged in this signal. "
                f"Choose from {_AUDIBLE_HZ[0]:g} to {top_hz:g} Hz."
            )
        top = searched.start + int(self._pa2[searched].argmax())
        if self._pa2[top] == 0:
            raise SignalError("The signal is silent, so it has no tone to judge. Check the recording.")
        return self._judge(top)

    def lines(self) -> tuple[ToneProminence, ...]:
        """Judge each peak that noise cannot explain."""
        pa2, audible = self._pa2, self._bins(_AUDIBLE_HZ[0] - 1, _AUDIBLE_HZ[1])
        bins = np.arange(audible.start, min(audible.stop, len(pa2) - 1))
        centres_hz = np.geomspace(self._hz[bins[0]], self._hz[bins[-1]], 200)
        medians = [np.median(pa2[self._bins(*critical_band_hz(hz))]) for hz in centres_hz]
        # A noise bin's mean follows a gamma distribution. Overlapping frames count for a little less.
        shape = max(1, 0.94 * self._frames)
        by_chance = special.gammainccinv(shape, _FALSE_LINES / len(bins)) / special.gammainccinv(shape, 0.5)
        least = max(by_chance, _LINE_OVER_MEDIAN) * np.interp(self._hz[bins], centres_hz, medians)
        least = np.maximum(least, _RANGE * pa2[bins].max())
        peaks = bins[(pa2[bins] > least) & (pa2[bins] > pa2[bins - 1]) & (pa2[bins] >= pa2[bins + 1])]
        kept = []
        while len(peaks):
            top = int(peaks[pa2[peaks].argmax()])
            kept.append(top)
            band = self._bins(*critical_band_hz(self._hz[top]))
            near = peaks[(band.start <= peaks) & (peaks < band.stop)]
            peaks = np.setdiff1d(peaks, [k for k in near if _heard_as_one(self._hz[top], self._hz[k])])
        return tuple(self._judge(top) for top in sorted(kept))

    def without(self, tones: Iterable[ToneProminence]) -> Self:
        """Return the spectrum with the peaks of these tones cut down to the noise around them."""
        rest = copy.copy(self)
        rest._pa2 = self._pa2.copy()
        for tone in tones:
            band = self._bins(*critical_band_hz(tone.frequency_hz))
            own, _ = self._peak(round(tone.frequency_hz / self._bin_hz), band)
            rest._pa2[own] = np.minimum(rest._pa2[own], np.median(self._pa2[band]))
        return rest

    def _bins(self, above_hz: float, up_to_hz: float) -> slice:
        start, stop = np.searchsorted(self._hz, (max(above_hz, self._bin_hz), up_to_hz), side="right")
        return slice(int(start), int(stop))

    def _judge(self, top: int) -> ToneProminence:
        hz, pa2 = float(self._hz[top]), self._pa2
        low_hz, high_hz = critical_band_hz(hz)
        band, width_hz = self._bins(low_hz, high_hz), high_hz - low_hz
        own, tone_pa2 = self._peak(top, band)
        second, second_pa2 = self._second_tone(own, band)
        noise_pa2 = (pa2[band].sum() - tone_pa2 - second_pa2) * width_hz / self._width_hz(band)
        heard_pa2 = tone_pa2 + (second_pa2 if _heard_as_one(hz, self._hz[second]) else 0)
        level_db_spl = pa_to_db_spl(math.sqrt(max(tone_pa2, _RANGE * pa2[band].sum())))
        in_range, decades_down = LOWEST_HZ <= hz < HIGHEST_HZ, max(0.0, math.log10(1000 / hz))
        caution = ""
        if _TONE_BINS * self._bin_hz > _TONE_SHARE_OF_BAND * width_hz:
            caution = (
                f"Bins of {self._bin_hz:.3g} Hz are too coarse for a tone at {hz:g} Hz. Choose finer ones."
            )
        elif self._width_hz(own) - self._bin_hz > _TONE_SHARE_OF_BAND * width_hz:
            caution = (
                f"The tone at {hz:g} Hz fills over 15 % of its critical band. Prefer the prominence ratio."
            )
        return ToneProminence(
            frequency_hz=hz,
            level_db_spl=level_db_spl,
            over_threshold_db=level_db_spl - threshold_db_spl(hz),
            tone_to_noise_db=_ratio_db(heard_pa2, noise_pa2),
            tone_to_noise_limit_db=8 + 8.33 * decades_down if in_range else None,
            prominence_ratio_db=self._prominence_ratio_db(hz) if in_range else None,
            prominence_ratio_limit_db=9 + 10 * decades_down if in_range else None,
            caution=caution,
        )

    def _width_hz(self, bins: slice) -> float:
        return (bins.stop - bins.start) * self._bin_hz

    def _peak(self, top: int, band: slice) -> tuple[slice, float]:
        """Return the bins between the nearest minima, and the power over the line that joins those.

        Only what lies in the band counts: a loud tone on its edge would else leave less than no noise.
        """
        pa2, last = self._pa2, len(self._pa2) - 1
        for step in (-1, 1):  # the highest bin of a range may be on the flank of a peak outside it
            while 0 < top < last and pa2[top + step] > pa2[top]:
                top += step
        low, high = max(top - 1, 0), min(top + 1, last)
        while low > 0 and pa2[low - 1] < pa2[low]:
            low -= 1
        while high < last and pa2[high + 1] < pa2[high]:
            high += 1
        inside = np.arange(max(low, band.start), min(high + 1, band.stop))
        over_pa2 = pa2[inside] - np.interp(inside, (low, high), (pa2[low], pa2[high]))
        return slice(low, high + 1), max(0.0, float(over_pa2.sum()))

    def _second_tone(self, own: slice, band: slice) -> tuple[int, float]:
        """Return the highest other bin of the band, and its power if it is a tone."""
        pa2, others = self._pa2, np.r_[band.start : own.start, own.stop : band.stop]
        if not len(others):
            return own.start, 0.0
        top = int(others[pa2[others].argmax()])
        is_tone = 3 <= top < len(pa2) - 3 and pa2[top] > 2 * (pa2[top - 3] + pa2[top + 3])
        return top, self._peak(top, band)[1] if is_tone else 0.0

    def _prominence_ratio_db(self, hz: float) -> float | None:
        (low_hz, high_hz), (lowest_hz, highest_hz) = critical_band_hz(hz), outer_edges_hz(hz)
        if highest_hz > self._hz[-1]:
            return None
        lower = self._bins(lowest_hz, low_hz)
        if lower.stop <= lower.start:
            return None
        # The lower band is cut off at 20 Hz for the lowest tones, and scaled back to 100 Hz.
        lower_pa2 = self._pa2[lower].sum() * (100 / self._width_hz(lower) if hz <= 171.4 else 1)
        beside_pa2 = (lower_pa2 + self._pa2[self._bins(high_hz, highest_hz)].sum()) / 2
        return _ratio_db(self._pa2[self._bins(low_hz, high_hz)].sum(), beside_pa2)
