"""Seasonal forecasts and observations in the netCDF layouts of the IRI, of CCSR after it, and of NOAA CPC."""

from typing import TYPE_CHECKING

import numpy as np

from nilometer_plugins.api import File, NilometerError, Step, month_of
from nilometer_plugins.api.units import parse
from nilometer_plugins.readers.cf import CF
from nilometer_plugins.readers.cf.opening import dataset_of

if TYPE_CHECKING:
    import xarray as xr

_NEVER_ALL_DRY_SQUARE_DEGREES = 900
_NEVER_ALL_DRY_LEADS = 6


class IRI(CF):
    """The IRI Data Library's and CCSR's netCDF, with the axes S, L, M or T, and X and Y."""

    name = "iri"
    priority = 0

    def recognises(self, file: File) -> bool:
        dataset = dataset_of(file)
        axes = set(dataset.variables)
        marked = {"X", "Y"} <= axes or any("pointwidth" in dataset[key].attrs for key in axes & {"T", "L"})
        return {"S", "L"} <= axes or ("T" in axes and marked)

    def dataset(self, file: File) -> "xr.Dataset":
        dataset = dataset_of(file).copy()
        if dataset.sizes.get("M") == 1 and dataset["M"].dtype.kind in "OSU":  # a name, not a member
            dataset = dataset.squeeze("M", drop=True)
        if {"Ti", "Tf"} <= set(dataset.variables) and dataset["Ti"].dims == ("T",):
            return _from_target_bounds(dataset)
        if "L" in dataset.variables and not dataset["L"].attrs.get("units"):
            dataset["L"].attrs["units"] = "months"
        return dataset

    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        array, dataset = super().read(file, variable), dataset_of(file)
        fill = dataset[array.name].attrs.get("file_missing_value")
        if isinstance(fill, np.number):
            array = array.where(array != fill)
        axis = str(array.dims[0])
        clock = dataset.variables.get("S" if axis == "init" else "T")
        if axis != "month" and clock is not None and {"modulus", "modulo"} & set(clock.attrs):
            return _as_climatology(array)
        if axis == "time" and array.attrs.get("step") == "month" and array.sizes["time"] > 1:
            same_month = len(set(month_of(array["time"].values))) == 1
            return array.assign_attrs({"span": 1} | array.attrs) if same_month else array
        return without_zero_fields(array) if axis == "init" else array


class CPC(CF):
    """NOAA CPC's NMME netCDF: one run's `fcst` by `target` month, or a model's `clim`."""

    name = "cpc"
    priority = 0

    def recognises(self, file: File) -> bool:
        dataset = dataset_of(file)
        return any("target" in dataset[name].dims for name in ("fcst", "clim") if name in dataset)

    def dataset(self, file: File) -> "xr.Dataset":
        from nilometer_plugins.readers.cf.times import decode

        dataset = dataset_of(file)
        targets = decode(dataset["target"])
        starts = np.unique(decode(dataset["initial_time"])) if "initial_time" in dataset else targets[:1]
        leads = Step.MONTH.between(starts[0], targets)
        if len(starts) > 1 or leads.min() < 0:
            raise NilometerError("its `initial_time` is not one month before its targets. Fetch it again.")
        if "initial_time" in dataset.dims:
            dataset = dataset.squeeze("initial_time")
        dataset = dataset.drop_vars(["initial_time", "target"], errors="ignore").rename_dims(target="lead")
        return dataset.expand_dims(init=starts).assign_coords(lead=("lead", leads, {"units": "months"}))

    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        array = without_zero_fields(super().read(file, variable))
        return _as_climatology(array) if array.name == "clim" else array


def without_zero_fields(runs: "xr.DataArray") -> "xr.DataArray":
    """The runs with NaN for each map that is zero throughout, as providers write one that they lack.

    Rain can truly be zero over a small region, so there it takes a whole run of many leads.
    """
    if runs.sizes.get("lat", 1) * runs.sizes.get("lon", 1) < 4:
        return runs
    empty = ~(abs(runs) > 0).any(("lat", "lon"))
    unit = parse(runs.attrs.get("units", ""))
    area = np.ptp(runs["lat"].values) * np.ptp(runs["lon"].values)
    if (unit is None or unit.quantity == "precipitation") and area < _NEVER_ALL_DRY_SQUARE_DEGREES:
        empty = empty.all([dim for dim in empty.dims if dim != "init"]) & (
            runs.sizes["lead"] >= _NEVER_ALL_DRY_LEADS
        )
    return runs.where(~empty)


def _as_climatology(array: "xr.DataArray") -> "xr.DataArray":
    """The first axis as calendar months, as its year means nothing."""
    axis = array.dims[0]
    months = month_of(array[axis].values)
    if len(set(months)) < len(months):
        raise NilometerError("it is a daily climatology, not a time series. Use the record itself.")
    return array.assign_coords({axis: months}).rename({axis: "month"}).assign_attrs(kind="climatology")


def _from_target_bounds(dataset: "xr.Dataset") -> "xr.Dataset":
    """PyCPT's layout: along T lie each season's first and last day, Ti and Tf, and a forecast's start, S."""
    from nilometer_plugins.readers.cf.times import decode

    first, last = decode(dataset["Ti"]), decode(dataset["Tf"])
    spans = set(np.round((last - first) / np.timedelta64(1, "D") / 30.44).astype(int))
    starts = decode(dataset["S"]) if "S" in dataset.variables else first
    leads = set(Step.MONTH.between(starts, first))
    if len(spans) > 1 or len(leads) > 1 or not min(spans):
        raise NilometerError("its targets are not whole months of one length and lead. Save each kind apart.")
    span, forecast = spans.pop(), "S" in dataset.variables
    dataset = dataset.drop_vars(["T", "Ti", "Tf", "S", "L"], errors="ignore")
    months = Step.MONTH.between("1960-01-01", starts)
    since = {"units": "months since 1960-01-01"}
    if not forecast:
        return dataset.assign_coords(T=("T", months + span / 2, since | {"pointwidth": span}))
    lead = ("L", [leads.pop() + span / 2], {"units": "months", "pointwidth": span})
    return dataset.rename_dims(T="S").expand_dims("L").assign_coords(S=("S", months, since), L=lead)
