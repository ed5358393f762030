"""netCDF, Zarr and GRIB that follow the CF conventions, or come near them.

A reader for one producer's layout subclasses `CF`, looks at `dataset_of(file)` in `recognises`, sets
`priority = 0`, and overrides `dataset` to mend what the producer does differently.
"""

from typing import TYPE_CHECKING

from nilometer_plugins.api import File, Reader
from nilometer_plugins.api.reader import ReaderOptions
from nilometer_plugins.readers.cf.opening import container_of, dataset_of

if TYPE_CHECKING:
    import xarray as xr


class CFOptions(ReaderOptions):
    select: dict[str, float | str] = {}  # noqa: RUF012 (pydantic copies it)
    """One label for each dimension that is not time, ensemble or place, such as `{level = 850}`."""
    first_lead: int | None = None
    """The lead that the file's first is, where it counts otherwise. 0 is the period that starts at init."""


class CF(Reader):
    """netCDF, Zarr or GRIB: series, stations, grids and ensemble forecasts."""

    name = "cf"
    options_model = CFOptions
    priority = -10

    def recognises(self, file: File) -> bool:
        return container_of(file) is not None

    def dataset(self, file: File) -> "xr.Dataset":
        """The file, lazily, with its times still numbers. It is shared: copy it before changing it."""
        return dataset_of(file)

    def variables(self, file: File) -> list[str]:
        from nilometer_plugins.readers.cf.layout import variables_of

        return variables_of(self.dataset(file))

    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        from nilometer_plugins.readers.cf.layout import principal, standardise, variables_of

        dataset = self.dataset(file)
        names = variables_of(dataset)
        return standardise(dataset, self.choose(variable, names, principal(dataset, names)), self.options)
