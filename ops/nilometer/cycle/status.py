"""The state of each product, from the store alone: nothing is fetched."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from nilometer.config import Config
from nilometer.cycle.due import Calendar
from nilometer.cycle.evidence import live_scores
from nilometer.cycle.outcome import Outcome, last_outcome
from nilometer.prepare.times import day_range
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


def product_status(config: Config, name: str, now: datetime) -> Status:
    """What is published, what is overdue, how the last cycle ended, and whether live forecasts hold."""
    status = Status(name, config.products[name].timetable.after(now))
    try:
        if outcome := last_outcome(config.store, name):
            status.outcome, status.error, status.warnings = outcome, outcome.error, list(outcome.warnings)
        if len(inits := config.store.forecasts(name).inits().astype("M8[D]")):
            status.issues, status.newest = len(inits), str(inits[-1])
            status.overdue = overdue_init(config, name, now)
        if (live := live_scores(config.store, name)).exists():
            from nilometer.verification import coverage_warning

            status.warnings += filter(None, [coverage_warning(live.open())])
    except StoreError as error:
        status.error = str(error)
    if status.overdue and not status.error:
        status.warnings.append(
            f"The issue of {status.overdue} is overdue. If `nilometer run` does not make it, its data have not "
            "come: `nilometer check --online` shows where each source ends."
        )
    return status


def overdue_init(config: Config, name: str, now: datetime) -> str | None:
    """For a product that has issues: the newest init whose scheduled time has come, if it is not published."""
    product, published = config.products[name], config.store.forecasts(name).open()
    newest = np.datetime64(published["init"].values[-1], "D")
    calendar = Calendar(product.timetable, Step(published.attrs["step"]), newest)
    first = calendar.period_of(day_range(product.start, "start")[0]) if product.start else newest
    expected = calendar.expected(now)
    return str(expected) if expected > newest and expected >= first else None
