"""A line's yield, its Pareto of failures, and a control chart for each value."""

import asyncio
import threading
from dataclasses import replace
from functools import partial
from typing import ClassVar

from textual import on
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal
from textual.content import Content
from textual.widgets import Input, Label, Select, Static

from benchqa.errors import InputError
from benchqa.quality.lot_facts import LineStats
from benchqa.quality.statistics import MIN_UNITS, Yield
from benchqa.report.lot import charted
from benchqa.station.choosing import Stored
from benchqa.station.stats import of_figures
from benchqa.station.turns import until_stopped
from benchqa.store import RunFilter
from benchqa.tui import figures
from benchqa.tui.browser import Browser
from benchqa.tui.pane import PERIODS, Pane, flow, start_of
from benchqa.tui.pdf import write_pdf
from benchqa.tui.result import WIDE_COLUMNS, Table, TextPage
from benchqa.tui.text import cell, lines, plain
from benchqa.tui.widgets import button, choice, refill
from benchqa.wording import number

_PRODUCTION = RunFilter().of_production()
_BAR_COLUMNS = 20


class StatisticsPane(Pane):
    TITLE, KEY = "Statistics", "F7"
    GUIDE: ClassVar[dict[str, str]] = {"Ctrl+S": "Write the lot report."}
    BINDINGS: ClassVar[list[BindingType]] = [Binding("ctrl+s", "pdf", "PDF", tooltip="Write the lot report")]

    shown: LineStats | None = None
    _wanted = _PRODUCTION
    _untouched = True

    def compose(self) -> ComposeResult:
        self._groups: dict[str, LineStats] = {}
        self._pareto, self._capability, self._banner = TextPage(), Table(), Static(classes="banner")
        self.browser = Browser({"Pareto and drift": self._pareto, "Capability": self._capability})
        self.browser.display = False
        with Horizontal(classes="row"):
            yield Label("Model ")
            yield choice({"": "–"}, id="model")
            yield Label("Sequence")
            yield choice({"": "–"}, id="group")
        with Horizontal(classes="row"):
            yield Label("Period")
            yield choice(PERIODS, "30", id="period")
            yield Label("Lot     ")
            yield Input(placeholder="any", compact=True)
            yield button("Write PDF", "pdf", main=True)
        yield self._banner
        yield self.browser

    def entered(self) -> None:
        self.query_one("Contents" if self.browser.display else "#period").focus()
        self._load()

    @on(Input.Submitted)
    @on(Input.Blurred)
    @on(Select.Changed, "#model, #period")
    def _filter_changed(self) -> None:
        if self._filter() != self._wanted:
            self._load()

    @on(Select.Changed, "#group")
    def _group_changed(self) -> None:
        if self._groups:
            self._show()

    @flow()
    async def action_pdf(self) -> None:
        if (shown := self.shown) is None:
            raise InputError("There are no runs to report. Choose another model, period or lot.")
        wanted = replace(self._wanted, sequence_name=shown.sequence_name, simulated=shown.simulated)
        await write_pdf(self, f"Lot report of {shown.model}", Stored(self.store, (), [wanted]))

    def _filter(self) -> RunFilter:
        model, period = (str(self.query_one(name, Select).value) for name in ("#model", "#period"))
        lot = self.query_one(Input).value.strip() or None
        return replace(_PRODUCTION, model=model, since=start_of(period), lot=lot)

    @flow(newest_only=True)
    async def _load(self) -> None:
        self.shown, self._groups, menu = None, {}, self.query_one("#model", Select)
        models = await asyncio.to_thread(self.store.models)
        newest = await asyncio.to_thread(self._newest_model)
        refill(menu, {name: name for name in models} or {"": "–"}, str(menu.value) or newest)
        self._wanted = wanted = self._filter()
        self._banner.update(plain("Counting…", "$foreground-muted"))
        found = await self.app.in_background("Counting", partial(self._summarise, wanted))
        # The sequence with the most verdicts is the line's.
        found.sort(key=lambda group: -group.final.units)
        self._groups = {group.sequence_name + " (simulated)" * group.simulated: group for group in found}
        refill(self.query_one("#group", Select), {name: name for name in self._groups} or {"": "–"})
        # The focus is never left in what is hidden, nor taken from a person who has moved it.
        if self.in_front and (self.browser.has_focus_within if not found else self._untouched):
            self.query_one("Contents" if found else "#period").focus()
        self.browser.display, self._untouched = bool(found), False
        if found:
            self._show()
        else:
            self._banner.update(
                plain("No production run matches. Test units on the Line tab (F4), or choose others.")
            )

    def _newest_model(self) -> str:
        newest = self.store.summaries(replace(_PRODUCTION, verdict="pass"), 1) or self.store.summaries(
            _PRODUCTION, 1
        )
        return newest[0].model if newest else ""

    def _summarise(self, wanted: RunFilter, stop: threading.Event) -> list[LineStats]:
        return of_figures(until_stopped(self.store.figures(wanted), stop))

    def _show(self) -> None:
        self.shown = stats = self._groups[str(self.query_one("#group", Select).value)]
        self._banner.update(
            lines(_yield("First-pass yield", stats.first_pass), _yield("Final yield", stats.final))
        )
        self._pareto.update(_pareto(stats))
        as_in_the_pdf, wide = charted(stats), self.app.size.width >= WIDE_COLUMNS
        series = [each for each in stats.series if each in as_in_the_pdf]
        charts, rows = [figures.of_series(each) for each in series], []
        for each, chart in zip(series, charts, strict=True):
            found = each.capability
            name = each.title if wide else chart.name + " (margin)" * each.is_margin
            row = [cell(name + " *" * each.limits_changed, 50 if wide else 25)]
            row += [
                cell(number(value, 2), right=True)
                for value in (found.mean, found.sigma_overall, found.cpk, found.ppk)
            ]
            rows.append(row + [cell(each.unit), cell(found.units, right=True)] * wide)
        self._capability.fill(("Reading", "Mean", "s", "Cpk", "Ppk", *("Unit", "Units") * wide), rows)
        self.browser.show(charts)


