"""A small network that names a defect or answers "unknown", after Liu and Wu (2011)."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchqa.signal import Floats
from benchqa.surrogates.network import Network, Progress, fit, no_progress
from benchqa.surrogates.storage import changed_at, read_weights, write_weights

MODEL = "diagnosis"
_VERSION = 1

_LEAST_SPREAD_DB = 0.3
_LEAST_PRESENT = 0.8  # of the examples, for a feature to be used; of the features, for a unit to be judged
_HIDDEN_PER_CLASS = 8
_ROWS = 6_000
_JITTER = 0.5  # on the scale of `_scaled`
_FOLDS = 5

Fingerprint = Mapping[str, float]
"""A unit's features by name, each on a scale like the decibel's."""


class Example(NamedTuple):
    fingerprint: Fingerprint
    defect: str
    unit: str
    """Examples of one unit stay on one side of a split."""


class Tally(NamedTuple):
    right: int
    unknown: int
    wrong: int

    @classmethod
    def of(cls, answers_and_defects: Sequence[tuple[str | None, str]]) -> "Tally":
        right = sum(answer == defect for answer, defect in answers_and_defects)
        unknown = sum(answer is None for answer, _ in answers_and_defects)
        return cls(right, unknown, len(answers_and_defects) - right - unknown)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Classifier:
    network: Network
    defects: tuple[str, ...]
    features: tuple[str, ...]
    centre_db: Floats
    spread_db: Floats
    lowest: Floats
    """(defect, feature): with `highest`, the scaled range that a defect is recognised in."""
    highest: Floats
    stimulus: str = ""
    """What the examples were played. It means nothing here, and is only kept with the weights."""

    def classify(self, fingerprint: Fingerprint) -> str | None:
        """Return the defect, or None unless just one output fires and the unit resembles its examples."""
        values = _table([fingerprint], self.features)
        if np.isfinite(values).mean() < _LEAST_PRESENT:
            return None
        scaled = _scaled(values, self.centre_db, self.spread_db)
        fired = np.flatnonzero(self.network(scaled)[0] > 0.5)
        if len(fired) != 1:
            return None
        # A network answers boldly far from its examples, so a defect never labelled needs this second test.
        # Among hundreds of features one may stray by chance, and a real defect moves several.
        outside = (scaled < self.lowest[fired]) | (scaled > self.highest[fired])
        return self.defects[fired[0]] if outside.sum() <= 1 else None

    def save(self, path: Path) -> None:
        rest = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "network"}
        write_weights(path, MODEL, _VERSION, self.network.arrays() | rest)


def load(path: Path) -> Classifier:
    return _load(path, changed_at(path))


@lru_cache(maxsize=8)
def _load(path: Path, changed: tuple[int, int]) -> Classifier:
    weights = read_weights(path, MODEL, _VERSION)
    with weights.fitting():
        defects, features = (tuple(map(str, weights[name])) for name in ("defects", "features"))
        return Classifier(
            network=weights.network(len(features), len(defects)),
            defects=defects,
            features=features,
            centre_db=weights.numbers("centre_db", len(features)),
            spread_db=weights.numbers("spread_db", len(features)),
            lowest=weights.numbers("lowest", len(defects), len(features)),
            highest=weights.numbers("highest", len(defects), len(features)),
            stimulus=str(weights["stimulus"]),
        )


def train(examples: Sequence[Example], seed: int) -> Classifier:
    """Learn one output for each defect: 1 for its examples and 0 for all others."""
    defects, labels = np.unique([example.defect for example in examples], return_inverse=True)
    present = Counter(name for example in examples for name in example.fingerprint)
    features = sorted(name for name, count in present.items() if count >= _LEAST_PRESENT * len(examples))
    values = _table([example.fingerprint for example in examples], features)
    centre_db = np.nanmedian(values, axis=0)
    values = np.where(np.isfinite(values), values, centre_db)
    members = [np.flatnonzero(labels == number) for number in range(len(defects))]
    # The scatter among units of one defect is the yardstick, so what tells defects apart stands out.
    scatter = np.concatenate([values[rows] - np.median(values[rows], axis=0) for rows in members])
    spread_db = np.maximum(1.48 * np.median(np.abs(scatter), axis=0), _LEAST_SPREAD_DB)
    scaled = _scaled(values, centre_db, spread_db)

    # Twenty examples cannot fix so many weights. Noisy copies stop the network learning their accidents.
    rng = np.random.default_rng(seed)
    drawn = np.concatenate([rng.choice(rows, _ROWS // len(members)) for rows in members])
    inputs = scaled[drawn] + rng.normal(0, _JITTER, (len(drawn), len(features)))
    hidden = (_HIDDEN_PER_CLASS * len(defects),)
    return Classifier(
        network=fit(inputs, np.eye(len(defects))[labels[drawn]], hidden, seed=seed, epochs=30, batch=128),
        defects=tuple(defects.tolist()),
        features=tuple(features),
        centre_db=centre_db,
        spread_db=spread_db,
        lowest=np.array([scaled[rows].min(axis=0) - _margin(len(rows)) for rows in members]),
        highest=np.array([scaled[rows].max(axis=0) + _margin(len(rows)) for rows in members]),
    )


def cross_validate(
    examples: Sequence[Example], seed: int, progress: Progress = no_progress
) -> list[str | None]:
    """Return the answer for each example from a classifier that has not seen its unit."""
    units = dict.fromkeys(example.unit for example in sorted(examples, key=lambda e: (e.defect, e.unit)))
    fold_of = {unit: number % _FOLDS for number, unit in enumerate(units)}
    models = []
    for fold in range(_FOLDS):
        models.append(train([example for example in examples if fold_of[example.unit] != fold], seed))
        progress("Validating", fold + 1, _FOLDS)
    return [models[fold_of[example.unit]].classify(example.fingerprint) for example in examples]


def _margin(examples: int) -> float:
    """Return how far outside its examples a defect is still recognised. The fewer, the less they span."""
    return 1.3 + 6 / examples


def _table(fingerprints: Sequence[Fingerprint], features: Sequence[str]) -> Floats:
    return np.array([[each.get(name, np.nan) for name in features] for each in fingerprints])


def _scaled(values: Floats, centre_db: Floats, spread_db: Floats) -> Floats:
    """A dead driver lies hundreds of spreads out and a faint rub a few; arsinh brings them together."""
    return np.arcsinh(np.where(np.isfinite(values), values - centre_db, 0) / spread_db)
