"""The global temperature records: GISTEMP, HadCRUT5, NOAAGlobalTemp and Berkeley Earth."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING

from nilometer_plugins.api import File, NilometerError
from nilometer_plugins.readers.table import Table

if TYPE_CHECKING:
    import xarray as xr

    from nilometer_plugins.readers.table.cells import Cells

_ANOMALY = {"units": "degC", "long_name": "Surface temperature anomaly"}
_HADCRUT4 = r"\s*1850(/01)?( +-?\d\.\d{3}){11} *\n"
_CRU = r"\s*18\d\d( +-?\d\.\d{3}){13} *\n *18\d\d( +\d+){12} *\n"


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
        return _in_degrees(super().read(file, self.choose(variable, ["anomaly"])))


class GistempZonal(Table):
    """NASA GISTEMP's annual means by zone, as CSV or as text in hundredths of a degree."""

    name = "gistemp-zonal"
    priority = 0
    default = "Glob"
    attrs = _ANOMALY

    def recognises(self, file: File) -> bool:
        return bool(re.search(r"^\W*Year\W+Glob\W+NHem\W+SHem\b", file.opening[:4096], re.I | re.M))

    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        return _in_degrees(super().read(file, variable))


def _in_degrees(array: "xr.DataArray") -> "xr.DataArray":
    """GISTEMP's whole numbers are hundredths."""
    return array if (array.fillna(0) % 1).any() else array.copy(data=array.values / 100)


class HadCRUT(Table):
    """The Met Office's HadCRUT5 summary series, HadCRUT4's text, and CRU's tables of years by months."""

    name = "hadcrut"
    priority = 0
    default = "Anomaly"
    attrs = _ANOMALY

    def recognises(self, file: File) -> bool:
        return bool(re.match(rf"\W*Time\W+Anomaly \(deg C\)|{_HADCRUT4}|{_CRU}", file.opening, re.I))

    def cells(self, file: File) -> "Cells":
        from nilometer_plugins.readers.table.cells import cells_of

        if re.match(_CRU, file.opening):  # a row of coverage follows each year's
            text = re.sub(r"(?m)^ *\d{4}( +\d+){12} *$", "", file.text)
            return replace(cells_of(text), notes="missing: -9.999")
        cells = super().cells(file)
        return cells if cells.named else cells.renamed(["time", "Anomaly"])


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
    """Berkeley Earth's daily to annual text. Of two tables, the first: air temperature above sea ice."""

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
        if re.search(r"^%\s*Date Number,", file.opening, re.M):
            return cells.renamed(["decimal date", "year", "month", "day", "day of year", "anomaly"])
        if re.search(r"^%\s*Year,\s*Month,\s*Temperature,\s*Anomaly", file.opening, re.M):  # a station
            return cells.renamed(["year", "month", "temperature", "anomaly"])
        monthly = cells.columns[1].cells[0].isdigit()
        return cells.renamed(["year", *["month"] * monthly, "anomaly", "uncertainty"])
