"""The simulated bench: a head with two ears, a free-field microphone, a room, and a sound card."""

import hashlib
import json
from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from benchqa.bench.protocol import (
    Arrangement,
    Loopback,
    Mounted,
    OnCalibrator,
    OnStandard,
    Recording,
    Request,
    Seated,
    UnitState,
)
from benchqa.bench.roles import LOOPBACK, OUTSIDE, PRODUCT, SENSING, electrical, microphones, sensed
from benchqa.bench.settings import BenchSettings
from benchqa.bench.simulator import driver, headset
from benchqa.bench.simulator.electrical import Circuit, Coil
from benchqa.bench.simulator.floor import Floor, through_electronics
from benchqa.bench.simulator_settings import COIL_DEFECTS, DEFECTS, FAULTS, Fault, Filter
from benchqa.dsp.resample import resample
from benchqa.errors import BenchError, StoppedError
from benchqa.files import read_ears
from benchqa.metrics.ear import ear_gain
from benchqa.signal import Curve, Floats, db_spl_to_pa

_VOLTS_PER_UNIT = 2.0
_PA_PER_UNIT = 100.0
# The loopback is wired to the left channel of the amplifier.
_LOOPBACK_GAIN, _LOOPBACK_NOISE = 0.5, 3e-6
_STEP = 2.0**-23
_TAIL_S = 0.1
_ROOM_DB_SPL = 38.0
_ISOLATION = 10 ** (-32 / 20)
_ROOM_HEARS_OUTSIDE = 0.5
_SPILL = 10 ** (-45 / 20)
_FLIGHT_S, _ECHO_S, _ECHO = 0.0029, 0.007, 0.2
_WOOFER = Filter(shape="high_pass", frequency_hz=55)


