"""A line's statistics as plain results, for the terminal, JSON and the lot report."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

from benchqa.quality.spread import Spread
from benchqa.quality.statistics import Capability, ControlChart, Yield
from benchqa.signal import Floats


@dataclass(frozen=True, slots=True, kw_only=True)
class Failure:
    """A bar of the Pareto: the units that missed one check at their first pass."""

    check: str
    units: int
    percent: float
    """Of all the bars together. A unit that missed two checks is in two bars."""
    cumulative_percent: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Alarm:
    """A drift in one series."""

    key: str
    index: int
    """The place in the series at which it shows first."""
    serial: str
    started_utc: datetime
    before: float
    after: float
    sigmas: float
    message: str


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Series:
    """One reading of each unit, from its first pass, in time order."""

    key: str
    check: str
    """The name of the check that judges it; empty if none does."""
    title: str
    unit: str
    is_margin: bool
    """A curve has no single value, so its series is the margin at its worst point, with a limit of 0."""
    values: Floats
    serials: Sequence[str]
    started_utc: Sequence[datetime]
    lower: float | None
    upper: float | None
    """The specification limits of the newest unit."""
    limits_changed: bool
    capability: Capability
    chart: ControlChart | None
    alarms: tuple[Alarm, ...]

    def to_json(self) -> dict[str, Any]:
        names = ("key", "check", "unit", "is_margin", "lower", "upper", "limits_changed")
        chart = self.chart and {
            "centre": self.chart.centre,
            "lower": self.chart.lower,
            "upper": self.chart.upper,
            "units_outside": len(self.chart.outside),
        }
        return {name: getattr(self, name) for name in names} | asdict(self.capability) | {"control": chart}


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class LineStats:
    """The production runs of one model and sequence, either all simulated or all real."""

    model: str
    sequence_name: str
    simulated: bool
    group: dict[str, str]
    """The lot, station or day, where the runs were split by one."""
    first_utc: datetime
    last_utc: datetime
    verdicts: dict[str, int]
    """Runs by verdict. Only `pass` and `fail` count towards a yield."""
    retests: int
    first_pass: Yield
    """By each unit's first pass or fail. A unit that was first judged outside the selection is left out."""
    final: Yield
    """By each unit's last pass or fail."""
    pareto: tuple[Failure, ...]
    series: tuple[Series, ...]
    """Those with a check come first."""
    unresolved: tuple[str, ...] = ()
    """The serials with only invalid or error runs. No yield counts them, though a dead unit may be one."""

    @property
    def runs(self) -> int:
        return sum(self.verdicts.values())

    @property
    def alarms(self) -> list[Alarm]:
        """The largest first."""
        return sorted((a for series in self.series for a in series.alarms), key=lambda a: -abs(a.sigmas))

    def to_json(self) -> dict[str, Any]:
        names = ("model", "sequence_name", "simulated", "group", "runs", "verdicts", "retests")
        return {name: getattr(self, name) for name in names} | {
            "first_utc": self.first_utc.isoformat(),
            "last_utc": self.last_utc.isoformat(),
            "units": self.final.units,
            "unresolved": list(self.unresolved),
            "first_pass_yield": _yield_json(self.first_pass),
            "final_yield": _yield_json(self.final),
            "pareto": [asdict(bar) for bar in self.pareto],
            "capability": [series.to_json() for series in self.series],
            "alarms": [asdict(a) | {"started_utc": a.started_utc.isoformat()} for a in self.alarms],
        }


def _yield_json(counted: Yield) -> dict[str, Any]:
    return asdict(counted) | {"percent": counted.percent, "interval_95_percent": counted.interval_percent}


@dataclass(frozen=True, slots=True, kw_only=True)
class Lot:
    statistics: LineStats
    spreads: Sequence[Spread]
    seen: Mapping[str, Sequence[str]]
    """The distinct lots, stations, operators, limits, software, origins, corrections, estimated keys and
    blind checks of its runs, under those names."""
    methods: Collection[tuple[str, str]] = ()
    """The title and the text of each definition that its checks rest on."""
    sampled: bool = False
    """Whether the spreads are of some of the units only."""
