"""What a ranking is ordered by: one value, or a weighted mix of several."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from benchqa.errors import InputError, did_you_mean
from benchqa.quantity import Key, Quantity
from benchqa.ranking.readings import DEVIATION, MIX, PREFERENCE, describe, pick, unit_scores
from benchqa.record import Take
from benchqa.sequence import rank_by
from benchqa.steps import liking
from benchqa.wording import listed

_ALIASES = {"preference": PREFERENCE.name, "deviation": DEVIATION.name}


@dataclass(frozen=True, slots=True, kw_only=True)
class Term:
    key: Key
    """With no channel, the ears are averaged."""
    keys: tuple[str, ...]
    weight: float
    higher_is_better: bool

    @property
    def quantity(self) -> Quantity:
        return describe(self.key.quantity)

    @property
    def label(self) -> str:
        return ", ".join(filter(None, (self.quantity.label, self.key.channel, self.key.step)))


@dataclass(frozen=True, slots=True)
class Criterion:
    terms: tuple[Term, ...]

    @classmethod
    def parse(cls, by: str | Mapping[str, float], keys: Collection[str]) -> "Criterion":
        """Read 'NAME[:higher|:lower][=WEIGHT],…', given the keys of the values that the runs hold."""
        return cls(tuple(_term(named, keys) for named in rank_by.terms(by)))

    @property
    def is_mix(self) -> bool:
        return len(self.terms) > 1

    @property
    def is_liking(self) -> bool:
        """Whether the listener score or a part of it has a say."""
        return any(term.quantity in (liking.SCORE, *liking.PARTS) for term in self.terms)

    @property
    def name(self) -> str:
        return MIX.name if self.is_mix else str(self.terms[0].key)

    @property
    def quantity(self) -> Quantity:
        return MIX if self.is_mix else self.terms[0].quantity

    @property
    def label(self) -> str:
        return MIX.label if self.is_mix else self.terms[0].label

    @property
    def higher_is_better(self) -> bool:
        return self.is_mix or self.terms[0].higher_is_better

    def shares(self) -> str:
        """Return a mix in words: 'Fidelity 75 % and Highest THD 25 %'."""
        total = sum(term.weight for term in self.terms)
        return listed((f"{term.label} {100 * term.weight / total:.3g} %" for term in self.terms), most=50)

    def can_score(self, take: Take) -> bool:
        return all(any(key in take.values for key in term.keys) for term in self.terms)

    def scores(self, products: Sequence[Sequence[Sequence[Take]]]) -> list[list[list[float]]]:
        """Return a score for each take of each unit of each product. Every take must hold every term."""
        by_term = [[unit_scores(units, term.keys) for units in products] for term in self.terms]
        if not self.is_mix:
            return by_term[0]
        total = sum(term.weight for term in self.terms)
        mixed = [[[0.0] * len(unit) for unit in units] for units in products]
        for term, scores in zip(self.terms, by_term, strict=True):
            means = [sum(sum(unit) / len(unit) for unit in units) / len(units) for units in scores]
            best, worst = (max(means), min(means)) if term.higher_is_better else (min(means), max(means))
            # A difference too small to print must not be stretched over the whole scale.
            span = max(abs(best - worst), 10.0 ** (1 - term.quantity.decimals))
            slope = (100 if term.higher_is_better else -100) / span
            for sums, units in zip(mixed, scores, strict=True):
                for row, unit in zip(sums, units, strict=True):
                    for index, score in enumerate(unit):
                        row[index] += term.weight / total * (100 + slope * (score - best))
        return mixed


def _term(named: rank_by.Named, held: Collection[str]) -> Term:
    name = named.name
    key = Key.parse(_ALIASES.get(name, name))
    own = [k for k in held if not Key.parse(k).of_source]
    found = pick(own, key.step).get(key.quantity)
    if found is None and key.quantity in _ALIASES.values():
        raise InputError(
            f"Ranking by {name} needs responses from 50 Hz to 10 kHz and a target. Give one with --target."
        )
    if found is None and key.quantity == liking.SCORE.name:
        raise InputError(
            f"Ranking by {name} needs music, and these hold no such score. Give recordings with --source, or "
            "for earlier runs use `benchqa reanalyze`."
        )
    if found is None:
        hint = did_you_mean(key.quantity, pick(own))
        raise InputError(f"These runs hold no value '{name}' to rank by. {hint}")
    keys = tuple(k for k in found.keys if key.channel in ("", Key.parse(k).channel))
    if not keys or key.step not in ("", found.step):
        raise InputError(f"These runs hold no value '{name}' to rank by. {did_you_mean(name, found.keys)}")
    higher = named.higher_is_better(describe(key.quantity).better)
    return Term(key=key._replace(step=found.step), keys=keys, weight=named.weight, higher_is_better=higher)
