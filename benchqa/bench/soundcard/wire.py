"""Messages between benchqa and its audio process: a line of JSON, then that many bytes of samples."""

import json
from typing import IO, Any

Message = dict[str, Any]


def send(pipe: IO[bytes], message: Message, samples: bytes = b"") -> None:
    pipe.write(json.dumps(message | {"bytes": len(samples)}).encode() + b"\n" + samples)
    pipe.flush()


def receive(pipe: IO[bytes]) -> tuple[Message, bytes] | None:
    """Return the next message, or None once the other side has gone."""
    line = pipe.readline()
    if not line.endswith(b"\n"):
        return None
    message = json.loads(line)
    samples = pipe.read(message["bytes"])
    return (message, samples) if len(samples) == message["bytes"] else None
