"""The gain of head, pinna and ear canal, and how to take it off an eardrum recording."""

from typing import Literal

import numpy as np
from scipy import fft

from benchqa.errors import InputError, SignalError, did_you_mean
from benchqa.signal import Curve, Field, Floats, Signal

EarTable = Literal["itu-p58", "iso532-2"]

# Rows of hertz, then the eardrum's level over the free field's and over the diffuse field's, in dB.
# fmt: off
_TABLES: dict[EarTable, tuple[tuple[float, float, float], ...]] = {
    # The standard manikin of ITU-T P.58 (06/2021), as transcribed in the ITA-Toolbox.
    "itu-p58": (
        (100, 0, 0), (125, 0, 0), (160, 0, 0), (200, 0, 0), (250, 0.5, 0.5),
        (315, 1, 0.5), (400, 1.5, 1), (500, 2, 1.5), (630, 2.5, 2), (800, 3.5, 4),
        (1000, 3.5, 5), (1250, 3.5, 6.5), (1600, 5, 8), (2000, 12.5, 10.5), (2500, 18.5, 14),
        (3150, 15.5, 12), (4000, 13, 11.5), (5000, 11, 11), (6300, 5, 8), (8000, 2, 6.5),
        (10000, 7, 10.5), (12500, 9, 4), (16000, 5.5, 1), (20000, -3, -3),
    ),
    # The average adult ear of ISO 532-2:2017, Table 1.
    "iso532-2": (
        (20, 0, 0), (25, 0, 0), (31.5, 0, 0), (40, 0, 0), (50, 0, 0),
        (63, 0, 0), (80, 0, 0), (100, 0, 0), (125, 0.1, 0.1), (160, 0.3, 0.3),
        (200, 0.5, 0.4), (250, 0.9, 0.5), (315, 1.4, 1), (400, 1.6, 1.6), (500, 1.7, 1.7),
        (630, 2.5, 2.2), (750, 2.7, 2.7), (800, 2.6, 2.9), (1000, 2.6, 3.8), (1250, 3.2, 5.3),
        (1500, 5.2, 6.8), (1600, 6.6, 7.2), (2000, 12, 10.2), (2500, 16.8, 14.9), (3000, 15.3, 14.5),
        (3150, 15.2, 14.4), (4000, 14.2, 12.7), (5000, 10.7, 10.8), (6000, 7.1, 8.9), (6300, 6.4, 8.7),
        (8000, 1.8, 8.5), (9000, -0.9, 6.2), (10000, -1.6, 5), (11200, 1.9, 4.5), (12500, 4.9, 4),
        (14000, 2, 3.3), (15000, -2, 2.6), (16000, 2.5, 2), (20000, 2.5, 2),
    ),
}
# fmt: on
_HALF_FILTER_S = 0.032


def ear_gain(field: Field = "diffuse", table: EarTable = "itu-p58") -> Curve:
    """Return the level at the eardrum minus the level of the ``"free"`` or ``"diffuse"`` field."""
    _require_open_field(field)
    if table not in _TABLES:
        raise InputError(f"'{table}' is not an ear table. {did_you_mean(str(table), _TABLES)}")
    rows = np.array(_TABLES[table], dtype=np.float64)
    return Curve(rows[:, 0], rows[:, 1 if field == "free" else 2])


def remove_ear_gain(signal: Signal, curve: Curve | None = None, field: Field = "diffuse") -> Signal:
    """Return an eardrum recording as the pressure of ``field``, with no delay, for every channel.

    ``curve`` is the gain to take off: the manikin's own, or a target. The default is ITU-T P.58's.
    """
    _require_open_field(field)
    if signal.field != "eardrum":
        raise SignalError(
            f"The signal is {signal.field}-field pressure, which holds no ear gain. "
            "Correct only a recording whose field is 'eardrum', and only once."
        )
    pascals = np.array(signal.pascals)
    for column in pascals.reshape(len(pascals), -1).T:
        divide_by_gain(column, signal.sample_rate, curve or ear_gain(field))
    return Signal(pascals, signal.sample_rate, field)


def divide_by_gain(samples: Floats, sample_rate: int, gain: Curve) -> None:
    """Filter one channel in place with the zero-phase inverse of ``gain``, by overlap-save."""
    half = round(_HALF_FILTER_S * sample_rate)
    size = 1 << (16 * half).bit_length()
    impulse = fft.irfft(10 ** (-gain.at(fft.rfftfreq(size, 1 / sample_rate)) / 20))
    response = fft.rfft(np.roll(impulse, half)[: 2 * half + 1] * np.hanning(2 * half + 1), size)
    step = size - 2 * half
    before = np.zeros(half)  # the input that the last block overwrote
    for start in range(0, len(samples), step):
        block = np.concatenate([before, samples[start : start + step + half]])
        before = block[step : step + half]
        target = samples[start : start + step]
        target[:] = fft.irfft(fft.rfft(block, size) * response)[2 * half : 2 * half + len(target)]


def _require_open_field(field: str) -> None:
    if field not in ("free", "diffuse"):
        raise InputError(f"The ear's gain is not defined against '{field}'. Choose 'free' or 'diffuse'.")
