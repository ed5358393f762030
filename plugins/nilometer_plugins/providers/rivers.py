"""River gauges and ensemble forecasts. Providers keep few past runs, so those sources accumulate them."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from nilometer_plugins.api import NilometerError, Options, Part, Provider, Visit
from nilometer_plugins.api.provider import NEVER, StationOptions, ids_like
from nilometer_plugins.providers._web import US_GOVERNMENT, paged, periods

_DAY = np.timedelta64(1, "D")
_RUNS = {"accumulate": True, "stale_after_days": 3}
_FLOW = {"limits": (-1e6, 1e7)}
"""In cfs or m3/s. Tidal rivers and net inflows may run backwards."""


class UsgsOptions(Options):
    id: Annotated[dict[str, str], ids_like(r"([A-Z]\w+-)?\d{8,15}", '"01646500" or "USGS-01646500"')]
    """One gauge, which gives a plain series; or a list of them, or a table of name to id."""
    parameter: str = Field(default="00060", pattern=r"^\d{5}$")
    """USGS's code; 00060 is discharge."""
    statistic: str = Field(default="00003", pattern=r"^\d{5}$")
    """USGS's code; 00003 is the daily mean."""


class Usgs(Provider):
    """USGS's daily values, from its OGC API. A key in API_USGS_PAT raises the limit of 50 requests an hour."""

    name = "usgs"
    options_model = UsgsOptions
    url = "https://api.waterdata.usgs.gov/ogcapi/v1"
    credit = "US Geological Survey"
    terms = f"{US_GOVERNMENT}. Recent USGS values are provisional"
    keys = _FLOW | {"reader": "usgs", "stale_after_days": 7}
    key_headers: ClassVar[dict[str, str]] = {"X-Api-Key": "${API_USGS_PAT}"}
    archives_values = True

    def parts(self, visit: Visit, id: str) -> Iterator[Part]:
        def following(page: Any) -> str | None:
            return next((link["href"] for link in page.get("links", ()) if link.get("rel") == "next"), None)

        for key, first, days in periods(visit, "1850-01-01"):
            query = {
                "f": "json",
                "monitoring_location_id": id if "-" in id else f"USGS-{id}",
                "parameter_code": self.options.parameter,
                "statistic_id": self.options.statistic,
                "datetime": f"{first}/{visit.today}",
                "limit": 50_000,
            }
            url, write = f"{visit.url}/collections/daily/items", paged(visit, query, "features", following)
            yield Part(key, url, recheck_days=days, optional=True, write=write)


class Hefs(Provider):
    """NOAA's Hydrologic Ensemble Forecast Service: 6-hourly flow to 30 days."""

    name = "hefs"
    options_model = StationOptions
    url = "https://api.water.noaa.gov/hefs/v1"
    credit = "Hydrologic Ensemble Forecast Service, NOAA National Weather Service"
    terms = f"{US_GOVERNMENT}. The HEFS API is experimental"
    keys = _RUNS | _FLOW | {"reader": "hefs", "requests_per_second": 1 / 30}

    def parts(self, visit: Visit, id: str) -> Iterator[Part]:
        write = paged(
            visit, {"location_id": id, "parameter_id": "QINE"}, "results", lambda page: page.get("next")
        )
        yield Part("runs", f"{visit.url}/ensembles/", recheck_days=0.02, optional=True, write=write)


class CnrfcOptions(StationOptions):
    resolution: Literal["daily", "hourly"] = "daily"
    """Daily means run from 12 UTC to 12 UTC."""
    group: str | None = Field(default=None, pattern=r"^\w+$")
    """The river group, such as "american", whose archive gives the runs from `since` on."""


class Cnrfc(Provider):
    """The California Nevada River Forecast Center's ensembles, in kcfs."""

    name = "cnrfc"
    options_model = CnrfcOptions
    choosing = ("id", "group")
    url = "https://www.cnrfc.noaa.gov/csv"
    credit = "California Nevada River Forecast Center, NOAA National Weather Service"
    terms = US_GOVERNMENT
    keys = _RUNS | {"reader": "cnrfc", "limits": (-100, 10_000)}
    absent_as_page = True

    def parts(self, visit: Visit, id: str) -> Iterator[Part]:
        kind, options = f"hefs_csv_{self.options.resolution}", {"station": id}
        if self.options.group and visit.since is None:
            raise NilometerError("`group` needs `since`, the day of the first run to fetch. Add it.")
        for day in (
            np.arange(visit.since, visit.today) if self.options.group and visit.since is not None else ()
        ):
            name = f"{day.item():%Y%m%d}12_{self.options.group}_{kind}.zip"
            yield Part(name, f"{visit.url}/{name}", recheck_days=NEVER, optional=True, options=options)
        yield Part("latest", f"{visit.url}/{id}_{kind}.csv", options=options)


