"""Sound pressure over time, and level over frequency."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from benchqa.errors import InputError, SignalError, did_you_mean

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Field = Literal["free", "diffuse", "eardrum"]

FIELDS: tuple[Field, ...] = get_args(Field)
REFERENCE_PRESSURE_PA = 20e-6
MIN_SAMPLE_RATE_HZ = 8_000
MAX_SAMPLE_RATE_HZ = 768_000


def db_spl_to_pa(level_db_spl: float) -> float:
    """Return the RMS pressure of a level."""
    return REFERENCE_PRESSURE_PA * 10 ** (level_db_spl / 20)


def pa_to_db_spl(rms_pa: float) -> float:
    """Return the level of an RMS pressure; silence gives -inf."""
    return 20 * math.log10(rms_pa / REFERENCE_PRESSURE_PA) if rms_pa > 0 else -math.inf


def full_scale_to_pa(full_scale_db: float) -> float:
    """Return the pascals of a sample of 1.0, given the dB SPL of a sine of peak 1.0."""
    if not 0 <= full_scale_db <= 200:
        raise InputError(
            f"A full-scale level of {full_scale_db:g} dB SPL is outside 0 to 200. "
            "Give the dB SPL of a sine whose peak is 1.0 in the file."
        )
    return math.sqrt(2) * db_spl_to_pa(full_scale_db)


def _real_array(values: ArrayLike, what: str) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        view = np.asarray(values, dtype=np.float64).view()
    except (TypeError, ValueError) as error:
        raise SignalError(f"The {what} must be an array of real numbers ({error}).") from error
    view.flags.writeable = False
    return view


@dataclass(frozen=True, slots=True, eq=False, init=False)
class Signal:
    """Calibrated sound pressure, shaped (samples,) or (samples, channels).

    ``field`` says where it was picked up: in a ``"free"`` or ``"diffuse"`` field with no listener, or at
    the ``"eardrum"`` of a manikin. The samples are viewed read-only, not copied.
    """

    pascals: Floats
    sample_rate: int
    field: Field

    def __init__(self, pascals: ArrayLike, sample_rate: float, field: Field = "free") -> None:
        samples = _real_array(pascals, "samples")
        if samples.ndim not in (1, 2) or samples.size == 0:
            raise SignalError(
                f"The signal has the shape {samples.shape}. "
                "Give at least one sample, as (samples,) or (samples, channels)."
            )
        if samples.ndim == 2 and samples.shape[1] > max(samples.shape[0], 64):
            raise SignalError(
                f"The signal has {samples.shape[0]} samples of {samples.shape[1]} channels. "
                "Transpose it to (samples, channels)."
            )
        # The extremes show a NaN or an infinity without a temporary the size of the signal.
        if not (math.isfinite(samples.min()) and math.isfinite(samples.max())):
            first = int(np.argwhere(~np.isfinite(samples))[0, 0])
            raise SignalError(
                f"The signal is not finite: sample {first} is NaN or infinite. Repair it or record it again."
            )
        if not MIN_SAMPLE_RATE_HZ <= sample_rate <= MAX_SAMPLE_RATE_HZ or sample_rate != int(sample_rate):
            raise SignalError(
                f"The sample rate is {sample_rate:g} Hz. Give a whole number of hertz "
                f"from {MIN_SAMPLE_RATE_HZ} to {MAX_SAMPLE_RATE_HZ}."
            )
        if field not in FIELDS:
            raise SignalError(f"'{field}' is not a sound field. {did_you_mean(str(field), FIELDS)}")
        object.__setattr__(self, "pascals", samples)
        object.__setattr__(self, "sample_rate", int(sample_rate))
        object.__setattr__(self, "field", field)

    @property
    def channels(self) -> int:
        return 1 if self.pascals.ndim == 1 else self.pascals.shape[1]

    @property
    def duration_s(self) -> float:
        return len(self.pascals) / self.sample_rate

    @property
    def columns(self) -> Floats:
        """The samples as (samples, channels), also for one channel."""
        return self.pascals.reshape(len(self.pascals), -1)

    def channel(self, index: int) -> "Signal":
        """Return one channel, counted from 0."""
        if not 0 <= index < self.channels:
            raise SignalError(f"There is no channel {index}. Choose from 0 to {self.channels - 1}.")
        return Signal(self.columns[:, index], self.sample_rate, self.field)


@dataclass(frozen=True, slots=True, eq=False, init=False)
class Curve:
    """Decibels over rising frequency: a response, a target, a mask or a correction."""

    frequency_hz: Floats
    db: Floats

    def __init__(self, frequency_hz: ArrayLike, db: ArrayLike) -> None:
        frequencies, levels = _real_array(frequency_hz, "frequencies"), _real_array(db, "levels")
        if frequencies.ndim != 1 or frequencies.shape != levels.shape or frequencies.size < 2:
            raise SignalError(
                f"The curve has {frequencies.size} frequencies and {levels.size} levels. "
                "Give two flat lists of one length, with at least two points."
            )
        if not (np.isfinite(frequencies).all() and np.isfinite(levels).all()):
            raise SignalError("The curve holds a NaN or an infinity. Remove that point.")
        if frequencies[0] < 0 or (np.diff(frequencies) <= 0).any():
            raise SignalError(
                "The curve's frequencies must rise from 0 Hz or above. Sort them; drop repeats."
            )
        object.__setattr__(self, "frequency_hz", frequencies)
        object.__setattr__(self, "db", levels)

    def at(self, frequency_hz: ArrayLike) -> Floats:
        """Interpolate linearly in dB over log frequency, holding the end values outside the curve."""
        # A row at 0 Hz has no place on a log axis.
        usable = self.frequency_hz > 0
        known_hz = self.frequency_hz[usable]
        wanted_hz = np.maximum(np.asarray(frequency_hz, dtype=np.float64), known_hz[0])
        return np.interp(np.log(wanted_hz), np.log(known_hz), self.db[usable])
