"""Publishes stored runs by MQTT. The database is the queue, so the line never waits for a broker."""

import hashlib
import logging
import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Literal

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode
from pydantic import BaseModel, ValidationError

from benchqa.errors import BenchQAError
from benchqa.files.atomic import write_text
from benchqa.links.addresses import Broker
from benchqa.record import Run
from benchqa.station.bench_file import read_settings
from benchqa.station.session import station_name
from benchqa.station.workspace import Workspace
from benchqa.strict_json import strict_json

_POLL_S = 0.1
_ANSWER_S = 10.0
_RETRY_S = (0.25, 0.5, 1.0, 2.0, 5.0)
_LAST_RUNS_S = 2.0
"""How long an ending line waits for its last runs to go out. The rest go at the next start."""
_KEEP_ALIVE_S = 30
_UNSUPPORTED_VERSION = 132
_log = logging.getLogger("benchqa.links")


class _Mark(BaseModel):
    """The last run that the broker has acknowledged."""

    format: Literal[1] = 1
    number: int = 0
    run_id: str = ""


@contextmanager
def publishing(workspace: Workspace, broker: Broker) -> Iterator[None]:
    publisher = _Publisher(workspace, broker)
    thread = threading.Thread(target=publisher.run, name="mqtt", daemon=True)
    thread.start()
    try:
        yield
    finally:
        publisher.ending.set()
        thread.join(_LAST_RUNS_S)
        publisher.ended.set()


class _Publisher:
    def __init__(self, workspace: Workspace, broker: Broker) -> None:
        self._store, self._broker = workspace.store, broker
        station = station_name(read_settings(workspace))
        self._topic = broker.topic or f"benchqa/{station.translate(dict.fromkeys(b'/+#', '_'))}/runs"
        name = hashlib.sha256(f"{broker.endpoint}/{broker.topic}".encode()).hexdigest()[:12]
        self._path = workspace.db_folder / f"mqtt-{name}.json"
        self.ending, self.ended = threading.Event(), threading.Event()
        # Only version 5 says when a broker refuses a message.
        self._version = MQTTProtocolVersion.MQTTv5
        self._answers: list[ReasonCode] = []
        self._failures = 0
        self._mark = _Mark()
        self._resume()

    def run(self) -> None:
        while True:
            try:
                return self._publish_all()
            except (OSError, ValueError, BenchQAError) as error:
                # The first may only have found out the broker's version.
                if (failures := self._failures) == 1:
                    _log.warning(
                        "Runs cannot be published to %s (%s). The line goes on, and they will follow.",
                        *(self._broker.endpoint, error),
                    )
                self._failures += 1
            if self.ending.wait(_RETRY_S[min(failures, len(_RETRY_S) - 1)]):
                return None

    def _publish_all(self) -> None:
        client = self._client()
        try:
            client.connect(*self._broker.endpoint, keepalive=_KEEP_ALIVE_S)
            self._accepted(client)
            while not self.ended.is_set():
                ending = self.ending.is_set()
                if runs := self._store.stored_after(self._mark.number):
                    self._send(client, runs)
                elif ending:
                    return
                else:
                    _require(client.loop(_POLL_S))
                if self._failures > 1:
                    _log.warning("Runs are published to %s again.", self._broker.endpoint)
                self._failures = 0
        finally:
            client.disconnect()

    def _client(self) -> Client:
        client = Client(CallbackAPIVersion.VERSION2, f"benchqa{secrets.token_hex(8)}", protocol=self._version)
        if self._broker.user:
            client.username_pw_set(self._broker.user, self._broker.password)
        if self._broker.tls:
            client.tls_set()
        self._answers = []
        client.on_connect = client.on_publish = self._note
        return client

    def _note(self, _client: Client, _data: object, _what: object, answer: ReasonCode, _more: object) -> None:
        self._answers.append(answer)

    def _send(self, client: Client, runs: list[tuple[int, Run]]) -> None:
        mark = self._mark
        try:
            for number, run in runs:
                _require(client.publish(self._topic, strict_json(run.to_json()), qos=1).rc)
                self._accepted(client)
                mark = _Mark(number=number, run_id=run.id)
        finally:
            if mark is not self._mark:
                self._keep(mark)

    def _accepted(self, client: Client) -> None:
        """Return once the broker has taken what was sent last."""
        give_up_s = time.monotonic() + _ANSWER_S
        while not self._answers:
            result = client.loop(_POLL_S)
            if not self._answers:
                _require(result)
                if time.monotonic() > give_up_s:
                    raise TimeoutError(f"no answer in {_ANSWER_S:g} s")
        if (answer := self._answers.pop()).is_failure:
            if answer.value == _UNSUPPORTED_VERSION:
                self._version = MQTTProtocolVersion.MQTTv311
            raise ConnectionError(f"the broker answers: {answer}")

    def _resume(self) -> None:
        """A new broker hears of the runs from now on. In doubt, a known one hears of them all again."""
        if not self._path.exists():
            self._keep(self._mark_at(self._store.last_number()))
            return
        with suppress(OSError, ValidationError):
            mark = _Mark.model_validate_json(self._path.read_bytes())
            if mark == self._mark_at(mark.number):
                self._mark = mark
                return
        _log.warning("%s does not fit the database, so every run is published again.", self._path)

    def _mark_at(self, number: int) -> _Mark:
        found = self._store.stored_after(number - 1, 1) if number else []
        return _Mark(number=number, run_id=found[0][1].id if found else "")

    def _keep(self, mark: _Mark) -> None:
        self._mark = mark
        write_text(self._path, mark.model_dump_json())


def _require(result: MQTTErrorCode) -> None:
    if result != MQTTErrorCode.MQTT_ERR_SUCCESS:
        raise ConnectionError("the connection was lost")
