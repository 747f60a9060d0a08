"""Recordings of headphones made with filters and noises that share nothing with the product's simulator."""

import numpy as np
import soxr
from scipy.signal import butter, iirpeak, lfilter, sosfilt

from benchqa.bench.roles import ROLES
from benchqa.record import Run
from benchqa.sequence import stimulus
from benchqa.sequence.evaluation import Evaluator
from benchqa.sequence.recordings import captures_of
from benchqa.sequence.verdicts import judged
from benchqa.signal import Signal, full_scale_to_pa

RATE = 48_000
FULL_SCALE_DB = 130.0
RMS_PA = 2.0  # 100 dB SPL


def filtered(x, order, hz, kind):
    return sosfilt(butter(order, hz, kind, fs=RATE, output="sos"), x, axis=0)


def bent(x, vary):
    """A little distortion, in the bass, for a drive whose peak is 1."""
    motion = filtered(x, 2, 180, "lowpass")
    return x + motion * motion * (0.006 * vary(0.1) + 0.004 * vary(0.1) * motion)


def driver(x, random, spread=1.0, peak=None):
    """One ear's pressure: a bass roll-off, two resonances, a little distortion, all differing by unit."""
    vary = lambda share: 1 + spread * share * random.standard_normal()  # noqa: E731
    y = filtered(bent(x / (peak or np.abs(x).max()), vary), 2, 25 * vary(0.05), "highpass")
    for hz, q, gain in ((2_900, 1.5, 1.2), (8_500, 4, 0.8)):
        y = y + gain * vary(0.05) * lfilter(*iirpeak(hz * vary(0.015), q, fs=RATE), y)
    return np.sqrt(2) * RMS_PA * vary(0.035) * filtered(y, 1, 14_000, "lowpass")


def drive_between(frame, length, low_hz, high_hz):
    """Return the samples during which the sweep passes a band."""
    first, last = (round((frame.sweep_at_s + frame.sweep.time_s(hz)) * RATE) for hz in (low_hz, high_hz))
    return np.arange(first, min(last, length))


def at_peak(noise, below_db):
    return noise * RMS_PA * 10 ** (below_db / 20) / np.abs(noise).max()


def rub(y, frame, random, db=-55):
    """Band noise while the diaphragm is near one end of its travel."""
    gate, inside = np.zeros(len(y)), drive_between(frame, len(y), 40, 160)
    gate[inside] = y[inside] > 0.7 * np.abs(y[inside]).max()
    return y + at_peak(gate * filtered(random.standard_normal(len(y)), 2, (2_000, 9_000), "bandpass"), db)


def clicks(y, frame, random, db=-55, count=3):
    """A few short rings, anywhere in the lower half of the sweep."""
    y, time_s = y.copy(), np.arange(240) / RATE
    for at in random.choice(drive_between(frame, len(y), 25, 600), count):
        ring = np.exp(-time_s / 4e-4) * np.sin(2 * np.pi * random.uniform(2_000, 10_000) * time_s)
        y[at : at + len(ring)] += at_peak(ring, db)
    return y


KNOCKS = {
    "one sample": lambda _: np.ones(1),
    "two samples": lambda _: np.array([1, -0.6]),
    "a blunt pulse": lambda _: np.exp(-np.arange(48) / 3),
    "0.1 ms of ringing": lambda r: np.exp(-np.arange(48) / 5) * np.sin(r.uniform(0.3, 1.3) * np.arange(48)),
    "0.2 ms of noise": lambda r: np.exp(-np.arange(96) / 10) * r.standard_normal(96),
}
"""The shortest clicks, which have the least energy for their peak."""


def knocks(y, frame, random, shape, band_hz=(25, 15_000), db=-55, count=3, apart_s=0):
    y, places = y.copy(), drive_between(frame, len(y), *band_hz)[:: round(apart_s * RATE) or 1]
    for at in random.choice(places, count, replace=not apart_s):
        knock = at_peak(KNOCKS[shape](random), db)
        y[at : at + len(knock)] += knock
    return y


def bass_distortion(y, frame, random, percent=3):
    bass = filtered(y, 2, 200, "lowpass")
    return y + filtered(2 * percent / 100 * bass**2 / np.abs(bass).max(), 1, 10, "highpass")


DEFECTS = {
    "rub and buzz": rub,
    "loose particles": clicks,
    "seal": lambda y, *_: filtered(y, 1, 120, "highpass"),
    "balance": lambda y, *_: y * 10 ** (-4 / 20),
    "THD": bass_distortion,
    "polarity": lambda y, *_: -y,
    "dead driver": lambda y, *_: 0 * y,
}
"""By the check that is to catch each."""


def recording(
    sequence,
    seed,
    defect=None,
    ear=0,
    *,
    ppm=0.0,
    noise_db=30.0,
    rate=RATE,
    spread=1.0,
    spoil=None,
    played=None,
):
    """Return a unit's answer to the whole stimulus, or to `played`, in full-scale units.

    `spoil` disturbs it in pascals.
    """
    random = np.random.default_rng(seed)
    played = np.pad(stimulus.whole(sequence, RATE)[0] if played is None else played, ((0, RATE // 4), (0, 0)))
    frame = next(step.frame for step in sequence.definition.steps if step.kind == "sweep")
    ears = [driver(x, random, spread) for x in played.T]
    if defect is not None:
        ears[ear] = defect(ears[ear], frame, random)
    pascals = np.column_stack(ears)
    pascals = pascals if spoil is None else spoil(pascals, frame, random)
    pascals = np.pad(pascals, ((int(random.integers(500, RATE // 2)), 0), (0, 0)))
    if ppm or rate != RATE:
        pascals = soxr.resample(pascals, RATE, rate * (1 + ppm * 1e-6), quality="VHQ")
    pascals = pascals + 20e-6 * 10 ** (noise_db / 20) * random.standard_normal(pascals.shape)
    return pascals / full_scale_to_pa(FULL_SCALE_DB)


def run_of(sequence, samples, limits=None, *, rate=RATE, golden=False, serial="1", more=()):
    """Judge a recording as `benchqa ingest` does, with no file and no database. `more` follow the ears."""
    channels, full_scale_pa = sequence.definition.channels + more, full_scale_to_pa(FULL_SCALE_DB)
    channels += ("room",) * (samples.shape[1] - len(channels))
    scales = [full_scale_pa if ROLES[name].unit == "Pa" else 1 for name in channels]
    signal = Signal(samples * scales, rate, sequence.definition.sound_field)
    evaluator = Evaluator(sequence)
    steps = [evaluator.evaluate(c) for c in captures_of(sequence, signal, channels, full_scale_pa)]
    blank = Run(model="M", serial=serial, origin="imported", verdict="error", golden=golden)
    return judged(blank, [steps], evaluator, limits)
