"""Finding a station or a cell, and laying a grid out on a map."""

import numpy as np

from nilometer_plugins.api import Array, NilometerError

_LONE_CELL = 1.0
"""The size in degrees that a grid of one cell is taken to have."""


def unwrapped(lon: Array) -> Array:
    """Longitudes in the same order, moved by whole turns so that the widest gap lies outside them."""
    lon = (np.asarray(lon, float) + 180) % 360 - 180
    ring = np.sort(lon)
    gaps = np.diff(ring, prepend=ring[-1] - 360)
    west = ring[np.argmax(gaps > gaps.max() - 1e-3)]
    return np.asarray(lon + 360 * (lon < west))


def cell_size(lat: Array, lon: Array) -> tuple[float, float]:
    """The height and width of the largest cell. An axis of one value takes the other's."""
    height, width = (
        float(gaps[gaps < 1.9 * np.median(gaps)].max()) if len(gaps) else 0.0
        for gaps in (np.diff(np.sort(lat)), np.diff(np.unique(unwrapped(lon))))
    )
    return height or width or _LONE_CELL, width or height or _LONE_CELL


def extent(lat: Array, lon: Array) -> tuple[float, float, float, float]:
    """The west, south, east and north edges of a grid. East may be past 180."""
    (height, width), x = cell_size(lat, lon), unwrapped(lon)
    south, north = max(float(lat.min()) - height / 2, -90), min(float(lat.max()) + height / 2, 90)
    return float(x.min()) - width / 2, south, float(x.max()) + width / 2, north


class Grid:
    def __init__(self, lat: Array, lon: Array) -> None:
        self.lat, self.lon, self.size = lat, lon, cell_size(lat, lon)

    def cell(self, lat: float, lon: float) -> dict[str, int]:
        """The positions of the cell that holds a point, whose longitude may be in either convention."""
        north, east = abs(self.lat - lat), abs((self.lon - lon + 180) % 360 - 180)
        if north.min() > 0.5001 * self.size[0] or east.min() > 0.5001 * self.size[1]:
            box = "longitudes {0:g} to {2:g} and latitudes {1:g} to {3:g}".format(*extent(self.lat, self.lon))
            raise NilometerError(f"No cell holds lat {lat:g}, lon {lon:g}. The grid covers {box}.")
        return {"lat": int(north.argmin()), "lon": int(east.argmin())}
