"""A writer is killed, or its disk fills, at every single write."""

import contextlib
import errno
import itertools
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

from nilometer_storage import Store, StoreError, files, locks
from tests.storage.issues import assert_same, issues, months, plain
from tests.storage.servers import new_bucket

# The issues published before, and those being published.
CHANGES = {
    "first": ([], [1]),
    "append": ([1], [2, 3]),
    "backfill": ([1, 3], [0, 2]),
    "reissue": ([1, 2], [1]),
}


def small(numbers, reissued=()):
    revisions = np.isin(numbers, reissued)
    return issues(months(*numbers), revisions)[["forecast_quantile"]].drop_vars(
        ["lead", "probability", "station", "lat", "valid_time"]
    )


class Change:
    def __init__(self, name):
        self.had, self.new = CHANGES[name]
        self.reissued = self.new if name == "reissue" else []
        self.before = small(self.had) if self.had else None
        self.after = small(sorted({*self.had, *self.new}), self.reissued)

    def prepare(self, url):
        if self.had:
            Store(url).forecasts("river").publish(self.before)

    def make(self, url):
        dataset = small(self.new, self.reissued)
        Store(url).forecasts("river").publish(dataset, {"new": True}, reissue=bool(self.reissued))

    def is_made(self, url):
        """Whether plain xarray sees the change. It must see all of it or none."""
        try:
            seen = plain(f"{url}/forecasts/river.zarr")
        except FileNotFoundError:
            assert self.before is None
            return False
        made = seen.forecast_quantile.equals(self.after.forecast_quantile)
        assert_same(seen, self.after if made else self.before)
        assert (seen.provenance == '{"new": true}').sum() == made * len(self.new)
        assert seen.revision.sum() == made * len(self.reissued)
        return made

    def recover(self, url, undisturbed):
        river = Store(url).forecasts("river")
        made = self.is_made(url)
        river.repair() if made else self.make(url)
        assert visible(url) == undisturbed
        return made


def visible(url):
    """Every byte of the forecasts and of the superseded ones."""
    store = Store(url).files
    keys = store.list("forecasts") + store.list("superseded")
    return {key: store.read(key) for key in keys if not key.endswith(".generation")}


def undisturbed(change, url):
    change.make(url)
    assert change.is_made(url) and Store(url).verify() == []
    return visible(url)


def failing_from(point, function, fault):
    calls = itertools.count()
    return lambda *args: function(*args) if next(calls) < point else fault()


def disk_full():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def is_killed_at(point, work):
    if not (child := os.fork()):
        os.fsync = failing_from(point, lambda _: None, lambda: os.kill(os.getpid(), signal.SIGKILL))
        try:
            work()
            os._exit(0)
        finally:
            os._exit(1)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert code in (0, -signal.SIGKILL)
    return bool(code)


def fills_at(point, work, owner=os, name="fsync"):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, name, failing_from(point, getattr(owner, name), disk_full))
        try:
            work()
        except StoreError as error:
            assert "No space left" in str(error)
            return True
    return False


@pytest.mark.system
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("fails_at", [is_killed_at, fills_at])
@pytest.mark.parametrize("name", CHANGES)
def test_on_a_disk(tmp_path, monkeypatch, name, fails_at):
    """Each write flushes twice, before its rename and after: the fault comes at each flush."""
    monkeypatch.setattr(os, "fsync", lambda _: None)
    change, outcomes = Change(name), []
    (start := tmp_path / "start").mkdir()
    change.prepare(start)
    expected = undisturbed(change, shutil.copytree(start, tmp_path / "undisturbed"))
    for point in itertools.count():
        folder = shutil.copytree(start, tmp_path / str(point))
        if not fails_at(point, lambda folder=folder: change.make(folder)):
            break
        outcomes.append(change.recover(folder, expected))
    assert len(outcomes) > 20 and outcomes == sorted(outcomes) and set(outcomes) == {False, True}


