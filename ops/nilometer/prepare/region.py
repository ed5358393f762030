"""Selecting a box of latitude and longitude, in either convention of longitude and across the seam."""

from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from nilometer_plugins.api import Array, NilometerError, Options

Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-360, le=360)]
_SIDES = ("west", "south", "east", "north")
_JITTER = 1e-4
"""Degrees by which coordinates in single precision may be off."""


class Region(Options):
    """A box that runs eastwards from `west` to `east`. It may also be given as [west, south, east, north]."""

    west: Longitude
    south: Latitude
    east: Longitude
    north: Latitude

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, given: Any) -> Any:
        sides = given.split(",") if isinstance(given, str) else given
        if not isinstance(sides, list | tuple):
            return given
        if len(sides) != len(_SIDES):
            raise ValueError("give four numbers: [west, south, east, north]")
        return dict(zip(_SIDES, sides, strict=True))

    @model_validator(mode="after")
    def _upright(self) -> Self:
        if self.south > self.north:
            raise ValueError("`south` lies north of `north`; the order is [west, south, east, north]")
        return self

    @property
    def width(self) -> float:
        """Degrees of longitude."""
        return min(self.east - self.west, 360.0) if self.east >= self.west else (self.east - self.west) % 360

    def __str__(self) -> str:
        return f"longitudes {self.west:g} to {self.east:g} and latitudes {self.south:g} to {self.north:g}"


def select(array: xr.DataArray, region: Region) -> xr.DataArray:
    """The cells of a grid that overlap `region`, or the stations in it, without loading them.

    The axes may be in any order. The longitudes that are picked ascend, past 180 across the date line.
    """
    if not {"lat", "lon"} <= set(array.coords):
        raise NilometerError("it has no latitudes and longitudes to select a region by. Leave out `region`.")
    lat, lon = (np.atleast_1d(array[axis].values).astype(float) for axis in ("lat", "lon"))
    gridded = "lat" in array.dims
    tall, wide = (_reach(axis) if gridded else _JITTER for axis in (lat, lon))
    west = (region.west + 180) % 360 - 180 - wide
    rows = (lat >= region.south - tall) & (lat <= region.north + tall)
    columns = (lon - west) % 360 <= region.width + 2 * wide
    if not (rows.any() and columns.any() if gridded else (rows & columns).any()):
        raise NilometerError(
            f"it has nothing within {region}: it covers longitudes {np.nanmin(lon):g} to {np.nanmax(lon):g} "
            f"and latitudes {np.nanmin(lat):g} to {np.nanmax(lat):g}. Mend `region`, which is "
            "[west, south, east, north]."
        )
    if not gridded:
        return array.isel(station=rows & columns) if array["lat"].dims == ("station",) else array
    array = array.isel(lat=_consecutive(np.flatnonzero(rows)))
    if columns.all():
        return array
    turned = lon - 360 * np.floor((lon - west) / 360)
    order = np.flatnonzero(columns)[np.argsort(turned[columns])]
    turned = turned[order] - 360 * np.floor((turned[order[0]] + 180) / 360)
    return array.isel(lon=_consecutive(order)).assign_coords(lon=turned)


def _reach(centres: Array) -> float:
    """How far from its centre a cell overlaps a box; one that only touches it does not."""
    spacing = float(np.median(np.diff(np.sort(centres)))) if len(centres) > 1 else 0.0
    return max(spacing / 2 - _JITTER, _JITTER)


def _consecutive(positions: Array) -> slice | Array:
    """A slice if possible, as files are read far faster by slices."""
    return slice(positions[0], positions[-1] + 1) if (np.diff(positions) == 1).all() else positions
