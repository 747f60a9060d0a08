"""Fast estimates of loudness, sharpness, roughness and tonality, after Pourseiedrezaei et al. (2019)."""

from benchqa.surrogates.quality.model import SoundQuality, sound_quality

__all__ = ["SoundQuality", "sound_quality"]
