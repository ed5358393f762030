"""What every issue must satisfy before it is published, whichever processor made it."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from nilometer_plugins.api import Flag, NilometerError

_ROUNDING = 1e-5
"""Relative; a large grid is kept in single precision."""
_TERCILES = ("prob_below", "prob_normal", "prob_above")
_EXCUSED = int(Flag.TOO_LITTLE_DATA | Flag.TOO_DRY)


def require_valid(issue: xr.Dataset, bounds: tuple[float, float] | None = None) -> None:
    """Raise an error that names the first fault of an issue, and where it lies."""
    for fault, wrong in _tests(issue, bounds):
        if wrong.values.any():
            at = dict(zip(wrong.dims, np.unravel_index(wrong.values.argmax(), wrong.shape), strict=True))
            place = ", ".join(f"{dim} {issue[dim].values[at[dim]]}" for dim in at if dim != "init")
            raise NilometerError(
                f"It is not fit to publish: {fault}{f', first at {place}' if place else ''}. Check the inputs "
                f"for wrong values or units; if they are sound, report it to the author of "
                f"'{issue.attrs['processor']}'."
            )


def _tests(issue: xr.Dataset, bounds: tuple[float, float] | None) -> Iterator[tuple[str, xr.Variable]]:
    variables = {str(name): array.variable for name, array in issue.data_vars.items()}
    mean, spread, quantiles = (variables[f"forecast_{part}"] for part in ("mean", "std", "quantile"))
    values = {n: variables[n] for n in ("forecast_mean", "forecast_quantile", "ensemble") if n in variables}
    yield "every value is missing", mean.isnull().all()
    for name, variable in (values | {"forecast_std": spread}).items():
        yield f"{name} is infinite", abs(variable) == np.inf
    excused = variables["flag"] & _EXCUSED != 0
    yield "forecast_mean is missing without a flag", mean.isnull() & ~excused
    yield "forecast_quantile is missing where there is a mean", quantiles.isnull() & mean.notnull()
    yield "forecast_std is negative", spread < 0
    lower, upper = quantiles.isel(probability=slice(-1)), quantiles.isel(probability=slice(1, None))
    yield "the quantiles are out of order", lower - upper > _ROUNDING * (abs(upper) + spread)
    for name, variable in variables.items():
        if name.startswith("prob_"):
            yield f"{name} is outside 0 to 1", abs(variable - 0.5) > 0.5 + _ROUNDING
    below, normal, above = (variables[name] for name in _TERCILES)
    yield "the tercile probabilities do not sum to 1", abs(below + normal + above - 1) > _ROUNDING
    for name, variable in values.items() if bounds else ():
        assert bounds
        yield (
            f"{name} is outside the `bounds` {list(bounds)}",
            (variable < bounds[0]) | (variable > bounds[1]),
        )
    if issue.attrs.get("quantity") == "precipitation" and not (variables["tercile_lower"] < 0).any():
        usual = variables["climatology_mean"]  # nor is it an anomaly, then
        yield "it forecasts negative precipitation", (mean + spread < -_ROUNDING) & (usual > 0)
