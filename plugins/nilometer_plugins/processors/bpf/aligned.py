"""A record and its projections on one regular axis of whole years."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from nilometer_plugins.api import Array, Dates, Flag, Inputs, NilometerError

LEAST_YEARS = 10
MEMORY = 1200
"""The most recent steps of a record that a forecast is conditioned on."""


@dataclass(frozen=True)
class Aligned:
    """Row t is in season t mod `seasons`. Season 0 is the same in every fit and forecast."""

    time: Dates
    seasons: int
    observed: Array
    """(time, site)."""
    output: Array
    """(time, model, site)."""
    targets: Array
    """The rows of the targets."""
    now: int
    """The row of the init."""
    span: int

    @classmethod
    def of(cls, inputs: Inputs) -> Self:
        series, runs, step = inputs.observations, inputs.projection, inputs.step
        assert runs is not None
        dates = np.concatenate([series.time, runs.time, inputs.targets, inputs.inits[:1]])
        years = step.between(runs.time[0], [dates.min(), dates.max()]) // step.per_year
        time = step.add(runs.time[0], np.arange(years[0] * step.per_year, (years[1] + 1) * step.per_year))
        now = int(step.between(time[0], inputs.init))
        return cls(time, step.per_year, series.at(time), runs.at(time), now + inputs.leads, now, series.span)

    def by_year(self, values: Array) -> Array:
        """(time, ...) as (year, season, ...)."""
        return values.reshape(-1, self.seasons, *values.shape[1:])

    def enough(self, values: Array, what: str) -> Array:
        """`values`, (time, site), without the seasons that have too few. Refuses if that leaves nothing."""
        count = np.isfinite(self.by_year(values)).sum(axis=0)
        if count.max() < LEAST_YEARS:
            raise NilometerError(
                f"The series is too short: 'bpf' needs at least {LEAST_YEARS} years of {what}, and has "
                f"{count.max()}. Give a longer record, join each scenario to its historical run, or widen the period."
            )
        return np.where(count >= LEAST_YEARS, self.by_year(values), np.nan).reshape(values.shape)

    def covered(self) -> Array:
        """0 where some model has a value for the target, and NaN elsewhere, (site, lead)."""
        present = np.isfinite(self.output[self.targets]).any(axis=1)
        if not present.any():
            last = self.time[np.isfinite(self.output).any(axis=(1, 2))][-1:]
            raise NilometerError(
                f"No model has values for {self.time[self.targets[0]]} or the targets after it; their last is for "
                f"{', '.join(map(str, last))}. Join each historical run to a scenario, or choose an earlier init."
            )
        return np.where(present.T, 0.0, np.nan)

    def flags(self, constant: Array) -> Array:
        """For (lead, site), given which seasons are `constant`, (season, site)."""
        flags = np.isnan(self.output[self.targets]).any(axis=1) * Flag.MODELS_MISSING
        seasons = np.isfinite(self.by_year(self.observed)).any(axis=(0, 2))
        due = np.flatnonzero(np.resize(seasons, max(self.now - self.span + 1, 0)))[-1:]
        late = np.isnan(self.observed[due]).all(axis=0) * Flag.OBSERVATIONS_LATE
        return np.asarray(flags | late | constant[self.targets % self.seasons] * Flag.CONSTANT)
