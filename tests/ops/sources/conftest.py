import pytest

from tests.ops.sources.server import serving


@pytest.fixture
def server():
    with serving() as running:
        yield running
