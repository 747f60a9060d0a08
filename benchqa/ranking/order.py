"""Groups runs into products, scores them, and orders them with ties."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from benchqa.errors import InputError, did_you_mean
from benchqa.quantity import Key
from benchqa.ranking import admission, readings, ties
from benchqa.ranking.criterion import Criterion
from benchqa.ranking.readings import DEVIATION, PREFERENCE, Pick
from benchqa.ranking.sentences import departures
from benchqa.ranking.target import Target
from benchqa.record import UNTRUSTED, Run, Take, Trace
from benchqa.sequence import rank_by
from benchqa.steps import liking

Group = Literal["model", "unit"]

FIDELITY, SATISFACTION, LISTENER = "fidelity", "satisfaction_rank", liking.SCORE.name
MAX_PRODUCTS = 1000


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Entry:
    """One product's place. Values and curves are means over ears, takes and units, by quantity name."""

    rank: int
    tied: bool
    """Whether another product has the same rank."""
    possible_ranks: tuple[int, int] | None
    """The best and the worst rank that the measurements allow; None with a single take."""
    name: str
    score: float
    spread: float | None
    """The standard deviation of the score over takes; None, for unknown, with a single take."""
    takes: int
    units: int
    sentence: str
    scores: Mapping[str, float]
    spreads: Mapping[str, float | None]
    source_scores: Mapping[str, float]
    curves: Mapping[str, Trace]
    source_curves: Mapping[str, Trace]
    estimated: frozenset[str]
    """The quantities that a surrogate estimated."""
    runs: tuple[Run, ...]

    @property
    def rank_text(self) -> str:
        return f"{self.rank}=" if self.tied else str(self.rank)

    @property
    def label(self) -> str:
        """The name as a legend shows it."""
        return f"{self.rank}{'=' if self.tied else '.'} {self.name}"

    @property
    def simulated(self) -> bool:
        return self.runs[0].simulated

    @property
    def reasons(self) -> list[str]:
        """Those of all its runs, since a mean is only a bound if one of its readings is."""
        return [reason for run in self.runs for reason in run.reasons]

    @property
    def above_source(self) -> bool:
        """Whether the satisfaction rank, as printed, exceeds the source's: a sign of added hiss or treble."""
        own, source = self.scores.get(SATISFACTION), self.source_scores.get(SATISFACTION)
        return own is not None and source is not None and round(own, 1) > round(source, 1)

    def has_estimated(self, criterion: Criterion) -> bool:
        """Whether a surrogate has a part in its score by a criterion."""
        return any(term.key.quantity in self.estimated for term in criterion.terms)

    def to_json(self) -> dict[str, Any]:
        names = ("rank", "name", "tied", "possible_ranks", "score", "spread", "takes", "units", "sentence")
        headline = (LISTENER, FIDELITY, SATISFACTION, PREFERENCE.name, DEVIATION.name)
        return {
            **{name: getattr(self, name) for name in names},
            **{name: self.scores.get(name) for name in headline},
            "source_satisfaction_rank": self.source_scores.get(SATISFACTION),
            "above_source": self.above_source,
            "simulated": self.simulated,
            "estimated": sorted(self.estimated),
            "values": dict(self.scores),
        }


@dataclass(frozen=True, slots=True, eq=False)
class Order:
    """The products that have another value, ranked by it."""

    criterion: Criterion
    entries: tuple[Entry, ...]

    def entry_of(self, name: str) -> Entry | None:
        return next((entry for entry in self.entries if entry.name == name), None)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Ranking:
    entries: tuple[Entry, ...]
    """Best first."""
    criterion: Criterion
    group: Group
    target: Target | None
    warnings: tuple[str, ...]
    """Sentences on what limits the comparison. Whatever shows the ranking must show them too."""
    left_out: tuple[tuple[str, str], ...]
    """The name of each run or file that has no part in the ranking, and why."""
    other_orders: tuple[Order, ...] = ()
    """The same products by further values, such as the later ones of a sequence's `rank_by`."""

    @property
    def runs(self) -> list[Run]:
        return [run for entry in self.entries for run in entry.runs]

    @property
    def simulated(self) -> bool:
        return any(entry.simulated for entry in self.entries)


