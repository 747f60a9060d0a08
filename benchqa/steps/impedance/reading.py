"""From a capture of the inputs around a sense resistor to a coil's curve, its readings and its faults."""

from typing import Literal, NamedTuple

import numpy as np

from benchqa.bench import sense
from benchqa.bench.roles import SENSING
from benchqa.dsp.sweep import Sweep
from benchqa.electroacoustics.impedance.parameters import ThieleSmall
from benchqa.electroacoustics.impedance.sense import Complexes, voltage_ratio
from benchqa.quantity import Key
from benchqa.record import Check, Trace
from benchqa.signal import Floats
from benchqa.steps.impedance.quantities import CURVE, PHASE, QUANTITIES
from benchqa.steps.sound import Heard
from benchqa.steps.validity import UntrustedError

Fault = Literal["open", "shorted"]

_OPEN, _SHORTED = 20.0, 0.2
"""Against the rated impedance."""
_OPEN_OHM = 2_000.0
"""With no rating. No headphone is rated above 600 Ω."""
_LEAST_RATED_OHM = {"mic": 2.0, "left": 8.0, "right": 8.0}
_FAULT_HZ = 5_000.0
"""Above this, a cable's own inductance and capacitance show."""
_SWAPPED = -0.8
"""Of the sense resistor. No load gives power back, but swapped inputs read it with a minus sign."""
_LEAST_DRIVE = 0.01
"""Of what the volts input had when it was calibrated. Less is noise or crosstalk."""


class Coil(NamedTuple):
    channel: str
    frequency_hz: Floats
    ohm: Complexes
    sense_ohm: float
    fault: Fault | None


def side_of(channel: str) -> str:
    """A loudspeaker hangs on the left output."""
    return "left" if channel == "mic" else channel


def inputs_of(channels: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name for channel in channels for name in SENSING[side_of(channel)])


def is_sensed(heard: Heard, channel: str) -> bool:
    """A recording that was made elsewhere has no standards, whatever its channels."""
    recorded = set(inputs_of((channel,))) <= set(heard.whole.channels)
    return recorded and heard.calibration is not None and side_of(channel) in heard.calibration.impedance


def voltages(heard: Heard, channel: str) -> list[Floats]:
    return [heard.whole.signal.columns[:, heard.whole.channels.index(name)] for name in inputs_of((channel,))]


def coil(heard: Heard, channel: str, sweep: Sweep, frequency_hz: Floats, rated_ohm: float | None) -> Coil:
    """Raises `SignalError` if the capture is spoiled, or the bench is wired wrongly."""
    side, (volts, sensed) = side_of(channel), voltages(heard, channel)
    if heard.calibration is None or (standards := heard.calibration.impedance.get(side)) is None:
        raise UntrustedError("This capture has no open, short and reference. Measure it on a live bench.")
    sense.require_unclipped(side, volts, sensed)
    played = 10 ** (heard.whole.facts["drive_dbfs"] / 20) * np.linalg.norm(heard.sound.samples[:, 0])
    volts_name, sense_name = SENSING[side]
    if np.linalg.norm(volts - volts.mean()) < _LEAST_DRIVE * standards.volts_gain * played:
        raise UntrustedError(
            f"The {volts_name} input does not carry the stimulus. Check that the amplifier is on and wired "
            f"to that input, and that its cable is not swapped with that of {sense_name}."
        )
    ratio = voltage_ratio(volts, sensed, heard.sample_rate, sweep, frequency_hz)
    ohm = sense.fixture(standards, frequency_hz).ohm(ratio)
    low = ohm[frequency_hz <= max(_FAULT_HZ, 2 * frequency_hz[0])]
    least, most = np.percentile(np.abs(low), [10, 90])
    fault: Fault | None = None
    if least > (_OPEN * rated_ohm if rated_ohm else _OPEN_OHM):
        fault = "open"
    elif np.median(low.real) < _SWAPPED * standards.sense_ohm:
        raise UntrustedError(
            f"The {volts_name} and {sense_name} inputs are swapped, or a gain has changed: the resistance "
            "reads below zero. Put that right, or run `benchqa calibrate --impedance`."
        )
    elif most < _SHORTED * (rated_ohm or _LEAST_RATED_OHM[channel]):
        fault = "shorted"
    return Coil(channel, frequency_hz, ohm, standards.sense_ohm, fault)


def readings(of: Coil, found: ThieleSmall) -> dict[Key, float | Trace]:
    values = {quantity.name: getattr(found, quantity.name, None) for quantity in QUANTITIES}
    values[CURVE] = Trace(of.frequency_hz, np.abs(of.ohm))
    values[PHASE] = Trace(of.frequency_hz, np.angle(of.ohm, deg=True))
    return {Key(name, of.channel): value for name, value in values.items() if value is not None}


def about(channel: str, sentence: str) -> str:
    return (
        sentence if channel == "mic" else f"{channel.capitalize()} ear: {sentence[0].lower()}{sentence[1:]}"
    )


def failure(of: Coil, step_name: str, heard_by_none: bool) -> Check:
    """With no microphone to vouch for it, a fault of the fixture looks just the same."""
    if of.fault == "open":
        message = "The coil is open: no current flows. Likely cause: a broken coil or lead, or no contact."
        fixture = "If every unit reads so, there is no sense resistor between the two inputs."
    else:
        message = (
            f"The coil is shorted: it reads {np.median(np.abs(of.ohm)):.2f} Ω. "
            "Likely cause: a solder bridge, or leads that touch."
        )
        fixture = f"If every unit reads so, check the cable of {SENSING[side_of(of.channel)][1]}."
    return Check(
        name=f"{of.fault} coil",
        key=str(Key(CURVE, of.channel, step_name)),
        status="fail",
        message=about(of.channel, f"{message} {fixture}" if heard_by_none else message),
        unit="Ω",
    )
