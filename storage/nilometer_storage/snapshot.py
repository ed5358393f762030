"""A stored group as a lazy dataset that gives the values it had when opened, or an error."""

from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from nilometer_storage.arrays import Array, Values
from nilometer_storage.columns import decoded, is_recast
from nilometer_storage.errors import DamageError, StoreError
from nilometer_storage.files import Files
from nilometer_storage.group import BEGUN, FORMAT, OWN_ATTRS, Group


class OutdatedError(StoreError):
    """The chunks that a dataset was opened on have been replaced."""


def read(files: Files, group: Group, array: Array, *selection: slice | Values) -> Values:
    """Stored values, for a reader that holds no lock."""
    outdated = OutdatedError(f"{files} has been rewritten since it was opened. Open it again.")
    try:
        values = array.read(files, *selection)
    except DamageError:
        if files.read_json(BEGUN, 0) > group.generation:
            raise outdated from None
        raise
    if files.read_json(BEGUN, 0) > group.generation + 1:
        raise outdated
    return values


def open_group(files: Files) -> xr.Dataset:
    """Open a store. Times are ``datetime64[s]`` and text is `str`."""
    group = Group.load(files)
    if group is None:
        raise StoreError(
            f"Nothing is published at {files}. Check the location, or publish with `nilometer run`."
        )
    return xr.open_dataset(_Source(files, group), engine=_Backend)  # type: ignore[arg-type]


class _LazyArray(BackendArray):
    def __init__(self, files: Files, group: Group, array: Array) -> None:
        self.files, self.group, self.array = files, group, array
        self.shape = array.shape
        self.dtype = decoded(array, np.empty(0, array.dtype)).dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self.read)

    def read(self, key: tuple[Any, ...] = ()) -> Values:
        selection = [part if isinstance(part, slice) else np.atleast_1d(part) for part in key]
        dropped = tuple(axis for axis, part in enumerate(key) if isinstance(part, int | np.integer))
        return decoded(self.array, read(self.files, self.group, self.array, *selection)).squeeze(dropped)


class _Source:
    def __init__(self, files: Files, group: Group) -> None:
        self.files, self.group = files, group

    def variable(self, array: Array) -> xr.Variable:
        lazy = _LazyArray(self.files, self.group, array)
        data: Any = indexing.LazilyIndexedArray(lazy)
        if len(array.shape) < 2 and array.name != "provenance":  # small, and the first to be replaced
            data = lazy.read()
            data = data.astype(str) if data.dtype == object else data
        hidden = {"coordinates", "_Encoding", *(("dtype",) if is_recast(array) else ())}
        hidden |= {"units"} if lazy.dtype.kind == "m" else set()
        attrs = {key: value for key, value in array.attrs.items() if key not in hidden}
        return xr.Variable(array.dims, data, attrs)


class _Backend(BackendEntrypoint):
    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xr.Dataset:
        source: _Source = filename_or_obj
        arrays, attrs = source.group.arrays, {**source.group.attrs, OWN_ATTRS[0]: FORMAT}
        listed = [attrs.pop("coordinates", ""), *(a.attrs.get("coordinates", "") for a in arrays.values())]
        dataset = xr.Dataset({name: source.variable(array) for name, array in arrays.items()}, attrs=attrs)
        return dataset.set_coords(sorted(set(" ".join(listed).split())))
