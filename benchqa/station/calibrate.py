"""Calibrates a session's microphones and output. Each change is stored as a new calibration."""

import logging
import math
import threading
import uuid
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from benchqa.bench import tone
from benchqa.bench.calibration import Calibration, InputCalibration, MicrophoneCurve
from benchqa.bench.protocol import Loopback, Request
from benchqa.bench.roles import drivers, sensed
from benchqa.bench.settings import BenchSettings, CalibratorSettings
from benchqa.dsp.shapes import faded
from benchqa.errors import CalibrationError, InputError, did_you_mean
from benchqa.files.curves import read_microphone
from benchqa.sequence.loading import Sequence
from benchqa.sequence.runner import Observer
from benchqa.station import calibrate_impedance as standards
from benchqa.station.session import Session, login_name

OUTPUT_TONE_HZ = 400.0
"""Low enough for a multimeter to read."""
OUTPUT_TONE_S = 6.0
OUTPUT_INSTRUCTION = (
    f"Put a voltmeter across the device: {OUTPUT_TONE_HZ:g} Hz plays for {OUTPUT_TONE_S:g} s."
)
_OUTPUT_DBFS = -20.0
_NOTABLE_CHANGE_DB = 0.5
_MAX_MICROPHONE_DB = 30.0
_log = logging.getLogger("benchqa.calibrate")


def require_input(session: Session, channel: str) -> None:
    if channel in session.bench.electrical_inputs:
        remedy = "Give --impedance." if channel.endswith(("_volts", "_sense")) else "Leave it out."
        raise InputError(f"The {channel} input has no microphone, and needs no calibrator. {remedy}")
    if channel not in session.bench.inputs:
        raise InputError(f"The bench has no input '{channel}'. {did_you_mean(channel, session.bench.inputs)}")


def input_instruction(calibrator: CalibratorSettings, channel: str) -> str:
    return (
        f"Fit the calibrator ({calibrator.level_db_spl:g} dB SPL at {calibrator.frequency_hz:g} Hz) "
        f"to the {'measuring' if channel == 'mic' else channel} microphone, and switch it on."
    )


def output_instruction(settings: BenchSettings) -> str:
    if not sensed(settings.inputs.numbers):
        return OUTPUT_INSTRUCTION
    return OUTPUT_INSTRUCTION.replace("the device", "the amplifier's output, before the sense resistor")


def calibrate(
    session: Session,
    channels: Iterable[str],
    output: bool,
    volts_rms: float | None,
    observer: Observer,
    ask: Callable[[str], object],
    stop: threading.Event,
) -> Calibration:
    """Lead a person through the microphones and the output. If none is named, through every microphone."""
    names = list(channels)
    for name in names:
        require_input(session, name)
    if not (names or output or volts_rms is not None):
        names, output = list(session.bench.inputs), session.bench.simulated
        if sensed(session.bench.electrical_inputs) and (session.bench.simulated or not names):
            calibrate_impedance(session, (), None, None, observer, ask, stop)
    for done, name in enumerate(names):
        observer.prompt(input_instruction(session.settings.calibrator, name))
        observer.progress(f"Calibrating the {name} input", done / (len(names) + output))
        calibrate_input(session, name, stop=stop)
    if output and volts_rms is None:
        observer.prompt(output_instruction(session.settings))
        observer.progress("Playing the output's tone", len(names) / (len(names) + 1))
        if (volts_rms := play_output_tone(session, stop)) is None:
            volts_rms = _volts(ask("Type the RMS volts that the meter read, then press Enter."))
    return _current(session) if volts_rms is None else calibrate_output(session, volts_rms)


def _volts(answer: object) -> float:
    typed = str(answer).strip()
    try:
        return float(typed.replace(",", ".").removesuffix("V"))
    except ValueError:
        raise InputError(f"'{typed}' is not a number of volts. Give it with --volts, as 0.141.") from None


def calibrate_impedance(
    session: Session,
    channels: Iterable[str],
    reference_ohm: float | None,
    verify_ohm: float | None,
    observer: Observer,
    ask: Callable[[str], object],
    stop: threading.Event,
) -> Calibration:
    """Lead a person through the open, the short and the reference of each side. Each is stored when done."""
    for side in standards.sides_of(session, channels):
        if reference_ohm is None:
            question = "Type the ohms of the reference resistor, then press Enter."
            reference_ohm = standards.usual_reference_ohm(session, side) or _ohms(ask(question))
        _store_standards(session, side, reference_ohm, verify_ohm, observer, stop)
    return _current(session)


def with_standards(session: Session, sequence: Sequence) -> Calibration:
    """Return the calibration, after the simulator has calibrated any fixture that it lends to a sequence."""
    needed = {name for step in sequence.definition.steps for name in step.needs.inputs}
    lent = {*getattr(session.bench, "spare_inputs", ())} - {*session.bench.electrical_inputs}
    for side in sensed(needed & lent):
        if impedance_problem(session.settings, session.calibration(), side):
            _store_standards(session, side, session.settings.sense_ohm, None, Observer(), threading.Event())
    return _current(session)


def require_standards(session: Session, calibration: Calibration, inputs: Iterable[str]) -> None:
    """Two inputs differ enough to put a bare reading far off, so there is none without them."""
    for side in sensed(set(inputs)):
        if problem := impedance_problem(session.settings, calibration, side):
            raise CalibrationError(f"{problem} Run `benchqa calibrate --impedance`.")


