"""From a variable of a CF dataset to an array in the project's vocabulary."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from nilometer_plugins.api import NilometerError, month_of, year_of
from nilometer_plugins.readers._records import DIMENSIONS
from nilometer_plugins.readers.cf import times
from nilometer_plugins.readers.cf.axes import axes_of, role_of

if TYPE_CHECKING:
    from nilometer_plugins.readers.cf import CFOptions

LAZY_BYTES = 2**27
"""A variable larger than this stays on disk until it is used."""
_BAND_BYTES = 32_000_000
_STEPS = ("day", "month", "year", "subdaily")
_UNDECLARED_FILLS = (-99.9, -99.99, -999.0, -999.9, -9999.0, -9999.9, -99999.0, -99999.99)
_INTEGER_FILLS = {"int16": -32767, "int32": -2147483647}
"""What netCDF leaves where nothing was written."""
_ANCILLARY = r"(^|_)(count|flags?|qc|quality|err(or)?|unc(ertainty)?|mask|weights?|bnds|bounds)($|_)"


def variables_of(dataset: xr.Dataset) -> list[str]:
    """The numeric variables that are data, not coordinates; those with a time axis, if any have one."""
    bounds = {each.attrs.get(key) for each in dataset.variables.values() for key in ("bounds", "climatology")}
    names = [
        str(name)
        for name, each in dataset.data_vars.items()
        if each.dtype.kind in "fiu"
        and each.ndim
        and name not in bounds
        and not re.search(r"_(bnds|bounds)$", str(name))
        and (role := role_of(str(name), each.variable)) not in ("time", "init", "lat", "lon")
        and not (role and each.ndim == 1)
    ]
    clocks = {
        name for name, each in dataset.variables.items() if role_of(str(name), each) in ("time", "init")
    }
    along = {dim for name in clocks for dim in dataset[name].dims if dataset[name].ndim == 1}
    return [name for name in names if along & set(dataset[name].dims)] or names


def principal(dataset: xr.Dataset, names: list[str]) -> str | None:
    """The variable that the others only qualify, as counts, flags and errors do; if there is one."""
    serving = " ".join(str(dataset[name].attrs.get("ancillary_variables", "")) for name in names).split()
    main = [name for name in names if name not in serving and not re.search(_ANCILLARY, name.lower())]
    return main[0] if len(main) == 1 else None


def standardise(dataset: xr.Dataset, name: str, options: "CFOptions") -> xr.DataArray:
    """The variable `name` of a dataset whose times may still be numbers."""
    attrs = dataset[name].attrs
    attrs = {"units": attrs.get("Units") or attrs.get("unit"), **attrs}
    fills = _fills(dataset[name])
    if dataset[name].nbytes > LAZY_BYTES:
        dataset = dataset.assign({name: dataset[name].chunk(_bands(dataset, name))})
    dataset = _select(dataset, options.select)
    axes = axes_of(dataset, name)
    array = xr.DataArray(dataset[name].variable.to_base_variable(), name=name).drop_encoding()
    array.attrs = {key: str(attrs[key]) for key in ("units", "long_name", "standard_name") if attrs.get(key)}
    array.attrs |= {
        key: attrs[key] for key in ("step", "span") if attrs.get("step") in _STEPS and key in attrs
    }
    dims = {role: _dimension(dataset, key) for role, key in axes.items()}
    labels = {role: dataset[key] for role, key in axes.items() if key in dataset.variables}
    array = array.rename({dim: f"_{dim}" for dim in array.dims})
    array = _with_times(array, dataset, dims, labels, options)
    for role in ("model", "member"):
        if dims.get(role) in array.dims and ("init" in array.dims or array.sizes[dims[role]] > 1):
            values = labels[role].values if role in labels else np.arange(array.sizes[dims[role]])
            array = _label(array, dims[role], role, _members(values) if role == "member" else _text(values))
    array = _with_sites(array, dims, labels)
    for dim in [dim for dim in array.dims if dim not in DIMENSIONS]:
        if array.sizes[dim] > 1:
            key = str(dim)[1:]
            raise NilometerError(
                f"'{name}' also varies along '{key}' ({', '.join(_text(dataset[key].values[:8]))}). Choose "
                f"one with `select`, as in select={{{key} = {_text(dataset[key].values[:1])[0]}}}."
            )
        array = array.squeeze(dim, drop=True)
    array = array if array.chunks else array.load()
    array = array if array.dtype.kind == "f" else array.astype(float)
    filled = array.isin(np.array(fills, array.dtype)) | (abs(array) >= 1e19)
    array = array.copy(data=array.where(~filled).data)
    return array.transpose(*DIMENSIONS, missing_dims="ignore")


def _fills(variable: xr.DataArray) -> list[float]:
    """The codes for no value that xarray leaves: undeclared, declared as text, or under another name."""
    stored = variable.encoding
    stated = [str(each.get(key)) for each in (variable.attrs, stored) for key in ("missing", "missing_value")]
    codes = [*_UNDECLARED_FILLS, *(float(each) for each in stated if re.fullmatch(r"-9+\.?\d*", each))]
    fill = _INTEGER_FILLS.get(str(stored.get("dtype")))
    packed = stored.get("add_offset")  # and so may use the whole range
    if fill and "_FillValue" not in stored and not packed:
        codes.append(fill * stored.get("scale_factor", 1))
    return codes


def _bands(dataset: xr.Dataset, name: str) -> Any:
    """Chunks that are bands of sites, as forecasts are made band by band; but none splits one on disk."""
    array, axes = dataset[name], axes_of(dataset, name)
    along = [dataset[axes[role]].dims for role in ("station", "lat") if role in axes]
    if not along or len(along[0]) != 1:
        return "auto"
    dim = along[0][0]
    rows = max(1, _BAND_BYTES * array.sizes[dim] // array.nbytes)
    on_disk = array.encoding.get("preferred_chunks", {}).get(dim, 1)
    others = dict.fromkeys(array.dims, -1 if on_disk <= rows else "auto")
    return others | {dim: -(-rows // on_disk) * on_disk}


def _select(dataset: xr.Dataset, wanted: dict[str, float | str]) -> xr.Dataset:
    for dim, label in wanted.items():
        if dim not in dataset.dims:
            raise NilometerError(f"`select` names '{dim}', but it has: {', '.join(map(str, dataset.dims))}.")
        known, (text,) = list(_text(dataset[dim].values)), _text(np.array([label]))
        if text not in known:
            raise NilometerError(f"'{dim}' has no {text}. In `select`, choose from: {', '.join(known[:40])}.")
        dataset = dataset.isel({dim: known.index(text)}, drop=True)
    return dataset


def _dimension(dataset: xr.Dataset, key: str) -> str | None:
    """The working name of the one dimension that `key` runs along."""
    return f"_{dataset[key].dims[0]}" if dataset[key].ndim == 1 else None


def _label(array: xr.DataArray, dim: str | None, role: str, values: Any) -> xr.DataArray:
    array = array.rename({dim: role}) if dim in array.dims else array.expand_dims(role)
    return array.assign_coords({role: np.atleast_1d(values)})


def _with_times(
    array: xr.DataArray,
    dataset: xr.Dataset,
    dims: dict[str, str | None],
    labels: dict[str, xr.DataArray],
    options: "CFOptions",
) -> xr.DataArray:
    init, lead, time = (labels.get(role) for role in ("init", "lead", "time"))
    if init is None and dims.get("lead") and dims.get("time") != dims["lead"]:
        init, time, dims = time, None, dims | {"init": dims.get("time")}
    if lead is not None and not lead.ndim and not lead.values.astype(float) and not dims.get("lead"):
        lead = None  # an analysis
    if init is not None and (lead is not None or (dims.get("time") and dims["time"] != dims["init"])):
        return _as_forecast(array, init, lead, labels.get("valid", time), dims, options)
    role = "time" if time is not None and (dims["time"] or not dims.get("init")) else "init"
    if role not in labels:
        months = [dim for dim in array.dims if str(dim).lower() in ("_month", "_months")]
        if months and array.sizes[months[0]] == 12:
            return _label(array, str(months[0]), "month", np.arange(1, 13)).assign_attrs(kind="climatology")
        raise NilometerError(
            f"'{array.name}' has no dates, so it is not a time series. Add a time coordinate."
        )
    found = times.periods(dataset, labels[role], local=True)
    starts = np.atleast_1d(found.starts)
    if _is_climatology(labels[role], starts):
        if len(set(month_of(starts))) < len(starts):
            raise NilometerError("it is a daily climatology, not a time series. Use the record itself.")
        months_of_year = month_of(times.decode(labels[role]))
        return _label(array, dims[role], "month", months_of_year).assign_attrs(kind="climatology")
    array = _label(array, dims[role], "time", starts).assign_attrs(_step_of(found))
    return array.isel(time=~np.isnat(starts)) if np.isnat(starts).any() else array


def _as_forecast(
    array: xr.DataArray,
    init: xr.DataArray,
    lead: xr.DataArray | None,
    valid: xr.DataArray | None,
    dims: dict[str, str | None],
    options: "CFOptions",
) -> xr.DataArray:
    inits = times.periods(xr.Dataset(), init.drop_attrs().assign_attrs(init.attrs, pointwidth=0))
    starts, targets = np.atleast_1d(inits.starts), None
    if valid is not None and set(init.dims) <= set(valid.dims):
        targets = times.decode(valid.transpose(*init.dims, ...)).reshape(len(starts), -1)
    if lead is not None:
        step = options.step or array.attrs.get("step")
        found = times.leads(
            lead if lead.ndim else lead.expand_dims("_"), times.Periods(starts, inits.step), targets, step
        )
        dim = dims["lead"]
    elif valid is not None and len(starts) == 1:
        found, dim = times.leads_to(times.decode(valid)[None], starts), dims["time"]
    else:
        raise NilometerError("its runs share one time axis. Save it with the dimensions init and lead.")
    if found.step == "day" and len(found.starts) > 1 and np.diff(np.sort(found.starts)).min() >= 28:
        found = _months_in_days(found, options)
    leads = found.starts
    if options.first_lead is not None and found.step != "subdaily":
        leads = leads - leads.min() + options.first_lead
    if found.step != "subdaily":
        starts = starts.astype("M8[D]" if found.step == "day" else "M8[M]").astype("M8[s]")
    array = _label(_label(array, dims["init"], "init", starts), dim, "lead", leads)
    return array.assign_attrs(_step_of(found))


def _months_in_days(found: times.Periods, options: "CFOptions") -> times.Periods:
    """Monthly means whose leads are in days. ECMWF counts them to each month's end, others to its start."""
    months = np.round(found.starts / 30.44).astype(np.int64)
    if options.first_lead is None and found.starts.min() > 0:
        raise NilometerError(
            f"its leads are months counted in days (the first is {found.starts.min()}), to either their "
            "starts or their ends. Set `first_lead`: 0 if the first is the month of the init, as at ECMWF."
        )
    if len(set(months)) < len(months) or (np.diff(np.sort(found.starts)) % 30.44 % 27.5 > 3).any():
        raise NilometerError("its leads are neither days nor months. Save them as whole months.")
    return times.Periods(months, "month")


