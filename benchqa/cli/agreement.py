"""`benchqa agreement`."""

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
    print_table,
    progress_bar,
    say,
    tell,
)
from benchqa.errors import InputError

_RATINGS_HELP = "A table with a column file, run or model, one of ratings and, if some are related, family."


def register(app: typer.Typer) -> None:
    app.command()(agreement)


def agreement(
    ratings_path: Annotated[Path, typer.Argument(metavar="RATINGS.csv", help=_RATINGS_HELP)],
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The heading of the ratings, if it is not plain.")
    ] = None,
    score: Annotated[
        list[str] | None, typer.Option(metavar="VALUE", help="A further value to try. May be repeated.")
    ] = None,
    sequence: Annotated[str | None, typer.Option(help="For models: take only this sequence's runs.")] = None,
    source: reporting.SourceOption = None,
    full_scale_db: reporting.FullScaleOption = None,
    field: reporting.FieldOption = FieldName.free,
    device: reporting.DeviceOption = None,
    target: reporting.TargetOption = None,
    kind: reporting.KindOption = None,
    allow_mixed: reporting.MixedOption = False,
    output: reporting.OutputOption = None,
    paper: reporting.PaperOption = reporting.PaperName.a4,
    title: reporting.TitleOption = None,
    logo: reporting.LogoOption = None,
    as_json: JsonOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Report how well each score agrees with your own listeners' ratings of runs or files."""
    from benchqa.files.ratings import read_ratings
    from benchqa.ranking.agreement import COLUMNS
    from benchqa.station import panel, reports
    from benchqa.station.compare import FileComparison, chosen_target, compare_files

    layout = reports.Layout(paper=paper.value, title=title, logo=logo)
    reports.check_outputs(output, None, [ratings_path, source, target])
    ratings, curve = read_ratings(ratings_path, column), chosen_target(target, kind.value if kind else None)
    if ratings.subjects != "file" and (source or device):
        raise InputError(
            f"{ratings_path} rates stored runs, so --source and --device do nothing. Leave them out."
        )

    def compared(paths: list[Path]) -> FileComparison:
        with progress_bar() as bar:
            task = bar.add_task("Reading", total=len(paths) + 1)
            return compare_files(
                paths,
                source=source,
                full_scale_db=full_scale_db,
                field=field.value,
                target=curve,
                group="file",
                allow_mixed=allow_mixed,
                device=device.value if device else None,
                on_file=lambda path: bar.update(task, advance=1, description=plain(path.name).plain),
            )

    with open_station(workspace) as station:
        if ratings.subjects == "file":
            found = panel.of_files(ratings_path, ratings, score or (), compared)
        else:
            store = station.workspace.store
            found = panel.of_runs(
                ratings_path,
                ratings,
                score or (),
                store,
                sequence=sequence,
                target=curve,
                allow_mixed=allow_mixed,
            )
        if as_json:
            for each in found.agreements:
                print_json(each.to_json() | {"simulated": found.simulated})
        else:
            heading = "Agreement with listeners" + " (simulated)" * found.simulated
            print_table(COLUMNS, (each.cells() for each in found.agreements), heading)
            say(" ".join(found.notes()), "dim")
        for warning in found.warnings:
            tell(f"Warning: {warning}", "yellow")
        for problem in found.left_out:
            complain(problem)
        written = reports.write_agreement(station.workspace, found, output, layout=layout)
    (tell if as_json else say)(f"Report: {written}")
    if found.left_out:
        raise typer.Exit(InputError.exit_status)
