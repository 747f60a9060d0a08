"""What spoils a capture of any kind. What these tests raise voids a pass as well as a fail."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field
from scipy.ndimage import uniform_filter1d

from benchqa.bench.protocol import NEAR_FULL_SCALE
from benchqa.electroacoustics import dropouts
from benchqa.errors import SignalError
from benchqa.files.settings import StrictModel
from benchqa.record import Capture
from benchqa.signal import REFERENCE_PRESSURE_PA, Floats, pa_to_db_spl

DEAD_POWER_RATIO = 10 ** (-25 / 10)
"""An ear this far below the other has a dead driver."""
RETEST = "Measure again; if it recurs, close other programs or raise soundcard.buffer_ms in bench.toml."
_LEAST_HELD, _ENTRY_STEPS = 4, 16
"""A clipped waveform holds its extreme over so many samples, and enters it by so many of its least steps."""
_ROOM_WINDOW_S = 0.02
MOST_MISSING_S = 0.02
"""So much may be missing at the very ends of a sound."""


class Validity(StrictModel):
    max_drift_ppm: float = Field(default=500.0, gt=0, le=1_000)
    max_room_noise_db_spl: float = Field(default=55.0, ge=0, le=140)


class UntrustedError(SignalError):
    """The capture says nothing reliable about the unit."""


def dead_ears(powers: Mapping[str, float]) -> tuple[str, ...]:
    """Return those that lie far below the loudest."""
    return tuple(name for name, power in powers.items() if power < DEAD_POWER_RATIO * max(powers.values()))


def require_no_overload(capture: Capture, span: slice = slice(None)) -> None:
    """Refuse samples at the converter's limit, or a waveform cut flat by a stage before it."""
    full_scale_pa: Mapping[str, Any] = capture.facts.get("full_scale_pa", {})
    for name, samples in zip(capture.channels, capture.signal.columns[span].T, strict=True):
        if name == "room" or not len(samples):
            continue
        if reaches_full_scale(samples, full_scale_pa.get(name, np.inf)) or _has_flat_tops(samples):
            raise UntrustedError(
                f"The {name} input was overloaded: its waveform is clipped. Lower the input gain or "
                "the level."
            )


def reaches_full_scale(samples: Floats, full_scale: float = 1.0) -> bool:
    """A floating-point file may go past it unharmed."""
    size = np.abs(samples)
    return bool(size.max() <= 1.0001 * full_scale and (size >= NEAR_FULL_SCALE * full_scale).sum() >= 2)


def _has_flat_tops(samples: Floats) -> bool:
    for extreme in (samples.max(), samples.min()):
        held = np.flatnonzero((samples[1:] == extreme) & (samples[:-1] == extreme))
        if _LEAST_HELD <= len(held) < len(samples) / 2:
            # A crest that is flat for want of bits is entered by a single step; a clipped one is not.
            entries = held[np.diff(held, prepend=-2) > 1]
            least_step = max(dropouts.smallest_step(samples), 1e-6 * abs(extreme))
            if np.median(np.abs(extreme - samples[entries - 2])) > _ENTRY_STEPS * least_step:
                return True
    return False


def require_unbroken(
    capture: Capture, start_s: float, length_s: float, noise_pa: Mapping[str, float]
) -> None:
    """Refuse a flag, a clipped stretch or a frozen one inside the stimulus, in the channels of `noise_pa`."""
    rate = capture.signal.sample_rate
    span = slice(max(0, round(start_s * rate)), round((start_s + length_s) * rate))
    require_no_overload(capture, span)
    # Some drivers raise a flag on every clean capture, before or after the sound.
    for at in capture.facts.get("flagged", ()):
        if span.start <= at < span.stop:
            raise UntrustedError(
                f"The sound card reported a dropout {at / rate:.2f} s into the capture. {RETEST}"
            )
    for name, noise in noise_pa.items():
        samples = capture.signal.columns[span, capture.channels.index(name)]
        if (at := dropouts.frozen_at(samples, rate, noise)) is not None:
            raise dropout(at / rate)


def require_steady_clock(drift_ppm: float, limits: Validity) -> None:
    if abs(drift_ppm) > limits.max_drift_ppm:
        raise UntrustedError(
            f"The recording is {abs(drift_ppm):.0f} ppm too {'long' if drift_ppm > 0 else 'short'}, and "
            f"{limits.max_drift_ppm:g} are allowed: a dropout, or clocks that differ. {RETEST}"
        )


def require_one_play(capture: Capture) -> None:
    if (plays := capture.facts.get("plays", 1)) > 1:
        raise UntrustedError(
            f"The recording holds {plays} plays of the stimulus, which may be of different units. "
            "Turn the player's repeat off, and record one play for each unit."
        )


def require_ends(start_missing_s: float, end_missing_s: float, what: str) -> None:
    if (missing_s := max(0, start_missing_s) + max(0, end_missing_s)) > MOST_MISSING_S:
        raise UntrustedError(
            f"The recording misses {missing_s:.2f} s at the "
            f"{'start' if start_missing_s > 0 else 'end'} of the {what}. "
            "Record from before it starts until after it ends; on a live bench, raise max_delay_ms."
        )


def is_silent(room_pa: Floats) -> bool:
    """Whether a channel lies below 0 dB SPL, as no microphone in a room does."""
    return bool(room_pa.std() < REFERENCE_PRESSURE_PA)


def loudest_moment_db_spl(squares_pa2: Floats, rate: int) -> float:
    mean_square = uniform_filter1d(squares_pa2, round(_ROOM_WINDOW_S * rate)).max()
    return max(-200.0, pa_to_db_spl(float(np.sqrt(max(mean_square, 0)))))


def require_room_microphone(capture: Capture) -> None:
    # A dead microphone would vouch for a quiet room whatever happened in it.
    if is_silent(capture.signal.columns[:, capture.channels.index("room")]):
        raise UntrustedError(
            "The room microphone is silent, so noise in the room would go unnoticed. Check its cable, "
            "power and channel, or take it out of the inputs."
        )


def require_quiet_room(capture: Capture, noise_db_spl: float, limits: Validity) -> None:
    require_room_microphone(capture)
    if noise_db_spl > limits.max_room_noise_db_spl:
        raise UntrustedError(
            f"The room microphone heard a noise of {noise_db_spl:.0f} dB SPL, and "
            f"{limits.max_room_noise_db_spl:g} are allowed. Measure again when the room is quiet."
        )


def dropout(at_s: float) -> UntrustedError:
    return UntrustedError(f"The audio dropped out {at_s:.2f} s into the stimulus. {RETEST}")
