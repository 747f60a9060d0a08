"""Fades, windows and filters given by their magnitude."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from benchqa.signal import Curve, Floats

NEPER_PER_DB = float(np.log(10) / 20)


def ramp(x: Floats, zero_at: float, one_at: float) -> Floats:
    """Return a raised cosine that is 0 on one side and 1 on the other. It may rise or fall."""
    shape = np.clip((x - zero_at) / (one_at - zero_at), 0, 1)
    between = (shape > 0) & (shape < 1)
    shape[between] = 0.5 - 0.5 * np.cos(np.pi * shape[between])
    return shape


def plateau(x: Floats, rise_from: float, flat_from: float, flat_to: float, fall_to: float) -> Floats:
    return ramp(x, rise_from, flat_from) * ramp(x, fall_to, flat_to)


def faded(samples: Floats, rate: int, fade_s: float) -> Floats:
    """Return (samples,) or (samples, channels) faded in and out."""
    last, fade = len(samples) - 1, fade_s * rate
    return (samples.T * plateau(np.arange(last + 1.0), 0, fade, last - fade, last)).T


def minimum_phase(gain_db: Floats) -> NDArray[np.complex128]:
    """Return the causal response of least delay with these gains, given on the bins of an even real FFT."""
    cepstrum = irfft(gain_db * NEPER_PER_DB)
    half = len(cepstrum) // 2
    cepstrum[1:half] *= 2
    cepstrum[half + 1 :] = 0
    return np.exp(rfft(cepstrum))


def equalised(samples: Floats, rate: int, gain: Curve) -> Floats:
    """Return one channel filtered by a curve, exactly and with no delay."""
    size = next_fast_len(len(samples) + rate // 2, real=True)
    response = 10 ** (gain.at(rfftfreq(size, 1 / rate)) / 20)
    return irfft(rfft(samples, size) * response, size)[: len(samples)]


def power(spectrum: NDArray[Any]) -> Floats:
    return spectrum.real**2 + spectrum.imag**2


def noise_density(samples: Floats) -> Floats:
    """Return the Hann-windowed spectrum of each row, as the variance of white noise of that density."""
    window = np.hanning(samples.shape[-1])
    return power(rfft(samples * window)) / (window @ window)


def decibels(power_ratio: Floats) -> Floats:
    """Return 10·lg. Digital silence reads -300 dB, since nothing stored may be infinite; NaN stays NaN."""
    return 10 * np.log10(np.maximum(power_ratio, 1e-30))
