"""The regional tables of the IPCC WGI Atlas (Iturbide et al. 2020): one model run, a column for each region."""

import re
from typing import TYPE_CHECKING

from nilometer_plugins.api import File
from nilometer_plugins.readers.table import Table

if TYPE_CHECKING:
    import xarray as xr


class IpccAtlas(Table):
    """IPCC WGI Atlas tables. Regions are stations, and the files of a glob join by model and time."""

    name = "ipcc-atlas"
    priority = 0

    def recognises(self, file: File) -> bool:
        return bool(
            re.search(r'^\s?"?# ?Dataset:.*aggregated on IPCC reference regions', file.opening, re.I | re.M)
        )

    def variables(self, file: File) -> list[str]:
        return [_header(file).get("variable", "value")]

    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        header, (name,) = _header(file), self.variables(file)
        array = Table(self.options.model_copy(update={"columns": "stations"})).read(file, None)
        regions = [str(each) for each in array["station"].values.ravel()] if "station" in array.dims else []
        if regions and re.fullmatch(r"column \d+", regions[-1]):  # every row ends with a separator
            array = array.drop_sel(station=regions.pop())
        if variable is not None and (chosen := self.choose(variable, [name, *regions])) != name:
            array = array.sel(station=chosen, drop=True)
        array.attrs = {
            "long_name": header.get("variable_longname", name),
            "step": array.attrs.get("step", "month"),
        }
        if units := header.get("units"):
            array.attrs["units"] = units
        return array.rename(name).assign_coords({"model": header["model"]} if "model" in header else {})


def _header(file: File) -> dict[str, str]:
    found = re.findall(r'^"?# ?(\w+):(.*)', file.opening, re.M)
    return {key.lower(): value.strip(' \t\r,;"') for key, value in found}
