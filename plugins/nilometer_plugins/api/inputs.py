"""What a processor is given: read-only NumPy arrays with every site on the last axis, NaN where missing."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from nilometer_plugins.api.steps import Step, month_of
from nilometer_plugins.api.types import Array, Dates

SEASON_HALF_WIDTH_DAYS = 15


@dataclass(frozen=True)
class Sites:
    """The places along the site axis: one series, some stations, or whole rows of a grid."""

    count: int = 1
    names: tuple[str, ...] | None = None
    lat: Array | None = None
    """Degrees north, (site,)."""
    lon: Array | None = None
    """Degrees east, (site,)."""
    grid: tuple[int, int] | None = None
    """For a grid, the (lat, lon) shape that the site axis folds into."""


@dataclass(frozen=True)
class Series:
    """Observations, a forcing or a predictor.

    `time` is sorted and unique but may skip periods: seasonal totals often come once a year.
    A forcing or predictor keeps its own step, and has one column that stands for all sites.
    """

    time: Dates
    values: Array
    """(time, site), float64."""
    step: Step
    span: int = 1
    """Steps that each value covers."""
    units: str = ""
    quantity: str = "other"
    """`precipitation`, `discharge`, `temperature` or `other`, as far as units and names tell."""

    @cached_property
    def end(self) -> Dates:
        """The first day after each period."""
        return np.asarray(self.step.add(self.time, self.span))

    def at(self, dates: ArrayLike) -> Array:
        """The values of the periods that start at `dates`, as (*dates.shape, site); NaN where absent."""
        wanted = np.asarray(dates, "M8[D]")
        if not len(self.time):
            return np.full((*wanted.shape, self.values.shape[1]), np.nan)
        row = np.minimum(np.searchsorted(self.time, wanted), len(self.time) - 1)
        return np.where((self.time[row] == wanted)[..., None], self.values[row], np.nan)

    def regular(self, until: np.datetime64 | None = None) -> Self:
        """The series with a row for every step, up to its last or to the last that starts before `until`."""
        if not len(self.time):
            return self
        first = self.time[0]
        count = self.step.between(first, self.step.add(self.time[-1], 1) if until is None else until)
        if count == len(self.time) and self.step.between(first, self.time[-1]) == count - 1:
            return self
        time = self.step.add(first, np.arange(count))
        return replace(self, time=time, values=self.at(time))

    def ended_by(self, date: np.datetime64) -> Self:
        """The periods that had ended by `date`."""
        count = np.searchsorted(self.end, date, side="right")
        return replace(self, time=self.time[:count], values=self.values[:count])

    def season(self, date: np.datetime64) -> Array:
        """The values from the same time of year as `date`, (sample, site); for days, within 15 days of it."""
        if self.step is Step.DAY:
            apart = (self.time - date).astype(np.int64) % 365.2425
            alike = np.minimum(apart, 365.2425 - apart) < SEASON_HALF_WIDTH_DAYS + 0.5
        else:
            alike = month_of(self.time) == month_of(date)
        return np.asarray(self.values[alike])


@dataclass(frozen=True)
class Runs:
    """Initialised model runs, on the observations' sites, step and units, at the leads to be forecast."""

    init: Dates
    lead: Array
    models: tuple[str, ...]
    values: Array
    """(init, lead, model, member, site), float32 or float64, padded with NaN."""
    step: Step

    @cached_property
    def valid_time(self) -> Dates:
        """The start of each target period, (init, lead). `observations.at(valid_time)` pairs them."""
        return np.asarray(self.step.add(self.init[:, None], self.lead))

    @cached_property
    def ensemble_mean(self) -> Array:
        """Each model's mean over the members that it has, (init, lead, model, site), float64."""
        present = np.isfinite(self.values)
        total = self.values.sum(axis=3, where=present, dtype=np.float64)
        count = present.sum(axis=3)
        return np.asarray(np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0))

    def select(self, inits: slice | Array) -> Self:
        """Some of the runs, by position. `select(slice(-1, None))` is the newest."""
        return replace(self, init=self.init[inits], values=self.values[inits])


@dataclass(frozen=True)
class Projection:
    """Free-running model output on the observations' sites, step and units. It is never cut at the init."""

    time: Dates
    models: tuple[str, ...]
    values: Array
    """(time, model, site), float64."""
    step: Step

    def at(self, dates: ArrayLike) -> Array:
        """The values of the periods that start at `dates`, as (*dates.shape, model, site)."""
        flat = Series(self.time, self.values.reshape(len(self.time), -1), self.step).at(dates)
        return flat.reshape(*flat.shape[:-1], *self.values.shape[1:])


@dataclass(frozen=True)
class Inputs:
    """All that a processor may use for one fit or one forecast, and what it is asked to forecast.

    In `fit` the series are the training data, which have a gap where a fold is held out and may
    reach past the inits. In `predict` they are what was known at `init`, and the last of `runs`
    is the run of that init.
    """

    observations: Series
    inits: Dates
    """The inits that this fit will serve; in `predict`, just the one. The forecast for an init must
    not depend on which others are listed: use them only to skip work."""
    leads: Array
    """Whole steps from the init to the start of each target; ascending, perhaps with gaps."""
    sites: Sites = Sites()
    runs: Runs | None = None
    projection: Projection | None = None
    forcing: Series | None = None
    predictor: Series | None = None
    seed: int = 0
    """For a processor that draws random numbers while it fits or predicts."""

    @property
    def step(self) -> Step:
        return self.observations.step

    @property
    def init(self) -> np.datetime64:
        """The init being forecast; in `fit`, the first of `inits`."""
        return np.datetime64(self.inits[0], "D")

    @property
    def targets(self) -> Dates:
        """The start of each target period of `init`, (lead,)."""
        return np.asarray(self.step.add(self.init, self.leads))
