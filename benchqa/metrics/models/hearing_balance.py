"""Auditory roughness, hearing balance and satisfaction rank, and the fidelity of a capture to its source.

After Tsai and Huang, "Assessment of Audio Sound Quality Based on Psychoacoustics". The paper states no
amplitude unit, level or scale, so this is benchqa's reading of it. Fidelity is benchqa's own measure.
"""

import logging
import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from benchqa.dsp.align import align
from benchqa.dsp.compiled import fast_kernel
from benchqa.dsp.shapes import power
from benchqa.errors import SignalError
from benchqa.metrics.inputs import check_input, model_input, stretches, warn_if_partial
from benchqa.metrics.models.loudness import core
from benchqa.metrics.models.loudness.stationary import Loudness, band_power, from_power
from benchqa.metrics.thirds import RATE_HZ
from benchqa.signal import REFERENCE_PRESSURE_PA, Field, Floats, Signal, pa_to_db_spl

BARK = np.arange(1.0, 25.0)
OPTIMUM_LINE = 4.426 - 0.1692 * BARK
"""The auditory roughness that the paper finds in music that listeners like."""
BARK.flags.writeable = OPTIMUM_LINE.flags.writeable = False
MATCHED_SONE = 40.0
MIN_DURATION_S = 0.25

_SPECTRUM_RATE_HZ = 44_100
_WINDOW, _HOP = 1024, 512
_BLOCK_FRAMES = 256
_FLOOR_DB_SPL = 35.0
_SILENCE_PA2 = 1e-50
_MAX_MATCHED_DB_SPL = 125.0
_NOTHING_AUDIBLE = (
    "The signal holds almost nothing audible after its first 0.2 s: it is silent there, or nearly all "
    "offset, deep bass or ultrasound. Hearing balance needs a broadband sound, such as music."
)
# fmt: off
EDGES_HZ = np.array([
    0, 100, 200, 300, 400, 510, 630, 770, 920, 1080, 1270, 1480, 1720,
    2000, 2320, 2700, 3150, 3700, 4400, 5300, 6400, 7700, 9500, 12_000, 15_500,
])
# fmt: on
_BIN_HZ = np.arange(1, math.ceil(EDGES_HZ[-1] * _WINDOW / _SPECTRUM_RATE_HZ)) * _SPECTRUM_RATE_HZ / _WINDOW
_BAND_OF_BIN = np.searchsorted(EDGES_HZ, _BIN_HZ, side="right") - 1
# t^0.11 for the ratios that levels of 35 to 194 dB can make, within 1e-6. Unlike pow(), it vectorises.
_ROOT = (
    np.polynomial.Chebyshev.interpolate(lambda t: t**0.11, 9, (0.3, 1))
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
    .copy()
)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class HearingBalance:
    """One value for each of the 24 critical bands, with the sound scaled to 40 sone."""

    auditory_roughness: Floats
    specific_sone_per_bark: Floats
    matched_level_db_spl: float
    """The level at which the sound has 40 sone."""
    field: Field

    @property
    def bark(self) -> Floats:
        return BARK

    @property
    def balance(self) -> Floats:
        """Roughness as a share of roughness plus specific loudness."""
        both = self.auditory_roughness + self.specific_sone_per_bark
        return np.divide(self.auditory_roughness, both, out=np.zeros_like(both), where=both > 0)

    @property
    def satisfaction_rank(self) -> float:
        """About 100 for good music. Hiss and distortion raise it, so rank devices by fidelity."""
        return float(7.8125 * self.balance.sum())

    @property
    def line_slope(self) -> float:
        """The slope of the least-squares line through the roughness, per Bark."""
        return float(np.polyfit(BARK, self.auditory_roughness, 1)[0])

    @property
    def line_intercept(self) -> float:
        return float(np.polyfit(BARK, self.auditory_roughness, 1)[1])

    @property
    def line_correlation(self) -> float:
        spread = self.auditory_roughness.std()
        return float(self.line_slope * BARK.std() / spread) if spread > 0 else 0.0

    @property
    def optimum_line_distance(self) -> float:
        """The RMS distance of the roughness from the paper's line, 4.426 - 0.1692 per Bark."""
        return float(np.sqrt(np.mean((self.auditory_roughness - OPTIMUM_LINE) ** 2)))


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Fidelity:
    """How well a capture keeps the hearing balance of its source: 100 is unchanged, 0 the least."""

    score: float
    capture: HearingBalance
    source: HearingBalance


