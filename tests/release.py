"""The release, taken from the git history, and a workspace that its own commands have filled."""

import io
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from benchqa.dsp.music import music_like
from benchqa.sequence.loading import load
from tests import units
from tests.support import ROOT, Outcome, absent

RELEASE = "b181581"
RATE = units.RATE
GOLDEN = range(4)
INGEST = f"--model BT --full-scale-db {units.FULL_SCALE_DB:g}"
FILLING = (
    "calibrate",
    "line headphone-line --model HP --golden < G1 G2 G3 G4",
    "limits learn headphone-line --model HP",
    "line headphone-line --model HP --lot 7 < S1 S2",
    "run headphone-line --model HP --lot 7 --serial S3 --fault rub=-40@right",
    "run headphone-line --model HP --lot 8 --serial S4 --fault leak",
    "line loudspeaker-line --model LS --golden < G1 G2 G3",
    "limits learn loudspeaker-line --model LS",
    "run brief-lab --model A --serial 1 --music piece.wav",
    "run brief-lab --model B --serial 1 --music piece.wav --fault leak",
    f"ingest headphone-line {' '.join(f'golden-{seed}.wav' for seed in GOLDEN)} {INGEST} --golden",
    "limits learn headphone-line --model BT",
)
# One process runs all the commands, since starting one costs more than most of them.
_DRIVER = """
import json, pathlib, sys
import benchqa
from benchqa.cli.app import build
from typer.testing import CliRunner

assert pathlib.Path(benchqa.__file__).parents[1].samefile(sys.argv[1]), benchqa.__file__
app = build()
results = (CliRunner().invoke(app, words, input=stdin) for words, stdin in json.load(sys.stdin))
print(json.dumps([(result.exit_code, result.stdout, result.stderr) for result in results]))
"""


def source_of(commit, folder):
    """Return a tree with a commit's package. One that is already in `folder` keeps its compiled loops."""
    tree = folder / commit
    if not tree.exists():
        command = ["git", "-C", ROOT, "archive", commit, "benchqa", "sequences"]
        archive = shutil.which("git") and subprocess.run(command, capture_output=True, check=False).stdout
        if not archive:
            absent(f"needs git and the history back to {commit}")
        unpacked = folder / f"{commit}-{os.getpid()}"
        with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            tar.extraction_filter = getattr(tarfile, "data_filter", None)  # new in Python 3.11.4
            tar.extractall(unpacked)
        try:
            unpacked.rename(tree)
        except OSError:  # another worker was first
            shutil.rmtree(unpacked)
    return tree


def outcomes(tree, folder, commands):
    """Run commands with --json by a tree's code, in `folder`. Words after `<` are lines of standard input."""
    parts = (command.partition(" < ") for command in commands)
    calls = [([*shlex.split(words), "--json"], "\n".join([*stdin.split(), ""])) for words, _, stdin in parts]
    done = subprocess.run(
        [sys.executable, "-c", _DRIVER, tree],
        input=json.dumps(calls),
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(tree), "BENCHQA_WORKSPACE": str(folder / "workspace")},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return {command: Outcome(*got) for command, got in zip(commands, json.loads(done.stdout), strict=True)}


class Filled(NamedTuple):
    tree: Path
    """The code that filled it."""
    folder: Path
    """Holds `workspace/`, the stimulus file `play.wav`, recordings of it, and music. Work on a `copy`."""
    printed: dict[str, Outcome]

    def copy(self, folder):
        return shutil.copytree(self.folder, folder)


def fill(tree, folder):
    lab = (tree / "sequences" / "headphone-lab.toml").read_text(encoding="utf-8")
    lab = lab.replace("repeats = 3", "repeats = 2").replace("duration_s = 2.0", "duration_s = 0.5")
    lab = re.sub(r"(?s)metrics = \[.*?\]", 'metrics = ["level", "loudness", "sharpness", "roughness"]', lab)
    (folder / "workspace" / "sequences").mkdir(parents=True)
    (folder / "workspace" / "sequences" / "brief-lab.toml").write_text(lab, encoding="utf-8")
    music = 0.2 * music_like(1.2, RATE)
    soundfile.write(folder / "piece.wav", music, RATE)
    for name, hz in (("bright", 9_000), ("dull", 1_500)):
        soundfile.write(folder / f"{name}.wav", units.filtered(music, 1, hz, "lowpass"), RATE)

    printed = outcomes(tree, folder, ["stimulus headphone-line play.wav"])
    played, line = (
        soundfile.read(folder / "play.wav")[0],
        load(tree / "sequences/headphone-line.toml", folder),
    )
    made = {f"golden-{seed}": (seed, None) for seed in GOLDEN}
    made |= {"good": (10, None), "rubbing": (11, units.rub), "reversed": (12, units.DEFECTS["polarity"])}
    for name, (seed, defect) in made.items():
        spread = 1.0 if seed in GOLDEN else 0.2
        samples = units.recording(line, seed, defect, spread=spread, played=played)
        soundfile.write(folder / f"{name}.wav", samples.astype(np.float32), RATE, subtype="PCM_24")

    printed |= outcomes(tree, folder, FILLING)
    assert all(outcome.status < 2 for outcome in printed.values()), printed
    return Filled(tree, folder, printed)
