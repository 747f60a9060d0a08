"""Latency as a kind of step."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Literal

import numpy as np
from pydantic import Field
from scipy.fft import ifft, rfftfreq

from benchqa.bench.roles import LOOPBACK
from benchqa.dsp.shapes import plateau
from benchqa.dsp.sweep import Sweep
from benchqa.electroacoustics.frame import Frame, find
from benchqa.quantity import Key, Method, Quantity
from benchqa.record import Trace
from benchqa.signal import Floats
from benchqa.steps import validity, waking
from benchqa.steps.measurement import Effort, Measurement, Result
from benchqa.steps.plots import Plot
from benchqa.steps.sound import Heard, Sound
from benchqa.steps.step import Needs, Stage

_SPEED_OF_SOUND_M_PER_S = 343.0
_SWEEP = Sweep.covering(100, 10_000, 0.5)
# Higher up, the ear's resonances would time the peak, and a telephone link has nothing.
_BAND_HZ = (100.0, 300.0, 4_000.0, 8_000.0)
_SIZE, _FINER = 4_096, 32
_SHOWN_S = np.linspace(-0.001, 0.005, 121)
_METHOD = Method(
    "Latency",
    "The peak of the envelope of the impulse response at each ear, from 300 Hz to 4 kHz, less that at the "
    "loopback input in the same capture and any flight through the air. With no loopback it is end to end, "
    "from the start of playback, and holds the buffers of the system and the sound card",
)
_LATE = ("", "a longer buffer, or another codec or mode")
_timed = partial(Quantity, unit="ms", decimals=2, method=_METHOD)


class LatencyStep(Measurement):
    kind: Literal["latency"]
    loopback: bool = True
    """Without one, as for a unit that is a sound card itself, the reading is end to end."""
    max_latency_ms: float = Field(default=500.0, ge=50, le=3_000)
    distance_m: float = Field(default=0.0, ge=0, le=30)
    connections: int = Field(default=1, ge=1, le=20)
    """A link may choose its buffers anew each time. The operator reconnects, and the median is given."""

    listed_at = 62
    quantities = (
        _timed("latency_ms", "Latency", better="lower", causes=_LATE, headline=9),
        _timed(
            "end_to_end_latency_ms",
            "Latency, end to end",
            decimals=1,
            better="lower",
            causes=_LATE,
            headline=9,
        ),
        _timed("latency_range_ms", "Range of latency over connections", better="lower"),
        _timed(
            "latency_left_minus_right_ms",
            "Latency, left minus right",
            decimals=3,
            per_channel=False,
            causes=("the right side plays late", "the left side plays late"),
        ),
        Quantity("arrival_db", "Envelope of the arrival", "dB", 1, "time_s", short="Arrival"),
    )
    plots = (
        Plot(
            "arrival_db",
            caption="Time runs from the earlier ear's peak. A second peak as high makes the timing unsure.",
            order=76,
            reports=("certificate",),
        ),
    )

    @cached_property
    def frame(self) -> Frame:
        return Frame(_SWEEP, wake_s=waking.WAKE_S, wait_s=self.max_latency_ms / 1000)

    @property
    def needs(self) -> Needs:
        return replace(super().needs, inputs=(LOOPBACK,) * self.loopback, sample_rate_hz=2 * _SWEEP.f2_hz)

    def sounds(self, rate: int, live: bool) -> list[Sound]:
        sound = Sound(
            waking.with_lead(self.frame.samples(rate, 1)[:, 0], self.frame, rate, live), rms=0.5**0.5
        )
        again = "Disconnect the unit and connect it again. Leave it on the fixture."
        later = range(2, self.connections + 1) if live else ()
        return [sound, *(replace(sound, name=f"connection {number}", prompt=again) for number in later)]

    def perform(self, stage: Stage) -> None:
        peak = self.peak(stage)
        for sound in self.stimulus(stage.bench.sample_rate, True):
            if sound.prompt:
                stage.bench.close()  # The unit may be the sound card, which then comes back as a new device.
                stage.prompt(sound.prompt)
            stage.play(sound, peak)

    def gives(self, channels: tuple[str, ...]) -> set[str]:
        given = {"latency_ms" if self.loopback else "end_to_end_latency_ms", "arrival_db"}
        given |= {"latency_range_ms"} if self.connections > 1 else set()
        return given | ({"latency_left_minus_right_ms"} if len(channels) == 2 else set())

    @classmethod
    def source_of(cls, quantity: str) -> str:
        return {
            "latency_ms": "a latency step with a loopback",
            "end_to_end_latency_ms": "a latency step with loopback = false",
            "latency_range_ms": "a latency step with 2 or more connections",
        }.get(quantity, "")

    def read(self, heard: Sequence[Heard], effort: Effort) -> Result:
        ears, each_s, envelopes = self.setup.channels, [], []
        for one in heard:
            columns = dict(zip(one.whole.channels, one.whole.signal.columns.T, strict=True))
            if silent := waking.unheard(self.frame, {ear: columns[ear] for ear in ears}, one.sample_rate):
                return Result(silent=silent)
            arrivals = [self._arrival(one, columns[ear]) for ear in ears]
            start_s = self._arrival(one, columns[LOOPBACK])[0] if self.loopback else 0.0
            each_s.append([at_s - start_s for at_s, _ in arrivals])
            envelopes.append(arrivals)
        each_ms = 1000 * (np.array(each_s) - self.distance_m / _SPEED_OF_SOUND_M_PER_S)
        readings: dict[Key, float | Trace] = {}
        first_s = min(at_s for at_s, _ in envelopes[0])
        for ear, own_ms, (_, envelope) in zip(ears, each_ms.T, envelopes[0], strict=True):
            readings[Key("arrival_db", ear)] = Trace(_SHOWN_S, envelope.at(_SHOWN_S + first_s))
            if self.loopback:
                readings[Key("latency_ms", ear)] = float(np.median(own_ms))
            elif heard[0].whole.facts.get("names_sides"):
                readings[Key("end_to_end_latency_ms", ear)] = float(np.median(own_ms))
            elif "end_to_end_latency_ms" in effort.judged:
                raise validity.UntrustedError(
                    "A recording does not show when playback began, so it has no end-to-end latency. "
                    "Record a loopback too, or give that check live_only = true."
                )
            if len(heard) > 1:
                readings[Key("latency_range_ms", ear)] = float(np.ptp(own_ms))
        if len(ears) == 2:
            readings[Key("latency_left_minus_right_ms")] = float(max(each_ms[:, 0] - each_ms[:, 1], key=abs))
        return Result(readings)

    def _arrival(self, heard: Heard, samples: Floats) -> tuple[float, Trace]:
        """Return when the stimulus began in one input, and the envelope in dB over the capture's time."""
        rate = heard.sample_rate
        found = find(self.frame, samples[:, None], rate, 1)
        validity.require_steady_clock(found.drift_ppm, self.setup.validity)
        validity.require_unbroken(heard.capture, found.delay_s, self.frame.sounding_s, {})
        hz, size = rfftfreq(_SIZE, 1 / rate), _SIZE * _FINER
        envelope = np.roll(
            np.abs(ifft(found.response(0).response(hz) * plateau(hz, *_BAND_HZ), size)), size // 2
        )
        time_s = found.delay_s + (np.arange(size) - size // 2) / (_FINER * rate)
        envelope_db = 20 * np.log10(np.maximum(envelope / envelope.max(), 1e-3))
        return float(time_s[envelope.argmax()]), Trace(time_s, envelope_db)
