"""A simulated production line, for the benchmarks that need its workspace or its runs."""

import subprocess
import sys
import uuid
from dataclasses import replace
from datetime import UTC, datetime, timedelta

MODEL, SEQUENCE = "Sim Studio", "headphone-line"
START = datetime(2026, 1, 1, tzinfo=UTC)


def command(folder, *arguments):
    return [sys.executable, "-m", "benchqa", "--workspace", str(folder), *map(str, arguments)]


def line_command(folder, *options):
    return command(folder, "line", SEQUENCE, "--model", MODEL, "--json", *options)


def run(arguments, serials=()):
    done = subprocess.run(arguments, input="\n".join(serials), text=True, capture_output=True, check=False)
    if done.returncode > 1:
        sys.exit(done.stderr)


def set_up(folder):
    """Calibrate the simulated bench, and learn limits from 20 golden units."""
    run(command(folder, "calibrate"))
    run(line_command(folder, "--golden"), [f"G{number}" for number in range(20)])
    run(command(folder, "limits", "learn", SEQUENCE, "--model", MODEL))


def measure(folder, count=50):
    """Set the line up, and measure so many units. One in 25 rubs."""
    set_up(folder)
    serials = [f"SN{number}" for number in range(count)]
    run(line_command(folder), serials[count // 25 :])
    run(line_command(folder, "--fault", "rub"), serials[: count // 25])


def serial_of(index):
    """Scattered, so that new serials land all over the index."""
    return f"SN{index * 2_654_435_761 % 2**32:010d}"


def copy_of(runs, index):
    """Return the readings of one of the runs as another unit's."""
    return replace(
        runs[index % len(runs)],
        id=uuid.uuid4().hex,
        serial=serial_of(index),
        started_utc=START + timedelta(seconds=index),
    )
