"""What an MES script sees."""

import socket
import threading

import pytest

from benchqa.links.desk import Outcome, Prompt, Refusal
from tests.controllers import PATIENCE_S, Mes, Plc, free_port, until
from tests.support import benchqa


@pytest.fixture
def mes(line):
    with Mes(line.tcp) as connected:
        yield connected


def test_a_lost_connection_loses_no_verdict_and_tests_nothing_twice(line, mes):
    with Mes(line.tcp) as lost:
        lost.send(command="test", request=1, serial="A")
        until(lambda: line.desk.busy)
    assert mes.ask("test", request=2, serial="B")["code"] == Refusal.BUSY
    mes.send(command="test", request=1.0, serial="A")
    assert mes.ask("status")["busy"]
    line.judge("pass")
    result = mes.receive()
    assert (result["type"], result["request"], result["verdict"]) == ("result", 1, "pass")
    assert mes.ask("test", request=1, serial="A") == result and line.orders.empty()


def test_a_pass_is_not_repeated_for_another_product(line, mes):
    mes.send(command="test", request=1, serial="A")
    line.judge("pass")
    assert mes.receive() == mes.ask("test", request=1, serial="A", model="M")
    answer = mes.ask("test", request=1, serial="A", model="Other")
    assert (answer["verdict"], answer["code"]) == ("refused", Refusal.NUMBER_REUSED)


def test_a_script_that_closes_its_output_still_gets_the_verdict(line, mes):
    mes.socket.sendall(b'\xef\xbb\xbf{"command": "test", "request": 1, "serial": "A"}\r')
    mes.socket.shutdown(socket.SHUT_WR)
    line.judge("pass")
    assert mes.file.read().endswith(b"}\r\n")


def test_a_prompt_waits_for_continue(line, mes):
    mes.send(command="test", request=1, serial="A")
    until(lambda: line.desk.busy)
    line.desk.prompt = Prompt("Switch it.", (done := threading.Event()).set)
    assert mes.receive() == {"type": "prompt", "request": 1, "message": "Switch it."} and not done.is_set()
    assert mes.ask("continue")["type"] == "continued" and done.is_set()
    assert "No prompt" in mes.ask("continue")["message"]


def test_after_a_refused_change_units_are_not_tested_as_the_old_model(line, mes):
    mes.send(command="setup", model="Other")
    line.orders.get(timeout=PATIENCE_S)
    line.desk.finish(Outcome.refused(Refusal.NOT_READY, "No limits."))
    answer = mes.receive()
    assert (answer["ok"], answer["model"]) == (False, "M")
    mes.send(command="test", request=1, serial="A")
    assert line.orders.get(timeout=PATIENCE_S).product.model == "Other"


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (b'{"command": "tset"}', "Did you mean 'test'"),
        (b'{"command": ["learn"]}', "Choose from"),
        (b'{"command": "test", "request": 1, "serial": "A", "golden": true}', 'no key "golden"'),
        (b'{"command": "test", "request": 1, "serial": 7}', "text in quotes"),
        (b'{"command": "test", "request": true, "serial": "A"}', "whole number"),
        (b'{"command": "test", "request": NaN, "serial": "A"}', "whole number"),
        (b'{"command": "test", "request": 1, "serial": "\\ud800"}', "not JSON in UTF-8"),
        (b'{"command": "setup", "sequence": "../other.toml"}', "not a sequence of this station"),
        (b'{"command": "setup", "model": " "}', "model is empty"),
        (b'{"command": "\xe9"}', "not JSON in UTF-8"),
        (b'{"command": ' + b"[" * 4_000, "not JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_is_named_and_the_connection_stays(line, mes, text, told):
    mes.socket.sendall(text + b"\n")
    assert told in mes.receive()["message"]
    assert mes.ask("status")["ready"] and line.orders.empty()


@pytest.mark.parametrize(
    ("data", "told"),
    [
        (b'POST / HTTP/1.1\r\n\r\n{"command": "test", "request": 1, "serial": "A"}\n', "not a JSON object"),
        (b'{"serial": "' + b"A" * 100_000, "8192 bytes"),
    ],
    ids=["another protocol", "oversized"],
)
def test_a_bad_client_is_dismissed(line, mes, data, told):
    mes.socket.sendall(data)
    assert told in mes.receive()["message"] and mes.file.read() == b"" and line.orders.empty()


def test_only_listed_peers_are_answered(station):
    with station.serving(peers=["192.0.2.0/24"]), Mes(station.tcp) as mes, Plc(station.modbus) as plc:
        assert "127.0.0.1 is not a listed peer" in mes.ask("status")["message"]
        with pytest.raises(ConnectionError):
            plc.read(100)
    with station.serving(peers=["192.0.2.1,127.0.0.1"]), Mes(station.tcp) as mes:
        assert mes.ask("status")["ready"]


@pytest.mark.parametrize(
    ("options", "told"),
    [
        (("--modbus", "0.0.0.0:5020"), "with --peer"),
        (("--tcp", "plc"), "Give a port"),
        (("--tcp", "70000"), "Give a port"),
        (("--peer", "127.0.0.1"), "no server is on"),
        (("--tcp", "5020", "--peer", "everyone"), "Give an IP address"),
        (("--mqtt", "mqtt://me:sec/ret@127.0.0.1"), "not a broker's address"),
        (("--mqtt", "mqtt://127.0.0.1/a/+"), "wildcard"),
    ],
)
def test_a_wrong_option_starts_nothing(options, told):
    outcome = benchqa("line", "quick", "--model", "M", *options)
    assert outcome.status == 2 and told in outcome.stderr and "sec/ret" not in outcome.stderr


def test_a_port_that_is_taken_is_named(folder):
    with socket.create_server(("127.0.0.1", port := free_port())):
        outcome = benchqa("line", "quick", "--model", "M", "--tcp", port)
    assert outcome.status == 2 and f"cannot listen on 127.0.0.1:{port}" in outcome.stderr
