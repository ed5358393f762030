"""The exact likelihood of a regression with fGn errors, as a function of H, and its maximum.

Del Rio Amador and Lovejoy (2019), eqs. 48-51, with the mean widened to any regressors X. A gap is one
more regressor, whose value is integrated out: that is exactly the likelihood of the values present.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nilometer_plugins.api import Array, NilometerError
from nilometer_plugins.stats.fgn import nodes
from nilometer_plugins.stats.fgn.gaps import patterns
from nilometer_plugins.stats.fgn.precision import Precision, precision
from nilometer_plugins.stats.fgn.process import checked

MOST_VALUES = 200_000
MOST_GAPS = 5_000
_CACHED_VALUES = 100_000
"""Series are transformed in blocks of about this many values, which stay in the processor's cache."""
_HELD_VALUES = 4_000_000
_FEW_SERIES, _SHARED_LENGTH = 12, 48


@dataclass(frozen=True)
class Regression:
    """Generalised least squares at given H. With R the correlations of the values present:"""

    squares: Array
    """eᵀR⁻¹e of the residuals e."""
    log_determinant: Array
    """log |R|."""
    log_information: Array
    """log |XᵀR⁻¹X|. With the mean alone, the mean's variance is σ² / exp of this."""
    coefficients: Array
    """(coefficient, ...): the mean, then one for each regressor."""


@dataclass(frozen=True)
class Estimate:
    """Maximum likelihood estimates, each (series,); NaN for a series that is constant or too short."""

    mu: Array
    sigma: Array
    hurst: Array


@dataclass(frozen=True)
class Likelihood:
    """The likelihood of each series at every H from 0.01 to 1. Below 0.01 it is held level."""

    count: Array
    """The values present, (series,)."""
    _smooth: Array
    """(3 + coefficient, node, series): the fields of `Regression`, less their singularities at H = 1."""

    @property
    def dof(self) -> Array:
        """The values present less the coefficients, (series,)."""
        return self.count - (len(self._smooth) - 3)

    def at(self, hurst: ArrayLike) -> Regression:
        """The regression at `hurst`, which broadcasts against (series,): give a grid as (H, 1)."""
        given = checked(hurst)
        weights = nodes.weights(np.atleast_1d(given))
        if weights.shape[-2] == 1:
            smooth = np.moveaxis(np.tensordot(weights[..., 0, :], self._smooth, (-1, 1)), -2, 0)
        else:
            smooth = np.einsum("...sk,fks->f...s", weights, self._smooth)
        gap = np.log1p(-given)
        return Regression(
            np.exp(smooth[0] - gap),
            smooth[1] + (self.count - 1) * gap,
            smooth[2] - (len(smooth) - 4) * gap,
            smooth[3:],
        )

    def profile(self, hurst: ArrayLike, *, restricted: bool = False) -> Array:
        """The log-likelihood at each of `hurst`, maximised over the rest (eq. 51), as (series, H).

        It leaves out a constant that depends only on the number of values.

        Args:
            restricted: Integrate the coefficients and σ out instead, under the prior 1/σ². This is the
                log posterior of H under a uniform prior, and the restricted (REML) likelihood.
        """
        grid = np.atleast_1d(checked(hurst))
        squares, determinant, information = self._smooth[:3]
        if restricted:
            return np.asarray((self.dof * squares + determinant + information).T @ nodes.weights(grid).T / -2)
        smooth = (self.count * squares + determinant).T @ (nodes.weights(grid).T / -2)
        return np.asarray(smooth + np.log1p(-grid) / 2)

    def maximum(self) -> Estimate:
        """The maximum likelihood estimates, with H between 0.01 and 0.999."""
        hurst = nodes.peak(self.profile(nodes.GRID))
        best = self.at(hurst)
        return Estimate(
            best.coefficients[0],
            np.sqrt(best.squares / np.maximum(self.count, 1)),
            np.where(np.isnan(best.squares), np.nan, hurst),
        )


def fit(values: ArrayLike) -> Estimate:
    """Exact maximum likelihood μ, σ and H of `values`, (time,) or (time, ...), shaped like one time step."""
    array = np.atleast_1d(np.asarray(values, float))
    best = likelihood(array.reshape(len(array), int(np.prod(array.shape[1:])))).maximum()
    return Estimate(*(field.reshape(array.shape[1:]) for field in (best.mu, best.sigma, best.hurst)))


