"""What holds on SQLite and on PostgreSQL alike."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, timedelta, timezone

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from benchqa import Signal
from benchqa.errors import InputError, StoreError
from benchqa.record import Capture, Check, Mask, Run, Take, Trace
from benchqa.store import RunFilter, Store, migrate, schema
from tests.store.examples import START, exact, full_run, make_calibration, make_limits, make_run


def serials(runs):
    return [run.serial for run in runs]


def test_every_field_of_a_run_comes_back_to_the_bit(store):
    run = full_run(golden=True, reanalysis_of="earlier")
    marks = {"purpose": "study", "study": "R&R", "appraiser": "B", "trial": 2}
    store.save(trial := full_run(minute=1, **marks))
    assert exact(store.get(trial.id, captures=True)) == exact(trial)
    # A field added to the records must be added to the example, so that this test covers it.
    for record in (dataclasses.replace(run, **marks), run.takes[0], run.checks[0], run.takes[0].captures[0]):
        for field in dataclasses.fields(record):
            assert getattr(record, field.name) != field.default, field.name
    store.save(run)
    assert exact(store.get(run.id, captures=True)) == exact(run)
    assert exact(next(store.runs(captures=True))) == exact(run)
    assert store.get(run.id).takes[0].captures == ()


texts = st.text(st.characters(exclude_categories=()) | st.sampled_from("\0\ud800\uffff%'"), max_size=8)
finite = st.floats(allow_nan=False, allow_infinity=False)
curves = arrays(np.float64, st.integers(0, 5), elements=st.floats() | st.floats(width=32))
samples = arrays(np.float64, st.sampled_from([(3,), (3, 1), (4, 2)]), elements=finite)
captures = st.builds(
    Capture,
    step=st.integers(0, 9),
    signal=st.builds(Signal, samples, st.just(48_000)),
    channels=st.tuples(texts),
    facts=st.dictionaries(texts, finite | texts | st.none(), max_size=2),
)
takes = st.builds(
    Take,
    values=st.dictionaries(texts, finite, max_size=3),
    curves=st.dictionaries(texts, st.builds(Trace, curves, curves), max_size=3),
    captures=st.lists(captures, max_size=2).map(tuple),
)
checks = st.builds(
    Check,
    name=texts,
    key=texts,
    message=texts,
    value=st.none() | st.floats(),
    mask=st.none() | st.builds(Mask, curves, curves, curves, curves),
)
runs = st.builds(
    Run,
    started_utc=st.datetimes(timezones=st.just(UTC)),
    model=texts,
    serial=texts,
    notes=texts,
    label=st.none() | texts,
    sequence_text=texts,
    reasons=st.lists(texts, max_size=2).map(tuple),
    checks=st.lists(checks, max_size=2).map(tuple),
    takes=st.lists(takes, max_size=2).map(tuple),
)


@settings(
    max_examples=40, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(run=runs)
def test_any_run_comes_back_and_is_found_by_its_names(store, run):
    store.save(run)
    assert exact(store.get(run.id, captures=True)) == exact(run)
    wanted = RunFilter(model=run.model, serial=run.serial, search=run.notes)
    assert run.id in [found.id for found in store.summaries(wanted)]


def test_the_migrations_build_the_schema_that_the_code_uses(store):
    assert ScriptDirectory(str(migrate.MIGRATIONS)).get_current_head() == schema.REVISION
    with store.database.read() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": schema.VERSION_TABLE})
        assert compare_metadata(context, schema.metadata) == []


def test_captures_can_be_left_out_and_a_run_is_never_overwritten(store):
    run = full_run()
    store.save(run, keep_captures=False)
    with pytest.raises(StoreError, match="already stored"):
        store.save(dataclasses.replace(run, verdict="pass"))
    stored = store.get(run.id, captures=True)
    assert (stored.verdict, stored.takes[0].captures) == ("fail", ())
    assert not store.summaries()[0].has_captures


def test_a_name_too_long_to_sync_is_refused(store):
    letters = "".join(map(chr, np.random.default_rng(0).integers(0x20000, 0x2A000, 501)))
    store.save(make_run(letters[:500], model=letters[:500]))
    with pytest.raises(InputError, match="serial has 501 characters"):
        store.save(make_run(letters))


def test_the_start_of_an_id_is_enough_when_it_is_unique(store):
    for run_id in ("ab12", "ab34", "ac"):
        store.save(make_run(id=run_id))
    assert (store.get("AB3").id, store.get("ac").id) == ("ab34", "ac")
    with pytest.raises(InputError, match="several runs"):
        store.get("ab")
    for unknown in ("aa", "", "%", "a_", "z"):
        with pytest.raises(InputError, match="no run"):
            store.get(unknown)


def test_each_filter_chooses_its_runs(store):
    store.save(make_run("a", 0, lot="L1", station="A", notes="Straße 50%"))
    store.save(make_run("b", 1, model="N'; DROP TABLE runs", operator="Ö", verdict="fail", label="rub"))
    store.save(make_run("c", 2, origin="simulated", golden=True, sequence_name="lab"))
    store.save(make_run("d", 3, origin="imported", reanalysis_of="x", id="feed" * 8))
    second = (START + timedelta(minutes=1)).astimezone(timezone(timedelta(hours=-5)))
    cases = [
        ({}, "abcd"),
        ({"model": "N'; DROP TABLE runs"}, "b"),
        ({"model": "M", "serial": "a", "lot": "L1", "golden": False}, "a"),
        ({"model": "M", "serial": "b"}, ""),
        ({"lot": ""}, "bcd"),
        ({"station": "A"}, "a"),
        ({"operator": "Ö"}, "b"),
        ({"sequence_name": "lab"}, "c"),
        ({"verdict": "fail"}, "b"),
        ({"origin": "imported"}, "d"),
        ({"simulated": True}, "c"),
        ({"simulated": False}, "abd"),
        ({"golden": True, "model": "M"}, "c"),
        ({"golden": False}, "abd"),
        ({"labelled": True}, "b"),
        ({"labelled": False}, "acd"),
        ({"since": second}, "bcd"),
        ({"until": second}, "a"),
        ({"reanalyses": False}, "abc"),
        ({"search": "STRASSE l1"}, "a"),
        ({"search": "ö"}, "b"),
        ({"search": "%"}, "a"),
        ({"search": "feedfeed"}, "d"),
    ]
    for fields, expected in cases:
        wanted = RunFilter(**fields)
        assert serials(store.runs(wanted)) == list(expected), fields
        assert serials(store.summaries(wanted)) == list(expected)[::-1], fields
        assert store.count(wanted) == len(expected), fields
    assert store.models() == ["M", "N'; DROP TABLE runs"]


def test_pages_and_streams_lose_no_run_among_equal_times(store, monkeypatch):
    monkeypatch.setattr("benchqa.store.store._BATCH", 10)
    names = [f"S{index}" for index in range(23)]
    for index, name in enumerate(names):
        store.save(make_run(name, index // 7))
    wanted = RunFilter(since=START, until=START + timedelta(minutes=3))
    assert serials(store.runs(wanted)) == names[:21]
    assert serials(store.runs(newest_first=True, limit=12)) == names[:-13:-1]
    seen = store.summaries(wanted, 4)
    store.save(make_run("arrives meanwhile", 2))
    while page := store.summaries(wanted, 4, before=seen[-1].cursor):
        seen += page
    assert serials(seen) == names[20::-1]


def test_only_a_pass_or_a_fail_of_the_same_kind_makes_a_retest(store):
    others = [{"verdict": v} for v in ("invalid", "error", "unjudged")]
    others += [{"origin": "simulated"}, {"model": "N"}, {"sequence_name": "lab"}, {"reanalysis_of": "x"}]
    for fields in others:
        store.save(make_run(**fields))
    assert not store.was_judged("M", "S1", "line", False)
    store.save(make_run(verdict="fail"))
    assert store.was_judged("M", "S1", "line", False)
    assert not store.was_judged("M", "S2", "line", False)


def test_annotating_changes_only_what_is_named(store):
    run = full_run()
    store.save(run)
    store.annotate(run.id, golden=True)
    store.annotate(run.id[:8], notes="Glue on the coil")
    expected = dataclasses.replace(run, golden=True, notes="Glue on the coil")
    assert exact(store.get(run.id, captures=True)) == exact(expected)
    assert (store.count(RunFilter(search="glue")), store.count(RunFilter(search="twice"))) == (1, 0)
    store.annotate(run.id, label=None)
    assert store.get(run.id).label is None
    for verdict in ("invalid", "error"):
        store.save(untrusted := make_run(verdict=verdict))
        with pytest.raises(InputError, match="cannot be golden"):
            store.annotate(untrusted.id, golden=True)


def test_the_latest_calibration_is_the_one_saved_last(store):
    first, second = make_calibration(), make_calibration(created_utc=START - timedelta(days=9))
    for calibration in (first, second, make_calibration("other rig")):
        store.save_calibration(calibration)
    assert (store.latest_calibration("HATS"), store.calibration(first.id)) == (second, first)
    assert store.latest_calibration("none") is None
    with pytest.raises(InputError, match="no calibration"):
        store.calibration("none")


def test_limits_are_counted_for_each_model_sequence_and_kind(store):
    kinds = [{}, {"simulated": True}, {"model": "N"}, {"sequence_name": "lab"}, {}]
    saved = [store.save_limits(make_limits(**fields)) for fields in kinds]
    assert [limits.version for limits in saved] == [1, 1, 1, 1, 2]
    assert (store.latest_limits("M", "line", False), store.limits(saved[0].id)) == (saved[4], saved[0])
    assert store.latest_limits("N", "line", True) is None
    assert store.limit_versions("M", "line") == [saved[0], saved[1], saved[4]]


def test_a_document_of_a_newer_format_says_to_upgrade(store):
    store.save_limits(make_limits().model_copy(update={"format": 2}))
    store.save_calibration(make_calibration().model_copy(update={"format": 2}))
    for read in (lambda: store.latest_limits("M", "line", False), lambda: store.latest_calibration("HATS")):
        with pytest.raises(StoreError, match=r"newer benchqa.*Upgrade"):
            read()


def test_threads_with_stores_of_their_own_or_a_shared_one_lose_nothing(url):
    def work(store):
        for _ in range(5):
            store.save(full_run())
            store.save_limits(make_limits())

    with ThreadPoolExecutor(6) as pool:
        stores = list(pool.map(lambda _: Store.connect(url, create=True), range(3)))
        list(pool.map(work, stores * 2))
    assert len(list(stores[0].runs(captures=True))) == 30
    assert [limits.version for limits in stores[0].limit_versions()] == list(range(1, 31))
    for store in stores:
        store.close()


def test_a_unit_is_found_under_each_spelling_of_its_serial(store):
    stored = ["]", "]C", "]A0Z9", "]C1K7", "]d2K7", "K7", "]C1K70", "]]]K7", "k7", "]Q3Äb-1", "10A21B"]
    for minute, serial in enumerate(stored):
        store.save(make_run(serial, minute, software_version="0.1.0"))
    store.save(make_run("10C21D", software_version="0.2.0"))

    def found(**fields):
        return [run.serial for run in store.runs(RunFilter(**fields))]

    assert found(serial="K7") == found(serial="]C1K7") == ["]C1K7", "]d2K7", "K7"]
    assert found(serial="10A<GS>21B") == found(search="]C110A<GS>21B") == ["10A21B"]
    assert found(serial="10C<GS>21D") == []
    assert store.serials_in_other_case("M", "K7") == ["k7"]
    assert store.serials_in_other_case("M", "äB-1") == ["]Q3Äb-1"]
    assert store.serials_in_other_case("another model", "K7") == store.serials_in_other_case("M", "Z9") == []
