"""A workspace that the release filled gives the same JSON from the release's commands and from today's."""

import math
import re

import numpy as np
import soundfile

from tests.release import INGEST, outcomes
from tests.support import ROOT

READING = (
    "runs",
    "runs --verdict fail --lot 7",
    "export",
    "stats --model HP",
    "stats --model HP --by lot",
    "limits list",
    "limits show headphone-line --model HP",
    "calibrate --show",
    "report --sequence brief-lab -o ranking.pdf",
    "report lot --model HP -o lot.pdf",
)
MEASURING = (
    "compare bright.wav dull.wav --source piece.wav --full-scale-db 100 --no-pdf",
    "analyze dull.wav --full-scale-db 100 --metrics level,loudness,sharpness,roughness",
    "stimulus headphone-line again.wav",
    "limits learn loudspeaker-line --model LS --dry-run",
)
JUDGING = {
    "reanalyze --model HP --lot 7": ["pass", "pass", "fail"],
    "reanalyze --model B": ["unjudged"],
    "line headphone-line --model HP < N1": ["pass"],
    "run headphone-line --model HP --serial N2 --fault rub=-40@left": ["fail"],
    "run loudspeaker-line --model LS --serial N3": ["pass"],
    f"ingest headphone-line good.wav rubbing.wav reversed.wav {INGEST}": ["pass", "fail", "fail"],
}
# These compute hearing models anew, which now add up in another order, partly in single precision (1.2e-7).
# Whatever was stored, and every reading and verdict of a line, must be equal to the last bit.
RECOMPUTED, ROUNDING = ("compare ", "analyze ", "reanalyze --model B"), 1e-6
ID_OR_TIME = re.compile(r"\b[0-9a-f]{32}\b|\d{4}-\d\d-\d\dT[\d:.]+")


def answers(filled, tree, folder):
    """Return each command's outcome on a copy, with new ids and times blanked."""
    stored = {found for outcome in filled.printed.values() for found in ID_OR_TIME.findall(outcome.stdout)}
    first_run = filled.printed["line headphone-line --model HP --lot 7 < S1 S2"].objects[0]["id"]
    got = outcomes(tree, filled.copy(folder), (*READING, f"runs {first_run}", *MEASURING, *JUDGING))

    def steady(text):
        text = text.replace(folder.name, "copy")
        return ID_OR_TIME.sub(lambda found: found[0] if found[0] in stored else "new", text)

    return {name.replace(first_run, "ID"): o._replace(stdout=steady(o.stdout)) for name, o in got.items()}


def differences(old, new, path=""):
    """Yield (path, old, new) for what differs. A key that only one side has is `...` on the other."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from differences(old.get(key, ...), new.get(key, ...), f"{path}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for one, other in zip(old, new, strict=True):
            yield from differences(one, other, path)
    elif old != new:
        yield path, old, new


def is_rounding(old, new):
    return type(old) is type(new) is float and math.isclose(old, new, rel_tol=ROUNDING)


def test_only_keys_are_added_and_units_are_judged_alike(released, tmp_path):
    old = answers(released, released.tree, tmp_path / "copy-old")
    new = answers(released, ROOT, tmp_path / "copy-new")

    for command in old:
        assert old[command].status == new[command].status < 2, (command, new[command].stderr)
        assert old[command].objects, command
        changed = [d for d in differences(old[command].objects, new[command].objects) if d[1] is not ...]
        if command.startswith(RECOMPUTED):
            changed = [d for d in changed if not is_rounding(*d[1:])]
        assert changed == [], command
    for command, verdicts in JUDGING.items():
        assert [run["verdict"] for run in new[command].objects] == verdicts, command

    # Recordings of the release's stimulus file were ingested above. Today's file has the same samples.
    today, then = (soundfile.read(tmp_path / "copy-new" / name)[0] for name in ("again.wav", "play.wav"))
    assert np.array_equal(today, then)
