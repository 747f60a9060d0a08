"""Error and speed of `surrogates.tvl` against the full model, on sounds that it has never seen.

    python benchmarks/loudness_network.py MUSIC FOLDER...

MUSIC is a two-channel audio file of at least 10 s, for the speed. The folders are those that the weights were
trained on: only their test recordings are used. The exit status is 1 if a target is missed.
"""

import os

# One core. The libraries read these as they load.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import sys
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from odd_sounds import odd_sounds
from surrogate_tools import SEEDS, arguments, header, least_cpu_s, row

from benchqa import files, metrics, surrogates
from benchqa.metrics.models.tvl.cochlea import standard_cochlea
from benchqa.metrics.models.tvl.spectrum import spectra
from benchqa.signal import FIELDS
from benchqa.surrogates.generated import GENERATED_KINDS, generate
from benchqa.surrogates.loudness_network.bands import features
from benchqa.surrogates.loudness_network.model import load
from benchqa.surrogates.loudness_network.training import Errors, compare, rms
from benchqa.surrogates.sounds import Sound, read_recordings, split_by_recording

MOST_INSTANTANEOUS_PHON, MOST_SHORT_TERM_PHON = 0.45, 0.4
LEAST_SPEED_UP = 3  # on every sound; the network's products alone take a third of the estimate
LEVELS_DB_SPL = (20, 40, 60, 80, 100)
GROUPS = ("music", "speech", "everyday sounds", "tone")


class Case(NamedTuple):
    kind: str
    level_db_spl: float
    errors: Errors | None


def unseen_sounds(folders, split):
    rng = np.random.default_rng(0)
    for sound in getattr(split_by_recording(read_recordings(folders)), split):
        if sound.kind in GROUPS:
            yield sound.excerpt(10, rng)
        else:
            yield replace(sound.excerpt(1.5, rng), kind="everyday sounds")
    yield from generate(SEEDS[split], 144, 0.39, (*GENERATED_KINDS, "tone", "tone"))
    others = list(generate(SEEDS[split] + 1, 27, 0.39))
    for left, right in zip(others, others[5:], strict=False):
        ears = np.hstack([left.samples, right.samples * 10 ** rng.uniform(-1.5, 0)])
        yield replace(left, samples=ears, kind="two unrelated ears")
    yield from (replace(sound, kind="odd sounds") for sound in odd_sounds(SEEDS[split], 3))


def score(label, cases):
    """Print the errors of the cases that the network answered, and return whether they miss a target."""
    found = [case.errors for case in cases if case.errors]
    series = [rms(getattr(e, name) for e in found) for name in ("instantaneous", "short_term", "long_term")]
    cells = [f"{value:.2f}" for value in (*series, max(errors.worst_maximum for errors in found))]
    row(label, *cells, f"{len(cases) - len(found)} of {len(cases)}")
    return series[0] > MOST_INSTANTANEOUS_PHON or series[1] > MOST_SHORT_TERM_PHON


def errors(model, sounds):
    cases = [
        Case(sound.kind, level, compare(model, sound.at_level(level, FIELDS[(number + level // 20) % 3])))
        for number, sound in enumerate(sounds)
        for level in LEVELS_DB_SPL
    ]
    columns = "Instantaneous", "Short-term", "Long-term", "Worst maximum", "Declined"
    header("RMS error, phon", *columns)
    kinds = sorted(dict.fromkeys(case.kind for case in cases), key=lambda kind: kind not in GROUPS)
    missed = {kind: score(kind, [case for case in cases if case.kind == kind]) for kind in kinds}
    header("RMS error, phon", *columns)
    for level in LEVELS_DB_SPL:
        score(f"{level} dB SPL", [case for case in cases if case.level_db_spl == level])
    within = [case.errors.worst_maximum <= model.error_phon for case in cases if case.errors]
    print(f"\nMaxima within the known error of {model.error_phon} phon: {sum(within)} of {len(within)}")
    return any(missed.get(kind) for kind in GROUPS)


def stage_s(model, signal):
    """Return the CPU time of the full model's cochlea and of the network, each from its ready input."""
    powers = list(spectra(signal))
    inputs = [block.reshape(len(block), -1).T for block in features(signal)]
    return least_cpu_s(
        lambda: [standard_cochlea().loudness_pattern(power).sum() for power in powers],
        lambda: [model.network(block).sum() for block in inputs],
    )


def speed(path, weights):
    """Print the CPU time for 10 s, and return the lowest speed-up from waveform to result."""
    audio = files.read_audio(path, duration_s=10)
    music = Sound(audio.samples, audio.sample_rate, "music", "")
    header("10 s at 75 dB SPL", "Full model", "Estimate", "Speed-up", "Network stage alone")
    speed_ups = []
    for sound in (music, music.channel(0), *generate(0, 2, 10, ["noise", "tone"])):
        signal = sound.at_level(75)
        full_s, fast_s = least_cpu_s(
            partial(metrics.tvl, signal), partial(surrogates.tvl, signal, weights=weights)
        )
        cochlea_s, network_s = stage_s(load(weights), signal)
        speed_ups.append(full_s / fast_s)
        label = f"{sound.kind}, {'two ears' if signal.channels == 2 else 'one channel'}"
        row(
            label,
            f"{full_s:.3f} s",
            f"{fast_s:.3f} s",
            f"{speed_ups[-1]:.1f}",
            f"{cochlea_s / network_s:.0f}",
        )
    return min(speed_ups)


def main():
    given = arguments(__doc__)
    missed = speed(given.music, given.weights) < LEAST_SPEED_UP
    if given.folders:
        missed |= errors(load(given.weights), unseen_sounds(given.folders, given.split))
    return missed


if __name__ == "__main__":
    sys.exit(main())
