"""Longer periods from shorter ones. A period that lacks any of its parts is missing."""

import warnings
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from nilometer.prepare.convert import days_in
from nilometer_plugins.api import Array, Dates, NilometerWarning, Series, Step
from nilometer_plugins.api.units import parse

_LEAST_REGULAR_GAPS = 8


@dataclass(frozen=True)
class Aggregation:
    """How parts make a whole: amounts add up, rates average by their days, the rest average plainly."""

    kind: Literal["sum", "mean", "mean over days"]

    @classmethod
    def of(cls, units: str, chosen: Literal["sum", "mean"] | None) -> "Aggregation":
        unit = parse(units)
        if chosen or unit is None or unit.quantity == "temperature":
            return cls(chosen or "mean")
        if unit.per is None:
            return cls("mean over days")
        return cls("sum" if unit.per == "period" else "mean")

    def weights(self, parts: Dates, step: Step) -> Array:
        """The weight of each part of the periods that lie along the last axis of `parts`."""
        if self.kind == "sum":
            return np.ones(parts.shape)
        size = days_in(parts, step) if self.kind == "mean over days" else np.ones(parts.shape)
        return np.asarray(size / size.sum(axis=-1, keepdims=True))


def check_spacing(starts: Dates, step: Step, where: str) -> None:
    """Warn of weeks, quarters and decades, which look like single days, months and years with gaps between."""
    gaps = step.between(starts[:-1], starts[1:])
    every = np.gcd.reduce(gaps) if len(gaps) >= _LEAST_REGULAR_GAPS else 1
    if every not in (1, step.per_year):
        warnings.warn(
            f"{where} has a value every {every} {step}s, and each is taken for a single {step}. If it covers all "
            f'{every}, give it step = "{step}" and span = {every}; if not, span = 1.',
            NilometerWarning,
            stacklevel=2,
        )


def coarsen(series: Series, step: Step, origin: np.datetime64, aggregation: Aggregation) -> Series:
    """Days as months or years, or months as years. `origin` is the start of any one of the new periods."""
    if series.step is step:
        return series
    first, last = step.between(origin, series.time[[0, -1]])
    edges = step.add(origin, np.arange(first, last + 2))
    cuts = series.step.between(edges[0], edges)
    parts = series.step.add(edges[0], np.arange(cuts[-1]))
    size = days_in(parts, series.step) if aggregation.kind == "mean over days" else np.ones(len(parts))
    values = np.add.reduceat(series.at(parts) * size[:, None], cuts[:-1])
    if aggregation.kind != "sum":
        values /= np.add.reduceat(size, cuts[:-1])[:, None]
    return replace(series, time=edges[:-1], values=values, step=step, span=1)


def windows(series: Series, span: int, aggregation: Aggregation) -> Series:
    """The window of `span` consecutive steps that starts at each step."""
    if series.span == span:
        return series
    full = series.regular()
    count = max(len(full.time) - span + 1, 0)
    weights = aggregation.weights(full.step.add(full.time[:count, None], np.arange(span)), full.step)
    values = sum(weights[:, [part]] * full.values[part : part + count] for part in range(span))
    return replace(series, time=full.time[:count], values=np.asarray(values), span=span)


def window_leads(leads: Array, span: int) -> Array:
    """Those of `leads` at which a whole window of `span` steps starts."""
    return np.asarray(leads[np.isin(leads[:, None] + np.arange(span), leads).all(axis=1)])


def lead_windows(values: Array, init: Dates, leads: Array, span: int, step: Step, how: Aggregation) -> Array:
    """Runs of (init, lead, ...) as windows of `span` steps, at `window_leads(leads, span)`."""
    starts = window_leads(leads, span)
    weights = how.weights(step.add(init[:, None, None], starts[:, None] + np.arange(span)), step)
    weights = weights.reshape(*weights.shape, *[1] * (values.ndim - 2)).astype(values.dtype)
    first = np.searchsorted(leads, starts)
    return np.asarray(sum(weights[:, :, part] * values[:, first + part] for part in range(span)))
