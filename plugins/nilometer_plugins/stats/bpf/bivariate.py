"""A model's output and the truth as one well-balanced bivariate HK process (Tyralis 2015, chapter 5).

As in the thesis, the model comes first in every pair. Series share one regular time axis, and NaN is a gap.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import gamma

from nilometer_plugins.api import Array
from nilometer_plugins.stats import fgn
from nilometer_plugins.stats.bpf.linear import Likelihood

_LIMITS = [(0.01, 0.999), (0.01, 0.999), (-0.9999, 0.9999)]
"""Of the two Hurst parameters, and of ρ as a share of its greatest value."""


def greatest_correlation(first: float, second: float) -> float:
    """The greatest |ρ| that two Hurst parameters allow (eq. 5.3)."""
    own = gamma(2 * first + 1) * gamma(2 * second + 1) * np.sin(np.pi * first) * np.sin(np.pi * second)
    return float(np.sqrt(own) / gamma(first + second + 1) / np.sin(np.pi * (first + second) / 2))


def correlation(hurst: Array, rho: float, first: Array, second: Array) -> Array:
    """Eqs. 5.7-5.10, for the model at the times `first` followed by the truth at the times `second`."""
    times, kind = np.concatenate([first, second]), np.repeat([0, 1], [len(first), len(second)])
    lags = np.abs(times[:, None] - times)
    by_lag = fgn.autocorrelation(np.linspace(hurst[0], hurst[1], 3)[:, None], np.arange(lags.max() + 1))
    return np.asarray((by_lag * [[1], [rho], [1]])[kind[:, None] + kind, lags])


@dataclass(frozen=True)
class Bivariate:
    """The parameters; all but `rho` are pairs."""

    mu: Array
    sigma: Array
    hurst: Array
    rho: float

    @classmethod
    def fit(cls, model: Array, observed: Array) -> Self:
        """Maximum likelihood under eq. 5.3, over the times that both have, about their means (section 5.2)."""
        from scipy.optimize import minimize

        times = np.flatnonzero(np.isfinite(model + observed))
        pair, count = np.stack([model[times], observed[times]]), len(times)
        mu, size = pair.mean(axis=1), pair.std(axis=1)
        scores = (pair - mu[:, None]) / size[:, None]
        apart = np.concatenate([scores[0, :, None] * [1, 0], scores[1, :, None] * [0, 1]])

        def at(point: Array) -> tuple[float, Self]:
            """Minus the log-likelihood with σ₁ and σ₂ at their best (eqs. 5.24-5.25), and the parameters."""
            rho = point[2] * greatest_correlation(*point[:2])
            root = cholesky(correlation(point[:2], rho, times, times), lower=True, check_finite=False)
            white = solve_triangular(root, apart, lower=True, check_finite=False)
            products = white.T @ white
            own = np.diag(products)
            sigma = np.sqrt((own + products[0, 1] * np.sqrt(own / own[::-1])) / count)
            cost = np.log(np.diag(root)).sum() / count + np.log(sigma).sum()
            return cost, cls(mu, sigma * size, point[:2], rho)

        start = [*fgn.fit(scores.T).hurst.clip(0.05, 0.97), 0.5 * (scores[0] * scores[1]).mean()]
        best = minimize(lambda point: at(point)[0], start, method="SLSQP", bounds=_LIMITS, tol=1e-10)
        return at(best.x)[1]

    @property
    def likelihood(self) -> Likelihood:
        """The normal-linear likelihood that this process is when both H are 0.5 (eqs. 5.39-5.41)."""
        slope = self.rho * self.sigma[0] / self.sigma[1]
        return Likelihood(slope, self.mu[0] - slope * self.mu[1], self.sigma[0] * np.sqrt(1 - self.rho**2))

    def predict(self, model: Array, observed: Array, targets: Array) -> tuple[Array, Array]:
        """The mean and covariance of the truth at the rows `targets`, given both series (eqs. 5.34-5.35)."""
        first, second = np.flatnonzero(np.isfinite(model)), np.flatnonzero(np.isfinite(observed))
        scores = np.concatenate(
            [(model[first] - self.mu[0]) / self.sigma[0], (observed[second] - self.mu[1]) / self.sigma[1]]
        )
        whole, known = correlation(self.hurst, self.rho, first, np.append(second, targets)), len(scores)
        root = cholesky(whole[:known, :known], lower=True)
        explained = solve_triangular(root, whole[:known, known:], lower=True)
        mean = self.mu[1] + self.sigma[1] * explained.T @ solve_triangular(root, scores, lower=True)
        return mean, self.sigma[1] ** 2 * (whole[known:, known:] - explained.T @ explained)
