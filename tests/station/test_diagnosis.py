"""A user labels failed units on the simulated line, trains, and later failures carry a suggested cause."""

import shutil
from dataclasses import replace

import pytest

from benchqa.sequence.loading import load
from benchqa.station.calibrate import calibrate_simulator
from benchqa.station.diagnosis import Subject, fingerprint, suggest
from benchqa.station.golden import propose_limits
from benchqa.station.measure import Job
from benchqa.station.session import Session
from benchqa.station.workspace import Workspace
from benchqa.surrogates import classifier
from benchqa.surrogates.storage import read_weights, write_weights
from tests.support import benchqa

MODEL = "../[b]Über/1"
TAUGHT = {"rub": (-25, -30, -35, -40, -45), "leak": (5, 6, 8, 11, 14)}


def measure(job, serial, *faults):
    job.session.inject(faults)
    return job.measure(serial)


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    with Workspace(tmp_path_factory.mktemp("line")) as workspace, Session(workspace) as session:
        calibrate_simulator(session)
        sequence = load("headphone-line", workspace.sequences_folder)
        # With no golden captures, learning skips its slow search for the weakest rub.
        golden = Job(session, sequence.changed(keep_captures="none"), MODEL, golden=True)
        for number in range(5):
            golden.measure(f"G{number}")
        workspace.store.save_limits(propose_limits(workspace, sequence, MODEL))
        job = Job(session, sequence, MODEL)
        for defect, strengths in {**TAUGHT, "distortion": (20,)}.items():
            for number, strength in enumerate(strengths):
                run = measure(job, f"{defect}{number}", f"{defect}={strength}@left")
                assert (run.verdict, run.suggested_cause) == ("fail", None)
                typed = defect if number else f" {defect.upper()} "
                assert benchqa("label", run.id[:8], typed, "--workspace", workspace.root).status == 0
        yield job, benchqa("train", "diagnosis", "--json", "--workspace", workspace.root)


@pytest.fixture(scope="module")
def rubbing(line):
    return measure(line[0], "R", "rub=-33@right")


@pytest.fixture
def other(line, tmp_path):
    """Another station, with a copy of the classifier."""
    with Workspace(tmp_path) as workspace:
        shutil.copytree(line[0].session.workspace.weights_folder, workspace.weights_folder)
        yield workspace


def test_training_joins_spellings_and_leaves_out_a_scarce_defect(line):
    job, outcome = line
    (trained,) = outcome.objects
    assert {defect: sum(tally.values()) for defect, tally in trained["defects"].items()} == {
        "rub": 5,
        "leak": 5,
    }
    assert "fewer than 5 units: DISTORTION (1)" in outcome.stderr
    assert [str(path) for path in job.session.workspace.weights_folder.iterdir()] == [trained["path"]]


def test_a_later_failure_in_the_other_ear_is_stored_with_its_cause(line, rubbing):
    job, _ = line
    leaking = measure(job, "L", "leak=9@right")
    stored = [job.session.workspace.store.get(run.id) for run in (rubbing, leaking)]
    assert [(run.verdict, run.suggested_cause) for run in stored] == [("fail", "rub"), ("fail", "leak")]


@pytest.mark.parametrize("fault", ["inverted", "dead", "swapped"])
def test_a_defect_never_labelled_is_unknown_and_still_fails(line, fault):
    run = measure(line[0], fault, fault)
    assert (run.verdict, run.suggested_cause) == ("fail", "unknown")


def test_a_stored_run_has_the_fingerprint_that_it_had_live(line, rubbing):
    stored = line[0].session.workspace.store.get(rubbing.id, captures=True)
    assert fingerprint(stored) == pytest.approx(fingerprint(rubbing), abs=0.01)


@pytest.mark.parametrize(
    "change",
    [
        {"verdict": "pass"},
        {"verdict": "invalid"},
        {"model": "B"},
        {"origin": "live"},
        {"sequence_name": "lab"},
    ],
)
def test_a_classifier_speaks_only_of_failures_like_its_own(other, rubbing, change):
    assert suggest(other, rubbing) == "rub"
    assert suggest(other, replace(rubbing, **change)) is None


def test_another_stimulus_gets_no_suggestion_and_a_remedy(other, rubbing, caplog):
    assert suggest(other, replace(rubbing, conditions={"stimulus": "louder"})) is None
    assert "benchqa train diagnosis" in caplog.text


def test_a_run_with_no_captures_or_readings_is_unknown(other, rubbing):
    bare = replace(rubbing.takes[0], captures=())
    assert [suggest(other, replace(rubbing, takes=takes)) for takes in ((bare,), ())] == ["unknown"] * 2


def test_damaged_weights_cost_only_the_suggestion(other, rubbing, caplog):
    path = Subject.of(rubbing).path(other.weights_folder)
    arrays = read_weights(path, classifier.MODEL, 1)
    write_weights(path, classifier.MODEL, 1, arrays | {"lowest": arrays["lowest"][:1]})
    assert suggest(other, rubbing) is None
    path.write_bytes(b"damaged")
    assert suggest(other, rubbing) is None
    assert "do not fit" in caplog.text and "it is damaged" in caplog.text


def test_a_unit_is_never_validated_by_its_own_retest():
    # Each unit has values of its own that say nothing of its defect, so only a leak could get them right.
    examples = [
        classifier.Example({f"f{k}": 50.0 * (k % 10 == unit) for k in range(30)}, "ab"[unit % 2], str(unit))
        for unit in range(10)
        for _ in range(3)
    ]
    assert set(classifier.cross_validate(examples, 0)) == {None}


def test_a_label_is_removed_and_a_bad_one_refused(line, rubbing):
    def label(*arguments):
        return benchqa("label", *arguments, "--workspace", line[0].session.workspace.root)

    assert "'[b]毛刺'" in label(rubbing.id, "[b]毛刺").stdout
    for arguments, message in (
        ([rubbing.id, "Unknown"], "own answer"),
        ([rubbing.id, " "], "cannot name a defect"),
        ([rubbing.id, "a\x1b[2J"], "cannot name a defect"),
        ([rubbing.id], "--clear"),
        (["nonesuch", "rub"], "no run 'nonesuch'"),
    ):
        outcome = label(*arguments)
        assert (outcome.status, message in outcome.stderr) == (2, True)
    assert line[0].session.workspace.store.get(rubbing.id).label == "[b]毛刺"
    (run,) = label(rubbing.id, "--clear", "--json").objects
    assert (run["label"], run["verdict"]) == (None, "fail")
