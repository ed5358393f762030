"""A region of a cloud-optimised GeoTIFF, from its header and the tiles that hold the region."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from nilometer_plugins.api import NilometerError, Visit
from nilometer_plugins.api.extras import extra
from nilometer_plugins.readers.geotiff import centres, is_tiff

_HEADER_BYTES = 2**16
_BRIDGED_BYTES = 2**21
"""Tiles this close are fetched in one request, as servers count requests."""


def write_region(visit: Visit, url: str, path: Path) -> None:
    """Write a GeoTIFF that has the values of the source's region; any other file is fetched whole."""
    rasterio = extra("rasterio")
    head = visit.get_range(url, 0, _HEADER_BYTES)[1]
    path.write_bytes(head)
    if len(head) != _HEADER_BYTES or not is_tiff(head):
        return
    if b"LAYOUT=IFDS_BEFORE_DATA" not in head[:1024]:
        path.write_bytes(visit.get(url))
        return
    with warnings.catch_warnings(action="ignore"), rasterio.open(path, driver="GTiff") as image:
        rows, columns = visit.cells(*centres(image))
        window = rasterio.windows.Window.from_slices((rows[0], rows[-1] + 1), (columns[0], columns[-1] + 1))
        ranges = _ranges(image, rows[[0, -1]], columns[[0, -1]])
    with path.open("r+b") as sparse:
        for start, stop in ranges:
            place, content = visit.get_range(url, start, stop)
            if place + len(content) < stop:
                raise NilometerError("the file is cut short. Try again later.")
            sparse.seek(place)
            sparse.write(content)
    with rasterio.open(path, driver="GTiff") as image:
        values, crs, nodata = image.read(1, window=window), image.crs, image.nodata
        transform = image.window_transform(window)
    height, width = values.shape
    with rasterio.open(path, "w", "GTiff", width, height, 1, crs, transform, values.dtype, nodata) as image:
        image.write(values, 1)


def _ranges(image: Any, rows: Any, columns: Any) -> list[list[int]]:
    """The bytes of the tiles between these first and last rows and columns, with the marks around each."""
    (top, bottom), (left, right) = rows // image.block_shapes[0][0], columns // image.block_shapes[0][1]
    tiles = [
        [int(image.get_tag_item(f"BLOCK_{what}_{x}_{y}", "TIFF", bidx=1) or 0) for what in ("OFFSET", "SIZE")]
        for y in np.arange(top, bottom + 1)
        for x in np.arange(left, right + 1)
    ]
    ranges: list[list[int]] = []
    for start, size in sorted(tile for tile in tiles if tile[1]):
        if ranges and start - ranges[-1][1] <= _BRIDGED_BYTES:
            ranges[-1][1] = start + size + 4
        else:
            ranges.append([start - 4, start + size + 4])
    return ranges
