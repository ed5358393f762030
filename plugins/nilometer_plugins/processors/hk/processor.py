"""The `hk` processor: values become scores, the scores get a posterior, and its forecast becomes values again."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from nilometer_plugins.api import (
    Array,
    Dates,
    Distribution,
    Flag,
    Inputs,
    NilometerError,
    NilometerWarning,
    Prediction,
    Processor,
    Series,
    Step,
    Variable,
)
from nilometer_plugins.processors.hk.distributions import Paths, Restored
from nilometer_plugins.processors.hk.margins import Margins
from nilometer_plugins.processors.hk.options import HkOptions
from nilometer_plugins.stats import bayes, fgn
from nilometer_plugins.stats.bayes.posterior import PROBABILITIES
from nilometer_plugins.stats.normalising import LEAST_IN_A_SEASON, Normaliser, Seasons, amounts, normaliser

LEAST_VALUES = 10
MEMORY = {"paper": 1000, "default": 360}
"""The steps that a forecast is conditioned on. Older values act through the posterior."""
BOUNDED_PATHS = 4000
_MOST_GAPS = 1500
_MOST_SHIFT = 0.2
"""How far truncation may move a quantile without a warning, in standard deviations of the record."""

_PARAMETERS = {
    "hurst": "Hurst parameter (0.5 is white noise)",
    "phi": "lag-one correlation",
    "mu": "mean of the process",
    "sigma": "standard deviation of the process",
}


@dataclass(frozen=True)
class Fitted:
    """The posterior is that of the scores; the marginals are in the units of the observations."""

    normaliser: Normaliser
    posterior: bayes.Posterior
    marginals: dict[str, bayes.Marginal]
    bounds: Array
    """On the scores, (2, season, site)."""
    margins: Margins


class Hk(Processor[HkOptions, Fitted]):
    """Bayesian forecast of a persistent (Hurst-Kolmogorov) series from its own past."""

    name = "hk"
    options_model = HkOptions
    joint = True

    @property
    def expensive(self) -> bool:
        return self.options.truncated

    def values_per_site(self, leads: int) -> int:
        paths = 3 * BOUNDED_PATHS if self.options.truncated else 0
        return 15_000 + leads * (30 * leads + 1000 + paths)

    def fit(self, inputs: Inputs) -> Fitted:
        options, series = self.options, inputs.observations.regular()
        values, seasons = self._usable(series), self._seasons(series.time, series.step)
        default = options.recipe == "default"
        amount = amounts(values, series.quantity) & default
        if options.lower == 0 and default:
            amount |= (values == 0).any(axis=0)
        form = normaliser(values, seasons, amount, transform=options.transform and default)
        scores = _without_old_gaps(form.at(seasons.index).scores(values))
        scores[:, np.isfinite(scores).sum(axis=0) < LEAST_VALUES] = np.nan
        bounds = _score_bounds(form, *options.bounds)
        posterior, marginals = bayes.infer(
            scores,
            self._dependence,
            known=self._known(scores),
            lower=bounds[0].min(axis=0),
            upper=bounds[1].max(axis=0),
        )
        return Fitted(
            form, posterior, self._in_units(marginals, form), bounds, Margins.of(values, options.bounds)
        )

    def predict(self, fitted: Fitted, inputs: Inputs) -> Prediction:
        series, step = inputs.observations, inputs.step
        known = step.between(series.time[0], inputs.init) if len(series.time) else 0
        dates = step.add(inputs.init, np.arange(-np.clip(known, series.span, MEMORY[self.options.recipe]), 0))
        recent = series.at(dates)
        scores = fitted.normaliser.at(self._seasons(dates, step).index).scores(recent)
        future = bayes.Future.after(scores, fitted.posterior, self._dependence, inputs.leads + 1)
        forecast, rhat = self._distribution(fitted, future, inputs, inputs.leads)
        if self.options.truncated:
            _warn_of_bias(forecast, future, fitted.normaliser)

        def limit(leads: Array) -> Distribution:
            far = bayes.Future.limit(fitted.posterior, self._dependence, leads)
            return self._distribution(fitted, far, inputs, leads)[0]

        spread = fitted.normaliser.spread[self._seasons(inputs.targets, step).index]
        flags = (spread == 0) * Flag.CONSTANT + (rhat > bayes.MOST_RHAT) * Flag.NOT_CONVERGED
        flags += (np.isnan(recent[-series.span]) & (spread > 0)) * Flag.OBSERVATIONS_LATE
        return Prediction(forecast, flags, self._parameters(fitted, rhat), limit=limit)

    @property
    def _dependence(self) -> bayes.Dependence:
        return bayes.HurstKolmogorov() if self.options.process == "hk" else bayes.Markov()

    def _known(self, scores: Array) -> Array | float | None:
        if self.options.process == "white":
            return 0.0
        hurst = self.options.hurst
        return np.nan_to_num(fgn.fit(scores).hurst, nan=0.5) if hurst == "ml" else hurst

    def _seasons(self, dates: Dates, step: Step) -> Seasons:
        return Seasons.of(dates, step if self.options.recipe == "default" else Step.YEAR)

    def _usable(self, series: Series) -> Array:
        """The values, without the seasons and the sites that have too few. Refuses what cannot be fitted."""
        lower, upper = self.options.bounds
        outside = np.argwhere((series.values < lower) | (series.values > upper))
        if len(outside):
            row, site = outside[0]
            raise NilometerError(
                f"The observation {series.values[row, site]:g} of {series.time[row]} lies outside the bounds "
                f"{lower:g} to {upper:g}. Widen `lower` and `upper`, or mend the record."
            )
        seasons = self._seasons(series.time, series.step)
        kept = np.isfinite(series.values) & seasons.enough(series.values)[seasons.index]
        kept &= kept.sum(axis=0) >= LEAST_VALUES
        if not kept.any():
            each = (
                f", from {LEAST_IN_A_SEASON} or more years at each time of year," if seasons.count > 1 else ""
            )
            raise NilometerError(
                f"The series is too short: 'hk' needs at least {LEAST_VALUES} observations{each} to learn from, "
                f"and has {np.isfinite(series.values).sum(axis=0).max()}. Give a longer record, or a later init."
            )
        return np.where(kept, series.values, np.nan)

    def _distribution(
        self, fitted: Fitted, future: bayes.Future, inputs: Inputs, leads: Array
    ) -> tuple[Distribution, Array]:
        """The distribution of the values at `leads`, and each site's potential scale reduction."""
        seasons = self._seasons(inputs.step.add(inputs.init, leads), inputs.step)
        form = fitted.normaliser.at(seasons.index)
        future = _with_seasonal_errors(future, self._dependence, fitted.normaliser, seasons)
        constant = form.spread == 0
        if self.options.truncated:
            low, high = fitted.bounds[:, seasons.index]
            scores, rhat = future.truncated(low, high, BOUNDED_PATHS, inputs.seed)
            paths = form.restore(form.mean + form.spread * np.where(constant, 0.0, scores))
            return Paths(np.clip(paths, *self.options.bounds)), rhat
        location, scatter = future.student()
        spread = form.spread.T
        scatter = np.nan_to_num(scatter, copy=False)
        scatter *= spread[:, :, None] * spread[:, None]
        location = form.mean + form.spread * np.where(constant, 0.0, location)
        dof = np.minimum(fitted.posterior.dof, form.dof)
        mixture = bayes.StudentMixture(location, scatter, dof, fitted.posterior.weight)
        plain = not form.amount.any() and (form.power == 1).all() and not self.options.bounded
        return mixture if plain else Restored(mixture, form, fitted.margins), np.ones(len(dof))

    def _in_units(self, marginals: dict[str, bayes.Marginal], form: Normaliser) -> dict[str, bayes.Marginal]:
        """μ and σ of the transformed series, for a season of average mean and spread."""
        level, size = form.average
        process = self.options.process
        maps = {
            "phi" if process == "ar1" else "hurst": ("parameter", 0.5 * (process == "white"), 1.0),
            "mu": ("mu", level, size),
            "sigma": ("sigma", 0.0, size),
        }
        return {
            name: bayes.Marginal(
                shift + scale * marginals[key].mean, shift + scale * marginals[key].quantiles
            )
            for name, (key, shift, scale) in maps.items()
        }

    def _parameters(self, fitted: Fitted, rhat: Array) -> dict[str, Variable]:
        found = {}
        for name, marginal in fitted.marginals.items():
            units = None if name in ("mu", "sigma") else "1"
            found[name] = Variable(
                marginal.mean, long_name=f"posterior mean of the {_PARAMETERS[name]}", units=units
            )
            found[f"{name}_quantile"] = Variable(
                marginal.quantiles,
                ("posterior_probability", "site"),
                f"posterior quantile of the {_PARAMETERS[name]}",
                units,
                {"posterior_probability": PROBABILITIES},
            )
        if self.options.recipe == "default":
            power = fitted.normaliser.power + 0 * fitted.marginals["mu"].mean
            found["power"] = Variable(power, long_name="power of the normalising transform (1 is none)")
        if self.options.truncated:
            found["rhat"] = Variable(
                rhat, long_name="potential scale reduction of the sampler (1 is converged)"
            )
        return found


