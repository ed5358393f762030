"""The two forms in which a stored forecast is scored: a table of quantiles, or ensemble members.

Values have the probability or member on the first axis, and the cases on the others. Missing is NaN.
"""

from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from nilometer_plugins.api import Array

_FARTHEST_SCORE = 7.0


def ratio(above: Array | float, below: Array | float) -> Array:
    """The quotient, or NaN where the divisor is zero."""
    return np.asarray(above / np.where(below == 0, np.nan, below))


def _pick(values: Array, index: Array) -> Array:
    """For each case, the value at its own position on the first axis."""
    return np.asarray(values.reshape(-1).take(index.ravel() * index.size + np.arange(index.size))).reshape(
        index.shape
    )


def _squared_cdf_integral(z: Array) -> Array:
    """The integral of Φ² from minus infinity to z."""
    cdf = ndtr(z)
    return np.asarray(
        cdf * (z * cdf + np.sqrt(2 / np.pi) * np.exp(-z * z / 2)) - ndtr(2**0.5 * z) / np.pi**0.5
    )


class Quantiles:
    """A distribution whose quantile function is linear in normal scores between two or more given points.

    The outer pieces carry on into the tails, so a Gaussian is exact. Equal quantiles are a point mass.
    """

    def __init__(self, probabilities: Array, values: Array) -> None:
        z = np.clip(ndtri(probabilities), 1 - _FARTHEST_SCORE, _FARTHEST_SCORE - 1)
        if (values[1:] < values[:-1]).any():
            values = np.sort(values, axis=0)
        lowest = values[0] - (values[1] - values[0]) * (_FARTHEST_SCORE + z[0]) / (z[1] - z[0])
        highest = values[-1] + (values[-1] - values[-2]) * (_FARTHEST_SCORE - z[-1]) / (z[-1] - z[-2])
        self._z = np.concatenate([[-_FARTHEST_SCORE], z, [_FARTHEST_SCORE]])
        self._knots = np.concatenate([lowest[None], values, highest[None]])
        self._rise = np.diff(self._knots, axis=0)
        self._missing = 0 * self._rise.sum(axis=0)

    @cached_property
    def mean(self) -> Array:
        return np.asarray(self._knots[0] + self._integral(self._z * ndtr(-self._z) - self._density))

    @cached_property
    def variance(self) -> Array:
        slope = self._rise / np.diff(self._z)[:, None, None]
        start = self._knots[:-1] - self.mean - slope * self._z[:-1, None, None]
        mass, first = np.diff(ndtr(self._z)), -np.diff(self._density)
        second = mass - np.diff(self._z * self._density)
        parts = ((mass, start**2), (first, 2 * start * slope), (second, slope**2))
        return np.asarray(sum(np.tensordot(weight, part, 1) for weight, part in parts))

    def quantile(self, probability: float) -> Array:
        z = ndtri(probability)
        piece = np.searchsorted(self._z, z) - 1
        share = (z - self._z[piece]) / (self._z[piece + 1] - self._z[piece])
        return np.asarray(self._knots[piece] + share * self._rise[piece] + self._missing)

    def below(self, value: Array) -> Array:
        """P(X < value)."""
        return np.asarray(ndtr(self._locate(value, self._knots < value)[1]))

    def above(self, value: Array) -> Array:
        """P(X > value)."""
        piece, z = self._locate(value, self._knots <= value)
        # A point mass at the bottom, such as no rain, ends somewhere inside the piece that follows it.
        # The piece after that, carried backwards, says where.
        on_mass = (piece > 1) & (piece < len(self._z) - 2) & (_pick(self._knots, piece) == self._knots[0])
        if on_mass.any():
            after = np.minimum(piece + 1, len(self._rise) - 1)
            slope = _pick(self._rise, after) / np.diff(self._z)[after]
            z = np.where(
                on_mass, np.fmax(z, self._z[after] - ratio(_pick(self._knots, after) - value, slope)), z
            )
        return np.asarray(ndtr(-z) + self._missing)

    def transform(self, observed: Array) -> tuple[Array, Array]:
        """The range over which the probability integral transform of each observation is uniform."""
        upper = 1 - self.above(observed)
        return np.where((self._knots == observed).any(axis=0), self.below(observed), upper), upper

    def crps(self, observed: Array) -> Array:
        """The integral of (F − 1[x ≥ observed])² over x, in closed form for each piece."""
        passed = self._knots <= observed
        piece, z = self._locate(observed, passed)
        width = np.diff(self._z)
        left, right = _squared_cdf_integral(self._z), _squared_cdf_integral(-self._z)
        whole = np.tensordot(np.diff(left) / width, self._rise * passed[1:], 1)
        whole -= np.tensordot(np.diff(right) / width, self._rise * ~passed[:-1], 1)
        split = _squared_cdf_integral(z) - left[piece] + _squared_cdf_integral(-z) - right[piece + 1]
        split *= _pick(self._rise, piece) / width[piece] * (passed[0] & ~passed[-1])
        return np.asarray(whole + split + abs(observed - np.clip(observed, self._knots[0], self._knots[-1])))

    @property
    def _density(self) -> Array:
        return np.asarray(np.exp(-(self._z**2) / 2) / np.sqrt(2 * np.pi))

    def _integral(self, antiderivative: Array) -> Array:
        return np.tensordot(np.diff(antiderivative) / np.diff(self._z), self._rise, 1)

    def _locate(self, value: Array, passed: Array) -> tuple[Array, Array]:
        """The piece that holds each value, and its normal score, given the knots that it has passed."""
        count = passed.sum(axis=0, dtype=np.int16).astype(np.intp)
        piece = np.clip(count - 1, 0, len(self._rise) - 1)
        share = ratio(value - _pick(self._knots, piece), _pick(self._rise, piece))
        share = np.where(count == 0, 0, np.where(passed[-1], 1, share))
        return piece, self._z[piece] + share * np.diff(self._z)[piece] + self._missing + 0 * value


