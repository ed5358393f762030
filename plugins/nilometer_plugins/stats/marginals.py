"""Parametric distributions of one variable, fitted by maximum likelihood to many samples at once.

A sample is (observation, site), with NaN where missing. Parameters are (site,), and arguments broadcast
against them. A family that cannot hold a sample, as the gamma cannot hold a zero, has NaN parameters there.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import digamma, gammainc, gammaincinv, gammaln, kolmogorov, ndtr, ndtri, polygamma, xlogy

from nilometer_plugins.api.types import Array

KS_LEVEL = 0.05
MOST_GEV_SHAPE = 0.5
"""Above this the variance is infinite; below its negative, maximum likelihood is not regular."""


class Marginal(ABC):
    """One continuous distribution for each site."""

    parameter_count: ClassVar[int]

    @abstractmethod
    def logpdf(self, x: Array) -> Array: ...

    @abstractmethod
    def cdf(self, x: Array) -> Array: ...

    @abstractmethod
    def ppf(self, p: Array) -> Array: ...

    def at(self: Any, sites: Array) -> "Marginal":
        """The distributions of some of the sites. Subclasses are dataclasses of arrays and marginals."""
        parts = [getattr(self, field.name) for field in fields(self)]
        taken: Marginal = type(self)(
            *(p.at(sites) if isinstance(p, Marginal) else p[..., sites] for p in parts)
        )
        return taken


def mean_of(sample: Array) -> Array:
    """The mean over the first axis of the values that are not NaN; NaN, with no warning, if all are."""
    present = ~np.isnan(sample)
    count = present.sum(axis=0)
    return np.asarray(sample.sum(axis=0, where=present) / np.where(count > 0, count, np.nan))


def moments_of(sample: Array) -> tuple[Array, Array]:
    """The mean and the standard deviation about it, which is NaN for a constant sample."""
    mean = mean_of(sample)
    std = np.sqrt(mean_of((sample - mean) ** 2))
    return mean, np.where(std > 1e-7 * np.abs(mean), std, np.nan)


def _positive(sample: Array) -> Array:
    return np.where((sample <= 0).any(axis=0), np.nan, sample)


def _log(x: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(np.maximum(x, 0.0)))


def bisect(rising: Callable[[Array], Array], target: Array | float, low: Array, high: Array) -> Array:
    """Where between `low` and `high` a smooth, rising function meets `target`: 20 halvings, then a chord."""
    for _ in range(20):
        middle = (low + high) / 2
        short = rising(middle) < target
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    under, over = target - rising(low), rising(high) - target
    share = np.clip(under / np.where(under + over > 0, under + over, np.inf), 0, 1)
    return np.asarray(low + share * (high - low))


@dataclass(frozen=True)
class Exponential(Marginal):
    scale: Array
    parameter_count = 1

    @classmethod
    def fit(cls, sample: Array) -> Self:
        return cls(mean_of(_positive(sample)))

    def logpdf(self, x: Array) -> Array:
        return np.where(x < 0, -np.inf, -x / self.scale - np.log(self.scale))

    def cdf(self, x: Array) -> Array:
        return np.asarray(-np.expm1(-np.maximum(x, 0.0) / self.scale))

    def ppf(self, p: Array) -> Array:
        return np.asarray(-self.scale * np.log1p(-p))


@dataclass(frozen=True)
class Normal(Marginal):
    mean: Array
    std: Array
    parameter_count = 2

    @classmethod
    def fit(cls, sample: Array) -> Self:
        return cls(*moments_of(sample))

    def logpdf(self, x: Array) -> Array:
        return np.asarray(-(((x - self.mean) / self.std) ** 2) / 2 - np.log(self.std * np.sqrt(2 * np.pi)))

    def cdf(self, x: Array) -> Array:
        return np.asarray(ndtr((x - self.mean) / self.std))

    def ppf(self, p: Array) -> Array:
        return np.asarray(self.mean + self.std * ndtri(p))


@dataclass(frozen=True)
class LogNormal(Marginal):
    log: Normal
    parameter_count = 2

    @classmethod
    def fit(cls, sample: Array) -> Self:
        return cls(Normal.fit(np.log(_positive(sample))))

    def logpdf(self, x: Array) -> Array:
        log = np.log(np.where(x <= 0, 1.0, x))
        return np.where(x <= 0, -np.inf, self.log.logpdf(log) - log)

    def cdf(self, x: Array) -> Array:
        return self.log.cdf(_log(x))

    def ppf(self, p: Array) -> Array:
        return np.asarray(np.exp(self.log.ppf(p)))


@dataclass(frozen=True)
class Gamma(Marginal):
    shape: Array
    scale: Array
    parameter_count = 2

    @classmethod
    def fit(cls, sample: Array) -> Self:
        """Newton's method on log(shape) − ψ(shape) = log(mean) − mean(log), from Thom's approximation."""
        sample = _positive(sample)
        mean = mean_of(sample)
        gap = -mean_of(np.log(sample / mean))
        gap = np.where(gap > 1e-10, gap, np.nan)
        shape = (1 + np.sqrt(1 + 4 * gap / 3)) / (4 * gap)
        for _ in range(6):
            miss = np.log(shape) - digamma(shape) - gap
            shape = shape * np.exp(miss / (shape * polygamma(1, shape) - 1))
        return cls(shape, mean / shape)

    def logpdf(self, x: Array) -> Array:
        t = np.maximum(x, 0.0) / self.scale
        return np.where(
            x < 0, -np.inf, xlogy(self.shape - 1, t) - t - gammaln(self.shape) - np.log(self.scale)
        )

    def cdf(self, x: Array) -> Array:
        return np.asarray(gammainc(self.shape, np.maximum(x, 0.0) / self.scale))

    def ppf(self, p: Array) -> Array:
        return np.asarray(self.scale * gammaincinv(self.shape, p))


@dataclass(frozen=True)
class Weibull(Marginal):
    shape: Array
    scale: Array
    parameter_count = 2

    @classmethod
    def fit(cls, sample: Array) -> Self:
        """Bisection on the profile likelihood's equation for the shape."""
        log = np.log(_positive(sample))
        mean, std = moments_of(log)
        top = np.fmax.reduce(log, axis=0)

        def equation(shape: Array) -> Array:
            power = np.exp(shape * (log - top))
            return np.asarray(mean_of(power * log) / mean_of(power) - mean - 1 / shape)

        shape = bisect(equation, 0.0, 0.02 / std, 100 / std)
        return cls(shape, np.exp(top) * mean_of(np.exp(shape * (log - top))) ** (1 / shape))

    def logpdf(self, x: Array) -> Array:
        t = np.maximum(x, 0.0) / self.scale
        return np.where(
            x < 0, -np.inf, xlogy(self.shape - 1, t) - t**self.shape + np.log(self.shape / self.scale)
        )

    def cdf(self, x: Array) -> Array:
        return np.asarray(-np.expm1(-((np.maximum(x, 0.0) / self.scale) ** self.shape)))

    def ppf(self, p: Array) -> Array:
        return np.asarray(self.scale * (-np.log1p(-p)) ** (1 / self.shape))


