import csv
import errno
import io
from pathlib import Path

import numpy as np
import pytest

from benchqa.errors import FileError
from benchqa.files.atomic import replace_file
from benchqa.files.names import safe_name
from benchqa.files.tables import write_csv


@pytest.fixture
def old(tmp_path):
    """A file that must be unchanged, and alone in its folder, after the test."""
    path = tmp_path / "report.pdf"
    path.write_bytes(b"old")
    yield path
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_appears_only_when_whole(tmp_path):
    path = tmp_path / "a" / "b" / "report.pdf"
    with replace_file(path) as temporary:
        temporary.write_bytes(b"new")
        assert (temporary.suffix, path.exists()) == (".pdf", False)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [b"new"]


@pytest.mark.parametrize(("code", "cause"), [(errno.ENOSPC, "disk is full"), (errno.EACCES, "read-only")])
def test_a_failed_write_names_its_cause(old, code, cause):
    with pytest.raises(FileError, match=cause), replace_file(old) as temporary:
        temporary.write_bytes(b"half")
        raise OSError(code, "failed")


def test_an_interrupted_write_loses_nothing(old):
    with pytest.raises(KeyboardInterrupt), replace_file(old):
        raise KeyboardInterrupt


def test_a_file_open_in_a_viewer(old, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(FileError, match="open in another program"), replace_file(old):
        pass


def test_a_folder_and_a_file_are_not_confused(old):
    for path, cause in ((old.parent, "is a folder"), (old / "a.pdf", "not a folder")):
        with pytest.raises(FileError, match=cause), replace_file(path):
            pass


@pytest.mark.parametrize(
    ("text", "stem"),
    [
        ("../../HD 600", "HD-600"),
        ('C:\\a*b?"<c>|\0\n', "C-a-b-c"),
        ("..", "unnamed"),
        ("NUL", "NUL_"),
        ("com1.", "com1_"),
        ("耳机 Наушники_2", "耳机-Наушники_2"),
        ("耳" * 500, "耳" * 26),
    ],
    ids=range(7),
)
def test_safe_names(text, stem):
    assert safe_name(text) == stem


def test_csv_keeps_text_as_text_and_numbers_as_numbers(tmp_path):
    row = ["=1+1", " @a", "-3", "a;=b", 'x,"y"\r耳', -3, np.float32(-0.5), np.nan, -np.inf, None, True]
    expected = ["'=1+1", "' @a", "'-3", "a;'=b", 'x,"y"\n耳', "-3", "-0.5", "", "", "", "True"]
    stream = io.StringIO()
    write_csv(stream, ["+h"], iter([row]))
    write_csv(tmp_path / "a.csv", ["+h"], iter([row]))
    marked = (tmp_path / "a.csv").read_text(encoding="utf-8")
    assert marked == "\ufeff" + stream.getvalue()
    assert list(csv.reader(io.StringIO(stream.getvalue()))) == [["'+h"], expected]
