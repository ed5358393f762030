import shutil

import pytest

from nilometer.config import load
from tests.ops.web.published import write_deployment


@pytest.fixture(scope="session")
def deployment(tmp_path_factory):
    """Shared, so not to be changed."""
    return write_deployment(tmp_path_factory.mktemp("deployment"))


@pytest.fixture
def own(deployment, tmp_path):
    """A copy to change."""
    return load(shutil.copytree(deployment.path.parent, tmp_path / "own"))
