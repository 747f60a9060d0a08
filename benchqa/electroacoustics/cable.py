"""Compares a recording made through a cable with the samples that were played, whatever they are.

Each short block is fitted with a filter of its own. That absorbs gain, polarity, tone, a clock's drift and a
slow change of gain. It cannot absorb a jump, and a dropout begins and ends with one.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.ndimage import uniform_filter1d

from benchqa.dsp.align import coarse_delay
from benchqa.dsp.shapes import faded, power
from benchqa.signal import Floats

_BLOCK_S = 0.02
_TAPS_EACH_SIDE = 12
# As far as the largest drift, or a card's buffer, moves the signal from one block to the next.
_SEARCH_S = 0.05
# A jump is larger than each of these: a share of the peak, which crossover distortion stays below; a share
# of the block's steepest slope, which an amplifier's harmonics stay below; and the peaks of the noise.
_JUMP_OF_PEAK, _JUMP_OF_SLOPE, _JUMP_OF_NOISE = 0.004, 0.2, 7.0
# A block is missing when it is this far below the usual gain. A filter's phase alone moves a block of deep
# bass, which holds less than a cycle, by up to a factor of five.
_MISSING = 0.05
# An amplifier that sleeps gives less than the first share of its usual gain, and one awake the second.
_ASLEEP, _AWAKE = 0.3, 0.7
# Above this a player's or a converter's filter may take a whole block away.
_PASSED_HZ = 12_000.0
# A driver's and a room's answer lies within this, once the stimulus is compressed to a pulse.
_PULSE_S = 0.05
# Over longer music, two clocks drift far enough apart to smear that pulse.
_STEADY_S = 1.0
# With this share of the power found, no slower search is tried.
_SURE_SHARE = 0.5
_HEARD_HZ = (100.0, 10_000.0)
# Steady tones hold nearly all their energy in a few hundred hertz; sweeps and music need thousands.
_LINES_ENERGY, _LINES_HZ = 0.9, 200.0
# A line is sought as far away as two clocks can move it, and compared with the band beside that.
_LINE_DRIFT, _BESIDE_HZ = 1e-3, 20.0
# In power per hertz. Noise on so few bins scatters widely, but not this far.
_LINE_OVER_BESIDE = 30.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Comparison:
    """Times count from the start of what was played. Levels are in the recording's units."""

    delay_s: float
    peak: float
    noise_rms: float
    breaks_s: tuple[float, ...]
    """Where a block jumps, or is missing."""
    sounding_blocks: int
    awake_s: float | None
    """When a recording that began quietly reached its usual gain."""
    first_sound_s: float
    cut_off: bool
    """Whether the recording starts after the first sound, or ends before the last."""


