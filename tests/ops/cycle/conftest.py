import pytest


@pytest.fixture(autouse=True)
def no_wait_for_readers(monkeypatch):
    monkeypatch.setattr("nilometer_storage.group.GRACE_SECONDS", 0)
