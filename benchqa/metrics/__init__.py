"""Hearing models: pure functions from a `Signal` to a frozen result."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from benchqa.metrics.annoyance_models import Annoyance, annoyance
    from benchqa.metrics.aures import Tonality, tonality
    from benchqa.metrics.balance import Fidelity, HearingBalance, fidelity, hearing_balance
    from benchqa.metrics.daniel_weber import Roughness, roughness
    from benchqa.metrics.ear import ear_gain, remove_ear_gain
    from benchqa.metrics.level_meter import SoundLevel, ThirdOctaveLevels, sound_level, third_octave_levels
    from benchqa.metrics.moore_glasberg import TvlLoudness, tvl
    from benchqa.metrics.osses import FluctuationStrength, fluctuation_strength
    from benchqa.metrics.sharpness_din import (
        Sharpness,
        TimeVaryingSharpness,
        sharpness,
        time_varying_sharpness,
    )
    from benchqa.metrics.zwicker.core import phon_to_sone, sone_to_phon
    from benchqa.metrics.zwicker.stationary import Loudness, loudness, loudness_from_levels
    from benchqa.metrics.zwicker.time_varying import TimeVaryingLoudness, time_varying_loudness

__all__ = [
    "Annoyance",
    "Fidelity",
    "FluctuationStrength",
    "HearingBalance",
    "Loudness",
    "Roughness",
    "Sharpness",
    "SoundLevel",
    "ThirdOctaveLevels",
    "TimeVaryingLoudness",
    "TimeVaryingSharpness",
    "Tonality",
    "TvlLoudness",
    "annoyance",
    "ear_gain",
    "fidelity",
    "fluctuation_strength",
    "hearing_balance",
    "loudness",
    "loudness_from_levels",
    "phon_to_sone",
    "remove_ear_gain",
    "roughness",
    "sharpness",
    "sone_to_phon",
    "sound_level",
    "third_octave_levels",
    "time_varying_loudness",
    "time_varying_sharpness",
    "tonality",
    "tvl",
]

_MODULES = {
    "annoyance_models": ("Annoyance", "annoyance"),
    "aures": ("Tonality", "tonality"),
    "balance": ("Fidelity", "HearingBalance", "fidelity", "hearing_balance"),
    "daniel_weber": ("Roughness", "roughness"),
    "ear": ("ear_gain", "remove_ear_gain"),
    "level_meter": ("SoundLevel", "ThirdOctaveLevels", "sound_level", "third_octave_levels"),
    "moore_glasberg": ("TvlLoudness", "tvl"),
    "osses": ("FluctuationStrength", "fluctuation_strength"),
    "sharpness_din": ("Sharpness", "TimeVaryingSharpness", "sharpness", "time_varying_sharpness"),
    "zwicker.core": ("phon_to_sone", "sone_to_phon"),
    "zwicker.stationary": ("Loudness", "loudness", "loudness_from_levels"),
    "zwicker.time_varying": ("TimeVaryingLoudness", "time_varying_loudness"),
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the catalog's names can be read with no compiled code.
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
