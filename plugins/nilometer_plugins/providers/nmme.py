"""The North American Multi-Model Ensemble, hindcasts and real time, from Columbia's CCSR and from NOAA CPC."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field

from nilometer_plugins.api import (
    Array,
    NilometerError,
    NilometerWarning,
    Options,
    Part,
    Provider,
    Step,
    Visit,
    month_of,
)
from nilometer_plugins.api.provider import NEVER
from nilometer_plugins.api.units import DAY, parse

if TYPE_CHECKING:
    import xarray as xr

    from nilometer_plugins.providers._opendap import Remote

_CREDIT = "North American Multi-Model Ensemble (NOAA, NSF, NASA, DOE and ECCC)"
_TERMS = "Free to use; credit the NMME project"
_STREAMS = ("/hindcast", "/forecast")
_CCSR = {
    "CCSM4": ("COLA-RSMAS/CCSM4", ("",)),
    "CESM1": ("COLA-RSMAS/CESM1", ("",)),
    "GEOSS2S": ("NASA-GMAO/GEOSS2S", _STREAMS),
    "CanSIPS-IC4": ("ECCC/CanSIPS-IC4", _STREAMS),
    "SPEAR": ("NOAA-GFDL/SPEAR", _STREAMS),
    "CFSv2": ("NOAA-NCEP/CFSv2/pentad_samples", _STREAMS),
}
_EQUATORIAL_RAIN = {"mm/s": 5 / DAY, "mm/day": 5.0, "mm/month": 150.0}
"""About the mean around the equator, in each unit that a file may turn out to be in."""
_MONTH = np.timedelta64(1, "M")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
CcsrModel = Literal["CCSM4", "CESM1", "GEOSS2S", "CanSIPS-IC4", "SPEAR", "CFSv2"]
CpcModel = Literal["CFSv2", "CanESM5", "GEM5.2_NEMO", "NASA_GEOS5v2", "NCAR_CCSM4", "NCAR_CESM1"]


class NmmeOptions(Options):
    variable: Literal["pr", "tas", "tos"] = "pr"
    """Precipitation, air temperature or sea surface temperature."""
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = Field(default=tuple(range(1, 13)), min_length=1)
    """The calendar months whose starts are fetched."""


class _Nmme(Provider):
    """Rain is archived in mm/day."""

    terms = _TERMS
    dimension = "model"
    archives_values = True

    def defaults(self) -> dict[str, Any]:
        wait = np.diff(sorted({*self.options.months, min(self.options.months) + 12})).max()
        limits = (-0.01, 200) if self.options.variable == "pr" else (-90, 340)
        return super().defaults() | {"limits": limits, "stale_after_days": int(wait) * 31 + 20}

    def ids(self) -> Mapping[str, str]:
        return {model: model for model in self.options.models}

    def refine(self, array: "xr.DataArray") -> "xr.DataArray":
        if array.attrs.get("units") == "mm/s":
            array = array.copy(data=array.values * np.float32(DAY)).assign_attrs(units="mm/day")
        elif array.attrs.get("units") == "mm/month":
            starts = Step.MONTH.add(array["init"].values[:, None], array["lead"].values)
            days = Step.DAY.between(starts, Step.MONTH.add(starts, 1)).astype(array.dtype)
            array = array.copy(data=(array.values.T / days.T).T).assign_attrs(units="mm/day")
        return array.rename(self.options.variable)


class CcsrOptions(NmmeOptions):
    models: tuple[CcsrModel, ...] = Field(
        default=("CCSM4", "CESM1", "GEOSS2S", "CanSIPS-IC4", "CFSv2"), min_length=1
    )
    """SPEAR is left out unless named, as its real-time runs are irregular."""
    leads: int = Field(default=9, ge=1, le=12)
    """How many leads are fetched."""
    members: bool = False
    """Whether to keep each member, and not their mean."""


class Ccsr(_Nmme):
    """NMME at 1 degree from Columbia's Center for Climate Systems Research, by OPeNDAP."""

    name = "nmme-ccsr"
    options_model = CcsrOptions
    url = "https://forecast.ccsr.columbia.edu/data/NMME"
    credit = f"{_CREDIT}, served by Columbia University's CCSR"

    def parts(self, visit: Visit, id: str) -> Iterator[Part]:
        from nilometer_plugins.providers._opendap import Remote

        folder, streams = _CCSR[id]
        for stream in streams:
            remote = Remote(
                visit, f"{visit.url}/{folder}{stream}/{self.options.variable}", self.options.variable
            )
            units = cache(partial(_units_of_rain, remote))
            years = remote.years(np.isin(month_of(remote.dates), self.options.months))
            if years and stream != "/hindcast":  # the year that is still growing, start by start
                years[-1:] = np.split(years[-1], len(years[-1]))
            for starts in years:
                recent = remote.dates[starts[-1]] > visit.today.astype("M8[M]") - 2 * _MONTH
                yield Part(
                    f"{stream[1:]} {remote.span(starts)}".strip(),
                    remote.url,
                    recheck_days=0.25 if recent else NEVER,
                    optional=True,
                    write=partial(self._write, remote, starts, units),
                )

    def _write(self, remote: "Remote", starts: Array, units: Callable[[], str], url: str, path: Path) -> None:
        leads = np.arange(min(self.options.leads, remote.coords.sizes["L"]))
        runs = remote.region({"S": starts, "L": leads})
        values = runs[remote.name]
        zero = (values == 0).all([dim for dim in values.dims if dim != "S"])
        if zero.all() and (len(starts) > 1 or len(leads) > 5 or remote.name != "pr"):
            raise NilometerError("the server sent nothing but zeros, as it does under load. Try again later.")
        if remote.name == "pr":
            values.attrs["units"] = units()
        runs.to_netcdf(path)

    def refine(self, array: "xr.DataArray") -> "xr.DataArray":
        if "member" in array.dims and not self.options.members:
            count = array.count("member").astype(array.dtype)
            array = (array.sum("member") / count.where(count > 0)).assign_attrs(array.attrs)
        return super().refine(array)


