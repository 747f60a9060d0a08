"""A workspace is filled while one edition is shipped, and then used after upgrades that ship others."""

import hashlib
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import fftconvolve

from benchqa.errors import InputError
from benchqa.sequence import loading
from benchqa.sequence.loading import load
from benchqa.sequence.recognition import edition_heard
from benchqa.station.measure import Job
from benchqa.station.session import Session
from benchqa.station.workspace import Workspace
from tests import units
from tests.support import ROOT, benchqa

NEWER = "A newer edition"
RELEASED_SHA256 = {
    "headphone-lab": "06cfa97a0c2086e2",
    "headphone-line": "8cb187aacfc1b14f",
    "loudspeaker-lab": "2ad5fe083161113a",
    "loudspeaker-line": "c084fa4f5fcbb473",
}
"""The start of the digest of each file in the first release."""
TEXT = """\
[[steps]]
kind = "sweep"
duration_s = {duration_s}
quiet_s = {quiet_s}
analyses = ["response"]
[[checks]]
name = "sensitivity"
quantity = "sensitivity_db_spl"
limit = "learned"
min_width = {width}
"""


class Shipping:
    """Stands in for the package's sequences, with one named `line`."""

    def __init__(self, folder):
        self.folder, self.count = folder, 0
        (folder / "editions").mkdir(parents=True)

    def release(self, duration_s=0.6, quiet_s=0.08, width=3.0, more=""):
        if self.count:
            shutil.copy(self.folder / "line.toml", self.folder / "editions" / f"line@{self.count}.toml")
        text = TEXT.format(duration_s=duration_s, quiet_s=quiet_s, width=width)
        (self.folder / "line.toml").write_text(text + more)
        self.count += 1


@pytest.fixture
def shipping(tmp_path, monkeypatch):
    made = Shipping(tmp_path / "shipped")
    made.release()
    monkeypatch.setattr(loading, "_SHIPPED", made.folder)
    monkeypatch.chdir(tmp_path)
    benchqa("calibrate")
    return made


def measure_golden(name="line", model="M"):
    assert benchqa("line", name, "--model", model, "--golden", stdin="G1\nG2\nG3\n").status == 0


def learn(name="line", model="M"):
    outcome = benchqa("limits", "learn", name, "--model", model, "--json")
    assert outcome.status == 0, outcome.stderr
    return outcome


def judged_by(outcome):
    return [(r["verdict"], r["conditions"]["edition"], r["limits_version"]) for r in outcome.objects]


def line(name="line", model="M", *options):
    return benchqa("line", name, "--model", model, *options, stdin="S1\n")


def record(name, *seeds):
    for seed in seeds:
        soundfile.write(f"{seed}.wav", units.recording(load(name, Path()), seed), 48_000, subtype="PCM_24")
    return [f"{seed}.wav" for seed in seeds]


def ingest(name, files, *options):
    return benchqa("ingest", name, *files, "--model", "M", "--full-scale-db", 130, "--json", *options)


@pytest.mark.parametrize("name", RELEASED_SHA256)
def test_each_released_sequence_is_still_shipped_as_edition_1(name):
    text = load(f"{name}@1", Path()).text.replace("\r\n", "\n")
    assert hashlib.sha256(text.encode()).hexdigest().startswith(RELEASED_SHA256[name])


@pytest.mark.parametrize(
    ("name", "stimulus", "rules"),
    [
        ("headphone-line", "560ca4f0bac4", "8a6bf733cb15"),
        ("loudspeaker-line", "9182785c2ca0", "798c5f82adf0"),
    ],
)
def test_edition_1_has_the_fingerprints_that_the_release_stored_in_limits(name, stimulus, rules):
    first = load(f"{name}@1", Path())
    assert (first.conditions["stimulus"], first.rules_fingerprint) == (stimulus, rules)


def test_a_model_stays_on_its_edition_through_two_upgrades_and_hears_of_each_once(shipping):
    measure_golden()
    learn()
    for duration_s in (1.2, 1.8):
        shipping.release(duration_s)
        first = benchqa("line", "line", "--model", "M", "--keep", "failures", stdin="S1\nS2\n")
        assert judged_by(first) == [("pass", "1", 1)] * 2
        assert first.stderr.count(NEWER) == 1
        assert f"line@{shipping.count}" in first.stderr
        assert NEWER not in line().stderr
    assert learn().objects[0]["edition"] == 1
    measure_golden(model="New")
    assert learn(model="New").objects[0]["edition"] == 3


def test_golden_runs_of_an_earlier_edition_are_added_to_and_learned_from(shipping):
    measure_golden()
    shipping.release(1.2)
    measure_golden()
    (limits,) = learn().objects
    assert (limits["edition"], len(limits["golden_run_ids"])) == (1, 6)


