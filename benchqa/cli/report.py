"""`benchqa report`."""

from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from benchqa.cli import filters, reporting
from benchqa.cli.common import JsonOption, WorkspaceOption, open_station, print_json, say
from benchqa.errors import InputError, did_you_mean

_KINDS = ("comparison", "certificate", "lot")


class GroupName(StrEnum):
    model = "model"
    unit = "unit"


def register(app: typer.Typer) -> None:
    app.command()(report)


def report(
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[KIND] [RUN]...",
            help="comparison (the default), certificate (the default for one run) or lot; then any run ids.",
            show_default=False,
        ),
    ] = None,
    models: Annotated[
        list[str] | None, reporting.option("Which runs", "Of this model; repeatable.", "--model")
    ] = None,
    serial: filters.SerialOption = None,
    lot: filters.LotOption = None,
    station: filters.StationOption = None,
    operator: filters.OperatorOption = None,
    sequence: filters.SequenceOption = None,
    simulated: filters.SimulatedOption = None,
    since: filters.SinceOption = None,
    until: filters.UntilOption = None,
    by: reporting.ByOption = None,
    group: Annotated[
        GroupName | None, reporting.option("Ranking", "Default: model, or unit if there is only one model.")
    ] = None,
    target: reporting.TargetOption = None,
    kind: reporting.KindOption = None,
    allow_mixed: reporting.MixedOption = False,
    output: reporting.OutputOption = None,
    csv: reporting.CsvOption = None,
    paper: reporting.PaperOption = reporting.PaperName.a4,
    title: reporting.TitleOption = None,
    logo: reporting.LogoOption = None,
    as_json: JsonOption = False,
    db: filters.DbOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Write a PDF from stored runs: a ranked comparison, a certificate for each unit, or a lot report."""
    from benchqa.station import choosing, reports

    which, ids = _kind_and_ids(words or [])
    if which != "comparison" and (by or group or target or kind or allow_mixed):
        raise InputError(f"A {which} report ranks nothing. Leave out the ranking's options.")
    reports.Layout(paper=paper.value, title=title, logo=logo)  # A bad logo is refused before the work.
    reports.check_outputs(output, csv, [target])
    shared = filters.run_filter(
        serial=serial,
        lot=lot,
        station=station,
        operator=operator,
        sequence_name=sequence,
        simulated=simulated,
        since=since,
        until=until,
    )
    wanted = [replace(shared, model=model) for model in dict.fromkeys(models or ())] or [shared]
    if ids and wanted != [filters.run_filter()]:
        raise InputError("Runs are chosen either by their ids or by filters such as --model. Give only one.")
    if which == "certificate" and not (ids or serial or lot):
        raise InputError(
            "A certificate is of one unit. Give a run's id, --serial, or --lot for all its units."
        )

    def done(path: Path, **details: object) -> None:
        if as_json:
            print_json({"report": which, "pdf": str(path), "csv": csv and str(csv), **details})
        else:
            say(f"Report: {path}")

    with open_station(workspace, db=db) as opened:
        store = opened.store
        write = partial(opened.report, path=output, csv=csv, paper=paper.value, title=title, logo=logo)
        count, runs = len(ids) or choosing.count_runs(store, wanted), choosing.Stored(store, ids, wanted)
        if which == "lot":
            done(write(runs))
        elif which == "certificate":
            ids = ids or choosing.latest_of_each_unit(store, wanted)
            if len(ids) > 1 and (csv or (output and not output.is_dir())):
                raise InputError(
                    f"There are {len(ids)} certificates to write. Choose one unit with --model and "
                    "--serial, or give -o a folder and no --csv."
                )
            for run in map(store.get, ids):
                done(write(run), id=run.id, serial=run.serial, verdict=run.verdict)
        else:
            if count > (most := choosing.MAX_COMPARED_RUNS):
                raise InputError(
                    f"{count} runs match, and a comparison takes {most} at most. "
                    "Choose fewer with --model, --sequence or --since, or write `benchqa report lot`."
                )
            ranking = opened.compare(
                runs,
                by=by,
                group=group.value if group else None,
                target=target,
                kind=kind.value if kind else None,
                allow_mixed=allow_mixed,
            )
            if not as_json:
                reporting.print_ranking(ranking)
            reporting.print_warnings(ranking)
            entries = [e.to_json() | {"run_ids": [run.id for run in e.runs]} for e in ranking.entries]
            done(write(ranking), by=ranking.criterion.name, ranking=entries, warnings=ranking.warnings)


def _kind_and_ids(words: Sequence[str]) -> tuple[str, list[str]]:
    if words and words[0] in _KINDS:
        return words[0], list(dict.fromkeys(words[1:]))
    # A URL is left to the store, which refuses it without repeating its password.
    if words and "://" not in words[0] and set(words[0].lower()) - set("0123456789abcdef"):
        raise InputError(
            f"'{words[0]}' is neither a kind of report nor a run's id. {did_you_mean(words[0], _KINDS)}"
        )
    return "certificate" if len(words) == 1 else "comparison", list(dict.fromkeys(words))
