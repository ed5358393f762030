"""Sums over the neighbours of each site, with Gaussian weights in latitude and longitude."""

from functools import lru_cache

import numpy as np

from nilometer_plugins.api.inputs import Sites
from nilometer_plugins.api.types import Array

_STATION_PAIRS_AT_ONCE = 2_000_000


def neighbour_sum(values: Array, sites: Sites, reach: float) -> Array:
    """The weighted sum of finite `values`, (..., site), around each site; its own weight is 1.

    The weights have a standard deviation of half the `reach`, in degrees, and are zero beyond it. Longitudes
    wrap around. A site without coordinates has no neighbours.
    """
    lat, lon = sites.lat, sites.lon
    if lat is None or lon is None or not reach or sites.count == 1:
        return values
    if sites.grid:
        rows, columns = sites.grid
        lat, lon = lat[::columns], lon[:columns]
        along = values.reshape(-1, columns) @ _axis_weights(tuple(lon.tolist()), reach)
        return np.asarray(
            (_axis_weights(tuple(lat.tolist()), reach) @ along.reshape(-1, rows, columns)).reshape(
                values.shape
            )
        )
    flat = values.reshape(-1, sites.count)
    total = np.empty(flat.shape)
    for part in np.array_split(np.argsort(lat), 1 + sites.count**2 // _STATION_PAIRS_AT_ONCE):
        near = np.flatnonzero(~((lat < lat[part].min() - 2 * reach) | (lat > lat[part].max() + 2 * reach)))
        weights = _weights(lat[near], lat[part], reach) * _weights(lon[near], lon[part], reach)
        total[:, part] = flat[:, near] @ np.where(near[:, None] == part, 1.0, weights)
    return total.reshape(values.shape)


@lru_cache(maxsize=8)
def _axis_weights(axis: tuple[float, ...], reach: float) -> Array:
    return _weights(np.array(axis), np.array(axis), reach)


def _weights(first: Array, second: Array, reach: float) -> Array:
    apart = np.abs((first[:, None] - second + 180) % 360 - 180) / reach
    return np.where(apart <= 1 + 1e-7, np.exp(-2 * apart**2), 0.0)
