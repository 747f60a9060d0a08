"""The impulse response behind a recording of any broadband stimulus."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.fft import irfft, next_fast_len, rfft

from benchqa.dsp.shapes import power
from benchqa.errors import SignalError
from benchqa.signal import Floats, Signal


def inverse_spectrum(stimulus: NDArray[Any]) -> NDArray[np.complex128]:
    """Return 1/X, let go to zero where the stimulus is 80 dB below its strongest and only noise is left."""
    density = power(stimulus)
    return stimulus.conj() / (density + 1e-8 * density.max())


def deconvolve(recording: Signal, stimulus: ArrayLike) -> Signal:
    """Return each channel's impulse response, in pascals per unit of a stimulus of the same sample rate.

    It is as long as the recording and keeps its delay, so a sweep's harmonics lie before the linear peak.
    """
    sent = Signal(stimulus, recording.sample_rate)
    if sent.channels != 1 or not sent.pascals.any():
        raise SignalError(
            "The stimulus must be one channel that is not silent. Give the one that was played."
        )
    length = len(recording.pascals)
    size = next_fast_len(length + len(sent.pascals), real=True)
    inverse = inverse_spectrum(rfft(sent.columns[:, 0], size))
    response: Floats = irfft(rfft(recording.pascals.T, size) * inverse, size).T[:length]
    return Signal(response, recording.sample_rate, recording.field)
