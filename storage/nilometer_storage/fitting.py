"""Whether new issues fit those that a store already has."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from nilometer_storage.arrays import TIME, Array, Values
from nilometer_storage.columns import Column, decoded
from nilometer_storage.errors import MisfitError, StoreError
from nilometer_storage.files import Files
from nilometer_storage.group import Group

RECORDS = ("provenance", "revision", "checksum")
TARGET_ATTRS = ("step", "span", "moving_average", "aggregation")
"""The global attributes that say what period a value covers. One set of them describes all issues."""


def as_issues(dataset: xr.Dataset) -> xr.Dataset:
    """`dataset` with `init`, in seconds, as the first dimension."""
    if "init" not in dataset.coords or dataset["init"].dtype.kind != "M" or "init" not in dataset.dims:
        raise StoreError("A forecast needs a dimension `init` with dates as its coordinate. Add it.")
    inits = dataset["init"].values.astype(TIME)
    if np.isnat(inits).any() or len(np.unique(inits)) < len(inits):
        raise StoreError("The forecast has a missing or repeated `init`. Give each issue its own date.")
    dataset = dataset.drop_vars(RECORDS, errors="ignore")
    return dataset.assign_coords(init=("init", inits, dataset["init"].attrs)).transpose("init", ...)


def aligned(dataset: xr.Dataset, files: Files, group: Group) -> xr.Dataset:
    """`dataset` in the store's order of dimensions and names. Absent models are NaN, or 0 in counts."""
    for dim in dataset.indexes.keys() & group.arrays.keys():
        array = group.arrays[str(dim)]
        if array.dtype.kind == "S" and dataset.indexes[dim].is_unique:
            stored, given = list(decoded(array, array.read(files))), list(dataset.indexes[dim])
            if given != stored and (set(given) == set(stored) or (dim == "model" and {*given} < {*stored})):
                absent = {"i": 0, "u": 0, "b": False, "U": "", "O": ""}
                fill = {name: absent.get(v.dtype.kind, np.nan) for name, v in dataset.variables.items()}
                dataset = dataset.reindex({dim: stored}, fill_value=fill)
    turned = {
        name: dataset.variables[name].transpose(*array.dims)
        for name, array in group.arrays.items()
        if name in dataset.data_vars and set(array.dims) == set(dataset.variables[name].dims)
    }
    return dataset.assign(turned)


def require_fit(columns: dict[str, Column], attrs: Mapping[str, Any], files: Files, group: Group) -> None:
    """Raise `MisfitError`, naming each difference, unless `columns` can join `group`."""
    differences = [
        f"its {key} is {attrs.get(key, 'unset')}, the store's {group.attrs.get(key, 'unset')}"
        for key in TARGET_ATTRS
        if attrs.get(key) != group.attrs.get(key)
    ]
    if len({attrs.get("data_origin"), group.attrs.get("data_origin")} - {None}) > 1:
        differences.append(f"its data are {attrs['data_origin']}, the store's {group.attrs['data_origin']}")
    differences += dict.fromkeys(_differences(columns, files, group))
    if differences:
        raise MisfitError(
            f"The forecast does not fit {files}: {'; '.join(differences)}. Nothing was written. "
            "Restore the earlier settings, or give the product a new name, or move that store away "
            "and backfill a new one."
        )


def _differences(columns: dict[str, Column], files: Files, group: Group) -> Iterator[str]:
    stored = {name: array for name, array in group.arrays.items() if name not in RECORDS}
    if missing := sorted(stored.keys() - columns.keys()):
        yield f"it lacks {', '.join(missing)}"
    if extra := sorted(columns.keys() - stored.keys()):
        yield f"the store has no {', '.join(extra)}"
    for name in sorted(stored.keys() & columns.keys()):
        old, new = stored[name], columns[name].array
        if old.dims != new.dims:
            yield f"{name} has dimensions ({', '.join(new.dims)}), the store's ({', '.join(old.dims)})"
            continue
        for dim, had, has in zip(old.dims, old.shape, new.shape, strict=True):
            if dim != "init" and had != has:
                yield f"it has {has} along {dim}, the store {had}"
        if old.attrs.get("units") != new.attrs.get("units"):
            yield f"it has units {new.attrs.get('units')!r} where the store has {old.attrs.get('units')!r}"
        if not _flags(old) <= _flags(new):
            yield f"the values of {name} mean other things than in the store"
        if not _holds(old, new):
            yield f"{name} is of type {new.dtype}, the store's {old.dtype}"
        elif "init" not in old.dims and old.shape == new.shape:
            yield from _changed(old, old.read(files), columns[name].read())


def _flags(array: Array) -> set[tuple[int, str]]:
    values = np.atleast_1d(array.attrs.get("flag_masks", array.attrs.get("flag_values", []))).tolist()
    return set(zip(values, array.attrs.get("flag_meanings", "").split(), strict=False))


def _holds(old: Array, new: Array) -> bool:
    """Whether new values can be kept in the stored type without loss. Text is widened as needed."""
    if "S" in (old.dtype.kind, new.dtype.kind):
        return old.dtype.kind == new.dtype.kind
    numbers = {old.dtype.kind, new.dtype.kind} <= set("iuf")
    return bool(np.can_cast(new.dtype, old.dtype) or (numbers and "init" not in old.dims))


def _changed(array: Array, had: Values, has: Values) -> Iterator[str]:
    if had.dtype.kind == "f":  # a coordinate may have been through single precision
        same = np.isclose(has, had, rtol=2e-7, atol=0, equal_nan=True)
    else:
        same = (has == had) | ((has != has) & (had != had))
    if not np.all(same):
        first = np.argmin(same)
        was, now = (decoded(array, values).flat[first] for values in (had, has))
        yield f"{array.name} has {now} where the store has {was}"
