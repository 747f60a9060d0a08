"""The data behind each report as one long table, ready for a spreadsheet's filter or pivot."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from benchqa.quality.lot_facts import Lot
from benchqa.quality.spread import PERCENTILES
from benchqa.quantity import Key
from benchqa.ranking import curves
from benchqa.ranking.order import Ranking
from benchqa.ranking.readings import describe
from benchqa.record import Run, Trace
from benchqa.report import axes
from benchqa.report.lot import charted
from benchqa.steps import quantities

Row = Sequence[object]


class Data(NamedTuple):
    header: Sequence[str]
    rows: Iterable[Row]


def _x_unit(key: str) -> str:
    return axes.unit(describe(key).axis)


def _points(trace: Trace) -> list[list[float]]:
    return np.column_stack([trace.x, trace.y])[np.isfinite(trace.y)].tolist()


def of_comparison(ranking: Ranking) -> Data:
    """Each product's score and values, then the curves as they are plotted. The source has no rank."""

    def value(name: str, number: float, spread: float | None) -> Row:
        return name, None, "", number, describe(name).unit, spread

    def rows() -> Iterator[Row]:
        entries = ranking.entries
        source = next((entry for entry in entries if entry.source_scores), entries[0])
        score = ranking.criterion
        for e in entries:
            yield e.rank, e.name, *value(score.name, e.score, e.spread), e.simulated, e.has_estimated(score)
            for name in sorted(e.scores.keys() - {score.name}):
                reading = value(name, e.scores[name], e.spreads[name])
                yield e.rank, e.name, *reading, e.simulated, name in e.estimated
        for name, number in sorted(source.source_scores.items()):
            yield None, "source", *value(name, number, None), False, name in source.estimated
        for topic in curves.plots(ranking):
            name = topic.quantity
            unit, x_unit = "dB" if topic.aligned else describe(name).unit, _x_unit(name)
            products = [(e.rank, e.name, e.curves, e.simulated, name in e.estimated) for e in entries]
            of_source = (None, "source", source.source_curves, False, name in source.estimated)
            for rank, product, held, simulated, estimated in [*products, of_source]:
                trace = curves.shown(topic, held)
                for x, y in _points(trace) if trace else ():
                    yield rank, product, name, x, x_unit, y, unit, None, simulated, estimated

    names = ("quantity", "x", "x_unit", "value", "unit", "spread")
    return Data(("rank", "product", *names, "simulated", "estimated"), rows())


def of_certificate(run: Run) -> Data:
    """The checks, the values, each judged curve with its mask, then the other curves."""

    def readings() -> Iterator[Row]:
        for c in run.checks:
            judged = c.lower, c.upper, c.margin, c.status
            yield "check", c.name, c.key, c.at, _x_unit(c.key), c.value, c.unit, *judged
        for key, value in sorted(run.values.items()):
            yield "value", "", key, None, "", value, describe(key).unit, None, None, None, ""
        for c, mask in ((c, c.mask) for c in run.checks if c.mask):
            for x, y, lower, upper in np.column_stack(
                [mask.x, mask.measured, mask.lower, mask.upper]
            ).tolist():
                yield "mask", c.name, c.key, x, _x_unit(c.key), y, c.unit, lower, upper, None, ""
        drawn = {name for plot in quantities.plots(run.curves, "certificate") for name in plot.names}
        for key, trace in sorted(run.curves.items()):
            unit, x_unit = describe(key).unit, _x_unit(key)
            for x, y in _points(trace) if x_unit == "Hz" or Key.parse(key).quantity in drawn else ():
                yield "curve", "", key, x, x_unit, y, unit, None, None, None, ""

    estimated = set(run.estimated)
    names = ("part", "check", "key", "x", "x_unit", "value", "unit", "lower", "upper", "margin", "status")
    rows = ((run.model, run.serial, *row, run.simulated, row[2] in estimated) for row in readings())
    return Data(("model", "serial", *names, "simulated", "estimated"), rows)


def of_lots(lots: Sequence[Lot]) -> Data:
    """Yields, the Pareto, capability, every unit's readings, then the percentiles of the curves."""
    names = ("part", "check", "key", "statistic", "value", "unit", "serial", "started_utc", "frequency_hz")
    rows = (
        (lot.statistics.model, lot.statistics.sequence_name, lot.statistics.simulated, *row)
        + ("",) * (len(names) - len(row))
        for lot in lots
        for row in _lot_rows(lot)
    )
    return Data(("model", "sequence", "simulated", *names), rows)


def _lot_rows(lot: Lot) -> Iterator[Row]:
    stats = lot.statistics
    for key, found in (("first_pass_yield", stats.first_pass), ("final_yield", stats.final)):
        for statistic in ("passed", "units", "percent"):
            yield "yield", "", key, statistic, getattr(found, statistic)
    for serial in stats.unresolved:
        yield "unresolved", "", "", "", None, "", serial
    for bar in stats.pareto:
        for statistic in ("units", "percent", "cumulative_percent"):
            yield "pareto", bar.check, "", statistic, getattr(bar, statistic)
    for series in charted(stats):
        figures = asdict(series.capability) | {"lower": series.lower, "upper": series.upper}
        for name in ("centre", "lower", "upper") if series.chart else ():
            figures[f"control_{name}"] = getattr(series.chart, name)
        for statistic, value in figures.items():
            yield "capability", series.check, series.key, statistic, value
    for series in charted(stats):
        statistic = "margin" if series.is_margin else "value"
        for value, serial, time in zip(
            series.values.tolist(), series.serials, series.started_utc, strict=True
        ):
            yield "reading", series.check, series.key, statistic, value, series.unit, serial, time.isoformat()
    for spread in lot.spreads:
        quantity = describe(spread.key)
        head, unit = ("spread", spread.check, spread.key), "dB" if quantity.in_db else quantity.unit
        for percent, levels in zip(PERCENTILES, spread.percentiles, strict=True):
            for x, y in _points(Trace(spread.x, levels)):
                if quantity.axis == "frequency_hz":
                    yield *head, f"percentile_{percent}", y, unit, "", "", x
                else:
                    yield *head, f"percentile_{percent} at {x:g} {_x_unit(spread.key)}".rstrip(), y, unit
