import dataclasses
import socket
import sys
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import sqlalchemy as sa

from benchqa.errors import InputError, StoreError
from benchqa.station.sync import sync
from benchqa.store import RunFilter, Store, captures, schema, transfer
from benchqa.store.address import Address
from tests.store.examples import exact, full_run, make_calibration, make_limits, make_run
from tests.store.postgres import PASSWORD
from tests.support import benchqa


@pytest.fixture
def other(tmp_path):
    """A second station."""
    with Store.open(tmp_path / "other") as opened:
        yield opened


def current(store):
    limits = store.latest_limits("M", "line", False)
    return limits.version, limits.learned[0].mean[0]


def test_everything_arrives_once_however_often_it_is_sent(local, url, store, monkeypatch):
    monkeypatch.setattr(captures, "_PART_BYTES", 10_000)
    runs = [full_run(f"S\0{index}", index, seed=index) for index in range(3)]
    for run in runs:
        local.save(run)
    local.save_calibration(calibration := make_calibration())
    limits = local.save_limits(make_limits())

    first = sync(local, url)
    assert (first.copied, first.calibrations, first.limits) == (transfer.Copied(runs=3), 1, 1)
    assert store.get(runs[0].id, captures=True).takes[0].captures == ()
    assert sync(local, url, captures=True).copied == transfer.Copied(captures=3)
    again = sync(local, url, captures=True)
    assert (again.copied, again.calibrations, again.limits, again.received) == (transfer.Copied(), 0, 0, ())

    assert exact(list(store.runs(captures=True))) == exact(runs)
    assert (store.calibration(calibration.id), store.limits(limits.id)) == (calibration, limits)


def test_a_sync_stopped_at_any_statement_is_finished_by_the_next(local, url, store, monkeypatch):
    monkeypatch.setattr(transfer, "_COPIED_AT_ONCE", 2)
    monkeypatch.setattr(transfer, "_COMPARED_AT_ONCE", 3)
    runs = [full_run(f"S{index}", index, seed=index) for index in range(5)]
    for run in runs:
        local.save(run)
    local.save_limits(make_limits())
    writes_left = 0

    def stop(_connection, _cursor, statement, *_):
        nonlocal writes_left
        if statement.startswith(("INSERT", "UPDATE")) and (writes_left := writes_left - 1) == 0:
            raise KeyboardInterrupt

    sa.event.listen(sa.Engine, "after_cursor_execute", stop)
    try:
        stops = 0
        while writes_left <= 0:
            writes_left = stops // 3 + 1
            try:
                sync(local, url, captures=True, publish=["M"])
            except KeyboardInterrupt:
                stops += 1
            assert len(list(store.runs(captures=True))) == store.count()
    finally:
        sa.event.remove(sa.Engine, "after_cursor_execute", stop)
    assert stops > 9
    assert exact(list(store.runs(captures=True))) == exact(runs)
    assert [limits.version for limits in store.limit_versions()] == [1, 2]
    assert current(local) == (2, 100)


def test_stations_can_sync_at_the_same_moment(local, other, url):
    for station in (local, other):
        for index in range(20):
            station.save(full_run(sequence_text=f"text {index % 5}"))
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda station: sync(station, url, captures=True), (local, other, local)))
    assert sum(result.copied.runs for result in results) == 40
    with Store.connect(url) as central:
        assert [len(run.takes[0].captures) for run in central.runs(captures=True)] == [2] * 40


def test_the_later_annotation_wins_on_both_sides(local, url, store):
    local.save(run := make_run())
    sync(local, url)
    local.annotate(run.id, golden=True, label="rub")
    assert sync(local, url).copied == transfer.Copied(annotations_sent=1)
    assert store.count(RunFilter(golden=True, search="rub")) == 1
    store.annotate(run.id, notes="Returned")
    assert sync(local, url).copied == transfer.Copied(annotations_received=1)
    expected = dataclasses.replace(run, golden=True, label="rub", notes="Returned")
    assert exact(local.get(run.id)) == exact(expected)


def test_only_published_limits_reach_other_stations_and_no_version_clashes(local, other, url):
    local.save_limits(make_limits(101))
    for mean in (91, 92):
        other.save_limits(make_limits(mean))
    for station in (other, local, other):
        sync(station, url)
    assert (current(local), current(other)) == ((1, 101), (2, 92))

    (published,) = sync(local, url, publish=["M"]).published
    assert sync(other, url).received == (published,)
    assert current(local) == current(other) == (3, 101)
    assert sync(local, url, publish=["M"]).published == ()

    # Limits learned afterwards stay until the next publication, even one with a lower number.
    other.save_limits(make_limits(93))
    sync(other, url)
    assert current(other) == (4, 93)
    for mean in (94, 95):
        other.save_limits(make_limits(mean))
    local.save_limits(make_limits(102))
    sync(local, url, publish=["M"])
    sync(other, url)
    assert (current(local), current(other)) == ((5, 102), (7, 102))
    assert other.latest_limits("M", "line", False).id == local.latest_limits("M", "line", False).id
    assert [limits.version for limits in other.limit_versions()] == list(range(1, 8))