@dataclass(frozen=True)
class GEV(Marginal):
    """The generalised extreme value distribution. A positive `shape` is a heavy upper tail."""

    location: Array
    scale: Array
    shape: Array
    parameter_count = 3

    @classmethod
    def fit(cls, sample: Array) -> Self:
        """Damped Newton steps from a Gumbel fit, with the squared scores standing in for the Hessian."""
        mean, std = moments_of(sample)
        standard = (sample - mean) / std

        def terms(theta: Array) -> Array:
            gev = cls(theta[..., 0], np.exp(theta[..., 1]), theta[..., 2])
            return np.where(np.isnan(standard), 0.0, np.maximum(gev.logpdf(standard), -1e6))

        theta = np.tile([-0.45, np.log(0.78), 0.0], (*mean.shape, 1))
        damping, best = np.ones(mean.shape), terms(theta).sum(axis=0)
        nudges = 1e-6 * np.eye(3).reshape(3, *[1] * sample.ndim, 3)
        for _ in range(200):
            above, below = terms(theta + np.stack([nudges, -nudges]))
            scores = np.clip(np.moveaxis(above - below, 0, -1) / 2e-6, -1e4, 1e4)
            scores[..., 2] *= theta[..., 2] * np.sign(scores[..., 2].sum(axis=0)) < MOST_GEV_SHAPE
            gradient = scores.sum(axis=0)
            settled = (np.abs(gradient).max(axis=-1) < 5e-3) | (damping > 1e6)
            if settled.all():
                break
            curvature = np.einsum("n...i,n...j->...ij", scores, scores) + damping[..., None, None] * np.eye(3)
            trial = theta + np.clip(np.linalg.solve(curvature, gradient[..., None])[..., 0], -1, 1)
            trial[..., 2] = np.clip(trial[..., 2], -MOST_GEV_SHAPE, MOST_GEV_SHAPE)
            value = terms(trial).sum(axis=0)
            better, clearly = (
                (value > best) & ~settled,
                value - best > (gradient * (trial - theta)).sum(-1) / 4,
            )
            theta, best = np.where(better[..., None], trial, theta), np.where(better, value, best)
            damping = np.where(settled, damping, np.where(better & clearly, damping / 2, damping * 3 + 0.1))
        return cls(mean + std * theta[..., 0], std * np.exp(theta[..., 1]), theta[..., 2])

    @property
    def _xi(self) -> Array:
        return np.where(np.abs(self.shape) < 1e-12, 1e-12, self.shape)

    def _gumbel(self, x: Array) -> Array:
        """`x` as a standard Gumbel variable; infinite outside the support."""
        with np.errstate(divide="ignore"):
            return np.asarray(
                np.log1p(np.maximum(self._xi * (x - self.location) / self.scale, -1.0)) / self._xi
            )

    def logpdf(self, x: Array) -> Array:
        t = self._gumbel(x)
        inside = np.clip(t, -100, 1e6)
        return np.where(np.isinf(t), -np.inf, -(1 + self._xi) * inside - np.exp(-inside) - np.log(self.scale))

    def cdf(self, x: Array) -> Array:
        return np.asarray(np.exp(-np.exp(-np.maximum(self._gumbel(x), -100))))

    def ppf(self, p: Array) -> Array:
        return np.asarray(self.location + self.scale * np.expm1(-self._xi * _log(-_log(p))) / self._xi)


