"""The normal and Student t distributions, alone at each lead or joint over the leads."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv, ndtr, ndtri, stdtr, stdtrit

from nilometer_plugins.api.distributions.base import Distribution, weighted
from nilometer_plugins.api.types import Array


class Normal(Distribution):
    """Normal, with `mean` and `std` that broadcast to (lead, site). A `std` of 0 is a point mass."""

    def __init__(self, mean: ArrayLike, std: ArrayLike) -> None:
        self.location, self.scale = np.broadcast_arrays(np.asarray(mean, float), np.asarray(std, float))
        self.shape = self.location.shape
        self.covariance: Array | None = None

    @staticmethod
    def joint(mean: ArrayLike, covariance: ArrayLike) -> "Normal":
        """Coherent over leads. `mean` is (lead, site) and `covariance` (site, lead, lead)."""
        matrix = np.asarray(covariance, float)
        variance = np.swapaxes(np.diagonal(matrix, axis1=-2, axis2=-1), -1, -2)
        normal = Normal(mean, np.sqrt(np.maximum(variance, 0.0)))
        normal.covariance, normal.coherent = matrix, True
        return normal

    def mean(self) -> Array:
        return self.location

    def std(self) -> Array:
        return self.scale

    def standardise(self, x: ArrayLike) -> Array:
        """(x − mean) / std, infinite on either side of a point mass."""
        apart = np.asarray(x, float) - self.location
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where((self.scale == 0) & (apart == 0), np.inf, apart / self.scale)

    def restore(self, score: Array) -> Array:
        """The inverse of `standardise`."""
        return np.asarray(self.location + self.scale * np.where(self.scale == 0, 0.0, score))

    def cdf(self, x: ArrayLike) -> Array:
        return np.asarray(ndtr(self.standardise(x)))

    def ppf(self, p: ArrayLike) -> Array:
        return self.restore(ndtri(p))

    def sample(self, size: int, rng: np.random.Generator, noise: Array | None = None) -> Array:
        scores = self._noise(size, rng, noise)
        if self.covariance is None:
            return self.restore(scores)
        by_site = self._root @ np.moveaxis(scores, (0, -1), (-1, -3))
        return np.asarray(self.location + 0.0 * self.scale + np.moveaxis(by_site, (-1, -3), (0, -1)))

    def combine(self, weights: Array, offset: Array | float, rng: np.random.Generator) -> Distribution:
        return super().combine(weights, offset, rng) if self.covariance is None else self.map(weights, offset)

    def map(self, weights: Array, offset: Array | float) -> "Normal":
        """The exact `combine` of a joint normal."""
        mean = weighted(weights, self.location + 0.0 * self.scale) + offset
        combined = Normal.joint(mean, weights @ self._known_covariance @ weights.T)
        combined.scale = np.where(np.isnan(mean), np.nan, combined.scale)
        return combined

    @property
    def _known_covariance(self) -> Array:
        return np.asarray(np.nan_to_num(np.asarray(self.covariance)))

    @cached_property
    def _root(self) -> Array:
        """The symmetric square root, which also exists for a singular covariance."""
        values, vectors = np.linalg.eigh(self._known_covariance)
        scaled = vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]
        return np.asarray(scaled @ np.swapaxes(vectors, -1, -2))


class StudentT(Distribution):
    """Student t: a normal whose variance is itself uncertain. `dof` broadcasts to (lead, site)."""

    def __init__(self, location: ArrayLike, scale: ArrayLike, dof: ArrayLike) -> None:
        self.normal = Normal(location, scale)
        self.dof = np.asarray(dof, float)
        self.shape = self.normal.shape

    @staticmethod
    def joint(location: ArrayLike, scatter: ArrayLike, dof: ArrayLike) -> "StudentT":
        """Coherent over leads. `scatter` is (site, lead, lead); `dof` is a number or (site,)."""
        return StudentT._around(Normal.joint(location, scatter), dof)

    @staticmethod
    def _around(normal: Normal, dof: ArrayLike) -> "StudentT":
        student = StudentT(normal.location, normal.scale, dof)
        student.normal, student.coherent = normal, True
        return student

    def mean(self) -> Array:
        return self.normal.location

    def std(self) -> Array:
        """Infinite at two degrees of freedom or fewer."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(self.normal.scale * np.sqrt(self.dof / np.maximum(self.dof - 2, 0.0)))

    def cdf(self, x: ArrayLike) -> Array:
        return np.asarray(stdtr(self.dof, self.normal.standardise(x)))

    def ppf(self, p: ArrayLike) -> Array:
        return self.normal.restore(stdtrit(self.dof, p))

    def sample(self, size: int, rng: np.random.Generator, noise: Array | None = None) -> Array:
        if not self.coherent:
            return super().sample(size, rng, noise)
        # One variance for each path, shared by all sites, so that it does not undo their coherence.
        level = rng.random((size, *[1] * len(self.shape)))
        inflation = np.sqrt(self.dof / 2 / gammaincinv(self.dof / 2, level))
        location = self.normal.location
        return np.asarray(location + (self.normal.sample(size, rng, noise) - location) * inflation)

    def combine(self, weights: Array, offset: Array | float, rng: np.random.Generator) -> Distribution:
        if not self.coherent:
            return super().combine(weights, offset, rng)
        return StudentT._around(self.normal.map(weights, offset), self.dof)
