"""Bringing an array's dimensions and coordinates into the project's vocabulary, without loading it."""

import numpy as np
import xarray as xr

from nilometer.prepare.times import SUBDAILY, as_datetimes, period_starts, wall_clock
from nilometer_plugins.api import Array, NilometerError, Step
from nilometer_plugins.api.units import canonical

ORDER = ("time", "init", "lead", "model", "member", "station", "lat", "lon")
_ALIASES = {"latitude": "lat", "longitude": "lon", "realization": "member", "number": "member"}
_TIME_NAMES = ("time", "date", "datetime", "year")


def conform(array: xr.DataArray, where: str | None = None) -> xr.DataArray:
    """`array` with known dimensions in their usual order, sorted axes, and times at the start of periods.

    Sets `attrs["step"]`, except for model runs whose leads could be days, months or years.
    Conforming twice changes nothing.
    """
    where = where or f"'{array.name or 'the array'}'"
    array = _known_dims(array, where)
    array.attrs = {**array.attrs}
    if "units" in array.attrs:
        array.attrs["units"] = canonical(str(array.attrs["units"]))
    array = _series_axis(array, where) if "time" in array.dims else _run_axes(array, where)
    for dim in ("station", "model"):
        if dim in array.dims:
            names = [v.decode() if isinstance(v, bytes) else str(v) for v in array[dim].values]
            array = array.assign_coords({dim: _unique(np.array(names, dtype=str), dim, where)})
    if "lat" in array.dims:
        array = _sorted(array, "lat", array["lat"].values.astype(float), where)
        array = _longitudes(array, where)
    return array


def _known_dims(array: xr.DataArray, where: str) -> xr.DataArray:
    present = {*array.dims, *array.coords}
    array = array.rename({old: new for old, new in _ALIASES.items() if old in present and new not in present})
    dated = [
        d
        for d in array.dims
        if str(d).lower() in _TIME_NAMES or (d == "index" and array[d].dtype.kind == "M")
    ]
    if len(dated) == 1 and not present & {"time", "init", "lead"}:
        array = array.rename({dated[0]: "time"})
    array = array.squeeze([d for d in array.dims if d not in ORDER and array.sizes[d] == 1], drop=True)
    for dim, partner in (("lat", "lon"), ("lon", "lat"), ("init", "lead"), ("lead", "init")):
        if partner in array.dims and dim not in array.dims and dim in array.coords and not array[dim].ndim:
            array = array.expand_dims(dim)
    dims = set(array.dims)
    if (
        dims - set(ORDER)
        or dims & {"time", "init", "lead"} not in ({"time"}, {"init", "lead"})
        or dims & {"station", "lat", "lon"} not in (set(), {"station"}, {"lat", "lon"})
    ):
        raise NilometerError(
            f"{where} has the dimensions ({', '.join(map(str, array.dims))}). Rename or select them so that it "
            "has time, or init and lead; perhaps model and member; and station, or lat and lon, or neither."
        )
    if unlabelled := sorted(map(str, dims & {"time", "init", "lat", "lon"} - set(array.coords))):
        raise NilometerError(f"{where} has no values for its {unlabelled[0]} axis. Give it that coordinate.")
    if not array.size:
        raise NilometerError(f"{where} is empty. Check the file, and any period or region selected from it.")
    if array.dtype.kind not in "iufb":
        raise NilometerError(f"{where} holds {array.dtype} values. Convert them to numbers.")
    order = tuple(dim for dim in ORDER if dim in dims)
    return array.copy(deep=False) if array.dims == order else array.transpose(*order)


def _series_axis(array: xr.DataArray, where: str) -> xr.DataArray:
    array = _sorted(
        array,
        "time",
        as_datetimes(wall_clock(array["time"].to_index()), f"{where}, on its time axis,"),
        where,
    )
    declared = _declared_step(array, where)
    span = int(array.attrs["span"]) if declared == Step.MONTH and "span" in array.attrs else None
    starts, step = period_starts(array["time"].values, declared, span=span)
    if declared and step != declared:
        array.attrs.pop("span", None)
    array.attrs["step"] = step
    return array.assign_coords(time=_unique(starts, "time", where).astype("M8[s]"))


def _run_axes(array: xr.DataArray, where: str) -> xr.DataArray:
    inits = array["init"].values if array["lead"].dtype.kind == "m" else wall_clock(array["init"].to_index())
    array = _sorted(array, "init", as_datetimes(inits, f"{where}, on its init axis,"), where)
    lead, step = array["lead"].values, _declared_step(array, where)
    if lead.dtype.kind == "m":
        if step == SUBDAILY or (lead % np.timedelta64(1, "D")).any():
            return _sorted(array, "lead", lead, where).assign_attrs(step=SUBDAILY)
        lead, step = lead // np.timedelta64(1, "D"), Step.DAY.value
    unit = str(array["lead"].attrs.get("units", "")).lower().removesuffix("s")
    if step := step or (unit if unit in list(Step) else None):
        array.attrs["step"] = step
    if (
        lead.dtype.kind not in "iuf"
        or unit == "hour"
        or not ((lead % 1 == 0).all() or (lead % 1 == 0.5).all())
    ):
        raise NilometerError(
            f"The leads of {where} are not whole steps. Count them from 0, the init's period."
        )
    return _sorted(array, "lead", np.floor(lead).astype(np.int64), where)


def _declared_step(array: xr.DataArray, where: str) -> str | None:
    step = array.attrs.get("step")
    if step is not None and step not in [*Step, SUBDAILY]:
        raise NilometerError(
            f"{where} has the step '{step}'. Use day, month or year, or remove the attribute."
        )
    return None if step is None else str(step)


def _longitudes(array: xr.DataArray, where: str) -> xr.DataArray:
    """From −180 to 180, except that a region across the date line runs on past 180."""
    given = array["lon"].values.astype(float)
    lon = np.where((given >= -180) & (given < 180), given, (given + 180) % 360 - 180)
    unique, first = np.unique(lon, return_index=True)
    if len(unique) == len(lon) - 1 and np.ptp(given) == 360:  # the seam's column, given at both ends
        array, lon = array.isel(lon=np.sort(first)), lon[np.sort(first)]
    gaps = np.diff(unique)
    if len(gaps) and gaps.max() > 1.5 * (unique[0] + 360 - unique[-1]):
        lon = np.where(lon <= unique[gaps.argmax()], lon + 360, lon)
    return _sorted(array, "lon", lon, where)


def _sorted(array: xr.DataArray, dim: str, values: Array, where: str) -> xr.DataArray:
    array = array.assign_coords({dim: _unique(values, dim, where)})
    order = np.argsort(values)
    if (np.diff(order) == 1).all():
        return array
    return array.isel({dim: slice(None, None, -1) if (np.diff(order) == -1).all() else order})


def _unique(values: Array, dim: str, where: str) -> Array:
    distinct, counts = np.unique(values, return_counts=True)
    if (counts > 1).any():
        raise NilometerError(f"{where} has the {dim} {distinct[counts > 1][0]} twice. Keep one of them.")
    return values
