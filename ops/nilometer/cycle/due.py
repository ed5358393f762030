"""Which issues are due. The answer depends on the data, the clock and the store, never on the trigger."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from nilometer.config import Product, Schedule
from nilometer.engine import Job, loading
from nilometer.prepare.times import day_range
from nilometer_plugins.api import Dates, NilometerError, Step

MOST_DUE = 20_000
_CLOCK_SLACK = timedelta(seconds=30)
"""By how much the scheduler's clock may be ahead of the worker's."""


@dataclass(frozen=True)
class Calendar:
    """A product's periods, and its schedule's firings in them."""

    schedule: Schedule
    step: Step
    origin: np.datetime64
    """The start of any one period."""

    def period_of(self, day: np.datetime64) -> np.datetime64:
        return np.datetime64(self.step.add(self.origin, self.step.between(self.origin, day)), "D")

    def has_issue(self, init: np.datetime64) -> bool:
        """Whether the schedule fires within that period."""
        return bool(self.schedule.day_of(self.schedule.first_from(init)) < self.step.add(init, 1))

    def expected(self, now: datetime) -> np.datetime64:
        """The newest init whose scheduled time has come."""
        return self.period_of(self.schedule.day_of(self.schedule.before(now + _CLOCK_SLACK)))


def calendar_of(product: Product, job: Job) -> Calendar:
    return Calendar(product.timetable, job.step, job.problem.origin)


def due_inits(
    product: Product, job: Job, published: Dates, now: datetime, *, punctual: bool = False
) -> Dates:
    """The inits to make now, oldest first.

    An init is possible once its period has begun and its data have come: a model's run if there are runs,
    else the observations up to it. Of the possible inits in whose period the schedule fires, those not yet
    published are due from `start` on. Without `start` the newest is due, and all after the newest published.
    """
    calendar, published = calendar_of(product, job), np.asarray(published, "M8[D]")
    last = calendar.period_of(product.timetable.day_of(now))
    possible = _possible(job, calendar, min(last, calendar.expected(now)) if punctual else last)
    if product.start:
        wanted = possible[possible >= calendar.period_of(day_range(product.start, "start")[0])]
    else:
        newest = next((init for init in possible[::-1] if _can_issue(job, calendar, init)), None)
        if newest is None:
            raise NilometerError(
                f"The data allow no init up to {last} in whose {job.step} the schedule '{product.schedule}' "
                "fires. Check the schedule, the sources and --as-of."
            )
        missed = possible > published.max() if len(published) else False
        wanted = possible[missed | (possible == newest)]
    wanted = wanted[~np.isin(wanted, published)]
    if len(wanted) > MOST_DUE:
        raise NilometerError(
            f"{len(wanted):,} issues are due from {wanted[0]} on, and the limit is {MOST_DUE:,}. "
            "Set a later `start`."
        )
    return np.array([init for init in wanted if _can_issue(job, calendar, init)], "M8[D]")


def _possible(job: Job, calendar: Calendar, last: np.datetime64) -> Dates:
    if job.problem.initialised:
        return np.asarray(job.problem.run_inits[job.problem.run_inits <= last])
    first = calendar.period_of(job.problem.observations.dates[0])
    count = job.step.between(first, min(last, job.observed_until))
    return np.asarray(job.step.add(first, np.arange(1, count + 1)))


def _can_issue(job: Job, calendar: Calendar, init: np.datetime64) -> bool:
    """A run of nothing but missing values has not come."""
    return calendar.has_issue(init) and (
        not job.problem.initialised or bool(loading.presence(job.problem, np.array([init])).any())
    )
