"""A database or capture in trouble gives a cause and a remedy, and loses nothing."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import sqlalchemy as sa

from benchqa.errors import InputError, StoreError
from benchqa.store import RunFilter, Store, codec, database, migrate, query, schema
from tests.store.examples import START, exact, full_run, make_run
from tests.support import ROOT


@pytest.fixture
def folder(tmp_path):
    """A closed database with one run."""
    path = tmp_path / "a 100% ü #db"
    with Store.open(path) as store:
        store.save(full_run(id="first"))
    return path


def outside(folder):
    return closing(sqlite3.connect(folder / "benchqa.sqlite3", isolation_level=None))


def capture_files(store):
    return list(Path(store.name).parent.glob("captures/*/*"))


def on_each_connection(store, pragma):
    sa.event.listen(store.database._engine, "checkout", lambda connection, *_: connection.execute(pragma))


def python(code, *arguments):
    return subprocess.Popen([sys.executable, "-c", code, *map(str, arguments)], cwd=ROOT)


def test_two_programs_can_create_and_fill_one_database(tmp_path):
    code = (
        "import sys; from benchqa.store import Store; from tests.store.examples import full_run\n"
        "with Store.open(sys.argv[1]) as store:\n"
        "    for _ in range(25): store.save(full_run())"
    )
    assert [program.wait() for program in [python(code, tmp_path), python(code, tmp_path)]] == [0, 0]
    with Store.open(tmp_path) as store:
        assert len(list(store.runs(captures=True))) == 50


def test_opening_a_current_database_does_not_load_alembic(folder):
    code = "import sys, benchqa.store as s; s.Store.open(sys.argv[1]); sys.exit('alembic' in sys.modules)"
    assert python(code, folder).wait() == 0


def test_commits_are_synced_to_disk(local):
    with local.database.read() as connection:
        assert connection.exec_driver_sql("PRAGMA synchronous").scalar() == 2
        assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"


def test_a_locked_database_can_be_read_and_is_written_once_it_is_free(folder, monkeypatch):
    monkeypatch.setattr(database, "LOCK_TIMEOUT_S", 0.05)
    with outside(folder) as other:
        other.execute("BEGIN IMMEDIATE")
        with Store.open(folder) as store:
            assert store.count() == 1
            with pytest.raises(StoreError, match="locked by another program"):
                store.save(run := full_run())
            other.execute("ROLLBACK")
            store.save(run)
            assert (store.count(), len(capture_files(store))) == (2, 2)


def test_a_read_only_database_can_be_read(folder):
    with Store.open(folder) as store:
        on_each_connection(store, "PRAGMA query_only = ON")  # Root would pass over a file's permissions.
        with pytest.raises(StoreError, match="read-only"):
            store.save(full_run())
        assert [run.id for run in store.runs(captures=True)] == ["first"]


def test_a_full_database_keeps_every_run_that_it_accepted(folder):
    accepted = ["first"]
    with Store.open(folder) as store:
        on_each_connection(store, "PRAGMA max_page_count = 1")  # Which means: no larger than now.
        with pytest.raises(StoreError, match="disk is full"):
            for seed in range(100):
                store.save(run := full_run(seed=seed))
                accepted.append(run.id)
    with Store.open(folder) as store:
        assert [run.id for run in store.runs(captures=True)] == accepted
        assert store.count() == len(capture_files(store)) == len(accepted)


def test_a_capture_that_cannot_be_written_leaves_no_run(local):
    Path(local.name).with_name("captures").write_text("in the way", encoding="utf-8")
    with pytest.raises(StoreError, match="capture cannot be written"):
        local.save(full_run())
    assert local.count() == 0


@pytest.mark.parametrize("damage", [lambda data: b"not a database" * 99, lambda data: data[: len(data) // 2]])
def test_a_damaged_database_is_left_as_it_is(folder, damage):
    file = folder / "benchqa.sqlite3"
    file.write_bytes(damaged := damage(file.read_bytes()))
    with pytest.raises(StoreError, match=r"damaged.*backup"):
        Store.open(folder)
    assert file.read_bytes() == damaged


@pytest.mark.parametrize("column", ["document", "curves"])
def test_a_flipped_bit_in_the_readings_is_noticed(folder, column):
    with outside(folder) as other:
        data = bytearray(other.execute(f"SELECT {column} FROM readings").fetchone()[0])
        data[len(data) // 2] ^= 1
        other.execute(f"UPDATE readings SET {column} = ?", [data])
    with Store.open(folder) as store, pytest.raises(StoreError, match="run first are damaged"):
        store.get("first")


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("UPDATE benchqa_schema SET version_num = '9999'", "newer benchqa"),
        ("DROP TABLE benchqa_schema", "not made by benchqa"),
    ],
)
def test_a_newer_or_foreign_database_is_left_as_it_is(folder, statement, message):
    with outside(folder) as other:
        other.execute(statement)
    before = (folder / "benchqa.sqlite3").read_bytes()
    with pytest.raises(StoreError, match=message):
        Store.open(folder)
    assert (folder / "benchqa.sqlite3").read_bytes() == before


def test_a_run_of_a_newer_format_says_to_upgrade(local, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(codec, "FORMAT", 2)
        local.save(run := make_run())
    with pytest.raises(StoreError, match="newer benchqa"):
        local.get(run.id)


def test_a_mistyped_path_makes_no_database(tmp_path):
    for address in (f"sqlite:///{tmp_path}/typo.sqlite3", f"{tmp_path}/typo.sqlite3"):
        with pytest.raises(InputError):
            Store.connect(address)
    assert not list(tmp_path.iterdir())


def test_a_missing_or_altered_capture_spares_the_rest_of_its_run(local):
    local.save(run := full_run("../../x", model="..\\y", id="../z"))
    (file,) = capture_files(local)
    with np.load(file) as archive:
        assert [archive[name].dtype for name in archive] == [np.float32, np.float64]
    file.write_bytes(file.read_bytes()[:-1])
    with pytest.raises(StoreError, match="altered or damaged"):
        local.get(run.id, captures=True)
    file.unlink()
    with pytest.raises(StoreError, match="is missing"):
        local.get(run.id, captures=True)
    assert local.get(run.id).values == run.values


def next_release(tmp_path, monkeypatch, statement):
    scripts = shutil.copytree(migrate.MIGRATIONS, tmp_path / "migrations 100%")
    script = f"""