def rank(
    runs: Iterable[Run],
    *,
    by: str | Mapping[str, float] | None = None,
    group: Group | None = None,
    target: Target | None = None,
    allow_mixed: bool = False,
) -> Ranking:
    """Rank the products that the runs measured.

    `by` is a value's name or a mix such as 'fidelity=3,thd_max_percent=1'. The default is what the runs'
    sequence names; else fidelity or, with no music, the score against the target. `group` defaults to
    models, or to units if there is one model.
    """
    if group not in (None, "model", "unit"):
        raise InputError(
            f"Runs cannot be grouped by '{group}'. {did_you_mean(str(group), ('model', 'unit'))}"
        )
    valid, left_out = admission.trusted(runs)
    if target is not None:
        valid = [replace(run, takes=tuple(map(target.scored, run.takes))) for run in valid]
    admission.require_some(valid, left_out)

    keys = {key for run in valid for take in run.takes for key in take.values}
    named = named_by_sequence(valid)
    chosen = by if by is not None else named[0] if named else _default_criterion(keys)
    criterion = Criterion.parse(chosen, keys)
    gaps = [(run, admission.missing(run, criterion)) for run in valid]
    left_out += [(admission.unit_name(run), gap) for run, gap in gaps if gap]
    usable = [run for run, gap in gaps if not gap]
    admission.require_some(usable, left_out)

    warnings = admission.cautions(usable, allow_mixed, by_own_taste=criterion.is_liking and target is None)
    if by is None and not named and any(rank_by.CONDITION in run.conditions for run in usable):
        warnings.append(
            f"The runs' sequences do not name one value to rank by, so {criterion.name} decides. Choose with "
            "--by; `benchqa reanalyze` gives earlier runs the values of today's sequence."
        )
    group = group or ("model" if len({run.model for run in usable}) > 1 else "unit")
    scored = LISTENER in readings.pick(keys)
    entries = _entries(_products(usable, group), criterion)
    return Ranking(
        entries=entries,
        criterion=criterion,
        group=group,
        target=target,
        warnings=tuple(warnings),
        left_out=tuple(left_out),
        other_orders=_other_orders(usable, group, [*named, *(LISTENER, FIDELITY) * scored], criterion),
    )


def named_by_sequence(runs: Iterable[Run]) -> list[str]:
    """Return what the runs' sequences rank by, if they agree on the first value and the others hold it."""
    trusted = [run for run in runs if run.verdict not in UNTRUSTED]
    replaced = {run.reanalysis_of for run in trusted}
    texts = {run: run.conditions.get(rank_by.CONDITION, "") for run in trusted if run.id not in replaced}
    named = [text.split(rank_by.SEPARATOR) for text in sorted(set(texts.values())) if text]
    if len({names[0] for names in named}) != 1:
        return []
    needed = {Key.parse(term.name).quantity for term in rank_by.terms(named[0][0])}
    if any(not text and needed - set(readings.pick(run.values)) for run, text in texts.items()):
        return []
    return list(dict.fromkeys(name for names in named for name in names))


def _other_orders(
    runs: Sequence[Run], group: Group, names: Iterable[str], main: Criterion
) -> tuple[Order, ...]:
    keys = {key for run in runs for take in run.takes for key in take.values}
    orders: dict[Criterion, Order] = {}
    for name in names:
        with suppress(InputError):  # No run has the value.
            criterion = Criterion.parse(name, keys)
            having = [run for run in runs if not admission.missing(run, criterion)]
            if having and criterion != main:
                orders[criterion] = Order(
                    criterion, _entries(_products(having, group), criterion, brief=True)
                )
    return tuple(orders.values())


def _default_criterion(keys: Iterable[str]) -> str:
    held = readings.pick(keys)
    if choice := next((name for name in (FIDELITY, PREFERENCE.name, DEVIATION.name) if name in held), None):
        return choice
    raise InputError(
        "These runs played no music, so they have no fidelity. "
        "Name another value with --by, such as thd_max_percent, or give a curve with --target."
    )


_Product = tuple[str, list[list[Run]]]


