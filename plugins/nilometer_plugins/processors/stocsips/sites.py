"""What both recipes say about each site: whether it can be fitted, its flags and parameters."""

import numpy as np

from nilometer_plugins.api import Array, Flag, Inputs, NilometerError, Normal, Step, Variable
from nilometer_plugins.processors.stocsips import seasons
from nilometer_plugins.processors.stocsips.timeline import Timeline

LEAST_YEARS, LEAST_VALUES, LEAST_IN_A_SEASON = 5, 10, 3
MOST_SILENT_YEARS = 10


def usable(values: Array, timeline: Timeline, inputs: Inputs) -> Array:
    """The training `values`, without the seasons and sites that have too few."""
    needed = max(LEAST_VALUES, LEAST_YEARS * timeline.seasons)
    count = seasons.means(values, timeline.seasons)[1]
    kept = count >= LEAST_IN_A_SEASON
    kept &= (count * kept).sum(axis=0) >= needed
    if not kept.any():
        within = " within the years of the forcing" if inputs.forcing is not None else ""
        raise NilometerError(
            f"The series is too short: 'stocsips' needs at least {needed} observations{within} to learn from, "
            f"{LEAST_IN_A_SEASON} or more at each time of year, and has {count.sum(axis=0).max():.0f}. "
            "Give a longer record, or a later init."
        )
    return values if kept.all() else np.where(kept[np.arange(len(values)) % timeline.seasons], values, np.nan)


def reporting(inputs: Inputs) -> Array:
    """False where a record stopped so long before the init that only its trend would be carried on, (site,)."""
    series = inputs.observations
    recent = np.searchsorted(series.end, Step.YEAR.add(inputs.init, -MOST_SILENT_YEARS))
    silent = np.asarray(np.isnan(series.values[recent:]).all(axis=0))
    closed = silent.copy()
    closed[silent] = np.isfinite(series.values[:recent, silent]).any(axis=0)
    if closed.any() and silent.all():
        raise NilometerError(
            f"The observations end more than {MOST_SILENT_YEARS} years before the init {inputs.init}. "
            "Bring them up to date, or choose an earlier init and a longer horizon."
        )
    return np.asarray(~closed)


def constant(values: Array, residuals: Array) -> Array:
    """Where the cycle and the trend leave nothing but rounding, (site,)."""
    size, left = (np.fmax.reduce(np.abs(each), axis=0) for each in (values, residuals))
    return np.asarray(left <= 1e-10 * size)


def flags(mean: Array, sigma: Array, latest: Array, *, stale: bool) -> Array:
    """For (lead, site). `latest` is the last value that should have been known, (site,)."""
    late = (np.isnan(latest) | stale) * Flag.OBSERVATIONS_LATE
    return np.where(np.isnan(mean), Flag.TOO_LITTLE_DATA, np.where(sigma == 0, Flag.CONSTANT, late))


def parameters(mu: Array, sigma: Array, hurst: Array) -> dict[str, Variable]:
    return {
        "hurst": Variable(hurst, long_name="Hurst parameter of the natural variability (0.5 is white noise)"),
        "mu": Variable(mu, long_name="mean of the natural variability", units=None),
        "sigma": Variable(sigma, long_name="standard deviation of the natural variability", units=None),
    }


def joint(mean: Array, covariance: Array) -> Normal:
    """The joint normal, with no spread where it has no mean."""
    return Normal.joint(mean, covariance + 0.0 * mean.T[:, :, None])
