"""Tells a break in the audio stream from a fault of the driver, by what it does to the waveform.

A defect adds sound to a sweep that goes on. A dropout takes the sweep itself away, or moves it.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from benchqa.dsp.shapes import noise_density
from benchqa.dsp.spans import true_spans
from benchqa.dsp.threads import side_by_side
from benchqa.electroacoustics.harmonics import SweepResponse
from benchqa.electroacoustics.residual import above_harmonics, beside_fundamental
from benchqa.signal import Floats

FOLDING_HZ = 2_000.0
"""Above this drive, a digital device's harmonics may fold back as whistles."""
_SHORTEST_S = 0.00015
_ONE_EVENT_S = 0.003
_LONGEST_S = 0.1
_SPLATTER, _SPLATTER_IN_ECHOES = 0.04, 0.01
"""Against the sound's peak nearby. A room smears a gap's splatter, and its echoes raise that peak."""
_BRIEF_S = 0.15
"""The longest gap, and the first of its echoes."""
_WHISTLE_CREST = 4.0
"""A folded harmonic that crosses the sweep is as brief as a gap, but swells: its crest factor is under 3.
A gap's grows with the drive, and passes this from about 3 kHz, before echoes hide its `_EDGE_RISE`."""
_CREST_REACH_S = 0.012
_EDGE_REACH_S = 0.05
"""How long before the splatter's peak a gap may begin, since echoes can outdo the direct sound."""
_EDGE_RISE = 10.0
"""Of the treble's peak over that just before. Echoes swell by less; a gap below 4 kHz gives 13 or more."""
_TOP_RATIO = 1.5
"""This near the end of the sweep, most of a gap's splatter lies beyond the band."""
_LEAST_EDGE = 0.05
"""Against the sweep's RMS. Cutting the top of a sweep off leaves 0.1 or more, and a particle far less."""


def smallest_step(samples: Floats) -> float:
    """Return a recording's quantisation step, which is next to nothing in floating point."""
    steps = np.abs(np.diff(samples))
    return float(np.min(steps, where=steps > 0, initial=np.ptp(samples)))


def frozen_at(samples: Floats, rate: int, noise_rms: float) -> int | None:
    """Return where the samples jump to or from standing still, as lost buffers filled with one value do."""
    steps = np.abs(np.diff(samples))
    starts, ends = true_spans(steps == 0).T
    long = (ends - starts >= _SHORTEST_S * rate) & (starts > 0) & (ends < len(steps))
    if not long.any():
        return None
    # A slow crest can also stand still for want of bits, but it is entered and left by a single step.
    step, span = smallest_step(samples), np.ptp(samples)
    # A digital loopback has no noise at all, and its silences are no dropouts.
    least_jump = max(12 * noise_rms, 12 * step, 2e-3 * span)
    jumps = np.maximum(steps[starts[long] - 1], steps[ends[long]]) > least_jump
    # A living microphone is never still for long if its noise spans several steps.
    stuck = (ends[long] - starts[long] > 0.002 * rate) & (noise_rms > max(3 * step, 1e-5 * span))
    found = starts[long][jumps | stuck]
    return int(found[0]) if len(found) else None


