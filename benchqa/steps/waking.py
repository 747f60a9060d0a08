"""A sweep for a unit that may sleep and may play late, for the kinds that read something else from it."""

import numpy as np

from benchqa.dsp.sweep import Sweep
from benchqa.electroacoustics.frame import Frame, count_plays
from benchqa.signal import Floats
from benchqa.steps.validity import UntrustedError, dead_ears

WAKE_S = 0.9
"""Longer than a Bluetooth product takes to open its amplifier."""


def with_lead(samples: Floats, frame: Frame, rate: int, live: bool) -> Floats:
    """Start a file's sound with silence. A recording is cut by the ears, and a loopback is ahead of them."""
    return np.concatenate(
        [np.zeros((0 if live else round(frame.wait_s * rate), *samples.shape[1:])), samples]
    )


def unheard(frame: Frame, ears: dict[str, Floats], rate: int) -> tuple[str, ...]:
    """Return the ears that lack the sweep, or have it as faintly as a dead driver's does. Not all may."""
    dead = dead_ears({name: float(np.var(samples)) for name, samples in ears.items()})
    found = tuple(name for name in ears if name in dead or not holds(frame.sweep, ears[name], rate))
    if len(found) == len(ears):
        raise not_found()
    return found


def holds(sweep: Sweep, samples: Floats, rate: int) -> bool:
    return count_plays(sweep, samples.reshape(len(samples), -1), rate) > 0


def not_found() -> UntrustedError:
    return UntrustedError(
        "The stimulus was not found in the recording. Check that the unit is on and seated, its volume, "
        "and that this sequence's stimulus was played."
    )
