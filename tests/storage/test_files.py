import io
from datetime import date
from pathlib import Path

import numpy as np
import pytest

from nilometer_storage import Store, StoreError, files
from tests.storage.servers import new_bucket


def test_files_are_written_read_listed_and_deleted(anywhere):
    site = anywhere.files
    assert (site.read("a/b.html"), site.list("a"), site.children("a")) == (None, [], [])
    for text in ("old", "né"):
        site.write("a/b.html", text)
    site.write_json("a/c/d.json", {"on": date(2026, 1, 2), "x": np.array([1.5, np.nan]), "at": Path("p")})
    assert site.read("a/b.html") == "né".encode()
    assert site.read_json("a/c/d.json") == {"on": "2026-01-02", "x": [1.5, "NaN"], "at": "p"}
    assert (site.list("a"), site.children("a")) == (["a/b.html", "a/c/d.json"], ["b.html", "c"])
    for _ in range(2):
        site.delete("a/b.html")
    assert not site.exists("a/b.html")


def test_a_write_that_breaks_off_leaves_the_old_file(anywhere):
    class Breaking(io.BytesIO):
        def read(self, size=-1):
            if self.tell() or size < 0:
                raise OSError("gone")
            return super().read(1)

    anywhere.files.write("a", b"old")
    with pytest.raises(StoreError, match="gone"):
        anywhere.files.write("a", Breaking(b"new"))
    assert (anywhere.files.read("a"), anywhere.files.list()) == (b"old", ["a"])


@pytest.mark.system
def test_s3_takes_a_large_file_in_parts_and_serves_a_page_as_one(s3, monkeypatch):
    monkeypatch.setattr(files, "LARGEST_PUT", 10)
    site = Store(new_bucket(s3)).files
    for text in (b"short", b"longer than ten bytes"):
        site.write("index.html", text)
        assert site.read("index.html") == text
        assert s3.info(site.url_of("index.html"), refresh=True)["ContentType"] == "text/html"


@pytest.mark.parametrize("key", ["../x", "/x", "a/../../x", ""])
def test_a_key_cannot_leave_the_store(store, key):
    with pytest.raises(StoreError, match="not a file inside"):
        store.files.write(key, b"")


def test_faults_name_their_cause_and_mend(store, tmp_path):
    store.files.write("state.json", b"{")
    with pytest.raises(StoreError, match=r"state\.json is not valid JSON.*backup"):
        store.files.read_json("state.json")
    with pytest.raises(StoreError, match=r"Cannot write.*location"):
        Store(tmp_path / "store/state.json").files.write("a", b"")
    with pytest.raises(StoreError, match=r"Cannot open nosuch://host/x.*scheme"):
        Store("nosuch://me:secret@host/x")
    with pytest.raises(StoreError, match="cannot name a product"):
        store.forecasts("a/b")
