"""Values that come several times a day, as the days of the gauge's time zone.

A value holds from its time until the next, across gaps of up to six hours. A day is the mean over its
true length (23 to 25 hours), and is missing unless nine tenths of it are covered.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from nilometer.prepare.periods import Aggregation
from nilometer.prepare.times import SUBDAILY
from nilometer_plugins.api import Array, Dates, NilometerError, Step, zones

LONGEST_GAP = 6 * 3600
LEAST_COVER = 0.9
_VALUES_AT_ONCE = 2_000_000


def to_days(array: xr.DataArray, timezone: str | Mapping[str, str], where: str) -> xr.DataArray:
    """A conformed series or set of runs by days; as it is, unless it is sub-daily with its times in UTC.

    `timezone` may name one for each station. Amounts of precipitation add up, and need the whole day.
    A run's init is the day on which it was issued; of several on one day, the last is kept.
    """
    if array.attrs.get("step") != SUBDAILY:
        return array
    names = _zones(array, timezone, where)
    adds = Aggregation.of(array.attrs.get("units", ""), None).kind == "sum"
    clocks = [dim for dim in ("time", "init", "lead") if dim in array.dims]
    rest = array.isel(dict.fromkeys(clocks, 0), drop=True)
    columns = np.resize(names, rest.size)
    if "time" in array.dims:
        stamps = array["time"].values
        days = np.arange(
            _earliest_day(stamps[:1], names)[0], stamps[-1].astype("M8[D]") + np.timedelta64(2, "D")
        )
        values = _days(array.values.reshape(len(stamps), -1), stamps, days, columns, adds)
        labels = {"time": days.astype("M8[s]")}
    else:
        issued, after = array["init"].values, array["lead"].values.astype("m8[s]")
        inits = _earliest_day(issued, names)
        last = np.flatnonzero(np.r_[inits[1:] != inits[:-1], True])
        leads = np.arange(max(after[-1] // np.timedelta64(1, "D"), 0) + 3)
        values = np.stack(
            [
                _days(
                    array[run].values.reshape(len(after), -1),
                    issued[run] + after,
                    Step.DAY.add(inits[run], leads),
                    columns,
                    adds,
                )
                for run in last
            ]
        )
        labels = {"init": inits[last].astype("M8[s]"), "lead": leads}
    whole = np.flatnonzero(np.isfinite(values).any(axis=-1).reshape(-1, values.shape[-2]).any(axis=0))
    if not len(whole):
        raise NilometerError(f"{where} covers no whole day. Give a longer period, or daily values.")
    values = values.reshape(*values.shape[:-1], *rest.shape)
    daily = xr.DataArray(values, {**labels, **rest.coords}, array.dims, array.name, array.attrs)
    return daily.isel({clocks[-1]: slice(whole[0], whole[-1] + 1)}).assign_attrs(step=Step.DAY.value)


def _zones(array: xr.DataArray, timezone: str | Mapping[str, str], where: str) -> Array:
    if isinstance(timezone, str):
        return np.array([timezone])
    if "station" not in array.dims:
        if len(set(timezone.values())) == 1:
            return np.array([*timezone.values()][:1])
        raise NilometerError(
            f"{where} has no stations, so its days need one `gauge_timezone`. Give just one."
        )
    return np.array([timezone.get(name, "UTC") for name in array["station"].values])


def _earliest_day(stamps: Array, names: Array) -> Dates:
    """The date furthest west, so that no station's earlier days are still running."""
    return np.asarray(
        np.min([zones.to_local(stamps, name) for name in np.unique(names)], axis=0).astype("M8[D]")
    )


def _days(values: Array, stamps: Array, days: Dates, columns: Array, adds: bool) -> Array:
    """(day, column) from (time, column), where `columns` names the zone of each."""
    result = np.empty((len(days), values.shape[1]), np.result_type(values.dtype, np.float32))
    width = max(1, _VALUES_AT_ONCE // len(stamps))
    for name in np.unique(columns):
        edges = zones.to_utc(np.append(days, Step.DAY.add(days[-1], 1)), name)
        seconds = [(each - stamps[0]) / np.timedelta64(1, "s") for each in (stamps, edges)]
        own = np.flatnonzero(columns == name)
        for start in range(0, len(own), width):
            part = own[start : start + width]
            result[:, part] = _between(values[:, part].astype(float), seconds[0], seconds[1], adds)
    return result


def _between(values: Array, time: Array, edges: Array, adds: bool) -> Array:
    """The mean, or the total, of each column between consecutive `edges`."""
    known = np.isfinite(values)
    usual = float(np.median(np.diff(time))) if len(time) > 1 else 0.0
    longest = usual if adds else max(usual, LONGEST_GAP)
    seen = np.where(known, time[:, None], np.nan)
    nothing = np.full((1, values.shape[1]), np.nan)
    ahead = np.concatenate([np.fmin.accumulate(seen[::-1])[::-1][1:], nothing]) - seen
    behind = seen - np.concatenate([nothing, np.fmax.accumulate(seen)[:-1]])
    holds = known * np.where(ahead <= longest, ahead, np.where(behind <= longest, behind, usual))
    rates = np.where(known, values, 0.0) / (np.where(holds > 0, holds, 1.0) if adds else 1.0)

    # Integrate up to each edge: all before the reading that is then in force, and a part of that one.
    rows = np.maximum.accumulate(np.where(known, np.arange(len(time))[:, None], 0))
    row = rows[np.maximum(np.searchsorted(time, edges, side="right") - 1, 0)]
    column = np.arange(values.shape[1])
    part = np.clip(edges[:, None] - time[row], 0, holds[row, column])

    def integral(of: Array) -> Array:
        before = np.concatenate([np.zeros_like(nothing), np.cumsum(of * holds, axis=0)])
        return np.asarray(np.diff(before[row, column] + of[row, column] * part, axis=0))

    covered, length = integral(known), np.diff(edges)[:, None]
    enough = covered >= (1.0 if adds else LEAST_COVER) * length
    return np.where(enough, integral(rates) / (1.0 if adds else np.maximum(covered, 1.0)), np.nan)
