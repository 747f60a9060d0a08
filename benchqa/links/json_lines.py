"""JSON lines over TCP, for LabVIEW and MES scripts: one object in a line, each way."""

import asyncio
import json
import re
from collections.abc import Callable, Iterable
from typing import Any
from weakref import WeakKeyDictionary

from benchqa.errors import InputError, did_you_mean
from benchqa.links.addresses import Network
from benchqa.links.desk import Order, Outcome, Prompt, Refusal
from benchqa.links.ledger import Ledger
from benchqa.links.server import Client, Dismissed, Server
from benchqa.station.front import Product
from benchqa.station.units import clean_name
from benchqa.strict_json import strict_json

PROTOCOL_VERSION = 1
_KEYS = {
    "status": (),
    "continue": (),
    "setup": Product._fields,
    "test": ("request", "serial", *Product._fields),
}
# LabVIEW and JavaScript hold numbers as doubles.
_LARGEST_REQUEST = 2**53
_PROMPT_POLL_S = 0.02
_LINE_END = re.compile(rb"[\r\n]")

Message = dict[str, Any]


class JsonServer(Server):
    NAME = "TCP"

    def __init__(
        self, ledger: Ledger, peers: tuple[Network, ...], sequences: Callable[[], list[str]]
    ) -> None:
        """`sequences` gives the names that a client may choose from. It can never name a file."""
        super().__init__(ledger, peers)
        self._sequences = sequences
        self._waiting: WeakKeyDictionary[Client, dict[Order, asyncio.Task[None]]] = WeakKeyDictionary()
        self._unmet: WeakKeyDictionary[Client, Message] = WeakKeyDictionary()
        """A change that a client asked for in vain. Its units must not be tested as the old product."""

    async def answer(self, client: Client) -> bool:
        line, *rest = _LINE_END.split(client.backlog, maxsplit=1)
        if not rest:
            return False
        client.backlog = rest[0].lstrip()
        if line.strip():
            try:
                self._obey(client, _parsed(line))
            except InputError as error:
                _send(client, "error", message=str(error))
        return True

    def farewell(self, client: Client, reason: str) -> None:
        _send(client, "error", message=f"{reason} The connection is closed.")

    async def left(self, client: Client) -> None:
        await asyncio.gather(*self._waiting.get(client, {}).values())

    def _obey(self, client: Client, message: Message) -> None:
        command = message.pop("command", None)
        if not isinstance(command, str) or command not in _KEYS:
            raise InputError(f'"command" is {json.dumps(command)}. {did_you_mean(str(command), _KEYS)}')
        _require_keys(command, message)
        if command == "status":
            _send(client, "status", **self._status())
        elif command == "continue":
            if not self.desk.go_on(self.desk.prompt):
                raise InputError("No prompt is waiting, so there is nothing to continue.")
            _send(client, "continued")
        elif command == "setup":
            self.desk.place(order := Order(self._product(client, message)))
            self._follow(client, order, None)
        else:
            self._test(client, message)

    def _test(self, client: Client, message: Message) -> None:
        number, serial, before = _number(message), _text(message, "serial"), self.ledger.order
        product = self._product(client, message)
        order = self.ledger.request(number, serial, product)
        if self.ledger.order is not before:
            self.settle_when_done()
        # Only what the message names counts, since a restart puts the line back on its own product.
        elif any(getattr(order.product, key) != getattr(product, key) for key in _named(message)):
            told = f"Request {number} was for another sequence, model or lot. Give each test a new number."
            order = Order(product, serial).answered(Outcome.refused(Refusal.NUMBER_REUSED, told))
        self._follow(client, order, number)

    def _status(self) -> Message:
        desk = self.desk
        return {
            "protocol": PROTOCOL_VERSION,
            "ready": desk.ready,
            "busy": desk.busy,
            "message": desk.hindrance,
            "prompt": (prompt := desk.prompt) and prompt.text,
            "last_request": self.ledger.number,
            **desk.product._asdict(),
        }

    def _product(self, client: Client, message: Message) -> Product:
        asked = self._unmet[client] = self._unmet.get(client, {}) | _named(message)
        names = {key: clean_name(_text(asked, key), key, required=key != "lot") for key in asked}
        sequence = names.get("sequence", self.desk.product.sequence)
        if sequence != self.desk.product.sequence and sequence not in (known := self._sequences()):
            raise InputError(
                f"'{sequence}' is not a sequence of this station. {did_you_mean(sequence, known)}"
            )
        return self.desk.product._replace(**names)

    def _follow(self, client: Client, order: Order, number: int | None) -> None:
        """A client that repeats a request before its answer gets that answer once."""
        waiting = self._waiting.setdefault(client, {})
        if order.outcome.done():
            self._tell(client, order, number)
        elif order not in waiting:
            waiting[order] = asyncio.create_task(self._await(client, order, number))
            waiting[order].add_done_callback(lambda _: waiting.pop(order))

    async def _await(self, client: Client, order: Order, number: int | None) -> None:
        done = asyncio.wrap_future(order.outcome)
        told: Prompt | None = None
        while not (await asyncio.wait([done], timeout=_PROMPT_POLL_S))[0]:
            if (prompt := self.desk.prompt) and prompt is not told:
                _send(client, "prompt", request=number, message=prompt.text)
                told = prompt
        self._tell(client, order, number)

    def _tell(self, client: Client, order: Order, number: int | None) -> None:
        outcome: Outcome = order.outcome.result()
        if outcome.verdict != "refused" and order.product == self.desk.product:
            self._unmet.pop(client, None)
        if number is None:
            told = {"ok": outcome.verdict == "ready", "message": outcome.message}
            _send(client, "setup", **told, **self.desk.product._asdict())
            return
        result = {"verdict": outcome.verdict, "code": outcome.code, "message": outcome.message}
        run = outcome.run and outcome.run.to_json()
        _send(
            client,
            "result",
            request=number,
            serial=order.serial,
            **result,
            **order.product._asdict(),
            run=run,
        )


def _send(client: Client, kind: str, **parts: object) -> None:
    # LabVIEW's TCP Read can wait for CR LF, and not for LF alone.
    client.send(strict_json({"type": kind, **parts}).encode() + b"\r\n")


def _parsed(line: bytes) -> Message:
    line = line.removeprefix(b"\xef\xbb\xbf").strip()
    if not line.startswith(b"{"):
        # It may be another protocol, such as a browser's, whose later lines must not be obeyed.
        raise Dismissed('A line is not a JSON object. Send one such as {"command": "status"}.')
    try:
        message: Message = json.loads(line.decode())
        json.dumps(message, ensure_ascii=False).encode()
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"The line is not JSON in UTF-8 ({error}). Send one whole object in a line."
        ) from None
    return message


def _require_keys(command: str, keys: Iterable[str]) -> None:
    for key in keys:
        if key not in _KEYS[command]:
            advice = did_you_mean(key, _KEYS[command]) if _KEYS[command] else "Leave it out."
            raise InputError(f'"{command}" has no key "{key}". {advice}')


def _named(message: Message) -> Message:
    return {key: message[key] for key in Product._fields if key in message}


def _number(message: Message) -> int:
    number = message.get("request")
    if type(number) not in (int, float) or number is None or not 0 < number <= _LARGEST_REQUEST or number % 1:
        raise InputError(f'"request" is {json.dumps(number)}. Give a whole number from 1, new for each unit.')
    return int(number)


def _text(message: Message, key: str) -> str:
    if not isinstance(text := message.get(key), str):
        raise InputError(f'"{key}" is {json.dumps(text)}. Give it as text in quotes.')
    return text
