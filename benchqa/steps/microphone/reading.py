"""From the captures of a microphone step to its readings."""

import math
from collections.abc import Mapping

import numpy as np

from benchqa.bench.roles import PRODUCT
from benchqa.quantity import Key
from benchqa.record import BOUND, DOUBTFUL, Check, Trace
from benchqa.signal import Floats, pa_to_db_spl
from benchqa.steps.measurement import Result
from benchqa.steps.microphone.mouth import INPUT, LEAST_OVER_NOISE_DB, Mouth, noise_rms
from benchqa.steps.microphone.polarity import polarity
from benchqa.steps.microphone.quantities import ROOM_TOO_LOUD
from benchqa.steps.microphone.settings import (
    LOUD,
    QUIET,
    SENSITIVITY_HZ,
    SOFT,
    SOFTER_DB,
    MicrophoneSettings,
)
from benchqa.steps.microphone.sweeps import THD_OCTAVES, Swept, holds_sweep, thd_frequency_hz
from benchqa.steps.sound import Heard
from benchqa.steps.validity import UntrustedError

Readings = dict[str, float | Trace]

_SINE_DB = 10 * math.log10(2)
"""From a mean square to dBFS, in which a sine of full scale is 0."""
_PASCAL_DB_SPL = pa_to_db_spl(1.0)
_MOST_GAIN_CHANGE_DB = 0.5
"""A linear microphone keeps its gain to a tenth of this."""
_MOST_DEPARTURE_DB = 3.0
"""At any one frequency. Clatter in the room makes less, and a gate or a speech codec more."""
_DIGITAL_SILENCE = 10 ** (-140 / 20)
"""No converter is this quiet."""
_LEAST_SELF_NOISE_DB_A = 10.0
"""The air itself is louder on a diaphragm that fits in a headset."""
_ROOM_MARGIN_DB = 10.0
"""A room this much quieter adds under 0.5 dB."""
_OVER_THE_MOUTH = 3.0
"""The mouth's harmonics add as vectors, so below this ratio they move a THD by more than a third."""


def read(step: MicrophoneSettings, parts: Mapping[str, Heard]) -> Result:
    heard = parts[LOUD]
    if not holds_sweep(step, heard, PRODUCT):
        raise UntrustedError(
            "No input heard the mouth. Check that it is on, and wired to the output `outside`. If it did "
            "play, the unit's microphone is dead or not connected."
        )
    mouth = _mouth(step, parts)
    loud, soft = _both_sweeps(step, parts)
    noise = noise_rms(parts[QUIET], PRODUCT) if QUIET in parts else math.nan
    pauses = [each.noise.mean_square**0.5 for each in (loud, soft) if each]
    gated = min(pauses) < _DIGITAL_SILENCE or noise < _DIGITAL_SILENCE
    noise_dbfs = math.nan if gated else 20 * math.log10(noise) + _SINE_DB
    sensitivity_dbfs = loud.level_db + _SINE_DB - mouth.level_db if mouth else math.nan
    self_noise_db_a = _PASCAL_DB_SPL + noise_dbfs - sensitivity_dbfs
    change_db = soft.midrange_db + SOFTER_DB - loud.midrange_db if soft else math.nan
    change_db -= mouth.gain_change_db if mouth else 0
    # A hole in one sweep would also read as a change of gain, so holes come first.
    if soft and not gated:
        soft.require_unbroken(loud)
        loud.require_unbroken(soft)
    departure_db = loud.departure_db(soft) if soft else None
    if sign := _sign_of_processing(change_db, departure_db, gated, self_noise_db_a):
        warnings = [
            f"{DOUBTFUL}: the microphone has gain control, a gate, noise suppression or a speech codec at "
            f"work. The sign is that {sign}. Switch that off in the unit and in the system's sound settings."
        ]
    else:
        loud.require_timed()  # Processing may spoil the markers.
        warnings = _limits_of_the_rig(step, loud, mouth, self_noise_db_a) if mouth else []
    found = _of_output(step, loud, mouth) | _distortion(step, loud, mouth)
    if mouth:
        found |= _of_reference(step, loud, mouth, sensitivity_dbfs, heard.whole.facts.get("full_scale_v"))
    found |= {
        "microphone_noise_dbfs_a": noise_dbfs,
        "microphone_self_noise_db_a": self_noise_db_a,
        "microphone_snr_db": _PASCAL_DB_SPL - self_noise_db_a,
        "microphone_gain_change_db": change_db,
        "microphone_processing": float(bool(sign)),
    }
    of_mouth = {Key("mouth_db_spl", INPUT): mouth.level_db + _PASCAL_DB_SPL} if mouth else {}
    return Result({Key(name): value for name, value in found.items()} | of_mouth, warnings=tuple(warnings))


def faults(step: MicrophoneSettings, loud: Heard) -> tuple[Check, ...]:
    """Only a mouth that is known to have played lays a silent microphone at the unit's door."""
    if holds_sweep(step, loud, PRODUCT) or not any(holds_sweep(step, loud, n) for n in loud.capture.channels):
        return ()
    key = str(Key("microphone_level_dbfs", step=step.name))
    message = (
        "Microphone: no signal, though another input heard the mouth. "
        "Likely cause: a dead capsule, a broken wire, or a microphone that is muted or not connected."
    )
    return (Check(name="dead microphone", key=key, status="fail", message=message),)


