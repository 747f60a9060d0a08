"""The part of a capture in which a step only listens."""

from benchqa.signal import Floats
from benchqa.steps.sound import Heard
from benchqa.steps.validity import MOST_MISSING_S, UntrustedError, require_unbroken


def middle(heard: Heard, samples: Floats, settling_s: float) -> Floats:
    """Return the middle of a capture's `samples`: as long as its sound, less `settling_s` at each end.

    Silence cannot be timed, and the ends may hold the last of another sound or the first of the next.
    """
    rate, length = heard.sample_rate, len(heard.sound.samples)
    if (missing_s := (length - len(samples)) / rate) > MOST_MISSING_S:
        raise UntrustedError(
            f"The recording misses {missing_s:.2f} s of the {length / rate:g} s of listening. "
            "Record until the stimulus file has ended."
        )
    length -= 2 * round(settling_s * rate)
    start = (len(samples) - length) // 2
    require_unbroken(heard.capture, start / rate, length / rate, {})
    return samples[start : start + length]
