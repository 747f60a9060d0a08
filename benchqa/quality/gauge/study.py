"""A whole gauge study: each check's R&R and Type 1 figures, its rating, and the agreement of verdicts."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np

from benchqa.quality.gauge import anova
from benchqa.quality.gauge.agreement import Agreement, agreement
from benchqa.quality.gauge.design import Design, Seating
from benchqa.quality.gauge.offset import Offset, offset
from benchqa.quality.gauge.readings import Readings, as_judged
from benchqa.quality.gauge.type1 import CAPABLE, Type1, type1
from benchqa.record import Run
from benchqa.signal import Floats

Rating = Literal["unfit", "marginal", "unrated", "good"]
GOOD_PERCENT, UNFIT_PERCENT = 10, 30


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Finding:
    """One value, or a curve at its worst point."""

    readings: Readings
    point: int = 0
    crossed: anova.Crossed | None = None
    percent_tolerance: float | None = None
    percents: Floats | None = None
    """At each point: of the tolerance, or with none, of the study's variation."""
    parts_left_out: int = 0
    parts_failing: tuple[int, int] = (0, 0)
    """How many parts failed this check every time, and how many only sometimes."""
    offsets: tuple[tuple[str, Offset], ...] = ()
    """Each further appraiser against the first."""
    type1: Type1 | None = None

    @property
    def percent(self) -> float | None:
        """What it is rated by. Alike parts make any gauge look bad against their spread."""
        of_study = self.crossed.percent_study if self.crossed else None
        return of_study if self.percent_tolerance is None else self.percent_tolerance

    @property
    def rating(self) -> Rating:
        if self.percent is not None:
            if self.percent < GOOD_PERCENT:
                return "good"
            return "unfit" if self.percent > UNFIT_PERCENT else "marginal"
        if self.crossed or self.type1 is None or self.type1.cg is None:
            return "unrated"
        index = self.type1.cg if self.type1.cgk is None else self.type1.cgk
        return "good" if index >= CAPABLE else "unfit"

    def to_json(self) -> dict[str, Any]:
        readings, found = self.readings, self.crossed
        deviations = ("repeatability", "appraiser", "interaction", "grr", "part", "total")
        study = found and found.percent_study
        return {
            "check": readings.check,
            "key": readings.key,
            "unit": readings.unit,
            "at": float(readings.x[self.point]) if readings.quantity.axis and found else None,
            "rating": self.rating,
            "grr_percent_study": study,
            "grr_percent_tolerance": self.percent_tolerance,
            "grr_percent_contribution": study and study**2 / 100,
            "ndc": found and found.ndc,
            **{f"sd_{name}": found and getattr(found, name) for name in deviations},
            "p_interaction": found and found.p_interaction,
            "pooled": found and found.pooled,
            "parts_always_failing": self.parts_failing[0],
            "parts_sometimes_failing": self.parts_failing[1],
            "limits_learned": readings.learned,
            "offsets": {name: asdict(each) for name, each in self.offsets},
            "type1": self.type1 and asdict(self.type1),
        }


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Study:
    name: str
    design: Design | None
    """None where there is only a Type 1 study."""
    findings: tuple[Finding, ...]
    agreement: Agreement | None = None
    runs: tuple[Run, ...] = ()
    """Empty for a file of readings."""
    invalid_runs: int = 0

    @property
    def simulated(self) -> bool:
        return any(run.simulated for run in self.runs)

    def to_json(self) -> dict[str, Any]:
        """The figures of a file's one reading stand at the top too."""
        design, checks = self.design, [finding.to_json() for finding in self.findings]
        return (checks[0] if checks and not self.runs else {}) | {
            "study": self.name,
            "simulated": self.simulated,
            "parts": design and len(design.parts),
            "appraisers": design and len(design.appraisers),
            "trials": design and design.trials,
            "invalid_runs": self.invalid_runs,
            "checks": checks,
            "agreement": self.agreement and asdict(self.agreement),
        }


def of_runs(
    name: str, crossed: Sequence[Run], repeated: Sequence[Run], bad: Collection[str], invalid_runs: int
) -> Study:
    """`repeated` are the runs of the Type 1 study. With any `bad` part known, the others count as good."""
    design = Design.of([Seating(r.serial, r.appraiser, r.trial or 0) for r in crossed]) if crossed else None
    runs, agreed = (*crossed, *repeated), None
    if design is not None:
        passed = np.array([run.verdict == "pass" for run in crossed])[design.rows]
        good = np.array([part not in bad for part in design.parts]) if bad else None
        agreed = agreement(passed, design.parts, design.appraisers, good)
    rows = range(len(crossed), len(runs))
    findings = tuple(finding(readings, design, rows) for readings in as_judged(runs))
    return Study(
        name=name, design=design, findings=findings, agreement=agreed, runs=runs, invalid_runs=invalid_runs
    )


def finding(
    readings: Readings, design: Design | None, repeated: Sequence[int], reference: float | None = None
) -> Finding:
    """`repeated` are the rows of the Type 1 study, and `reference` is its part's true value."""
    one = _type1(readings, readings.y[list(repeated)], reference) if len(repeated) > 1 else None
    if design is None:
        return Finding(readings=readings, type1=one)
    failing = (0, 0)
    if readings.failed:
        shares = np.array(readings.failed)[design.rows].mean(axis=(1, 2))
        failing = int(np.sum(shares == 1)), int(np.sum((shares > 0) & (shares < 1)))
    y = readings.y[design.rows]
    # A part that is dead, say, has no readings. The others can still be studied.
    y = y[np.all(np.any(np.isfinite(y), axis=-1).reshape(len(y), -1), axis=1)]
    points = np.flatnonzero(np.isfinite(y).all(axis=(0, 1, 2))) if len(y) > 1 else ()
    each = {int(point): anova.crossed(y[..., point]) for point in points}
    if not each:
        return Finding(readings=readings, parts_failing=failing, type1=one)
    of_tolerance = {
        p: found.percent_tolerance(_tolerance(readings, p, found.mean)) for p, found in each.items()
    }
    percents = np.full(len(readings.x), np.nan)
    percents[list(each)] = [of_tolerance[point] or found.percent_study or 0 for point, found in each.items()]
    worst = int(np.nanargmax(percents))
    means = y[..., worst].mean(axis=2).T
    return Finding(
        readings=readings,
        point=worst,
        crossed=each[worst],
        percent_tolerance=of_tolerance[worst],
        percents=percents,
        parts_failing=failing,
        parts_left_out=len(design.parts) - len(y),
        offsets=tuple(
            (name, offset(means[0], own)) for name, own in zip(design.appraisers[1:], means[1:], strict=True)
        ),
        type1=one,
    )


def _type1(readings: Readings, y: Floats, reference: float | None) -> Type1 | None:
    each = [
        type1(y[:, point], _tolerance(readings, point, y[:, point].mean()), reference)
        for point in np.flatnonzero(np.isfinite(y).all(axis=0)).tolist()
    ]
    return min(each, key=lambda found: np.inf if found.cg is None else found.cg, default=None)


def _tolerance(readings: Readings, point: int, mean: float) -> float | None:
    """With one limit, it is twice the way there."""
    limits = [float(side[point]) for side in (readings.lower, readings.upper) if side is not None]
    limits = [limit for limit in limits if np.isfinite(limit)]
    if len(limits) == 2:
        return limits[1] - limits[0]
    return 2 * abs(limits[0] - float(mean)) if limits else None
