"""Crosstalk as a kind of step."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Literal

import numpy as np
from pydantic import Field

from benchqa.dsp.bands import log_grid
from benchqa.dsp.shapes import decibels
from benchqa.dsp.sweep import Sweep
from benchqa.electroacoustics.frame import Found, Frame, find
from benchqa.errors import InputError
from benchqa.quantity import Bound, Floor, Key, Method, Quantity
from benchqa.record import BOUND, Trace
from benchqa.steps import validity, waking
from benchqa.steps.measurement import Effort, Measurement, Result
from benchqa.steps.plots import Plot
from benchqa.steps.sound import Heard, Sound
from benchqa.steps.step import Needs, Setup

_BAND_HZ = (50.0, 16_000.0)
_FREQUENCY_HZ = log_grid(*_BAND_HZ, 6)
_AT_1KHZ = int(np.abs(_FREQUENCY_HZ - 1_000).argmin())
_JUDGED = (_FREQUENCY_HZ >= 100) & (_FREQUENCY_HZ <= 10_000)
_OCTAVES = 1 / 3
_LONGER = 1.5
"""The right channel's sweep against the left's, so that neither can be taken for the other."""
_CLEAR_DB = 6.0
"""Noise alone scatters this far above its mean in a narrow band."""
_WAIT_S = 0.4
_METHOD = Method(
    "Crosstalk",
    "In one ear, the level with only the other channel driven less the level with only its own, in "
    "third-octave bands. The rig's own crosstalk is in it",
)
_AT_MOST = Bound("at most", "the crosstalk is at most as given")
_BOUNDED = f"{BOUND}: {_AT_MOST.said}. A higher level lowers the floor."
_CAUSES = ("", "a poor or broken common return, a link that is mono, or above 0 dB crossed channels")
_leak = partial(Quantity, unit="dB", decimals=1, causes=_CAUSES, method=_METHOD, better="lower")


class CrosstalkStep(Measurement):
    kind: Literal["crosstalk"]
    duration_s: float = Field(default=1.0, ge=0.3, le=10)
    """Of the shorter sweep."""

    listed_at = 63
    quantities = (
        _leak("crosstalk_db", "Crosstalk", axis="frequency_hz", floor=Floor("crosstalk_floor_db", _CLEAR_DB)),
        Quantity("crosstalk_floor_db", "Noise floor of crosstalk", "dB", 1, "frequency_hz"),
        _leak("crosstalk_1khz_db", "Crosstalk at 1 kHz", bound=_AT_MOST),
        _leak(
            "crosstalk_max_db",
            "Highest crosstalk, 100 Hz to 10 kHz",
            short="Highest crosstalk",
            headline=9,
            bound=_AT_MOST,
        ),
    )
    plots = (
        Plot(
            "crosstalk_db",
            caption="What each ear hears of the other channel. Near the floor, the true value is lower.",
            order=77,
        ),
    )

    @cached_property
    def frames(self) -> tuple[Frame, Frame]:
        """The left channel's, and after it the right's."""
        left, right = (Sweep.covering(*_BAND_HZ, times * self.duration_s) for times in (1, _LONGER))
        return Frame(left, wake_s=waking.WAKE_S), Frame(right, wake_s=waking.WAKE_S, wait_s=_WAIT_S)

    @property
    def needs(self) -> Needs:
        return replace(super().needs, sample_rate_hz=2 * self.frames[0].sweep.f2_hz)

    def load(self, setup: Setup) -> None:
        if len(setup.channels) != 2:
            raise InputError('A crosstalk step needs both ears. Write channels = ["left", "right"].')
        super().load(setup)

    def sounds(self, rate: int, live: bool) -> list[Sound]:
        # One sound for both, since a loopback input carries only one of the channels.
        sides = [frame.samples(rate, 1) * side for frame, side in zip(self.frames, np.eye(2), strict=True)]
        return [Sound(waking.with_lead(np.concatenate(sides), self.frames[1], rate, live), rms=0.5**0.5)]

    def read(self, heard: Sequence[Heard], effort: Effort) -> Result:
        names, rate = self.setup.channels, heard[0].sample_rate
        ears = heard[0].capture.signal.columns[:, :2]
        pairs = zip(names, self.frames, strict=True)
        unplayed = tuple(name for name, frame in pairs if not waking.holds(frame.sweep, ears, rate))
        # The sweep of a deaf ear may still be found, by its leak into the other.
        if silent := unplayed or validity.dead_ears(dict(zip(names, ears.var(axis=0), strict=True))):
            if len(silent) == len(names):
                raise waking.not_found()
            return Result(silent=silent)
        driven = [find(frame, ears, rate, 2) for frame in self.frames]
        for found in driven:
            validity.require_steady_clock(found.drift_ppm, self.setup.validity)
            validity.require_unbroken(heard[0].capture, found.delay_s, found.frame.sounding_s, {})
        readings: dict[Key, float | Trace] = {}
        bounded = False
        for ear, name in enumerate(names):
            leak, floor = _leak_into(ear, driven[ear], driven[1 - ear])
            readings |= {
                Key("crosstalk_db", name): leak,
                Key("crosstalk_floor_db", name): floor,
                Key("crosstalk_1khz_db", name): float(leak.y[_AT_1KHZ]),
                Key("crosstalk_max_db", name): float(leak.y[_JUDGED].max()),
            }
            read_at = [_AT_1KHZ, int(np.where(_JUDGED, leak.y, -np.inf).argmax())]
            bounded |= bool((leak.y < floor.y + _CLEAR_DB)[read_at].any())
        return Result(readings, warnings=(_BOUNDED,) * bounded)


def _leak_into(ear: int, own: Found, other: Found) -> tuple[Trace, Trace]:
    """Return an ear's crosstalk and its floor. The ear's gain and calibration cancel."""
    wanted = own.response(ear).fundamental_power(_FREQUENCY_HZ, _OCTAVES) + 1e-30
    response = other.response(ear)
    leak = response.fundamental_power(_FREQUENCY_HZ, _OCTAVES)
    noise = response.noise_power(1, _FREQUENCY_HZ, other.noise(ear))
    return Trace(_FREQUENCY_HZ, decibels(leak / wanted)), Trace(_FREQUENCY_HZ, decibels(noise / wanted))
