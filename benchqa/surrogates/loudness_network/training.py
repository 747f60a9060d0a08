"""Distil the network from the full model, and measure how far it is off."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.random import Generator

from benchqa import metrics
from benchqa.errors import InputError, SignalError
from benchqa.metrics.models.tvl.cochlea import standard_cochlea
from benchqa.metrics.models.tvl.model import MIN_DURATION_S, TvlLoudness
from benchqa.metrics.models.tvl.spectrum import spectra
from benchqa.metrics.models.tvl.tables import sone_to_phon
from benchqa.metrics.models.tvl.temporal import EQUAL_EARS
from benchqa.signal import FIELDS, Floats, Signal, Singles
from benchqa.surrogates.generated import GENERATED_KINDS, generate
from benchqa.surrogates.loudness_network.bands import BANDS_CAM, features, labels
from benchqa.surrogates.loudness_network.model import LoudnessNetwork, load, novelty
from benchqa.surrogates.network import Progress, Validation, fit, no_progress
from benchqa.surrogates.sounds import Sound, Split, by_kind, check_request

HIDDEN = (150, 150, 150)

_CLIPS = 14_000
_CLIP_S = 0.2
_CHECKS = 900
_LEAST_CHECKS = 300  # whatever the effort, since the known error comes from the worst of them
_CHECK_S = 0.39
_EPOCHS = 60
_PROTOTYPES = 256
_LEVELS_DB_SPL = (5.0, 122.0)
_LOUDEST_PHON = 115.0
_RATES_HZ = (16_000, 22_050, 32_000, 44_100, 48_000, 64_000)
# Music-like pieces are slow to make, and the easiest to learn.
_KINDS = (
    *GENERATED_KINDS,
    *2 * ("tone", "tone", "partials", "noise", "am", "fm", "sweep", "bursts", "mixture", "defect"),
)
_SAFETY = 2.0  # the known error, over the worst seen in validation


@dataclass(frozen=True, slots=True, kw_only=True)
class Errors:
    """The network minus the full model for one signal, in phons. Series keep only audible frames."""

    instantaneous: Floats
    short_term: Floats
    long_term: Floats
    worst_maximum: float
    """The larger miss of the two highest levels."""


def compare(model: LoudnessNetwork, signal: Signal, full: TvlLoudness | None = None) -> Errors | None:
    """Return the errors on a signal, or None if the network declines it."""
    estimate = model.estimate(signal)
    if isinstance(estimate, str):
        return None
    full = full or metrics.tvl(signal)

    def audible_error(estimated_sone: Floats, full_sone: Floats) -> Floats:
        estimated_phon, full_phon = sone_to_phon(estimated_sone), sone_to_phon(full_sone)
        return (estimated_phon - full_phon)[(full_phon > 0) | (estimated_phon > 0)]

    return Errors(
        instantaneous=audible_error(*(2 * EQUAL_EARS * r.instantaneous_sone for r in (estimate, full))),
        short_term=audible_error(estimate.short_term_sone, full.short_term_sone),
        long_term=audible_error(estimate.long_term_sone, full.long_term_sone),
        worst_maximum=max(
            abs(estimate.max_short_term_phon - full.max_short_term_phon),
            abs(estimate.max_long_term_phon - full.max_long_term_phon),
        ),
    )


def rms(series: Iterable[Floats]) -> float:
    return math.sqrt(np.mean(np.concatenate(list(series)) ** 2))


def train(
    recordings: Split, folder: Path, seed: int, effort: float = 1.0, progress: Progress = no_progress
) -> Validation:
    """Train on generated sounds and the recordings, and write the weights into the folder.

    ``effort`` scales how many sounds are used.
    """
    check_request(seed, effort)
    rng = np.random.default_rng(seed)
    clips, checks = max(100, round(_CLIPS * effort)), max(_LEAST_CHECKS, round(_CHECKS * effort))
    seen, wanted = examples(varied(recordings.train, seed, 0, clips, _CLIP_S), clips, progress)
    emphasis = np.append(1.0, np.full(len(BANDS_CAM), 0.5 / len(BANDS_CAM)))
    network = fit(
        seen, wanted - seen, HIDDEN, seed=seed, epochs=_EPOCHS, batch=512, loss_weights=emphasis, huber=0.1,
        progress=progress,
    )  # fmt: skip
    prototypes = _prototypes(seen, rng)
    sample = seen[rng.integers(len(seen), size=50_000)]
    model = LoudnessNetwork(
        network=network,
        prototypes=prototypes,
        farthest=float(np.quantile(novelty(sample, prototypes), 0.999)),
        loudest_phon=_LOUDEST_PHON,
        error_phon=math.inf,
    )
    errors, shipped_errors = [], []
    for done, signal in enumerate(varied(recordings.validation, seed, clips, checks, _CHECK_S), 1):
        with suppress(SignalError):  # too loud for the teacher
            full = metrics.tvl(signal)
            if (error := compare(model, signal, full)) is not None:
                errors.append(error)
                shipped_errors.append(compare(load(), signal, full))
        progress("Validating", done, checks)
    if not errors:
        raise InputError("No validation sound resembles the training sounds. Train with more effort.")
    worst_phon = max(error.worst_maximum for error in errors)
    return Validation(
        path=replace(model, error_phon=math.ceil(100 * _SAFETY * worst_phon) / 100).save(folder),
        figures=_figures(errors),
        shipped=_figures([error for error in shipped_errors if error is not None]),
        sounds=checks,
        declined=checks - len(errors),
    )


def _figures(errors: Sequence[Errors]) -> dict[str, float]:
    return {
        "instantaneous_rms_phon": rms(error.instantaneous for error in errors),
        "short_term_rms_phon": rms(error.short_term for error in errors),
        "worst_maximum_phon": max(error.worst_maximum for error in errors),
    }


def varied(
    recordings: Sequence[Sound], seed: int, first: int, count: int, duration_s: float
) -> Iterator[Signal]:
    """Yield generated and recorded sounds over every level and field, some with another in the second ear."""
    rng = np.random.default_rng([seed, first])
    kinds = by_kind(recordings, 2 * duration_s)
    generated = generate(seed, count, duration_s, _KINDS, first=first)
    previous = np.zeros(1)
    for _ in range(count):
        if kinds and rng.random() < 0.4:
            kind = kinds[rng.integers(len(kinds))]
            sound = kind[rng.integers(len(kind))].excerpt(duration_s, rng).channel(int(rng.integers(2)))
            # Played at another rate, a recording is a new sound.
            rate = int(rng.choice(_RATES_HZ))
            if rng.random() < 0.5 and len(sound.samples) > MIN_DURATION_S * rate:
                sound = replace(sound, sample_rate=rate)
        else:
            sound = next(generated)
        signal = sound.at_level(rng.uniform(*_LEVELS_DB_SPL), FIELDS[rng.integers(len(FIELDS))])
        pascals = signal.columns[:, 0]
        if rng.random() < 0.15:
            signal = Signal(
                np.column_stack([pascals, np.resize(previous, len(pascals))]),
                signal.sample_rate,
                signal.field,
            )
        previous = pascals
        yield signal


def examples(signals: Iterable[Signal], count: int, progress: Progress) -> tuple[Singles, Singles]:
    """Return (example, feature) inputs for every eighth audible frame, and the full model's answers."""
    seen, wanted = [], []
    for done, signal in enumerate(signals, 1):
        progress("Labelling sounds", done, count)
        try:
            patterns = [standard_cochlea().loudness_pattern(power) for power in spectra(signal, step_ms=8)]
        except SignalError:  # too loud for the teacher
            continue
        inputs = np.concatenate(list(features(signal, step_ms=8)), axis=2).reshape(1 + len(BANDS_CAM), -1)
        useful = (inputs[0] > 0) & (inputs[0] < _LOUDEST_PHON + 5)
        seen.append(inputs.T[useful])
        wanted.append(labels(np.concatenate(patterns, axis=2)).T[useful])
    return np.concatenate(seen), np.concatenate(wanted)


def _prototypes(seen: Singles, rng: Generator) -> Singles:
    """Cluster the shapes of the spectra by spherical k-means."""
    shapes = np.sqrt(seen[rng.permutation(len(seen))[:60_000], 1:])
    centres = shapes[:_PROTOTYPES].copy()
    for _ in range(15):
        np.add.at(centres, (shapes @ centres.T).argmax(axis=1), shapes)
        centres /= np.linalg.norm(centres, axis=1, keepdims=True)
    return centres
