"""The model of Pourseiedrezaei et al. (2019) as published, and its comparison of four training starts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import linalg, special

from benchqa.errors import InputError
from benchqa.signal import Floats
from benchqa.surrogates.generated import generate
from benchqa.surrogates.network import Progress, no_progress
from benchqa.surrogates.quality.data import USUAL_DB_SPL, r_squared
from benchqa.surrogates.quality.series import MIN_DURATION_S, OUTPUTS, full_series
from benchqa.surrogates.quality.starts import STARTS
from benchqa.surrogates.quality.wavelet_packets import wavelet_features
from benchqa.surrogates.sounds import Sound, check_request, split_by_recording

_INPUTS, _HIDDEN, _OUTPUTS = 72, 12, 4
_FIRST_LAYER = (_INPUTS + 1) * _HIDDEN
PARAMETERS = _FIRST_LAYER + (_HIDDEN + 1) * _OUTPUTS

_GOAL_MSE = 0.001
_MOST_ITERATIONS = 1_000
_PATIENCE = 20  # iterations without a better validation error
_SEARCH_FRAMES = 1_500
_CLIP_S = 4.0
_MOST_CLIPS = 150  # on each side of the split; the cost of an iteration grows with the frames
_GENERATED_CLIPS = 180

Frames = tuple[Floats, Floats]
"""(frames, 72) features and (frames, 4) answers."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Score:
    """One row of Table 7: a start's results on the test recordings, by "sone", "acum", "asper" and "tu"."""

    start: str
    iterations: int
    rms: dict[str, float]
    """On the paper's scale, where the training answers span -1 to 1."""
    r_squared: dict[str, float]


def compare_starts(
    recordings: Sequence[Sound], seed: int = 0, effort: float = 1.0, progress: Progress = no_progress
) -> list[Score]:
    """Reproduce Table 7 on the recordings, or on generated sounds if there are none.

    Sounds are at 55 to 85 dB SPL and split by recording. ``effort`` scales how many are used.
    """
    check_request(seed, effort)
    rng = np.random.default_rng(seed)
    sounds = recordings or generate(seed, _GENERATED_CLIPS, 1.0)
    split = split_by_recording(sound for sound in sounds if sound.duration_s >= MIN_DURATION_S)
    if not all(split):
        raise InputError(
            "There are too few recordings to set some aside for validation and testing. "
            "Give a folder with at least four, each of 0.25 s or more."
        )
    most = max(3, round(_MOST_CLIPS * effort))
    parts = [_frames([part[i] for i in rng.permutation(len(part))[:most]], rng, progress) for part in split]
    train, validation, test = ((_scaled(x, parts[0][0]), _scaled(y, parts[0][1])) for x, y in parts)
    rows = rng.permutation(len(train[0]))[:_SEARCH_FRAMES]
    sample = cast(Frames, tuple(part[rows].astype(np.float32) for part in train))  # twice as fast to search

    def cost(candidates: Floats) -> Floats:
        return np.array([mse(candidate, sample) for candidate in candidates.astype(np.float32)])

    scores: list[Score] = []
    for name, start in STARTS.items():
        progress("Comparing starts", len(scores), len(STARTS))
        parameters, iterations = levenberg_marquardt(start(cost, PARAMETERS, rng), train, validation)
        estimate = predict(parameters, test[0])
        rms, fit = np.sqrt(np.mean((estimate - test[1]) ** 2, axis=0)), r_squared(estimate, test[1])
        by_output = [dict(zip(OUTPUTS, each.tolist(), strict=True)) for each in (rms, fit)]
        scores.append(Score(start=name, iterations=iterations, rms=by_output[0], r_squared=by_output[1]))
    progress("Comparing starts", len(scores), len(STARTS))
    return scores