def impedance_problem(settings: BenchSettings, known: Calibration | None, side: str) -> str:
    known = known or Calibration(rig="", simulated=False)
    return known.impedance_problem(side, settings.sense_wiring(side), settings.calibration_max_age_hours)


def _store_standards(
    session: Session,
    side: str,
    reference_ohm: float,
    verify_ohm: float | None,
    observer: Observer,
    stop: threading.Event,
) -> None:
    found = standards.measure_standards(session, side, reference_ohm, verify_ohm, observer, stop)
    store_changes(session, impedance=_current(session).impedance | {side: found})


def _ohms(answer: object) -> float:
    typed = str(answer).strip()
    try:
        return float(typed.replace(",", ".").lower().removesuffix("s").removesuffix("ohm").removesuffix("ω"))
    except ValueError:
        raise InputError(f"'{typed}' is not a number of ohms. Give it with --reference-ohm, as 10.") from None


def calibrate_input(session: Session, channel: str, stop: threading.Event | None = None) -> Calibration:
    """Read the calibrator, which is on that microphone and sounding. A refused tone changes nothing."""
    require_input(session, channel)
    calibrator = session.settings.calibrator
    found = InputCalibration(
        pa_per_unit=tone.pa_per_unit(session.bench, channel, calibrator, stop or threading.Event()),
        measured_utc=datetime.now(UTC),
        calibrator_level_db_spl=calibrator.level_db_spl,
        adaptor_correction_db=calibrator.adaptor_correction_db,
        frequency_hz=calibrator.frequency_hz,
    )
    before = _current(session)
    if channel in before.inputs:
        change_db = 20 * math.log10(before.inputs[channel].pa_per_unit / found.pa_per_unit)
        if abs(change_db) > _NOTABLE_CHANGE_DB:
            _log.warning(
                "The %s input has changed by %+.2f dB since its last calibration. "
                "Unless you moved its gain, check the microphone and the calibrator's seal.",
                channel,
                change_db,
            )
    return store_changes(session, inputs=before.inputs | {channel: found})


def output_tone_peak(session: Session) -> float:
    return min(10 ** (_OUTPUT_DBFS / 20), session.settings.max_peak(None))


def play_output_tone(session: Session, stop: threading.Event | None = None) -> float | None:
    """Play the tone whose voltage `calibrate_output` takes. The simulator returns its own meter's reading."""
    bench = session.bench
    time_s = np.arange(round(OUTPUT_TONE_S * bench.sample_rate)) / bench.sample_rate
    sine = faded(
        output_tone_peak(session) * np.sin(2 * np.pi * OUTPUT_TONE_HZ * time_s), bench.sample_rate, 0.005
    )
    # The limit in volts rests on the calibration that is being replaced.
    bench.max_peak = session.settings.max_peak(None)
    bench.arrange(Loopback())
    try:
        samples = np.repeat(sine[:, None], len(drivers(bench.outputs)), axis=1)
        inputs, stop = bench.inputs[:1], stop or threading.Event()
        bench.play_and_record(
            Request(samples=samples, outputs=drivers(bench.outputs), inputs=inputs, patience=0, stop=stop)
        )
    finally:
        session.calibration()
    return bench.output_volts_rms()


def calibrate_output(session: Session, volts_rms: float) -> Calibration:
    """Store the voltage that a meter read across the device while the output tone played."""
    if not 1e-4 <= volts_rms <= 100:
        raise CalibrationError(
            f"{volts_rms:g} V is no likely reading of the tone. Give RMS volts, such as 0.141 for 141 mV."
        )
    volts_per_unit = volts_rms * math.sqrt(2) / output_tone_peak(session)
    return store_changes(session, output_volts_per_unit=volts_per_unit, output_measured_utc=datetime.now(UTC))


def set_microphone_curve(session: Session, channel: str, path: Path | None) -> Calibration:
    """Store a microphone's own response, to be taken off its captures; with no path, remove it."""
    require_input(session, channel)
    microphones = {name: curve for name, curve in _current(session).microphones.items() if name != channel}
    if path is not None:
        curve = read_microphone(path, channel)
        strays_db = np.abs(curve.at(np.geomspace(20, 20_000, 200)) - curve.at(1000)).max()
        if strays_db > _MAX_MICROPHONE_DB:
            raise CalibrationError(
                f"{path}: the curve strays {strays_db:.0f} dB from its level at 1 kHz, which no measuring "
                "microphone does. Give the microphone's own calibration file."
            )
        microphones[channel] = MicrophoneCurve(
            file=path.name, frequency_hz=tuple(curve.frequency_hz.tolist()), db=tuple(curve.db.tolist())
        )
    return store_changes(session, microphones=microphones)


def calibrate_simulator(session: Session) -> Calibration:
    """Calibrate every input and the output. Only the simulator can fit its own calibrator and meter."""
    if not session.bench.simulated:
        raise InputError("A real bench needs a person at the calibrator. Run `benchqa calibrate`.")
    return calibrate(session, (), False, None, Observer(), str, threading.Event())


def store_changes(session: Session, **changes: Any) -> Calibration:
    """Store a new calibration that differs from the rig's latest in these fields."""
    fresh = {"id": uuid.uuid4().hex, "created_utc": datetime.now(UTC), "operator": login_name()}
    calibration = _current(session).model_copy(update=fresh | changes)
    session.workspace.store.save_calibration(calibration)
    session.calibration()  # New volts change the limit of the drive.
    return calibration


def _current(session: Session) -> Calibration:
    return session.calibration() or Calibration(rig=session.bench.rig, simulated=session.bench.simulated)
