"""Gridded observations: GPCC, CHIRPS, and any OPeNDAP server, such as NOAA PSL's."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from nilometer_plugins.api import Array, Options, Part, Provider, Visit
from nilometer_plugins.api.provider import NEVER
from nilometer_plugins.providers._web import SETTLED_DAYS, US_GOVERNMENT, listed, months

if TYPE_CHECKING:
    import xarray as xr

_MONTHLY_RAIN = {"units": "mm/month", "step": "month", "limits": (0, 10_000)}


class GpccOptions(Options):
    resolution: Literal[0.25, 0.5, 1.0, 2.5] = 1.0  # type: ignore[valid-type]
    """Degrees."""
    first_guess: bool = True
    """At 1 degree: whether the First Guess stands in for the months that the analysis has not reached."""


class Gpcc(Provider):
    """GPCC's monthly precipitation over land from 1891, version 2025."""

    name = "gpcc"
    options_model = GpccOptions
    url = "https://opendata.dwd.de/climate_environment/GPCC"
    credit = "Global Precipitation Climatology Centre, Deutscher Wetterdienst"
    terms = "CC BY 4.0"
    keys = _MONTHLY_RAIN | {"reader": "gpcc", "stale_after_days": 130}
    archives_values = True

    def parts(self, visit: Visit, id: str) -> Iterator[Part]:
        grid = f"{round(self.options.resolution * 100):03}"
        folder = f"{visit.url}/GPCC_Precipitation_Analysis_Monthly/Version_2025/{grid}_degree"
        pattern = rf"gpcc_precipitation_analysis_monthly_(\d{{4}})_(\d\d|\d{{4}})_v2025_{grid}\.nc\.gz"
        ends = {
            name[0]: np.datetime64(f"{name[1]}-{name[2]}" if len(name[2]) == 2 else f"{name[2]}-12")
            for name in listed(visit, folder, pattern)
        }
        newest = max(ends.values())
        for name, end in sorted(ends.items(), key=lambda each: each[1]):
            if visit.since is None or end >= visit.since.astype("M8[M]"):
                recent = newest - end < np.timedelta64(3, "M")
                yield Part(name, f"{folder}/{name}", recheck_days=0 if recent else SETTLED_DAYS)
        if self.options.first_guess and grid == "100":
            for month, _ in months(visit, newest + np.timedelta64(1, "M")):
                name = f"first_guess_monthly_{month:%Y_%m}.nc.gz"
                yield Part(name, f"{visit.url}/first_guess/{month:%Y}/{name}", optional=True)

    def refine(self, array: "xr.DataArray") -> "xr.DataArray":
        return array.rename("precip")


class ChirpsOptions(Options):
    preliminary: bool = True
    """Whether the preliminary file stands in until a month's final one comes."""


class Chirps(Provider):
    """CHIRPS v3: monthly precipitation over land at 0.05 degrees, 60°S to 60°N, from 1981."""

    name = "chirps"
    options_model = ChirpsOptions
    url = "https://data.chc.ucsb.edu/products/CHIRPS/v3.0"
    credit = "CHIRPS v3, Climate Hazards Center, UC Santa Barbara"
    terms = "Free to use; credit the Climate Hazards Center"
    # Above two requests a second the server bans for four hours, and two products may fetch at once.
    keys = _MONTHLY_RAIN | {"reader": "geotiff", "stale_after_days": 65, "requests_per_second": 0.8}
    archives_values = True

    def parts(self, visit: Visit, id: str) -> Iterator[Part]:
        from nilometer_plugins.providers._cog import write_region

        for month, days in months(visit, "1981-01"):
            name, recent = f"chirps-v3.0.{month:%Y.%m}", days < SETTLED_DAYS
            early = [f"{visit.url}/prelim/monthly/global/tifs/{name}.tif"]
            yield Part(
                name,
                f"{visit.url}/monthly/global/cogs/{name}.cog",
                otherwise=early if recent and self.options.preliminary else (),
                recheck_days=1 if recent else NEVER,
                optional=recent,
                write=partial(write_region, visit),
            )


class OpendapOptions(Options):
    variable: str | None = None
    """Which one to take from a data set of several."""


class Opendap(Provider):
    """Any grid on an OPeNDAP server: `url` is the data set's address."""

    name = "opendap"
    options_model: ClassVar[type[Options]] = OpendapOptions
    path: ClassVar[str] = ""
    archives_values = True

    def parts(self, visit: Visit, id: str) -> Iterator[Part]:
        from nilometer_plugins.providers._opendap import Remote

        variable = getattr(self.options, "variable", self.keys.get("variable"))
        remote = Remote(visit, f"{visit.url}/{self.path}".rstrip("/"), variable)

        def write(times: Array, url: str, path: Path) -> None:
            remote.region({remote.clock: times}).to_netcdf(path)

        years, gaps = remote.years(), np.diff(remote.dates) / np.timedelta64(1, "D")
        usual = np.median(gaps) if len(gaps) else 0  # a part of one value does not show its step
        step = {"step": "month"} if 28 <= usual <= 31 else {"step": "year"} if usual >= 360 else {}
        for age, times in zip(range(len(years), 0, -1), years, strict=True):
            days = 0.5 if age <= 2 else 3 * SETTLED_DAYS
            yield Part(
                remote.span(times), remote.url, recheck_days=days, options=step, write=partial(write, times)
            )


class _Psl(Opendap):
    options_model = Options
    url = "https://psl.noaa.gov/thredds/dodsC/Datasets"
    terms = US_GOVERNMENT


class Cmap(_Psl):
    """CMAP: monthly precipitation over land and sea at 2.5 degrees, from 1979."""

    name = "psl-cmap"
    path = "cmap/std/precip.mon.mean.nc"
    credit = "CMAP, NOAA Climate Prediction Center, served by the NOAA Physical Sciences Laboratory"
    keys: ClassVar[dict[str, Any]] = {"variable": "precip", "limits": (0, 200), "stale_after_days": 100}


class GhcnCams(_Psl):
    """GHCN-CAMS: monthly air temperature over land at 0.5 degrees, from 1948."""

    name = "psl-ghcn-cams"
    path = "ghcncams/air.mon.mean.nc"
    credit = "GHCN-CAMS, NOAA Climate Prediction Center, served by the NOAA Physical Sciences Laboratory"
    keys: ClassVar[dict[str, Any]] = {"variable": "air", "limits": (150, 350), "stale_after_days": 100}


class GriddedGistemp(_Psl):
    """GISTEMP's monthly temperature anomaly at 2 degrees, from 1880, against 1951-1980."""

    name = "psl-gistemp"
    path = "gistemp/combined/1200km/air.2x2.1200.mon.anom.comb.nc"
    credit = "GISTEMP v4, NASA Goddard Institute for Space Studies, served by the NOAA Physical Sciences Laboratory"
    keys: ClassVar[dict[str, Any]] = {"variable": "air", "limits": (-30, 30), "stale_after_days": 100}
