"""A simulated headset: a cup, a canceller and a microphone, and the loudspeaker that plays at them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, rfft

from benchqa.bench.headset_settings import HeadsetSettings
from benchqa.bench.protocol import UnitState
from benchqa.bench.simulator.driver import GRID_HZ, Driver, filter_gain_db, padded_bins
from benchqa.bench.simulator_settings import Filter
from benchqa.dsp.shapes import minimum_phase
from benchqa.signal import Curve, Floats, db_spl_to_pa

# A sweep that peaks at -12 dBFS then makes 1 Pa at the head, and pink noise about 85 dB SPL.
_LOUDSPEAKER_PA_PER_UNIT = 5.63
_LOUDSPEAKER = (Filter(shape="high_pass", frequency_hz=45), Filter(frequency_hz=3_000, gain_db=2, q=2))
_LOUDSPEAKER_THD_PERCENT = 0.3
_CUP_HZ = (200.0, 4_000.0)
_WEAK_AT_HZ = 100.0
_CAPSULE = Filter(shape="high_pass", frequency_hz=70)
_BLOCKED_AT_HZ, _BLOCKED_CORNER_HZ = 1_000.0, 700.0
# Most of the hiss comes from the canceller's own microphones, and the rest from the amplifier.
_PASSIVE_HISS_DB = -10.0
_AUDIO_BAND_HZ = 19_980.0
# Makers trim the canceller's gain, so it varies less than a driver's. An error of 0.1 dB costs 1 dB of depth.
TRIMMED = 0.25


def loudspeaker(fed: Floats, rate: int, random: np.random.Generator) -> Floats:
    """Return the pressure that the output `outside` makes where the head stands."""
    gain_db = 20 * math.log10(_LOUDSPEAKER_PA_PER_UNIT) + np.sum([filter_gain_db(f) for f in _LOUDSPEAKER], 0)
    source = Driver(gain_db=gain_db, distortion_percent=_LOUDSPEAKER_THD_PERCENT, defects={})
    return source.sound(fed, rate, random)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Cup:
    """One side of one unit, in one seating."""

    design: HeadsetSettings
    ear: Curve | None
    """The gain of the open ear."""
    leak_db: Floats
    """On `GRID_HZ`: what this cup passes more than its design."""
    trim_db: float
    """The error in the canceller's gain."""
    defects: dict[str, float]

    def passed(self, outside_pa: Floats, rate: int, state: UnitState) -> Floats:
        """Return what reaches the eardrum of a sound from outside."""
        size, hz = padded_bins(len(outside_pa), rate)
        gain_db = np.zeros(len(GRID_HZ)) if self.ear is None else self.ear.at(GRID_HZ)
        if state != "absent":
            gain_db = gain_db + self.leak_db - np.interp(np.log(GRID_HZ), np.log(_CUP_HZ), self.design.cup_db)
        response = minimum_phase(np.interp(hz, GRID_HZ, gain_db))
        if state in ("", "cancelling"):
            response *= 1 - self._anti_noise(hz)
        return irfft(rfft(outside_pa, size) * response)[: len(outside_pa)]

    def idle(self, length: int, rate: int, state: UnitState, random: np.random.Generator) -> Floats:
        """Return its electronics' own sound. A step that names no state tests a plain headphone."""
        sound = np.zeros(length)
        if state in ("cancelling", "passive"):
            quieter = state == "passive" or "cancelling_dead" in self.defects
            sound += _white(self.design.hiss_db_spl + quieter * _PASSIVE_HISS_DB, length, rate, random)
        if "whine" in self.defects and state not in ("off", "absent"):
            turns = self.design.whine_hz * np.arange(length) / rate + random.random()
            sound += math.sqrt(2) * db_spl_to_pa(self.defects["whine"]) * np.sin(2 * np.pi * turns)
        return sound

    def _anti_noise(self, hz: Floats) -> NDArray[np.complex128]:
        # The canceller plays through the driver, and is silent with it.
        if {"cancelling_dead", "dead"} & set(self.defects):
            return np.zeros(len(hz), complex)
        gain = self.design.cancelling_gain * 10 ** (self.trim_db / 20)
        if lost_db := self.defects.get("cancelling_weak"):
            # The lower of the two gains that leave so much more, or none if nothing would be cancelled.
            path = complex(self._path(np.array(_WEAK_AT_HZ)))
            left = min(1.0, abs(1 - gain * path) * 10 ** (lost_db / 20))
            root = math.sqrt(max(0, path.real**2 - abs(path) ** 2 * (1 - left**2)))
            gain = (path.real - root) / abs(path) ** 2
        return gain * self._path(hz)

    def _path(self, hz: Floats) -> NDArray[np.complex128]:
        delay = np.exp(-2j * np.pi * hz * self.design.cancelling_delay_ms / 1000)
        return np.asarray(delay / (1 + 1j * hz / self.design.cancelling_corner_hz))


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Microphone:
    """The one that its wearer speaks into."""

    design: HeadsetSettings
    spread_db: Floats
    """On `GRID_HZ`: how this one differs from its design."""
    defects: dict[str, float]

    def output(self, pascals: Floats, rate: int, state: UnitState, random: np.random.Generator) -> Floats:
        """Return its signal in full-scale units."""
        if state in ("off", "absent"):
            return np.zeros(len(pascals))
        gain_db = filter_gain_db(_CAPSULE)
        gain_db += self.spread_db - np.interp(1_000, GRID_HZ, gain_db)
        if lost_db := self.defects.get("mic_blocked"):
            # A film over the port takes more of the treble than of the bass.
            muffled_db = 10 * np.log10(1 + (GRID_HZ / _BLOCKED_CORNER_HZ) ** 2)
            gain_db -= lost_db * (0.5 + 0.5 * muffled_db / np.interp(_BLOCKED_AT_HZ, GRID_HZ, muffled_db))
        size, hz = padded_bins(len(pascals), rate)
        heard = irfft(rfft(pascals, size) * minimum_phase(np.interp(hz, GRID_HZ, gain_db)))[: len(pascals)]
        heard *= 0 if "mic_dead" in self.defects else -1 if "mic_inverted" in self.defects else 1
        heard += _white(self.design.microphone_noise_db_spl, len(heard), rate, random)
        return heard * 10 ** (self.design.microphone_dbfs / 20) / math.sqrt(2)


def _white(level_db_spl: float, length: int, rate: int, random: np.random.Generator) -> Floats:
    return db_spl_to_pa(level_db_spl) * math.sqrt(rate / 2 / _AUDIO_BAND_HZ) * random.standard_normal(length)