def likelihood(values: Array, regressors: Array | None = None) -> Likelihood:
    """The likelihood of `values`, (time, series), as a mean, plus a regression, plus fGn.

    A series is NaN throughout the result if it is constant, has fewer than two values more than
    there are coefficients, or has values only where the regressors are collinear.

    Args:
        regressors: (time, regressor), finite, shared by all series and without a constant.
    """
    design = np.ones((1, len(values)))
    if regressors is not None:
        design = np.vstack([design, regressors.T])
    present = np.isfinite(values)
    count = np.zeros(values.shape[1], int)
    smooth = np.full((3 + len(design), nodes.COUNT, values.shape[1]), np.nan)
    for pattern, series in patterns(present):
        times = np.flatnonzero(pattern)
        count[series] = len(times)
        if len(times) >= len(design) + 2 and np.linalg.matrix_rank(design[:, times]) == len(design):
            _fill(smooth, values, series, design, times)
    gap = np.log1p(-nodes.HURST)[:, None]
    smooth[0] += gap
    smooth[1] -= (count - 1) * gap
    smooth[2] += (len(design) - 1) * gap
    smooth[:, :, np.isnan(smooth[0]).any(axis=0)] = np.nan
    return Likelihood(count, smooth)


def _fill(out: Array, values: Array, series: Array, design: Array, times: Array) -> None:
    """Fill `out`, (field, node, series), for `series` that have values at the same `times`."""
    span, length = slice(times[0], times[-1] + 1), int(times[-1] + 1 - times[0])
    if length > MOST_VALUES or length - len(times) > MOST_GAPS:
        raise NilometerError(
            f"A series spans {length:,} steps with {length - len(times):,} missing; the exact likelihood takes "
            f"at most {MOST_VALUES:,} steps and {MOST_GAPS:,} missing. Average it to months or years, or cut it."
        )
    values, design = values[span], design[:, span]
    # For a few series the inverse is most of the work, so similar lengths share one, with gaps at the end.
    padding = -length % _SHARED_LENGTH if len(series) <= _FEW_SERIES and length > 2 * _SHARED_LENGTH else 0
    design, length = np.pad(design, ((0, 0), (0, padding))), length + padding
    gaps = np.delete(np.arange(length), times - times[0])
    batch = max(1, _HELD_VALUES // (len(gaps) ** 2 + (min(len(gaps), len(series)) + len(design)) * length))
    for first in range(0, nodes.COUNT, batch):
        part = slice(first, first + batch)
        _regress(precision(length).select(part), values, series, design, gaps, out[:, part])


def _regress(
    inverse: Precision, values: Array, series: Array, design: Array, gaps: Array, out: Array
) -> None:
    """The same at the nodes of `inverse`. Only `design` has been padded to its length."""
    length = design.shape[1]
    weighted = inverse.times(design)
    information = weighted @ design.T
    log_determinant = inverse.log_determinant
    if len(gaps):
        unknown = inverse.block(gaps)
        log_determinant = log_determinant + np.linalg.slogdet(unknown)[1]
        # With many series it pays to take the rows of R⁻¹ at the gaps once.
        at_gaps = (
            inverse.times(1.0 * (gaps[:, None] == np.arange(length))) if len(series) > len(gaps) else None
        )
    step = max(len(gaps), _CACHED_VALUES // length, 1)
    for first in range(0, len(series), step):
        block = series[first : first + step]
        size = len(block)
        columns = slice(block[0], block[0] + size) if block[-1] - block[0] < size else block
        level = values[0, columns]
        rows = np.empty((length, size)).T
        np.subtract(values[:, columns], level, out=rows.T[: len(values)])
        rows[:, gaps] = 0.0
        total = squares = inverse.quadratic(rows)
        cross = (weighted.reshape(-1, length) @ rows.T).reshape(len(weighted), len(design), -1)
        known = information
        if len(gaps):
            pulled = inverse.times(rows)[..., gaps].mT if at_gaps is None else at_gaps @ rows.T
            filled = np.linalg.solve(unknown, np.concatenate([pulled, weighted[..., gaps].mT], axis=2))
            squares = squares - (pulled * filled[..., :size]).sum(axis=1)
            cross = cross - weighted[..., gaps] @ filled[..., :size]
            known = information - weighted[..., gaps] @ filled[..., size:]
        coefficients = np.linalg.inv(known) @ cross
        squares = squares - (coefficients * cross).sum(axis=1)
        coefficients[:, 0] += level
        out[0][:, columns] = np.log(np.where(squares > 1e-13 * total, squares, np.nan))
        out[1][:, columns] = log_determinant[:, None]
        out[2][:, columns] = np.linalg.slogdet(known)[1][:, None]
        out[3:, :, columns] = coefficients.swapaxes(0, 1)
