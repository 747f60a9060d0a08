"""Train the estimate's networks on the full models' answers, and measure how far it is off."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchqa.errors import InputError, SignalError
from benchqa.signal import Floats, Signal
from benchqa.surrogates.network import Progress, Validation, fit, no_progress
from benchqa.surrogates.quality.data import r_squared, varied
from benchqa.surrogates.quality.model import (
    KINDS,
    STAGES,
    Corrector,
    Observation,
    QualityModel,
    load,
    observe,
    offset,
    range_problem,
)
from benchqa.surrogates.quality.series import OUTPUTS, Series, full_series
from benchqa.surrogates.sounds import Split, check_request

_CLIPS, _CLIP_S = 5_000, (1.0,)
# Short signals are the hardest, since no error averages out in them.
_CHECKS, _CHECK_S = 2_500, (0.3, 1.0, 2.0)
_LEAST_CHECKS = 500  # whatever the effort, since the known errors come from the worst of them
_LEAST_OF_A_KIND = 300
_HIDDEN = {"loudness": (96, 64), "roughness": (64, 32), "tonality": (32, 32)}
_EPOCHS = 60
_FAMILIAR = 0.999  # the share of training frames that the limit of familiarity takes in
_FRAMES_WITHIN = 0.995  # a margin over the 99 % that is stated, since the frames of one sound err together
_SAFETY = 2.0  # the known error of a single value, over the worst seen in validation


class Example(NamedTuple):
    seen: Observation
    truth: Series


def train(
    recordings: Split, folder: Path, seed: int, effort: float = 1.0, progress: Progress = no_progress
) -> Validation:
    """Train on generated sounds and the recordings, and write the weights into the folder.

    ``effort`` scales how many sounds are used.
    """
    check_request(seed, effort)
    clips, checks = max(60, round(_CLIPS * effort)), max(_LEAST_CHECKS, round(_CHECKS * effort))
    taught = labelled(varied(recordings.train, seed, 0, clips, _CLIP_S), clips, "Labelling sounds", progress)
    model = fit_model(list(taught), seed, progress)
    signals = varied(recordings.validation, seed, clips, checks, _CHECK_S)
    examples = list(labelled(signals, checks, "Validating", progress))
    known = [example for example in examples if model.unfamiliar(example.seen) is None]
    if not known:
        raise InputError("No validation sound resembles the training sounds. Train with more effort.")

    def figures(candidate: QualityModel) -> dict[str, float]:
        scores = r_squared(*paired_frames(candidate, known)).tolist()
        return {f"r_squared_{name}": score for name, score in zip(OUTPUTS, scores, strict=True)}

    return Validation(
        path=replace(model, error_shares=error_shares(model, known)).save(folder),
        figures=figures(model),
        shipped=figures(load()),
        sounds=len(examples),
        declined=len(examples) - len(known),
    )


def labelled(signals: Iterable[Signal], count: int, stage: str, progress: Progress) -> Iterator[Example]:
    """Yield the signals that are within the estimate's range, with the full models' answers."""
    for done, signal in enumerate(signals, 1):
        if range_problem(signal) is None:
            with suppress(SignalError):  # a short peak of bass beyond the range of loudness
                yield Example(observe(signal), full_series(signal))
        progress(stage, done, count)


def fit_model(examples: Sequence[Example], seed: int, progress: Progress = no_progress) -> QualityModel:
    """Return the three correctors, with no known errors yet."""
    correctors = {}
    for stage, outputs in STAGES.items():
        offsets = np.array([offset(name) for name in outputs])
        rows = [(example.seen.cues[stage], _answers(example.truth, stage)) for example in examples]
        inputs = np.concatenate([cues.inputs[: len(truth)] for cues, truth in rows])
        sketch = np.concatenate([cues.sketch[: len(truth)] for cues, truth in rows])
        truth = np.concatenate([truth for _, truth in rows])
        network = fit(
            inputs,
            np.log((truth + offsets) / (sketch + offsets)),
            _HIDDEN[stage],
            seed=seed,
            epochs=_EPOCHS,
            weight_decay=0.1,
            huber=1.0,
            progress=progress,
        )
        # The ridge keeps a direction that hardly varies in training from making every sound look strange.
        scale = inputs.std(axis=0) + 1e-3
        variances, axes = np.linalg.eigh(np.cov((inputs / scale).T))
        corrector = Corrector(
            network=network,
            centre=inputs.mean(axis=0),
            whitening=(axes / np.sqrt(variances + 0.05) / scale[:, np.newaxis]).astype(np.float32),
            farthest=np.inf,
        )
        farthest = float(np.quantile(corrector.distance(inputs), _FAMILIAR))
        correctors[stage] = replace(corrector, farthest=farthest)
    return QualityModel(correctors=correctors, error_shares={})


def _answers(truth: Series, stage: str) -> Floats:
    if stage == "loudness":
        return truth.frames()[:, :2]
    return (truth.asper if stage == "roughness" else truth.tu)[:, np.newaxis]


def paired_frames(model: QualityModel, examples: Sequence[Example]) -> tuple[Floats, Floats]:
    """Return all the examples' frames as estimated, and as the full models give them."""
    estimate = np.concatenate([model.series(example.seen).frames() for example in examples])
    return estimate, np.concatenate([example.truth.frames() for example in examples])


def error_shares(model: QualityModel, examples: Sequence[Example]) -> dict[str, dict[str, float]]:
    """Return each kind's known errors: those of all sounds, but a changing one's roughness and tonality."""
    overall = _error_shares(model, examples)
    changing = [example for example in examples if example.seen.kind == KINDS[1]]
    own = _error_shares(model, changing) if len(changing) >= _LEAST_OF_A_KIND else {}
    tighter = {name: share for name, share in own.items() if name.endswith(("asper", "tu"))}
    return dict(zip(KINDS, (overall, overall | tighter), strict=True))


def _error_shares(model: QualityModel, examples: Sequence[Example]) -> dict[str, float]:
    """Return what 99 % of frames keep within, and a margin over the worst curve and single value."""
    estimate, truth = paired_frames(model, examples)
    missed = np.abs(estimate - truth) / (estimate + [offset(name) for name in OUTPUTS])
    shares = dict(zip(OUTPUTS, np.quantile(missed, _FRAMES_WITHIN, axis=0).tolist(), strict=True))
    for example in examples:
        series, true_values = model.series(example.seen), example.truth.values()
        misses = {name: (abs(value - true_values[name]), value) for name, value in series.values().items()}
        for name, found, wanted in zip(OUTPUTS, series.frames().T, example.truth.frames().T, strict=True):
            misses[f"any_{name}"] = np.abs(found - wanted).max(), found.max()
        for name, (miss, size) in misses.items():
            shares[name] = max(shares.get(name, 0.0), _SAFETY * miss / (size + offset(name)))
    return {name: max(share, 1e-6) for name, share in shares.items()}  # 0 would mean exact
