"""GPCC's monthly netCDF. The time axis of a single month does not decode, so the file's name gives it."""

import re
from typing import TYPE_CHECKING

import numpy as np

from nilometer_plugins.api import File
from nilometer_plugins.readers.cf import CF
from nilometer_plugins.readers.cf.opening import dataset_of

if TYPE_CHECKING:
    import xarray as xr

_RAIN = ("precip", "p")


class Gpcc(CF):
    """GPCC's Precipitation Analysis, Monitoring Product and First Guess, by the month."""

    name = "gpcc"
    priority = 0

    def recognises(self, file: File) -> bool:
        dataset = dataset_of(file)
        about = " ".join(str(value) for value in dataset.attrs.values())
        monthly = any("month" in str(dataset[name].attrs.get("units")) for name in _RAIN if name in dataset)
        return monthly and bool(re.search("GPCC|Global Precipitation Climatology Cent", about, re.I))

    def dataset(self, file: File) -> "xr.Dataset":
        dataset = dataset_of(file)
        named = re.search(r"_(\d{4})_(0[1-9]|1[0-2])(?!\d)[^/]*$", file.name)
        if not named or dataset.sizes.get("time") != 1:
            return dataset
        month = np.array([f"{named[1]}-{named[2]}"], "M8[s]")
        return dataset.drop_vars("time_bnds", errors="ignore").assign_coords(time=month)

    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        names = self.variables(file)
        array = super().read(file, variable or next((name for name in _RAIN if name in names), None))
        return array.assign_attrs({"step": "month"} | array.attrs)
