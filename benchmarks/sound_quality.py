"""Error and speed of `surrogates.sound_quality` against the full models, on sounds that it has never seen.

    python benchmarks/sound_quality.py MUSIC FOLDER...

MUSIC is an audio file of at least 10 s, for the speed. The folders are those that the weights were trained
on: only their test recordings are used. The exit status is 1 if a target is missed.
"""

import os

# One core. The libraries read these as they load.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import sys
from functools import partial
from typing import NamedTuple

import numpy as np
from odd_sounds import odd_sounds
from surrogate_tools import SEEDS, arguments, header, least_cpu_s, row

from benchqa import files, surrogates
from benchqa.surrogates.generated import generate
from benchqa.surrogates.quality.data import r_squared
from benchqa.surrogates.quality.loudness_cues import STEPS_PER_FRAME
from benchqa.surrogates.quality.model import observe
from benchqa.surrogates.quality.series import OUTPUTS, Series, full_series
from benchqa.surrogates.sounds import Sound, read_recordings, split_by_recording

PAPER_R_SQUARED = np.array([0.985, 0.989, 0.882, 0.931])
LEAST_SPEED_UP = 3
USUAL_DB_SPL = (55, 70, 85)
OTHER_DB_SPL = (30, 100)


class Case(NamedTuple):
    kind: str
    level_db_spl: float
    result: surrogates.SoundQuality
    sketch: np.ndarray
    truth: Series


def case(sound, level_db_spl, weights):
    signal = sound.at_level(level_db_spl)
    cues, steps, samples, _ = observe(signal)
    sone, acum = steps[: samples // 240].T
    asper, tu = (cues[stage].sketch[:, 0] for stage in ("roughness", "tonality"))
    sketch = Series(sone=sone, acum=acum, steps_per_frame=STEPS_PER_FRAME, asper=asper, tu=tu)
    result = surrogates.sound_quality(signal, weights=weights)
    return Case(sound.kind, level_db_spl, result, sketch.frames(), full_series(signal))


def frames(result):
    return np.column_stack([getattr(result, name) for name in OUTPUTS])


def score(label, cases, estimate=lambda case: frames(case.result)):
    """Print R² and RMS error of the cases that the estimate answered, and return the R²."""
    answered = [case for case in cases if case.result.estimated]
    if not answered:
        row(label, *[""] * len(OUTPUTS), f"{len(cases)} of {len(cases)}")
        return np.zeros(len(OUTPUTS))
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


def coverage(groups):
    """Print how often the full models' answer lies within the known error."""
    answered = {label: [c for c in cases if c.result.estimated] for label, cases in groups.items()}
    header("Within the known error", *groups)
    row(
        "Declined",
        *(f"{len(groups[label]) - len(answered[label])} of {len(groups[label])}" for label in groups),
    )
    for column, name in enumerate(OUTPUTS):
        within = [
            [
                np.abs(frames(c.result) - c.truth.frames())[:, column] <= c.result.frame_errors[name]
                for c in cases
            ]
            for cases in answered.values()
        ]
        row(f"Frames of `{name}`", *(f"{100 * np.concatenate(each).mean():.1f} %" for each in within))
    within = [
        [
            (np.abs(frames(c.result) - c.truth.frames()) <= list(c.result.curve_errors.values())).all()
            for c in cases
        ]
        for cases in answered.values()
    ]
    row("All four curves, whole", *(f"{sum(each)} of {len(each)}" for each in within))
    for name in next(iter(groups.values()))[0].result.values:
        within = [
            [abs(c.result.values[name] - c.truth.values()[name]) <= c.result.errors[name] for c in cases]
            for cases in answered.values()
        ]
        row(f"`{name}`", *(f"{sum(each)} of {len(each)}" for each in within))


def speed(path, weights):
    """Print the CPU time for 10 s, the best of runs taken in turn, and return the speed-up on music."""
    audio = files.read_audio(path, duration_s=10)
    music = Sound(audio.samples[:, :1], audio.sample_rate, "music", "")
    noise, tone = generate(0, 2, 10, ["noise", "tone"])
    header("10 s at 75 dB SPL", "Four full models", "Estimate", "Speed-up")
    speed_ups = []
    for sound, field in ((music, "free"), (music, "eardrum"), (noise, "free"), (tone, "free")):
        signal = sound.at_level(75, field)
        best_s = least_cpu_s(
            partial(full_series, signal), partial(surrogates.sound_quality, signal, weights=weights)
        )
        speed_ups.append(best_s[0] / best_s[1])
        label = f"{sound.kind}, {field}, {sound.sample_rate / 1000:g} kHz"
        row(label, *(f"{each:.3f} s" for each in best_s), f"{speed_ups[-1]:.1f}")
    return speed_ups[0]


def main():
    given = arguments(__doc__)
    missed = speed(given.music, given.weights) < LEAST_SPEED_UP
    if given.folders:
        rng, seed = np.random.default_rng(0), SEEDS[given.split]
        unseen = getattr(split_by_recording(read_recordings(given.folders)), given.split)
        recorded, generated, odd = (
            [case(sound, level, given.weights) for sound in sounds for level in USUAL_DB_SPL + OTHER_DB_SPL]
            for sounds in (
                [sound.channel(0).excerpt(20, rng) for sound in unseen],
                generate(seed, 100, 1.0),
                odd_sounds(seed, 5),
            )
        )
        missed |= (errors(recorded, generated) < PAPER_R_SQUARED).any()
        coverage({"Recordings": recorded, "Generated": generated, "Odd sounds": odd})
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
