"""How much quieter a headphone makes a noise from outside, in third-octave bands."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len, rfft

from benchqa.dsp.bands import band_mean
from benchqa.dsp.shapes import faded, power
from benchqa.electroacoustics.noise_spectrum import HALF_THIRD, THIRDS_HZ, a_weighting_db
from benchqa.errors import SignalError
from benchqa.signal import Floats, Signal

_LEAST_MARGIN_DB = 6.0
"""Closer to the floor than this, taking the floor off would add more error than it removes."""
_LEAST_OVER_FLOOR = 10 ** (_LEAST_MARGIN_DB / 10) - 1
_EMPTY_DB = -70.0
"""A band this far below the open ear's strongest holds only what leaks from others."""
_SHORTEST_S = 0.2
_FADE_S = 0.05
_QUIET_END_DB = -10.0


class Bands(NamedTuple):
    """One take's mean squares in Pa², as (bands,) or (bands, ears)."""

    power: Floats
    """With the floor in it."""
    floor: Floats

    @property
    def least(self) -> Floats:
        """The faintest sound that this floor lets be read."""
        return np.maximum(_LEAST_OVER_FLOOR * self.floor, 1e-30)

    @property
    def limited(self) -> NDArray[np.bool_]:
        return self.power - self.floor <= self.least

    @property
    def sound(self) -> Floats:
        """The power without the floor. Where that is `limited`, the most that it can be."""
        return np.maximum(self.power - self.floor, self.least)

    def scaled(self, factor: float) -> "Bands":
        return Bands(self.power * factor, self.floor * factor)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Attenuation:
    """Insertion loss, as (bands,) or (bands, ears). Positive is quieter, and a boost is negative.

    NaN is no reading: the noise had no sound in that band, or the floor leaves not even a bound.
    """

    frequency_hz: Floats
    passive_db: Floats
    active_db: Floats
    total_db: Floats
    passive_at_least: NDArray[np.bool_]
    active_at_least: NDArray[np.bool_]
    total_at_least: NDArray[np.bool_]
    """Where the floor limits a reading, so that the true one is this or more."""
    ceiling_db: Floats
    """The greatest total that the floor lets be read."""
    open_ear_pa2: Floats

    @classmethod
    def between(cls, frequency_hz: Floats, open_ear: Bands, passive: Bands, active: Bands) -> "Attenuation":
        heard = ~open_ear.limited & (open_ear.sound > open_ear.sound.max(axis=0) * 10 ** (_EMPTY_DB / 10))

        def fall_db(before: Floats, after: Floats, known: NDArray[np.bool_] = heard) -> Floats:
            return np.where(known, 10 * np.log10(before / after), np.nan)

        # The floor's bound on a faint take may lie above the passive one, which would look like a boost.
        told = heard & ~passive.limited & ~(active.limited & (active.sound > passive.sound))
        return cls(
            frequency_hz=frequency_hz,
            passive_db=fall_db(open_ear.sound, passive.sound),
            active_db=fall_db(passive.sound, active.sound, told),
            total_db=fall_db(open_ear.sound, active.sound),
            passive_at_least=heard & passive.limited,
            active_at_least=told & active.limited,
            total_at_least=heard & active.limited,
            ceiling_db=fall_db(open_ear.sound, active.least),
            open_ear_pa2=open_ear.sound,
        )

    @property
    def total_db_a(self) -> Floats:
        """The fall of the A-weighted level of the noise that was played, for each ear."""
        return a_weighted_fall_db(self.frequency_hz, self.open_ear_pa2, self.total_db)


def a_weighted_fall_db(frequency_hz: Floats, noise_pa2: Floats, fall_db: Floats) -> Floats:
    """Return how far a noise's A-weighted level falls, over the bands that have a reading."""
    before = np.where(np.isfinite(fall_db.T), noise_pa2.T * 10 ** (a_weighting_db(frequency_hz) / 10), 0)
    with np.errstate(invalid="ignore"):
        return 10 * np.log10(before.sum(axis=-1) / np.nansum(before * 10 ** (-fall_db.T / 10), axis=-1))


