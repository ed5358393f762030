"""Published forecasts, opened once and read a point at a time: xarray would be most of a query's cost."""

import json
import math
import threading
from collections import OrderedDict
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from nilometer.prepare.times import day_range
from nilometer.validation import suggestion
from nilometer.web.places import Grid
from nilometer_plugins.api import Array, NilometerError
from nilometer_storage import Files, OutdatedError, Store, snapshot
from nilometer_storage.columns import decoded
from nilometer_storage.group import BEGUN, Group

CACHE_BYTES = 256 * 2**20


class NotPublishedError(NilometerError):
    """There is no such product, issue, station or lead."""


class _Chunks:
    """The chunks that were read last, by the version of the store that they belong to."""

    def __init__(self) -> None:
        self._kept: OrderedDict[tuple[object, str], bytes] = OrderedDict()
        self._bytes, self._lock = 0, threading.Lock()

    def get(self, key: tuple[object, str]) -> bytes | None:
        with self._lock:
            if key in self._kept:
                self._kept.move_to_end(key)
            return self._kept.get(key)

    def keep(self, key: tuple[object, str], data: bytes) -> None:
        with self._lock:
            self._bytes += len(data) - len(self._kept.get(key, b""))
            self._kept[key] = data
            while self._bytes > CACHE_BYTES:
                self._bytes -= len(self._kept.popitem(last=False)[1])


class _CachedFiles(Files):
    """One version's chunks. Each is checked once, when it is fetched, not to be a later version's."""

    def __init__(self, files: Files, generation: int, chunks: _Chunks) -> None:
        super().__init__(files.fs, files.root, files.url)
        self._files, self._generation, self._chunks, self._version = files, generation, chunks, object()

    def read(self, key: str) -> bytes | None:
        if (data := self._chunks.get((self._version, key))) is None:
            data = self._files.read(key)
            if self._files.read_json(BEGUN, 0) > self._generation + 1:
                raise OutdatedError(f"{self} has been rewritten since it was opened.")
            if data is not None:
                self._chunks.keep((self._version, key), data)
        return data


class Forecasts:
    """One version of a product's store."""

    def __init__(self, name: str, files: Files, group: Group, chunks: _Chunks) -> None:
        self.name, self.attrs, self.arrays = name, group.attrs, group.arrays
        self._files, self._group = files, group
        self._cached = _CachedFiles(files, group.generation, chunks)
        self.axes = {
            axis: decoded(array, snapshot.read(files, group, array))
            for axis in ("init", "revision", "lead", "probability", "threshold", "station", "lat", "lon")
            if (array := group.arrays.get(axis))
        }
        self.inits = self.axes["init"].astype("M8[D]")
        self.sites = self.arrays["forecast_mean"].dims[2:]
        self.units: str = self.arrays["forecast_mean"].attrs.get("units", "")

    def at(self, name: str, positions: Mapping[str, int]) -> Array:
        """A variable at the given positions, and whole along its other dimensions."""
        array = self.arrays[name]
        axes = [
            divmod(positions[dim], length) if dim in positions else (0, slice(size))
            for dim, size, length in zip(array.dims, array.shape, array.chunks, strict=True)
            if dim in positions or size <= length
        ]
        if len(axes) == len(array.dims):  # it lies in one chunk, as a point's values usually do
            data = self._cached.read(array.key(tuple(index for index, _ in axes)))
            if data and len(data) == math.prod(array.chunks) * array.dtype.itemsize:
                return np.asarray(np.ndarray(array.chunks, array.dtype, data)[tuple(at for _, at in axes)])
        chosen = [positions.get(dim) for dim in array.dims]
        selection = [slice(None) if at is None else slice(at, at + 1) for at in chosen]
        values = array.read(self._cached, *selection)
        return values[tuple(slice(None) if at is None else 0 for at in chosen)]

    def provenance(self, row: int) -> dict[str, Any]:
        array = self.arrays["provenance"]
        return dict(json.loads(snapshot.read(self._files, self._group, array, slice(row, row + 1))[0]))

    def issue(self, init: str) -> int:
        """The position of an issue. A month or a year stands for the newest issue in it."""
        if init == "latest":
            return len(self.inits) - 1
        first, last = day_range(init, "init")
        if not len(rows := np.flatnonzero((self.inits >= first) & (self.inits <= last))):
            raise NotPublishedError(
                f"There is no issue for {init}. Choose one from {self.inits[0]} to {self.inits[-1]}."
            )
        return int(rows[-1])

    def site(self, station: str | None, lat: float | None, lon: float | None) -> dict[str, int]:
        """The positions of a place. A product of one station needs no name."""
        if "lat" in self.sites:
            if lat is None or lon is None or station is not None:
                raise NilometerError(f"'{self.name}' is a grid. Give lat and lon, and no station.")
            return self._grid.cell(lat, lon)
        if not self.sites:
            if (station, lat, lon) != (None, None, None):
                raise NilometerError(f"'{self.name}' is a single series. Give no station, lat or lon.")
            return {}
        if (lat, lon) != (None, None) or (station is None and len(self.stations) > 1):
            raise NilometerError(f"'{self.name}' has stations. Give a station, and no lat or lon.")
        if station is not None and station not in self.stations:
            raise NotPublishedError(f"There is no station '{station}'. {suggestion(station, self.stations)}")
        return {"station": 0 if station is None else self.stations[station]}

    @cached_property
    def stations(self) -> dict[str, int]:
        names = self.axes["station"].tolist() if "station" in self.sites else []
        return {str(name): position for position, name in enumerate(names)}

    @cached_property
    def _grid(self) -> Grid:
        return Grid(self.axes["lat"], self.axes["lon"])


class Shelf:
    """The products that have been asked for, each kept until its metadata change."""

    def __init__(self) -> None:
        self._open: dict[str, tuple[bytes, Forecasts]] = {}
        self._chunks = _Chunks()

    def get(self, store: Store, name: str) -> Forecasts:
        files = store.files.within(f"forecasts/{name}.zarr")
        if metadata := files.read(".zmetadata"):
            known, forecasts = self._open.get(files.url, (None, None))
            if forecasts and known == metadata:
                return forecasts
            if group := Group.load(files):
                forecasts = Forecasts(name, files, group, self._chunks)
                self._open[files.url] = metadata, forecasts
                return forecasts
        raise NotPublishedError(f"There is no product '{name}'. {suggestion(name, store.products())}")
