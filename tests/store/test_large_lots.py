"""What only many runs meet: batches, mixed layouts, and a lot whose curves are sampled."""

from dataclasses import replace

import numpy as np
import pytest

from benchqa.quality.figures import figures_of
from benchqa.quality.statistics import _without_strays
from benchqa.record import Check, Take, Trace
from benchqa.report.document import Layout
from benchqa.report.lot import _control_chart, lot_pdf
from benchqa.report.plot import Dots
from benchqa.station import lots, stats
from benchqa.station.choosing import Stored
from benchqa.store import RunFilter
from tests.report.examples import pages
from tests.store.examples import full_run, make_run, summarise

KEY, CURVE = "left.sensitivity_db_spl", "left.response_db_spl"


@pytest.mark.parametrize("batch", [1, 7, 1_000])
def test_each_series_keeps_its_units_in_time_order_whatever_the_batches(store, monkeypatch, batch):
    monkeypatch.setattr(stats, "_SETTLED_AT_ONCE", batch)
    for index in np.random.default_rng(0).permutation(24).tolist():
        value = None if index % 5 == 0 else float(index)
        checks = (
            Check(name="level", key=KEY, status="pass", message="", value=value, upper=50 + (index > 6)),
            Check(name="shape", key=CURVE, status="pass", message="", margin=index, at=1),
        )
        values = {"noise_db_spl": -index} | ({"balance_db": 2.0 * index} if index % 3 == 1 else {})
        fields = {"checks": checks[:: 1 - 2 * (index % 2)], "limits_id": str(index % 4 > 0)}
        store.save(make_run(f"S{index}", index, takes=(Take(values=values),), **fields))
    shape, level, noise, balance = stats.line_stats(store)[0].series
    for series, indices, factor in (
        (shape, [i for i in range(24) if i % 4], 1),
        (level, [i for i in range(24) if i % 5], 1),
        (noise, range(24), -1),
        (balance, range(1, 24, 3), 2),
    ):
        assert series.values.tolist() == [factor * index for index in indices]
        assert list(series.serials) == series.serials[:] == [f"S{index}" for index in indices]
        assert series.started_utc[-1].minute == indices[-1]
    assert (level.lower, level.upper, level.limits_changed, shape.limits_changed) == (None, 51, True, True)


def test_a_runs_figures_come_back_as_they_were_made(store):
    runs = [full_run("S\0\ud800", 0.123456), make_run("plain", 1, operator="\uffff0041")]
    for run in runs:
        store.save(run)
    assert repr(list(store.figures())) == repr([figures_of(run) for run in runs])


def test_strays_are_those_of_hampels_filter():
    values = np.random.default_rng(0).standard_t(1.5, 3_000) + 20 * (np.arange(3_000) // 100 % 2)
    values[[1, -1]] = 500
    sigma = np.median(np.abs(np.diff(values))) / 0.954
    medians = [np.median(values[start : start + 7]) for start in np.clip(np.arange(3_000) - 3, 0, 2_993)]
    expected = np.where(np.abs(values - medians) > 4 * sigma, medians, values)
    assert (expected != values).sum() > 50 and np.array_equal(_without_strays(values), expected)


def test_a_large_lots_outer_band_takes_in_its_failed_and_worst_units(local, monkeypatch):
    hz, odd = np.array([100.0, 1_000.0]), {11: 80.0, 22: 104.0}
    for index in range(41):
        level, verdict = odd.get(index, 99.0 + 2 * (index % 2)), "fail" if index == 11 else "pass"
        margin = -1 if index == 22 else 1 + index / 100
        check = Check(name="shape", key=CURVE, status=verdict, message="", margin=margin, at=100)
        takes = (Take(curves={CURVE: Trace(hz, np.full(2, level))}),)
        local.save(make_run(f"S{index}", index, verdict=verdict, checks=(check,), takes=takes, lot="L"))
    stored = Stored(local, (), [RunFilter()])
    (whole,), (at_hand,) = lots.lots_of(stored), lots.lots_of(list(stored))
    assert not whole.sampled and (whole.seen, whole.methods) == (at_hand.seen, at_hand.methods)
    assert whole.spreads[0].percentiles[:, 0].tolist() == pytest.approx([80, 99, 99, 101, 104])

    monkeypatch.setattr(lots, "MAX_CURVES", 6)
    (lot,) = lots.lots_of(stored)
    assert lot.statistics.to_json() == whole.statistics.to_json()
    assert lot.spreads[0].units == 8
    assert lot.spreads[0].percentiles[[0, 1, 3, 4], 0].tolist() == pytest.approx([80, 99, 101, 104])
    text = " ".join(pages(lot_pdf([lot], Layout())))
    assert "This lot is large" in text and "range of 8" in text


def test_a_crowded_control_chart_draws_fewer_dots_but_every_lone_one():
    (found,) = summarise([make_run(takes=(Take(values={KEY: 1.0}),))])
    values = np.random.default_rng(0).normal(size=50_000).clip(-2, 2)
    values[31_415] = 3.5
    dots = next(
        m for m in _control_chart(replace(found.series[0], values=values)).marks if isinstance(m, Dots)
    )
    assert len(dots.x) < 25_000 and dots.y[dots.x == 31_416].tolist() == [3.5]
