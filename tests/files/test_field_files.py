"""Real files give the readings that their README lists."""

import re
import shutil

import pytest

from benchqa import files
from benchqa.errors import FileError
from tests.support import shared


def listed(pattern):
    folder = None
    for line in shared("field", "README.md").read_text(encoding="utf-8").splitlines():
        if heading := re.match(r"## (\S+)/", line):
            folder = heading[1]
        if row := re.match(rf"\| `(.+?)` \|.*\| {pattern}", line):
            yield shared("field", folder, row[1]), [float(value) for value in row.groups()[1:]]


def test_every_curve_gives_its_listed_reading():
    curves = list(listed(r"(\d+) points, (\S+) to (\S+) Hz; (\S+) / (\S+) / (\S+) dB"))
    assert len(curves) >= 63
    for path, (points, lowest_hz, highest_hz, *levels_db) in curves:
        curve = files.read_curve(path)
        assert len(curve.db) == points, path
        assert curve.frequency_hz[[0, -1]] == pytest.approx([lowest_hz, highest_hz], abs=0.0051), path
        assert curve.at([100, 1000, 10_000]) == pytest.approx(levels_db, abs=0.0051), path


def test_every_recording_gives_its_listed_reading():
    recordings = list(listed(r"(\d+) Hz, (\d) ch, (\S+) s"))
    assert len(recordings) >= 19
    for path, reading in recordings:
        audio = files.read_audio(path)
        assert [audio.sample_rate, audio.channels, audio.duration_s] == pytest.approx(reading, abs=0.0051)


def test_a_full_scale_sweep_is_not_called_clipped():
    assert files.read_audio(shared("field", "sweeps", "stimulus.wav")).clipped == (False,)


@pytest.mark.parametrize("name", ["F144W.zma", "F144OB.zma"])
@pytest.mark.parametrize("copy", ["z.ZMA", "z.zma.txt", "z.txt"])
def test_an_impedance_is_refused_under_any_name(tmp_path, name, copy):
    shutil.copyfile(shared("field", "loudspeakers", name), tmp_path / copy)
    with pytest.raises(FileError, match="impedance"):
        files.read_curve(tmp_path / copy)


def test_klippel_curves_are_picked_by_name():
    path = shared("field", "loudspeakers", "JBL 705P sample 1 CEA2034.txt")
    window, power, index = (
        files.read_curve(path, column=name) for name in ("listening window", "Sound Power", "Sound Power DI")
    )
    # CEA-2034 defines the index as this difference.
    assert index.db == pytest.approx(window.db - power.db, abs=0.001)
