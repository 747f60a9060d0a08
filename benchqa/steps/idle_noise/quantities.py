"""What the idle noise step reads, and how its curve is drawn."""

import math
from functools import partial

from benchqa.quantity import Floor, Method, Quantity
from benchqa.steps.idle_noise.noise import CLEAR_DB
from benchqa.steps.plots import Plot

_METHOD = Method("Idle noise", "The A-weighted level at each ear while the unit plays nothing", "idle noise")
_HISS = (
    "an amplifier or a canceller that is not running",
    "a noisy amplifier, or a noisy cancelling microphone",
)
_WHINE = ("", "a switching supply, radio pick-up, or a canceller that is close to howling")
_of = partial(Quantity, decimals=1, method=_METHOD)
_whine = partial(_of, of_highest="whine_excess_db")
# Up to here over the rig's noise, a hiss is only a bound, and a limit that it passes is no fault of the unit.
_BOUND_DB = 10 * math.log10(10 ** (CLEAR_DB / 10) - 1)
_hiss = partial(_of, unit="dB(A)", better="lower", causes=_HISS, floor=Floor("rig_noise_db_a", _BOUND_DB))

OF_EVERY_UNIT = (
    _hiss("hiss_db_a", "Hiss", headline=8),
    _hiss("hiss_without_whines_db_a", "Hiss without whines"),
    _whine("whine_excess_db", "Whine over prominence", "dB", better="lower", causes=_WHINE, headline=8),
    _of(
        "idle_spectrum_db_spl",
        "Idle noise",
        "dB SPL",
        axis="frequency_hz",
        causes=_HISS,
        floor=Floor("idle_floor_db_spl", CLEAR_DB),
    ),
)
OF_THE_RIG = (
    _of("rig_noise_db_a", "Noise with the unit off", "dB(A)", of_capture=True),
    _of("idle_floor_db_spl", "Spectrum with the unit off", "dB SPL", axis="frequency_hz"),
)
OF_A_WHINE = (
    _whine("whine_hz", "Frequency of the whine", "Hz", decimals=0),
    _whine("whine_db_spl", "Level of the whine", "dB SPL"),
    _whine("whine_tone_to_noise_db", "Tone-to-noise ratio of the whine", "dB"),
    _whine("whine_prominence_ratio_db", "Prominence ratio of the whine", "dB"),
)
PLOTS = (
    Plot(
        "idle_spectrum_db_spl",
        caption="In third-octave bands, with the rig's own noise in it and a manikin's ear gain taken off.",
        order=75,
    ),
)
