"""The reference cases of ISO 532-1, DIN 45692 and hearing balance, for the tests and the validation page."""

import csv

import numpy as np
import soundfile
from scipy.signal import butter, sosfilt

from benchqa import Signal, metrics
from benchqa.dsp.resample import resample
from benchqa.signal import db_spl_to_pa, full_scale_to_pa
from tests.support import shared

CHANGES = {
    "none": lambda x: x,
    "clip_1_rms": lambda x: x.clip(-rms(x), rms(x)),
    "lowpass_4000": lambda x: sosfilt(butter(4, 4000, fs=48_000, output="sos"), x),
    "highpass_400": lambda x: sosfilt(butter(2, 400, "high", fs=48_000, output="sos"), x),
}


def rms(samples):
    return np.sqrt(np.mean(samples**2))


def rows(*path):
    with shared("reference", *path).open(encoding="utf-8") as lines:
        return list(csv.DictReader(lines))


def iso_column(name):
    return np.loadtxt(shared("reference", "iso532-1", name), delimiter=",", skiprows=1)[:, 1]


def recording(folder, name, full_scale_db, field="free"):
    samples, rate = soundfile.read(shared("reference", folder, name))
    return Signal(samples * full_scale_to_pa(float(full_scale_db)), rate, field)


def iso_errors(row):
    """Return the largest errors of a case's loudness and of its specific loudness, 0 where it lists none."""
    if row["method"] == "levels":
        result = metrics.loudness_from_levels(iso_column(row["file"]))
    else:
        model = metrics.loudness if row["method"] == "stationary" else metrics.time_varying_loudness
        result = model(recording("iso532-1", row["file"], row["full_scale_db"]))
    expected = float(row["n_sone"]) if row["n_sone"] else iso_column(row["loudness_file"])
    pattern_error = 0.0
    if row["specific_file"]:
        pattern = result.specific_sone_per_bark
        if row["specific_bark"]:
            pattern = pattern[:, round(10 * float(row["specific_bark"])) - 1]
        pattern_error = np.abs(pattern - iso_column(row["specific_file"])).max()
    return np.abs(result.sone - expected).max(), pattern_error


def din_acum(row):
    return metrics.sharpness(recording("din45692", row["file"], row["full_scale_db"])).acum


def excerpt(name):
    """The left channel of a piece from 6 to 10 s, at 48 kHz."""
    samples, rate = soundfile.read(shared("field", "music", name))
    return resample(samples[6 * rate : 10 * rate, 0], rate, 48_000)


def balance_case(row):
    source = excerpt(row["music"])
    return metrics.fidelity(Signal(CHANGES[row["change"]](source), 48_000), Signal(source, 48_000))


def band_noise(low_hz, high_hz, level_db_spl, duration_s=2.0, rate=48_000, tilt=0.0):
    """Noise with ideal edges, and the same waveform at any rate. A tilt of -0.5 makes it pink."""
    count = round(duration_s * rate)
    hz = np.arange(round(low_hz * duration_s), round(high_hz * duration_s)) / duration_s
    spectrum = np.zeros(count // 2 + 1, complex)
    phases = np.random.default_rng(1).uniform(0, 2 * np.pi, len(hz))
    spectrum[np.round(hz * duration_s).astype(int)] = hz**tilt * np.exp(1j * phases)
    samples = np.fft.irfft(spectrum, count)
    return Signal(samples * db_spl_to_pa(level_db_spl) / rms(samples), rate)


def melody(duration_s=3.0, seed=0):
    """Overlapping plucked notes with many partials: enough like music for hearing balance."""
    random = np.random.default_rng(seed)
    samples = np.zeros(round(duration_s * 48_000))
    for start in range(0, len(samples), 6000):
        time_s = np.arange(min(24_000, len(samples) - start)) / 48_000
        pitch_hz = 110 * 2 ** (random.integers(36) / 12)
        for partial in range(1, min(30, int(12_000 / pitch_hz))):
            wave = np.sin(2 * np.pi * (partial * pitch_hz * time_s + random.random()))
            fade = np.minimum(time_s / 0.003, 1) * np.exp(-12 * time_s)
            samples[start : start + len(time_s)] += 0.1 * wave * fade / partial**1.2
    return samples
