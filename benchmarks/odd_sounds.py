"""Sounds of kinds that no surrogate is trained on, to try the known errors and the detection of strangers."""

import numpy as np
from scipy import signal as sg

from benchqa.surrogates.generated import RATE_HZ
from benchqa.surrogates.sounds import Sound


def _between(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def _sine(hz, time_s):
    return np.sin(2 * np.pi * hz * time_s)


def _click(rng, time_s):
    return np.arange(len(time_s)) == rng.integers(len(time_s))


def _pip(rng, time_s):
    inside = np.abs(time_s - rng.uniform(0, time_s[-1])) < _between(rng, 0.001, 0.03)
    return inside * _sine(_between(rng, 60, 12_000), time_s)


def _comb(rng, time_s):
    hz = np.geomspace(_between(rng, 20, 300), _between(rng, 5_000, 20_000), rng.integers(4, 32))
    return sum(_sine(each, time_s + rng.random()) for each in hz)


def _echoes(rng, time_s):
    noise, lag = rng.normal(size=len(time_s)), round(_between(rng, 10, 1_000))
    for _ in range(rng.integers(1, 9)):
        noise += np.roll(noise, lag)
    return noise


_MAKERS = {
    "square wave": lambda rng, t: np.sign(_sine(_between(rng, 20, 5_000), t)),
    "pulse train": lambda rng, t: np.arange(len(t)) % round(_between(rng, 20, 10_000)) == 0,
    "one click": _click,
    "one pip": _pip,
    "multitone": _comb,
    "rippled noise": _echoes,
    "frozen noise": lambda rng, t: np.resize(rng.normal(size=round(_between(rng, 64, 4_096))), len(t)),
    "gated tone": lambda rng, t: (_sine(_between(rng, 2, 200), t) > 0) * _sine(_between(rng, 100, 9_000), t),
    "siren": lambda rng, t: sg.chirp(t % _between(rng, 0.01, 0.3), 300, 0.1, _between(rng, 600, 6_000)),
    "offset": lambda rng, t: _between(rng, 0.3, 300) + _sine(_between(rng, 100, 5_000), t),
    "infrasound": lambda rng, t: _between(rng, 1, 1_000) * _sine(rng.uniform(2, 15), t) + _sine(700, t),
    "ultrasound": lambda rng, t: _between(rng, 1, 1_000) * _sine(rng.uniform(19e3, 23e3), t) + _sine(700, t),
}


def odd_sounds(seed, each):
    """Yield `each` sounds of every kind, of 0.3 to 1.5 s."""
    rng = np.random.default_rng(seed)
    for kind, make in _MAKERS.items():
        for _ in range(each):
            time_s = np.arange(round(rng.uniform(0.3, 1.5) * RATE_HZ)) / RATE_HZ
            yield Sound(make(rng, time_s).astype(float)[:, None], RATE_HZ, kind, "")
