"""The default recipe: a Gaussian copula on a skill-weighted blend of the models, pooled over neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtri

from nilometer_plugins.api import Array, Flag, Sites, Variable
from nilometer_plugins.processors.copula import skill
from nilometer_plugins.processors.copula.pairs import Conditional, Pairs
from nilometer_plugins.processors.copula.tabulated import Table, is_amount, symmetric
from nilometer_plugins.stats.marginals import mean_of, moments_of
from nilometer_plugins.stats.neighbours import neighbour_sum

_SMOOTHING_REACHES = (0.1, 1 - skill.LOCAL_REACH - skill.REGIONAL_REACH)
"""Shares of `radius`. With the skill's own sums, the wider reaches exactly as far as it."""
_LEAST_RUNS = 5
_MOST_AMOUNT_SCORE, _MOST_SCORE = 4.0, 6.0
"""Standard deviations at which a model's anomaly is cut off. Warming carries temperatures farther."""


@dataclass(frozen=True)
class Scale:
    """A mean and a standard deviation to standardise by."""

    mean: Array
    std: Array

    def __call__(self, values: Array) -> Array:
        return np.asarray((values - self.mean) / self.std)


@dataclass(frozen=True)
class Predictor:
    """One model's standardised anomaly, smoothed: a model places a signal only roughly."""

    amount: Array
    scale: Scale
    smoothed: tuple[Scale, ...]
    radius: float

    @classmethod
    def fit(cls, runs: Array, pairs: Pairs, radius: float) -> tuple[Self, Array]:
        """Also gives the predictor for `runs`, which are (year, site)."""
        amount = is_amount(runs, pairs.quantity)
        root = np.where(np.isfinite(runs).sum(axis=0) >= _LEAST_RUNS, symmetric(runs, amount), np.nan)
        unsmoothed = cls(amount, Scale(*moments_of(root)), (), radius)
        fields = unsmoothed._fields(root, pairs.sites)
        fitted = replace(unsmoothed, smoothed=tuple(Scale(*moments_of(field)) for field in fields))
        return fitted, fitted._blend(fields)

    def __call__(self, runs: Array, sites: Sites) -> Array:
        return self._blend(self._fields(symmetric(runs, self.amount), sites))

    def unsmoothed(self, runs: Array) -> Array:
        return _limited(self.scale(symmetric(runs, self.amount)), self.amount)

    def _fields(self, root: Array, sites: Sites) -> list[Array]:
        scores = _limited(self.scale(root), self.amount)
        present = np.isfinite(scores)
        known = np.where(present, scores, 0.0)
        weight = (present[:1] if (present == present[:1]).all() else present).astype(float)
        fields = []
        for share in _SMOOTHING_REACHES:
            total = neighbour_sum(weight, sites, share * self.radius)
            fields.append(neighbour_sum(known, sites, share * self.radius) / np.where(present, total, np.nan))
        return fields

    def _blend(self, fields: list[Array]) -> Array:
        scores = [scale(field) for scale, field in zip(self.smoothed, fields, strict=True)]
        return _limited(np.mean(scores, axis=0), self.amount)


def _limited(scores: Array, amount: Array) -> Array:
    limit = np.where(amount, _MOST_AMOUNT_SCORE, _MOST_SCORE)
    return np.asarray(np.clip(scores, -limit, limit))


def _together(predictors: Sequence[Array]) -> Array:
    """(year, model, site), where a model that is missing takes the mean of the others."""
    stacked = np.stack(predictors, axis=1)
    np.copyto(stacked, mean_of(np.swapaxes(stacked, 0, 1))[:, None], where=np.isnan(stacked))
    return stacked


