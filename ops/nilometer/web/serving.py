"""Serving the store's published files. A file is private unless its name is of a kind that is listed here."""

import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from urllib.parse import quote

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from nilometer.web.api import Explained
from nilometer.web.points import NotPublishedError
from nilometer_storage import Files, Store
from nilometer_storage.files import LocalFiles

_NAME = r"\w[\w.+-]*"
_PUBLISHED = re.compile(
    rf"""index\.html | catalog\.json | feed\.xml
    | site/{_NAME}\.(css|js) | fonts/{_NAME}\.(ttf|txt)
    | products/{_NAME}/{_NAME}\.(html|json|js|csv)
    | bulletins/index\.html | bulletins/\d{{4}}-\d\d/(index|bulletin|revision-\d+)\.(html|pdf|json)
    | (?P<zarr>(forecasts|hindcasts|scores|observations|superseded/{_NAME})/{_NAME}\.zarr)/
      (\.(zmetadata|zgroup|zattrs|generation) | \w[\w\ .+-]*/(\.zarray|\.zattrs|(c|\d+)([./]\d+)*))""",
    re.VERBOSE,
)
_PAGES = re.compile(rf"bulletins(/\d{{4}}-\d\d)?|products/{_NAME}")
_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "csv": "text/csv",
    "txt": "text/plain",
    "json": "application/json",
    "xml": "application/atom+xml",
    "pdf": "application/pdf",
    "ttf": "font/ttf",
}
_LONGEST_NAME, _LONGEST_KEY = 255, 900


def published_file(files: Files, key: str) -> bytes | None:
    """The content of a published file; None for any other, whether or not it exists."""
    sizes = [len(part) for part in key.encode(errors="replace").split(b"/")]
    if max(sizes) > _LONGEST_NAME or sum(sizes) > _LONGEST_KEY or not (match := _PUBLISHED.fullmatch(key)):
        return None
    if isinstance(files, LocalFiles) and (path := Path(files.root).resolve() / key).resolve() != path:
        return None  # a symbolic link may lead anywhere
    if match["zarr"] and not files.exists(f"{match['zarr']}/.zgroup"):
        return None  # its first issue is still being written
    return files.read(key)


def routes(store: Callable[[], Store]) -> APIRouter:
    site = APIRouter(route_class=Explained)

    @site.api_route("/{key:path}", methods=["GET", "HEAD"], include_in_schema=False)
    def file(key: str, request: Request) -> Response:
        if _PAGES.fullmatch(key):  # a page's links are relative to its folder
            return RedirectResponse(f"./{quote(key.rpartition('/')[2])}/")
        key += "index.html" * (not key or key.endswith("/"))
        if (content := published_file(store().files, key)) is None:
            raise NotPublishedError("Nothing is published at this address.")
        return _response(request, content, _TYPES.get(key.rpartition(".")[2], "application/octet-stream"))

    return site


def _response(request: Request, content: bytes, kind: str) -> Response:
    """A file's name outlives its content, so a client asks each time whether its copy still holds."""
    tag = f'"{hashlib.sha256(content).hexdigest()[:32]}"'
    headers = {
        "ETag": tag,
        "Cache-Control": "no-cache",
        "Accept-Ranges": "bytes",
        "X-Content-Type-Options": "nosniff",
    }
    if tag in request.headers.get("If-None-Match", ""):
        return Response(None, 304, headers)
    wanted = re.fullmatch(r"bytes=(\d{0,15})-(\d{0,15})", request.headers.get("Range", ""))
    if not wanted or not any(wanted.groups()) or request.headers.get("If-Range", tag) != tag:
        return Response(content, 200, headers, kind)
    size, (first, last) = len(content), wanted.groups()
    start = int(first) if first else max(size - int(last), 0)
    stop = min(int(last) + 1, size) if first and last else size
    if start >= stop:
        return Response(None, 416, headers | {"Content-Range": f"bytes */{size}"})
    return Response(
        content[start:stop], 206, headers | {"Content-Range": f"bytes {start}-{stop - 1}/{size}"}, kind
    )