@pytest.mark.system
@pytest.mark.parametrize("name", CHANGES)
def test_on_s3(s3, monkeypatch, name):
    """A killed writer and a full bucket leave the same: the objects as they were before some write."""
    from moto.core import DEFAULT_ACCOUNT_ID
    from moto.s3.models import s3_backends

    backend = s3_backends[DEFAULT_ACCOUNT_ID]["aws"]

    def objects(url):
        return {k: v.value for k, v in backend.get_bucket(url.split("/")[2]).keys.items() if "locks" not in k}

    def bucket_with(contents):
        url = new_bucket(s3)
        for key, value in contents.items():
            backend.put_object(url.split("/")[2], key, value)
        return url

    def seen(url):
        return {key: value for key, value in objects(url).items() if not key.endswith(".generation")}

    monkeypatch.setitem(globals(), "visible", seen)
    monkeypatch.setattr(locks._Lease, "is_mine", lambda _: True)  # tested apart; it is slow on moto
    change, states, put = Change(name), [], files.S3Files._put
    change.prepare(url := new_bucket(s3))
    full = bucket_with(objects(url))
    with monkeypatch.context() as patch:
        patch.setattr(files.S3Files, "_put", lambda *args: (states.append(objects(url)), put(*args)))
        expected = undisturbed(change, url)
    assert fills_at(4, lambda: change.make(full), files.S3Files, "_put") and objects(full) == states[4]

    def unchanged(_, path):
        """Half of a recovery's requests would ask for ETags. The server still checks each one."""
        found = backend.get_object(*path.split("/", 1))
        return {"IfMatch": found.etag} if found else {"IfNoneMatch": "*"}

    monkeypatch.setattr(files.S3Files, "_unchanged", unchanged)
    # The copies are without the lease, as if that had run out.
    monkeypatch.setattr(locks, "hold", lambda *_: contextlib.nullcontext(lambda: None))
    outcomes = [change.recover(bucket_with(state), expected) for state in states]
    assert len(outcomes) > 10 and outcomes == sorted(outcomes) and set(outcomes) == {False, True}


@pytest.mark.system
def test_a_replaced_dataset_is_old_or_new_whenever_the_disk_fills(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    old, new = small([1]), small([2, 3]).assign(scalar=0.0, skilful=("init", [True, False]))
    for point in itertools.count():
        scores = Store(tmp_path / str(point)).scores("river")
        scores.replace(old)
        if not fills_at(point, lambda scores=scores: scores.replace(new)):
            break
        seen = plain(scores.url)
        assert_same(seen, new if "scalar" in seen else old)
        scores.replace(new)
        assert_same(scores.open(), new)
    assert point > 20


def test_an_interrupted_backfill_does_not_disturb_what_comes_next(store):
    river = store.forecasts("river")
    river.publish(issues(months(1)))
    for point, number in ((6, 2), (30, 3)):  # before its commit, and after
        assert fills_at(point, lambda: river.publish(issues(months(0))))
        assert_same(plain(river.url), issues(river.inits()))
        river.publish(issues(months(number)))
    assert_same(plain(river.url), issues(months(0, 1, 2, 3)))
    assert store.verify() == []


def test_a_file_is_flushed_before_its_rename_and_its_folder_after(store, monkeypatch):
    store.files.write("state/a", b"old")
    folder, flushed = Path(store.url, "state"), []

    def note(descriptor):
        is_folder = os.path.samestat(os.fstat(descriptor), folder.stat())
        flushed.append(("folder" if is_folder else os.fstat(descriptor).st_size, store.files.read("state/a")))

    monkeypatch.setattr(os, "fsync", note)
    store.files.write("state/a", b"newer")
    assert flushed == [(5, b"old"), ("folder", b"newer")]


def test_the_archive_survives_a_full_disk_at_every_write(tmp_path):
    for point in itertools.count():
        archive = Store(tmp_path / str(point)).inputs
        if not fills_at(point, lambda archive=archive: archive.add("s", "url", b"one")):
            break
        assert archive.verify() == []
        assert [archive.add("s", "url", b"one")] == archive.versions()
    assert point >= 4
