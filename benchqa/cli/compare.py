"""`benchqa compare`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from benchqa.cli import reporting
from benchqa.cli.common import (
    FieldName,
    JsonOption,
    WorkspaceOption,
    complain,
    open_station,
    plain,
    print_json,
    progress_bar,
    say,
    tell,
)
from benchqa.errors import InputError


class FileGroupName(StrEnum):
    unit = "unit"
    model = "model"
    file = "file"


def register(app: typer.Typer) -> None:
    app.command()(compare)


def compare(
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="Recordings of the source; with no --source, response curves."
        ),
    ],
    source: reporting.SourceOption = None,
    full_scale_db: reporting.FullScaleOption = None,
    field: reporting.FieldOption = FieldName.free,
    device: reporting.DeviceOption = None,
    target: reporting.TargetOption = None,
    column: Annotated[
        str | None,
        reporting.option("Ranking", "The heading or position of the curve in each file.", metavar="NAME"),
    ] = None,
    kind: reporting.KindOption = None,
    by: reporting.ByOption = None,
    group: Annotated[
        FileGroupName,
        reporting.option(
            "Ranking", "'unit' (default) joins X L1, X R2 and X reseat 3; 'model' also X S2; 'file' none."
        ),
    ] = FileGroupName.unit,
    allow_mixed: reporting.MixedOption = False,
    output: reporting.OutputOption = None,
    no_pdf: Annotated[bool, reporting.option("The PDF", "Only print the ranking.", "--no-pdf")] = False,
    csv: reporting.CsvOption = None,
    paper: reporting.PaperOption = reporting.PaperName.a4,
    title: reporting.TitleOption = None,
    logo: reporting.LogoOption = None,
    as_json: JsonOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Rank recordings of one piece of music, or response curves against a target, and write the PDF."""
    from benchqa.ranking import summary
    from benchqa.station.compare import chosen_target, compare_files
    from benchqa.station.reports import Layout, check_outputs

    if no_pdf and (output or csv):
        raise InputError("--no-pdf writes no report, so -o and --csv would do nothing. Leave one out.")
    Layout(paper=paper.value, title=title, logo=logo)  # A bad logo is refused before the work.
    check_outputs(output, csv, [*paths, source, target])
    with progress_bar() as bar:
        task = bar.add_task("Reading", total=len(paths) + 1)
        compared = compare_files(
            paths,
            source=source,
            full_scale_db=full_scale_db,
            field=field.value,
            target=chosen_target(target, kind.value if kind else None),
            by=by,
            group=group.value,
            allow_mixed=allow_mixed,
            column=int(column) if column and column.isdecimal() else column,
            device=device.value if device else None,
            on_file=lambda path: bar.update(task, advance=1, description=plain(path.name).plain),
        )
    ranking = compared.ranking
    if as_json:
        for entry in ranking.entries:
            names = [str(path) for path in compared.files_of(entry)]
            print_json({"file": names[0], "files": names, "by": ranking.criterion.name, **entry.to_json()})
        for sentence in summary.other_orders(ranking):
            tell(sentence)
    else:
        reporting.print_ranking(ranking)
    reporting.print_warnings(ranking, left_out=False)
    for problem in compared.problems:
        complain(problem)
    if not no_pdf:
        with open_station(workspace) as station:
            written = station.report(ranking, output, csv=csv, paper=paper.value, title=title, logo=logo)
        (tell if as_json else say)(f"Report: {written}")
    if compared.problems:
        raise typer.Exit(InputError.exit_status)
