"""A processor with its inputs and settings, from which forecasts and hindcasts are made by the same code."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from nilometer.engine import dataset, folds, loading, tiles
from nilometer.engine.problem import pose
from nilometer.engine.roles import Given
from nilometer.engine.settings import Settings
from nilometer.engine.thresholds import threshold_values
from nilometer.prepare.times import DateLike, day_range
from nilometer_plugins.api import (
    Array,
    Dates,
    Flag,
    NilometerError,
    NilometerWarning,
    Processor,
    Step,
    Variable,
)

Progress = Callable[[int, int], None]
"""Called with the parts done and the parts in all."""
Mapper = Callable[[Callable[[tiles.Tile], tiles.Result], Iterable[tiles.Tile]], Iterable[tiles.Result]]
"""Like the built-in `map`: runs tiles somewhere, and gives their results in order."""

MOST_VALUES = 1_500_000_000
_SINGLE_PRECISION_FROM = 100_000
"""Leads times sites from which an issue is kept in float32."""


class Job:
    """`inputs` maps each role to its array; `model` may also be a dict of arrays."""

    def __init__(
        self,
        processor: Processor[Any, Any],
        inputs: Mapping[str, Given],
        settings: Settings | None = None,
        *,
        progress: Progress | None = None,
        mapper: Mapper | None = None,
    ) -> None:
        self.processor, self.settings = processor, settings or Settings()
        self.problem = pose(processor, inputs, self.settings)
        self._progress = progress or (lambda done, total: None)
        self._mapper = mapper

    @property
    def step(self) -> Step:
        return self.problem.targets.step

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

    def forecast(self, init: DateLike | None = None) -> xr.Dataset:
        """The forecast for the period that holds `init`, fitted on all that was known by then."""
        inits = np.array([self.default_init if init is None else self._init_at(init)])
        present = self._presence(inits)
        if present is not None and not present.any():
            raise NilometerError(
                f"The model has no run for the init {inits[0]}; its newest is {self.default_init}. "
                "Choose an init that it has."
            )
        return self._run([folds.Fold(inits, inits[0])], inits, present, observed=False)

    def hindcast(
        self,
        scheme: str = "past-only",
        start: DateLike | None = None,
        end: DateLike | None = None,
        refit: str = "year",
    ) -> xr.Dataset:
        """Forecasts for the inits from `start` to `end`, with what was then observed."""
        if scheme == "split" and start is None:
            raise NilometerError("The scheme 'split' fits on all that came before `start`. Give a `start`.")
        first = self._usual_start(scheme) if start is None else day_range(start, "start")[0]
        inits = self._inits(first, None if end is None else day_range(end, "end")[1])
        present = self._presence(inits)
        if present is not None:
            inits, present = inits[present.any(axis=(1, 2))], present[present.any(axis=(1, 2))]
        if not len(inits):
            raise NilometerError(
                f"No init lies between {first} and {end or 'the last observation'}: the observations run from "
                f"{self.problem.observations.dates[0]} to {self.observed_until}. Choose another `start` or `end`."
            )
        targets = self.problem.targets
        ends = self.step.add(inits, targets.leads[-1] + targets.span - targets.back)
        result = self._run(folds.plan(scheme, inits, ends, first, refit), inits, present, observed=True)
        result.attrs |= {"scheme": scheme} | ({"refit": refit} if scheme == "past-only" else {})
        if scheme == "in-sample":
            result.attrs["comment"] = (
                "In-sample: fitted on the years that it forecasts, so skill is overstated."
            )
        return result

    def observed(self, inits: Dates) -> xr.DataArray:
        """What has been observed for the targets of `inits`, in the forecast's units: (init, lead, sites)."""
        targets, array = self.problem.targets, self.problem.observations.array
        inits = np.asarray(inits, "M8[D]")
        starts = self.step.add(inits[:, None], targets.leads - targets.back)
        first = min(
            int(np.searchsorted(self.problem.observations.dates, starts.min())), array.sizes["time"] - 1
        )
        series = loading.observed_series(self.problem, array.isel(time=slice(first, None)))
        variable = Variable(targets.of(series).at(starts), ("lead", "site"), units=None)
        coords = {"init": inits.astype("M8[s]"), "lead": targets.leads}
        coords |= {str(dim): array[dim].values for dim in array.dims[1:]}
        return xr.DataArray(
            dataset.on_sites("observed", variable, ("init",), self.problem), coords, name="observed"
        )

    def _init_at(self, date: DateLike) -> np.datetime64:
        """The first period that starts within `date`, or else the one that holds it."""
        first, last = day_range(date, "init")
        start = self.step.add(self.problem.origin, self.step.between(self.problem.origin, first))
        following = self.step.add(start, 1)
        return np.datetime64(following if start < first and following <= last else start, "D")

    def _usual_start(self, scheme: str) -> np.datetime64:
        """Past-only keeps the first half of the record, or 30 years if that is less, for the first fit."""
        first = self.problem.observations.dates[0]
        if self.problem.initialised:
            first = (
                max(first, self.problem.run_inits[0]) if scheme == "past-only" else self.problem.run_inits[0]
            )
        if scheme != "past-only":
            return np.datetime64(first, "D")
        last = min(self.observed_until, self.default_init)
        wait = min(self.step.between(first, last) // 2, 30 * self.step.per_year)
        return np.datetime64(self.step.add(first, wait), "D")

    def _inits(self, first: np.datetime64, last: np.datetime64 | None) -> Dates:
        """By default the inits end with the last whose first target can have been observed."""
        last = Step.DAY.add(self.observed_until, -1) if last is None else last
        if self.problem.initialised:
            inits = self.problem.run_inits
        else:
            ends = [max(first, self.problem.observations.dates[0]), min(last, self.observed_until)]
            low, high = self.step.between(self.problem.origin, ends)
            inits = self.step.add(self.problem.origin, np.arange(low, high + 1))
        return np.asarray(inits[(inits >= first) & (inits <= last)])

    def _presence(self, inits: Dates) -> Array | None:
        return loading.presence(self.problem, inits) if self.problem.initialised else None

    def _run(
        self, plan: list[folds.Fold], inits: Dates, present: Array | None, *, observed: bool
    ) -> xr.Dataset:
        problem, settings = self.problem, self.settings
        per_issue = len(problem.targets.leads) * problem.sites.count
        values = len(inits) * per_issue * (2 * len(settings.probabilities) + settings.members + 10)
        if values > MOST_VALUES:
            raise NilometerError(
                f"The result would hold {values:,} values, and the limit is {MOST_VALUES:,}. "
                "Ask for fewer inits, leads, probabilities or members, or a smaller region."
            )
        plan = plan if present is None else folds.by_models_present(plan, inits, present)
        thresholds = threshold_values(settings, problem.sites)
        floats = np.dtype(np.float32 if per_issue >= _SINGLE_PRECISION_FROM else np.float64)
        whole = tiles.Result(np.zeros(len(inits), bool))
        for sites, result in self._results(plan, inits, thresholds, observed=observed):
            whole.add(result, sites, problem.sites.count, floats)
        if not whole.made.any():
            empty = NilometerError("The input 'observations' has only missing values. Check its source.")
            raise whole.errors[-1] if whole.errors else empty
        if present is not None:
            ran = np.asarray(present.any(axis=1))
            whole.variables["model_present"] = Variable(ran.astype(np.int8), ("model",))
            whole.variables["flag"].values[~ran.all(axis=1)] |= Flag.MODELS_MISSING
        forecast = dataset.assemble(whole.variables, inits, problem, self.processor, settings)
        if isinstance(settings.thresholds, dict) and settings.thresholds:
            levels = Variable(thresholds, ("threshold", "site"), "value of the threshold", None)
            forecast["threshold_value"] = dataset.on_sites("threshold_value", levels, (), problem)
        if whole.made.all():
            return forecast
        left_out = inits[~whole.made]
        message = (
            f"{len(left_out)} init(s) from {left_out[0]} to {left_out[-1]} are left out. {whole.errors[0]}"
        )
        warnings.warn(message, NilometerWarning, stacklevel=4)
        return forecast.isel(init=whole.made)

    def _results(
        self, plan: list[folds.Fold], inits: Dates, thresholds: Array, *, observed: bool
    ) -> Iterator[tuple[slice, tiles.Result]]:
        problem, settings = self.problem, self.settings
        blocks = tiles.blocks(problem, self.processor, settings)
        row = problem.sites.grid[1] if problem.sites.grid else 1

        def tile(block: loading.Block) -> tiles.Tile:
            inputs = loading.load(problem, block, settings.seed, members=self.processor.uses_members)
            own = slice((block.start - block.load_start) * row, (block.stop - block.load_start) * row)
            levels = thresholds[:, block.load_start * row : block.load_stop * row]
            return tiles.Tile(
                self.processor, inputs, own, plan, inits, problem.targets, settings, levels, observed
            )

        if len(blocks) == 1 and self._mapper is None:
            done = itertools.count(1)
            yield slice(None), tiles.run(tile(blocks[0]), lambda: self._progress(next(done), len(plan)))
            return
        results = (self._mapper or self._on_local_cores)(tiles.run, map(tile, blocks))
        for number, (block, result) in enumerate(zip(blocks, results, strict=True), 1):
            yield slice(block.start * row, block.stop * row), result
            self._progress(number, len(blocks))

    def _on_local_cores(
        self, run: Callable[[tiles.Tile], tiles.Result], work: Iterable[tiles.Tile]
    ) -> Iterable[tiles.Result]:
        """Threads suit array code; a processor that loops over sites gets processes."""
        import joblib

        expensive = self.processor.expensive
        parallel = joblib.Parallel(
            n_jobs=joblib.cpu_count() if expensive else min(joblib.cpu_count(), 2),
            backend="loky" if expensive else "threading",
            return_as="generator",
            batch_size=1,
        )
        results: Iterable[tiles.Result] = parallel(joblib.delayed(run)(tile) for tile in work)
        return results
