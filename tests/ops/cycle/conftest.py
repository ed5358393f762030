import pytest


@pytest.fixture(autouse=True)
def no_wait_for_readers_or_the_disk(monkeypatch):
    monkeypatch.setattr("nilometer_storage.group.GRACE_SECONDS", 0)
    monkeypatch.setattr("os.fsync", lambda _: None)