def test_simulated_limits_never_replace_real_ones(local, other, url):
    local.save_limits(make_limits(1, simulated=True))
    other.save_limits(make_limits(91))
    sync(local, url, publish=["M"])
    assert [limits.simulated for limits in sync(other, url).received] == [True]
    assert current(other) == (1, 91)


def test_mistakes_are_refused_before_anything_is_copied(local, other):
    local.save(make_run())
    local.save_limits(make_limits(model="hd600"))
    with pytest.raises(InputError, match="Did you mean 'hd600'"):
        sync(local, other.name, publish=["hd60"])
    with pytest.raises(InputError, match="own database"):
        sync(local, local.name)
    assert other.count() == 0


def test_a_lost_capture_or_a_damaged_run_holds_back_no_other(local, other):
    for index in range(3):
        local.save(full_run(f"S{index}", 24 * 60 * index))
    min(Path(local.name).parent.glob("captures/*/*")).unlink()
    with local.database.write() as connection:
        connection.execute(schema.readings.update().filter_by(run_number=2).values(curves=b"damaged"))
    outcome = benchqa("sync", other.name, "--captures")
    assert outcome.status == 3
    assert "is missing" in outcome.stderr and "damaged" in outcome.stderr
    assert [(r.serial, len(r.takes[0].captures)) for r in other.runs(captures=True)] == [("S0", 0), ("S2", 2)]


def test_the_commands_work_on_a_server(local, server):
    url = server.new_database()
    local.save(run := full_run(retest=False))
    local.save_limits(make_limits())
    (synced,) = benchqa("sync", url, "--publish", "M", "--json").objects
    assert (synced["runs"], synced["received"][0]["version"]) == (1, 2)
    assert "s3cret" not in str(synced) + benchqa("sync", url).stdout
    assert benchqa("runs", "--db", url, "--json").objects == [run.to_json()]
    assert benchqa("stats", "--db", url, "--json").objects == benchqa("stats", "--json").objects != []
    # As pasted, with its @, / and ? unescaped; and as an option.
    name = url.rpartition("/")[2]
    as_option = f"postgres://127.0.0.1:{server.port}/{name}?user=qa&password={PASSWORD}"
    for address in (server.url(name, PASSWORD), as_option):
        assert len(benchqa("runs", "--db", address, "--json").objects) == 1


def test_a_store_outlives_a_dropped_connection(server):
    with Store.connect(server.new_database()) as store:
        store.save(make_run())
        name = store.name.rpartition("/")[2]
        server.execute(
            f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '{name}'"
        )
        assert store.count() == 1


def test_a_password_shows_in_no_output_log_or_traceback(server, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # Held, but not listening.
        here = f"127.0.0.1:{server.port}"
        addresses = {
            f"postgresql://qa:hunter2@{here}/postgres": 3,
            f"postgresql://qa:hunter2@hunter2/hunter2?hunter2@{here}/postgres": 3,
            f"postgresql://qa:hunter2@127.0.0.1:{closed.getsockname()[1]}/postgres": 3,
            f"postgresql://qa@{here}/postgres?password=hunter2": 3,
            f"postgresql://qa:hunter2@{here}/postgres?no_such_option=1": 3,
            "postgresql://qa:hunter2/postgres": 2,
            f"postgresql:/qa:hunter2@{here}/postgres": 2,
            f"mysql://qa:hunter2@{here}/postgres": 2,
            "host=127.0.0.1 password=hunter2": 2,
        }
        for address, status in addresses.items():
            for command in (("sync", address), ("runs", "--db", address)):
                outcome = benchqa(*command)
                assert outcome.status == status, address
                assert "hunter2" not in outcome.stdout + outcome.stderr
            with pytest.raises((StoreError, InputError)) as caught:
                Store.connect(address)
            assert "hunter2" not in "".join(traceback.format_exception(caught.value))
    for command in ("runs", "report", "export"):
        forgot_db = benchqa(command, f"postgresql://qa:hunter2@{here}/postgres")
        assert forgot_db.status == 2 and "--db" in forgot_db.stderr and "hunter2" not in forgot_db.stderr
    log = (tmp_path / "workspace" / "benchqa.log").read_text(encoding="utf-8")
    assert "authentication failed" in log and "hunter2" not in log
    assert "hunter2" not in repr(Address.parse(f"postgresql://qa:hunter2@{here}/postgres"))


def test_a_missing_driver_says_what_to_install(server, monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    with pytest.raises(StoreError, match=r"pip install .psycopg"):
        Store.connect(server.url("postgres"))
