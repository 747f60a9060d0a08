"""Leads a person through the open, the short and the reference, and names what is wired wrongly."""

import math
import threading
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchqa.bench import sense
from benchqa.bench.calibration import Standards
from benchqa.bench.protocol import OnStandard, Request
from benchqa.bench.roles import SENSING, sensed
from benchqa.dsp.bands import log_grid
from benchqa.dsp.sweep import Sweep
from benchqa.electroacoustics.cable import share_of_stimulus
from benchqa.electroacoustics.impedance.sense import Complexes, Fixture, voltage_ratio
from benchqa.errors import CalibrationError, InputError, SignalError, did_you_mean
from benchqa.sequence.runner import Observer
from benchqa.signal import Floats
from benchqa.station.session import Session

_START_HZ, _STOP_HZ, _SWEEP_S, _QUIET_S = 5.0, 80_000.0, 3.0, 0.1
_TOP_SHARE = 0.4629
"""Of the sample rate. The sweep fades out above its band, and must end below half the rate."""
_PEAK, _CLIPPED = 0.1, 0.99
_SAFE_OHM = 10.0
"""Into less than this, the drive is lowered to keep the power in the resistors the same."""
_JUDGED_HZ = (100.0, 2_000.0)
"""Where neither coupling capacitors nor the leads' inductance matter."""
_LEAST_SHARE, _LEAST_GAIN = 0.3, 1e-3
"""An input with less of the stimulus, or less of its level, has only noise or crosstalk."""
_LEAST_CHANGE = 0.2
"""Of the ratio, between the open and the short."""
_MOVED = 1.25
"""An input's level that changes by this factor has followed the load."""
_LEAST_DROP = 0.005
"""The share of the voltage that the sense resistor must take. Inputs drift apart by a hundredth of that."""
_RESISTOR_TOLERANCE, _MOST_LEADS_OHM = 0.12, 1.0
_FAR_OFF = 20.0
_VERIFIED_WITHIN = 0.01


class _Reading(NamedTuple):
    """Of one load. The gains are the inputs' RMS against the drive's, and 0 without the stimulus."""

    ratio: Complexes
    volts_gain: float
    sense_gain: float


def sides_of(session: Session, channels: Iterable[str] = ()) -> tuple[str, ...]:
    """Return the wired outputs that these channels mean; by default, all."""
    wired = sensed(session.bench.electrical_inputs)
    if not wired:
        raise InputError(
            "The bench is not wired for impedance. In bench.toml, give left_volts and left_sense under "
            "[inputs], and sense_ohm under [impedance]."
        )
    sides = tuple(dict.fromkeys("left" if name == "mic" else name for name in channels))
    for side in sides:
        if side not in wired:
            raise InputError(f"'{side}' has no sense resistor. {did_you_mean(side, wired)}")
    return sides or wired


def usual_reference_ohm(session: Session, side: str) -> float | None:
    """Return the resistor that was used last. The simulator has one of its own."""
    known = session.calibration()
    if known is not None and side in known.impedance:
        return known.impedance[side].reference_ohm
    return max(_SAFE_OHM, session.settings.sense_ohm) if session.bench.simulated else None


def require_resistors(reference_ohm: float, verify_ohm: float | None) -> None:
    for what, ohm in (("reference", reference_ohm), ("second", verify_ohm)):
        if ohm is not None and not 1 <= ohm <= 10_000:
            raise InputError(
                f"The {what} resistor is {ohm:g} Ω. Take one of 1 to 10000 Ω, near the device's."
            )


