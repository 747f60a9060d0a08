"""The one door to stored runs, calibrations and limits."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from pathlib import Path
from types import EllipsisType
from typing import Any, Self, get_args

import sqlalchemy as sa

from benchqa.bench.calibration import Calibration
from benchqa.errors import InputError, StoreError
from benchqa.limits.limit_set import LimitSet
from benchqa.quality.figures import Figures
from benchqa.record import UNTRUSTED, Purpose, Run
from benchqa.store import captures as capture_format
from benchqa.store import codec, documents, migrate, query, scan, schema, spellings, tabulate
from benchqa.store.address import FILE_NAME, Address
from benchqa.store.captures import CaptureFiles
from benchqa.store.database import Database
from benchqa.store.query import Cursor, RunFilter, RunSummary
from benchqa.store.space import SpaceWatch

MAX_NAME_CHARACTERS = 500
"""PostgreSQL cannot index much more, and one such run would stop every later sync."""

_ALL = RunFilter()
_BATCH = 100
_RUNS = schema.runs.c


class Store:
    """Several threads may share one store, and several programs one database."""

    def __init__(self, address: Address) -> None:
        self.name = address.name
        """The path or URL, with no password."""
        self.database = Database(address)
        self.capture_files = CaptureFiles(self.database)
        self._space = SpaceWatch(self.database, self.capture_files)
        self._shared = lru_cache(maxsize=32)(self._read_shared)
        try:
            migrate.prepare(self.database)
            tabulate.catch_up(self.database)
        except BaseException:
            self.close()
            raise

    @classmethod
    def open(cls, db_folder: Path | str) -> Self:
        """Open a workspace's database, creating it on first use."""
        try:
            Path(db_folder).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise StoreError(
                f"The folder {db_folder} cannot be created ({error.strerror}). Check its permissions."
            ) from error
        return cls(Address.of_file(Path(db_folder) / FILE_NAME))

    @classmethod
    def connect(cls, url: str, *, create: bool = False) -> Self:
        """Open `postgresql://…`, `sqlite:///…` or a path. Only `create` makes a missing SQLite file."""
        address = Address.parse(url)
        if address.file and not create and not address.file.is_file():
            raise InputError(f"There is no database at {address.file}. Check the path.")
        return cls(address)

    def close(self) -> None:
        self.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def save(self, run: Run, keep_captures: bool = True) -> None:
        """Store the run whole or not at all. When this returns, it is on disk."""
        row = {name: getattr(run, name) for name in codec.COLUMNS}
        for name in ("id", "model", "serial", "lot", "station"):
            if len(row[name]) > MAX_NAME_CHARACTERS:
                raise InputError(
                    f"The {name} has {len(row[name])} characters. Use at most {MAX_NAME_CHARACTERS}."
                )
        _require_sound_purpose(run)
        encoded = codec.encode(run)
        tabulated = tabulate.of_run(run, encoded.described)
        file = capture_format.pack(run) if keep_captures else None
        row["reason"] = run.reasons[0] if run.reasons else ""
        row["search_text"] = query.search_text(row)
        row["capture_file"] = file and file[0]
        row["layout_digest"] = tabulated.layout_digest
        written = None
        try:
            with self.database.write() as connection:
                if not self.database.add(connection, schema.runs, row):
                    raise StoreError(f"Run {run.id} is already stored. Give a new run an id of its own.")
                number = connection.execute(sa.select(_RUNS.number).filter_by(id=run.id)).scalar_one()
                readings = {"run_number": number, "document": encoded.document, "curves": encoded.curves}
                connection.execute(
                    schema.readings.insert(), readings | self._share(connection, encoded.shared)
                )
                tabulate.write(self.database, connection, {number: tabulated})
                if file:
                    self.capture_files.write(connection, *file)
                    written = file[0]
        except StoreError:
            if written:
                self.capture_files.discard(written)
            raise
        self._space.look()

    def get(self, run_id: str, captures: bool = False) -> Run:
        """Return the run with this id, or the only one whose id starts so.

        With `captures`, its takes hold those that were kept; one that is lost or altered is an error.
        """
        with self.database.read() as connection:
            number = self._find(connection, run_id)["number"]
            row = connection.execute(_whole_runs(True).where(_RUNS.number == number)).mappings().first()
        if row is None:
            raise self._damaged(run_id)
        return self._decode(row, captures, True)

    def runs(
        self,
        wanted: RunFilter = _ALL,
        captures: bool = False,
        *,
        curves: bool = True,
        newest_first: bool = False,
        limit: int | None = None,
    ) -> Iterator[Run]:
        """Yield runs, oldest first, in constant memory. Leaving out curves and masks is quicker."""
        whole, last, left = _whole_runs(curves), None, sys.maxsize if limit is None else limit
        serials = self.spellings(wanted.serial)
        while left > 0:
            batch = query.page(
                whole, wanted, min(_BATCH, left), last, newest_first=newest_first, serials=serials
            )
            # No transaction stays open while the caller works.
            with self.database.read() as connection:
                rows = connection.execute(batch).mappings().all()
            for row in rows:
                yield self._decode(row, captures, curves)
            if len(rows) < _BATCH:
                return
            last, left = query.cursor(rows[-1]), left - _BATCH

    def each(self, ids: Sequence[str]) -> Iterator[Run]:
        """Yield the runs with these whole ids, in their order."""
        for start in range(0, len(ids), _BATCH):
            batch = ids[start : start + _BATCH]
            with self.database.read() as connection:
                rows = connection.execute(_whole_runs(True).where(_RUNS.id.in_(batch))).mappings().all()
            found = {row["id"]: row for row in rows}
            for run_id in batch:
                if run_id not in found:
                    raise self._damaged(run_id)
                yield self._decode(found[run_id], False, True)

    def figures(self, wanted: RunFilter = _ALL) -> Iterator[Figures]:
        """Yield what statistics need of each production run, oldest first, far quicker than `runs`."""
        conditions = query.conditions(wanted, self.spellings(wanted.serial))
        return scan.figures(self.database, conditions + query.conditions(_ALL.of_production()), self.get)

    def stored_after(self, number: int, limit: int = _BATCH) -> list[tuple[int, Run]]:
        """Return the next runs in the order of storing, each with its number and without its curves.

        The first follows 0. In a workspace no run can appear later under a number that has been passed.
        """
        following = _whole_runs(False).where(_RUNS.number > number).order_by(_RUNS.number).limit(limit)
        with self.database.read() as connection:
            rows = connection.execute(following).mappings().all()
        return [(row["number"], self._decode(row, False, False)) for row in rows]

    def last_number(self) -> int:
        """Return the number of the run that was stored last, or 0."""
        with self.database.read() as connection:
            return connection.scalar(sa.select(sa.func.max(_RUNS.number))) or 0

    def summaries(
        self, wanted: RunFilter = _ALL, limit: int | None = 100, before: Cursor | None = None
    ) -> list[RunSummary]:
        """Return a page of runs, or all, newest first. For the next page, pass the last one's `cursor`."""
        serials = self.spellings(wanted.serial)
        page = query.page(schema.runs.select(), wanted, limit, before, newest_first=True, serials=serials)
        with self.database.read() as connection:
            return [query.summarise(row) for row in connection.execute(page).mappings()]

    def count(self, wanted: RunFilter = _ALL) -> int:
        conditions = query.conditions(wanted, self.spellings(wanted.serial))
        counted = sa.select(sa.func.count()).select_from(schema.runs).where(*conditions)
        with self.database.read() as connection:
            return connection.execute(counted).scalar_one()

    def models(self) -> list[str]:
        """Return the models that have runs, sorted."""
        # Hopping through the index costs a step for each model, where DISTINCT costs one for each run.
        first = sa.select(sa.func.min(_RUNS.model))
        found: list[str] = []
        with self.database.read() as connection:
            model = connection.scalar(first)
            while model is not None:
                found.append(model)
                model = connection.scalar(first.where(_RUNS.model > model))
        return sorted(found)

    def was_judged(self, model: str, serial: str, sequence_name: str, simulated: bool) -> bool:
        """Whether this sequence has passed or failed the unit before. Reanalyses and studies do not count."""
        unit = RunFilter(
            model=model, serial=serial, sequence_name=sequence_name, simulated=simulated, reanalyses=False
        )
        judged = _RUNS.verdict.concat("").in_(("pass", "fail"))
        conditions = query.conditions(replace(unit, purpose="production"), self.spellings(serial))
        with self.database.read() as connection:
            found = connection.scalar(sa.select(_RUNS.number).where(*conditions, judged).limit(1))
        return found is not None

    def spellings(self, serial: str | None) -> tuple[str, ...]:
        """Return the serials under which a unit's runs are stored."""
        if serial is None:
            return ()
        with self.database.read() as connection:
            return spellings.of_unit(connection, serial)

    def serials_in_other_case(self, model: str, serial: str) -> list[str]:
        """Return the model's stored serials that differ from this one in case alone."""
        with self.database.read() as connection:
            return spellings.in_other_case(connection, model, serial)

    def annotate(
        self,
        run_id: str,
        *,
        golden: bool | None = None,
        label: str | EllipsisType | None = ...,
        notes: str | None = None,
    ) -> None:
        """Change the only fields of a run that can change. A label of None or "" removes the label."""
        with self.database.write(alone=True) as connection:
            row = self._find(connection, run_id)
            if golden and row["verdict"] in UNTRUSTED:
                raise InputError(
                    f"Run {row['id'][:8]} cannot be golden: its verdict is '{row['verdict']}', so its "
                    "readings are not trusted. Measure the unit again."
                )
            if golden and row["purpose"] != "production":
                raise _never_golden(row["id"], row["purpose"])
            changes: dict[str, Any] = {"golden": golden, "notes": notes}
            changes = {name: value for name, value in changes.items() if value is not None}
            if label is not ...:
                changes["label"] = label or None
            # A sync keeps the later change, so this one must be later even if the clock was set back.
            now = datetime.now(UTC)
            changes["annotated_utc"] = max(now, (row["annotated_utc"] or now) + timedelta(microseconds=1))
            changes["search_text"] = query.search_text({**row, **changes})
            connection.execute(schema.runs.update().filter_by(number=row["number"]).values(changes))

    def save_calibration(self, calibration: Calibration) -> None:
        row = {"id": calibration.id, "rig": calibration.rig, "document": documents.dump(calibration)}
        with self.database.write() as connection:
            if not self.database.add(connection, schema.calibrations, row):
                raise StoreError(f"Calibration {calibration.id} is already stored. Give a new one a new id.")

    def latest_calibration(self, rig: str) -> Calibration | None:
        """Return the rig's calibration that was saved last, whatever the clock said."""
        table = schema.calibrations
        row = self._first(table.select().filter_by(rig=rig).order_by(table.c.number.desc()))
        return documents.load(Calibration, row) if row else None

    def calibrated_rigs(self) -> list[str]:
        """Return the rigs that have a calibration, the one that was calibrated last first."""
        table = schema.calibrations
        query = sa.select(table.c.rig).group_by(table.c.rig).order_by(sa.func.max(table.c.number).desc())
        with self.database.read() as connection:
            return list(connection.scalars(query))

    def calibration(self, calibration_id: str) -> Calibration:
        if row := self._first(schema.calibrations.select().filter_by(id=calibration_id)):
            return documents.load(Calibration, row)
        raise InputError(f"There is no calibration '{calibration_id}' in {self.name}. Check the id.")

    def save_limits(self, limit_set: LimitSet) -> LimitSet:
        """Return the limits as stored: the next version for their model and sequence, simulated or real."""
        with self.database.write(alone=True) as connection:
            if connection.scalar(schema.limit_sets.select().filter_by(id=limit_set.id)) is not None:
                raise StoreError(f"Limit set {limit_set.id} is already stored. Give a new version a new id.")
            return documents.append_limits(connection, limit_set)

    def latest_limits(self, model: str, sequence_name: str, simulated: bool) -> LimitSet | None:
        versions = schema.limit_sets.select().where(documents.limits_of(model, sequence_name, simulated))
        row = self._first(versions.order_by(*documents.NEWEST_LIMITS_FIRST))
        return documents.load(LimitSet, row) if row else None

    def limits(self, limits_id: str) -> LimitSet:
        if row := self._first(schema.limit_sets.select().filter_by(id=limits_id)):
            return documents.load(LimitSet, row)
        raise InputError(f"There is no limit set '{limits_id}' in {self.name}. Check the id.")

    def limit_versions(self, model: str | None = None, sequence_name: str | None = None) -> list[LimitSet]:
        """Return every version, oldest first."""
        table = schema.limit_sets
        wanted = {"model": model, "sequence_name": sequence_name}
        versions = table.select().filter_by(**{k: v for k, v in wanted.items() if v is not None})
        with self.database.read() as connection:
            rows = connection.execute(versions.order_by(table.c.number)).all()
        return [documents.load(LimitSet, row) for row in rows]

    def _first(self, select: sa.Select[Any]) -> sa.Row[Any] | None:
        with self.database.read() as connection:
            return connection.execute(select.limit(1)).first()

    def _find(self, connection: sa.Connection, run_id: str) -> sa.RowMapping:
        if exact := connection.execute(schema.runs.select().filter_by(id=run_id)).mappings().first():
            return exact
        if "://" in run_id:  # It may hold a password, which the messages below would repeat.
            raise InputError("A URL stands in the place of a run's id. Put --db before a database's URL.")
        prefix = run_id.strip().lower()
        # The ids that start so follow it directly in the index.
        following = schema.runs.select().where(_RUNS.id >= prefix).order_by(_RUNS.id).limit(2)
        rows = [row for row in connection.execute(following).mappings() if row["id"].startswith(prefix)]
        if not rows or not prefix:
            raise InputError(f"There is no run '{run_id}' in {self.name}. `benchqa runs` lists the ids.")
        if len(rows) > 1:
            raise InputError(f"The ids of several runs start with '{run_id}'. Give more of the id.")
        return rows[0]

    def _share(self, connection: sa.Connection, parts: Mapping[str, bytes]) -> dict[str, str]:
        """Store the parts that are new, and return each one's digest."""
        digests = {column: codec.digest(data) for column, data in parts.items()}
        key = schema.shared.c.digest
        stored = set(connection.scalars(sa.select(key).where(key.in_(digests.values()))))
        for column, digest in digests.items():
            if digest not in stored:
                row = {"digest": digest, "data": codec.compress(parts[column])}
                connection.execute(self.database.insert_new(schema.shared), row)
        return digests

    def _read_shared(self, digest: str, unpack: Callable[[bytes], Any]) -> Any:
        row = self._first(schema.shared.select().filter_by(digest=digest))
        return unpack(row.data if row else b"")

    def _decode(self, row: sa.RowMapping, captures: bool, curves: bool) -> Run:
        samples = arrays = None
        if captures and row["capture_file"]:
            samples = capture_format.unpack(self.capture_files.read(row["capture_file"]))
        try:
            if curves:
                axes, bounds = (
                    self._shared(row[f"{name}_digest"], codec.unpack) for name in ("axes", "bounds")
                )
                arrays = codec.Arrays(codec.unpack(row["curves"]), axes, bounds)
            sequence_text = self._shared(row["sequence_digest"], codec.unpack_text)
            return codec.decode(row, codec.read_document(row), sequence_text, arrays, samples)
        except codec.DAMAGE as error:
            raise self._damaged(row["id"]) from error

    def _damaged(self, run_id: str) -> StoreError:
        return StoreError(f"The readings of run {run_id} are damaged in {self.name}. Restore a backup.")


def _require_sound_purpose(run: Run) -> None:
    if run.purpose not in get_args(Purpose):
        raise InputError(
            f"'{run.purpose}' is not a run's purpose. Use one of {', '.join(get_args(Purpose))}."
        )
    if run.purpose == "production" and run.study:
        raise InputError(f"The run names the study '{run.study}', so it is not production. Set its purpose.")
    if run.purpose != "production" and run.golden:
        raise _never_golden(run.id, run.purpose)


def _never_golden(run_id: str, purpose: str) -> InputError:
    return InputError(
        f"Run {run_id[:8]} cannot be golden: it is a {purpose} run, which tests the rig. "
        "Measure the unit again, as a golden one."
    )


def _whole_runs(curves: bool) -> sa.Select[Any]:
    readings = [column for column in schema.readings.c if curves or column.name != "curves"]
    return sa.select(schema.runs, *readings).join_from(schema.runs, schema.readings)