def _frames(sounds: Sequence[Sound], rng: np.random.Generator, progress: Progress) -> Frames:
    features, answers = [], []
    for done, sound in enumerate(sounds, 1):
        signal = sound.channel(0).excerpt(_CLIP_S, rng).at_level(rng.uniform(*USUAL_DB_SPL))
        x, y = wavelet_features(signal), full_series(signal).frames()
        features.append(x[: len(y)])
        answers.append(y[: len(x)])
        progress("Labelling sounds", done, len(sounds))
    return np.concatenate(features), np.concatenate(answers)


def _scaled(values: Floats, training: Floats) -> Floats:
    span = np.ptp(training, axis=0)
    return 2 * (values - training.min(axis=0)) / np.where(span > 0, span, 1) - 1


def _layers(parameters: Floats) -> tuple[Floats, Floats]:
    """Return the (73, 12) and (13, 4) weights, with the biases in the last rows."""
    return parameters[:_FIRST_LAYER].reshape(-1, _HIDDEN), parameters[_FIRST_LAYER:].reshape(-1, _OUTPUTS)


def predict(parameters: Floats, features: Floats) -> Floats:
    """Run the 72-12-4 network: logistic hidden units, linear outputs."""
    first, second = _layers(parameters)
    # The logistic function by way of tanh, which NumPy vectorises.
    return (0.5 + 0.5 * np.tanh(0.5 * (features @ first[:-1] + first[-1]))) @ second[:-1] + second[-1]


def mse(parameters: Floats, frames: Frames) -> float:
    """Return the paper's equation 1: half the mean square error."""
    return float(np.mean((predict(parameters, frames[0]) - frames[1]) ** 2) / 2)


def normal_equations(parameters: Floats, frames: Frames) -> tuple[Floats, Floats]:
    """Return JᵀJ and Jᵀe. The outputs share the hidden layer, so J itself is never formed."""
    first, second = _layers(parameters)
    inputs = np.column_stack([frames[0], np.ones(len(frames[0]))])
    hidden = np.column_stack([special.expit(inputs @ first), inputs[:, -1]])
    error, slope, outgoing = hidden @ second - frames[1], (hidden * (1 - hidden))[:, :-1], second[:-1]
    # How each hidden unit moves with each of its weights, and the output weights that pass that on.
    moves = (inputs[:, :, np.newaxis] * slope[:, np.newaxis, :]).reshape(len(inputs), -1)
    passed = np.tile(outgoing, (_INPUTS + 1, 1))
    cross = ((moves.T @ hidden)[:, :, np.newaxis] * passed[:, np.newaxis, :]).reshape(_FIRST_LAYER, -1)
    curvature = np.block(
        [
            [(moves.T @ moves) * (passed @ passed.T), cross],
            [cross.T, np.kron(hidden.T @ hidden, np.eye(_OUTPUTS))],
        ]
    )
    gradient = [inputs.T @ (slope * (error @ outgoing.T)), hidden.T @ error]
    return curvature, np.concatenate([part.ravel() for part in gradient])


def levenberg_marquardt(parameters: Floats, train: Frames, validation: Frames) -> tuple[Floats, int]:
    """Return the parameters that did best on the validation frames, and the iteration that found them."""
    damping, error = 1.0, mse(parameters, train)
    best, best_error, best_iteration = parameters, mse(parameters, validation), 0
    for iteration in range(1, _MOST_ITERATIONS + 1):
        curvature, gradient = normal_equations(parameters, train)
        while damping < 1e10:
            factor = linalg.cho_factor(curvature + damping * np.eye(PARAMETERS), check_finite=False)
            trial = parameters - linalg.cho_solve(factor, gradient)
            if (trial_error := mse(trial, train)) < error:
                parameters, error, damping = trial, trial_error, max(damping / 10, 1e-5)
                break
            damping *= 10
        if (checked := mse(parameters, validation)) < best_error:
            best, best_error, best_iteration = parameters, checked, iteration
        if error < _GOAL_MSE or iteration - best_iteration >= _PATIENCE:
            break
    return best, best_iteration
