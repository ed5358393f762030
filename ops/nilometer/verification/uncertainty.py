"""How far a score could be off by chance, when successive inits are not independent."""

from collections.abc import Iterator

import numpy as np
from scipy.special import bdtr, chdtri, ndtri, stdtr, stdtrit

from nilometer.verification.forecasts import ratio
from nilometer_plugins.api import Array

LEAST_BLOCKS = 5
_COUNTS_AT_ONCE = 2_000_000


def blocks(series: Array, overlap: int) -> tuple[Array, Array]:
    """For each column of (init, column): the inits to a block, and the share of a mean's variance that
    resampling such blocks shows. The length is 0 where too few inits are independent.

    Both are those of a first-order autoregression with the column's lag-one correlation. A block also
    spans twice the `overlap`: the number of successive inits whose forecasts are open at one time.
    """
    count = np.isfinite(series).sum(axis=0)
    rho = _persistence(series)
    suited = np.rint((2 * rho / (1 - rho**2)) ** (2 / 3) * (1.5 * count) ** (1 / 3))
    length = np.minimum(np.maximum(suited, 2 * overlap - 1), count // LEAST_BLOCKS)
    lost_at_the_joins = ratio(2 * rho * (1 - rho**length), length * (1 - rho**2))
    shown = (1 - lost_at_the_joins) * (1 - ratio(length, count))
    return np.where(length >= overlap, length, 0).astype(np.intp), shown


def resample_counts(count: int, block: int, resamples: int, seed: int) -> Iterator[Array]:
    """How often each init is drawn by the circular block bootstrap, in batches of (init, resample)."""
    random = np.random.default_rng(seed)
    batch = max(_COUNTS_AT_ONCE // count, 1)
    for done in range(0, resamples, batch):
        size = min(batch, resamples - done)
        starts = random.integers(count, size=(size, -(-count // block), 1))
        drawn = (starts + np.arange(block)).reshape(size, -1)[:, :count]
        drawn[drawn >= count] -= count
        drawn += count * np.arange(size)[:, None]
        yield np.bincount(drawn.ravel(), minlength=size * count).reshape(size, count).T.astype(float)


def widening(count: int, block: int, shown: float, confidence: float) -> float:
    """How much a percentile interval must grow: for what blocks hide, and as Student's t for their number."""
    level = (1 + confidence) / 2
    return float(stdtrit(_freedom(count, block), level) / ndtri(level) / np.sqrt(shown))


def bounds(estimate: Array, resampled: Array, confidence: float, widened: float) -> Array:
    """The percentile interval of (..., resample), widened about the estimate, as (2, ...)."""
    tail = (1 - confidence) / 2
    ordered = np.sort(resampled, axis=-1)
    last = np.maximum(np.isfinite(ordered).sum(axis=-1, keepdims=True) - 1, 0)
    ends = np.take_along_axis(ordered, np.rint(last * np.array([tail, 1 - tail])).astype(np.intp), axis=-1)
    return np.asarray(estimate + (np.moveaxis(ends, -1, 0) - estimate) * widened)


def skill_test(
    loss: Array, reference: Array, overlap: int, confidence: float, chance: float
) -> dict[str, Array]:
    """For each site of (init, site): an interval of the skill score, and the p-value of its being no more
    than `chance`. The variance is that of the circular block bootstrap, which has a closed form for a mean."""
    count = np.isfinite(loss).sum(axis=0)
    total = np.nansum(reference, axis=0)
    skill = 1 - ratio(np.nansum(loss, axis=0), total)
    influence = ratio(loss - (1 - skill) * reference, total)
    block, shown = blocks(influence, overlap)
    running = np.tile(np.nan_to_num(influence), (2, 1)).cumsum(axis=0)
    sums = np.take_along_axis(running, np.arange(len(loss))[:, None] + block, axis=0) - running[: len(loss)]
    variance = ratio((sums**2).sum(axis=0), block * shown)
    error = np.maximum(np.sqrt(variance), 1e-4)  # a difference by rounding is no skill, however steady
    freedom = _freedom(count, block)
    reach = error * stdtrit(freedom, (1 + confidence) / 2)
    return {
        "low": skill - reach,
        "high": np.minimum(skill + reach, 1),
        "p_value": stdtr(freedom, (chance - skill) / error),
    }


def expected_coverage(covered: Array, nominal: float, overlap: int, sites: int, risk: float) -> Array:
    """The range that the mean of `covered` (init,) leaves with chance `risk` if forecasts are reliable.

    It is binomial, in the number of independent cases. Sites count as one until the record shows otherwise.
    """
    covered = covered[np.isfinite(covered)]
    if not len(covered):
        return np.full(2, np.nan)
    rho = _persistence(covered[:, None])[0]
    inits = max(len(covered) / max(overlap, (1 + rho) / (1 - rho)), 1)
    places = 1.0
    if inits >= LEAST_BLOCKS and covered.var() > 1e-12:
        most_variance = covered.var() * inits / chdtri(inits - 1, 0.95)
        places = np.clip(covered.mean() * (1 - covered.mean()) / most_variance, 1, sites)
    trials = int(min(inits * places, 10_000))
    lowest, highest = np.searchsorted(bdtr(np.arange(trials + 1), trials, nominal), [risk / 2, 1 - risk / 2])
    return np.asarray(np.clip(np.array([lowest - 0.5, highest + 0.5]) / trials, 0, 1))


def _persistence(series: Array) -> Array:
    centred = np.nan_to_num(series - ratio(np.nansum(series, axis=0), np.isfinite(series).sum(axis=0)))
    rho = ratio((centred[1:] * centred[:-1]).sum(axis=0), (centred**2).sum(axis=0))
    return np.asarray(np.clip(np.nan_to_num(rho), 0, 0.98))


def _freedom(count: Array | int, block: Array | int) -> Array:
    return np.asarray(np.minimum(count, ratio(1.5 * count, block)) - 1)
