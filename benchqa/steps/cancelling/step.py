"""Noise cancelling as a kind of step."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import PrivateAttr

from benchqa.bench.protocol import UnitState
from benchqa.bench.roles import OUTSIDE
from benchqa.electroacoustics.played_noise import FADE_S, RMS
from benchqa.errors import BenchError, InputError
from benchqa.metrics.ear import ear_gain
from benchqa.record import DOUBTFUL
from benchqa.signal import db_spl_to_pa
from benchqa.steps.cancelling.noise import Noise
from benchqa.steps.cancelling.quantities import OF_ACTIVE, OF_NOISE, OF_OPEN, OF_PASSIVE, OF_TONE, PLOTS
from benchqa.steps.cancelling.reading import NOISE_NEEDS_HZ, Reader, attenuation_of
from benchqa.steps.cancelling.settings import ACTIVE, OPEN, PASSIVE, CancellingSettings
from benchqa.steps.cancelling.takes import Levels, levels
from benchqa.steps.measurement import Effort, Result
from benchqa.steps.references import Reference
from benchqa.steps.sound import Heard, Sound
from benchqa.steps.step import Fingerprint, Needs, Setup, Stage
from benchqa.steps.validity import UntrustedError

_FACT = "open_ear"
_READ_SETTINGS = {"noise_file", "noise_db_spl"}
_PROBE_DBFS = -30.0
_LEAST_FALL_DB = 3.0
"""Any headphone that cancels takes off more in some band, even with its canceller dead."""


class _Take(NamedTuple):
    state: UnitState
    prompt: str
    pause_s: float


_TAKES = {
    OPEN: _Take("absent", "Take the unit off the head, so that the ears are open.", 10.0),
    PASSIVE: _Take(
        "passive", "Have the unit on the head, with cancelling off and not in transparency.", 20.0
    ),
    ACTIVE: _Take("cancelling", "Switch cancelling on, without moving the unit.", 10.0),
}


class CancellingStep(CancellingSettings):
    listed_at = 55
    quantities = (*OF_NOISE, *OF_PASSIVE, *OF_OPEN, *OF_ACTIVE, *OF_TONE)
    plots = PLOTS
    _noise: Noise = PrivateAttr()

    def load(self, setup: Setup) -> None:
        super().load(setup)
        if setup.channels == ("mic",):
            raise InputError('Cancelling is measured in ears. Write channels = ["left", "right"].')
        self._noise = Noise.of(self.noise_file, self.noise_db_spl, setup.folder)

    @property
    def needs(self) -> Needs:
        return Needs(
            outputs=(OUTSIDE,),
            sample_rate_hz=2 * self.noise(ACTIVE).top_hz,
            files=(self.setup.folder / self.noise_file,) if self.noise_file else (),
        )

    @property
    def length_s(self) -> float:
        return len(self._names(True)) * (self.silence_s + self.settle_s + self.duration_s + FADE_S)

    def sounds(self, rate: int, live: bool) -> list[Sound]:
        sounds = [self._sound(name, rate) for name in self._names(live)]
        return sounds if self.passive else [*sounds[:-1], replace(sounds[-1], prompt="", pause_s=0.0)]

    def perform(self, stage: Stage) -> None:
        conditions = self.model_dump(mode="json", exclude={"name", "open_ear_max_age_hours", *_READ_SETTINGS})
        kept = Reference(stage, "open-ear", conditions | {"ears": self.setup.channels})
        stored = kept.load(self.open_ear_max_age_hours, self._undamaged) if self._reuses else None
        open_ear = stored or self._open_ear(stage)
        peak, facts = 10 ** (open_ear["drive_dbfs"] / 20), {_FACT: open_ear} if self._reuses else {}
        for sound in self.stimulus(stage.bench.sample_rate, True)[-1 - self.passive :]:
            if sound.prompt:
                stage.prompt(sound.prompt)
            elif not stored:
                stage.prompt("Seat the unit on the head, with cancelling on.")
            heard = stage.play(sound, peak, keep=True, **(facts if sound.name == ACTIVE else {}))
        if self._reuses and not stored:
            # Only a take that a unit has proved to be of open ears may serve others.
            if doubts := self._no_fall({OPEN: self._levels(open_ear), ACTIVE: levels(self, heard)}):
                raise UntrustedError(doubts[0])
            kept.save(open_ear)

    def read(self, heard: Sequence[Heard], effort: Effort) -> Result:
        takes = {}
        for each in heard:
            effort.after_each()
            takes[each.sound.name] = levels(self, each)
        stored = heard[-1].whole.facts.get(_FACT, {})
        if stored:
            takes = {OPEN: self._levels(stored)} | takes
        found = Reader(self, self._noise, effort.judged).read(takes)
        if OPEN in takes:
            found = replace(found, warnings=(*self._no_fall(takes), *found.warnings))
        if "measured_utc" not in stored or takes[ACTIVE].louder_than(takes[OPEN]):
            return found
        remark = (
            f"The open-ear take is the one stored at {stored['measured_utc'][:16].replace('T', ' ')} UTC. No "
            "room microphone shows that the outside loudspeaker is as loud as it was then."
        )
        return replace(found, remarks=(remark,))

    def gives(self, channels: tuple[str, ...]) -> set[str]:
        wide = self.stop_hz >= NOISE_NEEDS_HZ[1]
        optional = (*OF_PASSIVE * self.passive, *OF_NOISE * wide, *OF_TONE * self.finds_tones)
        return {quantity.name for quantity in (*OF_ACTIVE, *OF_OPEN, *optional)}

    @classmethod
    def source_of(cls, quantity: str) -> str:
        wants = (
            (OF_PASSIVE, "passive = true"),
            (OF_NOISE, f"a stop_hz of {NOISE_NEEDS_HZ[1]:g} or more"),
            (OF_TONE, 'method = "correlated"'),
        )
        found = (what for group, what in wants if any(q.name == quantity for q in group))
        return next((f"a cancelling step with {what}" for what in found), "")

    def fingerprint(self) -> Fingerprint:
        # Whether the open-ear take is used again changes neither the sound nor what is read from it.
        left_out = {"open_ear_max_age_hours", *_READ_SETTINGS}
        played = {"kind": self.kind} | self.model_dump(mode="json", exclude_defaults=True, exclude=left_out)
        read = self.model_dump(include={"noise_db_spl"}, exclude_defaults=True)
        return Fingerprint(played=played, read=read, read_with=self._noise.fingerprint)

    @classmethod
    def conditions(cls, steps: Sequence[Self]) -> dict[str, str]:
        return {"attenuation": ". ".join(dict.fromkeys(step._method for step in steps))}

    @property
    def _method(self) -> str:
        read = {
            "level": "All sound at the ear is read, less the floor of the silence before it",
            "correlated": "Only the sound that follows the noise is read",
        }
        of_noise = (
            ". The A-weighted attenuation and the loudness (following ISO 532-1) are worked out from the "
            f"total attenuation, for {self._noise.name} at {self.noise_db_spl:g} dB SPL, without hiss"
        )
        return (
            f"Insertion loss on a fixture, from one loudspeaker: {self.duration_s:g} s of pink noise in "
            f"third-octave bands. {read[self.method]}; within 6 dB of the floor, a reading is only a bound. "
            "It is no NRR or SNR rating"
        ) + of_noise * (self.stop_hz >= NOISE_NEEDS_HZ[1])

    @property
    def _reuses(self) -> bool:
        return self.open_ear_max_age_hours > 0

    def _names(self, live: bool) -> tuple[str, ...]:
        """Return the takes that a run keeps. A file for a line has no pause in which to take a unit off."""
        with_open = not self._reuses if live else self.passive
        return (*(OPEN,) * with_open, *(PASSIVE,) * self.passive, ACTIVE)

    def _sound(self, name: str, rate: int) -> Sound:
        noise = self.noise(name).samples(rate, self.settle_s)
        samples = np.pad(noise, (round(self.silence_s * rate), 0))[:, None]
        state, prompt, pause_s = _TAKES[name]
        return Sound(
            samples, name=name, prompt=prompt, state=state, pause_s=pause_s, outputs=(OUTSIDE,), rms=RMS
        )

    def _open_ear(self, stage: Stage) -> dict[str, Any]:
        """Set the level with the ears open, and measure them. Return the drive, and any levels to store."""
        sound = self._sound(OPEN, stage.bench.sample_rate)
        stage.prompt(sound.prompt)
        peak = self.peak(stage)
        heard = stage.play(sound, peak, keep=not self._reuses)
        return {"drive_dbfs": 20 * math.log10(peak)} | (levels(self, heard).to_json() if self._reuses else {})

    def peak(self, stage: Stage) -> float:
        """A level in dB SPL is the noise's around the head, going by the open ears."""
        if self.level_db_spl is None:
            return super().peak(stage)
        brief = self.model_copy(update={"method": "correlated", "duration_s": 2.0, "settle_s": 0.3})
        probe = min(10 ** (_PROBE_DBFS / 20), stage.bench.max_peak)
        found = levels(brief, stage.play(brief._sound(OPEN, stage.bench.sample_rate), probe, keep=False)).ears
        gain_db = ear_gain().at(self.bands_hz) * (self.setup.field == "eardrum")
        power_pa2 = (10 ** (-gain_db / 10) @ np.maximum(found.power - found.floor, 0)).max()
        if (peak := probe * db_spl_to_pa(self.level_db_spl) / math.sqrt(power_pa2)) > stage.bench.max_peak:
            raise BenchError(
                f"The outside loudspeaker needs {20 * math.log10(peak):.1f} dBFS to reach "
                f"{self.level_db_spl:g} dB SPL, above the bench's drive limit of "
                f"{20 * math.log10(stage.bench.max_peak):.1f} dBFS. "
                "Check that the ears are open, turn the loudspeaker up, or lower level_db_spl."
            )
        return peak

    def _levels(self, stored: dict[str, Any]) -> Levels:
        return Levels.from_json(stored, (len(self.bands_hz), len(self.setup.channels)))

    def _undamaged(self, stored: dict[str, Any]) -> dict[str, Any] | None:
        return stored if self._levels(stored) and math.isfinite(stored["drive_dbfs"]) else None

    def _no_fall(self, takes: dict[str, Levels]) -> tuple[str, ...]:
        """Return what to say if a prompt seems to have been passed over."""
        fall_db = np.nan_to_num(attenuation_of(self, takes).total_db).max(axis=0)
        text = (
            f"{DOUBTFUL}: the {self.setup.channels[fall_db.argmin()]} ear heard as much noise with the unit "
            "as without. Take the unit off for the open-ear take, and seat it for the others."
        )
        return (text,) if fall_db.min() < _LEAST_FALL_DB else ()
