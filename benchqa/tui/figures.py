"""The figures of a run, of learned limits, of a ranking and of a line's series."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from benchqa.limits.bounds import Band
from benchqa.limits.limit_set import LimitSet
from benchqa.quality.lot_facts import Series
from benchqa.quantity import Key
from benchqa.ranking import curves as overlays
from benchqa.ranking.readings import describe
from benchqa.record import Check, Trace
from benchqa.report import axes
from benchqa.report.curves import Panel, floors, panels
from benchqa.signal import Floats
from benchqa.station.compare import Ranking
from benchqa.steps import quantities
from benchqa.tui.chart import MAX_CURVES, Figure, Line, Role
from benchqa.wording import titled

_SPAN_DB = 70.0
_SPAN_DECADES = 4.0


def _in_order(figures: Sequence[tuple[str, Figure]]) -> list[Figure]:
    """Sort figures, each given with its key, as their plots are declared."""
    names = [name for plot in quantities.plots(key for key, _ in figures) for name in plot.names]
    places = {name: place for place, name in enumerate(dict.fromkeys(names))}
    ordered = sorted(figures, key=lambda each: places.get(Key.parse(each[0]).quantity, len(places)))
    return [figure for _, figure in ordered]


def short_name(key: str, label: str = "") -> str:
    """Return a reading's name for a narrow column, such as 'Seal L'."""
    quantity, parsed = describe(key), Key.parse(key)
    side = {"left": "L", "right": "R"}.get(parsed.channel, "")
    return " ".join(filter(None, (label or quantity.short or quantity.label, side, parsed.step)))


def _figure(key: str, lines: Sequence[Line], remark: str = "", label: str = "") -> Figure:
    quantity, parsed = describe(key), Key.parse(key)
    where = [part for part in (parsed.channel, parsed.step) if part not in ("", "mic")]
    return Figure(
        name=short_name(key, label),
        title=titled(", ".join((label or quantity.label, *where)), quantity.unit) + remark,
        x=axes.along(quantity.axis, (line.x for line in lines)),
        x_unit=axes.unit(quantity.axis),
        lines=lines,
        decimals=quantity.decimals,
        log_y=quantity.log,
        most_span=_SPAN_DECADES if quantity.log else _SPAN_DB if quantity.in_db else np.inf,
        least_span=6.0 if quantity.in_db else 0.0,
    )


def _guides(named: Iterable[tuple[str, Trace]]) -> list[Line]:
    return [Line(name.lower(), trace.x, trace.y, "guide") for name, trace in named]


def _floors(keys: Iterable[Key | str], curves: Mapping[str, Trace]) -> list[Line]:
    return _guides(("" if place else "noise floor", each) for place, each in enumerate(floors(keys, curves)))


def _limits(x: Floats, lower: Floats, upper: Floats) -> list[Line]:
    sides = (("upper limit", upper), ("lower limit", lower))
    return [Line(name, x, y, "limit") for name, y in sides if np.isfinite(y).any()]


def _curve(key: str, name: str, x: Floats, y: Floats) -> Line:
    return Line(name, x, y, colour=int(Key.parse(key).channel == "right"))


def of_readings(
    curves: Mapping[str, Trace], checks: Iterable[Check] = (), estimated: Iterable[str] = ()
) -> list[Figure]:
    """Return each judged curve between its limits, and the other curves with both ears together."""
    found, judged, estimates = [], set(), set(estimated)
    for check, mask in ((check, check.mask) for check in checks if check.mask is not None):
        judged.add(check.key)
        lines = [
            _curve(check.key, "as judged", mask.x, mask.measured),
            *_limits(mask.x, mask.lower, mask.upper),
            *_floors([check.key], curves),
        ]
        if (failed := check.status == "fail") and check.at is not None:
            lines.append(Line("worst", np.array([check.at]), np.array([check.value]), "fault"))
        figure = _figure(check.key, lines, ", estimated" * (check.key in estimates))
        found.append((check.key, replace(figure, failed=failed)))

    for panel in panels(quantities.plots(curves), curves, judged, by_step=True):
        lines = [*_lines(panel), *_guides(panel.plot.guides), *_floors(panel.curves, curves)]
        remark = ", estimated" * any(str(key) in estimates for key in panel.curves)
        found.append((str(panel.key), _figure(str(panel.key), lines, remark, panel.label * panel.several)))
    return _in_order(found)


def _lines(panel: Panel) -> Iterator[Line]:
    for place, (key, trace) in enumerate(panel.curves.items()):
        line = _curve(str(key), panel.name(key), trace.x, trace.y)
        if panel.several:
            # A family's first and last curves stand out from those between.
            line = replace(line, colour=min(place, 1) if panel.plot.family else place)
        yield replace(line, role="guide") if key.of_source or (panel.several and not line.name) else line


def of_limits(limits: LimitSet) -> list[Figure]:
    figures = []
    for learned in limits.learned:
        if learned.x is not None and (len(learned.x) > 1 or describe(learned.key).axis is not None):
            band = Band.of(learned)
            mean = _curve(learned.key, "golden mean", band.x, band.centre)
            lines = [mean, *_limits(band.x, band.lower, band.upper)]
            figures.append((learned.key, _figure(learned.key, lines)))
    return _in_order(figures)


def of_ranking(ranking: Ranking) -> list[Figure]:
    """Return the PDF's overlays, for as many of the best products as have a colour of their own."""
    figures, entries = [], ranking.entries[:MAX_CURVES]
    for topic in overlays.plots(ranking):
        shown = ((e, overlays.shown(topic, e.curves)) for e in entries)
        lines = [Line(e.label, t.x, t.y, colour=place) for place, (e, t) in enumerate(shown) if t is not None]
        lines += _guides([*overlays.references(ranking, topic), *topic.guides])
        remark = ", estimated" * any(topic.quantity in entry.estimated for entry in entries)
        remark += f", best {len(entries)}" * (len(entries) < len(ranking.entries))
        figure = _figure(topic.quantity, lines, remark)
        if topic.aligned:
            title = topic.title or describe(topic.quantity).label
            figure = replace(figure, title=f"{title} (dB, aligned){remark}", most_span=45.0)
        figures.append(figure)
    return figures


def of_series(series: Series) -> Figure:
    """Return an individuals chart: one reading of each unit, in time order."""
    order, chart = np.arange(1.0, len(series.values) + 1), series.chart
    ends = np.array([1.0, max(2.0, order[-1])])

    def level(name: str, value: float | None, role: Role) -> list[Line]:
        if value is None or not np.isfinite(value):
            return []
        return [Line(name, ends, np.full(2, value), role)]

    lines = [Line("unit", order, series.values)]
    lines += level("lower limit", series.lower, "limit") + level("upper limit", series.upper, "limit")
    if chart is not None:
        lines += level("+3σ", chart.upper, "guide") + level("", chart.centre, "guide")
        lines += level("−3σ", chart.lower, "guide")
        outside = list(chart.outside)
        lines.append(Line("beyond 3σ", order[outside], series.values[outside], "fault"))
    x = axes.linear("", 0, ends[-1], steps=10, min_step=1)
    return Figure(
        name=short_name(series.key),
        title=titled(series.title, series.unit) + ", drifting" * bool(series.alarms),
        x=x.up_to(ends[-1]),
        x_unit="",
        lines=lines,
        decimals=max(2, describe(series.key).decimals),
        failed=bool(series.alarms),
        x_names=series.serials,
    )
