import pytest

from benchqa.station.workspace import Workspace
from tests.support import benchqa

URL = "postgresql://qa:hunter2@localhost/benchqa"


@pytest.mark.parametrize(
    "arguments",
    [(URL,), ("stats", URL), ("runs", "--limit", URL), ("run", URL, "--model", "M", "--serial", "1")],
)
def test_a_url_in_the_wrong_place_keeps_its_password(arguments):
    outcome = benchqa(*arguments)
    with Workspace() as workspace:
        log = workspace.log_file.read_text() if workspace.log_file.exists() else ""
    assert outcome.status == 2 and "hunter2" not in outcome.stdout + outcome.stderr + log


def test_a_crash_exits_3_and_is_logged(monkeypatch):
    monkeypatch.setattr("benchqa.sequence.loading.available", lambda _: 1 / 0)
    outcome = benchqa("sequences")
    with Workspace() as workspace:
        assert "ZeroDivisionError" in workspace.log_file.read_text()
    assert outcome.status == 3 and "Traceback" not in outcome.stderr
