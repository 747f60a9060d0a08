"""The unit certificate: one run's verdict, checks, curves inside their masks, and traceability."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from benchqa.bench.calibration import Calibration
from benchqa.limits import blindness
from benchqa.limits.limit_set import LimitSet
from benchqa.quantity import Key
from benchqa.record import Check, Mask, Run, Trace
from benchqa.report import axes, curves, method
from benchqa.report.blocks import SMALL, Block, Cell, Column, Heading, Notice, Table, Text, facts, grid
from benchqa.report.document import Layout, Masthead, render, together
from benchqa.report.plot import Band, Dots, Line, Mark, Plot, patch
from benchqa.report.style import (
    BAD,
    FLOOR,
    GUIDE,
    LIMIT,
    MUTED,
    OUTSIDE,
    REFERENCE,
    STATUS_COLOURS,
    Pen,
    faded_pen,
    product_pen,
)
from benchqa.report.text import Type
from benchqa.steps import quantities
from benchqa.steps.quantities import describe, title
from benchqa.wording import ABSENT, checked, counted, listed, number, utc

TITLE = "Unit certificate"
_PAGES = 2
# Plots in a row, their height, and the checks' size and padding; tried in turn until two pages hold all.
_DENSITIES = (
    (2, 120, 7.8, 2.2),
    (2, 100, 7.4, 1.3),
    (2, 84, 7.4, 1.3),
    (3, 96, 7.4, 1.3),
    (3, 70, 7, 0.8),
    (3, 48, 6.4, 0.4),
)
_REASONS = 4
_ROWS_KEPT_WHOLE = 12
"""A longer table of values may break, since moving it whole would leave half a page empty."""
_FEW_POINTS = 32


def certificate_pdf(
    run: Run, layout: Layout, calibration: Calibration | None, limits: LimitSet | None
) -> bytes:
    """Return the certificate. Only a run with too many checks to list legibly takes a third page."""
    for columns, height, size, pad in _DENSITIES:
        story: list[Any] = [
            Masthead(layout, TITLE, f"{run.model} · serial {run.serial}"),
            *verdict_blocks(run),
        ]
        story += [Heading("Traceability"), facts(traceability(run, calibration, limits), size=size)]
        story += [*(check_table(run, size, pad) if run.checks else ()), *_values(run)]
        plots = run_plots(run, height)
        if rows := grid(plots, columns if len(plots) > 1 else 1):
            story += [*together([Heading("Curves"), rows[0]], layout), *rows[1:]]
        story += method.section(method_notes(run, limits), min(size, 7.4))
        rendered = render(story, layout, f"{TITLE}: {run.model} {run.serial}", simulated=run.simulated)
        if rendered.pages <= _PAGES:
            break
    return rendered.pdf


def verdict_blocks(run: Run) -> list[Block]:
    failed, marginal = (sum(check.status == s for check in run.checks) for s in ("fail", "marginal"))
    checks = counted(len(run.checks), "check")
    meaning = {
        "pass": f"The unit met all {checks}" + (f", {marginal} narrowly." if marginal else "."),
        "fail": f"The unit missed {failed} of {checks}."
        if 0 < failed < len(run.checks)
        else "The unit failed.",
        "unjudged": "A golden run, measured as a reference." if run.golden else "The sequence has no checks.",
        "invalid": "The capture cannot be trusted, so this says nothing about the unit. Test it again.",
        "error": "The test did not finish, so this says nothing about the unit. Test it again.",
    }[run.verdict]
    colour = STATUS_COLOURS.get(run.verdict, MUTED)
    reasons = [reason for reason in run.reasons if reason not in run.blind]
    more = len(reasons) - _REASONS
    lines = [meaning, *reasons[:_REASONS], *[f"And {more} more."] * (more > 0)]
    blocks: list[Block] = [Notice("\n".join(lines), colour, lead=run.verdict.upper())]
    blocks += [Notice("\n".join(run.blind), BAD)] if run.blind else []
    return [*blocks, Notice(method.SIMULATED)] if run.simulated else blocks


def traceability(run: Run, calibration: Calibration | None, limits: LimitSet | None) -> list[tuple[str, str]]:
    history = [
        "retest" * run.retest,
        f"attempt {run.attempt}" * (run.attempt > 1),
        f"reanalysis of run {run.reanalysis_of}" * bool(run.reanalysis_of),
    ]
    sequence = run.sequence_name
    if edition := run.conditions.get("edition"):
        sequence += f", edition {edition}"
    if run.sequence_text:
        sequence += f", SHA-256 {hashlib.sha256(run.sequence_text.encode(errors='replace')).hexdigest()[:12]}"
    limits_text = "those of the sequence" if run.checks else "none applied"
    if run.limits_id:
        limits_text = f"version {run.limits_version}, {run.limits_id}"
    if limits:
        golden = counted(len(limits.golden_run_ids), "golden run")
        limits_text += f"\nlearned {limits.created_utc:%Y-%m-%d} from {golden}"
    calibration_lines = [run.calibration_id or "none recorded"]
    # One calibration covers the ears and the measuring microphone, and a run may use only one kind.
    heard = {Key.parse(key).channel for key in run.values}
    unused = {"mic"} if heard and "mic" not in heard else set()
    unused |= {"left", "right"} if heard & {"left", "right", "mic"} == {"mic"} else set()
    for channel, reading in calibration.inputs.items() if calibration else ():
        if channel in unused:
            continue
        level_db_spl = reading.calibrator_level_db_spl + reading.adaptor_correction_db
        calibration_lines.append(f"{channel}: {level_db_spl:.1f} dB SPL, {utc(reading.measured_utc)}")
    sides = {Key.parse(key).channel.replace("mic", "left") for key in run.curves if key.endswith("_ohm")}
    for side, standards in calibration.impedance.items() if calibration else ():
        if side in sides:
            calibration_lines.append(f"{side}: {standards.reference_ohm:g} Ω, {utc(standards.measured_utc)}")
    if calibration and calibration.microphones:
        calibration_lines.append(
            f"curves: {listed(curve.file for curve in calibration.microphones.values())}"
        )
    return [
        ("Model", run.model),
        ("Serial", run.serial or ABSENT),
        ("Lot", run.lot),
        ("Time", utc(run.started_utc)),
        ("Station", run.station or "not recorded"),
        ("Operator", run.operator or "not recorded"),
        ("Run", run.id),
        ("History", listed(history)),
        ("Takes", str(len(run.takes)) if len(run.takes) > 1 else ""),
        ("Sequence", sequence),
        ("Rig", run.conditions.get("rig", "")),
        ("Rig response", run.conditions.get("rig_response", "")),
        ("Music", ", ".join(filter(None, (run.conditions.get(name) for name in ("music", "excerpt"))))),
        ("Calibration", "\n".join(calibration_lines)),
        ("Limits", limits_text),
        ("Weakest caught", blindness.reach(limits) if limits else ""),
        ("Software", f"benchqa {run.software_version}"),
    ]


def decimals_of(check: Check) -> int:
    """Return enough decimals that a narrow miss does not print as a margin of zero."""
    decimals = describe(check.key).decimals
    while check.margin and round(check.margin, decimals) == 0 and decimals < 6:
        decimals += 1
    return decimals


def check_table(run: Run, size: float, pad: float) -> list[Block]:
    numbers = [Column(name, 38, align="right") for name in ("Value", "Lower", "Upper", "Margin")]
    columns = [Column("Check"), Column("Reading", share=2.2), Column("Worst at", 42, align="right"), *numbers]
    unit_width = max([38, *(Type(size).width(check.unit) + 1 for check in run.checks)])
    columns += [Column("Unit", unit_width), Column("Result", 38)]
    rows: list[list[Cell]] = []
    for check in run.checks:
        decimals = decimals_of(check)
        result = Type(size, bold=check.status != "pass", colour=STATUS_COLOURS[check.status])
        rows.append(
            [
                check.name,
                title(check.key) + "*" * (check.key in run.estimated),
                axes.place(describe(check.key).axis, check.at),
                describe(check.key).qualified(number(check.value, decimals), run.reasons),
                *(number(limit, decimals) for limit in (check.lower, check.upper)),
                number(check.margin, decimals, signed=True),
                check.unit,
                Text(check.status.upper() if check.status == "fail" else check.status, result),
            ]
        )
    note = (
        "The margin is the distance to the nearer limit, negative outside it. A curve shows its worst point."
    )
    note += " * Estimated by a surrogate." * any(check.key in run.estimated for check in run.checks)
    return [Heading("Checks"), Table(columns, rows, size, pad), Text(note, SMALL.but(size=7))]


def _values(run: Run) -> list[Block]:
    unchecked = quantities.in_order(run.values.keys() - {check.key for check in run.checks})
    shown = quantities.worth_printing(unchecked, beside_checks=bool(run.checks))
    cells = [
        (title(key) + "*" * (key in run.estimated), quantities.printed(key, run.values, run.reasons))
        for key in shown
    ]
    half = -(-len(cells) // 2)
    cells += [("", "")] * (len(cells) % 2)
    rows = [[*cells[index], "", *cells[half + index]] for index in range(half)]
    pair = [Column(), Column(width=78, align="right")]
    heading = Heading("Values")
    heading.keepWithNext = len(rows) <= _ROWS_KEPT_WHOLE
    return [heading, Table([*pair, Column(width=6), *pair], rows, 7.4, 1.2)] if rows else []


def run_plots(run: Run, height: float) -> list[Block]:
    masked: dict[tuple[str, Key], list[tuple[Check, Mask]]] = {}
    for check in run.checks:
        if check.mask is not None:
            masked.setdefault((check.name, Key.parse(check.key)._replace(channel="")), []).append(
                (check, check.mask)
            )
    plots: list[Block] = []
    for checks in masked.values():
        # Two ears share their scale, and a plot too where they share their limits.
        floors = {check.key: floor for check, _ in checks for floor in curves.floors([check.key], run.curves)}
        scale = _mask_axes(checks, floors)
        same = all(_same_limits(mask, checks[0][1]) for _, mask in checks)
        parts = [checks] if same else [[each] for each in checks]
        plots += [_mask_plot(part, floors, scale, height) for part in parts]
    declared = quantities.plots(run.curves, "certificate")
    judged = {check.key for checks in masked.values() for check, _ in checks}
    panels = curves.panels(declared, run.curves, judged, by_step=False)
    return plots + [_panel_plot(panel, curves.floors(panel.curves, run.curves), height) for panel in panels]


def _panel_plot(panel: curves.Panel, floors: Sequence[Trace], height: float) -> Plot:
    steps, traces = sorted({key.step for key in panel.curves}), panel.curves.values()
    named = []
    for place, (key, trace) in enumerate(panel.curves.items()):
        pen = product_pen(place) if panel.several else _ear_pen(str(key), steps.index(key.step))
        pen = faded_pen(place / max(len(traces) - 1, 1)) if panel.plot.family else pen
        named.append((panel.name(key), Line(trace.x, trace.y, REFERENCE if key.of_source else pen)))
    named += [(name, Line(trace.x, trace.y, GUIDE)) for name, trace in panel.plot.guides]
    x, y = _axes(panel.key.quantity, [trace.x for trace in traces], [line.y for _, line in named])
    named += [("noise floor", Line(floor.x, floor.y, FLOOR)) for floor in floors]
    legend = list({name: line.pen for name, line in named if name}.items())
    # The only channel needs no name, and an impedance does not come from the microphone.
    legend = [] if [name for name, _ in legend] == ["mic"] else legend
    heading = title(str(panel.key), panel.label)
    lines = [line for _, line in reversed(named)]
    # A few points are marked, since one alone makes no line. A later curve's marks lie on top.
    dots = [
        Dots(line.x, line.y, line.pen.colour, 1.8)
        for _, line in named[: len(traces)]
        if len(line.x) <= _FEW_POINTS
    ]
    return Plot(x, y, [*lines, *dots], height=height, title=heading, legend=legend)


def _same_limits(one: Mask, other: Mask) -> bool:
    names = ("x", "lower", "upper")
    return all(np.array_equal(getattr(one, n), getattr(other, n), equal_nan=True) for n in names)


def _ear(key: str) -> str:
    parsed = Key.parse(key)
    return " ".join(filter(None, (parsed.channel.replace("mic", ""), parsed.step))) or "measured"


def _ear_pen(key: str, step: int = 0) -> Pen:
    return product_pen(step + 3 * (Key.parse(key).channel == "right"))


def _axes(key: str, xs: Sequence[Any], ys: Sequence[Any]) -> tuple[axes.Axis, axes.Axis]:
    quantity = describe(key)
    low, high = axes.extent(ys)
    pad = 0 if quantity.log or quantity.unit == "°" else 0.04 * (high - low)
    y = axes.upright(quantity, quantity.unit or quantity.label, low - pad, high + pad)
    return axes.along(quantity.axis, xs), y


def _mask_axes(
    checks: Sequence[tuple[Check, Mask]], floors: Mapping[str, Trace]
) -> tuple[axes.Axis, axes.Axis]:
    """The judged stretch sets the scale, so that a roll-off beyond it does not flatten the mask."""
    shown = []
    for check, mask in checks:
        judged = np.isfinite(mask.lower) | np.isfinite(mask.upper)
        curves = [mask.measured, *([floors[check.key].at(mask.x)] if check.key in floors else [])]
        shown += [mask.lower, mask.upper, *(y[judged] if judged.any() else y for y in curves)]
    return _axes(checks[0][0].key, [mask.x for _, mask in checks], shown)


def _mask_plot(
    checks: Sequence[tuple[Check, Mask]],
    floors: Mapping[str, Trace],
    scale: tuple[axes.Axis, axes.Axis],
    height: float,
) -> Plot:
    (first, limits), (x, y) = checks[0], scale
    noise = [floors[check.key] for check, _ in checks if check.key in floors]
    marks: list[Mark] = [
        Band(limits.x, np.full_like(limits.x, y.low), limits.lower, OUTSIDE),
        Band(limits.x, limits.upper, np.full_like(limits.x, y.high), OUTSIDE),
        *(Line(floor.x, floor.y, FLOOR) for floor in noise),
        Line(limits.x, limits.lower, LIMIT),
        Line(limits.x, limits.upper, LIMIT),
    ]
    legend = []
    for check, mask in checks:
        pen = _ear_pen(check.key)
        marks.append(Line(mask.x, mask.measured, pen))
        legend += [(_ear(check.key), pen)] * (len(checks) > 1)
        if check.status == "fail" and check.at is not None and check.value is not None:
            marks.append(Dots(np.array([check.at]), np.array([check.value]), BAD, 2.2))
    heading = checked(first.name, title(first.key) if len(checks) == 1 else describe(first.key).label)
    heading += " (FAIL)" * any(check.status == "fail" for check, _ in checks)
    legend += [*[("noise floor", FLOOR)] * bool(noise), ("outside", patch(OUTSIDE))]
    return Plot(x, y, marks, height=height, title=heading, legend=legend)


def method_notes(run: Run, limits: LimitSet | None) -> list[method.Note]:
    notes = method.provenance({run.origin}, run.estimated, [run.conditions.get("correction", "")])
    notes += method.defined(quantities.methods((*run.values, *run.curves), run.conditions))
    if any(check.mask for check in run.checks):
        text = (
            "Curves and their values are as they were judged: smoothed where the check asks for it and, "
            "under a floating limit, shifted to the mask's level. A dot marks a failed curve's worst point."
        )
        if curves.floors((check.key for check in run.checks), run.curves):
            text += " The noise floor is what the background noise alone could read."
        notes.append(("Masks", text))
    if limits and limits.weakest:
        notes.append(("Weakest caught", blindness.METHOD))
    return notes
