"""What the microphone step reads, and how its curves are drawn."""

from functools import partial

from benchqa.quantity import Bound, Floor, Method, Quantity
from benchqa.steps.plots import Plot

_METHOD = Method(
    "Microphone",
    "A mouth plays two sweeps, 10 dB apart, at the unit's microphone. A sine of full scale is 0 dBFS",
    "microphone",
)
_LEVEL = ("a blocked port, a weak capsule or a missing bias", "the wrong capsule, or a changed gain")
_SHAPE = ("a blocked port, or a leak at its gasket", "a missing mesh or damper")
_DISTORTION = ("", "a damaged capsule, a low bias, or a clipping preamplifier")
_NOISE = "a noisy capsule or supply, or a noisy room"
_PROCESSING = "gain control, a gate or noise suppression, which must be off for the test"
ROOM_TOO_LOUD = "the microphone's self-noise is at most as given, and its signal-to-noise ratio at least"
_of = partial(Quantity, per_channel=False, method=_METHOD)
_curve = partial(_of, decimals=1, axis="frequency_hz")

OF_OUTPUT = (
    _of("microphone_level_dbfs", "Microphone level at 1 kHz", "dBFS", causes=_LEVEL),
    _curve("microphone_output_dbfs", "Microphone output", "dBFS", causes=_SHAPE),
    _of("microphone_polarity", "Microphone polarity", "", 0, causes=2 * ("the capsule is wired backwards",)),
    _of("microphone_band_top_hz", "Top of the microphone's band", "Hz", 0, causes=("a narrower link", "")),
    _curve(
        "microphone_thd_percent",
        "Microphone THD",
        "%",
        decimals=2,
        causes=_DISTORTION,
        floor=Floor("microphone_thd_floor_percent", allowance_db=6.0),
        log=True,
    ),
    _curve("microphone_thd_floor_percent", "Floor of microphone THD", "%", decimals=2, log=True),
    _of(
        "microphone_thd_1khz_percent",
        "Microphone THD at 1 kHz",
        "%",
        better="lower",
        causes=_DISTORTION,
        floor=Floor("microphone_thd_1khz_floor_percent", allowance_db=6.0),
    ),
    _of("microphone_thd_1khz_floor_percent", "Floor of microphone THD at 1 kHz", "%"),
    _of("microphone_gain_change_db", "Microphone gain change, 10 dB softer", "dB", causes=2 * (_PROCESSING,)),
    _of("microphone_processing", "Microphone processing found (1 is yes)", "", 0, causes=("", _PROCESSING)),
    _of("microphone_drift_ppm", "Microphone clock drift", "ppm", 1, of_capture=True),
)
OF_SILENCE = (
    _of("microphone_noise_dbfs_a", "Microphone noise", "dBFS(A)", 1, better="lower", causes=("", _NOISE)),
)
OF_REFERENCE = (
    _of("microphone_sensitivity_dbfs", "Microphone sensitivity at 1 Pa", "dBFS", causes=_LEVEL, headline=10),
    _of("microphone_sensitivity_dbv_per_pa", "Microphone sensitivity", "dBV/Pa", causes=_LEVEL),
    _curve(
        "microphone_response_dbfs", "Microphone response at 1 Pa", "dBFS", causes=_SHAPE, short="Microphone"
    ),
)
MOUTH_LEVEL = Quantity("mouth_db_spl", "Mouth level at 1 kHz", "dB SPL", 1, of_capture=True)
"""A reading of the reference's own channel, which is none of the unit's, so no check can judge it."""
OF_BOTH = (
    _of(
        "microphone_self_noise_db_a",
        "Microphone self-noise",
        "dB(A)",
        1,
        better="lower",
        causes=("", _NOISE),
        floor=Floor("microphone_room_db_a", allowance_db=3.0),
        bound=Bound("at most", ROOM_TOO_LOUD),
    ),
    _of(
        "microphone_snr_db",
        "Microphone signal-to-noise ratio",
        "dB",
        1,
        better="higher",
        causes=(_NOISE, ""),
        bound=Bound("at least", ROOM_TOO_LOUD),
        headline=10,
    ),
    _of("microphone_room_db_a", "Noise at the reference microphone", "dB(A)", 1, of_capture=True),
)
PLOTS = (
    Plot(
        "microphone_response_dbfs",
        title="Microphone response",
        y_label="Level (dB)",
        caption="Against the reference microphone, so that the mouth and the room cancel.",
        order=70,
        aligned=True,
    ),
    Plot(
        "microphone_output_dbfs",
        caption="With the mouth's own response in it, so it compares only on one rig.",
        order=71,
        reports=("certificate", "lot"),
    ),
    Plot(
        "microphone_thd_percent",
        caption="Of the harmonics that the link carries. The floor is the noise, or the mouth's own THD.",
        order=72,
        reports=("certificate", "comparison"),
    ),
)
