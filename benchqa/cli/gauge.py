"""`benchqa gauge`, `study`, `offset` and `reference`: how far a rig can be trusted."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from benchqa.cli import filters, measuring, reporting
from benchqa.cli.common import (
    JsonOption,
    WorkspaceOption,
    open_station,
    plain,
    print_json,
    print_table,
    say,
    tell,
)
from benchqa.errors import InputError

if TYPE_CHECKING:
    from benchqa.quality.gauge.study import Study
    from benchqa.station.front import FrontStation

_STYLES = {"good": "green", "marginal": "yellow", "unfit": "red", "unrated": "dim"}
_log = logging.getLogger("benchqa.station")


def register(app: typer.Typer) -> None:
    for command in (study, gauge, offset, reference):
        app.command()(command)


def study(
    name: Annotated[str, typer.Argument(help="A new study's name, or one to go on with.")],
    sequence: Annotated[str | None, typer.Option(help="The line sequence to study.")] = None,
    model: Annotated[str | None, typer.Option(help="The product's model.")] = None,
    parts: Annotated[
        list[str] | None, typer.Option("--part", help="A unit's serial; repeat it for ten.")
    ] = None,
    bad: Annotated[list[str] | None, typer.Option(help="A unit that should fail. May be repeated.")] = None,
    appraisers: Annotated[
        list[str] | None, typer.Option("--appraiser", help="Who seats the units; repeat it for three.")
    ] = None,
    trials: Annotated[int, typer.Option(help="How often each appraiser seats each part.")] = 3,
    type1: Annotated[
        int, typer.Option("--type1", help="Further seatings of the first part; 0 for none.")
    ] = 25,
    yes: measuring.YesOption = False,
    output: reporting.OutputOption = None,
    as_json: JsonOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Carry out a gauge study, seating by seating, and write its PDF."""
    from benchqa.station import reports, studies

    reports.check_outputs(output, None)
    with open_station(workspace) as station:
        plan = studies.plan_of(station.workspace, name)
        if plan is None or sequence or model or parts or bad or appraisers:
            if not (sequence and model):
                raise InputError(f"To start the study '{name}', give --sequence, --model and each --part.")
            units: dict[str, Any] = {"parts": parts or (), "bad": bad or (), "appraisers": appraisers or ()}
            plan = studies.Plan(
                name=name, sequence=sequence, model=model, trials=trials, type1_seatings=type1, **units
            )
            plan = studies.start(station, plan)
        with _guided(station, yes):
            studies.carry_out(station, plan)
        found = studies.analysed(station.workspace, station.store, plan.name)
        _print(found, reports.write_gauge(station.workspace, found, output), as_json)


