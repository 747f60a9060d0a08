import pytest


@pytest.fixture(autouse=True)
def private_workspace(tmp_path, monkeypatch):
    """No test touches the checkout's workspace or the user's."""
    monkeypatch.setenv("BENCHQA_WORKSPACE", str(tmp_path / "workspace"))
