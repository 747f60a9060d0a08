"""Reads and changes a workspace's bench.toml, keeping the user's comments."""

from contextlib import suppress
from typing import Any

import tomlkit

from benchqa.bench.settings import DEFAULT_TEXT, BenchSettings
from benchqa.errors import FileError
from benchqa.files.atomic import write_text
from benchqa.files.settings import MAX_TOML_BYTES, parse_toml
from benchqa.files.text import read_text
from benchqa.station.workspace import Workspace


def read_settings(workspace: Workspace) -> BenchSettings:
    """Return the bench's settings. A workspace with no bench.toml gets one, for the simulator."""
    return parse_toml(_text(workspace), BenchSettings, str(workspace.bench_file))


def change_settings(workspace: Workspace, changes: dict[str, Any]) -> BenchSettings:
    """Set keys such as "soundcard.device"; None removes one. An invalid result is not written."""
    text = _text(workspace)
    try:
        document: Any = tomlkit.parse(text)
    except ValueError:
        parse_toml(text, BenchSettings, str(workspace.bench_file))  # Its message names the line.
        raise
    for dotted, value in changes.items():
        *tables, key = dotted.split(".")
        table = document
        for name in tables:
            table = table.setdefault(name, tomlkit.table())
        if value is None:
            table.pop(key, None)
        else:
            table[key] = value
    text = tomlkit.dumps(document)
    settings = parse_toml(text, BenchSettings, "The bench's settings")
    write_text(workspace.bench_file, text)
    return settings


def _text(workspace: Workspace) -> str:
    if workspace.bench_file.exists():
        return read_text(workspace.bench_file, max_bytes=MAX_TOML_BYTES)
    with suppress(FileError):  # A read-only workspace still has the defaults.
        write_text(workspace.bench_file, DEFAULT_TEXT)
    return DEFAULT_TEXT
