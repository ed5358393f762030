"""Climate indices from NOAA: CPC's Niño tables, and PSL's tables of years by months."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nilometer_plugins.api import File
from nilometer_plugins.readers.table import Table

if TYPE_CHECKING:
    import xarray as xr

    from nilometer_plugins.readers.table.cells import Cells


class CpcNino(Table):
    """NOAA CPC's ONI, RONI and Niño region tables. The default variable is the Niño 3.4 anomaly."""

    name = "cpc-nino"
    priority = 0
    attrs = {"units": "degC"}  # noqa: RUF012

    def recognises(self, file: File) -> bool:
        return bool(re.match(r"\s*((SEAS +YR|YR +MON) +(TOTAL|NINO|ANOM).*\n|Weekly SST data)", file.opening))

    def cells(self, file: File) -> "Cells":
        from nilometer_plugins.readers.table.cells import cells_of

        if _is_weekly(file):  # a minus sign may join two numbers
            regions = [f"NINO{name}{kind}" for name in ("1+2", "3", "3.4", "4") for kind in ("", "_ANOM")]
            return cells_of(re.sub(r"(?<=\d)-", " -", file.text)).renamed(["date", *regions])
        cells = super().cells(file)
        names = [column.heading for column in cells.columns]
        for i, name in enumerate(names):
            if name == "ANOM" and names[i - 1].startswith("NINO"):
                names[i] = f"{names[i - 1]}_ANOM"
        return cells.renamed(names)

    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        anomalies = [name for name in self.variables(file) if name in ("ANOM", "NINO3.4_ANOM")]
        array = super().read(file, variable or next(iter(anomalies), None))
        if _is_weekly(file):  # dated by their middles
            return array.assign_coords(time=array["time"] - np.timedelta64(3, "D")).assign_attrs(span=7)
        return array


def _is_weekly(file: File) -> bool:
    return file.opening.lstrip().startswith("Weekly SST data")


class PslIndex(Table):
    """NOAA PSL's monthly indices: the first and last year, a row a year, the missing code, and notes."""

    name = "psl-index"
    priority = 0
    default = "index"

    def recognises(self, file: File) -> bool:
        return bool(re.match(r"\s*(\d{4})[ \t]+\d{4}\s*\n\s*\1([ \t]+\S+){12}\s*\n", file.opening))

    def cells(self, file: File) -> "Cells":
        from nilometer_plugins.readers.table.cells import cells_of

        code = re.search(r"^[ \t]*(-?[\d.]+)[ \t]*$", file.text, re.M)
        if code is None:
            return cells_of(file.text)
        notes = file.text[code.end() :]
        if re.search(r"Ni[nñ][oa] ?\d", notes, re.I):
            notes += "\nunits=degC"
        return replace(cells_of(file.text[: code.start()]), notes=f"missing: {code[1]}\n{notes}")
