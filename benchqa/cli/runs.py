"""`benchqa runs`."""

from typing import TYPE_CHECKING, Annotated

import typer

from benchqa.cli import filters
from benchqa.cli.common import (
    VERDICT_STYLES,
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
    from benchqa.record import Run
    from benchqa.store import RunFilter, RunSummary, Store

_TABLE_ROWS = 50


def register(app: typer.Typer) -> None:
    app.command()(runs)


def runs(
    run_id: Annotated[
        str | None, typer.Argument(metavar="ID", help="Show this run in full; the id's start is enough.")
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
    limit: Annotated[
        int | None,
        typer.Option(min=0, help=f"The most runs to list; 0 is all. Else {_TABLE_ROWS}, or all with --json."),
    ] = None,
    as_json: JsonOption = False,
    db: filters.DbOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """List stored runs, newest first, or show one."""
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
    if run_id is not None and wanted != filters.run_filter():
        raise InputError("An id already names one run. Give either the id or filters.")
    with open_station(workspace, db=db) as opened:
        store = opened.store
        if run_id is not None and as_json:
            print_json(store.get(run_id).to_json())
        elif run_id is not None:
            _show(store.get(run_id))
        elif as_json:
            for run in store.runs(wanted, curves=False, newest_first=True, limit=limit or None):
                print_json(run.to_json())
        else:
            _list(store, wanted, _TABLE_ROWS if limit is None else limit)


def _list(store: "Store", wanted: "RunFilter", limit: int) -> None:
    total = store.count(wanted)
    if not total:
        tell(filters.nothing_found(store, wanted))
        return
    found = store.summaries(wanted, min(limit or total, total))
    columns: dict[str, list[object]] = {
        "Id": [run.id[:8] for run in found],
        "Started": [f"{run.started_utc.astimezone():%Y-%m-%d %H:%M}" for run in found],
        "Model": [run.model for run in found],
        "Serial": [run.serial for run in found],
        "Verdict": [plain(run.verdict, VERDICT_STYLES.get(run.verdict, "")) for run in found],
    }
    for title, name in (("Lot", "lot"), ("Station", "station"), ("Sequence", "sequence_name")):
        # Room is short in a terminal, and a column with one value tells no run from another.
        if len({getattr(run, name) for run in found}) > 1:
            columns[title] = [getattr(run, name) for run in found]
    columns["Remarks"] = [_remarks(run) for run in found]
    print_table(list(columns), zip(*columns.values(), strict=True))
    if total > len(found):
        tell(f"The newest {len(found)} of {total} runs. --limit 0 lists them all.")


def _remarks(run: "Run | RunSummary") -> str:
    remarks = {
        "simulated": run.simulated,
        "golden": run.golden,
        "retest": run.retest,
        f"attempt {run.attempt}": run.attempt > 1,
        "reanalysis": run.reanalysis_of,
        f"{run.purpose} {run.study}".rstrip(): run.purpose != "production",
        f"labelled {run.label}": run.label,
    }
    return ", ".join(remark for remark, applies in remarks.items() if applies)


def _show(run: "Run") -> None:
    from benchqa.steps import quantities

    say(f"{run.verdict.upper()}  {run.model}  {run.serial}", f"bold {VERDICT_STYLES.get(run.verdict, '')}")
    for reason in run.reasons:
        say(reason)
    facts = {
        "Id": run.id,
        "Started": f"{run.started_utc.astimezone():%Y-%m-%d %H:%M:%S %z}",
        "Origin": run.origin,
        "Sequence": run.sequence_name,
        "Lot": run.lot,
        "Station": run.station,
        "Operator": run.operator,
        "Calibration": run.calibration_id,
        "Limits": run.limits_id and f"version {run.limits_version} ({run.limits_id})",
        "Software": run.software_version,
        "Takes": len(run.takes),
        "Reanalysis of": run.reanalysis_of,
        "Estimated cause": run.suggested_cause,
        "Remarks": _remarks(run),
        "Notes": run.notes,
    }
    say("")
    for name, fact in facts.items():
        if fact:
            say(f" {name:<16}{fact}")
    if run.checks:
        say("")
        checks = ((c.name, plain(c.status, VERDICT_STYLES[c.status]), c.message) for c in run.checks)
        print_table(("Check", "Status", "Finding"), checks)
    if run.values:
        say("")
        estimated = run.estimated
        values = (
            (key, quantities.printed(key, run.values, run.reasons) + " (estimated)" * (key in estimated))
            for key in run.values
        )
        print_table(("Reading", "Value"), values)
