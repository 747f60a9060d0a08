"""The comparison: the ranking on page one, then the plots, the other values and the method."""

import math
from collections.abc import Sequence
from typing import Any

from benchqa.ranking import curves, summary
from benchqa.ranking.order import Entry, Ranking
from benchqa.ranking.readings import describe
from benchqa.report import axes, comparison_values, method, overlays
from benchqa.report.blocks import (
    HEADER,
    SMALL,
    Bar,
    Block,
    Cell,
    Column,
    Heading,
    Notice,
    Stack,
    Swatch,
    Table,
    Text,
    facts,
    grid,
)
from benchqa.report.document import Layout, Masthead, height_of, render, together
from benchqa.report.style import ACCENT, MUTED, product_pen
from benchqa.report.text import Type
from benchqa.wording import listed, period

TITLE = "Product comparison"
# Text size and row padding for the ranking, tried in turn until it fits on page one.
_DENSITIES = ((8.5, 4.5), (8, 3), (7.4, 1.8), (6.8, 1.0), (6.3, 0.6))
_LEAST_PLOT_HEIGHT, _MOST_PLOT_HEIGHT = 100, 260
_LEAST_ROOM = 220
_WIDE_PLOTS_ON_A_PAGE = 3
_LEFT_OUT_ROWS = 100


def comparison_pdf(ranking: Ranking, layout: Layout) -> bytes:
    story = _first_page(ranking, layout)
    width, height = layout.room
    panels = len(overlays.panels(len(ranking.entries)))
    columns = 1 if panels <= _WIDE_PLOTS_ON_A_PAGE else 2
    for index, topic in enumerate(curves.plots(ranking)):
        # A single plot fills what is left of page one, and later a third of a page. Panels share a page.
        left = height - height_of(story, width) if index == 0 and panels == 1 else 0
        room = left if left > _LEAST_ROOM else height / _WIDE_PLOTS_ON_A_PAGE if panels == 1 else height
        plots = overlays.overlay(ranking, topic)
        top = [Heading(topic.title or describe(topic.quantity).label, after=1), Text(topic.caption, SMALL)]
        spare = room - height_of([*top, *grid(plots, columns)], width) - 1
        fitted = plots[0].area_height + spare / math.ceil(panels / columns)
        for plot in plots if fitted > _LEAST_PLOT_HEIGHT else ():
            plot.resize(min(fitted, _MOST_PLOT_HEIGHT))
        story += together([*top, *grid(plots, columns)], layout)
    story += [
        *comparison_values.other_values(ranking),
        *_measured(ranking),
        *method.section(method.of_comparison(ranking)),
    ]
    return render(story, layout, TITLE, simulated=ranking.simulated).pdf


def _first_page(ranking: Ranking, layout: Layout) -> list[Any]:
    top: list[Block] = [Masthead(layout, TITLE, summary.subtitle(ranking))]
    if ranking.simulated:
        top.append(Notice(method.SIMULATED))
    top += [Notice(warning) for warning in ranking.warnings]
    if ranking.left_out:
        names = listed((name for name, _ in ranking.left_out), 4)
        top.append(Notice(f"Left out: {names}. The reasons are under 'What was measured'."))
    top += [Heading("Ranking", after=2), Text(summary.headline(ranking), Type(10), after=6, max_lines=6)]
    top += [Text(sentence, Type(8.5), after=6, max_lines=3) for sentence in summary.other_orders(ranking)]
    notes = Text(" ".join(summary.footnotes(ranking)), SMALL.but(size=7))
    width, height = layout.room
    tried = []
    for size, pad in _DENSITIES:
        table, parts = [*top, _table(ranking, size, pad), notes], comparison_values.parts(ranking, size, pad)
        if height_of(table + parts, width) <= height:
            return table + parts
        tried.append((table, parts))
    # The ranking alone may still fit in small type, with the parts running on.
    small = tried[2:]
    table, parts = next((each for each in small if height_of(each[0], width) <= height), small[0])
    return table + parts