def measure_standards(
    session: Session,
    side: str,
    reference_ohm: float,
    verify_ohm: float | None,
    observer: Observer,
    stop: threading.Event,
) -> Standards:
    """Each load is checked before the next is asked for. Raises `CalibrationError`, and stores nothing."""
    require_resistors(reference_ohm, verify_ohm)
    stop_hz = min(_STOP_HZ, _TOP_SHARE * session.bench.sample_rate)
    sweep, hz = Sweep.covering(_START_HZ, stop_hz, _SWEEP_S), log_grid(_START_HZ, stop_hz, 24)
    band = (hz >= _JUDGED_HZ[0]) & (hz <= _JUDGED_HZ[1])
    leads = f"the {side} leads" if len(sensed(session.bench.electrical_inputs)) > 1 else "the leads"

    def read(ohm: float, name: str, instruction: str, share: float) -> _Reading:
        observer.prompt(instruction)
        observer.progress(f"Measuring the {name} on {leads}", share)
        return _read(session, OnStandard(side, ohm), sweep, hz, stop)

    def resistor(ohm: float, name: str, share: float) -> _Reading:
        found = read(ohm, name, f"Connect the {name} of {ohm:g} Ω to the ends of {leads}.", share)
        if not found.volts_gain:
            raise CalibrationError(_no_drive(side))
        return found

    try:
        open_ = read(math.inf, "open", f"Take the device off {leads}, and leave their ends apart.", 0)
        _require_open(side, open_)
        short = read(0, "short", f"Join the ends of {leads}, where the device would be.", 0.25)
        _require_short(side, open_, short, band)
        reference = resistor(reference_ohm, "reference resistor", 0.5)
        fixture = Fixture(open_.ratio, short.ratio, reference.ratio, reference_ohm)
        _require_reference(fixture, session.settings.sense_ohm, band)
        if verify_ohm is not None:
            second = resistor(verify_ohm, "second resistor", 0.75)
            _require_verified(fixture.ohm(second.ratio)[(hz >= 20) & (hz <= 20_000)], verify_ohm)
    except SignalError as error:
        raise CalibrationError(str(error)) from error
    stored = (tuple(zip(h.real.tolist(), h.imag.tolist(), strict=True)) for h in fixture[:3])
    return Standards.model_validate(
        dict(zip(("open", "short", "reference"), stored, strict=True))
        | {
            "measured_utc": datetime.now(UTC),
            "wiring": session.settings.sense_wiring(side),
            "sense_ohm": session.settings.sense_ohm,
            "reference_ohm": reference_ohm,
            "volts_gain": reference.volts_gain,
            "frequency_hz": tuple(hz.tolist()),
        }
    )


def _read(session: Session, load: OnStandard, sweep: Sweep, hz: Floats, stop: threading.Event) -> _Reading:
    bench, rate, side = session.bench, session.bench.sample_rate, load.output
    loop_ohm = min(_SAFE_OHM, load.ohm + session.settings.sense_ohm)
    peak = min(_PEAK, bench.max_peak) * math.sqrt(loop_ohm / _SAFE_OHM)
    samples = np.pad(sweep.samples(rate), round(_QUIET_S * rate))
    bench.arrange(load)
    # An input that is set for a small resistor's voltage gets far more with the leads joined.
    for played in (peak * samples, peak / 10 * samples):
        request = Request(samples=played[:, None], outputs=(side,), inputs=SENSING[side], stop=stop)
        request.check(bench.max_peak)
        recording = bench.play_and_record(request)
        if np.abs(recording.samples).max() < _CLIPPED:
            break
    volts, sensed_volts = recording.samples.T
    sense.require_unclipped(side, volts, sensed_volts)
    gains = [_gain(each, played, rate) for each in (volts, sensed_volts)]
    if max(gains):
        sense.require_whole(recording.samples[:, np.argmax(gains)], played, rate, recording.flagged)
    return _Reading(voltage_ratio(volts, sensed_volts, rate, sweep, hz), *gains)


def _gain(recorded: Floats, played: Floats, rate: int) -> float:
    gain = float(np.linalg.norm(recorded - recorded.mean()) / np.linalg.norm(played))
    return gain * (gain > _LEAST_GAIN and share_of_stimulus(recorded, played[:, None], rate) > _LEAST_SHARE)


def _no_drive(side: str) -> str:
    return (
        f"The {SENSING[side][0]} input does not carry the stimulus. Check that the amplifier is on and wired "
        "to that input, and the input's channel and gain."
    )


