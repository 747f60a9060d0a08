"""Rub, buzz and loose particles in each third octave of the drive, against the whole sweep's RMS."""

import math
from dataclasses import replace

import numpy as np

from benchqa.dsp.shapes import decibels
from benchqa.electroacoustics.ear_difference import Ear, between
from benchqa.electroacoustics.impulsive import REPEATED_SHARE, find_impulses, highest_in_thirds, quiet_share
from benchqa.electroacoustics.noise_spectrum import db_spl
from benchqa.electroacoustics.residual import coarse_residual
from benchqa.electroacoustics.sharp_clicks import sharp_level
from benchqa.electroacoustics.tiles import NOISE_EXCESS, PEAK_AT_THRESHOLD, REGISTERS_HZ
from benchqa.quantity import Floor, Judged, Quantity
from benchqa.record import Trace
from benchqa.signal import Floats
from benchqa.steps.sweep.analyses.analysis import Analysis, HeardSweep, Readings
from benchqa.steps.sweep.settings import SweepSettings

_LABELS = {"rub_buzz": "Rub and buzz", "particles": "Loose particles"}
# A limit of -35 dB lets a rub through that anybody hears.
_JUDGED = Judged(blind_above=-35.0, hears_defects=True)
_CAUSES = {
    "rub_buzz": "a rubbing coil, a loose part or a lead wire that touches",
    "particles": "loose particles in the driver, or a rub if that check fails too",
}
_IN_REGISTERS = {f"{kind}_db": tuple(f"{kind}_{name}_db" for name in REGISTERS_HZ) for kind in _LABELS}
_SHARP, _ONE_EAR, _STEADY = "particles_sharp_db", "particles_one_ear_db", "residual_floor_steady_db"


def views_of(quantity: str, step: SweepSettings) -> tuple[str, ...]:
    """Return the curves that a learned check of the whole band judges too."""
    if step.floor != "learned":
        return ()
    # A lone microphone has no witness against machines, and a limiter clicks louder than a particle.
    more = (_SHARP,) if len(step.setup.channels) == 1 else (_ONE_EAR, _SHARP) * step.wireless
    return _IN_REGISTERS.get(quantity, ()) + more * (quantity == "particles_db")


def _read(heard: HeardSweep) -> Readings:
    tiles = heard.tiles
    foreign = heard.outside & (tiles.excess > NOISE_EXCESS)
    own = replace(tiles, excess=np.where(foreign, NOISE_EXCESS, tiles.excess))
    audible = foreign & (tiles.excess > 1)
    # Faint clicks are sought in steady noise alone, since they have no witness.
    faint = not audible.any() and not heard.slipped
    found = find_impulses(
        heard.residual_pa, heard.response, own, faint, mirrored=heard.step.floor == "steady"
    )
    steady = (tiles.threshold * np.where(heard.shared_background, 1.0, _quiet_shares(heard)))[:, None]
    outside = highest_in_thirds(tiles.level * audible, heard.response.segment)
    floors = np.maximum(steady, outside)
    rub_floor = np.maximum(steady[0] * math.sqrt(REPEATED_SHARE[heard.step.floor]), outside[0])

    def ratio(peak_pa: Floats) -> Trace:
        return Trace(found.drive_hz, decibels((peak_pa / heard.rms_pa) ** 2))

    readings: Readings = {
        "rub_buzz_db": ratio(found.rub[0]),
        "rub_buzz_floor_db": ratio(np.where(np.isnan(found.rub[0]), np.nan, rub_floor)),
        "particles_db": ratio(found.particles[0]),
        "particles_floor_db": ratio(floors[0]),
        "residual_peak_db_spl": Trace(found.drive_hz, db_spl(found.peak**2)),
        "residual_crest_db": Trace(found.drive_hz, decibels(found.peak**2) - decibels(found.rms**2)),
    }
    for row, name in zip(range(1, len(floors)), REGISTERS_HZ, strict=False):
        readings[f"rub_buzz_{name}_db"] = ratio(found.rub[row])
        readings[f"particles_{name}_db"] = ratio(found.particles[row])
        readings[f"residual_floor_{name}_db"] = ratio(floors[row])
    if _SHARP in views_of("particles_db", heard.step):
        levels = _at_one_microphone(heard) if len(heard.step.setup.channels) == 1 else _in_one_ear(heard)
        for name, level in levels.items():
            level = np.maximum(level * ~heard.outside[0], tiles.threshold[0] * math.sqrt(NOISE_EXCESS))
            readings[name] = ratio(highest_in_thirds(level[None], heard.response.segment)[0])
        readings[_STEADY] = ratio(np.full(len(found.drive_hz), steady[0, 0]))
    return readings


