"""Checking a job's inputs against the roles of its processor, and conforming each."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from nilometer.prepare import conform
from nilometer.prepare.subdaily import to_days
from nilometer.validation import suggestion
from nilometer_plugins.api import NilometerError, Processor, zones

Given = xr.DataArray | Mapping[str, xr.DataArray]
Timezone = str | Mapping[str, str]
ROLES = ("observations", "model", "forcing", "predictor")


def check_roles(processor: Processor[Any, Any], roles: set[str]) -> None:
    """Refuse an input that the processor would ignore, and the lack of one that it needs."""
    taken = {**processor.roles, "observations": "required"}
    for role in sorted(roles - set(taken)):
        mend = f"It takes: {', '.join(taken)}." if role in ROLES else suggestion(role, taken)
        raise NilometerError(f"The processor '{processor.name}' takes no input '{role}'. {mend}")
    for role, need in taken.items():
        if need == "required" and role not in roles:
            raise NilometerError(f"The processor '{processor.name}' needs the input '{role}'. Add it.")


def timezone_of(observations: object, chosen: Timezone | None) -> Timezone:
    """The zone in which the gauges count their days, for every station."""
    own = str(getattr(observations, "attrs", {}).get("timezone", "UTC"))
    try:
        if isinstance(chosen, Mapping):
            stations = getattr(observations, "indexes", {}).get("station", ())
            return {str(name): chosen.get(str(name)) or zones.checked(own) for name in stations} | dict(
                chosen
            )
        return chosen or zones.checked(own)
    except ValueError as error:
        raise NilometerError(
            f"The observations' attribute `timezone`: {error}, or set `gauge_timezone`."
        ) from None


def series(given: object, role: str, timezone: Timezone) -> xr.DataArray:
    """Observations, a forcing or a predictor."""
    array = _conformed(given, timezone, f"The input '{role}'")
    allowed = {"time", "station", "lat", "lon"} if role == "observations" else {"time"}
    extra = [dim for dim in array.dims if dim not in allowed]
    if "time" not in array.dims or any(array.sizes[dim] > 1 for dim in extra):
        raise NilometerError(
            f"The input '{role}' has the dimensions ({', '.join(map(str, array.dims))}), but must be a time "
            f"series. Select or average over {' and '.join(map(str, extra))}, or give it another role."
        )
    return array.squeeze(extra, drop=True)


def models(given: object, timezone: Timezone) -> dict[str, xr.DataArray]:
    """One array for each model, whether they came in a dict or along a `model` dimension."""
    named = given if isinstance(given, Mapping) else {"model": given}
    found = {}
    for name, each in named.items():
        array = _conformed(each, timezone, f"The model '{name}'" if named is given else "The input 'model'")
        if "model" not in array.dims:
            found[str(name)] = array
            continue
        for position, label in enumerate(map(str, array["model"].values)):
            alone = array.sizes["model"] == 1 and named is given
            key = str(name) if alone else f"{name}/{label}" if label in found or label in named else label
            found[key] = array.isel(model=position, drop=True)
    if not found:
        raise NilometerError("The input 'model' is empty. Give at least one model.")
    if len({"init" in array.dims for array in found.values()}) > 1:
        raise NilometerError("The input 'model' mixes initialised runs with projections. Give one kind.")
    return found


def labelled(given: object, where: str = "The input") -> xr.DataArray:
    """A pandas series as an array over time; an array as it is."""
    if isinstance(given, pd.Series):
        return xr.DataArray(
            given.to_numpy(), {"time": given.index.to_flat_index().rename("time")}, "time", given.name
        )
    if not isinstance(given, xr.DataArray):
        mend = (
            "Choose one of its variables"
            if isinstance(given, xr.Dataset)
            else "Open files with `nilometer.read`"
        )
        raise NilometerError(f"{where} is a {type(given).__name__}, not an xarray.DataArray. {mend}.")
    return given


def _conformed(given: object, timezone: Timezone, where: str) -> xr.DataArray:
    return to_days(conform(labelled(given, where), where), timezone, where)
