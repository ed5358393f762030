"""Linear regressions between normal scores, and the checks of their residuals (sections 3.2 and 4.2)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from nilometer_plugins.api import Array
from nilometer_plugins.stats.marginals import mean_of

CHECKS = {
    "autocorrelation": "correlation of each residual with the one before; 0 if independent",
    "heteroscedasticity": "correlation of the residuals' size with the fitted value; 0 if homoscedastic",
    "normality": "correlation in the residuals' normal quantile plot; 1 if normal",
}
_LEAST_VARIANCE = 1e-10


@dataclass(frozen=True)
class Regression:
    """Least squares over the cases, (time, member), for every (lead, site)."""

    table: Array
    """A slope for each predictor, the intercept, and the residual variance: (term, lead, site)."""
    fitted: Array
    residuals: Array

    @classmethod
    def of(cls, target: Array, predictors: Sequence[Array]) -> "Regression":
        """All broadcast to (time, member, lead, site). A case in which any is NaN is left out."""
        columns = np.stack(np.broadcast_arrays(*predictors, 1.0, target))
        complete = np.isfinite(columns).all(axis=0)
        flat = np.where(complete, columns, 0.0).reshape(len(columns), -1, *complete.shape[2:])
        flat = np.ascontiguousarray(flat.transpose(2, 3, 0, 1))
        products = flat @ flat.mT
        gram = products[..., :-1, :-1] + 1e-8 * np.eye(len(columns) - 1)
        slopes = np.moveaxis(np.linalg.solve(gram, products[..., :-1, -1:])[..., 0], -1, 0)
        fitted = np.where(complete, np.einsum("p...,ptm...->tm...", slopes, columns[:-1]), np.nan)
        residuals = target - fitted
        freedom = complete.sum(axis=(0, 1)) - len(slopes)
        variance = np.nansum(residuals**2, axis=(0, 1)) / np.where(freedom > 0, freedom, np.nan)
        return cls(np.concatenate([slopes, np.maximum(variance, _LEAST_VARIANCE)[None]]), fitted, residuals)

    def checks(self, time: Array) -> Array:
        """`CHECKS`, (check, lead, site). `time` counts the cases' steps, so that gaps are passed over."""
        gaps = np.diff(time)
        adjacent = np.flatnonzero(gaps < 2 * np.median(gaps)) if len(gaps) else gaps
        ranked = np.sort(_flat(self.residuals), axis=0)
        count = np.maximum(np.isfinite(ranked).sum(axis=0), 1)
        normal = ndtri((np.arange(len(ranked))[:, None, None] + 0.5) / count)
        return np.stack(
            [
                _correlation(_flat(self.residuals[adjacent]), _flat(self.residuals[adjacent + 1])),
                _correlation(_flat(np.abs(self.residuals)), _flat(self.fitted)),
                _correlation(ranked, normal),
            ]
        )


def _flat(cases: Array) -> Array:
    return cases.reshape(cases.shape[0] * cases.shape[1], *cases.shape[2:])


def _correlation(first: Array, second: Array) -> Array:
    first, second = first + 0 * second, second + 0 * first
    first, second = first - mean_of(first), second - mean_of(second)
    return np.asarray(mean_of(first * second) / np.sqrt(mean_of(first**2) * mean_of(second**2) + 1e-30))
