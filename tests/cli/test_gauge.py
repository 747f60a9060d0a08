"""Qualifying a rig through the commands: a study, two stations' offset and a reference unit."""

import json
import math
import re
import shutil
from datetime import UTC, datetime, timedelta

import pytest

from benchqa.station.workspace import Workspace
from tests.controllers import BENCH, SEQUENCE, prepare
from tests.report.examples import pages
from tests.support import benchqa

# Each part reads 10.5 more than the last, each second trial 2 more, and B 4 more than A.
ROWS = [(p, a, t, 10.5 * p + 4 * (a == "B") + 2 * t) for p in (1, 2, 3) for a in "AB" for t in (1, 2)]
CSV = "part,appraiser,trial,value\n" + "".join("{},{},{},{}\n".format(*row) for row in ROWS)
LINE = ("quick", "--model", "M")
LEVEL = (
    '[[checks]]\nname = "level"\nquantity = "response_db_spl"\nrange = [200, 3000]\nlower = 0\nupper = 200\n'
)


@pytest.fixture(scope="module")
def _prepared(tmp_path_factory):
    folder = prepare(tmp_path_factory.mktemp("gauge") / "line")
    (folder / "sequences" / "quick.toml").write_text(SEQUENCE + LEVEL)
    return folder


@pytest.fixture
def folder(_prepared, tmp_path):
    return shutil.copytree(_prepared, tmp_path / "workspace")


