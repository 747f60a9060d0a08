"""Stands in for sounddevice in the audio process, with the device table of a system that is not here.

FAKE_SOUND names a folder. Its devices.json is the table, and the last stream is noted in opened.json. Each
output feeds the input of its number. The rules for opening a stream are those of PortAudio's host APIs.
"""

import json
import os
import sys
import threading
import time
from pathlib import Path

import numpy as np

FOLDER = Path(os.environ["FAKE_SOUND"])
TABLE = json.loads((FOLDER / "devices.json").read_text())
APIS = list(dict.fromkeys(api for _, api, _, _ in TABLE))
THREADS_AT_IMPORT = threading.active_count()
# This card is ready at once.
sys.modules["__main__"]._WARM_UP_S = 0


class PortAudioError(Exception):
    pass


def WasapiSettings(exclusive=False):
    return {"for": "Windows WASAPI", "exclusive": exclusive}


def CoreAudioSettings(change_device_parameters=False, fail_if_conversion_required=False):
    return {"for": "Core Audio", "sets_rate": change_device_parameters, "exact": fail_if_conversion_required}


def get_portaudio_version():
    return 0, "a stand-in"


def query_hostapis():
    return [{"name": name} for name in APIS]


def query_devices():
    keys = ("name", "hostapi", "max_input_channels", "max_output_channels", "default_samplerate")
    return [dict(zip(keys, (name, APIS.index(api), *io, 48_000.0), strict=True)) for name, api, *io in TABLE]


class Stream:
    def __init__(self, *, device, channels, samplerate, latency, extra_settings, callback, **_others):
        (_, api, inputs, _), (_, other_api, _, outputs) = (TABLE[index] for index in device)
        if api != other_api or (api == "ASIO" and device[0] != device[1]):
            raise PortAudioError("Illegal combination of I/O devices", -9993)
        if channels[0] > inputs or channels[1] > outputs:
            raise PortAudioError("Invalid number of channels", -9998)
        if extra_settings and extra_settings["for"] != api:
            raise PortAudioError("Incompatible host API specific stream info", -9984)
        resamples = api == "Core Audio" and not (extra_settings or {}).get("exact")
        if samplerate != 48_000 and not resamples:
            raise PortAudioError("Invalid sample rate", -9997)
        self.latency = (0.01, 0.01) if latency == "high" else (latency, latency)
        self.active, self._channels, self._callback = False, channels, callback
        self._copies_mono = api == "Windows WASAPI" and channels[1] == 1
        noted = {
            "indices": device,
            "channels": channels,
            "latency": latency,
            "extra": extra_settings,
            "threads_at_import": THREADS_AT_IMPORT,
            "reads_nothing": os.read(0, 1) == b"",
        }
        (FOLDER / "opened.json").write_text(json.dumps(noted))

    def start(self):
        self.active = True
        threading.Thread(target=self._run, daemon=True).start()

    def _run(self):
        sockets = np.zeros((1_024, 8), dtype=np.float32)
        while self.active:
            out = np.empty((1_024, self._channels[1]), dtype=np.float32)
            self._callback(sockets[:, : self._channels[0]], out, 1_024, None, False)
            sockets[:, : 2 if self._copies_mono else out.shape[1]] = out
            time.sleep(0.001)

    def abort(self):
        self.active = False

    def close(self):
        pass