def _products(runs: Sequence[Run], group: Group) -> list[_Product]:
    """Return each product's name, and its runs by unit. Simulated and real runs never share a product."""
    found: dict[tuple[str, str, bool], dict[str, list[Run]]] = {}
    for run in runs:
        product = (run.model, run.serial if group == "unit" else "", run.simulated)
        found.setdefault(product, {}).setdefault(run.serial, []).append(run)
    if len(found) > MAX_PRODUCTS:
        raise InputError(
            f"There are {len(found)} products, and a ranking takes {MAX_PRODUCTS} at most. "
            "Choose fewer, group them by model, or write a lot report."
        )
    both_origins = len({run.simulated for run in runs}) > 1
    products = []
    for (model, _, simulated), units in found.items():
        by_unit = list(units.values())
        name = admission.unit_name(by_unit[0][0]) if group == "unit" else model
        products.append((f"{name} (simulated)" if simulated and both_origins else name, by_unit))
    return products


def _entries(products: Sequence[_Product], criterion: Criterion, brief: bool = False) -> tuple[Entry, ...]:
    """Return the products in order. `brief` spares the work of their other values and their curves."""
    takes = [[[take for run in unit for take in run.takes] for unit in units] for _, units in products]
    every_take = [take for units in takes for unit in units for take in unit if not brief]
    step = criterion.terms[0].key.step
    values = readings.pick({key for take in every_take for key in take.values}, step)
    curves = readings.pick({key for take in every_take for key in take.curves}, step)

    scorable = [[list(filter(criterion.can_score, unit)) for unit in units] for units in takes]
    estimates = [ties.estimate(units) for units in criterion.scores(scorable)]
    sign = -1 if criterion.higher_is_better else 1
    order = sorted(range(len(products)), key=lambda i: (sign * estimates[i].mean, products[i][0]))
    apart = ties.told_apart([estimates[i] for i in order], 10.0**-criterion.quantity.decimals)
    ranks = ties.shared_ranks([estimates[i].mean for i in order], apart)
    return tuple(
        Entry(
            rank=ranks[place],
            tied=ranks[max(place - 1, 0) : place + 2].count(ranks[place]) > 1,
            possible_ranks=None if estimates[i].spread is None else ties.possible_ranks(apart, place),
            name=products[i][0],
            score=estimates[i].mean,
            spread=estimates[i].spread,
            takes=sum(map(len, scorable[i])),
            units=len(takes[i]),
            runs=tuple(run for unit in products[i][1] for run in unit),
            **_readings(takes[i], values, curves, criterion.is_liking),
        )
        for place, i in enumerate(order)
    )


def _silence(units: list[list[Take]], values: dict[str, Pick]) -> str:
    """Name a dead ear. It scores 0 and has no curves, so these would tell of the good ear alone."""
    keys = values[FIDELITY].keys if FIDELITY in values else ()
    silent = [
        Key.parse(key).channel
        for key in keys
        for unit in units
        for take in unit
        if take.values.get(key) == 0
        and not any(name.startswith(key[: -len(FIDELITY)]) for name in take.curves)
    ]
    where = " of a unit" * (len(units) > 1)
    return f"The {silent[0]} channel{where} is silent, and scores 0." if silent else ""


def _readings(
    units: list[list[Take]], values: dict[str, Pick], curves: dict[str, Pick], by_liking: bool
) -> dict[str, Any]:
    own = {name: readings.unit_scores(units, pick.keys) for name, pick in values.items()}
    source = {name: readings.unit_scores(units, pick.source_keys) for name, pick in values.items()}
    estimates = {name: ties.estimate(scores) for name, scores in own.items() if scores}
    scores = {name: estimate.mean for name, estimate in estimates.items()}
    scores |= {
        name: readings.frequency_hz(units, values[name].keys, mean)
        for name, mean in scores.items()
        if name.endswith("_hz")
    }
    # The mean of impulse responses or phases from different seatings means nothing.
    drawn = {name: pick for name, pick in curves.items() if name not in ("impulse_response_pa", "phase_deg")}
    own_curves = readings.mean_curves(units, {name: pick.keys for name, pick in drawn.items()})
    source_curves = readings.mean_curves(units, {name: pick.source_keys for name, pick in drawn.items()})
    return {
        "scores": scores,
        "spreads": {name: estimate.spread for name, estimate in estimates.items()},
        "source_scores": {
            name: float(np.concatenate(found).mean()) for name, found in source.items() if found
        },
        "curves": own_curves,
        "source_curves": source_curves,
        "sentence": _silence(units, values) or departures(scores, own_curves, source_curves, by_liking),
        "estimated": frozenset(
            Key.parse(k).quantity for unit in units for take in unit for k in take.estimated
        ),
    }
