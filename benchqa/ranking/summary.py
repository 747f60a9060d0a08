"""The words and figures of a ranking's table, the same in the PDF and in the terminal."""

from dataclasses import replace
from itertools import pairwise

from benchqa.quantity import Quantity
from benchqa.ranking.criterion import Criterion
from benchqa.ranking.order import FIDELITY, LISTENER, SATISFACTION, Entry, Ranking
from benchqa.ranking.readings import DEVIATION, PREFERENCE, describe
from benchqa.steps import liking
from benchqa.wording import counted, listed, number, titled

_FLAG = "†"
_NAMED_PLACES = 6


def subtitle(ranking: Ranking) -> str:
    criterion = ranking.criterion
    direction = "higher" if criterion.higher_is_better else "lower"
    order = (
        criterion.shares() if criterion.is_mix else f"{_in_sentence(criterion.label)}, {direction} is better"
    )
    noun = "model" if ranking.group == "model" else "product"
    return f"{counted(len(ranking.entries), noun)} ranked by {order}"


def _in_sentence(label: str) -> str:
    return label if label[1:2].isupper() or label[1:2] == "-" else label[:1].lower() + label[1:]


def headline(ranking: Ranking) -> str:
    """Return the answer in a sentence or two."""
    entries, quantity = ranking.entries, ranking.criterion.quantity
    first, leaders = entries[0], [entry for entry in entries if entry.rank == 1]
    value = quantity.qualified(quantity.format(first.score), first.reasons)
    score = f"{_in_sentence(ranking.criterion.label)} {value}"
    if len(entries) == 1:
        return f"{first.name} is the only product: {score}."
    if len(leaders) > 1:
        names = listed((entry.name for entry in leaders), 4)
        return f"{names} share first place: these measurements cannot tell them apart."
    second = entries[1]
    if bounded := listed((e.name for e in entries if quantity.bound_side(e.reasons)), _NAMED_PLACES):
        return f"{first.name} reads best ({score}). The gaps are unknown, since the floor limits {bounded}."
    lead = gaps(ranking)[second]
    gap = replace(quantity, unit="dB" if quantity.in_db else quantity.unit).format(lead) if lead else "barely"
    text = f"{first.name} ranks first ({score}), {gap} ahead of {second.name}."
    if second in small_gaps(ranking):
        text += " That difference is small: listeners could well order them the other way."
    if first.spread is None and second.spread is None:
        return f"{text} With one take each, the spread is unknown."
    return f"{text} That lead is within the spread." if first.possible_ranks not in (None, (1, 1)) else text


def other_orders(ranking: Ranking) -> list[str]:
    """Return a sentence for each further value that would reverse some pair of products."""
    ranks = {entry.name: entry.rank for entry in ranking.entries}
    sentences = []
    for order in ranking.other_orders:
        by_first = sorted(order.entries, key=lambda entry: (ranks[entry.name], entry.rank))
        if any(one.rank > following.rank for one, following in pairwise(by_first)):
            names = [entry.label for entry in order.entries[:_NAMED_PLACES]]
            more = ", …" if len(order.entries) > _NAMED_PLACES else "."
            by = order.criterion.shares() if order.criterion.is_mix else _in_sentence(order.criterion.label)
            sentences.append(f"By {by} the order differs: {', '.join(names)}{more}")
    return sentences


def _beside(ranking: Ranking) -> list[str]:
    """Return the quantities that stand beside the score, after those of the other orders."""
    names = (FIDELITY, SATISFACTION, PREFERENCE.name, DEVIATION.name)
    shown = {ranking.criterion.name, *(order.criterion.name for order in ranking.other_orders)}
    # The entries' values are of the ranked step, so its name in front makes no other column.
    shown |= {name.removeprefix(f"{ranking.criterion.terms[0].key.step}.") for name in shown}
    return [n for n in names if n not in shown and any(n in e.scores for e in ranking.entries)]


def _marked(value: float | None, quantity: Quantity, entry: Entry, estimated: bool) -> str:
    # Marks stand in front: behind, they would push the digits out of line, and a dagger reads as a 1.
    marks = _FLAG * (quantity.name == SATISFACTION and entry.above_source) + "*" * estimated
    printed = f"{marks} {number(value, quantity.decimals)}".lstrip()
    return printed if value is None else quantity.qualified(printed, entry.reasons)


def cell(entry: Entry, name: str) -> str:
    if (bound := noise_bound(entry, name)) is not None:
        return f"< {number(bound, describe(name).decimals)}"
    return _marked(entry.scores.get(name), describe(name), entry, name in entry.estimated)


