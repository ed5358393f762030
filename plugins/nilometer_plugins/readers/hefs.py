"""NOAA's ensemble river forecasts: the HEFS API's JSON, and the CNRFC's CSV."""

import csv
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from nilometer_plugins.api import Array, File, NilometerError, Reader, ReaderOptions
from nilometer_plugins.readers._json import document, mentions

if TYPE_CHECKING:
    import xarray as xr

_MISSING = (-999, -9999)
_DAY = np.timedelta64(1, "D")


class Hefs(Reader):
    """Ensembles from NOAA's HEFS API. A variable is a parameter, such as QINE."""

    name = "hefs"

    def recognises(self, file: File) -> bool:
        return mentions(file, "ensemble_member_index", "forecast_datetime")

    def variables(self, file: File) -> list[str]:
        return list(dict.fromkeys(each["parameter_id"] for each in _members(file.parsed(document))))

    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        from nilometer_plugins.readers._records import assemble

        name = self.choose(variable, self.variables(file), "QINE")
        members = [each for each in _members(file.parsed(document)) if each["parameter_id"] == name]
        if len(units := {each["units"] for each in members}) > 1:
            raise NilometerError(
                f"its members are in several units ({', '.join(sorted(units))}). Fetch it again."
            )

        def of_events(key: str) -> Array:
            return np.repeat([each[key] for each in members], [len(each["events"]) for each in members])

        events = [event for each in members for event in each["events"]]
        init = _utc(of_events("forecast_datetime"))
        labels = {
            "init": init,
            "lead": _utc([event["valid_datetime"] for event in events]) - init,
            "member": of_events("ensemble_member_index").astype(np.int64),
            "station": of_events("location_id"),
        }
        values = np.array([event["value"] for event in events], float)
        array = assemble(
            labels, np.where(np.isin(values, _MISSING), np.nan, values), mend="Keep one run of each."
        )
        return _named(array, name, units.pop(), "subdaily")


def _members(given: Any) -> Iterator[Any]:
    """Members come in a list for each forecast, or in one list, or in a page's `results`."""
    if isinstance(given, dict) and "results" not in given:
        yield from [given] if given.get("events") else []
    else:
        for each in given["results"] if isinstance(given, dict) else given:
            yield from _members(each)


class CnrfcOptions(ReaderOptions):
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year, if a spreadsheet has respelt the dates."""
    date_format: str | None = None
    """Their spelling, in the codes of `strptime`."""
    earliest_year: int | None = None
    """Years of two digits fall in the hundred years from this one."""


class Cnrfc(Reader):
    """The CNRFC's flows in kcfs: an ensemble run, or else a deterministic series for each point.

    A run's first row is stamped with its issue. A daily row is the mean of the 24 hours before its 12 UTC.
    """

    name = "cnrfc"
    options_model = CnrfcOptions
    _start = re.compile(r'^[^\w\n]*GMT[" ]*([,;\t]).*\n\s*?[" ]*\1[" ]*(QINE|SQME|SQIN)\b', re.M | re.I)

    def recognises(self, file: File) -> bool:
        return bool(self._start.search(file.opening)) or bool(re.match(r"GMT(,\w{4,7}){999}", file.opening))

    def _rows(self, file: File) -> list[list[str]]:
        if not (start := self._start.search(file.text)):
            raise NilometerError("it does not start with GMT and the forecast points. Check its address.")
        lines = file.text[start.start() :].split("\n")
        rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=start[1])]
        rows = [row for row in rows if any(row)]
        width = max(place for place, cell in enumerate(rows[0]) if cell) + 1
        for row in rows:
            if len(row) < width or any(row[width:]):
                raise NilometerError(f"the row {row[0]!r} is cut short or too long. Fetch it again.")
        return [[row[0], *(cell.replace(",", ".") for cell in row[1:width])] for row in rows]

    def variables(self, file: File) -> list[str]:
        return list(dict.fromkeys(filter(None, file.parsed(self._rows)[1][1:])))

    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        import pandas as pd

        from nilometer_plugins.readers._records import assemble
        from nilometer_plugins.readers.table import dates
        from nilometer_plugins.readers.table.cells import Column

        name = self.choose(variable, self.variables(file))
        points, parameters, *rows = file.parsed(self._rows)
        if len(rows) < 2:
            raise NilometerError("it has fewer than two rows of values. Fetch it again.")
        chosen = np.flatnonzero(np.array(parameters) == name)
        times = Column(points[0], np.array([row[0] for row in rows], object), np.arange(len(rows)) + 3)
        stations, stamps = (
            np.array(points)[chosen],
            dates.in_utc(dates.stamps(times, self.options), None)[:, None],
        )
        try:
            values = np.array([[row[place] or "nan" for place in chosen] for row in rows], float)
        except ValueError as error:
            raise NilometerError(f"a value is not a number ({error}). Fetch it again.") from None
        values[np.isin(values, _MISSING)] = np.nan
        members = pd.Series(stations).groupby(stations).cumcount().to_numpy()
        daily, issued = np.diff(np.unique(stamps)).min() >= _DAY, stamps.min()
        starts = (stamps - _DAY).astype("M8[D]").astype("M8[s]") if daily else stamps
        labels: dict[str, Any] = {"time": starts}
        if members.any():
            init = issued.astype("M8[D]").astype("M8[s]") if daily else issued
            labels = {
                "init": init,
                "lead": (starts - init) // _DAY if daily else starts - init,
                "member": members,
            }
        array = assemble(labels | {"station": stations}, values, mend="Fetch it again.")
        array = array.drop_sel(lead=-1) if daily and members.any() else array  # the day before the issue
        flow = name.upper() in ("QINE", "SQME", "SQIN")
        return _named(array, name, "kcfs" if flow else "", "day" if daily else "subdaily")


def _utc(stamps: Any) -> Array:
    import pandas as pd

    found = pd.to_datetime(pd.Index(stamps), format="ISO8601", utc=True, errors="coerce")
    if found.hasnans:
        raise NilometerError(
            f"'{stamps[found.isna().argmax()]}' is not a time like 2020-01-31 12:00. Fetch it again."
        )
    return np.asarray(found.tz_convert(None).to_numpy().astype("M8[s]"))


def _named(array: "xr.DataArray", name: str, units: str, step: str) -> "xr.DataArray":
    array = array.rename(name).assign_attrs({"step": step} | ({"units": units} if units else {}))
    return array.squeeze("station" if len(array["station"]) == 1 else ())
