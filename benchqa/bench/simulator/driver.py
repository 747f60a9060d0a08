"""The physics of one simulated driver: response, distortion that grows with level, and defects."""

from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from benchqa.bench.simulator.lumped import DRIVERS, LumpedDriver
from benchqa.bench.simulator_settings import Device, Filter
from benchqa.dsp.shapes import minimum_phase
from benchqa.signal import Curve, Floats, db_spl_to_pa

_Spectrum = NDArray[np.complex128]

# Responses are designed here, and interpolated to the bins of each capture.
GRID_HZ = np.geomspace(0.5, 100_000, 1_700)
_KNOTS_HZ = 1000 * 2.0 ** np.arange(-6, 5.1, 2 / 3)
_RESONANCE_HZ = 150.0
_LEAK_FLOOR = 10 ** (-18 / 20)
_PARTICLES = 4
_EAR_CUP_M3 = 50e-6


def padded_bins(length: int, rate: int) -> tuple[int, Floats]:
    """Return the size of an even FFT that leaves half a second to ring out, and its frequencies."""
    size = 2 * next_fast_len((length + rate // 2) // 2, real=True)
    return size, rfftfreq(size, 1 / rate)


def filter_gain_db(design: Filter) -> Floats:
    """Return the gain on `GRID_HZ` of a second-order analogue section."""
    s, a, q = 1j * GRID_HZ / design.frequency_hz, 10 ** (design.gain_db / 40), design.q
    top, bottom = {
        "peak": (s**2 + s * a / q + 1, s**2 + s / (a * q) + 1),
        "low_shelf": (a * (s**2 + s * a**0.5 / q + a), a * s**2 + s * a**0.5 / q + 1),
        "high_shelf": (a * (a * s**2 + s * a**0.5 / q + 1), s**2 + s * a**0.5 / q + a),
        "high_pass": (s**2, s**2 + s / q + 1),
        "low_pass": (1, s**2 + s / q + 1),
    }[design.shape]
    return 20 * np.log10(np.abs(top / bottom))


def nominal_gain_db(device: Device, base: Curve | None) -> Floats:
    """Return dB re 1 Pa/V on `GRID_HZ`. `base` is the measured curve, or the gain of the ear.

    For a lumped driver it is the gain on top of that driver's own sound.
    """
    shape_db = np.zeros(len(GRID_HZ)) if base is None else base.at(GRID_HZ)
    for design in (*device.filters, Filter(shape="high_pass", frequency_hz=4)):
        shape_db = shape_db + filter_gain_db(design)
    at_500_hz = np.interp(500, GRID_HZ, shape_db)
    pa_per_v = 1.0 if device.driver else db_spl_to_pa(device.sensitivity_db_spl_per_v)
    return shape_db - at_500_hz + 20 * np.log10(pa_per_v)


def lumped_driver(device: Device, channel: str) -> LumpedDriver | None:
    """Return a model's physical driver, if it has one: sealed to an ear, or in a baffle before the `mic`."""
    if device.driver is None:
        return None
    return replace(DRIVERS[device.driver], sealed_m3=None if channel == "mic" else _EAR_CUP_M3)


def filtered(played: Floats, filters: tuple[Filter, ...], rate: int) -> Floats:
    """Return (samples, outputs) after an amplifier with this response."""
    if not filters:
        return played
    size = 2 * next_fast_len(len(played) // 2 + rate, real=True)
    gain_db = np.interp(rfftfreq(size, 1 / rate), GRID_HZ, np.sum([filter_gain_db(f) for f in filters], 0))
    return irfft(rfft(played.T, size) * minimum_phase(gain_db)).T[: len(played)]


def unit_spread_db(random: np.random.Generator, spread_db: float) -> Floats:
    return spread_db * (random.standard_normal() + 0.7 * _wander(random))


def reseat_spread_db(random: np.random.Generator, spread_db: float) -> Floats:
    """Seating moves the seal, and above all the treble, where the cup is no longer small against the wave."""
    bass = random.standard_normal() / (1 + (GRID_HZ / 120) ** 2)
    return spread_db * (bass + _wander(random) * (0.2 + 2.5 / (1 + (6_000 / GRID_HZ) ** 4)))


def _wander(random: np.random.Generator) -> Floats:
    return np.einsum("gk,k->g", _splines(), random.standard_normal(len(_KNOTS_HZ)))


@cache
def _splines() -> Floats:
    """Return the cubic spline with flat ends that is 1 at each knot in turn, as (frequency, knot).

    Written out because importing scipy.interpolate takes longer than a unit's sound.
    """
    count = len(_KNOTS_HZ)
    values, slopes = np.eye(count), np.zeros((count, count))
    inner = 4 * np.eye(count - 2) + np.eye(count - 2, k=1) + np.eye(count - 2, k=-1)
    slopes[1:-1] = np.linalg.solve(inner, 3 * (values[2:] - values[:-2]))
    place = np.interp(np.log(GRID_HZ), np.log(_KNOTS_HZ), np.arange(count))
    k = np.minimum(place.astype(int), count - 2)
    t = (place - k)[:, None]
    from_below = (1 - t) ** 2 * ((1 + 2 * t) * values[k] + t * slopes[k])
    return from_below + t**2 * ((3 - 2 * t) * values[k + 1] - (1 - t) * slopes[k + 1])


@lru_cache(maxsize=4)
def _bending_filters(size: int, rate: int) -> _Spectrum:
    """Return what turns a voltage's spectrum into those of the excursion and of the current."""
    hz = rfftfreq(size, 1 / rate)
    s = 1j * hz / _RESONANCE_HZ
    # Limiting the band first keeps the cube from aliasing.
    return np.array([1 / (s**2 + 1.4 * s + 1), np.exp(-((hz / 6_000) ** 6))])


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Driver:
    gain_db: Floats
    distortion_percent: float
    defects: dict[str, float]
    """The strength of each, by kind."""
    lumped: LumpedDriver | None = None
    """With it, `gain_db` is on top of its sound, and `distortion_percent` is not used."""

    def sound(self, volts: Floats, rate: int, random: np.random.Generator) -> Floats:
        """Return the pressure that a voltage makes, at the same length."""
        if "dead" in self.defects or not volts.any():
            return np.zeros_like(volts)
        size, hz = padded_bins(len(volts), rate)
        spectrum, excursion = (
            self._moved(self.lumped, volts, size, rate) if self.lumped else self._bent(volts, size, rate)
        )
        response = minimum_phase(np.interp(hz, GRID_HZ, self._faulty_gain_db()))
        sign = -1 if "inverted" in self.defects else 1
        pressure = sign * irfft(spectrum * response)[: len(volts)]
        return pressure + self._noises(pressure, volts, excursion[: len(volts)], rate, random)

    def _moved(self, lumped: LumpedDriver, volts: Floats, size: int, rate: int) -> tuple[_Spectrum, Floats]:
        """Return the spectrum of the pressure, and the travel."""
        if "distortion" in self.defects:
            travel_m = lumped.move(volts, rate).travel_m
            bent = _bend(travel_m / np.abs(travel_m).max(), self.defects["distortion"] / 100, 1.0)
            volts = volts + bent * np.abs(volts).max()
        motion = lumped.move(np.pad(volts, (0, size - len(volts))), rate)
        return rfft(motion.pressure_pa), motion.travel_m

    def _bent(self, volts: Floats, size: int, rate: int) -> tuple[_Spectrum, Floats]:
        """Return the spectrum of the voltage with distortion added, and the excursion."""
        spectrum = rfft(volts, size)
        excursion, current = irfft(spectrum * _bending_filters(size, rate), overwrite_x=True)
        volts_at_100_db = np.sqrt(2) * db_spl_to_pa(100) / 10 ** (np.interp(500, GRID_HZ, self.gain_db) / 20)
        share = self.distortion_percent / 100
        bent = _bend(excursion, share, volts_at_100_db) + _bend(current, share / 8, volts_at_100_db)
        if "distortion" in self.defects:
            bent += _bend(excursion, self.defects["distortion"] / 100, np.abs(excursion).max())
        return spectrum + rfft(bent), excursion

    def _faulty_gain_db(self) -> Floats:
        gain_db = self.gain_db - self.defects.get("imbalance", 0.0)
        if loss_db := self.defects.get("leak"):
            # A first-order shelf, as measured on a real leaking pad: 18 dB down at the very bottom.
            kept = 10 ** (-loss_db / 10)
            ratio = (GRID_HZ / 100) ** 2 * (kept - _LEAK_FLOOR**2) / (1 - kept)
            gain_db = gain_db + 10 * np.log10((ratio + _LEAK_FLOOR**2) / (ratio + 1))
        return gain_db

    def _noises(
        self, pressure: Floats, volts: Floats, excursion: Floats, rate: int, random: np.random.Generator
    ) -> Floats:
        total = np.zeros_like(pressure)
        for kind, make in (("rub", _rub), ("buzz", _buzz), ("particles", _particles)):
            if kind in self.defects:
                loud = np.flatnonzero(np.abs(volts) > 0.7 * np.abs(volts).max())
                rms = np.sqrt(np.mean(pressure[loud[0] : loud[-1] + 1] ** 2))
                noise = make(excursion / np.abs(excursion).max(), rate, random)
                total += noise * (rms * 10 ** (self.defects[kind] / 20) / (np.abs(noise).max() or 1.0))
        return total


def _bend(x: Floats, share: float, peak: float) -> Floats:
    """Return second- and third-order products that make `share` of THD for a sine of this peak."""
    unit = x / peak
    # The soft limit keeps an overdriven unit's products bounded, as a real suspension does.
    return share * peak * unit * unit * (1.8 + 1.74 * unit) / (1 + (unit * unit / 16) ** 2)


def _rub(excursion: Floats, rate: int, random: np.random.Generator) -> Floats:
    return np.maximum(excursion - 0.75, 0) * random.standard_normal(len(excursion))


def _buzz(excursion: Floats, rate: int, random: np.random.Generator) -> Floats:
    contacts = np.flatnonzero(np.diff(np.sign(excursion - 0.5)) > 0)
    return _struck(len(excursion), contacts, [_ring(rate, random)] * len(contacts))


def _particles(excursion: Floats, rate: int, random: np.random.Generator) -> Floats:
    moments = random.choice(np.flatnonzero(np.abs(excursion) > 0.2), _PARTICLES)
    return _struck(len(excursion), moments, [_ring(rate, random) for _ in moments])


def _ring(rate: int, random: np.random.Generator) -> Floats:
    time_s = np.arange(round(0.005 * rate)) / rate
    ring = np.exp(-time_s / random.uniform(2e-4, 6e-4)) * np.sin(
        2 * np.pi * random.uniform(3e3, 9e3) * time_s
    )
    return ring / np.abs(ring).max()


def _struck(length: int, moments: NDArray[np.intp], rings: list[Floats]) -> Floats:
    sound = np.zeros(length)
    for moment, ring in zip(moments, rings, strict=True):
        sound[moment : moment + len(ring)] += ring[: length - moment]
    return sound
