"""A sound that a step plays, and what the bench heard of it."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from benchqa.bench.calibration import Calibration
from benchqa.bench.protocol import UnitState
from benchqa.bench.roles import OUTSIDE, hearing_the_unit, microphones
from benchqa.dsp.align import coarse_delay
from benchqa.dsp.resample import resample
from benchqa.dsp.shapes import equalised
from benchqa.record import Capture
from benchqa.signal import Curve, Floats, Signal
from benchqa.steps import validity


@dataclass(frozen=True, eq=False)
class Sound:
    """A step's stimulus, or one part of it. A step that only listens plays zeros."""

    samples: Floats
    """As (samples, outputs), or (samples,) for the same on each. They lie within ±1, the step's peak."""
    _: KW_ONLY
    name: str = ""
    """Tells a step's parts apart. Their captures keep it."""
    prompt: str = ""
    """What the operator of a live bench must do first, or be warned of."""
    state: UnitState = ""
    """How the unit is set once that is done. A simulator goes by it."""
    pause_s: float = 0.0
    """The silence before it in a stimulus file, in which a person does what `prompt` says."""
    outputs: tuple[str, ...] = ()
    """Outputs other than the unit's own, such as an outside loudspeaker's."""
    rms: float | None = None
    """What a level in volts or dB SPL refers to, if not the RMS of all the samples. 0 is as silence."""
    facts: Mapping[str, Any] = field(default_factory=dict)
    """Plain JSON to store with each capture."""

    @cached_property
    def level_rms(self) -> float:
        return float(np.sqrt(np.mean(self.samples**2))) if self.rms is None else self.rms

    def in_columns(self, own_outputs: tuple[str, ...]) -> Self:
        """Return it with a column for each output that it is played on."""
        if self.samples.ndim == 2:
            return self
        return replace(self, samples=np.tile(self.samples[:, None], len(self.outputs or own_outputs)))

    def captured(self, place: int, signal: Signal, full_scale_pa: dict[str, float], **facts: Any) -> Capture:
        """Return a capture as the store will keep it, so that a reanalysis reads the very same samples.

        `full_scale_pa` names every column. What it gives for an electrical input is not used.
        """
        narrowed = Signal(signal.columns.astype(np.float32), signal.sample_rate, signal.field)
        facts["full_scale_pa"] = {name: full_scale_pa[name] for name in microphones(full_scale_pa)}
        facts |= {**self.facts, **({"part": self.name} if self.name else {})}
        return Capture(step=place, signal=narrowed, channels=tuple(full_scale_pa), facts=facts)


@dataclass(frozen=True, eq=False)
class Heard:
    """One sound's capture, whether it is live, simulated, imported or stored."""

    whole: Capture
    """Every input as it arrived, with those that carry volts. Its fact `drive_dbfs` is the peak played."""
    sound: Sound
    """At the capture's sample rate."""
    calibration: Calibration | None = None
    drive_proven: bool = False
    """Whether a loopback input shows that the amplifier's signal had no gap."""

    @cached_property
    def capture(self) -> Capture:
        """The microphones alone, the sequence's channels first."""
        return self.whole.acoustic

    @property
    def sample_rate(self) -> int:
        return self.whole.signal.sample_rate

    @property
    def ear_columns(self) -> dict[str, int]:
        """The columns of `capture` that hear the unit. A `mic` after the ears is a reference."""
        own = hearing_the_unit(self.capture.channels)
        return {name: self.capture.channels.index(name) for name in own if name != "mic" or name == own[0]}

    def correction(self, channel: str) -> Curve | None:
        """Return the gain that takes a microphone's own response off, if that is known."""
        return self.calibration.correction(channel) if self.calibration else None

    def pascals(self, rate: int) -> Floats:
        """Return the columns of `capture` at `rate`, less the microphones' and the rig's responses."""
        samples = self._without_the_rig(resample(self.capture.signal.columns, self.sample_rate, rate), rate)
        gains = [self.correction(name) for name in self.capture.channels]
        if not any(gains):
            return samples
        columns = zip(samples.T, gains, strict=True)
        return np.column_stack([equalised(each, rate, gain) if gain else each for each, gain in columns])

    def _without_the_rig(self, samples: Floats, rate: int) -> Floats:
        """Only what the unit played has come through its amplifier."""
        known = self.calibration.rig_responses if self.calibration else {}
        if not known or OUTSIDE in self.sound.outputs or not self.sound.level_rms:
            return samples
        responses = (known.get("left" if name == "mic" else name) for name in self.capture.channels)
        columns = zip(samples.T, responses, strict=True)
        return np.column_stack([rig.taken_off(each, rate) if rig else each for each, rig in columns])

    def ears(self) -> dict[str, Floats]:
        """Return each of the unit's microphones in pascals, for as long as the sound lasted.

        It refuses a capture that is cut short or clipped, or in which the sound card reported a dropout.
        """
        rate, played, pascals = self.sample_rate, self.sound.samples, self.pascals(self.sample_rate)
        own = self.ear_columns
        start = coarse_delay(pascals[:, list(own.values())], played, rate) if played.any() else 0
        validity.require_ends(-start / rate, (start + len(played) - len(pascals)) / rate, "sound")
        validity.require_unbroken(self.capture, start / rate, len(played) / rate, {})
        return {name: pascals[max(0, start) : start + len(played), column] for name, column in own.items()}
