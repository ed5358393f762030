"""What is done to every reader's result: the common options, the common form, and joining files."""

import warnings
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import xarray as xr

from nilometer.prepare import conform
from nilometer.prepare.region import Region, select
from nilometer.validation import suggestion
from nilometer_plugins.api import NilometerError, NilometerWarning, Step, units
from nilometer_plugins.api.reader import ReaderOptions


class SharedOptions(ReaderOptions):
    region: Region | None = None
    """The box to keep: [west, south, east, north]."""


def finish(array: xr.DataArray, options: SharedOptions) -> xr.DataArray:
    """`array` as `options` ask for it."""
    if options.station:
        array = _stations(array, options.station)
    if options.region:
        array = select(array.sortby(["lat", "lon"]) if "lat" in array.dims else array, options.region)
        array = array.copy()  # a view would keep the whole grid in memory
    if array.dtype.kind in "iub":
        array = array.astype(float, keep_attrs=True)
    for code in options.missing:
        with suppress(ValueError):  # a word, which only a reader of text can meet
            array = array.where(array != array.dtype.type(code))
    given = options.model_dump(include={"units", "step", "span"}, exclude_none=True)
    array = array.assign_attrs({"long_name": str(array.name), **array.attrs, **given})
    if "units" in array.attrs:
        array.attrs["units"] = units.canonical(array.attrs["units"])
    return array


def join(pieces: Sequence[xr.DataArray], options: ReaderOptions) -> xr.DataArray:
    """The pieces of one record as one array in the common form. Where they overlap they must agree."""
    whole = _joined(pieces) if len(pieces) > 1 else pieces[0]
    if "kind" in whole.attrs:
        if "lat" not in whole.dims:
            return whole
        grid = xr.DataArray(np.arange(whole["lon"].size), {"lon": whole["lon"].values})
        grid = conform(grid.expand_dims(time=[2000], lat=[0]), "it")
        return whole.isel(lon=grid.values.ravel()).assign_coords(lon=grid["lon"].values).sortby("lat")
    whole = conform(whole, "it")
    step = whole.attrs.get("step")
    if step in ("day", "month") and whole.sizes.get("time", 0) > 3 and "span" not in whole.attrs:
        apart = Step(step).between(whole["time"].values[:-1], whole["time"].values[1:])
        if not options.step and (usual := int(np.quantile(apart, 0.25, method="lower"))) >= 3:
            warnings.warn(
                f"Most values of '{whole.name}' are {usual} {step}s or more apart, and each is taken for a single "
                f"{step}. If they cover longer periods, set `span`; to confirm, set `step` to {step}.",
                NilometerWarning,
                stacklevel=4,
            )
    return whole


def _joined(pieces: Sequence[xr.DataArray]) -> xr.DataArray:
    for dim in ("station", "model", "member"):  # one file for each
        if len({str(each[dim].values) for each in pieces if dim in each.coords and not each[dim].ndim}) > 1:
            pieces = [each if dim in each.dims else along(each, dim) for each in pieces]
    first = pieces[0]
    alike: dict[str, list[object]] = {
        "dimensions": [", ".join(sorted(map(str, each.dims))) for each in pieces],
        "variables": [str(each.name).lower() for each in pieces],
        "steps": [
            _step(each) for each in pieces if each.sizes.get("time", 2) > 1 and "kind" not in each.attrs
        ],
        "units": [each.attrs.get("units", "none") for each in pieces],
        "spans": [each.attrs.get("span", 1) for each in pieces],
    }
    for what, facts in alike.items():
        if len(set(facts)) > 1:
            listed = " and ".join(f"({fact})" for fact in dict.fromkeys(facts))
            raise NilometerError(f"the files differ in their {what}: {listed}. Read them apart.")
    pieces = [_on_grid_of(first, each) for each in pieces]
    axis = next(dim for dim in ("time", "init", *first.dims) if dim in first.dims)
    stamps = np.concatenate([each[axis].values for each in pieces])
    try:
        if len(np.unique(stamps)) == len(stamps):
            whole = xr.concat(pieces, axis, join="outer", coords="minimal", compat="no_conflicts")
        else:
            pieces = [each.rename("_") for each in pieces]
            whole = xr.merge(pieces, join="outer", compat="no_conflicts")["_"]
            for later in pieces[2:]:  # xarray compares each with the first alone
                xr.merge([whole, later], join="right", compat="no_conflicts")
    except xr.MergeError:
        raise NilometerError(
            "the files give different values for the same time. Narrow the pattern to one version."
        ) from None
    return whole.rename(first.name).assign_attrs(first.attrs)


def _step(piece: xr.DataArray) -> str | None:
    return conform(piece, "one of them").attrs.get("step")


def along(piece: xr.DataArray, dim: str) -> xr.DataArray:
    """With its one station, model or member as a dimension."""
    places = [name for name in ("lat", "lon") if dim == "station" and name in piece.coords]
    return piece.expand_dims(dim).assign_coords({name: (dim, [piece[name].item()]) for name in places})


def _on_grid_of(first: xr.DataArray, piece: xr.DataArray) -> xr.DataArray:
    for dim in {"lat", "lon"} & set(first.dims):
        if piece.sizes[dim] != first.sizes[dim] or not np.allclose(piece[dim], first[dim], rtol=0, atol=1e-4):
            raise NilometerError(f"the files are on different grids (see their {dim}). Read them apart.")
        piece = piece.assign_coords({dim: first[dim].values})
    return piece


def _stations(array: xr.DataArray, wanted: Sequence[str]) -> xr.DataArray:
    if "station" in array.coords and "station" not in array.dims:
        array = along(array, "station")
    if "station" not in array.dims:
        raise NilometerError("it has no stations to choose from. Leave out `station`, or use `variable`.")
    known = [str(name) for name in array["station"].values]
    folded = {name.casefold(): place for place, name in enumerate(known)}
    places = []
    for name in wanted:
        if name.casefold() not in folded:
            raise NilometerError(f"it has no station '{name}'. {suggestion(name, known[:200])}")
        places.append(known.index(name) if name in known else folded[name.casefold()])
    return array.isel(station=places) if len(places) > 1 else array.isel(station=places[0], drop=True)
