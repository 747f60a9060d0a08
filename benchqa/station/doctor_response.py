"""Measures the rig's own response through a loopback, and stores it with the calibration."""

import math
import threading
import uuid
from datetime import UTC, datetime

import numpy as np

from benchqa.bench.protocol import Bench, Loopback, Request, Seated
from benchqa.bench.rig_response import RigResponse
from benchqa.bench.roles import LOOPBACK, drivers
from benchqa.dsp.bands import log_grid
from benchqa.dsp.shapes import decibels
from benchqa.dsp.sweep import Sweep
from benchqa.electroacoustics import cable
from benchqa.electroacoustics.frame import Found, Frame
from benchqa.electroacoustics.phase import Phase
from benchqa.errors import SignalError
from benchqa.station import calibrate
from benchqa.station.doctor import AMPLIFIER_DBFS, DROPPED_OUT, Finding, Progress, Test, cables, found_whole
from benchqa.station.session import Session

_TEST = "response"
_LEARN = "Learn any limits again from new golden runs."
_START_HZ, _AUDIBLE_HZ, _MIDRANGE_HZ = 10.0, (20.0, 20_000.0), (200.0, 5_000.0)
_TOP_SHARE = 0.42
"""Of a sample rate above 48 kHz: where the converters' own filters begin."""
_POINTS_PER_OCTAVE = 12
# A wired path is flat in the midrange, and a microphone that still hears a unit is not. At the ends, a
# larger correction would mostly raise the noise.
_MOST_IN_MIDRANGE_DB, _MOST_DB = 2.0, 12.0
_LEAST_OVER_NOISE_DB = 40.0
"""The stored curve is then right to 0.1 dB."""
_LEAST_GAIN_DB = -50.0
"""Anything weaker is crosstalk into an open socket."""
_MAX_THD = 0.01


def storing(session: Session) -> list[tuple[str, Test]]:
    """Return the one stage, as `doctor.stages` does."""
    if LOOPBACK in session.bench.electrical_inputs:
        wiring = "leave the amplifier wired to the loopback input"
    else:
        pairs = (f"the amplifier's {out} output to the {own} input" for out, own in cables(session).items())
        wiring = f"switch phantom power off, and connect {' and '.join(pairs)}"
    return [(f"Take the unit off the amplifier, {wiring}. A quiet sweep will play.", store)]


def store(session: Session, stop: threading.Event, progress: Progress) -> list[Finding]:
    """If any output's response cannot be trusted, none is stored."""
    bench, shared_id = session.bench, uuid.uuid4().hex
    session.calibration()
    wired = LOOPBACK in bench.electrical_inputs
    paths = {drivers(bench.outputs): LOOPBACK} if wired else {(o,): i for o, i in cables(session).items()}
    bench.arrange(Seated("", "") if wired else Loopback())
    responses: dict[str, RigResponse] = {}
    findings = []
    for done, (outputs, own) in enumerate(paths.items()):
        progress(f"Sweeping the {own} input", done / len(paths))
        try:
            response = _response(*_swept(bench, outputs, own, stop), shared_id)
        except SignalError as error:
            return [Finding(test=_TEST, channel=own, passed=False, message=f"Nothing was stored. {error}")]
        responses |= dict.fromkeys(outputs, response)
        most_db = _most_db(response, _AUDIBLE_HZ)
        message = (
            f"Stored as {response.title}. Runs now correct its phase and up to {most_db:.2f} dB. {_LEARN}"
        )
        findings.append(
            Finding(test=_TEST, channel=own, passed=True, message=message, value=most_db, unit="dB")
        )
    calibrate.store_changes(session, rig_responses=responses)
    return findings


def forget(session: Session) -> list[Finding]:
    """Stored runs keep theirs."""
    calibration, message = session.calibration(), "No response was stored."
    if calibration and calibration.rig_response:
        calibrate.store_changes(session, rig_responses={})
        message = f"{calibration.rig_response.title} is no longer taken off. {_LEARN}"
    return [Finding(test=_TEST, channel="", passed=True, message=message)]