def ks_pvalue(marginal: Marginal, sample: Array) -> Array:
    """The p-value of the Kolmogorov-Smirnov test, with Stephens's correction for a small sample."""
    count = np.maximum(np.isfinite(sample).sum(axis=0), 1)
    apart = np.arange(1, len(sample) + 1)[:, None] / count - marginal.cdf(np.sort(sample, axis=0))
    distance = np.fmax.reduce(np.maximum(apart, 1 / count - apart), axis=0)
    return np.asarray(kolmogorov(distance * (np.sqrt(count) + 0.12 + 0.11 / np.sqrt(count))))


def bic(marginal: Marginal, sample: Array) -> Array:
    """The Bayesian information criterion; infinite where the marginal could not be fitted."""
    present = np.isfinite(sample)
    likelihood = marginal.logpdf(sample).sum(axis=0, where=present)
    value = marginal.parameter_count * np.log(np.maximum(present.sum(axis=0), 1)) - 2 * likelihood
    return np.where(np.isfinite(value), value, np.inf)


def choose(candidates: Sequence[Marginal], sample: Array) -> Array:
    """For each site, the candidate of least BIC among those that pass the KS test, or else among all."""
    criterion = np.stack([bic(each, sample) for each in candidates])
    passed = np.stack([ks_pvalue(each, sample) > KS_LEVEL for each in candidates]) & np.isfinite(criterion)
    return np.asarray(np.where(passed | ~passed.any(axis=0), criterion, np.inf).argmin(axis=0))
