"""What a PLC sees, also when it or its cable misbehaves."""

import shutil
import struct
import threading

import pytest

from benchqa.links import server
from benchqa.links.desk import Prompt
from tests.controllers import (
    ANSWERED,
    BUSY,
    ERROR,
    FAIL,
    HEARTBEAT,
    HOST,
    PASS,
    PROMPT,
    READY,
    REFUSED,
    SERIAL,
    VERSION,
    Mbpoll,
    Mes,
    Plc,
    reading,
    start,
    until,
    verdict,
    words,
    writing,
)

BUSY_LINE, BAD_SERIAL, REUSED, OUT_OF_DATE, OTHER_FAILURE = 1, 3, 4, 5, 1000


@pytest.fixture
def plc(line):
    with Plc(line.modbus) as connected:
        yield connected


def passed(line, plc, number, serial):
    start(plc, number, serial)
    line.judge("pass")
    assert verdict(plc, number) == (PASS, 0)


def test_the_last_verdict_is_gone_before_a_new_request_is_acknowledged(line, plc):
    assert plc.read(VERSION) + plc.read(READY, 7) == [1, 1, 0, 0, 0, 0, 0, 0]
    passed(line, plc, 1, "A1234567")
    start(plc, 2, "B1")
    assert plc.read(READY, 12) == [0, 1, 0, 2, *[0] * 8]
    line.judge("fail")
    assert verdict(plc, 2) == (FAIL, OTHER_FAILURE)
    assert plc.read(READY, 2) + plc.read(SERIAL, 4) == [1, 0, *words("B1"), 0, 0, 0]


def test_a_plc_that_writes_in_every_cycle_tests_once(line, plc):
    for _ in range(3):
        start(plc, 5, "A")
    line.judge("pass")
    start(plc, 5, "A")
    assert verdict(plc, 5) == (PASS, 0) and line.orders.empty()


@pytest.mark.parametrize(
    ("writes", "number", "code"),
    [
        ([(0, [2, 0, *words("C")])], 2, REUSED),
        ([(2, words("C")), (0, [2])], 2, REUSED),
        ([(0, [1, 0, *words("A")])], 1, OUT_OF_DATE),
        ([(0, [0]), (0, [2, 0, *words("B")])], 2, OUT_OF_DATE),
        ([(0, [3])], 3, BAD_SERIAL),
        ([(0, [3, 0, 0xFFFE])], 3, BAD_SERIAL),
    ],
)
def test_a_request_that_may_be_another_units_gets_no_old_verdict(line, plc, writes, number, code):
    passed(line, plc, 1, "A")
    passed(line, plc, 2, "B")
    for write in writes:
        plc.write(*write)
    assert plc.read(ANSWERED, 3) == [number, REFUSED, code] and line.orders.empty()


def test_a_request_during_a_test_is_refused_and_never_gets_that_tests_verdict(line, plc):
    start(plc, 1, "A")
    start(plc, 2, "B")
    line.judge("pass")
    start(plc, 2, "B")
    assert verdict(plc, 2) == (REFUSED, BUSY_LINE) and line.orders.empty()


def test_a_verdict_is_kept_for_the_plc_while_an_mes_tests_another_unit(line, plc):
    passed(line, plc, 1, "A")
    with Mes(line.tcp) as mes:
        mes.send(command="test", request=1, serial="B")
        line.judge("fail")
        assert mes.receive()["verdict"] == "fail"
    assert verdict(plc, 1) == (PASS, 0)


@pytest.mark.parametrize(
    ("stored", "expected"), [(["pass"], PASS), (["invalid"], ERROR), (["pass", "another sequence"], ERROR)]
)
def test_after_a_crash_the_verdict_is_that_of_the_disk(station, tmp_path, stored, expected):
    ledger = station.workspace.db_folder / "modbus-requests.json"
    with station.serving(), Plc(station.modbus) as plc:
        passed(station, plc, 8, "A")
        start(plc, 9, "A")
        station.stored(*stored)
        shutil.copy(ledger, tmp_path / "at the crash")
    shutil.copy(tmp_path / "at the crash", ledger)
    with station.serving(), Plc(station.modbus) as plc:
        assert verdict(plc, 9) == (expected, 0)
        start(plc, 9, "A")
        assert verdict(plc, 9) == (expected, 0)
        plc.write(0, [10])
        assert verdict(plc, 10) == (REFUSED, BAD_SERIAL) and station.orders.empty()


