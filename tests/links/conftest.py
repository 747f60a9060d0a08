import queue
import shutil
from contextlib import contextmanager

import pytest

from benchqa.links.desk import Outcome
from benchqa.links.serving import Links
from benchqa.record import Run
from benchqa.station.front import Product
from benchqa.station.workspace import Workspace
from tests.controllers import PATIENCE_S, free_port, prepare


@pytest.fixture(scope="session")
def _prepared(tmp_path_factory):
    return prepare(tmp_path_factory.mktemp("served") / "line")


@pytest.fixture
def folder(_prepared, tmp_path):
    return shutil.copytree(_prepared, tmp_path / "workspace")


class HandWorked:
    """Real servers, before a desk whose orders the test carries out when it chooses."""

    def __init__(self, workspace):
        self.workspace, self.orders = workspace, queue.SimpleQueue()

    @contextmanager
    def serving(self, peers=()):
        self.modbus, self.tcp = free_port(), free_port()
        with Links.parse(str(self.modbus), str(self.tcp), peers, None).opened(self.workspace) as self.desk:
            self.desk.product, self.desk.hindrance = Product("quick", "M"), ""
            self.desk.on_order = self.orders.put
            yield self

    def stored(self, verdict, sequence="quick"):
        order = self.orders.get(timeout=PATIENCE_S)
        names = {"model": order.product.model, "serial": order.serial, "sequence_name": sequence}
        run = Run(**names, origin="simulated", verdict=verdict)
        self.workspace.store.save(run)
        return run

    def judge(self, verdict):
        self.desk.finish(Outcome.of(self.stored(verdict)))


@pytest.fixture
def station():
    with Workspace() as workspace:
        yield HandWorked(workspace)


@pytest.fixture
def line(station):
    with station.serving():
        yield station
