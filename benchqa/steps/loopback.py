"""What the loopback input, wired to the amplifier, proves about a capture."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from benchqa.bench.roles import LOOPBACK
from benchqa.electroacoustics import cable
from benchqa.errors import SignalError
from benchqa.signal import REFERENCE_PRESSURE_PA, Floats, db_spl_to_pa
from benchqa.steps.sound import Heard
from benchqa.steps.validity import RETEST, reaches_full_scale

# Crosstalk into an open socket stays below this share of the drive; a divider at an amplifier stays above.
_LEAST_GAIN_DB = -50.0
# With less, a dropout in the bass would hide in the noise.
_LEAST_SIGNAL_TO_NOISE_DB = 40.0
# Noise alone reaches a few hundredths, and a unit in a ringing room more than a half.
_LEAST_SHARE = 0.1
# No unit is tested this quietly, and crosstalk into a microphone's cable is no louder.
_SILENT_DB_SPL = 50.0
_LONGEST_WAKING_S, _SETTLING_S = 0.35, 0.03
# A fault in more of the blocks than this has no one place, and may be an amplifier that clips.
_MOST_BROKEN = 0.25
_REMOVE = "or take `loopback` out of the inputs"


class SilentUnitError(SignalError):
    """The amplifier gave the stimulus, and no microphone heard it."""


@contextmanager
def watching(heard: Heard) -> Iterator[Heard]:
    """Yield the capture to be read, unless its loopback shows that the output failed.

    Its `drive_proven` says that the amplifier's signal had no gap, so that one in the sound is the unit's.
    It does not rule out a few samples lost in a silence or at a crest, which leave no jump.
    If the microphones heard nothing, or too little of the stimulus to be read, this raises `SilentUnitError`.
    """
    whole, played = heard.whole, heard.sound.samples
    if LOOPBACK not in whole.channels or heard.sound.outputs or not heard.sound.level_rms:
        yield heard
        return
    recorded = whole.signal.columns[:, whole.channels.index(LOOPBACK)]
    proven = require_whole(recorded, played, heard.sample_rate, whole.facts["drive_dbfs"])
    heard = replace(heard, drive_proven=proven)
    _require_sound(heard, any)
    try:
        yield heard
    except SignalError:
        _require_sound(heard, all)
        raise


def require_whole(recorded: Floats, played: Floats, rate: int, drive_dbfs: float) -> bool:
    """Raise unless a loopback, in full-scale units, follows `played`. False if the amplifier woke late."""
    peak = float(np.ptp(recorded)) / 2
    too_weak = peak < 10 ** ((drive_dbfs + _LEAST_GAIN_DB) / 20)
    if too_weak or cable.share_of_stimulus(recorded, played, rate) < _LEAST_SHARE:
        raise SignalError(
            "The loopback input does not carry the stimulus. Check that the amplifier is on and wired to "
            f"that input, and the input's channel and gain, {_REMOVE}."
        )
    if reaches_full_scale(recorded):
        raise SignalError("The loopback input was overloaded. Lower its gain, or fit a divider before it.")
    found = cable.compare(recorded, played, rate)
    if found.cut_off and not found.breaks_s:
        raise SignalError(
            f"The recording misses the {'start' if found.delay_s < 0 else 'end'} of the stimulus. Record "
            "from before it starts until after it ends; on a live bench, raise max_delay_ms."
        )
    clear_db = 20 * math.log10(found.peak / max(found.noise_rms, 1e-12))
    if clear_db < _LEAST_SIGNAL_TO_NOISE_DB:
        raise SignalError(
            f"The loopback input has the stimulus {clear_db:.0f} dB above its noise and distortion, and "
            f"{_LEAST_SIGNAL_TO_NOISE_DB:g} are needed. Check its cable and gain, {_REMOVE}."
        )
    # An amplifier that sleeps in silence loses the first sound. That is no dropout, and no proof either.
    waking = found.awake_s is not None and found.awake_s < found.first_sound_s + _LONGEST_WAKING_S
    breaks_s = [at for at in found.breaks_s if not waking or at > (found.awake_s or 0) + _SETTLING_S]
    if len(breaks_s) > _MOST_BROKEN * found.sounding_blocks + 2:
        raise SignalError(
            "The output dropped out or clipped over much of the stimulus, as the loopback input shows. Lower "
            "the level, switch effects off, or raise soundcard.buffer_ms in bench.toml."
        )
    if breaks_s:
        # After a long slip it may be the part before that does not match, and the slip is where that ends.
        at_s = breaks_s[-1] if breaks_s[0] < found.first_sound_s + _SETTLING_S else breaks_s[0]
        raise SignalError(
            f"The output dropped out {at_s:.2f} s into the stimulus, as the loopback input shows. {RETEST}"
        )
    return not waking


def _require_sound(heard: Heard, needs: Callable[[Iterable[bool]], bool]) -> None:
    """Raise unless a microphone has `any` or `all` signs of a unit: a level, and the stimulus in it."""

    def signs(pascals: Floats) -> Iterator[bool]:
        yield pascals.std() >= db_spl_to_pa(_SILENT_DB_SPL)
        yield cable.share_of_stimulus(pascals, heard.sound.samples, heard.sample_rate) >= _LEAST_SHARE

    ears = {name: heard.capture.signal.columns[:, column] for name, column in heard.ear_columns.items()}
    if any(needs(signs(pascals)) for pascals in ears.values()):
        return
    # No working microphone reads below 0 dB SPL, and a dead one says nothing about the unit.
    if dead := [name for name, pascals in ears.items() if pascals.std() < REFERENCE_PRESSURE_PA]:
        raise SignalError(
            f"The {dead[0]} input is dead: it has not even a microphone's own noise, though the amplifier "
            "gave the stimulus. Check its cable, power and channel."
        )
    raise SilentUnitError("The unit is silent, though the amplifier gave the stimulus.")
