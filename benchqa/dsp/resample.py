"""Band-limited change of sample rate."""

import numpy as np
import soxr

from benchqa.signal import Floats


def resample(samples: Floats, from_hz: float, to_hz: float) -> Floats:
    """Return (samples,) or (samples, channels) at another rate, with no delay. Rates may be fractional."""
    if from_hz == to_hz:
        return samples
    return soxr.resample(np.ascontiguousarray(samples), from_hz, to_hz, quality="VHQ")
