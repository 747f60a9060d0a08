"""Error and speed of `surrogates.sound_quality` against the full models, on sounds that it has never seen.

    python benchmarks/sound_quality.py MUSIC FOLDER...

MUSIC is an audio file of at least 10 s, for the speed. The folders are those that the weights were trained
on: only their test recordings are used. The exit status is 1 if a target is missed.
"""

import os

# One core. The libraries read these as they load.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import sys
import time
from typing import NamedTuple

import numpy as np

from benchqa import files, surrogates
from benchqa.surrogates.quality.data import r_squared
from benchqa.surrogates.quality.loudness_cues import STEPS_PER_FRAME
from benchqa.surrogates.quality.model import observe
from benchqa.surrogates.quality.series import OUTPUTS, Series, full_series
from benchqa.surrogates.sounds import Sound, generate, read_recordings, split_by_recording

PAPER_R_SQUARED = np.array([0.985, 0.989, 0.882, 0.931])
LEAST_SPEED_UP = 4
USUAL_DB_SPL = (55, 70, 85)
OTHER_DB_SPL = (30, 100)
SEEDS = {"validation": 7_000, "test": 9_000}


class Case(NamedTuple):
    kind: str
    level_db_spl: float
    result: surrogates.SoundQuality
    sketch: np.ndarray
    truth: Series


def case(sound, level_db_spl, weights):
    signal = sound.at_level(level_db_spl)
    cues, steps, samples = observe(signal)
    sone, acum = steps[: samples // 240].T
    asper, tu = (cues[stage].sketch[:, 0] for stage in ("roughness", "tonality"))
    sketch = Series(sone=sone, acum=acum, steps_per_frame=STEPS_PER_FRAME, asper=asper, tu=tu)
    result = surrogates.sound_quality(signal, weights=weights)
    return Case(sound.kind, level_db_spl, result, sketch.frames(), full_series(signal))


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row("---", *["---:"] * (len(cells) - 1))


def frames(result):
    return np.column_stack([getattr(result, name) for name in OUTPUTS])


def score(label, cases, estimate=lambda case: frames(case.result)):
    """Print R² and RMS error of the cases that the estimate answered, and return the R²."""
    answered = [case for case in cases if case.result.estimated]
    found = np.concatenate([estimate(case) for case in answered])
    wanted = np.concatenate([case.truth.frames() for case in answered])
    fit, rms = r_squared(found, wanted), np.sqrt(np.mean((found - wanted) ** 2, axis=0))
    cells = [f"{r2:.4f} ({error:.2g})" for r2, error in zip(fit, rms, strict=True)]
    row(label, *cells, f"{len(cases) - len(answered)} of {len(cases)}")
    return fit


def errors(recorded, generated):
    """Print the tables of error, and return the R² on recordings at the usual levels."""
    columns = "Loudness, sone", "Sharpness, acum", "Roughness, asper", "Tonality, t.u.", "Declined"
    usual = [case for case in recorded if case.level_db_spl in USUAL_DB_SPL]
    header("R² (RMS error)", *columns)
    fit = score("**Recordings**", usual)
    score("Recordings, with no networks", usual, lambda case: case.sketch)
    usual += [case for case in generated if case.level_db_spl in USUAL_DB_SPL]
    for kind in dict.fromkeys(case.kind for case in usual):
        score(kind, [case for case in usual if case.kind == kind])
    header("R² (RMS error)", *columns)
    for level in sorted(USUAL_DB_SPL + OTHER_DB_SPL):
        score(f"{level} dB SPL", [case for case in recorded + generated if case.level_db_spl == level])
    return fit


def coverage(cases):
    answered = [case for case in cases if case.result.estimated]
    header("Within the known error", "Share")
    for column, name in enumerate(OUTPUTS):
        within = [
            np.abs(frames(result) - truth.frames())[:, column] <= result.frame_errors[name]
            for _, _, result, _, truth in answered
        ]
        row(f"Frames of `{name}`", f"{100 * np.concatenate(within).mean():.1f} %")
    for name in answered[0].result.values:
        within = [
            abs(c.result.values[name] - c.truth.values()[name]) <= c.result.errors[name] for c in answered
        ]
        row(f"`{name}`", f"{sum(within)} of {len(within)}")


def speed(path, weights):
    """Print the CPU time for 10 s, the best of runs taken in turn, and return the speed-up on music."""
    audio = files.read_audio(path, duration_s=10)
    music = Sound(audio.samples[:, :1], audio.sample_rate, "music", "")
    noise, tone = generate(0, 2, 10, ["noise", "tone"])
    header("10 s at 75 dB SPL", "Four full models", "Estimate", "Speed-up")
    speed_ups = []
    for sound, field in ((music, "free"), (music, "eardrum"), (noise, "free"), (tone, "free")):
        signal, best_s = sound.at_level(75, field), [np.inf, np.inf]
        for _ in range(6):
            for index, model in enumerate(
                (full_series, lambda s: surrogates.sound_quality(s, weights=weights))
            ):
                start = time.process_time()
                model(signal)
                best_s[index] = min(best_s[index], time.process_time() - start)
        speed_ups.append(best_s[0] / best_s[1])
        label = f"{sound.kind}, {field}, {sound.sample_rate / 1000:g} kHz"
        row(label, *(f"{each:.3f} s" for each in best_s), f"{speed_ups[-1]:.1f}")
    return speed_ups[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("music")
    parser.add_argument("folders", nargs="*", help="with none, only the speed is measured")
    parser.add_argument("--weights", help="a file or folder from 'benchqa train'")
    parser.add_argument("--split", choices=SEEDS, default="test", help="make choices on validation alone")
    arguments = parser.parse_args()
    missed = speed(arguments.music, arguments.weights) < LEAST_SPEED_UP
    if arguments.folders:
        rng = np.random.default_rng(0)
        unseen = getattr(split_by_recording(read_recordings(arguments.folders)), arguments.split)
        recorded, generated = (
            [
                case(sound, level, arguments.weights)
                for sound in sounds
                for level in USUAL_DB_SPL + OTHER_DB_SPL
            ]
            for sounds in (
                [sound.channel(0).excerpt(20, rng) for sound in unseen],
                generate(SEEDS[arguments.split], 135, 1.0),
            )
        )
        missed |= (errors(recorded, generated) < PAPER_R_SQUARED).any()
        coverage(recorded + generated)
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
