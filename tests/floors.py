"""Units on real floors: behind codecs, beside recorded machines, and in measured rooms.

Nothing here shares code with the simulator, or knows how the stimulus is laid out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np
import soundfile
import soxr
from scipy.signal import bilinear, fftconvolve, iirpeak, lfilter

from benchqa.sequence import stimulus
from benchqa.signal import full_scale_to_pa
from tests import units, wireless
from tests.support import shared
from tests.units import RATE, RMS_PA
from tests.wireless import Codec

GOLDEN = 20
"""Units numbered below this are golden. No other unit shares a codec's framing or a seating with them."""
MACHINES, TOOLS = ("vacuum_cleaner", "engine", "washing_machine"), ("hand_saw",)
KNOCKS = ("door_knock", "can_opening", "footsteps")
ROOMS = ("FC", "FL", "FR", "SL", "BL")
_CLIPPED_SEATING = "K271_10"
"""Its recording clipped, which left a tail 20 dB above the other seatings'. That rightly fails."""
_FRAMINGS = 20
_SPILL = 10 ** (-45 / 20)


def _pa(db_spl):
    return 20e-6 * 10 ** (db_spl / 20)


@cache
def _read(path):
    samples, rate = soundfile.read(path)
    return samples if rate == RATE else soxr.resample(samples, rate, RATE, quality="VHQ")


def _clip(kinds, random):
    paths = [path for kind in kinds for path in sorted(shared("field", "noise").glob(f"{kind}_*.flac"))]
    return _read(paths[random.integers(len(paths))])


def _gain(response, low_hz, high_hz):
    """Return an impulse response's RMS gain over a band, with each octave counting alike."""
    hz = np.fft.rfftfreq(len(response), 1 / RATE)
    band = (hz >= low_hz) & (hz <= high_hz)
    power = np.abs(np.fft.rfft(response, axis=0)[band]) ** 2
    return np.sqrt(np.average(power, axis=0, weights=1 / hz[band]).mean())


@cache
def room_response(name):
    response = _read(shared("field", "room-responses", f"{name}.flac"))
    return response / _gain(response, 100, 4_000)


@cache
def _seatings(model):
    """Return a model's measured responses, as those for golden units and the last three of each ten."""
    paths = sorted(shared("field", "headphone-reseats", "ir").glob(f"{model}_*.flac"))
    paths = [path for path in paths if path.stem != _CLIPPED_SEATING]
    gain = np.mean([_gain(_read(path), 400, 630) for path in paths])
    paths.sort(key=lambda path: path.stem[-2:])
    responses = [_read(path) / gain for path in paths]
    golden = sum(int(path.stem[-2:]) <= 7 for path in paths)
    return responses[:golden], responses[golden:]


def plain(x, ear, number, random):
    return units.driver(x, random, peak=1.0)


def cup(x, ear, number, random, hz=820, q=50, gain=1.0):
    """A cup that rings."""
    y = plain(x, ear, number, random)
    return y + gain * lfilter(*iirpeak(hz * random.normal(1, 0.015), q * random.normal(1, 0.1), fs=RATE), y)


def reseated(x, ear, number, random, model):
    """A real headphone on a KEMAR, in one of its measured seatings."""
    seatings = _seatings(model)[number >= GOLDEN]
    y = units.bent(x, lambda share: random.normal(1, share))
    return np.sqrt(2) * RMS_PA * fftconvolve(y, seatings[number % len(seatings)][:, ear])[: len(x)]


def _driven(x, low_hz, high_hz):
    """Return which samples lie in loud half cycles of a band."""
    starts = np.flatnonzero(np.diff(x > 0, prepend=x[0] <= 0))
    lengths, peaks = np.diff(starts, append=len(x)), np.maximum.reduceat(np.abs(x), starts)
    hz = RATE / 2 / lengths
    inside = (hz >= low_hz) & (hz <= high_hz)
    # Against the band's own peak, since aptX doubles that of the treble.
    return np.repeat(inside & (peaks > 0.5 * peaks[inside].max()), lengths)


def rub(y, x, random, db, drive_hz=(40, 160), shape=lambda travel: travel > 0.7):
    """Band noise while the diaphragm is near one end of its travel, with its peak `db` re 100 dB SPL."""
    inside = _driven(x, *drive_hz)
    gate = inside * shape(x / x[inside].max())
    noise = units.filtered(random.standard_normal(len(y)), 2, (2_000, 9_000), "bandpass")
    return y + units.at_peak(gate * noise, db)


