"""Which issues are due. The answer depends on the data, the clock and the store, never on the trigger."""

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np

from nilometer.config import Product, Schedule
from nilometer.engine import Job, loading
from nilometer.prepare.times import day_range
from nilometer_plugins.api import Dates, NilometerError, Step

MOST_DUE = 20_000
_CLOCK_SLACK = timedelta(seconds=30)
"""By how much the scheduler's clock may be ahead of the worker's."""

Lacking = dict[str, str]
"""What an issue lacks, in words, by the source that should give it."""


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

    def expected(self, now: datetime, hours_ago: float = 0) -> np.datetime64:
        """The newest init whose scheduled time has come, or had come so many hours ago."""
        moment = self.schedule.earlier(now, timedelta(hours=hours_ago) - _CLOCK_SLACK)
        return self.period_of(self.schedule.day_of(self.schedule.before(moment)))

    def previous(self, init: np.datetime64) -> np.datetime64:
        """The scheduled init before `init`."""
        return self.expected(self.schedule.first_from(init), hours_ago=1 / 60)


@dataclass
class Plan:
    """What a cycle should do about the issues that are not published."""

    due: Dates
    """Those to make now, oldest first."""
    first: np.datetime64 | None
    """The init that the product's `start` lies in."""
    waiting: dict[str, Lacking] = field(default_factory=dict)
    """Those whose inputs may still come in time."""
    missed: dict[str, Lacking] = field(default_factory=dict)
    """Those that are past their deadline, and may not or cannot be made from what there is."""
    stale: Lacking = field(default_factory=dict)
    """The sources that are behind by more than the deadline or, without one, by more than one issue."""


def calendar_of(product: Product, job: Job) -> Calendar:
    return Calendar(product.timetable, job.step, job.problem.origin)


def plan_cycle(
    product: Product,
    job: Job,
    published: Dates,
    now: datetime,
    *,
    punctual: bool = False,
    owed: Collection[str] = (),
) -> Plan:
    """Sort the unpublished issues by what their inputs and their deadline allow.

    An init is possible once its period has begun and its data have come: a model's run if there are runs,
    else the observations up to it. Of the possible inits in whose period the schedule fires, those not yet
    published are wanted from `start` on. Without `start` the newest is, all after the newest published, and
    the `owed` ones that earlier cycles left behind.
    """
    calendar, published, hours = (
        calendar_of(product, job),
        np.asarray(published, "M8[D]"),
        product.deadline_hours,
    )
    last, expected = calendar.period_of(product.timetable.day_of(now)), calendar.expected(now)
    real = product.timetable.at_most_now(now)  # no deadline passes because --as-of is in the future
    expired = calendar.previous(calendar.expected(real)) if hours is None else calendar.expected(real, hours)
    makes_do = hours is not None and product.on_deadline == "issue"
    reach = max(job.observed_until, expired) if makes_do else job.observed_until
    possible = _possible(job, calendar, min(last, expected) if punctual else last, reach)
    first = calendar.period_of(day_range(product.start, "start")[0]) if product.start else None
    if first is None:
        newest = next((init for init in possible[::-1] if _can_issue(job, calendar, init)), None)
        if newest is None:
            raise NilometerError(
                f"The data allow no init up to {last} in whose {job.step} the schedule '{product.schedule}' "
                "fires. Check the schedule, the sources and --as-of."
            )
        since = possible > published.max() if len(published) else False
        overtaken = ((published > newest) & (published <= last)).any()  # as when the data have shrunk
        current = (possible == newest) & ~overtaken
        wanted = possible[since | current | np.isin(possible, np.array(list(owed), "M8[D]"))]
    else:
        wanted = possible[possible >= first]
    wanted = _issuable(job, calendar, wanted[~np.isin(wanted, published)], "Set a later `start`.")

    plan = Plan(wanted, first)
    for init in wanted if hours is not None else ():
        if (init > expired or not makes_do) and (lacks := lacking(product, job, init)):
            (plan.waiting if init > expired else plan.missed)[str(init)] = lacks
    plan.due = wanted[~np.isin(wanted.astype(str), [*plan.waiting, *plan.missed])]
    for init in dict.fromkeys([expired, expected]):  # those for which nothing has come
        if not (np.concatenate([published, wanted]) >= init).any() and (first is None or init >= first):
            overdue = hours is not None and init <= expired
            (plan.missed if overdue else plan.waiting)[str(init)] = lacking(product, job, init)
    if (first is None or expired >= first) and (hours is not None or str(expired) in plan.waiting):
        behind = lacking(product, job, expected)
        plan.stale = {name: what for name, what in lacking(product, job, expired).items() if name in behind}
    return plan


def inits_between(product: Product, job: Job, start: str, end: str | None, now: datetime) -> Dates:
    """Every possible init from the period of `start` to `end`, whatever the product's `start` and deadline."""
    calendar, today = calendar_of(product, job), product.timetable.day_of(now)
    last = min(today, day_range(end, "--end")[1]) if end else today
    possible = _possible(job, calendar, calendar.period_of(last), job.observed_until)
    chosen = possible[possible >= calendar.period_of(day_range(start, "--start")[0])]
    if not len(inits := _issuable(job, calendar, chosen, "Backfill a shorter range at a time.")):
        raise NilometerError(
            f"The data and the schedule '{product.schedule}' allow no init from {start} to {last}. "
            "`nilometer check --online` shows what each source covers."
        )
    return inits


def lacking(product: Product, job: Job, init: np.datetime64) -> Lacking:
    """What has not come for `init`. A monthly or yearly forecast from model runs awaits no observation."""
    problem, lacks = job.problem, {}
    if job.observed_until < init and (not problem.initialised or job.step is Step.DAY):
        lacks[str(product.inputs["observations"])] = f"no observations from {job.observed_until} on"
    if problem.initialised:
        named = product.inputs["model"]
        for model in short_models(job, init):
            source = named if isinstance(named, str) else named.get(model, next(iter(named.values())))
            lacks[source] = f"no whole run of {init}"
    return lacks


def short_models(job: Job, init: np.datetime64) -> list[str]:
    """Those with no run of `init`, or with one that lacks a lead that their run before had."""
    runs = job.problem.run_inits
    present = loading.presence(job.problem, np.append(runs[runs < init][-1:], init))
    short = ~present[-1].any(axis=0) | (present[-1] < present[0]).any(axis=0)
    return [model for model, is_short in zip(job.problem.models, short, strict=True) if is_short]


def in_words(lacks: Lacking) -> str:
    return "; ".join(f"the source '{source}' has {what}" for source, what in lacks.items())


def _possible(job: Job, calendar: Calendar, last: np.datetime64, reach: np.datetime64) -> Dates:
    if job.problem.initialised:
        return np.asarray(job.problem.run_inits[job.problem.run_inits <= last])
    first = calendar.period_of(job.problem.observations.dates[0])
    return np.asarray(job.step.add(first, np.arange(1, job.step.between(first, min(last, reach)) + 1)))


def _issuable(job: Job, calendar: Calendar, inits: Dates, mend: str) -> Dates:
    if len(inits) > MOST_DUE:
        raise NilometerError(
            f"{len(inits):,} issues are due from {inits[0]} on, and the limit is {MOST_DUE:,}. {mend}"
        )
    return np.array([init for init in inits if _can_issue(job, calendar, init)], "M8[D]")


def _can_issue(job: Job, calendar: Calendar, init: np.datetime64) -> bool:
    """A run of nothing but missing values has not come."""
    return calendar.has_issue(init) and (
        not job.problem.initialised or bool(loading.presence(job.problem, np.array([init])).any())
    )
