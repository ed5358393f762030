"""The global temperature records: GISTEMP, HadCRUT5, NOAAGlobalTemp and Berkeley Earth."""

import re
from typing import TYPE_CHECKING

from nilometer_plugins.api import File, NilometerError
from nilometer_plugins.readers.table import Table

if TYPE_CHECKING:
    import xarray as xr

    from nilometer_plugins.readers.table.cells import Cells

_ANOMALY = {"units": "degC", "long_name": "Surface temperature anomaly"}


class Gistemp(Table):
    """NASA GISTEMP's monthly tables, as CSV or as text in hundredths of a degree."""

    name = "gistemp"
    priority = 0
    default = "anomaly"
    attrs = _ANOMALY

    def recognises(self, file: File) -> bool:
        return bool(
            re.search(r"^(?=.*Year)(?=.*Jan)(?=.*\bJ.?D\b).*\bD.?N\b", file.opening[:4096], re.I | re.M)
        )

    def cells(self, file: File) -> "Cells":
        cells = super().cells(file)
        last = cells.columns[-1].cells
        if last[0] and not last[-1] and not file.text.endswith("\n") and "***" in file.text:
            raise NilometerError("its last row is cut short. Fetch it again.")
        return cells

    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        array = super().read(file, self.choose(variable, ["anomaly"]))
        hundredths = not (array.fillna(0) % 1).any()  # and no title said so
        return array.copy(data=array.values / 100) if hundredths else array


class HadCRUT(Table):
    """The Met Office's HadCRUT5 summary series, monthly or annual."""

    name = "hadcrut"
    priority = 0
    default = "Anomaly"
    attrs = _ANOMALY

    def recognises(self, file: File) -> bool:
        return bool(re.match(r"\W*Time\W+Anomaly \(deg C\)", file.opening, re.I))


class NOAAGlobalTemp(Table):
    """NOAAGlobalTemp's area averages (aravg), monthly or annual, which have no headings."""

    name = "noaaglobaltemp"
    priority = 0
    attrs = _ANOMALY

    def recognises(self, file: File) -> bool:
        return bool(re.match(r"\s*18[58]0( +1( +-?\d+\.\d{6}){8}|( +-?\d+\.\d{6}){5}) *\n", file.opening))

    def cells(self, file: File) -> "Cells":
        cells = super().cells(file)
        monthly = cells.columns[1].cells[0].isdigit()
        return cells.renamed(["year", "month", "anomaly"] if monthly else ["year", "anomaly"])


class BerkeleyEarth(Table):
    """Berkeley Earth's monthly or annual text. Of two tables, the first: air temperature above sea ice."""

    name = "berkeley-earth"
    priority = 0
    default = "anomaly"
    attrs = _ANOMALY

    def recognises(self, file: File) -> bool:
        return bool(
            re.search(r"^%.*Berkeley\s+Earth|^%\s*Year,\s*(Month,\s*)?.*Anomaly,.*Unc", file.opening, re.M)
        )

    def cells(self, file: File) -> "Cells":
        from nilometer_plugins.readers.table.cells import cells_of

        second = re.search(r"^ *\d{4} .*\n\s*%", file.text, re.M)
        cells = cells_of(file.text[: second.end() if second else None])
        monthly = cells.columns[1].cells[0].isdigit()
        return cells.renamed(["year", *["month"] * monthly, "anomaly", "uncertainty"])
