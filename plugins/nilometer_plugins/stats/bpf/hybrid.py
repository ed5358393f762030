"""Initialised runs and a statistical forecast of the same targets, combined lead by lead.

The paper's likelihood takes a model's error to be independent of the prior's, but both start from the same
state and follow the same trend. So the truth is regressed on both at once:

    truth − prior = bias + gain · (model − prior) + stretch · (prior − its mean) + error

This is the normal posterior under a likelihood in which the model's output depends on the prior's mean too.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from nilometer_plugins.api import Array
from nilometer_plugins.stats.bpf.linear import average, ratio, spread

LEAST_CASES = 8
_EXPECTED, _DOUBT = np.array([0.0, 0.5, 0.0]), np.array([np.inf, 0.5, 0.3])
"""The normal prior of the bias, the gain and the stretch."""
_PRIOR_CASES = 5
"""The cases that the prior's own correlation between leads is worth."""


@dataclass(frozen=True)
class Blend:
    """Each model brought to the mean and variance of the truth, and their weights; (model, site, lead)."""

    scale: Array
    shift: Array
    weight: Array

    @classmethod
    def fit(cls, output: Array, observed: Array) -> Self:
        paired = np.isfinite(output + observed)
        paired &= paired.sum(axis=0) >= LEAST_CASES
        x, y = np.where(paired, output, np.nan), np.where(paired, observed, np.nan)
        scale = ratio(spread(y), np.where(spread(x) > 0, spread(x), np.nan))
        shift = average(y - scale * x)
        error = ratio(average((shift + scale * x - y) ** 2), spread(y) ** 2)
        return cls(scale, shift, 1 / np.maximum(error, 1e-9))

    def of(self, output: Array) -> Array:
        """The weighted mean of the models present, then each model: (..., 1 + model, site, lead)."""
        each = self.shift + self.scale * output
        total = np.nansum(self.weight + 0 * each, axis=-3, keepdims=True)
        mean = np.nansum(self.weight * each, axis=-3, keepdims=True) / np.where(total > 0, total, np.nan)
        return np.concatenate([mean, each], axis=-3)


@dataclass(frozen=True)
class Hybrid:
    """Arrays are (1 + model, site, lead, ...), and NaN where there were too few cases."""

    blend: Blend
    centre: Array
    coefficients: Array
    uncertainty: Array
    variance: Array
    products: Array
    """The sums over cases of the products of standardised errors at two leads."""

    @classmethod
    def fit(cls, output: Array, prior: Array, observed: Array) -> Self:
        """From past cases in order: `output` is (case, model, site, lead), the others (case, 1, site, lead)."""
        blend, centre = Blend.fit(output, observed), average(prior)
        design, target = _design(blend.of(output), prior, centre), observed - prior
        used = np.isfinite(design.sum(axis=-1) + target)
        used &= used.sum(axis=0) >= LEAST_CASES
        count = np.where(used.any(axis=0), used.sum(axis=0), np.nan)
        design, target = np.where(used[..., None], design, 0.0), np.where(used, target, 0.0)
        gram = np.einsum("c...i,c...j->...ij", design, design)
        gram[..., 0, 0] += np.isnan(count)
        errors = target - design @ _EXPECTED
        cross = np.einsum("c...i,c...->...i", design, errors)
        least = 1e-12 * (gram[..., 1, 1] + gram[..., 2, 2]) + 1e-100
        effective = np.nan_to_num(spread(np.where(used, errors, np.nan)) ** 2)
        for _ in range(3):
            inverse = np.linalg.inv(
                gram + np.maximum(effective, least)[..., None, None] * np.diag(_DOUBT**-2)
            )
            coefficients = _EXPECTED + (inverse @ cross[..., None])[..., 0]
            errors = target - (design * coefficients).sum(axis=-1)
            squares = (errors**2).sum(axis=0)
            # Errors that persist from one year's case to the next leave fewer independent cases.
            persistence = ratio((errors[1:] * errors[:-1]).sum(axis=0), squares).clip(0, 0.8)
            # Less 2, for the variance of the Student t that an unknown σ leads to.
            variance = squares / (count - (inverse * gram).sum(axis=(-2, -1)) - 2)
            effective = np.nan_to_num(variance) * (1 + persistence) / (1 - persistence)
        scores = np.nan_to_num(ratio(errors, np.sqrt(variance)))
        products = np.einsum("c...i,c...j->...ij", scores, scores)
        coefficients = coefficients + 0 * count[..., None]
        return cls(blend, centre, coefficients, inverse * effective[..., None, None], variance, products)

    def predict(self, output: Array, mean: Array, covariance: Array, usual: Array) -> tuple[Array, Array]:
        """The posterior's mean and covariance for the blend and for each model. Unfitted leads keep the prior.

        Args:
            output: (model, site, lead).
            mean, covariance: The prior's, (site, lead) and (site, lead, lead).
            usual: The prior's variance in the past cases. It has more when observations are late.
        """
        design, own = _design(self.blend.of(output), mean, self.centre), np.diagonal(covariance, 0, 1, 2)
        shift = (design * self.coefficients).sum(axis=-1)
        variance = self.variance + np.einsum("...i,...ij,...j", design, self.uncertainty, design)
        variance += (1 - self.coefficients[..., 1]) ** 2 * np.maximum(own - usual, 0.0)
        fitted = np.isfinite(shift)
        products = self.products + _PRIOR_CASES * _resized(covariance, np.ones_like(own))
        return mean + np.where(fitted, shift, 0.0), _resized(products, np.where(fitted, variance, own))


def _design(model: Array, prior: Array, centre: Array) -> Array:
    return np.stack(np.broadcast_arrays(1.0, model - prior, prior - centre), axis=-1)


def _resized(covariance: Array, variance: Array) -> Array:
    """The same correlations, with another diagonal."""
    factor = np.sqrt(ratio(variance, np.diagonal(covariance, 0, -2, -1)))
    return np.asarray(np.nan_to_num(covariance) * factor[..., None] * factor[..., None, :])
