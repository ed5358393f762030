"""From a source's archived files to its array. It depends on nothing else, so an issue can be made again."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from nilometer.prepare import conform
from nilometer.reading import read_source
from nilometer.reading.files import label
from nilometer.reading.finishing import SharedOptions, along, finish, join
from nilometer.registry import Registry
from nilometer.sources.source import Source
from nilometer.sources.state import ArchivedFile
from nilometer_plugins.api import NilometerError
from nilometer_plugins.api.reader import MAX_VALUES
from nilometer_storage import Store

_LEAST_AREA = 0.8
"""The part of its usual area that must have values for a mean over it."""


class Assembly:
    """Reads the files of one source, each once."""

    def __init__(self, source: Source, store: Store, registry: Registry) -> None:
        self._source, self._store, self._registry = source, store, registry
        self.arrays: dict[str, xr.DataArray] = {}
        """By the hash of their file."""
        self._strands: dict[tuple[str, ...], xr.DataArray] = {}

    def read(self, path: Path | str, url: str, options: Mapping[str, Any] | None = None) -> xr.DataArray:
        """A file as the provider gave it."""
        source = self._source
        options = {**(options or {}), **source.reader_options}
        array = read_source(path, source.variable, source.reader, options, registry=self._registry, name=url)
        if not {"time", "init"} & set(array.dims):
            raise NilometerError(f"{label(url)} is not a time series. Name a file that is.")
        return array

    def piece(self, file: ArchivedFile) -> xr.DataArray:
        if (sha256 := file["sha256"]) not in self.arrays:
            path = self._store.inputs.path(sha256)
            self.arrays[sha256] = _load(path) if file["snapshot"] else self.read(path, file["url"])
        return self.arrays[sha256]

    def strand(self, files: Sequence[ArchivedFile]) -> xr.DataArray:
        """The record of one station or model."""
        if (key := tuple(file["sha256"] for file in files)) not in self._strands:
            self._strands[key] = self._strand(list(map(self.piece, files)))
        return self._strands[key]

    def whole(self, files: Sequence[ArchivedFile]) -> xr.DataArray:
        """The source's array."""
        source, strands = self._source, []
        for of in dict.fromkeys(tuple(file.get("of", ())) for file in files):
            array = self.strand([file for file in files if tuple(file.get("of", ())) == of])
            array = _area_mean(array) if source.area_mean else array
            strands.append(_labelled(array, *of) if of else array)
        array = conform(overlay(strands), "it") if "of" in files[0] else strands[0]
        if source.prepare:
            return source.prepare.apply(array, lambda url: read_source(url, registry=self._registry))
        return array

    def _strand(self, pieces: list[xr.DataArray]) -> xr.DataArray:
        source, options = self._source, self._source.reader_options
        try:
            if source.accumulate:  # what was archived before these keys were set is kept, and follows them
                later = SharedOptions(**{key: options[key] for key in ("units", "missing") if key in options})
                pieces = [finish(piece, later) for piece in pieces] if later.model_fields_set else pieces
            pieces = [overlay(pieces)] if source.provider or source.accumulate else pieces
            array = join(pieces, SharedOptions(step=options.get("step")))
        except NilometerError as error:
            raise NilometerError(f"Cannot read {label(source.url)}: {error}") from None
        if source.first_day is not None:
            array = array.sel({array.dims[0]: slice(source.first_day, None)})
            if not array.size:
                raise NilometerError(f"{label(source.url)} has nothing since {source.since}. Mend `since`.")
        return array


def save(array: xr.DataArray, path: Path) -> None:
    """As netCDF, whose bytes depend on the array alone."""
    array = array.drop_encoding()
    array.attrs = {
        key: json.dumps(value) if isinstance(value, bool | dict | None) else value
        for key, value in array.attrs.items()
    }
    array.to_netcdf(path, engine="netcdf4")


def _load(path: Path) -> xr.DataArray:
    coders = (
        xr.coders.CFDatetimeCoder(time_unit="s"),
        xr.coders.CFTimedeltaCoder(time_unit="s", decode_via_units=False),
    )
    array = xr.load_dataarray(path, engine="netcdf4", decode_times=coders[0], decode_timedelta=coders[1])
    return array.drop_encoding()


def overlay(pieces: Sequence[xr.DataArray]) -> xr.DataArray:
    """One array with the labels of all. A later piece replaces an earlier, with its missing values too."""
    last = pieces[-1]
    if len(pieces) == 1:
        return last
    for what, facts in {
        "dimensions": [", ".join(map(str, piece.dims)) for piece in pieces],
        "units": [piece.attrs.get("units", "none") for piece in pieces],
        "steps": [piece.attrs.get("step", "none") for piece in pieces],
    }.items():
        if len(set(facts)) > 1:
            listed = " and ".join(f"({fact})" for fact in dict.fromkeys(facts))
            raise NilometerError(
                f"its parts differ in their {what}: {listed}. Fetch each kind as its own source."
            )
    axes = {}
    for dim in last.dims:
        given = [piece.get_index(dim) for piece in pieces]
        if dim not in ("lat", "lon"):
            union = given[0].append(given[1:]).unique()
            axes[dim] = union if dim in ("model", "station") else union.sort_values()
        elif any(len(own) != len(given[0]) or abs(own - given[0]).max() > 1e-3 for own in given):
            raise NilometerError(
                "its parts are on different grids. Set `area_mean`, or make a source of each."
            )
        else:
            axes[dim] = given[0]
    shape = [len(axis) for axis in axes.values()]
    if math.prod(shape) > 2 * MAX_VALUES:
        raise NilometerError(
            f"it has over {2 * MAX_VALUES:,} values. Set a smaller `region` or a later `since`."
        )
    values = np.full(shape, np.nan, np.result_type(*{piece.dtype for piece in pieces}))
    for piece in pieces:
        places = [
            axes[dim].get_indexer(piece.get_index(dim)) for dim in last.dims if dim not in ("lat", "lon")
        ]
        values[np.ix_(*places)] = piece.values
    coords: dict[Any, Any] = {dim: axis.to_numpy() for dim, axis in axes.items()}
    for name in ("lat", "lon"):
        if "station" in axes and all(name in piece.coords for piece in pieces):
            known = pd.concat([piece[name].to_series() for piece in pieces]).groupby(level=0).last()
            coords[name] = "station", known[axes["station"]].to_numpy()
    return xr.DataArray(values, coords, last.dims, last.name, last.attrs)


def _labelled(array: xr.DataArray, dim: str, name: str) -> xr.DataArray:
    """As the station or model of that name, or as a plain record if there is none."""
    if array.sizes.get(dim, 1) > 1:
        raise NilometerError(f"Its provider gave several {dim}s for one id. Check the source's keys.")
    array = array.squeeze(dim) if dim in array.dims else array
    if not name:
        return array.drop_vars([key for key, each in array.coords.items() if not each.ndim])
    return conform(along(array.assign_coords({dim: name}), dim), "it")


def _area_mean(array: xr.DataArray) -> xr.DataArray:
    if "lat" not in array.dims:
        raise NilometerError("It is no grid, so it has no `area_mean`. For stations, set `prepare.thiessen`.")
    area = array.notnull() * array["lat"].copy(data=np.cos(np.deg2rad(array["lat"].values)))
    covered = area.sum(("lat", "lon"))
    usual = covered.where(covered > 0).compute().median()
    mean = (array * area).sum(("lat", "lon")) / covered.where(covered >= _LEAST_AREA * usual)
    return xr.DataArray(mean.compute().rename(array.name), attrs=array.attrs)
