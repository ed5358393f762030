"""Estimates of H that are rougher than maximum likelihood (Del Rio Amador and Lovejoy 2019, Appendix 1).

Each takes `values` of (time,) or (time, ...) and gives H shaped like one time step; NaN for a series that
is constant or too short. The Haar and spectral slopes assume no distribution, and may leave (0, 1).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from nilometer_plugins.api import Array
from nilometer_plugins.stats.fgn import nodes
from nilometer_plugins.stats.fgn.prediction import predictor

_PER_DECADE = 10


def qmle(values: ArrayLike, memory: int = 20) -> Array:
    """The H whose one-step predictor from `memory` + 1 values has the least squared error (eq. 66).

    The sample mean is taken out first. Steps with a gap in their window are left out.
    """
    series, shape = _anomalies(values)
    hurst = np.full(series.shape[1], np.nan)
    if len(series) < memory + 4:
        return hurst.reshape(shape)
    filters = np.array([[*-predictor(node, np.ones(memory + 1, bool), 1)[0][0], 1.0] for node in nodes.HURST])
    step = max(1, 20_000 // len(series))
    for first in range(0, len(hurst), step):
        errors = sliding_window_view(series[:, first : first + step], memory + 2, axis=0) @ filters.T
        squares = np.nansum(errors**2, axis=0)
        enough = (np.isfinite(errors[..., 0]).sum(axis=0) > 2) & (squares[:, 0] > 0)
        hurst[first : first + step] = np.where(
            enough, nodes.peak(-squares @ nodes.weights(nodes.GRID).T), np.nan
        )
    return hurst.reshape(shape)


def haar_fluctuations(values: ArrayLike, *, disjoint: bool = False) -> tuple[Array, Array]:
    """Even scales, ten to a decade, and the mean size of the Haar fluctuations at each, (scale, ...).

    A fluctuation is twice the difference between the means of an interval's halves. Every interval
    without a gap counts, or only `disjoint` ones.
    """
    series, shape = _anomalies(values)
    halves = np.unique(np.round(10 ** np.arange(0, np.log10(len(series) + 1), 1 / _PER_DECADE)).astype(int))
    scales = 2 * halves[2 * halves <= len(series)]
    totals, gaps = (
        np.nancumsum(np.pad(each, ((1, 0), (0, 0))), axis=0) for each in (series, np.isnan(series))
    )
    sizes = np.empty((len(scales), series.shape[1]))
    for level, scale in enumerate(scales):
        start = np.arange(0, len(series) - scale + 1, scale if disjoint else 1)
        change = totals[start + scale] - 2 * totals[start + scale // 2] + totals[start]
        sizes[level] = _mean(np.where(gaps[start + scale] == gaps[start], np.abs(change) * 4 / scale, np.nan))
    return scales, sizes.reshape(len(scales), *shape)


def haar(
    values: ArrayLike, longest: float = np.inf, *, pooled: bool = False, disjoint: bool = False
) -> Array:
    """H from the slope of the Haar fluctuations, whose size goes as scale^(H − 1).

    Args:
        longest: The longest scale to use, in steps. The last few have few intervals, and bias H low.
        pooled: One H for all series, from their mean fluctuations.
        disjoint: Leave out overlapping intervals. It is less accurate, and gives the bias of the paper's Table 4.
    """
    scales, sizes = haar_fluctuations(values, disjoint=disjoint)
    return np.asarray(1 + _slope(scales[scales <= longest], sizes[scales <= longest], pooled))


def binned_spectrum(values: ArrayLike) -> tuple[Array, Array]:
    """Frequencies in cycles a step, ten to a decade, and the mean periodogram about each, (frequency, ...).

    Gaps are filled with the mean, which flattens the spectrum if they are many.
    """
    series, shape = _anomalies(values)
    if len(series) < 2:
        return np.empty(0), np.empty((0, *shape))
    waves = np.fft.rfft(np.nan_to_num(series), axis=0)[1:]
    power = np.abs(waves) ** 2 / np.maximum(np.isfinite(series).sum(axis=0), 1)
    cycles = np.arange(1, len(power) + 1)
    _, starts, sizes = np.unique(
        np.floor(_PER_DECADE * np.log10(cycles)), return_index=True, return_counts=True
    )
    frequency = np.add.reduceat(cycles, starts) / sizes / len(series)
    return frequency, (np.add.reduceat(power, starts) / sizes[:, None]).reshape(len(sizes), *shape)


def spectral(values: ArrayLike, longest: float = np.inf, *, pooled: bool = False) -> Array:
    """H from the slope of the binned spectrum, which goes as frequency^(1 − 2H) (eq. 9). Options as for `haar`."""
    frequency, power = binned_spectrum(values)
    kept = 1 / frequency <= longest
    return np.asarray((1 - _slope(frequency[kept], power[kept], pooled)) / 2)


def _anomalies(values: ArrayLike) -> tuple[Array, tuple[int, ...]]:
    """(time, series) less their means, exactly 0 where constant; and the shape of one time step."""
    array = np.atleast_1d(np.asarray(values, float))
    series = np.where(np.isfinite(array), array, np.nan).reshape(len(array), int(np.prod(array.shape[1:])))
    series = series - np.fmax.reduce(series, axis=0, initial=-np.inf)
    return series - _mean(series), array.shape[1:]


def _mean(values: Array) -> Array:
    count = np.isfinite(values).sum(axis=0)
    return np.asarray(np.nansum(values, axis=0) / np.where(count > 0, count, np.nan))


def _slope(x: Array, y: Array, pooled: bool) -> Array:
    """Of log y, (x, ...), against log x, from three points or more."""
    if pooled:
        y = _mean(y.reshape(len(x), int(np.prod(y.shape[1:]))).T)
    height = np.log(np.where(y > 0, y, np.nan))
    along = np.log(x).reshape(-1, *[1] * (y.ndim - 1)) + 0.0 * height
    along = along - _mean(along)
    spread = np.where(np.isfinite(height).sum(axis=0) > 2, _mean(along**2), np.nan)
    return np.asarray(_mean(along * height) / spread)
