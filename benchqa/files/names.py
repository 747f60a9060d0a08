"""File names: making one from a user's text, and checking one that a user gave."""

import os
import re
import stat
import unicodedata
from pathlib import Path

from benchqa.errors import FileError

PathLike = str | os.PathLike[str]

# In UTF-8, so that a few stems and a suffix fit in the 255 bytes that file systems allow.
MAX_STEM_BYTES = 80
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9¹²³]", re.IGNORECASE)


def safe_name(text: str) -> str:
    """Return a file-name stem that is harmless on every system. Two texts can give the same stem."""
    kept = (
        character if character == "_" or unicodedata.category(character)[0] in "LMN" else "-"
        for character in unicodedata.normalize("NFC", text)
    )
    stem = re.sub("-+", "-", "".join(kept)).strip("-")
    stem = stem.encode()[:MAX_STEM_BYTES].decode(errors="ignore").rstrip("-")
    return f"{stem}_" if _WINDOWS_DEVICE.fullmatch(stem) else stem or "unnamed"


def unreadable(path: PathLike, error: OSError) -> FileError:
    """Return the error to raise when the system refuses to read a file."""
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return FileError(f"{path}: there is no such file. Check the name and the folder.")
    return FileError(
        f"{path}: cannot be read ({error.strerror or error}). "
        "Close any program that has it open, and check its permissions."
    )


def check_readable(path: PathLike, max_bytes: int) -> None:
    """Refuse anything but an ordinary, readable file of 1 to ``max_bytes`` bytes."""
    try:
        status = Path(path).stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise FileError(f"{path}: this is {kind}. Give the name of a file.")
        Path(path).open("rb").close()
    except OSError as error:
        raise unreadable(path, error) from error
    except FileError:
        raise
    except ValueError as error:
        raise FileError(f"{str(path)!r} cannot be a file's name ({error}). Check the name.") from error
    if status.st_size == 0:
        raise FileError(f"{path}: the file is empty. Save or copy it again.")
    if status.st_size > max_bytes:
        raise FileError(
            f"{path}: the file is too large, {status.st_size / 1e6:,.1f} MB where the limit is "
            f"{max_bytes / 1e6:,g} MB. Check that it is the right file."
        )