def noise_bound(entry: Entry, name: str) -> float | None:
    """Return what a product's value lies below, if noise alone could have read it."""
    return (
        describe(name).noise_bound(entry.scores[name], entry.scores, name) if name in entry.scores else None
    )


def source_value(ranking: Ranking, name: str) -> float | None:
    return next((e.source_scores[name] for e in ranking.entries if name in e.source_scores), None)


def gaps(ranking: Ranking) -> dict[Entry, float]:
    """Return how far each product after the first trails the one above, as their scores are printed."""
    decimals = ranking.criterion.quantity.decimals
    return {
        after: abs(round(one.score, decimals) - round(after.score, decimals))
        for one, after in pairwise(ranking.entries)
    }


def small_gaps(ranking: Ranking) -> list[Entry]:
    """Return the products that trail the one above by less than the listener score's known error."""
    if ranking.criterion.quantity != liking.SCORE:
        return []
    return [entry for entry, gap in gaps(ranking).items() if gap < liking.KNOWN_ERROR]


def _of_liking(ranking: Ranking) -> list[str]:
    if not any(LISTENER in entry.scores for entry in ranking.entries):
        return []
    own = listed(run.conditions.get(liking.TARGET_CONDITION, "") for run in ranking.runs)
    preferred = ranking.target.name if ranking.target else own
    notes = [f"The listener score is a prediction, not a rating by listeners. It prefers {preferred}."]
    if small := small_gaps(ranking):
        notes.append(
            f"For {listed((entry.name for entry in small), _NAMED_PLACES)}, the gap to the product above is "
            f"small: under {liking.KNOWN_ERROR:.0f} points, the score's known error against listeners."
        )
    return notes


def footnotes(ranking: Ranking) -> list[str]:
    entries, notes = ranking.entries, _of_liking(ranking)
    if (source := source_value(ranking, SATISFACTION)) is not None:
        notes.append(f"The source's satisfaction rank is {source:.1f}.")
    if any(entry.above_source for entry in entries):
        notes.append(
            f"{_FLAG} Above the source's: hiss, distortion or extra treble does that, so it is no merit."
        )
    if hidden := [e.name for e in entries if noise_bound(e, ranking.criterion.quantity.name) is not None]:
        notes.append(
            f"Noise alone could give the score of {listed(hidden, _NAMED_PLACES)}: the true one may be lower."
        )
    if any(entry.tied for entry in entries):
        notes.append("= Shares its rank: the measurements cannot tell these apart.")
    if any(entry.spread is not None for entry in entries):
        notes.append("Spread is the standard deviation over takes.")
    if any(entry.spread is None for entry in entries):
        notes.append("The spread of a single take is unknown; reseat and measure again to learn it.")
    if ranking.target is not None:
        notes.append(f"Target: {ranking.target.name} ({ranking.target.kind}).")
    if any(PREFERENCE.name in entry.scores for entry in entries):
        notes.append("Preference is a model's prediction, not a rating by listeners.")
    if any("*" in figure for entry in entries for figure in figures(ranking, entry)):
        notes.append("* Estimated by a surrogate.")
    return notes


def column_titles(ranking: Ranking, *, narrow: bool = False) -> list[str]:
    """Return the titles of `figures`."""
    beside = (titled(describe(name).label, describe(name).unit) for name in _beside(ranking))
    criteria = (ranking.criterion, *(order.criterion for order in ranking.other_orders))
    labels = (
        c.label.replace(c.quantity.label, (narrow and c.quantity.short) or c.quantity.label) for c in criteria
    )
    first, *others = map(titled, labels, (criterion.quantity.unit for criterion in criteria))
    return [first, "Spread", *others, *beside]


def figures(ranking: Ranking, entry: Entry) -> list[str]:
    """Return a product's score, its spread, and the values that always stand beside them."""

    def figure(criterion: Criterion, placed: Entry | None) -> str:
        score = placed.score if placed else None
        return _marked(score, criterion.quantity, entry, entry.has_estimated(criterion))

    decimals = ranking.criterion.quantity.decimals
    spread = "unknown" if entry.spread is None else f"± {number(entry.spread, decimals)}"
    others = (figure(order.criterion, order.entry_of(entry.name)) for order in ranking.other_orders)
    beside = (cell(entry, name) for name in _beside(ranking))
    return [figure(ranking.criterion, entry), spread, *others, *beside]