def _yield(name: str, found: Yield) -> Content:
    label = plain(f"{name:<17}")
    if found.interval_percent is None:
        return label + plain("no unit was passed or failed", "$foreground-muted")
    low, high, percent = (f"{each:.{found.decimals}f}" for each in (*found.interval_percent, found.percent))
    detail = f"  {found.passed} of {found.units} units; 95 % interval {low} to {high}"
    return label + plain(f"{percent:>{4 + found.decimals}} %", "bold") + plain(detail, "$foreground-muted")


def _pareto(stats: LineStats) -> Content:
    rows: list[Content | str] = [plain("Failures at first pass", "bold")]
    for bar in stats.pareto:
        length = max(1, round(_BAR_COLUMNS * bar.units / stats.pareto[0].units))
        rows.append(
            plain(cell(bar.check, 16)).truncate(17, pad=True)
            + plain(f"{'▇' * length:<{_BAR_COLUMNS}}", "$text-error")
            + plain(f" {bar.units:>4} {bar.percent:3.0f} %")
            + plain(f" Σ {bar.cumulative_percent:3.0f}", "$foreground-muted")
        )
    rows += [] if stats.pareto else ["No unit failed."]
    verdicts = ", ".join(f"{count} {verdict}" for verdict, count in stats.verdicts.items() if count)
    rows += [
        plain(f"Runs: {verdicts}; retests: {stats.retests}.", "$foreground-muted"),
        "",
        plain("Drift", "bold"),
    ]
    rows += [plain(alarm.message, "$text-warning") for alarm in stats.alarms]
    if not stats.alarms:
        told = any(series.chart for series in stats.series)
        rows.append("None." if told else f"Drift, control limits and Cpk need {MIN_UNITS} units.")
    if any(series.limits_changed for series in stats.series):
        rows.append(plain("* The limits changed in this period; the newest are used.", "$foreground-muted"))
    return lines(*rows)
