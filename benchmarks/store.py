"""What storing, finding and paging cost with 1,000 stored runs and with 100,000.

    python benchmarks/store.py [--runs 100000] [--folder FOLDER]

Both databases are open at once and are timed in turn, so that other load on the machine falls on both alike.
Each run has 30 values, 25 curves of 250 points and 20 checks. The large database takes about 5 GB.
"""

import argparse
import sqlite3
import tempfile
import time
import uuid
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from benchqa import Signal
from benchqa.sequence.record import Capture, Check, Mask, Run, Take, Trace
from benchqa.station.stats import line_stats
from benchqa.store import RunFilter, Store

SMALL = 1_000
REPEATS = 200
START = datetime(2026, 1, 1, tzinfo=UTC)
RNG = np.random.default_rng(0)
FREQUENCY_HZ = np.geomspace(20, 20_000, 250)
BOUNDS = [(85 + RNG.normal(size=250), 95 + RNG.normal(size=250)) for _ in range(10)]
CAPTURE = Capture(
    step=0,
    signal=Signal(RNG.normal(size=(72_000, 2)).astype(np.float32), 48_000),
    channels=("left", "right"),
)


def line_run(serial, started_utc=None):
    """Noise in every digit, which is the worst case for compression."""
    values = {f"left.value_{index}_db": float(RNG.normal()) for index in range(30)}
    curves = {f"left.curve_{index}_db": Trace(FREQUENCY_HZ, 90 + RNG.normal(size=250)) for index in range(25)}
    checks = []
    for index, key in enumerate([*list(values)[:10], *list(curves)[:10]]):
        value = values.get(key, float(RNG.normal()))
        mask = Mask(FREQUENCY_HZ, curves[key].y, *BOUNDS[index - 10]) if key in curves else None
        checks.append(
            Check(
                name=f"check {index}",
                key=key,
                status="pass",
                message=f"{key} is {value:.2f} dB, which is {5 - abs(value):.2f} dB inside its limits.",
                value=value,
                lower=-5.0,
                upper=5.0,
                margin=5 - abs(value),
                at=mask and 1_000.0,
                mask=mask,
            )
        )
    return Run(
        started_utc=started_utc or datetime.now(UTC),
        model="M",
        serial=serial,
        origin="simulated",
        sequence_name="line",
        sequence_text="# A sequence.\n" * 200,
        verdict="pass",
        checks=tuple(checks),
        takes=(Take(values=values, curves=curves, captures=(CAPTURE,)),),
    )


def serial_of(index):
    """Scattered, so that new serials land all over the index."""
    return f"SN{index * 2_654_435_761 % 2**32:010d}"


def fill(folder, count):
    """Save 100 runs, then copy their rows under new ids, serials and times. Return the bytes per run."""
    seeds = 100
    with Store.open(folder) as store:
        for index in range(seeds):
            store.save(line_run(serial_of(index), START + timedelta(seconds=index)), keep_captures=False)
    file = folder / "benchqa.sqlite3"
    with closing(sqlite3.connect(file)) as connection:
        connection.row_factory = sqlite3.Row
        connection.executescript("PRAGMA journal_mode = OFF; PRAGMA cache_size = -64000")
        runs = [dict(row) for row in connection.execute("SELECT * FROM runs")]
        readings = [dict(row) for row in connection.execute("SELECT * FROM readings")]
        for index in range(seeds, count):
            run = runs[index % seeds] | {
                "number": index + 1,
                "id": uuid.uuid4().hex,
                "serial": serial_of(index),
                "search_text": f"{serial_of(index).lower()} m line",
                "started_utc": f"{START + timedelta(seconds=index):%Y-%m-%d %H:%M:%S.%f}",
            }
            for table, row in (
                ("runs", run),
                ("readings", readings[index % seeds] | {"run_number": index + 1}),
            ):
                connection.execute(
                    f"INSERT INTO {table} VALUES ({','.join('?' * len(row))})", [*row.values()]
                )
        connection.commit()
    return file.stat().st_size / count


def operations(store, count):
    """Each prepares its input, and returns the call to time."""

    def stored_serial():
        return serial_of(int(RNG.integers(count)))

    def stored():
        (summary,) = store.summaries(RunFilter(serial=stored_serial()))
        return summary

    def save(keep_captures):
        return store.save, line_run(serial_of(int(RNG.integers(count, 2**30)))), keep_captures

    return {
        "Find a serial": lambda: (store.summaries, RunFilter(model="M", serial=stored_serial())),
        "Tell a retest": lambda: (store.was_judged, "M", stored_serial(), "line", True),
        "Read a run with its curves": lambda: (store.get, stored().id),
        "List 50 runs, at any depth": lambda: (store.summaries, RunFilter(model="M"), 50, stored().cursor),
        "Count all runs": lambda: (store.count,),
        "Search for a part of a serial": lambda: (store.summaries, RunFilter(search=stored_serial()[3:])),
        "Store a run": lambda: save(False),
        "Store a run and 1.5 s of stereo": lambda: save(True),
    }


def timed(call, *arguments):
    wall, cpu = time.perf_counter(), time.process_time()
    call(*arguments)
    return 1e3 * (time.perf_counter() - wall), 1e3 * (time.process_time() - cpu)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=100_000)
    parser.add_argument("--folder", type=Path, help="On the disk to measure; else the temporary folder.")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        fill(Path(name, "small"), SMALL)
        print(f"{fill(Path(name, 'large'), arguments.runs) / 1e3:.1f} kB a run, without captures")
        with Store.open(Path(name, "small")) as small, Store.open(Path(name, "large")) as large:
            print(f"{'Median ms, elapsed (CPU)':<34}{SMALL:>16,}{arguments.runs:>16,}{'ratio':>16}")
            pair = operations(small, SMALL), operations(large, arguments.runs)
            for title in pair[0]:
                times = np.array([[timed(*each[title]()) for each in pair] for _ in range(REPEATS)])
                few, many = np.median(times, axis=0)
                cells = (f"{wall:.2f} ({cpu:.2f})" for wall, cpu in (few, many, many / few))
                print(f"{title:<34}" + "".join(f"{cell:>16}" for cell in cells), flush=True)
            print(f"Statistics of all runs: {timed(line_stats, large)[1] / 1e3:.1f} s of CPU")


if __name__ == "__main__":
    main()
