"""From the band levels of up to three takes to a cancelling step's readings."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from benchqa.dsp.spans import true_spans
from benchqa.electroacoustics.insertion_loss import Attenuation, Bands
from benchqa.electroacoustics.noise_spectrum import HALF_THIRD, db_spl
from benchqa.quantity import Key
from benchqa.record import BOUND, DOUBTFUL, Trace
from benchqa.signal import Floats
from benchqa.steps.cancelling.noise import Noise
from benchqa.steps.cancelling.quantities import OF_ACTIVE, OF_NOISE, OF_PASSIVE, REGISTERS_HZ
from benchqa.steps.cancelling.settings import ACTIVE, OPEN, PASSIVE, CancellingSettings
from benchqa.steps.cancelling.takes import Levels
from benchqa.steps.measurement import Result
from benchqa.steps.validity import UntrustedError
from benchqa.wording import hertz, listed

NOISE_NEEDS_HZ = (100.0, 4_000.0)
"""Single values for a noise need readings over this range. Beyond it, the nearest band's stands in."""
_MOST_MISSING_BANDS = 2
_UNSEEN_DB = 60.0
"""So much more attenuation may hide under a floor."""
_TELLING_DB, _TELLING_SONE = 0.1, 0.1
"""A value is called a bound if what the floor hides could change its last printed digit."""
_MOST_STRAY = 0.11
"""Of a band's power: 0.5 dB."""
_STRAY_BELOW_HZ = 4_500.0
"""Higher up, moving air alone unsettles a room's response."""
_TAKE_NAMES = {OPEN: "the open ear", PASSIVE: "cancelling off", ACTIVE: "cancelling on"}
_LOUDER = "Turn the outside loudspeaker up, or quieten the room."
_CURVES = {part: f"{part}_attenuation_db" for part in ("total", "passive", "active")}
_RANGES = {"bass": (0, 225), "midrange": (225, 2_250), "treble": (2_250, 22_500)}
_BOUNDS = {q.name: q.bound.said for q in (*OF_NOISE, *OF_PASSIVE, *OF_ACTIVE) if q.bound}


def attenuation_of(step: CancellingSettings, takes: Mapping[str, Levels]) -> Attenuation:
    """Each take is brought to the open-ear take's level at the room microphone."""
    open_ear = takes[OPEN]
    even = {name: take.ears.scaled(1 / (take.louder_than(open_ear) or 1.0)) for name, take in takes.items()}
    return Attenuation.between(step.bands_hz, open_ear.ears, even.get(PASSIVE, even[ACTIVE]), even[ACTIVE])


