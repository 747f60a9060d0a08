"""`benchqa line`."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from benchqa.cli import measuring
from benchqa.cli.common import JsonOption, WorkspaceOption, open_station, out, print_json, tell
from benchqa.errors import InputError

if TYPE_CHECKING:
    from benchqa.station.front import Answer, FrontStation, Line


class Keep(StrEnum):
    all = "all"
    failures = "failures"
    none = "none"


def register(app: typer.Typer) -> None:
    app.command()(line)


def line(
    sequence: measuring.SequenceArgument,
    model: measuring.ModelOption,
    lot: measuring.LotOption = "",
    operator: measuring.OperatorOption = None,
    golden: measuring.GoldenOption = False,
    pattern: Annotated[
        str | None, typer.Option(help="A regular expression for serials, in place of the sequence's.")
    ] = None,
    keep: Annotated[
        Keep | None, typer.Option(help="Whose captures to keep, in place of the sequence's.")
    ] = None,
    fault: measuring.FaultOption = None,
    as_json: JsonOption = False,
    workspace: WorkspaceOption = None,
    modbus: measuring.ModbusOption = None,
    tcp: measuring.TcpOption = None,
    peer: measuring.PeerOption = None,
    mqtt: measuring.MqttOption = None,
) -> None:
    """Measure a unit for each serial on standard input, or from a PLC. A pipe or --json gets JSON lines."""
    from benchqa.links.attendant import Attendant
    from benchqa.links.serving import Links
    from benchqa.station.front import Line, Product

    links, faults = Links.parse(modbus, tcp, peer, mqtt), tuple(fault or ())
    tally, stop = _Tally(as_json or not out.is_terminal, golden), threading.Event()
    with open_station(workspace) as station:
        station.session.inject(faults)

        def line_for(product: Product) -> Line:
            loaded = station.sequence(product.sequence)
            loaded = loaded.changed(serial_pattern=pattern, keep_captures=keep and keep.value)
            return Line(station, loaded, product.model, lot=product.lot, operator=operator, golden=golden)

        units = line_for(Product(sequence, model, lot))
        units.warm_up()
        if units.waits_for:
            tell(units.waits_for, "bold yellow")
        with links.opened(station.workspace) as desk:
            if desk is None:
                _scan(station, units, faults, tally, stop)
                raise typer.Exit(tally.status)
            with _until_told_to_end(stop):
                tell(f"Ready on {station.session.bench.name}, with {links}. Ctrl+C stops the line.", "dim")
                product = Product(sequence, units.batch.model, units.batch.lot)
                Attendant(station, desk, line_for, stop, faults).serve(product, units, tally.add)


class _Tally:
    """Prints each answer, and keeps the worst exit status."""

    def __init__(self, as_json: bool, golden: bool) -> None:
        self.status, self._as_json, self.printer = 0, as_json, measuring.Printer(as_json, golden)

    def add(self, answer: "Answer") -> None:
        if answer.refusal:
            tell(f"Not measured: {answer.refusal}", "red")
            if self._as_json:
                print_json(answer.to_json())
        else:
            self.printer.print(answer.run)
        self.status = max(self.status, answer.exit_status)


def _scan(
    station: "FrontStation", units: "Line", faults: tuple[str, ...], tally: _Tally, stop: threading.Event
) -> None:
    from benchqa.cli import scanner

    bench = station.session.bench
    with scanner.scans() as scans:
        tell(f"Ready on {bench.name}. Scan a serial; end of input stops the line.", "dim")
        # In a pipe the next line is the next serial, so only a person at a keyboard is waited for.
        person = scans if isinstance(scans, scanner.Keyboard) and not bench.simulated else None
        for serial in filter(_is_serial, scans):
            with measuring.shown_progress() as progress:
                observer = progress.observer(
                    bool(person), tally.printer.repeating, enter=lambda: next(scans, "")
                )
                with station.watched(observer, stop):
                    answer = units.test(serial, faults)
            # Measured now, these would get the verdict of the unit that is still on the fixture.
            early = dict.fromkeys(filter(_is_serial, person.waiting() if person else ()))
            tally.add(answer)
            for missed in (scan for scan in early if scan != serial):
                told = f"{missed} was scanned while {answer.run.serial} was under test. Scan it again."
                tally.add(units.refused(missed, InputError(told)))
            if stop.is_set():
                break


def _is_serial(scan: str) -> bool:
    return any(character.isprintable() and not character.isspace() for character in scan)


@contextmanager
def _until_told_to_end(stop: threading.Event) -> Iterator[None]:
    """Ctrl+C, or a service manager, is the usual end of a served line. The run in hand is stored first."""
    before = {each: signal.signal(each, lambda *_: stop.set()) for each in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)
