"""What the kinds that play steady tones share: finding them in a capture, and trusting what was found."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from benchqa.electroacoustics.periodic import Lines, Tones, find_tones
from benchqa.steps import validity
from benchqa.steps.sound import Heard
from benchqa.steps.validity import RETEST, UntrustedError

_LEAST_OVER_NOISE_DB = 20.0
"""A tone that stands less above the noise on its line is not heard."""
_MOMENT_S, _BLOCK_S = 0.002, 0.05
# A break is a moment that differs from the period before by this share of the tones' power, and that stands
# this far above the usual block's worst. Rub does not, since it comes in every block.
_BREAK_OF_TONES, _BREAK_OF_USUAL = 10 ** (-20 / 10), 9.0
# Tones are unsteady if periods differ throughout by this share of their power, and by more than the noise
# in the silence explains.
_UNSTEADY_OF_TONES, _UNSTEADY_OF_SILENCE = 10 ** (-20 / 10), 8.0


class UnheardError(UntrustedError):
    """A tone is missing, or lost in the noise."""


@dataclass(frozen=True, slots=True, eq=False)
class HeardTones:
    ears: dict[str, Lines]
    """The unit's microphones that hear the tones, in pascals."""
    silent: tuple[str, ...]
    drift_ppm: float
    delay_s: float


def hear(
    tones: Tones, heard: Heard, least_share: float = 1.0, least_over_noise_db: float = _LEAST_OVER_NOISE_DB
) -> HeardTones:
    """Raise `UntrustedError` unless at least this share of the tones is heard, whole and steady."""
    capture, rate, own = heard.capture, heard.sample_rate, heard.ear_columns
    found = find_tones(tones, heard.pascals(rate)[:, list(own.values())], rate)
    every = dict(zip(own, found.channels, strict=True))
    silent = validity.dead_ears({name: lines.tone_power.sum() for name, lines in every.items()})
    ears = {name: lines for name, lines in every.items() if name not in silent}
    _require_heard(ears, least_share, _LEAST_OVER_NOISE_DB)
    validity.require_ends(*found.missing_s, "tones")
    noise_pa = {name: float(np.diff(lines.silence).std()) for name, lines in ears.items()}
    validity.require_unbroken(capture, found.start_s, tones.periods * tones.period_s, noise_pa)
    for lines in ears.values():
        _require_steady(lines)
    # A break raises the noise too, and is the better reason to give.
    _require_heard(ears, least_share, least_over_noise_db)
    return HeardTones(ears, silent, found.drift_ppm, found.start_s - tones.analysed_from_s)


def _require_heard(ears: dict[str, Lines], least_share: float, over_noise_db: float) -> None:
    for name, lines in ears.items():
        clear = lines.tone_power > 10 ** (over_noise_db / 10) * lines.tone_noise
        if clear.mean() < least_share:
            raise UnheardError(
                f"The {name} input does not hear the tone of {lines.tones.frequencies_hz[clear.argmin()]:g} "
                f"Hz steadily and {over_noise_db:g} dB above the noise. Check the cables, the microphone "
                "and the level, and that this sequence's stimulus was played."
            )


def _require_steady(lines: Lines) -> None:
    change_pa2, tones_pa2 = lines.change**2, lines.tone_power.sum()
    moments = uniform_filter1d(change_pa2, round(_MOMENT_S * lines.rate))
    blocks = np.array_split(moments, max(1, round(len(moments) / (_BLOCK_S * lines.rate))))
    usual = np.percentile([block.max() for block in blocks], 25)
    broken = moments.max() > max(_BREAK_OF_TONES * tones_pa2, _BREAK_OF_USUAL * usual)
    allowed = max(_UNSTEADY_OF_TONES * tones_pa2, _UNSTEADY_OF_SILENCE * lines.silence.var())
    if broken or change_pa2.mean() > allowed:
        raise UntrustedError(
            f"The tones were not steady: a dropout, a noise, a lossy codec or a failing microphone. {RETEST}"
        )
