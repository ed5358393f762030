"""Settling what a job forecasts: its step, span, units, leads and sites."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import xarray as xr

from nilometer.engine import roles
from nilometer.engine.settings import MOST_LEADS, Settings
from nilometer.engine.thresholds import check_stations
from nilometer.prepare.convert import Conversion, check_magnitude, conversion
from nilometer.prepare.periods import Aggregation, check_spacing, window_leads, windows
from nilometer.prepare.regrid import check_coverage, sites_of
from nilometer_plugins.api import Array, Dates, NilometerError, Processor, Series, Sites, Step, month_of
from nilometer_plugins.api.units import canonical, parse

_USUAL_HORIZON = {Step.DAY: 14, Step.MONTH: 12, Step.YEAR: 10}


@dataclass(frozen=True)
class Source:
    """A conformed input, not yet loaded."""

    array: xr.DataArray
    step: Step
    span: int
    convert: Conversion

    @property
    def dates(self) -> Dates:
        """The starts of its periods, or of those in which its runs were made."""
        stamps = self.array[self.array.dims[0]].values
        return np.asarray((stamps if self.step is Step.DAY else stamps.astype("M8[M]")).astype("M8[D]"))

    @property
    def end(self) -> np.datetime64:
        """The first day after its last period."""
        return np.datetime64(self.step.add(self.dates[-1], self.span), "D")


@dataclass(frozen=True)
class Targets:
    """The periods that are forecast, and those that the processor is asked for."""

    step: Step
    leads: Array
    span: int
    """Steps that each target covers."""
    back: int
    """Steps by which a target reaches back before its lead: not 0 only for a moving average."""
    aggregation: Aggregation
    processor_span: int
    """`span`, or 1 if the targets are made from the processor's paths."""

    @cached_property
    def processor_leads(self) -> Array:
        if self.processor_span == self.span:
            return self.leads
        needed = np.unique(self.leads[:, None] + np.arange(-self.back, self.span - self.back))
        return np.asarray(needed[needed >= 0])

    @property
    def window(self) -> Aggregation:
        """How steps make a target: a moving average is a mean even of amounts."""
        return Aggregation("mean") if self.back and self.aggregation.kind == "sum" else self.aggregation

    def of(self, observations: Series) -> Series:
        """The observed value of every possible target."""
        return windows(observations, self.span, self.window)


@dataclass(frozen=True)
class Problem:
    """A job's inputs and what is forecast from them."""

    observations: Source
    models: Mapping[str, Source]
    indices: Mapping[str, Source]
    """The forcing and the predictor, by role."""
    targets: Targets
    origin: np.datetime64
    """The start of any one period, which fixes the month in which years begin."""
    sites: Sites
    units: str
    quantity: str
    timezone: roles.Timezone
    """In which the days are counted."""

    @property
    def initialised(self) -> bool:
        return any("init" in source.array.dims for source in self.models.values())

    @property
    def site_labels(self) -> list[list[object]]:
        """The observations' stations, or their latitudes and longitudes."""
        observed = self.observations.array
        return [observed[dim].values.tolist() for dim in observed.dims[1:]]

    def recent(self, init: np.datetime64, look_back: int) -> "Problem":
        """Without the runs made after `init`, or whose last target lies over `look_back` steps before it."""
        first = self.targets.step.add(init, -look_back - self.targets.processor_leads[-1])
        models = {}
        for name, source in self.models.items():
            start, stop = np.searchsorted(source.dates, first), np.searchsorted(source.dates, init, "right")
            start = min(start, len(source.dates) - 1)
            models[name] = replace(source, array=source.array.isel(init=slice(start, max(stop, start + 1))))
        return replace(self, models=models)

    def open_ended(self, settings: Settings) -> bool:
        """Whether it is left to the projections how far the forecast goes."""
        return bool(self.models) and not (self.initialised or settings.horizon or settings.leads)

    def to_the_end(self, init: np.datetime64) -> "Problem":
        """With the leads from `init` to the end of the projections, if any target fits in."""
        targets = self.targets
        reach = max(targets.step.between(init, source.end) for source in self.models.values())
        count = min(reach - (targets.span - targets.back - 1), MOST_LEADS)
        return replace(self, targets=replace(targets, leads=np.arange(count))) if count > 0 else self

    @property
    def run_inits(self) -> Dates:
        """The inits of all the models' runs."""
        return np.unique(np.concatenate([source.dates for source in self.models.values()]))


