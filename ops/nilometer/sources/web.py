"""HTTP with manners: paced for each host, retried with back-off, bounded in time and size."""

import contextlib
import email.utils
import importlib.metadata
import itertools
import json
import random
import ssl
import threading
import time
from collections.abc import Mapping
from functools import cache, cached_property
from typing import IO, Any

import httpx

from nilometer.sources.secrets import harmless, is_set, reveal
from nilometer.sources.source import Source
from nilometer_plugins.api import NilometerError
from nilometer_plugins.api.provider import AbsentError

BACKOFF_SECONDS = 1.0
"""The first wait; each next one is twice as long."""
LONGEST_WAIT_SECONDS = 120
"""A server that asks for more is left alone until a later cycle."""
_SILENCES_IN_ALL = 60
"""An answer that trickles may take this many times `timeout_seconds`."""
_MOST_REDIRECTS = 8
_PASSING = (408, 425, 429, 500, 502, 503, 504)
_next_turn: dict[str, float] = {}
_turns = threading.Lock()


class TransferError(NilometerError):
    """No answer came, or a refusal. Nothing is known of the content."""

    def __init__(self, message: str, *, passing: bool = False, wait: float = 0, host: bool = False) -> None:
        super().__init__(message)
        self.passing, self.wait, self.host = passing, wait, host


