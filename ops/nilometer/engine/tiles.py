"""Running a processor on one tile: a block of sites, with a halo if the processor pools neighbours."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nilometer.engine.climate import Climate
from nilometer.engine.fits import Packed
from nilometer.engine.folds import Fold, known_at
from nilometer.engine.loading import Block
from nilometer.engine.problem import Problem, Targets
from nilometer.engine.settings import Settings
from nilometer.engine.summary import BY_LEAD, summarise
from nilometer.engine.thresholds import Thresholds
from nilometer_plugins.api import (
    Array,
    Dates,
    Distribution,
    Flag,
    Inputs,
    NilometerError,
    Prediction,
    Processor,
    Variable,
)

VALUES_PER_TILE = 12_000_000
_SITES_PER_EXPENSIVE_TILE = 64


def blocks(problem: Problem, processor: Processor[Any, Any], settings: Settings) -> list[Block]:
    """The tiles of a job. They depend on neither the machine nor the number of inits forecast."""
    rows, row_length = problem.sites.grid or (problem.sites.count, 1)
    leads = len(problem.targets.processor_leads)
    per_site = problem.observations.array.sizes["time"] + leads * (
        leads + 4 * len(settings.probabilities) + 3 * settings.members
    )
    per_site += processor.values_per_site(leads + problem.targets.back)
    if settings.thresholds or settings.damage:
        per_site += 200 * leads
    if problem.targets.processor_span != problem.targets.span:
        per_site += 500 * leads
    for source in problem.models.values():
        members = source.array.sizes.get("member", 1) if processor.uses_members else 1
        per_site += len(source.dates) * (leads * members if problem.initialised else 1)
    sites = VALUES_PER_TILE // per_site
    if processor.expensive and not processor.halo:
        sites = min(sites, _SITES_PER_EXPENSIVE_TILE)
    height = max(1, sites // row_length)
    if not processor.halo or height >= rows:
        return [
            Block(at, min(at + height, rows), at, min(at + height, rows)) for at in range(0, rows, height)
        ]
    if problem.sites.grid is None:
        return [Block(0, rows, 0, rows)]
    lat = problem.observations.array["lat"].values
    reach = processor.halo * (1 + 1e-6)
    first, after = np.searchsorted(lat, lat - reach), np.searchsorted(lat, lat + reach, side="right")
    height = max(height, int((after - first).max()) // 2)
    spans = [(at, min(at + height, rows)) for at in range(0, rows, height)]
    return [Block(start, stop, int(first[start]), int(after[stop - 1])) for start, stop in spans]


@dataclass(frozen=True)
class Tile:
    """All that a worker needs. It can be pickled."""

    processor: Processor[Any, Any]
    inputs: Inputs
    own: slice
    """The sites of `inputs` that are not halo."""
    folds: Sequence[Fold]
    inits: Dates
    targets: Targets
    settings: Settings
    observed: bool
    """Whether to give what was then observed."""
    fitted: Packed | None
    """A stored fit, to use in place of fitting."""

    @property
    def empty(self) -> bool:
        return not np.isfinite(self.inputs.observations.values[:, self.own]).any()


@dataclass
class Result:
    """A tile's variables, each with a leading axis over the inits; and the inits that were made."""

    made: Array
    variables: dict[str, Variable] = field(default_factory=dict)
    errors: list[NilometerError] = field(default_factory=list)

    def add(self, part: "Result", sites: slice, count: int, floats: np.dtype[Any]) -> None:
        """Take in the result for some of `count` sites. A variable without sites is that of the first."""
        self.made |= part.made
        self.errors += part.errors
        for name, variable in part.variables.items():
            values = variable.values
            if variable.dims[-1:] != ("site",):
                self.variables.setdefault(name, variable)
                continue
            if name not in self.variables:
                dtype = floats if values.dtype.kind == "f" else values.dtype
                self.variables[name] = replace(
                    variable, values=blank(name, (*values.shape[:-1], count), dtype)
                )
            self.variables[name].values[..., sites] = values


def blank(name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """The values of a variable where nothing was forecast."""
    fill = Flag.TOO_LITTLE_DATA if name == "flag" else np.nan if dtype.kind == "f" else 0
    return np.full(shape, fill, dtype)


def fit(tile: Tile) -> Packed | NilometerError | None:
    """The fit of the tile's one fold, or why there is none."""
    if tile.empty:
        return None
    try:
        fitted = tile.processor.fit(tile.folds[0].training(tile.folds[0].matched(tile.inputs)))
    except NilometerError as error:
        return error
    return Packed.of(fitted)


def run(tile: Tile, advance: Callable[[], None] = lambda: None) -> Result:
    """Fit each fold and forecast its inits. A fold that cannot be fitted leaves the others alone."""
    result = Result(np.zeros(len(tile.inits), bool))
    targets = tile.targets
    truth = targets.of(tile.inputs.observations)
    if tile.empty:
        return result
    for fold in tile.folds:
        inputs = fold.matched(tile.inputs)
        seen = fold.seen(truth)
        climate = Climate(seen, tile.settings.baseline, np.array(tile.settings.probabilities))
        thresholds = Thresholds.of(tile.settings, inputs.sites, seen)
        try:
            fitted = (
                tile.fitted.unpack(tile.processor)
                if tile.fitted
                else tile.processor.fit(fold.training(inputs))
            )
        except NilometerError as error:
            result.errors.append(error)
            continue
        for init in fold.inits:
            known = known_at(inputs, init)
            try:
                prediction = _checked(tile.processor, tile.processor.predict(fitted, known), known)
            except NilometerError as error:
                result.errors.append(error)
                continue
            issue = summarise(prediction, known, climate, targets, tile.settings, thresholds)
            if tile.observed:
                starts = targets.step.add(init, targets.leads - targets.back)
                issue["observed"] = Variable(truth.at(starts), BY_LEAD, units=None)
            _keep(result, issue, int(np.searchsorted(tile.inits, init)), tile, fold)
        advance()
    return result


def _checked(processor: Processor[Any, Any], answer: Distribution | Prediction, known: Inputs) -> Prediction:
    prediction = answer if isinstance(answer, Prediction) else Prediction(answer)
    wanted = (len(known.leads), known.sites.count)
    if not isinstance(prediction.distribution, Distribution) or prediction.distribution.shape != wanted:
        raise NilometerError(
            f"The processor '{processor.name}' must return a Distribution of shape (lead, site) = {wanted}, but "
            f"gave a {type(prediction.distribution).__name__} of shape "
            f"{getattr(prediction.distribution, 'shape', None)}. Mend its `predict`."
        )
    return prediction


def _keep(result: Result, issue: dict[str, Variable], row: int, tile: Tile, fold: Fold) -> None:
    result.made[row] = True
    for name, variable in issue.items():
        values = np.asarray(variable.values)
        if variable.dims[-1:] == ("site",):
            values = np.broadcast_to(values, (*values.shape[:-1], tile.inputs.sites.count))[..., tile.own]
        if "model" in variable.dims and fold.present is not None:
            values = _with_absent_models(values, variable.dims.index("model"), fold.models_present)
        if name not in result.variables:
            empty = blank(name, (len(tile.inits), *values.shape), values.dtype)
            result.variables[name] = replace(variable, values=empty)
        result.variables[name].values[row] = values


def _with_absent_models(values: Array, axis: int, kept: Array) -> Array:
    spread = np.full((len(kept), *np.moveaxis(values, axis, 0).shape[1:]), np.nan)
    spread[kept] = np.moveaxis(values, axis, 0)
    return np.moveaxis(spread, 0, axis)
