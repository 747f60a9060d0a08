"""Which runs may be ranked together, and the sentences that refuse the others or warn of them."""

from collections.abc import Iterable, Sequence

from benchqa.errors import InputError
from benchqa.quantity import Key
from benchqa.ranking.criterion import Criterion
from benchqa.record import BOUND, CAPPED, DOUBTFUL, UNTRUSTED, Run
from benchqa.steps import liking
from benchqa.wording import listed

_MUST_MATCH = ("rig", "music", "excerpt", "correction")
_SHOULD_MATCH = {"stimulus": "stimulus", "thd": "definition of THD"}


class MixedConditionsError(InputError):
    """Runs were measured under conditions that make their scores incomparable."""


def unit_name(run: Run) -> str:
    return run.model if run.serial in ("", run.model) else f"{run.model} {run.serial}"


def trusted(runs: Iterable[Run]) -> tuple[list[Run], list[tuple[str, str]]]:
    """Return the runs that say something about their units, and the name of each other unit with why."""
    # The captures of a run that was analysed again count once, by their latest analysis.
    in_order = sorted(runs, key=lambda run: (run.reanalysis_of is not None, run.started_utc))
    distinct = {run.reanalysis_of or run.id: run for run in in_order}.values()
    # A unit's last untrusted attempt speaks for the others, and none needs a word once a later one is good.
    last = {(run.model, run.serial or run.id, run.sequence_name, run.simulated): run for run in distinct}
    left_out = [
        (unit_name(run), " ".join((f"Its verdict is {run.verdict}.", *run.reasons[:1])))
        for run in last.values()
        if run.verdict in UNTRUSTED
    ]
    return [run for run in distinct if run.verdict not in UNTRUSTED], left_out


def require_some(runs: Sequence[Run], left_out: Sequence[tuple[str, str]]) -> None:
    if not runs:
        reasons = "".join(f"{name}: {reason} " for name, reason in left_out[:3])
        raise InputError(f"There is no run to rank. {reasons}Measure a unit, or choose other runs.")


def missing(run: Run, criterion: Criterion) -> str:
    """Return why a run cannot be scored. A dead ear must not leave the good one to speak for the unit."""
    held = {key for take in run.takes for key in take.values}
    present = {Key.parse(key) for take in run.takes for key in (*take.values, *take.curves)}
    for term in criterion.terms:
        scored = {Key.parse(key).channel for key in held.intersection(term.keys)}
        if not scored:
            earlier = term.key.quantity == liking.SCORE.name and liking.TARGET_CONDITION not in run.conditions
            return f"It has no {term.key}." + " `benchqa reanalyze` gives it to a run with music." * earlier
        ears = {key.channel for key in present if key.step == term.key.step} & {"left", "right"}
        if not term.key.channel and "" not in scored and (silent := sorted(ears - scored)):
            return f"It has no {term.key} for the {silent[0]} ear."
    if not any(map(criterion.can_score, run.takes)):
        return "No take of it has every value of the mix."
    return ""


def cautions(runs: Sequence[Run], allow_mixed: bool, by_own_taste: bool) -> list[str]:
    """Return what limits a comparison. `by_own_taste`: each run's own preferred response scores it."""
    found = _mismatches(runs, allow_mixed, by_own_taste)
    if failed := [unit_name(run) for run in runs if run.verdict == "fail"]:
        found.append(f"Ranked although they failed their checks: {listed(failed)}.")
    return found + _bounds(runs)


def _mismatches(runs: Sequence[Run], allow_mixed: bool, by_own_taste: bool) -> list[str]:
    def differences(what: str, settings: Iterable[str | None]) -> list[str]:
        users: dict[str, list[str]] = {}
        for run, setting in zip(runs, settings, strict=True):
            if setting is not None:
                users.setdefault(setting, []).append(unit_name(run))
        sides = (f"'{setting}' ({listed(names, 3)})" for setting, names in users.items())
        return [f"The runs differ in {what}: {listed(sides, 4)}."] if len(users) > 1 else []

    grave = differences("origin", ("simulated" if run.simulated else "real" for run in runs))
    for name in _MUST_MATCH:
        grave += differences(name, (run.conditions.get(name) for run in runs))
    if by_own_taste:
        grave += differences(
            "preferred response", (run.conditions.get(liking.TARGET_CONDITION) for run in runs)
        )
    if grave and not allow_mixed:
        raise MixedConditionsError(
            f"{' '.join(grave)} Their scores are not comparable. "
            "Choose runs that match, or rank them anyway with --allow-mixed."
        )
    if grave:
        return [f"{sentence} Their scores are not comparable." for sentence in grave]
    return [
        sentence
        for name, what in _SHOULD_MATCH.items()
        for sentence in differences(what, (run.conditions.get(name) for run in runs))
    ]


def _bounds(runs: Sequence[Run]) -> list[str]:
    """A reading that is only a bound, or doubtful, must not pass for a measured one."""
    units: dict[tuple[str, str], list[str]] = {}
    for run in runs:
        for reason in run.reasons:
            for mark in filter(reason.startswith, (BOUND, CAPPED, DOUBTFUL)):
                said = reason.removeprefix(mark).partition(". ")[0]
                units.setdefault((mark, said), []).append(unit_name(run))
    # One notice for each set of products leaves the first page room for the ranking.
    notices: dict[str, list[str]] = {}
    for (mark, said), names in units.items():
        notices.setdefault(f"{mark} in {listed(names, 4)}", []).append(said.strip(":. "))
    return [f"{start}: {'; '.join(said)}." for start, said in notices.items()]
