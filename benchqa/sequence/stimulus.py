"""The samples of a whole sequence, for a player that benchqa cannot drive."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from benchqa.dsp.align import coarse_delay
from benchqa.errors import InputError
from benchqa.sequence.loading import Sequence
from benchqa.signal import Floats
from benchqa.steps.sound import Sound

_GAP_S = 0.5
_RINGING_S = 0.1
_KEPT_WHOLE_S = 5
"""A recording of one sound with less than this to spare is not cut: its step finds the sound itself."""
_MOST_DRIFT = 1e-3
"""Between the player's clock and the recorder's."""
_MOST_LINK_DELAY_S = 1.0
"""By which a wireless unit's sound may lag that of an outside loudspeaker."""


class Part(NamedTuple):
    place: int
    """Of its step."""
    sound: Sound
    span: slice


def whole(sequence: Sequence, rate: int) -> tuple[Floats, list[Part]]:
    """Return one take's sounds at their `level_dbfs`, with silence between them, and where each lies.

    The columns are the unit's outputs, and then any others in the order of their first use.
    """
    steps, own = sequence.definition.sounding, sequence.definition.outputs
    parts: list[Part] = []
    for place, step in steps.items():
        for sound in step.stimulus(rate, False):
            start = parts[-1].span.stop + round(_GAP_S * rate) if parts else 0
            start += round(sound.pause_s * rate)
            parts.append(Part(place, sound, slice(start, start + len(sound.samples))))
    if not parts:
        raise InputError(f"Every step of {sequence.name} needs a live bench. Use `benchqa run`.")
    outputs = outputs_of(sequence, parts)
    played = np.zeros((parts[-1].span.stop, len(outputs)))
    for place, sound, span in parts:
        columns = [outputs.index(name) for name in sound.outputs or own]
        played[span, columns] = sound.samples * 10 ** (steps[place].level_dbfs / 20)
    return played, parts


def outputs_of(sequence: Sequence, parts: list[Part]) -> list[str]:
    """Return the names of the columns of `whole`."""
    others = (name for part in parts for name in part.sound.outputs)
    return list(dict.fromkeys((*sequence.definition.outputs, *others)))


def locate(sequence: Sequence, ears: Floats, rate: int) -> list[Part]:
    """Return the stretch of a recording of `whole` that holds each sound, with some room around it."""
    played, parts = whole(sequence, rate)
    if len(parts) == 1 and len(ears) < len(played) + _KEPT_WHOLE_S * rate:
        return [parts[0]._replace(span=slice(None))]
    own_delay, other_delay = _delays(ears, played, len(sequence.definition.outputs), rate)
    room = math.ceil((0.4 * _GAP_S if len(parts) > 1 else 1) * rate + _MOST_DRIFT * len(played))

    def moved(part: Part) -> slice:
        span, is_own = part.span, set(part.sound.outputs) <= set(sequence.definition.outputs)
        delay = own_delay if is_own else other_delay
        # A sound that lies outside the recording keeps a sample of it, and is then not found.
        start = min(max(0, span.start + delay - room), len(ears) - 1)
        return slice(start, max(start + 1, span.stop + delay + room))

    return [part._replace(span=moved(part)) for part in parts]


def _delays(ears: Floats, played: Floats, own_columns: int, rate: int) -> tuple[int, int]:
    """Return the delay of the unit's own outputs, and that of the others, which pass through no link."""
    own, others = played[:, :own_columns], played[:, own_columns:]
    if len(ears) <= rate // 2 or not played.any():
        return 0, 0
    if not (own.any() and others.any()):
        return (delay := coarse_delay(ears, own if own.any() else others, rate)), delay
    delay, reach = coarse_delay(ears, own, rate), round(_MOST_LINK_DELAY_S * rate)
    first, last = np.flatnonzero(others.any(axis=1))[[0, -1]].tolist()
    start = max(0, first + delay - reach)
    near = ears[start : max(0, last + delay + reach)]
    # The unit's own sound is far louder than what passes its cups, and would drown that.
    at = start + np.arange(len(near)) - delay
    sounding = maximum_filter1d(own.any(axis=1), round(_RINGING_S * rate))
    near = near * ~(sounding[np.clip(at, 0, len(own) - 1)] & (at >= 0) & (at < len(own)))[:, None]
    found = start - first + coarse_delay(near, others[first:last], rate) if len(near) > rate // 2 else delay
    return delay, found if abs(found - delay) <= reach else delay
