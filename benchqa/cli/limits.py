"""`benchqa limits`: learn, list, show, and mark runs as golden."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from benchqa.cli import measuring
from benchqa.cli.common import JsonOption, WorkspaceOption, open_station, print_json, print_table, say, tell
from benchqa.errors import InputError

if TYPE_CHECKING:
    from benchqa.limits.limit_set import LimitSet
    from benchqa.sequence.loading import Sequence

KindOption = Annotated[
    bool | None,
    typer.Option("--simulated/--real", help="Which kind; by default the newest.", show_default=False),
]


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Learn limits from golden units, and look at them.")
    for command in (learn, show, golden):
        group.command()(command)
    group.command("list")(list_versions)
    app.add_typer(group, name="limits")


def learn(
    sequence: measuring.SequenceArgument,
    model: measuring.ModelOption,
    simulated: KindOption = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the limits, and store nothing.")] = False,
    as_json: JsonOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Learn a new version of a model's limits from its golden runs."""
    from benchqa.station import editions

    with open_station(workspace) as station:
        asked = station.sequence(sequence)
        limits = station.learn_limits(asked, model=model, simulated=simulated, store=False)
        move = editions.move_sentence(station.store, asked, limits)
        _print(limits if dry_run else station.store.save_limits(limits), asked, as_json)
        if move:
            tell(move, "yellow")
        editions.tell_once(station.workspace, asked, editions.of_limits(asked, limits) or asked, limits.model)


def show(
    sequence: measuring.SequenceArgument,
    model: measuring.ModelOption,
    version: Annotated[int | None, typer.Option(help="By default, the newest.")] = None,
    simulated: KindOption = None,
    as_json: JsonOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Show one version of a model's limits; with --json, every point."""
    from benchqa.station import editions

    with open_station(workspace) as station:
        asked = station.sequence(sequence)
        stored = station.store.limit_versions(model, asked.name)
    name = asked.title if asked.pinned else asked.name
    stored = [v for v in stored if not asked.pinned or editions.of_limits(asked, v) is asked]
    found = [v for v in stored if version in (None, v.version) and simulated in (None, v.simulated)]
    if not found:
        raise InputError(
            f"There are no such limits of '{model}' for {name}. `benchqa limits list` shows all."
        )
    _print(found[-1], asked, as_json)


def list_versions(
    model: Annotated[str | None, typer.Option(help="Only this model's.")] = None,
    as_json: JsonOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """List the stored versions of limits."""
    with open_station(workspace) as station:
        versions = station.store.limit_versions(model)
    if as_json:
        for limits in versions:
            print_json(_json(limits, exclude={"learned"}))
    elif not versions:
        tell("No limits have been learned yet.")
    else:
        rows = (
            (
                v.model,
                v.sequence_name,
                _version(v),
                f"{v.created_utc.astimezone():%Y-%m-%d %H:%M}",
                len(v.golden_run_ids),
            )
            for v in versions
        )
        print_table(("Model", "Sequence", "Version", "Learned", "Golden runs"), rows)


def golden(
    run_ids: Annotated[
        list[str], typer.Argument(metavar="ID...", help="Stored runs; an id's start is enough.")
    ],
    remove: Annotated[bool, typer.Option("--remove", help="Take the mark away.")] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Mark stored runs as golden, or take the mark away."""
    with open_station(workspace) as station:
        for run in [station.store.get(run_id) for run_id in run_ids]:
            station.store.annotate(run.id, golden=not remove)
            say(f"Run {run.id[:8]} ({run.serial}) is {'no longer' if remove else 'now'} golden.")
            if run.verdict == "fail" and not remove:
                tell(
                    f"Warning: {run.serial} failed, so limits learned from it may pass its defect.", "yellow"
                )
    tell("Stored limits do not change until you learn them again.", "dim")


def _json(limits: "LimitSet", exclude: set[str] | None = None) -> dict[str, Any]:
    from benchqa.limits import blindness

    told = {"weakest_rub_db": blindness.weakest_rub_db(limits), "blind": list(blindness.warnings(limits))}
    return limits.model_dump(mode="json", exclude=exclude) | told


def _version(limits: "LimitSet") -> str:
    return f"{limits.version or 'not stored'}{' (simulated)' * limits.simulated}"


def _print(limits: "LimitSet", asked: "Sequence", as_json: bool) -> None:
    from benchqa.limits import blindness
    from benchqa.station import editions
    from benchqa.station.golden import (
        false_reject_sentence,
        outlier_sentences,
        summary_rows,
        weakest_sentence,
    )

    own = editions.of_limits(asked, limits)
    if as_json:
        print_json(_json(limits) | {"edition": own.edition if own else limits.edition})
    else:
        title = (
            f"{limits.model}, {own.title if own else limits.sequence_name}: limits version {_version(limits)}"
        )
        print_table(("Check", "Reading", "Lower", "Upper"), summary_rows(limits), title)
        say(false_reject_sentence(limits))
        if weakest := weakest_sentence(limits):
            say(f"{weakest} {blindness.METHOD}" if limits.weakest else weakest)
    for sentence in outlier_sentences(limits):
        (tell if as_json else say)(sentence, "yellow")
    for sentence in blindness.warnings(limits):
        (tell if as_json else say)(sentence, "bold red")
