"""The audio process. It alone loads PortAudio, from one thread, as ASIO and WASAPI require.

No analysis can starve its callback, a hung driver can be killed with it, and a new one sees replugged
devices. It ends when its input closes, so it never outlives benchqa.
"""

import os
import queue
import signal
import threading
import time
from typing import IO, Any

import numpy as np

from benchqa.bench.soundcard.wire import Message, receive, send

_FADE_S = 0.005
# The first playback after idle can start this late, so an opened stream plays silence first.
_WARM_UP_S = 0.5
# A Bluetooth microphone gives zeros until its link is up. A gated one gives them for ever.
_LINK_S = 2.0
_INVALID_SAMPLE_RATE = -9997
_NO_PORTAUDIO = (
    "PortAudio is not installed, so no sound card can be used. On Debian or Ubuntu run "
    "`sudo apt install libportaudio2`; elsewhere reinstall sounddevice. The simulator works without it."
)


class _Refusal(Exception):
    """Its text goes to the user."""


class _Take:
    """One playback and recording, advanced by the stream's callback."""

    def __init__(
        self, played: np.ndarray, frames: int, inputs: int, rate: int, stop: threading.Event
    ) -> None:
        self.played, self.stop = played, stop
        self.recorded = np.zeros((frames, inputs), dtype=np.float32)
        self.position = 0
        self.started_s = 0.0
        self.flagged: list[int] = []
        self.done = threading.Event()
        self._fade = np.linspace(1, 0, round(_FADE_S * rate), dtype=np.float32)[:, None]
        self._stopped_at: int | None = None

    def advance(self, heard: np.ndarray, out: np.ndarray, flagged: bool) -> None:
        at = self.position
        self.started_s = self.started_s or time.perf_counter()
        if self._stopped_at is None and self.stop.is_set():
            self._stopped_at = at
        block = self.played[at : at + len(out)]
        if self._stopped_at is not None:
            fade = self._fade[at - self._stopped_at :][: len(block)]
            block = block[: len(fade)] * fade
        out[: len(block)] = block
        room = self.recorded[at : at + len(heard)]
        room[:] = heard[: len(room)]
        if flagged:
            self.flagged.append(at)
        self.position += len(out)
        if self.position >= len(self.recorded) or (self._stopped_at is not None and not len(block)):
            self.done.set()


