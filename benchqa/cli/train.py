"""`benchqa train`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from benchqa.cli.common import (
    JsonOption,
    WorkspaceOption,
    err,
    print_json,
    print_table,
    progress_bar,
    say,
    tell,
)
from benchqa.errors import InputError

if TYPE_CHECKING:
    from benchqa.station.train import Diagnosed
    from benchqa.surrogates.network import Progress, Validation
    from benchqa.surrogates.quality.paper import Score


class Trainable(StrEnum):
    diagnosis = "diagnosis"
    sound_quality = "sound-quality"
    tvl = "tvl"
    wavelet_packets = "wavelet-packets"


_SURROGATES = (Trainable.sound_quality, Trainable.tvl)
_OUTPUT_NAMES = {"sone": "Loudness", "acum": "Sharpness", "asper": "Roughness", "tu": "Tonality"}
_WHAT_HELP = (
    "diagnosis, sound-quality or tvl; all three by default. wavelet-packets compares the four training "
    "starts of Pourseiedrezaei et al. (their Table 7) and writes nothing."
)


def register(app: typer.Typer) -> None:
    app.command()(train)


def train(
    what: Annotated[list[Trainable] | None, typer.Argument(metavar="WHAT", help=_WHAT_HELP)] = None,
    recordings: Annotated[
        list[Path] | None, typer.Option(metavar="FOLDER", help="Also learn from these; may be repeated.")
    ] = None,
    captures: Annotated[bool, typer.Option("--captures", help="Also learn from stored captures.")] = False,
    model: Annotated[str | None, typer.Option(help="Use only the stored runs of this model.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed and sounds give the same weights.")] = 0,
    effort: Annotated[float, typer.Option(help="Scales how many sounds are used, and so the time.")] = 1.0,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write here, and leave the weights in use alone.")
    ] = None,
    as_json: JsonOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Train the fast estimates on any sounds, and the defect classifier on labelled runs."""
    from benchqa.station import train as station
    from benchqa.station.workspace import Workspace
    from benchqa.surrogates.quality.paper import compare_starts
    from benchqa.surrogates.sounds import check_request, read_recordings

    check_request(seed, effort)
    wanted = list(dict.fromkeys(what or (Trainable.diagnosis, *_SURROGATES)))
    if wanted == [Trainable.diagnosis] and (recordings or captures):
        raise InputError("The classifier learns from labelled runs alone. Drop --recordings and --captures.")
    if model is not None and not captures and Trainable.diagnosis not in wanted:
        raise InputError("--model chooses among stored runs. Give --captures too, or drop --model.")
    with Workspace(workspace) as opened:
        folder = out or opened.weights_folder
        if wanted != [Trainable.wavelet_packets]:
            station.check_folder(folder)
        with _shown("Sounds") as progress:
            sounds = read_recordings(recordings or (), progress)
            sounds += station.stored_sounds(opened.store, model, progress) if captures else []
        for name in wanted:
            with _shown(name) as progress:
                if name in _SURROGATES:
                    validation = station.train_surrogate(name, sounds, folder, seed, effort, progress)
                    _show_validation(name, validation, as_json)
                elif name == Trainable.wavelet_packets:
                    with station.without_range_warnings():
                        _show_starts(compare_starts(sounds, seed, effort, progress), as_json)
                elif trained := list(station.train_diagnosis(opened.store, folder, seed, model, progress)):
                    for each in trained:
                        _show_diagnosis(each, as_json)
                elif what:
                    raise InputError(
                        "There are too few labelled failures to learn from. With 'benchqa label RUN DEFECT', "
                        f"label {station.LEAST_UNITS} failed units of each of two defects, or better 20."
                    )


@contextmanager
def _shown(subject: str) -> Iterator["Progress"]:
    """Show a bar in a terminal, and elsewhere a line for each quarter of a stage."""
    with progress_bar() as bar:
        task = bar.add_task(subject)
        last = ("", 0)

        def progress(stage: str, done: int, total: int) -> None:
            nonlocal last
            bar.update(task, description=f"{subject}: {stage.lower()}", completed=done, total=total)
            if not err.is_terminal and last != (last := (stage, 4 * done // total)):
                tell(f"{subject}: {stage.lower()}, {done} of {total}")

        yield progress


def _show_validation(name: str, validation: "Validation", as_json: bool) -> None:
    if as_json:
        print_json({"trained": name, **asdict(validation), "path": str(validation.path)})
        return
    print_table(
        ["On sounds that it has not learned from", "New", "Shipped"],
        (
            [key, f"{value:.4f}", f"{validation.shipped[key]:.4f}"]
            for key, value in validation.figures.items()
        ),
        title=name,
    )
    say(f"It leaves {validation.declined} of {validation.sounds} sounds to the full model.")
    say(f"Wrote {validation.path}. Delete it to return to the shipped weights.")


def _show_diagnosis(trained: "Diagnosed", as_json: bool) -> None:
    if as_json:
        defects = {defect: tally._asdict() for defect, tally in trained.tallies.items()}
        subject = trained.subject._asdict()
        print_json({"trained": "diagnosis", **subject, "path": str(trained.path), "defects": defects})
        return
    print_table(
        ["On units held out in turn", "Right", "Unknown", "Wrong"],
        ([defect, *tally] for defect, tally in trained.tallies.items()),
        title=str(trained.subject),
    )
    say(f"Wrote {trained.path}")


def _show_starts(scores: "list[Score]", as_json: bool) -> None:
    if as_json:
        for score in scores:
            print_json({"trained": "wavelet-packets", **asdict(score)})
        return

    def cells(score: "Score") -> list[str]:
        pairs = [(score.r_squared[output], score.rms[output]) for output in _OUTPUT_NAMES]
        mean = [sum(column) / len(pairs) for column in zip(*pairs, strict=True)]
        return [f"{r_squared:.3f} ({rms:.3f})" for r_squared, rms in (*pairs, mean)]

    print_table(
        ["Start", *_OUTPUT_NAMES.values(), "Mean", "Iterations"],
        ([score.start, *cells(score), score.iterations] for score in scores),
        title="R² (RMS error, scaled to ±1) on the test recordings",
    )
