"""Seasonal model runs calibrated against observations through a copula (Yazdandoost et al. 2021)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from nilometer_plugins.api import (
    Array,
    Flag,
    Inputs,
    NilometerError,
    Options,
    Prediction,
    Processor,
    Role,
    Runs,
    Series,
    Variable,
    month_of,
)
from nilometer_plugins.processors.copula.pairs import LEAST_PAIRS, Conditional, Pairs
from nilometer_plugins.processors.copula.paper import NAMES, Name, Paper
from nilometer_plugins.processors.copula.pooled import Pooled
from nilometer_plugins.processors.copula.tabulated import Table, is_amount
from nilometer_plugins.stats.copulas import FAMILIES, Family
from nilometer_plugins.stats.kernels import Selector

_LEAST_CLIMATE = 5


class CopulaOptions(Options):
    recipe: Literal["default", "paper"] = "default"
    """`default` weights the models by skill and pools neighbours; `paper` is the method as published."""
    radius: float = Field(default=20.0, ge=0, le=90)
    """Default recipe: the degrees within which a site learns from others. 0 fits each site alone."""
    marginal: Literal["best", "parametric"] | Name = "best"
    """Paper's recipe: one marginal, or the best of the five `parametric` ones, or the `best` of all seven."""
    bandwidth: Selector = "ccv"
    """Paper's recipe: how the kernel's bandwidth is chosen."""
    families: tuple[Family, ...] = Field(default=FAMILIES, min_length=1)
    """Paper's recipe: the copulas to choose from, each with its rotations."""

    @model_validator(mode="after")
    def _of_this_recipe(self) -> Self:
        other = "default" if self.recipe == "paper" else "paper"
        for name in ("radius",) if other == "default" else ("marginal", "bandwidth", "families"):
            if getattr(self, name) != type(self).model_fields[name].default:
                raise ValueError(
                    f'`{name}` has no effect on this recipe; remove it, or set recipe = "{other}"'
                )
        return self


@dataclass(frozen=True)
class Target:
    """What was learnt for one start month and lead."""

    calibration: Pooled | Paper
    calibrated: Array
    """The sites that had enough pairs."""
    climate: Array
    """The observations of all years, for the other sites and for one that today's run lacks."""
    amount: Array


@dataclass(frozen=True)
class Start:
    """What was learnt for one start month."""

    runs: int
    """Past runs whose target has been observed, at the lead that has most."""
    targets: tuple[Target, ...]