def pose(processor: Processor[Any, Any], inputs: Mapping[str, roles.Given], settings: Settings) -> Problem:
    """Check the inputs against each other and the settings."""
    roles.check_roles(processor, set(inputs))
    timezone = roles.timezone_of(inputs["observations"], settings.gauge_timezone)
    observed = roles.series(inputs["observations"], "observations", timezone)
    arrays = roles.models(inputs["model"], timezone) if "model" in inputs else {}
    own_step, own_span = _observed_period(observed, list(arrays.values()))
    if own_step != observed.attrs["step"]:  # as a month or a season, a date may stand for another period
        again = roles.labelled(inputs["observations"]).assign_attrs(step=own_step.value, span=own_span)
        observed = roles.series(again, "observations", timezone)
    steps = {name: _model_step(array, own_step) for name, array in arrays.items()}
    step = settings.step or max([own_step, *steps.values()], key=list(Step).index)
    spans = [own_span, *(int(array.attrs.get("span", 1)) for array in arrays.values())]
    span = settings.moving_average or settings.span or max(spans)

    units = canonical(settings.units or observed.attrs.get("units", ""))
    if not settings.units and units == "mm/month" and own_span == 1 and (span > 1 or step is Step.YEAR):
        units = "mm"
    observations = Source(
        observed, own_step, own_span, conversion(observed, units, "The input 'observations'")
    )
    sites = sites_of(observed)
    check_stations(settings, sites)
    models = {}
    for name, array in arrays.items():
        where = f"The model '{name}'" if len(arrays) > 1 else "The input 'model'"
        check_coverage(array, sites, where)
        convert = conversion(array, units, where, like=observed)
        models[name] = Source(array, steps[name], int(array.attrs.get("span", 1)), convert)
        _check_period(models[name], step, span, where)
    _check_period(observations, step, span, "The input 'observations'")
    if "span" not in observed.attrs:
        check_spacing(observations.dates, own_step, "The input 'observations'")

    indices = {}
    for role in sorted({"forcing", "predictor"} & set(inputs)):
        array = roles.series(inputs[role], role, timezone)
        indices[role] = Source(
            array, Step(array.attrs["step"]), int(array.attrs.get("span", 1)), Conversion()
        )
    yearly = [source.dates[0] for source in (observations, *models.values()) if source.step is Step.YEAR]
    if len(set(month_of(yearly))) > 1:
        raise NilometerError(
            "The inputs' years start in different months. Give monthly values for the model."
        )
    origin = yearly[0] if yearly else np.datetime64("2000-01-01")
    from_paths = bool(settings.moving_average) or (processor.joint and max(spans) == 1)
    if settings.moving_average and max(spans) > 1:
        raise NilometerError("`moving_average` needs inputs of single steps, not seasons. Leave it unset.")
    targets = _targets(settings, models, step, span, 1 if from_paths else span, units)
    quantity = _quantity(observed, units)
    problem = Problem(observations, models, indices, targets, origin, sites, units, quantity, timezone)
    if problem.open_ended(settings):
        return problem.to_the_end(step.add(origin, step.between(origin, observations.end)))
    return problem


def _observed_period(observed: xr.DataArray, models: list[xr.DataArray]) -> tuple[Step, int]:
    """Values that come once a year are a month or a season if that is what the model's runs forecast."""
    step, span = Step(observed.attrs["step"]), int(observed.attrs.get("span", 1))
    month = month_of(observed["time"].values[0])
    for model in models:
        if step is Step.YEAR and "init" in model.dims:
            declared, model_span = model.attrs.get("step"), int(model.attrs.get("span", 1))
            other_months = (month_of(model["init"].values) != month).any()
            if (declared is None and other_months) or (
                declared == Step.MONTH and (model_span > 1 or month != 1)
            ):
                return Step.MONTH, max(span, model_span)
    return step, span


def _model_step(model: xr.DataArray, observed: Step) -> Step:
    return Step(model.attrs.get("step", observed))


def _check_period(source: Source, step: Step, span: int, where: str) -> None:
    finer = list(Step).index(source.step) < list(Step).index(step)
    if source.step is not step and (not finer or source.span > 1 or "init" in source.array.dims):
        raise NilometerError(
            f"{where} goes by the {source.step}, and cannot be brought to the {step}. Give inputs of one step, "
            "and use `span` for longer targets. A month or season that comes once a year needs the attributes "
            'step = "month" and `span`.'
        )
    if source.span not in (1, span):
        raise NilometerError(
            f"{where} has values over {source.span} {step}s, but the target covers {span}. "
            "Give inputs for the same season, or for single steps."
        )
    if len(np.unique(source.dates)) < len(source.dates):
        raise NilometerError(
            f"{where} has several runs in one {source.step}. Keep one, or make them members."
        )
    check_magnitude(source.array, source.step, source.span, where)


def _targets(
    settings: Settings,
    models: Mapping[str, Source],
    step: Step,
    span: int,
    processor_span: int,
    units: str,
) -> Targets:
    back = span - 1 if settings.moving_average else 0
    offered = [
        window_leads(source.array["lead"].values, 1 if source.span > 1 else span - back)
        for source in models.values()
        if "init" in source.array.dims
    ]
    if offered:
        available = reduce(np.union1d, offered)
        available = available[available >= 0]
        leads = np.array(settings.leads) if settings.leads else available[: settings.horizon]
        if len(leads) < (settings.horizon or 1) or not np.isin(leads, available).all():
            raise NilometerError(
                f"The model has {len(available)} lead(s) for this target ({', '.join(map(str, available))}). "
                "Ask for no more than those, with `horizon`, `leads` and `span`."
                + (
                    f" If its values are seasons already, give it the attribute span = {span}."
                    if span > 1
                    else ""
                )
            )
    else:
        leads = np.array(settings.leads or range(settings.horizon or _USUAL_HORIZON[step]))
    return Targets(step, leads, span, back, Aggregation.of(units, settings.aggregation), processor_span)


def _quantity(observed: xr.DataArray, units: str) -> str:
    if unit := parse(units):
        return unit.quantity
    label = " ".join(str(observed.attrs.get(key, "")) for key in ("standard_name", "long_name")).lower()
    label += f" {observed.name}".lower()
    if "anom" not in label and any(word in label for word in ("precip", "rain", "prcp")):
        return "precipitation"
    return "discharge" if "anom" not in label and ("discharge" in label or "streamflow" in label) else "other"
