"""`benchqa export`."""

import sys
from enum import StrEnum
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from benchqa.cli import filters
from benchqa.cli.common import JsonOption, WorkspaceOption, csv_output, open_station, tell
from benchqa.errors import InputError
from benchqa.wording import counted


class Format(StrEnum):
    csv = "csv"
    json = "json"
    jsonl = "jsonl"
    rew = "rew"
    zma = "zma"


_CURVES = (Format.rew, Format.zma)


def register(app: typer.Typer) -> None:
    app.command()(export)


def export(
    run_ids: Annotated[
        list[str] | None, typer.Argument(metavar="ID", help="These runs; else all that match.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The file, or the folder for curves; else standard output."),
    ] = None,
    chosen: Annotated[
        Format | None, typer.Option("--format", help="Else by the file's suffix; csv on standard output.")
    ] = None,
    curve: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="For rew: a curve such as thd_percent, or all; else the response."),
    ] = None,
    model: filters.ModelOption = None,
    serial: filters.SerialOption = None,
    lot: filters.LotOption = None,
    station: filters.StationOption = None,
    operator: filters.OperatorOption = None,
    sequence: filters.SequenceOption = None,
    verdict: filters.VerdictOption = None,
    simulated: filters.SimulatedOption = None,
    golden: filters.GoldenOption = None,
    since: filters.SinceOption = None,
    until: filters.UntilOption = None,
    search: filters.SearchOption = None,
    as_json: JsonOption = False,
    db: filters.DbOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Write stored runs as CSV or JSON, their curves as text for REW, or their impedance as ZMA."""
    from benchqa.station import export as work

    form = _format(chosen, output, as_json, bool(curve))
    wanted = filters.run_filter(
        model=model,
        serial=serial,
        lot=lot,
        station=station,
        operator=operator,
        sequence_name=sequence,
        verdict=verdict,
        simulated=simulated,
        golden=golden,
        since=since,
        until=until,
        search=search,
    )
    if run_ids and wanted != filters.run_filter():
        raise InputError("Ids already name their runs. Give either ids or filters.")
    for run_id in run_ids or ():
        # A URL is left to the store, which refuses it without repeating its password.
        if ("." in run_id or "/" in run_id) and "://" not in run_id:
            raise InputError(f"'{run_id}' is not a run's id. To write to it, put -o before it.")
    with open_station(workspace, db=db) as opened:
        store = opened.store
        if run_ids:
            runs = iter([store.get(run_id) for run_id in run_ids])
        else:
            runs = store.runs(wanted, curves=form is not Format.csv)
        first = next(runs, None)
        if first is None:
            # A mistyped filter must not replace yesterday's export with an empty one.
            raise InputError(f"Nothing was exported. {filters.nothing_found(store, wanted)}")
        runs = chain([first], runs)
        if form is Format.rew and output:
            count = work.export_curves(runs, output, curve or work.DEFAULT_CURVES)
        elif form is Format.zma and output:
            count = work.export_impedance(runs, output)
        elif form is Format.csv:
            count = work.export_csv(runs, output or csv_output())
        else:
            count = work.export_json(runs, output or sys.stdout, lines=form is Format.jsonl)
    if output:
        tell(f"Wrote {counted(count, 'curve' if form in _CURVES else 'run')} to {output}")


def _format(chosen: Format | None, output: Path | None, as_json: bool, has_curves: bool) -> Format:
    suffix = output.suffix.lower()[1:] if output else ""
    if as_json and chosen not in (None, Format.jsonl):
        raise InputError(f"--json means --format jsonl, not {chosen}. Give only one of them.")
    if chosen is None:
        if suffix in ("csv", "json", "jsonl", "zma"):
            chosen = Format(suffix)
        elif as_json:
            chosen = Format.jsonl
        elif has_curves or (output and (output.is_dir() or not suffix)):
            chosen = Format.rew
        elif output:
            raise InputError(
                f"{output} has no known format. End its name in .csv or .json, or give --format."
            )
        else:
            chosen = Format.csv
    if has_curves and chosen is not Format.rew:
        raise InputError(
            f"--curve chooses files for REW, not for {chosen}. Give -o a folder, or leave it out."
        )
    if chosen in _CURVES and output is None:
        raise InputError("Curves take a file each. Name their folder with -o.")
    return chosen
