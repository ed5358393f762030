"""The simple forecasts that any other must beat: climatology, persistence, and the model raw or remapped."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nilometer_plugins.api import (
    Array,
    Censored,
    Choice,
    Distribution,
    Flag,
    Inputs,
    NilometerError,
    Normal,
    Options,
    Prediction,
    Processor,
    Role,
    Runs,
    Sampled,
    Series,
    Step,
    month_of,
)
from nilometer_plugins.stats.normalising import never_negative

LEAST_SAMPLE = 5
_SHARES_INITS: Mapping[str, Role] = {"observations": "required", "model": "optional"}
_NEEDS_MODEL: Mapping[str, Role] = {"observations": "required", "model": "required"}


def _enough(series: Series, name: str) -> Series:
    most = np.isfinite(series.values).sum(axis=0).max()
    if most < LEAST_SAMPLE:
        raise NilometerError(
            f"'{name}' needs at least {LEAST_SAMPLE} observations to learn from, and has {most}. "
            "Give a longer record, or a later init."
        )
    return series


def _padded(samples: list[Array]) -> Array:
    """Samples of (member, site), one for each lead, as (member, lead, site)."""
    stacked = np.full((max(map(len, samples)), len(samples), samples[0].shape[1]), np.nan)
    for lead, sample in enumerate(samples):
        stacked[: len(sample), lead] = sample
    return stacked


def _usual(training: Series, inputs: Inputs) -> Sampled:
    members = _padded([training.season(target) for target in inputs.targets])
    return Sampled(np.where(np.isfinite(members).sum(axis=0) < LEAST_SAMPLE, np.nan, members), coherent=False)


def _members(runs: Runs) -> Array:
    """The members of all models together, (init, lead, member, site)."""
    shape = runs.values.shape
    return runs.values.reshape(*shape[:2], shape[2] * shape[3], shape[4])


def _runs(inputs: Inputs, name: str) -> Runs:
    if inputs.runs is None:
        raise NilometerError(f"'{name}' needs initialised runs (init, lead) as its model, not a projection.")
    return inputs.runs


class Climatology(Processor[Options, Series]):
    """The training observations from the same time of year as the target.

    A `model` only lends its inits and leads, so that a hindcast lines up with another.
    """

    name = "climatology"
    roles = _SHARES_INITS
    uses_members = False

    def fit(self, inputs: Inputs) -> Series:
        return _enough(inputs.observations, self.name)

    def predict(self, fitted: Series, inputs: Inputs) -> Distribution:
        return _usual(fitted, inputs)


@dataclass(frozen=True)
class Anomalies:
    """A training record, with its mean for each calendar month, (12, site), taken out."""

    monthly_mean: Array
    series: Series


class Persistence(Processor[Options, Anomalies]):
    """The latest anomaly carried on, with the spread that this had in training."""

    name = "persistence"
    roles = _SHARES_INITS
    uses_members = False

    def fit(self, inputs: Inputs) -> Anomalies:
        series = _enough(inputs.observations, self.name)
        month = month_of(series.time) - 1
        means = np.concatenate([Sampled(series.values[month == each, None]).mean() for each in range(12)])
        if series.step is Step.DAY:  # a step between monthly means would be worse than none
            means = np.zeros_like(means)
        return Anomalies(means, Series(series.time, series.values - means[month], series.step))

    def predict(self, fitted: Anomalies, inputs: Inputs) -> Prediction:
        known, past = inputs.observations, fitted.series
        _enough(known, self.name)
        row = len(known.time) - 1 - np.isfinite(known.values)[::-1].argmax(axis=0)
        site = np.arange(inputs.sites.count)
        anomaly = known.values[row, site] - fitted.monthly_mean[month_of(known.time[row]) - 1, site]
        lags = known.step.between(known.time[row], inputs.targets[:, None])
        spread = np.full(lags.shape, np.nan)
        for lag in np.unique(lags[:, np.isfinite(anomaly)]):
            errors = past.at(past.step.add(past.time, lag)) - past.values
            spread = np.where(lags == lag, np.sqrt(Sampled(errors[:, None] ** 2).mean()), spread)
        mean = fitted.monthly_mean[month_of(inputs.targets) - 1] + anomaly
        forecast: Distribution = Normal(np.where(np.isnan(spread), np.nan, mean), spread)
        if known.quantity in ("precipitation", "discharge"):
            forecast = Censored(forecast, np.where(never_negative(known.values), 0.0, -np.inf))
        return Prediction(forecast, (known.end[row] < inputs.init) * Flag.OBSERVATIONS_LATE)


class Raw(Processor[Options, None]):
    """The model's ensemble as it is; several models are pooled member by member."""

    name = "raw"
    roles = _NEEDS_MODEL
    joint = True

    def fit(self, inputs: Inputs) -> None:
        return None

    def predict(self, fitted: None, inputs: Inputs) -> Distribution:
        if inputs.projection is not None:
            return Sampled(np.swapaxes(inputs.projection.at(inputs.targets), 0, 1))
        return Sampled(np.swapaxes(_members(_runs(inputs, self.name))[-1], 0, 1))


class QuantileMapping(Processor[Options, tuple[Series, Runs]]):
    """Each member moved to the observed value of the rank that it has in its own model's past runs.

    Beyond the training range a member takes the least or greatest observation. Where a model has too
    few past runs for this time of year, the forecast is climatology.
    """

    name = "quantile_mapping"
    roles = _NEEDS_MODEL

    def fit(self, inputs: Inputs) -> tuple[Series, Runs]:
        return _enough(inputs.observations, self.name), _runs(inputs, self.name)

    def predict(self, fitted: tuple[Series, Runs], inputs: Inputs) -> Prediction:
        observations, runs = fitted
        rows = Series(runs.init, np.arange(len(runs.init))[:, None], runs.step).season(inputs.init)[:, 0]
        truth = observations.at(runs.valid_time[rows])
        paired = np.isfinite(truth)[:, :, None, None] & np.isfinite(runs.values[rows])
        today = _runs(inputs, self.name).values[-1]
        mapped = []
        for model in range(len(runs.models)):
            past = np.where(paired[:, :, model], runs.values[rows, :, model], np.nan)
            used = paired[:, :, model].any(axis=2)
            climate = Sampled(np.swapaxes(past, 1, 2).reshape(-1, *truth.shape[1:]))
            observed = Sampled(np.where(used & (used.sum(axis=0) >= LEAST_SAMPLE), truth, np.nan))
            for member in np.swapaxes(today[:, model], 0, 1).astype(float):
                rank = (climate.cdf(member) + climate.cdf(np.nextafter(member, -np.inf))) / 2
                mapped.append(np.where(np.isnan(rank), np.nan, observed.interpolated(np.nan_to_num(rank))))
        works = np.isfinite(mapped).any(axis=0)
        forecast = Choice(works, Sampled(mapped, coherent=False), _usual(observations, inputs))
        return Prediction(forecast, np.where(works, 0, Flag.FALLBACK_USED))