class _Card:
    def __init__(self, replies: IO[bytes], stop: threading.Event) -> None:
        try:
            import sounddevice
        except (OSError, ImportError) as error:
            raise _Refusal(_NO_PORTAUDIO) from error
        self._sd, self._replies, self._stop = sounddevice, replies, stop
        self._stream: Any = None
        self._take: _Take | None = None
        self._inputs = self._outputs = self._rate = 0
        self._blocks: list[tuple[float, np.ndarray, bool]] | None = None
        """While a card that only records is listening: each block's time, samples and flag."""

    def devices(self) -> list[Message]:
        apis = self._sd.query_hostapis()
        return [
            {
                "name": device["name"],
                "host_api": apis[device["hostapi"]]["name"],
                "inputs": device["max_input_channels"],
                "outputs": device["max_output_channels"],
                "default_sample_rate_hz": round(device["default_samplerate"]),
            }
            for device in self._sd.query_devices()
        ]

    def library(self) -> Message:
        apis = [api["name"] for api in self._sd.query_hostapis()]
        return {"version": self._sd.get_portaudio_version()[1], "host_apis": apis}

    def open(self, wanted: Message) -> Message:
        self._inputs, self._outputs, self._rate = wanted["inputs"], wanted["outputs"], wanted["rate"]
        extra = self._sd.WasapiSettings(exclusive=True) if wanted["exclusive"] else None
        if wanted["core_audio"]:
            # Otherwise the card keeps its own rate, and Core Audio resamples without a word.
            extra = self._sd.CoreAudioSettings(
                change_device_parameters=True, fail_if_conversion_required=True
            )
        duplex = bool(self._outputs)
        try:
            self._stream = (self._sd.Stream if duplex else self._sd.InputStream)(
                device=tuple(wanted["indices"]) if duplex else wanted["indices"][0],
                channels=(self._inputs, self._outputs) if duplex else self._inputs,
                samplerate=self._rate,
                dtype="float32",
                latency=wanted["latency"],
                dither_off=True,
                extra_settings=extra,
                callback=self._exchange if duplex else self._gather,
            )
        except self._sd.PortAudioError as error:
            if _INVALID_SAMPLE_RATE not in error.args:
                raise
            raise _Refusal(
                f"The sound card does not run at {self._rate} Hz. Set sample_rate_hz in bench.toml to its "
                "rate, or set both its input and its output to this one in the system's sound settings."
                if duplex
                else f"The product's sound card does not run at {self._rate} Hz. Give its rate as "
                "sample_rate_hz under [product] in bench.toml."
            ) from error
        self._stream.start()
        if not duplex:
            self._await_the_link()
        time.sleep(_WARM_UP_S)
        return {"latency_s": float(np.sum(self._stream.latency))}

    def play(self, frames: int, samples: bytes) -> tuple[Message, bytes]:
        played = np.frombuffer(samples, dtype=np.float32).reshape(-1, self._outputs)
        self._take = take = _Take(played, frames, self._inputs, self._rate, self._stop)
        while not take.done.wait(0.05):
            if not self._stream.active:
                raise _Refusal("The sound card stopped. Check that it is plugged in.")
            send(self._replies, {"position": take.position})
        reply = {"flagged": take.flagged, "stopped": take.position < frames, "started_s": take.started_s}
        return reply, take.recorded.tobytes()

    def listen(self) -> Message:
        self._blocks = []
        return {}

    def collect(self, since_s: float, frames: int) -> tuple[Message, bytes]:
        """End `listen`, with what was heard from a time of `perf_counter`, which all processes share."""
        while not self._stop.is_set():
            blocks = list(self._blocks or ())
            # A block is stamped at its end, and drivers hand over several at once, so one more is safe.
            blocks = blocks[max(0, sum(at_s < since_s for at_s, _, _ in blocks) - 1) :]
            starts = np.cumsum([0, *(len(heard) for _, heard, _ in blocks)]).tolist()
            if starts[-1] >= frames:
                self._blocks = None
                flagged = [start for start, (_, _, flag) in zip(starts, blocks, strict=False) if flag]
                samples = np.concatenate([heard for _, heard, _ in blocks])[:frames]
                return {"flagged": flagged}, samples.tobytes()
            if not self._stream.active:
                raise _Refusal("The product's sound card stopped. Check that it is connected.")
            time.sleep(0.02)
        return {"stopped": True}, b""

    def close(self) -> None:
        if self._stream is not None:
            self._stream.abort()
            self._stream.close()

    def _await_the_link(self) -> None:
        self._blocks, give_up_at = [], time.monotonic() + _LINK_S
        while time.monotonic() < give_up_at and not self._stop.wait(0.02):
            if any(heard.any() for _, heard, _ in list(self._blocks)):
                break
        self._blocks = None

    def _exchange(self, heard: np.ndarray, out: np.ndarray, _frames: int, _time: Any, status: Any) -> None:
        out.fill(0)
        if (take := self._take) is not None and not take.done.is_set():
            take.advance(heard, out, bool(status))

    def _gather(self, heard: np.ndarray, _frames: int, _time: Any, status: Any) -> None:
        if (blocks := self._blocks) is not None:
            blocks.append((time.perf_counter(), heard.copy(), bool(status)))


def _listen(
    pipe: IO[bytes], orders: "queue.SimpleQueue[tuple[Message, bytes] | None]", stop: threading.Event
) -> None:
    with pipe:
        while (order := receive(pipe)) is not None:
            stop.clear()
            orders.put(order)
    stop.set()
    orders.put(None)
    # With benchqa gone, nobody else could end this process if its driver hangs.
    time.sleep(2)
    os._exit(0)


def main() -> None:
    # Drivers print to standard output, which would corrupt the replies.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    # On Windows a library that looks at standard input while it loads waits for any read of it to end. So
    # the orders move elsewhere, for the drivers that load later, and nothing reads until PortAudio is in.
    pipe = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    stop = threading.Event()
    signal.signal(signal.SIGINT, lambda *_: stop.set())
    orders: queue.SimpleQueue[tuple[Message, bytes] | None] = queue.SimpleQueue()
    card = None
    try:
        card = _Card(replies, stop)
        threading.Thread(target=_listen, args=(pipe, orders, stop), daemon=True).start()
        while (order := orders.get()) is not None:
            message, samples = order
            if message["do"] == "devices":
                send(replies, {"devices": card.devices()})
            elif message["do"] == "library":
                send(replies, card.library())
            elif message["do"] == "open":
                send(replies, card.open(message))
            elif message["do"] == "listen":
                send(replies, card.listen())
            elif message["do"] == "collect":
                send(replies, *card.collect(message["since_s"], message["frames"]))
            else:
                send(replies, *card.play(message["frames"], samples))
    except BrokenPipeError:
        pass
    except _Refusal as refusal:
        send(replies, {"error": str(refusal)})
    except Exception as error:
        remedy = "Check that it is plugged in, that no other program holds it, and the sample rate."
        send(replies, {"error": f"The sound card failed ({error}). {remedy}"})
    finally:
        if card is not None:
            card.close()


if __name__ == "__main__":
    main()
