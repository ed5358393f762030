"""One product's part of a cycle. Whatever goes wrong in it stays in its outcome."""

import contextlib
from collections.abc import Callable

import numpy as np

import nilometer
from nilometer.cycle.compatibility import require_compatible
from nilometer.cycle.context import Cycle
from nilometer.cycle.due import Calendar, Plan, in_words, inits_between, plan_cycle
from nilometer.cycle.evidence import Evidence, live_scores, score_live
from nilometer.cycle.fits import forget_fits
from nilometer.cycle.issuing import first_of, publish_issues
from nilometer.cycle.observed import keep_observations, recent_observations
from nilometer.cycle.outcome import Outcome, last_outcome, read_note, warn
from nilometer.cycle.provenance import digest, fingerprint, input_hashes
from nilometer.engine import Job
from nilometer_plugins.api import Dates, NilometerError, Step
from nilometer_storage import DamageError, DatasetStore, ForecastStore, LockedError, Store, locks

Work = Callable[[ForecastStore, Outcome], None]


def run_product(cycle: Cycle, name: str) -> Outcome:
    """Publish the product's due issues, oldest first, and bring its scores up to date."""
    return _as_writer(cycle, name, lambda *both: _reconcile(cycle, *both), regular=True)


def backfill_product(cycle: Cycle, name: str, start: str, end: str | None, *, reissue: bool) -> Outcome:
    """Publish the missing issues from `start` to `end`. With `reissue`, make the published ones again too."""

    def choose(job: Job, published: Dates) -> Dates:
        inits = inits_between(cycle.config.products[name], job, start, end, cycle.now)
        return inits if reissue else inits[~np.isin(inits, published)]

    return _as_writer(cycle, name, lambda *both: _publish_chosen(cycle, choose, *both), regular=False)


def reissue_product(cycle: Cycle, name: str) -> Outcome:
    """Make the newest issue up to the cycle's date again, from today's inputs and settings."""

    def choose(job: Job, published: Dates) -> Dates:
        if not len(earlier := published[published <= cycle.today(name)]):
            raise NilometerError(
                f"There is no issue up to {cycle.today(name)} to replace. Leave out --reissue."
            )
        return np.asarray(earlier[-1:])

    return _as_writer(cycle, name, lambda *both: _publish_chosen(cycle, choose, *both), regular=False)


def look_ahead(cycle: Cycle, name: str) -> Outcome:
    """Fetch, and make nothing. The outcome has a `basis` if a cycle would have something to do or to report."""
    outcome, last = Outcome(name), last_outcome(cycle.config.store, name) or Outcome(name)
    with outcome.catching():
        cycle.fetch(name)
        _, plan = _planned(cycle, name, cycle.config.store.forecasts(name).inits())
        stale = plan.stale | cycle.stale_sources(name)
        if len(plan.due) or plan.missed or last.error or stale.keys() != last.stale.keys():
            outcome.basis = digest(
                [plan.due.tolist(), list(plan.missed), list(stale), input_hashes(cycle, name)]
            )
    return outcome


def _as_writer(cycle: Cycle, name: str, work: Work, *, regular: bool) -> Outcome:
    """Only a regular cycle is recorded, and may leave its work to another that holds the lock."""
    store, outcome = cycle.config.store, Outcome(name)
    forecasts = store.forecasts(name)
    with contextlib.ExitStack() as stack:
        with outcome.catching():
            try:  # the daemon sits out the lease of a writer that was killed
                stack.enter_context(forecasts.lock(wait=locks.LEASE_SECONDS + 5 if cycle.punctual else 0))
            except LockedError:
                if regular:
                    return Outcome(name, busy=True)
                raise
            outcome.retrospective = bool(cycle.as_of and (forecasts.inits() > cycle.today(name)).any())
            try:
                _attempt(cycle, work, forecasts, outcome)
            except DamageError:
                if not (lost := [each.url for each in _derived(store, name) if each.discard_if_damaged()]):
                    raise
                warn(f"What was damaged is deleted, and is made again: {', '.join(lost)}.")
                if regular or not outcome.published:  # a reissue must not be made twice
                    _attempt(cycle, work, forecasts, outcome)
        outcome.close(store, record=regular)
    return outcome


def _attempt(cycle: Cycle, work: Work, forecasts: ForecastStore, outcome: Outcome) -> None:
    for each in _derived(cycle.config.store, outcome.product):
        each.repair()
    cycle.processor(outcome.product)
    cycle.fetch(outcome.product)
    work(forecasts, outcome)


def _derived(store: Store, name: str) -> list[DatasetStore]:
    """A product's stores that can be made again."""
    return [
        store.hindcasts(name),
        store.scores(name),
        live_scores(store, name),
        recent_observations(store, name),
    ]


def _planned(cycle: Cycle, name: str, published: Dates) -> tuple[Job, Plan]:
    job, owed = cycle.prepare(name, cycle.today(name)).job, read_note(cycle.config.store, f"owed/{name}")
    product = cycle.config.products[name]
    return job, plan_cycle(product, job, published, cycle.now, punctual=cycle.punctual, owed=owed)


