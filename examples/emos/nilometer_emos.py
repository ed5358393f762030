"""Ensemble model output statistics (Gneiting et al. 2005): N(a + b·mean, c + d·variance) of the members."""

import numpy as np

from nilometer_plugins.api import Array, Inputs, NilometerError, Normal, Options, Processor, Sampled, month_of

NILOMETER_API = 1


class EmosOptions(Options):
    least_cases: int = 10
    """The fewest past runs of a calendar month that a site is fitted on."""


def moments(inputs: Inputs) -> tuple[Array, Array]:
    """Mean and variance over the members of all models, each (init, lead, site)."""
    if inputs.runs is None:
        raise NilometerError("'emos' needs initialised runs. Give a model with init and lead.")
    inits, leads, models, members, sites = inputs.runs.values.shape
    ensemble = Sampled(np.moveaxis(inputs.runs.values.reshape(inits, leads, models * members, sites), 2, 0))
    return ensemble.mean(), ensemble.std() ** 2


def line(x: Array, y: Array, weights: Array) -> tuple[Array, Array]:
    """Intercept and slope by weighted least squares along the first axis. The slope is not negative."""
    weights = weights / np.maximum(weights.sum(axis=0), 1e-300)
    x_mean, y_mean = (weights * x).sum(axis=0), (weights * y).sum(axis=0)
    spread = (weights * (x - x_mean) ** 2).sum(axis=0)
    slope = np.maximum((weights * (x - x_mean) * y).sum(axis=0), 0) / np.where(spread > 0, spread, np.inf)
    return y_mean - slope * x_mean, slope


class Emos(Processor[EmosOptions, dict[int, Array]]):
    """A normal distribution whose mean and variance follow the ensemble's, fitted for each start month."""

    name = "emos"
    options_model = EmosOptions
    roles = {"observations": "required", "model": "required"}  # noqa: RUF012

    def fit(self, inputs: Inputs) -> dict[int, Array]:
        mean, variance = moments(inputs)
        observed, month = inputs.observations.at(inputs.runs.valid_time), month_of(inputs.runs.init)
        cases = {int(each): month == each for each in np.unique(month_of(inputs.inits))}
        return {
            each: self.estimate(mean[rows], variance[rows], observed[rows]) for each, rows in cases.items()
        }

    def estimate(self, mean: Array, variance: Array, observed: Array) -> Array:
        """a, b, c and d for every lead and site at once, by iteratively reweighted least squares."""
        paired = np.isfinite(mean + observed)
        mean, variance, observed = (np.where(paired, each, 0.0) for each in (mean, variance, observed))
        count, precision = paired.sum(axis=0), paired * 1.0
        for _ in range(3):
            a, b = line(mean, observed, precision)
            # The factor allows for the error of a and b themselves.
            squares = (observed - a - b * mean) ** 2 * (count + 2) / np.maximum(count - 2, 1)
            total, typical = (
                (paired * each).sum(axis=0) / np.maximum(count, 1) for each in (squares, variance)
            )
            # At most half of the variance may follow the ensemble's, so that it never vanishes.
            d = np.minimum(line(variance, squares, paired * 1.0)[1], total / 2 / np.maximum(typical, 1e-300))
            c = total - d * typical
            precision = paired / np.maximum(c + d * variance, 1e-100)
        return np.where(count >= self.options.least_cases, [a, b, c, d], np.nan)

    def predict(self, fitted: dict[int, Array], inputs: Inputs) -> Normal:
        a, b, c, d = fitted[int(month_of(inputs.init))]
        if np.isnan(a).all():
            raise NilometerError(
                f"'emos' needs {self.options.least_cases} past runs of this month. Give more."
            )
        mean, variance = moments(inputs)
        return Normal(a + b * mean[-1], np.sqrt(c + d * variance[-1]))
