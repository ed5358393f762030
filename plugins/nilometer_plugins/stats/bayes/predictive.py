"""The posterior predictive distribution (Tyralis 2015, section 4.3), near or infinitely far, free or bounded."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv, poch, stdtr

from nilometer_plugins.api import Array, Mixture, Normal, StudentT
from nilometer_plugins.stats.bayes.dependence import Dependence
from nilometer_plugins.stats.bayes.posterior import Posterior
from nilometer_plugins.stats.bayes.truncation import truncated_normal

_HALLEY_STEPS = 6
_SETTLED = 1e-3
"""After a step of this many standard scores, the error of Halley's method is about its cube."""


class StudentMixture(Mixture):
    """A mixture of joint Student t distributions, with quicker quantiles and paths than any mixture's.

    Args:
        location: (component, lead, site).
        scatter: (component, site, lead, lead).
        dof: (site,).
        weights: (component, site).
    """

    def __init__(self, location: Array, scatter: Array, dof: Array, weights: Array) -> None:
        super().__init__(StudentT.joint(location, scatter, dof), weights[:, None])
        self._location, self._scatter, self._dof, self._shares = location, scatter, dof, weights

    def select(self, sites: Array) -> "StudentMixture":
        return StudentMixture(
            self._location[..., sites], self._scatter[:, sites], self._dof[sites], self._shares[:, sites]
        )

    @cached_property
    def _errors(self) -> list[Normal]:
        return [Normal.joint(np.zeros(self.shape), each) for each in self._scatter]

    def ppf(self, p: ArrayLike) -> Array:
        """Halley's method from the mean of the components' quantiles, which lies close already."""
        wanted = np.asarray(p, float)
        if not ((wanted > 0) & (wanted < 1)).all():
            return super().ppf(p)
        found = self._average(self.components.ppf(self._per_component(wanted)))
        wanted = np.broadcast_to(wanted, found.shape)
        scales = np.sqrt(np.maximum(self._scatter.diagonal(axis1=2, axis2=3).mT, 0.0))
        found = np.where(scales[0] == 0, self._location[0], found)
        open_ = np.nonzero(np.isfinite(found) & (scales[0] > 0))
        for _ in range(_HALLEY_STEPS):
            lead, site = open_[-2:]
            dof = self._dof[site]
            weight, scale = self.weights[:, lead, site], scales[:, lead, site]
            score = (found[open_] - self._location[:, lead, site]) / scale
            density = weight * (1 + score**2 / dof) ** (-(dof + 1) / 2) / scale
            density *= (poch(self._dof / 2, 0.5) / np.sqrt(np.pi * self._dof))[site]
            slope = np.maximum(density.sum(axis=0), 1e-100)
            bend = -(density * (dof + 1) * score / (dof + score**2) / scale).sum(axis=0) / slope
            step = ((weight * stdtr(dof, score)).sum(axis=0) - wanted[open_]) / slope
            found[open_] -= step / np.clip(1 - step * bend / 2, 0.5, 2.0)
            unsettled = np.abs(step) > _SETTLED * scale.min(axis=0)
            open_ = tuple(index[unsettled] for index in open_)
            if not unsettled.any():
                return found
        found[open_] = super().ppf(p)[open_]
        return found

    def sample(self, size: int, rng: np.random.Generator, noise: Array | None = None) -> Array:
        scores, levels = self._noise(size, rng, noise), rng.random((2, size, 1))
        chosen = (np.cumsum(self._shares, axis=0)[:-1, None] < levels[0]).sum(axis=0)[:, None]
        distinct, which = np.unique(self._dof / 2, return_inverse=True)
        inflation = np.sqrt(distinct / gammaincinv(distinct, levels[1]))[:, None, which]
        draws = np.empty((size, *self.shape))
        for number, errors in enumerate(self._errors):
            rows = np.flatnonzero((chosen == number).any(axis=(1, 2)))
            if len(rows):
                apart = errors.sample(len(rows), rng, scores[rows]) * (errors.std() > 0)
                paths = self._location[number] + inflation[rows] * apart
                draws[rows] = np.where(chosen[rows] == number, paths, draws[rows])
        return draws


@dataclass(frozen=True)
class Future:
    """Future values given the parameters: normal, at each node of `posterior` (eq. 4.15)."""

    posterior: Posterior
    mean: Array
    """With μ at its estimate, (node, lead, series)."""
    exposure: Array
    """The share of an error in μ that passes into the mean, (node, lead, series)."""
    covariance: Array
    """For σ = 1, (node, series, lead, lead)."""

    @classmethod
    def after(cls, values: Array, posterior: Posterior, dependence: Dependence, ahead: ArrayLike) -> Self:
        """The steps `ahead` of `values`, (time, series); 1 is the next. They need not be the values fitted."""
        departure, carried, covariance = dependence.condition(
            values, posterior.mean, posterior.parameter, np.atleast_1d(ahead)
        )
        return cls(posterior, posterior.mean[:, None] + departure, 1 - carried, covariance)

    @classmethod
    def limit(cls, posterior: Posterior, dependence: Dependence, times: ArrayLike) -> Self:
        """Values at whole `times` from a date so far ahead that the past says nothing (eqs. 4.21-4.22)."""
        steps = np.atleast_1d(times)
        mean = posterior.mean[:, None].repeat(len(steps), axis=1)
        return cls(posterior, mean, np.ones_like(mean), dependence.correlation(posterior.parameter, steps))

    def student(self) -> tuple[Array, Array]:
        """The location and the scatter at each node, with μ and σ integrated out and bounds ignored."""
        fit, exposure = self.posterior, self.exposure.mT
        scatter = exposure[..., None] * (exposure / fit.information[..., None])[..., None, :]
        scatter += self.covariance
        scatter *= (fit.squares / fit.dof)[..., None, None]
        return self.mean + 0 * fit.squares[:, None], scatter

    def distribution(self) -> StudentMixture:
        """The predictive distribution without bounds, over (lead, series)."""
        return StudentMixture(*self.student(), self.posterior.dof, self.posterior.weight)

    def truncated(self, lower: ArrayLike, upper: ArrayLike, size: int, seed: int) -> tuple[Array, Array]:
        """Paths within the bounds, (size, lead, series), and each series' potential scale reduction.

        The bounds broadcast to (lead, series). A series gets the same paths whichever others are there.
        """
        shape = self.mean.shape[1:]
        low, high = np.broadcast_to(lower, shape), np.broadcast_to(upper, shape)
        paths, rhat = np.full((size, *shape), np.nan), np.full(shape[1], np.nan)
        for series in np.flatnonzero(np.isfinite(self.posterior.squares[0])):
            rng, fit = np.random.default_rng(seed), self.posterior.select(slice(series, series + 1))
            strata = rng.permuted(np.tile(np.arange(size), (3, 1)), axis=1)
            node, mu, sigma = (each[:, 0] for each in fit.draw((strata + 0.5) / size))
            mean = self.mean[node, :, series] + self.exposure[node, :, series] * (
                mu[:, None] - fit.mean[node]
            )
            paths[..., series], rhat[series] = truncated_normal(
                mean, self.covariance[:, series], low[:, series], high[:, series], rng, scale=sigma, kind=node
            )
        return paths, rhat
