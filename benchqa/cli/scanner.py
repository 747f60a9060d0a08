"""Scans on standard input, each as soon as it ends."""

import _thread
import codecs
import io
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, islice
from typing import cast

from benchqa.files.scans import ScanReader, Stroke, with_marks

_LONGEST_SCAN = 65_536
_ERASE = ("\x7f", "\b")
_ERASE_ALL = "\x15"
_END_OF_INPUT = ("\x04", "\x1a") if sys.platform == "win32" else ("\x04",)


@contextmanager
def scans() -> Iterator[Iterator[str]]:
    """Yield the scans. Enter alone gives an empty one."""
    stdin = cast(io.BufferedReader, sys.stdin.buffer)
    with _key_by_key() as is_keyboard:
        if is_keyboard:
            yield Keyboard(stdin)
        else:
            yield _split(chain(_text(iter(stdin.read1, b"")), "\n"), at_keyboard=False)


class Keyboard(Iterator[str]):
    """A terminal's scans. Ctrl+C is a key like any other here, so keys are read while a unit is measured."""

    def __init__(self, stdin: io.BufferedReader) -> None:
        self._typed: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        threading.Thread(target=self._listen, args=(stdin,), name="keyboard", daemon=True).start()

    def __next__(self) -> str:
        while True:
            with suppress(queue.Empty):  # On Windows nothing interrupts an endless wait.
                if (scan := self._typed.get(timeout=0.2)) is not None:
                    return scan
                self._typed.put(None)  # For whoever asks next.
                raise StopIteration

    def waiting(self) -> list[str]:
        """Take the scans that have ended already."""
        return list(islice(self, self._typed.qsize()))

    def _listen(self, stdin: io.BufferedReader) -> None:
        with suppress(OSError):
            for scan in _split(_text(iter(lambda: stdin.raw.read(4_096) or b"", b"")), at_keyboard=True):
                self._typed.put(scan)
        self._typed.put(None)


def _split(characters: Iterable[str], *, at_keyboard: bool) -> Iterator[str]:
    reader, scan = ScanReader(), ""
    echo: Callable[[str], object] = _echo if at_keyboard and sys.stderr.isatty() else len
    for character in characters:
        stroke = reader.read(character, time.monotonic() if at_keyboard else 0.0)
        if at_keyboard and stroke is Stroke.INTERRUPT:
            scan = ""
            _interrupt()
        elif at_keyboard and character in _END_OF_INPUT and not scan:
            return
        elif at_keyboard and character in (*_ERASE, _ERASE_ALL):
            scan = scan[:-1] if character in _ERASE else ""
            echo("\r\x1b[K" + _shown(scan))
        elif stroke is Stroke.END:
            echo("\n")
            yield _decoded(scan)
            scan = ""
        elif stroke is Stroke.TEXT and len(scan) < _LONGEST_SCAN:
            echo(_shown(character))
            scan += character


def _shown(text: str) -> str:
    return "".join(filter(str.isprintable, with_marks(text)))


def _echo(text: str) -> None:
    # Past the progress bar, which would give each key a line of its own.
    with suppress(OSError):
        os.write(2, text.encode())


def _interrupt() -> None:
    if sys.platform == "win32":
        _thread.interrupt_main()
    else:
        signal.pthread_kill(cast(int, threading.main_thread().ident), signal.SIGINT)


def _text(chunks: Iterator[bytes]) -> Iterator[str]:
    """Yield characters as they arrive. PowerShell and Notepad may have saved a list as UTF-16."""
    start = next(chunks, b"")
    if start in (b"\xff", b"\xfe"):
        start += next(chunks, b"")
    wide = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    coding = ("utf-16", "replace") if wide else ("utf-8", "surrogateescape")
    yield from chain.from_iterable(codecs.iterdecode(chain([start], chunks), *coding))


def _decoded(scan: str) -> str:
    data = scan.encode(errors="surrogateescape")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


@contextmanager
def _key_by_key() -> Iterator[bool]:
    """Yield whether the input is a terminal. Left alone, it holds a scan back at Tab, and stops us at ETX."""
    if not sys.stdin.isatty():
        yield False
    elif sys.platform == "win32":
        import ctypes
        import msvcrt

        console = ctypes.windll.kernel32
        handle, mode = ctypes.c_void_p(msvcrt.get_osfhandle(sys.stdin.fileno())), ctypes.c_ulong()
        is_console = bool(console.GetConsoleMode(handle, ctypes.byref(mode)))  # NUL is none.
        console.SetConsoleMode(handle, mode.value & ~0b111)  # Processed input, line input and echo.
        try:
            yield is_console
        finally:
            console.SetConsoleMode(handle, mode.value)
    else:
        import termios

        before, keys = termios.tcgetattr(sys.stdin), termios.tcgetattr(sys.stdin)
        keys[0] &= ~termios.ICRNL
        keys[3] &= ~(termios.ICANON | termios.ECHO | termios.ISIG | termios.IEXTEN)
        keys[6][termios.VMIN], keys[6][termios.VTIME] = 1, 0
        termios.tcsetattr(sys.stdin, termios.TCSANOW, keys)
        try:
            yield True
        finally:
            with suppress(termios.error):  # The terminal may have gone.
                termios.tcsetattr(sys.stdin, termios.TCSANOW, before)
