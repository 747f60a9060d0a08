"""Limits learned from golden runs. They are stored as JSON, never altered: learning adds a version."""

import uuid
from datetime import UTC, datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Learned(_Stored):
    """What the golden units say of one reading. A single value is a curve of one point, with no `x`."""

    check: str
    key: str
    x: tuple[float, ...] | None
    mean: tuple[float | None, ...]
    lower: tuple[float | None, ...]
    upper: tuple[float | None, ...]
    over_floor: tuple[float | None, ...] | None = None
    """On a learned floor, the upper limit rises to this far above a capture's own steady noise."""
    most_noise: tuple[float | None, ...] | None = None
    """A capture with more noise than this is invalid. It also caps that rise."""
    most_clatter: tuple[float | None, ...] | None = None
    """A reading between the upper limit and this may be a machine's tick, and is invalid."""


class Outlier(_Stored):
    """A golden run that the other golden runs would reject clearly."""

    run_id: str
    serial: str
    reason: str
    excluded: bool = False
    """Whether it lay so far out that the limits were learned without it."""


class Weakest(_Stored):
    """The weakest model defect that the limits failed in every golden capture that it was added to."""

    defect: Literal["rub", "particles"]
    check: str
    step: str = ""
    db: float | None
    """Its peak against the fundamental's RMS. None if even the strongest was not failed."""
    trials: int


class LimitSet(_Stored):
    """One version of a model's limits for one sequence. Simulated and real limits are counted apart."""

    format: Literal[1] = 1
    id: str = Field(default_factory=lambda: uuid.uuid4().hex)
    created_utc: datetime = Field(default_factory=lambda: datetime.now(UTC))
    model: str
    sequence_name: str
    simulated: bool
    version: int = 0
    """Counts from 1; the store gives it."""
    stimulus: str
    """A fingerprint of what the golden units were played. The limits hold for no other stimulus."""
    rules: str
    """A fingerprint of the checks that they were learned for."""
    golden_run_ids: tuple[str, ...]
    learned: tuple[Learned, ...]
    outliers: tuple[Outlier, ...] = ()
    expected_false_reject_percent: float | None = None
    """The share of golden runs rejected by limits learned from the others."""
    edition: int | None = None
    """Of a shipped sequence. Limits that do not say belong to the oldest edition that they fit."""
    weakest: tuple[Weakest, ...] = ()
    """Empty where it was not measured."""