def gauge(tmp_path, text, *options):
    (tmp_path / "study.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return benchqa("gauge", tmp_path / "study.csv", *options)


@pytest.mark.parametrize(
    "text",
    [
        CSV,
        CSV.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig"),
        CSV.replace(",", "\t").encode("utf-16"),
        "Gauge study, line 2\n\n"
        + CSV.replace("part,appraiser,trial,value", "Part,Operator,Trial,Value (dB)"),
        CSV.replace("\n1,", "\n#1,") + "# checked\n,,,\n",
        "value,trial,note,appraiser,part\n" + "".join(f"{v},{t},,{a},{p}\n" for p, a, t, v in ROWS[::-1]),
    ],
    ids=["plain", "German Excel", "Unicode text", "titled", "hashes", "other order"],
)
def test_a_file_reads_however_it_was_saved(tmp_path, text):
    (found,) = gauge(tmp_path, text, "--json", "--tolerance", 180).objects
    error = 12 / 8  # Pooled: the trials' squares over 6 + 2 degrees of freedom.
    grr, part = error + (48 - error) / 6, (441 - error) / 4
    assert found["grr_percent_study"] == pytest.approx(100 * math.sqrt(grr / (grr + part)))
    assert found["grr_percent_tolerance"] == pytest.approx(600 * math.sqrt(grr) / 180)
    assert (found["ndc"], found["rating"]) == (4, "marginal")


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (CSV.replace("2,B,2,29.0\n", ""), "Part 2 has 1 reading by B"),
        (CSV.replace("2,B,2,29.0", "2,B,2,"), "line 9"),
        (CSV.replace("29.0", "29,0"), "decimal commas"),
        (CSV.replace("29.0", "#N/A"), "line 9: the value '#N/A' is not a number"),
        (CSV.replace("2,B,2", "2,B,1"), "line 9: trial 1"),
        (CSV.replace("part", "piece"), "name the columns"),
        ("part,value\n1,2\n2,3\n", "two trials"),
        ("1,A,1,2\n", "no line has the headings"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_file_that_is_not_whole_is_refused(tmp_path, text, told):
    outcome = gauge(tmp_path, text)
    assert outcome.status == 2 and told in outcome.stderr


def test_a_bad_part_that_passes_is_the_first_thing_said(tmp_path):
    # Part 3 is bad, and passes one of its four trials.
    rows = "".join(f"{p},{a},{t},{int(p < 3 or (a, t) == ('A', 1))},{int(p < 3)}\n" for p, a, t, _ in ROWS)
    (path := tmp_path / "verdicts.csv").write_text(
        f"part,appraiser,trial,accepted,reference_accepted\n{rows}"
    )
    assert "bad parts passed in 25.0 % of their trials" in benchqa("gauge", path).stdout.splitlines()[1]


def test_a_guided_study_rates_each_check_and_stays_out_of_the_yield(folder, tmp_path):
    (folder / "sequences" / "quick.toml").write_text(SEQUENCE + LEVEL)
    units = ("--part", "A1", "--part", "A2", "--bad", "BAD3", "--appraiser", "X", "--appraiser", "Y")
    options = ("--sequence", *LINE, *units, "--trials", 2, "--type1", 3, "-o", tmp_path / "study.pdf")
    outcome = benchqa("study", "<b>one", *options, "--json")
    (found,) = outcome.objects
    assert "15 of 15. X: take off any unit, and seat A1." in outcome.stderr
    assert (found["parts"], found["appraisers"], found["trials"], found["simulated"]) == (3, 2, 2, True)
    checks = {check["key"]: check for check in found["checks"]}
    assert checks["relative_polarity"]["rating"] == "unrated"
    assert checks["left.response_db_spl"]["rating"] == "good"
    assert 200 <= checks["left.response_db_spl"]["at"] <= 3_000
    # One unit in three is 10 dB out of balance, and the tolerance is 6 dB.
    balance = checks["balance_db"]
    assert (balance["parts_always_failing"], balance["parts_sometimes_failing"]) == (1, 0)
    assert balance["sd_part"] == pytest.approx(10 / math.sqrt(3), abs=0.7)
    assert balance["grr_percent_tolerance"] == pytest.approx(100 * balance["sd_grr"])
    assert balance["type1"]["cg"] == pytest.approx(0.2 / balance["type1"]["sd"])
    assert found["agreement"]["fleiss_kappa"] == 1 and found["agreement"]["against"][-1]["miss_percent"] == 0
    text = " ".join(pages(tmp_path / "study.pdf"))
    assert (
        re.search(r"This rig can be trusted with: [^.]*level", text)
        and "<b>one" in text
        and "SIMULATED" in text
    )
    assert benchqa("stats", "--json").objects == []
    assert benchqa("gauge", "<b>one", "--json").objects == [found | {"pdf": None}]
    assert "another study" in benchqa("study", "<b>one", "--sequence", *LINE, "--part", "A1").stderr
    assert benchqa("study", "<b>one").status == 0 and len(benchqa("runs", "--json").objects) == 15


def test_two_stations_give_their_offset(folder):
    assert benchqa("line", *LINE, stdin="A1\nA2\nA3\nA4\n").status == 0
    weak = '[simulator]\nreseat_spread_db = 0.1\n[[simulator.faults]]\nkind = "imbalance"\nstrength = 2\n'
    (folder / "bench.toml").write_text(f'station = "bay 2"\n{weak}')
    assert benchqa("line", *LINE, stdin="A2\nA3\nA4\nA5\n").status < 2
    outcome = benchqa("offset", "bay 1", "bay 2", "--sequence", *LINE, "--json")
    (found,) = outcome.objects
    offsets = {each["key"]: each for each in found["offsets"]}
    assert found["units"] == 3 and "Only 3 units" in outcome.stderr
    assert offsets["balance_db"]["offset"] == pytest.approx(-2, abs=0.3)
    assert [offsets[f"{ear}.response_db_spl"]["fault"] for ear in ("left", "right")] == [True, False]
    assert "has no such run" in benchqa("offset", "bay 1", "bay 9", "--sequence", *LINE).stderr


def test_a_guard_band_fails_a_unit_just_inside_its_limit(folder):
    def run(guard):
        (folder / "sequences" / "quick.toml").write_text(f"{SEQUENCE}guard = {guard}\n")
        return benchqa("run", *LINE, "--serial", "A1", "--fault", "imbalance=2", "--json")

    (passed,), (failed,) = run(0).objects, run(1.75).objects
    assert (passed["verdict"], failed["verdict"], failed["checks"][1]["lower"]) == ("pass", "fail", -1.25)
    assert "includes a guard band of 1.75 dB" in failed["reasons"][0]
    assert "would fail every unit" in run(3).stderr


def test_a_guard_band_draws_learned_limits_in_without_learning_again(folder):
    learned = SEQUENCE.replace(
        "lower = -3.0\nupper = 3.0", 'limit = "learned"\nmin_width = 2.0\nmax_width = 2.0'
    )
    (folder / "sequences" / "quick.toml").write_text(learned)
    benchqa("line", *LINE, "--golden", stdin="G1\nG2\nG3\n")
    assert benchqa("limits", "learn", *LINE).status == 0
    (folder / "sequences" / "quick.toml").write_text(f"{learned}guard = 0.5\n")
    (*_, check) = benchqa("run", *LINE, "--serial", "A1", "--json").objects[0]["checks"]
    assert check["upper"] - check["lower"] == pytest.approx(3.0)
    (folder / "sequences" / "quick.toml").write_text(f"{learned}guard = 2.5\n")
    assert "are 4 apart" in benchqa("run", *LINE, "--serial", "A1").stderr


def test_a_shift_starts_with_the_reference_unit_and_stops_if_it_has_moved(folder):
    def scans(serials, *options):
        return [
            (run["verdict"], " ".join(run["reasons"]))
            for run in benchqa("line", *LINE, *options, stdin=serials).objects
        ]

    assert benchqa("reference", *LINE, "--serial", "REF").status == 0
    path = folder / "db" / "reference-units.json"
    kept = json.loads(path.read_text())
    kept["units"][0]["recorded_utc"] = (datetime.now(UTC) - timedelta(hours=9)).isoformat()
    path.write_text(json.dumps(kept))

    waited, checked, tested = scans("A1\nREF\nA1\n")
    assert waited[0] == "error" and "Seat REF" in waited[1]
    assert (checked[0], tested[0]) == ("unjudged", "pass")

    # The limits would still pass it.
    moved, stopped = scans("REF\nA2\n", "--fault", "imbalance=1.5")
    assert moved[0] == "fail" and "has moved by -1." in moved[1] and "right has" not in moved[1]
    assert stopped[0] == "error" and "The line is stopped" in stopped[1] and "has moved" in stopped[1]
    assert benchqa("run", *LINE, "--serial", "A2").status == 2

    assert benchqa("reference", *LINE, "--remove").status == 0
    assert scans("A2\n")[0][0] == "pass"
    with Workspace(folder) as workspace:
        assert [run.serial for run in workspace.store.runs() if run.is_production] == ["A1", "A2"]


def test_a_seating_that_gave_no_readings_never_blinds_the_reference(folder):
    with (folder / "bench.toml").open("a") as bench:
        bench.write('[[simulator.faults]]\nkind = "dead"\nchannel = "left"\ncaptures = 1\n')
    assert benchqa("reference", *LINE, "--serial", "REF", "--seatings", 5).status == 0
    (folder / "bench.toml").write_text(BENCH)
    for fault in ("imbalance=3@left", "dead@left"):
        assert benchqa("line", *LINE, "--fault", fault, stdin="REF\n").objects[0]["verdict"] == "fail"
