import uuid

import pytest

from nilometer_storage import Store, group
from tests.storage.servers import new_bucket, s3_server


@pytest.fixture(autouse=True)
def no_grace(monkeypatch):
    monkeypatch.setattr(group, "GRACE_SECONDS", 0)


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store")


@pytest.fixture(scope="module")
def s3():
    with s3_server() as client:
        yield client


@pytest.fixture(params=["disk", "memory", pytest.param("s3", marks=pytest.mark.system)])
def anywhere(request, store):
    """A store on each kind of file system."""
    if request.param == "s3":
        return Store(new_bucket(request.getfixturevalue("s3")))
    return store if request.param == "disk" else Store(f"memory://{uuid.uuid4().hex}")
