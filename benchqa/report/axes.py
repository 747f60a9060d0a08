"""Axes as acousticians draw them: 1-2-5 frequencies on a log scale, and round steps elsewhere."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from benchqa.quantity import AXIS_UNITS, Quantity
from benchqa.quantity import Axis as AxisName
from benchqa.signal import Floats
from benchqa.wording import titled

_BARK_MARKS_HZ = (500, 1000, 2000, 4000, 8000)
# Where those frequencies lie among the critical bands (Zwicker, JASA 33, 1961).
_BARK_MARKS = (4.9, 8.5, 13.0, 17.4, 21.2)
_LINEAR_LABELS = {"time_s": "Time", "drive_v": "Drive", "drive_dbfs": "Drive", "level_db_spl": "Level"}
# A curve that spans less than this ratio, such as a headphone's impedance, would lie flat in whole decades.
_NARROW = 10
# On less, the ripple of a flat response would fill the plot and look like a fault.
_LEAST_SPAN_DB = 6


@dataclass(frozen=True, slots=True)
class Axis:
    label: str
    low: float
    high: float
    ticks: tuple[tuple[float, str], ...]
    log: bool = False
    minor: tuple[float, ...] = ()
    opposite: tuple[tuple[float, str], ...] = ()
    """A second scale, along the top of the plot."""

    def fraction(self, values: ArrayLike) -> Floats:
        """Return where values lie, from 0 at `low` to 1 at `high`. On a log axis, zero lies far below."""
        points = np.asarray(values, dtype=np.float64)
        if self.log:
            return np.log(np.maximum(points, self.low * 1e-3) / self.low) / math.log(self.high / self.low)
        return (points - self.low) / (self.high - self.low)

    def up_to(self, high: float) -> "Axis":
        return replace(self, high=high, ticks=tuple(tick for tick in self.ticks if tick[0] <= high))


def extent(arrays: Iterable[ArrayLike]) -> tuple[float, float]:
    """Return the lowest and highest finite value, or 0 and 1 where there is none."""
    values = np.concatenate([np.empty(0), *(np.ravel(array) for array in arrays)])
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)


def linear(label: str, low: float, high: float, *, steps: int = 6, min_step: float = 0) -> Axis:
    """Return an axis that covers a range in about so many round steps."""
    if high - low <= 1e-9 * max(abs(low), abs(high), 1e-6):
        pad = 0.05 * abs(low) or 1.0
        low, high = low - pad, high + pad
    wanted = max((high - low) / steps, min_step)
    exponent = math.floor(math.log10(wanted))
    step = next(m * 10.0**exponent for m in (1, 2, 5, 10) if m * 10.0**exponent >= wanted * (1 - 1e-9))
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    ticks = tuple((n * step, f"{n * step:z.{decimals}f}".replace("-", "−")) for n in range(first, last + 1))
    return Axis(label, first * step, last * step, ticks)


def _logarithmic(label: str, low: float, high: float, named: tuple[int, ...]) -> Axis:
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    marks = [(m, float(f"{m}e{e}")) for e in decades for m in range(1, 10)]
    marks = [(m, value) for m, value in marks if low <= value <= high]
    ticks = tuple((v, f"{v / 1000:g}k" if v >= 1000 else f"{v:g}") for m, v in marks if m in named)
    return Axis(label, low, high, ticks, log=True, minor=tuple(v for m, v in marks if m not in named))


def frequency(low_hz: float = 20, high_hz: float = 20_000) -> Axis:
    return _logarithmic("Frequency (Hz)", low_hz, high_hz, (1, 2, 5))


def decades(label: str, low: float, high: float, most: int = 4) -> Axis:
    """Return a log axis of whole decades, as for distortion; values far below the highest fall off it."""
    if 0 < low <= high < _NARROW * low:
        marks = [float(f"{m}e{math.floor(math.log10(low)) + e}") for e in range(-1, 3) for m in (1, 2, 5)]
        ends = max(m for m in marks if m < low), min(m for m in marks if m > high)
        return _logarithmic(label, *ends, (1, 2, 5))
    top = math.ceil(math.log10(max(high, 1e-3)))
    bottom = min(max(math.floor(math.log10(max(low, 1e-9))), top - most), top - 2)
    return _logarithmic(label, float(f"1e{bottom}"), float(f"1e{top}"), (1,))


def upright(quantity: Quantity, label: str, low: float, high: float, steps: int = 6) -> Axis:
    """Return the vertical axis for a quantity's curves."""
    if quantity.log:
        return decades(label, low, high)
    if quantity.unit == "°" and high - low > 90:
        eighths = linear(label, low / 45, high / 45, steps=steps, min_step=1)
        ticks = tuple((45 * at, f"{45 * at:z.0f}".replace("-", "−")) for at, _ in eighths.ticks)
        return Axis(label, 45 * eighths.low, 45 * eighths.high, ticks)
    pad = max(_LEAST_SPAN_DB - (high - low), 0) / 2 * quantity.in_db
    return linear(label, low - pad, high + pad, steps=steps)


def along(name: AxisName | None, xs: Iterable[Floats]) -> Axis:
    """Return the horizontal axis for curves that run over a quantity's axis."""
    if name == "frequency_hz":
        # A subwoofer resonates below 20 Hz. A spectrum, which starts near 0 Hz, has nothing to show there.
        return frequency(10 if 5 <= extent(xs)[0] <= 10 else 20)
    if name == "bark":
        marks = tuple((z, f"{hz / 1000:g} kHz") for z, hz in zip(_BARK_MARKS, _BARK_MARKS_HZ, strict=True))
        return replace(linear("Critical-band rate (Bark)", 0, 24, steps=12), opposite=marks)
    low, high = extent(xs)
    label = titled(_LINEAR_LABELS[name], AXIS_UNITS[name]) if name else ""
    if name == "drive_v" and 0 < low < high / _NARROW:
        return _logarithmic(label, low, high, (1, 2, 5))
    axis = linear(label, low, high, steps=10)
    return axis.up_to(high) if high > low else axis


def place(name: AxisName | None, at: float | None) -> str:
    """Return a point on a horizontal axis, with its unit."""
    if at is None:
        return ""
    return f"{at:{'.0f' if abs(at) >= 100 or name == 'frequency_hz' else '.3g'}} {unit(name)}".rstrip()


def unit(name: AxisName | None) -> str:
    return AXIS_UNITS[name] if name else ""
