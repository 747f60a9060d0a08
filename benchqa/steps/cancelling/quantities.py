"""What a cancelling step reads, and its plots."""

from functools import partial

from benchqa.quantity import Bound, Method, Quantity
from benchqa.steps.plots import Plot

_METHOD = Method(
    "Attenuation", "Insertion loss on a fixture, in third-octave bands of pink noise", "attenuation"
)
_curve = partial(Quantity, decimals=1, axis="frequency_hz", method=_METHOD)
_value = partial(Quantity, decimals=1, method=_METHOD)
_WEAK = "cancelling that is weak, dead or switched off, or a leaking seal"
_WHINE = "electronics that whine, or else a machine nearby"
_FAINT = "an outside loudspeaker that was turned down or moved"
_FALL = Bound("at least", "the fall in loudness is at least as given")

REGISTERS_HZ = {"residual_bass_db_spl": (63.0, 200.0), "residual_mid_db_spl": (250.0, 800.0)}
"""The outermost bands of each. Cancellers are deepest in the first; a wrong filter shows in the second."""

OF_ACTIVE = (
    _value(
        "residual_bass_db_spl",
        "Residual noise, 63 to 200 Hz",
        "dB SPL",
        causes=(_FAINT, _WEAK),
        short="Residual bass",
        bound=Bound("at most", "the residual bass is at most as given"),
    ),
    _value(
        "residual_mid_db_spl",
        "Residual noise, 250 to 800 Hz",
        "dB SPL",
        causes=(_FAINT, _WEAK),
        short="Residual mid",
        bound=Bound("at most", "the residual midrange is at most as given"),
    ),
    _curve(
        "residual_db_spl",
        "Noise at the ear, cancelling on",
        "dB SPL",
        causes=(_FAINT, _WEAK),
        short="Cancelling on",
    ),
    _curve(
        "residual_floor_db_spl", "Floor at the ear, cancelling on", "dB SPL", of_capture=True, short="Floor"
    ),
)
OF_TONE = (
    _value(
        "residual_tone_db_spl", "Strongest tone from 1 to 16 kHz", "dB SPL", causes=("", _WHINE), short="Tone"
    ),
    _value("residual_tone_hz", "Frequency of the strongest tone", "Hz", decimals=0),
)
OF_OPEN = (
    _curve("open_ear_db_spl", "Noise at the open ear", "dB SPL", of_capture=True, short="Open ear"),
    _curve("total_attenuation_db", "Total attenuation", "dB", causes=(_WEAK, ""), short="Total"),
    _curve(
        "attenuation_ceiling_db",
        "Most attenuation that the floor lets be read",
        "dB",
        of_capture=True,
        short="Most readable",
    ),
)
OF_PASSIVE = (
    _curve(
        "passive_attenuation_db", "Passive attenuation", "dB", causes=("a leaking seal", ""), short="Passive"
    ),
    _curve("active_attenuation_db", "Active attenuation", "dB", causes=(_WEAK, ""), short="Active"),
    _value(
        "max_active_attenuation_db",
        "Greatest active attenuation",
        "dB",
        better="higher",
        causes=(_WEAK, ""),
        bound=Bound("at least", "the greatest active attenuation is at least as given"),
    ),
    _value("max_active_attenuation_hz", "Band of greatest cancelling", "Hz", decimals=0),
    _value(
        "worst_boost_db",
        "Worst boost by cancelling",
        "dB",
        better="higher",
        causes=("a canceller that is late", ""),
    ),
)
OF_NOISE = (
    _value(
        "attenuation_db_a",
        "A-weighted attenuation",
        "dB",
        better="higher",
        causes=(_WEAK, ""),
        short="Attenuation",
        headline=6,
        bound=Bound("at least", "the A-weighted attenuation is at least as given"),
    ),
    _value(
        "loudness_fall_sone",
        "Fall in loudness",
        "sone",
        better="higher",
        causes=(_WEAK, ""),
        short="Loudness fall",
        headline=7,
        bound=_FALL,
    ),
    _value(
        "residual_loudness_sone",
        "Residual loudness",
        "sone",
        better="lower",
        causes=("", _WEAK),
        bound=Bound("at most", _FALL.said),
    ),
    _value("noise_loudness_sone", "Loudness at the open ear", "sone", per_channel=False),
)

_AT_LEAST = "Where the total meets the most that is readable, it and the active part are at least as drawn."
_alone = partial(Plot, order=60, reports=("comparison", "lot"), y_label="Attenuation (dB)")
PLOTS = (
    Plot(
        ("total_attenuation_db", "passive_attenuation_db", "active_attenuation_db", "attenuation_ceiling_db"),
        title="Attenuation",
        y_label="Attenuation (dB)",
        caption=f"Higher is quieter, and below 0 dB cancelling adds noise. {_AT_LEAST}",
        order=60,
        reports=("certificate",),
    ),
    Plot(
        ("residual_db_spl", "open_ear_db_spl", "residual_floor_db_spl"),
        title="Noise at the ear",
        y_label="Third-octave level (dB SPL)",
        caption="The floor is what the bench reads without the loudspeaker's noise.",
        order=61,
        reports=("certificate",),
    ),
    _alone("total_attenuation_db", caption="The cup and the canceller together. Higher is quieter."),
    _alone("active_attenuation_db", caption="What switching cancelling on adds. Below 0 dB it adds noise."),
    _alone("passive_attenuation_db", caption="The cup alone, with cancelling off."),
    Plot("residual_db_spl", order=61, reports=("lot",)),
)
