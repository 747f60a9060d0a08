"""Every quantity that a run can hold, by name. Each kind of step declares its own."""

from collections.abc import Iterable, Mapping
from typing import Any

from benchqa.quantity import Key, Quantity
from benchqa.steps import registry
from benchqa.steps.measurement import Measurement
from benchqa.steps.plots import Plot, Report
from benchqa.steps.sweep.analyses import ANALYSES

_SHOWN_BY = ("name", "label", "unit", "decimals", "axis", "better", "per_channel", "of_capture", "log")
_TOPICS = {"pair": "Left against right", "rub_buzz": "Rub and buzz"}
_REMEMBERED: dict[str, Quantity] = {}
"""Those of plug-ins, as stored runs describe them. They serve to show a reading, and never to judge one."""


def known() -> dict[str, Quantity]:
    return registry.quantities()


def headlines() -> list[str]:
    """Return the names of the few values that sum up a run, in their order."""
    return [q.name for q in sorted(known().values(), key=lambda q: q.headline) if q.headline]


def topics() -> dict[str, str]:
    """Return the heading under which each quantity is listed."""
    kinds = (
        (name, kind.quantities) for name, kind in registry.kinds().items() if issubclass(kind, Measurement)
    )
    found: dict[str, str] = {}
    for name, declared in (*((name, each.quantities) for name, each in ANALYSES.items()), *kinds):
        for quantity in declared:
            found.setdefault(
                quantity.name, quantity.topic or _TOPICS.get(name, name.replace("_", " ").capitalize())
            )
    return found


def in_order(keys: Iterable[str]) -> list[str]:
    """Return keys by topic and step, and then as declared, since a label may refer to the one before."""
    topic_of = topics()
    order = list(dict.fromkeys(topic_of.values()))
    places = {name: place for place, name in enumerate(known())}

    def place(key: Key) -> tuple[int, str, int, Key]:
        topic = order.index(topic_of[key.quantity]) if key.quantity in topic_of else len(order)
        return topic, key.step, places.get(key.quantity, 0), key

    return sorted(keys, key=lambda key: place(Key.parse(key)))


def describe(key: str) -> Quantity:
    """Return the quantity of a reading's key. One that this release does not know shows as its name."""
    name = Key.parse(key).quantity
    return known().get(name) or _REMEMBERED.get(name) or Quantity(name, name, "")


def printed(key: str, values: Mapping[str, float], reasons: Iterable[str] = ()) -> str:
    """Return one of a run's values with its unit, and with a word in front if it is only a bound."""
    quantity = describe(key)
    if (bound := quantity.noise_bound(values[key], values, key)) is not None:
        return f"below {quantity.format(bound)}"
    return quantity.qualified(quantity.format(values[key]), reasons)


def floors() -> set[str]:
    """Return the names of the quantities that only say what noise would read as another."""
    return {floor.quantity for each in known().values() if (floor := each.floor or each.shown_floor)}


def of_plugins(keys: Iterable[str]) -> list[dict[str, Any]]:
    """Return, as plain JSON, what it takes to show these readings where their plug-ins are missing."""
    names = sorted({Key.parse(key).quantity for key in keys})
    found = (known().get(name) or _REMEMBERED.get(name) for name in names if not registry.is_built_in(name))
    return [{part: getattr(quantity, part) for part in _SHOWN_BY} for quantity in found if quantity]


def remember(described: Iterable[Mapping[str, Any]]) -> None:
    """Take in what `of_plugins` gave."""
    for each in described:
        _REMEMBERED[each["name"]] = Quantity(**{part: each[part] for part in _SHOWN_BY})


def worth_printing(keys: Iterable[str], *, beside_checks: bool) -> list[str]:
    """Return those of a unit's values that a report gives although no check judges them."""
    kinds = (kind for kind in registry.kinds().values() if issubclass(kind, Measurement))
    many = {quantity.name for kind in kinds if kind.many_values for quantity in kind.quantities}
    noise = floors()
    own = (key for key in keys if not (Key.parse(key).of_source or describe(key).of_capture))
    own = (key for key in own if describe(key).name not in noise)
    chief = {q.name for q in known().values() if (q.better or q.headline) and not beside_checks}
    return [key for key in own if describe(key).name not in many - chief]


def summing_up(keys: Iterable[str]) -> list[str]:
    """Return a unit's headline values, and then those worth printing of each topic that has no headline."""
    own, topic_of = [key for key in keys if not Key.parse(key).of_source], topics()
    first = [key for name in headlines() for key in own if describe(key).name == name]
    told = {topic_of[describe(key).name] for key in first}
    others = worth_printing(own, beside_checks=False)
    return first + [key for key in others if topic_of.get(describe(key).name) not in told]


def plots(keys: Iterable[str], report: Report | None = None) -> list[Plot]:
    """Return a report's plots of these curves, in order; with no report, enough to show all but the floors.

    A curve of a plug-in that is missing has a plain plot in every report.
    """
    held = dict.fromkeys(Key.parse(key).quantity for key in keys)
    declared = [plot for plot in registry.plots() if any(name in held for name in plot.names)]
    if report:
        chosen = [plot for plot in declared if report in plot.reports]
        return chosen + [Plot(name) for name in sorted(held) if name not in known()]
    drawn = {name for plot in declared for name in plot.names} | floors()
    return declared + [Plot(name) for name in held if name not in drawn]


def overlaid(keys: Iterable[str], report: Report) -> list[Plot]:
    """Return a plot for each of these curves that a report of many units draws."""
    held = {Key.parse(key).quantity for key in keys}
    found: dict[str, Plot] = {}
    for plot in (single for each in plots(held, report) for single in each.singly()):
        found.setdefault(plot.quantity, plot)
    return [plot for name, plot in found.items() if name in held]


def methods(keys: Iterable[str], conditions: Mapping[str, str]) -> list[tuple[str, str]]:
    """Return the title and the text of each definition that a run's readings rest on."""
    found = {method for key in keys if (method := describe(key).method)}
    return sorted((method.title, conditions.get(method.condition) or method.text) for method in found)


def title(key: str, label: str = "") -> str:
    """Return a reading's name for people, such as 'THD, left'. `label` replaces the quantity's own."""
    parsed = Key.parse(key)
    parts = (label or describe(key).label, parsed.channel.replace("_", " "), parsed.step)
    return ", ".join(part for part in parts if part and part != "mic")
