"""Runs, limits and calibrations to store, and an exact comparison of records."""

import dataclasses
from datetime import UTC, datetime, timedelta

import numpy as np

from benchqa import Signal
from benchqa.bench.calibration import Calibration, InputCalibration
from benchqa.limits.limit_set import Learned, LimitSet
from benchqa.quality.figures import figures_of
from benchqa.record import Capture, Check, Mask, Run, Take, Trace
from benchqa.station.stats import of_figures

START = datetime(2026, 3, 2, 12, tzinfo=UTC)


def make_run(serial="S1", minute=0, **fields):
    defaults = {"model": "M", "origin": "live", "verdict": "pass", "sequence_name": "line"}
    return Run(serial=serial, started_utc=START + timedelta(minutes=minute), **defaults | fields)


def full_run(serial="S1", minute=0, seed=0, **fields):
    """A run with something in every field."""
    rng = np.random.default_rng(seed)
    x = np.geomspace(20, 20_000, 50)
    y = 90 + rng.normal(size=50)
    y[0] = np.nan
    single = Signal(rng.normal(size=(4_800, 2)).astype(np.float32), 48_000, "eardrum")
    double = Signal(rng.normal(size=441), 44_100)
    take = Take(
        values={"left.sensitivity_db_spl": 100 + rng.normal(), "polarity": 1.0},
        curves={"left.response_db_spl": Trace(x, y)},
        estimated={"polarity": 0.25},
        captures=(
            Capture(step=0, signal=single, channels=("left", "right"), facts={"sweep": {"hz": [20, 2e4]}}),
            Capture(step=2, signal=double, channels=("mic",)),
        ),
    )
    check = Check(
        name="response",
        key="left.response_db_spl",
        status="fail",
        message="Too low at 20 Hz.",
        unit="dB",
        value=-4.0,
        lower=-3.0,
        upper=3.0,
        margin=-1.0,
        at=20.0,
        mask=Mask(x, y - 90, np.full(50, -3.0), np.full(50, np.nan)),
    )
    defaults = {
        "lot": "L1",
        "operator": "op",
        "station": "A",
        "sequence_text": "name = 'line'\n",
        "calibration_id": "c1",
        "limits_id": "l1",
        "limits_version": 3,
        "software_version": "0.0.1",
        "conditions": {"rig": "HATS"},
        "attempt": 2,
        "retest": True,
        "verdict": "fail",
        "reasons": ("Too low at 20 Hz.", "And more."),
        "checks": (check,),
        "takes": (take, Take(values={"polarity": 1.0})),
        "suggested_cause": "leak",
        "label": "torn pad",
        "notes": "Seen twice.",
    }
    return make_run(serial, minute, **defaults | fields)


def make_limits(mean=100.0, **fields):
    learned = Learned(check="level", key="k", x=None, mean=(mean,), lower=(mean - 0.1,), upper=(None,))
    defaults = {"model": "M", "sequence_name": "line", "simulated": False, "stimulus": "s", "rules": "r"}
    return LimitSet(golden_run_ids=("a", "b"), learned=(learned,), **defaults | fields)


def make_calibration(rig="HATS", **fields):
    ear = InputCalibration(
        pa_per_unit=1 / 3,
        measured_utc=START,
        calibrator_level_db_spl=94,
        adaptor_correction_db=-0.1,
        frequency_hz=1000,
    )
    return Calibration(rig=rig, simulated=False, inputs={"left": ear}, **fields)


def summarise(runs, by=()):
    """A line's statistics from runs at hand, which never pass through a database."""
    return of_figures((figures_of(run) for run in runs if run.is_production), by)


def exact(record):
    """Return a form that is equal only for records with the same fields, order and bits."""
    if dataclasses.is_dataclass(record):
        return [(field.name, exact(getattr(record, field.name))) for field in dataclasses.fields(record)]
    if isinstance(record, np.ndarray):
        return record.dtype.str, record.shape, record.tobytes()
    if isinstance(record, dict):
        return [(key, exact(value)) for key, value in record.items()]
    if isinstance(record, tuple | list):
        return type(record)(exact(item) for item in record)
    return record.hex() if isinstance(record, float) else record