def _both_sweeps(step: MicrophoneSettings, parts: Mapping[str, Heard]) -> tuple[Swept, Swept | None]:
    """A gate may swallow the softer one."""
    loud = Swept(step, parts[LOUD], PRODUCT)
    loud.require_unclipped()
    if loud.over_noise_db < LEAST_OVER_NOISE_DB:
        raise UntrustedError(
            f"The unit's microphone has the mouth {loud.over_noise_db:.0f} dB above the noise, and "
            f"{LEAST_OVER_NOISE_DB:g} are needed. Check its port and place, raise the level, "
            "or quieten the room."
        )
    if not holds_sweep(step, parts[SOFT], PRODUCT):
        return loud, None
    soft = Swept(step, parts[SOFT], PRODUCT, loud.found.drift_ppm)
    soft.require_unclipped()
    return loud, soft


def _mouth(step: MicrophoneSettings, parts: Mapping[str, Heard]) -> Mouth | None:
    if step.reference == "none":
        return None
    taken = parts[LOUD].whole.facts.get("mouth")
    # A recording made elsewhere has no earlier take, so there the reference stands beside the unit.
    return Mouth.model_validate(taken) if taken else Mouth.of(step, parts)


def _of_output(step: MicrophoneSettings, loud: Swept, mouth: Mouth | None) -> Readings:
    gain_db, phase_rad = loud.curve_db, loud.phase_rad
    if mouth:
        gain_db, phase_rad = gain_db - mouth.curve, phase_rad - mouth.phase_rad
    return {
        "microphone_level_dbfs": loud.level_db + _SINE_DB,
        "microphone_output_dbfs": Trace(step.frequency_hz, loud.curve_db + _SINE_DB),
        "microphone_polarity": polarity(step.frequency_hz, gain_db, phase_rad, loud.top_hz),
        "microphone_band_top_hz": loud.top_hz,
        "microphone_drift_ppm": math.nan if loud.untimed else loud.found.drift_ppm,
    }


def _of_reference(
    step: MicrophoneSettings, loud: Swept, mouth: Mouth, sensitivity_dbfs: float, full_scale_v: float | None
) -> Readings:
    return {
        "microphone_sensitivity_dbfs": sensitivity_dbfs,
        "microphone_sensitivity_dbv_per_pa": sensitivity_dbfs + 20 * math.log10(full_scale_v or math.nan),
        "microphone_response_dbfs": Trace(step.frequency_hz, loud.curve_db + _SINE_DB - mouth.curve),
        "microphone_room_db_a": math.nan if mouth.noise_db_a is None else mouth.noise_db_a,
    }


def _thd_percent(step: MicrophoneSettings, harmonics: Floats, top_hz: float) -> Floats:
    """A harmonic above the link's band is missing and not zero, so with none there is no reading."""
    carried = np.outer(np.arange(2, step.thd_orders + 1), thd_frequency_hz(step)) <= top_hz * 1.0001
    return np.where(carried[0], 100 * np.sqrt((harmonics * carried).sum(axis=0)), np.nan)


def _at_1khz(step: MicrophoneSettings, thd_percent: Floats) -> float:
    return float(thd_percent[np.abs(thd_frequency_hz(step) - SENSITIVITY_HZ).argmin()])


def _distortion(step: MicrophoneSettings, loud: Swept, mouth: Mouth | None) -> Readings:
    hz, thd_percent = thd_frequency_hz(step), _thd_percent(step, loud.harmonics(), loud.top_hz)
    floor_percent = 100 * np.fmax(
        loud.response.thd_floor(step.thd_orders, hz, THD_OCTAVES, loud.noise),
        loud.response.thd_of_passing_noise(step.thd_orders, hz, THD_OCTAVES),
    )
    if mouth:
        floor_percent = np.fmax(floor_percent, _thd_percent(step, np.array(mouth.harmonics), loud.top_hz))
    return {
        "microphone_thd_percent": Trace(hz, thd_percent),
        "microphone_thd_floor_percent": Trace(hz, np.where(np.isnan(thd_percent), np.nan, floor_percent)),
        "microphone_thd_1khz_percent": _at_1khz(step, thd_percent),
        "microphone_thd_1khz_floor_percent": _at_1khz(step, floor_percent),
    }


def _sign_of_processing(
    change_db: float, departure_db: float | None, gated: bool, self_noise_db_a: float
) -> str:
    if departure_db is None:
        return f"it loses a sweep that is {SOFTER_DB:g} dB softer"
    if abs(change_db) > _MOST_GAIN_CHANGE_DB:
        return f"its gain moves by {change_db:+.1f} dB when the sweep is {SOFTER_DB:g} dB softer"
    if gated:
        return "it gives digital silence in a pause"
    if self_noise_db_a < _LEAST_SELF_NOISE_DB_A:
        return f"its noise of {self_noise_db_a:.0f} dB(A) is less than any small capsule has"
    if departure_db > _MOST_DEPARTURE_DB:
        return f"its response changes by {departure_db:.1f} dB when the sweep is {SOFTER_DB:g} dB softer"
    return ""


def _limits_of_the_rig(
    step: MicrophoneSettings, loud: Swept, mouth: Mouth, self_noise_db_a: float
) -> list[str]:
    found = []
    if mouth.noise_db_a is not None and mouth.noise_db_a > self_noise_db_a - _ROOM_MARGIN_DB:
        found.append(
            f"{BOUND}: {ROOM_TOO_LOUD}. "
            f"The noise at the reference microphone is not {_ROOM_MARGIN_DB:g} dB less."
        )
    own, its = (
        _at_1khz(step, _thd_percent(step, np.array(harmonics), loud.top_hz))
        for harmonics in (loud.harmonics(), mouth.harmonics)
    )
    if own < _OVER_THE_MOUTH * its:
        found.append(
            f"{BOUND}: the microphone's THD at 1 kHz may be the mouth's. "
            f"It is under {_OVER_THE_MOUTH:g} times what the reference microphone reads."
        )
    return found
