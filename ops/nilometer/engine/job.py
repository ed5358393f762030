"""A processor with its inputs and settings, from which forecasts and hindcasts are made by the same code."""

import copy
import hashlib
import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import astuple
from typing import Any

import numpy as np
import xarray as xr

from nilometer.engine import dataset, folds, loading, tiles
from nilometer.engine.fits import Fit, Packed
from nilometer.engine.inits import Calendar
from nilometer.engine.problem import pose
from nilometer.engine.roles import Given
from nilometer.engine.settings import Settings
from nilometer.engine.thresholds import warn_of_short_records
from nilometer.engine.workers import Mapper, local_cores, single_threaded_algebra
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

MOST_VALUES = 1_500_000_000
_SINGLE_PRECISION_FROM = 100_000
"""Leads times sites from which an issue is kept in float32."""
_NO_OBSERVATIONS = "The input 'observations' has only missing values. Check its source."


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
        self.calendar = Calendar(self.problem)
        self._progress = progress or (lambda done, total: None)
        self._mapper = mapper

    @property
    def step(self) -> Step:
        return self.problem.targets.step

    @property
    def observed_until(self) -> np.datetime64:
        return self.calendar.observed_until

    @property
    def default_init(self) -> np.datetime64:
        return self.calendar.default_init

    def issued_at(self, init: DateLike | None) -> "Job":
        """The job for a single issue: without a `horizon`, it goes from `init` to the end of a projection."""
        job = copy.copy(self)
        if self.problem.open_ended(self.settings):
            job.problem = self.problem.to_the_end(self.calendar.init_at(init))
        return job

    def forecast(self, init: DateLike | None = None, fit: Fit | None = None) -> xr.Dataset:
        """The forecast for the period that holds `init`, from `fit` or else from all that was known by then."""
        inits = np.array([self.calendar.init_at(init)])
        present = self.calendar.presence(inits)
        if present is not None and not present.any():
            raise NilometerError(
                f"The model has no run for the init {inits[0]}; its newest is {self.default_init}. "
                "Choose an init that it has."
            )
        if fit and (reason := self.misfit(fit, inits[0])):
            raise NilometerError(f"The stored fit cannot be used: {reason}. Fit again.")
        if fit is None:
            return self._run([folds.Fold(inits, inits[0])], inits, present)
        # A long archive makes small tiles, and neither is needed once it has been learned from.
        job, look_back = copy.copy(self), self.processor.look_back
        if look_back is not None and self.problem.initialised:
            job.problem = self.problem.recent(inits[0], look_back)
        if self.processor.separable and not self.processor.halo:
            fit = fit.joined(tiles.blocks(job.problem, self.processor, self.settings)[0].stop)
        result = job._run([folds.Fold(inits, fit.init)], inits, present, fit=fit)
        return result.assign_attrs(fitted_at=str(fit.init))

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
        first = self.calendar.usual_start(scheme) if start is None else day_range(start, "start")[0]
        inits, present = self.calendar.hindcast_inits(first, end)
        targets = self.problem.targets
        ends = self.step.add(inits, targets.leads[-1] + targets.span - targets.back)
        result = self._run(folds.plan(scheme, inits, ends, first, refit), inits, present, observed=True)
        if "filled" in self.problem.observations.array.coords:
            result["observed"].values[...] = self.observed(result["init"].values).values
        result.attrs |= {"scheme": scheme} | ({"refit": refit} if scheme == "past-only" else {})
        if scheme == "in-sample":
            result.attrs["comment"] = (
                "In-sample: fitted on the years that it forecasts, so skill is overstated."
            )
        return result

    def fit(self, init: DateLike | None = None, until: DateLike | None = None) -> Fit:
        """Fit on all that was known at `init`, for the forecasts from then to `until` (a year on)."""
        first = self.calendar.init_at(init)
        year_on = Step.DAY.add(first, 365)
        last = np.datetime64(year_on, "D") if until is None else max(first, day_range(until, "until")[1])
        fold = folds.Fold(self.calendar.periods(first, last), first, present=self._models_at(first))
        blocks = tiles.blocks(self.problem, self.processor, self.settings)
        work = (self._tile(block, [fold], fold.inits) for block in blocks)
        with single_threaded_algebra():
            fitted = list(self._map(tiles.fit, work, len(blocks)))
        if not any(isinstance(each, Packed) for each in fitted):
            raise next(
                (each for each in fitted if isinstance(each, NilometerError)),
                NilometerError(_NO_OBSERVATIONS),
            )
        kept = [each if isinstance(each, Packed) else None for each in fitted]
        return Fit(first, last, self._conditions(first), [list(astuple(block)) for block in blocks], kept)

    def misfit(self, fit: Fit, init: DateLike | None = None) -> str | None:
        """Why `fit` cannot serve `init`, or None if it can."""
        start = self.calendar.init_at(init)
        if not fit.init <= start <= fit.until:
            return f"it serves the inits from {fit.init} to {fit.until}, not {start}"
        changed = [key for key, value in self._conditions(start).items() if fit.conditions.get(key) != value]
        return f"this forecast differs from it in: {', '.join(changed)}" if changed else None

    def observed(self, inits: Dates) -> xr.DataArray:
        """What has been observed for the targets of `inits`, in the forecast's units: (init, lead, sites).

        A value that the coordinate `filled` marks was never observed, and is missing here.
        """
        targets, source = self.problem.targets, self.problem.observations
        inits = np.asarray(inits, "M8[D]")
        starts = self.step.add(inits[:, None], targets.leads - targets.back)
        first = min(int(np.searchsorted(source.dates, starts.min())), len(source.dates) - 1)
        array = source.array.isel(time=slice(first, None))
        if "filled" in array.coords:
            array = array.where(array["filled"] == 0)
        series = loading.observed_series(self.problem, array)
        variable = Variable(targets.of(series).at(starts), ("lead", "site"), units=None)
        coords = {"init": inits.astype("M8[s]"), "lead": targets.leads}
        coords |= {str(dim): source.array[dim].values for dim in source.array.dims[1:]}
        return xr.DataArray(
            dataset.on_sites("observed", variable, ("init",), self.problem), coords, name="observed"
        )

    def _models_at(self, init: np.datetime64) -> Array | None:
        """(lead, model), if some of several models are missing at `init`."""
        present = self.calendar.presence(np.array([init])) if len(self.problem.models) > 1 else None
        return None if present is None or present.all() or not present.any() else np.asarray(present[0])

    def _conditions(self, init: np.datetime64) -> dict[str, Any]:
        problem, present = self.problem, self._models_at(init)
        return {
            "processor": [self.processor.name, self.processor.version],
            "options": self.processor.options.model_dump(mode="json"),
            "seed": self.settings.seed,
            "inputs": [*problem.indices, *(["model"] if problem.models else [])],
            "step": [self.step.value, problem.targets.processor_span, problem.targets.aggregation.kind],
            "leads": problem.targets.processor_leads.tolist(),
            "units": problem.units,
            "sites": hashlib.sha256(repr(problem.site_labels).encode()).hexdigest(),
            "models": [list(problem.models), None if present is None else present.tolist()],
        }

    def _run(
        self,
        plan: list[folds.Fold],
        inits: Dates,
        present: Array | None,
        *,
        observed: bool = False,
        fit: Fit | None = None,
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
        floats = np.dtype(np.float32 if per_issue >= _SINGLE_PRECISION_FROM else np.float64)
        whole = tiles.Result(np.zeros(len(inits), bool))
        with single_threaded_algebra():
            for sites, result in self._results(plan, inits, observed, fit):
                whole.add(result, sites, problem.sites.count, floats)
        if not whole.made.any():
            raise whole.errors[-1] if whole.errors else NilometerError(_NO_OBSERVATIONS)
        if present is not None:
            ran = np.asarray(present.any(axis=1))
            whole.variables["model_present"] = Variable(ran.astype(np.int8), ("model",))
            whole.variables["flag"].values[~ran.all(axis=1)] |= Flag.MODELS_MISSING
        forecast = dataset.assemble(whole.variables, inits, problem, self.processor, settings)
        warn_of_short_records(settings, whole.variables, whole.made)
        if whole.made.all():
            if whole.errors:
                warnings.warn(
                    f"Some sites have no forecast. {whole.errors[0]}", NilometerWarning, stacklevel=4
                )
            return forecast
        left_out = inits[~whole.made]
        message = (
            f"{len(left_out)} init(s) from {left_out[0]} to {left_out[-1]} are left out. {whole.errors[0]}"
        )
        warnings.warn(message, NilometerWarning, stacklevel=4)
        return forecast.isel(init=whole.made)

    def _results(
        self, plan: list[folds.Fold], inits: Dates, observed: bool, fit: Fit | None
    ) -> Iterator[tuple[slice, tiles.Result]]:
        stored: list[tuple[loading.Block, Packed | None]]
        if fit:
            stored = [
                (loading.Block(*b), each) for b, each in zip(fit.blocks, fit.tiles, strict=True) if each
            ]
        else:
            stored = [(block, None) for block in tiles.blocks(self.problem, self.processor, self.settings)]
        work = (self._tile(block, plan, inits, observed, fitted) for block, fitted in stored)
        if len(stored) == 1 and self._mapper is None:
            done = itertools.count(1)
            results: Iterable[tiles.Result] = [
                tiles.run(next(work), lambda: self._progress(next(done), len(plan)))
            ]
        else:
            results = self._map(tiles.run, work, len(stored))
        for (block, _), result in zip(stored, results, strict=True):
            yield slice(block.start * self._row_length, block.stop * self._row_length), result

    @property
    def _row_length(self) -> int:
        return self.problem.sites.grid[1] if self.problem.sites.grid else 1

    def _tile(
        self,
        block: loading.Block,
        plan: list[folds.Fold],
        inits: Dates,
        observed: bool = False,
        fitted: Packed | None = None,
    ) -> tiles.Tile:
        problem, settings, row = self.problem, self.settings, self._row_length
        inputs = loading.load(problem, block, settings.seed, members=self.processor.uses_members)
        own = slice((block.start - block.load_start) * row, (block.stop - block.load_start) * row)
        return tiles.Tile(
            self.processor, inputs, own, plan, inits, problem.targets, settings, observed, fitted
        )

    def _map(
        self, function: Callable[[tiles.Tile], Any], work: Iterable[tiles.Tile], count: int
    ) -> Iterator[Any]:
        mapper = self._mapper or (local_cores(processes=self.processor.expensive) if count > 1 else map)
        for number, result in enumerate(mapper(function, work), 1):
            self._progress(number, count)
            yield result
