"""TVL from the network, or from the full model where the network has no experience."""

from dataclasses import dataclass, fields
from functools import lru_cache
from pathlib import Path

import numpy as np

from benchqa import metrics
from benchqa.metrics.models.tvl.model import TvlLoudness, check_tvl_input
from benchqa.metrics.models.tvl.spectrum import frame_count
from benchqa.metrics.models.tvl.temporal import Integrator, Version
from benchqa.signal import Signal, Singles
from benchqa.surrogates.loudness_network.bands import BANDS_CAM, corrected_pattern, features
from benchqa.surrogates.network import Network
from benchqa.surrogates.storage import changed_at, read_weights, weights_path, write_weights

MODEL = "tvl"
_VERSION = 1
_CHECK_EVERY = 8  # frames; neighbours are much alike
_MOST_UNFAMILIAR = 0.2  # of the loudest frame's sones, or of all frames' together


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class TvlEstimate(TvlLoudness):
    """The fields of `metrics.tvl`, and how far to trust them."""

    estimated: bool
    """False if the full model answered."""
    error_phon: float
    """How far the highest short-term and long-term levels can be from the full model's; 0 if it answered."""
    fallback_reason: str | None
    """Why the full model answered."""


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class LoudnessNetwork:
    """The trained network, the sounds that it knows, and its error on others like them."""

    network: Network
    prototypes: Singles
    """(prototype, band): typical square roots of the bands' shares in the training frames."""
    farthest: float
    """The distance from the nearest prototype beyond which a frame is unfamiliar."""
    loudest_phon: float
    error_phon: float

    def estimate(self, signal: Signal, version: Version = 2018) -> TvlEstimate | str:
        """Return the estimate, or the reason for giving none."""
        check_tvl_input(signal)
        integrator = Integrator(frame_count(signal), BANDS_CAM, version)
        checked_sone, unfamiliar_sone = [], []
        too_loud = f"The sound passes {self.loudest_phon:.0f} phon, where the network's training ends."
        for block in features(signal):
            if block[0].max() > self.loudest_phon:
                return too_loud
            seen = block.reshape(len(block), -1)
            pattern = corrected_pattern(seen, self.network(seen.T).T)
            sone = pattern[:, ::_CHECK_EVERY].sum(axis=0)
            checked_sone.append(sone)
            unfamiliar_sone.append(
                sone * (novelty(seen[:, ::_CHECK_EVERY].T, self.prototypes) > self.farthest)
            )
            integrator.add(pattern.reshape(-1, *block.shape[1:]))
        if _matters(unfamiliar_sone, checked_sone):
            return "The sound's spectrum is unlike those that the network was trained on."
        result = TvlEstimate._from_integrator(
            integrator, estimated=True, error_phon=self.error_phon, fallback_reason=None
        )
        # So loud a sound spreads far over the cochlea, and the network adds several phons to the bands' sum.
        return too_loud if result.max_short_term_phon > self.loudest_phon else result

    def save(self, folder: Path) -> Path:
        path = folder / f"{MODEL}.npz"
        rest = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "network"}
        write_weights(path, MODEL, _VERSION, self.network.arrays() | rest)
        return path


def novelty(seen: Singles, prototypes: Singles) -> Singles:
    """Return how far each of (frame, feature) lies from its nearest prototype, from 0 to √2."""
    # Square roots of shares have unit length, so the nearest has the largest product.
    nearest = (np.sqrt(seen[:, 1:]) @ prototypes.T).max(axis=1)
    return np.sqrt(np.maximum(2 - 2 * nearest, 0))


def _matters(unfamiliar_sone: list[Singles], all_sone: list[Singles]) -> bool:
    """Say whether unfamiliar frames carry much of the whole sound, or of its loudest stretch."""
    unfamiliar, whole = (
        np.array([block.sum() for block in blocks]) for blocks in (unfamiliar_sone, all_sone)
    )
    return bool(
        unfamiliar.max() > _MOST_UNFAMILIAR * whole.max() or unfamiliar.sum() > _MOST_UNFAMILIAR * whole.sum()
    )


def load(weights: Path | str | None = None) -> LoudnessNetwork:
    """Return the network in a file, or in a folder if that holds one, or else the one that ships."""
    path = weights_path(MODEL, weights)
    return _load(path, changed_at(path))


@lru_cache(maxsize=4)
def _load(path: Path, changed: tuple[int, int]) -> LoudnessNetwork:
    weights, bands = read_weights(path, MODEL, _VERSION), len(BANDS_CAM)
    with weights.fitting():
        return LoudnessNetwork(
            network=weights.network(1 + bands, 1 + bands),
            prototypes=weights.numbers("prototypes", max(1, len(weights["prototypes"])), bands),
            farthest=weights.positive("farthest"),
            loudest_phon=weights.positive("loudest_phon"),
            error_phon=weights.positive("error_phon"),
        )


def tvl(signal: Signal, *, version: Version = 2018, weights: Path | str | None = None) -> TvlEstimate:
    """Estimate `metrics.tvl`, for the same input.

    Each ear passes through the network alone. Its pattern of 50 bands then takes the model's own smoothing
    and binaural inhibition, so two different ears are treated as the full model treats them. A sound unlike
    the training data goes to the full model, and the result says so. ``weights`` is a file that
    ``benchqa train`` wrote, or its folder.
    """
    result = load(weights).estimate(signal, version)
    if isinstance(result, TvlEstimate):
        return result
    full = metrics.tvl(signal, version=version)
    series = {field.name: getattr(full, field.name) for field in fields(full)}
    return TvlEstimate(**series, estimated=False, error_phon=0.0, fallback_reason=result)
