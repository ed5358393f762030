"""Initialised runs: the StocSIPS forecast is the prior, and each lead and month of issue has its likelihood."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nilometer_plugins.api import Array, Flag, Inputs, NilometerError, Normal, Variable, month_of
from nilometer_plugins.processors.bpf.options import BpfOptions, during
from nilometer_plugins.processors.bpf.posteriors import Posteriors, described
from nilometer_plugins.processors.stocsips import Stocsips, StocsipsOptions
from nilometer_plugins.stats.bpf.hybrid import Hybrid
from nilometer_plugins.stats.bpf.linear import Likelihood, average, spread

MOST_CASES = 80
"""The latest runs from the same month that are learned from."""
_USUAL_RANGE = 6.0
"""Standard deviations of a model's past runs; warming alone passes their extremes."""


@dataclass(frozen=True)
class Month:
    """What is learned from the runs of one calendar month. Arrays end in (site, lead)."""

    likelihood: Likelihood
    sigma: Array
    """The standard deviation of the targets."""
    hybrid: Hybrid | None
    usual: Array
    """The prior's mean variance."""
    output_mean: Array
    output_std: Array
    """Of each model's past runs."""


@dataclass(frozen=True)
class Fit:
    prior: Any
    months: dict[str, Month]


def _stocsips(options: BpfOptions) -> Stocsips:
    return Stocsips(
        StocsipsOptions(recipe="paper" if options.recipe == "paper" else "default", non_negative=False)
    )


def fit(inputs: Inputs, options: BpfOptions) -> Fit:
    if options.recipe == "bivariate" or options.process != "hk":
        raise NilometerError(
            "The recipe 'bivariate' and the option `process` are for projections, and these are initialised runs. "
            "Leave them out."
        )
    series, runs, stocsips = inputs.observations, inputs.runs, _stocsips(options)
    assert runs is not None
    record = replace(series, values=during(options.prior_period, series.time, series.values))
    prior, months = stocsips.fit(replace(inputs, observations=record)), {}
    for month in np.unique(month_of(inputs.inits)):
        cases = runs.select(np.flatnonzero(month_of(runs.init) == month)[-MOST_CASES:])
        output = np.moveaxis(cases.ensemble_mean, 1, 3)
        observed = during(options.likelihood_period, cases.valid_time, series.at(cases.valid_time)).mT[
            :, None
        ]
        hybrid, (mean, variance) = None, np.full((2, *observed.shape), np.nan)
        if options.recipe == "default":
            for case in np.flatnonzero(np.isfinite(output + observed).any(axis=(1, 2, 3))):
                with suppress(NilometerError):  # a run from before the forcing starts is not learned from
                    forecast = stocsips.predict(prior, _known_at(inputs, cases.init[case])).distribution
                    mean[case], variance[case] = forecast.mean().T, forecast.std().T ** 2
            hybrid = Hybrid.fit(output, mean, observed)
        months[str(month)] = Month(
            Likelihood.fit(output, observed),
            spread(observed),
            hybrid,
            average(variance),
            average(output),
            spread(output),
        )
    return Fit(prior, months)


def _known_at(inputs: Inputs, init: np.datetime64) -> Inputs:
    return replace(
        inputs,
        inits=np.array([init]),
        observations=inputs.observations.ended_by(init),
        forcing=inputs.forcing and inputs.forcing.ended_by(init),
        predictor=inputs.predictor and inputs.predictor.ended_by(init),
    )


def predict(fitted: Fit, inputs: Inputs, options: BpfOptions) -> Posteriors:
    month, before = (
        fitted.months[str(month_of(inputs.init))],
        _stocsips(options).predict(fitted.prior, inputs),
    )
    prior, runs = before.distribution, inputs.runs
    assert runs is not None and isinstance(prior, Normal) and prior.covariance is not None
    output = np.moveaxis(average(runs.select(runs.init == inputs.init).ensemble_mean), 0, 2)
    parameters = described(month.likelihood, month.sigma)
    if month.hybrid is None:
        mean, covariance = month.likelihood.update(prior.location.T, prior.covariance, output)
        used = np.isfinite(output + month.likelihood.slope)
        weight = used.any(axis=2) | ~used.any(axis=(0, 2))
    else:
        mean, covariance = month.hybrid.predict(output, prior.location.T, prior.covariance, month.usual)
        gain = month.hybrid.coefficients[0, ..., 1]
        used, weight = np.isfinite(output + month.hybrid.blend.scale + gain), np.eye(len(mean), 1)
        parameters["gain"] = Variable(gain.T, ("lead", "site"), "weight of the models against the prior")
    flags = np.where(used.any(axis=0), ~used.all(axis=0) * Flag.MODELS_MISSING, Flag.FALLBACK_USED).T
    beyond = used & (np.abs(output - month.output_mean) > _USUAL_RANGE * month.output_std)
    flags |= beyond.any(axis=0).T * Flag.BEYOND_TRAINING_RANGE
    return Posteriors(
        np.concatenate([prior.location.T[None], mean]),
        np.concatenate([prior.covariance[None], covariance]),
        np.vstack([0 * weight[0], weight]),
        flags | before.flags,
        {**before.parameters, **parameters},
    )
