"""The recipe of Yazdandoost et al. (2021): marginals and a copula chosen site by site, on the grand mean."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal, Self, get_args

import numpy as np
from scipy.special import ndtr, ndtri

from nilometer_plugins.api import Array, Flag, Sites, Variable
from nilometer_plugins.processors.copula.pairs import LEAST_PAIRS, Conditional, Pairs
from nilometer_plugins.processors.copula.tabulated import Table, is_amount
from nilometer_plugins.stats import marginals
from nilometer_plugins.stats.copulas import Copulas, Family
from nilometer_plugins.stats.kernels import Kernel, Selector, Spliced
from nilometer_plugins.stats.marginals import Marginal, mean_of, moments_of

Name = Literal["exponential", "normal", "gamma", "lognormal", "gev", "kernel", "gev-kernel"]
NAMES: tuple[Name, ...] = get_args(Name)
_LEAST_WET = 5
_SCORES = np.linspace(-5, 5, 161)[:, None]
"""The normal scores at which distributions are tabulated."""


@dataclass(frozen=True)
class Margin:
    """A variable's distribution: its share of zeros, and for the rest the marginal that fits best."""

    table: Table
    zero: Array
    choice: Array
    """The position in `NAMES`; NaN where none could be fitted, and the table is empirical."""

    @classmethod
    def fit(cls, sample: Array, amount: Array, names: Sequence[Name], selector: Selector) -> Self:
        dry = amount & (sample <= 0)
        zero = dry.sum(axis=0) / np.maximum(np.isfinite(sample).sum(axis=0), 1)
        wet = np.where(dry, np.nan, sample)
        sites = np.flatnonzero((np.isfinite(wet).sum(axis=0) >= _LEAST_WET) & np.isfinite(moments_of(wet)[1]))
        values = np.full((len(_SCORES), len(zero)), np.nan)
        choice = np.full(len(zero), np.nan)
        candidates = _candidates(names, wet[:, sites], selector)
        best = marginals.choose(candidates, wet[:, sites])
        for position in np.unique(best):
            at = sites[best == position]
            values[:, at] = _quantiles(candidates[position].at(best == position), zero[at], amount[at])
            choice[at] = NAMES.index(names[position])
        fitted = np.isfinite(values).all(axis=0)
        table = Table(_SCORES + 0.0 * values, np.maximum.accumulate(values))
        # The highest knot of no rain moves up to the exact share of zeros.
        edge = (ndtri(zero) >= _SCORES).sum(axis=0) - 1
        table.scores[edge[edge >= 0], edge >= 0] = ndtri(zero[edge >= 0])
        return cls(
            table.where(fitted, Table.empirical(sample, amount)), zero, np.where(fitted, choice, np.nan)
        )

    def probability(self, values: Array) -> Array:
        """The cdf; for no rain, the middle of its step."""
        dry = (self.zero > 0) & (values <= 0)
        return np.where(dry, self.zero / 2, ndtr(np.clip(self.table.score(values), _SCORES[0], _SCORES[-1])))


def _candidates(names: Sequence[Name], sample: Array, selector: Selector) -> list[Marginal]:
    gev, kernel = cache(lambda: marginals.GEV.fit(sample)), cache(lambda: Kernel.fit(sample, selector))
    fits: dict[Name, Callable[[], Marginal]] = {
        "exponential": lambda: marginals.Exponential.fit(sample),
        "normal": lambda: marginals.Normal.fit(sample),
        "gamma": lambda: marginals.Gamma.fit(sample),
        "lognormal": lambda: marginals.LogNormal.fit(sample),
        "gev": gev,
        "kernel": kernel,
        "gev-kernel": lambda: Spliced.of(kernel(), gev()),
    }
    return [fits[name]() for name in names]


def _quantiles(wet: Marginal, zero: Array, amount: Array) -> Array:
    """At `_SCORES`. What `wet` puts below zero is cut off, so that the chance of no rain stays `zero`."""
    within = (ndtr(_SCORES) - zero) / (1 - zero)
    negative = np.where(amount, wet.cdf(0.0 * zero), 0.0)
    values = wet.ppf(np.clip(negative + (1 - negative) * within, 1e-12, 1 - 1e-12))
    return np.where(within <= 0, 0.0, np.where(amount, np.maximum(values, 0.0), values))


