"""Greenhouse gas concentrations: NOAA's CO2 records and the RCP scenarios."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING

from nilometer_plugins.api import File, NilometerError
from nilometer_plugins.readers.table import Table

if TYPE_CHECKING:
    import xarray as xr

    from nilometer_plugins.readers.table.cells import Cells

_NOAA_COLUMNS = {
    3: ["year", "mean"],
    6: ["year", "month", "decimal date", "average", "average_unc", "trend"],
    7: ["year", "month", "decimal date", "average", "average_unc", "trend"],
    8: ["year", "month", "decimal date", "average", "deseasonalized"],
}


class NoaaCO2(Table):
    """NOAA GML's daily to annual CO2, at Mauna Loa or global, as CSV or text."""

    name = "noaa-co2"
    priority = 0
    attrs = {"units": "ppm", "long_name": "Carbon dioxide in dry air"}  # noqa: RUF012

    def recognises(self, file: File) -> bool:
        comments = " ".join(re.findall(r'^"?#.*', file.opening, re.M))
        other = re.search(r"\b(CH4|N2O|SF6) expressed|growth rate|ann inc", file.opening, re.I)
        return "NOAA" in comments and bool(re.search(r"CO2|Mauna Loa|Scripps", comments)) and not other

    def cells(self, file: File) -> "Cells":
        cells = super().cells(file)
        if any(column.heading.lower() == "year" for column in cells.columns):
            return cells
        if len(cells.columns) in (5, 9) and cells.columns[2].cells[0].isdigit():  # daily, or weekly
            return cells.renamed(["year", "month", "day", "decimal date", "average"])
        if len(cells.columns) not in _NOAA_COLUMNS:
            raise NilometerError("its columns are not those of NOAA's CO2 files. Set `reader` to 'table'.")
        if "interpolated" in file.opening and len(cells.columns) == 7 and "#days" in file.opening:
            return cells.renamed(["year", "month", "decimal date", "average", "interpolated", "trend"])
        return cells.renamed(_NOAA_COLUMNS[len(cells.columns)])

    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        if variable is not None and variable.lower() != "co2":
            array = super().read(file, variable)
        else:
            main = [name for name in self.variables(file) if name.lower() in ("average", "mean", "smoothed")]
            array = super().read(file, next(iter(main), None)).rename("co2")
        return array.assign_attrs(span=7) if "since 1800" in file.opening else array

    def variables(self, file: File) -> list[str]:
        return [name for name in super().variables(file) if not re.search("unc|ndays|sdev", name, re.I)]


class RCP(Table):
    """The RCP scenarios' concentrations (Meinshausen et al. 2011). The default variable is CO2EQ."""

    name = "rcp"
    priority = 0
    default = "CO2EQ"

    def recognises(self, file: File) -> bool:
        return "THISFILE_SPECIFICATIONS" in file.opening

    def cells(self, file: File) -> "Cells":
        from nilometer_plugins.readers.table.cells import cells_of

        found = re.search(r"^ *UNITS:.*\n(?=.*\bYEARS\b)", file.text, re.M)
        if found is None:
            raise NilometerError("it lacks the lines of units and names. Fetch it again.")
        above = "\n" * file.text.count("\n", 0, found.end())
        cells = cells_of(above + file.text[found.end() :].replace("v YEARS/GAS >", "YEARS"))
        return replace(cells, subheadings=[re.split(r"[\s,]+", found[0].strip())])
