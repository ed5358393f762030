"""Gaussian kernel densities, eight ways to choose their bandwidth, and a kernel with GEV tails.

Samples are (observation, site), with NaN where missing, as in `marginals`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from scipy.special import ndtr, ndtri

from nilometer_plugins.api.types import Array
from nilometer_plugins.stats.marginals import GEV, Marginal, bisect, mean_of, moments_of

Selector = Literal["mise", "amise", "mlcv", "ucv", "bcv", "ccv", "mcv", "tcv"]
_ROUGHNESS = 1 / (2 * np.sqrt(np.pi))
"""The integral of the squared kernel."""


def _phi(square: Array) -> Array:
    """The kernel at u, given u²."""
    return np.asarray(np.exp(-square / 2) / np.sqrt(2 * np.pi))


def _g(square: Array) -> Array:
    """The kernel convolved with itself."""
    return np.asarray(_ROUGHNESS * np.exp(-square / 4))


def _g4(square: Array) -> Array:
    """The fourth derivative of `_g`."""
    return np.asarray((square**2 - 12 * square + 12) * _g(square) / 16)


_PAIR_TERMS: dict[str, Callable[[Array, Array], Array]] = {
    "ucv": lambda s, trim: _g(s) - 2 * _phi(s),
    "bcv": lambda s, trim: _g4(s) / 4,
    "ccv": lambda s, trim: _g(s) - _phi(s) * (1 + (s - 1) / 2 - (s**2 - 6 * s + 3) / 8),
    "mcv": lambda s, trim: _g(s) - _phi(s) * (1 + (s - 1) / 2),
    "tcv": lambda s, trim: _g(s) - 2 * _phi(s) * (s > trim**2),
}
"""What each pair of observations, u² = s apart, adds to a cross-validated integrated squared error."""


def bandwidth(sample: Array, selector: Selector) -> Array:
    """The kernel's standard deviation for each site.

    It is sought between 0.1 and 2 times (for CCV, 1 times) the oversmoothing bandwidth, on standardised
    values, so that it scales with the units and ties cannot drive it to zero.
    """
    mean, std = moments_of(sample)
    n = np.maximum(np.isfinite(sample).sum(axis=0), 2)
    std = std * np.sqrt(n / (n - 1))
    standard = (sample - mean) / std
    apart = np.nan_to_num((standard[:, None] - standard) ** 2, nan=1e12)
    pairs = apart[np.triu_indices(len(sample), 1)]
    if selector == "amise":
        return np.asarray(std * _plug_in(pairs, n))
    apart[np.diag_indices(len(sample))] = 1e12

    def loss(h: Array) -> Array:
        if selector == "mise":  # exact for a normal density (Marron and Wand 1992)
            return np.asarray(1 / (n * h) + (1 - 1 / n) / np.sqrt(1 + h**2) - 2**1.5 / np.sqrt(2 + h**2))
        if selector == "mlcv":
            return -mean_of(np.log(_phi(apart / h**2).sum(axis=1) / h + 1e-300) + 0.0 * standard)
        total = 2 * _PAIR_TERMS[selector](pairs / h**2, 1 / (n * h)).sum(axis=0)
        return np.asarray((_ROUGHNESS + total / (n - 1)) / (n * h))

    oversmoothed = 1.1439 * n**-0.2
    return np.asarray(std * _least(loss, 0.1 * oversmoothed, (1 if selector == "ccv" else 2) * oversmoothed))


def _plug_in(pairs: Array, n: Array) -> Array:
    """The AMISE optimum, with the density's curvature estimated in two stages (Sheather and Jones 1991)."""
    pilot = np.sqrt(2) * (2 / (7 * n)) ** (1 / 9)
    s = pairs / pilot**2
    sixth = (2 * ((s**3 - 15 * s**2 + 45 * s - 15) * _phi(s)).sum(axis=0) - 15 * n * _phi(0.0 * n)) / pilot**7
    pilot = (-6 * _phi(0.0 * n) * n / sixth) ** (1 / 7)
    s = pairs / pilot**2
    fourth = (2 * ((s**2 - 6 * s + 3) * _phi(s)).sum(axis=0) + 3 * n * _phi(0.0 * n)) / pilot**5
    return np.asarray((_ROUGHNESS * n / fourth) ** 0.2)


