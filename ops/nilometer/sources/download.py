"""Getting a source's parts. Nothing else in the service talks to a provider."""

import io
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import fsspec
import numpy as np
import xarray as xr

from nilometer.prepare.region import select
from nilometer.prepare.times import day_range
from nilometer.reading.files import MAX_FILES, expand, is_remote_store, label
from nilometer.sources.secrets import conceal, harmless, reveal
from nilometer.sources.source import DATE_FIELD, Source, is_template
from nilometer.sources.web import Client, TransferError, check_size, conditions_of
from nilometer_plugins.api import Array, NilometerError, Part, Provider, Visit
from nilometer_plugins.api.provider import AbsentError

_RECENT_FILES = 3
_SETTLED_DAYS = 30


@dataclass(frozen=True)
class Download:
    """What came for a part."""

    url: str
    path: Path | None
    """None if it has not changed, or is a Zarr store, which is read where it lies."""
    conditions: Mapping[str, str] = field(default_factory=dict)
    """How to ask next time whether it has changed."""
    is_store: bool = False


class Address(Provider):
    """What a source without a provider has: a file, a Zarr store, a glob or a date template."""

    name = "url"

    def __init__(self, source: Source) -> None:
        super().__init__()
        self._source = source

    def parts(self, visit: Visit, id: str) -> Iterator[Part]:
        source = self._source
        if not is_template(source.url):
            with _explained():
                urls = (
                    list(map(conceal, expand(reveal(source.url)))) if source.is_remote else expand(source.url)
                )
            yield from (Part(label(url), url) for url in urls)
            return
        fields = " ".join(DATE_FIELD.findall(source.url))
        unit = "M8[D]" if "DD" in fields else "M8[M]" if "MM" in fields else "M8[Y]"
        first, last = np.array([visit.since, visit.end]).astype(unit)
        dates: Array = np.append(np.arange(first, last), last)
        if len(dates) > MAX_FILES:
            raise NilometerError(
                f"it names over {MAX_FILES:,} files, which is the limit. Set a later `since`."
            )
        for age, date in zip(range(len(dates), 0, -1), dates, strict=True):
            days = _SETTLED_DAYS if source.is_remote and age > _RECENT_FILES else 0
            yield Part(str(date), _dated(source.url, date), recheck_days=days, optional=True)


def _dated(template: str, date: np.datetime64) -> str:
    year, month, day = str(date.astype("M8[D]")).split("-")
    return DATE_FIELD.sub(
        lambda f: f[1].replace("YYYY", year).replace("MM", month).replace("DD", day), template
    )


class Downloader:
    """One source's requests: the `Visit` that its provider is given."""

    def __init__(self, source: Source, provider: Provider, today: np.datetime64, not_before: float) -> None:
        self._source, self.client = source, Client(source, provider.key_headers, not_before)
        self.url, self.today, self.since = source.url.rstrip("/"), today, source.first_day
        self.end = min(today, day_range(source.end, "end")[1]) if source.end else today

    def get(self, url: str, params: Mapping[str, Any] | None = None) -> bytes:
        content = io.BytesIO()
        if _is_web(url):
            self.client.get(url, content, params)
        elif url.endswith("/"):  # the listing of a mirror on disk or in a bucket
            with _explained():
                system, folder = fsspec.core.url_to_fs(reveal(url))
                return " ".join(f'href="{name}"' for name in system.ls(folder, detail=False)).encode()
        else:
            self._copy(url, content)
        return content.getvalue()

    def get_range(self, url: str, start: int, stop: int) -> tuple[int, bytes]:
        if not _is_web(url):
            return 0, self.get(url)
        content, headers = io.BytesIO(), {"Range": f"bytes={start}-{stop - 1}", "Accept-Encoding": "identity"}
        response = self.client.get(url, content, headers=headers)
        return start if response.status_code == 206 else 0, content.getvalue()

    def cells(self, lat: Array, lon: Array) -> tuple[Array, Array]:
        rows, columns = np.arange(len(lat)), np.arange(len(lon))
        if self._source.region is None:
            return rows, columns
        coords = {"lat": lat, "lon": lon, "row": ("lat", rows), "column": ("lon", columns)}
        grid = xr.DataArray(np.broadcast_to(False, (len(lat), len(lon))), coords, ("lat", "lon"))
        kept = select(grid.sortby(["lat", "lon"]), self._source.region)
        return _showing_spacing(kept["row"].values, rows), _showing_spacing(kept["column"].values, columns)

    def download(self, part: Part, path: Path, known: Mapping[str, Any]) -> Download:
        """Copy a part to `path`. `known` has the `url` and `conditions` of the version that is held."""
        *first, last = part.url, *part.otherwise
        for url in first:
            try:
                return self._download(url, part, path, known)
            except AbsentError:
                continue
        return self._download(last, part, path, known)

    def _download(self, url: str, part: Part, path: Path, known: Mapping[str, Any]) -> Download:
        if part.write:
            part.write(url, path)
            return Download(url, path)
        if not self._source.provider and _is_store(url):
            return Download(url, None, is_store=True)
        held = known.get("conditions", {}) if known.get("url") == label(url) else {}
        with path.open("wb") as sink:
            if _is_web(url):
                response = self.client.get(url, sink, part.params, held)
                if response.status_code == 304 and held:
                    return Download(url, None, held)
                return Download(url, path, conditions_of(response))
            if (tag := _tag_of(url)) and tag == held:
                return Download(url, None, held)
            self._copy(url, sink)
        return Download(url, path, tag)

    def _copy(self, url: str, sink: IO[bytes]) -> None:
        with _explained():
            system, where = fsspec.core.url_to_fs(reveal(url)) if "://" in url else (None, url)
            with system.open(where, "rb") if system else Path(url).open("rb") as stream:
                while block := stream.read(2**20):
                    check_size(sink.tell() + len(block), self._source)
                    sink.write(block)


def _showing_spacing(kept: Array, positions: Array) -> Array:
    """With a neighbour if there is just one, as a region is selected by the size of the cells."""
    return np.sort(kept) if len(kept) > 1 else positions[max(kept[0] - 1, 0) :][:2]


def _is_web(url: str) -> bool:
    return url.startswith(("http://", "https://"))


def _is_store(url: str) -> bool:
    if _is_web(url):
        return bool(re.search(r"\.zarr/?$|/$", url)) and "?" not in url
    with _explained():
        return is_remote_store(*fsspec.core.url_to_fs(reveal(url))) if "://" in url else Path(url).is_dir()


def _tag_of(url: str) -> dict[str, str]:
    """What a bucket says of an object's content."""
    if "://" not in url:
        return {}
    with _explained():
        system, where = fsspec.core.url_to_fs(reveal(url))
        system.invalidate_cache()
        facts = system.info(where)
    return {key: str(facts[key]) for key in ("ETag", "etag") if key in facts}


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except NilometerError:
        raise
    except Exception as error:  # each file system has errors of its own
        if isinstance(error, FileNotFoundError) and getattr(error.__cause__, "status", 404) == 404:
            raise AbsentError("there is no such file. Check the source's `url`.") from None
        reason = harmless(getattr(error, "strerror", None) or str(error) or repr(error)).rstrip(".")
        raise TransferError(
            f"{reason}. Check the source's `url` and the connection, or try again later."
        ) from None
