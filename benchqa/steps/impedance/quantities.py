"""What is read from an impedance curve, be it of this kind of step or of any sweep."""

from functools import partial

from benchqa.quantity import Judged, Method, Quantity
from benchqa.steps.plots import Plot

CURVE, PHASE = "impedance_ohm", "impedance_phase_deg"

_IMPEDANCE = Method(
    "Impedance",
    "From the voltages on both sides of a sense resistor, corrected by an open, a short and a reference",
)
_THIELE_SMALL = Method(
    "Thiele-Small parameters",
    "fs and the Qs from the top and the width of the impedance peak. Re as given, or else from the curve "
    "well below fs. Le is the reactance at 1 kHz over 2π kHz, as in DATS: near fs it reads low, or 0",
)
_COIL = ("shorted turns, or the wrong driver", "a loose contact, a hot coil, or the wrong driver")
_SHAPE = (
    "near the resonance, a weak magnet, a rubbing or jammed coil, or a moved peak; else shorted turns",
    "a loose contact, or a resonance that glue or a stiff suspension has moved",
)
_MASS = ("extra glue, or a soft suspension", "a stiff suspension, or too little glue")
_of_curve = partial(Quantity, judged=Judged(wired_with=CURVE, by_ratio=True), method=_IMPEDANCE)
_of_peak = partial(_of_curve, method=_THIELE_SMALL)

OF_ONE_CURVE = (
    _of_curve(CURVE, "Impedance", "Ω", 2, "frequency_hz", causes=_SHAPE),
    _of_curve(PHASE, "Impedance phase", "°", 1, "frequency_hz", judged=Judged(wired_with=CURVE)),
    _of_peak("re_ohm", "DC resistance Re", "Ω", 2, causes=_COIL, short="Re"),
    _of_peak("fs_hz", "Resonance fs", "Hz", 1, causes=_MASS, short="fs"),
    _of_peak("qms", "Mechanical Qms", "", 2, causes=("a rubbing coil", "a missing damper"), short="Qms"),
    _of_peak("qes", "Electrical Qes", "", 3, causes=("", "a weak magnet"), short="Qes"),
    _of_peak("qts", "Total Qts", "", 3, causes=("a rubbing coil", "a weak magnet"), short="Qts"),
    _of_peak("le_mh", "Inductance Le at 1 kHz", "mH", 3, causes=("shorted turns", ""), short="Le"),
    _of_peak(
        "peak_impedance_ohm", "Impedance at fs", "Ω", 2, causes=("a weak magnet, or a rubbing coil", "")
    ),
    _of_curve("min_impedance_ohm", "Minimum impedance", "Ω", 2, causes=_COIL),
    _of_curve("min_impedance_hz", "Frequency of the minimum", "Hz", 0),
    _of_curve("min_impedance_percent", "Minimum against the rating", "%", 1, causes=_COIL),
    _of_curve("tuning_hz", "Tuning of the vented box", "Hz", 1, causes=("a blocked port", "a leak")),
    _of_curve("lower_peak_hz", "Lower impedance peak", "Hz", 1),
    _of_curve("upper_peak_hz", "Upper impedance peak", "Hz", 1),
)
OF_TWO_CURVES = (
    _of_peak("mms_g", "Moving mass Mms", "g", 3, causes=("", "extra glue"), short="Mms"),
    _of_peak("cms_mm_per_n", "Compliance Cms", "mm/N", 3, causes=("a stiff suspension", ""), short="Cms"),
    _of_peak("bl_n_per_a", "Force factor Bl", "N/A", 2, causes=("a weak magnet", ""), short="Bl"),
    _of_peak("vas_litres", "Equivalent volume Vas", "litres", 2, short="Vas"),
)
OF_THE_TEST = (
    _of_curve("impedance_drive_v", "Drive for the impedance", "V", 3, of_capture=True),
    _of_peak("misfit_percent", "Misfit of an ideal driver", "%", 1, of_capture=True),
)
QUANTITIES = (*OF_ONE_CURVE, *OF_TWO_CURVES, *OF_THE_TEST)

PLOTS = (
    Plot(CURVE, y_label="Magnitude (Ω)", caption="The magnitude, at the terminals.", order=45),
    Plot(PHASE, y_label="Phase (°)", order=46, reports=("certificate",)),
)
