"""The upgrade to schema 0002, of a workspace and a server that the release's own commands filled."""

import logging
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from types import SimpleNamespace
from urllib.parse import quote

import pytest

from benchqa.errors import StoreError
from benchqa.station.stats import line_stats
from benchqa.station.sync import sync
from benchqa.store import Store, progress, schema, tabulate
from tests.release import outcomes
from tests.store.examples import full_run, summarise
from tests.store.postgres import PASSWORD
from tests.store.test_format_1 import RUN, folder  # noqa: F401
from tests.store.test_sql import assert_views_match, rows
from tests.support import ROOT, benchqa

# Each fork opens the database, and is killed outright at a later statement than the one before.
_KILLED_AGAIN_AND_AGAIN = """
import os, signal, sys, types
import alembic.command, sqlalchemy as sa
from benchqa.store import Store, migrate, tabulate

tabulate._AT_ONCE, migrate._PAGES_AT_ONCE = 5, 20
# Each try backs up under the name of its second. A clock that stands still makes that one name.
now = migrate.datetime.now(migrate.UTC)
migrate.datetime = types.SimpleNamespace(now=lambda _: now)
def step(*_):
    global left
    if (left := left - 1) == 0:
        os.kill(os.getpid(), signal.SIGKILL)
migrate.Progress.tell = step
sa.event.listen(sa.Engine, "after_cursor_execute", lambda _, __, text, *___: text[:6] == "SELECT" or step())

for url in sys.argv[1:]:
    for kills, left in enumerate((2, 9, 16, 23, 30, 37, 44, 51, 58, 1000)):
        if not (child := os.fork()):
            Store.connect(url).close()
            os._exit(0)
        if (status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) != -signal.SIGKILL:
            print(kills, status)
            break
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_a_released_station_and_server_survive_kills_and_lose_nothing(released, server, tmp_path):
    url, station = server.new_database(), released.copy(tmp_path / "station")
    send = f"sync {url} --captures"
    old = outcomes(released.tree, station, [send, "runs", "stats"])
    runs, workspace = old["runs"].objects, station / "workspace"
    assert old[send].objects[0]["runs"] == len(runs) > 15
    behind = shutil.copytree(station, tmp_path / "behind")

    command = [sys.executable, "-c", _KILLED_AGAIN_AND_AGAIN, workspace, url]
    killed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    endings = [tuple(map(int, line.split())) for line in killed.stdout.splitlines()]
    assert [(kills >= 3, status) for kills, status in endings] == [(True, 0)] * 2, killed
    assert PASSWORD not in killed.stderr and "runs_schema_0001" in killed.stderr

    for address in (str(workspace), url):
        with Store.connect(address) as store:
            assert_views_match(store, runs)
            assert all(run.takes[0].captures for run in store.runs(captures=True))
            assert [stats.to_json() for stats in line_stats(store)] == [
                stats.to_json() for stats in summarise(store.runs())
            ]
        assert benchqa("stats", "--db", address, "--json").objects == old["stats"].objects
    with Store.connect(url) as central:
        assert sorted(rows(central, "SELECT id FROM runs_schema_0001")) == sorted((r["id"],) for r in runs)
    (backup,) = workspace.glob("db/benchqa-*")

    # A station that is not upgraded goes on measuring, is told what to do, and can still read the backup.
    measure, read_backup = "run headphone-line --model HP --serial LATE", f"runs --db {backup}"
    late = outcomes(released.tree, behind, [measure, send, read_backup])
    assert late[send].status == 3 and "Upgrade benchqa" in late[send].stderr
    assert late[read_backup].objects == runs
    upgraded = benchqa("sync", url, "--workspace", behind / "workspace", "--json")
    assert upgraded.objects[0]["runs"] == 1 and "Its backup is" in upgraded.stderr
    with Store.connect(url) as central:
        assert_views_match(central, [*runs, *late[measure].objects])


def test_a_stations_own_role_is_told_who_can_upgrade_and_keeps_its_rights(local, server, monkeypatch):
    import psycopg

    with monkeypatch.context() as earlier:
        earlier.setattr(schema, "REVISION", "0001")
        earlier.setattr(tabulate, "catch_up", lambda _: None)
        Store.connect(url := server.new_database()).close()
    role = '"Line 1: 100%"'
    with psycopg.connect(url, autocommit=True) as owner:
        owner.execute(f"CREATE ROLE {role} LOGIN PASSWORD 'hunter2'")
        owner.execute(f"GRANT SELECT, INSERT, UPDATE ON ALL TABLES IN SCHEMA public TO {role}")
        owner.execute(f"GRANT USAGE ON ALL SEQUENCES IN SCHEMA public TO {role}")
        own_url = f"postgresql://{quote(role[1:-1])}:hunter2@{url.rpartition('@')[2]}"
        local.save(run := full_run())
        with pytest.raises(StoreError, match=r"Ask its administrator.*must be upgraded once"):
            sync(local, own_url)
        Store.connect(url).close()
        assert sync(local, own_url).copied.runs == 1

        owner.execute(f"REVOKE INSERT ON check_rows FROM {role}")
    local.save(full_run())
    with pytest.raises(StoreError, match="Ask its administrator"):
        sync(local, own_url)
    with Store.connect(own_url) as central:
        assert central.count() == 1
        assert_views_match(central, [run.to_json()])


def store_as_the_release_does(connection, run_id, document=None):
    """Copy the first run under another id, naming only the columns of schema 0001."""
    names = [row[1] for row in connection.execute("PRAGMA table_info(runs)")]
    names = ", ".join(names[2 : names.index("capture_file") + 1])
    added = connection.execute(
        f"INSERT INTO runs (id, {names}) SELECT ?, {names} FROM runs LIMIT 1", [run_id]
    )
    connection.execute(
        "INSERT INTO readings SELECT ?, sequence_digest, axes_digest, bounds_digest, coalesce(?, document), "
        "curves FROM readings LIMIT 1",
        [added.lastrowid, document],
    )
    connection.commit()


def test_what_an_earlier_program_stores_meanwhile_is_counted_and_caught_up(folder):  # noqa: F811
    with closing(sqlite3.connect(folder / "benchqa.sqlite3")) as earlier, Store.open(folder) as store:
        store_as_the_release_does(earlier, "meanwhile")
        assert line_stats(store)[0].runs == 2
    with Store.open(folder) as store:
        assert_views_match(store, [RUN.to_json(), RUN.to_json() | {"id": "meanwhile"}])


def test_a_damaged_run_holds_back_no_other_and_is_not_left_out_in_silence(folder, monkeypatch, caplog):  # noqa: F811
    with closing(sqlite3.connect(folder / "benchqa.sqlite3")) as earlier:
        store_as_the_release_does(earlier, "damaged", b"damaged")
        store_as_the_release_does(earlier, "after")
        store_as_the_release_does(earlier, "last")
    monkeypatch.setattr(tabulate, "_AT_ONCE", 1)
    monkeypatch.setattr(progress, "_EVERY_S", 0)
    with Store.open(folder) as store:
        assert_views_match(store, [RUN.to_json() | {"id": each} for each in (RUN.id, "after", "last")])
        with pytest.raises(StoreError, match="run damaged are damaged"):
            line_stats(store)
    told = " ".join(record.getMessage() for record in caplog.records if record.levelno == logging.WARNING)
    assert all(f"SQL: {part}" in told for part in ("25 %", "50 %", "75 %", "done"))


def test_with_no_room_for_a_backup_nothing_is_upgraded(folder, monkeypatch):  # noqa: F811
    with monkeypatch.context() as full:
        full.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1_000))
        with pytest.raises(StoreError, match=r"no room.* GB are free.*until then it is unchanged"):
            Store.open(folder)
    with closing(sqlite3.connect(folder / "benchqa.sqlite3")) as connection:
        assert connection.execute("SELECT * FROM benchqa_schema").fetchall() == [("0001",)]
    assert not list(folder.glob("benchqa-*"))