class SimulatedBench:
    """The same seed, model and serial give the same unit, and the same series of seatings and noises."""

    simulated = True
    outputs: tuple[str, ...] = ("left", "right", OUTSIDE)

    def __init__(self, settings: BenchSettings, folder: Path, seatings: int = 0) -> None:
        self.settings = settings.simulator
        self.name = "Simulated HATS" if self.settings.ear == "hats" else "Simulated couplers"
        self.rig = f"{self.name}, seed {self.settings.seed}"
        self.sample_rate: int = settings.sample_rate_hz
        self.inputs: tuple[str, ...] = ("left", "right", "mic", "room")[: 3 + self.settings.room_microphone]
        self.electrical_inputs = electrical(dict.fromkeys((*settings.inputs.numbers, PRODUCT)))
        self.spare_inputs = tuple(name for pair in SENSING.values() for name in pair)
        """Those of a fixture that it puts in only for a step that cannot do without."""
        self._sense_ohm, self._mounted = settings.sense_ohm, Mounted(loudspeaker=False)
        self.max_peak = settings.max_peak(None)
        self.faults: tuple[Fault, ...] = self.settings.faults
        """May be replaced between captures."""
        self._curves = {n: read_ears(folder / d.curve) for n, d in self.settings.models.items() if d.curve}
        self._floor = Floor(self.settings, folder, self.sample_rate)
        self._arrangement: Arrangement = Seated("", "")
        self._seatings, self._captures = 1_000 * seatings, 0
        self._last_volts = 0.0
        self._volts_per_unit = _VOLTS_PER_UNIT * 10 ** (self.settings.amplifier_gain_db / 20)

    def arrange(self, arrangement: Arrangement) -> None:
        if isinstance(arrangement, Mounted):
            self._mounted = arrangement
            return
        self._mounted = Mounted(loudspeaker=False)
        if arrangement != self._arrangement:
            self._captures = 0
        self._arrangement = arrangement
        self._seatings += 1

    def play_and_record(self, request: Request) -> Recording:
        request.check(self.max_peak)
        self._captures += 1
        faults = self._active_faults()
        amounts = _amounts(faults)
        if "unplugged" in amounts:
            raise BenchError("The simulated sound card is unplugged. Take that fault away.")
        random = self._random("capture", repr(self._arrangement), self._seatings, self._captures)
        rate = self.sample_rate
        delay = round(self.settings.latency_ms / 1000 * rate) + int(random.integers(0, 32))
        padding = (delay, round(_TAIL_S * rate)) if request.patience else (0, 0)
        played = np.pad(request.samples, (padding, (0, 0)))
        self._last_volts = self._volts_per_unit * float(
            np.sqrt((request.samples**2).mean(axis=0).max(initial=0))
        )
        # Each disturbance strikes well inside the stimulus.
        at = padding[0] + round(random.uniform(0.2, 0.75) * len(request.samples))
        played[at : at + round(amounts.get("underrun", 0) / 1000 * rate)] = 0
        played = driver.filtered(played, self.settings.amplifier_filters, rate)
        fed = dict(zip(request.outputs, played.T * ("no_stimulus" not in amounts), strict=True))

        pascals = {name: np.zeros(len(played)) for name in microphones(request.inputs)}
        if request.state not in ("off", "absent"):
            self._sound(pascals, fed, faults, random)
        if PRODUCT in request.inputs:
            pascals[PRODUCT] = np.zeros(len(played))
        # A stream of its own leaves the noises of a plain headphone as they are.
        own = self._random("headset", repr(self._arrangement), self._seatings, self._captures)
        self._headset_sound(pascals, fed.get(OUTSIDE), request.state, faults, own)
        self._add_noise(pascals, amounts.get("room_noise"), at, random)
        columns = {name: pascals[name] / self._pa_per_unit(name) for name in microphones(pascals)}
        if PRODUCT in pascals:
            columns[PRODUCT] = self._microphone(faults).output(pascals[PRODUCT], rate, request.state, own)
        if LOOPBACK in request.inputs:
            wired = "left" in request.outputs and "no_loopback" not in amounts
            columns[LOOPBACK] = _LOOPBACK_NOISE * random.standard_normal(len(played))
            columns[LOOPBACK] += _LOOPBACK_GAIN * played[:, request.outputs.index("left")] if wired else 0
        for side in sensed(request.inputs):
            loudspeaker = side == "left" and ("mic" in pascals or self._mounted.loudspeaker)
            both = self._sensed(side, "mic" if loudspeaker else side, fed.get(side, 0 * played[:, 0]), faults)
            columns |= zip(SENSING[side], both, strict=True)
        samples = np.column_stack([columns[name] for name in request.inputs])
        self._wait(request)
        return _digitised(samples, amounts, at, rate)

    def output_volts_rms(self) -> float:
        return self._last_volts

    def close(self) -> None:
        """There is nothing to let go of."""

    def _random(self, *names: object) -> np.random.Generator:
        digest = hashlib.sha256(json.dumps([self.settings.seed, *names]).encode()).digest()
        return np.random.default_rng(int.from_bytes(digest[:16]))

    def _pa_per_unit(self, channel: str) -> float:
        """What calibration has to find."""
        return _PA_PER_UNIT * 10 ** (self._random("input", channel).uniform(-3, 3) / 20)

    def _active_faults(self) -> list[Fault]:
        serial = self._arrangement.serial if isinstance(self._arrangement, Seated) else ""
        return [
            f
            for f in self.faults
            if fnmatchcase(serial, f.serials) and self._captures <= (f.captures or np.inf)
        ]

    def _sound(
        self,
        pascals: dict[str, Floats],
        fed: dict[str, Floats],
        faults: list[Fault],
        random: np.random.Generator,
    ) -> None:
        rate, arrangement = self.sample_rate, self._arrangement
        if isinstance(arrangement, OnCalibrator):
            if (heard := pascals.get(arrangement.channel)) is not None:
                tone = arrangement.calibrator
                radians = 2 * np.pi * tone.frequency_hz * 1.0007 * np.arange(len(heard)) / rate
                heard += np.sqrt(2) * db_spl_to_pa(tone.level_at_microphone_db_spl) * np.sin(radians)
            return
        amounts = _amounts(faults)
        swapped = "swapped" in amounts
        feeds = {
            "left": "right" if swapped else "left",
            "right": "left" if swapped else "right",
            "mic": "left",
        }
        for channel in (name for name in pascals if feeds.get(name) in fed):
            if isinstance(arrangement, Loopback):
                pascals[channel] += fed[feeds[channel]] * self._pa_per_unit(channel)
                continue
            if not isinstance(arrangement, Seated):
                continue
            unit = self._driver(arrangement, channel, faults)
            volts = through_electronics(fed[feeds[channel]], amounts, rate) * self._volts_per_unit
            circuit = self._circuit(feeds[channel] in sensed(self.electrical_inputs), amounts)
            unit, volts = circuit.driving(unit, self._coil(arrangement, channel, faults, volts), volts)
            pressure = self._floor.heard(unit.sound(volts, rate, random), channel)
            if channel == "mic" and not self._floor.has_response:
                echo = _ECHO * _later(pressure, _FLIGHT_S + _ECHO_S, rate)
                pressure = _later(pressure, _FLIGHT_S, rate) + echo
            pascals[channel] += pressure
            if "room" in pascals:
                pascals["room"] += _SPILL * _later(pressure, _FLIGHT_S, rate)

    def _sensed(self, side: str, channel: str, fed: Floats, faults: list[Fault]) -> Floats:
        """Return the two inputs around one output's sense resistor, as rows."""
        amounts, load = _amounts(faults), self._arrangement
        volts = through_electronics(fed, amounts, self.sample_rate) * self._volts_per_unit
        on_the_leads: Coil | float = np.inf
        if isinstance(load, Seated):
            crossed = {"left": "right", "right": "left"} if "swapped" in amounts else {}
            on_the_leads = self._coil(load, crossed.get(channel, channel), faults, volts)
        elif isinstance(load, OnStandard) and not (load.ohm and "open_reference" in amounts):
            on_the_leads = load.ohm
        random = self._random("sense", repr(load), self._seatings, self._captures, side)
        return (
            self._circuit(True, amounts).inputs(volts, on_the_leads, amounts, random) / self._volts_per_unit
        )

    @property
    def microphone_distance_m(self) -> float | None:
        """How far `mic` is from the physical driver that is seated. No prompt moves it."""
        if not isinstance(self._arrangement, Seated):
            return None
        lumped = driver.lumped_driver(self.settings.device(self._arrangement.model), "mic")
        return lumped.distance_m if lumped else None

    def _circuit(self, has_resistor: bool, amounts: dict[str, float]) -> Circuit:
        return Circuit(self._sense_ohm * (has_resistor and "no_resistor" not in amounts), self.sample_rate)

    def _coil(self, unit: Seated, channel: str, faults: list[Fault], volts: Floats) -> Coil:
        made = self._random("coil", unit.model, unit.serial, channel)
        lumped = driver.lumped_driver(self.settings.device(unit.model), channel)
        sound = Coil.of(lumped, channel == "mic", made, self.settings.unit_spread_db)
        touched = self._random("contact", unit.model, unit.serial, channel, self._seatings, self._captures)
        return sound.changed(self._mounted, _in_driver(faults, COIL_DEFECTS, channel), volts, touched)

    def _driver(self, unit: Seated, channel: str, faults: list[Fault]) -> driver.Driver:
        settings, device = self.settings, self.settings.device(unit.model)
        ears = self._curves.get(unit.model, {})
        base: Curve | None = ears.get(channel) or next(iter(ears.values()), None)
        built_in = base is None and not self._floor.has_response
        if built_in and channel == "mic" and not device.driver:
            base = Curve(driver.GRID_HZ, driver.filter_gain_db(_WOOFER))
        elif built_in and channel != "mic" and settings.ear == "hats":
            base = ear_gain("diffuse")
        made = self._random("unit", unit.model, unit.serial, channel)
        seated = self._random("seating", unit.model, unit.serial, channel, self._seatings)
        reseat_db = settings.reseat_spread_db * (0.25 if channel == "mic" else 1)
        return driver.Driver(
            gain_db=driver.nominal_gain_db(device, base)
            + driver.unit_spread_db(made, settings.unit_spread_db)
            + driver.reseat_spread_db(seated, reseat_db),
            distortion_percent=device.distortion_percent
            * 10 ** (made.normal(0, 4 * settings.unit_spread_db) / 20),
            lumped=driver.lumped_driver(device, channel),
            defects=_in_driver(faults, DEFECTS, channel),
        )

    def _headset_sound(
        self,
        pascals: dict[str, Floats],
        fed: Floats | None,
        state: UnitState,
        faults: list[Fault],
        random: np.random.Generator,
    ) -> None:
        """Add the sound of the outside loudspeaker, and that of the headset's own electronics."""
        rate, unit = self.sample_rate, self._arrangement
        if not isinstance(unit, Seated):
            return
        cups = {name: self._cup(unit, name, faults) for name in pascals if name in ("left", "right")}
        for name, cup in cups.items():
            pascals[name] += cup.idle(len(pascals[name]), rate, state, random)
        if fed is None:
            return
        outside = _later(headset.loudspeaker(fed, rate, random), _FLIGHT_S, rate)
        for name, heard in pascals.items():
            arrived = self._floor.heard(outside, name) * (_ROOM_HEARS_OUTSIDE if name == "room" else 1)
            heard += cups[name].passed(arrived, rate, state) if name in cups else arrived

    def _cup(self, unit: Seated, channel: str, faults: list[Fault]) -> headset.Cup:
        settings = self.settings
        made = self._random("cup", unit.model, unit.serial, channel)
        seated = self._random("cup seating", unit.model, unit.serial, channel, self._seatings)
        return headset.Cup(
            design=settings.device(unit.model).headset,
            ear=ear_gain("diffuse") if settings.ear == "hats" and not self._floor.has_response else None,
            leak_db=driver.unit_spread_db(made, settings.unit_spread_db)
            + driver.reseat_spread_db(seated, settings.reseat_spread_db),
            trim_db=made.normal(0, headset.TRIMMED * settings.unit_spread_db),
            defects=_in_driver(faults, FAULTS, channel),
        )

    def _microphone(self, faults: list[Fault]) -> headset.Microphone:
        unit = self._arrangement if isinstance(self._arrangement, Seated) else Seated("", "")
        made = self._random("unit", unit.model, unit.serial, PRODUCT)
        return headset.Microphone(
            design=self.settings.device(unit.model).headset,
            spread_db=driver.unit_spread_db(made, self.settings.unit_spread_db),
            defects=_amounts(faults),
        )

    def _add_noise(
        self, pascals: dict[str, Floats], burst_db_spl: float | None, at: int, random: np.random.Generator
    ) -> None:
        # A calibrator or a cable shuts the floor out.
        if pascals and isinstance(self._arrangement, Seated):
            self._floor.add_noise(pascals, random)
        for channel, heard in pascals.items():
            level_db_spl = _ROOM_DB_SPL if channel == "room" else self.settings.noise_db_spl
            if channel != PRODUCT:  # It has a noise of its own.
                heard += db_spl_to_pa(level_db_spl) * random.standard_normal(len(heard))
            if burst_db_spl is not None:
                burst = heard[at : at + round(0.1 * self.sample_rate)]
                shield = _ISOLATION if channel in ("left", "right") else 1.0
                burst += shield * db_spl_to_pa(burst_db_spl) * random.standard_normal(len(burst))

    def _wait(self, request: Request) -> None:
        ticks = round(len(request.samples) / self.sample_rate / 0.05) if self.settings.real_time else 0
        for tick in range(ticks):
            request.progress(tick / ticks)
            if request.stop.wait(0.05):
                raise StoppedError("Stopped.")
        request.progress(1.0)


