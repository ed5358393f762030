"""Delft-FEWS: time series in its Published Interface XML, and the netCDF that it exports."""

import re
from typing import TYPE_CHECKING, Literal

from nilometer_plugins.api import File, Reader
from nilometer_plugins.api.reader import ReaderOptions
from nilometer_plugins.readers.cf import CF
from nilometer_plugins.readers.cf.opening import dataset_of
from nilometer_plugins.readers.fews.document import parse

if TYPE_CHECKING:
    import xarray as xr


class PiOptions(ReaderOptions):
    stamp: Literal["start", "end"] | None = None
    """The edge of its period that a time marks. Default: the end for means and accumulations."""


class PiXml(Reader):
    """Delft-FEWS PI-XML: observed series and ensemble forecasts. A variable is a parameter with its qualifiers."""

    name = "fews-pi"
    options_model = PiOptions

    def recognises(self, file: File) -> bool:
        opening = file.opening.lstrip()
        root = re.search(r"<(\w+:)?TimeSeries[\s>]", opening)
        return opening.startswith("<") and bool(root) and bool(re.search(r"fews|<(\w+:)?series\b", opening))

    def variables(self, file: File) -> list[str]:
        return list(dict.fromkeys(series.variable for series in file.parsed(parse).series))

    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        from nilometer_plugins.readers.fews.layout import array_of

        document, name = file.parsed(parse), self.choose(variable, self.variables(file))
        chosen = [series for series in document.series if series.variable == name]
        return array_of(chosen, document.zone, self.options.stamp).rename(name)


class FewsNetcdf(CF):
    """netCDF from Delft-FEWS: station series, and one forecast with its `analysis_time`."""

    name = "fews-netcdf"
    priority = 0

    def recognises(self, file: File) -> bool:
        dataset = dataset_of(file)
        marked = {"station_id", "station_names"} <= set(dataset.variables) and "stations" in dataset.dims
        return marked or "analysis_time" in dataset.dims

    def dataset(self, file: File) -> "xr.Dataset":
        """FEWS gives the time of issue a dimension of its own, which its variables do not have."""
        dataset = dataset_of(file)
        return dataset.squeeze("analysis_time") if dataset.sizes.get("analysis_time") == 1 else dataset
