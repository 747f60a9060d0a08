"""`benchqa demo`."""

from pathlib import Path
from typing import Annotated

import typer

from benchqa.cli import measuring
from benchqa.cli.common import JsonOption, WorkspaceOption, open_station, print_json, say, tell
from benchqa.cli.reporting import OutputOption, print_ranking, print_warnings


def register(app: typer.Typer) -> None:
    app.command()(demo)


def demo(
    curves: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[CURVE...]", help="Response files to simulate, in place of the five models."),
    ] = None,
    music: measuring.MusicOption = None,
    start: measuring.StartOption = None,
    duration: measuring.DurationOption = None,
    output: OutputOption = None,
    as_json: JsonOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Calibrate the simulated HATS, measure five headphones, store them, and write the ranked PDF."""
    from benchqa.station.demo import SEQUENCE, measure_demo
    from benchqa.station.reports import check_outputs

    check_outputs(output, None)
    with open_station(workspace) as station:
        loaded = station.sequence(SEQUENCE, music=music, start_s=start, duration_s=duration)
        tell(f"Measuring simulated headphones with {SEQUENCE}.")
        with measuring.shown_progress() as progress:
            runs = measure_demo(
                station.workspace,
                loaded,
                curves or (),
                progress,
                lambda run: tell(f"{run.model}: stored as run {run.id[:8]}."),
            )
            progress("Writing the report", 1)
            ranking = station.compare(runs)
            written = station.report(ranking, output)
    if as_json:
        for entry in ranking.entries:
            print_json(entry.to_json() | {"report": str(written)})
    else:
        print_ranking(ranking)
    print_warnings(ranking)
    (tell if as_json else say)(f"Report: {written}")
