"""On a learned floor: sorts what a sweep's residual holds into the stream's, the room's and the driver's.

Only a certain dropout voids the capture here. Whether a noise is too much is for the limits to say.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from benchqa.dsp.threads import side_by_side
from benchqa.electroacoustics import stream, witnesses
from benchqa.electroacoustics.ear_difference import Ear
from benchqa.electroacoustics.harmonics import Segment
from benchqa.electroacoustics.impulsive import recurring
from benchqa.electroacoustics.locking import locked_to_drive
from benchqa.electroacoustics.tiles import NOISE_EXCESS, TICK, around, tick_times_s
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
_RIPPLES_S = (-0.025, 0.025)
"""Cutting the harmonics out spreads a slip so far."""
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
    """Take out of the tiles each slip, and each lone click that a slip may have made."""
    tiles, segment = heard.tiles, heard.response.segment
    drive_hz = segment.sweep.frequency_hz(tick_times_s(segment))
    slip_sizes = 2 * np.pi * drive_hz / segment.rate
    possible = _may_be_slips(heard, drive_hz) & (tiles.level < _SLIP_LEVEL * heard.rms_pa * slip_sizes)
    slipped = possible & (recurring(tiles.excess[-1:], segment) < _WORTH_A_LOOK)
    slipped |= _ticks_near([step.at for step in slips], _SLIP_HEARD_S, segment)
    levels = (tiles.level * (possible | slipped))[1:].max(axis=0) / heard.rms_pa
    _spare_the_harmonics(heard, levels, slip_sizes)
    heard.slipped = bool((tiles.excess[slipped] > 1).any())
    np.minimum(tiles.excess, NOISE_EXCESS, out=tiles.excess, where=slipped)


def _may_be_slips(heard: HeardSweep, drive_hz: Floats) -> witnesses.Moments:
    """Each earbud may slip at its own time, so a jump of the phase is a witness too, and is marked as one."""
    tiles, segment = heard.tiles, heard.response.segment
    jumps = stream.find_jumps(heard.response) if tiles.excess.max() > 1 else []
    # At the ends of the sweep no jump shows, but one elsewhere says that this ear slips.
    low_hz, high_hz = stream.jumps_show_hz(segment.sweep)
    jumped = _ticks_near(jumps, _RIPPLES_S, segment) | ((drive_hz > high_hz) & bool(jumps))
    heard.outside |= jumped
    witnessed = heard.outside & (bool(jumps) or abs(heard.found.drift_ppm) > _SLIPPING_PPM)
    # In the bass a slip is one dull click. A limiter's come in every cycle, and are to be learned.
    dull = around(tiles.level[1], _SLIP_HEARD_S[1], segment) > tiles.level[3:].max(axis=0)
    lone = (drive_hz < low_hz) & (recurring(tiles.excess, segment) < 1)
    return jumped | (witnessed & (drive_hz > high_hz)) | (lone & (witnessed | (dull & bool(jumps))))


def _ticks_near(samples: list[int], span_s: tuple[float, float], segment: Segment) -> NDArray[np.bool_]:
    near = np.zeros(segment.length // TICK, dtype=bool)
    for at in samples:
        first, last = (max(0, round((at + s * segment.rate) / TICK)) for s in span_s)
        near[first:last] = True
    return near


def _spare_the_harmonics(heard: HeardSweep, levels: Floats, slip_sizes: Floats) -> None:
    """A slip in the treble reads as a few percent of THD. `levels` are by tick, against the sweep's RMS."""
    segment = heard.response.segment
    apart = round(segment.rate / TICK / _MOST_SLIPS_PER_S)
    # The strongest of its neighbourhood only, so that little is muted however many clicks there are.
    strongest = levels == maximum_filter1d(levels, 2 * apart + 1)
    ticks = np.flatnonzero(strongest & (levels > np.maximum(_LEAST_SLIP_LEVEL * slip_sizes, _HARMLESS_LEVEL)))
    if len(ticks):
        heard.harmonics = stream.without_clicks(heard.response, (ticks * TICK + TICK // 2).tolist())
