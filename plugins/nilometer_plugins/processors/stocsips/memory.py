"""The memory of the default recipe: a filter for each site that turns its anomalies into white noise.

The filter is the product of fGn's one-step predictor (eq. 22), a first-order autoregression, and for
months a small correction. Filters are (site, lag), with 1 at lag 0; records are (site, ..., time).
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from nilometer_plugins.api import Array
from nilometer_plugins.stats import fgn
from nilometer_plugins.stats.fgn import nodes

MEMORY = 60
_HURSTS = np.linspace(0.045, 0.99, 64)
_LAG_ONES = np.arange(-6, 20) / 20
_EVIDENCE_FOR_LAG_ONE = 2.5
"""The gain in log-likelihood at which an autoregression is taken on."""
_CORRECTION_MONTHS = 120
_CORRECTION_PRIOR = 0.03
"""The standard deviation of each of the correction's coefficients before the data."""


@dataclass(frozen=True)
class Persistence:
    """Each (site,). H is NaN where no two values follow each other."""

    hurst: Array
    """The posterior mean."""
    hurst_error: Array
    lag_one: Array


def persistence(anomalies: Array, regressors: Array | None) -> Persistence:
    """φ and H such that x(t) − φ x(t − 1) is fGn, by the exact restricted likelihood; x is (time, site).

    The sum of squares is a parabola in φ, so three trial values give all the others.
    """
    trials = np.array([-0.5, 0.0, 0.5])
    filtered = np.hstack([anomalies[1:] - trial * anomalies[:-1] for trial in trials])
    likelihood = fgn.likelihood(filtered, None if regressors is None else regressors[1:])
    grid, sites = likelihood.at(_HURSTS[:, None]), anomalies.shape[1]
    parabola = np.vander(_LAG_ONES, 3) @ np.linalg.inv(np.vander(trials))
    squares = np.maximum(parabola @ grid.squares.reshape(len(_HURSTS), 3, sites), 1e-300)
    penalty = (grid.log_determinant + grid.log_information)[:, None, :sites]
    log = (likelihood.dof[:sites] * np.log(squares) + penalty) / -2
    # Below 0.5, fGn would only cancel the autoregression.
    log[:, _LAG_ONES != 0] -= np.where(_HURSTS < 0.49, np.inf, _EVIDENCE_FOR_LAG_ONE)[:, None, None]
    posterior = np.exp(log - log.max(axis=(0, 1)))
    best = posterior.sum(axis=0).argmax(axis=0)
    posterior = posterior[:, best, np.arange(sites)]
    posterior /= posterior.sum(axis=0)
    hurst = _HURSTS @ posterior
    error = np.sqrt(((_HURSTS[:, None] - hurst) ** 2 * posterior).sum(axis=0))
    return Persistence(hurst, error, np.where(np.isnan(hurst), 0.0, _LAG_ONES[best]))


@cache
def _at_nodes() -> Array:
    weights = [fgn.predictor(hurst, np.ones(MEMORY, bool), 1)[0][0, ::-1] for hurst in nodes.HURST]
    return np.column_stack([np.ones(nodes.COUNT), -np.array(weights)])


def whitening(hurst: Array, short: Array) -> Array:
    """The filter of fGn with this `hurst`, or of white noise where it is NaN, times the filter `short`."""
    return product(nodes.weights(np.minimum(np.nan_to_num(hurst, nan=0.5), _HURSTS[-1])) @ _at_nodes(), short)


def product(first: Array, second: Array) -> Array:
    """The convolution along the last axis; the others broadcast."""
    length = first.shape[-1] + second.shape[-1] - 1
    size = fft.next_fast_len(length, real=True)
    return np.asarray(fft.irfft(fft.rfft(first, size) * fft.rfft(second, size), size)[..., :length])


def innovations(filters: Array, records: Array, present: Array) -> Array:
    """What the filter leaves of `records`, (site, column, time), with each gap filled by its forecast."""
    order = filters.shape[1] - 1
    filled = np.zeros((*records.shape[:2], order + records.shape[2]))
    np.copyto(filled[..., order:], records, where=present[:, None])
    inside = (
        ~present & np.maximum.accumulate(present, 1) & np.maximum.accumulate(present[:, ::-1], 1)[:, ::-1]
    )
    for time in np.flatnonzero(inside.any(axis=0)):
        site = np.flatnonzero(inside[:, time])
        filled[site, :, order + time] = -(filled[site, :, time : order + time] @ filters[site, :0:-1, None])[
            ..., 0
        ]
    return product(filled[..., order:], filters[:, None])[..., : records.shape[2]]


