"""What every bench offers. Nothing beyond this interface knows whether the samples are real."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np

from benchqa.bench.settings import CalibratorSettings
from benchqa.errors import InputError, StoppedError
from benchqa.signal import Floats

NEAR_FULL_SCALE = 0.9989
"""A sample within 0.01 dB of full scale counts as clipped, since not every converter quite reaches 1."""


@dataclass(frozen=True, slots=True)
class Seated:
    """A unit is on the fixture. Each arrangement is a new seating."""

    model: str
    serial: str


@dataclass(frozen=True, slots=True)
class OnCalibrator:
    channel: str
    calibrator: CalibratorSettings


@dataclass(frozen=True, slots=True)
class Loopback:
    """Each output is wired to the input of its name."""


@dataclass(frozen=True, slots=True)
class OnStandard:
    """A resistor takes the unit's place on one output. An open is infinite, and a short 0."""

    output: str
    ohm: float


@dataclass(frozen=True, slots=True)
class Mounted:
    """How the unit that is seated is held for its impedance. It is no new seating."""

    loudspeaker: bool
    added_mass_g: float | None = None
    box_litres: float | None = None


Arrangement = Seated | OnCalibrator | Loopback | OnStandard | Mounted
UnitState = Literal["", "cancelling", "passive", "off", "absent"]
"""As it is; with cancelling on; powered, with cancelling off; worn, but unpowered; off the fixture."""


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Request:
    """What to play, in full-scale units as (samples, outputs), and what to record meanwhile."""

    samples: Floats
    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    patience: float = 1.0
    """Multiplies the time allowed for the sound to arrive. With 0, as much is recorded as is played."""
    state: UnitState = ""
    """How the operator has been asked to set the unit. A simulator goes by it."""
    stop: threading.Event = field(default_factory=threading.Event)
    progress: Callable[[float], None] = lambda _share: None

    def check(self, max_peak: float) -> None:
        """Raise unless this may be played now. Every bench calls it first."""
        if self.stop.is_set():
            raise StoppedError("Stopped.")
        require_within_limit(float(np.abs(self.samples).max(initial=0)), max_peak, "The signal")


def require_within_limit(peak: float, max_peak: float, what: str) -> None:
    if not peak <= max_peak * (1 + 1e-9):
        raise InputError(
            f"{what} peaks at {20 * math.log10(peak):.1f} dBFS, above the bench's drive limit of "
            f"{20 * math.log10(max_peak):.1f} dBFS. Lower its level, or raise max_drive_dbfs or max_drive_v "
            "in bench.toml if the device can take it."
        )


@dataclass(frozen=True, slots=True, eq=False)
class Recording:
    samples: Floats
    """In full-scale units, as (samples, inputs). It starts no later than the playback."""
    flagged: tuple[int, ...] = ()
    """The samples at which the driver reported an overflow or an underflow."""


class Bench(Protocol):
    name: str
    rig: str
    """Names the device and its wiring. A calibration holds for one rig."""
    simulated: bool
    sample_rate: int
    inputs: tuple[str, ...]
    """The microphones."""
    electrical_inputs: tuple[str, ...]
    """The inputs that carry volts. A request may name them too."""
    outputs: tuple[str, ...]
    max_peak: float

    def arrange(self, arrangement: Arrangement) -> None:
        """Note what the operator has been asked to set up."""

    def play_and_record(self, request: Request) -> Recording:
        """Raises `StoppedError` once silent after a stop, and `BenchError` if the device fails or hangs."""

    def output_volts_rms(self) -> float | None:
        """Return the voltage of what was last played, or None where a person must read a meter."""

    def close(self) -> None:
        """Fall silent and let go of the device. Playing again reopens it."""