@dataclass(frozen=True)
class Paper:
    """The calibration of one start month and lead."""

    observed: Margin
    model: Margin
    copulas: Copulas
    extremes: Array
    """The least and greatest grand mean of the training years, (2, site)."""
    years: Array
    used: Array
    """The models in the grand mean, (model, site)."""

    @classmethod
    def fit(cls, pairs: Pairs, names: Sequence[Name], selector: Selector, families: Sequence[Family]) -> Self:
        # A grand mean of other models has another bias, so it is made of the same ones in every year if it can be.
        paired = np.isfinite(pairs.models + pairs.observed[:, None])
        used = paired.sum(axis=0) >= np.minimum(LEAST_PAIRS, paired.sum(axis=0).max(axis=0))
        whole = np.asarray((paired | ~used).all(axis=1))
        grand_mean = mean_of(np.swapaxes(np.where(paired & used, pairs.models, np.nan), 0, 1))
        grand_mean = np.where(whole | (whole.sum(axis=0) < LEAST_PAIRS), grand_mean, np.nan)
        observed = Margin.fit(pairs.observed, pairs.amount, names, selector)
        model = Margin.fit(grand_mean, is_amount(grand_mean, pairs.quantity), names, selector)
        u = np.where(np.isnan(observed.choice + model.choice), np.nan, model.probability(grand_mean))
        dry = pairs.amount & (pairs.observed <= 0)
        v = np.where(dry, observed.zero, observed.probability(pairs.observed))
        extremes = np.stack([np.fmin.reduce(grand_mean), np.fmax.reduce(grand_mean)])
        copulas = Copulas.select(u, v, dry, families)
        return cls(observed, model, copulas, extremes, np.isfinite(u).sum(axis=0), used)

    def given(self, models: Array, sites: Sites) -> Conditional:
        """Eq. 11, integrated. A grand mean counts as no rarer than once in twice the training years."""
        grand_mean, climate = mean_of(np.where(self.used, models, np.nan)), self.observed.table
        rarest = 0.5 / (self.years + 1)
        u = np.clip(self.model.probability(grand_mean), rarest, 1 - rarest)
        cdf = np.maximum.accumulate(self.copulas.conditional(u, ndtr(climate.scores)))
        cdf = np.clip(cdf, 1e-15, 1 - 1e-15)
        fitted = (self.copulas.family >= 0) & np.isfinite(u)
        beyond = fitted & ((grand_mean < self.extremes[0]) | (grand_mean > self.extremes[1]))
        parameters = {
            "tau": (self.copulas.tau, "Kendall's tau of the copula"),
            "copula": (np.where(fitted, self.copulas.family, np.nan), "number of the copula's family"),
            "rotation": (self.copulas.rotation.astype(float), "rotation of the copula in degrees"),
            "marginal": (self.observed.choice, "number of the observations' marginal"),
            "model_marginal": (self.model.choice, "number of the grand mean's marginal"),
        }
        return Conditional(
            Table(ndtri(cdf), climate.values),
            mean=np.zeros(sites.count),
            std=np.ones(sites.count),
            flags=~fitted * Flag.FALLBACK_USED + beyond * Flag.BEYOND_TRAINING_RANGE,
            parameters={name: Variable(each, long_name=text) for name, (each, text) in parameters.items()},
            mode=_mode(climate.values, cdf),
        )


def _mode(values: Array, cdf: Array) -> Array:
    """Eq. 12: the peak of the density; or a point mass, if that is more likely than not."""
    width = np.diff(values, axis=0)
    peak = (np.diff(cdf, axis=0) / np.where(width > 0, width, np.inf)).argmax(axis=0)
    middle = np.take_along_axis(values[:-1] + width / 2, peak[None], axis=0)[0]
    lowest = np.where(values == values[0], cdf, 0.0).max(axis=0)
    return np.asarray(np.where(lowest > 0.5, values[0], middle))
