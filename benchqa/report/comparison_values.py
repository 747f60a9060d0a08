"""The comparison's tables beyond the ranking: the listener score's parts, and the other values."""

from typing import Any

from reportlab.platypus import CondPageBreak

from benchqa.ranking import summary, values
from benchqa.ranking.order import Ranking
from benchqa.ranking.readings import describe
from benchqa.report import overlays
from benchqa.report.blocks import SMALL, Bar, Block, Cell, Column, Heading, Table, Text
from benchqa.report.style import ACCENT
from benchqa.report.text import Type
from benchqa.wording import number, titled

_LEAST_ROOM = 220
_SIZE = 7.4
_FEW = 4
"""So many products leave room for every label on one line."""


def parts(ranking: Ranking, size: float, pad: float) -> list[Block]:
    """Return each product's parts, as numbers and bars, with the one that it lost by."""
    if not (shown := values.parts(ranking)):
        return []
    size = min(size, 8)
    plain = Type(size, align="right")
    columns = [Column("Product", share=3.4)]
    for part in shown:
        columns += [Column(width=2.8 * size), Column(part.short, share=1.4)]
    small = summary.small_gaps(ranking)
    gaps = {e: number(gap, 1) + ", small" * (e in small) for e, gap in summary.gaps(ranking).items()}
    rows: list[list[Cell]] = []
    for entry in ranking.entries:
        lost_by = values.chief_loss(entry, ranking)
        row: list[Cell] = [Text(entry.label, Type(size), max_lines=2)]
        for part in shown:
            style = plain.but(bold=True, colour=ACCENT) if part == lost_by else plain
            bar = Bar(0, entry.scores[part.name] / 100, plain) if part.name in entry.scores else ""
            row += [Text(values.part_cell(entry, part), style), bar]
        rows.append(row + [gaps.get(entry, "")] * bool(small))
    columns += [Column("Behind the one above", 5.6 * size, align="right")] * bool(small)
    note = "Each is the score with no other fault; they multiply. Bold marks the chief loss to the best."
    return [
        Heading(values.PARTS_TITLE, after=1),
        Text(note, SMALL),
        Table(columns, rows, size, min(pad, 2.2), gutter=4),
    ]


def other_values(ranking: Ranking) -> list[Any]:
    """Return tables of the products' values, a few products at a time, beside the source's."""
    entries = ranking.entries
    if not (topics := values.by_topic(ranking)):
        return []
    source = {name: summary.source_value(ranking, name) for names in topics.values() for name in names}
    with_source = any(value is not None for value in source.values())
    note = "Means over ears and takes."
    listed = [name for names in topics.values() for name in names]
    note += " A whine is the worse ear's." * any(describe(name).of_highest for name in listed)
    note += " < Lost in the noise." * any(
        summary.noise_bound(e, n) is not None for e in entries for n in listed
    )
    note += " Those that differ between the products come first." * (values.ALIKE in topics)
    note += " The source is a file, so its level is nominal." * with_source
    note += " * Estimated by a surrogate." * any(e.estimated for e in entries)
    # Kept with its heading, the whole table would move to the next page and leave a gap.
    blocks: list[Any] = [CondPageBreak(_LEAST_ROOM), Heading("Other values", after=1), Text(note, SMALL)]
    for places in overlays.panels(len(entries)):
        shown = [entries[place] for place in places]
        columns = [
            Column("Topic", 84),
            Column("Value", 124 if len(shown) > _FEW else 180),
            *[Column("Source", 30, align="right")] * with_source,
        ]
        columns += [Column(f"{entry.rank_text}\n{entry.name}", align="right") for entry in shown]
        rows: list[list[Cell]] = [
            [
                Text(topic, Type(_SIZE, bold=True, colour=ACCENT)) if name == names[0] else "",
                titled(describe(name).label, describe(name).unit),
                *[number(source[name], describe(name).decimals)] * with_source,
                *(summary.cell(entry, name) for entry in shown),
            ]
            for topic, names in topics.items()
            for name in names
        ]
        blocks.append(Table(columns, rows, _SIZE, 1.2, gutter=4))
    return blocks