class Client:
    """The requests of one source. Its headers go to the host of its `url` alone."""

    def __init__(self, source: Source, key_headers: Mapping[str, str], not_before: float = 0) -> None:
        self._source = source
        self._headers = {key: text for key, text in key_headers.items() if is_set(text)} | source.headers
        self.not_before = not_before
        """The Unix time until which the server has asked not to be called."""
        self._down: TransferError | None = None

    def close(self) -> None:
        if "_http" in vars(self):
            self._http.close()

    def get(
        self,
        url: str,
        sink: IO[bytes],
        params: Mapping[str, Any] | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> httpx.Response:
        """Write the answer's body to `sink`."""
        if time.time() < self.not_before:
            until = time.strftime("%Y-%m-%d %H:%M", time.gmtime(self.not_before))
            raise TransferError(f"the server has asked not to be called before {until} UTC. Try again then.")
        if self._down:
            raise self._down
        for attempt in itertools.count():
            try:
                return self._once(url, sink, params, headers or {})
            except TransferError as error:
                if not error.passing or attempt == self._source.retries or error.wait > LONGEST_WAIT_SECONDS:
                    self._down = error if error.host else None
                    self.not_before = time.time() + min(error.wait, 86_400) if error.wait else 0
                    raise
                time.sleep(max(error.wait, BACKOFF_SECONDS * 2**attempt * random.uniform(1, 1.25)))
        raise AssertionError("unreachable")

    @cached_property
    def _http(self) -> httpx.Client:
        agent = {"User-Agent": f"nilometer/{importlib.metadata.version('nilometer')}"}
        return httpx.Client(timeout=self._source.timeout_seconds, headers=agent, verify=_trust())

    def _once(
        self, url: str, sink: IO[bytes], params: Mapping[str, Any] | None, headers: Mapping[str, str]
    ) -> httpx.Response:
        again = "Check the source's `url` and the connection, or try again later."
        try:
            address, home = httpx.URL(reveal(url)), httpx.URL(reveal(self._source.url))
            address = address.copy_merge_params(params) if params else address
            for _ in range(_MOST_REDIRECTS):
                at_home = address.netloc == home.netloc and address.scheme in (home.scheme, "https")
                own = {key: reveal(text) for key, text in self._headers.items()} if at_home else {}
                _wait_turn(address.netloc.decode(), 1 / self._source.requests_per_second)
                with self._http.stream("GET", address, headers={**own, **headers}) as response:
                    if not response.has_redirect_location:
                        self._check_status(response)
                        self._copy(response, sink)
                        return response
                    address = address.join(response.headers["location"])
        except httpx.TimeoutException:
            silent = f"the server was silent for {self._source.timeout_seconds:g} s"
            raise TransferError(
                f"{silent}. Raise `timeout_seconds`, or try again later.", passing=True, host=True
            ) from None
        except (httpx.RemoteProtocolError, httpx.ReadError, httpx.DecodingError):
            raise TransferError(f"the answer was cut short. {again}", passing=True) from None
        except (httpx.LocalProtocolError, UnicodeError):
            raise TransferError("a header or key has a character that HTTP forbids. Retype it.") from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            reason, passing = harmless(str(error)).rstrip("."), isinstance(error, httpx.NetworkError)
            raise TransferError(f"{reason}. {again}", passing=passing, host=True) from None
        raise TransferError(f"the server redirects in a circle. {again}")

    def _check_status(self, response: httpx.Response) -> None:
        status = response.status_code
        if status in (404, 410):
            raise AbsentError(f"there is no such file (HTTP {status}). Check the source's `url`.")
        if response.is_success or status == 304:
            return
        said = ""
        if self._source.provider:  # a plain URL may hold a key, which the server's words might repeat
            with contextlib.suppress(ValueError, AttributeError):
                body = json.loads(next(response.iter_bytes(4096), b""))
                said = harmless(" ".join(str(body.get("description") or body.get("reason") or "").split()))[
                    :200
                ]
        mend = (
            "Check the key in the environment, and that you may use this service."
            if status in (401, 403)
            else "Lower `requests_per_second`, or try again later."
            if status == 429
            else "Check the source's keys, or try again later."
        )
        raise TransferError(
            f"the server answered {status}{f' ({said})' if said else ''}. {mend}",
            passing=status in _PASSING,
            wait=_retry_after(response.headers.get("retry-after", "")),
            host=status in (401, 403, 429),
        )

    def _copy(self, response: httpx.Response, sink: IO[bytes]) -> None:
        sink.seek(0)
        sink.truncate()
        longest = _SILENCES_IN_ALL * self._source.timeout_seconds
        deadline, stated = time.monotonic() + longest, response.headers.get("content-length", "")
        check_size(int(stated) if stated.isdecimal() and response.status_code != 304 else 0, self._source)
        for block in response.iter_bytes():
            check_size(sink.tell() + len(block), self._source)
            sink.write(block)
            if time.monotonic() > deadline:
                raise TransferError(
                    f"the answer took over {longest:g} s. Raise `timeout_seconds`.", host=True
                )


def check_size(size: int, source: Source) -> None:
    if size > source.max_megabytes * 2**20:
        raise TransferError(
            f"it is larger than the limit for one file, {source.max_megabytes:g} MiB (`max_megabytes`). "
            "Split it, and name the parts with a glob."
        )


def conditions_of(response: httpx.Response) -> dict[str, str]:
    """The headers that ask for this file only if it has changed."""
    if tag := response.headers.get("etag"):
        return {"If-None-Match": tag}
    modified, now = (_moment(response.headers.get(key, "")) for key in ("last-modified", "date"))
    # A date has whole seconds, so it cannot vouch for a file that has only just been written.
    return {"If-Modified-Since": response.headers["last-modified"]} if modified and now - modified > 2 else {}


def _retry_after(text: str) -> float:
    return float(text) if text.isdecimal() else max(_moment(text) - time.time(), 0)


def _moment(text: str) -> float:
    parsed = email.utils.parsedate_tz(text)
    return email.utils.mktime_tz(parsed) if parsed else 0


def _wait_turn(host: str, pause: float) -> None:
    with _turns:
        turn = max(_next_turn.get(host, 0), time.monotonic())
        _next_turn[host] = turn + pause
    time.sleep(max(turn - time.monotonic(), 0))


@cache
def _trust() -> ssl.SSLContext:
    return httpx.create_ssl_context()
