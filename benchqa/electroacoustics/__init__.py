"""."""

from benchqa.electroacoustics.harman import Preference, preference

__all__ = ["Preference", "preference"]
