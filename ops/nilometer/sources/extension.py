"""Cutting a record at a date, and continuing one record with another."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from nilometer.prepare.convert import conversion
from nilometer.prepare.join import join
from nilometer.prepare.periods import Aggregation, coarsen
from nilometer.prepare.times import SUBDAILY
from nilometer_plugins.api import Dates, NilometerError, Series, Step
from nilometer_plugins.api.units import parse

MATCHED_YEARS = 3
"""Levels are matched on the end of the overlap, since two records drift apart and the seam must not jump."""


@dataclass(frozen=True)
class Extension:
    """A record, and how it was continued if it was."""

    array: xr.DataArray
    first: str | None = None
    """The first period that comes from the other record."""
    offset: float | None = None
    """What was added to the other record; for several sites, their mean."""


def ended_by(array: xr.DataArray, date: np.datetime64) -> xr.DataArray:
    """The periods that had ended by `date`, or the runs made before it."""
    axis = array.dims[0]
    ends = array[axis].values + np.timedelta64(1, "s")
    if axis == "time" and array.attrs["step"] != SUBDAILY:
        ends = Step(array.attrs["step"]).add(array[axis].values, int(array.attrs.get("span", 1)))
    return array.isel({axis: slice(int(np.searchsorted(ends, date, side="right")))})


def extend(base: xr.DataArray, later: xr.DataArray, level_match: bool | None, where: str) -> Extension:
    """`base` up to its last value, then `later` in the step and units of `base`."""
    axis = str(base.dims[0])
    if not base.size or not later.size:
        return Extension(base)
    if (axis == "init" or "model" in base.dims) and not level_match:
        whole = join(base, later, where)
        added = whole[axis].values[whole[axis].values > base[axis].values[-1]].astype("M8[D]")
        return Extension(whole, str(added[0]) if len(added) else None)
    if base.dims != later.dims or base.attrs.get("span", 1) != later.attrs.get("span", 1):
        raise NilometerError(f"{where}: they differ in dimensions or span. Give two records of one kind.")
    for dim in {"station", "lat", "lon"} & set(base.dims):
        if set(base[dim].values) != set(later[dim].values):
            raise NilometerError(f"{where}: they differ in their {dim} values. Give both for the same sites.")
        later = later.sel({dim: base[dim].values})
    later = _like(later, base, where)
    base = _to_last_value(base)
    rest = _to_last_value(later.isel({axis: later[axis].values > base[axis].values[-1]}))
    if not rest.notnull().any():
        return Extension(base)
    if level_match is None:
        unit = parse(base.attrs.get("units", ""))
        level_match = unit is None or unit.quantity == "temperature"
    offset = _offset(base, later, where) if level_match else None
    rest = rest if offset is None else rest + offset
    whole = xr.concat([base, rest], axis, join="outer", coords="minimal", compat="override")
    first = str(rest[axis].values[0].astype("M8[D]"))
    return Extension(whole.assign_attrs(base.attrs), first, None if offset is None else float(offset.mean()))


def _to_last_value(array: xr.DataArray) -> xr.DataArray:
    filled = np.flatnonzero(array.notnull().any(array.dims[1:]).values)
    return array[: filled[-1] + 1] if len(filled) else array


def _like(later: xr.DataArray, base: xr.DataArray, where: str) -> xr.DataArray:
    """`later` in the units and step of `base`. A period that lacks any of its parts is missing."""
    units, steps = (
        base.attrs.get("units", ""),
        [each.attrs.get("step", base.attrs.get("step", "")) for each in (later, base)],
    )
    if steps[0] == steps[1] and later.attrs.get("units", units) == units:
        return later
    if "time" not in base.dims or SUBDAILY in steps or Step(steps[0]).per_year < Step(steps[1]).per_year:
        raise NilometerError(
            f"{where}: their units or steps do not fit. Give an extension in the same units, with the same "
            "step or a finer one."
        )
    dates: Dates = later["time"].values.astype("M8[D]")
    step, span = Step(steps[0]), int(later.attrs.get("span", 1))
    values = conversion(later, units, f"{where}: the latter", like=None)(later.values, dates, step, span)
    series = Series(dates, values.reshape(len(dates), -1), step, span)
    series = coarsen(series, Step(steps[1]), base["time"].values[0], Aggregation.of(units, None))
    coords = {name: each for name, each in later.coords.items() if "time" not in each.dims}
    values = series.values.reshape(-1, *later.shape[1:])
    return xr.DataArray(values, coords | {"time": series.time.astype("M8[s]")}, later.dims, later.name)


def _offset(base: xr.DataArray, later: xr.DataArray, where: str) -> xr.DataArray:
    axis = str(base.dims[0])
    gap = _to_last_value(base - later)
    if not gap.notnull().any():
        raise NilometerError(
            f"{where}: they have no period in common to match their levels on. Give records that overlap, "
            "or set `level_match = false`."
        )
    stamps = gap[axis].values
    recent = gap.isel({axis: stamps > stamps[-1] - np.timedelta64(365 * MATCHED_YEARS, "D")})
    return recent.sum(axis) / recent.count(axis).where(lambda count: count > 0)