def test_a_damaged_ledger_is_named_and_shows_no_verdict(station, caplog):
    (station.workspace.db_folder / "modbus-requests.json").write_text('{"latest": {"num')
    with station.serving(), Plc(station.modbus) as plc:
        assert plc.read(ANSWERED, 2) == [0, 0] and "cannot be read" in caplog.text


def test_each_prompt_needs_an_answer_of_its_own(line, plc):
    start(plc, 1, "A")
    answer = 0
    for _ in range(2):
        done = threading.Event()
        line.desk.prompt = Prompt("Switch it.", done.set)
        (number,) = plc.read(PROMPT)
        plc.write(1, [answer])
        assert number and not done.is_set()
        plc.write(1, [answer := number])
        assert done.is_set() and plc.read(PROMPT) + plc.read(BUSY) == [0, 1]


def test_the_heart_beats(plc):
    first = plc.read(HEARTBEAT)
    assert until(lambda: plc.read(HEARTBEAT) != first, every_s=0.1)


def test_mbpoll_can_write_only_the_request(line):
    client = Mbpoll(line.modbus)
    assert "Illegal data address" in client.call("-r", ANSWERED, HOST, 1, 1).stderr
    assert "Illegal data address" in client.call("-r", 30, "-c", 10, HOST).stderr
    assert "Illegal function" in client.call("-t", 0, "-r", 0, HOST, 1).stderr
    assert "[100]: \t1" in client.call("-t", 3, "-r", VERSION, HOST).stdout


@pytest.mark.parametrize(
    ("pdu", "answer"),
    [
        (b"\x03\x00", b"\x83\x03"),
        (reading(0, 126), b"\x83\x03"),
        (writing(0, [1, 0, 0x4100])[:-2], b"\x90\x03"),
        (b"\x08\x00\x04\x00\x00", b"\x88\x01"),
    ],
)
def test_a_malformed_message_gets_its_exception(line, plc, pdu, answer):
    assert plc.ask(pdu) == answer
    assert plc.read(READY) == [1] and line.orders.empty()


@pytest.mark.parametrize(
    ("data", "code"),
    [
        (b"GET / HTTP/1.1\r\n\r\n", 3),
        (struct.pack(">HHHBB", 1, 0, 60_000, 1, 16), 3),
        ((struct.pack(">HHHB", 1, 0, 6, 1) + reading(100, 1)) * 5_000, 6),
    ],
    ids=["another protocol", "oversized", "flood"],
)
def test_a_bad_client_is_dismissed_and_the_line_goes_on(line, plc, caplog, data, code):
    with Plc(line.modbus) as bad:
        bad.socket.sendall(data)
        assert bad.file.read()[-1] == code
    assert "The Modbus server refused 127.0.0.1" in caplog.text
    passed(line, plc, 1, "A")


def test_a_message_may_arrive_in_pieces(plc):
    for byte in struct.pack(">HHHB", 7, 0, 6, 1) + reading(VERSION, 1):
        plc.socket.sendall(bytes([byte]))
    assert plc.receive() == b"\x03\x02\x00\x01"


def test_dead_connections_give_way_and_live_ones_do_not(line, monkeypatch):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 2)
    monkeypatch.setattr(server, "_SILENT_S", 1e9)
    with Plc(line.modbus) as first, Plc(line.modbus) as second:
        assert first.read(READY) == second.read(READY) == [1]
        with Plc(line.modbus) as third, pytest.raises(ConnectionError):
            third.read(READY)
        monkeypatch.setattr(server, "_SILENT_S", 0.0)
        with Plc(line.modbus) as third:
            assert third.read(READY) == second.read(READY) == [1]
        with pytest.raises(ConnectionError):
            first.read(READY)
