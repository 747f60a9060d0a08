"""A link's memory of its requests, on disk: no restart tests a unit twice or loses a verdict."""

import logging
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from benchqa.errors import BenchQAError, FileError
from benchqa.files.atomic import write_text
from benchqa.files.scans import bare_serial, with_marks
from benchqa.links.desk import Desk, Order, Outcome, Refusal
from benchqa.record import UNTRUSTED
from benchqa.sequence.loading import may_name
from benchqa.station.front import Product
from benchqa.store import RunFilter, Store

# A message that a lost connection delivers late is seconds old, and this many units take minutes.
_REMEMBERED = 100
_INTERRUPTED = "The line stopped before it had a verdict. Test the unit again, under a new request number."
_log = logging.getLogger("benchqa.links")


class _Entry(BaseModel):
    number: int
    serial: str
    product: Product
    taken_utc: datetime
    outcome: tuple[str, int, str] | None = None
    run_id: str | None = None


class _Page(BaseModel):
    format: Literal[1] = 1
    latest: _Entry | None = None
    earlier: list[tuple[int, str]] = []

    def followed_by(self, entry: _Entry | None) -> "_Page":
        last = [(self.latest.number, self.latest.serial)] if self.latest else []
        return _Page(latest=entry, earlier=(self.earlier + last)[-_REMEMBERED:])


class Ledger:
    """Only the latest request can be repeated. Use it from one thread."""

    def __init__(self, path: Path, desk: Desk, store: Store) -> None:
        self._path, self.desk, self._store = path, desk, store
        self._page = _read(path)
        self.order: Order | None = None
        """The latest request's."""
        if (entry := self._page.latest) is not None:
            self.order = Order(entry.product, entry.serial).answered(self._recovered(entry))

    @property
    def number(self) -> int:
        """The latest request's; 0 before the first."""
        return self._page.latest.number if self._page.latest else 0

    def request(self, number: int, serial: str, product: Product) -> Order:
        """Return the order for a request: a new one, the one that it repeats, or one that is refused."""
        order, latest = Order(product, serial), self._page.latest
        if latest is not None and self.order is not None and number == latest.number:
            if serial == latest.serial:
                return self.order
            told = f"Request {number} was for the serial '{latest.serial}'. Give each unit a new number."
            return order.answered(Outcome.refused(Refusal.NUMBER_REUSED, told))
        if (number, serial) in self._page.earlier:
            # Its unit may have left the fixture, or this may be another unit under the same names.
            told = f"Request {number} for '{serial}' is over. Give a new number."
            return order.answered(Outcome.refused(Refusal.OUT_OF_DATE, told))
        entry = _Entry(number=number, serial=serial, product=product, taken_utc=datetime.now(UTC))
        page = self._page.followed_by(entry)
        try:
            if self.desk.place(order, before=lambda: self._write(page)):
                self._page, self.order = page, order
        except FileError as error:
            order.answered(Outcome.of_error(error))
        return order

    def end_request(self) -> None:
        """From now on the latest request cannot be repeated."""
        if self.order is not None:
            self._page, self.order = self._page.followed_by(None), None
            with suppress(FileError):
                self._write(self._page)

    def settle(self) -> None:
        """Write down the latest outcome, if there is a new one. Without that, the store is asked for it."""
        entry = self._page.latest
        if entry is None or entry.outcome or self.order is None or not self.order.outcome.done():
            return
        verdict, code, message, run = self.order.outcome.result()
        entry.outcome, entry.run_id = (verdict, code, message), run.id if run else None
        with suppress(FileError):
            self._write(self._page)

    def _write(self, page: _Page) -> None:
        write_text(self._path, page.model_dump_json())

    def _recovered(self, entry: _Entry) -> Outcome:
        if entry.outcome and not entry.run_id:
            return Outcome(*entry.outcome)
        with suppress(BenchQAError):
            if entry.run_id:
                return Outcome.of(self._store.get(entry.run_id))
            # The program ended between taking the request and writing down its outcome.
            serial = bare_serial(with_marks(entry.serial))
            wanted = RunFilter(
                serial=serial, model=entry.product.model, since=entry.taken_utc, reanalyses=False
            )
            for run in self._store.runs(wanted):
                if run.verdict not in UNTRUSTED and may_name(entry.product.sequence, run.sequence_name):
                    return Outcome.of(run)
        return Outcome("error", message=_INTERRUPTED)


def _read(path: Path) -> _Page:
    try:
        return _Page.model_validate_json(path.read_bytes())
    except FileNotFoundError:
        return _Page()
    except (OSError, ValidationError):
        _log.warning("%s cannot be read, so a repeat of the last request will test its unit again.", path)
        return _Page()
