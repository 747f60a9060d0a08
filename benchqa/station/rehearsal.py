"""What a person would have to do first, done by the simulator itself: calibration and golden units."""

import threading
from collections.abc import Callable

from benchqa.errors import BenchError, InputError
from benchqa.sequence.loading import Sequence
from benchqa.station.calibrate import calibrate_simulator
from benchqa.station.listening import calibration_problem
from benchqa.station.measure import Job
from benchqa.station.session import Session
from benchqa.station.turns import require_going

GOLDEN_UNITS = 20


def calibrate_if_simulated(session: Session) -> None:
    """Calibrate a simulator that lacks a calibration in date. A real bench is left as it is."""
    calibration, max_age_hours = session.calibration(), session.settings.calibration_max_age_hours
    if session.bench.simulated and any(
        calibration_problem(calibration, name, max_age_hours) for name in session.bench.inputs
    ):
        calibrate_simulator(session)


def simulate_golden_units(
    session: Session,
    sequence: Sequence,
    model: str,
    stop: threading.Event,
    progress: Callable[[str, float], None] = lambda *_: None,
) -> None:
    """Measure and store `GOLDEN_UNITS` good units of a model."""
    if not session.bench.simulated:
        raise InputError("Only the simulator can make units. Measure good ones as golden.")
    calibrate_if_simulated(session)
    # These serials are the simulator's own, and a line's pattern would refuse them.
    free = sequence.changed(serial_pattern="") if sequence.definition.serial_pattern else sequence
    job = Job(session, free, model, golden=True)
    for done in range(GOLDEN_UNITS):
        progress(f"Simulating golden unit {done + 1} of {GOLDEN_UNITS}", done / GOLDEN_UNITS)
        run = job.measure(f"GOLD-{done + 1:02}", stop=stop)
        require_going(stop)
        if not run.golden:
            raise BenchError(f"Golden unit {run.serial} cannot be used. {run.reasons[0]}")