class Breaks:
    """The evidence of dropouts in one channel's sweep. Times are samples of its segment."""

    def __init__(self, response: SweepResponse, recorded: Floats, residual: Floats, rms: float) -> None:
        self._response, self._recorded, self._residual, self._rms = response, recorded, residual, rms
        self._rate = response.segment.rate
        self._drive_hz = response.segment.sweep.frequency_hz(response.segment.time_s)

    def gap_at(self, noise_rms: float) -> int | None:
        """Return where a part of the sweep itself is missing or out of place."""
        hole = self.hole_at(noise_rms)
        return self.splatter_at() if hole is None else hole

    def hole_at(self, noise_rms: float) -> int | None:
        """Return where the recording falls silent although the sweep around it says that it should not."""
        width = max(6, round(_SHORTEST_S * self._rate))
        heard = uniform_filter1d(self._recorded**2, width)
        expected = uniform_filter1d((self._recorded - self._residual) ** 2, width)
        least = max(0.02 * self._rms, 12 * noise_rms) ** 2
        holes = np.flatnonzero((heard < 0.02 * expected) & (expected > least) & self._between(0, np.inf))
        # A driver that sticks does so in every cycle, and is to be failed.
        return int(holes[0]) if 0 < self._events(holes) <= 4 else None

    def hole_at_the_top(self, noise_rms: float) -> int | None:
        """Return a hole that is too high for `splatter_at`. Echoes make holes by chance, and void this."""
        at = self.hole_at(noise_rms)
        # A gap that lasts to the end passes for the unit's roll-off, and leaves only its edge.
        if at is None and np.abs(self._residual).max() > _LEAST_EDGE * self._rms:
            at = self.lone_event(noise_rms)
        high = at is not None and self._drive_hz[at] > self._response.segment.sweep.stop_hz / _TOP_RATIO
        return at if high and not self._is_sustained() else None

    def splatter_at(self, echoes: bool = False) -> int | None:
        """Return where a sudden change of the sweep itself spreads sound right beside its frequency.

        With `echoes`, a large residual is no sign of a faulty driver, and the splatter need only be brief.
        """
        inside = self._between(120, self._response.segment.sweep.stop_hz / 1.2)
        if not inside.any():
            return None
        beside = np.abs(beside_fundamental(self._response))
        local = np.maximum(
            maximum_filter1d(np.abs(self._recorded), round(0.04 * self._rate)), 0.3 * self._rms
        )
        # Switching a sine off or on gives 0.15 of its peak there. Only a click as loud would too.
        share = beside / local * inside
        peak = int(share.argmax())
        # Heavy distortion in a room fills the gap too, but evenly.
        least = 10 * float(np.median(share[inside]))
        if share[peak] <= max(_SPLATTER_IN_ECHOES if echoes else _SPLATTER, least):
            return None
        if not self._is_sustained():
            return peak if share[peak] > _SPLATTER else None
        brief = np.ptp(np.flatnonzero(share > share[peak] / 4)) < _BRIEF_S * self._rate
        high = self._drive_hz[peak] >= FOLDING_HZ
        sudden = self._clicks_near(peak) or (high and self._crest(beside, peak) > _WHISTLE_CREST)
        return peak if echoes and brief and sudden else None

    def bass_step(self) -> tuple[int, float]:
        """Return the place and size, against the sweep's RMS, of a lone step in the bass; size 0 if none.

        There the sweep moves too slowly for `gap_at`, but a step has most of its weight at the bottom of
        the residual, where a click has least.
        """
        inside = self._between(0, 130)
        wide = np.abs(self._residual) * inside
        if wide.max() < 0.01 * self._rms:
            return 0, 0.0
        low = np.abs(above_harmonics(self._response)) * inside
        peak = int(low.argmax())
        alone = self._events(np.flatnonzero(low > 0.5 * low[peak])) <= 2
        return peak, float(low[peak] / self._rms) if alone and low[peak] > 0.1 * wide.max() else 0.0

    def lone_event(self, noise_rms: float) -> int | None:
        """Return the place of a large event in the residual that has no company but its own end."""
        size = np.abs(self._residual)
        peak = int(size.argmax())
        if size[peak] < max(5e-4 * self._rms, 10 * noise_rms) or not self._is_an_edge(peak, noise_rms):
            return None
        others = np.flatnonzero(size > max(0.2 * size[peak], 7 * noise_rms))
        return peak if self._events(others) <= 2 and np.ptp(others) < _LONGEST_S * self._rate else None

    def _is_an_edge(self, at: int, noise_rms: float) -> bool:
        """A harmonic that aliases may be just as lone, but it is a whistle: longer, and narrow in pitch."""
        reach = round(_CREST_REACH_S * self._rate)
        crest = self._crest(self._residual, at)
        density = noise_density(self._residual[max(0, at - reach // 4) : at + reach // 4])
        is_wide = np.median(density) > max(10 * noise_rms**2, 1e-4 * density.max())
        return bool(crest >= 7 or (crest > 5 and (is_wide or self._drive_hz[at] < FOLDING_HZ)))

    def _clicks_near(self, at: int) -> bool:
        """A machine's hum that the sweep crosses is as brief as a gap, but has no edge to make treble."""
        reach = round(_EDGE_REACH_S * self._rate)
        treble = np.abs(np.diff(self._residual, 2))
        earlier = treble[max(0, at - 3 * reach) : max(1, at - reach)]
        return bool(treble[max(0, at - reach) : at + reach].max() > _EDGE_RISE * earlier.max())

    def _crest(self, samples: Floats, at: int) -> float:
        reach = round(_CREST_REACH_S * self._rate)
        return float(abs(samples[at]) / np.sqrt(np.mean(samples[max(0, at - reach) : at + reach] ** 2)))

    def strikes(self, at: int) -> bool:
        """Whether this channel's residual is near its largest at that instant too."""
        reach = round(_SHORTEST_S * self._rate)
        size = np.abs(self._residual)
        return bool(size[max(0, at - reach) : at + reach].max() > 0.3 * size.max())

    def is_at_an_end(self, at: int) -> bool:
        """Whether the diaphragm hardly moves there, so that no particle can be the cause."""
        sweep = self._response.segment.sweep
        return not sweep.start_hz / 1.15 < self._drive_hz[at] < sweep.stop_hz / 1.3

    def _is_sustained(self) -> bool:
        """Whether the residual is large for much of the sweep, as only a faulty driver makes it."""
        size = np.abs(self._residual)
        width = round(0.02 * self._rate)
        blocks = size[: len(size) // width * width].reshape(-1, width).max(axis=1)
        return bool((blocks > max(0.03 * size.max(), 0.003 * self._rms)).mean() > 0.4)

    def _between(self, low_hz: float, high_hz: float) -> NDArray[np.bool_]:
        sweep = self._response.segment.sweep
        return (self._drive_hz >= max(low_hz, sweep.f1_hz)) & (self._drive_hz <= min(high_hz, sweep.stop_hz))

    def _events(self, samples: NDArray[np.intp]) -> int:
        return int(np.count_nonzero(np.diff(samples, prepend=-np.inf) > _ONE_EVENT_S * self._rate))


def dropout_at(channels: list[Breaks], noise_rms: list[float]) -> int | None:
    """Return the sample at which any of the live channels drops out."""
    gaps = side_by_side(lambda n: channels[n].gap_at(noise_rms[n]), range(len(channels)))
    if found := [at for at in gaps if at is not None]:
        return found[0]
    lone = [breaks.lone_event(noise) for breaks, noise in zip(channels, noise_rms, strict=True)]
    events = [at for at in lone if at is not None]
    # Two drivers do not click at one instant. The ears may peak at the two ends of one gap, though.
    if events and (
        channels[0].is_at_an_end(events[0]) or (len(events) > 1 and channels[0].strikes(events[1]))
    ):
        return events[0]
    steps = [breaks.bass_step() for breaks in channels]
    at, size = max(steps, key=lambda step: step[1])
    # Two drivers do not knock at one instant, so a step that every channel shares may be smaller.
    shared = all(other_size > 0.012 and abs(other_at - at) < 2_000 for other_at, other_size in steps)
    return at if shared or size > 0.06 else None
