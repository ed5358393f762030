"""GeoTIFF: one period's grid of latitude and longitude, as CHIRPS comes. The file's name gives the period."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from nilometer_plugins.api import Array, File, NilometerError, Reader, ReaderOptions
from nilometer_plugins.api.extras import extra
from nilometer_plugins.api.reader import MAX_VALUES

if TYPE_CHECKING:
    import xarray as xr

_DATE = r"(?<!\d)((?:19|20)\d\d)(?:[._-]?(0[1-9]|1[0-2])(?:[._-]?([0-3]\d))?)?"
_STEPS = {1: "year", 2: "month", 3: "day"}


class GeoTiffOptions(ReaderOptions):
    date: str | None = Field(default=None, pattern=r"^\d{4}(-\d\d){0,2}$", coerce_numbers_to_str=True)
    """The year, month or day that it covers, if its name does not end with that."""


def is_tiff(head: bytes) -> bool:
    return head.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))


def centres(image: Any) -> tuple[Array, Array]:
    """The latitudes of an open image's rows, and the longitudes of its columns."""
    grid = image.transform
    if grid.b or grid.d or grid.is_identity or (image.crs and not image.crs.is_geographic):
        raise NilometerError("it is not on a grid of latitude and longitude. Warp it to EPSG:4326.")
    lat, lon = (
        grid.f + grid.e * (np.arange(image.height) + 0.5),
        grid.c + grid.a * (np.arange(image.width) + 0.5),
    )
    return lat.round(6), lon.round(6)


class GeoTiff(Reader):
    """A GeoTIFF of one band. -9999 is missing, even if the file does not say so."""

    name = "geotiff"
    options_model = GeoTiffOptions

    def recognises(self, file: File) -> bool:
        return is_tiff(file.head)

    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        import xarray as xr

        rasterio, name = extra("rasterio"), file.name.rpartition("/")[2].lower()
        named = re.search(rf"{_DATE}(\.(tiff?|cog|gz))+$", name)
        if not (self.options.date or named):
            raise NilometerError(
                "its name does not end with a year, month or day. Set `date`, as in 2020-01."
            )
        parts = (
            [*filter(None, named.groups()[:3])]
            if named and not self.options.date
            else self.options.date.split("-")
        )
        try:
            with rasterio.open(file.path, driver="GTiff") as image:
                if image.count != 1 or image.width * image.height > MAX_VALUES:
                    raise NilometerError(f"it has several bands, or over {MAX_VALUES:,} cells. Split it.")
                (lat, lon), raw = centres(image), image.read(1, masked=True)
                values = np.where(raw.data == -9999, np.nan, raw.astype(np.float32).filled(np.nan))
                values = values * np.float32(image.scales[0]) + np.float32(image.offsets[0])
                units = "mm" if "chirp" in name else image.units[0]
        except rasterio.errors.RasterioIOError:
            raise NilometerError("the file is damaged or cut short. Fetch it again.") from None
        coords = {"time": np.array(["-".join(parts)], "M8[s]"), "lat": lat, "lon": lon}
        attrs = {"step": _STEPS[len(parts)]} | ({"units": units} if units else {})
        called = self.choose(variable, ["precip" if "chirp" in name else "value"])
        return xr.DataArray(values[None], coords, list(coords), called, attrs)