def _reconcile(cycle: Cycle, forecasts: ForecastStore, outcome: Outcome) -> None:
    name, store = outcome.product, cycle.config.store
    last = last_outcome(store, name)
    if last and not last.error and last.basis == _basis(cycle, name, forecasts):
        outcome.warnings, outcome.waiting, outcome.stale = last.warnings, last.waiting, last.stale
        outcome.basis = last.basis
        return
    job, plan = _planned(cycle, name, published := forecasts.inits())
    _note_delays(cycle, plan, outcome)

    # What a later issue overtakes is owed. That is noted first, as the cycle may be killed at any point.
    owed, evidence = read_note(store, f"owed/{name}"), Evidence(cycle, name)
    unmade = [*map(str, plan.due), *plan.waiting, *plan.missed]
    if not cycle.config.products[name].start:
        unmade = [init for init in unmade if init in owed or (np.datetime64(init) > published[-1:]).any()]
    if len(plan.due) and len(unmade) > 1:
        store.files.write_json(f"state/owed/{name}.json", dict.fromkeys(unmade, "waiting") | owed)
    failures = publish_issues(cycle, plan.due, forecasts, evidence, outcome)
    failures |= {
        init: f"Its deadline has passed, and {in_words(each)}." for init, each in plan.missed.items()
    }
    made = set(forecasts.inits().astype("M8[D]").astype(str).tolist())
    left = dict.fromkeys(unmade, "waiting") | owed | {i: "failed" for i in failures if i in unmade}
    first = "" if plan.first is None else str(plan.first)
    left = {init: state for init, state in left.items() if init not in made and init >= first}
    if left != read_note(store, f"owed/{name}"):
        store.files.write_json(f"state/owed/{name}.json", left)

    # A gap that has been reported, and has newer issues after it, must not hide the next failure.
    newest = max(made, default="")
    gaps = {init: why for init, why in failures.items() if owed.get(init) == "failed" and init < newest}
    if gaps:
        warn(first_of(gaps))
    if fresh := {init: why for init, why in failures.items() if init not in gaps}:
        outcome.error = first_of(fresh)
    _follow_up(cycle, name, job, evidence, outcome)
    if not failures:
        outcome.basis = _basis(cycle, name, forecasts)


def _note_delays(cycle: Cycle, plan: Plan, outcome: Outcome) -> None:
    unfetched = cycle.stale_sources(outcome.product)
    outcome.stale = {source: f"It has {what}." for source, what in plan.stale.items()} | unfetched
    outcome.waiting = in_words(plan.waiting[max(plan.waiting)]) or None if plan.waiting else None
    endless = cycle.config.products[outcome.product].deadline_hours is None
    for source, reason in unfetched.items():
        if endless and plan.waiting and not len(plan.due):  # what is awaited may be just what is not fetched
            raise NilometerError(f"The source '{source}': {reason}")
        warn(f"The source '{source}' is stale, and its last good version is in use. {reason}")


def _publish_chosen(
    cycle: Cycle, choose: Callable[[Job, Dates], Dates], forecasts: ForecastStore, outcome: Outcome
) -> None:
    name, published = outcome.product, forecasts.inits().astype("M8[D]")
    job, evidence = cycle.prepare(name, cycle.today(name)).job, Evidence(cycle, name)
    inits = choose(job, published)
    for source, reason in cycle.stale_sources(name).items():
        warn(f"The source '{source}' is stale, and its last good version is in use. {reason}")
    if reissue := bool(np.isin(inits, published).any()):
        forget_fits(cycle, name)  # it may have learnt from the very values that were corrected
    if failures := publish_issues(cycle, inits, forecasts, evidence, outcome, reissue=reissue):
        outcome.error = first_of(failures)
    _follow_up(cycle, name, job, evidence, outcome)


def _follow_up(cycle: Cycle, name: str, job: Job, evidence: Evidence, outcome: Outcome) -> None:
    inits = cycle.config.store.forecasts(name).inits().astype("M8[D]")
    if len(inits) and inits[-1] <= cycle.today(name):
        if not outcome.published:  # else the store has just taken what this job makes
            require_compatible(cycle, name, job, cycle.config.store.forecasts(name))
            if evidence.is_outdated and not outcome.error:
                evidence.scores_at(inits[-1])
        try:
            keep_observations(cycle.config.store, name, job, inits[-1])
            score_live(cycle, name, job)
        except NilometerError as error:
            warn(f"The published issues could not be scored. {error}")


def _basis(cycle: Cycle, name: str, forecasts: ForecastStore) -> str:
    """All that decides what a cycle does, found without reading any source."""
    product, store, inits = cycle.config.products[name], cycle.config.store, forecasts.inits()
    clock: list[object] = [cycle.today(name), cycle.as_of, cycle.punctual]
    if len(inits):
        calendar = Calendar(product.timetable, Step(forecasts.attrs()["step"]), inits[-1].astype("M8[D]"))
        clock += [calendar.expected(cycle.now, hours) for hours in (0, product.deadline_hours or 0)]
    else:
        clock += [cycle.now]
    asked = [nilometer.__version__, product.model_dump(), fingerprint(cycle, name)]
    kept = [each.exists() for each in _derived(store, name)]
    found = [input_hashes(cycle, name), cycle.stale_sources(name), inits.astype(np.int64).tolist(), kept]
    return digest([clock, asked, found])
