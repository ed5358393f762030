"""What every recipe arrives at, and the distributions that are made of it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nilometer_plugins.api import (
    Array,
    Censored,
    Distribution,
    Flag,
    Inputs,
    Mixture,
    Normal,
    Prediction,
    Sampled,
    Variable,
)
from nilometer_plugins.processors.bpf.options import BpfOptions
from nilometer_plugins.processors.hk.distributions import Paths
from nilometer_plugins.stats import bayes
from nilometer_plugins.stats.bpf.linear import Likelihood, average, rank
from nilometer_plugins.stats.normalising import never_negative

BOUNDED_PATHS = 2000
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Posteriors:
    """Joint normals: the prior, perhaps some of all the models together, and then one for each model."""

    mean: Array
    """(component, site, lead)."""
    covariance: Array
    """(component, site, lead, lead)."""
    weight: Array
    """In the forecast; it broadcasts to (component, site)."""
    flags: Array
    """(lead, site)."""
    parameters: Mapping[str, Variable]

    def normal(self, which: int | slice | Array) -> Normal:
        mean = self.mean[which]
        return Normal.joint(mean.mT, self.covariance[which] + 0 * mean[..., None])

    def prediction(self, models: int, options: BpfOptions, inputs: Inputs) -> Prediction:
        flags, weight = self.flags, np.nan_to_num(np.broadcast_to(self.weight, self.mean.shape[:2]))
        parts: list[Distribution]
        if options.bounded:
            alone = np.eye(len(weight))[[0, *range(-models, 0)], :, None] + 0 * weight
            paths, rhat = zip(
                *(self._paths(each, options, inputs.seed) for each in (weight, *alone)), strict=True
            )
            parts = [Paths(paths[0]), Sampled(paths[1]), Sampled(np.stack(paths[2:], axis=1))]
            flags = flags | (rhat[0] > bayes.MOST_RHAT) * Flag.NOT_CONVERGED
        else:
            used = np.flatnonzero(weight.any(axis=1) | ~weight.any())
            pooled = Mixture(self.normal(used), weight[used, None]) if len(used) > 1 else self.normal(used[0])
            parts = [pooled, self.normal(0), self.normal(slice(-models, None))]
            series = inputs.observations
            if series.quantity in ("precipitation", "discharge"):
                floor = np.where(never_negative(series.values), 0.0, -np.inf)
                parts = [
                    Floored(part, floor) if (part.cdf(floor) > _NEGLIGIBLE).any() else part for part in parts
                ]
        forecast, prior, each = parts
        companions = {"prior": prior, "posterior": each, "envelope": Envelope(each)}
        return Prediction(forecast, flags, self.parameters, companions=companions)

    def _paths(self, weight: Array, options: BpfOptions, seed: int) -> tuple[Array, Array]:
        """Paths of the truncated components in their shares, and each site's potential scale reduction."""
        sites, leads = self.mean.shape[1:]
        paths, rhat = np.full((BOUNDED_PATHS, leads, sites), np.nan), np.ones(sites)
        for site in range(sites):
            used = np.flatnonzero((weight[:, site] > 0) & np.isfinite(self.mean[:, site]).any(axis=1))
            if not len(used):
                continue
            known, rng = np.isfinite(self.mean[used, site]).all(axis=0), np.random.default_rng(seed)
            edges = np.cumsum(weight[used, site]) / weight[used, site].sum()
            kind = np.searchsorted(edges, (rng.permutation(BOUNDED_PATHS) + 0.5) / BOUNDED_PATHS)
            covariance = self.covariance[used, site][:, known][..., known]
            covariance = covariance + (1e-12 * covariance.max() + 1e-100) * np.eye(known.sum())
            paths[:, known, site], rhat[site] = bayes.truncated_normal(
                self.mean[used, site][kind][:, known], covariance, *options.bounds, rng, kind=kind
            )
        return paths, rhat


class Floored(Censored):
    """Censored, as are its means over several leads: the dry months of a season do not raise its total."""

    def __init__(self, base: Distribution, lower: Array) -> None:
        super().__init__(base, lower)
        self._lower = lower

    def combine(self, weights: Array, offset: Array | float, rng: np.random.Generator) -> Distribution:
        return Floored(self.base.combine(weights, offset, rng), self._lower)


class Envelope(Distribution):
    """Its central intervals are the envelopes of those of `each`, which is (model, lead, site)."""

    def __init__(self, each: Distribution) -> None:
        self._each, self.shape = each, each.shape[1:]

    def cdf(self, x: ArrayLike) -> Array:
        least, greatest = self._extremes(self._each.cdf(self._for_each(x)))
        return np.asarray(np.clip(0.5, least, greatest))

    def ppf(self, p: ArrayLike) -> Array:
        least, greatest = self._extremes(self._each.ppf(self._for_each(p)))
        return np.asarray(least + (greatest - least) * np.heaviside(np.asarray(p) - 0.5, 0.5))

    def combine(self, weights: Array, offset: Array | float, rng: np.random.Generator) -> Distribution:
        return Envelope(self._each.combine(weights, offset, rng))

    @staticmethod
    def _for_each(values: ArrayLike) -> Array:
        return np.expand_dims(np.atleast_2d(values), -3)

    @staticmethod
    def _extremes(values: Array) -> tuple[Array, Array]:
        return np.fmin.reduce(values, axis=-3), np.fmax.reduce(values, axis=-3)


def described(likelihood: Likelihood, sigma: Array) -> dict[str, Variable]:
    """The parameters of a likelihood of (model, site), or of (model, site, lead)."""
    score, found = likelihood.informativeness(sigma), {}
    for name, values, long_name, units in (
        ("slope", likelihood.slope, "slope a of the model's output on the observations", "1"),
        ("intercept", likelihood.intercept, "intercept b of the model's output on the observations", None),
        ("noise", likelihood.noise, "standard deviation of the model's error", None),
        ("sufficiency", likelihood.sufficiency, "sufficiency characteristic, per unit of the forecast", ""),
    ):
        dims = ("lead", "model", "site")[-values.ndim :]
        found[name] = Variable(
            np.moveaxis(values, 2, 0) if values.ndim == 3 else values, dims, long_name, units
        )
    score = average(score, axis=2) if score.ndim == 3 else score
    return found | {
        "informativeness": Variable(score, ("model", "site"), "informativeness score (0 is none, 1 perfect)"),
        "rank": Variable(rank(score), ("model", "site"), "rank by informativeness (1 is the best)"),
    }
