"""Write a file so that it is either whole or as it was."""

import errno
import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from benchqa.errors import FileError
from benchqa.files.names import PathLike

# On Windows, virus scanners and indexers hold a new file for a moment.
_RETRY_DELAYS_S = (0.05, 0.1, 0.2, 0.4)


@contextmanager
def replace_file(path: PathLike) -> Iterator[Path]:
    """Yield an empty temporary file, with the suffix of ``path``, that replaces it if the block succeeds.

    Close the temporary file inside the block. An ``OSError`` from the block becomes a ``FileError``.
    """
    if "\0" in str(path):
        raise FileError(f"{str(path)!r} cannot be a file's name. Choose another.")
    # Resolved, so that a link keeps pointing at the new contents.
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".benchqa-{secrets.token_hex(6)}{target.suffix}"
    try:
        if target.exists() and not target.is_file():
            kind = "a folder" if target.is_dir() else "a pipe or a device"
            raise FileError(f"{path}: this is {kind}. Give the name of a file to write.")
        if target.exists() and not os.access(target, os.W_OK):
            raise FileError(f"{path}: the file is read-only. Make it writable, or choose another name.")
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary.touch(exist_ok=False)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(target, temporary)
        _move(temporary, target)
    except OSError as error:
        raise FileError(f"{path}: cannot be written. {_cause(error)}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Replace a file with this text, in UTF-8."""
    with replace_file(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def _move(temporary: Path, target: Path) -> None:
    for delay_s in _RETRY_DELAYS_S:
        try:
            temporary.replace(target)
        except PermissionError:
            time.sleep(delay_s)
        else:
            return
    raise FileError(
        f"{target}: cannot be replaced, most likely because it is open in another program. "
        "Close it there, or choose another name. The old file is unchanged."
    )


def _cause(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return "The disk is full. Free some space, or choose another disk."
    if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
        return "The folder is read-only for you. Choose another folder, or change its permissions."
    if error.errno in (errno.EEXIST, errno.ENOTDIR):
        return "A part of its path is a file, not a folder. Choose another folder."
    return f"The system says: {error.strerror or error}. Choose another name or folder."
