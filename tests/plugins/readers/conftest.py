import pytest

import nilometer


@pytest.fixture
def read_text(tmp_path):
    """Reads text or bytes from a file whose name says nothing of its format."""

    def read(content, variable=None, **options):
        path = tmp_path / "content"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return nilometer.read(path, variable, **options)

    return read
