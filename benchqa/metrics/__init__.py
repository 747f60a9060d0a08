"""Hearing models: pure functions from a `Signal` to a frozen result."""

from benchqa.metrics.moore_glasberg import TvlLoudness, tvl

__all__ = ["TvlLoudness", "tvl"]