def _table(ranking: Ranking, size: float, pad: float) -> Table:
    """Return the ranking. With room, the sentence stands under the name and the score has a bar."""
    roomy = size >= 8
    entries, (score_title, spread_title, *others) = ranking.entries, summary.column_titles(ranking)
    with_bar = roomy and len(others) < 3
    plain, strong = Type(size), Type(size + roomy, bold=True)
    header = HEADER.but(size=min(size, HEADER.size))
    out_of = 100 * (ranking.criterion.is_liking and not ranking.criterion.is_mix)
    ends = [0, out_of, *(entry.score + (entry.spread or 0) for entry in entries)]
    scale = axes.linear("", *axes.extent([ends]))
    columns = [
        Column("Rank", 2.7 * header.size),
        Column(width=22),
        Column("Product, and where it departs" if roomy else "Product"),
        *[Column(width=56)] * with_bar,
        Column(score_title, _title_width(score_title, 4.2 * size, header), align="right"),
        Column(spread_title, 4.5 * size, align="right"),
        *(Column(title, _title_width(title, 3.6 * size, header), align="right") for title in others),
        *[Column("Where it departs", share=1.7)] * (not roomy),
    ]
    rows: list[list[Cell]] = []
    for index, entry in enumerate(entries):
        name = Text(entry.name, strong, max_lines=4)
        sentence = Text(entry.sentence, plain.but(size=size - 0.5, colour=MUTED) if roomy else plain)
        score, *beside = summary.figures(ranking, entry)
        rows.append(
            [
                Text(entry.rank_text, strong.but(colour=ACCENT)),
                Swatch(product_pen(index), strong),
                Stack(name, sentence) if roomy else name,
                *[_bar(entry, scale, strong)] * with_bar,
                Text(score, strong.but(align="right")),
                *(Stack(Text(text, plain.but(align="right")), drop=strong.size - size) for text in beside),
                *[sentence] * (not roomy),
            ]
        )
    return Table(columns, rows, size, pad, gutter=7 if size > 7 else 4.5)


def _title_width(title: str, least: float, style: Type) -> float:
    """Return a width at which a column's title takes about two lines, and no word of it breaks."""
    return min(max(least, 0.55 * style.width(title), *(style.width(word) + 1 for word in title.split())), 70)


def _measured(ranking: Ranking) -> list[Block]:
    runs = ranking.runs
    on_bench = [run for run in runs if run.origin != "imported"]
    times = [run.started_utc for run in on_bench]
    conditions = [
        *(
            (name.capitalize(), listed(run.conditions.get(name, "") for run in runs))
            for name in ("rig", "music", "excerpt", "correction")
        ),
        ("Target", ranking.target.name if ranking.target else ""),
        ("Sequence", listed(run.sequence_name for run in runs)),
        ("Measured", period(min(times), max(times)) if times else ""),
        ("Station", listed(run.station for run in runs)),
        ("Operator", listed(run.operator for run in runs)),
        ("Calibration", listed(((run.calibration_id or "")[:8] for run in runs), 4)),
        ("Software", "benchqa " + listed(run.software_version for run in runs)),
    ]
    columns = [Column("Rank", 21), Column("Product"), Column("Units", 24, align="right")]
    columns += [Column("Takes", 26, align="right"), Column("Could rank", 44, align="centre"), Column("From")]
    rows = [
        [e.rank_text, e.name, str(e.units), str(e.takes), _possible(e), listed(_sources(e), 6)]
        for e in ranking.entries
    ]
    blocks: list[Block] = [Heading("What was measured"), facts(conditions), Table(columns, rows, 7.4, 1.4)]
    if ranking.left_out:
        more = len(ranking.left_out) - _LEFT_OUT_ROWS
        left_out = [*ranking.left_out[:_LEFT_OUT_ROWS], *[(f"{more} more", "")] * (more > 0)]
        blocks.append(Table([Column("Left out"), Column("Why", share=2)], left_out, 7.4, 1.4))
    return blocks


def _possible(entry: Entry) -> str:
    if entry.possible_ranks is None:
        return "unknown"
    best, worst = entry.possible_ranks
    return str(best) if best == worst else f"{best} to {worst}"


def _sources(entry: Entry) -> Sequence[str]:
    return [run.conditions.get("files") or f"{run.serial} (run {run.id[:8]})" for run in entry.runs]


def _bar(entry: Entry, scale: axes.Axis, style: Type) -> Bar:
    """Return a score as a bar from zero, with a whisker of one standard deviation each way."""
    spread = entry.spread or 0
    zero, end, low, high = scale.fraction([0, entry.score, entry.score - spread, entry.score + spread]).clip(
        0, 1
    )
    return Bar(zero, end, style, (low, high) if spread else None)
