"""Whether fGn describes a series: its innovations should be white and normal (Del Rio Amador and Lovejoy 2019)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cholesky, solve_triangular
from scipy.special import chdtrc, ndtri

from nilometer_plugins.api import Array, NilometerError
from nilometer_plugins.stats import fgn

LEAST_VALUES, MOST_VALUES = 20, 3000
_PORTMANTEAU_LAGS = 24


@dataclass(frozen=True)
class Check:
    """A test's statistic, and the chance of one as large if the model is right."""

    statistic: float
    p_value: float

    @property
    def holds(self) -> bool:
        """Whether the model passes at the 5% level."""
        return self.p_value >= 0.05


@dataclass(frozen=True)
class Adequacy:
    innovations: Array
    """One for each value checked."""
    autocorrelation: Array
    """Of the innovations, at lags from 1 to a quarter of their number (eq. 68)."""
    limit: float
    """The distance from 0 within which 95% of the autocorrelations should lie."""
    whiteness: Check
    """Ljung and Box's test of the first autocorrelations, 24 at most."""
    normality: Check
    """Kolmogorov-Smirnov, of the innovations, with Lilliefors's p-value. Its table ends at 0.001."""
    autocorrelation_normality: Check
    """Kolmogorov-Smirnov, of the autocorrelations against their distribution for white noise."""

    @property
    def share_outside(self) -> float:
        return float((np.abs(self.autocorrelation) > self.limit).mean())


def innovations(values: ArrayLike, estimate: fgn.Estimate) -> Array:
    """The error of predicting each value present from all before it, in standard deviations (eq. 67)."""
    series = np.asarray(values, float)
    times = np.flatnonzero(np.isfinite(series))
    if series.ndim != 1 or len(times) > MOST_VALUES:
        raise NilometerError(
            f"Innovations are for one series of at most {MOST_VALUES:,} values. Give a part of it."
        )
    root = cholesky(fgn.correlation_matrix(estimate.hurst, times), lower=True, overwrite_a=True)
    return np.asarray(solve_triangular(root, (series[times] - estimate.mu) / estimate.sigma, lower=True))


def adequacy(values: ArrayLike) -> Adequacy:
    """The checks of the maximum likelihood fit to one series, (time,), on its last 3,000 values."""
    from scipy.stats import kstest
    from statsmodels.stats.diagnostic import lilliefors

    series = np.asarray(values, float)
    times = np.flatnonzero(np.isfinite(series))[-MOST_VALUES:]
    if series.ndim != 1 or len(times) < LEAST_VALUES or np.ptp(series[times]) == 0:
        raise NilometerError(
            f"The checks need one series of at least {LEAST_VALUES} values that are not all equal."
        )
    errors = innovations(series[times[0] :], fgn.fit(series))
    count = len(errors)
    lags = np.arange(1, count // 4 + 1)
    correlation = np.correlate(errors, errors, "full")[count - 1 + lags] / (errors @ errors)
    scores = correlation * np.sqrt(count * (count + 2) / (count - lags))
    first = scores[:_PORTMANTEAU_LAGS]
    spread = kstest(scores, "norm")
    return Adequacy(
        errors,
        correlation,
        float(ndtri(0.975) / np.sqrt(count)),
        Check(float(first @ first), float(chdtrc(len(first) - 1, first @ first))),
        Check(*map(float, lilliefors(errors))),
        Check(float(spread.statistic), float(spread.pvalue)),
    )
