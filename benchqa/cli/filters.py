"""The options that choose stored runs, and the database to read them from."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime, time, timedelta
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from benchqa.errors import InputError, did_you_mean

if TYPE_CHECKING:
    from benchqa.store import RunFilter, Store


class VerdictName(StrEnum):
    passed = "pass"
    failed = "fail"
    invalid = "invalid"
    error = "error"
    unjudged = "unjudged"


def _option(names: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(names, help=text, metavar=metavar, show_default=False, rich_help_panel="Which runs")


ModelOption = Annotated[str | None, _option("--model", "Of this model.")]
SerialOption = Annotated[str | None, _option("--serial", "Of this unit.")]
LotOption = Annotated[str | None, _option("--lot", "Of this lot.")]
StationOption = Annotated[str | None, _option("--station", "Made on this station.")]
OperatorOption = Annotated[str | None, _option("--operator", "Made by this operator.")]
SequenceOption = Annotated[str | None, _option("--sequence", "Of the sequence with this name.")]
VerdictOption = Annotated[
    VerdictName | None, _option("--verdict", "pass, fail, invalid, error or unjudged.", "NAME")
]
SimulatedOption = Annotated[bool | None, _option("--simulated/--real", "Only simulated runs, or only real.")]
GoldenOption = Annotated[bool | None, _option("--golden/--not-golden", "Only golden runs, or none.")]
SinceOption = Annotated[
    str | None, _option("--since", "From 2026-03-02, 2026-03-02T06:00 (local time), today, 8h or 7d.", "TIME")
]
UntilOption = Annotated[str | None, _option("--until", "Up to this time, or to the end of this day.", "TIME")]
SearchOption = Annotated[str | None, _option("--search", "With these words in their names, label or notes.")]
DbOption = Annotated[
    str | None,
    typer.Option(
        "--db", metavar="URL", help="Read postgresql://user@host/name or a SQLite file.", show_default=False
    ),
]


def run_filter(
    *, since: str | None = None, until: str | None = None, verdict: VerdictName | None = None, **fields: Any
) -> "RunFilter":
    """Make a filter from the options' values. The other keywords are fields of `RunFilter`."""
    from benchqa.store import RunFilter

    start = None if since is None else _parse_time(since, "--since", days_later=0)
    end = None if until is None else _parse_time(until, "--until", days_later=1)
    if start and end and start >= end:
        raise InputError(f"--since {since} is not before --until {until}. Swap them.")
    fields["verdict"] = verdict and verdict.value
    return RunFilter(since=start, until=end, **fields)


@contextmanager
def open_store(db: str | None, workspace: Path | None) -> Iterator["Store"]:
    """Open the database of `--db`, else the workspace's."""
    from benchqa.station.workspace import Workspace
    from benchqa.store import Store

    with Workspace(workspace) as opened:
        if db is None:
            yield opened.store
        else:
            with Store.connect(db) as store:
                yield store


def nothing_found(store: "Store", wanted: "RunFilter", what: str = "runs") -> str:
    """Return the sentences that explain an empty result."""
    models = store.models()
    if not models:
        return f"There are no runs in {store.name} yet."
    if wanted.model is not None and wanted.model not in models:
        return f"There are no runs of the model '{wanted.model}'. {did_you_mean(wanted.model, models)}"
    return f"No {what} match."


def _parse_time(text: str, option: str, days_later: int) -> datetime:
    """A day stands for the local midnight that starts it, `days_later`."""
    word = text.strip().lower()
    try:
        if ago := re.fullmatch(r"(\d+)([hd])", word):
            return datetime.now(UTC) - int(ago[1]) * timedelta(hours=1 if ago[2] == "h" else 24)
        if word in ("today", "yesterday"):
            day = date.today() - timedelta(days=word == "yesterday")
        elif len(word) <= len("2026-03-02"):
            day = date.fromisoformat(word)
        else:
            return datetime.fromisoformat(word.upper()).astimezone(UTC)
        return datetime.combine(day + timedelta(days=days_later), time()).astimezone(UTC)
    except (ValueError, OverflowError, OSError):
        raise InputError(
            f"{option} cannot read '{text}' as a time. Write 2026-03-02, 2026-03-02T06:00, today, 8h or 7d."
        ) from None
