"""The lot report: yield, Pareto, capability, histograms, control charts and the spread of curves."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from reportlab.platypus import CondPageBreak, PageBreak

from benchqa.quality.lot_facts import LineStats, Lot, Series
from benchqa.quality.spread import Spread
from benchqa.quality.statistics import MIN_UNITS, Yield
from benchqa.record import Trace
from benchqa.report import axes, method
from benchqa.report.blocks import (
    SMALL,
    Bar,
    Block,
    Cell,
    Column,
    Heading,
    Notice,
    Row,
    Stack,
    Table,
    Text,
    facts,
    grid,
)
from benchqa.report.document import Layout, Masthead, render, together
from benchqa.report.plot import Band, Bars, Dots, Level, Line, Mark, Plot, patch
from benchqa.report.style import ACCENT, BAD, CAUTION, FAINT, FILL, GUIDE, INK, LIMIT, Pen
from benchqa.report.text import Type
from benchqa.signal import Floats
from benchqa.steps.quantities import describe, title, worth_printing
from benchqa.wording import ABSENT, checked, counted, listed, number, period, titled

TITLE = "Lot report"
_CAPABLE = 1.33  # The usual demand: four standard deviations between the mean and the nearer limit.
_ALARMS = 12
_LEAST_ROOM = 120
# Beyond this many units, the line between points would only blacken the chart.
_JOINED_UNITS = 150
# A control chart is about this many small dots wide and high, where each covers a third of the next.
_DOT_COLUMNS, _DOT_ROWS = 330, 110
# A unit further from the bulk than this many of its widths is drawn on the edge.
_STRAY_SPANS = 2
_INNER = "#b9cfe2"


def lot_pdf(lots: Sequence[Lot], layout: Layout) -> bytes:
    """Return one report, with a part for each model and sequence."""
    story: list[Any] = []
    level = int(len(lots) > 1)
    for lot in lots:
        stats = lot.statistics
        name = " · ".join(filter(None, (stats.model, stats.sequence_name, "simulated" * stats.simulated)))
        story += [PageBreak()] if story else []
        story += [Masthead(layout, TITLE, name), *([Heading(name)] if level else [])]
        story += [Notice(method.SIMULATED)] if stats.simulated else []
        story += [Notice(warning, BAD) for warning in lot.seen.get("blind", ())]
        story += [*_yields(lot, level), *_pareto(stats, level), *_capability(lot, level)]
        story += [
            *_drift(stats, level),
            *_charts(stats, layout, level),
            *_spreads(lot, layout, level),
        ]
    story += method.section(_notes(lots))
    return render(story, layout, TITLE, simulated=any(lot.statistics.simulated for lot in lots)).pdf


def charted(stats: LineStats) -> list[Series]:
    """Return the checked readings, and the others that are worth a chart."""
    judged = [series for series in stats.series if series.check]
    unchecked = {series.key for series in stats.series} - {series.key for series in judged}
    others = worth_printing(unchecked, beside_checks=bool(judged))
    return judged + [series for series in stats.series if series.key in others]


def _tile(label: str, figure: str, detail: str) -> Block:
    return Stack(Text(label, SMALL), Text(figure, Type(20, bold=True)), Text(detail, SMALL))


def _yield_tile(label: str, found: Yield) -> Block:
    if found.percent is None or found.interval_percent is None:
        return _tile(label, ABSENT, "No unit was passed or failed.")
    low, high = found.interval_percent
    decimals = found.decimals
    detail = f"{found.passed} of {found.units} units; 95 % interval {low:.{decimals}f} to {high:.{decimals}f}"
    return _tile(label, f"{found.percent:.{decimals}f} %", detail)


def _yields(lot: Lot, level: int) -> list[Block]:
    stats = lot.statistics
    verdicts = ", ".join(f"{count} {verdict}" for verdict, count in stats.verdicts.items() if count)
    tiles = [
        _yield_tile("First-pass yield", stats.first_pass),
        _yield_tile("Final yield", stats.final),
        _tile("Runs", str(sum(stats.verdicts.values())), f"{verdicts}; {counted(stats.retests, 'retest')}"),
    ]
    pairs = [(name.capitalize(), listed(lot.seen[name], 6)) for name in ("lots", "stations", "operators")]
    pairs += [("Period", period(stats.first_utc, stats.last_utc))]
    pairs += [(name.capitalize(), listed(lot.seen[name], 6)) for name in ("limits", "software")]
    blocks: list[Block] = [Heading("Yield", level=level), Row(tiles, 3), facts(pairs)]
    if stats.unresolved:
        serials = listed(stats.unresolved, 10)
        count = counted(len(stats.unresolved), "unit")
        blocks.append(Notice(f"Not in the yield: {count} with only invalid or error runs ({serials})."))
    return blocks


def _pareto(stats: LineStats, level: int) -> list[Block]:
    heading = Heading("Pareto of failures", level=level)
    if not stats.pareto:
        return [heading, Text("No unit failed at its first pass.")]
    columns = [Column("Check missed at first pass"), Column(share=1.5)]
    columns += [Column(name, 58, align="right") for name in ("Units", "Share (%)", "Cumulative (%)")]
    rows: list[list[Cell]] = [
        [
            bar.check,
            Bar(0, bar.units / stats.pareto[0].units, Type(8)),
            str(bar.units),
            number(bar.percent, 1),
            number(bar.cumulative_percent, 1),
        ]
        for bar in stats.pareto
    ]
    return [heading, Table(columns, rows, 8, 2)]


def _decimals(series: Series) -> int:
    """Return enough decimals to show the spread to two figures, as far as a column has room."""
    sigma, most = series.capability.sigma_overall, min(5, 7 - len(f"{series.capability.mean:.0f}"))
    return max(describe(series.key).decimals, min(most, 1 - math.floor(math.log10(sigma))) if sigma else 0)


def _name(series: Series) -> str:
    return checked(series.check, series.title)


def _capability(lot: Lot, level: int) -> list[Any]:
    if not (shown := charted(lot.statistics)):
        return []
    columns = [Column("Reading"), Column("Unit", 38), Column("Units", 34, align="right")]
    columns += [Column(name, 35, align="right") for name in ("Mean", "s", "Lower", "Upper")]
    columns += [Column(name, 31, align="right") for name in ("Cpk", "Cpk at least", "Ppk")]
    rows: list[list[Cell]] = []
    for series in shown:
        found, decimals = series.capability, _decimals(series)
        low = found.cpk is not None and found.cpk < _CAPABLE
        rows.append(
            [
                _name(series) + " ‡" * series.limits_changed + "*" * (series.key in lot.seen["estimated"]),
                series.unit,
                str(found.units),
                *(number(v, decimals) for v in (found.mean, found.sigma_overall, series.lower, series.upper)),
                Text(number(found.cpk, 2), Type(7.4, low, CAUTION if low else INK, "right")),
                number(found.cpk_lower_95, 2),
                number(found.ppk, 2),
            ]
        )
    note = (
        f"From each unit's first pass. A Cpk under {_CAPABLE} is bold; 'at least' is its lower 95 % bound. "
        f"An index needs a limit, some spread and {MIN_UNITS} units."
    )
    note += " ‡ The limits changed in this period; the newest are used." * any(
        s.limits_changed for s in shown
    )
    note += " * Estimated by a surrogate." * any(s.key in lot.seen["estimated"] for s in shown)
    # Kept with its heading, a long table would move to the next page and leave this one half empty.
    heading = Heading("Capability", level=level)
    heading.keepWithNext = False
    return [
        CondPageBreak(_LEAST_ROOM),
        heading,
        Table(columns, rows, 7.4, 1.5),
        Text(note, SMALL.but(size=7)),
    ]


def _drift(stats: LineStats, level: int) -> list[Block]:
    lines = [alarm.message for alarm in stats.alarms[:_ALARMS]]
    if len(stats.alarms) > _ALARMS:
        lines.append(f"And {len(stats.alarms) - _ALARMS} smaller changes.")
    if not lines:
        watched = any(series.chart for series in stats.series)
        lines = ["No lasting change was found." if watched else "There are too few units to tell a drift."]
    return [Heading("Drift", level=level), *(Text(line, Type(8), after=2) for line in lines)]


def _charts(stats: LineStats, layout: Layout, level: int) -> list[Any]:
    shown = charted(stats)
    if not shown:
        return []
    varying = [series for series in shown if np.ptp(series.values) > 0]
    caption = "Each reading's histogram between its limits, and its values in time order."
    if steady := listed((_name(series) for series in shown if series not in varying), 30):
        caption += f" The same in every unit, and so not drawn: {steady}."
    rows = [
        Stack(
            Text(_name(s), Type(8.5, bold=True), max_lines=3), Row([_histogram(s), _control_chart(s)]), drop=7
        )
        for s in varying
    ]
    top = [Heading("Histograms and control charts", level=level, after=1), Text(caption, SMALL, after=0)]
    return [*together([*top, *rows[:1]], layout), *rows[1:]]


def _limits(series: Series) -> list[float]:
    return [limit for limit in (series.lower, series.upper) if limit is not None and math.isfinite(limit)]


def _windowed(series: Series, marks: Sequence[float], steps: int) -> tuple[axes.Axis, Floats, str]:
    """Return an axis that far strays do not stretch, and the values with those strays on its very ends."""
    low, high = axes.extent([np.percentile(series.values, [10, 90], method="nearest"), marks])
    reach = _STRAY_SPANS * (high - low) or np.inf
    low, high = axes.extent([series.values.clip(low - reach, high + reach), marks])
    pad = 0.03 * (high - low)
    axis = axes.linear(series.unit or "Value", low - pad, high + pad, steps=steps)
    values = series.values.clip(axis.low, axis.high)
    strays = int((values != series.values).sum())
    return axis, values, f"; {strays} off scale, shown at the edge" if strays else ""


def _histogram(series: Series) -> Plot:
    limits = _limits(series)
    x, values, strays = _windowed(series, limits, steps=6)
    # Freedman and Diaconis's width, within what a small plot can show.
    quartiles = np.percentile(values, [25, 75])
    width = 2 * (quartiles[1] - quartiles[0]) / len(values) ** (1 / 3)
    width = float(np.clip(width, (x.high - x.low) / 70, (x.high - x.low) / 12))
    # An edge on a limit, so that no bar holds both good and bad units there.
    anchor = min(limits, key=lambda limit: abs(limit - series.capability.mean), default=x.low)
    # The outermost bars end on the axis, and are at least half as wide as the others.
    inner = np.arange(math.ceil((x.low - anchor) / width + 0.5), math.floor((x.high - anchor) / width + 0.5))
    edges = np.array([x.low, *(anchor + width * inner), x.high])
    counts = np.histogram(values, edges)[0].astype(np.float64)
    marks: list[Mark] = [Bars(edges, counts, FILL), *(Level(limit, LIMIT, upright=True) for limit in limits)]
    marks.append(Level(series.capability.mean, Pen(INK, 0.7), upright=True))
    legend = [("mean", Pen(INK, 0.7)), *[("limit", LIMIT)] * bool(limits)]
    cpk = "" if series.capability.cpk is None else f", Cpk {number(series.capability.cpk, 2)}"
    x = replace(x, label=f"{x.label}{cpk}{strays}")
    y = axes.linear("Units", 0, 1.03 * counts.max(), steps=4, min_step=1)
    return Plot(x, y, marks, height=76, legend=legend)


def _control_chart(series: Series) -> Plot:
    chart = series.chart
    y, values, strays = _windowed(series, [chart.lower, chart.upper] if chart else _limits(series), steps=4)
    inset = 0.02 * (y.high - y.low)  # A dot on the frame would be cut in half.
    values = np.where(values == series.values, values, values.clip(y.low + inset, y.high - inset))
    order = np.arange(1.0, len(values) + 1)
    x = axes.linear(f"Unit, in time order{strays}", 0, len(values), steps=5, min_step=1)
    x = x.up_to(1.02 * len(values))
    few = len(values) <= _JOINED_UNITS
    marks: list[Mark] = [Line(order, values, Pen(FILL, 0.5))] if few else []
    apart = _apart(np.arange(len(values)), values, y)
    marks.append(Dots(order[apart], values[apart], ACCENT, 1.1 if few else 0.5))
    legend = []
    if chart:
        outside = _apart(np.array(chart.outside, int), values, y)
        marks += [Level(chart.centre, Pen(INK, 0.7)), Level(chart.lower, GUIDE), Level(chart.upper, GUIDE)]
        marks.append(Dots(order[outside], values[outside], BAD, 1.7 if few else 0.9))
        marks += [Level(drift.index + 0.5, Pen(CAUTION, 1.4), upright=True) for drift in chart.drifts]
        legend = [
            ("centre", Pen(INK, 0.7)),
            ("± 3 σ", GUIDE),
            *[("drift", Pen(CAUTION, 1.4))] * bool(chart.drifts),
        ]
    return Plot(x, y, marks, height=76, legend=legend)


def _apart(indices: NDArray[np.intp], values: Floats, y: axes.Axis) -> NDArray[np.intp]:
    """Return the units to draw: of those whose dots would cover each other, the first."""
    if len(values) <= _DOT_COLUMNS:
        return indices
    rows = (_DOT_ROWS * (values[indices] - y.low) / (y.high - y.low)).astype(int)
    cells = indices * _DOT_COLUMNS // len(values) * (_DOT_ROWS + 1) + rows
    return indices[np.unique(cells, return_index=True)[1]]


def _spreads(lot: Lot, layout: Layout, level: int) -> list[Any]:
    spreads, outer = lot.spreads, "range of" if lot.sampled else "all"
    judged = {spread.key for spread in spreads if spread.check}
    plots = [_spread_plot(spread, outer, relative=False) for spread in spreads if not spread.check]
    plots += [_spread_plot(s, outer, relative=True) for s in spreads if s.check or s.key not in judged]
    if not plots:
        return []
    caption = (
        "From each unit's first pass, failed units included: as measured, then against the median. "
        "Between limits, which are the newest, the curves are as their check judged them."
    )
    caption += lot.sampled * (
        " This lot is large, so the median and the inner band are of units taken evenly through it. The "
        "outer band also takes in failed units, and the unit with the least margin at each curve's check."
    )
    top = [Heading("Spread of curves", level=level, after=1), Text(caption, SMALL)]
    return together([*top, *grid(plots)], layout)


def _spread_plot(spread: Spread, outer: str, *, relative: bool) -> Plot:
    centre = spread.percentiles[2] if relative else 0
    lowest, low, median, high, highest = spread.percentiles - centre
    marks: list[Mark] = [Band(spread.x, lowest, highest), Band(spread.x, low, high, _INNER)]
    marks.append(Line(spread.x, median, Pen(ACCENT)))
    legend = [("5 to 95 %", patch(_INNER)), (f"{outer} {spread.units}", patch(FAINT))]
    limits = []
    if mask := spread.limits:
        limits = [Trace(mask.x, side).at(spread.x) - centre for side in (mask.lower, mask.upper)]
        marks += [Line(spread.x, limit, LIMIT) for limit in limits]
    legend.insert(0, ("limit", LIMIT) if limits else ("median", Pen(ACCENT)))
    bottom, top = axes.extent([lowest, highest, *limits])
    usual_bottom, usual_top = axes.extent([low, high, *limits])
    # One dead unit must not flatten all the others.
    quantity, reach = describe(spread.key), usual_top - usual_bottom
    if quantity.in_db:
        reach = max(reach, 6) if relative else 15
    ends = max(bottom, usual_bottom - reach), min(top, usual_top + reach)
    if relative:
        y = axes.linear(titled("Difference", "dB" if quantity.in_db else quantity.unit), *ends)
    else:
        y = axes.upright(quantity, titled(quantity.short or quantity.label, quantity.unit), *ends)
    heading = checked(spread.check, title(spread.key)) + (", against the median" if relative else "")
    return Plot(axes.along(quantity.axis, [spread.x]), y, marks, height=112, title=heading, legend=legend)


def _notes(lots: Sequence[Lot]) -> list[method.Note]:
    def seen(name: str) -> list[str]:
        return [item for lot in lots for item in lot.seen[name]]

    yields = (
        "First-pass yield takes each unit's first pass or fail, and final yield its last. Invalid and error "
        "runs judge no unit; golden runs, studies and reanalyses are left out. The interval is Wilson's. "
        "A unit that missed two checks is in two bars of the Pareto."
    )
    capability = (
        "Cpk uses the short-term spread (the mean moving range over 1.128), and Ppk the standard deviation s "
        "of all units. Both assume a normal spread. A curve's reading is its margin at its worst point, "
        "against a limit of zero; such margins are seldom normal, so take their indices as a guide."
    )
    charts = (
        "Individuals charts, centred on the units before the first drift. A steady process puts 0.27 % of "
        "its units outside ± 3 σ (larger, red dots). A drift is a lasting change of the mean, found by a "
        "change-point test."
    )
    notes = method.provenance(seen("origins"), seen("estimated"), seen("corrections"))
    notes += [("Yield", yields), ("Capability", capability), ("Control charts", charts)]
    return notes + method.defined(sorted(each for lot in lots for each in lot.methods))
