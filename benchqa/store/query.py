"""Which runs to read, and the short form in which lists show them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from datetime import datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from benchqa.errors import InputError
from benchqa.files.scans import bare_serial, without_marks
from benchqa.record import Origin, Purpose, Verdict
from benchqa.store.schema import runs

_MAX_SEARCH_WORDS = 100
_SEARCHED = ("serial", "model", "lot", "operator", "station", "sequence_name", "label", "notes", "study")
# The indexed columns, from the one that usually leaves the fewest runs.
_INDEXED = ("serial", "lot", "verdict", "model", "station")


@dataclass(frozen=True, slots=True, kw_only=True)
class RunFilter:
    """A run must meet every field that is not None. Text is matched exactly, except by `search`."""

    model: str | None = None
    serial: str | None = None
    """A unit, also where its runs spell it with a scanner's prefix, or without its separators."""
    lot: str | None = None
    station: str | None = None
    operator: str | None = None
    sequence_name: str | None = None
    verdict: Verdict | None = None
    origin: Origin | None = None
    simulated: bool | None = None
    golden: bool | None = None
    labelled: bool | None = None
    since: datetime | None = None
    """Runs that started at this time or later."""
    until: datetime | None = None
    """Runs that started before this time."""
    search: str | None = None
    """Words in any case. Each is a part of a name, the label or the notes, or starts the id."""
    reanalyses: bool = True
    """False leaves out the runs that judged another's captures again."""
    purpose: Purpose | None = None
    study: str | None = None
    """The name of a gauge study or a reference check."""

    def of_production(self) -> "RunFilter":
        """Return the filter narrowed to the runs that line statistics count."""
        return replace(self, golden=False, reanalyses=False, purpose="production")


class Cursor(NamedTuple):
    """A run's place in time order."""

    started_utc: datetime
    number: int


@dataclass(frozen=True, slots=True, kw_only=True)
class RunSummary:
    """A line in a list of runs. The fields are those of `Run`."""

    id: str
    started_utc: datetime
    model: str
    serial: str
    lot: str
    operator: str
    station: str
    origin: Origin
    sequence_name: str
    limits_version: int | None
    golden: bool
    attempt: int
    retest: bool
    reanalysis_of: str | None
    purpose: Purpose
    study: str
    appraiser: str
    trial: int | None
    verdict: Verdict
    suggested_cause: str | None
    label: str | None
    notes: str
    reason: str
    """The first of the run's reasons, if it has any."""
    has_captures: bool
    cursor: Cursor
    """Pass it as `before`, with the same filter, for the next page."""

    @property
    def simulated(self) -> bool:
        return self.origin == "simulated"


_SUMMARISED = tuple(field.name for field in fields(RunSummary) if field.name in runs.c)


def summarise(row: Mapping[Any, Any]) -> RunSummary:
    return RunSummary(
        **{name: row[name] for name in _SUMMARISED},
        has_captures=row["capture_file"] is not None,
        cursor=cursor(row),
    )


def search_text(row: Mapping[Any, Any]) -> str:
    """SQLite ignores case only in ASCII, so each run stores its words ready folded."""
    return " ".join(row[name] for name in _SEARCHED if row[name]).casefold()


def cursor(row: Mapping[Any, Any]) -> Cursor:
    return Cursor(row["started_utc"], row["number"])


def page(
    select: sa.Select[Any],
    wanted: RunFilter,
    limit: int | None,
    last: Cursor | None,
    *,
    newest_first: bool,
    serials: Sequence[str] = (),
) -> sa.Select[Any]:
    """Narrow a select to the runs that follow `last`. It seeks in an index, so every page costs the same."""
    place = (runs.c.started_utc, runs.c.number)
    if last is not None:
        # The cursor lies within the filter's times. Given both, SQLite may seek to the wider bound.
        wanted = replace(wanted, until=None) if newest_first else replace(wanted, since=None)
        select = select.where(
            sa.tuple_(*place) < tuple(last) if newest_first else sa.tuple_(*place) > tuple(last)
        )
    order = (column.desc() if newest_first else column for column in place)
    return select.where(*conditions(wanted, serials)).order_by(*order).limit(limit)


def conditions(wanted: RunFilter, serials: Sequence[str] = ()) -> list[sa.ColumnElement[bool]]:
    """`serials` are the stored spellings of the filter's serial."""
    found: list[sa.ColumnElement[bool]] = []
    # SQLite has no statistics to choose an index by, and may walk a whole model to find one serial.
    # Appending nothing to a column takes its index out of the choice.
    index_chosen = bool(wanted.golden) and wanted.serial is None
    if wanted.golden is not None:
        golden = runs.c.golden if index_chosen else sa.func.coalesce(runs.c.golden, False)
        found.append(golden == wanted.golden)
    if wanted.study or wanted.purpose not in (None, "production"):
        # A partial index is used only by a query that repeats its condition, with no parameter.
        found.append(runs.c.purpose != sa.literal_column("'production'"))
        index_chosen = index_chosen or wanted.serial is None
    for name in (*_INDEXED, "operator", "sequence_name", "origin", "purpose", "study"):
        if (value := getattr(wanted, name)) is not None:
            column = runs.c[name].concat("") if index_chosen else runs.c[name]
            spelled = name == "serial" and serials
            found.append(column.in_(serials) if spelled else column == sa.literal(value, runs.c[name].type))
            index_chosen = True
    if wanted.simulated is not None:
        found.append(runs.c.origin == "simulated" if wanted.simulated else runs.c.origin != "simulated")
    if wanted.labelled is not None:
        label = sa.func.coalesce(runs.c.label, "")
        found.append(label != "" if wanted.labelled else label == "")
    if wanted.since is not None:
        found.append(runs.c.started_utc >= wanted.since)
    if wanted.until is not None:
        found.append(runs.c.started_utc < wanted.until)
    if not wanted.reanalyses:
        found.append(runs.c.reanalysis_of.is_(None))
    if len(words := (wanted.search or "").casefold().split()) > _MAX_SEARCH_WORDS:
        raise InputError(f"The search has {len(words)} words. Give at most {_MAX_SEARCH_WORDS}.")
    for word in words:
        # A scan finds its unit under any spelling.
        bare = bare_serial(word).casefold()
        forms = sorted({bare, without_marks(bare)} - {""}) or [word]
        parts = (runs.c.search_text.contains(form, autoescape=True) for form in forms)
        found.append(sa.or_(*parts, runs.c.id.startswith(word, autoescape=True)))
    return found
