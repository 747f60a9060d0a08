"""The listener score, our own model, and its parts. docs/reference/validation.md holds it to listeners."""

import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from benchqa.dsp.align import align
from benchqa.dsp.threads import side_by_side_if_short
from benchqa.errors import SignalError
from benchqa.metrics.ear import ear_gain
from benchqa.metrics.inputs import check_input, warn_if_partial
from benchqa.metrics.models.listener import masking, response
from benchqa.metrics.models.listener.colouration import colouration, mismatch
from benchqa.metrics.models.listener.hearing import GRID_HZ, PER_OCTAVE
from benchqa.metrics.models.listener.linear_fit import fit
from benchqa.metrics.models.listener.target import JUDGED_HZ, Device, preferred, require_judged_range
from benchqa.metrics.resample import resample_whole_band
from benchqa.metrics.thirds import RATE_HZ
from benchqa.signal import Curve, Floats, Signal

MIN_DURATION_S = 0.5
PARTS = ("tonal_balance", "resonances", "bandwidth", "cleanness", "ear_match")
# A response may ring for a third of this before its tail counts as noise. A loudspeaker stands in a room.
_FRAME_S: dict[Device, float] = {"headphone": 0.4, "loudspeaker": 1.2}
# People hear through most of the fine comb that a room adds.
_SMOOTHING_OCTAVES: dict[Device, float] = {"headphone": 1 / PER_OCTAVE, "loudspeaker": 1 / 3}
# Of the 7.6 octaves that are judged. With fewer, the score would mostly be a guess.
_FEW_OCTAVES, _LEAST_OCTAVES = 5.0, 2.0
_DEAD_POWER_RATIO = 10 ** (-40 / 10)
_NAME = "The listener score"
_log = logging.getLogger("benchqa.metrics")


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class ListenerScore:
    """A prediction. Each part, from 0 to 100, is what the score would be if that were the only fault."""

    tonal_balance: float
    resonances: float
    bandwidth: float
    cleanness: float
    """Freedom from audible distortion and noise."""
    ear_match: float | None
    """None for one channel."""
    response_db: Floats
    """Capture against source in the capture's field, as (ear, frequency); NaN where the music shows none."""
    error_db: Floats
    """The same, less the target. Its level is arbitrary."""

    @property
    def frequency_hz(self) -> Floats:
        return GRID_HZ

    @property
    def parts(self) -> dict[str, float]:
        return {name: part for name in PARTS if (part := getattr(self, name)) is not None}

    @property
    def score(self) -> float:
        """From 0 to 100: the parts multiplied, as shares of 100."""
        return multiplied(self.parts.values())


def listener_score(
    capture: Signal, source: Signal, device: Device = "headphone", *, target: Curve | None = None
) -> ListenerScore:
    """Predict how much people will like one or two ears' music, whatever its gain, delay, rate or drift.

    A headphone's capture in an open field has had the manikin's diffuse-field response taken off already;
    at the eardrum, that of ITU-T P.58 is allowed for. `target` replaces the preferred response. It is in the
    capture's field, so for an eardrum capture it includes the ear's gain, as published targets do.
    """
    preferred(device)
    if target is not None:
        require_judged_range(target)
    for name, signal in (("capture", capture), ("source", source)):
        check_input(signal, _NAME, min_duration_s=MIN_DURATION_S, max_channels=2)
        if not np.ptp(signal.columns, axis=0).any():
            raise SignalError(
                f"The {name} is silent, and silence has no listener score. Check the recording."
            )
    if source.channels > capture.channels:
        raise SignalError(
            "The capture has one channel and the source has two. Give the one that was played, "
            "as source.channel(0), or their mix."
        )
    heard, played = (
        np.column_stack([resample_whole_band(column, s.sample_rate, RATE_HZ) for column in s.columns.T])
        if s.sample_rate != RATE_HZ
        else s.columns
        for s in (capture, source)
    )
    common = align(heard, played, RATE_HZ)
    warn_if_partial(len(common.source) / RATE_HZ, source.duration_s)
    own_ear = ear_gain("free" if device == "loudspeaker" else "diffuse")
    sent = np.broadcast_to(common.source, common.capture.shape)
    return of_aligned(common.capture, sent, device, own_ear if capture.field == "eardrum" else None, target)


def of_aligned(
    heard: Floats, played: Floats, device: Device, ear: Curve | None, target: Curve | None
) -> ListenerScore:
    """Score (samples, ears) at `RATE_HZ` that match sample for sample. `ear` is the ear's gain in them."""
    if len(heard) < MIN_DURATION_S * RATE_HZ:
        raise SignalError(f"{_NAME} needs at least {MIN_DURATION_S:g} s of music. Record more of it.")
    if not np.ptp(played, axis=0).all():
        raise SignalError("A channel of the source is silent. Use music with sound in every channel.")
    own_db = preferred(device).db + (0 if ear is None else ear.at(GRID_HZ))
    target_db = own_db if target is None else target.at(GRID_HZ)
    if not np.ptp(heard):
        raise SignalError("The capture is silent. Check the recording.")
    gain = heard.var(axis=0) / played.var(axis=0)
    alive = np.flatnonzero(gain > _DEAD_POWER_RATIO * gain.max())
    frame = round(_FRAME_S[device] * RATE_HZ)
    fits = side_by_side_if_short(len(heard), lambda n: fit(heard[:, n], played[:, n], frame), alive)
    response_db = np.full((len(gain), len(GRID_HZ)), np.nan)
    response_db[alive] = [
        response.response_db(found, RATE_HZ, own_db, _SMOOTHING_OCTAVES[device]) for found in fits
    ]
    _require_broadband(response_db[alive])
    noise = [masking.cost(masking.audible_share(found.linear, found.rest, RATE_HZ, ear)) for found in fits]
    ear_match = None if len(gain) == 1 else 0.0
    if len(fits) == 2:
        left_db, right_db = response_db - own_db
        ear_match = _part([mismatch(left_db, right_db, response.opposition(fits[0], fits[1], RATE_HZ))])
    return ListenerScore(
        **coloured(response_db - target_db),
        cleanness=_part(noise),
        ear_match=ear_match,
        response_db=response_db,
        error_db=response_db - target_db,
    )


def _part(costs: Sequence[float]) -> float:
    """A small cost comes off point for point, and no cost takes the part below 0."""
    return 100 * math.exp(-float(np.mean(costs)) / 100)


def multiplied(parts: Iterable[float]) -> float:
    return 100 * math.prod(part / 100 for part in parts)


def coloured(error_db: Floats) -> dict[str, float]:
    """Return the parts that depend on the target, from the ears' departures as (ear, frequency)."""
    costs = [colouration(ear)._asdict() for ear in error_db if np.isfinite(ear).any()]
    return {name: _part([ear[name] for ear in costs]) for name in costs[0]}


def _require_broadband(response_db: Floats) -> None:
    judged = (JUDGED_HZ[0] <= GRID_HZ) & (JUDGED_HZ[1] >= GRID_HZ)
    octaves = np.isfinite(response_db[:, judged]).sum(axis=1).min() / PER_OCTAVE
    seen = f"The recording shows the response over only {octaves:.1f} octaves between 50 Hz and 10 kHz"
    remedy = "Use music with bass and treble, well above the noise."
    if octaves < _LEAST_OCTAVES:
        raise SignalError(f"{seen}, too few for a listener score. {remedy}")
    if octaves < _FEW_OCTAVES:
        _log.warning("%s, so the listener score is uncertain. %s", seen, remedy)
