"""The best linear forecast of fGn from a finite past with gaps, and its skill in theory.

Del Rio Amador and Lovejoy (2019), eqs. 22-24 and 32. `ahead` is their k: 1 is the step after the last
row. A `memory` of m uses the last m + 1 steps.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cholesky, solve_triangular

from nilometer_plugins.api import Array, NilometerError
from nilometer_plugins.stats.fgn import nodes
from nilometer_plugins.stats.fgn.gaps import patterns
from nilometer_plugins.stats.fgn.process import correlation_matrix

MOST_MEMORY = 5_000


def predictor(
    hurst: float, present: Array, ahead: ArrayLike, memory: ArrayLike | None = None
) -> tuple[Array, Array]:
    """The weights of the past, (lead, time), and the covariance of the errors, (lead, lead), for σ = 1.

    Args:
        present: Which steps of the past are known, (time,). The others get no weight.
        memory: For all leads or for each; by default the whole past.
    """
    steps = np.atleast_1d(ahead)
    ages = np.flatnonzero(present[::-1])
    root, explained, prior = _factors(hurst, ages, steps)
    used = explained if memory is None else explained * (ages[:, None] <= np.asarray(memory))
    weights = np.zeros((len(steps), len(present)))
    weights[:, len(present) - 1 - ages] = solve_triangular(root, used, lower=True, trans="T").T
    unused = explained - used
    return weights, prior - explained.T @ explained + unused.T @ unused


def condition(
    values: Array, hurst: ArrayLike, ahead: ArrayLike, memory: ArrayLike | None = None
) -> tuple[Array, Array]:
    """The mean, (lead, series), and covariance, (series, lead, lead), of the future given the past.

    Args:
        values: (time, series), less their mean. Multiply the covariance by σ².
        hurst: One value or (series,). Where it is NaN, so is the result.
    """
    steps = np.atleast_1d(ahead)
    persistence = np.broadcast_to(np.asarray(hurst, float), values.shape[1:])
    fitted = np.flatnonzero(np.isfinite(persistence))
    recent = values if memory is None else values[-int(np.max(memory)) - 1 :]
    mean = np.full((len(steps), len(persistence)), np.nan)
    covariance = np.full((len(persistence), len(steps), len(steps)), np.nan)
    for present, members in patterns(np.isfinite(recent[:, fitted])):
        series = fitted[members]
        exact, which = np.unique(persistence[series], return_inverse=True)
        few = len(exact) <= nodes.COUNT or not nodes.LEAST <= exact[0] <= exact[-1] < 1
        shares = np.eye(len(exact))[which] if few else nodes.weights(persistence[series])
        layout = present.tobytes(), tuple(steps), None if memory is None else tuple(np.ravel(memory))
        solved = [_remembered(value, *layout) for value in (exact if few else nodes.HURST)]
        weights, errors = (np.stack(part) for part in zip(*solved, strict=True))
        past = np.where(present[:, None], recent[:, series], 0.0)
        mean[:, series] = np.einsum("kls,sk->ls", weights @ past, shares)
        covariance[series] = np.tensordot(shares, errors, 1)
    return mean, covariance


@lru_cache(maxsize=nodes.COUNT + 4)
def _remembered(
    hurst: float, present: bytes, ahead: tuple[int, ...], memory: tuple[int, ...] | None
) -> tuple[Array, Array]:
    """A hindcast asks for the same predictor at init after init."""
    return predictor(hurst, np.frombuffer(present, bool), ahead, memory)


def skill(hurst: float, ahead: ArrayLike, memory: int) -> Array:
    """The mean square skill score against the true mean (eq. 24), shaped like `ahead`.

    The error's standard deviation is σ √(1 − skill) (eq. 32).
    """
    explained = _factors(hurst, np.arange(memory + 1), np.ravel(ahead))[1]
    return np.asarray((explained**2).sum(axis=0).reshape(np.shape(ahead)))


def memory_needed(hurst: float, ahead: ArrayLike, share: float = 0.95, reference: int = 500) -> Array:
    """The least memory that gives `share` of the skill of memory `reference`, shaped like `ahead`."""
    if not 0 < share <= 1:
        raise NilometerError(f"The share of the skill must be above 0 and at most 1, not {share:g}.")
    gained = np.cumsum(_factors(hurst, np.arange(reference + 1), np.ravel(ahead))[1] ** 2, axis=0)
    return np.asarray((gained >= share * gained[-1] - 1e-20).argmax(axis=0).reshape(np.shape(ahead)))


def _factors(hurst: float, ages: Array, ahead: Array) -> tuple[Array, Array, Array]:
    """L with LLᵀ the correlations of the past, L⁻¹ times those of past with future, and the future's own.

    The past runs from the newest value back, so the first rows serve every shorter memory as well.
    """
    count = len(ages)
    if count > MOST_MEMORY + 1 or (ahead < 1).any():
        raise NilometerError(
            f"A forecast looks at least 1 step ahead, from at most {MOST_MEMORY:,} values; this one looks "
            f"{ahead.min()} ahead from {count:,}. Change `ahead`, or set a shorter `memory`."
        )
    joint = correlation_matrix(hurst, np.concatenate([-ages, ahead]))
    root = cholesky(joint[:count, :count], lower=True, check_finite=False)
    return root, solve_triangular(root, joint[:count, count:], lower=True), joint[count:, count:]
