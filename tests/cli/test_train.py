"""`benchqa train` for the two surrogates, on a few sounds."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile

from benchqa import Signal, surrogates
from benchqa.record import Capture, Run, Take
from benchqa.station.train import stored_sounds
from benchqa.station.workspace import Workspace
from benchqa.surrogates import fast
from benchqa.surrogates.generated import generate
from benchqa.surrogates.loudness_network import training as loudness_training
from benchqa.surrogates.loudness_network.model import load
from benchqa.surrogates.loudness_network.training import compare, rms
from benchqa.surrogates.network import Network
from benchqa.surrogates.quality import training as quality_training
from tests.support import benchqa, tone


@pytest.fixture(autouse=True)
def little_validation(monkeypatch, tmp_path):
    monkeypatch.setenv("BENCHQA_WORKSPACE", str(tmp_path / "bench"))
    for module in (loudness_training, quality_training):
        monkeypatch.setattr(module, "_LEAST_CHECKS", 15)


def save_run(store, serial, frequency_hz, verdict="pass", model="A"):
    ears = np.column_stack([tone(frequency_hz, level_db, 0.5).pascals for level_db in (80, 70, 30)])
    capture = Capture(step=0, signal=Signal(ears, 48_000, "eardrum"), channels=("left", "right", "room"))
    store.save(
        Run(model=model, serial=serial, origin="live", verdict=verdict, takes=(Take(captures=(capture,)),))
    )


def test_a_user_trains_on_recordings_and_captures_and_the_seed_repeats_it(tmp_path):
    (folder := tmp_path / "[b]takes").mkdir()
    for number, sound in enumerate(generate(5, 5, 1.0, ["partials"])):
        soundfile.write(folder / f"unit {number}.wav", 0.1 * sound.samples, sound.sample_rate)
    with Workspace() as workspace:
        save_run(workspace.store, "1", 300)
    command = ["train", "sound-quality", "--recordings", folder, "--seed", 3, "--effort", 0.001]
    first = benchqa(*command, "--captures", "--json")
    again = benchqa(*command, "--captures", "--out", tmp_path / "again")
    benchqa(*command, "--out", tmp_path / "without")
    own = workspace.weights_folder / "sound-quality.npz"
    assert (first.status, first.objects[0]["path"]) == (0, str(own))
    assert "labelling sounds, 60 of 60" in first.stderr
    assert "r_squared_asper" in again.stdout
    same, other = ((tmp_path / name / own.name).read_bytes() for name in ("again", "without"))
    assert own.read_bytes() == same != other

    signal = tone(500, 70)
    mine, shipped = (surrogates.sound_quality(signal, weights=w) for w in (own, None))
    assert mine.errors != shipped.errors
    assert mine.sone == pytest.approx(shipped.sone, rel=0.15)
    assert (
        fast.measure(signal, ["tonality"], own.parent).estimated["tonality_tu"] == mine.errors["tonality_tu"]
    )


def test_a_brief_training_of_the_loudness_network_already_beats_no_network():
    (trained,) = benchqa("train", "tvl", "--seed", 3, "--effort", 0.02, "--json").objects
    model = load(trained["path"])
    assert model.error_phon > trained["figures"]["worst_maximum_phon"]
    assert trained["shipped"]["short_term_rms_phon"] < trained["figures"]["short_term_rms_phon"]
    silent = Network((np.zeros((51, 51), np.float32),), (np.zeros(51, np.float32),))
    signals = [sound.at_level(85) for sound in generate(99, 8, 0.2, ("noise", "mixture"))]

    def error(candidate):
        return rms(e.instantaneous for s in signals if (e := compare(candidate, s)))

    assert error(model) < 0.5 * error(replace(model, network=silent))


def test_stored_captures_are_the_valid_ones_of_the_ears_grouped_by_unit(caplog):
    with Workspace() as workspace:
        save_run(workspace.store, "lost", 200)
        for path in workspace.db_folder.rglob("captures/**/*.*"):
            path.unlink()
        for serial, hz, verdict, model in (
            ("1", 300, "pass", "A"),
            ("1", 400, "fail", "A"),
            ("2", 500, "invalid", "A"),
            ("3", 600, "pass", "B"),
        ):
            save_run(workspace.store, serial, hz, verdict, model)
        sounds = stored_sounds(workspace.store, "A")
    assert [sound.samples.shape for sound in sounds] == [(24_000, 2)] * 2
    assert sounds[0].recording == sounds[1].recording
    assert "are left out" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tvl", "--effort", "0"], "effort above 0"),
        (["tvl", "--effort", "nan"], "effort above 0"),
        (["tvl", "--seed", "-1"], "--seed"),
        (["tlv"], "not one of"),
        (["tvl", "--recordings", "absent"], "not a folder"),
        (["tvl", "--recordings", "broken"], "None of the recordings"),
        (["tvl", "--captures"], "has kept its captures"),
        (["tvl", "--model", "A"], "Give --captures too"),
        (["tvl", "--out", "broken/a.wav/weights"], "No weights can be written"),
        (["diagnosis"], "benchqa label RUN DEFECT"),
        (["diagnosis", "--captures"], "labelled runs alone"),
    ],
)
def test_bad_input_is_refused_before_any_training(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken" / "a.wav").write_text("no audio")
    outcome = benchqa("train", *arguments)
    assert (outcome.status, outcome.stdout) == (2, "")
    assert message in outcome.stderr
    assert "labelling" not in outcome.stderr
