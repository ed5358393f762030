"""Which inits a job's inputs allow."""

from functools import cached_property

import numpy as np

from nilometer.engine import loading
from nilometer.engine.problem import Problem
from nilometer.prepare.times import DateLike, day_range
from nilometer_plugins.api import Array, Dates, NilometerError, Step


class Calendar:
    """The periods of a problem, and how far its observations and runs reach."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.step = problem, problem.targets.step

    @cached_property
    def observed_until(self) -> np.datetime64:
        """The first day after the last whole period that has an observation."""
        array = self.problem.observations.array
        count = 1 if self.problem.observations.step is self.step else 800
        for stop in range(array.sizes["time"], 0, -max(count // 2, 1)):
            series = loading.observed_series(self.problem, array.isel(time=slice(max(stop - count, 0), stop)))
            if (known := np.isfinite(series.values).any(axis=1)).any():
                return np.datetime64(series.end[known][-1], "D")
        raise NilometerError(
            f"The input 'observations' has no whole {self.step} of values. Check its source."
        )

    @cached_property
    def default_init(self) -> np.datetime64:
        """That of the newest model run; without runs, the period after the last observation."""
        if not self.problem.initialised:
            return self.observed_until
        for init in self.problem.run_inits[::-1]:
            if loading.presence(self.problem, np.array([init])).any():
                return np.datetime64(init, "D")
        raise NilometerError("The input 'model' has only missing values. Check its source.")

    def init_at(self, date: DateLike | None) -> np.datetime64:
        """The first period that starts within `date`, or else the one that holds it."""
        if date is None:
            return self.default_init
        first, last = day_range(date, "init")
        start = self.step.add(self.problem.origin, self.step.between(self.problem.origin, first))
        following = self.step.add(start, 1)
        return np.datetime64(following if start < first and following <= last else start, "D")

    def periods(self, first: np.datetime64, last: np.datetime64) -> Dates:
        """Every period that starts from `first` to `last`."""
        low, high = self.step.between(self.problem.origin, [first, last])
        starts = self.step.add(self.problem.origin, np.arange(low, high + 1))
        return np.asarray(starts[starts >= first])

    def usual_start(self, scheme: str) -> np.datetime64:
        """Past-only keeps the first half of the record, or 30 years if that is less, for the first fit."""
        first = self.problem.observations.dates[0]
        if self.problem.initialised:
            runs = self.problem.run_inits
            first = max(first, runs[0]) if scheme == "past-only" else runs[0]
        if scheme != "past-only":
            return np.datetime64(first, "D")
        last = min(self.observed_until, self.default_init)
        wait = min(self.step.between(first, last) // 2, 30 * self.step.per_year)
        return np.datetime64(self.step.add(first, wait), "D")

    def hindcast_inits(self, first: np.datetime64, end: DateLike | None) -> tuple[Dates, Array | None]:
        """The inits from `first` to `end` or the last observation, and the models that each has."""
        last = Step.DAY.add(self.observed_until, -1) if end is None else day_range(end, "end")[1]
        observed_from = self.problem.observations.dates[0]
        if self.problem.initialised:
            inits = self.problem.run_inits
            inits = inits[(inits >= first) & (inits <= last)]
        else:
            inits = self.periods(max(first, observed_from), min(last, self.observed_until))
        present = self.presence(inits)
        if present is not None:
            ran = present.any(axis=(1, 2))
            inits, present = inits[ran], present[ran]
        if not len(inits):
            runs = self.problem.run_inits if self.problem.initialised else inits
            raise NilometerError(
                f"No init lies between {first} and {last}: the observations go from {observed_from} to "
                f"{self.observed_until}{f', the runs from {runs[0]} to {runs[-1]}' if len(runs) else ''}. "
                "Choose another `start` or `end`."
            )
        return inits, present

    def presence(self, inits: Dates) -> Array | None:
        """Which models have each init and lead, (init, lead, model); None without initialised runs."""
        return loading.presence(self.problem, inits) if self.problem.initialised else None