@cache
def _correction_shapes() -> Array:
    """Means over ever longer spans, and the same season of past years less the other seasons, (shape, lag)."""
    lag = np.arange(_CORRECTION_MONTHS + 1)
    spans = [(lag > first) & (lag <= last) for first, last in ((0, 1), (1, 2), (2, 6), (6, 18), (18, 60))]
    fading = np.exp(-lag / 72) * (lag > 0)
    alike = np.maximum(1 - np.abs((lag + 6) % 12 - 6) / 2, 0.0) * (lag > 1)
    shapes = np.array([*spans, fading * (alike - np.average(alike, weights=fading))])
    return np.asarray(shapes / np.linalg.norm(shapes, axis=1, keepdims=True))


def correction(white: Array, valid: Array) -> Array:
    """A filter for what memory is left in monthly innovations, (site, time), by ridge regression.

    Chiefly it lets the annual cycle drift: a run of warm winters foretells another.
    """
    shapes, known = _correction_shapes(), white * valid
    size = np.sqrt((known**2).sum(axis=1, keepdims=True) / np.maximum(valid.sum(axis=1, keepdims=True), 1))
    known = known / np.where(size > 0, size, 1.0)
    pasts = product(known[:, None], shapes)[..., : white.shape[1]] * valid[:, None]
    information = pasts @ pasts.mT + np.eye(len(shapes)) / _CORRECTION_PRIOR**2
    weights = np.linalg.solve(information, pasts @ known[..., None])[..., 0] @ shapes
    # While the response stays below 1 at every frequency, forecasts cannot grow without bound.
    response = fft.rfft(weights, 1024).real.max(axis=1, keepdims=True)
    return np.asarray(np.eye(1, shapes.shape[1]) - weights * 0.9 / np.maximum(response, 0.9))


def forecast(filters: Array, past: Array, variance: Array, ahead: Array) -> tuple[Array, Array, Array]:
    """The mean (site, lead), covariance (site, lead, lead) and weights of the past (site, lead, time).

    Args:
        past: (site, time), as long as the filter's lags, with NaN for gaps.
        variance: Of the innovations, (site, time), over the past and every step to the last `ahead`.
    """
    order, horizon = past.shape[1], int(ahead.max())
    padded = np.pad(filters, ((0, 0), (0, horizon)))
    impulse = np.zeros((len(filters), horizon + 1))
    impulse[:, 0] = 1.0
    for step in range(1, horizon):
        impulse[:, step] = -np.einsum("sj,sj->s", padded[:, step:0:-1], impulse[:, :step])
    shocks = np.take(impulse, np.maximum(ahead[:, None] - 1 - np.arange(horizon), -1), axis=1)
    carried = sliding_window_view(padded[:, 1 : order + horizon], order, axis=1)[..., ::-1]
    weights = -shocks @ np.ascontiguousarray(carried)
    covariance = (shocks * variance[:, None, order:]) @ shocks.mT

    missing = np.isnan(past)
    count = missing.sum(axis=1)
    for gaps in np.unique(count[count > 0]):
        # The gaps are normal given the rest, by least squares on the innovations that they enter.
        # So their weight passes to the values present, and what these leave open adds to the error.
        site = np.flatnonzero(count == gaps)
        where = np.nonzero(missing[site])[1].reshape(len(site), gaps)
        effect = padded[site[:, None, None], np.maximum(np.arange(order) - where[..., None], -1)]
        weighted = effect / variance[site, None, :order]
        used = np.take_along_axis(weights[site], where[:, None], axis=2)
        solved = np.linalg.solve(weighted @ effect.mT, used.mT)
        weights[site] -= product((solved.mT @ weighted)[..., ::-1], filters[site, None])[..., order - 1 :: -1]
        covariance[site] += used @ solved
    return (weights @ np.where(missing, 0.0, past)[..., None])[..., 0], covariance, weights
