"""`benchqa stats`."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from benchqa.cli import filters
from benchqa.cli.common import JsonOption, WorkspaceOption, open_station, print_json, print_table, say, tell

if TYPE_CHECKING:
    from benchqa.quality.lot_facts import LineStats, Series
    from benchqa.quality.statistics import Yield

_BAR_CELLS = 20
_SERIALS = 10


def register(app: typer.Typer) -> None:
    app.command()(stats)


def stats(
    model: filters.ModelOption = None,
    lot: filters.LotOption = None,
    station: filters.StationOption = None,
    operator: filters.OperatorOption = None,
    sequence: filters.SequenceOption = None,
    simulated: filters.SimulatedOption = None,
    since: filters.SinceOption = None,
    until: filters.UntilOption = None,
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Split by lot, station, operator, day, week or month; repeatable."),
    ] = None,
    as_json: JsonOption = False,
    db: filters.DbOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Show yield, a Pareto of failures, capability and drift alarms, for each model and sequence."""
    with _uncollected():
        from benchqa.station.stats import line_stats

    wanted = filters.run_filter(
        model=model,
        lot=lot,
        station=station,
        operator=operator,
        sequence_name=sequence,
        simulated=simulated,
        since=since,
        until=until,
    )
    with open_station(workspace, db=db) as opened:
        store, splits = opened.store, [name.strip() for names in by or () for name in names.split(",")]
        with _uncollected():
            groups = line_stats(store, wanted, splits)
        if not groups:
            tell(
                filters.nothing_found(store, wanted, "production runs (not golden, reanalysed or of a study)")
            )
    for index, group in enumerate(groups):
        if as_json:
            print_json(group.to_json())
            continue
        if index:
            say("")
        _show(group)


@contextmanager
def _uncollected() -> Iterator[None]:
    """Importing and counting make many objects and few cycles. Looking for those only costs time."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def _show(group: "LineStats") -> None:
    names = [group.model, group.sequence_name, *(f"{k} {v or '(none)'}" for k, v in group.group.items())]
    say(", ".join(filter(None, names)) + (" (simulated)" if group.simulated else ""), "bold reverse")
    first, last = (f"{time.astimezone():%Y-%m-%d %H:%M}" for time in (group.first_utc, group.last_utc))
    verdicts = ", ".join(f"{count} {verdict}" for verdict, count in group.verdicts.items() if count)
    say(f"Period            {first} to {last}")
    say(
        f"Runs              {group.runs}: {verdicts}"
        + (f"; retests: {group.retests}" if group.retests else "")
    )
    say(f"First-pass yield  {_yield(group.first_pass)}")
    say(f"Final yield       {_yield(group.final)}")
    if group.unresolved:
        serials = ", ".join(group.unresolved[:_SERIALS]) + ", ..." * (len(group.unresolved) > _SERIALS)
        say(f"Not in the yield  {len(group.unresolved)} with only invalid or error runs: {serials}", "yellow")
    if group.pareto:
        say("")
        bars = (
            (
                bar.check,
                bar.units,
                f"{bar.percent:.0f} %",
                f"{bar.cumulative_percent:.0f} %",
                "#" * max(1, round(_BAR_CELLS * bar.units / group.pareto[0].units)),
            )
            for bar in group.pareto
        )
        print_table(("Check", "Units", "Share", "Cumulative", ""), bars, "Failures at first pass")
    _show_capability([series for series in group.series if series.check] or list(group.series))
    say("")
    for alarm in group.alarms:
        say(f"Drift: {alarm.message}", "yellow")
    if not group.alarms:
        say("No drift." if any(series.chart for series in group.series) else "Drift cannot be told yet.")


def _yield(counted: "Yield") -> str:
    if counted.interval_percent is None:
        return "no units"
    low, high = counted.interval_percent
    decimals = counted.decimals
    interval = f"95 % interval {low:.{decimals}f} to {high:.{decimals}f}"
    return f"{counted.percent:.{decimals}f} % ({counted.passed} of {counted.units}; {interval})"


def _show_capability(shown: list["Series"]) -> None:
    from benchqa.quality.statistics import MIN_UNITS

    if not shown:
        return
    rows = []
    for series in shown:
        found = series.capability
        rows.append(
            (
                series.title + (" *" if series.limits_changed else ""),
                found.units,
                f"{found.mean:z.2f} {series.unit}",
                "-" if found.sigma_overall is None else f"{found.sigma_overall:.2f}",
                _index(found.cpk, found.cpk_lower_95),
                _index(found.ppk, found.ppk_lower_95),
            )
        )
    say("")
    print_table(("Reading", "Units", "Mean", "s", "Cpk", "Ppk"), rows, "Capability at first pass")
    say(f"In brackets: the lower 95 % bound. An index needs a limit, spread and {MIN_UNITS} units.", "dim")
    if any(series.limits_changed for series in shown):
        say("* The limits changed in this period; the newest are used.", "dim")


def _index(value: float | None, bound: float | None) -> str:
    return "-" if value is None else f"{value:z.2f} ({bound:z.2f})"
