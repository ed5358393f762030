"""Requests: conditional, retried, paced, limited, and discreet about keys."""

import gzip
import logging
import socket
import time
from email.utils import formatdate

import pytest

from nilometer.sources import web
from nilometer_plugins.api import NilometerError
from tests.ops.deployments import contents
from tests.ops.sources import layouts
from tests.ops.sources.server import fetch, serving, source_at

TABLE = b"time,level\n2020-01,1\n2020-02,2\n2020-03,4\n"
KEY = "s3cr3t/k+y=42"


@pytest.fixture
def url(server):
    server.routes["/level.csv"] = TABLE
    return f"{server.url}/level.csv"


@pytest.fixture
def waits(monkeypatch):
    """The pauses that were asked for, which are not made."""
    asked = []
    monkeypatch.setattr(web, "_next_turn", {})
    monkeypatch.setattr(web.time, "sleep", lambda seconds: asked.append(seconds) if seconds > 0.05 else None)
    return asked


def test_an_unchanged_file_is_not_sent_again_nor_anything_written(server, url, tmp_path):
    first, stored = fetch(url, tmp_path), contents(tmp_path)
    again = fetch(url, tmp_path)
    assert ([request.status for request in server.requests], again.files) == ([200, 304], first.files)
    assert (contents(tmp_path), again.assembly.arrays) == (stored, {})


@pytest.mark.parametrize(("age", "conditional"), [(3600, True), (0, False)])
def test_a_date_vouches_only_for_a_file_that_is_not_brand_new(server, url, tmp_path, age, conditional):
    server.replies = [(200, {"Last-Modified": formatdate(time.time() - age, usegmt=True)}, TABLE)]
    fetch(url, tmp_path), fetch(url, tmp_path)
    assert ("if-modified-since" in server.requests[1].headers) is conditional


def test_passing_faults_are_retried_with_back_off_and_retry_after(server, url, tmp_path, waits):
    in_a_minute = formatdate(time.time() + 60, usegmt=True)
    server.replies = [
        (503, {}, b""),
        (200, {"Content-Length": 999}, b"time"),
        (429, {"Retry-After": 17}, b""),
    ]
    server.replies.append((503, {"Retry-After": in_a_minute}, b""))
    assert fetch(url, tmp_path, retries=4).array.values.tolist() == [1, 2, 4]
    assert (1 <= waits[0] <= 1.25, 2 <= waits[1] <= 2.5, waits[2], 30 < waits[3] <= 60) == (
        True,
        True,
        17,
        True,
    )


def test_a_refusal_is_not_retried(server, url, tmp_path, waits):
    server.replies = [(403, {}, b"")]
    with pytest.raises(NilometerError, match=r"answered 403\. Check the key"):
        fetch(url, tmp_path, retries=3)
    assert (len(server.requests), waits) == (1, [])


def test_a_long_retry_after_holds_for_later_cycles(server, url, tmp_path, waits):
    fetch(url, tmp_path)
    server.replies = [(429, {"Retry-After": 3600}, b"")]
    assert "429" in fetch(url, tmp_path, retries=3).stale
    assert "asked not to be called before" in fetch(url, tmp_path).stale
    assert (len(server.requests), waits) == (2, [])


def test_requests_to_one_host_are_paced(server, url, tmp_path, waits):
    for _ in range(3):
        fetch(url, tmp_path, requests_per_second=0.01)
    assert waits == pytest.approx([100, 200], abs=30)


def test_a_silent_server_times_out(tmp_path):
    with (
        socket.create_server(("127.0.0.1", 0)) as silent,
        pytest.raises(NilometerError, match=r"silent for 0\.1 s"),
    ):
        fetch(f"http://127.0.0.1:{silent.getsockname()[1]}/level.csv", tmp_path, timeout_seconds=0.1)


@pytest.mark.parametrize(
    ("headers", "body"),
    [({"Content-Length": 2**40}, b""), ({"Content-Encoding": "gzip"}, gzip.compress(TABLE * 99_999))],
)
def test_an_answer_past_the_limit_is_refused_also_once_unpacked(server, url, tmp_path, headers, body):
    server.replies = [(200, headers, body)]
    with pytest.raises(NilometerError, match="limit for one file, 1 MiB"):
        fetch(url, tmp_path, max_megabytes=1)


def test_a_packed_file_past_the_limit_is_refused(server, url, tmp_path, monkeypatch):
    monkeypatch.setattr("nilometer.reading.files.MAX_BYTES", 2**20)
    server.routes["/level.csv"] = gzip.compress(TABLE * 99_999)
    with pytest.raises(NilometerError, match="limit for downloading and unpacking"):
        fetch(url, tmp_path)


def test_keys_reach_the_provider_and_nothing_else(server, url, tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    keyed, keys = url + "?key=${LEVEL_KEY}", {"headers": {"Authorization": "Bearer ${LEVEL_KEY}"}}
    with pytest.raises(NilometerError, match="LEVEL_KEY is not set"):
        fetch(keyed, tmp_path, **keys)
    monkeypatch.setenv("LEVEL_KEY", KEY)
    server.routes["/level.csv"] = f"# asked for with {KEY}\n".encode() + TABLE
    assert fetch(keyed, tmp_path, **keys).array.values.tolist() == [1, 2, 4]
    assert (server.requests[0].query, server.requests[0].headers["authorization"]) == (
        {"key": KEY},
        f"Bearer {KEY}",
    )
    server.routes["/level.csv"] = f"<html><title>{KEY} has expired</title>".encode()
    stale = fetch(keyed, tmp_path, **keys).stale
    assert "${LEVEL_KEY} has expired" in stale
    told = stale + caplog.text + source_at(keyed, tmp_path, **keys).model_dump_json()
    assert "HTTP Request" in told
    assert b"s3cr3t" not in told.encode() + b"".join(contents(tmp_path).values())


def test_headers_do_not_follow_a_redirect_to_another_host(server, url, tmp_path):
    with serving() as other:
        other.routes["/moved.csv"] = TABLE
        server.replies = [
            (302, {"Location": "/level.csv"}, b""),
            (307, {"Location": f"{other.url}/moved.csv"}, b""),
        ]
        assert len(fetch(url, tmp_path, headers={"X-Api-Key": "k"}).array) == 3
    assert ["x-api-key" in each.headers for each in server.requests + other.requests] == [True, True, False]


def test_usgs_gets_its_key_if_there_is_one_and_its_words_are_passed_on(server, tmp_path, monkeypatch):
    layouts.usgs(server, layouts.gauged("2026-10-01", "2026-10-14"))
    monkeypatch.delenv("API_USGS_PAT", raising=False)
    fetch(server.url, tmp_path, "2026-10-15", provider="usgs", id="01646500")
    monkeypatch.setenv("API_USGS_PAT", KEY)
    server.replies = [(403, {}, f'{{"code": "API_KEY_INVALID", "description": "{KEY} is no key"}}'.encode())]
    stale = fetch(server.url, tmp_path, "2026-10-15", provider="usgs", id="01646500").stale
    assert [request.headers.get("x-api-key") for request in server.requests] == [None, None, KEY]
    assert "403 (${API_USGS_PAT} is no key)" in stale
