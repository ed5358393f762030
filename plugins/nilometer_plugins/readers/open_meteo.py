"""Open-Meteo's daily JSON, such as GloFAS's discharge from its flood API."""

import datetime
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from nilometer_plugins.api import File, NilometerError, Reader, ReaderOptions
from nilometer_plugins.readers._json import document, mentions

if TYPE_CHECKING:
    import xarray as xr

_KEY = re.compile(
    r"(?P<variable>.+?)(_member(?P<member>\d+))?(_(?P<model>flood_best_match|(seamless|forecast|consolidated)_v\d))?"
)


class OpenMeteoOptions(ReaderOptions):
    init: datetime.date | None = None
    """The day of the run, which the file does not state. Without it, the values lie along `time`."""


class OpenMeteo(Reader):
    """Open-Meteo's daily values, with any members and models. Several places become stations."""

    name = "open-meteo"
    options_model = OpenMeteoOptions

    def recognises(self, file: File) -> bool:
        return mentions(file, "daily_units", "latitude")

    def variables(self, file: File) -> list[str]:
        return list(dict.fromkeys(key["variable"] for key in _keys(_places(file)[0])))

    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        from nilometer_plugins.readers._records import assemble

        name, places = self.choose(variable, self.variables(file), "river_discharge"), _places(file)
        keys, times = [key for key in _keys(places[0]) if key["variable"] == name], places[0]["daily"]["time"]
        if any(len(place["daily"][key[0]]) != len(times) for place in places for key in keys):
            raise NilometerError("its lists of days and of values differ in length. Fetch it again.")
        if times and not isinstance(times[0], str):
            raise NilometerError("its days are not dates. Fetch it without `timeformat`.")
        days = np.array(times, "M8[D]")
        labels: dict[str, Any] = {"time": days.astype("M8[s]")}
        if self.options.init:
            init = np.datetime64(self.options.init)
            labels = {"init": init.astype("M8[s]"), "lead": (days - init).astype(np.int64)}
        if any(key["member"] for key in keys):
            labels["member"] = [[int(key["member"] or 0)] for key in keys]
        if any(key["model"] for key in keys):
            labels["model"] = [[key["model"]] for key in keys]
        if len(places) > 1:
            labels["station"] = [[[f"{place['latitude']:g},{place['longitude']:g}"]] for place in places]
        values = np.array([[place["daily"][key[0]] for key in keys] for place in places], float)
        array = assemble(labels, values, mend="Fetch each place once.")
        array = array.sel(lead=slice(0, None)) if self.options.init else array
        return array.rename(name).assign_attrs(step="day", units=places[0]["daily_units"][keys[0][0]])


def _places(file: File) -> list[Any]:
    given = file.parsed(document)
    return given if isinstance(given, list) else [given]


def _keys(place: Any) -> list[re.Match[str]]:
    return [found for key in sorted(place["daily"]) if key != "time" and (found := _KEY.fullmatch(key))]