def attenuation(
    open_ear: Signal, passive: Signal, active: Signal, *, floor: Signal | Sequence[Signal] | None = None
) -> Attenuation:
    """Return the attenuation from three recordings of one noise, in third-octave bands.

    They are of the open ear, of the headphone with cancelling off, and of it with cancelling on. They may
    differ in start, length and sample rate; if the lengths differ, quiet at their ends is left out.
    `floor` is a recording without the noise, or one for each take. Without it, nothing is marked a bound.
    """
    takes = {"open_ear": open_ear, "passive": passive, "active": active}
    floors = list(floor) if isinstance(floor, Sequence) else [] if floor is None else [floor] * len(takes)
    if floors and len(floors) != len(takes):
        raise SignalError(
            f"floor has {len(floors)} recordings. Give one, or one for each of the three takes."
        )
    for name, signal in (*takes.items(), *(("floor", each) for each in floors)):
        _require_usable(name, signal, open_ear)
    top_hz = min(signal.sample_rate for signal in (*takes.values(), *floors)) / 2
    hz = THIRDS_HZ[top_hz >= THIRDS_HZ * HALF_THIRD]
    alike = np.ptp([signal.duration_s for signal in takes.values()]) < _FADE_S
    bands = []
    for place, signal in enumerate(takes.values()):
        samples = signal.columns if alike else _while_sounding(signal)
        found = band_power(samples, signal.sample_rate, hz)
        quiet = band_power(floors[place].columns, floors[place].sample_rate, hz) if floors else 0 * found
        bands.append(Bands(*(each.reshape(-1, *open_ear.pascals.shape[1:]) for each in (found, quiet))))
    return Attenuation.between(hz, *bands)


def band_power(samples: Floats, rate: int, centres_hz: Floats) -> Floats:
    """Return the mean square of (samples, channels) in each band, as (bands, channels)."""
    # Short fades keep a loud bass from leaking into a faint treble, and weigh nearly every moment alike.
    window = faded(np.ones(len(samples)), rate, min(_FADE_S, len(samples) / rate / 4))
    size = next_fast_len(len(samples), real=True)
    spectra = power(rfft((samples - samples.mean(axis=0)).T * window, size))
    return summed(2 * spectra / (size * (window @ window)), rate / size, centres_hz)


def summed(spectra: Floats, bin_hz: float, centres_hz: Floats) -> Floats:
    """Return the sums of (channels, bins) over the bands, as (bands, channels)."""
    bins = centres_hz * (HALF_THIRD - 1 / HALF_THIRD) / bin_hz
    octaves = 2 * math.log2(HALF_THIRD)
    return np.column_stack([bins * band_mean(spectrum, bin_hz, centres_hz, octaves) for spectrum in spectra])


def _while_sounding(signal: Signal) -> Floats:
    """Leave out the quiet before and after the noise, which would lower the mean of a longer recording."""
    step = round(_FADE_S * signal.sample_rate)
    whole = signal.columns[: len(signal.columns) // step * step]
    frames = ((whole - whole.mean(axis=0)) ** 2).reshape(len(whole) // step, -1).mean(axis=1)
    # The level at which half the energy is louder: neither long silences nor one click move it much.
    ordered = np.sort(frames)
    usual = ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)]
    first, last = np.flatnonzero(frames >= usual * 10 ** (_QUIET_END_DB / 10))[[0, -1]]
    if (last - first - 1) * _FADE_S < _SHORTEST_S:
        return signal.columns
    # The outermost frames may be partly quiet.
    return whole[(first + 1) * step : last * step]


def _require_usable(name: str, signal: Signal, open_ear: Signal) -> None:
    if not isinstance(signal, Signal):
        raise SignalError(f"{name} is no Signal. Give Signal(pascals, sample_rate).")
    if signal.channels != open_ear.channels:
        raise SignalError(
            f"open_ear and {name} have {open_ear.channels} and {signal.channels} channels. "
            "Give the same ears in each."
        )
    if signal.field != open_ear.field:
        raise SignalError(
            f"open_ear is in the field '{open_ear.field}' and {name} in '{signal.field}', so the ear's gain "
            "would not cancel. Give every take as it was recorded."
        )
    if signal.duration_s < _SHORTEST_S:
        raise SignalError(
            f"{name} lasts {signal.duration_s:.3g} s. Record at least {_SHORTEST_S:g} s, and best 10 s."
        )
    if name != "floor" and not np.ptp(signal.columns, axis=0).all():
        raise SignalError(
            f"{name} has a channel of digital silence. Check that microphone, and record again."
        )
