"""The two inputs around a sense resistor: what spoils their capture, and how it becomes ohms."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy

from benchqa.bench.calibration import Standards
from benchqa.bench.protocol import NEAR_FULL_SCALE
from benchqa.bench.roles import SENSING
from benchqa.electroacoustics import cable
from benchqa.electroacoustics.impedance.sense import Complexes, Fixture, raggedness
from benchqa.errors import SignalError
from benchqa.signal import Floats

_MOST_RAGGED = 0.02
"""A driver's curve at 24 points an octave stays below a fifth of this."""
_AGAIN = "Measure again; if it recurs, lower the level, or raise soundcard.buffer_ms in bench.toml."


class OverloadError(SignalError):
    """An input that carries volts has clipped."""


@lru_cache(maxsize=4)
def _spline(standards: Standards) -> "scipy.interpolate.CubicSpline":
    ratios = np.array([standards.open, standards.short, standards.reference]) @ [1, 1j]
    return scipy.interpolate.CubicSpline(np.log(standards.frequency_hz), ratios, axis=1)


def fixture(standards: Standards, frequency_hz: Floats) -> Fixture:
    open_, short, reference = _spline(standards)(np.log(frequency_hz))
    return Fixture(open_, short, reference, standards.reference_ohm)


def require_unclipped(side: str, volts: Floats, sense: Floats) -> None:
    for name, samples in zip(SENSING[side], (volts, sense), strict=True):
        if (np.abs(samples) >= NEAR_FULL_SCALE).sum() >= 2:
            raise OverloadError(
                f"The {name} input was overloaded. Lower the level; or lower its gain or fit a divider, and "
                "run `benchqa calibrate --impedance`."
            )


def require_whole(recorded: Floats, played: Floats, rate: int, flagged: Sequence[int]) -> None:
    """Refuse a gap in an input that carries the stimulus. It would put a ripple into the curve."""
    found = cable.compare(recorded, played[:, None], rate)
    if found.cut_off:
        raise SignalError("The recording misses a part of the sweep. Raise max_delay_ms in bench.toml.")
    last_s = np.flatnonzero(played)[-1] / rate
    reported_s = (at / rate - found.delay_s for at in flagged)
    if breaks_s := [*found.breaks_s, *(at for at in reported_s if found.first_sound_s < at < last_s)]:
        raise SignalError(f"The audio dropped out or clipped {breaks_s[0]:.2f} s into the sweep. {_AGAIN}")


def require_smooth(ohm: Complexes) -> None:
    if (share := raggedness(ohm)) > _MOST_RAGGED:
        raise SignalError(
            f"The impedance scatters by {100 * share:.0f} % from point to point: noise, or a loose contact. "
            "Check the leads, raise the level, or take a sense resistor nearer to the device's impedance."
        )
