"""What each fit may learn from, and what each forecast may know. Every cut of the inputs is made here."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from nilometer.validation import suggestion
from nilometer_plugins.api import Array, Dates, Inputs, NilometerError, Runs, Series, Step, year_of

Scheme = Literal["past-only", "leave-one-year-out", "split", "in-sample"]
Refit = Literal["year", "month", "init"]
_NEVER = np.datetime64("99999-01-01")


@dataclass(frozen=True)
class Fold:
    """One fit and the inits that it serves."""

    inits: Dates
    hidden_from: np.datetime64 = _NEVER
    """Training sees no period that overlaps `hidden_from` to `hidden_to`, and no run made in it."""
    hidden_to: np.datetime64 = _NEVER
    present: Array | None = None
    """Which of several models these inits have at each lead, (lead, model). Training has no others."""

    @property
    def models_present(self) -> Array:
        return np.asarray(np.any(np.asarray(self.present), axis=0))

    def seen(self, series: Series) -> Series:
        """The part of an observed series that training may use."""
        if self.hidden_to == _NEVER:
            return series.ended_by(self.hidden_from)
        hidden = (series.end > self.hidden_from) & (series.time < self.hidden_to)
        return replace(series, values=np.where(hidden[:, None], np.nan, series.values))

    def matched(self, inputs: Inputs) -> Inputs:
        """The inputs with only those models, at those leads, that this fold's inits have."""
        runs = inputs.runs
        if runs is None or self.present is None or self.present.all():
            return inputs
        kept = self.models_present
        values = runs.values[:, :, kept]
        values[:, ~self.present[:, kept]] = np.nan
        names = tuple(name for name, keep in zip(runs.models, kept, strict=True) if keep)
        return replace(inputs, runs=replace(runs, models=names, values=values))

    def training(self, inputs: Inputs) -> Inputs:
        runs, forcing = inputs.runs, inputs.forcing
        if self.hidden_to == _NEVER:
            runs = runs and runs.select(slice(int(np.searchsorted(runs.init, self.hidden_from))))
            forcing = forcing and self.seen(forcing)
        else:
            runs = runs and runs.select((runs.init < self.hidden_from) | (runs.init >= self.hidden_to))
        return replace(
            inputs,
            inits=self.inits,
            observations=self.seen(inputs.observations),
            runs=runs,
            forcing=forcing,
            predictor=inputs.predictor and self.seen(inputs.predictor),
        )


def known_at(inputs: Inputs, init: np.datetime64) -> Inputs:
    """The periods that had ended by `init`, and the runs up to its own."""
    runs: Runs | None = inputs.runs
    return replace(
        inputs,
        inits=np.array([init]),
        observations=inputs.observations.ended_by(init),
        runs=runs and runs.select(slice(int(np.searchsorted(runs.init, init, side="right")))),
        forcing=inputs.forcing and inputs.forcing.ended_by(init),
        predictor=inputs.predictor and inputs.predictor.ended_by(init),
    )


def plan(scheme: str, inits: Dates, ends: Dates, start: np.datetime64, refit: str) -> list[Fold]:
    """The folds of a hindcast. `ends` is the first day after the last target of each init."""
    for name, value, kind in (("scheme", scheme, Scheme), ("refit", refit, Refit)):
        if value not in get_args(kind):
            raise NilometerError(f"Unknown {name} '{value}'. {suggestion(str(value), get_args(kind))}")
    if scheme == "in-sample":
        return [Fold(inits)]
    if scheme == "split":
        return [Fold(inits, start)]
    if scheme == "past-only":
        keys = inits.astype({"year": "M8[Y]", "month": "M8[M]", "init": "M8[D]"}[refit])
        return [Fold(inits[keys == key], inits[keys == key][0]) for key in np.unique(keys)]
    folds = []
    for year in np.unique(year_of(inits)):
        held = year_of(inits) == year
        first = inits[held][0]
        folds.append(Fold(inits[held], first, max(ends[held][-1], Step.YEAR.add(first, 1))))
    return folds


def by_models_present(folds: list[Fold], inits: Dates, present: Array) -> list[Fold]:
    """Each fold split so that all its inits have the same models. `present` is (init, lead, model)."""
    if present.shape[2] < 2:
        return folds
    split = []
    for fold in folds:
        patterns, which = np.unique(present[np.searchsorted(inits, fold.inits)], axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            split.append(replace(fold, inits=fold.inits[which.ravel() == number], present=pattern))
    return split
