"""Distributions made of others: a weighted mixture, and a choice between two at each site."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from nilometer_plugins.api.distributions.base import Distribution
from nilometer_plugins.api.distributions.elliptical import Normal, StudentT
from nilometer_plugins.api.types import Array

_TOLERANCE = 1e-9
_SECANT_ITERATIONS = 16
_MOST_ITERATIONS = 90


class Mixture(Distribution):
    """A weighted average of `components`, one distribution of shape (component, lead, site).

    `weights` broadcast to that shape and are normalised here. A component that is NaN has no weight.
    """

    def __init__(self, components: Distribution, weights: ArrayLike = 1.0) -> None:
        self.components = components
        self.shape = components.shape[1:]
        given = np.where(np.isfinite(components.ppf(0.5)), np.asarray(weights, float), 0.0)
        total = given.sum(axis=0)
        self.weights = given / np.where(total > 0, total, np.nan)
        first = self.weights[:, :1]
        self.coherent = components.coherent and bool(np.all(~(np.abs(self.weights - first) > 1e-12)))

    def _average(self, values: Array) -> Array:
        return np.asarray((self.weights * np.where(self.weights > 0, values, 0.0)).sum(axis=-3))

    def _per_component(self, values: ArrayLike) -> Array:
        given = np.asarray(values, float)
        return np.expand_dims(given, -3) if given.ndim >= 2 else given

    def mean(self) -> Array:
        return self._average(self.components.mean())

    def std(self) -> Array:
        return np.sqrt(
            self._average(self.components.std() ** 2 + (self.components.mean() - self.mean()) ** 2)
        )

    def cdf(self, x: ArrayLike) -> Array:
        return np.minimum(self._average(self.components.cdf(self._per_component(x))), 1.0)

    def ppf(self, p: ArrayLike) -> Array:
        """The Illinois method on normal scores, between the least and greatest quantile of the components."""
        quantiles = np.where(self.weights > 0, self.components.ppf(self._per_component(p)), np.nan)
        low, high = np.fmin.reduce(quantiles, axis=-3), np.fmax.reduce(quantiles, axis=-3)
        wanted = _score(np.asarray(p, float))
        under, over = _score(self.cdf(low)) - wanted, _score(self.cdf(high)) - wanted
        high = np.where(under >= 0, low, high)
        moved_low = np.zeros(low.shape, bool)
        with np.errstate(divide="ignore", invalid="ignore"):
            for iteration in range(_MOST_ITERATIONS):
                open_ = high > np.nextafter(low, np.inf)
                if not open_.any():
                    break
                # A point mass stalls the secant, so later rounds bisect, down to the last bit.
                share = 0.5 if iteration >= _SECANT_ITERATIONS else np.nan_to_num(under / (under - over))
                guess = np.where(open_, low + np.clip(share, 0.0, 1.0) * (high - low), high)
                miss = _score(self.cdf(guess)) - wanted
                short, hit = miss < 0, np.abs(miss) < _TOLERANCE
                relax = np.where((short == moved_low) & (iteration > 0), 0.5, 1.0)
                under, over = np.where(short, miss, under * relax), np.where(short, over * relax, miss)
                low, high = np.where(short | hit, guess, low), np.where(~short | hit, guess, high)
                moved_low = short
        return np.where((low < 0) & (high > 0), 0.0, high)  # bits are too dense around zero to count down

    def sample(self, size: int, rng: np.random.Generator, noise: Array | None = None) -> Array:
        if not self.coherent:
            return super().sample(size, rng, noise)
        scores = self._noise(size, rng, noise)
        edges = np.cumsum(self.weights, axis=0)
        levels = rng.random((size, 1, 1, 1))
        seeds = rng.spawn(size)
        draws = np.empty((size, *self.shape))
        for member in range(size):
            chosen = np.minimum((edges <= levels[member]).sum(axis=0), len(edges) - 1)
            paths = self.components.sample(1, seeds[member], scores[member : member + 1])[0]
            draws[member] = np.take_along_axis(paths, chosen[None], axis=0)[0]
        return np.where(np.isnan(edges[-1]), np.nan, draws)

    def combine(self, weights: Array, offset: Array | float, rng: np.random.Generator) -> Distribution:
        if self.coherent and isinstance(self.components, Normal | StudentT):
            shares = np.fmax.reduce(self.weights, axis=1, keepdims=True)
            return Mixture(self.components.combine(weights, offset, rng), shares)
        return super().combine(weights, offset, rng)


def _score(p: Array) -> Array:
    return np.asarray(ndtri(np.clip(p, 1e-15, 1 - 1e-15)))


class Choice(Distribution):
    """`first` where `condition` holds and `second` elsewhere: a forecast with its fallback."""

    def __init__(self, condition: ArrayLike, first: Distribution, second: Distribution) -> None:
        self.first, self.second = first, second
        self.shape = np.broadcast_shapes(first.shape, second.shape)
        self.condition = np.broadcast_to(np.asarray(condition, bool), self.shape)
        whole_paths = bool((self.condition == self.condition[..., :1, :]).all())
        self.coherent = first.coherent and second.coherent and whole_paths

    def mean(self) -> Array:
        return np.where(self.condition, self.first.mean(), self.second.mean())

    def std(self) -> Array:
        return np.where(self.condition, self.first.std(), self.second.std())

    def cdf(self, x: ArrayLike) -> Array:
        return np.where(self.condition, self.first.cdf(x), self.second.cdf(x))

    def ppf(self, p: ArrayLike) -> Array:
        return np.where(self.condition, self.first.ppf(p), self.second.ppf(p))

    def sample(self, size: int, rng: np.random.Generator, noise: Array | None = None) -> Array:
        return np.where(
            self.condition, self.first.sample(size, rng, noise), self.second.sample(size, rng, noise)
        )

    def combine(self, weights: Array, offset: Array | float, rng: np.random.Generator) -> Distribution:
        if not self.coherent:
            return super().combine(weights, offset, rng)
        first, second = (part.combine(weights, offset, rng) for part in (self.first, self.second))
        return Choice(self.condition[..., :1, :], first, second)
