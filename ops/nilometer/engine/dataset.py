"""Labelling a job's numbers as a CF dataset."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

import nilometer
from nilometer.engine.problem import Problem
from nilometer.engine.settings import Settings
from nilometer_plugins.api import Dates, Flag, Processor, Variable

_LONG_NAMES = {
    "forecast_mean": "mean of the forecast",
    "forecast_std": "standard deviation of the forecast",
    "forecast_quantile": "quantile of the forecast",
    "prob_below": "probability of a value below the lower tercile",
    "prob_normal": "probability of a value between the terciles",
    "prob_above": "probability of a value above the upper tercile",
    "tercile_lower": "lower tercile of the baseline years",
    "tercile_upper": "upper tercile of the baseline years",
    "climatology_mean": "mean of the baseline years",
    "climatology_quantile": "quantile of the baseline years",
    "baseline_first_year": "first of the baseline years",
    "baseline_last_year": "last of the baseline years",
    "prob_exceedance": "probability of a value above the threshold",
    "prob_exceedance_within": "probability of passing the threshold at this lead or an earlier one",
    "warning": "1 if the probability of passing the threshold reaches the cost-loss ratio, else 0",
    "warning_within": "1 if the probability of passing it by this lead reaches the cost-loss ratio, else 0",
    "expected_damage": "expected damage",
    "expected_damage_within": "expected damage of the highest value up to this lead",
    "ensemble": "ensemble drawn from the forecast",
    "observed": "observed value",
    "model_present": "whether the model had a run for this init",
    "flag": "what to know about this forecast; 0 is fine",
}
_LAT = {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"}
_LON = {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"}


def assemble(
    variables: Mapping[str, Variable],
    inits: Dates,
    problem: Problem,
    processor: Processor[Any, Any],
    settings: Settings,
) -> xr.Dataset:
    """The dataset of `variables`, whose first axis goes over `inits`."""
    order = {name: position for position, name in enumerate(_LONG_NAMES)}
    data, coords = {}, _coordinates(inits, problem, settings)
    for name in sorted(variables, key=lambda name: order.get(name, len(order))):
        variable = variables[name]
        data[name] = on_sites(name, variable, ("init",), problem)
        coords |= {dim: (dim, values, {"long_name": dim}) for dim, values in variable.coords.items()}
    masks = np.array(list(Flag), np.int16)
    meanings = " ".join(str(flag.name).lower() for flag in Flag)
    data["flag"].attrs = {"long_name": _LONG_NAMES["flag"], "flag_masks": masks, "flag_meanings": meanings}
    used = {str(dim) for variable in data.values() for dim in variable.dims}
    coords = {name: each for name, each in coords.items() if np.isin(each[0], list(used)).all()}
    observed, targets = problem.observations.array, problem.targets
    attrs = {
        "Conventions": "CF-1.11",
        "title": f"Forecast of {observed.attrs.get('long_name') or observed.name or 'the observations'}",
        "variable": str(observed.attrs.get("long_name") or observed.name or ""),
        "quantity": problem.quantity,
        "source": f"Nilometer {nilometer.__version__}",
        "processor": processor.name,
        "processor_version": processor.version,
        "options": json.dumps(processor.options.model_dump(mode="json")),
        "seed": settings.seed,
        "step": targets.step.value,
        "span": 1 if targets.back else targets.span,
        "aggregation": targets.aggregation.kind,
    }
    if problem.timezone != "UTC":
        attrs["timezone"] = (
            problem.timezone if isinstance(problem.timezone, str) else json.dumps(problem.timezone)
        )
    return xr.Dataset(data, coords, attrs | ({"moving_average": targets.span} if targets.back else {}))


def on_sites(name: str, variable: Variable, leading: tuple[str, ...], problem: Problem) -> xr.Variable:
    """A variable with its site axis unfolded into the dimensions of the observations."""
    dims, values = (*leading, *variable.dims), variable.values
    if dims[-1:] == ("site",):
        observed = problem.observations.array
        dims = (*dims[:-1], *map(str, observed.dims[1:]))
        values = values.reshape((*values.shape[:-1], *observed.shape[1:]))
    attrs = {"long_name": variable.long_name or _LONG_NAMES.get(name, name.replace("_", " "))}
    units = problem.units if variable.units is None else variable.units
    return xr.Variable(dims, values, attrs | ({"units": units} if units else {}))


def _coordinates(inits: Dates, problem: Problem, settings: Settings) -> dict[str, tuple[Any, ...]]:
    targets, observed = problem.targets, problem.observations.array
    valid_time = targets.step.add(inits[:, None], targets.leads).astype("M8[s]")
    thresholds = np.array(list(settings.thresholds))
    init = {"standard_name": "forecast_reference_time", "long_name": "start of the period of issue"}
    coords: dict[str, tuple[Any, ...]] = {
        "init": ("init", inits.astype("M8[s]"), init),
        "lead": (
            "lead",
            targets.leads,
            {"long_name": f"{targets.step}s from init to the start of the target"},
        ),
        "valid_time": (
            ("init", "lead"),
            valid_time,
            {"standard_name": "time", "long_name": "start of the target"},
        ),
        "probability": (
            "probability",
            np.array(settings.probabilities),
            {"long_name": "probability of not exceeding the quantile", "units": "1"},
        ),
        "threshold": ("threshold", thresholds, {"long_name": "threshold"}),
        "member": ("member", np.arange(settings.members), {"standard_name": "realization", "units": "1"}),
        "model": ("model", np.array(list(problem.models), str), {"long_name": "model"}),
    }
    if "station" in observed.dims:
        coords["station"] = ("station", observed["station"].values, {"long_name": "station"})
    for name, attrs in (("lat", _LAT), ("lon", _LON)):
        if name in observed.coords and "time" not in observed[name].dims:
            coords[name] = (observed[name].dims, observed[name].values, attrs)
    return coords
