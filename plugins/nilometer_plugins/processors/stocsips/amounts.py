"""Rain and flow, which are skewed and stop at zero, as the part above zero of a normal variable's power."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtri

from nilometer_plugins.api import Array, Distribution, Series, Transformed
from nilometer_plugins.processors.stocsips import seasons
from nilometer_plugins.processors.stocsips.timeline import Timeline
from nilometer_plugins.stats.normalising import trace

POWERS = (1.0, 1 / 2, 1 / 3, 1 / 4, 1 / 6)
_ROUNDS = 20
_CLOSE_TO_ZERO = 2.0
"""Standard deviations between zero and a season's mean, within which a normal forecast would often pass zero."""


def likely(series: Series) -> Array:
    """Where values would stop at zero, (site,): by their quantity, or else by how close they keep to it."""
    if series.quantity != "other":
        return np.full(series.values.shape[1], series.quantity != "temperature")
    timeline = Timeline.of(series)
    values, count = timeline.record(series)[1], timeline.seasons
    # Changes from year to year show the spread without the trend.
    variance = seasons.means((values[count:] - values[:-count]) ** 2 / 2, count)[0]
    return np.asarray((seasons.means(values, count)[0] < _CLOSE_TO_ZERO * np.sqrt(variance)).any(axis=0))


@dataclass(frozen=True)
class Amounts:
    power: Array
    """What the values are raised to, (site,)."""
    dry: Array
    """The mean of the normal variable when it is below zero, which stands for a zero, (season, site)."""
    hidden: Array
    """The variance that is lost by that, (season, site)."""
    least: Array
    """Values up to this are zeros, (site,)."""

    @classmethod
    def of(cls, values: Array, count: int, bounded: Array) -> Self:
        """The likeliest power, for `values` of (time, site) in `count` seasons, each normal in its own way."""
        nothing, least = np.zeros((count, len(bounded))), trace(values)
        if not bounded.any():
            return cls(np.ones(len(bounded)), nothing, nothing, least)
        logs = np.log(np.where(bounded & (values > least), values, np.nan))
        mean_log, wet = seasons.means(logs, count)
        zeros = seasons.means(values, count)[1] - wet
        raised = (np.exp(power * logs) for power in POWERS)
        mean, square = np.stack([[seasons.means(x**k, count)[0] for k in (1, 2)] for x in raised], axis=1)
        varies = (square[0] > (1 + 1e-9) * mean[0] ** 2) | (wet > 0) & (zeros > 0)
        mean, square = np.where(varies, mean, 1.0), np.where(varies, square, 2.0)
        share = np.where(varies, zeros / np.maximum(wet + zeros, 1), 0.0)

        mu, sigma, dry, hidden = _censored_normal(mean, square, share)
        powers = np.array(POWERS)[:, None, None]
        density = np.log(powers / sigma) + powers * mean_log - (square - 2 * mu * mean + mu**2) / sigma**2 / 2
        best = np.where(varies, wet * density + zeros * log_ndtr(-mu / sigma), 0.0).sum(axis=1).argmax(axis=0)
        dry, hidden = (np.take_along_axis(each, best[None, None], 0)[0] for each in (dry, hidden))
        return cls(np.array(POWERS)[best], dry * varies, hidden * share, least)

    def normal(self, values: Array, rows: Array, bounded: Array) -> Array:
        """`values`, (row, site), on the normal scale."""
        if not bounded.any():
            return values
        raised = np.where(values <= self.least, self.dry[rows % len(self.dry)], np.abs(values) ** self.power)
        return np.where(bounded, raised, values)


def _censored_normal(mean: Array, square: Array, share: Array) -> tuple[Array, Array, Array, Array]:
    """μ and σ from the `share` of zeros and the moments of the rest, by expectation and maximisation.

    Then the mean and variance of that normal below zero.
    """
    score = -ndtri(np.where(share > 0, share, 0.5))
    sigma = mean / (score + _hazard(-score))
    mu = sigma * score
    for _ in range(_ROUNDS):
        score = np.minimum(mu / sigma, 30.0)
        hazard = _hazard(score)
        dry, hidden = sigma * (score - hazard), sigma**2 * (1 + hazard * (score - hazard))
        mu = (1 - share) * mean + share * dry
        sigma = np.sqrt(np.maximum((1 - share) * square + share * (hidden + dry**2) - mu**2, 1e-14 * square))
    return mu, sigma, dry, hidden


def _hazard(score: Array) -> Array:
    """The mean of a unit normal beyond `score`."""
    return np.asarray(np.sqrt(2 / np.pi) / erfcx(score / np.sqrt(2)))


def restored(normal: Distribution, power: Array | float, bounded: Array) -> Distribution:
    """The forecast on the scale of the observations. `power` is 1 at a site that is not `bounded`."""
    if not bounded.any():
        return normal
    least = np.where(bounded, 0.0, -np.inf)
    return Transformed(
        normal,
        lambda x: np.maximum(x, least) ** (1 / power),
        lambda x: np.where(x < least, -np.inf, np.maximum(x, least) ** power),
    )