class Members:
    """An ensemble, whose members are counted case by case. `fair` gives the CRPS of Ferro (2014)."""

    def __init__(self, values: Array, fair: bool = False) -> None:
        self._sorted = np.sort(values, axis=0)
        self._fair = fair
        self.count = np.isfinite(values).sum(axis=0)

    @cached_property
    def mean(self) -> Array:
        return ratio(np.nansum(self._sorted, axis=0), self.count)

    @cached_property
    def variance(self) -> Array:
        squares = np.nansum((self._sorted - self.mean) ** 2, axis=0)
        return ratio(squares, self.count - (self.count > 1))

    def quantile(self, probability: float) -> Array:
        last = np.maximum(self.count - 1, 0)
        rank = np.clip(probability * (self.count + 1) - 1, 0, last)
        index = rank.astype(np.intp)
        lower, upper = _pick(self._sorted, index), _pick(self._sorted, np.minimum(index + 1, last))
        return np.asarray(lower + (rank - index) * (upper - lower))

    def below(self, value: Array) -> Array:
        """P(X < value)."""
        return ratio((self._sorted < value).sum(axis=0) + 0 * value, self.count)

    def above(self, value: Array) -> Array:
        """P(X > value)."""
        return ratio((self._sorted > value).sum(axis=0) + 0 * value, self.count)

    def transform(self, observed: Array) -> tuple[Array, Array]:
        """The share of (0, 1) that belongs to the ranks which each observation could take."""
        scale = self.count / (self.count + 1)
        return self.below(observed) * scale, 1 - self.above(observed) * scale

    def crps(self, observed: Array) -> Array:
        errors = self._sorted - observed
        rank = np.arange(1, len(errors) + 1).reshape(-1, *[1] * observed.ndim)
        spread = np.nansum((2 * rank - self.count - 1) * errors, axis=0)
        others = np.maximum(self.count - self._fair, 1)
        return ratio(np.nansum(abs(errors), axis=0) - spread / others + 0 * observed, self.count)


Form = Quantiles | Members
