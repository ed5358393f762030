"""The two kinds of dependence in time, behind one interface. White noise is `Markov` with a parameter of 0."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from nilometer_plugins.api import Array
from nilometer_plugins.stats import fgn
from nilometer_plugins.stats.fgn import nodes


class Dependence(Protocol):
    """A family of autocorrelation functions. Its `parameter` is always (node, series)."""

    limits: ClassVar[tuple[float, float]]

    def regression(self, values: Array) -> Callable[[Array], fgn.Regression]:
        """Least squares for the mean of `values`, (time, series), as a function of the parameter."""

    def correlation(self, parameter: Array, times: Array) -> Array:
        """Between the values at whole `times`, (node, series, time, time)."""

    def condition(
        self, values: Array, mean: Array, parameter: Array, ahead: Array
    ) -> tuple[Array, Array, Array]:
        """Eqs. 4.16-4.17 for the steps `ahead` of `values`, given a `mean` of (node, series).

        Returns:
            The expected departure from the mean and the sum of the past's weights, each (node, lead, series),
            and the covariance for σ = 1, (node, series, lead, lead).
        """


@dataclass(frozen=True)
class HurstKolmogorov:
    """Fractional Gaussian noise; the parameter is H."""

    limits: ClassVar[tuple[float, float]] = (nodes.LEAST, 1.0)

    def regression(self, values: Array) -> Callable[[Array], fgn.Regression]:
        return fgn.likelihood(values).at

    def correlation(self, parameter: Array, times: Array) -> Array:
        return fgn.correlation_matrix(parameter, times)

    def condition(
        self, values: Array, mean: Array, parameter: Array, ahead: Array
    ) -> tuple[Array, Array, Array]:
        departures = values[:, None] - mean
        # The forecast of a series of ones is the sum of the weights.
        both = np.stack([departures, 0 * departures + 1], axis=1).reshape(len(values), 2 * mean.size)
        forecast, covariance = fgn.condition(both, np.tile(parameter.ravel(), 2), ahead)
        departure, carried = np.moveaxis(forecast.reshape(len(ahead), 2, *mean.shape), 0, 2)
        return departure, carried, covariance[: mean.size].reshape(*mean.shape, len(ahead), len(ahead)).copy()


@dataclass(frozen=True)
class Markov:
    """The first-order autoregression (eq. 4.1); the parameter is the lag-one correlation φ."""

    limits: ClassVar[tuple[float, float]] = (-1.0, 1.0)

    def regression(self, values: Array) -> Callable[[Array], fgn.Regression]:
        """Each value is regressed on the one before it, however far back; sums are kept for each distance."""
        present = np.isfinite(values)
        series = np.arange(values.shape[1])
        first = values[present.argmax(axis=0), series]
        shifted = np.where(present, values - first, 0.0)
        latest = _latest(present)[:-1]
        now, before = shifted[1:], shifted[latest, series]
        distance = np.where(present[1:] & (latest >= 0), np.arange(1, len(values))[:, None] - latest, 0)
        terms = (np.ones_like(now), now, before, now**2, now * before, before**2)
        sums = {
            apart: [term.sum(axis=0, where=distance == apart) for term in terms]
            for apart in np.unique(distance[distance > 0])
        }

        def at(parameter: Array) -> fgn.Regression:
            information, cross, squares, determinant = np.zeros((4, *parameter.shape))
            information += 1
            for apart, (count, x, y, xx, xy, yy) in sums.items():
                r = parameter**apart
                information += count * (1 - r) / (1 + r)
                cross += (x - r * y) / (1 + r)
                squares += (xx - 2 * r * xy + r**2 * yy) / (1 - r**2)
                determinant += count * np.log1p(-(r**2))
            squares -= cross**2 / information
            mean = first + cross / information
            return fgn.Regression(
                np.where(squares > 0, squares, np.nan), determinant, np.log(information), mean[None]
            )

        return at

    def correlation(self, parameter: Array, times: Array) -> Array:
        return np.asarray(parameter[..., None, None] ** np.abs(np.subtract.outer(times, times)))

    def condition(
        self, values: Array, mean: Array, parameter: Array, ahead: Array
    ) -> tuple[Array, Array, Array]:
        latest = _latest(np.isfinite(values))[-1]
        last = np.nan_to_num(values[latest, np.arange(values.shape[1])])
        carried = (latest >= 0) * parameter[:, None] ** (ahead[:, None] + len(values) - 1 - latest)
        explained = carried.mT[..., None] * carried.mT[..., None, :]
        return carried * (last - mean)[:, None], carried, self.correlation(parameter, ahead) - explained


def _latest(present: Array) -> Array:
    """The row of the newest value up to each row, or −1."""
    return np.maximum.accumulate(np.where(present, np.arange(len(present))[:, None], -1), axis=0)