class Copula(Processor[CopulaOptions, dict[str, Start]]):
    """Seasonal model runs, calibrated against observations through a copula."""

    name = "copula"
    options_model = CopulaOptions
    roles: ClassVar[Mapping[str, Role]] = {"observations": "required", "model": "required"}
    uses_members = False

    @property
    def halo(self) -> float:
        return 0.0 if self.expensive else self.options.radius

    @property
    def expensive(self) -> bool:
        return self.options.recipe == "paper"

    def fit(self, inputs: Inputs) -> dict[str, Start]:
        keys = sorted({_time_of_year(init) for init in inputs.inits})
        return {key: self._fit_start(inputs, np.datetime64(f"2000-{key}")) for key in keys}

    def _fit_start(self, inputs: Inputs, init: np.datetime64) -> Start:
        runs, observations = _runs(inputs), inputs.observations
        rows = Series(runs.init, np.arange(len(runs.init))[:, None], runs.step).season(init)[:, 0]
        valid_time = runs.valid_time[rows]
        count, targets = int(np.isin(valid_time, observations.time).sum(axis=0).max()), []
        if count < LEAST_PAIRS:
            return Start(count, ())
        for lead, start in enumerate(inputs.step.add(init, inputs.leads)):
            record = observations.season(start)
            amount = is_amount(record, observations.quantity)
            models = _ensemble_means(runs, rows, lead)
            observed = np.where(np.isfinite(models).any(axis=1), observations.at(valid_time[:, lead]), np.nan)
            enough = np.isfinite(observed).sum(axis=0) >= LEAST_PAIRS
            pairs = Pairs(
                models, np.where(enough, observed, np.nan), amount, observations.quantity, inputs.sites
            )
            record = np.where(np.isfinite(record).sum(axis=0) >= _LEAST_CLIMATE, record, np.nan)
            targets.append(Target(self._calibrate(pairs), enough, record, amount))
        return Start(count, tuple(targets))

    def _calibrate(self, pairs: Pairs) -> Pooled | Paper:
        options = self.options
        if options.recipe == "default":
            return Pooled.fit(pairs, options.radius)
        groups = {"best": NAMES, "parametric": NAMES[:5]} | {name: (name,) for name in NAMES}
        return Paper.fit(pairs, groups[options.marginal], options.bandwidth, options.families)

    def predict(self, fitted: dict[str, Start], inputs: Inputs) -> Prediction:
        start = fitted[_time_of_year(inputs.init)]
        observed = np.unique(month_of(inputs.observations.time))
        if (
            0 < len(observed) < len(inputs.observations.time)
            and not np.isin(month_of(inputs.targets), observed).any()
        ):
            raise NilometerError(
                f"The run of {inputs.init} is for {inputs.targets[0]}, but the observations start only in month(s) "
                f"{', '.join(map(str, observed))} of the year. Date each season by its first day, and count leads "
                "from 0, the month of the init."
            )
        if start.runs < LEAST_PAIRS:
            raise NilometerError(
                f"'{self.name}' needs at least {LEAST_PAIRS} past runs that start at the same time of year as "
                f"{inputs.init}, with their observations, and has {start.runs}. Add the model's hindcasts, "
                "or give a longer record of observations."
            )
        leads = [
            _forecast(target, _ensemble_means(_runs(inputs), np.array([-1]), lead)[0], inputs)
            for lead, target in enumerate(start.targets)
        ]
        table = Table.stack([each.table for each in leads])
        parameters = {
            name: replace(
                first,
                values=np.stack([each.parameters[name].values for each in leads]),
                dims=("lead", *first.dims),
            )
            for name, first in leads[0].parameters.items()
        }
        modes = [each.mode for each in leads if each.mode is not None]
        return Prediction(
            table.distribution(
                np.stack([each.mean for each in leads]), np.stack([each.std for each in leads])
            ),
            np.stack([each.flags for each in leads]),
            parameters,
            {"forecast_mode": Variable(np.stack(modes), ("lead", "site"), "mode of the forecast", None)}
            if modes
            else {},
        )


def _forecast(target: Target, models: Array, inputs: Inputs) -> Conditional:
    """The calibrated forecast, or climatology where there is none."""
    found = target.calibration.given(models, inputs.sites)
    works = target.calibrated & np.isfinite(models).any(axis=0)
    usual = ~works & np.isfinite(target.climate).any(axis=0)
    climate = Table.empirical(target.climate, target.amount) if usual.any() else None
    table = found.table.where(works, climate) if climate else found.table
    return Conditional(
        table,
        np.where(works, found.mean, 0.0),
        np.where(works, found.std, 1.0),
        np.where(works, found.flags, usual * Flag.FALLBACK_USED),
        {
            name: replace(each, values=np.where(works, each.values, np.nan))
            for name, each in found.parameters.items()
        },
        None if found.mode is None else np.where(works, found.mode, table.value(np.zeros(1))),
    )


def _time_of_year(init: np.datetime64) -> str:
    return str(init)[-5:]


def _ensemble_means(runs: Runs, rows: Array, lead: int) -> Array:
    """(init, model, site), without the means of the other leads in memory."""
    return replace(runs, init=runs.init[rows], values=runs.values[rows, lead : lead + 1]).ensemble_mean[:, 0]


def _runs(inputs: Inputs) -> Runs:
    if inputs.runs is None:
        raise NilometerError(
            "'copula' needs initialised runs (init, lead) as its model, not a projection. Give hindcasts and "
            "forecasts, or use a processor for projections."
        )
    return inputs.runs
