import os
import signal

import pytest

from benchqa.station.workspace import Workspace
from benchqa.store import Store


@pytest.fixture(autouse=True)
def private_workspace(tmp_path, monkeypatch):
    """No test touches the checkout's workspace or the user's."""
    monkeypatch.setenv("BENCHQA_WORKSPACE", str(tmp_path / "workspace"))


@pytest.fixture
def empty():
    """The workspace that commands use, with nothing in it yet."""
    with Workspace() as workspace:
        yield workspace


@pytest.fixture
def local(tmp_path):
    """The store of the workspace that commands use."""
    with Store.open(tmp_path / "workspace" / "db") as opened:
        yield opened


@pytest.fixture(scope="session")
def released(pytestconfig, tmp_path_factory):
    """A workspace that the release's own commands have filled."""
    from tests.release import RELEASE, fill, source_of

    cache = getattr(pytestconfig, "cache", None)
    sources = cache.mkdir("releases") if cache else tmp_path_factory.mktemp("releases")
    return fill(source_of(RELEASE, sources), tmp_path_factory.mktemp("released"))


def pytest_collection_modifyitems(items):
    # Filling is slow. At the head of the queue these tests stay on one worker, which does it once.
    items.sort(key=lambda item: "released" not in getattr(item, "fixturenames", ()))


def pytest_configure():
    # The workers, which start after this, already fill the cores.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")


def pytest_sessionstart():
    # A shell's background job ignores Ctrl+C, and so would every program that a test interrupts.
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
