"""Loading one block of sites from a job's inputs, in the form that processors take."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from nilometer.engine.problem import Problem, Source
from nilometer.prepare.periods import coarsen, lead_windows, window_leads, windows
from nilometer.prepare.regrid import at_sites, sites_of
from nilometer_plugins.api import Array, Dates, Inputs, NilometerWarning, Projection, Runs, Series, Sites

_MISSING_CODES = (-99.99, -999.0, -999.9, -9999.0, -99999.0)


@dataclass(frozen=True)
class Block:
    """Consecutive stations or rows of a grid: those to forecast, and those to load with them."""

    start: int
    stop: int
    load_start: int
    load_stop: int


def observed_series(problem: Problem, array: xr.DataArray) -> Series:
    """Part of the observations, in the forecast's step and units."""
    source = replace(problem.observations, array=array)
    values = np.asarray(array.values, float).reshape(array.sizes["time"], -1)
    return _series(problem, source, values)


def load(problem: Problem, block: Block, seed: int, *, members: bool) -> Inputs:
    """The whole record of every input at the block's sites, yet to be cut for a fit or an init."""
    array = problem.observations.array
    if array.ndim > 1:
        array = array.isel({array.dims[1]: slice(block.load_start, block.load_stop)})
    sites, targets = sites_of(array), problem.targets
    observations = observed_series(problem, array)
    if targets.processor_span > 1:
        observations = windows(observations, targets.span, targets.aggregation)
    indices = {
        role: Series(
            source.dates,
            _finite(np.asarray(source.array.values, float)[:, None]),
            source.step,
            source.span,
            source.array.attrs.get("units", ""),
        )
        for role, source in problem.indices.items()
    }
    inputs = Inputs(
        observations,
        inits=np.array([], "M8[D]"),
        leads=targets.processor_leads,
        sites=sites,
        runs=_runs(problem, sites, members=members) if problem.initialised else None,
        projection=_projection(problem, sites) if problem.models and not problem.initialised else None,
        forcing=indices.get("forcing"),
        predictor=indices.get("predictor"),
        seed=seed,
    )
    for part in (inputs.observations, inputs.runs, inputs.projection, *indices.values()):
        if part is not None:
            part.values.flags.writeable = False
    return inputs


def presence(problem: Problem, inits: Dates) -> Array:
    """Whether each model has any value for each of the processor's leads, (init, lead, model)."""
    leads = problem.targets.processor_leads
    present = np.zeros((len(inits), len(leads), len(problem.models)), bool)
    for column, source in enumerate(problem.models.values()):
        wanted = np.flatnonzero(np.isin(source.dates, inits))
        at_once = max(1, 4_000_000 * source.array.sizes["init"] // source.array.size)
        own, width = source.array["lead"].values, _width(problem, source)
        parts = leads[:, None] + np.arange(width)
        for start in range(0, len(wanted), at_once):
            rows = wanted[start : start + at_once]
            values = source.array.isel(init=rows).values
            has = np.isfinite(values).reshape(*values.shape[:2], -1).any(axis=2)
            has = has[:, np.minimum(np.searchsorted(own, parts), len(own) - 1)] & np.isin(parts, own)
            present[np.searchsorted(inits, source.dates[rows]), :, column] = has.all(axis=2)
    return present


def _width(problem: Problem, source: Source) -> int:
    """How many of a model's leads make one of the processor's."""
    return problem.targets.processor_span // source.span


def _finite(values: Array) -> Array:
    """A view that is ours to lock, with infinities and an undeclared missing-value code as missing."""
    least = np.fmin.reduce(values, axis=None, initial=np.inf)
    if least in np.array(_MISSING_CODES, values.dtype):
        message = (
            f"An input holds {least:g}, which is taken as a code for a missing value. Put NaN in its place."
        )
        warnings.warn(message, NilometerWarning, stacklevel=2)
        values = np.where(values == least, np.nan, values)
    return np.where(np.isinf(values), np.nan, values) if np.isinf(values).any() else values.view()


def _series(problem: Problem, source: Source, values: Array) -> Series:
    values = source.convert(_finite(values), source.dates, source.step, source.span)
    series = Series(source.dates, values, source.step, source.span, problem.units, problem.quantity)
    return coarsen(series, problem.targets.step, problem.origin, problem.targets.aggregation)


def _member_mean(array: xr.DataArray) -> xr.DataArray:
    if "member" not in array.dims:
        return array
    return array.sum("member") / array.count("member").where(lambda count: count > 0).astype(np.float32)


def _at_sites(problem: Problem, array: xr.DataArray, sites: Sites, *, members: bool) -> Array:
    if not members and "member" in array.dims:
        if "lat" in array.dims and sites.lat is not None and array.sizes["lat"] > 2:
            first, last = np.searchsorted(array["lat"].values, [np.nanmin(sites.lat), np.nanmax(sites.lat)])
            array = array.isel(lat=slice(max(first - 2, 0), last + 2))
        elif "station" in array.dims and problem.sites.count > 1:
            array = array.reindex(station=list(sites.names or ()))
        array = _member_mean(array.compute())
    return at_sites(array, sites, whole=problem.sites)


def _runs(problem: Problem, sites: Sites, *, members: bool) -> Runs:
    inits, leads, step = problem.run_inits, problem.targets.processor_leads, problem.targets.step
    sources = list(problem.models.values())
    most = max(source.array.sizes.get("member", 1) for source in sources) if members else 1
    dtype = np.result_type(np.float32, *(source.array.dtype for source in sources))
    shape, values = (len(inits), len(leads), len(sources), most, sites.count), None
    for column, source in enumerate(sources):
        width = _width(problem, source)
        needed = np.flatnonzero(np.isin(source.array["lead"].values, leads[:, None] + np.arange(width)))
        own = source.array["lead"].values[needed]
        if not len(window_leads(own, width)):
            continue
        array = source.array.isel(lead=slice(needed[0], needed[-1] + 1))
        part = _finite(_at_sites(problem, array, sites, members=members))
        own = array["lead"].values
        part = part.reshape(len(source.dates), len(own), -1, sites.count)
        part = source.convert(part, step.add(source.dates[:, None], own), step, source.span)
        if width > 1:
            how = problem.targets.aggregation
            part, own = lead_windows(part, source.dates, own, width, step, how), window_leads(own, width)
        if len(sources) == 1 and np.array_equal(own, leads) and part.dtype == dtype:
            return Runs(inits, leads, tuple(problem.models), part[:, :, None], step)
        if values is None:
            values = np.full(shape, np.nan, dtype)
        rows = np.searchsorted(inits, source.dates)
        for position in np.flatnonzero(np.isin(own, leads)):
            values[rows, np.searchsorted(leads, own[position]), column, : part.shape[2]] = part[:, position]
    return Runs(
        inits, leads, tuple(problem.models), np.full(shape, np.nan, dtype) if values is None else values, step
    )


def _projection(problem: Problem, sites: Sites) -> Projection:
    """Each model's mean over its members, on one regular time axis."""
    targets, parts = problem.targets, []
    for source in problem.models.values():
        series = _series(
            problem, source, _at_sites(problem, source.array, sites, members=False).astype(float)
        )
        parts.append(windows(series, targets.processor_span, targets.aggregation))
    first, last = min(part.time[0] for part in parts), max(part.time[-1] for part in parts)
    time = targets.step.add(first, np.arange(targets.step.between(first, last) + 1))
    return Projection(
        time, tuple(problem.models), np.stack([part.at(time) for part in parts], 1), targets.step
    )
