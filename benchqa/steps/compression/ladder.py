"""The rising steps of one tone: what each reads, which limit it meets, and how far the next may go.

Playing and reading both go by this, so a stored run is read as it was stopped.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np
from scipy.fft import irfft, rfft, rfftfreq

from benchqa.dsp.shapes import faded
from benchqa.electroacoustics.noise_spectrum import AUDIBLE_HZ, db_spl
from benchqa.electroacoustics.periodic import TOP_SHARE, Lines, Tones
from benchqa.electroacoustics.residual import REMOVED_ORDERS
from benchqa.signal import Floats
from benchqa.steps.compression import heat
from benchqa.steps.compression.settings import CompressionSettings
from benchqa.steps.sound import Heard
from benchqa.steps.steady_tones import hear
from benchqa.steps.validity import UntrustedError

Limit = Literal["compression", "thd", "rub", "heat"]

COARSE_DB, FINE_DB = 3.0, 1.0
_FINE_FROM = 0.5
"""The share of any limit from which the steps are fine."""
_LEAST_OVER_NOISE_DB = 40.0
"""Noise then moves a level by less than 0.1 dB."""
_OVER_NOISE = 2.0
"""Distortion and rub count from this many times what noise alone would read."""
_LOST_DB = 1.0
"""No limiter gives this much less sound for more drive."""
_MOST_CHANGE_DB = 0.5
"""Of the reference, from before the steps to after them."""
MOST_RE_RISE = 0.2
"""About 50 K in copper."""
_NO_MORE = "The drive was not raised further."


class Reading(NamedTuple):
    """One ear at one drive. THD and rub are shares of the fundamental's RMS."""

    level_db_spl: float
    thd: float
    thd_floor: float
    rub: float
    rub_floor: float

    @classmethod
    def of(cls, lines: Lines) -> Self:
        (hz,), tone_pa = lines.tones.frequencies_hz, math.sqrt(lines.tone_power[0])
        top_hz = min(AUDIBLE_HZ[1], TOP_SHARE * lines.rate)
        orders_hz = hz * np.arange(2, REMOVED_ORDERS + 1)
        at = lines.index(orders_hz[orders_hz <= top_hz])
        thd, thd_floor = (math.sqrt(each[at].sum()) / tone_pa for each in (lines.power, lines.noise))

        def peak(samples: Floats) -> float:
            """The usual period's, above the harmonics. A click that comes once is not the drive's doing."""
            bins_hz = rfftfreq(len(samples), 1 / lines.rate)
            above = (bins_hz > (REMOVED_ORDERS + 0.5) * hz) & (bins_hz <= top_hz)
            size = np.abs(irfft(rfft(samples) * above, len(samples)))
            periods = max(1, round(len(size) / (lines.tones.period_s * lines.rate)))
            return float(np.median([part.max() for part in np.array_split(size, periods)])) / tone_pa

        noise = faded(lines.silence, round(lines.rate), 0.01)
        return cls(float(db_spl(lines.tone_power)[0]), thd, thd_floor, peak(lines.samples), peak(noise))


@dataclass(frozen=True, slots=True)
class Rung:
    volts_rms: float
    ears: dict[str, Reading]
    """Those that hear the tone."""
    re_ohm: dict[str, float]
    """Of those whose coil is sensed."""

    @classmethod
    def of(cls, tones: Tones, heard: Heard) -> Self:
        found = hear(tones, heard, least_over_noise_db=_LEAST_OVER_NOISE_DB)
        ears = {name: Reading.of(lines) for name, lines in found.ears.items()}
        coils = {name: heat.resistance_ohm(heard, name, found.delay_s + tones.duration_s) for name in ears}
        return cls(heard.whole.facts["drive_volts_rms"], ears, {n: ohm for n, ohm in coils.items() if ohm})

    @property
    def loudest_db_spl(self) -> float:
        return max(reading.level_db_spl for reading in self.ears.values())