def particles(y, x, random, db, count=3):
    """A few short rings, anywhere in the lower half of the sweep."""
    y, time_s = y.copy(), np.arange(240) / RATE
    for at in random.choice(np.flatnonzero(_driven(x, 25, 600)), count):
        ring = np.exp(-time_s / 4e-4) * np.sin(2 * np.pi * random.uniform(2_000, 10_000) * time_s)
        y[at : at + len(ring)] += units.at_peak(ring, db)
    return y


NOISES = {"rub": rub, "particles": particles}
OTHER_DEFECTS = ("seal", "balance", "THD", "polarity", "dead driver")
"""As `units.DEFECTS` makes them."""


def through_fixture(outside):
    """Take 12 dB off the bass, and 38 dB off the treble."""
    zero, pole = 2 * np.pi * 4_000, 2 * np.pi * 200
    return 10 ** (-12 / 20) * lfilter(*bilinear([1 / zero, 1], [1 / pole, 1], RATE), outside)


class Take(NamedTuple):
    samples: np.ndarray
    """In full-scale units: the ears, then any room microphone."""
    disturbed: bool
    """Whether a knock or an underrun hit it."""


@dataclass(frozen=True, kw_only=True)
class Floor:
    sequence: str = "headphone-line"
    defect_db: float = -40.0
    """The rub and particles that must be caught."""
    codec: Codec | None = None
    electronics: tuple[Callable, ...] = ()
    driver: Callable = plain
    room: str | None = None
    machines: tuple[str, ...] = ()
    machines_db_spl: float = 72.0
    knock_db_spl: float | None = None
    """The peak of a knock in every third capture."""
    room_microphone: bool = False
    underrun_s: float = 0.0
    """A gap in the first attempt of every unit but the golden ones."""
    ppm: float = 0.0
    """The most by which the recorder's clock differs."""
    rate: int = RATE
    """The recorder's."""

    def take(self, sequence, number, defect=None, db=None, attempt=0):
        """Return a recording of unit `number`. An even number has its defect on the left."""
        random = np.random.default_rng([number, attempt, 1])
        framing = number if number < GOLDEN else GOLDEN + (number + 7 * attempt) % _FRAMINGS
        played = sent = _received(sequence, self.codec, framing if self.codec else 0).astype(float)
        for stage in self.electronics:
            played = stage(played, random)
        gap = bool(self.underrun_s) and number >= GOLDEN and not attempt
        fed = wireless.underrun(played, random, self.underrun_s) if gap else played
        # A trace of noise keeps the filters' decays from subnormal numbers, which are very slow.
        fed = (fed + 1e-12 * random.random((len(fed), 1))) / _peak(sequence)
        made = np.random.default_rng([number, 0, 2])
        ears = [self.driver(x, ear, number, made) for ear, x in enumerate(fed.T)]
        ear = number % len(ears)
        if defect in NOISES:
            # After a limiter, a soft tone before the sweep would pass for its loud bass.
            drive = np.resize(sent[:, ear], len(played))
            ears[ear] = NOISES[defect](ears[ear], drive, random, self.defect_db if db is None else db)
        elif defect:
            ears[ear] = units.DEFECTS[defect](ears[ear], None, random)
        if self.room:
            ears = [fftconvolve(y, room_response(self.room))[: len(y)] for y in ears]
        lead = int(random.integers(500, RATE // 2))
        pascals = np.pad(np.column_stack(ears), ((lead, 0), (0, 0)))
        knocked = self.knock_db_spl is not None and (number + attempt) % 3 == 2
        knock_at = lead + round(random.uniform(0, sequence.duration_s) * RATE) if knocked else None
        pascals = self.with_surroundings(pascals, knock_at, random)
        if self.ppm or self.rate != RATE:
            pascals = soxr.resample(pascals, RATE, self.rate * (1 + random.uniform(-1, 1) * self.ppm * 1e-6))
        pascals += _pa(30) * random.standard_normal(pascals.shape)
        return Take(pascals / full_scale_to_pa(units.FULL_SCALE_DB), gap or knocked)

    def with_surroundings(self, pascals, knock_at, random):
        outside = np.zeros(len(pascals))
        if self.machines:
            clip = _clip(self.machines, random)
            # Mirrored, a clip goes on without a click.
            start = random.integers(len(clip))
            outside += np.pad(clip, (0, len(outside)), "reflect")[start:][: len(outside)]
            outside *= _pa(self.machines_db_spl) / clip.std()
        if knock_at is not None:
            clip = _clip(KNOCKS, random)
            knock = clip[max(0, np.abs(clip).argmax() - RATE // 50) :][: RATE // 4]
            knock = knock * np.interp(np.linspace(0, 1, len(knock)), [0, 0.02, 0.5, 1], [0, 1, 1, 0])
            hit = outside[knock_at:][: len(knock)]
            hit += knock[: len(hit)] * _pa(self.knock_db_spl) / np.abs(knock).max()
        microphone = [outside + _SPILL * pascals.sum(axis=1)] if self.room_microphone else []
        if outside.any():
            inside = through_fixture(outside)
            # The sound takes up to 2 ms more to reach each ear.
            for heard, late in zip(pascals.T, random.integers(1, 96, 2), strict=False):
                heard[late:] += inside[:-late] * random.uniform(0.9, 1.1)
        return np.column_stack([pascals, *microphone])

    def attempts(self, sequence, number, limits=None, defect=None, db=None):
        """Return each run of a unit, and whether it was disturbed. Invalid runs get two retests."""
        found = []
        for attempt in range(3):
            samples, disturbed = self.take(sequence, number, defect, db, attempt)
            run = units.run_of(
                sequence, samples, limits, rate=self.rate, golden=number < GOLDEN, serial=str(number)
            )
            found.append((run, disturbed))
            if run.verdict != "invalid":
                break
        return found


@cache
def _peak(sequence):
    return np.abs(stimulus.whole(sequence, RATE)[0]).max()


@lru_cache(maxsize=GOLDEN + _FRAMINGS)
def _received(sequence, codec, framing):
    """Return the stimulus after a codec, whose frames fall differently on it for each `framing`."""
    lead = int(np.random.default_rng(framing).integers(2_048))
    played = np.pad(stimulus.whole(sequence, RATE)[0], ((lead, RATE // 3), (0, 0)))
    return codec(played) if codec else played


_WIRELESS = partial(Floor, sequence="wireless-line", defect_db=-45.0, ppm=50.0)
_SPEAKER = partial(Floor, sequence="loudspeaker-line")
_BESIDE_MACHINES = Floor(machines=MACHINES)

FLOORS = {
    "quiet": Floor(defect_db=-55.0),
    "sbc": _WIRELESS(codec=Codec("sbc", 328)),
    "aptx": _WIRELESS(codec=Codec("aptx")),
    "aac": _WIRELESS(codec=Codec("aac", 256)),
    "opus": _WIRELESS(codec=Codec("libopus", 192)),
    "mp3": _WIRELESS(codec=Codec("libmp3lame", 256)),
    "sleeping": _WIRELESS(electronics=(wireless.sleeping,)),
    "limiter": _WIRELESS(electronics=(wireless.limited,)),
    "instant-limiter": _WIRELESS(electronics=(partial(wireless.limited, attack_s=1e-6),)),
    "slipping": _WIRELESS(electronics=(wireless.slipping,), ppm=0.0),
    "slipping-apart": _WIRELESS(electronics=(partial(wireless.in_each_ear, stage=wireless.slipping),)),
    "earbuds": _WIRELESS(electronics=(wireless.apart,)),
    "machines": _BESIDE_MACHINES,
    "machines-mic": replace(_BESIDE_MACHINES, room_microphone=True),
    "knocks": replace(_BESIDE_MACHINES, knock_db_spl=100.0),
    "knocks-mic": replace(_BESIDE_MACHINES, knock_db_spl=100.0, room_microphone=True),
    "speaker-machines": _SPEAKER(machines=MACHINES),
    "speaker-machines-mic": _SPEAKER(machines=MACHINES, room_microphone=True),
    **{f"room-{name}": _SPEAKER(room=name) for name in ROOMS},
    "cup": Floor(driver=cup, defect_db=-45.0),
    **{
        f"reseats-{model}": Floor(driver=partial(reseated, model=model), defect_db=-45.0)
        for model in ("K601", "HD600", "K271")
    },
    "underrun-1": _SPEAKER(underrun_s=0.001),
    "underrun-10": _SPEAKER(underrun_s=0.01),
}
