"""The average over a region of stations or grid cells, weighted by their Thiessen polygons.

As in Tyralis and Koutsoyiannis (2017), section 3.1, but on Lambert's azimuthal equal-area projection about
the region's centre, which suits any latitude.
"""

import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely
import xarray as xr
from scipy.spatial import KDTree

from nilometer.prepare.axes import conform
from nilometer.prepare.gaps import is_amount, marked
from nilometer_plugins.api import Array, NilometerError, month_of

Outline = str | PathLike[str] | Mapping[str, Any] | xr.DataArray | None
"""A GeoJSON file or object; or the convex hull of another array's sites; or, if None, of the sites' own."""

LEAST_REPORTING = 0.5
"""The share of the area whose sites must have a value."""
MOST_GEOJSON_BYTES = 2**26
_FARTHEST_DEGREES = 90.0
_EDGE_DEGREES = 0.1
_NEIGHBOURS = 40


def thiessen_weights(lat: Array, lon: Array, within: Outline = None) -> Array:
    """The share of the region that is nearest to each site. Sites in one place share their polygon."""
    lat, lon = np.asarray(lat, float), np.asarray(lon, float)
    if not (np.isfinite(lon) & (np.abs(lat) <= 90)).all():
        raise NilometerError(
            "Some sites have no valid latitude and longitude. Give them, or leave those out."
        )
    hull = within is None or isinstance(within, xr.DataArray)
    if isinstance(within, xr.DataArray):
        corners = np.column_stack(_places(conform(within))[::-1])
    elif within is None:
        corners = np.column_stack([lon, lat])
    else:
        outline = shapely.segmentize(_polygons(within), _EDGE_DEGREES)
        corners = shapely.get_coordinates(outline)
    directions = _directions(*corners.T)
    x, y, z = centre = directions.mean(axis=0)
    if (directions @ centre).min() <= 1e-6:
        raise NilometerError(
            f"The region reaches more than {_FARTHEST_DEGREES:g}° from its centre, too far for one map. "
            "Give a smaller region, or average a global grid by the cosine of latitude."
        )
    middle = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    projection = pyproj.Proj(proj="laea", lon_0=middle[0], lat_0=middle[1], ellps="WGS84")

    def flat(points: Array) -> Array:
        return np.column_stack(projection(*points.T))

    if hull:
        region = shapely.multipoints(flat(corners)).convex_hull
    else:
        region = shapely.make_valid(shapely.transform(outline, flat))
    if region.area <= 1e-6 * region.length**2:
        raise NilometerError(
            "The region has no area: a hull needs three sites that are not in a line. Give a GeoJSON region."
        )
    near = np.flatnonzero(_directions(lon, lat) @ centre > 0)
    metres = flat(np.column_stack([lon, lat])[near]).round(2)
    places, which, sharing = np.unique(metres, axis=0, return_inverse=True, return_counts=True)
    if not len(near) or shapely.multipoints(places).distance(region) > max(region.length / 4, 3e5):
        raise NilometerError("No site lies in or near the region. Check it: GeoJSON gives longitude first.")
    cells = np.array([region])
    if len(places) > 1:
        polygons = shapely.voronoi_polygons(shapely.multipoints(places), extend_to=region, ordered=True)
        cells = shapely.make_valid(shapely.get_parts(polygons))
    shapely.prepare(region)
    areas = shapely.area(cells) * (touching := shapely.intersects(region, cells))
    cut = touching & ~shapely.contains(region, cells)
    areas[cut] = shapely.area(shapely.intersection(cells[cut], region))
    weights = np.zeros(len(lat))
    weights[near] = (areas / sharing)[which.ravel()]
    return np.asarray(weights / weights.sum())


