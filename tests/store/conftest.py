import pytest

from benchqa.store import Store
from tests.store.postgres import running_server


@pytest.fixture(scope="session")
def _server():
    with running_server() as running:
        yield running


@pytest.fixture
def server(_server):
    """Each test's databases go at once. Once on the disk, their many files take a minute to delete."""
    yield _server
    _server.drop_databases()


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, tmp_path):
    """The URL of an empty database, of each kind in turn."""
    if request.param == "postgresql":
        return request.getfixturevalue("server").new_database()
    (tmp_path / "central").mkdir()
    return f"sqlite:///{tmp_path / 'central' / 'benchqa.sqlite3'}"


@pytest.fixture
def store(url):
    with Store.connect(url, create=True) as opened:
        yield opened
