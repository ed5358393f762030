"""USGS water data: the OGC API's GeoJSON, and the legacy service's RDB and JSON.

A variable is a parameter's code, followed by a statistic's unless that is the mean: 00060, 00010_00001.
Discharge (00060) is the default, and is named `discharge`.
"""

import re
import warnings
from abc import abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nilometer_plugins.api import File, NilometerError, NilometerWarning, Reader
from nilometer_plugins.readers._json import document, mentions

if TYPE_CHECKING:
    import xarray as xr

_MISSING = -999_999
_UNITS = {"00060": "ft3/s", "00065": "ft", "00010": "degC", "00045": "inches", "72137": "ft3/s"}
_ZONES = {"UTC": 0, "GMT": 0, "AST": -4, "EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7}
_ZONES |= {"PDT": -7, "PST": -8, "AKDT": -8, "AKST": -9, "HST": -10, "GST": 10, "CHST": 10}


class _Record(NamedTuple):
    variable: str
    station: str
    time: str
    """A date, or a time with its offset."""
    value: Any
    units: str


def _variable(parameter: str, statistic: str | None) -> str:
    name = "discharge" if parameter == "00060" else parameter
    return name if statistic in (None, "", "00000", "00003", "00011") else f"{name}_{statistic}"


class _Usgs(Reader):
    @abstractmethod
    def records(self, file: File) -> Iterator[_Record]:
        """Every value in the file."""

    def _all(self, file: File) -> list[_Record]:
        return list(self.records(file))

    def variables(self, file: File) -> list[str]:
        return list(dict.fromkeys(record.variable for record in file.parsed(self._all)))

    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        import pandas as pd

        from nilometer_plugins.readers._records import assemble

        if code := re.fullmatch(r"(\d{5})(?:[_:](\d{5}))?", variable or ""):
            variable = _variable(code[1], code[2])
        name = self.choose(variable, self.variables(file), "discharge")
        table = pd.DataFrame([record for record in file.parsed(self._all) if record.variable == name])
        if len(units := sorted(set(table["units"]))) > 1:
            raise NilometerError(f"its values are in several units ({', '.join(units)}). Fetch them apart.")
        times = pd.to_datetime(table["time"], format="ISO8601", utc=True, errors="coerce").dt.tz_convert(None)
        if times.hasnans:
            raise NilometerError(f"{table['time'][times.isna()].iloc[0]!r} is not a date. Fetch it again.")
        values = pd.to_numeric(table["value"], errors="coerce").to_numpy(float)  # Ice, Eqp, Ssn and the like
        if len(wrong := table["value"][np.isnan(values) & table["value"].astype(str).str.contains(r"\d")]):
            raise NilometerError(f"{wrong.iloc[0]!r} is not a number. Fetch it again.")
        labels = {"time": times.to_numpy().astype("M8[s]"), "station": table["station"].to_numpy(str)}
        array = assemble(labels, np.where(values == _MISSING, np.nan, values), mend="Fetch one series of it.")
        daily = (table["time"].str.len() <= len("YYYY-MM-DD")).all()
        if daily:
            first, last = array["time"].values[[0, -1]].astype("M8[D]")
            array = array.reindex(time=np.arange(first, last + np.timedelta64(1, "D")).astype("M8[s]"))
        attrs = {"step": "day" if daily else "subdaily"} | ({"units": units[0]} if units[0] else {})
        return array.rename(name).assign_attrs(attrs).squeeze("station" if len(array["station"]) == 1 else ())


class UsgsOgc(_Usgs):
    """Daily and continuous values from USGS's OGC API."""

    name = "usgs"

    def recognises(self, file: File) -> bool:
        return mentions(file, "features", "monitoring_location_id", "parameter_code")

    def records(self, file: File) -> Iterator[_Record]:
        page = file.parsed(document)
        if any(link.get("rel") == "next" for link in page.get("links", ())):
            message = (
                f'{file.name} is one page of a longer answer. A source with provider = "usgs" gets them all.'
            )
            warnings.warn(message, NilometerWarning, stacklevel=2)
        for each in (feature["properties"] for feature in page["features"]):
            yield _Record(
                _variable(each["parameter_code"], each.get("statistic_id")),
                each["monitoring_location_id"].removeprefix("USGS-"),
                each["time"],
                each["value"],
                each.get("unit_of_measure") or _UNITS.get(each["parameter_code"], ""),
            )


class UsgsJson(_Usgs):
    """Daily and instantaneous values from USGS's legacy service, as JSON."""

    name = "usgs-json"

    def recognises(self, file: File) -> bool:
        return mentions(file, "timeSeries", "queryInfo")

    def records(self, file: File) -> Iterator[_Record]:
        for series in file.parsed(document)["value"]["timeSeries"]:
            _, station, parameter, *statistic = series["name"].split(":")
            name, units = (
                _variable(parameter, next(iter(statistic), None)),
                series["variable"]["unit"]["unitCode"],
            )
            for each in (each for method in series["values"] for each in method["value"]):
                time = re.sub(r"T00:00:00(\.0+)?$", "", each["dateTime"])
                yield _Record(name, station, time, each["value"], units)


class UsgsRdb(_Usgs):
    """Daily and instantaneous values from USGS's legacy service, as tab-separated RDB."""

    name = "usgs-rdb"

    def recognises(self, file: File) -> bool:
        return bool(
            re.search(r"^[^\w\n]*agency_cd\W+site_no\W+date(time)?\b.*_\d{5}", file.opening, re.M | re.I)
        )

    def records(self, file: File) -> Iterator[_Record]:
        headings: list[str] = []
        mark = "\t"
        for number, line in enumerate(file.text.split("\n"), 1):
            if start := re.match(r'\W*agency_cd[" ]*([\t,;])', line, re.I):  # each site has its own headings
                mark = start[1]
            cells = [cell.strip(' "') for cell in line.split(mark)]
            if start:
                headings = [cell.lower() for cell in cells]
            elif headings and any(cells) and not re.fullmatch(r"#.*|\d+s", cells[0], re.I):
                if len(cells) < len(headings) and (len(cells) < 3 or not file.text.endswith("\n")):
                    raise NilometerError(f"line {number} is cut short. Fetch it again.")
                if any(cells[len(headings) :]):
                    raise NilometerError(f"line {number} has more cells than headings. Fetch it again.")
                yield from _row(dict(zip(headings, cells, strict=False)), number)


def _row(row: dict[str, str], number: int) -> Iterator[_Record]:
    time = row.get("datetime", row.get("date", ""))
    if zone := row.get("tz_cd", "").upper():
        if zone not in _ZONES:
            raise NilometerError(f"line {number} has the unknown time zone '{zone}'. Fetch it in UTC.")
        time += f"{_ZONES[zone]:+03}:00"
    for heading, value in row.items():
        if code := re.fullmatch(r"(?:\d+|x)_(\d{5})(?:_(\d{5}))?", heading):
            yield _Record(_variable(code[1], code[2]), row["site_no"], time, value, _UNITS.get(code[1], ""))
