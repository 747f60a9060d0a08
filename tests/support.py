"""What tests in every folder share."""

import json
import os
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from typer import testing

from benchqa import Signal
from benchqa.cli.app import build

ROOT = Path(__file__).resolve().parents[1]
# Typer would read every command's signature again for each call, which takes longer than most commands.
_app, testing._get_command = cache(build), cache(testing._get_command)


def absent(reason):
    """Skip for want of shared data or a server; CI has them all, so there it fails."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def shared(*parts):
    """Return a path under ../shared. Call it inside a test or fixture, not while collecting."""
    path = ROOT.parent.joinpath("shared", *parts)
    if not path.exists():
        absent(f"needs ../shared/{'/'.join(parts)}")
    return path


def tone(frequency_hz, level_db_spl, duration_s=1.0, rate=48_000, field="free"):
    time_s = np.arange(round(duration_s * rate)) / rate
    peak_pa = np.sqrt(2) * 20e-6 * 10 ** (level_db_spl / 20)
    return Signal(peak_pa * np.sin(2 * np.pi * frequency_hz * time_s), rate, field)


class Outcome(NamedTuple):
    status: int
    stdout: str
    stderr: str

    @property
    def objects(self):
        """Standard output as strict JSON lines."""
        return [json.loads(line, parse_constant=pytest.fail) for line in self.stdout.splitlines()]


def benchqa(*arguments, stdin=None):
    """Run a command in this process, as the `benchqa` program would."""
    result = testing.CliRunner().invoke(_app(), [*map(str, arguments)], input=stdin, catch_exceptions=False)
    return Outcome(result.exit_code, result.stdout, result.stderr)
