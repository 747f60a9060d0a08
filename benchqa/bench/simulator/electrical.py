"""The simulated bench's electrical side: a coil with its faults, behind a sense resistor."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, rfft

from benchqa.bench.protocol import Mounted
from benchqa.bench.simulator.driver import Driver, padded_bins
from benchqa.bench.simulator.lumped import AIR_PA, DRIVERS, LumpedDriver
from benchqa.signal import Floats

_Spectrum = NDArray[np.complex128]

_OPEN_OHM, _SHORT_OHM = 1e9, 0.01
_LEADS_OHM, _LEADS_H, _INPUT_OHM = 0.02, 1e-6, 10_000.0
_SENSE_GAIN, _SENSE_LATE_S = 1.01, 1e-6
"""Against the volts input. The calibration has to take these out, with the leads and the input's load."""
_INPUT_GAIN, _INPUT_NOISE_V = 0.5, 2e-6
_AMPLIFIER_OHM = 0.05
"""It matters only when nothing else limits the current."""
_FRICTION_V = 0.3
"""The drive at which a rubbing coil has its stated damping. Dry friction tells more at a lower one."""
_SPREAD = {"re_ohm": 0.03, "kms_n_per_m": 0.1, "mms_kg": 0.05, "bl_n_per_a": 0.05}
"""Each as a share, for each decibel of `unit_spread_db`."""


@dataclass(frozen=True, slots=True)
class Coil:
    """A unit's driver as it was meant to be, and as it is."""

    sound: LumpedDriver
    actual: LumpedDriver
    stands_in: bool
    """Whether the unit's sound is given by a curve. Its coil is then linear, and of a usual kind."""

    @classmethod
    def of(
        cls, lumped: LumpedDriver | None, loudspeaker: bool, made: np.random.Generator, spread_db: float
    ) -> Self:
        if lumped is not None:
            return cls(lumped, lumped, False)
        usual = DRIVERS["woofer" if loudspeaker else "headphone"]
        scales = {name: math.exp(made.normal(0, share * spread_db)) for name, share in _SPREAD.items()}
        own = replace(usual, **{name: getattr(usual, name) * scale for name, scale in scales.items()})
        return cls(own, own, True)

    def changed(
        self, mounting: Mounted, defects: Mapping[str, float], volts: Floats, random: np.random.Generator
    ) -> Self:
        actual = _mounted(self.sound, mounting)
        return replace(
            self, actual=_faulty(actual, defects, np.abs(volts).max(), random) if defects else actual
        )


def _mounted(driver: LumpedDriver, mounting: Mounted) -> LumpedDriver:
    box_n_per_m = AIR_PA * driver.area_m2**2 / (mounting.box_litres / 1000) if mounting.box_litres else 0
    mms_kg = driver.mms_kg + (mounting.added_mass_g or 0) / 1000
    return replace(driver, mms_kg=mms_kg, kms_n_per_m=driver.kms_n_per_m + box_n_per_m)


def _faulty(
    driver: LumpedDriver, defects: Mapping[str, float], peak_v: float, random: np.random.Generator
) -> LumpedDriver:
    """A driver that is wired backwards, or rubs lightly, has the impedance of a sound one."""
    if "open_coil" in defects:
        return replace(driver, re_ohm=_OPEN_OHM)
    if "shorted_coil" in defects:
        return replace(driver, re_ohm=_SHORT_OHM, le_h=1e-9, bl_n_per_a=1e-9)
    share = {kind: amount / 100 for kind, amount in defects.items()}
    turns = 1 - share.get("shorted_turns", 0)
    friction = share.get("rubbing_coil", 0) * math.sqrt(_FRICTION_V / max(peak_v, 0.01))
    return replace(
        driver,
        re_ohm=driver.re_ohm * (turns + share.get("loose_contact", 0) * random.uniform(0.5, 1.5)),
        le_h=driver.le_h * turns**2,
        bl_n_per_a=driver.bl_n_per_a * max(1e-9, turns * (1 - share.get("weak_magnet", 0))),
        mms_kg=driver.mms_kg * (1 + share.get("extra_glue", 0)),
        kms_n_per_m=driver.kms_n_per_m * (1 + share.get("stiff_suspension", 0)),
        rms_kg_per_s=driver.rms_kg_per_s * (1 + friction + 300 * ("jammed_coil" in defects)),
    )


