"""What barcode scanners send to `benchqa line`, through a pipe and through a terminal."""

import json
import os
import subprocess
import sys
import threading
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest

from benchqa.cli.line import _scan, _Tally
from benchqa.files.scans import ScanReader, Stroke
from benchqa.station.front import FrontStation, Line
from benchqa.station.workspace import Workspace
from tests.support import ROOT, benchqa

LINE = ("line", "level", "--model", "M")
LEVEL = """
[[steps]]
kind = "sweep"
duration_s = 0.5
level_dbfs = -12.0
[[checks]]
name = "level"
quantity = "sensitivity_db_spl"
lower = 60
"""


@pytest.fixture(autouse=True)
def workspace(private_workspace):
    with Workspace() as opened:
        (opened.sequences_folder / "level.toml").write_text(LEVEL)
        benchqa("calibrate")
        yield opened


def units(scans, *options):
    return [(run["serial"], run["retest"]) for run in benchqa(*LINE, *options, stdin=scans).objects]


def test_each_ending_ends_one_scan():
    scans = "A\tB\x03\x02C\x03\r\nD\r\x03\x03E\t\r\n\x1d\nF"
    assert units(scans) == units(scans.encode("utf-16"), "--model", "N") == [(s, False) for s in "ABCDEF"]


def test_a_prefix_goes_and_a_separator_stays():
    scans = [
        "]Q3K7",
        "K7",
        "]zAK7",
        "]K7]",
        "]AB1",
        "]e0\x1d10X\x1d217\x1d",
        "10X2\x1d17",
        "[)>\x1e06\x1dS1\x1e\x04",
    ]
    assert units("\r".join(scans)) == [
        ("K7", False),
        ("K7", True),
        ("K7", True),
        ("]", False),
        ("]AB1", False),
        ("10X<GS>217", False),
        ("10X2<GS>17", False),
        ("[)><RS>06<GS>S1", False),
    ]


def test_a_serial_in_another_case_is_measured_with_a_warning():
    assert "Warning" not in benchqa(*LINE, stdin="Kx7\nKx7\n").stderr
    outcome = benchqa(*LINE, stdin="kX7\n")
    assert "only in case from the stored 'Kx7'" in outcome.stderr and not outcome.objects[0]["retest"]
    assert "Caps Lock" in benchqa(*LINE, "--pattern", r"K\d", stdin="k7\n").objects[0]["reasons"][0]


def test_units_and_patterns_of_the_old_spelling_go_on(workspace):
    run = workspace.store.get(benchqa(*LINE, "--model", "other", stdin="1").objects[0]["id"])
    for number, serial in enumerate(("]C1K7", "]C110X217")):
        old = replace(run, id=f"{number}", model="M", serial=serial, verdict="fail", software_version="0.1.0")
        workspace.store.save(old)
    scans = "]C1K7\n]C110X\x1d217\n"
    assert units(scans, "--pattern", r"\]C1\w+") == [("K7", True), ("10X<GS>217", True)]
    history = benchqa("runs", "--serial", "10X<GS>217", "--json").objects
    assert [run["verdict"] for run in history] == ["pass", "fail"]
    (stats,) = benchqa("stats", "--model", "M", "--json").objects
    assert (stats["units"], stats["retests"], stats["final_yield"]["percent"]) == (2, 2, 100)
    assert len(benchqa("report", "certificate", "--serial", "K7", "--json").objects) == 1


@pytest.mark.parametrize(
    ("before", "pause_s", "key", "stroke"),
    [
        ("A", 0.1, "\x03", Stroke.END),
        ("A", 1, "\x03", Stroke.INTERRUPT),
        ("\x02A", 1, "\x03", Stroke.END),
        ("A\x03", 0.1, "\r", Stroke.FRAMING),
        ("A\t", 1, "\r", Stroke.END),
        ("A\r", 0.1, "\r", Stroke.END),
    ],
)
def test_a_hand_is_told_from_a_scanner(before, pause_s, key, stroke):
    reader = ScanReader()
    for character in before:
        reader.read(character, 0.0)
    assert reader.read(key, pause_s) is stroke


@pytest.mark.parametrize(("last_key", "status"), [(b"\x04", 0), (b"\x03", 3)])
def test_a_terminal_holds_no_scan_back_and_is_left_as_it_was(last_key, status):
    termios = pytest.importorskip("termios")
    keyboard, terminal = os.openpty()
    before = termios.tcgetattr(terminal)
    with subprocess.Popen(
        [sys.executable, "-m", "benchqa", *LINE],
        stdin=terminal,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        cwd=ROOT,
    ) as line:
        try:
            assert any(b"Ready" in remark for remark in line.stderr)
            for keys, serial in ((b"A1\t", "A1"), (b"B2\x03", "B2"), (b"Cx\x7f\x1c3\r", "C<FS>3")):
                os.write(keyboard, keys)
                assert json.loads(line.stdout.readline())["serial"] == serial
            time.sleep(0.5)
            os.write(keyboard, last_key)
            assert line.wait(30) == status
        finally:
            line.kill()
    assert termios.tcgetattr(terminal) == before
    os.close(keyboard)
    os.close(terminal)


def test_a_real_unit_scanned_during_a_test_never_gets_that_test_s_verdict(monkeypatch, capsys):
    pytest.importorskip("termios")
    keyboard, terminal = os.openpty()
    real_test = Line.test

    def hurried(line, scan, faults):
        os.write(keyboard, b"A\r\rB\r\x04")
        for thread in (each for each in threading.enumerate() if each.name == "keyboard"):
            thread.join(30)
        return real_test(line, scan, faults)

    monkeypatch.setattr(Line, "test", hurried)
    os.write(keyboard, b"A\r")
    with FrontStation() as station, os.fdopen(terminal) as stdin, os.fdopen(keyboard, "wb"):
        monkeypatch.setattr(sys, "stdin", stdin)
        real = SimpleNamespace(session=SimpleNamespace(bench=SimpleNamespace(name="", simulated=False)))
        real.watched, tally = station.watched, _Tally(as_json=True, golden=False)
        _scan(real, Line(station, "level", "M"), (), tally, threading.Event())
        assert [run.serial for run in station.runs()] == ["A"]
    passed, refused = map(json.loads, capsys.readouterr().out.splitlines())
    assert (passed["verdict"], refused["serial"], refused["id"], tally.status) == ("pass", "B", None, 2)
