"""`runs`, `stats` and `export` over a workspace's store."""

import csv
import dataclasses
import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from benchqa.files import read_curve
from benchqa.record import Take, Trace
from tests.store.examples import full_run, make_run
from tests.support import benchqa

HOSTILE = "=1+[/b]/../\x1b[2J"


def serials(*arguments):
    return [run["serial"] for run in benchqa("runs", "--json", *arguments).objects]


def test_runs_are_listed_newest_first_and_simulated_ones_say_so(local):
    assert "no runs" in benchqa("runs").stderr
    local.save(make_run("real", 0))
    local.save(run := full_run(HOSTILE, 1, origin="simulated"))
    assert benchqa("runs", "--json", "--limit", 1).objects == [run.to_json()]
    assert benchqa("runs", run.id[:8], "--json").objects == [run.to_json()]
    assert serials() == serials("--db", local.name) == [HOSTILE, "real"]
    assert serials("--real") == serials("--verdict", "pass") == ["real"]
    for arguments in (("runs",), ("runs", run.id[:8])):
        shown = benchqa(*arguments).stdout
        assert "simulated" in shown and "[/b]" in shown and "\x1b" not in shown
    assert "(estimated)" in shown and "Too low at 20 Hz." in shown
    assert "newest 1 of 2" in benchqa("runs", "--limit", 1).stderr


def test_dates_are_local_and_until_takes_in_its_whole_day(local):
    midnight = datetime(2026, 3, 2).astimezone()
    times = {"before": -1, "first": 0, "last": 86_399, "after": 86_400}
    for serial, seconds in times.items():
        local.save(dataclasses.replace(make_run(serial), started_utc=midnight + timedelta(seconds=seconds)))
    assert serials("--since", "2026-03-02", "--until", "2026-03-02") == ["last", "first"]
    assert serials("--until", "2026-03-02 12:00") == ["first", "before"]
    assert serials("--until", midnight.astimezone(UTC).strftime("%Y-%m-%dT%H:%MZ")) == ["before"]
    local.save(dataclasses.replace(make_run("now", model="N"), started_utc=datetime.now(UTC)))
    assert serials("--model", "N", "--since", "8h") == ["now"]
    assert serials("--model", "N", "--until", "8h") == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("runs", "--since", "3/2/26"), "cannot read '3/2/26'"),
        (("runs", "--since", "2026-03-05", "--until", "2026-03-01"), "Swap them"),
        (("runs", "nothing"), "no run 'nothing'"),
        (("runs", "abc", "--model", "M"), "either"),
        (("stats", "--by", "lots"), "Did you mean 'lot'"),
        (("export", "out.csv"), "put -o before it"),
        (("export", "-o", "out.xlsx"), "no known format"),
        (("export", "--format", "rew"), "with -o"),
        (("export", "--model", "other"), "no runs of the model 'other'"),
    ],
)
def test_a_mistake_exits_2_with_its_remedy(local, arguments, message):
    local.save(full_run())
    outcome = benchqa(*arguments)
    assert (outcome.status, outcome.stdout) == (2, "") and message in outcome.stderr


def test_stats_are_shown_and_printed_as_json(local):
    for index in range(12):
        fields = {"verdict": "pass", "checks": ()} if index % 4 else {}
        local.save(full_run(f"S{index}", index, index, retest=False, origin="simulated", **fields), False)
    local.save(full_run("elsewhere", 20, lot="L2"), False)
    (stats,) = benchqa("stats", "--lot", "L1", "--json").objects
    assert (stats["simulated"], stats["first_pass_yield"]["percent"]) == (True, 75)
    assert [(bar["check"], bar["units"]) for bar in stats["pareto"]] == [("response", 3)]
    shown = benchqa("stats", "--by", "lot").stdout
    assert "M, line, lot L1 (simulated)" in shown and "75.0 % (9 of 12" in shown and "lot L2" in shown


def test_csv_has_every_runs_values_and_no_formula(local, tmp_path):
    local.save(run := full_run(HOSTILE, 0, origin="simulated"))
    local.save(make_run("耳机", 1, takes=(Take(values={"seal_db": -1.5}),)))
    assert benchqa("export", "-o", tmp_path / "Runs.CSV").status == 0
    text = (tmp_path / "Runs.CSV").read_text(encoding="utf-8-sig")
    first, second = csv.DictReader(text.splitlines())
    assert (first["serial"], first["origin"], first["failed_checks"]) == (
        f"'{HOSTILE}",
        "simulated",
        "response",
    )
    assert float(first["left.sensitivity_db_spl"]) == run.values["left.sensitivity_db_spl"]
    assert (first["seal_db"], second["seal_db"], second["serial"]) == ("", "-1.5", "耳机")
    assert benchqa("export").stdout == text


def test_json_is_strict_and_holds_the_curves(local, tmp_path):
    for index in range(2):
        local.save(run := full_run(minute=index, seed=index))
    benchqa("export", "-o", tmp_path / "runs.json")
    exported = json.loads((tmp_path / "runs.json").read_text(encoding="utf-8"), parse_constant=pytest.fail)
    assert exported == benchqa("export", "--json").objects
    assert exported[1].items() >= run.to_json().items()
    key = "left.response_db_spl"
    assert exported[1]["curves"][key]["y"] == [None, *run.curves[key].y[1:]]


def test_curves_are_files_in_the_folder_that_read_back(local, tmp_path):
    x = np.array([100.0, 1_000, 5_000, 10_000])
    curves = {
        "left.response_db_spl": Trace(x, np.array([np.nan, 94, 90.125, 80])),
        "left.thd_percent": Trace(x, np.array([10, 1, 0.1, 0])),
        "left.impulse_response_pa": Trace(x, x),
    }
    local.save(make_run(HOSTILE, origin="simulated", takes=(Take(curves=curves),)))
    folder = tmp_path / "curves"
    benchqa("export", "-o", folder)
    (response,) = folder.iterdir()
    assert "simulated" in response.name and "simulated" in response.read_text(encoding="utf-8")
    assert list(read_curve(response).frequency_hz) == [1_000, 5_000, 10_000]
    assert list(read_curve(response).db) == [94, 90.125, 80]
    benchqa("export", "-o", folder, "--curve", "all")
    (thd,) = set(folder.iterdir()) - {response}
    assert list(read_curve(thd).db) == [-20, -40, -60]
    assert "Did you mean 'thd_percent'" in benchqa("export", "-o", folder, "--curve", "thd_precent").stderr


def test_a_failed_run_is_marked_golden_with_a_warning(local):
    local.save(run := make_run("bad", verdict="fail"))
    assert "may pass its defect" in benchqa("limits", "golden", run.id).stderr
    assert "Warning" not in benchqa("limits", "golden", run.id, "--remove").stderr