def thiessen_average(
    array: xr.DataArray, within: Outline = None, inventory: xr.DataArray | None = None
) -> xr.DataArray:
    """`array` averaged over its sites. Sites without any value take no part.

    A site that lacks a value counts with its own past mean for that calendar month, plus the departure of
    the others from theirs, so that the loss of a cold station does not warm the region. A site that has
    not yet opened borrows its nearest neighbour's mean. The average is missing where too little of the area
    reports.

    Args:
        inventory: The `lat` and `lon` of each `station`, if the array lacks them.
    """
    array = conform(array)
    if inventory is not None:
        array = _located(array, inventory)
    lat, lon = _places(array)
    sites = ["station"] if "station" in array.dims else ["lat", "lon"]
    others = [dim for dim in array.dims if dim not in sites]
    used = np.flatnonzero(array.notnull().any(others).values.ravel())
    if not len(used):
        raise NilometerError(f"'{array.name}' has no values to average. Check the file and its variable.")
    weights = thiessen_weights(lat[used], lon[used], within)
    used, weights = used[weights > 0], weights[weights > 0]
    cells = np.unravel_index(used, [array.sizes[dim] for dim in sites])
    box = {dim: slice(each.min(), each.max() + 1) for dim, each in zip(sites, cells, strict=True)}
    picked = (..., *(each - each.min() for each in cells))
    values = array.isel(box).values[picked].astype(float)
    places = _directions(lon[used], lat[used])
    neighbours = KDTree(places).query(places, range(1, min(len(used), _NEIGHBOURS) + 1))[1]
    months, averages = month_of(array[others[0]].values), np.empty(values.shape[:-1])
    for month in np.unique(months):
        averages[months == month] = _average(values[months == month], weights, neighbours)
    if is_amount(array):
        averages = np.maximum(averages, 0.0)
    coords = {name: each for name, each in array.coords.items() if not set(each.dims) & set(sites)}
    average = xr.DataArray(averages, coords, others, array.name, array.attrs)
    if "filled" not in array.coords:
        return average
    return marked(average, (array["filled"].isel(box).values[picked] | np.isnan(values)) @ weights)


def _average(values: Array, weights: Array, neighbours: Array) -> Array:
    """Over the last axis. The first is time, and no result depends on a later one."""
    present = np.isfinite(values)
    seen, reporting = present.cumsum(axis=0), present @ weights
    usual = own = np.nancumsum(values, axis=0) / np.where(seen > 0, seen, np.nan)
    for nearest in neighbours.T if not seen.all() else ():
        usual = np.where(np.isnan(usual), own[..., nearest], usual)
    enough = np.where(reporting >= LEAST_REPORTING - 1e-9, reporting, np.nan)
    return np.asarray(usual @ weights + np.nan_to_num(values - usual) @ weights / enough)


def _located(array: xr.DataArray, inventory: xr.DataArray) -> xr.DataArray:
    if "station" not in array.dims or not {"station", "lat", "lon"} <= set(inventory.coords):
        raise NilometerError(
            "An inventory gives the places of stations, and one of the two has none. Check both."
        )
    if len(lacking := np.setdiff1d(array["station"], inventory["station"])):
        raise NilometerError(
            f"The inventory lacks the station {lacking[0]}. Give the one that came with the data."
        )
    listed = inventory.sel(station=array["station"])
    return array.assign_coords({axis: ("station", listed[axis].values) for axis in ("lat", "lon")})


def _places(array: xr.DataArray) -> tuple[Array, Array]:
    if not {"lat", "lon"} <= set(array.coords) or not array["lat"].ndim:
        raise NilometerError(
            f"'{array.name}' has no stations or cells with a latitude and longitude. Give an `inventory`."
        )
    lat, lon = xr.broadcast(array["lat"], array["lon"])
    return lat.values.ravel(), lon.values.ravel()


def _directions(lon: Array, lat: Array) -> Array:
    """Unit vectors from the centre of the Earth, (point, 3)."""
    east, north = np.radians(lon), np.radians(lat)
    return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


def _polygons(given: str | PathLike[str] | Mapping[str, Any]) -> Any:
    """The union of the polygons in a GeoJSON geometry, feature or collection."""
    where = "The region" if isinstance(given, Mapping) else f"The region {given}"
    try:
        if not isinstance(given, Mapping) and Path(given).stat().st_size > MOST_GEOJSON_BYTES:
            raise NilometerError(f"{where} is past the limit of {MOST_GEOJSON_BYTES >> 20} MiB. Simplify it.")
        tree = given if isinstance(given, Mapping) else json.loads(Path(given).read_bytes())
        parts = shapely.get_parts(shapely.force_2d(shapely.from_geojson(json.dumps(tree))))
    except OSError as error:
        raise NilometerError(f"{where} cannot be read: {error.strerror}. Check the path.") from None
    except (ValueError, TypeError, shapely.errors.ShapelyError) as error:
        raise NilometerError(f"{where} is not GeoJSON ({error}). Save it as GeoJSON, in UTF-8.") from None
    outline = shapely.union_all(shapely.make_valid(parts[shapely.area(parts) > 0]))
    if outline.is_empty:
        raise NilometerError(f"{where} holds no polygon. Give the region's area, not points or lines.")
    if (np.abs(outline.bounds) > [360, 90, 360, 90]).any():
        raise NilometerError(f"{where} is not in degrees, longitude first. Save it in WGS 84 (EPSG:4326).")
    return outline