class Reader:
    def __init__(self, step: CancellingSettings, noise: Noise, judged: frozenset[str]) -> None:
        self._step, self._noise, self._judged, self._hz = step, noise, judged, step.bands_hz
        self._readings: dict[Key, float | Trace] = {}
        self._bounded: dict[Key, NDArray[np.bool_] | bool] = {}
        """Whether the floor limits a value, or each band of a curve."""

    def read(self, takes: Mapping[str, Levels]) -> Result:
        found = attenuation_of(self._step, takes) if OPEN in takes else None
        for column, ear in enumerate(self._step.setup.channels):
            self._residual(Bands(*(rows[:, column] for rows in takes[ACTIVE].ears)), ear)
            if found is not None:
                self._attenuation(found, column, ear, PASSIVE in takes)
        for ear, tone in zip(self._step.setup.channels, takes[ACTIVE].tones, strict=False):
            self._readings[Key("residual_tone_db_spl", ear)] = float(db_spl(np.array(tone.power_pa2)))
            self._readings[Key("residual_tone_hz", ear)] = tone.frequency_hz
        bounded = [key for key, bound in self._bounded.items() if np.any(bound)]
        if hidden := [key for key in bounded if key.quantity in self._judged & set(REGISTERS_HZ)]:
            raise UntrustedError(
                f"The floor hides the noise that remains in the {hidden[0].channel} ear, so its cancelling "
                f"cannot be judged. {_LOUDER}"
            )
        return Result(self._readings, warnings=(*self._bounds(bounded), *self._stray(takes)))

    def _bounds(self, bounded: list[Key]) -> Iterator[str]:
        """The sentences hold no numbers, so that those of several seatings fall together."""
        names = {key.quantity for key in bounded}
        yield from (f"{BOUND}: {text}." for name, text in _BOUNDS.items() if name in names)
        # A line need not hear, for each unit, of curves that it does not judge.
        drawn = set(_CURVES.values()) & (self._judged or names)
        if bands := [np.asarray(self._bounded[key]) for key in bounded if key.quantity in drawn]:
            hz = self._hz[np.any(bands, axis=0)]
            where = listed(name for name, (low, high) in _RANGES.items() if ((low < hz) & (hz < high)).any())
            yield f"{BOUND}: in parts of the {where}, attenuation is at least as drawn. {_LOUDER}"

    def _residual(self, bands: Bands, ear: str) -> None:
        self._curve("residual_db_spl", ear, db_spl(bands.sound))
        self._curve("residual_floor_db_spl", ear, db_spl(bands.floor))
        for name, (low_hz, high_hz) in REGISTERS_HZ.items():
            inside = (low_hz < self._hz * HALF_THIRD) & (high_hz > self._hz / HALF_THIRD)
            total = Bands(*(rows[inside].sum(keepdims=True) for rows in bands))
            self._value(name, ear, float(db_spl(total.sound)[0]), bool(total.limited[0]))

    def _attenuation(self, found: Attenuation, column: int, ear: str, with_passive: bool) -> None:
        self._curve("open_ear_db_spl", ear, db_spl(found.open_ear_pa2[:, column]))
        self._curve("attenuation_ceiling_db", ear, found.ceiling_db[:, column])
        for part in _CURVES if with_passive else ("total",):
            fall_db, bound = (getattr(found, f"{part}_{what}")[:, column] for what in ("db", "at_least"))
            self._curve(_CURVES[part], ear, fall_db)
            self._bounded[Key(_CURVES[part], ear)] = bound
        self._of_noise(found.total_db[:, column], found.total_at_least[:, column], ear)
        if with_passive:
            self._of_active(found, column, ear)

    def _of_active(self, found: Attenuation, column: int, ear: str) -> None:
        active_db, bound = found.active_db[:, column], found.active_at_least[:, column]
        if not np.isfinite(active_db).any():
            return
        best = int(np.nanargmax(active_db))
        self._value("max_active_attenuation_db", ear, float(active_db[best]), bool(bound[best]))
        self._readings[Key("max_active_attenuation_hz", ear)] = float(self._hz[best])
        # Where the floor hides the passive take there is no active reading, yet a rise from it is a boost.
        at_most_db = np.where(found.total_at_least, np.nan, found.total_db - found.passive_db)[:, column]
        self._readings[Key("worst_boost_db", ear)] = float(np.nanmin(at_most_db, initial=0))

    def _of_noise(self, total_db: Floats, bound: NDArray[np.bool_], ear: str) -> None:
        hz, noise, (low_hz, high_hz) = self._hz, self._noise, NOISE_NEEDS_HZ
        needed = (low_hz < hz * HALF_THIRD) & (high_hz > hz / HALF_THIRD)
        if self._step.stop_hz < high_hz or np.isnan(total_db[needed]).sum() > _MOST_MISSING_BANDS:
            return
        best_db = total_db + _UNSEEN_DB * bound
        fall_db = noise.fall_db_a(hz, total_db)
        self._value("attenuation_db_a", ear, fall_db, noise.fall_db_a(hz, best_db) - fall_db > _TELLING_DB)
        before, after = noise.sone(hz, np.zeros(len(hz))), noise.sone(hz, total_db)
        self._value(
            "loudness_fall_sone", ear, before - after, after - noise.sone(hz, best_db) > _TELLING_SONE
        )
        self._readings[Key("residual_loudness_sone", ear)] = after
        self._readings[Key("noise_loudness_sone")] = before

    def _curve(self, name: str, ear: str, values: Floats) -> None:
        self._readings[Key(name, ear)] = Trace(self._hz, values)

    def _value(self, name: str, ear: str, value: float, bound: bool) -> None:
        self._readings[Key(name, ear)] = value
        self._bounded[Key(name, ear)] = bound

    def _stray(self, takes: Mapping[str, Levels]) -> Iterator[str]:
        for name, take in takes.items():
            if (doubtful := (take.stray.max(axis=1) > _MOST_STRAY) & (self._hz < _STRAY_BELOW_HZ)).any():
                yield (
                    f"{DOUBTFUL}: with {_TAKE_NAMES[name]}, the ears heard sound that does not follow the "
                    f"noise. It lies at {listed(_spans(self._hz, doubtful))}. Keep the room quiet and the "
                    "unit still; if cancelling adapts, raise settle_s."
                )


def _spans(hz: Floats, chosen: NDArray[np.bool_]) -> Iterator[str]:
    for start, stop in true_spans(chosen):
        yield hertz(hz[start]) + f" to {hertz(hz[stop - 1])}" * int(stop - start > 1)
