"""The normal quantile transform (van der Waerden 1952), through marginals that are kept as curves."""

from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from nilometer_plugins.api import Array
from nilometer_plugins.stats import curves
from nilometer_plugins.stats.marginals import Gamma, Marginal, Weibull, ks_pvalue

Family = Literal["gamma", "weibull", "log-weibull", "empirical"]
FAMILIES: tuple[Family, ...] = ("gamma", "weibull", "log-weibull", "empirical")
KS_LEVEL = 0.1
_TRICKLE = 0.01
"""The least flow in a family's fit, as a share of the transform's scale."""
_MOST_SCORE = 8.0


def marginal(
    flows: Array, transform: curves.FourthRoot, family: Family | Literal["test"]
) -> tuple[Array, Array]:
    """The curve of the transformed `flows`, (sample, site), and the place of its family in `FAMILIES`.

    "test" keeps the gamma unless the Kolmogorov-Smirnov test rejects it at 10%, and then takes the
    nearest of the three. A sample that no family can hold stays empirical: one that is constant, or not
    positive throughout.
    """
    curve, chosen = curves.of_sample(transform.forward(flows)), np.full(flows.shape[1], 3)
    if family == "empirical" or not len(flows):
        return curve, chosen
    trickle = _TRICKLE * transform.scale
    positive, nearest = np.maximum(flows / trickle, 1.0), np.where((flows <= 0).any(axis=0), 0.0, np.inf)
    for number, name in enumerate(FAMILIES[:3]):
        if family not in (name, "test") or not nearest.any():
            continue
        sample = np.log1p(positive) if name == "log-weibull" else positive
        fitted: Marginal = (Gamma if name == "gamma" else Weibull).fit(sample)
        distance = _ks_distance(fitted, sample)
        quantiles = fitted.ppf(ndtr(curves.KNOTS)[:, None])
        if name == "log-weibull":
            quantiles = np.expm1(np.minimum(quantiles, 100.0))
        better = distance < nearest
        curve = np.where(better, transform.forward(quantiles * trickle), curve)
        chosen, nearest = np.where(better, number, chosen), np.fmin(distance, nearest)
        if name == "gamma":
            nearest[~(ks_pvalue(fitted, sample) <= KS_LEVEL)] = 0.0
    return curve, chosen


def _ks_distance(fitted: Marginal, sample: Array) -> Array:
    """The test's statistic: on a long record every p-value rounds to 0."""
    count = np.maximum(np.isfinite(sample).sum(axis=0), 1)
    apart = np.arange(1, len(sample) + 1)[:, None] / count - fitted.cdf(np.sort(sample, axis=0))
    return np.asarray(np.fmax.reduce(np.maximum(apart, 1 / count - apart), axis=0))


def scores(curve: Array, z: Array) -> Array:
    """The normal scores of transformed flows. Those of a dry river stand in the middle of their tie."""
    score = curves.score_of(curve, z)
    if (dry := z == 0).any():
        score = np.where(dry, ndtri(ndtr(score) / 2), score)
    return np.asarray(np.clip(score, -_MOST_SCORE, _MOST_SCORE))