def _units_of_rain(remote: "Remote") -> str:
    """The server has labelled monthly totals as a daily rate, so rain around the equator decides."""
    stated = parse(remote.units)
    said = "mm/month" if stated and stated.per else stated.name if stated else remote.units
    lat, lon = (remote.coords[remote.axes[axis]] for axis in ("lat", "lon"))
    if abs(lat).min() > 5 or np.ptp(lon.values) < 300:
        return said
    first = dict.fromkeys(("S", "L", "M"), np.array([0]))
    ring = remote.slice(first | {str(lat.name): np.flatnonzero(abs(lat) <= 5)})[remote.name].values
    if np.isnan(ring).all():
        return said
    mean = float(np.nanmean(ring))
    found = [units for units, usual in _EQUATORIAL_RAIN.items() if usual / 4 < mean < usual * 4]
    if not found:
        raise NilometerError(
            f"its rain around the equator averages {mean:g}, in no known unit. Try again later."
        )
    if found[0] != said:
        message = (
            f"NMME's rain is said to be in '{remote.units}', but has the size of {found[0]}, and is taken so."
        )
        warnings.warn(message, NilometerWarning, stacklevel=2)
    return found[0]


class CpcOptions(NmmeOptions):
    models: tuple[CpcModel, ...] = Field(
        default=("CFSv2", "CanESM5", "GEM5.2_NEMO", "NASA_GEOS5v2", "NCAR_CCSM4", "NCAR_CESM1"), min_length=1
    )


class Cpc(_Nmme):
    """NMME's ensemble means at 1 degree from NOAA's Climate Prediction Center, from 1991."""

    name = "nmme-cpc"
    options_model = CpcOptions
    choosing = ("models", "months")
    url = "https://ftp.cpc.ncep.noaa.gov"
    credit = f"{_CREDIT}, served by the NOAA Climate Prediction Center"

    def parts(self, visit: Visit, id: str) -> Iterator[Part]:
        variable = {"pr": "prate", "tas": "tmp2m", "tos": "tmpsfc"}[self.options.variable]
        options = {"units": "mm/s" if variable == "prate" else "K"}
        now = visit.today.astype("M8[M]")
        starts = np.arange(
            (np.datetime64("1991") if visit.since is None else visit.since).astype("M8[M]"), now + _MONTH
        )
        for start in starts[np.isin(month_of(starts), self.options.months)]:
            date, recent = start.item(), now - start < 2 * _MONTH
            name = f"{id}.{variable}.{date:%Y%m}.ENSMEAN.fcst.nc"
            live = f"{visit.url}/NMME/realtime_anom/ENSMEAN/{date:%Y%m}0800/{name}"
            # The folder of each new start holds the same month's hindcasts, and may not be there yet.
            year = now.item().year - (date.month > now.item().month)
            folders = [f"{_MONTHS[date.month - 1]}{each}ic" for each in (year, year - 1)]
            past = [f"{visit.url}/International/nmme/netcdf/{folder}/{id}/{name}" for folder in folders]
            url, *otherwise = [live, past[0]] if recent else [*past, live]
            yield Part(
                name, url, otherwise, recheck_days=0 if recent else NEVER, optional=True, options=options
            )
