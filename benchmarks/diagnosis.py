"""How often the suggested cause is right for simulated units that the classifier has never seen.

    python benchmarks/diagnosis.py [--split validation]

Each simulated line learns its limits, labels 20 failed units of each defect, trains, and then measures new
units. The exit status is 1 if a line falls short of Liu and Wu's 86.3 %.
"""

import os

# One core. The libraries read these as they load.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from surrogate_tools import SEEDS, header, least_cpu_s, row

from benchqa.bench.settings import BenchSettings
from benchqa.sequence.loading import load
from benchqa.station import diagnosis, train
from benchqa.station.calibrate import calibrate_simulator
from benchqa.station.golden import propose_limits
from benchqa.station.measure import Job
from benchqa.station.session import Session
from benchqa.station.workspace import Workspace
from benchqa.surrogates import classifier
from benchqa.surrogates.classifier import Example, Tally

PAPER_SHARE = 0.863
TAUGHT, UNSEEN = 20, 25
LINES = (
    ("Sim Studio", "headphone-line", "hats"),
    ("Sim Budget", "headphone-line", "coupler"),
    ("Sim Bass", "loudspeaker-line", "hats"),
)
STRENGTHS = {
    "rub": (-60, -25),
    "buzz": (-60, -25),
    "particles": (-60, -25),
    "leak": (2, 15),
    "imbalance": (2, 10),
    "distortion": (1, 20),
    "inverted": None,
    "dead": None,
    "swapped": None,
}
FEATURES = {
    "Capture, bands 2 to 19 (the paper's)": tuple(f"capture band {band} " for band in range(2, 20)),
    "Capture, 24 bands": ("capture",),
    "Residual": ("residual", "peak"),
    "Capture and residual": ("capture", "residual", "peak"),
    "The sweep's readings": ("reading",),
}


def failures(job, defect, count, prefix, rng):
    """Yield failed units of one defect, of any strength and in either ear or both."""
    for number in range(10 * count):
        strength = f"={rng.uniform(*STRENGTHS[defect])}" if STRENGTHS[defect] else ""
        ear = rng.choice(["left", "right"] + ["both"] * (defect != "dead"))
        job.session.inject([f"{defect}{strength}@{ear}"])
        if (run := job.measure(f"{prefix}-{defect}-{number}")).verdict == "fail":
            yield run
            if (count := count - 1) == 0:
                return
    sys.exit(f"Too few units fail with the defect '{defect}'. The last said: {run.verdict} {run.reasons}")


def work_line(model, sequence_name, ear, seed):
    """Return the labelled examples, the unseen ones, the causes that were stored with those, and a time."""
    rng = np.random.default_rng(seed)
    settings = BenchSettings.model_validate({"simulator": {"seed": seed, "ear": ear}})
    with tempfile.TemporaryDirectory() as folder, Workspace(Path(folder)) as workspace:
        session, sequence = Session(workspace, settings), load(sequence_name, workspace.sequences_folder)
        calibrate_simulator(session)
        golden = Job(session, sequence, model, golden=True)
        for number in range(20):
            golden.measure(f"golden-{number}")
        workspace.store.save_limits(propose_limits(workspace, sequence, model))
        job = Job(session, sequence, model)
        # One silent microphone is a missing stimulus, and one channel cannot be swapped.
        defects = list(STRENGTHS)[: -2 if sequence.definition.channels == ("mic",) else None]
        for defect in defects:
            for run in failures(job, defect, TAUGHT, "taught", rng):
                diagnosis.label(workspace, run.id, defect)
        list(train.train_diagnosis(workspace.store, workspace.weights_folder, seed))
        ((_, taught),) = train.labelled_examples(workspace.store).values()
        unseen, answers = [], []
        for defect in defects:
            for run in failures(job, defect, UNSEEN, "unseen", rng):
                unseen.append(Example(diagnosis.fingerprint(run), defect, run.serial))
                answers.append(None if run.suggested_cause == diagnosis.UNKNOWN else run.suggested_cause)
        (suggest_s,) = least_cpu_s(partial(diagnosis.suggest, workspace, run))
    return taught, unseen, answers, suggest_s


def show(label, pairs, *more):
    tally = Tally.of(pairs)
    row(label, str(len(pairs)), *(f"{100 * count / len(pairs):.1f} %" for count in tally), *more)
    return tally.right / len(pairs)


def answered(taught, unseen, prefixes=("",)):
    narrowed = [
        example._replace(fingerprint={k: v for k, v in example.fingerprint.items() if k.startswith(prefixes)})
        for example in taught
    ]
    model = classifier.train(narrowed, 0)
    return [(model.classify(example.fingerprint), example.defect) for example in unseen]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--split", choices=SEEDS, default="test", help="make choices on validation alone")
    seed = SEEDS[parser.parse_args().split]
    columns, lines, everything, shares = ("Units", "Right", "Unknown", "Wrong"), [], [], []
    header("Simulated line", *columns, "One suggestion")
    for number, line in enumerate(LINES):
        taught, unseen, answers, suggest_s = work_line(*line, seed + number)
        pairs = [(answer, example.defect) for answer, example in zip(answers, unseen, strict=True)]
        shares.append(show(", ".join(line[:2]), pairs, f"{1000 * suggest_s:.1f} ms"))
        lines.append((taught, unseen))
        everything += pairs
    header("Defect", *columns)
    for defect in STRENGTHS:
        show(defect, [pair for pair in everything if pair[1] == defect])
    header("Features", *columns)
    for label, prefixes in FEATURES.items():
        show(label, [pair for line in lines for pair in answered(*line, prefixes)])
    show("**All, as shipped**", everything)
    header("A defect that was never labelled", *columns)
    for defect in STRENGTHS:
        pairs = []
        for taught, unseen in lines:
            pairs += answered(
                [e for e in taught if e.defect != defect], [e for e in unseen if e.defect == defect]
            )
        show(defect, pairs)
    return min(shares) < PAPER_SHARE


if __name__ == "__main__":
    sys.exit(main())
