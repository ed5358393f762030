"""The state of each product, from the store alone: nothing is fetched."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr

from nilometer.config import Config
from nilometer.cycle.due import Calendar
from nilometer.cycle.evidence import live_scores
from nilometer.cycle.outcome import Outcome, last_outcome
from nilometer.prepare.times import day_range
from nilometer.sources import source_state
from nilometer_plugins.api import Step
from nilometer_storage import StoreError


@dataclass
class Status:
    product: str
    next_run: datetime
    issues: int = 0
    newest: str | None = None
    overdue: str | None = None
    """The newest init whose scheduled time has come, if it is not published."""
    overdue_since: str | None = None
    """When the first issue after the newest was scheduled, if one is overdue."""
    made: str | None = None
    """When the newest issue was."""
    live: list[dict[str, Any]] = field(default_factory=list)
    """For each lead of the published issues that has been observed: `sample_size`, `crpss` and 80% `coverage`."""
    coverage_unexpected: bool = False
    outcome: Outcome | None = None
    error: str | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def state(self) -> str:
        if self.error:
            return "failed"
        if not self.issues:
            return "not issued"
        return "overdue" if self.overdue else "up to date"


@dataclass(frozen=True)
class SourceStatus:
    source: str
    changed: str | None
    """When it last gave new content."""
    ends: str | None
    stale: str | None
    """Why it is, if it is."""
    revisions: list[dict[str, str]]
    """The times that it rewrote its past."""


def source_status(config: Config, products: list[Status]) -> list[SourceStatus]:
    """That of each source of those products."""
    behind = {name: why for each in products if each.outcome for name, why in each.outcome.stale.items()}
    names = dict.fromkeys(name for each in products for name in config.sources_of(each.product))
    states = {name: source_state(config.store, name) for name in names}
    return [
        SourceStatus(
            name, each["changed"], each["ends"], each["problem"] or behind.get(name), each["revisions"]
        )
        for name, each in states.items()
    ]


def product_status(config: Config, name: str, now: datetime) -> Status:
    """What is published, what is overdue, how the last cycle ended, and whether live forecasts hold."""
    status = Status(name, config.products[name].timetable.after(now))
    try:
        if outcome := last_outcome(config.store, name):
            status.outcome, status.error, status.warnings = outcome, outcome.error, list(outcome.warnings)
        if len(inits := (forecasts := config.store.forecasts(name)).inits().astype("M8[D]")):
            status.issues, status.newest = len(inits), str(inits[-1])
            status.made = forecasts.provenance(inits[-1]).get("made")
            if overdue := overdue_init(config, name, now):
                after = np.datetime64(Step(forecasts.attrs()["step"]).add(inits[-1], 1), "D")
                status.overdue = overdue
                status.overdue_since = config.products[name].timetable.first_from(after).isoformat()
        if (live := live_scores(config.store, name)).exists():
            from nilometer.verification import coverage_warning

            status.live = _by_lead(scores := live.open())
            if warning := coverage_warning(scores):
                status.warnings.append(warning)
                status.coverage_unexpected = True
    except StoreError as error:
        status.error = str(error)
    waiting = status.outcome and status.outcome.waiting
    if waiting and not status.issues and not status.error:
        status.warnings.append(f"The first issue waits, as {waiting}.")
    if status.overdue and not status.error:
        status.warnings.append(
            f"The issue of {status.overdue} is overdue, as {waiting}."
            if waiting
            else f"The issue of {status.overdue} is overdue. If `nilometer run` does not make it, its data have not "
            "come: `nilometer check --online` shows where each source ends."
        )
    return status


def overdue_init(config: Config, name: str, now: datetime) -> str | None:
    """For a product that has issues: the newest init whose scheduled time has come, if it is not published."""
    product, published = config.products[name], config.store.forecasts(name)
    newest = np.datetime64(published.inits()[-1], "D")
    calendar = Calendar(product.timetable, Step(published.attrs()["step"]), newest)
    first = calendar.period_of(day_range(product.start, "start")[0]) if product.start else newest
    expected = calendar.expected(now)
    return str(expected) if expected > newest and expected >= first else None


def _by_lead(scores: xr.Dataset) -> list[dict[str, Any]]:
    columns = scores[["sample_size", "crpss", "coverage"]].sel(interval=0.8)
    values = {name: columns[name].values.tolist() for name in ("lead", "sample_size", "crpss", "coverage")}
    rows = [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]
    return [{k: v if np.isfinite(v) else None for k, v in row.items()} for row in rows if row["sample_size"]]
