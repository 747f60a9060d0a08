"""Ranks stored runs, recordings made elsewhere, or response curves."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import get_args

from benchqa import files
from benchqa.errors import InputError, SignalError, did_you_mean
from benchqa.files import curves as curve_files
from benchqa.metrics.ear import ear_gain
from benchqa.quantity import Key
from benchqa.ranking.admission import MixedConditionsError
from benchqa.ranking.file_names import FileGroup, Place, places
from benchqa.ranking.order import Entry, Group, Ranking, named_by_sequence, rank
from benchqa.ranking.target import RESPONSE, Kind, Target
from benchqa.record import Run, Take, Trace
from benchqa.signal import Curve, Field
from benchqa.steps.liking import Device

__all__ = [
    "Entry",
    "FileComparison",
    "Group",
    "MixedConditionsError",
    "Ranking",
    "Target",
    "chosen_target",
    "compare_files",
    "named_by_sequence",
    "rank",
    "read_target",
]

_IN_EAR = re.compile(r"(?<![a-z])(in.?ear|iem?)(?![a-z])", re.IGNORECASE)

_log = logging.getLogger("benchqa.station")


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class FileComparison:
    ranking: Ranking
    problems: Sequence[str]
    """Why each file or product is left out. The ranking says the same without folders, for a customer."""
    files: Mapping[str, Sequence[Path]]
    """The files behind each run, by its id."""

    def files_of(self, entry: Entry) -> list[Path]:
        return [path for run in entry.runs for path in self.files[run.id]]


def read_target(path: Path, kind: Kind | None = None) -> Target:
    """Read a target curve. With no `kind`, it is in-ear if the file's name says so, else over-ear."""
    return Target(
        curve_files.read_target(path),
        path.name,
        kind or ("in-ear" if _IN_EAR.search(path.stem) else "over-ear"),
    )


def chosen_target(path: Path | None, kind: Kind | None) -> Target | None:
    if path is None and kind is not None:
        raise InputError("--kind chooses the preference model, which needs a curve. Give one with --target.")
    if kind not in (None, *get_args(Kind)):
        raise InputError(f"'{kind}' is not a kind of product. {did_you_mean(str(kind), get_args(Kind))}")
    return None if path is None else read_target(path, kind)


def compare_files(
    paths: Iterable[Path],
    *,
    source: Path | None = None,
    full_scale_db: float | None = None,
    field: Field = "free",
    target: Target | None = None,
    by: str | None = None,
    group: FileGroup = "unit",
    allow_mixed: bool = False,
    column: str | int | None = None,
    device: Device | None = None,
    on_file: Callable[[Path], None] = lambda _: None,
) -> FileComparison:
    """Rank recordings of `source` or, with no source, response curves against `target`.

    A file that cannot be used is left out and the rest are ranked. `on_file` is called before each is read.
    `column` picks the curve in each file, as for `files.read_curve`. `device` is for the listener score:
    by default a loudspeaker in the free field, and else a headphone.
    """
    if source is not None and column is not None:
        raise InputError("--column picks a curve in a text file, and recordings have none. Leave it out.")
    if device not in (None, *get_args(Device)):
        raise InputError(f"'{device}' is not a device. {did_you_mean(str(device), get_args(Device))}")
    if source is None and device is not None:
        raise InputError("--device is for recordings. For response curves, choose the model with --kind.")
    if source is not None:
        read = _recording_reader(source, full_scale_db, field, target, device)
    elif target is not None:
        read = _curve_reader(target, column)
    else:
        raise InputError(
            "There is nothing to compare the files with. For recordings, give the music with --source; "
            "for response curves, give a curve with --target."
        )
    # A file that is named twice must not count as two takes.
    distinct: dict[Path, Path] = {}
    for path in paths:
        distinct.setdefault(path.resolve(), path)
    found: list[tuple[Path, Place, Run]] = []
    problems: dict[Path, str] = {}
    for path, place in places(list(distinct.values()), group, ears=source is None).items():
        on_file(path)
        try:
            found.append((path, place, read(path, place)))
        except InputError as error:
            problems[path] = str(error).removeprefix(f"{path}: ")
    if not allow_mixed:
        problems |= _of_another_excerpt({path: run for path, _, run in found})
    units: dict[tuple[str, str], list[tuple[Path, Place, Run]]] = {}
    for path, place, run in found:
        if path not in problems:
            units.setdefault((place.model, place.serial), []).append((path, place, run))
    messages = [f"{path}: {why}" for path, why in problems.items()]
    if not units:
        raise InputError("\n".join(messages) or "Give the files to compare.")

    runs, behind = [], {}
    for parts in units.values():
        for joined in [parts] if source is None else [[part] for part in parts]:
            runs.append(_joined(joined))
            behind[runs[-1].id] = [path for path, _, _ in joined]
    ranking = rank(
        runs, by=by, group="model" if group == "model" else "unit", target=target, allow_mixed=allow_mixed
    )
    unread = [(path.name, why.replace(str(path), path.name)) for path, why in problems.items()]
    return FileComparison(
        ranking=replace(ranking, left_out=(*unread, *ranking.left_out)),
        problems=[*messages, *(f"{name}: {why}" for name, why in ranking.left_out)],
        files=behind,
    )


