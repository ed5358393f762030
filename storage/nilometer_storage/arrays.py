"""One stored array: its Zarr metadata, the keys of its chunks, and reading it."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from nilometer_storage.errors import DamageError
from nilometer_storage.files import Files, LocalFiles

Values = NDArray[Any]
Index = tuple[int, ...]
Region = tuple[slice, ...]

TIME = np.dtype("<M8[s]")
CF_TIME = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}


@dataclasses.dataclass(frozen=True)
class Array:
    """An uncompressed array. Times are `TIME` here, however the metadata spells them."""

    name: str
    dims: tuple[str, ...]
    shape: Index
    chunks: Index
    dtype: np.dtype[Any]
    attrs: dict[str, Any]
    separator: str = "."
    staged: bool = False
    """Its chunks have Zarr 3's keys, the only second set of keys that an array of one dimension has."""
    far: bool = False
    """It holds times that xarray would not decode from CF's form without a warning."""

    @classmethod
    def from_metadata(cls, name: str, entry: dict[str, Any], attrs: dict[str, Any]) -> Self:
        attrs = dict(attrs)
        dims = tuple(attrs.pop("_ARRAY_DIMENSIONS"))
        if staged := entry["zarr_format"] == 3:
            kind = entry["data_type"]
            if isinstance(kind, dict):
                width = kind["configuration"].get("length_bytes")
                kind = f"S{width}" if width else TIME
            chunks = entry["chunk_grid"]["configuration"]["chunk_shape"]
            separator = entry["chunk_key_encoding"]["configuration"]["separator"]
        else:
            kind, chunks, separator = entry["dtype"], entry["chunks"], entry["dimension_separator"]
        dtype = np.dtype(kind)
        far = dtype == TIME
        if CF_TIME.items() <= attrs.items():
            dtype, attrs = TIME, {key: value for key, value in attrs.items() if key not in CF_TIME}
        return cls(name, dims, tuple(entry["shape"]), tuple(chunks), dtype, attrs, separator, staged, far)

    def metadata(self) -> dict[str, Any]:
        """Its entries in the consolidated metadata."""
        dtype, attrs = self.dtype, {**self.attrs, "_ARRAY_DIMENSIONS": list(self.dims)}
        if dtype == TIME and not self.far:
            dtype, attrs = np.dtype("<i8"), attrs | CF_TIME
        entry = self._staged_entry(dtype) if self.staged else self._entry(dtype)
        return {f"{self.name}/.zarray": entry, f"{self.name}/.zattrs": attrs}

    def _entry(self, dtype: np.dtype[Any]) -> dict[str, Any]:
        return {
            "zarr_format": 2,
            "shape": list(self.shape),
            "chunks": list(self.chunks),
            "dtype": dtype.str,
            "fill_value": "NaN" if dtype.kind == "f" else None,
            "order": "C",
            "compressor": None,
            "filters": None,
            "dimension_separator": self.separator,
        }

    def _staged_entry(self, dtype: np.dtype[Any]) -> dict[str, Any]:
        kind: Any = dtype.name
        fill: Any = "NaN"  # format 3 needs one, and xarray masks it: it is a value that does not occur
        if dtype.kind == "S":
            kind = {"name": "null_terminated_bytes", "configuration": {"length_bytes": dtype.itemsize}}
            fill = "/w=="
        elif dtype.kind == "M":
            kind = {"name": "numpy.datetime64", "configuration": {"unit": "s", "scale_factor": 1}}
            fill = "NaT"
        elif dtype.kind in "iu":
            fill = np.iinfo(dtype).min or np.iinfo(dtype).max
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "data_type": kind,
            "fill_value": fill,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(self.chunks)}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": self.separator}},
            "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}],
            "dimension_names": list(self.dims),
        }

    def key(self, index: Index) -> str:
        parts = ("c", *index) if self.staged else index or (0,)
        return f"{self.name}/{self.separator.join(map(str, parts))}"

    def tiles(self, first_axis: int = 0) -> Iterator[tuple[Index, Region]]:
        """The index and the region of each chunk, over the axes from `first_axis` on."""
        axes = [
            [(start // step, slice(start, min(start + step, size))) for start in range(0, size, step)]
            for size, step in zip(self.shape[first_axis:], self.chunks[first_axis:], strict=True)
        ]
        for tile in itertools.product(*axes):
            yield tuple(index for index, _ in tile), tuple(part for _, part in tile)

    def write(self, files: Files, index: Index, values: Values) -> None:
        """Write one chunk, padded to its full shape."""
        chunk = np.zeros(self.chunks, self.dtype)
        if self.dtype.kind == "f":
            chunk[...] = np.nan
        chunk[tuple(map(slice, values.shape))] = values
        files.write(self.key(index), chunk.tobytes())

    def read(self, files: Files, *selection: slice | Values) -> Values:
        """The values at a slice or at positions along each leading axis."""
        padded = (*selection, *[slice(None)] * (len(self.shape) - len(selection)))
        positions = [np.arange(size)[part] for size, part in zip(self.shape, padded, strict=True)]
        values = np.empty([len(p) for p in positions], self.dtype)

        def place(piece: Sequence[tuple[int, Values, Values]]) -> None:
            chunk = self._chunk(files, tuple(index for index, _, _ in piece))
            values[_outer([to for _, to, _ in piece])] = chunk[_outer([at for _, _, at in piece])]

        pieces = list(itertools.product(*map(_by_chunk, positions, self.chunks)))
        if isinstance(files, LocalFiles) or len(pieces) < 2:
            for piece in pieces:
                place(piece)
        else:
            with ThreadPoolExecutor(8) as pool:
                list(pool.map(place, pieces))
        return values

    def _chunk(self, files: Files, index: Index) -> Values:
        data = files.read(self.key(index))
        if data is None or len(data) != math.prod(self.chunks) * self.dtype.itemsize:
            fault = "is missing" if data is None else "has the wrong size"
            raise DamageError(f"{files}/{self.key(index)} {fault}")
        return np.frombuffer(data, self.dtype).reshape(self.chunks)


def _by_chunk(positions: Values, step: int) -> list[tuple[int, Values, Values]]:
    """For each chunk along an axis: its index, which of `positions` it holds, and where."""
    indices, offsets = np.divmod(positions, step)
    found = {index: np.flatnonzero(indices == index) for index in set(indices.tolist())}
    return [(index, which, offsets[which]) for index, which in found.items()]


def _outer(positions: list[Values]) -> tuple[Any, ...]:
    """An index for all combinations of `positions`; slices, which are faster, where those will do."""
    if all(len(p) == 1 or (p[1:] - p[:-1] == 1).all() for p in positions):
        return tuple(slice(p[0], p[-1] + 1) for p in positions)
    return np.ix_(*positions)