def _least(loss: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """The minimum on ever finer grids; the first is wide, as cross-validation has local minima."""
    for points in (24, 7, 7, 7, 7):
        grid = np.geomspace(low, high, points)
        best = np.nan_to_num(np.stack([loss(h) for h in grid])).argmin(axis=0)
        around = np.clip(best + np.arange(-1, 2)[:, None], 0, points - 1)
        low, found, high = np.take_along_axis(grid, around, axis=0)
    return np.asarray(found)


@dataclass(frozen=True)
class Kernel(Marginal):
    """A Gaussian kernel density estimate."""

    sample: Array
    bandwidth: Array
    parameter_count = 1

    @classmethod
    def fit(cls, sample: Array, selector: Selector = "ccv") -> Self:
        return cls(sample, bandwidth(sample, selector))

    def _scores(self, x: Array) -> Array:
        centres = self.sample.reshape(len(self.sample), *[1] * (np.ndim(x) - 1), -1)
        return np.asarray((x - centres) / self.bandwidth)

    def logpdf(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(mean_of(_phi(self._scores(x) ** 2)) / self.bandwidth))

    def cdf(self, x: Array) -> Array:
        return mean_of(ndtr(self._scores(x)))

    def ppf(self, p: Array) -> Array:
        shift = self.bandwidth * ndtri(p)
        return bisect(self.cdf, p, np.fmin.reduce(self.sample) + shift, np.fmax.reduce(self.sample) + shift)


@dataclass(frozen=True)
class Spliced(Marginal):
    """The kernel's density from `low` to `high` and the GEV's outside, scaled to integrate to 1."""

    kernel: Kernel
    gev: GEV
    low: Array
    high: Array
    parameter_count = 4

    @classmethod
    def of(cls, kernel: Kernel, gev: GEV) -> Self:
        """Yazdandoost et al. (2021), section 3.1.1.

        The GEV takes one bandwidth at each end of the sample, and goes on inwards until the two densities
        cross. If they do not before the median, the density steps at the end of that bandwidth.
        """
        median = kernel.ppf(np.full(kernel.bandwidth.shape, 0.5))

        def excess(x: Array) -> Array:
            return np.asarray(np.exp(gev.logpdf(x)) - np.exp(kernel.logpdf(x)))

        def joint(start: Array) -> Array:
            grid = start + np.linspace(0, 1, 33)[:, None] * (median - start)
            side = np.sign(excess(start))
            crossed = side * excess(grid) < 0
            after = crossed.argmax(axis=0)
            before, beyond = np.take_along_axis(grid, np.stack([np.maximum(after - 1, 0), after]), axis=0)
            return bisect(lambda x: -side * excess(x), 0.0, before, beyond)

        low = np.minimum(np.fmin.reduce(kernel.sample) + kernel.bandwidth, median)
        high = np.maximum(np.fmax.reduce(kernel.sample) - kernel.bandwidth, median)
        return cls(kernel, gev, joint(low), joint(high))

    @cached_property
    def _masses(self) -> tuple[Array, Array, Array]:
        """The unscaled probability up to `low`, up to `high`, and in all."""
        lower = self.gev.cdf(self.low)
        upper = lower + self.kernel.cdf(self.high) - self.kernel.cdf(self.low)
        return lower, upper, upper + 1 - self.gev.cdf(self.high)

    def logpdf(self, x: Array) -> Array:
        inside = (x > self.low) & (x < self.high)
        return np.asarray(
            np.where(inside, self.kernel.logpdf(x), self.gev.logpdf(x)) - np.log(self._masses[2])
        )

    def cdf(self, x: Array) -> Array:
        centre = self.kernel.cdf(np.clip(x, self.low, self.high)) - self.kernel.cdf(self.low)
        upper = self.gev.cdf(np.maximum(x, self.high)) - self.gev.cdf(self.high)
        return np.asarray((self.gev.cdf(np.minimum(x, self.low)) + centre + upper) / self._masses[2])

    def ppf(self, p: Array) -> Array:
        lower, upper, total = self._masses
        mass = p * total
        tail = self.gev.ppf(np.clip(np.where(mass <= lower, mass, 1 - (total - mass)), 0, 1))
        centre = bisect(
            self.kernel.cdf, mass - lower + self.kernel.cdf(self.low), self.low + 0 * p, self.high
        )
        return np.where((mass <= lower) | (mass >= upper), tail, centre)