def _swept(bench: Bench, outputs: tuple[str, ...], own: str, stop: threading.Event) -> tuple[Found, float]:
    """Return the sweep as it came back, and its peak as it was played."""
    rate, peak = bench.sample_rate, min(10 ** (AMPLIFIER_DBFS / 20), bench.max_peak)
    top_hz = _TOP_SHARE * rate if rate > 48_000 else _AUDIBLE_HZ[1]
    frame = Frame(Sweep.covering(_START_HZ, top_hz, 4.0), quiet_s=0.5)
    played = frame.samples(rate, len(outputs))
    recording = bench.play_and_record(
        Request(samples=peak * played, outputs=outputs, inputs=(own,), stop=stop)
    )
    found = found_whole(frame, recording, rate)
    # Below the audible band, what a coupling capacitor takes away looks like a gap.
    audible_s = frame.sweep_at_s + frame.sweep.time_s(_AUDIBLE_HZ[0])
    if any(at > audible_s for at in cable.compare(recording.samples[:, 0], played, rate).breaks_s):
        raise SignalError(DROPPED_OUT)
    return found, peak


def _response(found: Found, peak: float, shared_id: str) -> RigResponse:
    swept, top_hz = found.response(0), found.frame.sweep.stop_hz
    hz = log_grid(_START_HZ, top_hz, _POINTS_PER_OCTAVE)
    level_db = decibels(swept.fundamental_power(hz, 1 / _POINTS_PER_OCTAVE))
    at_1_khz_db = float(np.interp(1_000, hz, level_db))
    noise_db = decibels(swept.noise_power(1, hz, found.noise(0)))
    over_noise_db = (level_db - noise_db)[hz >= _AUDIBLE_HZ[0]].min()
    if over_noise_db < _LEAST_OVER_NOISE_DB or at_1_khz_db < 10 * math.log10(peak**2 / 2) + _LEAST_GAIN_DB:
        raise SignalError(
            "The sweep is too weak, or too near the noise. Check the cable and the input's gain."
        )
    if swept.thd(5, log_grid(100, 5_000, 1), 1 / 3).max() > _MAX_THD:
        raise SignalError(f"The path distorts by more than {100 * _MAX_THD:g} %. Lower the gain.")
    if swept.polarity < 0:
        # Whether the amplifier inverts or only this cable does, nothing here can tell.
        raise SignalError("The path inverts. Check the cable's wiring and any phase switch.")
    linear = swept.linear()
    phase_rad = Phase(linear.spectrum, linear.bin_hz, _START_HZ, top_hz).phase_rad(hz)
    phase_rad -= 2 * np.pi * round(float(np.interp(1_000, hz, phase_rad)) / (2 * np.pi))
    response = RigResponse(
        id=shared_id,
        measured_utc=datetime.now(UTC),
        sample_rate_hz=found.rate,
        frequency_hz=tuple(hz.tolist()),
        db=tuple(np.clip(level_db - at_1_khz_db, -2 * _MOST_DB, 2 * _MOST_DB).tolist()),
        phase_deg=tuple(np.degrees(phase_rad).tolist()),
    )
    for band_hz, allowed_db in ((_MIDRANGE_HZ, _MOST_IN_MIDRANGE_DB), (_AUDIBLE_HZ, _MOST_DB)):
        if (most_db := _most_db(response, band_hz)) > allowed_db:
            raise SignalError(
                f"The path strays by {most_db:.1f} dB between {band_hz[0]:g} and {band_hz[1]:g} Hz, and "
                f"{allowed_db:g} are allowed. Wire it with a cable, and switch filters and tone controls off."
            )
    return response


def _most_db(response: RigResponse, band_hz: tuple[float, float]) -> float:
    return float(np.abs(np.interp(np.geomspace(*band_hz, 200), response.frequency_hz, response.db)).max())
