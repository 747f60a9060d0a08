"""The data sheet: one run's figures and curves, for whoever will use the unit."""

from itertools import groupby
from typing import Any

from benchqa.bench.calibration import Calibration
from benchqa.limits.limit_set import LimitSet
from benchqa.quantity import Key
from benchqa.record import UNTRUSTED, Run, sequence_tables
from benchqa.report import certificate, method
from benchqa.report.blocks import SMALL, Block, Column, Heading, Notice, Stack, Table, Text, facts, grid
from benchqa.report.document import Layout, Masthead, render, together
from benchqa.steps import quantities

TITLE = "Data sheet"
CONDITION, FORM = "report", "data_sheet"
_PLOT_HEIGHT, _SIZE = 105, 7.6


def is_wanted(run: Run) -> bool:
    """A run that says nothing about its unit gets the certificate, which says why."""
    return run.conditions.get(CONDITION) == FORM and run.verdict not in UNTRUSTED


def data_sheet_pdf(
    run: Run, layout: Layout, calibration: Calibration | None, limits: LimitSet | None
) -> bytes:
    story: list[Any] = [Masthead(layout, TITLE, f"{run.model} · serial {run.serial}")]
    if run.checks:
        story += certificate.verdict_blocks(run)
    elif run.simulated:
        story.append(Notice(method.SIMULATED))
    story += grid(_figures(run))
    story += [Text(reason, SMALL) for reason in run.reasons if not run.checks]
    if rows := grid(certificate.run_plots(run, _PLOT_HEIGHT)):
        story += [*together([Heading("Curves"), rows[0]], layout), *rows[1:]]
    story += certificate.check_table(run, _SIZE, 1.3) if run.checks else ()
    trace = facts(certificate.traceability(run, calibration, limits), size=_SIZE)
    story += together([Heading("Traceability"), trace], layout)
    story += method.section([*certificate.method_notes(run, limits), ("Settings", _settings(run))], _SIZE)
    return render(story, layout, f"{TITLE}: {run.model} {run.serial}", simulated=run.simulated).pdf


def _figures(run: Run) -> list[Block]:
    """Return a table for each topic and step, with its values in the order in which they are declared."""
    topics, floors = quantities.topics(), quantities.floors()
    keys = (
        Key.parse(key) for key in quantities.in_order(run.values) if not quantities.describe(key).of_capture
    )
    shown = [key for key in keys if not key.of_source and key.quantity not in floors]
    tables: list[Block] = []
    for (topic, name), own in groupby(shown, lambda key: (topics.get(key.quantity, "Other"), key.step)):
        rows: list[Any] = [[quantities.title(str(key._replace(step=""))), _printed(run, key)] for key in own]
        heading = Heading(f"{topic} {name}".strip())
        tables.append(Stack(heading, Table([Column(), Column(width=84, align="right")], rows, _SIZE, 1.2)))
    return tables


def _settings(run: Run) -> str:
    """A figure such as a sensitivity means little without the level and the frequency."""
    steps = sequence_tables(run, "steps")
    numbers = (
        (step["kind"], [f"{key} {value:g}" for key, value in step.items() if type(value) in (int, float)])
        for step in steps
    )
    return " ".join(f"{kind}: {', '.join(own)}." for kind, own in numbers if own)


def _printed(run: Run, key: Key) -> str:
    return quantities.printed(str(key), run.values, run.reasons) + ", estimated" * (str(key) in run.estimated)
