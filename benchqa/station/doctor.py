"""Tests the bench itself, with a cable from each output to its input."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchqa import plugins
from benchqa.bench.protocol import Loopback, Recording, Request, Seated
from benchqa.bench.roles import LOOPBACK, drivers
from benchqa.dsp.bands import log_grid
from benchqa.dsp.shapes import decibels
from benchqa.dsp.sweep import Sweep
from benchqa.electroacoustics.frame import Found, Frame, find
from benchqa.errors import InputError, SignalError
from benchqa.station.session import Session
from benchqa.steps import loopback, registry

_FRAME = Frame(Sweep.covering(20, 20_000, 2.0), quiet_s=0.2)
_LEVEL_DBFS = -12.0
# A unit may still be on the amplifier.
AMPLIFIER_DBFS = -26.0
DROPPED_OUT = "The sound card dropped out. Close other programs, or raise soundcard.buffer_ms."
_CLIPPED = 0.999
_MAX_RIPPLE_DB = 0.5
_MAX_THD_PERCENT = 0.1
_MAX_NOISE_DBFS = -80.0
_MAX_CROSSTALK_DB = -60.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Finding:
    test: str
    channel: str
    passed: bool
    message: str
    value: float | None = None
    limit: float | None = None
    unit: str = ""


Progress = Callable[[str, float], None]
Test = Callable[[Session, threading.Event, Progress], list[Finding]]


def cables(session: Session) -> dict[str, str]:
    """Return the input that each output is to be wired to."""
    bench = session.bench
    pairs = {name: name for name in bench.outputs if name in bench.inputs}
    if not pairs and "mic" in bench.inputs and "left" in bench.outputs:
        pairs = {"left": "mic"}
    if not pairs:
        raise InputError("No output has an input of its name to loop back to. Add one in bench.toml.")
    return pairs


def stages(session: Session) -> list[tuple[str, Test]]:
    """Return each test of this bench, after what a person must do first."""
    wiring = " and ".join(f"the {out} output to the {own} input" for out, own in cables(session).items())
    first: list[tuple[str, Test]] = [
        ("Leave the amplifier on, and wired to the loopback input. A quiet sweep will play.", loopback_test)
    ]
    return first * (LOOPBACK in session.bench.electrical_inputs) + [
        (f"Switch phantom power off, and connect {wiring}.", self_test)
    ]


def loopback_test(session: Session, stop: threading.Event, progress: Progress) -> list[Finding]:
    """Sweep every output at once, wired as for measuring, and judge the loopback input as a run would."""
    bench = session.bench
    session.calibration()
    bench.arrange(Seated("", ""))
    progress("Sweeping the amplifier", 0)
    drive_dbfs = min(AMPLIFIER_DBFS, 20 * math.log10(bench.max_peak))
    played = _FRAME.samples(bench.sample_rate, len(drivers(bench.outputs)))
    samples = played * 10 ** (drive_dbfs / 20)
    request = Request(samples=samples, outputs=drivers(bench.outputs), inputs=(LOOPBACK,), stop=stop)
    recorded = bench.play_and_record(request).samples[:, 0]
    try:
        loopback.require_whole(recorded, played, bench.sample_rate, drive_dbfs)
    except SignalError as error:
        return [Finding(test="signal", channel=LOOPBACK, passed=False, message=str(error))]
    gain_db = 20 * math.log10(np.abs(recorded).max()) - drive_dbfs
    message = f"Whole, at {gain_db:+.1f} dB against the output."
    if -gain_db < 20 * math.log10(bench.max_peak):
        message += f" It will clip above a drive of {-gain_db:.0f} dBFS."
    return [Finding(test="signal", channel=LOOPBACK, passed=True, message=message, value=gain_db, unit="dB")]


def self_test(
    session: Session,
    stop: threading.Event | None = None,
    progress: Progress = lambda *_: None,
) -> list[Finding]:
    """Sweep each output alone, and listen on every wired input."""
    bench, pairs = session.bench, cables(session)
    session.calibration()
    bench.arrange(Loopback())
    peak, inputs = min(10 ** (_LEVEL_DBFS / 20), bench.max_peak), tuple(pairs.values())
    found = _plugins()
    for done, (output, own) in enumerate(pairs.items()):
        progress(f"Sweeping the {output} output", done / len(pairs))
        samples = peak * _FRAME.samples(bench.sample_rate, 1)
        recording = bench.play_and_record(
            Request(samples=samples, outputs=(output,), inputs=inputs, stop=stop or threading.Event())
        )
        try:
            heard = found_whole(_FRAME, recording, bench.sample_rate)
        except SignalError as error:
            found.append(Finding(test="signal", channel=own, passed=False, message=str(error)))
        else:
            found += _read(heard, output, own, inputs)
    return found


def found_whole(frame: Frame, recording: Recording, rate: int) -> Found:
    """Find the sweep in a recording, or raise if that clips or the driver has flagged a gap in it."""
    if np.abs(recording.samples).max() >= _CLIPPED:
        raise SignalError("The input clips. Turn its gain down, or fit a divider before it.")
    found = find(frame, recording.samples, rate, recording.samples.shape[1])
    if any(0 <= at / rate - found.delay_s < frame.sounding_s for at in recording.flagged):
        raise SignalError(DROPPED_OUT)
    return found


def _plugins() -> list[Finding]:
    """The session has loaded those that add a bench."""
    registry.kinds()
    return [
        Finding(test="plug-in", channel="", passed=not each.problem, message=each.problem or f"{each} loads.")
        for each in plugins.installed()
    ]


def _read(heard: Found, output: str, own: str, inputs: tuple[str, ...]) -> list[Finding]:
    hz = log_grid(20, 20_000, 6)
    responses = {name: heard.response(column) for column, name in enumerate(inputs)}
    levels_db = {name: decibels(r.fundamental_power(hz, 1 / 6)) for name, r in responses.items()}
    loudest = max(inputs, key=lambda name: float(np.median(levels_db[name])))
    arrives = f"The {output} output arrives at the {loudest} input."
    if loudest != own:
        remedy = "Swap the cables, or the numbers in bench.toml."
        return [Finding(test="channel order", channel=own, passed=False, message=f"{arrives} {remedy}")]

    def at_most(test: str, value: float, limit: float, unit: str, remedy: str) -> Finding:
        passed = value <= limit
        decimals = 3 if unit == "%" else 2
        message = f"{value:.{decimals}f} {unit}, {'within' if passed else 'beyond'} {limit:g} {unit}."
        message += "" if passed else f" {remedy}"
        return Finding(
            test=test, channel=own, passed=passed, message=message, value=value, limit=limit, unit=unit
        )

    response, level_db = responses[own], levels_db[own]
    ripple_db = float(np.abs(level_db - np.interp(1000, hz, level_db)).max())
    thd_percent = 100 * float(response.thd(5, log_grid(40, 10_000, 3), 1 / 3).max())
    noise_dbfs = float(decibels(np.array(2 * heard.noise(inputs.index(own)).mean_square)))
    upright = response.polarity > 0
    polarity = "Not inverted." if upright else "Inverted. Check the cable's wiring and any phase switch."
    found = [
        Finding(test="channel order", channel=own, passed=True, message=arrives),
        Finding(test="polarity", channel=own, passed=upright, message=polarity),
        at_most(
            "flatness", ripple_db, _MAX_RIPPLE_DB, "dB", "Switch off filters, effects and tone controls."
        ),
        at_most("distortion", thd_percent, _MAX_THD_PERCENT, "%", "Lower the gain, and switch effects off."),
        at_most(
            "noise", noise_dbfs, _MAX_NOISE_DBFS, "dBFS", "Lower the input gain; look for a ground loop."
        ),
    ]
    for other_db in (levels_db[name] for name in inputs if name != own):
        crosstalk_db = float((other_db - level_db)[(hz >= 100) & (hz <= 10_000)].max())
        remedy = "Check the cables' ground, and switch direct monitoring off."
        found.append(at_most("crosstalk", crosstalk_db, _MAX_CROSSTALK_DB, "dB", remedy))
    return found
