"""On a learned floor: sorts what a sweep's residual holds into the stream's, the room's and the driver's.

Only a certain dropout voids the capture here. Whether a noise is too much is for the limits to say.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from benchqa.dsp.threads import side_by_side
from benchqa.electroacoustics import stream, witnesses
from benchqa.electroacoustics.ear_difference import Ear
from benchqa.electroacoustics.impulsive import recurring
from benchqa.electroacoustics.locking import locked_to_drive
from benchqa.electroacoustics.tiles import NOISE_EXCESS, TICK, tick_times_s
from benchqa.signal import Floats
from benchqa.steps.sweep import validity
from benchqa.steps.sweep.analyses.analysis import HeardSweep

_LEAST_GAP = 0.02
"""A smaller step, against the sweep's peak, could be a blunt particle."""
_MOST_GAP_EDGES = 4
"""A driver that sticks makes steps in every cycle, and is to be failed."""
_SLIP_SLACK = 1.4
_MOST_SLIPS_PER_S = 12
"""250 ppm at 48 kHz."""
_SLIP_HEARD_S = (-0.004, 0.008)
_SLIPPING_PPM = 10.0
"""One slip between the markers reads as 16 ppm."""
_SLIP_LEVEL = 8.0
"""The most that a slip reads in any register, against the step that it makes."""
_LEAST_SLIP_LEVEL = 0.1
"""Likewise the least. A codec's own clicks lie lower, and stay in the reading of distortion."""
_HARMLESS_LEVEL = 0.02
"""A click under this, against the sweep's RMS, adds about 0.1 % of THD at most."""
_WORTH_A_LOOK = 2.0
"""The excess below which an event is too near the noise to have a shape."""


def sort_out(ears: list[HeardSweep], room_column: int | None, drive_proven: bool) -> None:
    """Refuse a dropout, and mark in each ear what its driver did not make."""
    slips = side_by_side(lambda heard: _follow_the_stream(heard, drive_proven), ears)
    first, segment = ears[0], ears[0].response.segment
    if not first.step.wireless:
        validity.require_no_slip(ears)
    room = None
    # Noise is judged by what reaches the ears. While nothing does, the room is of no interest.
    if room_column is not None and any(heard.tiles.excess.max() > 1 for heard in ears):
        room = HeardSweep(first.found, room_column, first.step, first.drive).tiles
    for heard in ears:
        heard.outside = witnesses.thuds(heard.tiles, segment)
        if room is not None:
            heard.outside |= witnesses.in_room(heard.tiles, room, segment)
        for other in (other for other in ears if other is not heard):
            later_s = first.found.later_s or (0.0, 0.0)
            # The room reaches both ears at once, and the stream each at its own time.
            lags_s = {
                later_s[heard.column] - later_s[other.column],
                (other.response.skew - heard.response.skew) / segment.rate,
            }
            heard.outside |= witnesses.in_other_ear(heard.tiles, other.tiles, segment, lags_s)
            heard.shared_background = witnesses.share_background(heard.tiles, other.tiles)
            heard.other_ear = Ear(other.residual_pa, other.response)
        # Two drivers may both rub, and a rub may be dull.
        heard.outside &= ~locked_to_drive(heard.residual_pa, heard.tiles, segment)
    # Last, since one ear's slip is the other's witness.
    for heard, own in zip(ears, slips, strict=True):
        if heard.step.wireless:
            _bear_slips(heard, own)


def _follow_the_stream(heard: HeardSweep, drive_proven: bool) -> list[stream.Step]:
    """Refuse a gap, and return the slips. Where a loopback proves the drive whole, a gap is the unit's."""
    if heard.tiles.excess.max() < _WORTH_A_LOOK or drive_proven:
        return []
    steps = stream.find_steps(heard.response)
    slips = [step for step in steps if heard.step.wireless and step.size < _SLIP_SLACK * step.slip_size]
    others = [step for step in steps if step not in slips]
    edges = [step for step in others if step.size > others[0].size / 4]
    if edges and edges[0].size > _LEAST_GAP and len(edges) <= _MOST_GAP_EDGES:
        raise validity.dropout_in(heard, edges[0].at)
    validity.require_no_splatter(heard)
    return slips if len(slips) <= _MOST_SLIPS_PER_S * heard.response.segment.sweep.duration_s else []


def _bear_slips(heard: HeardSweep, slips: list[stream.Step]) -> None:
    """Take out of the tiles each slip, and each lone click that a witness heard and a slip could make."""
    tiles, segment = heard.tiles, heard.response.segment
    slip_sizes = 2 * np.pi * segment.sweep.frequency_hz(tick_times_s(segment)) / segment.rate
    possible = heard.outside & (tiles.level < _SLIP_LEVEL * heard.rms_pa * slip_sizes)
    possible &= abs(heard.found.drift_ppm) > _SLIPPING_PPM
    slipped = possible & (recurring(tiles.excess[-1:], segment) < _WORTH_A_LOOK)
    for step in slips:
        first, last = (max(0, round((step.at + s * segment.rate) / TICK)) for s in _SLIP_HEARD_S)
        slipped[:, first:last] = True
    levels = (tiles.level * (possible | slipped))[1:].max(axis=0) / heard.rms_pa
    _spare_the_harmonics(heard, levels, slip_sizes)
    np.minimum(tiles.excess, NOISE_EXCESS, out=tiles.excess, where=slipped)


def _spare_the_harmonics(heard: HeardSweep, levels: Floats, slip_sizes: Floats) -> None:
    """A slip in the treble reads as a few percent of THD. `levels` are by tick, against the sweep's RMS."""
    segment = heard.response.segment
    apart = round(segment.rate / TICK / _MOST_SLIPS_PER_S)
    # The strongest of its neighbourhood only, so that little is muted however many clicks there are.
    strongest = levels == maximum_filter1d(levels, 2 * apart + 1)
    ticks = np.flatnonzero(strongest & (levels > np.maximum(_LEAST_SLIP_LEVEL * slip_sizes, _HARMLESS_LEVEL)))
    if len(ticks):
        heard.harmonics = stream.without_clicks(heard.response, (ticks * TICK + TICK // 2).tolist())
