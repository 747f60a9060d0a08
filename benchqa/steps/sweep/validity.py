"""What spoils the capture of a sweep."""

from collections.abc import Mapping

import numpy as np
from scipy.fft import rfftfreq
from scipy.ndimage import uniform_filter1d

from benchqa.dsp.shapes import noise_density
from benchqa.dsp.spans import true_spans
from benchqa.electroacoustics import dropouts
from benchqa.electroacoustics.frame import Found
from benchqa.electroacoustics.harmonics import Segment
from benchqa.electroacoustics.residual import coarse_residual
from benchqa.signal import Floats
from benchqa.steps.sweep.analyses.analysis import HeardSweep
from benchqa.steps.validity import DEAD_POWER_RATIO, RETEST, UntrustedError, dropout, loudest_moment_db_spl

_LEAST_SIGNAL_TO_NOISE = 10.0
_BURST_S = 0.025


def living(sweeps: Mapping[str, HeardSweep]) -> dict[str, HeardSweep]:
    """Return the channels that make sound. An ear far below the other has a dead driver."""
    loudest = max(sweeps.values(), key=lambda heard: heard.rms_pa)
    if loudest.rms_pa < _LEAST_SIGNAL_TO_NOISE * loudest.noise_pa:
        raise UntrustedError(
            "The stimulus is less than 20 dB above the noise. Check the seating and the volume, or "
            "quieten the room."
        )

    def sounds(heard: HeardSweep) -> bool:
        # The linear response holds little of the noise, which alone may be louder than a dead ear's limit.
        return bool(np.nanmean(heard.power_pa2) > DEAD_POWER_RATIO * np.nanmean(loudest.power_pa2))

    return {name: heard for name, heard in sweeps.items() if sounds(heard)}


def require_whole_sweep(sweeps: list[HeardSweep]) -> None:
    """Refuse a sweep with a hole, a jump or lost samples in it."""
    at = dropouts.dropout_at([_breaks(heard) for heard in sweeps], [heard.noise_pa for heard in sweeps])
    if at is not None:
        raise dropout_in(sweeps[0], at)
    require_no_slip(sweeps)


def require_no_slip(sweeps: list[HeardSweep]) -> None:
    if all(heard.found.has_slipped(heard.column, heard.response) for heard in sweeps):
        raise UntrustedError(f"Samples were lost or repeated during the sweep: a dropout. {RETEST}")


def require_no_gap(heard: HeardSweep) -> None:
    """Refuse only the dropouts that change a sweep's level, for one from which nothing else is read."""
    if (at := _breaks(heard).gap_at(heard.noise_pa)) is not None:
        raise dropout_in(heard, at)


def require_no_splatter(heard: HeardSweep) -> None:
    """Codecs and slipped samples splatter too, so on a wireless path the sound must also have a hole."""
    breaks = _breaks(heard)
    if (at := breaks.splatter_at(echoes=not heard.step.wireless)) is None:
        # A codec may cut the top of the sweep off.
        if not heard.step.wireless and (hole := breaks.hole_at_the_top(heard.noise_pa)) is not None:
            raise dropout_in(heard, hole)
        return
    if not heard.step.wireless:
        raise UntrustedError(f"{dropout_in(heard, at)} Behind a codec or a limiter, use wireless-line.")
    if (hole := breaks.hole_at(heard.noise_pa)) is not None:
        raise dropout_in(heard, hole)


def dropout_in(heard: HeardSweep, at: int) -> UntrustedError:
    """`at` is a sample of the sweep's segment."""
    return dropout(_time_s(heard, min(at, heard.response.segment.length - 1)))


def _breaks(heard: HeardSweep) -> dropouts.Breaks:
    return dropouts.Breaks(heard.response, heard.found.segment(heard.column), heard.residual_pa, heard.rms_pa)


def _time_s(heard: HeardSweep, at: int) -> float:
    """Return how far into the stimulus a sample of the sweep's segment lies."""
    return heard.found.frame.sweep_at_s + heard.response.segment.time_s[at]


def require_no_shared_noise(left: HeardSweep, right: HeardSweep) -> None:
    """Refuse a lasting noise in both ears that ignores the drive's cycle. Only a room makes that."""
    segment = left.response.segment
    width = round(0.004 * segment.rate)
    levels = [uniform_filter1d(heard.residual_pa**2, width)[::width] for heard in (left, right)]
    floors = [max(h.noise.mean_square, 1e-8 * h.rms_pa**2) for h in (left, right)]
    loud = (levels[0] > 1.8 * floors[0]) & (levels[1] > 1.8 * floors[1])
    loud &= (levels[0] < 30 * levels[1]) & (levels[1] < 30 * levels[0])
    edges = true_spans(loud) * width
    for start, stop in edges[np.diff(edges)[:, 0] >= _BURST_S * segment.rate]:
        time_s = segment.time_s[start:stop]
        stretches = (heard.residual_pa[start:stop] for heard in (left, right))
        if not any(_follows_the_sweep(stretch, time_s, segment) for stretch in stretches):
            raise UntrustedError(
                f"A noise reached both ears {_time_s(left, start):.2f} s into the stimulus. "
                "Measure again when the room is quiet."
            )


def _follows_the_sweep(residual: Floats, time_s: Floats, segment: Segment) -> bool:
    """Whether a stretch pulses with the drive as rub does, repeats with it, or rings near its pitch."""
    drive_hz = segment.sweep.frequency_hz(time_s)
    phase = 2 * np.pi * segment.sweep.rate_s * drive_hz
    turns = np.exp(1j * np.outer([1, 2], phase))
    pulses = np.abs((turns - turns.mean(axis=1, keepdims=True)) @ residual**2).max()
    repeats = residual @ np.interp(phase - 2 * np.pi, phase, residual, left=0)
    hz, density = rfftfreq(len(residual), 1 / segment.rate), noise_density(residual)
    near = (hz > drive_hz[0] / 2) & (hz < 2 * drive_hz[-1])
    far = ~near & (hz > 400)
    rings = not far.any() or (near.any() and density[far].mean() < 0.15 * density[near].mean())
    # High in the sweep, a digital device's harmonics fold back as whistles that may lie anywhere.
    frames = noise_density(residual[: len(residual) // 128 * 128].reshape(-1, 128))
    peaky = np.median(frames, axis=1).sum() < 0.5 * frames.mean(axis=1).sum()
    whistles = drive_hz[0] > dropouts.FOLDING_HZ and peaky
    return bool(max(pulses, repeats / 1.5) > 0.2 * (residual @ residual) or rings or whistles)


def room_noise_db_spl(found: Found, column: int) -> float:
    return loudest_moment_db_spl(coarse_residual(found.response(column)) ** 2, found.rate)
