"""Gathers what a lot report shows: the statistics, what the runs rest on, and the spread of their curves."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import timedelta
from heapq import merge

import numpy as np

from benchqa.quality.figures import Figures, Layout, figures_of
from benchqa.quality.lot_facts import LineStats, Lot
from benchqa.quality.spread import Spreads
from benchqa.record import Run
from benchqa.station.choosing import Stored
from benchqa.station.stats import of_figures
from benchqa.station.turns import until_stopped
from benchqa.steps import quantities
from benchqa.store import RunFilter, Store

MAX_CURVES = 2_000
"""A larger stored lot's percentiles come from this many units, which puts the 5th between 4 and 6 %."""
MAX_FAILED_CURVES = 500
"""Beside them, this many failed units widen the outer band."""

_Group = tuple[bool, str, str]


class _Gathered:
    def __init__(self) -> None:
        self.names: set[tuple[str, str, str, str, str]] = set()
        self.limits: dict[tuple[int, int | None, bool], Layout] = {}
        """The layouts under each version of the limits, by their identity."""
        self.ids: dict[bool, list[str]] = {False: [], True: []}
        """Of the run that stands for each unit, by whether it was judged."""
        self.failed_ids: list[str] = []
        self.spreads = {False: Spreads(), True: Spreads()}

    def add(self, run: Figures) -> None:
        self.names.add((run.lot, run.station, run.operator, f"benchqa {run.software_version}", run.origin))
        self.limits[id(run.layout), run.limits_version, bool(run.limits_id)] = run.layout

    def lot(self, statistics: LineStats) -> Lot:
        titles = ("lots", "stations", "operators", "software", "origins")
        seen = {title: set(names) for title, names in zip(titles, zip(*self.names, strict=True), strict=True)}
        seen |= {name: set() for name in ("limits", "corrections", "estimated", "blind")}
        methods: set[tuple[str, str]] = set()
        for (_, version, has_limits), layout in self.limits.items():
            conditions = dict(layout.conditions)
            methods.update(quantities.methods((check.key for check in layout.checks), conditions))
            seen["limits"].add(f"version {version}" * has_limits)
            seen["corrections"].add(conditions.get("correction", ""))
            seen["estimated"].update(layout.estimated)
            seen["blind"].add(f"Limits version {version}: {' '.join(layout.blind)}" * bool(layout.blind))
        judged = bool(statistics.final.units)
        return Lot(
            statistics=statistics,
            spreads=self.spreads[judged].result(),
            seen={name: sorted(filter(None, items)) for name, items in seen.items()},
            methods=methods,
            sampled=self.spreads[judged].units < len(self.ids[judged]),
        )


def lots_of(runs: Iterable[Run], stop: threading.Event | None = None) -> list[Lot]:
    """Return a lot for each model and sequence of runs that come oldest first. None is kept in memory."""
    stop = stop or threading.Event()
    if isinstance(runs, Stored) and not runs.ids:
        return _of_stored(runs.store, runs.wanted, stop)
    in_hand: list[Run] = []

    def figures() -> Iterator[Figures]:
        for run in until_stopped(runs, stop):
            if run.is_production:
                in_hand[:] = [run]
                yield figures_of(run)

    return [found.lot(stats) for stats, found in _gather(figures(), lambda spreads: spreads.add(in_hand[0]))]


def _of_stored(store: Store, wanted: Sequence[RunFilter], stop: threading.Event) -> list[Lot]:
    """A unit's curves cost a hundred times its figures, so only those that are drawn are read."""
    figures = merge(*map(store.figures, wanted), key=lambda run: run.started_utc)
    lots = []
    for statistics, found in _gather(until_stopped(figures, stop), lambda _: None):
        judged = bool(statistics.final.units)
        ids, spreads = _evenly(found.ids[judged], MAX_CURVES), found.spreads[judged]
        for run in until_stopped(store.each(ids), stop):
            spreads.add(run)
        if len(ids) < len(found.ids[judged]):
            unusual = {*_evenly(found.failed_ids, MAX_FAILED_CURVES), *_worst(store, statistics)}
            for run in until_stopped(store.each(sorted(unusual - set(ids))), stop):
                spreads.widen(run)
        lots.append(found.lot(statistics))
    return lots


def _gather(
    runs: Iterable[Figures], on_unit: Callable[[Spreads], object]
) -> list[tuple[LineStats, _Gathered]]:
    gathered: dict[_Group, _Gathered] = defaultdict(_Gathered)

    def watched() -> Iterator[Figures]:
        for run in runs:
            gathered[run.origin == "simulated", run.model, run.sequence_name].add(run)
            yield run

    def unit(run: Figures) -> None:
        found = gathered[run.origin == "simulated", run.model, run.sequence_name]
        found.ids[run.verdict != "unjudged"].append(run.id)
        if run.verdict == "fail":
            found.failed_ids.append(run.id)
        on_unit(found.spreads[run.verdict != "unjudged"])

    results = of_figures(watched(), on_unit=unit)
    return [(each, gathered[each.simulated, each.model, each.sequence_name]) for each in results]


def _evenly(ids: list[str], most: int) -> list[str]:
    """Take one from each stretch, and the newest last. A fixed step could meet only one of two stations."""
    if len(ids) <= most:
        return ids
    edges = np.arange(most) * len(ids) // most
    return [*(ids[place] for place in np.random.default_rng(0).integers(edges[:-1], edges[1:])), ids[-1]]


def _worst(store: Store, statistics: LineStats) -> Iterator[str]:
    """Yield the ids of the runs with the least margin at each curve's check."""
    for series in statistics.series:
        if series.is_margin:
            index = int(series.values.argmin())
            time = series.started_utc[index]
            then = RunFilter(
                model=statistics.model,
                serial=series.serials[index],
                sequence_name=statistics.sequence_name,
                since=time,
                until=time + timedelta(microseconds=1),
            )
            yield from (run.id for run in store.summaries(then.of_production(), 1))