def gauge(
    source: Annotated[
        str, typer.Argument(metavar="FILE|STUDY", help="A CSV file, or a stored study's name.")
    ],
    tolerance: Annotated[
        float | None, typer.Option(help="For a file: the upper less the lower limit.")
    ] = None,
    lower: Annotated[float | None, typer.Option(help="For a file: the lower limit.")] = None,
    upper: Annotated[float | None, typer.Option(help="For a file: the upper limit.")] = None,
    reference: Annotated[float | None, typer.Option(help="For a file of one part: its true value.")] = None,
    output: reporting.OutputOption = None,
    paper: reporting.PaperOption = reporting.PaperName.a4,
    title: reporting.TitleOption = None,
    logo: reporting.LogoOption = None,
    as_json: JsonOption = False,
    db: filters.DbOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Give gauge R&R, a Type 1 study or the agreement of verdicts. -o writes the PDF."""
    from benchqa.quality.gauge.table import of_file
    from benchqa.station import reports, studies

    layout, path = reports.Layout(paper=paper.value, title=title, logo=logo), Path(source)
    limits = {"tolerance": tolerance, "lower": lower, "upper": upper, "reference": reference}
    reports.check_outputs(output, None)
    with open_station(workspace, db=db) as station:
        if path.is_file() or path.suffix.lower() in (".csv", ".txt"):
            found = of_file(path, **limits)
        else:
            found = studies.analysed(station.workspace, station.store, source)
            if any(value is not None for value in limits.values()):
                raise InputError("A stored study has its sequence's limits. Leave out those for a file.")
        _print(
            found, output and reports.write_gauge(station.workspace, found, output, layout=layout), as_json
        )


def offset(
    stations: Annotated[
        tuple[str, str], typer.Argument(metavar="REFERENCE OTHER", help="Two stations' names.")
    ],
    model: measuring.ModelOption,
    sequence: Annotated[str, typer.Option(help="The sequence that both played.", show_default=False)],
    simulated: filters.SimulatedOption = None,
    since: filters.SinceOption = None,
    until: filters.UntilOption = None,
    as_json: JsonOption = False,
    db: filters.DbOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Give the offset of one station against another, from the units that both have measured."""
    from benchqa.quality.gauge.offset import ENOUGH_UNITS, FAULT_DB
    from benchqa.station.offsets import of_stations

    wanted = filters.run_filter(sequence_name=sequence, simulated=simulated, since=since, until=until)
    with open_station(workspace, db=db) as station:
        serials, differences, is_simulated = of_stations(
            station.store, replace(wanted, model=model), *stations
        )
    if len(serials) < ENOUGH_UNITS:
        _log.warning(
            "Only %d units were on both stations. %d give a good offset.", len(serials), ENOUGH_UNITS
        )
    if as_json:
        about = {
            "reference": stations[0],
            "other": stations[1],
            "units": len(serials),
            "simulated": is_simulated,
        }
        print_json(about | {"offsets": [each.to_json() for each in differences]})
        return
    rows = (
        (
            plain(each.readings.title + each.readings.place(each.point), "red" * each.is_fault),
            each.readings.amount(each.found.offset, signed=True) + " *" * each.is_fault,
            f"±{each.readings.amount(each.found.half_width_95)}",
            f"±{each.readings.amount(2 * each.found.sd_difference)}",
        )
        for each in differences
    )
    heading = f"{stations[1]} less {stations[0]}, over {len(serials)} units" + " (simulated)" * is_simulated
    print_table(("Reading", "Offset", "95 % interval", "Unit to unit"), rows, heading)
    if any(each.is_fault for each in differences):
        say(f"* Over {FAULT_DB:g} dB is a fault to repair: check calibration, drive and fixtures.", "red")


def reference(
    sequence: measuring.SequenceArgument,
    model: measuring.ModelOption,
    serial: Annotated[str | None, typer.Option(help="The reference unit's serial.")] = None,
    hours: Annotated[float, typer.Option(help="How long the line may run after each check of it.")] = 8.0,
    seatings: Annotated[int, typer.Option(help="How many seatings show its repeatability.")] = 10,
    remove: Annotated[bool, typer.Option("--remove", help="Let the line run without one again.")] = False,
    yes: measuring.YesOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Record a reference unit, with which every shift must then start."""
    from benchqa.station import studies

    if remove == (serial is not None):
        raise InputError("Give either the reference unit's --serial, or --remove.")
    with open_station(workspace) as station:
        if serial is None:
            say(f"The line no longer waits for {studies.remove_reference(station, sequence, model)}.")
            return
        with _guided(station, yes):
            unit = studies.record_reference(station, sequence, model, serial, hours, seatings)
    say(f"{unit.serial} is the reference unit. The line asks for it {hours:g} hours after each check.")


@contextmanager
def _guided(station: "FrontStation", yes: bool) -> Iterator[None]:
    def enter() -> None:
        # Going on without a person would measure one seating over and over, and flatter the rig.
        input()

    with measuring.shown_progress() as progress:
        wait = not (yes or station.session.bench.simulated)
        with station.watched(progress.observer(wait, quiet=True, enter=enter)):
            yield


def _print(found: "Study", pdf: Path | None, as_json: bool) -> None:
    from benchqa.quality.gauge import words

    for caution in words.cautions(found):
        tell(caution, "yellow")
    if as_json:
        print_json(found.to_json() | {"pdf": pdf and str(pdf)})
        return
    say(f"{found.name}: {found.design or 'Type 1'}" + " (simulated)" * found.simulated, "bold")
    for rating, sentence in words.summary(found):
        say(sentence, _STYLES[rating])
    if found.findings:
        rows = [words.row(each) for each in found.findings]
        print_table(
            words.HEADER, ((name, plain(rating, _STYLES[rating]), *rest) for name, rating, *rest in rows)
        )
    if len(found.findings) == 1:
        say(words.explanation(one := found.findings[0]))
        for name, each in one.offsets:
            amounts = (
                f"{one.readings.amount(each.offset, signed=True)} ±{one.readings.amount(each.half_width_95)}"
            )
            say(f"{name} reads {amounts} against {found.design and found.design.appraisers[0]}.")
    if found.agreement:
        say(" ".join(words.of_agreement(found.agreement)))
        if found.agreement.against:
            print_table(words.AGAINST_HEADER, words.against_rows(found.agreement))
    if pdf:
        say(f"Report: {pdf}")
