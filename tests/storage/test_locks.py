import multiprocessing
import os
import signal
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from nilometer_storage import LockedError, Store, files, group, locks
from tests.storage.issues import assert_same, issues, months, plain
from tests.storage.servers import new_bucket, web_server

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def test_a_second_writer_is_told_who_holds_the_lock(anywhere):
    with anywhere.forecasts("river").lock():
        with pytest.raises(LockedError, match=f"process {os.getpid()} on"):
            anywhere.forecasts("river").publish(issues(months(0)))
        with anywhere.forecasts("lake").lock():
            pass
    with (river := anywhere.forecasts("river")).lock(), river.lock():
        assert not river.exists()


def test_threads_take_turns(store):
    def count(_):
        with store.lock("counter", wait=60):
            store.files.write_json("count", store.files.read_json("count", 0) + 1)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count, range(20)))
    assert store.files.read_json("count") == 20


def test_on_a_disk_a_paused_holder_keeps_the_lock_and_a_dead_one_does_not(store):
    """Nor does a child that outlives it."""
    (ready, tell), (parked, free) = os.pipe(), os.pipe()
    if not (holder := os.fork()):
        try:
            os.close(free)
            with store.lock("river"):
                if not os.fork():
                    os.write(tell, b".")
                os.read(parked, 1)
        finally:
            os._exit(0)
    try:
        os.read(ready, 1)
        os.kill(holder, signal.SIGSTOP)
        with pytest.raises(LockedError, match=str(holder)), store.lock("river"):
            pass
    finally:
        os.kill(holder, signal.SIGKILL)
        os.waitpid(holder, 0)
    with store.lock("river") as check:
        check()
    for descriptor in (ready, tell, parked, free):
        os.close(descriptor)


def test_a_holder_whose_lock_file_was_deleted_stops(store):
    with (river := store.forecasts("river")).lock():
        Path(store.url, "locks/forecasts.river").unlink()
        with pytest.raises(LockedError, match="lost the lock"):
            river.publish(issues(months(0)))


def test_a_lease_is_renewed_while_its_holder_lives(monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.05)
    store = Store(f"memory://{uuid.uuid4().hex}")
    with store.lock("river"):
        first, deadline = store.files.read_json("locks/river/1"), time.monotonic() + 60
        while store.files.read_json("locks/river/1", first) == first:
            assert time.monotonic() < deadline
            time.sleep(0.01)


def test_a_lease_that_is_not_renewed_is_taken_over_and_its_holder_stops(monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.1)
    monkeypatch.setattr(locks._Lease, "_renew", lambda _: None)
    store = Store(f"memory://{uuid.uuid4().hex}")
    with (paused := store.forecasts("river")).lock():
        store.forecasts("river").publish(issues(months(0)), wait=60)
        with pytest.raises(LockedError, match="lost the lock"):
            paused.publish(issues(months(1)))
    assert_same(plain(paused.url), issues(months(0)))


@pytest.mark.system
@pytest.mark.parametrize("key", ["flag/0.0", ".zmetadata"])
def test_on_s3_a_write_that_was_already_under_way_cannot_land_after_a_takeover(s3, monkeypatch, key):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.1)
    monkeypatch.setattr(locks._Lease, "_renew", lambda _: None)
    store, call = Store(new_bucket(s3)), files.S3Files._call

    def flags(*numbers):
        return issues(months(*numbers)).isel(station=0, drop=True)[["flag"]]

    def pause_before_the_request(self, method, path, **arguments):
        if method == "put_object" and path.endswith(key):
            monkeypatch.setattr(files.S3Files, "_call", call)
            store.forecasts("river").publish(flags(2), wait=60)
        return call(self, method, path, **arguments)

    store.forecasts("river").publish(flags(0))
    monkeypatch.setattr(files.S3Files, "_call", pause_before_the_request)
    with pytest.raises(LockedError, match="lost the lock"):
        store.forecasts("river").publish(flags(1))
    assert_same(plain(store.forecasts("river").url), flags(0, 2))


def lean(inits, revision=0):
    return issues(inits, revision)[["forecast_quantile", "param_hurst"]].reset_coords(drop=True)


def cycle(url, start):
    group.GRACE_SECONDS = 1
    river = Store(url).forecasts("river")
    start.wait()
    for number in (4, 0, 2):
        river.publish(lean(months(number)), wait=300)
    with river.lock(wait=300):
        if not river.superseded(months(3)[0]):
            river.publish(lean(months(3), 1), reissue=True)


@pytest.mark.system
@pytest.mark.parametrize("place", ["disk", "http", "s3"])
def test_two_writers_and_a_looping_reader(request, tmp_path, place):
    url = new_bucket(request.getfixturevalue("s3")) if place == "s3" else str(tmp_path)
    Store(url).forecasts("river").publish(lean(months(3)))
    context = multiprocessing.get_context("spawn")
    start = context.Barrier(3)
    writers = [context.Process(target=cycle, args=(url, start), daemon=True) for _ in range(2)]
    with web_server(tmp_path) as site:
        address = f"{site if place == 'http' else url}/forecasts/river.zarr"
        assert_same(plain(address), lean(months(3)))
        for writer in writers:
            writer.start()
        start.wait(300)
        states = set()
        while any(writer.is_alive() for writer in writers):
            began = time.monotonic()
            try:
                seen = plain(address, chunks=None)
            except ValueError:  # allowed only to a reader that took longer than the grace
                assert time.monotonic() - began > 1
                continue
            assert_same(seen, lean(seen.init.values, seen.revision.values))
            states.add(seen.sizes["init"])
            time.sleep(0.05)
        assert [writer.exitcode for writer in writers] == [0, 0]
        final = plain(address)
    assert len(states) > 1
    assert_same(final, lean(months(0, 2, 3, 4), final.revision.values))
    assert list(final.revision) == [0, 0, 1, 0]