def _at_one_microphone(heard: HeardSweep) -> dict[str, Floats]:
    """Above a drive of 200 Hz, cutting ten harmonics out takes much of a click with them."""
    fuller = [coarse_residual(heard.response)] if heard.tiles.excess[0].max() > 1 else []
    return {_SHARP: sharp_level(heard.residual_pa, heard.response, heard.tiles, *fuller)}


def _in_one_ear(heard: HeardSweep) -> dict[str, Floats]:
    """The difference of the ears has no witness either, so it is searched as a lone microphone is."""
    tiles = heard.tiles
    events = (tiles.excess[0] > 1) & ~heard.outside[0]
    if heard.other_ear is None or not events.any():
        return dict.fromkeys((_ONE_EAR, _SHARP), np.zeros(len(events)))
    found = between(Ear(heard.residual_pa, heard.response), heard.other_ear, heard.least_noise_pa)
    events &= found.own
    levels = {_ONE_EAR: found.tiles.level[0], _SHARP: sharp_level(found.samples, heard.response, found.tiles)}
    # A sound from the room may add up in the difference.
    return {name: np.minimum(level, tiles.level[0]) * events for name, level in levels.items()}


def _quiet_shares(heard: HeardSweep) -> Floats:
    tiles, least = heard.tiles, heard.least_noise_pa**2
    shares = [quiet_share(max(heard.noise.mean_square, least), tiles.background.mean())]
    if len(tiles.threshold) > 1:
        centres_hz = np.sqrt(np.prod(list(REGISTERS_HZ.values()), axis=1))
        silences = np.fmax(heard.noise.variance_at(centres_hz), least)
        shares += map(quiet_share, silences, (tiles.threshold[1:] / PEAK_AT_THRESHOLD) ** 2)
    return np.array(shares)


def _of_register(stem: str, label: str, name: str) -> Quantity:
    low_hz, high_hz = REGISTERS_HZ[name]
    label = f"{label} heard at {low_hz / 1000:g} to {high_hz / 1000:g} kHz"
    return _curve(stem, f"{stem}_{name}_db", label, f"residual_floor_{name}_db")


def _curve(stem: str, name: str, label: str, floor: str) -> Quantity:
    curve = Quantity(name, label, "dB", 1, "frequency_hz")
    return replace(curve, floor=Floor(floor), causes=("", _CAUSES[stem])) if stem in _CAUSES else curve


ANALYSIS = Analysis(
    quantities=(
        replace(_curve("rub_buzz", "rub_buzz_db", "Rub and buzz", "rub_buzz_floor_db"), judged=_JUDGED),
        Quantity("rub_buzz_floor_db", "Noise floor of rub and buzz", "dB", 1, "frequency_hz"),
        replace(
            _curve("particles", "particles_db", "Loose particles", "particles_floor_db"),
            short="Particles",
            judged=_JUDGED,
        ),
        Quantity("particles_floor_db", "Noise floor of loose particles", "dB", 1, "frequency_hz"),
        replace(
            _curve("particles", _SHARP, "Loose particles heard as sharp clicks", _STEADY),
            judged=Judged(ticks="spared"),
        ),
        replace(
            _curve("particles", _ONE_EAR, "Loose particles heard in one ear alone", _STEADY),
            causes=("", "loose particles or a rub in this driver"),
            judged=Judged(ticks="unwitnessed"),
        ),
        Quantity(_STEADY, "Steady noise floor", "dB", 1, "frequency_hz"),
        Quantity(
            "residual_peak_db_spl", "Peak of the residual", "dB SPL", 1, "frequency_hz", short="Residual peak"
        ),
        Quantity(
            "residual_crest_db",
            "Crest factor of the residual",
            "dB",
            1,
            "frequency_hz",
            short="Residual crest",
        ),
        *(
            _of_register(stem, label, name)
            for stem, label in (_LABELS | {"residual_floor": "Noise floor"}).items()
            for name in REGISTERS_HZ
        ),
    ),
    read=_read,
)