from alembic import op
revision, down_revision = "9000", "{schema.REVISION}"
def upgrade():
    op.execute("ALTER TABLE runs ADD COLUMN extra TEXT")
    op.execute("{statement}")
"""
    (scripts / "versions" / "9000.py").write_text(script, encoding="utf-8")
    monkeypatch.setattr(migrate, "MIGRATIONS", scripts)
    monkeypatch.setattr(schema, "REVISION", "9000")


def test_a_migration_backs_the_file_up_first(local, tmp_path, monkeypatch):
    local.save(run := full_run())  # Still in the write-ahead log, since the store stays open.
    folder = Path(local.name).parent
    with monkeypatch.context() as patch:
        next_release(tmp_path, patch, "UPDATE runs SET notes = 'migrated'")
        with Store.open(folder) as upgraded:
            assert upgraded.get(run.id).notes == "migrated"
    (backup,) = folder.glob("benchqa-schema-*.sqlite3")
    with Store.connect(str(backup)) as old:
        assert exact(old.get(run.id, captures=True)) == exact(run)


def test_a_migration_that_fails_changes_nothing(store, url, tmp_path, monkeypatch):
    store.save(full_run())
    with monkeypatch.context() as patch:
        next_release(tmp_path, patch, "DROP TABLE not_there")
        with pytest.raises(StoreError):
            Store.connect(url)
    with Store.connect(url) as again, again.database.read() as connection:
        assert again.count() == 1
        assert "extra" not in [column["name"] for column in sa.inspect(connection).get_columns("runs")]


@pytest.mark.parametrize(
    ("fields", "index"),
    [
        ({}, "time"),
        ({"model": "M"}, "model"),
        ({"model": "M", "serial": "S", "verdict": "pass", "golden": False}, "serial"),
        ({"model": "M", "golden": True}, "golden"),
        ({"model": "M", "lot": "L", "station": "A", "since": START}, "lot"),
    ],
)
def test_a_page_seeks_in_the_narrowest_index_and_sorts_nothing(local, fields, index):
    page = query.page(schema.runs.select(), RunFilter(**fields), 9, query.Cursor(START, 1), newest_first=True)
    with local.database.read() as connection:
        text = str(page.compile(connection))
        (step,) = connection.exec_driver_sql(f"EXPLAIN QUERY PLAN {text}", (0,) * text.count("?"))
    assert step.detail.startswith("SEARCH") and f"runs_by_{index} " in step.detail
