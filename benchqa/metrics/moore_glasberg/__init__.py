"""Time-varying loudness after Moore and Glasberg, a module for each stage."""

from benchqa.metrics.moore_glasberg.model import TvlLoudness, tvl

__all__ = ["TvlLoudness", "tvl"]
