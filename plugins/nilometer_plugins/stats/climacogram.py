"""The climacogram, and the two estimators of σ and H that are fitted to it (Tyralis 2015, section 3.3).

Time is the first axis and NaN is a gap. A mean over a block of steps is used only if the block is whole.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nilometer_plugins.api import Array, NilometerError
from nilometer_plugins.stats.fgn import Estimate, nodes
from nilometer_plugins.stats.fgn.gaps import patterns

LEAST_BLOCKS = 10
_PENALTY_POWER = 51
"""q + 1 of eqs. 3.13 and 3.23, which keeps H from 1 and so σ from infinity."""


@dataclass(frozen=True)
class Climacogram:
    """How the spread of a mean falls with the number of steps that it covers."""

    scales: Array
    """Steps in a block, (scale,)."""
    std: Array
    """The sample standard deviation of the blocks' means, (scale, ...); NaN with fewer than two."""
    blocks: Array
    """The whole blocks, (scale, ...)."""
    length: int

    def expected(self, hurst: ArrayLike) -> Array:
        """The root of the expected sample variance for fGn with σ = 1 (eq. 3.16), broadcast against `std`.

        It lies below the true κ^(H − 1), because the record's own mean takes up the slowest swings.
        """
        scales, power = self.scales.reshape(-1, *[1] * (self.std.ndim - 1)), 2 * np.asarray(hurst) - 2
        visible = (1 - (self.length // scales) ** power) * self.blocks / np.maximum(self.blocks - 1, 1)
        return np.asarray(np.sqrt(scales**power * visible))


def climacogram(values: ArrayLike, scales: ArrayLike | None = None) -> Climacogram:
    """The climacogram of `values`, (time, ...). The `scales` default to all that leave ten blocks."""
    array = np.atleast_1d(np.asarray(values, float))
    steps = np.arange(1, len(array) // LEAST_BLOCKS + 1) if scales is None else np.atleast_1d(scales)
    if steps.dtype.kind not in "iu" or ((steps < 1) | (steps > len(array))).any():
        raise NilometerError(
            f"Scales must be whole numbers of steps from 1 to {len(array)}, the series' length."
        )
    present = np.isfinite(array)
    centred = np.where(present, array - np.fmin.reduce(array, axis=0, initial=np.inf, where=present), 0.0)
    totals, counts = (np.cumulative_sum(each, axis=0, include_initial=True) for each in (centred, present))
    std, blocks = (
        np.full((len(steps), *array.shape[1:]), np.nan),
        np.zeros((len(steps), *array.shape[1:]), int),
    )
    for row, scale in enumerate(steps):
        whole, means = np.diff(counts[::scale], axis=0) == scale, np.diff(totals[::scale], axis=0) / scale
        blocks[row] = count = whole.sum(axis=0)
        squares = ((means - means.sum(axis=0, where=whole) / np.maximum(count, 1)) ** 2).sum(
            axis=0, where=whole
        )
        std[row] = np.sqrt(squares / np.where(count > 1, count - 1, np.nan))
    return Climacogram(steps, std, blocks, len(array))


def lssd(values: ArrayLike, weight_power: float = 2) -> Estimate:
    """Least squares on the logarithm of the standard deviations (eq. 3.13). `weight_power` is its p."""

    def misfit(observed: Climacogram, expected: Array) -> tuple[Array, Array]:
        weight = observed.scales[:, None] ** -float(weight_power)
        blocks = observed.blocks[:, :1]
        model = np.log(expected) + np.log((blocks - 1) / (blocks - 0.5)) / 2  # eq. 3.12
        seen = np.log(np.maximum(observed.std, 1e-12))
        log_sigma = ((weight * seen).sum(axis=0)[:, None] - (weight * model).sum(axis=0)) / weight.sum()
        error = (weight * model**2).sum(axis=0) - 2 * (weight * seen).T @ model - weight.sum() * log_sigma**2
        return error, np.exp(log_sigma)

    return _fit(values, misfit)


def lsv(values: ArrayLike, weight_power: float = 6) -> Estimate:
    """Least squares on the variances (eqs. 3.20-3.24), for a series scaled to unit variance.

    The thesis does not scale, which makes the strength of its penalty depend on the units.
    """

    def misfit(observed: Climacogram, expected: Array) -> tuple[Array, Array]:
        weight = observed.scales[:, None] ** (4.0 - weight_power)  # of means, where the thesis has sums
        own, cross = (weight * expected**4).sum(axis=0), (weight * observed.std**2).T @ expected**2
        return -(cross**2) / own, np.sqrt(cross / own)

    return _fit(values, misfit)


def _fit(values: ArrayLike, misfit: Callable[[Climacogram, Array], tuple[Array, Array]]) -> Estimate:
    """`misfit` gives the error and the best σ, each (series, H), for expected values of (scale, H)."""
    array = np.atleast_1d(np.asarray(values, float))
    flat = array.reshape(len(array), int(np.prod(array.shape[1:])))
    mu, sigma, hurst = np.full((3, flat.shape[1]), np.nan)
    for present, series in patterns(np.isfinite(flat)):
        if present.sum() < 2 * LEAST_BLOCKS:
            continue
        times = np.flatnonzero(present)
        whole = climacogram(flat[times[0] : times[-1] + 1, series])
        used, varies = whole.blocks[:, 0] >= LEAST_BLOCKS, whole.std[0] > 0
        if used.sum() < 2:
            continue
        series, size = series[varies], whole.std[0, varies]
        observed = Climacogram(
            whole.scales[used], whole.std[used][:, varies] / size, whole.blocks[used, :1], whole.length
        )
        error = misfit(observed, observed.expected(nodes.GRID))[0]
        hurst[series] = nodes.peak(-error - nodes.GRID**_PENALTY_POWER / _PENALTY_POWER)
        # σ² (1 − H) is smooth, so it can be read off the nodes.
        smooth = np.log(misfit(observed, observed.expected(nodes.HURST))[1] ** 2 * (1 - nodes.HURST))
        sigma[series] = size * np.sqrt(
            np.exp((smooth * nodes.weights(hurst[series])).sum(axis=1)) / (1 - hurst[series])
        )
        mu[series] = flat[present][:, series].mean(axis=0)
    return Estimate(*(field.reshape(array.shape[1:]) for field in (mu, sigma, hurst)))
