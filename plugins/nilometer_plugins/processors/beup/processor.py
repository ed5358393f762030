"""`beup` as a processor: its fit, and the choice between a recipe's forecast and the fallback."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, is_dataclass, replace
from typing import Any, ClassVar

import numpy as np

from nilometer_plugins.api import (
    Array,
    Flag,
    Inputs,
    NilometerError,
    NilometerWarning,
    Prediction,
    Processor,
    Role,
    Runs,
    Sites,
)
from nilometer_plugins.processors.beup.calibration import Calibration
from nilometer_plugins.processors.beup.hydrograph import Hydrograph
from nilometer_plugins.processors.beup.options import BeupOptions
from nilometer_plugins.processors.beup.paper import Likelihood
from nilometer_plugins.processors.beup.predictors import WINDOW, pooled
from nilometer_plugins.processors.beup.prior import Prior, latest_two
from nilometer_plugins.stats.curves import FourthRoot
from nilometer_plugins.stats.marginals import mean_of

LEAST_READINGS = 7
_MOST_BIAS = 10.0
"""The factor between the runs and the gauge from which other units are likelier than a poor model."""
_VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Fitted:
    """Every array in it ends with the site axis."""

    transform: FourthRoot
    lowest: Array
    """The least reading; NaN at a site with too few."""
    prior: Prior
    revision: Calibration | Likelihood


class Beup(Processor[BeupOptions, Fitted]):
    """River flow from an ensemble and a gauge, calibrated on the archive of past runs."""

    name = "beup"
    options_model = BeupOptions
    roles: ClassVar[Mapping[str, Role]] = {"observations": "required", "model": "required"}
    joint = True
    separable = True
    look_back = WINDOW + 1

    def fit(self, inputs: Inputs) -> Fitted:
        record, runs = inputs.observations, _runs(inputs)
        if (most := np.isfinite(record.values).sum(axis=0).max()) < LEAST_READINGS:
            raise NilometerError(
                f"'beup' needs at least {LEAST_READINGS} gauge readings to learn from, and has {most}. "
                "Give a longer record, or a later init."
            )
        _check_scale(inputs, runs)
        per_site = runs.values[..., 0].size + len(inputs.leads) * (len(record.time) + 50 * len(runs.init))
        width = max(1, _VALUES_AT_ONCE // per_site)
        parts = []
        for start in range(0, inputs.sites.count, width):
            some = replace(record, values=record.values[:, start : start + width])
            own = replace(runs, values=runs.values[..., start : start + width])
            parts.append(
                self._fit(replace(inputs, observations=some, runs=own, sites=Sites(own.values.shape[-1])))
            )
        fitted: Fitted = _joined(parts)
        return fitted

    def _fit(self, inputs: Inputs) -> Fitted:
        flows, options = inputs.observations.values, self.options
        # The more a series goes below zero, the less zero means, and the nearer to straight the transform is.
        scale = 0.1 * mean_of(np.abs(flows)) + 20 * mean_of(np.maximum(-flows, 0))
        transform = FourthRoot(np.where(scale > 0, scale, 1.0))
        prior = Prior.fit(inputs, transform, options.family, options.conditioned_days)
        revision = (
            Likelihood.fit(inputs, _runs(inputs), prior, transform, options)
            if options.recipe == "paper"
            else Calibration.fit(inputs, _runs(inputs), transform)
        )
        lowest = np.where(np.isfinite(flows).sum(axis=0) < LEAST_READINGS, np.nan, np.fmin.reduce(flows))
        return Fitted(transform, lowest, prior, revision)

    def predict(self, fitted: Fitted, inputs: Inputs) -> Prediction:
        runs, transform = _runs(inputs), fitted.transform
        outlook = fitted.prior.today(inputs, transform)
        readings = latest_two(inputs.observations, inputs.inits)
        if isinstance(fitted.revision, Likelihood):
            curve, flags, parameters = fitted.revision.revise(outlook, inputs, runs, transform, self.options)
            flags = flags | np.isnan(readings).any(axis=0) * Flag.OBSERVATIONS_LATE
        else:
            curve, flags, parameters = fitted.revision.correct(inputs, runs, transform)
            flags = flags | np.isnan(readings[0]) * Flag.OBSERVATIONS_LATE
        prior, failed = outlook.curve, np.isnan(curve).any(axis=0)

        # A net inflow that has been negative may be so again; any other flow stops at zero.
        lowest = np.minimum(fitted.lowest, np.fmin.reduce(readings, axis=(0, 1), initial=0.0))
        lowest = np.where(
            lowest < 0, np.fmin(lowest, np.fmin.reduce(runs.values[-1], axis=(0, 1, 2))), lowest
        )
        curve, prior = (
            np.where(np.isnan(lowest), np.nan, each) for each in (np.where(failed, prior, curve), prior)
        )
        correlation = np.where(failed.all(axis=0), fitted.prior.correlation, fitted.revision.correlation)
        return Prediction(
            Hydrograph(curve, transform, 2 * lowest, correlation),
            np.where(failed, flags | Flag.FALLBACK_USED, flags),
            fitted.prior.parameters(inputs, outlook) | parameters,
            companions={"prior": Hydrograph(prior, transform, 2 * lowest, fitted.prior.correlation)},
        )


def _runs(inputs: Inputs) -> Runs:
    if inputs.runs is None:
        raise NilometerError("'beup' needs initialised runs (init, lead) as its model, not a projection.")
    return inputs.runs


def _check_scale(inputs: Inputs, runs: Runs) -> None:
    """Warn where nine in ten of the runs miss a flowing river by the same great factor."""
    model = mean_of(pooled(runs)[:, 0].swapaxes(0, 1))
    gauge = inputs.observations.at(runs.valid_time[:, 0])
    flowing = (model > 0) & (gauge > 0)
    far = np.maximum(
        *((flowing & (a > _MOST_BIAS * b)).sum(axis=0) for a, b in ((model, gauge), (gauge, model)))
    )
    if len(sites := np.flatnonzero((far >= LEAST_READINGS) & (far > 0.9 * flowing.sum(axis=0)))):
        where = f" at '{inputs.sites.names[sites[0]]}'" if inputs.sites.names else ""
        warnings.warn(
            f"The runs and the gauge{where} differ more than {_MOST_BIAS:g}-fold. Give both their `units`, and "
            "check that they are of the same place.",
            NilometerWarning,
            stacklevel=2,
        )


def _joined(parts: list[Any]) -> Any:
    """Fits of consecutive sites as one."""
    first = parts[0]
    if is_dataclass(first) and not isinstance(first, type):
        return replace(first, **{name: _joined([vars(part)[name] for part in parts]) for name in vars(first)})
    if isinstance(first, tuple):
        return tuple(_joined(list(each)) for each in zip(*parts, strict=True))
    return np.concatenate(parts, axis=-1)
