"""Return levels from annual maxima: a GEV fitted by L-moments (Hosking et al. 1985), with confidence limits."""

from functools import lru_cache

import numpy as np
from scipy.special import gamma

from nilometer_plugins.api import Array
from nilometer_plugins.stats.confidence import Interval, interval
from nilometer_plugins.stats.marginals import GEV

CONFIDENCE = 0.9
_DRAWS = 2000
_SHAPE_STEP = 0.1


def fit(maxima: Array) -> Array:
    """Location, scale and shape, (3, ...), of `maxima`, (year, ...), where NaN is missing."""
    ranked = np.sort(maxima, axis=0)
    count = np.isfinite(ranked).sum(axis=0)
    count, ranked = np.where(count > 2, count, np.nan), np.nan_to_num(ranked)
    rank = np.arange(len(ranked)).reshape(-1, *[1] * count.ndim)
    b0 = ranked.sum(axis=0) / count
    b1 = (rank * ranked).sum(axis=0) / (count * (count - 1))
    b2 = (rank * (rank - 1) * ranked).sum(axis=0) / (count * (count - 1) * (count - 2))
    spread = np.where(2 * b1 - b0 > 1e-12 * np.abs(b0), 2 * b1 - b0, np.nan)
    c = spread / (3 * b2 - b0) - np.log(2) / np.log(3)
    k = 7.8590 * c + 2.9554 * c**2 + 1e-9
    scale = spread * k / (gamma(1 + k) * (1 - 2.0**-k))
    return np.stack([b0 + scale * (gamma(1 + k) - 1) / k, scale, -k])


def return_levels(maxima: Array, years: float) -> Interval:
    """The level that a year's maximum passes with probability 1/`years`, at each site of (year, site).

    In units of the fitted scale, the limits depend only on the shape and the length of the record. So the
    Monte Carlo runs once for each of a few shapes, and serves every site. A limit that cannot be set is NaN.
    """
    location, scale, shape = fit(maxima)
    level = GEV(location, scale, shape).ppf(np.array(1 - 1 / years))
    count, position = np.isfinite(maxima).sum(axis=0), shape / _SHAPE_STEP
    limits = np.full((2, len(level)), np.nan)
    for site in np.flatnonzero(np.isfinite(level)):
        node, share = divmod(position[site], 1)
        below, above = (_margins(int(node) + side, int(count[site]), years) for side in (0, 1))
        limits[:, site] = level[site] + scale[site] * ((1 - share) * below + share * above)
    return Interval(level, *limits)


@lru_cache(maxsize=10_000)
def _margins(node: int, count: int, years: float) -> Array:
    """The limits less the estimate, for a GEV of unit scale."""
    found = interval(
        lambda parameters, rng: fit(GEV(*parameters).ppf(rng.random((count, _DRAWS)))),
        [0.0, 1.0, node * _SHAPE_STEP],
        lambda parameters: GEV(*parameters).ppf(np.array(1 - 1 / years)),
        confidence=CONFIDENCE,
    )
    margins = np.array([found.lower, found.upper]) - found.estimate
    return np.where(np.isfinite(margins), margins, np.nan)
