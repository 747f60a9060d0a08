"""Stored runs as CSV, as JSON, as curves that REW reads, and as ZMA. Each takes constant memory."""

import json
import tempfile
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from benchqa.errors import InputError, did_you_mean
from benchqa.files import write_curve, write_impedance
from benchqa.files.atomic import replace_file
from benchqa.files.names import safe_name
from benchqa.files.tables import write_csv
from benchqa.quantity import Key
from benchqa.record import Run
from benchqa.signal import Curve, Floats
from benchqa.steps import quantities
from benchqa.strict_json import strict_json

FORMAT = 1
DEFAULT_CURVES = ("response_db_spl",)
_IMPEDANCE, _IMPEDANCE_PHASE = "impedance_ohm", "impedance_phase_deg"

_FACTS = (
    "id started_utc model serial verdict lot station operator origin simulated sequence_name golden "
    "attempt retest reanalysis_of calibration_id limits_id limits_version software_version "
    "suggested_cause label notes"
)
# These columns appear only with a run that needs them, so that a production file keeps its layout.
_MARKS = ("purpose", "study", "appraiser", "trial")


def export_csv(runs: Iterable[Run], target: Path | TextIO) -> int:
    """Write a row for each run, and a column for each value that any of them has. Return the rows."""
    names = [*_FACTS.split(), "failed_checks", "marginal_checks", "reasons", "estimated"]
    keys: dict[str, None] = {}
    count = 0
    # The header is known only after the last run, and a second pass could meet runs added meanwhile.
    with tempfile.TemporaryFile("w+", encoding="ascii") as spool:
        for run in runs:
            count += 1
            marks = {name: getattr(run, name) for name in _MARKS if run.purpose != "production"}
            keys |= dict.fromkeys(run.values | marks)
            print(json.dumps((_cells(run), run.values | marks)), file=spool)
        spool.seek(0)
        rows = ([*cells, *map(values.get, keys)] for cells, values in map(json.loads, spool))
        write_csv(target, [*names, *keys], rows)
    return count


def _cells(run: Run) -> list[object]:
    facts = run.to_json()
    missed = (
        ", ".join(dict.fromkeys(check.name for check in run.checks if check.status == status))
        for status in ("fail", "marginal")
    )
    return [
        *(facts[name] for name in _FACTS.split()),
        *missed,
        " ".join(run.reasons),
        ", ".join(run.estimated),
    ]


def export_json(runs: Iterable[Run], target: Path | TextIO, *, lines: bool = False) -> int:
    """Write an array of runs with their curves, or with `lines` one run a line. Return how many."""
    if isinstance(target, Path):
        with replace_file(target) as temporary, temporary.open("w", encoding="ascii") as file:
            return export_json(runs, file, lines=lines)
    count = 0
    for run in runs:
        text = strict_json(_whole(run))
        target.write(f"{text}\n" if lines else f"{',' if count else '['}\n{text}")
        count += 1
    if not lines:
        target.write("\n]\n" if count else "[]\n")
    return count


def _whole(run: Run) -> dict[str, Any]:
    curves = {
        key: {"axis": quantities.describe(key).axis, "x": trace.x.tolist(), "y": trace.y.tolist()}
        for key, trace in run.curves.items()
    }
    return {
        "format": FORMAT,
        **run.to_json(),
        "sequence_text": run.sequence_text,
        "take_values": [dict(take.values) for take in run.takes],
        "curves": curves,
    }


def export_curves(runs: Iterable[Run], folder: Path, names: Sequence[str] = DEFAULT_CURVES) -> int:
    """Write a text file for each curve named, by its key or its quantity, or `all`. Return how many."""
    count, unmatched = 0, set(names)
    offered: set[str] = set()
    for run in runs:
        for key, trace in run.curves.items():
            quantity = quantities.describe(key)
            is_level = quantity.axis == "frequency_hz" and (quantity.in_db or quantity.unit == "%")
            if not (is_level or quantity.name == _IMPEDANCE):
                continue
            offered.add(quantity.name)
            if not (matched := {"all", key, Key.parse(key).quantity}.intersection(names)):
                continue
            if is_level:
                db, unit = _in_db(trace.y, quantity.unit)
                if (known := np.isfinite(db)).sum() < 2:
                    continue
                path = folder / f"{_stem(run, key)}.txt"
                write_curve(path, Curve(trace.x[known], db[known]), _comments(run, key, unit))
            else:
                _write_zma(run, key, folder / f"{_stem(run, key)}.zma")
            unmatched -= matched
            count += 1
    if unmatched:
        name = min(unmatched)
        remedy = (
            did_you_mean(name, offered - {name}) if offered - {name} else "Choose runs that have a sweep."
        )
        raise InputError(f"None of these runs has a curve '{name}' in dB or percent over frequency. {remedy}")
    return count


def export_impedance(runs: Iterable[Run], target: Path) -> int:
    """Write a ZMA file for each impedance into a folder, or the only one to a .zma file. Return how many."""
    found = ((run, key) for run in runs for key in run.curves if Key.parse(key).quantity == _IMPEDANCE)
    one_file = target.suffix.lower() == ".zma" and not target.is_dir()
    if not (first := list(islice(found, 2))):
        raise InputError(
            "None of these runs has an impedance. Choose runs from a bench that is wired for it."
        )
    if one_file and first[1:]:
        raise InputError(
            f"There are several curves, and {target} holds one. Give -o a folder, or one run's id."
        )
    count = 0
    for run, key in chain(first, found):
        _write_zma(run, key, target if one_file else target / f"{_stem(run, key)}.zma")
        count += 1
    return count


def _write_zma(run: Run, key: str, path: Path) -> None:
    size, phase = run.curves[key], run.curves[str(Key.parse(key)._replace(quantity=_IMPEDANCE_PHASE))]
    write_impedance(path, size.x, size.y * np.exp(1j * np.radians(phase.y)), _comments(run, key, "ohms"))


def _stem(run: Run, key: str) -> str:
    origin = ["simulated"] if run.simulated else []
    return "_".join(map(safe_name, (f"{run.model} {run.serial}", *origin, run.id[:8], key)))


def _comments(run: Run, key: str, unit: str) -> tuple[str, ...]:
    return (
        f"benchqa: {quantities.title(key)}, in {unit}",
        f"Model {run.model}, serial {run.serial}, verdict {run.verdict}, origin {run.origin}",
        f"Run {run.id}, started {run.started_utc.isoformat(timespec='seconds')}",
    )


def _in_db(values: Floats, unit: str) -> tuple[Floats, str]:
    """REW reads nothing but decibels."""
    if unit != "%":
        return values, unit
    with np.errstate(divide="ignore", invalid="ignore"):
        return 20 * np.log10(values / 100), "dB re 100 %"
