"""What an analysis of a sweep is given, and what it declares."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from benchqa.dsp.bands import log_grid
from benchqa.electroacoustics import residual
from benchqa.electroacoustics.ear_difference import Ear
from benchqa.electroacoustics.frame import Found
from benchqa.electroacoustics.tiles import REGISTERS_HZ, Tiles
from benchqa.quantity import Quantity
from benchqa.record import Trace
from benchqa.steps.plots import Plot
from benchqa.steps.sweep.settings import SweepSettings

Readings = dict[str, float | Trace]
PASSING_NOISE = "residual_floor_low_db"
"""The curve that shows a knock or a rumble best."""

_LEAST_NOISE = 10 ** (-100 / 20)


class Drive(NamedTuple):
    dbfs: float
    volts_rms: float | None = None
    """Known only on a live bench with a calibrated output."""
    names_sides: bool = False
    """Whether each ear was played a tone of its own."""


class HeardSweep:
    """One channel of a recorded sweep, in pascals. What several analyses need is computed once."""

    def __init__(
        self, found: Found, column: int, step: SweepSettings, drive: Drive, rounding_pa: float = 0.0
    ) -> None:
        self.found, self.column, self.step, self.drive = found, column, step, drive
        self.response = found.response(column, step.gate_ms and step.gate_ms / 1000)
        self.harmonics = self.response
        """What distortion is read from. A wireless path leaves the clicks of slipped samples out of it."""
        self.noise = found.noise(column, rounding_pa)
        self.frequency_hz = log_grid(step.start_hz, step.stop_hz, step.points_per_octave)
        self.power_pa2 = self.response.fundamental_power(self.frequency_hz, 1 / step.points_per_octave)
        """The fundamental's mean square at each of `frequency_hz`."""
        self.rms_pa = residual.fundamental_rms(self.response)
        self.residual_pa = residual.defect_residual(self.response)
        # Undithered rounding gathers into whistles, which stand higher than noise of the same power.
        self.least_noise_pa = max(_LEAST_NOISE * self.rms_pa, 0.45 * self.noise.rounding)
        self._tiles: Tiles | None = None
        self.outside = np.zeros((1, 1), dtype=bool)
        """The rows and ticks of `tiles` whose sound the driver did not make. A learned floor marks them."""
        self.shared_background = np.zeros(1, dtype=bool)
        """The rows whose steady noise the driver did not make."""
        self.slipped = False
        """Whether a slipped sample's click was taken out of `tiles`. The residual still holds it."""
        self.other_ear: Ear | None = None
        """On a learned floor, if it sounds."""

    @property
    def tiles(self) -> Tiles:
        if self._tiles is None:
            registers = tuple(REGISTERS_HZ.values()) if self.step.floor == "learned" else ()
            self._tiles = Tiles.of(self.residual_pa, self.response.segment, self.least_noise_pa, registers)
        return self._tiles

    @property
    def noise_pa(self) -> float:
        return math.sqrt(self.noise.mean_square)


@dataclass(frozen=True, slots=True, kw_only=True)
class Analysis:
    quantities: tuple[Quantity, ...]
    read: Callable[..., Readings]
    """Takes one `HeardSweep`, or with `both_ears` the left and the right."""
    plots: tuple[Plot, ...] = ()

    @property
    def both_ears(self) -> bool:
        """Whether its quantities belong to no single channel."""
        return not any(quantity.per_channel for quantity in self.quantities)
