"""How much to trust each model at each site, judged from the site's neighbours as well as itself.

Thirty years at one site give a correlation only to ±0.18, which is as large as most seasonal skill. So
moments are summed over neighbours. Neighbours are not independent; the sampling variance of such a sum is
therefore measured from how it varies between years, which are.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit, log_ndtr

from nilometer_plugins.api import Array, Sites
from nilometer_plugins.stats.marginals import moments_of
from nilometer_plugins.stats.neighbours import neighbour_sum

LOCAL_REACH, REGIONAL_REACH = 0.15, 0.6
"""Shares of the processor's `radius`. The region's sums are made of local sums, so the two add up."""
LEAST_CORRELATION = 0.05
"""Below this the forecast is climatology."""
_MOST_CORRELATION = 0.995
_PLAIN_ERRORS, _PLAIN_GAIN = 2.5, 0.02
"""A gain in correlation is plain if it passes so many standard errors by so much."""

# Prior standard deviations, in units of correlation.
_PRIOR_SHARED = 0.4
"""Of the sum of the models' coefficients."""
_PRIOR_MODEL = 0.2
"""Of one model's departure from an equal share."""
_PRIOR_REGION = 0.3
"""Of a region's correlation, if it has any."""
_PRIOR_LOCAL = 0.08
"""Of a locality's departure from its region."""
_ODDS_OF_NO_SKILL = 0.3


@dataclass(frozen=True)
class Skill:
    weights: Array
    """(model, site), not negative. They give the weighted sum of the predictors a variance of 1."""
    correlation: Array
    """Of that sum with the observations, (site,); 0 where there is no skill."""
    variance: Array
    """The sampling variance of `correlation`."""


def estimate(x: Array, z: Array, paired: Array, sites: Sites, radius: float) -> Skill:
    """`x`, (year, model, site), and `z`, (year, site), are standardised, and 0 where not `paired`."""
    local = partial(neighbour_sum, sites=sites, reach=LOCAL_REACH * radius)
    regional = partial(neighbour_sum, sites=sites, reach=REGIONAL_REACH * radius)
    years = paired.sum(axis=0).astype(float)
    counts = np.maximum([years, local(years), regional(local(years))], 1e-9)

    def ladder(values: Array) -> list[Array]:
        """Values as shares of the pairs at the site itself, in its locality and in its region."""
        near = local(values)
        return [values / counts[0], near / counts[1], regional(near) / counts[2]]

    # The equally weighted models stand in for the weighted ones to measure noise and spatial variety.
    plain = x.sum(axis=1)
    plain /= np.sqrt(np.maximum((plain**2).sum(axis=0) / counts[0], 1e-12))
    products = (plain * z).sum(axis=0)
    own, near, far = ladder(products)
    dof = years / np.maximum(years - 2, 1)
    residual = (z - own * plain) * np.sqrt(dof)
    errors = ladder(plain * residual)
    noise = np.maximum((errors[2] ** 2).sum(axis=0), 1e-6)

    def departure(parts: int, variety: Array) -> Array:
        """The share to keep of a departure from the next wider estimate: its variety over that plus noise."""
        return np.asarray(
            variety / (variety + ((errors[parts] - errors[parts + 1]) ** 2).sum(axis=0) + 1e-12)
        )

    near_square = regional(counts[1] * (near**2 - (errors[1] ** 2).sum(axis=0))) / counts[2]
    keep_local = departure(1, (np.maximum(near_square - (far**2 - noise), 0.0) + _PRIOR_LOCAL**2) / 2)
    own_square = (own - near) ** 2 - ((errors[0] - errors[1]) ** 2).sum(axis=0)
    keep_own = departure(0, np.maximum(regional(years * own_square) / np.maximum(regional(years), 1e-9), 0.0))

    gram = np.einsum("tis,tjs->ijs", x, x)
    crossed = ladder(np.einsum("tis,ts->is", x, z))
    influence = np.stack([ladder(model * residual)[2] for model in np.swapaxes(x, 0, 1)], axis=1)
    influence -= influence.mean(axis=0)
    weights, flattery = _weights(ladder(gram)[2], crossed[2], influence, noise)
    own, near, far = ((weights * each).sum(axis=0) - flattery for each in crossed)
    spread = np.sqrt(np.maximum(np.einsum("is,ijs,js->s", weights, gram, weights) / counts[0], 1e-12))
    correlation = _shrunk(far, noise) + keep_local * (near - far) + keep_own * (own / spread - near)
    correlation = np.where((correlation < LEAST_CORRELATION) | (years == 0), 0.0, correlation)
    return Skill(weights / spread, np.minimum(correlation, _MOST_CORRELATION), noise * (correlation > 0))


def plainly_better(first: Array, second: Array, z: Array, sites: Sites, radius: float) -> Array:
    """Where, over the region, `first` correlates with the standardised `z` better than `second`; all (year, site)."""
    both = np.stack([first, second], axis=1) + 0 * z[:, None]
    mean, std = moments_of(both)
    gain = np.subtract(*((both - mean) / std).swapaxes(0, 1)) * z
    gain, cases = (
        neighbour_sum(each, sites, REGIONAL_REACH * radius)
        for each in (np.nan_to_num(gain), 1.0 * np.isfinite(gain))
    )
    count = np.maximum(cases.sum(axis=0), 1e-9)
    average = gain.sum(axis=0) / count
    error = np.linalg.norm(gain - average * cases, axis=0) / count
    return np.asarray(average > _PLAIN_ERRORS * error + _PLAIN_GAIN)


def _weights(gram: Array, crossed: Array, influence: Array, noise: Array) -> tuple[Array, Array]:
    """Regression coefficients drawn towards equality, cut off at zero, and scaled to unit regional variance.

    Also gives how much of their correlation comes of having been fitted to the same years, found by leaving
    out each year's `influence`, (year, model, site), on `crossed`.
    """
    count = len(gram)
    prior = np.linalg.inv((_PRIOR_SHARED / count) ** 2 + _PRIOR_MODEL**2 * np.eye(count))
    inverse = np.moveaxis(
        np.linalg.inv(np.moveaxis(gram, -1, 0) + noise[:, None, None] * prior), 0, -1
    ).copy()

    def solve(target: Array) -> Array:
        weights = np.maximum(np.einsum("ijs,js->is", inverse, target), 0.0) + 1e-3 / count
        variance = (weights * np.einsum("ijs,js->is", gram, weights)).sum(axis=0)
        return np.asarray(weights / np.sqrt(np.maximum(variance, 1e-18)))

    whole = solve(crossed)
    return whole, np.sum([((whole - solve(crossed - year)) * year).sum(axis=0) for year in influence], axis=0)


def _shrunk(estimate: Array, noise: Array) -> Array:
    """The posterior mean of a correlation that is either zero or half-normal.

    The half-normal widens to the estimate, so that the high skill of an ocean's temperature is not doubted.
    """
    prior = np.maximum(_PRIOR_REGION, estimate) ** 2
    gain = prior / (prior + noise)
    std = np.sqrt(gain * noise)
    score = gain * estimate / std
    log_mills = score**2 / 2 + log_ndtr(score)
    chance = expit(np.log(2 * std / np.sqrt(prior) / _ODDS_OF_NO_SKILL) + log_mills)
    return np.asarray(chance * std * (score + np.exp(-log_mills) / np.sqrt(2 * np.pi)))
