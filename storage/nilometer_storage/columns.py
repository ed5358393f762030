"""The variables of a dataset on their way into a store, read a block at a time."""

import dataclasses
import hashlib
import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from nilometer_storage.arrays import TIME, Array, Index, Region, Values
from nilometer_storage.errors import StoreError
from nilometer_storage.text import plain

BLOCK_BYTES = 32 * 2**20
NANOSECOND_YEARS = np.array(["1678", "2262"], TIME)
# The values that arrive are decoded already; a reader that met these would decode them again.
PACKING = {"_FillValue", "_Encoding", "missing_value", "scale_factor", "add_offset", "coordinates"}


class Column:
    """A variable in its stored type. `array` describes it as one chunk."""

    def __init__(self, name: str, variable: xr.Variable, coordinates: Iterable[str] = ()) -> None:
        if not re.fullmatch(r"\w[\w.+-]*", name):
            raise StoreError(f"Cannot store a variable called {name!r}. Name it with letters, digits and _.")
        attrs = {key: value for key, value in plain(variable.attrs).items() if key not in PACKING}
        if listed := " ".join(coordinates):
            attrs["coordinates"] = listed
        far = False
        kind = variable.dtype.kind
        if kind in "OUST":
            variable = xr.Variable(variable.dims, _utf8(name, variable.values))
            dtype, attrs["_Encoding"] = variable.dtype, "utf-8"
        elif kind == "M":
            dtype, times = TIME, variable.values.astype(TIME)
            far = bool(((times < NANOSECOND_YEARS[0]) | (times >= NANOSECOND_YEARS[1])).any())
        elif kind == "m":
            variable = xr.Variable(variable.dims, variable.values.astype("m8[s]").view("i8"))
            dtype, attrs["units"], attrs["dtype"] = np.dtype("<i8"), "seconds", "timedelta64[s]"
        elif kind == "b":
            dtype, attrs["dtype"] = np.dtype("i1"), "bool"
        elif kind in "iuf":
            dtype = variable.dtype.newbyteorder("<")
        else:
            raise StoreError(f"Cannot store {name} of type {variable.dtype}. Give numbers, times or text.")
        dims, shape = tuple(map(str, variable.dims)), variable.shape
        self.array = Array(name, dims, shape, tuple(max(1, n) for n in shape), dtype, attrs, far=far)
        self._variable = variable
        self._block: tuple[Region, Values] | None = None

    def read(self, region: Region = ()) -> Values:
        """The values in a region.

        A lazily backed variable is read in blocks that take in the regions that follow, so that its own
        chunks are not decoded once for each of ours.
        """
        shape = self.array.shape
        region = (*region, *(slice(0, size) for size in shape[len(region) :]))
        if self._block is None or not all(
            held.start <= part.start and part.stop <= held.stop
            for held, part in zip(self._block[0], region, strict=True)
        ):
            self._block = None
            block = _widened(region, shape, BLOCK_BYTES // self.array.dtype.itemsize)
            self._block = block, np.asarray(self._variable[block].values, self.array.dtype)
        block, values = self._block
        inner = (slice(p.start - b.start, p.stop - b.start) for b, p in zip(block, region, strict=True))
        return np.asarray(values[tuple(inner)], values.dtype)

    def forget(self) -> None:
        """Give up the block in memory."""
        self._block = None

    def chunked(self, chunks: Index) -> Array:
        return dataclasses.replace(self.array, chunks=chunks)


def _widened(region: Region, shape: Index, most: int) -> Region:
    block = list(region)
    for axis in reversed(range(len(shape))):
        length = block[axis].stop - block[axis].start
        times = max(1, most // max(1, math.prod(part.stop - part.start for part in block)))
        block[axis] = slice(block[axis].start, min(shape[axis], block[axis].start + length * times))
    return tuple(block)


def _utf8(name: str, values: Values) -> Values:
    try:
        texts = [(v.decode() if isinstance(v, bytes) else v).encode() for v in values.ravel().tolist()]
    except (AttributeError, UnicodeError) as error:
        raise StoreError(f"Cannot store {name}: not all of it is text. Convert it to one type.") from error
    # xarray takes an array of single bytes for the characters of longer strings.
    return np.array(texts, f"S{max([2, *map(len, texts)])}").reshape(values.shape)


def columns_of(dataset: xr.Dataset) -> tuple[dict[str, Column], dict[str, Any]]:
    """A dataset's variables and global attributes, with its other coordinates named as CF asks."""
    others = {str(k): set(v.dims) for k, v in dataset.coords.items() if v.dims != (k,)}
    columns, named = {}, set()
    for name, variable in dataset.variables.items():
        own = sorted(
            k for k, dims in others.items() if name in dataset.data_vars and dims <= {*variable.dims}
        )
        columns[str(name)] = Column(str(name), variable, own)
        named.update(own)
    attrs = {key: value for key, value in plain(dataset.attrs).items() if key != "coordinates"}
    if rest := " ".join(sorted(others.keys() - named)):
        attrs["coordinates"] = rest
    return columns, attrs


def decoded(array: Array, values: Values) -> Values:
    """Stored values in the type that they came in."""
    if array.dtype.kind == "S":
        return np.array([v.decode() for v in values.ravel().tolist()], object).reshape(values.shape)
    return values.astype(array.attrs["dtype"]) if is_recast(array) else values


def is_recast(array: Array) -> bool:
    return array.dtype.kind == "i" and array.attrs.get("dtype") in ("bool", "timedelta64[s]")


class Checksum:
    """SHA-256 over named arrays, each given tile by tile. The padding of text does not count."""

    def __init__(self) -> None:
        self._parts: dict[str, Any] = {}

    def add(self, name: str, values: Values) -> None:
        data = b"\0".join(values.ravel().tolist()) if values.dtype.kind == "S" else values.tobytes()
        self._parts.setdefault(name, hashlib.sha256()).update(data)

    def __str__(self) -> str:
        lines = "".join(f"{name} {part.hexdigest()}\n" for name, part in sorted(self._parts.items()))
        return hashlib.sha256(lines.encode()).hexdigest()