def test_a_model_moves_only_when_the_new_edition_is_learned_and_can_move_back(shipping):
    measure_golden()
    learn()
    (old,) = line().objects
    shipping.release(1.2)
    assert "no golden runs" in benchqa("limits", "learn", "line@2", "--model", "M").stderr
    assert "none for line@2" in line("line@2").stderr
    measure_golden("line@2")
    assert judged_by(line()) == [("pass", "1", 1)]
    assert "learn with line@2" in learn().stderr
    assert "from edition 1 to 2" in learn("line@2").stderr
    assert judged_by(line()) == [("pass", "2", 3)]
    assert judged_by(benchqa("reanalyze", old["id"], "--json")) == [("pass", "1", 2)]
    assert benchqa("limits", "show", "line@1", "--model", "M", "--json").objects[0]["version"] == 2
    learn("line@1")
    assert judged_by(line()) == [("pass", "1", 4)]
    assert benchqa("stats", "--model", "M", "--json").objects[0]["verdicts"]["pass"] == 4


def test_a_running_line_follows_a_move(shipping):
    measure_golden()
    learn()
    shipping.release(1.2)
    with Workspace() as workspace, Session(workspace) as session:
        job = Job(session, load("line", Path()), "M")
        before = job.measure("S1")
        measure_golden("line@2")
        learn("line@2")
        runs = before, job.measure("S2")
    assert [(run.verdict, run.conditions["edition"]) for run in runs] == [("pass", "1"), ("pass", "2")]


def test_an_edition_that_only_adds_a_fixed_check_does_not_judge_until_the_model_moves(shipping):
    measure_golden()
    learn()
    shipping.release(more='[[checks]]\nname = "loud"\nquantity = "sensitivity_db_spl"\nlower = 139.0\n')
    assert judged_by(line()) == [("pass", "1", 1)]
    learn("line@2")
    assert judged_by(line()) == [("fail", "2", 2)]


def test_files_on_phones_are_read_by_their_own_edition(shipping):
    benchqa("stimulus", "line", "before.wav")
    old = record("line", 1, 2, 3, 4)
    shipping.release(quiet_s=0.15)
    assert judged_by(ingest("line", old[:3], "--golden")) == [("unjudged", "1", None)] * 3
    learn()
    assert "judges the recordings of M" in benchqa("stimulus", "line", "after.wav").stderr
    assert Path("after.wav").read_bytes() == Path("before.wav").read_bytes()
    assert benchqa("stimulus", "line", "new.wav", "--model", "Other", "--json").objects[0]["edition"] == 2
    new = record("line@2", 5, 6, 7, 8)
    assert "none for line@2" in ingest("line", new[3:]).stderr
    assert "It is a recording of line@1" in ingest("line@2", old[:1], "--golden").stderr
    ingest("line@2", new[:3], "--golden")
    learn("line@2")
    assert judged_by(ingest("line", [old[3], new[3]])) == [("pass", "1", 1), ("pass", "2", 2)]


def test_of_two_editions_that_sound_alike_a_recording_is_read_by_the_one_with_limits(shipping):
    ingest("line", record("line", 1, 2, 3), "--golden")
    learn()
    shipping.release(width=2.0)
    shipping.release(quiet_s=0.15)
    ingest("line@3", record("line@3", 4, 5, 6), "--golden")
    learn("line@3")
    assert judged_by(ingest("line", record("line@1", 7))) == [("pass", "1", 1)]


def test_an_edited_copy_of_another_edition_names_the_one_to_copy(shipping):
    measure_golden()
    learn()
    shipping.release(1.2)
    copy = Path(benchqa("sequences", "--copy", "line").stdout.strip())
    assert judged_by(line()) == [("pass", "1", 1)]
    copy.write_text("retries = 1\n" + copy.read_text())
    assert "--copy line@1" in line().stderr
    copy.unlink()
    benchqa("sequences", "--copy", "line@1")
    copy.write_text("retries = 1\n" + copy.read_text())
    assert line().objects[0]["verdict"] == "pass"
    with pytest.raises(InputError, match="newest is line@2"):
        load("line@3", Path())


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "sequences").glob("*-line.toml")))
def test_every_shipped_edition_is_recognised_in_noise_and_echoes(name):
    def echo(pascals, frame, random):
        time_s = np.arange(16_800) / 48_000
        room = 0.02 * random.standard_normal(len(time_s)) * 10 ** (-3 * time_s / 0.35)
        room[0] = 1
        return fftconvolve(pascals, room[:, None], axes=0)

    editions = load(name, Path()).editions
    for played in editions:
        heard = units.recording(played, 1, ppm=200, noise_db=65, rate=44_100, spoil=echo)
        noise = np.random.default_rng(0).standard_normal(heard.shape)
        for expected in editions:
            assert edition_heard(expected, heard, 44_100).conditions == played.conditions
            assert edition_heard(expected, noise, 44_100) is expected
