"""One record from two: a model's hindcasts and its real-time runs, or a historical and a scenario run."""

import warnings

import numpy as np
import xarray as xr

from nilometer.prepare.axes import conform
from nilometer.prepare.convert import conversion, typical_size
from nilometer_plugins.api import NilometerError, NilometerWarning, Step, month_of

_SAME_NODE = 1e-3
_MOST_SIZE_RATIO = 10.0


def join(earlier: xr.DataArray, later: xr.DataArray, where: str = "Cannot join the records") -> xr.DataArray:
    """`earlier`, with `later` for each init or time at which it has no values, in the units of `earlier`.

    The result has the cells of a grid that both have, and the leads, members, models and stations of either.
    If only one has members, they are averaged.
    """
    earlier, later = conform(earlier), conform(later)
    if ("member" in earlier.dims) != ("member" in later.dims):
        earlier, later = _member_mean(earlier), _member_mean(later)
    _check_alike(earlier, later, where)
    axis, attrs = str(earlier.dims[0]), later.attrs | earlier.attrs
    if "lat" in earlier.dims:
        earlier, later = _common_cells(earlier, later, where)
    if "member" in earlier.dims and "i" in (earlier["member"].dtype.kind, later["member"].dtype.kind):
        earlier, later = (
            each.assign_coords(member=np.arange(each.sizes["member"])) for each in (earlier, later)
        )
    later = _in_units_of(later.assign_attrs(attrs | later.attrs), earlier, where)
    if axis == "init":
        _check_sizes(earlier, later, where)
    twice = np.intersect1d(earlier[axis].values, later[axis].values)
    within = [dim for dim in earlier.dims if dim not in (axis, "model")]
    filled = earlier.sel({axis: twice}).notnull().any(within).compute()
    parts = [earlier.drop_sel({axis: twice}), later.drop_sel({axis: twice})]
    if len(twice):  # model by model, as their hindcasts end in different years
        one, two = xr.align(earlier.sel({axis: twice}), later.sel({axis: twice}), join="outer")
        parts.append(one.where(filled.reindex_like(one, fill_value=False), two))
    whole = xr.concat(parts, axis, join="outer", coords="minimal", compat="no_conflicts")
    return conform(whole.rename(earlier.name).drop_attrs(deep=False).assign_attrs(attrs))


def _member_mean(array: xr.DataArray) -> xr.DataArray:
    if "member" not in array.dims:
        return array
    count = array.count("member").astype(array.dtype)
    return (array.sum("member") / count.where(count > 0)).assign_attrs(array.attrs)


def _check_alike(earlier: xr.DataArray, later: xr.DataArray, where: str) -> None:
    steps = earlier.attrs.get("step"), later.attrs.get("step")
    for what, one, two in [
        ("dimensions", earlier.dims, later.dims),
        ("step", steps[0] or steps[1], steps[1] or steps[0]),
        ("span", earlier.attrs.get("span", 1), later.attrs.get("span", 1)),
    ]:
        if one != two:
            raise NilometerError(
                f"{where}: they differ in their {what}, {one} and {two}. Give two of one kind."
            )
    names = [str(each.attrs.get("long_name", "")).lower() for each in (earlier, later)]
    if "init" in earlier.dims and all(names) and ("anom" in names[0]) != ("anom" in names[1]):
        raise NilometerError(f"{where}: only one of them holds anomalies. Give the full values for both.")


def _common_cells(
    earlier: xr.DataArray, later: xr.DataArray, where: str
) -> tuple[xr.DataArray, xr.DataArray]:
    for dim in ("lat", "lon"):
        one, two = earlier[dim].values, later[dim].values
        ours, theirs = np.nonzero(np.abs((one[:, None] - two + 180) % 360 - 180) < _SAME_NODE)
        spacings = [np.median(np.diff(each)) for each in (one, two) if len(each) > 1]
        if not len(ours) or (spacings and np.ptp(spacings) > _SAME_NODE):
            raise NilometerError(f"{where}: their grids differ in {dim}. Give both on one grid.")
        earlier = earlier if len(ours) == len(one) else earlier.isel({dim: ours})
        later = later.isel({dim: theirs}).assign_coords({dim: one[ours]})
    return earlier, later


def _in_units_of(later: xr.DataArray, earlier: xr.DataArray, where: str) -> xr.DataArray:
    units = earlier.attrs.get("units", "")
    convert = conversion(later, units, f"{where}: the latter")
    if convert.source is None:
        return later
    step, span = Step(later.attrs.get("step", Step.MONTH)), int(later.attrs.get("span", 1))
    starts = later[later.dims[0]].values.astype("M8[D]")
    starts = step.add(starts[:, None], later["lead"].values) if "lead" in later.dims else starts
    factor = convert(np.ones(starts.shape), starts, step, span) - convert.offset
    scale = xr.DataArray(
        factor.astype(np.result_type(later.dtype, np.float32)), dims=later.dims[: starts.ndim]
    )
    return (later * scale + convert.offset).assign_attrs(later.attrs, units=units)


def _check_sizes(earlier: xr.DataArray, later: xr.DataArray, where: str) -> None:
    """Runs from the same time of year should be of one size, unless a file mislabels its units."""
    months = [month_of(each["init"].values) for each in (earlier, later)]
    leads = np.intersect1d(earlier["lead"].values, later["lead"].values)
    if not len(leads):
        raise NilometerError(f"{where}: they have no lead in common. Give runs for the same targets.")
    if not len(shared := np.intersect1d(months[0], months[1])):
        return
    one, two = (
        typical_size(each.isel(init=np.flatnonzero(month == shared[0])[-10:]).sel(lead=leads))
        for each, month in zip((earlier, later), months, strict=True)
    )
    if max(one, two) > _MOST_SIZE_RATIO * min(one, two):
        warnings.warn(
            f"The runs that are joined average {one:.3g} and {two:.3g} {earlier.attrs.get('units', '')}. If one "
            "holds totals and the other rates, or anomalies, set that source's `units` or give full values.",
            NilometerWarning,
            stacklevel=3,
        )
