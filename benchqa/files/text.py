"""Text files, in whatever encoding and line ends they were saved with."""

import codecs
import locale
import logging
import re
import sys
from contextlib import suppress
from pathlib import Path

from benchqa.errors import FileError
from benchqa.files.names import PathLike, check_readable, unreadable

MAX_TEXT_BYTES = 64_000_000

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# For each code page, the bytes of one of the characters that make up most text in its language.
_COMMON_CHARACTERS = {
    "cp949": rb"[\xb0-\xc8][\xa1-\xfe]",
    "gbk": rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp932": rb"[\x81-\x98][\x40-\xfc]",
    "cp950": rb"[\xa1-\xc6][\x40-\xfe]",
    "cp1251": rb"[\xb8\xe0-\xff]",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_LINE_END = re.compile("\r\r\n|\r\n|[\r\x85\u2028\u2029]")

_log = logging.getLogger("benchqa.files")


def read_text(path: PathLike, *, max_bytes: int = MAX_TEXT_BYTES, warn_code_page: bool = True) -> str:
    """Return a file's text with ``\\n`` line ends and no byte-order mark.

    A file that is not Unicode does not say which code page it uses, so the guess is logged as a warning.
    """
    check_readable(path, max_bytes)
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise unreadable(path, error) from error
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf", b"%PDF")):
        raise FileError(f"{path}: this is a workbook, document or archive, not text. Save it as CSV or text.")

    code_page = None
    if wide := _wide_encoding(data):
        try:
            text = data.decode(wide)
        except UnicodeDecodeError as error:
            raise FileError(
                f"{path}: this is not text, or it is {wide.upper()} that is cut off or damaged at byte "
                f"{error.start}. Save it again as UTF-8 text."
            ) from error
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text, code_page = _legacy_text(data)

    # DOS programs end a file with Ctrl-Z.
    text = _LINE_END.sub("\n", text.lstrip("\ufeff").rstrip("\x1a"))
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise FileError(
            f"{path}, line {line}: the file is not text, or is damaged (it holds the byte "
            f"0x{ord(control[0]):02X}). Export it again as text."
        )
    if code_page and warn_code_page:
        _log.warning(
            "%s is not UTF-8, and was read as %s. If letters look wrong, save it as UTF-8.", path, code_page
        )
    return text


def _legacy_text(data: bytes) -> tuple[str, str]:
    """Return the text of a file that is not valid UTF-8, and what it was read as."""
    text = data.decode("utf-8", errors="surrogateescape")
    strays = len(_STRAY_BYTE.findall(text))
    # An old editor has added a letter to a UTF-8 file; reading it all by a code page would garble the rest.
    if len(text) - len(text.encode("ascii", "ignore")) > 4 * strays:
        mended = _STRAY_BYTE.sub(lambda s: bytes([ord(s[0]) & 0xFF]).decode("cp1252", "replace"), text)
        return mended, "UTF-8 mixed with cp1252"
    code_page = "ascii" if b"\0" in data else _guess_code_page(data)
    return data.decode(code_page, errors="replace"), code_page


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows by the zero that stands beside each digit and Latin letter.
    head = data[:65_536]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guess_code_page(data: bytes) -> str:
    if sys.platform == "win32":
        # Notepad's "ANSI" on this very PC is the likeliest source.
        with suppress(UnicodeDecodeError, LookupError):
            data.decode(locale.getencoding())
            return locale.getencoding()
    sample = b"\n".join(line for line in data.splitlines() if not line.isascii())[:20_000]
    # Western text has its accents one or two at a time.
    if not re.search(rb"[\x80-\x9f\xa1-\xff]{3}|([\x81-\x90][\x40-\xfc]){2}", sample):
        return "cp1252"

    def share_of_common(code_page: str) -> float:
        letters = [letter for letter in sample.decode(code_page, errors="replace") if not letter.isascii()]
        common = re.compile(_COMMON_CHARACTERS[code_page])
        return sum(bool(common.fullmatch(c.encode(code_page, "replace"))) for c in letters) / len(letters)

    best = max(_COMMON_CHARACTERS, key=share_of_common)
    return best if share_of_common(best) > 0.6 else "cp1252"
