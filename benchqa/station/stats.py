"""A line's statistics from its stored runs."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from typing import Any

from benchqa.errors import InputError, did_you_mean
from benchqa.files.scans import UnitNames
from benchqa.quality.columns import Column, Columns, Name, Picked
from benchqa.quality.figures import Figures
from benchqa.quality.lot_facts import Alarm, Failure, LineStats, Series
from benchqa.quality.statistics import Yield, capability, control_chart
from benchqa.record import UNTRUSTED
from benchqa.steps import quantities
from benchqa.store import RunFilter, Store

GROUPINGS: dict[str, Callable[[Figures], str]] = {
    "model": lambda run: run.model,
    "lot": lambda run: run.lot,
    "station": lambda run: run.station,
    "operator": lambda run: run.operator,
    "day": lambda run: run.started_utc.astimezone().date().isoformat(),
    "week": lambda run: "{}-W{:02}".format(*run.started_utc.astimezone().isocalendar()),
    "month": lambda run: run.started_utc.astimezone().date().isoformat()[:7],
}
# A batch of this many runs takes 7 MB, and makes the cost of each NumPy call small.
_SETTLED_AT_ONCE = 10_000


def line_stats(store: Store, wanted: RunFilter | None = None, by: Sequence[str] = ()) -> list[LineStats]:
    """Return a result for each model and sequence among the stored runs, split further by `GROUPINGS`."""
    return of_figures(store.figures(wanted or RunFilter()), by)


def of_figures(
    runs: Iterable[Figures], by: Sequence[str] = (), on_unit: Callable[[Figures], object] | None = None
) -> list[LineStats]:
    """The same for the figures of production runs. `on_unit` is given each run that may enter a series."""
    for name in by:
        if name not in GROUPINGS:
            raise InputError(f"Runs cannot be grouped by '{name}'. {did_you_mean(name, GROUPINGS)}")
    splits = {name: GROUPINGS[name] for name in by if name != "model"}
    tallies: dict[tuple[Any, ...], _Tally] = {}
    for count, run in enumerate(runs, 1):
        key: tuple[Any, ...] = (run.origin == "simulated", run.model, run.sequence_name)
        for split in splits.values():
            key += (split(run),)
        if (tally := tallies.get(key)) is None:
            tally = tallies[key] = _Tally(run, dict(zip(splits, key[3:], strict=True)))
        if tally.add(run) and on_unit:
            on_unit(run)
        if count % _SETTLED_AT_ONCE == 0:
            for tally in tallies.values():
                tally.settle()
    return [tallies.pop(key).result() for key in sorted(tallies)]


def _series(name: Name, column: Column, units: Columns) -> Series:
    key, title = name.key, quantities.title(name.key)
    unit = column.newest.unit if column.newest else quantities.describe(key).unit
    lower, upper = (None if math.isnan(limit) else limit for limit in column.limits.tolist())
    if name.is_margin:
        # Margins to other limits are on another scale, and new limits would look like a drift.
        units.keep_to_newest_limits(column)
        title, unit, lower, upper = f"{title} (margin)", unit.replace("dB SPL", "dB"), 0.0, None
    values = column.values
    serials, times = Picked(units.serials, column.units), Picked(units.started_utc, column.units)
    chart = control_chart(values)
    alarms = []
    for drift in chart.drifts if chart else ():
        serial, time = serials[drift.index], times[drift.index]
        decimals = max(0, 1 - math.floor(math.log10(abs(drift.after - drift.before))))
        after = f"{drift.after:z.{decimals}f} {unit}".rstrip()
        message = (
            f"{title} {'rose' if drift.sigmas > 0 else 'fell'} from {drift.before:z.{decimals}f} to {after} "
            f"({abs(drift.sigmas):.1f} σ), from about unit {serial} "
            f"on {time.astimezone():%Y-%m-%d at %H:%M}."
        )
        alarms.append(Alarm(key=key, serial=serial, started_utc=time, message=message, **asdict(drift)))
    return Series(
        key=key,
        check=name.check,
        title=title,
        unit=unit,
        is_margin=name.is_margin,
        values=values,
        serials=serials,
        started_utc=times,
        lower=lower,
        upper=upper,
        limits_changed=column.limits_changed,
        capability=capability(values, lower, upper),
        chart=chart,
        alarms=tuple(alarms),
    )


class _Tally:
    """The counts of one group, as they are gathered."""

    def __init__(self, first: Figures, group: dict[str, str]) -> None:
        self.first, self.group, self.last_utc = first, group, first.started_utc
        self.verdicts = dict.fromkeys(("pass", "fail", "invalid", "error", "unjudged"), 0)
        self.retests, self.names = 0, UnitNames()
        self.first_passes = {"pass": 0, "fail": 0}
        self.passed_last: dict[str, bool] = {}
        self.failures: Counter[str] = Counter()
        self.judged, self.unjudged = Columns(), Columns()
        self.unjudged_units: set[str] = set()
        self.untrusted_units: dict[str, None] = {}

    def add(self, run: Figures) -> bool:
        """Return whether the run's readings stand for its unit."""
        self.last_utc, verdict = run.started_utc, run.verdict
        self.verdicts[verdict] += 1
        unit = self.names.of(run.serial or run.id, run.retest)
        if verdict in UNTRUSTED:
            if not run.retest:
                self.untrusted_units[unit] = None
            return False
        if verdict == "unjudged":
            if first := unit not in self.unjudged_units:
                self.unjudged_units.add(unit)
                self.unjudged.add(run)
            return first
        if first := not run.retest and unit not in self.passed_last:
            self.first_passes[verdict] += 1
            self.judged.add(run)
            if verdict == "fail":
                self.failures.update(run.failed_checks() or {"other"})
        else:
            self.retests += 1
        self.passed_last[unit] = verdict == "pass"
        return first

    def settle(self) -> None:
        self.judged.settle()
        self.unjudged.settle()

    def series(self) -> tuple[Series, ...]:
        # A sequence with no checks has no yield, but its values still have a spread and can drift.
        units = self.judged if self.passed_last else self.unjudged
        units.settle()
        found = (_series(name, column, units) for name, column in units.columns.items())
        return tuple(sorted(found, key=lambda series: not series.check))

    def result(self) -> LineStats:
        pareto, so_far, total = [], 0, self.failures.total()
        for check, units in sorted(self.failures.items(), key=lambda bar: (-bar[1], bar[0])):
            so_far += units
            percent, cumulative = 100 * units / total, 100 * so_far / total
            pareto.append(Failure(check=check, units=units, percent=percent, cumulative_percent=cumulative))
        return LineStats(
            model=self.first.model,
            sequence_name=self.first.sequence_name,
            simulated=self.first.origin == "simulated",
            group=self.group,
            first_utc=self.first.started_utc,
            last_utc=self.last_utc,
            verdicts=self.verdicts,
            retests=self.retests,
            first_pass=Yield(self.first_passes["pass"], sum(self.first_passes.values())),
            final=Yield(sum(self.passed_last.values()), len(self.passed_last)),
            pareto=tuple(pareto),
            series=self.series(),
            unresolved=tuple(
                unit
                for unit in self.untrusted_units
                if unit not in self.passed_last and unit not in self.unjudged_units
            ),
        )
