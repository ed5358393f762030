"""From the series of one PI-XML variable to an array in the project's vocabulary."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from nilometer_plugins.api import Array, NilometerError, Step, units, zones
from nilometer_plugins.readers._records import assemble
from nilometer_plugins.readers.fews.document import TimeSeries

_DAY = 86_400
_SECOND = np.timedelta64(1, "s")


def array_of(chosen: Sequence[TimeSeries], zone: str, stamp: str | None) -> xr.DataArray:
    """Sub-daily times become UTC. Days keep the dates of the file's zone, which the attribute `timezone` names."""
    series = [each for each in chosen if each.stamps]
    if not series:
        raise NilometerError(
            "its series have no events. Export a period that has values, with the values in the XML, not in a .bin."
        )
    unit = _shared("units", [units.canonical(each.header.get("units", "")) for each in series])
    seconds = max(each.seconds for each in series)
    if seconds >= _DAY:
        _shared("time steps", [f"{each.seconds} s" for each in series])
    zone = _zone(zone)
    stamps = [_dates(each.stamps) for each in series]
    forecasts = [_is_forecast(each, own) for each, own in zip(series, stamps, strict=True)]
    _shared("kinds", ["forecast" if each else "observed" for each in forecasts])

    def each_event(labels: Sequence[Any]) -> Array:
        return np.repeat(labels, [len(own) for own in stamps])

    lengths = each_event([each.seconds for each in series]) * _SECOND
    at_end = each_event([stamp == "end" if stamp else _is_period(each) for each in series])
    starts = np.concatenate(stamps) - lengths * at_end
    step = Step.DAY if seconds >= _DAY else _calendar_step(starts) if not seconds else None
    if step is Step.DAY:  # a day that ends at noon or earlier goes by the date on which it began
        starts = (starts + (_DAY // 2 - 1) * _SECOND * at_end).astype("M8[D]").astype("M8[s]")
    elif step is None:
        starts = zones.to_utc(starts, zone)
    elif stamp or all(each.by_calendar for each in series):
        starts = np.where(at_end, step.add(starts, -1), starts).astype("M8[s]")

    labels = {"station": each_event([each.header.get("locationId", "") for each in series])}
    if forecasts[0]:
        issued = each_event(list(_dates([str(each.issued) for each in series])))
        init = issued.astype("M8[D]" if step is Step.DAY else "M8[M]") if step else zones.to_utc(issued, zone)
        labels |= {
            "init": init.astype("M8[s]"),
            "lead": step.between(init, starts) if step else starts - init,
        }
    else:
        labels["time"] = starts
    members = [
        each.header.get("ensembleMemberIndex") or each.header.get("ensembleMemberId", "") for each in series
    ]
    if any(members):
        labels["member"] = each_event(
            [int(m) for m in members] if all(map(str.isdecimal, members)) else members
        )
    if len(set(ensembles := [each.header.get("ensembleId", "main") for each in series])) > 1:
        labels["model"] = each_event(ensembles)
    values = np.concatenate([_values(each) for each in series])
    array = assemble(labels, values, mend="Export one module instance, or one run for each day.")
    array.attrs = {"step": step.value if step else "subdaily", "timezone": zone} | (
        {"units": unit} if unit else {}
    )
    if seconds > _DAY and at_end.all():
        array.attrs["span"] = seconds // _DAY
    places = {each.header.get("locationId", ""): each.header for each in series}
    if all("lat" in header and "lon" in header for header in places.values()):
        for axis in ("lat", "lon"):
            array.coords[axis] = "station", [float(places[name][axis]) for name in array["station"].values]
    return array


def _shared(what: str, given: Sequence[str]) -> str:
    if len(distinct := sorted(set(given))) > 1:
        raise NilometerError(f"its series differ in their {what} ({', '.join(distinct)}). Export them apart.")
    return given[0]


def _zone(text: str) -> str:
    try:
        minutes = round(float(text) * 60)
    except (ValueError, OverflowError):
        name = text
    else:
        name = f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
    try:
        return zones.checked(name)
    except ValueError:
        raise NilometerError(f"its time zone, '{text}', is not known. Give the hours east of UTC.") from None


def _dates(stamps: Sequence[str]) -> Array:
    found = pd.to_datetime(pd.Index(stamps), format="ISO8601", errors="coerce")
    if found.hasnans or found.tz:
        wrong = stamps[found.isna().argmax()]
        raise NilometerError(f"'{wrong}' is not a date and time. Write them as YYYY-MM-DD and HH:MM:SS.")
    return np.asarray(found.to_numpy().astype("M8[s]"))


def _is_period(series: TimeSeries) -> bool:
    return series.header.get("type", "").lower() in ("mean", "accumulative")


def _is_forecast(series: TimeSeries, stamps: Array) -> bool:
    """An export of observations may carry a `forecastDate` too, but hardly reaches past it."""
    if series.issued is None:
        return False
    issued = _dates([series.issued])[0]
    return bool(stamps.min() >= issued or stamps.max() > issued + series.seconds * _SECOND)


def _calendar_step(stamps: Array) -> Step | None:
    """The step of a series without one of fixed length, if its stamps are starts of days, months or years."""
    if (stamps != stamps.astype("M8[D]")).any():
        return None
    months = np.unique(stamps.astype("M8[M]").astype(np.int64))
    if (stamps != stamps.astype("M8[M]")).any():
        return Step.DAY
    return Step.YEAR if len(months) > 1 and not (np.diff(months) % 12).any() else Step.MONTH


def _values(series: TimeSeries) -> Array:
    missing = series.header.get("missVal", "NaN")
    try:
        values = np.array(
            [text if text.strip() and text != missing else "NaN" for text in series.values], float
        )
    except ValueError as error:
        raise NilometerError(
            f"a value is not a number ({error}). Mend it, or declare it as missVal."
        ) from None
    return np.where(np.isin(values, [pd.to_numeric(missing, errors="coerce"), -999, -9999]), np.nan, values)