def _warn_of_bias(truncated: Distribution, future: bayes.Future, form: Normaliser) -> None:
    """Eq. 4.23 cuts a normal that was fitted as if it were whole, which is harmless only for a distant bound."""
    levels = np.array([0.25, 0.5, 0.75])[:, None, None]
    whole = form.mean + form.spread * future.distribution().ppf(levels)
    if (np.abs(truncated.ppf(levels) - whole) > _MOST_SHIFT * form.spread).any():
        warnings.warn(
            "A bound lies so close to the observations that the paper's truncated model is biased away from "
            "it. Use the default recipe, whose bounds leave the body of the forecast in place.",
            NilometerWarning,
            stacklevel=2,
        )


def _without_old_gaps(scores: Array) -> Array:
    """Each series from where it has no more gaps ahead than the exact likelihood can take quickly."""
    missing = np.isnan(scores[::-1])
    gaps = np.cumsum(missing & np.logical_or.accumulate(~missing, axis=0), axis=0)[::-1]
    return np.where(gaps > _MOST_GAPS, np.nan, scores)


def _score_bounds(form: Normaliser, lower: float, upper: float) -> Array:
    """Zeros in the record have a probability of their own, which a bound at zero must not cut off."""
    low, high = (form.standardise(np.full_like(form.mean, bound)) for bound in (lower, upper))
    censored = (form.dry > 0).any(axis=0)
    return np.stack(
        [np.where(np.isnan(low) | censored, -np.inf, low), np.where(np.isnan(high), np.inf, high)]
    )


def _with_seasonal_errors(
    future: bayes.Future, dependence: bayes.Dependence, form: Normaliser, seasons: Seasons
) -> bayes.Future:
    """Add the variance that the scores do not show: that of each season's estimated mean, and that of zeros."""
    fit = future.posterior
    hidden = form.hidden_variance
    if seasons.count == 1 and not hidden.any():
        return future
    # A season's mean errs, against the others, only by the part of the variance that changes quickly.
    quick = 1 - dependence.correlation(fit.parameter, np.arange(2))[..., 0, 1]
    means = np.maximum(np.minimum((form.spread > 0).sum(axis=0), 12) - 1, 0)
    share = means / np.maximum(fit.dof - means, 1)
    covariance = future.covariance + (quick * share)[..., None, None] * (
        seasons.index[:, None] == seasons.index
    )
    covariance += (hidden * fit.dof / fit.squares)[..., None, None] * np.eye(len(seasons.index))
    return replace(future, covariance=covariance * (1 + share)[:, None, None])
