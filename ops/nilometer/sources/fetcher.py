"""Fetching each source once, archiving what can be read, and falling back on the last good version."""

import hashlib
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from nilometer.prepare.times import day_range
from nilometer.reading import read_source
from nilometer.reading.files import label
from nilometer.reading.finishing import join
from nilometer.registry import Registry
from nilometer.sources.download import Download, download
from nilometer.sources.extension import Extension, ended_by, extend
from nilometer.sources.source import Source
from nilometer_plugins.api import NilometerError, Step
from nilometer_plugins.api.reader import ReaderOptions
from nilometer_storage import Store


@dataclass(frozen=True)
class Fetched:
    """One source as it stands in the archive."""

    array: xr.DataArray
    files: list[dict[str, Any]]
    """For each file: `url`, `sha256`, `size`, `fetched` and `snapshot`."""
    stale: str = ""
    """Why this is the last good version, and not today's."""


class Fetcher:
    """The sources as one cycle sees them: each is fetched when first asked for, and then holds still."""

    def __init__(self, sources: Mapping[str, Source], store: Store, registry: Registry) -> None:
        self._sources, self._store, self._registry = sources, store, registry
        self._results: dict[str, Fetched | NilometerError] = {}

    def fetch(self, name: str) -> Fetched:
        """The source alone, without its extension."""
        if name not in self._results:
            try:
                self._results[name] = self._newest_good(name)
            except NilometerError as error:
                self._results[name] = NilometerError(f"The source '{name}': {error}")
        if isinstance(result := self._results[name], NilometerError):
            raise result
        return result

    def record(self, name: str, until: np.datetime64 | None = None) -> Extension:
        """The source with its extensions. Values from `until` on are dropped first, so they set no level."""
        source, array = self._sources[name], self.fetch(name).array
        if source.end:
            array = ended_by(array, Step.DAY.add(day_range(source.end, "end")[1], 1))
        array = array if until is None else ended_by(array, until)
        if not source.extended_by:
            return Extension(array)
        later = self.record(source.extended_by, until).array
        where = f"The source '{name}' cannot be extended by '{source.extended_by}'"
        return extend(array, later, source.level_match, where)

    def _newest_good(self, name: str) -> Fetched:
        source, key = self._sources[name], state_key(name)
        state = self._store.files.read_json(key, {})
        known = state.get("files", []) if state.get("url") == label(source.url) else []
        try:
            with tempfile.TemporaryDirectory(prefix="nilometer-") as folder:
                downloads = download(source, Path(folder), self._registry)
                files, stale = self._archive(name, downloads, known), ""
        except NilometerError as error:
            files, stale = known, str(error)
        if (new := {"url": label(source.url), "files": files, "problem": stale}) != state:
            self._store.files.write_json(key, new)
        if not files:
            raise NilometerError(stale)
        copies = [Download(f["url"], self._store.inputs.path(f["sha256"]), f["snapshot"]) for f in files]
        return Fetched(read_downloads(source, copies, self._registry), files, stale)

    def _archive(
        self, name: str, downloads: list[Download], known: list[dict[str, Any]]
    ) -> list[dict[str, Any]]:
        if [_sha256(each.path) for each in downloads] != [file["sha256"] for file in known]:
            read_downloads(self._sources[name], downloads, self._registry).close()
        files = []
        for each in downloads:
            version = self._store.inputs.add(name, each.url, each.path, each.name)
            facts = {"sha256": version.sha256, "size": version.size, "fetched": version.fetched.isoformat()}
            files.append({"url": each.url, **facts, "snapshot": each.snapshot})
        return files


def state_key(name: str) -> str:
    """Where the store notes which files of a source are in use, and what went wrong in the last fetch."""
    return f"state/sources/{name}.json"


def read_downloads(source: Source, downloads: list[Download], registry: Registry) -> xr.DataArray:
    """The files of a source as one array."""

    def read(each: Download) -> xr.DataArray:
        if each.snapshot:
            return xr.open_dataarray(each.path, decode_times=xr.coders.CFDatetimeCoder(time_unit="s"))
        options = source.reader_options
        return read_source(
            each.path, source.variable, source.reader, options, registry=registry, name=each.url
        )

    arrays = list(map(read, downloads))
    if not {"time", "init"} & set(arrays[0].dims):
        raise NilometerError(f"{label(source.url)} is not a time series. Name a file that is.")
    try:
        return join(arrays, ReaderOptions(step=source.reader_options.get("step")))
    except NilometerError as error:
        raise NilometerError(f"Cannot read {label(source.url)}: {error}") from None


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