def hearing_balance(signal: Signal) -> HearingBalance:
    """Return the hearing balance of one channel. Its level does not matter; silence is an error."""
    check_input(signal, "Hearing balance", min_duration_s=MIN_DURATION_S)
    return balance_from_power(signal, *band_power(signal, "Hearing balance"))


def balance_from_power(signal: Signal, power_pa2: Floats, field: Field) -> HearingBalance:
    """`hearing_balance` for a caller that has checked the signal, and has its third-octave powers."""
    gain, matched = _match_loudness(power_pa2, field)
    roughness, rms_pa = _auditory_roughness(signal, gain)
    level_db_spl = pa_to_db_spl(gain * rms_pa)
    if not 0 < level_db_spl < _MAX_MATCHED_DB_SPL or np.ptp(signal.pascals) == 0:
        raise SignalError(_NOTHING_AUDIBLE)
    return HearingBalance(
        auditory_roughness=roughness,
        specific_sone_per_bark=matched.specific_sone_per_bark.reshape(len(BARK), -1).mean(axis=1),
        matched_level_db_spl=level_db_spl,
        field=field,
    )


def fidelity(capture: Signal, source: Signal) -> Fidelity:
    """Score one channel against the music that was played, whatever its gain, delay, rate or clock drift.

    Both are judged in the capture's field; for an eardrum capture that is the diffuse field.
    """
    heard = model_input(capture, "Fidelity", rate=RATE_HZ, min_duration_s=MIN_DURATION_S)
    played = model_input(source, "Fidelity", rate=RATE_HZ, min_duration_s=MIN_DURATION_S, field=heard.field)
    for name, sound in (("capture", heard), ("source", played)):
        if not sound.pascals.any():
            raise SignalError(f"The {name} is silent, and silence has no fidelity. Check the recording.")
    try:
        common = align(heard.pascals, played.pascals, RATE_HZ)
        pair = common.capture, common.source
    except SignalError:
        # With nothing to line up, signals of one length can still be taken as they are.
        if not math.isclose(heard.duration_s, played.duration_s, rel_tol=0.01):
            raise
        logging.getLogger("benchqa.metrics").warning(
            "The source was not found in the capture, so the two are compared without alignment."
        )
        pair = heard.pascals, played.pascals
    warn_if_partial(len(pair[1]) / RATE_HZ, played.duration_s)
    of_capture, of_source = (hearing_balance(Signal(pascals, RATE_HZ, heard.field)) for pascals in pair)
    return Fidelity(score=fidelity_score(of_capture, of_source), capture=of_capture, source=of_source)


def fidelity_score(capture: HearingBalance, source: HearingBalance) -> float:
    """Return the fidelity of two results that are of the same stretch of music, in the same field."""
    if capture.field != source.field:
        raise SignalError(
            f"The capture is in the {capture.field} field and its source in the {source.field} field. "
            "Give both the same field."
        )
    if not source.balance.any():
        raise SignalError("The source has no auditory roughness to compare with. Use music as the source.")
    return max(0.0, float(100 * (1 - np.abs(capture.balance - source.balance).sum() / source.balance.sum())))


