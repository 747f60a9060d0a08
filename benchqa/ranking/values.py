"""The values of a ranking beyond its own table: the listener score's parts, and all the others by topic."""

from benchqa.quantity import Quantity
from benchqa.ranking.order import Entry, Ranking
from benchqa.ranking.readings import DEVIATION, PREFERENCE, describe
from benchqa.steps import liking, quantities
from benchqa.wording import number

PARTS_TITLE = "Parts of the predicted listener score"
ALIKE = "Alike in all products"
# About the least that is heard: half a decibel, or a twentieth of a sensation.
_ALIKE_DB, _ALIKE_SHARE = 0.5, 0.05
# Two seatings of one product differ by up to this many standard deviations (ISO 5725-6).
_REPEATABILITY = 2.8


def parts(ranking: Ranking) -> list[Quantity]:
    """Return the parts of the listener score that some product has."""
    return [part for part in liking.PARTS if any(part.name in entry.scores for entry in ranking.entries)]


def part_cell(entry: Entry, part: Quantity) -> str:
    return number(entry.scores.get(part.name), 0)


def parts_sentence(entry: Entry) -> str:
    """Return a product's parts where there is no room for their table; it is empty if it has none."""
    held = [
        f"{part.short.lower()} {part_cell(entry, part)}" for part in liking.PARTS if part.name in entry.scores
    ]
    return f"Parts of its predicted score: {', '.join(held)}." if held else ""


def chief_loss(entry: Entry, ranking: Ranking) -> Quantity | None:
    """Return the part in which a product lies furthest behind the best listener score's, if it shows."""
    best = max(ranking.entries, key=lambda other: other.scores.get(liking.SCORE.name, -1)).scores
    shared = [part for part in liking.PARTS if part.name in entry.scores and part.name in best]
    behind = [part for part in shared if round(entry.scores[part.name]) < round(best[part.name])]
    return min(behind, key=lambda part: entry.scores[part.name] / best[part.name], default=None)


def by_topic(ranking: Ranking) -> dict[str, list[str]]:
    """Return the values that differ between the products under their topics, and last those that do not.

    It is empty if page one holds them all.
    """
    held = {name for entry in ranking.entries for name in entry.scores if not describe(name).of_capture}
    held -= {quantity.name for quantity in liking.QUANTITIES} | quantities.floors()
    topics = dict.fromkeys((PREFERENCE.name, DEVIATION.name), "Against the target")
    if held <= set(topics):
        return {}
    topics |= quantities.topics()
    names = [name for name in dict.fromkeys([*topics, *sorted(held)]) if name in held]
    differing = [name for name in names if len(ranking.entries) == 1 or _differs(ranking, name)]
    found: dict[str, list[str]] = {}
    for name in differing:
        found.setdefault(topics.get(name, "Other"), []).append(name)
    alike = [name for name in names if name not in differing]
    return found | ({ALIKE: alike} if alike else {})


def _differs(ranking: Ranking, name: str) -> bool:
    quantity = describe(name)
    means = [entry.scores[name] for entry in ranking.entries if name in entry.scores]
    if len(means) < len(ranking.entries):
        return True
    spreads = [entry.spreads.get(name) or 0 for entry in ranking.entries]
    # A score has no unit and no true zero, so a share of it says nothing.
    share = _ALIKE_SHARE * max(map(abs, means)) * bool(quantity.unit)
    heard = _ALIKE_DB if quantity.in_db or quantity.unit == "phon" else share
    least = max(heard, _REPEATABILITY * sum(spreads) / len(spreads), 10.0**-quantity.decimals)
    return max(means) - min(means) > least
