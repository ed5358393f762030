"""Projections, as published: Tyralis and Koutsoyiannis (2017), and the bivariate process of Tyralis (2015).

Both are written for years. Months are first given one mean and one variance.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nilometer_plugins.api import Array, NilometerError, Variable
from nilometer_plugins.processors.bpf.aligned import LEAST_YEARS, MEMORY, Aligned
from nilometer_plugins.processors.bpf.options import BpfOptions, during
from nilometer_plugins.processors.bpf.posteriors import Posteriors, described
from nilometer_plugins.stats import fgn
from nilometer_plugins.stats.bpf.bivariate import Bivariate
from nilometer_plugins.stats.bpf.linear import LEAST_PAIRS, Likelihood, average, ratio, spread

MOST_BIVARIATE_STEPS = 1000
_LAG_ONE = np.linspace(-0.999, 0.999, 1999)


@dataclass(frozen=True)
class Cycle:
    """value = `shift` + `scale` · adjusted value; both are (season, ...). It leaves years as they are."""

    shift: Array
    scale: Array

    @classmethod
    def of(cls, by_year: Array) -> Self:
        mean, size = average(by_year), spread(by_year)
        scale = ratio(size, average(size)) + (average(size) == 0)
        return cls(mean - scale * average(mean), scale)

    def removed(self, values: Array) -> Array:
        season = np.arange(len(values)) % len(self.scale)
        return np.asarray(
            (values - self.shift[season]) / np.where(self.scale > 0, self.scale, np.nan)[season]
        )


@dataclass(frozen=True)
class Fit:
    cycle: Cycle
    model_cycle: Cycle
    mu: Array
    sigma: Array
    persistence: Array
    """H, or the lag-one correlation."""
    likelihood: Likelihood
    """(model, site)."""
    bivariate: Array | None = None
    """The μ, σ and H of the model and of the truth, then ρ: (model, site, 7)."""


def fit(data: Aligned, options: BpfOptions) -> Fit:
    """Section 2.3: the prior by maximum likelihood and the likelihood by regression, each in its own period."""
    record = data.enough(during(options.prior_period, data.time, data.observed), "observations")
    cycle = Cycle.of(data.by_year(record))
    shared = data.output + 0 * data.observed[:, None]
    model_cycle = Cycle.of(data.by_year(shared))
    output, observed = model_cycle.removed(data.output), cycle.removed(data.observed)
    observed = during(options.likelihood_period, data.time, observed)
    likelihood = Likelihood.fit(output, observed[:, None])
    if np.isnan(likelihood.slope).all():
        raise NilometerError(
            f"The models and the observations have fewer than {LEAST_PAIRS} periods in common to compare them "
            "in. Join each scenario to its historical run, or widen `likelihood_period`."
        )
    found = Fit(cycle, model_cycle, *_prior(cycle.removed(record), options), likelihood)
    return replace(found, bivariate=_bivariates(output, observed)) if options.recipe == "bivariate" else found


def _prior(values: Array, options: BpfOptions) -> tuple[Array, Array, Array]:
    """μ, σ and the persistence. A constant site has no σ and no persistence."""
    mu, sigma = average(values), spread(values)
    if options.process == "white":
        return mu, sigma, 0 * mu
    if options.process == "hk":
        best, none = fgn.fit(values), 0.5
        found = best.mu, best.sigma, best.hurst
    else:
        regression, count = options.dependence.regression(values), np.isfinite(values).sum(axis=0)
        grid = regression(_LAG_ONE[:, None] + np.zeros(len(mu)))
        lag_one = _LAG_ONE[np.nan_to_num(count * np.log(grid.squares) + grid.log_determinant).argmin(axis=0)]
        there, none = regression(lag_one[None]), 0.0
        found = there.coefficients[0, 0], np.sqrt(ratio(there.squares[0], count)), lag_one
    varies = sigma > 0
    return np.where(varies, found[0], mu), np.where(varies, found[1], sigma), np.where(varies, found[2], none)


def _bivariates(output: Array, observed: Array) -> Array:
    if (steps := np.isfinite(output).any(axis=(1, 2)).sum()) > MOST_BIVARIATE_STEPS:
        raise NilometerError(
            f"The recipe 'bivariate' takes at most {MOST_BIVARIATE_STEPS} steps of a model, not {steps}. "
            "Set `step` to year."
        )
    found = np.full((*output.shape[1:], 7), np.nan)
    for model, site in np.ndindex(output.shape[1:]):
        x, y = output[:, model, site], observed[:, site]
        if np.isfinite(x + y).sum() >= LEAST_YEARS and spread(x + 0 * y) * spread(y + 0 * x) > 0:
            pair = Bivariate.fit(x, y)
            found[model, site] = [*pair.mu, *pair.sigma, *pair.hurst, pair.rho]
    return found


def predict(fitted: Fit, data: Aligned, options: BpfOptions) -> Posteriors:
    """The prior (eqs. 19-21), each model's posterior, and their equal mixture."""
    observed, output = fitted.cycle.removed(data.observed), fitted.model_cycle.removed(data.output)
    covered, ahead = data.covered(), data.targets - data.now + 1
    departure, _, correlation = options.dependence.condition(
        observed[max(data.now - MEMORY, 0) : data.now],
        fitted.mu[None],
        np.nan_to_num(fitted.persistence)[None],
        ahead,
    )
    prior = (fitted.mu + departure[0]).T, correlation[0] * fitted.sigma[:, None, None] ** 2
    fields = (each[..., None] for each in vars(fitted.likelihood).values())
    mean, covariance = Likelihood(*fields).update(*prior, np.moveaxis(output[data.targets], 0, 2))
    found, usable = parameters(fitted, options), np.isfinite(fitted.likelihood.slope)
    if fitted.bivariate is not None:
        usable = np.isfinite(fitted.bivariate[..., -1]) | (fitted.sigma == 0)
        for model, site in np.argwhere(np.isfinite(fitted.bivariate[..., -1])):
            *pairs, rho = np.split(fitted.bivariate[model, site], [2, 4, 6])
            mean[model, site], covariance[model, site] = Bivariate(
                pairs[0], pairs[1], pairs[2], rho[0]
            ).predict(output[:, model, site], observed[:, site], data.targets)
        for name, column, long_name in (
            ("model_hurst", 4, "Hurst parameter of the model in the bivariate process"),
            ("observed_hurst", 5, "Hurst parameter of the observations in the bivariate process"),
            ("rho", 6, "correlation of the model and the observations in the bivariate process"),
        ):
            found[name] = Variable(fitted.bivariate[..., column], ("model", "site"), long_name)
    mean = np.concatenate([prior[0][None], np.where(usable[..., None], mean, np.nan)])
    shift, scale = (each[data.targets % data.seasons].T for each in (fitted.cycle.shift, fitted.cycle.scale))
    return Posteriors(
        shift + scale * mean + covered,
        np.concatenate([prior[1][None], covariance]) * scale[..., None] * scale[:, None],
        np.vstack(
            [0 * usable[0], usable & np.isfinite(output[data.targets]).any(axis=0) | (fitted.sigma == 0)]
        ),
        data.flags(fitted.cycle.scale * fitted.sigma == 0),
        found,
    )


def parameters(fitted: Fit, options: BpfOptions) -> dict[str, Variable]:
    persistence = fitted.persistence + 0.5 * (options.process == "white") + 0 * fitted.mu
    name, meaning = (
        ("phi", "lag-one correlation") if options.process == "ar1" else ("hurst", "Hurst parameter")
    )
    return described(fitted.likelihood, fitted.sigma) | {
        "mu": Variable(fitted.mu, long_name="mean of the prior", units=None),
        "sigma": Variable(fitted.sigma, long_name="standard deviation of the prior", units=None),
        name: Variable(persistence, long_name=f"{meaning} of the prior"),
    }
