"""Distributions derived from another: by a rising map, by censoring, or with a point mass at zero."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from nilometer_plugins.api.distributions.base import Distribution
from nilometer_plugins.api.types import Array


class Transformed(Distribution):
    """The distribution of `from_base(X)` for X from `base`.

    Both maps rise, and take arrays of (..., lead, site). `to_base` gives −inf below the support.
    """

    def __init__(
        self, base: Distribution, from_base: Callable[[Array], Array], to_base: Callable[[Array], Array]
    ) -> None:
        self.base, self.from_base, self.to_base = base, from_base, to_base
        self.shape, self.coherent = base.shape, base.coherent

    def cdf(self, x: ArrayLike) -> Array:
        value = np.asarray(x, float)
        return self.base.cdf(
            self.to_base(np.broadcast_to(value, np.broadcast_shapes(value.shape, self.shape)))
        )

    def ppf(self, p: ArrayLike) -> Array:
        return self.from_base(self.base.ppf(p))

    def sample(self, size: int, rng: np.random.Generator, noise: Array | None = None) -> Array:
        return self.from_base(self.base.sample(size, rng, noise))


class Censored(Transformed):
    """`base`, with all that lies below `lower` gathered in a point mass there. −inf censors nothing."""

    def __init__(self, base: Distribution, lower: ArrayLike = 0.0) -> None:
        bound = np.asarray(lower, float)
        super().__init__(base, lambda x: np.maximum(x, bound), lambda x: np.where(x < bound, -np.inf, x))


class ZeroInflated(Distribution):
    """Exactly zero with probability `zero`, and else a draw from `positive`, which lies above zero."""

    def __init__(self, positive: Distribution, zero: ArrayLike) -> None:
        self.positive, self.shape = positive, positive.shape
        self.zero = np.broadcast_to(np.asarray(zero, float), self.shape)

    def _wet(self, values: Array) -> Array:
        """`values` times the chance of not being zero; a site that is always zero needs no `positive`."""
        return np.asarray((1 - self.zero) * np.where(self.zero == 1, 0.0, values))

    def mean(self) -> Array:
        return self._wet(self.positive.mean())

    def std(self) -> Array:
        return np.sqrt(self._wet(self.positive.std() ** 2 + self.zero * self.positive.mean() ** 2))

    def cdf(self, x: ArrayLike) -> Array:
        value = np.asarray(x, float)
        return np.asarray(np.heaviside(value, 1.0) * (self.zero + self._wet(self.positive.cdf(value))))

    def ppf(self, p: ArrayLike) -> Array:
        dry = (np.asarray(p, float) <= self.zero) & (self.zero > 0)
        within = np.where(dry, 0.5, (p - self.zero) / np.where(self.zero == 1, 1.0, 1 - self.zero))
        return np.where(dry, 0.0, self.positive.ppf(within))
