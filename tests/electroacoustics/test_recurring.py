import numpy as np
import pytest

from benchqa.dsp.sweep import Sweep
from benchqa.electroacoustics.harmonics import Segment
from benchqa.electroacoustics.impulsive import recurring
from benchqa.electroacoustics.tiles import tick_times_s


@pytest.mark.parametrize("first_cycle", [0, 1, 5])
@pytest.mark.parametrize(("cycles", "recurs"), [(2, False), (3, True)])
def test_an_event_recurs_from_three_cycles_on_even_at_the_very_start(first_cycle, cycles, recurs):
    sweep = Sweep.covering(20, 20_000, 1)
    segment = Segment(sweep=sweep, rate=48_000, before=2_400, length=48_000)
    time_s = tick_times_s(segment)
    # The phase of an exponential sweep is its time constant times its rise in frequency.
    turns = sweep.rate_s * (sweep.frequency_hz(time_s) - sweep.frequency_hz(time_s[0]))
    excess = np.zeros((1, len(time_s)))
    excess[0, np.searchsorted(turns, first_cycle + np.arange(cycles) + 0.5)] = 1
    assert recurring(excess, segment).any() == recurs
