"""A provider on loopback that can be made to misbehave, and a way to fetch from it."""

import contextlib
import hashlib
import http.server
import json
import re
import threading
from dataclasses import dataclass, field
from datetime import UTC, datetime
from urllib.parse import parse_qsl, unquote, urlsplit

import xarray as xr

from nilometer.config import load
from nilometer.registry import installed
from nilometer.sources import Fetcher, Source, fetcher
from nilometer_storage import Store

PAGE = b"<!DOCTYPE html><html><head><title>Maintenance</title></head><body>Back soon</body></html>"


@dataclass
class Request:
    path: str
    query: dict
    headers: dict
    raw_query: str
    status: int = 0
    sent: int = 0


@dataclass
class Server:
    """`routes` maps a path to bytes, or to a function of the request that gives bytes, JSON or a whole reply."""

    url: str = ""
    routes: dict = field(default_factory=dict)
    requests: list = field(default_factory=list)
    fault: str | None = None
    """For every answer: html, truncated (against its length), short (with a length to match), zeros, or 503."""
    replies: list = field(default_factory=list)
    """(status, headers, body) for the next requests."""

    def opendap(self, path, file):
        """Serve a netCDF file through pydap's server."""
        from pydap.handlers.lib import BaseHandler
        from pydap.model import BaseType, DatasetType, GridType
        from webob import Request as Call

        dataset, served = xr.load_dataset(file, decode_cf=False), DatasetType("data")

        def array(name):
            return BaseType(
                name, dataset[name].values, dims=dataset[name].dims, attributes=dataset[name].attrs
            )

        for name in dataset.coords:
            served[name] = array(name)
        for name, variable in dataset.data_vars.items():
            served[name] = GridType(name, attributes=variable.attrs)
            for part in (name, *variable.dims):
                served[name][part] = array(part)
        handler = BaseHandler(served)

        def answer(request):
            reply = Call.blank(f"/data.{request.path.rpartition('.')[2]}?{request.raw_query}").get_response(
                handler
            )
            head, mark, values = reply.body.partition(b"Data:\n")
            if self.fault == "zeros" and "[" in unquote(request.raw_query):
                size = 4 * int.from_bytes(values[:4])  # the count comes twice, and the axes after the values
                values = values[:8] + bytes(size) + values[8 + size :]
            return reply.status_code, {}, head + mark + values

        self.routes |= {f"{path}.{kind}": answer for kind in ("dds", "das", "dods")}

    def answer(self, request):
        if self.replies:
            return self.replies.pop(0)
        if self.fault in ("html", "503"):
            return 200 if self.fault == "html" else 503, {}, PAGE
        body = self.routes.get(request.path)
        if body is None and request.path.endswith("/"):
            names = [path.removeprefix(request.path) for path in self.routes if path.startswith(request.path)]
            body = "".join(f'<a href="{name}">{name}</a>' for name in names).encode() or None
        body = body(request) if callable(body) else body
        if body is None or isinstance(body, tuple):
            return body or (404, {}, PAGE)
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        tag = f'"{hashlib.md5(body).hexdigest()}"'
        if wanted := re.fullmatch(r"bytes=(\d+)-(\d+)", request.headers.get("range", "")):
            return 206, {}, body[int(wanted[1]) : int(wanted[2]) + 1]
        if self.fault:
            return 200, {}, body
        return (304, {}, b"") if request.headers.get("if-none-match") == tag else (200, {"ETag": tag}, body)


@contextlib.contextmanager
def serving():
    server = Server()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            _, _, path, query, _ = urlsplit(self.path)
            headers = {key.lower(): value for key, value in self.headers.items()}
            server.requests.append(request := Request(unquote(path), dict(parse_qsl(query)), headers, query))
            request.status, headers, body = server.answer(request)
            body = body[: len(body) // 3] if server.fault == "short" else body
            request.sent = len(body)
            with contextlib.suppress(ConnectionError):
                self.send_response(request.status)
                for key, value in {"Content-Length": len(body), **headers}.items():
                    self.send_header(key, value)
                self.end_headers()
                self.wfile.write(body[:-9] if server.fault == "truncated" else body)

        def log_message(self, *arguments):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listener:
        threading.Thread(target=listener.serve_forever, args=(0.01,), daemon=True).start()
        server.url = f"http://127.0.0.1:{listener.server_port}"
        try:
            yield server
        finally:
            listener.shutdown()


def source_at(url, folder, **keys):
    """A source that can reach nothing but loopback."""
    assert "://" not in url or urlsplit(url).hostname == "127.0.0.1"
    return Source.of(
        {"requests_per_second": 1e6, "retries": 0, **keys, "url": url}, installed(), folder, "test"
    )


def fetch(url, folder, on=None, **keys):
    now = on and datetime.fromisoformat(on).replace(tzinfo=UTC)
    return Fetcher(
        {"it": source_at(url, folder, **keys)}, Store(folder / "store"), installed(), now=now
    ).fetch("it")


def redirected(path, url):
    """Point every source of a configuration at `url`, so that no test can call a real provider."""
    text = re.sub(r'(?m)^url = "https://[^"]*/', f'url = "{url}/', path.read_text("utf-8"))
    path.write_text(
        re.sub(r"(?m)^provider =", f'url = "{url}"\nrequests_per_second = 1e6\nprovider =', text), "utf-8"
    )
    assert all(source.url.startswith(url) for source in load(path).sources.values())
    return path


def set_clock(monkeypatch, moment):
    """The date by which providers' files are named and aged."""
    monkeypatch.setattr(fetcher, "clock", lambda: datetime.fromisoformat(moment).replace(tzinfo=UTC))
