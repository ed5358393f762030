"""The weights of a linear pool that minimise its CRPS."""

import itertools

import numpy as np

from nilometer_plugins.api import Array

LEVELS = (np.arange(20) + 0.5) / 20
"""Each component is represented by its quantiles at these probabilities."""
_PRIOR_CASES = 1.0
_SWEEPS = 30
_LEAST_WEIGHT = 1e-6
"""So that a component can still stand in where the others have no forecast."""


def crps_matrix(quantiles: Array, observed: Array) -> Array:
    """C, such that the CRPS of the pool with weights w is wᵀCw; (component, component, lead, site).

    From CRPS = E|X − y| − E|X − X′|/2 (Gneiting and Raftery 2007), Cᵢⱼ = (E|Xᵢ − y| + E|Xⱼ − y| − E|Xᵢ − Xⱼ|)/2.

    Args:
        quantiles: (component, level, lead, site).
        observed: (lead, site).
    """
    error = np.abs(quantiles - observed).mean(axis=1)
    apart = np.mean(
        [np.abs(quantiles[:, None, [level]] - quantiles).mean(axis=2) for level in range(len(LEVELS))], 0
    )
    return np.asarray((error[:, None] + error - apart) / 2)


def best_weights(total: Array, cases: Array) -> Array:
    """Weights that sum to 1, (component, lead, site), from `crps_matrix` summed over so many `cases`.

    A ridge worth one case draws them toward equal weights, which is what they are without any case.
    """
    count = len(total)
    ridge = _PRIOR_CASES * np.einsum("ii...->...", total) / count / np.maximum(cases, 1)
    matrix = total + np.eye(count)[..., None, None] * np.where(ridge > 0, ridge, 1.0)
    weights = np.full(total.shape[1:], 1 / count)
    for _, (i, j) in itertools.product(range(_SWEEPS), itertools.combinations(range(count), 2)):
        slope = ((matrix[j] - matrix[i]) * weights).sum(axis=0)
        moved = np.clip(slope / (matrix[i, i] + matrix[j, j] - 2 * matrix[i, j]), -weights[i], weights[j])
        weights[i] += moved
        weights[j] -= moved
    weights = np.maximum(weights, _LEAST_WEIGHT)
    return np.asarray(weights / weights.sum(axis=0))
