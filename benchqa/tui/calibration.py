"""How the bench's calibration stands, for the header and the Bench tab."""

from datetime import UTC, datetime

from textual.content import Content

from benchqa.bench.roles import SENSING, electrical, sensed
from benchqa.signal import pa_to_db_spl
from benchqa.station.calibrate import impedance_problem
from benchqa.station.listening import calibration_problem
from benchqa.tui.rig import BenchState
from benchqa.tui.text import ago, cell, lines, plain


def summary(state: BenchState) -> Content:
    """Return the worst of it, in a few words."""
    known, max_age_hours = state.calibration, state.settings.calibration_max_age_hours
    problems = {name: calibration_problem(known, name, max_age_hours) for name in state.inputs}
    if wanting := [name for name, problem in problems.items() if problem]:
        which = "" if len(wanting) == len(problems) else f"{wanting[0]} "
        problem = problems[wanting[0]].replace("expired", "calibration expired")
        return plain(which + problem, "bold $text-warning")
    if any(impedance_problem(state.settings, known, side) for side in sensed(state.settings.inputs.numbers)):
        return plain("impedance not calibrated", "bold $text-warning")
    if known is None:
        return plain("bench.toml cannot be used", "bold $text-error")
    oldest = max(map(known.age, state.inputs), default=None)
    return plain("calibrated" if oldest is None else f"calibrated {ago(oldest)}", "$foreground-muted")


def table(state: BenchState) -> Content:
    known, settings = state.calibration, state.settings
    rows = [
        plain(
            f"{'Input':<12}{'Channel':<8}{'Full scale':<16}{'Calibrated':<22}Mic curve", "$foreground-muted"
        )
    ]
    for name in state.inputs:
        problem = calibration_problem(known, name, settings.calibration_max_age_hours)
        level, when, curve = "–", problem, "–"
        if known is not None and name in known.inputs:
            level = f"{pa_to_db_spl(known.inputs[name].pa_per_unit / 2**0.5):.2f} dB SPL"
            when = ", ".join(filter(None, (problem, ago(known.age(name)))))
        if known is not None and name in known.microphones:
            curve = str(cell(known.microphones[name].file, 17))
        channel = "–" if state.simulated else settings.inputs.numbers[name]
        style = "bold $text-warning" if problem else "$text-success"
        rows.append(plain(f"{name:<12}{channel:<8}{level:<16}") + plain(f"{when:<22}", style) + plain(curve))
    sides = {name: side for side in sensed(settings.inputs.numbers) for name in SENSING[side]}
    for name in electrical(settings.inputs.numbers):
        channel = "–" if state.simulated else settings.inputs.numbers[name]
        when, style = _standards(state, sides[name]) if name in sides else ("not needed", "")
        rows.append(plain(f"{name:<12}{channel:<8}{'–':<16}") + plain(f"{when:<22}", style) + plain("–"))
    return lines(*rows)


def _standards(state: BenchState, side: str) -> tuple[str, str]:
    """Return when an output's impedance was calibrated, and the style to say it in."""
    known = state.calibration.impedance.get(side) if state.calibration else None
    if known is None:
        return "not calibrated", "bold $text-warning"
    if known.wiring != state.settings.sense_wiring(side):
        return "wiring changed", "bold $text-warning"
    if impedance_problem(state.settings, state.calibration, side):
        return "expired", "bold $text-warning"
    return ago(datetime.now(UTC) - known.measured_utc), "$text-success"


def output(state: BenchState) -> str:
    settings, volts = state.settings, state.calibration and state.calibration.output_volts_per_unit
    full_scale = f"full scale {volts / 2**0.5:.3f} V RMS" if volts else "volts not calibrated"
    if volts and state.calibration and state.calibration.output_problem(settings.output_max_age_hours):
        full_scale = "volts expired"
    full_scale += " · corrected" * bool(state.calibration and state.calibration.rig_response)
    rate_khz = settings.sample_rate_hz / 1000
    return f"Output: {full_scale} · limit {settings.max_drive_dbfs:g} dBFS · {rate_khz:g} kHz"
