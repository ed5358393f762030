"""Quantile functions as tables: the values at fixed normal scores, joined by straight lines.

A curve is an array of (knot, *batch) that does not fall along its first axis. Beyond the outer knots
it goes on straight. Reading it either way costs a few array operations, whatever it describes.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from nilometer_plugins.api import Array

SPACING = float(ndtri(0.9)) / 8
"""Puts knots at the 10, 50 and 90% points."""
KNOTS = SPACING * np.arange(-30, 31)


def _cells(curve: Array) -> tuple[Array, Array, int]:
    """The curve laid flat, the place of each cell's first knot in it, and the stride between knots."""
    size = curve[0].size
    return curve.ravel(), np.arange(size).reshape(curve.shape[1:]), size


def along(curve: Array, position: ArrayLike) -> Array:
    """The curve at a fractional index of its first axis, which broadcasts against the batch."""
    flat, cell, stride = _cells(curve)
    at = np.asarray(position, float)
    knot = np.fmin(np.fmax(at, 0), len(curve) - 2).astype(np.intp)
    index = knot * stride + cell
    low = flat[index]
    return np.asarray(low + (at - knot) * (flat[index + stride] - low))


def position_of(curve: Array, value: ArrayLike) -> Array:
    """The inverse of `along`: the end of a level stretch, and infinite beyond a level tail."""
    flat, cell, stride = _cells(curve)
    given = np.asarray(value, float)
    knot = np.zeros(np.broadcast_shapes(given.shape, cell.shape), np.intp)
    last = len(curve) - 2
    for power in reversed(range(last.bit_length())):
        further = np.minimum(knot + 2**power, last)
        knot = np.where(flat[further * stride + cell] <= given, further, knot)
    low, high = flat[knot * stride + cell], flat[(knot + 1) * stride + cell]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((high == low) & (given == low), np.inf, knot + (given - low) / (high - low))


def value_at(curve: Array, score: ArrayLike) -> Array:
    """The quantile at a normal score."""
    return along(curve, (np.clip(score, -40, 40) - KNOTS[0]) / SPACING)


def score_of(curve: Array, value: ArrayLike) -> Array:
    """The normal score of the probability of not exceeding `value`."""
    return np.asarray(KNOTS[0] + SPACING * position_of(curve, value))


def of_sample(sample: Array, scores: Array = KNOTS) -> Array:
    """The quantiles at `scores` of a sample along the first axis, where NaN is missing: (score, *batch).

    The i-th of n values stands at the probability (i − ½)/n, so that samples of any size are alike.
    Past the least and the greatest, the curve goes on by one standard deviation for each unit of score.
    """
    ranked = np.sort(np.concatenate([sample, np.full((2, *sample.shape[1:]), np.nan)]), axis=0)
    count = np.isfinite(ranked).sum(axis=0)
    known = np.maximum(count, 1)
    ranked = np.fmax.accumulate(ranked[: known.max() + 1], axis=0)
    wanted = scores.reshape(-1, *[1] * count.ndim)
    edge = -ndtri(0.5 / known)
    inside = along(ranked, np.clip(ndtr(wanted) * known - 0.5, 0, known - 1))
    spread = np.sqrt(np.nansum((sample - np.nansum(sample, axis=0) / known) ** 2, axis=0) / known)
    return np.asarray(inside + spread * (wanted - np.clip(wanted, -edge, edge)))


@dataclass(frozen=True)
class FourthRoot:
    """z = ±4((1 + |q|/scale)^¼ − 1): nearly a logarithm for floods, straight through zero, never bounded."""

    scale: Array

    def forward(self, flow: ArrayLike) -> Array:
        ratio = np.asarray(flow, float) / self.scale
        return np.asarray(np.copysign(4 * (np.sqrt(np.sqrt(1 + np.abs(ratio))) - 1), ratio))

    def inverse(self, z: Array) -> Array:
        return np.asarray(np.copysign(np.square(np.square(1 + np.abs(z) / 4)) - 1, z) * self.scale)
