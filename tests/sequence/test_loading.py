import tomllib
from pathlib import Path

import numpy as np
import pytest
import soundfile
import tomlkit
from hypothesis import given, settings
from hypothesis import strategies as st

from benchqa.errors import InputError
from benchqa.sequence.loading import Sequence, available, load
from benchqa.steps.quantities import known

SWEEP = '[[steps]]\nkind = "sweep"\n'
CHECK = SWEEP + '[[checks]]\nname = "c"\n'
LINE = load("headphone-line", Path("nowhere"))


def test_the_shipped_sequences_load_and_a_workspaces_own_comes_first(tmp_path):
    assert list(available(tmp_path)) == [
        "driver-lab",
        "headphone-lab",
        "headphone-line",
        "headset-lab",
        "headset-line",
        "loudspeaker-lab",
        "loudspeaker-line",
        "wireless-line",
    ]
    assert all(load(name, tmp_path).definition.description for name in available(tmp_path))
    (tmp_path / "headphone-line.toml").write_text("retries = 7\n" + SWEEP)
    assert load("headphone-line", tmp_path).definition.retries == 7
    with pytest.raises(InputError, match="Did you mean 'headphone-lab'"):
        load("headphones-lab", tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_notepad_changes_nothing(tmp_path, encoding):
    (tmp_path / "saved.toml").write_text(LINE.text, encoding=encoding, newline="\r\n")
    saved = load("saved", tmp_path)
    assert (saved.conditions, saved.rules_fingerprint) == (LINE.conditions, LINE.rules_fingerprint)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SWEEP + "duraton_s = 2", ["duraton_s", "Did you mean 'duration_s'"]),
        ('[[steps]]\nkind = "swep"', ["kind", "sweep"]),
        (SWEEP + "duration_s = 1e9", ["duration_s", "30"]),
        ("repeats = 100000\n" + SWEEP, ["repeats", "100"]),
        ('repeats = 100\n[[steps]]\nkind = "music"\nduration_s = 600', ["1800", "lower repeats"]),
        (CHECK + 'quantity = "balance_db"\nupper = "6.0"', ["upper", "no quotes"]),
        ('[[steps]]\nkind = "music"\ncorrection = "itu"', ["correction", "itu-p58"]),
        (SWEEP * 2, ["Name each"]),
        (SWEEP + 'analyses = ["distorsion"]', ["Did you mean 'distortion'"]),
        ('[[steps]]\nkind = "music"\nmetrics = ["lodness"]', ["Did you mean 'loudness'"]),
        ('[[steps]]\nkind = "music"\nfile = "gone.flac"', ["step 1", "gone.flac", "no such file"]),
        ('[[steps]]\nkind = "prompt"\ntext = "Hello"', ["no step plays"]),
        ("serial_pattern = '['\n" + SWEEP, ["serial_pattern"]),
        (CHECK + 'quantity = "thd_procent"\nupper = 1', ["Did you mean 'thd_percent'"]),
        (CHECK + 'quantity = "thd_percent"', ["no limit"]),
        (CHECK + 'quantity = "rub_buzz_db"\nupper = -40', ["no step measures", "rub_buzz"]),
        (CHECK + 'quantity = "balance_db"\nlower = 2\nupper = -2', ["Swap them"]),
        (CHECK + 'quantity = "balance_db"\nupper = nan', ["upper"]),
        (CHECK + 'quantity = "thd_percent"\nupper = [[1000, 1], [100, 2]]', ["out of order"]),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_remedy(tmp_path, text, words):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError) as caught:
        load("mine", tmp_path)
    assert all(word in str(caught.value) for word in ["mine.toml", *words]), caught.value


VALUES = st.recursive(
    st.booleans()
    | st.integers(-5, 10**6)
    | st.floats()
    | st.text(max_size=8)
    | st.sampled_from(sorted(known())),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=4,
)


@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(st.data(), VALUES)
def test_any_value_anywhere_loads_or_is_refused_in_words(data, value):
    document = tomllib.loads(LINE.text)
    table = data.draw(st.sampled_from([document, *document["steps"], *document["checks"]]))
    table[data.draw(st.sampled_from([*table, "lower", "start_hz", "gate_ms", "name"]))] = value
    try:
        loaded = Sequence.parse(tomlkit.dumps(document), "mine", Path("nowhere"))
    except InputError as error:
        assert str(error).startswith("mine")
    else:
        assert loaded.duration_s > 0 and loaded.rules_fingerprint


def test_other_music_goes_into_the_text_that_a_run_keeps(tmp_path):
    soundfile.write(
        tmp_path / "piece.flac", np.random.default_rng(0).uniform(-0.5, 0.5, (44_100 * 4, 2)), 44_100
    )
    lab = load("headphone-lab", tmp_path)
    other = lab.changed(music=tmp_path / "piece.flac", start_s=1.0, duration_s=2.0, repeats=1)
    again = Sequence.parse(other.text, other.name, tmp_path)
    assert (again.conditions["music"], again.conditions["excerpt"], again.definition.repeats) == (
        "piece.flac",
        "1 to 3 s",
        1,
    )
    assert again.conditions == other.conditions and other.conditions["stimulus"] != lab.conditions["stimulus"]
