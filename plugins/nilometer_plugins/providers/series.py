"""Global temperature, CO2, Niño 3.4 and station records: one file each."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

from pydantic import Field

from nilometer_plugins.api import Options, Part, Provider, Visit
from nilometer_plugins.api.provider import ids_like
from nilometer_plugins.providers._web import US_GOVERNMENT, OneFile, listed

_MONTHLY = {"stale_after_days": 80}
_ANOMALY = _MONTHLY | {"limits": (-3, 5)}


class Gistemp(OneFile):
    """GISTEMP v4: the monthly global temperature anomaly from 1880, against 1951-1980."""

    name = "gistemp"
    url = "https://data.giss.nasa.gov/gistemp/tabledata_v4"
    path = "GLB.Ts+dSST.csv"
    credit = "GISTEMP v4, NASA Goddard Institute for Space Studies"
    terms = US_GOVERNMENT
    keys = _ANOMALY | {"reader": "gistemp"}


class HadCRUTOptions(Options):
    version: str = Field(default="5.2.0.0", pattern=r"^\d+(\.\d+){3}$")
    """The Met Office stops updating a version when the next appears."""


class HadCRUT(OneFile):
    """HadCRUT5: the monthly global temperature anomaly from 1850, against 1961-1990."""

    name = "hadcrut5"
    options_model = HadCRUTOptions
    url = "https://www.metoffice.gov.uk/hadobs/hadcrut5/data"
    path = (
        "HadCRUT.{version}/analysis/diagnostics/HadCRUT.{version}.analysis.summary_series.global.monthly.csv"
    )
    credit = "HadCRUT5, Met Office Hadley Centre and Climatic Research Unit"
    terms = "Open Government Licence v3; Crown copyright"
    keys = _ANOMALY | {"reader": "hadcrut", "stale_after_days": 120}


class NOAAGlobalTemp(Provider):
    """NOAAGlobalTemp v6.1: the monthly global temperature anomaly from 1850, against 1991-2020."""

    name = "noaaglobaltemp"
    url = "https://www.ncei.noaa.gov/data/noaa-global-surface-temperature/v6.1/access/timeseries"
    credit = "NOAAGlobalTemp, NOAA National Centers for Environmental Information"
    terms = US_GOVERNMENT
    keys = _ANOMALY | {"reader": "noaaglobaltemp"}

    def parts(self, visit: Visit, id: str) -> Iterator[Part]:
        found = listed(visit, visit.url, r"aravg\.mon\.land_ocean\.90S\.90N\.v[\d.]+\.(\d{6})\.asc")
        yield Part("file", f"{visit.url}/{max(found, key=lambda name: name[1])[0]}")


class BerkeleyEarth(OneFile):
    """Berkeley Earth's high-resolution analysis: the monthly global anomaly from 1850, against 1951-1980."""

    name = "berkeley-earth"
    url = "https://storage.googleapis.com/berkeley-earth-temperature-hr/global"
    path = "Global_TAVG_monthly.txt"
    credit = "Berkeley Earth"
    terms = "CC BY-NC 4.0: non-commercial use only"
    keys = _ANOMALY | {"reader": "berkeley-earth", "stale_after_days": 120}


class MaunaLoa(OneFile):
    """Monthly CO2 at Mauna Loa from 1958."""

    name = "noaa-co2"
    url = "https://gml.noaa.gov/webdata/ccgg/trends/co2"
    path = "co2_mm_mlo.csv"
    credit = "NOAA Global Monitoring Laboratory and Scripps Institution of Oceanography"
    terms = "Free to use; credit both producers"
    keys = _MONTHLY | {"reader": "noaa-co2", "limits": (300, 1000)}


class Nino34(OneFile):
    """CPC's monthly Niño 3.4 anomaly from 1950."""

    name = "nino34"
    url = "https://www.cpc.ncep.noaa.gov/data/indices"
    path = "detrend.nino34.ascii.txt"
    credit = "NOAA Climate Prediction Center"
    terms = US_GOVERNMENT
    keys = _MONTHLY | {"reader": "cpc-nino", "limits": (-6, 35)}


class GhcnOptions(Options):
    id: Annotated[dict[str, str], ids_like(r"[A-Z]{2}\w{9}", '"USW00093134"')]
    """One station, which gives a plain series; or a list of them, or a table of name to id."""


class Ghcn(OneFile):
    """GHCN-Daily stations. `variable` is PRCP unless set to another element, such as TMAX."""

    name = "ghcn-daily"
    options_model = GhcnOptions
    url = "https://www.ncei.noaa.gov/pub/data/ghcn/daily/by_station"
    path = "{id}.csv.gz"
    credit = "GHCN-Daily, NOAA National Centers for Environmental Information"
    terms = (
        "Free to use; data from outside the US may be restricted to non-commercial use (WMO Resolution 40)"
    )
    keys: ClassVar[dict[str, Any]] = {"reader": "ghcn-daily-csv", "variable": "PRCP", "stale_after_days": 45}