@dataclass(frozen=True, slots=True)
class Circuit:
    """The amplifier, a sense resistor in the signal lead if there is one, and the leads to a load."""

    sense_ohm: float
    rate: int

    def driving(self, unit: Driver, coil: Coil, volts: Floats) -> tuple[Driver, Floats]:
        """Return a driver and a voltage that sound as this coil does in this circuit."""
        if coil.actual == coil.sound and not self.sense_ohm:
            return unit, volts
        if not coil.stands_in:
            return replace(unit, lumped=self._behind(coil.actual)), self._source_v(volts)
        spectrum, hz = self._spectrum(self._source_v(volts))
        moved = _velocity(self._behind(coil.actual), hz) / _velocity(coil.sound, hz)
        return unit, irfft(spectrum * moved)[: len(volts)]

    def inputs(
        self, volts: Floats, load: Coil | float, faults: Mapping[str, float], random: np.random.Generator
    ) -> Floats:
        """Return what reaches the volts and the sense input, as rows. A resistor is given as its ohms."""
        source, hz = self._spectrum(self._source_v(volts))
        if not isinstance(load, Coil):
            leads_ohm = min(load, _OPEN_OHM) + _LEADS_OHM + 2j * np.pi * hz * _LEADS_H
            if not self.sense_ohm:
                source = source * leads_ohm / (leads_ohm + _AMPLIFIER_OHM)
                volts = irfft(source)[: len(volts)]
            current = source / (self._source_ohm + leads_ohm)
        elif load.stands_in or not volts.any():
            current = source / self._behind(load.actual).impedance_ohm(hz)
        else:
            moved = self._behind(load.actual).move(self._source_v(volts), self.rate)
            current = self._spectrum(moved.current_a)[0]
        points = [
            self._spectrum(volts)[0],
            (source - self._source_ohm * current) * ("no_sense" not in faults),
        ]
        first, second = points[::-1] if "swapped_inputs" in faults else points
        both = irfft([first, _SENSE_GAIN * second / (1 + 2j * np.pi * hz * _SENSE_LATE_S)])[:, : len(volts)]
        return _INPUT_GAIN * both + _INPUT_NOISE_V * random.standard_normal(both.shape)

    def _behind(self, driver: LumpedDriver) -> LumpedDriver:
        """Return a driver that does at the amplifier what this one does at the leads' end."""
        if not self.sense_ohm:
            return driver
        return replace(
            driver, re_ohm=driver.re_ohm + self._source_ohm + _LEADS_OHM, le_h=driver.le_h + _LEADS_H
        )

    def _source_v(self, volts: Floats) -> Floats:
        """The sense input's own impedance divides the drive a little."""
        return volts * (_INPUT_OHM / (_INPUT_OHM + self.sense_ohm))

    @property
    def _source_ohm(self) -> float:
        return self.sense_ohm * _INPUT_OHM / (self.sense_ohm + _INPUT_OHM)

    def _spectrum(self, samples: Floats) -> tuple[_Spectrum, Floats]:
        size, hz = padded_bins(len(samples), self.rate)
        return rfft(samples, size), np.maximum(hz, 1e-3)


def _velocity(driver: LumpedDriver, hz: Floats) -> _Spectrum:
    """Per volt. The motion's own impedance is Bl times the velocity for each ampere."""
    motion_ohm = replace(driver, re_ohm=0, le_h=0).impedance_ohm(hz)
    return np.asarray(motion_ohm / driver.impedance_ohm(hz) / driver.bl_n_per_a)
