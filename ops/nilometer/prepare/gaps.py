"""Filling the gaps of a monthly record with a seasonal Kalman filter."""

import numpy as np
import xarray as xr

from nilometer.prepare.axes import conform
from nilometer_plugins.api import Array, NilometerError, Series, Step
from nilometer_plugins.api.units import parse

LONGEST_GAP = 12
"""Months after a value that are filled; the rest of a longer gap stays missing."""
LEAST_YEARS = 3
"""Values of a calendar month that it takes to fill one."""
MOST_SERIES = 5000
_PERSISTENCE = (0.1, 0.5, 0.85)
"""The lag-one correlations of the anomaly that compete."""
_LEVEL_VARIANCE, _SEASON_VARIANCE = 1e-3, 1e-4
"""Of the monthly changes in the level and in the annual cycle, against that of the anomaly's shocks."""


def fill_gaps(array: xr.DataArray, *, past_only: bool = True) -> xr.DataArray:
    """A monthly record with a row for every month, and its gaps filled. Rain and flow stay at or above 0.

    The model is a drifting level and annual cycle plus an autoregressive anomaly.

    Args:
        past_only: Use only earlier values for each gap, as a hindcast must. If false, the Kalman smoother
            uses both sides, and nothing is filled after a site's last value.
    """
    array = conform(array)
    if array.attrs.get("step") != Step.MONTH or "time" not in array.dims or array.attrs.get("span", 1) != 1:
        raise NilometerError(
            f"Gaps are filled in monthly records, and '{array.name}' is not one. Give months."
        )
    series = as_series(array).regular()
    values = filled(series.values, amount=is_amount(array), past_only=past_only)
    return marked(like(array, series.time, values, "month"), np.isnan(series.values))


def marked(array: xr.DataArray, share: Array) -> xr.DataArray:
    """With the coordinate `filled`, if any value is mostly an estimate. Forecasts are not scored on those.

    Args:
        share: How much of each value is estimated, from 0 to 1.
    """
    mostly = (share.reshape(array.shape) > 0.5) & np.isfinite(array.values)
    return array.assign_coords(filled=(array.dims, mostly)) if mostly.any() else array


def filled(values: Array, *, amount: bool, past_only: bool) -> Array:
    """`values`, (month, series), with what can be filled."""
    present, rows = np.isfinite(values), np.arange(len(values))[:, None]
    latest = np.maximum.accumulate(np.where(present, rows, -LONGEST_GAP - 1))
    wanted = ~present & (rows - latest <= LONGEST_GAP)
    for month in range(12):
        seen = present[month::12].cumsum(axis=0)
        wanted[month::12] &= (seen if past_only else seen[-1:]) >= LEAST_YEARS
    if not past_only:
        wanted &= rows < latest[-1]
    columns, result = np.flatnonzero(wanted.any(axis=0)), values.copy()
    if len(columns) > MOST_SERIES:
        raise NilometerError(
            f"{len(columns):,} series have gaps, past the limit of {MOST_SERIES:,}. Narrow them."
        )
    for column in columns:
        gaps, first = np.flatnonzero(wanted[:, column]), present[:, column].argmax()
        estimates = _estimates(values[first : gaps[-1] + 1 if past_only else None, column], past_only)
        result[gaps, column] = np.maximum(estimates[gaps - first], 0.0 if amount else -np.inf)
    return result


def _estimates(values: Array, past_only: bool) -> Array:
    """Each month's estimate by the persistence that has forecast best: until then, or over the whole record."""
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    model = UnobservedComponents(
        values - values[0], level=True, stochastic_level=True, seasonal=12, autoregressive=1
    )
    estimates, errors = [], []
    for persistence in _PERSISTENCE:
        parameters = [_LEVEL_VARIANCE, _SEASON_VARIANCE, 1.0, persistence]
        result = (model.filter if past_only else model.smooth)(parameters, return_ssm=True)
        estimates.append((result.forecasts if past_only else result.smoothed_forecasts)[0])
        settled = result.forecasts_error_cov[0, 0] < 100  # the first value of a calendar month tests nothing
        errors.append(np.nancumsum(result.forecasts_error[0] ** 2 * settled))
    best = np.argmin(errors, axis=0)
    return np.asarray(values[0] + np.choose(best if past_only else best[-1], estimates))


def is_amount(array: xr.DataArray) -> bool:
    """Whether it is rain or flow, and not their anomalies."""
    unit = parse(array.attrs.get("units", ""))
    return unit is not None and unit.quantity != "temperature" and not (array < 0).any()


def as_series(array: xr.DataArray) -> Series:
    """A conformed record, with all its other dimensions on the site axis."""
    values = np.asarray(array.values, float).reshape(array.sizes["time"], -1)
    return Series(array["time"].values.astype("M8[D]"), values, Step(array.attrs["step"]))


def like(array: xr.DataArray, time: Array, values: Array, step: str) -> xr.DataArray:
    """`values`, (time, site), with the other dimensions and the attributes of `array`."""
    coords = {name: each for name, each in array.coords.items() if "time" not in each.dims}
    shaped = values.reshape(len(time), *array.shape[1:])
    return xr.DataArray(
        shaped, coords | {"time": time.astype("M8[s]")}, array.dims, array.name, array.attrs | {"step": step}
    )
