"""Scores a recording of any piece of music, made elsewhere."""

import logging
from functools import lru_cache

import numpy as np

from benchqa.dsp.align import align
from benchqa.dsp.digest import digest
from benchqa.dsp.resample import resample
from benchqa.electroacoustics.coherence import Welch
from benchqa.errors import SignalError
from benchqa.limits import findings
from benchqa.record import Run
from benchqa.sequence.evaluation import readings_take
from benchqa.signal import Curve, Field, Floats, Signal
from benchqa.steps import liking
from benchqa.steps.hearing import RATE_HZ, Correction, Listener, Source, Wanted, silent_channels

COMPARED_METRICS = ("level", "loudness", "time_varying_loudness", "sharpness", "tonality", "roughness")
# A recording that misses only an end of the piece still compares with one that has it all.
_WHOLE = 0.8
_STRAIGHT, _CROSSED = ((1.0, 0.0), (0.0, 1.0)), ((0.0, 1.0), (1.0, 0.0))
_SWAPPED_BELOW, _ONE_SIDE_BELOW = 0.5, 0.9
"""The usual wiring stands, unless another leaves less than this share as much of the sound unexplained."""
_log = logging.getLogger("benchqa.sequence")


def run_of_recording(
    capture: Signal,
    source: Signal,
    *,
    name: str,
    source_name: str,
    target: Curve | None = None,
    device: liking.Device | None = None,
) -> Run:
    """Score a recording of `source`, whatever its gain, delay, rate and drift. `target` is its ear's gain."""
    if capture.channels > 2:
        _log.warning("%s has %d channels. The first two are taken as left and right.", name, capture.channels)
    # Recorders save one microphone on both channels. It heard a mix, and is no pair of ears.
    ears = capture.columns[:, :2]
    if ears.shape[1] == 2 and np.array_equal(*ears.T) and _is_stereo(source):
        ears = ears[:, :1]
    heard = resample(ears, capture.sample_rate, RATE_HZ)
    if not np.ptp(heard):
        raise SignalError("The recording is silent. Check that the microphones were on.")
    music = _at_rate(source)
    aligned = align(heard, music, RATE_HZ)
    channels = ("left", "right") if heard.shape[1] == 2 else ("mic",)
    start, stop = aligned.source_start, aligned.source_start + len(aligned.source)
    excerpt = f"0 to {source.duration_s:.4g} s"
    if stop - start < _WHOLE * len(music):
        excerpt = f"{start / RATE_HZ:.0f} to {stop / RATE_HZ:.0f} s"
    feeds = _feeds(aligned.capture, aligned.source)
    if feeds == _CROSSED:
        _log.warning("Left and right are swapped in %s. Each is compared with what it was played.", name)
    played = _source(source, start, stop, feeds, "diffuse" if capture.field == "eardrum" else capture.field)
    correction = Correction.named("itu-p58") if target is None else Correction.of_curve(target, "the target")
    silent = silent_channels(aligned.capture, played.signal.columns, channels)
    found = Listener()
    signal = Signal(aligned.capture, RATE_HZ, capture.field)
    found.listen(signal, channels, played, correction, Wanted(full=COMPARED_METRICS), silent)
    taste = liking.Taste(device or liking.device_in(capture.field))
    liked = taste.readings(signal, played.signal.columns, channels, correction.curve, silent)
    checks = tuple(map(findings.dead_driver, silent))
    for channel in silent:
        _log.warning("The %s channel of %s is silent, and scores a fidelity of 0.", channel, name)
    return Run(
        model=name,
        serial="",
        origin="imported",
        verdict="fail" if silent else "unjudged",
        reasons=tuple(check.message for check in checks),
        checks=checks,
        takes=(readings_take(liked | found.readings),),
        conditions={
            "stimulus": digest(music[::997]),
            "music": source_name,
            "excerpt": excerpt,
            "correction": correction.title if capture.field == "eardrum" else "none",
            liking.TARGET_CONDITION: taste.title,
        },
    )


def _is_stereo(music: Signal) -> bool:
    return music.channels > 1 and not np.array_equal(*music.columns[:, :2].T)


def _feeds(heard: Floats, music: Floats) -> tuple[tuple[float, ...], ...]:
    """Return the mix of the music's channels that each recorded channel was played."""
    if music.shape[1] == 1:
        return ((1.0,),) * heard.shape[1]
    # One microphone may have heard both channels, or only one.
    choices = (_STRAIGHT, _CROSSED) if heard.shape[1] == 2 else (((0.5, 0.5),), ((1.0, 0.0),), ((0.0, 1.0),))
    unexplained = [
        sum(
            Welch(channel, music @ mix, RATE_HZ).transfer(refinements=1).noncoherent_percent
            for channel, mix in zip(heard.T, feeds, strict=True)
        )
        for feeds in choices
    ]
    unexplained[0] *= _SWAPPED_BELOW if heard.shape[1] == 2 else _ONE_SIDE_BELOW
    return choices[int(np.argmin(unexplained))]


@lru_cache(maxsize=1)
def _at_rate(source: Signal) -> Floats:
    return resample(source.columns[:, :2], source.sample_rate, RATE_HZ)


@lru_cache(maxsize=2)
def _source(
    source: Signal, start: int, stop: int, feeds: tuple[tuple[float, ...], ...], field: Field
) -> Source:
    return Source(_at_rate(source)[start:stop] @ np.array(feeds).T, field)
