"""The default recipe: StocSIPS with a variance for each season, short memory, an index and uncertain parameters."""

from dataclasses import dataclass, replace

import numpy as np

from nilometer_plugins.api import Array, Flag, Inputs, Prediction, Variable
from nilometer_plugins.processors.stocsips import index, memory, model, sites
from nilometer_plugins.processors.stocsips.amounts import Amounts, restored
from nilometer_plugins.processors.stocsips.index import Index
from nilometer_plugins.processors.stocsips.timeline import Timeline
from nilometer_plugins.processors.stocsips.trend import Driver

_SITES_AT_ONCE = 128
"""Few enough for a block's arrays to stay in the processor's cache."""


@dataclass(frozen=True)
class Fit:
    timeline: Timeline
    fitted: Array
    """The sites that have a model."""
    bounded: Array
    """Where values stop at zero, (site,)."""
    amounts: Amounts
    index: Index | None
    models: tuple[model.Model, ...]


def _blocks(fitted: Array) -> list[Array]:
    return np.split(fitted, range(_SITES_AT_ONCE, len(fitted), _SITES_AT_ONCE))


def fit(inputs: Inputs, bounded: Array) -> Fit:
    timeline, driver = Timeline.of(inputs.observations), Driver.of(inputs)
    rows, values = timeline.record(inputs.observations)
    trend, values = driver.covering(timeline.middle(rows), values)
    values = sites.usable(values, timeline, inputs)
    amounts = Amounts.of(values, timeline.seasons, bounded)
    values = amounts.normal(values, rows, bounded)
    leader, regressors = Index.of(inputs, driver), trend[:, None]
    if leader:
        regressors = np.hstack(
            [regressors, leader.regressors(inputs, driver, timeline, rows, shocks=False)[..., 0]]
        )
    fitted = np.flatnonzero(np.isfinite(values).any(axis=0))
    models = (model.fit(values[:, block], regressors, timeline.seasons) for block in _blocks(fitted))
    return Fit(timeline, fitted, bounded, amounts, leader, tuple(models))


def predict(fit: Fit, inputs: Inputs) -> Prediction:
    timeline, driver = fit.timeline, Driver.of(inputs)
    known, ahead, aligned = timeline.ahead(inputs.init, inputs.targets)
    past = np.arange(known - memory.MEMORY - fit.models[0].short.shape[1] + 1, known)
    rows = np.concatenate([past, known - 1 + ahead])
    values, trend = timeline.values(inputs.observations, past), driver.at(timeline.middle(rows))
    normal = fit.amounts.normal(values, past, fit.bounded) + 0.0 * trend[: len(past), None]
    regressors, shocks = np.nan_to_num(trend)[:, None], np.zeros((len(rows), 0, 0))
    if fit.index:
        responses = fit.index.regressors(inputs, driver, timeline, rows)
        regressors, shocks = np.hstack([regressors, responses[..., 0]]), responses[..., 1:]

    def at_sites(parts: list[Array]) -> Array:
        """The blocks' arrays joined, with NaN at the sites that have no model."""
        whole = np.full((len(fit.bounded), *parts[0].shape[1:]), np.nan)
        whole[fit.fitted] = np.concatenate(parts)
        return whole

    parts = [
        model.predict(each, normal[:, block].T, rows, regressors, shocks)
        for each, block in zip(fit.models, _blocks(fit.fitted), strict=True)
    ]
    mean, covariance = (at_sites(list(each)) for each in zip(*parts, strict=True))
    mean = np.where(aligned[:, None] & sites.reporting(inputs), mean.T, np.nan)
    season = rows[len(past) :] % timeline.seasons
    covariance += fit.amounts.hidden[season].T[..., None] * np.eye(len(ahead))

    scale = at_sites([each.scale for each in fit.models])
    mu, slope = at_sites([each.coefficients[:, :2] for each in fit.models]).T
    hurst = at_sites([each.persistence.hurst for each in fit.models])
    lag_one = at_sites([each.persistence.lag_one for each in fit.models])
    sigma = np.sqrt((scale**2).mean(axis=1))
    parameters = sites.parameters(mu * sigma, sigma, hurst) | driver.parameter(slope)
    parameters["lag_one"] = Variable(lag_one, long_name="autoregression on the step before")
    if fit.bounded.any():
        for name, each in parameters.items():
            if each.units is None:
                parameters[name] = replace(
                    each, units="1", long_name=f"{each.long_name}, of values raised to param_power"
                )
        parameters["power"] = Variable(
            fit.amounts.power + 0.0 * sigma, long_name="power that makes the values normal"
        )

    flags = sites.flags(mean, scale[:, season].T, values[-1], stale=driver.stale or index.late(inputs))
    fallback = np.isnan(hurst) & (sigma > 0) | (inputs.predictor is not None and not fit.index)
    return Prediction(
        restored(sites.joint(mean, covariance), fit.amounts.power, fit.bounded),
        flags | (fallback & np.isfinite(mean)) * Flag.FALLBACK_USED,
        parameters,
    )
