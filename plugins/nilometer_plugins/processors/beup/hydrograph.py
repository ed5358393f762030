"""The predictive distribution of both recipes: a curve for each lead, tied by a Gaussian copula."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from nilometer_plugins.api import Array, Distribution, Normal
from nilometer_plugins.stats import curves

_WEIGHTS = np.exp(-(curves.KNOTS**2) / 2) / np.exp(-(curves.KNOTS**2) / 2).sum()
_USUAL_CORRELATION = 0.8
"""Of errors one step apart, before any have been seen."""
_USUAL_CASES = 10


class Hydrograph(Distribution):
    """Flows whose transform has the quantiles `curve`, (knot, lead, site), with a point mass at `least`.

    `correlation`, (lead, lead, site), is that of the normal scores at different leads.
    """

    coherent = True

    def __init__(self, curve: Array, transform: curves.FourthRoot, least: Array, correlation: Array) -> None:
        self.curve, self.transform, self.least = np.ascontiguousarray(curve), transform, least
        self.shape = curve.shape[1:]
        self._copula = Normal.joint(np.zeros(self.shape), np.moveaxis(correlation, -1, 0))

    def _flow(self, z: Array) -> Array:
        return np.asarray(np.maximum(self.transform.inverse(z), self.least))

    def cdf(self, x: ArrayLike) -> Array:
        return np.asarray(ndtr(curves.score_of(self.curve, self.transform.forward(x))) * (x >= self.least))

    def ppf(self, p: ArrayLike) -> Array:
        return self._flow(curves.value_at(self.curve, ndtri(p)))

    def sample(self, size: int, rng: np.random.Generator, noise: Array | None = None) -> Array:
        return self._flow(curves.value_at(self.curve, self._copula.sample(size, rng, noise)))

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        flows = self._flow(self.curve)
        mean = np.tensordot(_WEIGHTS, flows, 1)
        return mean, np.sqrt(np.tensordot(_WEIGHTS, (flows - mean) ** 2, 1))


def lead_correlation(errors: Array, leads: Array) -> Array:
    """The correlation between leads, (lead, lead, site), of errors of (case, lead, site); NaN is missing."""
    known = np.nan_to_num(np.moveaxis(errors, -1, 0))
    count = np.isfinite(errors).sum(axis=0).T[:, None]
    known = known / np.sqrt((known**2).sum(axis=1, keepdims=True) / np.maximum(count, 1) + 1e-30)
    products = known.mT @ known + _USUAL_CASES * _USUAL_CORRELATION ** np.abs(leads[:, None] - leads)
    size = np.sqrt(np.diagonal(products, axis1=1, axis2=2))
    return np.asarray(np.moveaxis(products / size[:, None] / size[..., None], 0, -1))