class PlaceOptions(Options):
    id: Annotated[
        dict[str, str], ids_like(r"-?\d+(\.\d+)?, ?-?\d+(\.\d+)?", '"51.825,6.125": latitude, longitude')
    ]
    """A place on the river, as "latitude,longitude"; or a list of them, or a table of name to place."""


class OpenMeteo(Provider):
    """GloFAS's 51 members to 30 days, from Open-Meteo. A run is dated by the day on which it is fetched."""

    name = "open-meteo"
    options_model = PlaceOptions
    url = "https://flood-api.open-meteo.com/v1/flood"
    credit = "Open-Meteo; contains modified Copernicus Emergency Management Service information (GloFAS)"
    terms = "CC BY 4.0; Open-Meteo's free service is for non-commercial use only"
    keys = _RUNS | {"reader": "open-meteo", "limits": (0, 1e6), "requests_per_second": 1}
    archives_values = True

    def parts(self, visit: Visit, id: str) -> Iterator[Part]:
        query = _discharge_at(id) | {"ensemble": "true", "models": "forecast_v4", "forecast_days": 30}
        yield Part(
            str(visit.today), visit.url, params=query, recheck_days=0.1, options={"init": str(visit.today)}
        )


class OpenMeteoHistory(OpenMeteo):
    """GloFAS's simulated flow from 1984 to yesterday, from Open-Meteo. It is no gauge."""

    name = "open-meteo-history"
    keys = OpenMeteo.keys | {"accumulate": False, "stale_after_days": 7}

    def parts(self, visit: Visit, id: str) -> Iterator[Part]:
        for key, first, days in periods(visit, "1984-01-01"):
            query = _discharge_at(id) | {"start_date": str(first), "end_date": str(visit.today - _DAY)}
            yield Part(key, visit.url, params=query, recheck_days=days)


def _discharge_at(place: str) -> dict[str, Any]:
    lat, lon = place.split(",")
    return {"latitude": lat, "longitude": lon.strip(), "daily": "river_discharge"}


class FewsOptions(StationOptions):
    parameter: str
    """The parameterId."""
    filter: str | None = None
    """The filterId."""
    forecasts: bool = False
    """Whether to fetch the newest ten runs, and not observations."""
    ensemble: str | None = None
    """The ensembleId of those runs."""


class Fews(Provider):
    """A Delft-FEWS web service: `url` is its host. A token in FEWS_TOKEN is sent as a bearer's."""

    name = "fews"
    options_model = FewsOptions
    keys: ClassVar[dict[str, Any]] = {"reader": "fews-pi", "accumulate": True, "stale_after_days": 7}
    key_headers: ClassVar[dict[str, str]] = {"Authorization": "Bearer ${FEWS_TOKEN}"}

    def parts(self, visit: Visit, id: str) -> Iterator[Part]:
        path = "/FewsWebServices/rest/fewspiservice/v1"
        url, options = f"{visit.url}{'' if '/rest/' in visit.url else path}/timeseries", self.options
        query = {"documentFormat": "PI_XML", "locationIds": id, "parameterIds": options.parameter}
        query |= {
            key: each
            for key, each in (("filterId", options.filter), ("ensembleId", options.ensemble))
            if each
        }
        end = f"{visit.today + _DAY}T00:00:00Z"
        if options.forecasts:
            start = f"{visit.today - 30 * _DAY}T00:00:00Z"
            yield Part(
                "runs",
                url,
                params=query | {"startForecastTime": start, "endForecastTime": end, "forecastCount": 10},
            )
            return
        for key, first, days in periods(visit, "1900-01-01"):
            yield Part(
                key,
                url,
                params=query | {"startTime": f"{first}T00:00:00Z", "endTime": end},
                recheck_days=days,
                optional=True,
            )
