"""Reading a model at the observations' sites: by station name, or by bilinear interpolation."""

import numpy as np
import xarray as xr
from scipy import sparse

from nilometer_plugins.api import Array, NilometerError, Sites

_ON_A_NODE = 1e-3


def sites_of(array: xr.DataArray) -> Sites:
    """The sites of a conformed array, with a grid's cells row by row."""
    if "lat" in array.dims:
        lat, lon = np.meshgrid(array["lat"].values, array["lon"].values, indexing="ij")
        return Sites(lat.size, None, lat.ravel(), lon.ravel(), (lat.shape[0], lat.shape[1]))
    count = array.sizes.get("station", 1)
    names = tuple(map(str, array["station"].values)) if "station" in array.dims else None
    if not {"lat", "lon"} <= set(array.coords):
        return Sites(count, names)
    lat, lon = (np.resize(array[axis].values.astype(float), count) for axis in ("lat", "lon"))
    return Sites(count, names, lat, lon)


def check_coverage(model: xr.DataArray, sites: Sites, where: str) -> None:
    """Refuse a model that cannot be read at any of `sites`."""
    if _is_single(model) and sites.count == 1:
        return
    if "lat" in model.dims:
        if sites.lat is None or sites.lon is None:
            raise NilometerError(f"{where} is a grid, so the observations need `lat` and `lon` coordinates.")
        if not (_bracket(model, "lat", sites.lat)[2] & _bracket(model, "lon", sites.lon)[2]).any():
            raise NilometerError(
                f"The grid of {where} covers none of the observed sites. Check both regions."
            )
    elif "station" not in model.dims or not set(model["station"].values) & set(sites.names or ()):
        raise NilometerError(
            f"{where} and the observations have no station in common. Give them the same station names, "
            "or select one station from each."
        )


def at_sites(model: xr.DataArray, sites: Sites, *, whole: Sites) -> Array:
    """The model's values with `sites`, a part of `whole`, on the last axis; NaN where it has none."""
    if _is_single(model) and whole.count == 1:
        shape = [size for dim, size in model.sizes.items() if dim not in ("station", "lat", "lon")]
        return _floats(model).reshape(*shape, 1)
    if "lat" in model.dims:
        return _bilinear(model, np.asarray(sites.lat), np.asarray(sites.lon))
    columns = model.get_index("station").get_indexer(list(sites.names or ()))
    if (np.diff(columns) == 1).all() and columns[0] >= 0:
        return _floats(model.isel(station=slice(columns[0], columns[-1] + 1)))
    return np.where(columns >= 0, _floats(model.isel(station=np.maximum(columns, 0))), np.nan)


def _is_single(model: xr.DataArray) -> bool:
    return all(model.sizes.get(dim, 1) == 1 for dim in ("station", "lat", "lon"))


def _floats(array: xr.DataArray) -> Array:
    values = array.values
    return values if values.dtype.kind == "f" else values.astype(float)


def _bilinear(model: xr.DataArray, lat: Array, lon: Array) -> Array:
    """Missing corners are left out, and the weights of the others scaled up."""
    rows, row_weights, within_lat = _bracket(model, "lat", lat)
    columns, column_weights, within_lon = _bracket(model, "lon", lon)
    top, left = rows.min(), columns.min()
    block = _floats(model.isel(lat=slice(top, rows.max() + 1), lon=slice(left, columns.max() + 1)))
    flat = block.reshape(-1, block.shape[-2] * block.shape[-1])
    cells = ((rows - top)[:, None] * block.shape[-1] + (columns - left)[None]).reshape(4, -1)
    weights = (row_weights[:, None] * column_weights[None]).reshape(4, -1) * (within_lat & within_lon)
    if (weights[0] == 1).all():
        return np.asarray(flat.take(cells[0], axis=1).reshape(*block.shape[:-2], -1))
    entries = (weights.ravel().astype(flat.dtype), (cells.ravel(), np.tile(np.arange(len(lat)), 4)))
    matrix = sparse.csc_array(entries, shape=(flat.shape[1], len(lat)))
    present = np.isfinite(flat)
    total = np.ascontiguousarray(np.where(present, flat, 0) @ matrix)
    share = (present[:1] if present.all() else present).astype(flat.dtype) @ matrix
    total /= np.where(share > 0, share, np.nan)
    return total.reshape(*block.shape[:-2], -1)


def _bracket(model: xr.DataArray, dim: str, points: Array) -> tuple[Array, Array, Array]:
    """The two nodes around each point, their weights, and whether the point lies in the grid's cells."""
    nodes = model[dim].values
    index = np.arange(len(nodes))
    half = np.median(np.diff(nodes)) / 2 * (1 + _ON_A_NODE) if len(nodes) > 1 else _ON_A_NODE
    if dim == "lon":
        periodic = nodes[0] + 360 - nodes[-1] < 3 * half
        west = nodes[0] if periodic else nodes[0] - half
        points = (points - west) % 360 + west
        if periodic:
            nodes, index = np.append(nodes, nodes[0] + 360), np.append(index, 0)
    inside = (points >= nodes[0] - half) & (points <= nodes[-1] + half)
    position = np.interp(np.where(inside, points, nodes[0]), nodes, np.arange(len(nodes)))
    position = np.where(np.abs(position - position.round()) < _ON_A_NODE, position.round(), position)
    fraction = position % 1
    ends = np.stack([np.floor(position), np.ceil(position)]).astype(int)
    return index[ends], np.stack([1 - fraction, fraction]), inside
