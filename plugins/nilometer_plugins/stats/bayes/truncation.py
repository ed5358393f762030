"""Draws from a multivariate normal that is truncated to a box (Tyralis 2015, eq. 4.23).

Rejection gives exact draws, and most often all of them. Each draw that is left gets two Gibbs chains of its
own, which start from opposite sides and share their random numbers, and run until they have met.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from nilometer_plugins.api import Array

MOST_RHAT = 1.01
"""A potential scale reduction above this means that the chains have not converged."""

_MET = 1.001
_LEAST_ACCEPTED = 0.05


def truncated_normal(
    mean: Array,
    covariance: Array,
    lower: ArrayLike,
    upper: ArrayLike,
    rng: np.random.Generator,
    *,
    scale: ArrayLike = 1.0,
    kind: ArrayLike = 0,
    most_sweeps: int = 200,
) -> tuple[Array, float]:
    """One independent draw for each row of `mean`, (draw, lead), and the potential scale reduction.

    That is Gelman and Rubin's √(1 + between / within) at the worst lead, and 1 if no chain was needed.

    Args:
        covariance: (lead, lead), or (kind, lead, lead); positive definite.
        lower, upper: One value or (lead,); they may be infinite.
        scale: What each draw's standard deviations are multiplied by, (draw,).
        kind: Which covariance each draw has, (draw,).
    """
    count, leads = mean.shape
    matrices = covariance.reshape(-1, leads, leads)
    kinds, scales = np.broadcast_to(kind, count), np.broadcast_to(scale, count)[:, None]
    low, high = (np.asarray(lower) - mean) / scales, (np.asarray(upper) - mean) / scales
    roots = np.linalg.cholesky(matrices)
    draws, waiting = np.empty_like(mean), np.arange(count)
    while len(waiting):
        for each in np.unique(kinds[waiting]):
            rows = waiting[kinds[waiting] == each]
            draws[rows] = rng.standard_normal((len(rows), leads)) @ roots[each].T
        outside = ((draws[waiting] < low[waiting]) | (draws[waiting] > high[waiting])).any(axis=1)
        waiting = waiting[outside]
        if outside.mean() > 1 - _LEAST_ACCEPTED:
            break
    rhat = 1.0
    if len(waiting):
        own = kinds[waiting]
        reach = 2 * np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))[own]
        middle = np.clip(0.0, low[waiting], high[waiting])
        chains = np.clip([middle - reach, middle + reach], low[waiting], high[waiting])
        precisions = np.linalg.inv(matrices)
        for _ in range(most_sweeps):
            _sweep(chains, precisions, own, low[waiting], high[waiting], rng)
            draws[waiting] = chains[0]
            between = ((chains[0] - chains[1]) ** 2).sum(axis=0) / (2 * count)
            rhat = float(np.sqrt(1 + between / np.maximum(draws.var(axis=0), 1e-300)).max())
            if rhat < _MET:
                break
    return np.clip(mean + scales * draws, lower, upper), rhat


def _sweep(
    chains: Array, precisions: Array, kinds: Array, low: Array, high: Array, rng: np.random.Generator
) -> None:
    """Draw each lead of `chains`, (2, draw, lead), anew, given the others."""
    for lead in range(chains.shape[2]):
        rows = precisions[kinds, lead]
        spread = rows[:, lead] ** -0.5
        centre = chains[..., lead] - np.einsum("cdl,dl->cd", chains, rows) * spread**2
        a, b = (low[:, lead] - centre) / spread, (high[:, lead] - centre) / spread
        # The normal distribution function keeps its digits only in the lower tail.
        side, level = np.where(a > 0, -1.0, 1.0), rng.random(len(kinds))
        score = side * ndtri(np.maximum((1 - level) * ndtr(side * a) + level * ndtr(side * b), 1e-300))
        chains[..., lead] = centre + spread * np.clip(score, a, b)