@dataclass(frozen=True)
class Pooled:
    """The calibration of one start month and lead."""

    predictors: tuple[Predictor, ...]
    sharp: Array
    """Where the models place their signal so well that they are not smoothed."""
    scale: Scale
    skill: skill.Skill
    observed: Array
    amount: Array
    normal: Array
    """Where the observations pass as normal, in their `symmetric` scale."""
    score_std: Array
    """The spread of the training years' scores: under 1, as their table allows for new extremes."""
    extremes: Array
    """The least and greatest weighted predictor of the training years, (2, site)."""

    @classmethod
    def fit(cls, pairs: Pairs, radius: float) -> Self:
        observed = np.where(pairs.amount, np.maximum(pairs.observed, 0.0), pairs.observed)
        ranked = _rank_scores(observed)
        scores = Scale(*moments_of(ranked))
        root = symmetric(observed, pairs.amount)
        direct = Scale(*moments_of(root))(root)
        normal = _looks_normal(direct, scores(ranked)) & ~(pairs.amount & (observed == 0).any(axis=0))
        z = np.where(normal, direct, scores(ranked))

        predictors, x = _fit_predictors(pairs, radius)
        own = _together([each.unsmoothed(pairs.models[:, at]) for at, each in enumerate(predictors)])
        sharp = skill.plainly_better(own.sum(axis=1), x.sum(axis=1), z, pairs.sites, radius)
        learnt = _learn(own if sharp.all() else x, z, pairs.sites, radius)
        if sharp.any() and not sharp.all():
            learnt = [
                np.where(sharp, *both)
                for both in zip(_learn(own, z, pairs.sites, radius), learnt, strict=True)
            ]
        mean, std, weights, correlation, variance, extremes = learnt
        scale, found = Scale(mean, std), skill.Skill(weights, correlation, variance)
        score_std = np.nan_to_num(scores.std)
        return cls(predictors, sharp, scale, found, observed, pairs.amount, normal, score_std, extremes)

    def given(self, models: Array, sites: Sites) -> Conditional:
        """The forecast from today's ensemble means, (model, site)."""
        weights, r = self.skill.weights, self.skill.correlation
        x = _together(
            [
                np.where(self.sharp, each.unsmoothed(run), each(run[None], sites))
                for each, run in zip(self.predictors, models, strict=True)
            ]
        )
        blend = np.nan_to_num((weights * self.scale(x[0])).sum(axis=0))
        beyond = (r > 0) & ((blend < self.extremes[0]) | (blend > self.extremes[1]))
        blend = _limited(blend, np.all([each.amount for each in self.predictors], axis=0))
        return Conditional(
            # With skill, the gaps between ranked observations would pass for signal; without, they are climate.
            Table.empirical(self.observed, self.amount, self.normal * r**2),
            mean=r * self.score_std * blend,
            std=np.sqrt(1 - r**2 + self.skill.variance * blend**2),
            flags=(r == 0) * Flag.NO_SKILL + beyond * Flag.BEYOND_TRAINING_RANGE,
            parameters={
                "correlation": Variable(r, long_name="correlation of the Gaussian copula"),
                "smoothed": Variable(1.0 - self.sharp, long_name="whether the models are smoothed"),
                "weight": Variable(weights / weights.sum(axis=0), ("model", "site"), "weight of the model"),
            },
        )


def _fit_predictors(pairs: Pairs, radius: float) -> tuple[tuple[Predictor, ...], Array]:
    fits = [Predictor.fit(runs, pairs, radius) for runs in np.swapaxes(pairs.models, 0, 1)]
    return tuple(predictor for predictor, _ in fits), _together([values for _, values in fits])


def _learn(x: Array, z: Array, sites: Sites, radius: float) -> list[Array]:
    """The mean and spread of the predictors `x`, which it overwrites; their `Skill`; and their blend's extremes."""
    np.copyto(x, np.nan, where=np.isnan(z)[:, None])
    mean, std = moments_of(x)
    x -= mean
    x /= std
    paired = np.asarray(np.isfinite(x).all(axis=1))
    np.copyto(x, 0.0, where=~paired[:, None])
    found = skill.estimate(x, np.where(paired, z, 0.0), paired, sites, radius)
    blend = (found.weights * x).sum(axis=1)
    extremes = np.stack([blend.min(axis=0), blend.max(axis=0)])
    return [mean, std, found.weights, found.correlation, found.variance, extremes]


def _rank_scores(sample: Array) -> Array:
    """Normal scores of the ranks along the first axis; tied values share their middle rank."""
    rank = np.full(sample.shape, 0.5)
    for row in sample:
        rank += (sample > row) + 0.5 * (sample == row)
    return np.where(np.isnan(sample), np.nan, ndtri(rank / (np.isfinite(sample).sum(axis=0) + 1)))


def _looks_normal(standardised: Array, scores: Array) -> Array:
    """The probability-plot correlation test at about 5%, with a curve fitted to its critical values."""
    count = np.maximum(np.isfinite(scores).sum(axis=0), 1)
    return np.asarray(mean_of(standardised * scores) > 1 - 0.5 * count**-0.78)
