"""A study from a file of readings or of verdicts."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from benchqa.errors import FileError, InputError
from benchqa.files.records import Records, read_records
from benchqa.quality.gauge.agreement import Verdicts, agreement
from benchqa.quality.gauge.design import Design, Seating
from benchqa.quality.gauge.readings import Readings
from benchqa.quality.gauge.study import Study, finding
from benchqa.quantity import Quantity

_COLUMNS = {
    "part": ("parts", "part_id", "part_no", "part_number", "serial", "sample"),
    "appraiser": ("appraisers", "operator", "inspector", "station"),
    "trial": ("trials", "repeat", "replicate", "seating"),
    "value": ("values", "reading", "measurement"),
    "accepted": ("verdict", "passed"),
    "reference_accepted": ("reference_verdict",),
}
_VERDICTS = dict.fromkeys(("1", "pass", "true", "yes", "ok"), True)
_VERDICTS |= dict.fromkeys(("0", "fail", "false", "no", "nok"), False)


def of_file(
    path: Path,
    *,
    tolerance: float | None = None,
    lower: float | None = None,
    upper: float | None = None,
    reference: float | None = None,
) -> Study:
    """Several parts make a crossed study, and one a Type 1 study, whose true value is `reference`."""
    if not all(number is None or math.isfinite(number) for number in (tolerance, lower, upper, reference)):
        raise InputError("A tolerance, limit or reference is not a finite number. Give one.")
    lower, upper = _limits(tolerance, lower, upper)
    records = read_records(path, _COLUMNS, ("value", "accepted"), _VERDICTS)
    seatings = _seatings(records)
    try:
        design = Design.of(seatings)
    except InputError as error:
        raise FileError(f"{path}: {error}") from None
    is_type1 = len(design.parts) == 1
    if is_type1 and (len(design.appraisers) > 1 or "value" not in records.columns):
        raise FileError(f"{path}: it has only one part. Give a column 'part', with two or more.")
    if reference is not None and not is_type1:
        raise InputError(
            "--reference is the true value of one part, and this file has several. Leave it out."
        )
    findings, agreed = [], None
    if "value" in records.columns:
        unit, y = records.units["value"], np.array(records.numbers("value"))[:, None]
        names: dict[str, Any] = {"check": "this measurement", "key": "value", "title": "Value", "unit": unit}
        names |= {"lower": np.array([lower]), "upper": np.array([upper])}
        readings = Readings(**names, quantity=Quantity("value", "Value", unit), x=np.zeros(1), y=y)
        repeated = design.rows.ravel().tolist() if is_type1 else ()
        findings.append(finding(readings, None if is_type1 else design, repeated, reference))
    if "accepted" in records.columns and not is_type1:
        passed = _verdicts(records, "accepted")[design.rows]
        agreed = agreement(passed, design.parts, design.appraisers, _known(records, design))
    return Study(
        name=path.name, design=None if is_type1 else design, findings=tuple(findings), agreement=agreed
    )


def _limits(tolerance: float | None, lower: float | None, upper: float | None) -> tuple[float, float]:
    if tolerance is not None:
        if (lower, upper) != (None, None):
            raise InputError("--tolerance is the distance between the limits. Give either it or them.")
        lower, upper = 0.0, tolerance
    if lower is not None and upper is not None and upper <= lower:
        raise InputError(
            f"The tolerance is {upper - lower:g}. It must be above 0, with --lower below --upper."
        )
    return math.nan if lower is None else lower, math.nan if upper is None else upper


def _seatings(records: Records) -> list[Seating]:
    count = len(records.lines)
    parts, appraisers = (records.columns.get(name, [""] * count) for name in ("part", "appraiser"))
    trials = records.columns.get("trial", [str(row) for row in range(count)])
    seen: dict[tuple[str, str, str], int] = {}
    for row, names in enumerate(zip(parts, appraisers, trials, strict=True)):
        if seen.setdefault(names, row) != row:
            raise records.error(
                row,
                f"trial {names[2]} of this part and appraiser was given before. Remove one of the rows, or "
                "name the columns 'part' and 'appraiser'.",
            )
    order = {name: place for place, name in enumerate(dict.fromkeys(trials))}
    return [Seating(part, appraiser, order[trial]) for part, appraiser, trial in seen]


def _verdicts(records: Records, column: str) -> Verdicts:
    for row, text in enumerate(records.columns[column]):
        if text.lower() not in _VERDICTS:
            raise records.error(row, f"'{text}' is not a verdict. Write 1 or pass, and 0 or fail.")
    return np.array([_VERDICTS[text.lower()] for text in records.columns[column]])


def _known(records: Records, design: Design) -> Verdicts | None:
    if "reference_accepted" not in records.columns:
        return None
    good = _verdicts(records, "reference_accepted")[design.rows]
    if len(odd := design.rows[good != good[:, :1, :1]]):
        raise records.error(odd[0], "this part has another reference verdict in an earlier row. Give it one.")
    return good[:, 0, 0]