def compare(recorded: Floats, played: Floats, rate: int) -> Comparison:
    """Compare (samples,) with (samples, outputs). The cable may carry any one of the outputs."""
    delay = coarse_delay(recorded, played, rate)
    block, reach = round(_BLOCK_S * rate), round(_SEARCH_S * rate)
    edge = reach + block + _TAPS_EACH_SIDE + 1
    index = np.arange(len(played) + block) + delay
    heard = recorded[np.clip(index, 0, len(recorded) - 1)]
    sent = _carried(heard[: len(played)], played)
    sent_peak = np.abs(sent).max()
    sounding = np.flatnonzero(np.abs(sent) > 0.01 * sent_peak)
    slack = block // 4
    cut_off = sounding[0] + delay < -slack or sounding[-1] + delay > len(recorded) + slack

    # Slopes have no offset and little hum, and a jump is one large sample of them.
    slopes, sent_slopes = np.diff(heard, prepend=heard[0]), np.diff(np.pad(sent, (edge + 1, 2 * edge)))
    taps = sliding_window_view(sent_slopes, 2 * _TAPS_EACH_SIDE + 1)
    starts = np.arange(0, len(played) - 1, block - slack)
    peak = float(np.ptp(heard)) / 2
    lag, jumps, noises, gains = 0, np.zeros(len(starts)), np.zeros(len(starts)), np.full(len(starts), np.nan)
    places, padded = starts.copy(), np.pad(sent, (edge, 2 * edge))
    for number, start in enumerate(starts):
        got, at = slopes[start : start + block], start + edge
        wanted = padded[at + lag :][:block]
        in_band = np.diff(wanted).std() < 2 * np.sin(np.pi * min(0.5, _PASSED_HZ / rate)) * wanted.std()
        if in_band and wanted.std() > 0.05 * sent_peak:
            gains[number] = heard[start : start + block].std() / wanted.std()
        allowed = max(_JUMP_OF_PEAK * peak, _JUMP_OF_SLOPE * np.abs(got).max())
        left = _unexplained(got, taps[at + lag - _TAPS_EACH_SIDE :][:block])
        if np.abs(left).max() > allowed:
            # The clocks may have moved apart: since the last block, and even within this one.
            near = sent_slopes[at + lag - slack : at + lag + slack + block]
            far = sent_slopes[at - reach : at + reach + block]
            for other in (lag, lag - slack + _best_lag(got, near), _best_lag(got, far) - reach):
                retried = _unexplained(got, _drifting(taps[at + other - _TAPS_EACH_SIDE :][:block]))
                if np.abs(retried).max() <= allowed:
                    lag, left = min(max(other, -reach), reach), retried
                    break
        places[number] += np.abs(left).argmax()
        noises[number] = left.std()
        jumps[number] = np.abs(left).max() * (np.abs(left).max() > allowed)

    noise = float(np.percentile(noises, 25))
    loud = ~np.isnan(gains)
    usual = float(np.median(gains[loud])) if loud.any() else 0.0
    missing = gains < _MISSING * usual
    broken = np.where(missing, starts, places)[missing | (jumps > _JUMP_OF_NOISE * noise)]
    awake = starts[gains > _AWAKE * usual]
    # After a long pause, what came before it lies too early, and the start only looks quiet.
    before = recorded[: max(0, sounding[0] + delay - slack)][-rate // 2 :]
    too_early = len(before) and np.ptp(before) > _ASLEEP * peak
    slept = len(awake) and gains[loud][0] < _ASLEEP * usual and not too_early
    # Beyond the recording's ends, nothing is known.
    inside = (broken + delay > block) & (broken + delay < len(recorded) - 2 * block) | (not cut_off)
    return Comparison(
        delay_s=delay / rate,
        peak=peak,
        noise_rms=noise / 2**0.5,
        breaks_s=tuple((broken[inside] / rate).tolist()),
        sounding_blocks=int(loud.sum()),
        awake_s=float(awake[0] + block) / rate if slept else None,
        first_sound_s=float(sounding[0]) / rate,
        cut_off=bool(cut_off),
    )


def share_of_stimulus(recorded: Floats, played: Floats, rate: int) -> float:
    """Return the share of a recording's power that is an answer to what was played, from 0 to 1.

    Undoing the stimulus's phase gathers the answer into one pulse, and leaves anything else spread out.
    Steady tones make no pulse, and are known by their lines.
    """
    share, length = _share_in_a_pulse(recorded, played, rate), round(_STEADY_S * rate)
    if share < _SURE_SHARE:
        share = max(share, _share_on_lines(recorded, played, rate))
    if share < _SURE_SHARE and len(played) > 2 * length:
        start = (len(played) - length) // 2
        part = recorded[max(0, start + coarse_delay(recorded, played, rate)) :][:length]
        if len(part) == length:
            return max(share, _share_in_a_pulse(part, played[start : start + length], rate))
    return share


def _share_on_lines(recorded: Floats, played: Floats, rate: int) -> float:
    size = next_fast_len(max(len(recorded), len(played)), real=True)
    hz, sent = rfftfreq(size, 1 / rate), power(rfft(played, size, axis=0)).sum(axis=1)
    strongest = np.argsort(sent)[::-1][: round(_LINES_HZ / hz[1])]
    if not (enough := np.cumsum(sent[strongest]) > _LINES_ENERGY * sent.sum()).any():
        return 0.0
    lines_hz = np.sort(hz[strongest[: enough.argmax() + 1]])
    away_hz = np.abs(hz - lines_hz[np.searchsorted((lines_hz[:-1] + lines_hz[1:]) / 2, hz)])
    away_hz -= hz[1] + _LINE_DRIFT * hz
    heard = power(rfft(faded(recorded - recorded.mean(), rate, _BLOCK_S), size))
    on, beside = heard[away_hz <= 0], heard[(away_hz > 0) & (away_hz < _BESIDE_HZ)]
    if not on.mean() > _LINE_OVER_BESIDE * np.median(beside):
        return 0.0
    return float(on.sum() / (on.sum() + beside.sum() + 1e-4 * heard.sum()))


def _share_in_a_pulse(recorded: Floats, played: Floats, rate: int) -> float:
    size = next_fast_len(len(recorded) + len(played), real=True)
    hz = rfftfreq(size, 1 / rate)
    centred = faded(recorded - recorded.mean(), rate, _BLOCK_S)
    heard, shares = rfft(centred, size), [0.0]
    width = round(_PULSE_S * rate)
    rank = min(3 * width, size)
    for sent in rfft(played, size, axis=0).T:
        filled = np.abs(sent) > 0.01 * np.abs(sent).max()
        usual = filled & (hz > _HEARD_HZ[0]) & (hz < _HEARD_HZ[1])
        energy = irfft(heard * (usual if usual.any() else filled) * np.exp(-1j * np.angle(sent)), size) ** 2
        # Of a hum below the band, only the edges of the recording are left, and they look like a pulse.
        total = energy.sum() + 1e-4 * (centred @ centred) + 1e-300
        windows = width * uniform_filter1d(energy, width, mode="wrap") / total
        # A noise that comes and goes has high windows too, but many. A slip makes only a second one.
        shares.append(windows.max() - np.partition(windows, -rank)[-rank])
    return float(max(shares))


def _carried(heard: Floats, played: Floats) -> Floats:
    """Return the output that the cable carries, going by the stretches in which the outputs differ."""
    differing = (np.ptp(played, axis=1) > 0)[:, None]
    own = np.abs(rfft(played * differing, axis=0))
    likeness = np.abs(rfft((heard - heard.mean()) * differing[:, 0])) @ own
    return played[:, int((likeness / (np.linalg.norm(own, axis=0) + 1e-30)).argmax())]


def _drifting(taps: Floats) -> Floats:
    return np.hstack([taps, np.linspace(-1, 1, len(taps))[:, None] * taps])


def _unexplained(got: Floats, taps: Floats) -> Floats:
    taps = np.ascontiguousarray(taps)
    gram = taps.T @ taps
    # A tone fills only two of the filter's dimensions, and the others must not be used to fit a jump.
    gram[np.diag_indices_from(gram)] += 1e-7 * gram.trace() + 1e-30
    return got - taps @ np.linalg.solve(gram, taps.T @ got)


def _best_lag(got: Floats, sent: Floats) -> int:
    energy = np.concatenate([[0.0], np.cumsum(sent**2)])
    energy = energy[len(got) :] - energy[: -len(got)]
    alike = scipy.signal.correlate(sent, got, "valid", "fft")
    return int((alike**2 / (energy + 1e-6 * energy.max() + 1e-30)).argmax())
