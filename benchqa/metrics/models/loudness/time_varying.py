"""The loudness of a sound that changes, every 2 ms."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from benchqa.dsp.compiled import kernel
from benchqa.dsp.lanes import DOUBLES, if_greater, load, store
from benchqa.metrics.inputs import model_input
from benchqa.metrics.models.loudness import core
from benchqa.metrics.models.loudness.tables import FILTERS
from benchqa.metrics.series import exceeded
from benchqa.metrics.thirds import FRAME, RATE_HZ, smoothed_band_power
from benchqa.signal import Field, Floats, Signal

STEP_S = 0.002
_FRAMES_PER_STEP = 4
_SMOOTHING_S = 2 / (3 * np.minimum(core.THIRD_OCTAVE_HZ, 1000))

# Post-masking, stepped at 48 kHz. G is the exact advance of the coupled decay with 5, 15 and 75 ms.
_CHARGE = math.exp(-1 / (RATE_HZ * 0.075))
_SLOW_FALL = math.exp(-1 / (RATE_HZ * 0.015))
_G11, _G12, _G21, _G22 = 0.99528898685028, 0.00055416887169, 0.00027708443585, 0.99972233782381
_NEGLIGIBLE_SONE = 1e-30
_STEPS_IN_REGISTERS = 2  # a divisor of the frame; with more, the bands no longer overlap in the processor


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class TimeVaryingLoudness:
    """Loudness every 2 ms. ``n5_sone`` is the standard's single figure."""

    time_s: Floats
    sone: Floats
    _core: Floats = field(repr=False)
    field: Field

    @property
    def max_sone(self) -> float:
        return float(self.sone.max())

    @property
    def n5_sone(self) -> float:
        return self.exceeded_sone(5)

    @property
    def phon(self) -> Floats:
        return np.array([core.sone_to_phon(sone) for sone in self.sone.tolist()])

    @property
    def bark(self) -> Floats:
        return core.BARK

    @property
    def specific_sone_per_bark(self) -> Floats:
        """The pattern as (times, 240), drawn at each use: it takes 1 MB for a second of sound."""
        return core.specific_loudness(self._core)

    def specific_blocks(self, rows: int = 256) -> Iterator[Floats]:
        """Yield the same pattern in consecutive blocks, for long recordings."""
        for start in range(0, len(self._core), rows):
            yield core.specific_loudness(self._core[start : start + rows])

    def exceeded_sone(self, percent: float) -> float:
        """Return the loudness that is exceeded ``percent`` % of the time."""
        return exceeded(self.sone, percent)


def time_varying_loudness(signal: Signal) -> TimeVaryingLoudness:
    """Return the loudness of one channel over time (ISO 532-1, the method for time-varying sounds)."""
    sound = model_input(signal, "Time-varying loudness", rate=RATE_HZ, min_duration_s=STEP_S)
    steps = max(1, len(sound.pascals) // (FRAME * _FRAMES_PER_STEP))
    sone = np.empty(steps)
    kept = np.empty((steps, core.BANDS))
    highest_pa2 = np.zeros(len(FILTERS))
    masking = np.zeros((3, core.BANDS))
    short, long = _LowPass(0.0035), _LowPass(0.070)
    done = 0
    for power_pa2 in smoothed_band_power(sound.pascals, FILTERS, _SMOOTHING_S):
        _raise_to_highest(highest_pa2, power_pa2)
        block = core.core_loudness(power_pa2, sound.field)
        if not done:  # from rest, the first frame is a single sample
            masking[:] = block[0], (1 - _CHARGE) * block[0], block[0]
        _post_mask(block if done else block[1:], masking)
        total = core.total_loudness(block)
        for result, frames in ((kept, block), (sone, 0.47 * short(total) + 0.53 * long(total))):
            rows = result[done // _FRAMES_PER_STEP : (done + len(block) + 3) // _FRAMES_PER_STEP]
            rows[:] = frames[::_FRAMES_PER_STEP][: len(rows)]
        done += len(block)
    core.check_range(highest_pa2)
    return TimeVaryingLoudness(
        time_s=np.arange(steps, dtype=np.float64) * STEP_S,
        sone=sone,
        _core=kept,
        field=sound.field,
    )


@kernel
def _raise_to_highest(highest: Floats, rows: Floats) -> None:
    for row in range(len(rows)):
        for k in range(len(highest)):
            highest[k] = rows[row, k] if rows[row, k] > highest[k] else highest[k]


@kernel
def _post_mask(frames: Floats, state: Floats) -> None:
    """Let each core loudness decay, in place. ``state`` is the output, its memory and the last input."""
    bands = core.BANDS
    for frame in range(len(frames)):
        # The steps lead up to a frame, so nothing has to be known of the next block.
        for first in range(1, FRAME + 1, _STEPS_IN_REGISTERS):
            for k in range(0, bands, DOUBLES):
                u, v, now = load(state, k), load(state, bands + k), load(frames, frame * bands + k)
                back = (load(state, 2 * bands + k) - now) * (1 / FRAME)
                x = now + (FRAME - first) * back
                for _ in range(_STEPS_IN_REGISTERS):
                    fallen = if_greater(u, v, _G11 * u + _G12 * v, _SLOW_FALL * u)
                    new_u = if_greater(x, fallen, x, fallen)
                    memory = _G21 * u + _G22 * v
                    memory = if_greater(u, v, if_greater(new_u, memory, memory, new_u), new_u)
                    u, v, x = new_u, if_greater(u, x, memory, x + (v - x) * _CHARGE), x - back
                store(state, k, u)
                store(state, bands + k, v)
        for k in range(0, bands, DOUBLES):
            u = load(state, k)  # Without a floor, a long silence ends in slow denormal numbers.
            store(state, bands + k, if_greater(u, _NEGLIGIBLE_SONE, load(state, bands + k), 0.0))
            store(state, k, if_greater(u, _NEGLIGIBLE_SONE, u, 0.0))
            store(state, 2 * bands + k, load(frames, frame * bands + k))
            store(frames, frame * bands + k, load(state, k))


class _LowPass:
    """One pole at 48 kHz on linearly interpolated frames, in closed form, block by block."""

    def __init__(self, time_constant_s: float) -> None:
        self._pole = math.exp(-1 / (RATE_HZ * time_constant_s))
        self._now = 0.0
        for step in range(1, FRAME + 1):
            self._now = self._pole * self._now + (1 - self._pole) * step / FRAME
        self._last: tuple[float, float] | None = None

    def __call__(self, frames: Floats) -> Floats:
        result = np.empty(len(frames))
        first = 0
        if self._last is None:  # from rest, the first frame is a single sample
            result[0] = (1 - self._pole) * frames[0]
            self._last, first = (frames[0], result[0]), 1
        self._last = _recur(frames[first:], self._pole**FRAME, self._now, *self._last, result[first:])
        return result


@kernel
def _recur(
    frames: Floats, held: float, now: float, last_in: float, last_out: float, result: Floats
) -> tuple[float, float]:
    for m in range(len(frames)):
        value = held * last_out + now * frames[m] + (1 - held - now) * last_in
        last_in, last_out = frames[m], value if value > _NEGLIGIBLE_SONE else 0.0
        result[m] = last_out
    return last_in, last_out
