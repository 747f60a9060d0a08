"""Kills `benchqa line` at random moments, and checks that no run is lost whose verdict it had printed.

    python benchmarks/store_kills.py [--kills 100]

One kill in ten falls while the program starts, and the others while it measures. After each, the database
must open and pass SQLite's own check, and every run in it must be whole, with its captures. This tests the
death of the process; a power cut also needs a disk that keeps what it was told to sync.
"""

import argparse
import json
import random
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing
from pathlib import Path

from benchqa.store import RunFilter, Store

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from benchmarks import store_line

SERIALS = 200
UNITS_BEFORE_A_KILL = 3


class Line:
    """A `benchqa line` child, fed more serials than it will live to measure."""

    def __init__(self, command):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self.started_s = time.monotonic()
        self.child = subprocess.Popen(command, **pipes)
        self.child.stdin.write("".join(f"SN{number}\n" for number in range(SERIALS)).encode())
        self.child.stdin.close()
        self.lines, self.arrivals_s, self.changed = [], [], threading.Semaphore(0)
        self.reader = threading.Thread(target=self._read)
        self.reader.start()

    def _read(self):
        with self.child.stdout as output:
            for line in output:
                self.lines.append(line)
                self.arrivals_s.append(time.monotonic() - self.started_s)
                self.changed.release()
        self.changed.release(SERIALS)

    def wait_for(self, verdicts):
        for _ in range(verdicts):
            self.changed.acquire(timeout=300)

    def kill(self):
        """Return the runs that it printed."""
        alive = self.child.poll() is None
        self.child.kill()
        self.child.wait()
        self.reader.join()
        if not alive:
            raise RuntimeError(f"The line ended by itself, with status {self.child.returncode}.")
        return [json.loads(line) for line in self.lines if line.endswith(b"\n")]


def faults(folder, lot, printed):
    """Return what is wrong with the database after a kill, and how many of its runs were never printed."""
    with Store.open(folder / "db") as store:
        stored = {run.id: run for run in store.runs(RunFilter(lot=lot), captures=True)}
    found = [f"{run.id} has no capture" for run in stored.values() if not run.takes[0].captures]
    for told in printed:
        run = stored.get(told["id"])
        if run is None or (run.verdict, run.values) != (told["verdict"], told["values"]):
            found.append(f"{told['serial']} ({told['verdict']}) is lost or altered")
    with closing(sqlite3.connect(folder / "db" / "benchqa.sqlite3")) as connection:
        found += [row[0] for row in connection.execute("PRAGMA integrity_check") if row[0] != "ok"]
    return found, len(stored) - len(printed)


def kill_repeatedly(folder, command, kills):
    """Yield the runs printed, the faults, and the runs stored but not printed, for each kill."""
    chance, start_s = random.Random(0), 0.0
    for number in range(kills):
        lot = f"kill {number}"
        line = Line([*command, "--lot", lot])
        try:
            if number % 10 == 9:
                time.sleep(chance.uniform(0, start_s))
            else:
                # Timed by the child's own pace, so that a busy machine does not shift where kills fall.
                line.wait_for(2)
                start_s, second_s = line.arrivals_s[:2]
                time.sleep(chance.uniform(0, UNITS_BEFORE_A_KILL * (second_s - start_s)))
        finally:
            printed = line.kill()
        yield printed, *faults(folder, lot, printed)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=100)
    kills = parser.parse_args().kills
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        store_line.set_up(folder)
        ids, wrong, unprinted = set(), [], 0
        for printed, found, silent in kill_repeatedly(folder, store_line.line_command(folder), kills):
            ids |= {run["id"] for run in printed}
            wrong, unprinted = wrong + found, unprinted + silent
            print(".", end="", file=sys.stderr, flush=True)
        with Store.open(folder / "db") as store:
            lost = ids - {run.id for run in store.runs(curves=False)}
            orphans = len(list(folder.glob("db/captures/*/*"))) - store.count()
    print(f"\n{kills} kills, {len(ids)} verdicts printed, {len(lost)} of them lost, {len(wrong)} faults.")
    print(f"Stored but not yet printed: {unprinted}. Capture files left with no run: {orphans}.")
    print(*wrong, sep="\n")
    return int(bool(lost or wrong))


if __name__ == "__main__":
    sys.exit(main())
