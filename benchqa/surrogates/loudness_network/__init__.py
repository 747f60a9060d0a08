"""A network distilled from the TVL model, after Schlittenlacher, Turner and Moore (2020)."""

from benchqa.surrogates.loudness_network.model import TvlEstimate, tvl

__all__ = ["TvlEstimate", "tvl"]
