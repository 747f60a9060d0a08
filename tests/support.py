"""What tests in every folder share."""

import os
from pathlib import Path

import numpy as np
import pytest

from benchqa import Signal

ROOT = Path(__file__).resolve().parents[1]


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
