"""A short, broadband, music-like piece, so that nothing depends on a recording that cannot be shipped."""

import numpy as np
from scipy.fft import irfft, rfft, rfftfreq

from benchqa.dsp.resample import resample
from benchqa.signal import Floats

_RATE = 48_000
_PEAK = 0.9
_MINOR_PENTATONIC = (0, 3, 5, 7, 10, 12, 15)
_CHORDS = ((0, 3, 7), (-4, 0, 3), (3, 7, 10), (-2, 2, 5))


def music_like(duration_s: float, rate: int, seed: int = 0) -> Floats:
    """Return stereo bass, chords, melody and drums, of peak 0.9. A seed gives one piece at every rate."""
    # Stored runs are compared with this piece again, and RandomState is frozen across NumPy versions.
    random = np.random.RandomState(seed)
    mix = np.zeros((round(duration_s * _RATE), 2))
    beat_s = 60 / random.uniform(100, 132)
    key_hz = 110 * 2 ** (random.randint(-3, 5) / 12)

    def add(sound: Floats, start_s: float, gain: float, pan: float) -> None:
        start = round(start_s * _RATE)
        length = max(0, min(len(sound), len(mix) - start))
        mix[start : start + length] += gain * np.outer(sound[:length], np.sqrt([1 - pan, pan]))

    for eighth in range(int(2 * duration_s / beat_s) + 1):
        start_s = eighth * beat_s / 2 + random.uniform(0, 0.006)
        chord = _CHORDS[eighth // 4 % len(_CHORDS)]
        if eighth % 4 == 0:
            for voice, semitones in enumerate(chord):
                note = _note(2 * key_hz * 2 ** (semitones / 12), 2.1 * beat_s, 1.5, 1.15, random)
                add(note, start_s, 0.22, 0.25 + 0.25 * voice)
            add(_kick(), start_s, 0.55, 0.5)
        if eighth % 2 == 0:
            add(_note(key_hz / 2 * 2 ** (chord[0] / 12), beat_s, 0.5, 1.4, random), start_s, 0.4, 0.5)
        if eighth % 4 == 2:
            add(_hit(300, 6_000, 0.07, random), start_s, 0.16, 0.45)
        melody_hz = 4 * key_hz * 2 ** (random.choice(_MINOR_PENTATONIC) / 12)
        add(_note(melody_hz, beat_s, 0.25, 1.2, random), start_s, 0.25, random.uniform(0.35, 0.65))
        add(_hit(5_000, 14_000, 0.04 + 0.08 * (eighth % 2), random), start_s, 0.04, 0.55)
    piece = resample(mix, _RATE, rate)
    return piece * (_PEAK / np.abs(piece).max())


def _note(
    pitch_hz: float, length_s: float, decay_s: float, tilt: float, random: np.random.RandomState
) -> Floats:
    time_s = np.arange(round(length_s * _RATE)) / _RATE
    vibrato_s = 0.003 / (2 * np.pi * 5.5) * np.sin(2 * np.pi * 5.5 * time_s + random.uniform(0, 6))
    turn = np.exp(2j * np.pi * pitch_hz * (time_s + vibrato_s))
    # Horner's rule sums the partials without a sine for each.
    partials = np.zeros_like(turn)
    for order in range(min(40, int(16_000 / pitch_hz)), 0, -1):
        partials = (partials + order**-tilt * np.exp(1j * random.uniform(0, 2 * np.pi))) * turn
    edges = np.minimum(1, np.minimum(time_s / 0.008, (length_s - time_s) / 0.03))
    return partials.imag * edges * np.exp(-time_s / decay_s)


def _kick() -> Floats:
    time_s = np.arange(round(0.4 * _RATE)) / _RATE
    cycles = 45 * time_s + 2.5 * (1 - np.exp(-time_s / 0.03))
    return np.sin(2 * np.pi * cycles) * np.exp(-time_s / 0.06)


def _hit(low_hz: float, high_hz: float, decay_s: float, random: np.random.RandomState) -> Floats:
    length = _RATE // 2
    frequency_hz = rfftfreq(length, 1 / _RATE)
    band = (
        (frequency_hz / low_hz) ** 2
        / (1 + (frequency_hz / low_hz) ** 2)
        / (1 + (frequency_hz / high_hz) ** 4)
    )
    noise = irfft(rfft(random.standard_normal(length)) * band)
    time_s = np.arange(length) / _RATE
    return noise / noise.std() * np.minimum(1, time_s / 0.001) * np.exp(-time_s / decay_s)
