"""What spoils the capture of music."""

import numpy as np
from scipy.fft import irfft, rfftfreq
from scipy.ndimage import uniform_filter1d

from benchqa.dsp.align import Alignment
from benchqa.dsp.convolution import Convolver
from benchqa.electroacoustics.coherence import Played, Welch
from benchqa.signal import Floats
from benchqa.steps.validity import RETEST, UntrustedError, dropout, loudest_moment_db_spl, require_ends

_MAX_SLIP_S = 0.0003
_HIGH_PASS_HZ, _HIGH_PASS_RINGS_S = 100, 0.05
# A hole is a moment with this share of the power that is due, where that is this share of its mean or more.
_MOMENT_S, _HOLE_SHARE, _LOUD_SHARE = 0.002, 0.03, 0.02
# A device that clips flattens its crests over and over, and is to be scored for that.
_MOST_HOLES, _CREST_OF_PEAK = 4, 0.5


def room_noise_db_spl(room: Floats, played: Played, rate: int) -> float:
    """Return the loudest moment above 100 Hz that is not the device's own music."""
    room = room[: len(played.samples)]
    if len(room) < len(played.samples):
        played = Played(played.samples[: len(room)], rate)
    other = room - Welch(room, played, rate).predicted()
    # A room's echoes are longer than the fitted response, so a part of the music stays.
    spill = uniform_filter1d((room - other) ** 2, round(0.5 * rate))
    # A second-order Butterworth high-pass, from its response: importing scipy.signal takes half a second.
    size = 2 * round(_HIGH_PASS_RINGS_S * rate)
    s = 1j * np.tan(np.pi * rfftfreq(size)) / np.tan(np.pi * _HIGH_PASS_HZ / rate)
    taps = np.roll(irfft(s**2 / (s**2 + np.sqrt(2) * s + 1)), size // 2)
    noise = Convolver(other - other[0], size)(taps)
    return loudest_moment_db_spl(noise**2 - spill, rate)


def require_whole_music(aligned: Alignment, length: int, rate: int) -> None:
    after = length - aligned.source_start - len(aligned.source)
    require_ends(aligned.source_start / rate, after / rate, "music")
    if aligned.slip_samples > _MAX_SLIP_S * rate:
        raise UntrustedError(f"Samples were lost or repeated during the music: a dropout. {RETEST}")


def require_no_hole(heard: Floats, predicted: Floats, rate: int) -> None:
    """Refuse music that falls silent, or to its offset, where the linear response says that it is loud."""
    width = round(_MOMENT_S * rate)
    got, wanted = (uniform_filter1d(np.diff(samples) ** 2, width) for samples in (heard, predicted))
    holes = np.flatnonzero((got < _HOLE_SHARE * wanted) & (wanted > _LOUD_SHARE * wanted.mean()))
    if 0 < np.count_nonzero(np.diff(holes, prepend=-np.inf) > 2 * width) <= _MOST_HOLES:
        at = int(holes[0])
        if np.abs(heard[at]) < _CREST_OF_PEAK * np.abs(heard).max():
            raise dropout(at / rate)
