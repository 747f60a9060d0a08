"""Reads a calibrator's tone, and refuses one that would give a wrong calibration."""

import math
import threading

import numpy as np
from scipy.fft import rfft, rfftfreq

from benchqa.bench.protocol import Bench, OnCalibrator, Recording, Request
from benchqa.bench.settings import CalibratorSettings
from benchqa.dsp.shapes import power
from benchqa.errors import CalibrationError
from benchqa.signal import db_spl_to_pa

DURATION_S = 2.0
_BLOCK_S = 0.2
_CLIPPED = 0.99
# Of the power. With less on the strongest line there is no tone, and not merely a noisy one.
_LEAST_SHARE = 0.2
_MAX_FREQUENCY_ERROR = 0.02
_MAX_UNSTEADINESS_DB = 0.2
# Noise this far down moves the level by 0.004 dB. A calibrator's own distortion is about 1 %.
_MIN_PURITY_DB = 30.0


def pa_per_unit(bench: Bench, channel: str, calibrator: CalibratorSettings, stop: threading.Event) -> float:
    """Listen to the calibrator on one input, and return the pressure of a sample of 1.0."""
    bench.arrange(OnCalibrator(channel, calibrator))
    silence = np.zeros((round(DURATION_S * bench.sample_rate), 1))
    request = Request(samples=silence, outputs=bench.outputs[:1], inputs=(channel,), patience=0, stop=stop)
    rms = tone_rms(bench.play_and_record(request), bench.sample_rate, calibrator.frequency_hz, channel)
    return db_spl_to_pa(calibrator.level_at_microphone_db_spl) / rms


def tone_rms(recording: Recording, rate: int, frequency_hz: float, channel: str) -> float:
    """Return the tone's RMS in full-scale units, from the recording's first channel."""
    samples = recording.samples[:, 0]

    def refuse(cause: str, remedy: str) -> CalibrationError:
        return CalibrationError(f"The tone on the {channel} input {cause}. {remedy}")

    if np.abs(samples).max() >= _CLIPPED:
        raise refuse("is clipped", "Turn the input gain down, and calibrate again.")
    samples = samples - samples.mean()
    hz = rfftfreq(len(samples), 1 / rate)
    # The rumble of a building is below 20 Hz, and has no part in the reading.
    spectrum = power(rfft(samples * np.blackman(len(samples)))) * (hz >= 20)
    found_hz = float(hz[spectrum.argmax()])
    tone = spectrum[np.abs(hz - found_hz) <= max(8.0, 0.01 * found_hz)].sum()
    if not tone > _LEAST_SHARE * spectrum.sum():
        raise refuse("cannot be heard", "Check that the calibrator is on, and fitted to this microphone.")
    if abs(found_hz / frequency_hz - 1) > _MAX_FREQUENCY_ERROR:
        raise refuse(
            f"is off frequency: {found_hz:.0f} Hz, not {frequency_hz:g} Hz",
            "Check the calibrator's setting, its battery, and that it is fitted.",
        )
    block = round(_BLOCK_S * rate)
    window = np.hanning(block)
    blocks = power(rfft(samples[: len(samples) // block * block].reshape(-1, block) * window))
    near = np.abs(rfftfreq(block, 1 / rate) - found_hz) <= max(6 / _BLOCK_S, 0.01 * found_hz)
    mean_squares = 2 * blocks[:, near].sum(axis=1) / (block * window @ window)
    unsteady_db = 10 * math.log10(mean_squares.max() / max(mean_squares.min(), 1e-30))
    purity_db = 10 * math.log10(tone / max(spectrum.sum() - tone, 1e-30 * tone))
    # A flag alone is no reason: some drivers raise one on every clean capture, and a gap shows in the tone.
    if recording.flagged and (unsteady_db > _MAX_UNSTEADINESS_DB or purity_db < _MIN_PURITY_DB):
        raise refuse("is unsteady: the sound card dropped out", "Close other programs, and try again.")
    if unsteady_db > _MAX_UNSTEADINESS_DB:
        raise refuse(
            f"is unsteady: it moved by {unsteady_db:.2f} dB",
            "Seat the calibrator firmly, let it settle, and try again.",
        )
    if purity_db < _MIN_PURITY_DB:
        raise refuse(
            f"is noisy or distorted: it stands {purity_db:.0f} dB above the rest, and "
            f"{_MIN_PURITY_DB:g} are needed",
            "Quieten the room, and check the calibrator's seal and the preamplifier's gain.",
        )
    return math.sqrt(mean_squares.mean())
