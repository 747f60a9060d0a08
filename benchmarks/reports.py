"""How the reports scale: ten times the units may cost twelve times the time, and 10,000 must fit in 1 GB.

    pip install -e ".[test]"    # and psutil, on Windows
    python benchmarks/reports.py

Each report is written from a SQLite store, with its CSV, in a fresh process. Times are CPU time after a small
warm-up report, so that imports do not flatter the ratio. The exit status is 1 if a target is missed.
"""

import os

# One core. The libraries read these as they load.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np

from benchqa.sequence.record import Trace
from benchqa.station.compare import rank
from benchqa.station.reports import write_certificate, write_comparison, write_lot
from benchqa.station.workspace import Workspace

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from benchmarks.metrics import peak_bytes
from tests.report.examples import HZ, line_run, pages, products

SIZES = {"lot": (1_000, 10_000), "comparison": (30, 300)}
MAX_RATIO = 12
MAX_BYTES = 1e9


def line(count):
    """Yield units with 20 checks (10 on masks), 32 values and 22 curves of 241 points."""
    random = np.random.default_rng(0)
    for index in range(count):
        run = line_run(index, random.normal(100, 0.5), random.normal(0, 1.2))
        for n in range(30):
            run.takes[0].values[f"left.value_{n}_db"] = random.normal()
        for n in range(20):
            run.takes[0].curves[f"left.curve_{n}_db"] = Trace(HZ, random.normal(size=len(HZ)))
        yield replace(
            run, checks=tuple(replace(c, name=f"{c.name} {n}") for n in range(5) for c in run.checks)
        )


def write(kind, workspace, limit=None):
    runs, csv = workspace.store.runs(limit=limit), workspace.root / "data.csv"
    if kind == "lot":
        return write_lot(workspace, runs, csv=csv)
    if kind == "certificate":
        return write_certificate(workspace, next(runs), csv=csv)
    return write_comparison(workspace, rank(runs), csv=csv)


def measure(kind, folder):
    psutil = import_module("psutil") if sys.platform == "win32" else None
    with Workspace(folder) as workspace:
        write(kind, workspace, limit=2)
        start = time.process_time()
        path = write(kind, workspace)
        return time.process_time() - start, peak_bytes(psutil), path


def fill(kind, count, folder):
    with Workspace(folder) as workspace:
        for run in products(count) if kind == "comparison" else line(count):
            workspace.store.save(run)


def report(kind, count, folder):
    """Print a row of the table, and return its time and memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as fresh:
        fresh.submit(fill, kind, count, folder).result()
        seconds, peak, path = fresh.submit(measure, kind, folder).result()
    cells = (kind, f"{count:,}", f"{seconds:.2f} s", f"{peak / 1e6:.0f} MB", len(pages(path)))
    print("|", " | ".join(map(str, cells)), f"| {path.stat().st_size / 1e6:.1f} MB |", flush=True)
    return seconds, peak


def main():
    print("| Report | Units | CPU time | Peak memory | Pages | PDF |\n|---|---:|---:|---:|---:|---:|")
    verdicts = []
    with tempfile.TemporaryDirectory() as name:
        report("certificate", 1, Path(name, "certificate"))
        for kind, sizes in SIZES.items():
            (few_s, _), (many_s, peak) = (report(kind, n, Path(name, f"{kind}-{n}")) for n in sizes)
            met = many_s <= MAX_RATIO * few_s and peak < MAX_BYTES
            verdicts.append((met, f"{kind}: ten times the units took {many_s / few_s:.1f} times as long"))
    for met, text in verdicts:
        print(f"{text}; targets {'met' if met else 'MISSED'}.")
    return int(not all(met for met, _ in verdicts))


if __name__ == "__main__":
    sys.exit(main())
