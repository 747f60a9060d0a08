"""The noise for which single values are given: pink, or the user's own recording."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from benchqa import files
from benchqa.dsp.digest import digest
from benchqa.electroacoustics.insertion_loss import a_weighted_fall_db, band_power
from benchqa.electroacoustics.noise_spectrum import HALF_THIRD, THIRDS_HZ, db_spl
from benchqa.errors import InputError
from benchqa.metrics.models.loudness.stationary import loudness_from_levels
from benchqa.signal import Floats, db_spl_to_pa

_OF_LOUDNESS = slice(1, 29)
"""ISO 532-1 takes the bands from 25 Hz to 12.5 kHz."""
_SHORTEST_S = 1.0


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Noise:
    """A steady, diffuse noise around the head."""

    name: str
    power_pa2: Floats
    """In each of `THIRDS_HZ`."""
    fingerprint: str = ""

    @classmethod
    def of(cls, file: str | None, level_db_spl: float, folder: Path) -> Self:
        total_pa2 = db_spl_to_pa(level_db_spl) ** 2
        if file is None:
            return cls(name="pink noise", power_pa2=np.full(len(THIRDS_HZ), total_pa2 / len(THIRDS_HZ)))
        audio = files.read_audio(folder / file, warn_clipping=False)
        shares, held = np.zeros(len(THIRDS_HZ)), audio.sample_rate / 2 >= THIRDS_HZ * HALF_THIRD
        if audio.duration_s >= _SHORTEST_S:
            shares[held] = band_power(audio.samples, audio.sample_rate, THIRDS_HZ[held]).sum(axis=1)
        if not shares.any() or not np.ptp(audio.samples, axis=0).any():
            raise InputError(f"{file} is silent, or shorter than {_SHORTEST_S:g} s. Name another noise_file.")
        shares /= shares.sum()
        # Decoders of lossy files differ in their last bits, so the fingerprint rests on coarse levels.
        coarse = digest(*(f"{share:.3f}" for share in shares))
        return cls(name=Path(file).name, power_pa2=total_pa2 * shares, fingerprint=coarse)

    def sone(self, hz: Floats, fall_db: Floats) -> float:
        """Return its loudness after an attenuation."""
        left_pa2 = self.power_pa2 * 10 ** (-_in_every_band(hz, fall_db) / 10)
        return loudness_from_levels(db_spl(left_pa2[_OF_LOUDNESS]), "diffuse").sone

    def fall_db_a(self, hz: Floats, fall_db: Floats) -> float:
        return float(a_weighted_fall_db(THIRDS_HZ, self.power_pa2, _in_every_band(hz, fall_db)))


def _in_every_band(hz: Floats, fall_db: Floats) -> Floats:
    """A band with no reading takes that of its neighbours."""
    known = np.isfinite(fall_db)
    return np.interp(np.log(THIRDS_HZ), np.log(hz[known]), fall_db[known])
