"""The form of both recipes' forecasts: a normal score, and a table that turns it into a value."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from nilometer_plugins.api import Array, Distribution, Normal, Transformed
from nilometer_plugins.stats.marginals import mean_of

_TAIL = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4.5, 7])[:, None]
"""How far beyond the sample's last normal score the table goes on."""
_LARGE_BATCH = 2000


def is_amount(sample: Array, quantity: str) -> Array:
    """Where `sample`, (observation, ...), cannot go below zero. Rain may by a rounding error, anomalies do."""
    least, most = np.fmin.reduce(sample, initial=np.inf), np.fmax.reduce(sample, initial=0.0)
    return np.asarray((quantity != "temperature") & (least >= (0.0 if quantity == "other" else -0.01 * most)))


def symmetric(values: Array, amount: Array) -> Array:
    """The cube root of amounts, which makes a gamma variable nearly normal; other values as they are."""
    return np.where(amount, np.cbrt(np.maximum(values, 0.0)), values)


def restored(values: Array, amount: Array) -> Array:
    """The inverse of `symmetric`."""
    return np.where(amount, np.maximum(values, 0.0) ** 3, values)


def interpolate(x: Array, known_x: Array, known_y: Array) -> Array:
    """`numpy.interp` for tables of (knot, ...) whose other axes are the last of `x`. Ties take the last."""
    size, shape = known_x[0].size, np.broadcast_shapes(x.shape, known_x.shape[1:])
    if len(shape) >= known_x.ndim and size > _LARGE_BATCH:  # bounds the memory, and stays in the cache
        result = np.empty(shape)
        for level, part in enumerate(np.broadcast_to(x, shape)):
            result[level] = interpolate(part, known_x, known_y)
        return result
    column = np.arange(size).reshape(known_x.shape[1:])
    xs, ys, last = known_x.ravel(), known_y.ravel(), (len(known_x) - 2) * size + column
    at = np.broadcast_to(column, shape)
    for power in reversed(range((len(known_x) - 2).bit_length())):
        trial = np.minimum(at + (size << power), last)
        at = np.where(xs[trial] <= x, trial, at)
    left, right = xs[at], xs[at + size]
    share = np.where(
        x >= right, 1.0, (np.clip(x, left, right) - left) / np.where(right > left, right - left, 1)
    )
    return np.asarray(ys[at] + share * (ys[at + size] - ys[at]))


@dataclass(frozen=True)
class Table:
    """A quantile function: `values` at normal `scores`, both (knot, ...) and rising, and linear between.

    Equal values make a point mass, such as that of no rain.
    """

    scores: Array
    values: Array

    @classmethod
    def empirical(cls, sample: Array, amount: Array, smooth: Array | float = 0.0) -> Self:
        """The i-th of n values at the probability i / (n + 1), with normal tails in the `symmetric` scale.

        Args:
            sample: (observation, site).
            smooth: How far to move the values towards a normal distribution in that scale, from 0 to 1.
        """
        ordered = np.sort(np.concatenate([sample, np.full((1, sample.shape[1]), np.nan)]), axis=0)
        ordered = np.where(amount, np.maximum(ordered, 0.0), ordered)
        count = np.maximum(np.isfinite(ordered).sum(axis=0), 1)
        rank = np.minimum(np.arange(len(ordered))[:, None], count - 1)
        scores, root = ndtri((rank + 1) / (count + 1)), symmetric(ordered, amount)
        mean = mean_of(root)
        slope = np.sqrt(mean_of((root - mean) ** 2) / np.maximum(mean_of(scores**2 + 0.0 * root), 1e-12))
        root = np.take_along_axis(root, rank, axis=0)
        root = root + smooth * (mean + slope * scores - root)
        values = np.where(smooth > 0, restored(root, amount), np.take_along_axis(ordered, rank, axis=0))
        below = np.minimum(restored(root[0] - slope * _TAIL[::-1], amount), values[0])
        above = np.maximum(restored(root[-1] + slope * _TAIL, amount), values[-1])
        flat = ~(values[-1] > values[0])
        return cls(
            np.concatenate([scores[0] - _TAIL[::-1], scores, scores[-1] + _TAIL]),
            np.where(flat, values[0], np.concatenate([below, values, above])),
        )

    @classmethod
    def stack(cls, tables: Sequence["Table"]) -> Self:
        """Tables of (knot, site), one for each lead, as one of (knot, lead, site)."""
        knots = max(len(table.scores) for table in tables)
        shape = knots, len(tables), tables[0].scores.shape[1]
        whole = cls(np.empty(shape), np.empty(shape))
        for lead, table in enumerate(tables):
            rows = np.minimum(np.arange(knots), len(table.scores) - 1)
            whole.scores[:, lead], whole.values[:, lead] = table.scores[rows], table.values[rows]
        return whole

    def where(self, condition: Array, other: "Table") -> "Table":
        """This table at the sites where `condition` holds, and `other` elsewhere."""
        both = Table.stack([self, other])
        return Table(*(np.where(condition, part[:, 0], part[:, 1]) for part in (both.scores, both.values)))

    def value(self, score: Array) -> Array:
        return interpolate(score, self.scores, self.values)

    def score(self, value: Array) -> Array:
        """The highest score that gives no more than `value`."""
        inside = interpolate(value, self.values, self.scores)
        return np.where(value < self.values[0], -np.inf, np.where(value >= self.values[-1], np.inf, inside))

    def distribution(self, mean: Array, std: Array) -> Distribution:
        """That of the value, if its score is normal."""
        return Transformed(Normal(mean, std), self.value, self.score)