def _amounts(faults: Iterable[Fault]) -> dict[str, float]:
    return {fault.kind: fault.amount for fault in faults}


def _in_driver(faults: list[Fault], kinds: Collection[str], channel: str) -> dict[str, float]:
    """A loudspeaker has a defect whichever side is named."""
    own = (fault for fault in faults if fault.channel in (channel, "both") or channel == "mic")
    return _amounts(fault for fault in own if fault.kind in kinds)


def _later(samples: Floats, delay_s: float, rate: int) -> Floats:
    return np.pad(samples, (round(delay_s * rate), 0))[: len(samples)]


def _digitised(samples: Floats, amounts: dict[str, float], at: int, rate: int) -> Recording:
    samples = resample(samples, rate, rate * (1 + amounts.get("drift", 0) * 1e-6))
    if "overload" in amounts:
        samples = samples * (10 ** (amounts["overload"] / 20) / np.abs(samples).max())
    samples = np.clip(np.round(samples / _STEP) * _STEP, -1, 1 - _STEP)
    lost_ms = amounts.get("dropout", 0) + amounts.get("flagged_dropout", 0)
    samples[at : at + round(lost_ms / 1000 * rate)] = 0
    samples = np.delete(samples, slice(at, at + round(amounts.get("slip", 0))), axis=0)
    return Recording(samples, (at,) if "flagged_dropout" in amounts else ())
