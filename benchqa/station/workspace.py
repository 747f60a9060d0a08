"""A workspace: the folder that holds one station's bench, sequences, database and reports."""

import logging
import os
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import TYPE_CHECKING, Self

import platformdirs

from benchqa.errors import FileError, without_passwords

if TYPE_CHECKING:
    from benchqa.store import Store

WEIGHTS_FOLDER = "weights"
_LOG_BYTES = 5_000_000


def locate(path: Path | None = None) -> Path:
    """Return the folder given, else BENCHQA_WORKSPACE, else the current one if it is one, else the user's."""
    if chosen := path or os.environ.get("BENCHQA_WORKSPACE"):
        return Path(os.path.expanduser(chosen)).resolve()  # noqa: PTH111 - pathlib raises on "~name"
    here = Path.cwd()
    if (here / "bench.toml").is_file() or all((here / n).is_dir() for n in ("sequences", "db", "reports")):
        return here
    return platformdirs.user_data_path("benchqa", appauthor=False)


class Workspace:
    """Opens a workspace, creating it on first use. Close it, or use it in a `with` block."""

    def __init__(self, path: Path | None = None) -> None:
        self.root = locate(path)
        self.bench_file = self.root / "bench.toml"
        self.sequences_folder = self.root / "sequences"
        self.db_folder = self.root / "db"
        self.reports_folder = self.root / "reports"
        self.weights_folder = self.root / WEIGHTS_FOLDER
        self.log_file = self.root / "benchqa.log"
        self._store: Store | None = None
        try:
            for folder in (self.sequences_folder, self.db_folder, self.reports_folder):
                folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise FileError(
                f"The workspace {self.root} cannot be created: {error.strerror}. "
                "Choose a folder that you can write to, with --workspace."
            ) from error
        self._log = _QuietLog(self.log_file, maxBytes=_LOG_BYTES, backupCount=2, encoding="utf-8", delay=True)
        self._log.setFormatter(
            logging.Formatter("%(asctime)s %(process)d %(levelname)s %(name)s %(message)s")
        )
        logging.getLogger("benchqa").addHandler(self._log)
        logging.getLogger("benchqa").setLevel(logging.INFO)

    @property
    def store(self) -> "Store":
        if self._store is None:
            from benchqa.store import Store

            self._store = Store.open(self.db_folder)
        return self._store

    def close(self) -> None:
        if self._store is not None:
            self._store.close()
            self._store = None
        logging.getLogger("benchqa").removeHandler(self._log)
        self._log.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        self.log_ending(error)
        self.close()

    def log_ending(self, error: BaseException | None) -> None:
        # A command gives its exit status by raising, also when all went well.
        if isinstance(error, Exception) and not hasattr(error, "exit_code"):
            logging.getLogger("benchqa").info("Stopped by an error.", exc_info=error)


class _QuietLog(RotatingFileHandler):
    """A log that cannot be written (a full disk, a read-only folder) must not disturb the work."""

    def format(self, record: logging.LogRecord) -> str:
        return without_passwords(super().format(record))

    def handleError(self, record: logging.LogRecord) -> None:
        """Drop the record."""

    def close(self) -> None:
        try:
            super().close()
        except OSError:
            self.stream = None
