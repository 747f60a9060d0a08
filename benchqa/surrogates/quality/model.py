"""The estimate: three coarse hearing models, each corrected by a small network, or else the full models."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from benchqa.metrics.frames import RATE_HZ
from benchqa.metrics.inputs import check_input
from benchqa.metrics.models import tonality
from benchqa.signal import Floats, Signal, Singles, pa_to_db_spl
from benchqa.surrogates.network import Network
from benchqa.surrogates.quality.cues import FRAME, Cues, resampled
from benchqa.surrogates.quality.loudness_cues import STEPS_PER_FRAME, loudness_cues
from benchqa.surrogates.quality.roughness_cues import restlessness, roughness_cues
from benchqa.surrogates.quality.series import MIN_DURATION_S, OUTPUTS, Series, full_series
from benchqa.surrogates.quality.tonality_cues import tonality_cues
from benchqa.surrogates.storage import Weights, changed_at, read_weights, weights_path, write_weights

MODEL = "sound-quality"
_VERSION = 1
_NAME = "Sound quality"

STAGES = {"loudness": ("sone", "acum"), "roughness": ("asper",), "tonality": ("tu",)}
# Corrections and errors are shares of a value plus this, so they turn absolute where the value is small.
OFFSETS = {"sone": 0.5, "acum": 0.5, "asper": 0.1, "tu": 0.2}
# The levels of the loudest 50 ms that training covers. Loudness refuses bass from 120 dB.
LEVEL_RANGE_DB_SPL = (20.0, 115.0)
_MOST_UNFAMILIAR = 0.2  # of a stage's frames, or of its output summed over them
_MOST_INAUDIBLE = 0.5
_SHORTEST_EVENT_S = 0.001
# The sketches' errors average out in a changing sound, and stand in a steady one, so each has its own bounds.
KINDS = ("steady", "changing")
_RESTLESS = 1.2


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class SoundQuality:
    """Loudness, sharpness, roughness and tonality of 50 ms frames, and how far to trust them."""

    time_s: Floats
    """The frames' centres."""
    sone: Floats
    acum: Floats
    asper: Floats
    tu: Floats
    frame_errors: dict[str, Floats]
    """By "sone", "acum", "asper" and "tu": the error that about 99 % of frames stay within."""
    curve_errors: dict[str, float]
    """By the same names: how far the worst frame can be from the full model's."""
    values: dict[str, float]
    """Means and percentiles by their quantities' names, such as ``loudness_n5_sone``."""
    errors: dict[str, float]
    """How far each of ``values`` can be from the full model's. All errors are 0 if that answered."""
    estimated: bool
    """False if the full models answered."""
    fallback_reason: str | None
    """Why the full models answered."""


class Observation(NamedTuple):
    """Everything that the estimate takes from a signal before the networks."""

    cues: dict[str, Cues]
    steps: Floats
    """(steps, 2): the sketch of loudness and sharpness every 5 ms."""
    samples: int
    inaudible_share: float

    @property
    def kind(self) -> str:
        return KINDS[restlessness(self.cues["roughness"]) > _RESTLESS]


def observe(signal: Signal) -> Observation:
    pascals = resampled(signal.columns[:, 0], signal.sample_rate, RATE_HZ)
    if len(pascals) < tonality.FRAME:  # exactly one frame can lose a few samples to resampling
        pascals = np.pad(pascals, (0, tonality.FRAME - len(pascals)))
    loudness, steps, inaudible_share = loudness_cues(pascals, signal.field)
    cues = {
        "loudness": loudness,
        "roughness": roughness_cues(pascals, signal.field),
        "tonality": tonality_cues(pascals, signal.field),
    }
    return Observation(cues, steps, len(pascals), inaudible_share)


def offset(quantity: str) -> float:
    """Return the entry of `OFFSETS` for a name that ends in its unit."""
    return OFFSETS[quantity.rpartition("_")[2]]


