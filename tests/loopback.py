"""A real PortAudio duplex device with no sound card: a private JACK server whose outputs feed its inputs.

Import the `loopback` fixture into a test module. It gives the text of a bench.toml for that device.
`quick_loopback` passes the same samples in an eighth of the time, for a test that does not race the sound.
`calibrator_on(monkeypatch)` stands in for the calibrator, by playing its tone through the same cable.
"""

import os
import shutil
import subprocess
import time
import uuid
from dataclasses import dataclass, replace

import numpy as np
import pytest

from benchqa.bench import tone
from benchqa.bench.protocol import OnCalibrator
from benchqa.bench.soundcard.card import SoundCardBench
from benchqa.bench.soundcard.process import AudioProcess, list_devices
from benchqa.errors import BenchError
from tests.support import absent

CALIBRATOR_PEAK = 0.05
"""So a sine of peak 1.0 is 94 + 26.02 dB SPL."""

BENCH = """\
kind = "soundcard"
station = "test rig"
[soundcard]
device = "loopback"
host_api = "JACK"
"""


@dataclass
class Loopback:
    name: str
    rate_hz: int
    server: subprocess.Popen | None = None
    bench_toml: str = BENCH

    def plug_in(self):
        # In synchronous mode the server waits for a busy machine's late client and drops no buffer.
        command = f"jackd -n {self.name} --no-realtime -S -t 10000 -L 2 -d dummy -r {self.rate_hz} -p 1024"
        self.server = subprocess.Popen(command.split(), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        give_up_at = time.monotonic() + 30
        while not any(device.name == "loopback" for device in list_devices()):
            if self.server.poll() is not None or time.monotonic() > give_up_at:
                absent("needs a JACK server, and jackd did not start")
            time.sleep(0.1)

    def unplug(self):
        if self.server is not None:
            self.server.terminate()
            try:
                self.server.wait(10)
            except subprocess.TimeoutExpired:
                self.server.kill()
                self.server.wait()


@pytest.fixture
def loopback(monkeypatch):
    monkeypatch.setattr(tone, "DURATION_S", 0.6)  # The calibrator is heard in real time.
    yield from _plugged_in(monkeypatch, 48_000)


@pytest.fixture
def quick_loopback(monkeypatch):
    """A digital loop knows no time, so the stream may run at a multiple of the rate that the bench asks."""
    speed, open_stream = 8, AudioProcess.open

    def open_faster(process, recorder, indices, channels, rate, *rest):
        return speed * open_stream(process, recorder, indices, channels, speed * rate, *rest)

    monkeypatch.setattr(AudioProcess, "open", open_faster)
    yield from _plugged_in(monkeypatch, speed * 48_000)


def _plugged_in(monkeypatch, rate_hz):
    # A busy machine makes JACK flag buffers although none is lost. A true gap still shows in the samples.
    exchange = SoundCardBench.play_and_record
    monkeypatch.setattr(
        SoundCardBench, "play_and_record", lambda *given: replace(exchange(*given), flagged=())
    )
    if shutil.which("jackd") is None:
        absent("needs jackd (Debian: jackd2)")
    device = Loopback(f"benchqa-{os.getpid()}-{uuid.uuid4().hex[:6]}", rate_hz)
    monkeypatch.setenv("JACK_DEFAULT_SERVER", device.name)
    monkeypatch.setenv("JACK_NO_AUDIO_RESERVATION", "1")
    try:
        try:
            device.plug_in()
        except BenchError as error:
            absent(f"needs PortAudio: {error}")
        yield device
    finally:
        device.unplug()


def calibrator_on(monkeypatch, device=lambda samples: samples):
    """Make the bench hear a calibrator when one is fitted, and otherwise play through `device`, a filter."""
    exchange = SoundCardBench.play_and_record

    def arrange(bench, arrangement):
        bench.fitted = arrangement if isinstance(arrangement, OnCalibrator) else None

    def play_and_record(bench, request):
        if (fitted := getattr(bench, "fitted", None)) is None:
            return exchange(bench, replace(request, samples=device(request.samples)))
        lead = bench.sample_rate // 4
        time_s = np.arange(len(request.samples) + lead) / bench.sample_rate
        sine = CALIBRATOR_PEAK * np.sin(2 * np.pi * fitted.calibrator.frequency_hz * time_s)
        heard = exchange(bench, replace(request, samples=sine[:, None], outputs=(fitted.channel,)))
        return replace(heard, samples=heard.samples[lead:])

    monkeypatch.setattr(SoundCardBench, "arrange", arrange)
    monkeypatch.setattr(SoundCardBench, "play_and_record", play_and_record)
