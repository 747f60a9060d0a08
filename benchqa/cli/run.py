"""`benchqa run` and `benchqa sequences`."""

from typing import TYPE_CHECKING, Annotated

import typer

from benchqa.cli import measuring
from benchqa.cli.common import JsonOption, WorkspaceOption, open_station, print_json, print_table, say
from benchqa.errors import InputError

if TYPE_CHECKING:
    from benchqa.record import Run


def register(app: typer.Typer) -> None:
    app.command()(run)
    app.command()(sequences)


def run(
    sequence: measuring.SequenceArgument,
    model: measuring.ModelOption,
    serial: Annotated[str, typer.Option(help="The unit's serial number.", show_default=False)],
    golden: measuring.GoldenOption = False,
    lot: measuring.LotOption = "",
    operator: measuring.OperatorOption = None,
    music: measuring.MusicOption = None,
    start: measuring.StartOption = None,
    duration: measuring.DurationOption = None,
    repeats: Annotated[int | None, typer.Option(help="Seatings, in place of the sequence's number.")] = None,
    fault: measuring.FaultOption = None,
    yes: measuring.YesOption = False,
    as_json: JsonOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Measure one unit, store the run and print its verdict."""
    from benchqa.record import EXIT_STATUS

    with open_station(workspace) as station:
        wait = not (station.session.bench.simulated or yes)
        loaded = station.sequence(sequence, music=music, start_s=start, duration_s=duration, repeats=repeats)
        with measuring.shown_progress() as progress, station.watched(progress.observer(wait)):
            result = station.measure(
                loaded,
                model=model,
                serial=serial,
                golden=golden,
                lot=lot,
                operator=operator,
                faults=fault or (),
            )
    measuring.print_run(result, as_json)
    if not as_json and result.verdict == "unjudged":
        _print_headlines(result)
    raise typer.Exit(EXIT_STATUS[result.verdict])


def _print_headlines(result: "Run") -> None:
    from benchqa.quantity import Key
    from benchqa.steps import quantities

    rows: dict[str, dict[str, str]] = {}
    for key in quantities.summing_up(result.values):
        parsed = Key.parse(key)
        column = parsed.channel.title() if parsed.channel in ("left", "right") else "Value"
        cell = quantities.printed(key, result.values, result.reasons)
        row = rows.setdefault(quantities.title(str(parsed._replace(channel=""))), {})
        row[column] = cell + " (estimated)" * (key in result.estimated)
    if columns := [name for name in ("Value", "Left", "Right") if any(name in row for row in rows.values())]:
        cells = ((title, *(row.get(name, "") for name in columns)) for title, row in rows.items())
        print_table(("Reading", *columns), cells)
    say(f"`benchqa runs {result.id[:8]}` shows every reading.", "dim")


def sequences(
    copy: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Copy this shipped sequence into the workspace, to edit."),
    ] = None,
    as_json: JsonOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """List the sequences, and check that each can be read."""
    from benchqa.sequence import loading

    with open_station(workspace) as station:
        listed = loading.available(station.workspace.sequences_folder)
        if copy is not None:
            copied = loading.copy_shipped(copy, station.workspace.sequences_folder)
            listed = {copied.stem: copied}
            if not as_json:
                say(copied)
                return
        rows: list[dict[str, object]] = []
        for name, path in listed.items():
            try:
                loaded = station.sequence(path)
                found: dict[str, object] = {
                    "description": loaded.definition.description,
                    "problem": None,
                    "edition": loaded.edition,
                }
            except InputError as error:
                found = {"description": "", "problem": str(error), "edition": None}
            rows.append({"name": name, "file": str(path), **found})
    if as_json:
        for row in rows:
            print_json(row)
    else:
        print_table(
            ("Sequence", "Edition", "Description"),
            ((r["name"], r["edition"] or "own", r["problem"] or r["description"]) for r in rows),
        )
    raise typer.Exit(InputError.exit_status if any(row["problem"] for row in rows) else 0)
