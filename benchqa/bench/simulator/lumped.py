"""A moving-coil driver as a mass on a spring, whose force factor, stiffness and inductance vary with travel.

Voltage, current, travel and pressure all follow from the same two equations, so they agree with each other:

    u = Re·i + d(Le(x)·i)/dt + Bl(x)·v
    Bl(x)·i + Le′(x)·i²/2 = Mms·dv/dt + Rms·v + Kms(x)·x

Creep, heat and break-up are left out.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from benchqa.dsp.compiled import kernel
from benchqa.signal import Floats

_AIR_KG_PER_M3, AIR_PA = 1.2, 141_800.0
"""The density, and the bulk modulus ρc² at 21 °C."""
# At the rated travel, Bl has fallen to 82 % and the compliance to 75 %. The odd terms make it lopsided.
_BL_SHAPE, _KMS_SHAPE = (-0.05, -0.18), (0.1, 0.33)
_HELD_BEYOND = 1.5
"""In rated travels. Further out the polynomials mean nothing, and Bl would turn negative."""
_STEPS_PER_S = 192_000
"""Le/Re can be 3 µs, and harmonics above the band must not fold back into it."""
_DECAY_S = 0.5
_ITERATIONS = 3


class Motion(NamedTuple):
    """Each is as long as the voltage that made it."""

    current_a: Floats
    travel_m: Floats
    pressure_pa: Floats


@dataclass(frozen=True, slots=True, kw_only=True)
class LumpedDriver:
    re_ohm: float
    le_h: float
    bl_n_per_a: float
    mms_kg: float
    kms_n_per_m: float
    rms_kg_per_s: float
    area_m2: float
    rated_travel_m: float
    le_slope: float
    """The share by which Le changes over the rated travel."""
    sealed_m3: float | None = None
    """A closed volume that holds the microphone, and whose air adds stiffness. Without it, half space."""
    distance_m: float = 1.0
    """In half space. The sound's time of flight is not added."""

    def impedance_ohm(self, hz: Floats) -> NDArray[np.complex128]:
        """Return the impedance for small signals."""
        s = 2j * np.pi * hz
        return self.re_ohm + s * self.le_h + s * self.bl_n_per_a**2 / self._force_per_travel(s)

    def move(self, volts: Floats, rate: int) -> Motion:
        """Drive it from rest."""
        size = 2 * next_fast_len((len(volts) + round(_DECAY_S * rate)) // 2 + 1, real=True)
        hz, spectrum = rfftfreq(size, 1 / rate), rfft(volts, size)
        s = 2j * np.pi * hz
        current = spectrum / self.impedance_ohm(hz)
        travel = self.bl_n_per_a * current / self._force_per_travel(s)
        # Stepping in time warps the treble, so it gives only what the nonlinearities add to the exact answer.
        finer = math.ceil(_STEPS_PER_S / rate)
        fine_volts = finer * irfft(spectrum, finer * size)
        added = self._stepped(fine_volts, finer * rate, 1 / self.rated_travel_m)
        added -= self._stepped(fine_volts, finer * rate, 0.0)
        current_a, travel_m, acceleration = (
            irfft(linear + rfft(more)[: len(hz)] / finer)[: len(volts)]
            for linear, more in zip((current, travel, s * s * travel), added, strict=True)
        )
        if self.sealed_m3:
            pressure_pa = AIR_PA * self.area_m2 * travel_m / self.sealed_m3
        else:
            pressure_pa = _AIR_KG_PER_M3 * self.area_m2 * acceleration / (2 * np.pi * self.distance_m)
        return Motion(current_a, travel_m, pressure_pa)

    @property
    def _air_n_per_m(self) -> float:
        return AIR_PA * self.area_m2**2 / self.sealed_m3 if self.sealed_m3 else 0.0

    def _force_per_travel(self, s: NDArray[Any]) -> NDArray[np.complex128]:
        return self.mms_kg * s * s + self.rms_kg_per_s * s + self.kms_n_per_m + self._air_n_per_m

    def _stepped(self, volts: Floats, rate: int, per_m: float) -> Floats:
        coil = (self.re_ohm, self.le_h, self.le_slope, self.bl_n_per_a)
        cone = (self.mms_kg, self.rms_kg_per_s, self.kms_n_per_m, self._air_n_per_m)
        return _midpoint_rule(volts, 0.5 / rate, np.array(coil, float), np.array(cone, float), per_m)


@kernel
def _midpoint_rule(volts: Floats, half_step_s: float, coil: Floats, cone: Floats, per_m: float) -> Floats:
    """Return rows of current, travel and acceleration. It is implicit, and so stable for any coil.

    `per_m` is one over the rated travel; 0 makes the driver linear.
    """
    re, le0, le_slope, bl0 = coil
    mass, damping, k0, air = cone
    out = np.empty((3, len(volts)))
    flux = x = v = i = 0.0
    for n in range(len(volts)):
        mid_v = v
        for _ in range(_ITERATIONS if per_m else 1):
            free = (x + half_step_s * mid_v) * per_m
            w = min(max(free, -_HELD_BEYOND), _HELD_BEYOND)
            bl = bl0 * (1 + w * (_BL_SHAPE[0] + w * _BL_SHAPE[1]))
            stiffness = k0 * (1 + w * (_KMS_SHAPE[0] + w * _KMS_SHAPE[1])) + air
            le = le0 * (1 + le_slope * w)
            reluctance_n = 0.5 * le0 * le_slope * per_m * i * i if w == free else 0.0
            ohm, push_v = re + le / half_step_s, volts[n] + flux / half_step_s
            force_n = mass * v / half_step_s + bl * push_v / ohm + reluctance_n - stiffness * x
            mid_v = force_n / (mass / half_step_s + damping + stiffness * half_step_s + bl * bl / ohm)
            i = (push_v - bl * mid_v) / ohm
        out[0, n], out[1, n], out[2, n] = i, x + half_step_s * mid_v, (mid_v - v) / half_step_s
        flux, x, v = 2 * le * i - flux, x + 2 * half_step_s * mid_v, 2 * mid_v - v
    return out


DRIVERS = {
    # The linear values are those of a Tymphany HPD-40N16, of a typical 11 × 15 mm part in 1 cm³ and of a
    # Peerless 830860. The rated travels and the slopes of Le are assumed.
    "headphone": LumpedDriver(
        re_ohm=32.8,
        le_h=0.1e-3,
        bl_n_per_a=2.24,
        mms_kg=0.3e-3,
        kms_n_per_m=79.2,
        rms_kg_per_s=0.057,
        area_m2=10e-4,
        rated_travel_m=0.5e-3,
        le_slope=-0.05,
        distance_m=0.1,
    ),
    "microspeaker": LumpedDriver(
        re_ohm=7.2,
        le_h=0.05e-3,
        bl_n_per_a=0.8,
        mms_kg=0.08e-3,
        kms_n_per_m=2_000.0,
        rms_kg_per_s=0.15,
        area_m2=1e-4,
        rated_travel_m=0.3e-3,
        le_slope=-0.05,
        distance_m=0.1,
    ),
    "woofer": LumpedDriver(
        re_ohm=6.4,
        le_h=0.278e-3,
        bl_n_per_a=5.74,
        mms_kg=8.88e-3,
        kms_n_per_m=1_786.0,
        rms_kg_per_s=1.93,
        area_m2=89.9e-4,
        rated_travel_m=3.5e-3,
        le_slope=-0.15,
    ),
}