def _match_loudness(power_pa2: Floats, field: Field) -> tuple[float, Loudness]:
    """Find the gain that gives 40 sone. The filters are linear, so only their powers need scaling."""
    if power_pa2.sum() < _SILENCE_PA2:
        raise SignalError("The signal is silent, and silence has no hearing balance. Check the recording.")
    at_0_db = power_pa2 * REFERENCE_PRESSURE_PA**2 / power_pa2.sum()
    low_db, high_db = 0.0, 160.0
    for _ in range(4):  # each round narrows the range 64 times
        levels_db = np.linspace(low_db, high_db, 65)
        sone = core.total_loudness(core.core_loudness(np.outer(10 ** (levels_db / 10), at_0_db), field))
        above = max(1, int(np.argmax(sone >= MATCHED_SONE)))
        low_db, high_db = levels_db[above - 1 : above + 1]
    matched_pa2 = at_0_db * 10 ** (high_db / 10)
    try:
        return math.sqrt(matched_pa2.sum() / power_pa2.sum()), from_power(matched_pa2, field)
    except SignalError as error:
        raise SignalError(_NOTHING_AUDIBLE) from error


def _auditory_roughness(signal: Signal, gain: float) -> tuple[Floats, float]:
    """Return the roughness in each band, and the RMS of the sound before the gain."""
    per_bin, unread = np.zeros(len(_BIN_HZ)), np.zeros(0)
    sounding, samples, squares_pa2 = 0, 0, 0.0
    # These have no offset, which is no sound but which the window would spread into the lowest bin.
    for pascals in stretches(signal, "Hearing balance", _SPECTRUM_RATE_HZ):
        samples, squares_pa2 = samples + len(pascals), squares_pa2 + float(np.einsum("n,n", pascals, pascals))
        unread = np.concatenate([unread, pascals])
        while len(unread) >= _WINDOW:
            frames = np.lib.stride_tricks.sliding_window_view(unread, _WINDOW)[::_HOP][:_BLOCK_FRAMES]
            sounding += _add_frames(frames, gain, per_bin)
            unread = unread[len(frames) * _HOP :]
    if not sounding:
        raise SignalError(_NOTHING_AUDIBLE)
    pairs = np.bincount(_BAND_OF_BIN, _pair_weights()[0].sum(axis=1))
    return 4 * np.bincount(_BAND_OF_BIN, per_bin) / (sounding * pairs), math.sqrt(squares_pa2 / samples)


def _add_frames(frames: Floats, gain: float, per_bin: Floats) -> int:
    """Add the frames' roughness to each bin, and return how many of them hold any sound."""
    window = np.hanning(_WINDOW + 1)[:-1]
    window *= gain * math.sqrt(2) / (window.sum() * REFERENCE_PRESSURE_PA)  # a sine reads its own level
    spectra = fft.rfft(frames * window)[:, 1 : len(_BIN_HZ) + 1].T.copy()
    level_db = 10 * np.log10(power(spectra) + 1e-30)
    kept = level_db >= _FLOOR_DB_SPL
    level_db = level_db.clip(_FLOOR_DB_SPL, 194)
    _add_pairs(level_db, level_db**0.1 * kept, *_pair_weights(), per_bin)
    return int(kept.any(axis=0).sum())


@cache
def _pair_weights() -> tuple[Floats, NDArray[np.intp]]:
    """Vassilakis's dissonance of each bin with each higher one, and how many of those are near enough."""
    lower_hz = _BIN_HZ[:, np.newaxis]
    x = (0.24 * (_BIN_HZ - lower_hz) / (0.0207 * lower_hz + 18.96)).clip(min=0)
    near = (x > 0) & (x < 2)
    return (np.exp(-3.5 * x) - np.exp(-5.75 * x)) * near, near.sum(axis=1)


@fast_kernel
def _add_pairs(
    level_db: Floats, tenth_power: Floats, weights: Floats, partners: NDArray[np.intp], per_bin: Floats
) -> None:
    """Add each pair's roughness to its lower bin. Spectra are (bins, frames); a dropped bin's power is 0."""
    for low in range(len(level_db)):
        for high in range(low + 1, low + 1 + partners[low]):
            total = 0.0
            for frame in range(level_db.shape[1]):
                a, b = level_db[low, frame], level_db[high, frame]
                t = 1 - abs(a - b) / (a + b)
                root = 0.0
                for i in range(10):
                    root = root * t + _ROOT[i]
                total += tenth_power[low, frame] * tenth_power[high, frame] * t * t * t * root
            per_bin[low] += 0.5 * weights[low, high] * total