def _step_of(found: times.Periods) -> dict[str, Any]:
    """A span of 1 is stated only for one month of each year, which would otherwise pass for the year."""
    yearly = (
        found.starts.dtype.kind == "M" and len(np.unique(month_of(found.starts))) == 1 < found.starts.size
    )
    stated = found.span and (found.span > 1 or (yearly and found.step == "month"))
    return ({"step": found.step} if found.step else {}) | ({"span": found.span} if stated else {})


def _is_climatology(time: xr.DataArray, starts: Any) -> bool:
    """Whether this is one typical year. Some records of many years carry CF's `climatology` too."""
    years = year_of(starts[~np.isnat(starts)])
    marked = "climatology" in time.attrs or "climo_period" in time.attrs
    return bool(np.ptp(years) <= 1 and (marked or years.max() <= 1))


def _with_sites(
    array: xr.DataArray, dims: dict[str, str | None], labels: dict[str, xr.DataArray]
) -> xr.DataArray:
    places = {role: labels[role] for role in ("lat", "lon") if role in labels}
    if len(places) == 2 and places["lat"].ndim == 2:  # a projected grid: each cell is a station
        cells = places["lat"].dims
        array = array.stack(station=[f"_{dim}" for dim in cells], create_index=False)
        names = [f"{row}_{column}" for row, column in np.ndindex(places["lat"].shape)]
        flat = {role: ("station", each.transpose(*cells).values.ravel()) for role, each in places.items()}
        return array.assign_coords({"station": names, **flat})
    station = dims.get("station") or (dims["lat"] if places and dims.get("lat") == dims.get("lon") else None)
    if station in array.dims:
        ids = labels["station"].values if "station" in labels else np.arange(array.sizes[station])
        along = {role: ("station", each.values) for role, each in places.items() if dims[role] == station}
        return _label(array, station, "station", _text(ids)).assign_coords(along)
    if any(dims[role] in array.dims for role in places):
        for role, each in places.items():
            array = _label(array, dims[role], role, each.values.astype(float))
    return array


def _text(values: Any) -> Any:
    if values.dtype.kind == "f":
        return np.array([np.format_float_positional(value, trim="-") for value in values])
    return np.array(
        [(v.decode(errors="replace") if isinstance(v, bytes) else str(v)).strip() for v in values]
    )


def _members(values: Any) -> Any:
    return values.astype(np.int64) if values.dtype.kind in "fiu" and not (values % 1).any() else _text(values)
