"""The line's figures, on simulated units: detection, time to a verdict, and a long shift.

python benchmarks/line.py detection | latency [--impedance] [--sequence NAME] [--fault FAULT] | shift
"""

import argparse
import resource
import sys
import tempfile
import time
from collections import Counter
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from scipy.signal import fftconvolve

sys.path.insert(0, str(Path(__file__).parents[1]))

from benchqa.bench.settings import BenchSettings
from benchqa.bench.simulator_settings import DISTURBANCES, SimulatorSettings
from benchqa.limits.learning import learn
from benchqa.sequence.loading import load
from benchqa.station.calibrate import calibrate_simulator
from benchqa.station.golden import propose_limits
from benchqa.station.measure import Job
from benchqa.station.session import Session
from benchqa.station.workspace import Workspace
from tests import units

GOLDEN_UNITS = 20
SENSED = {
    "inputs": {"left": 1, "right": 2, "left_volts": 3, "left_sense": 4, "right_volts": 5, "right_sense": 6},
    "impedance": {"sense_ohm": 0.47},
}
# The first strength of each is the one that must be caught.
STRENGTHS = {
    "rub": (-55, -50, -58, -61, -64),
    "buzz": (-55, -50, -58, -61, -64),
    "particles": (-55, -50, -58, -61, -64),
    "leak": (6, 3, 2, 1),
    "imbalance": (4, 3, 2, 1),
    "distortion": (3, 1, 0.5, 0.25),
    "inverted": (None,),
    "dead": (None,),
    "swapped": (None,),
}


@contextmanager
def line(keep="none", retries=0, wiring=None, name="headphone-line", faults=()):
    """A line with limits. Plain couplers keep the whole sweep at 100 dB SPL, over 30 dB of noise."""
    settings = BenchSettings(simulator=SimulatorSettings(ear="coupler", seed=2026), **wiring or {})
    with (
        tempfile.TemporaryDirectory() as folder,
        Workspace(Path(folder)) as workspace,
        Session(workspace, settings) as session,
    ):
        calibrate_simulator(session)
        session.inject(faults)
        sequence = load(name, workspace.sequences_folder)
        sequence = sequence.changed(keep_captures=keep, retries=retries)
        golden = Job(session, sequence, "M", golden=True)
        for number in range(GOLDEN_UNITS):
            golden.measure(f"golden {number}")
        workspace.store.save_limits(propose_limits(workspace, sequence, "M"))
        yield Job(session, sequence, "M")


def show(name, verdicts):
    counts = Counter(verdicts)
    print(f"{name:<28}", ", ".join(f"{n} {verdict}" for verdict, n in sorted(counts.items())), flush=True)


def detection(good, each):
    with line() as job:

        def verdicts(fault, count):
            for number in range(count):
                job.session.inject([f"{fault}@{('left', 'right')[number % 2]}"] if fault else [])
                yield job.measure(f"{fault} {number}").verdict

        print("The simulator:")
        show("good", verdicts("", good))
        for kind, strengths in STRENGTHS.items():
            for strength in strengths:
                fault = kind if strength is None else f"{kind}={strength}"
                show(fault, verdicts(fault, each if strength == strengths[0] else each // 4))
        for kind in sorted(DISTURBANCES.keys() - {"unplugged"}):
            show(kind, verdicts(kind, each // 4))
        sequence = job.sequence

    print("Open loop, up to 200 ppm, with the tests' own units and defects:")
    made = partial(units.recording, sequence)
    limits = learn(sequence, [units.run_of(sequence, made(n), golden=True) for n in range(GOLDEN_UNITS)])
    random = np.random.default_rng(0)
    knocks = {f"clicks of {shape}": partial(units.knocks, shape=shape) for shape in units.KNOCKS}
    for name, defect in {"good": None, **units.DEFECTS, **knocks}.items():
        seeds = random.integers(1_000, 2**31, each if defect else good)
        recordings = (made(seed, defect, seed % 2, ppm=random.uniform(-200, 200)) for seed in seeds)
        show(name, (units.run_of(sequence, samples, limits).verdict for samples in recordings))


def timed(job):
    """Make `job.measure` also return the time from the end of the capture to the stored verdict."""
    bench, ended = job.session.bench, []
    play = bench.play_and_record

    def play_and_note(request):
        recording = play(request)
        ended[:] = time.perf_counter(), recording
        return recording

    bench.play_and_record = play_and_note

    def measure(serial):
        run = job.measure(serial)
        return run, time.perf_counter() - ended[0], ended[1]

    return measure


def peer(job, clock):
    """Return a function that times SciPy's convolution of a capture with the job's sweep."""
    played = job.sequence.definition.sounding[0].stimulus(48_000, True)[0].samples[::-1, :1]

    def convolve_s(recording):
        started = clock()
        fftconvolve(recording.samples, played, axes=0)
        return clock() - started

    return convolve_s


def latency(count, wiring, name, faults):
    with line(keep="all", wiring=wiring, name=name, faults=faults) as job:
        job.warm_up()
        measure, convolve_s, times_s, plain_s = timed(job), peer(job, time.perf_counter), [], []
        for number in range(count):
            _, taken_s, recording = measure(str(number))
            times_s.append(taken_s)
            plain_s.append(convolve_s(recording))
        length_s = job.sequence.duration_s
    median_s, slow_s = np.percentile(times_s, [50, 95])
    print(f"Stimulus {length_s:.2f} s. To the stored verdict: median {1000 * median_s:.0f} ms, ", end="")
    print(f"95th percentile {1000 * slow_s:.0f} ms ({100 * slow_s / length_s:.1f} % of the stimulus).")
    print(f"SciPy's convolution of the same capture alone: {1000 * np.median(plain_s):.0f} ms.")
    return slow_s <= 0.15 * length_s


def shift(count):
    with line(keep="failures", retries=2) as job:
        # The peer's work is the same throughout, so it shows how much of a change is the machine's.
        measure, convolve_s, verdicts, block = timed(job), peer(job, time.thread_time), [], count // 10
        for start in range(0, count, block):
            started, plain_s = time.process_time(), 0.0
            for number in range(start, start + block):
                run, _, recording = measure(str(number))
                verdicts.append(run.verdict)
                plain_s += convolve_s(recording)
            cpu_s = time.process_time() - started - plain_s
            peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(f"{start + block:>6} units: {1000 * cpu_s / block:.0f} ms of CPU each, ", end="")
            print(f"{cpu_s / plain_s:.1f} times SciPy's convolution; peak {peak_mb:.0f} MB", flush=True)
        show("good", verdicts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", choices=["detection", "latency", "shift"])
    parser.add_argument("--units", type=int)
    parser.add_argument("--impedance", action="store_true", help="for latency: wire both sides")
    parser.add_argument("--sequence", default="headphone-line", help="for latency")
    parser.add_argument("--fault", action="append", default=[], help="for latency: in every unit")
    given = parser.parse_args()
    if given.figure == "detection":
        detection(given.units or 500, (given.units or 500) * 2 // 5)
    elif given.figure == "latency":
        sys.exit(
            not latency(given.units or 300, SENSED if given.impedance else None, given.sequence, given.fault)
        )
    else:
        shift(given.units or 5_000)