def _swapped(side: str) -> str:
    volts, sense_name = SENSING[side]
    return (
        f"The {volts} and {sense_name} inputs are swapped. {volts} belongs on the amplifier's output, and "
        f"{sense_name} between the sense resistor and the device. Exchange their cables or their channels."
    )


def _require_open(side: str, open_: _Reading) -> None:
    if not open_.volts_gain:
        also = f" {SENSING[side][1]} does, so the two may be swapped." * bool(open_.sense_gain)
        raise CalibrationError(_no_drive(side) + also)


def _require_short(side: str, open_: _Reading, short: _Reading, band: NDArray[np.bool_]) -> None:
    """Whichever lead the resistor is in, the load moves the sense input and hardly the other."""
    name = SENSING[side][1]
    if not (open_.sense_gain or short.sense_gain):
        raise CalibrationError(
            f"The {name} input carries nothing, with the leads open or joined. Check its cable, channel and "
            "gain, and that a sense resistor lies between it and ground."
        )
    pulled_down = open_.volts_gain > _MOVED * short.volts_gain
    sizes = np.maximum(np.abs(open_.ratio), np.abs(short.ratio))[band]
    unchanged = np.median(np.abs(open_.ratio - short.ratio)[band] / sizes) < _LEAST_CHANGE
    if not (short.volts_gain or short.sense_gain) or (unchanged and pulled_down):
        raise CalibrationError(
            "There is no sense resistor between the two inputs: joining the leads shorted the amplifier "
            "itself. Part them now, and wire the resistor in series with the device."
        )
    if unchanged:
        raise CalibrationError(
            "The open and the short read alike. The leads were not apart and then joined, or there is no "
            f"sense resistor between {' and '.join(SENSING[side])}. Check both."
        )
    rises = np.median(np.abs(short.ratio[band])) > np.median(np.abs(open_.ratio[band]))
    sense_rose = short.sense_gain > _MOVED * open_.sense_gain
    if short.volts_gain > _MOVED * open_.volts_gain or (rises and not sense_rose):
        raise CalibrationError(_swapped(side))


def _require_reference(fixture: Fixture, sense_ohm: float, band: NDArray[np.bool_]) -> None:
    """The three loads imply the sense resistor, which is known."""
    series_ohm = float(np.median(np.abs(fixture.series_ohm[band])))
    reference = f"The reference of {fixture.reference_ohm:g} Ω"
    if series_ohm < sense_ohm / _FAR_OFF:
        raise CalibrationError(f"{reference} is open: it reads as the bare leads did. Check its contacts.")
    if series_ohm > _FAR_OFF * (sense_ohm + _MOST_LEADS_OHM):
        raise CalibrationError(
            f"{reference} is shorted: it reads as the joined leads did. Take the short off."
        )
    # An input's own impedance lies in parallel, and the leads may lie in series.
    if (
        not -_RESISTOR_TOLERANCE
        <= series_ohm / sense_ohm - 1
        <= _RESISTOR_TOLERANCE + _MOST_LEADS_OHM / sense_ohm
    ):
        raise CalibrationError(
            f"{reference} makes the sense resistor {series_ohm:.3g} Ω, and bench.toml says {sense_ohm:g} Ω. "
            "One of the two is not what it is said to be: check both with an ohmmeter."
        )
    if np.median(np.abs(fixture.reference / fixture.open - 1)[band]) < _LEAST_DROP:
        raise CalibrationError(
            f"{reference} reads too nearly like the open leads: a sense resistor of {sense_ohm:g} Ω is too "
            "small beside it. Take a larger one, or move it to the return lead."
        )
    sense.require_smooth(fixture.series_ohm)


def _require_verified(read_ohm: Complexes, true_ohm: float) -> None:
    if (error := float(np.percentile(np.abs(read_ohm / true_ohm - 1), 95))) > _VERIFIED_WITHIN:
        raise CalibrationError(
            f"The second resistor of {true_ohm:g} Ω reads {np.median(np.abs(read_ohm)):.4g} Ω, and up to "
            f"{100 * error:.1f} % off, where {100 * _VERIFIED_WITHIN:g} % is allowed. Check the values of "
            "both resistors and their contacts."
        )
