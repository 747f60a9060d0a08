"""Rub, buzz and loose particles in each third octave of the drive, against the whole sweep's RMS."""

import numpy as np

from benchqa.dsp.shapes import decibels
from benchqa.electroacoustics.impulsive import find_impulses
from benchqa.quantity import Quantity
from benchqa.sequence.analyses.analysis import Analysis, Floor, HeardSweep, Readings
from benchqa.sequence.analyses.response import db_spl
from benchqa.sequence.record import Trace
from benchqa.signal import Floats

_LEAST_NOISE = 10 ** (-100 / 20)


def _read(heard: HeardSweep) -> Readings:
    rms_pa = heard.rms_pa
    # Undithered rounding gathers into whistles, which stand higher than noise of the same power.
    least_rms_pa = max(_LEAST_NOISE * rms_pa, 0.45 * heard.noise.rounding)
    found = find_impulses(heard.residual_pa, heard.response, heard.noise.mean_square, least_rms_pa)

    def ratio(peak_pa: Floats) -> Trace:
        return Trace(found.drive_hz, decibels((peak_pa / rms_pa) ** 2))

    return {
        "rub_buzz_db": ratio(found.rub),
        "rub_buzz_floor_db": ratio(np.where(np.isnan(found.rub), np.nan, found.rub_floor)),
        "particles_db": ratio(found.particles),
        "particles_floor_db": ratio(np.full(len(found.drive_hz), found.particles_floor)),
        "residual_peak_db_spl": Trace(found.drive_hz, db_spl(found.peak**2)),
        "residual_crest_db": Trace(found.drive_hz, decibels(found.peak**2) - decibels(found.rms**2)),
    }


ANALYSIS = Analysis(
    quantities=(
        Quantity("rub_buzz_db", "Rub and buzz", "dB", 1, "frequency_hz"),
        Quantity("rub_buzz_floor_db", "Noise floor of rub and buzz", "dB", 1, "frequency_hz"),
        Quantity("particles_db", "Loose particles", "dB", 1, "frequency_hz"),
        Quantity("particles_floor_db", "Noise floor of loose particles", "dB", 1, "frequency_hz"),
        Quantity("residual_peak_db_spl", "Peak of the residual", "dB SPL", 1, "frequency_hz"),
        Quantity("residual_crest_db", "Crest factor of the residual", "dB", 1, "frequency_hz"),
    ),
    read=_read,
    floors={"rub_buzz_db": Floor("rub_buzz_floor_db"), "particles_db": Floor("particles_floor_db")},
    causes={
        "rub_buzz_db": ("", "a rubbing coil, a loose part or a lead wire that touches"),
        "particles_db": ("", "loose particles in the driver, or a rub if that check fails too"),
    },
)
