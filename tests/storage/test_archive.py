import hashlib
import io
import tracemalloc
from datetime import UTC, datetime

import pytest

from nilometer_storage import StoreError

URL = "https://example.org/data/GLB.Ts%2BdSST.csv?v=4"


def day(number):
    return datetime(2026, 1, number, tzinfo=UTC)


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def test_a_version_is_kept_by_hash_under_its_name(anywhere):
    version = anywhere.inputs.add("gistemp", URL, b"one", fetched=day(1), metadata={"etag": "a"})
    assert (version.sha256, version.size, version.name) == (sha256(b"one"), 3, "GLB.Ts+dSST.csv")
    assert anywhere.inputs.versions() == [version]
    for path in map(anywhere.inputs.path, (version, version.sha256)):
        assert (path.name, path.read_bytes()) == ("GLB.Ts+dSST.csv", b"one")
    assert anywhere.verify() == []


def test_content_may_be_bytes_a_file_a_stream_or_pieces(store, tmp_path):
    (tmp_path / "file").write_bytes(b"one")
    given = [b"one", tmp_path / "file", io.BytesIO(b"one"), iter([b"o", b"ne"])]
    assert len({store.inputs.add("s", URL, content) for content in given}) == 1


def test_unchanged_content_keeps_its_time_and_takes_new_metadata(store):
    store.inputs.add("s", URL, b"one", fetched=day(1), metadata={"etag": "a"})
    store.inputs.add("s", URL, b"one", fetched=day(2), metadata={"etag": "b"})
    (version,) = store.inputs.versions("s")
    assert (version.fetched, version.metadata) == (day(1), {"etag": "b"})


def test_a_revision_that_is_taken_back_is_the_latest_again(anywhere):
    archive = anywhere.inputs
    for number, content in enumerate([b"one", b"two", b"one"], 1):
        archive.add("s", URL, content, fetched=day(number))
    other = archive.add("s", "file:///other.nc", b"three", fetched=day(3))
    assert archive.current("s") == [other, archive.latest("s", URL)]
    assert archive.latest("s", URL).sha256 == sha256(b"one")
    assert [version.sha256 for version in archive.current("s", as_of=day(2))] == [sha256(b"two")]
    assert len(anywhere.files.list("inputs/files")) == 3
    assert archive.latest("unknown", URL) is None


def test_two_versions_at_one_time_are_both_kept(store):
    added = [store.inputs.add("s", URL, bytes([n]), fetched=day(1)) for n in range(3)]
    assert store.inputs.versions() == added


def test_retention_keeps_given_hashes_and_what_was_in_force(anywhere):
    archive = anywhere.inputs
    versions = [archive.add("s", URL, bytes([n]), fetched=day(n)) for n in (1, 2, 3, 9)]
    assert archive.prune({versions[0].sha256}, before=day(5)) == [versions[1]]
    assert archive.versions() == [versions[0], *versions[2:]]
    with pytest.raises(StoreError, match="Fetch it again"):
        archive.path(versions[1])
    assert archive.prune({versions[0].sha256}, before=day(20), retired=[URL]) == versions[2:]
    assert archive.path(versions[0].sha256).read_bytes() == b"\1"
    assert archive.verify() == []


@pytest.mark.parametrize("name", ["../../up.csv", ".", "a b/ç?.nc", "x" * 300 + ".csv", "a.partial"])
def test_any_name_stays_inside_the_archive_and_keeps_its_suffix(store, name):
    version = store.inputs.add(name, URL, b"one", name=name)
    path = store.inputs.path(version.sha256)
    assert str(path.parent) == store.files.url_of(f"inputs/files/{version.sha256}")
    assert path.name.endswith(name[-3:]) and store.inputs.versions(name) == [version]


def test_a_download_that_breaks_off_leaves_nothing(store):
    def download():
        yield b"half"
        raise ConnectionError

    with pytest.raises(ConnectionError):
        store.inputs.add("s", URL, download())
    assert store.files.list() == []


def test_a_changed_file_is_found(anywhere):
    version = anywhere.inputs.add("s", URL, b"one")
    anywhere.files.write(anywhere.files.list("inputs/files")[0], b"two")
    assert version.sha256 in anywhere.verify()[0]
    with pytest.raises(StoreError, match="does not match its hash"):
        anywhere.inputs.path(version)
    anywhere.inputs.add("s", URL, b"one")
    assert anywhere.inputs.path(version).read_bytes() == b"one"


def test_a_large_file_is_streamed(store):
    tracemalloc.start()
    version = store.inputs.add("s", URL, (bytes(2**20) for _ in range(40)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert store.inputs.path(version).stat().st_size == 40 * 2**20 > 4 * peak
