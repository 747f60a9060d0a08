"""Impulse and frequency response, sensitivity, polarity and seal."""

import math
from functools import partial

import numpy as np

from benchqa.dsp.bands import mean_between
from benchqa.electroacoustics.noise_spectrum import db_spl
from benchqa.quantity import Judged, Quantity
from benchqa.record import Trace
from benchqa.signal import Floats
from benchqa.steps.sweep.analyses.analysis import PASSING_NOISE, Analysis, HeardSweep, Readings

_BASS_HZ = (30.0, 100.0)
_MIDRANGE_HZ = (400.0, 1_000.0)
_IMPULSE_S = (-0.001, 0.009)


def level_db_spl(heard: HeardSweep) -> float:
    """Return the level at the step's `sensitivity_hz`, over a sixth of an octave."""
    return float(db_spl(heard.response.fundamental_power(np.array([heard.step.sensitivity_hz]), 1 / 6))[0])


def seal_db(hz: Floats, level_db: Floats) -> float:
    return mean_between(hz, level_db, *_BASS_HZ) - mean_between(hz, level_db, *_MIDRANGE_HZ)


def _read(heard: HeardSweep) -> Readings:
    hz, response = heard.frequency_hz, heard.response
    level_db = db_spl(heard.power_pa2)
    own_delay = np.exp(2j * np.pi * hz * response.skew / response.segment.rate)
    phase_deg = np.degrees(np.angle(response.response(hz) * own_delay))
    return {
        "response_db_spl": Trace(hz, level_db),
        "phase_deg": Trace(hz, np.where(np.isnan(level_db), np.nan, phase_deg)),
        "noise_floor_db_spl": Trace(hz, db_spl(response.noise_power(1, hz, heard.noise))),
        "impulse_response_pa": Trace(*response.impulse(*_IMPULSE_S)),
        "polarity": response.polarity,
        "seal_db": seal_db(hz, level_db),
        **_sensitivities(heard),
    }


def _sensitivities(heard: HeardSweep) -> Readings:
    step, drive, level_db = heard.step, heard.drive, level_db_spl(heard)
    # Where the drive was set to reach a level, every unit would otherwise read the same.
    found: Readings = {
        "sensitivity_db_spl": level_db + (step.level_dbfs - drive.dbfs) * bool(step.level_db_spl)
    }
    if drive.volts_rms is not None:
        found["sensitivity_db_spl_per_v"] = per_volt_db = level_db - 20 * math.log10(drive.volts_rms)
        found["characteristic_voltage_mv"] = 1000 * 10 ** ((94 - per_volt_db) / 20)
        if step.impedance_ohm is not None:
            found["sensitivity_db_spl_per_mw"] = per_volt_db + 10 * math.log10(step.impedance_ohm / 1000)
    return found


_LEVEL = ("a weak magnet, a shorted coil or a poor contact", "the wrong driver, or a changed drive level")
_SHAPE = (
    "a leak if it is in the bass, else a damaged diaphragm or a blocked outlet",
    "a missing damper or mesh, or a blocked vent",
)
_SEAL = ("a leak in the seal or the enclosure, or poor seating", "a blocked vent")
_BACKWARDS = ("the driver is wired backwards", "")
_per_drive = partial(Quantity, decimals=2, better="higher", causes=_LEVEL, needs_volts=True)

ANALYSIS = Analysis(
    quantities=(
        Quantity(
            "response_db_spl",
            "Frequency response",
            "dB SPL",
            1,
            "frequency_hz",
            causes=_SHAPE,
            short="Response",
            judged=Judged(noise="noise_floor_db_spl", passing_noise=PASSING_NOISE),
        ),
        Quantity("phase_deg", "Phase", "°", 0, "frequency_hz"),
        Quantity("impulse_response_pa", "Impulse response", "Pa", 3, "time_s"),
        Quantity("noise_floor_db_spl", "Noise floor of the response", "dB SPL", 1, "frequency_hz"),
        Quantity(
            "sensitivity_db_spl", "Sensitivity", "dB SPL", 2, better="higher", causes=_LEVEL, headline=3
        ),
        _per_drive("sensitivity_db_spl_per_v", "Sensitivity at 1 V", "dB SPL/V"),
        _per_drive("sensitivity_db_spl_per_mw", "Sensitivity at 1 mW", "dB SPL/mW"),
        Quantity(
            "characteristic_voltage_mv", "Voltage for 94 dB SPL", "mV", 1, better="lower", needs_volts=True
        ),
        Quantity("polarity", "Polarity", "", 0, causes=_BACKWARDS, judged=Judged(by_phase="phase_deg")),
        Quantity("seal_db", "Seal (bass against midrange)", "dB", 1, causes=_SEAL, short="Seal"),
    ),
    read=_read,
)
