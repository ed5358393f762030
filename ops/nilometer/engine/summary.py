"""From a processor's prediction for one init to the numbers of a forecast."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from nilometer.engine import ensembles
from nilometer.engine.climate import Climate
from nilometer.engine.decisions import decide
from nilometer.engine.problem import Targets
from nilometer.engine.settings import Settings
from nilometer.engine.thresholds import Thresholds
from nilometer_plugins.api import Array, Distribution, Flag, Inputs, NilometerError, Prediction, Variable
from nilometer_plugins.api.distributions.base import weighted

BY_LEAD = ("lead", "site")


@dataclass(frozen=True)
class Windows:
    """Targets as `weights @ path + offset`, where the offset is their part that is already observed."""

    leads: Array
    """Those of every step in a target; the negative ones are observed."""
    all_weights: Array
    offset: Array

    @classmethod
    def of(cls, targets: Targets, known: Inputs) -> "Windows | None":
        """None if the processor forecasts the targets themselves."""
        if targets.processor_span == targets.span:
            return None
        parts = targets.leads[:, None] - targets.back + np.arange(targets.span)
        leads = np.unique(parts)
        weights = np.zeros((len(parts), len(leads)))
        shares = targets.window.weights(targets.step.add(known.init, parts), targets.step)
        np.put_along_axis(weights, np.searchsorted(leads, parts), shares, axis=1)
        observed = known.observations.at(targets.step.add(known.init, leads[leads < 0]))
        return cls(leads, weights, weighted(weights[:, leads < 0], observed))

    @property
    def weights(self) -> Array:
        return np.asarray(self.all_weights[:, self.leads >= 0])

    def apply(self, prediction: Prediction, rng: np.random.Generator) -> Prediction:
        """The prediction of the targets. Variables that go by the single step are left out."""
        flags = np.broadcast_to(prediction.flags, prediction.distribution.shape)
        return Prediction(
            prediction.distribution.combine(self.weights, self.offset, rng),
            np.stack([np.bitwise_or.reduce(flags[row != 0], axis=0) for row in self.weights]),
            {name: each for name, each in prediction.parameters.items() if "lead" not in each.dims},
            {name: each for name, each in prediction.variables.items() if "lead" not in each.dims},
            {
                name: each.combine(self.weights, self.offset, rng)
                for name, each in prediction.companions.items()
            },
        )


def summarise(
    prediction: Prediction,
    known: Inputs,
    climate: Climate,
    targets: Targets,
    settings: Settings,
    thresholds: Thresholds,
) -> dict[str, Variable]:
    """Every variable of one issue."""
    entropy = [settings.seed, int(known.init.astype(np.int64)) % 2**32]
    rng_windows, rng_members, rng_decisions = np.random.default_rng(entropy).spawn(3)
    issue: dict[str, Variable] = {}
    windows = Windows.of(targets, known)
    if targets.back and not prediction.distribution.coherent:
        raise NilometerError(
            "The processor forecasts each lead alone, so it has no `moving_average`. "
            "Use `span`, or a processor whose forecast is joint over its leads."
        )
    if settings.members:
        paths = ensembles.draw(prediction.distribution, known, settings.members, rng_members)
        paths = weighted(windows.weights, paths) + windows.offset if windows else paths
        issue["ensemble"] = Variable(np.swapaxes(paths, 0, 1), ("lead", "member", "site"), units=None)
    limit = prediction.limit and prediction.limit(windows.leads if windows else known.leads)
    if windows:
        prediction = windows.apply(prediction, rng_windows)
        limit = limit and limit.combine(windows.all_weights, 0.0, rng_windows)
    if limit:
        issue |= _described("limit", limit, np.array(settings.probabilities))
    forecast = prediction.distribution
    for name, distribution in {"forecast": forecast, **prediction.companions}.items():
        issue |= _described(name, distribution, np.array(settings.probabilities))

    usual = climate.at(targets.step.add(known.init, targets.leads - targets.back))
    below, up_to_upper = forecast.cdf(np.stack([np.nextafter(usual["lower"], -np.inf), usual["upper"]]))
    up_to_upper = np.maximum(up_to_upper, below)
    lacking = np.isnan(issue["forecast_mean"].values) * Flag.TOO_LITTLE_DATA
    issue |= {
        "prob_below": Variable(below, BY_LEAD),
        "prob_normal": Variable(up_to_upper - below, BY_LEAD),
        "prob_above": Variable(1 - up_to_upper, BY_LEAD),
        "tercile_lower": Variable(usual["lower"], BY_LEAD, units=None),
        "tercile_upper": Variable(usual["upper"], BY_LEAD, units=None),
        "climatology_mean": Variable(usual["mean"], BY_LEAD, units=None),
        "climatology_quantile": Variable(usual["quantile"], ("lead", "probability", "site"), units=None),
        "baseline_first_year": Variable(np.array(climate.years[0], np.int16), ()),
        "baseline_last_year": Variable(np.array(climate.years[1], np.int16), ()),
        "flag": Variable((usual["flag"] | lacking | prediction.flags).astype(np.int16), BY_LEAD),
    }
    issue |= decide(forecast, replace(known, leads=targets.leads), settings, thresholds.values, rng_decisions)
    if isinstance(settings.thresholds, dict) and settings.thresholds:
        issue |= thresholds.variables
    parameters = {f"param_{name}": each for name, each in prediction.parameters.items()}
    return {**prediction.variables, **parameters, **issue}


def _described(name: str, distribution: Distribution, probabilities: Array) -> Mapping[str, Variable]:
    """Mean, standard deviation and quantiles. A companion of three dimensions is (model, lead, site)."""
    inner = ("model", "site") if len(distribution.shape) == 3 else ("site",)
    moment = Variable(np.moveaxis(distribution.mean(), -2, 0), ("lead", *inner), units=None)
    quantiles = distribution.ppf(probabilities.reshape(-1, *[1] * len(distribution.shape)))
    return {
        f"{name}_mean": moment,
        f"{name}_std": replace(moment, values=np.moveaxis(distribution.std(), -2, 0)),
        f"{name}_quantile": Variable(
            np.moveaxis(quantiles, -2, 0), ("lead", "probability", *inner), units=None
        ),
    }
