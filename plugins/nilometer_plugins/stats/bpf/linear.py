"""The normal-linear likelihood and its posterior (Tyralis and Koutsoyiannis 2017, sections 2.2 to 2.6)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from nilometer_plugins.api import Array

LEAST_PAIRS = 5
_ROUNDING = 1e-13


def average(values: Array, axis: int = 0) -> Array:
    """The mean of the values present, and NaN without a warning where there are none."""
    count = np.isfinite(values).sum(axis=axis)
    return np.asarray(np.nansum(values, axis=axis) / np.where(count > 0, count, np.nan))


def spread(values: Array) -> Array:
    """The standard deviation along the first axis; exactly 0 where there is nothing but rounding."""
    found = np.sqrt(average((values - average(values)) ** 2))
    return np.where(found <= _ROUNDING * average(np.abs(values)), 0.0, found)


def ratio(above: Array | float, below: Array) -> Array:
    """`above / below`, and 0 where `below` is 0."""
    return np.asarray(above / np.where(below == 0, np.inf, below))


@dataclass(frozen=True)
class Likelihood:
    """Eqs. 24-25: the model's output is `slope` · truth + `intercept`, with white errors of size `noise`.

    They are the paper's a, b and σ_e.
    """

    slope: Array
    intercept: Array
    noise: Array

    @classmethod
    def fit(cls, model: Array, observed: Array) -> Self:
        """Least squares along the first axis, where the two broadcast. NaN with too few pairs."""
        paired = np.isfinite(model + observed)
        paired &= paired.sum(axis=0) >= LEAST_PAIRS
        x, y, count = np.where(paired, model, np.nan), np.where(paired, observed, np.nan), paired.sum(axis=0)
        slope = ratio(average((x - average(x)) * (y - average(y))), spread(y) ** 2) * (spread(x) > 0)
        noise = spread(x - slope * y) * np.sqrt(count / np.maximum(count - 2, 1))
        noise = np.where(noise <= _ROUNDING * average(np.abs(x)), 0.0, noise)
        return cls(slope, average(x - slope * y), noise)

    @property
    def sufficiency(self) -> Array:
        """The sufficiency characteristic |a| / σ_e (eq. 34): 0 for a useless model, ∞ for a perfect one."""
        return np.where((self.noise == 0) & (self.slope != 0), np.inf, ratio(np.abs(self.slope), self.noise))

    def informativeness(self, sigma: Array | float) -> Array:
        """The informativeness score (eq. 35), from 0 to 1, given the prior's standard deviation."""
        signal = np.abs(self.slope) * sigma
        return ratio(signal, np.hypot(signal, self.noise))

    def update(self, mean: Array, covariance: Array, output: Array) -> tuple[Array, Array]:
        """The posterior (eqs. 31-32) in gain form, which holds at a = 0 and at σ_e = 0 too.

        The parameters, `mean` and the model's `output` broadcast to (..., lead), and `covariance` to
        (..., lead, lead). A lead without output has no likelihood of its own.
        """
        surprise = output - self.intercept - self.slope * mean
        variance = np.diagonal(covariance, axis1=-2, axis2=-1)
        size = np.sqrt(self.slope**2 * variance + self.noise**2)
        used = np.isfinite(surprise) & (size > 0) & (self.slope != 0)
        slope, scaled = (np.where(used, ratio(each, size), 0.0) for each in (self.slope, surprise))
        noise = np.where(used, ratio(self.noise, size), 1.0)
        cross = slope[..., None] * np.nan_to_num(covariance)
        total = cross * slope[..., None, :] + (noise**2)[..., None] * np.eye(slope.shape[-1])
        gain = np.linalg.solve(total, cross).mT
        exact = noise == 0
        updated = np.where(
            exact, ratio(output - self.intercept, self.slope), mean + (gain @ scaled[..., None])[..., 0]
        )
        return updated, (covariance - gain @ cross) * ~(exact[..., None] | exact[..., None, :])


def rank(informativeness: Array) -> Array:
    """1 for the most informative model along the first axis. Equals share a rank."""
    return np.asarray(1 + (informativeness[:, None] < informativeness).sum(axis=1) + 0 * informativeness)