def _of_another_excerpt(runs: Mapping[Path, Run]) -> dict[Path, str]:
    """Return the recordings that hold another stretch of the music than most do, each with that reason."""
    excerpts = {path: run.conditions["excerpt"] for path, run in runs.items() if "excerpt" in run.conditions}
    counts = Counter(excerpts.values())

    def length_s(excerpt: str) -> float:
        start_s, stop_s = map(float, excerpt.removesuffix(" s").split(" to "))
        return stop_s - start_s

    usual = max(counts, key=lambda excerpt: (counts[excerpt], length_s(excerpt)), default="")
    return {
        path: f"It holds {excerpt} of the source, and the ranking is of {usual}. Record it again, "
        "cut the source to what every recording holds, or use --allow-mixed."
        for path, excerpt in excerpts.items()
        if excerpt != usual
    }


_Reader = Callable[[Path, Place], Run]


def _recording_reader(
    source: Path, full_scale_db: float | None, field: Field, target: Target | None, device: Device | None
) -> _Reader:
    from benchqa.station.music_recording import run_of_recording

    if full_scale_db is None:
        raise InputError("Recordings need --full-scale-db: the dB SPL of a sine of peak 1.0 in the files.")
    # The music never passed an ear, and a loud master is no fault of the recordings.
    music = files.read_signal(
        source, full_scale_db, "diffuse" if field == "eardrum" else field, warn_clipping=False
    )
    if not music.pascals.any():
        raise SignalError(f"{source}: the source is silent. Give the music that was played.")
    correction = target.curve if target is not None and field == "eardrum" else None

    def read(path: Path, place: Place) -> Run:
        capture = files.read_signal(path, full_scale_db, field)
        run = run_of_recording(
            capture, music, name=place.model, source_name=source.name, target=correction, device=device
        )
        if target is None:
            return run
        taken_off = (correction or ear_gain()) if field == "eardrum" else None
        return replace(run, takes=tuple(_with_response(take, taken_off) for take in run.takes))

    return read


def _with_response(take: Take, taken_off: Curve | None) -> Take:
    """With no sweep, the response to hold against a target is the music's, with the ear's gain put back."""
    curves = dict(take.curves)
    for key, trace in ((Key.parse(name), trace) for name, trace in take.curves.items()):
        if key.quantity == "music_response_db":
            gain_db = taken_off.at(trace.x) if taken_off else 0
            curves[str(key._replace(quantity=RESPONSE))] = Trace(trace.x, trace.y + gain_db)
    return replace(take, curves=curves)


def _curve_reader(target: Target, column: str | int | None) -> _Reader:
    def read(path: Path, place: Place) -> Run:
        ears = files.read_ears(path, column=column)
        if place.ear and place.ear in ears:
            _log.warning("%s holds two ears. As its name says, only the %s is used.", path, place.ear)
            ears = {place.ear: ears[place.ear]}
        traces = {}
        for ear, curve in ears.items():
            target.require_range(curve, f"The {ear} ear's curve" if ear else "The curve")
            audible = curve.frequency_hz > 0
            key = Key(RESPONSE, ear or place.ear or "mic")
            traces[str(key)] = Trace(curve.frequency_hz[audible], curve.db[audible])
        take = Take(curves=traces | _tracking(traces))
        return Run(model=place.model, serial="", origin="imported", verdict="unjudged", takes=(take,))

    return read


def _joined(parts: Sequence[tuple[Path, Place, Run]]) -> Run:
    """Return one run for a unit's files, with the two ears of each seating in one take."""
    _, place, run = parts[0]
    takes = run.takes
    if len(parts) > 1:
        seatings: dict[int, dict[str, Trace]] = {}
        for _, each, part in parts:
            seatings.setdefault(each.take, {}).update(part.takes[0].curves)
        takes = tuple(Take(curves=curves | _tracking(curves)) for _, curves in sorted(seatings.items()))
    names = [path.name for path, _, _ in parts]
    summary = ", ".join(names) if len(names) <= 2 else f"{len(names)} files, {names[0]} to {names[-1]}"
    conditions = {**run.conditions, "files": summary}
    return replace(run, model=place.model, serial=place.serial, takes=takes, conditions=conditions)


def _tracking(curves: Mapping[str, Trace]) -> dict[str, Trace]:
    left, right = (curves.get(str(Key(RESPONSE, ear))) for ear in ("left", "right"))
    if left is None or right is None:
        return {}
    return {"tracking_db": Trace(left.x, left.y - right.at(left.x))}
