"""Regression of a whole quantile function, by least pinball loss, for many problems at once.

The correction to the quantile of case i at level k is

    shift_i · a  +  kernel_k (width_i · b)  +  c₁ min(deviation_ki, 0)  +  c₂ max(deviation_ki, 0)

With b ≥ 0 and c ≥ −1, the corrected quantiles of an ensemble whose `deviation` from its median this is
cannot cross. The loss, summed over evenly spaced levels, is the CRPS, and is convex in (a, b, c).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nilometer_plugins.api import Array

_LEAST_STEPS, _MOST_STEPS = 8, 60
_LEAST_GAIN = 0.003
"""A problem is solved once a step takes less than this share off its loss. A large bias needs many steps."""


@dataclass(frozen=True)
class Design:
    """What the correction is made of. The first axis goes over separate problems."""

    shift: Array
    """(problem, predictor, case)."""
    width: Array
    """(problem, predictor, case), not negative."""
    deviation: Array
    """(problem, level, case)."""
    kernel: Array
    """(level,), rising through zero where `deviation` does."""

    def of(self, problems: Array) -> "Design":
        return Design(self.shift[problems], self.width[problems], self.deviation[problems], self.kernel)

    def correction(self, coefficients: Array) -> Array:
        """(problem, level, case), for `coefficients` of (problem, a + b + c)."""
        a, b, c = np.split(coefficients[:, None], [self.shift.shape[1], -2], axis=2)
        stretch = c[:, 0, (self.kernel > 0).astype(int), None]
        return np.asarray(a @ self.shift + self.kernel[:, None] * (b @ self.width) + stretch * self.deviation)

    def project(self, values: Array) -> Array:
        """The transpose of `correction`: (problem, coefficient) from (problem, level, case)."""
        parts = (
            self.shift @ values.sum(axis=1)[..., None],
            self.width @ (self.kernel @ values)[..., None],
            self._sides @ np.einsum("pkn,pkn->pk", values, self.deviation)[..., None],
        )
        return np.concatenate(parts, axis=1)[..., 0]

    def gram(self, weights: Array) -> Array:
        """XᵀWX, from sums over the levels, without ever forming X."""
        a, b = self.shift, self.width
        plain, once, twice = np.split(
            self.kernel ** np.arange(3, dtype=a.dtype)[:, None] @ weights, 3, axis=1
        )
        weighted = weights * self.deviation
        ab = (a * once) @ b.mT
        ac = a @ (self._sides @ weighted).mT
        bc = b @ ((self._sides * self.kernel) @ weighted).mT
        cc = (
            self._sides
            @ np.einsum("pkn,pkn->pk", weighted, self.deviation)[..., None]
            * np.eye(2, dtype=a.dtype)
        )
        return np.block([[(a * plain) @ a.mT, ab, ac], [ab.mT, (b * twice) @ b.mT, bc], [ac.mT, bc.mT, cc]])

    @cached_property
    def _sides(self) -> Array:
        return np.stack([self.kernel <= 0, self.kernel > 0]).astype(self.kernel.dtype)


def pinball(errors: Array, levels: Array) -> Array:
    """The loss of each case, (problem, case), from observation less quantile, (problem, level, case)."""
    return np.asarray((errors * (levels[:, None] - (errors < 0))).mean(axis=1))


def fit(design: Design, errors: Array, levels: Array, weights: Array, size: Array, ridge: Array) -> Array:
    """The coefficients, by majorisation (Hunter and Lange 2000) with an active set for the bounds.

    Args:
        errors: Observation less uncorrected quantile, (problem, level, case).
        weights: (problem, case); 0 leaves a case out.
        size: The size of error to expect, (problem, case), positive. The loss is rounded off within a
            share of it that shrinks at each step.
        ridge: For each coefficient, how many cases' worth of evidence there is that it is 0.
    """
    dtype, tiny = errors.dtype, 1e-12
    count = np.maximum((weights > 0).sum(axis=1), 1)[:, None]
    weights = (weights * count / (weights.sum(axis=1, keepdims=True) + tiny)).astype(dtype)[:, None]
    typical = (weights * np.abs(errors)).mean(axis=1).sum(axis=1, keepdims=True) / count + tiny
    everywhere = np.broadcast_to(weights, errors.shape)
    penalty = ridge * np.diagonal(design.gram(everywhere), axis1=1, axis2=2) / count / typical + 1e-6
    tilt = design.project(weights * (2 * levels[:, None] - 1).astype(dtype))
    least = np.repeat([-np.inf, 0.0, -1.0], [design.shift.shape[1], design.width.shape[1], 2])
    diagonal, result = np.arange(len(least)), np.zeros(tilt.shape)
    coefficients, bound = np.zeros(tilt.shape), np.zeros(tilt.shape, bool)
    problems, loss = np.arange(len(result)), np.full(len(result), np.inf)
    for step in range(_MOST_STEPS):
        misses = errors - design.correction(coefficients.astype(dtype))
        if step >= _LEAST_STEPS - 1:
            before, loss = loss, (weights[:, 0] * pinball(misses, levels)).sum(axis=1)
            if not (going := loss < (1 - _LEAST_GAIN) * before).any():
                break
            if not going.all():
                state = problems, loss, errors, misses, weights, size, penalty, tilt, coefficients, bound
                problems, loss, errors, misses, weights, size, penalty, tilt, coefficients, bound = (
                    each[going] for each in state
                )
                design = design.of(going)
        pull = weights / np.maximum(np.abs(misses), size[:, None] * max(0.5**step, 0.05), out=misses)
        matrix = design.gram(pull).astype(float)
        matrix[:, diagonal, diagonal] += penalty + 1e-5 * matrix[:, diagonal, diagonal]
        wanted = design.project(pull * errors) + tilt
        bound &= wanted < (matrix @ coefficients[..., None])[..., 0]
        unsettled = np.arange(len(matrix))
        for _ in range(1 if step < _LEAST_STEPS - 2 else 4):
            system, held = matrix[unsettled], bound[unsettled]
            system[held] = np.eye(len(least))[np.nonzero(held)[1]]
            found = np.linalg.solve(system, np.where(held, least, wanted[unsettled])[..., None])[..., 0]
            coefficients[unsettled], bound[unsettled] = found, held | (found < least)
            unsettled = unsettled[((found < least) & ~held).any(axis=1)]
        result[problems] = coefficients = np.maximum(coefficients, least)
    return result