def range_problem(signal: Signal) -> str | None:
    """Say why the signal is too loud, too quiet or too brief for the estimate, if it is. Silence is not."""
    size = FRAME * signal.sample_rate // RATE_HZ
    pascals = signal.columns[:, 0]
    frames = pascals[: len(pascals) // size * size].reshape(-1, size)
    energies = np.append(np.einsum("ij,ij->i", frames, frames), np.square(pascals[-size:]).sum())
    if not energies.any():
        return None
    level_db, (low_db, high_db) = pa_to_db_spl(np.sqrt(energies.max() / size)), LEVEL_RANGE_DB_SPL
    if not low_db <= level_db <= high_db:
        return (
            f"The loudest 50 ms are at {level_db:.0f} dB SPL, "
            f"outside the {low_db:.0f} to {high_db:.0f} dB that the estimate was trained on."
        )
    if energies.sum() < _SHORTEST_EVENT_S * signal.sample_rate * max(pascals.max(), -pascals.min()) ** 2:
        return "The sound is little more than a click, which is too brief for the estimate's 5 ms steps."
    return None


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Corrector:
    """One stage's network, and the region of its inputs that it was trained in."""

    network: Network
    centre: Singles
    whitening: Singles
    farthest: float
    """The Mahalanobis distance from the training frames beyond which a frame is unfamiliar."""

    def distance(self, inputs: Singles) -> Singles:
        return np.linalg.norm((inputs - self.centre) @ self.whitening, axis=1)

    def knows(self, cues: Cues) -> bool:
        strange, size = self.distance(cues.inputs) > self.farthest, cues.sketch[:, 0]
        return not (strange.mean() > _MOST_UNFAMILIAR or size[strange].sum() > _MOST_UNFAMILIAR * size.sum())

    def correct(self, cues: Cues, outputs: tuple[str, ...]) -> Floats:
        offsets = np.array([OFFSETS[name] for name in outputs])
        corrected = (cues.sketch + offsets) * np.exp(np.clip(self.network(cues.inputs), -1, 1)) - offsets
        # What the sketch finds nothing in stays at exactly 0.
        return np.clip(corrected, 0, 4 * cues.sketch)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class QualityModel:
    correctors: Mapping[str, Corrector]
    error_shares: Mapping[str, Mapping[str, float]]
    """By kind of sound, for each output and single value: the known error over the value plus its offset."""

    def estimate(self, signal: Signal) -> SoundQuality | str:
        """Return the estimate, or the reason for giving none."""
        check_input(signal, _NAME, min_duration_s=MIN_DURATION_S)
        if reason := range_problem(signal):
            return reason
        seen = observe(signal)
        return self.unfamiliar(seen) or _result(self.series(seen), self.error_shares[seen.kind], None)

    def unfamiliar(self, seen: Observation) -> str | None:
        """Say why the networks should not answer, if they should not."""
        if seen.inaudible_share > _MOST_INAUDIBLE:
            return "The sound is mostly offset, infrasound or ultrasound, unlike the training sounds."
        for stage, corrector in self.correctors.items():
            if not corrector.knows(seen.cues[stage]):
                return f"The sound's {stage} features are unlike those that the estimate was trained on."
        return None

    def series(self, seen: Observation) -> Series:
        found = {stage: self.correctors[stage].correct(seen.cues[stage], STAGES[stage]) for stage in STAGES}
        gain = found["loudness"] / np.maximum(seen.cues["loudness"].sketch, 1e-30)
        steps = (seen.steps * np.repeat(gain, STEPS_PER_FRAME, axis=0))[
            : seen.samples * STEPS_PER_FRAME // FRAME
        ]
        return Series(
            sone=steps[:, 0],
            acum=steps[:, 1],
            steps_per_frame=STEPS_PER_FRAME,
            asper=found["roughness"][:, 0],
            tu=found["tonality"][:, 0],
        )

    def save(self, folder: Path) -> Path:
        path = folder / f"{MODEL}.npz"
        arrays: dict[str, ArrayLike] = {
            f"{kind}_error_{name}": share for kind in KINDS for name, share in self.error_shares[kind].items()
        }
        for stage, corrector in self.correctors.items():
            arrays |= corrector.network.arrays(f"{stage}_")
            arrays |= {
                f"{stage}_{key}": getattr(corrector, key) for key in ("centre", "whitening", "farthest")
            }
        write_weights(path, MODEL, _VERSION, arrays)
        return path


def load(weights: Path | str | None = None) -> QualityModel:
    """Return the model in a file, or in a folder if that holds one, or else the one that ships."""
    path = weights_path(MODEL, weights)
    return _load(path, changed_at(path))


@lru_cache(maxsize=4)
def _load(path: Path, changed: tuple[int, int]) -> QualityModel:
    weights = read_weights(path, MODEL, _VERSION)
    seen = observe(Signal(np.zeros(tonality.FRAME), RATE_HZ))
    with weights.fitting():
        correctors = {stage: _corrector(weights, stage, seen.cues[stage]) for stage in STAGES}
        values = QualityModel(correctors=correctors, error_shares={}).series(seen).values()
        names = [*OUTPUTS, *(f"any_{name}" for name in OUTPUTS), *values]
        shares = {kind: {name: weights.positive(f"{kind}_error_{name}") for name in names} for kind in KINDS}
    return QualityModel(correctors=correctors, error_shares=shares)


def _corrector(weights: Weights, stage: str, example: Cues) -> Corrector:
    inputs = example.inputs.shape[1]
    return Corrector(
        network=weights.network(inputs, len(STAGES[stage]), f"{stage}_"),
        centre=weights.numbers(f"{stage}_centre", inputs),
        whitening=weights.numbers(f"{stage}_whitening", inputs, inputs),
        farthest=weights.positive(f"{stage}_farthest"),
    )


def sound_quality(signal: Signal, *, weights: Path | str | None = None) -> SoundQuality:
    """Estimate loudness, sharpness, roughness and tonality every 50 ms, for one channel of at least 0.25 s.

    A sound unlike the training data goes to the full models, and the result says so. ``weights`` is a file
    that ``benchqa train`` wrote, or its folder.
    """
    model = load(weights)
    result = model.estimate(signal)
    if isinstance(result, SoundQuality):
        return result
    return _result(full_series(signal), dict.fromkeys(model.error_shares[KINDS[0]], 0.0), result)


def _result(series: Series, error_shares: Mapping[str, float], fallback_reason: str | None) -> SoundQuality:
    frames, values = dict(zip(OUTPUTS, series.frames().T.copy(), strict=True)), series.values()
    return SoundQuality(
        time_s=series.time_s,
        **frames,
        frame_errors={name: error_shares[name] * (frames[name] + offset(name)) for name in frames},
        curve_errors={
            name: error_shares[f"any_{name}"] * (float(frames[name].max()) + offset(name)) for name in frames
        },
        values=values,
        errors={name: error_shares[name] * (values[name] + offset(name)) for name in values},
        estimated=fallback_reason is None,
        fallback_reason=fallback_reason,
    )
