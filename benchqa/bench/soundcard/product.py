"""The input `product` on a sound card of its own, as a USB or Bluetooth microphone is.

It has its own process, rate and clock. Its samples are brought to the bench's nominal rate, and lie within
a few buffers of the other inputs'. The clocks' drift stays in them, for the step to measure and take out.
"""

import math
import threading
from collections.abc import MutableMapping

import numpy as np

from benchqa.bench.protocol import NEAR_FULL_SCALE, Recording
from benchqa.bench.settings import BenchSettings
from benchqa.bench.soundcard.devices import choose_recorder
from benchqa.bench.soundcard.process import AudioProcess, deadline_s
from benchqa.dsp.resample import resample
from benchqa.errors import BenchError
from benchqa.signal import Floats


class ProductCard:
    def __init__(self, settings: BenchSettings, channel: int, meant: MutableMapping[str, str]) -> None:
        self._settings, self._channel, self._meant = settings, channel, meant
        self._process: AudioProcess | None = None
        self._rate, self._latency_s = 0, 0.0

    def listen(self, stop: threading.Event) -> float:
        """Start recording, and return the stream's latency in seconds."""
        (self._process or self._open(stop)).ask({"do": "listen"}, deadline_s(0), stop=stop)
        return self._latency_s

    def collect(self, since_s: float, frames: int, stop: threading.Event) -> Recording:
        """Return so many samples at the bench's rate, from when the other card began to play."""
        assert self._process is not None
        rate = self._settings.sample_rate_hz
        order = {"do": "collect", "since_s": since_s, "frames": math.ceil(frames * self._rate / rate) + 1}
        reply, data = self._process.ask(order, deadline_s(frames / rate), stop=stop)
        heard = np.frombuffer(data, dtype=np.float32).reshape(-1, self._channel)[:, -1].astype(np.float64)
        flagged = tuple(round(at * rate / self._rate) for at in reply["flagged"])
        return Recording(at_rate(heard, self._rate, rate)[:frames, None], flagged)

    def close(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.close()

    def _open(self, stop: threading.Event) -> AudioProcess:
        card, product = self._settings.soundcard, self._settings.product
        self._process = process = AudioProcess(asio=False)
        devices = process.devices()
        # Headsets have no ASIO driver.
        host_api = "WASAPI" if "asio" in card.host_api.casefold() else card.host_api
        device = devices[index := choose_recorder(devices, product.device, host_api, self._meant)]
        if device.inputs < self._channel:
            raise BenchError(
                f"'{device.name}' has {device.inputs} inputs, but bench.toml gives the product channel "
                f"{self._channel}. Change it."
            )
        self._rate = product.sample_rate_hz or device.default_sample_rate_hz
        self._latency_s = process.open(device, (index,), (self._channel, 0), self._rate, card, stop)
        return process


def at_rate(samples: Floats, from_hz: int, to_hz: int) -> Floats:
    """Resample one channel. That rounds off a clipped crest, so such samples are put back at full scale."""
    resampled = np.clip(resample(samples, from_hz, to_hz), -1, 1)
    clipped = np.flatnonzero(np.abs(samples) >= NEAR_FULL_SCALE)
    resampled[np.minimum(clipped * to_hz // from_hz, len(resampled) - 1)] = samples[clipped].clip(-1, 1)
    return resampled