class Ladder:
    def __init__(self, settings: CompressionSettings, reference: Rung) -> None:
        self._settings, self.rungs = settings, [reference]

    def add(self, rung: Rung) -> None:
        """Raise `UntrustedError` for a lost signal, which must not pass for compression."""
        before = self.rungs[-1]
        for ear, reading in before.ears.items():
            if ear not in rung.ears or rung.ears[ear].level_db_spl < reading.level_db_spl - _LOST_DB:
                raise UntrustedError(
                    f"The {ear} input heard less at {rung.volts_rms:.3g} V than at {before.volts_rms:.3g} V. "
                    f"{_NO_MORE} Check the microphone, the cables and the unit."
                )
        self.rungs.append(rung)

    def close(self, again: Rung) -> None:
        """Raise unless the reference, played again after the steps, is what it was."""
        for ear, reading in self.rungs[0].ears.items():
            change_db = (
                again.ears[ear].level_db_spl - reading.level_db_spl if ear in again.ears else -math.inf
            )
            if abs(change_db) > _MOST_CHANGE_DB:
                changed = f"has changed by {change_db:+.1f} dB" if ear in again.ears else "is gone"
                raise UntrustedError(
                    f"After the steps, the reference tone {changed} at the {ear} input, and "
                    f"{_MOST_CHANGE_DB:g} dB are allowed. The unit is hot or damaged, or the microphone has "
                    "failed. Check both; for heat, raise pause_s."
                )

    def compression_db(self, rung: Rung, ear: str) -> float:
        reference = self.rungs[0]
        louder_db = rung.ears[ear].level_db_spl - reference.ears[ear].level_db_spl
        return 20 * math.log10(rung.volts_rms / reference.volts_rms) - louder_db

    def shares(self, rung: Rung, ear: str) -> dict[Limit, float]:
        """Return each reading as a share of its limit."""
        reading, settings = rung.ears[ear], self._settings
        thd = reading.thd * (reading.thd > _OVER_NOISE * reading.thd_floor)
        rub = reading.rub * (reading.rub > _OVER_NOISE * reading.rub_floor)
        return {
            "compression": self.compression_db(rung, ear) / settings.max_compression_db,
            "thd": 100 * thd / settings.max_thd_percent,
            "rub": rub / 10 ** (settings.max_rub_db / 20),
            "heat": (rung.re_ohm.get(ear, 1) / self.rungs[0].re_ohm.get(ear, 1) - 1) / MOST_RE_RISE,
        }

    def limits_met(self, ear: str) -> list[Limit]:
        return [limit for limit, share in self.shares(self.rungs[-1], ear).items() if share > 1]

    def next_v(self, ceiling_v: float) -> float | None:
        """Return the next drive, or None once a limit is met or a ceiling is too near."""
        last = self.rungs[-1]
        if self._worst(last) > 1:
            return None
        # The ceiling is held against the highest gain so far, as if nothing were compressed.
        most_db_spl = max(
            r.loudest_db_spl + 20 * math.log10(last.volts_rms / r.volts_rms) for r in self.rungs
        )
        room_db = min(
            20 * math.log10(ceiling_v / last.volts_rms), self._settings.ceiling_db_spl - most_db_spl
        )
        rises_db = (FINE_DB,) if max(map(self._worst, self.rungs)) > _FINE_FROM else (COARSE_DB, FINE_DB)
        rise_db = next((db for db in rises_db if db <= room_db + 1e-6), None)
        return rise_db and min(ceiling_v, last.volts_rms * 10 ** (rise_db / 20))

    def highest_within_limits(self) -> Rung | None:
        within = self.rungs[:-1] if self._worst(self.rungs[-1]) > 1 else self.rungs
        return within[-1] if within else None

    def hidden(self, rung: Rung) -> list[Limit]:
        """Return the limits that noise alone could reach at a step, so that they were not tested."""
        readings, settings = rung.ears.values(), self._settings
        shares: dict[Limit, float] = {
            "thd": 100 * max(reading.thd_floor for reading in readings) / settings.max_thd_percent,
            "rub": max(reading.rub_floor for reading in readings) / 10 ** (settings.max_rub_db / 20),
        }
        return [limit for limit, share in shares.items() if _OVER_NOISE * share > 1]

    def _worst(self, rung: Rung) -> float:
        return max(share for ear in self.rungs[0].ears for share in self.shares(rung, ear).values())
