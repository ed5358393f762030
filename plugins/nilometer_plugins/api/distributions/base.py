"""The interface of a predictive distribution, and the one made of samples that stands in for any other."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from nilometer_plugins.api.errors import NilometerError
from nilometer_plugins.api.types import Array

COMBINATION_SAMPLES = 2000
_SCORES = np.linspace(-6.0, 6.0, 97)
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


class Distribution(ABC):
    """One distribution for each element of `shape`, which ends in (lead, site).

    A subclass needs only `shape`, `cdf` and `ppf`. Their arguments broadcast against `shape`,
    so `ppf(p[:, None, None])` is (probability, lead, site). NaN marks a site with no forecast.
    """

    shape: tuple[int, ...]
    coherent: bool = False
    """Whether each sample is a plausible path over the leads."""

    @abstractmethod
    def cdf(self, x: ArrayLike) -> Array:
        """The probability of a value at or below `x`."""

    @abstractmethod
    def ppf(self, p: ArrayLike) -> Array:
        """The quantile at probability `p`."""

    def mean(self) -> Array:
        return self._moments[0]

    def std(self) -> Array:
        return self._moments[1]

    def sample(self, size: int, rng: np.random.Generator, noise: Array | None = None) -> Array:
        """Draws, (size, *shape).

        Args:
            noise: Standard normal values, (size, lead, site), independent between leads, to drive the
                draws with. The service correlates them between sites.
        """
        return self.ppf(ndtr(self._noise(size, rng, noise)))

    def combine(self, weights: Array, offset: Array | float, rng: np.random.Generator) -> "Distribution":
        """The distribution of `weights @ path + offset`: seasonal means, totals or moving averages.

        Args:
            weights: (new lead, lead).
            offset: Broadcasts to (new lead, site).
        """
        if not self.coherent:
            raise NilometerError(
                "This processor's forecasts are not coherent over leads, so a mean of them has no known spread. "
                "Use `span` in place of `moving_average`, or a processor whose distributions are joint."
            )
        return Sampled(weighted(weights, self.sample(COMBINATION_SAMPLES, rng)) + offset)

    def _noise(self, size: int, rng: np.random.Generator, noise: Array | None) -> Array:
        """The given noise, or new noise, with an axis of length 1 for each batch axis before the leads."""
        drawn = rng.standard_normal((size, *self.shape[-2:])) if noise is None else noise
        return drawn.reshape(size, *[1] * (len(self.shape) - 2), *self.shape[-2:])

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """Mean and standard deviation by the trapezoid rule over normal scores, in bounded memory."""
        median = self.ppf(0.5)
        first, second = np.zeros(self.shape), np.zeros(self.shape)
        block = max(1, 1_000_000 // max(1, median.size))
        for start in range(0, len(_SCORES), block):
            part = slice(start, start + block)
            apart = self.ppf(ndtr(_SCORES[part]).reshape(-1, *[1] * len(self.shape))) - median
            first += np.tensordot(_WEIGHTS[part], apart, 1)
            second += np.tensordot(_WEIGHTS[part], apart**2, 1)
        return median + first, np.sqrt(np.maximum(second - first**2, 0.0))


def weighted(weights: Array, paths: Array) -> Array:
    """`weights @ paths` over the lead axis, where a missing lead spoils only the sums that use it."""
    missing = np.isnan(paths)
    if not missing.any():
        return np.asarray(weights @ paths)
    return np.where((weights != 0) @ missing, np.nan, weights @ np.where(missing, 0.0, paths))


class Sampled(Distribution):
    """The empirical distribution of `members`, (member, lead, site). Each value counts the members it has."""

    def __init__(self, members: ArrayLike, *, coherent: bool = True) -> None:
        self.members = np.asarray(members, dtype=float)
        if not len(self.members):
            self.members = np.full((1, *self.members.shape[1:]), np.nan)
        self.shape = self.members.shape[1:]
        self.coherent = coherent
        self._present = np.isfinite(self.members)
        self._count = self._present.sum(axis=0)

    @cached_property
    def _sorted(self) -> Array:
        return np.sort(self.members, axis=0).reshape(len(self.members), -1)

    def _ranked(self, rank: Array) -> Array:
        """The member of each (zero-based) rank."""
        column = np.arange(self._count.size).reshape(self.shape)
        return np.asarray(self._sorted[np.clip(rank, 0, np.maximum(self._count - 1, 0)), column])

    def _share(self, total: Array) -> Array:
        return np.asarray(total / np.where(self._count > 0, self._count, np.nan))

    def mean(self) -> Array:
        return self._share(self.members.sum(axis=0, where=self._present))

    def std(self) -> Array:
        return np.sqrt(self._share(((self.members - self.mean()) ** 2).sum(axis=0, where=self._present)))

    def cdf(self, x: ArrayLike) -> Array:
        value = np.asarray(x, dtype=float)
        members = np.moveaxis(self.members, 0, -1)
        return np.where(np.isnan(value), np.nan, self._share((members <= value[..., None]).sum(axis=-1)))

    def ppf(self, p: ArrayLike) -> Array:
        """The inverse of `cdf`; midway between two members where `p` falls exactly between them."""
        position = np.asarray(p, dtype=float) * self._count
        known = np.nan_to_num(position)
        below = self._ranked(np.ceil(known - 1e-9).astype(int) - 1)
        above = self._ranked(np.floor(known + 1e-9).astype(int))
        return np.where(np.isnan(position), np.nan, (below + above) / 2)

    def interpolated(self, p: ArrayLike) -> Array:
        """The quantile by linear interpolation between members, as NumPy's default."""
        position = np.asarray(p, dtype=float) * np.maximum(self._count - 1, 0)
        below, above = self._ranked(position.astype(int)), self._ranked(position.astype(int) + 1)
        return np.asarray(below + position % 1 * (above - below))

    def sample(self, size: int, rng: np.random.Generator, noise: Array | None = None) -> Array:
        if not self.coherent:
            return super().sample(size, rng, noise)
        whole = np.flatnonzero(self._present.reshape(len(self.members), -1).any(axis=1))
        if not len(whole):
            return np.full((size, *self.shape), np.nan)
        draws = self.members[whole if size == len(whole) else np.resize(rng.permutation(whole), size)]
        gaps = np.isnan(draws) & (self._count > 0)
        return np.where(gaps, super().sample(size, rng, noise), draws) if gaps.any() else draws

    def combine(self, weights: Array, offset: Array | float, rng: np.random.Generator) -> Distribution:
        if not self.coherent:
            return super().combine(weights, offset, rng)
        return Sampled(weighted(weights, self.members) + offset)
