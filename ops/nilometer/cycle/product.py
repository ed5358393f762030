"""One product's part of a cycle. Whatever goes wrong in it stays in its outcome."""

import contextlib
import logging
import time
import traceback
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from nilometer.cycle.context import Cycle
from nilometer.cycle.due import calendar_of, due_inits
from nilometer.cycle.evidence import Evidence, score_live
from nilometer.cycle.fits import fit_for
from nilometer.cycle.outcome import Outcome
from nilometer.cycle.provenance import labels, provenance
from nilometer_plugins.api import Dates, NilometerError, NilometerWarning
from nilometer_storage import ForecastStore, LockedError, StoreError

BATCH_BYTES = 200_000_000
"""Issues that go before published ones are written together up to this size, as each write moves the rest."""

Issue = tuple[xr.Dataset, dict[str, Any]]
logger = logging.getLogger(__name__)


def run_product(cycle: Cycle, name: str) -> Outcome:
    """Publish the product's due issues, oldest first, and bring its scores up to date."""
    outcome, began, forecasts = Outcome(name), time.monotonic(), cycle.config.store.forecasts(name)
    with contextlib.ExitStack() as stack:
        caught = stack.enter_context(warnings.catch_warnings(record=True))
        warnings.simplefilter("always", NilometerWarning)
        try:
            try:
                stack.enter_context(forecasts.lock())
            except LockedError:
                return Outcome(name, busy=True)
            _reconcile(cycle, name, forecasts, outcome)
        except (NilometerError, StoreError) as error:
            outcome.error = str(error)
        except Exception as error:
            logger.debug("The product %s failed", name, exc_info=True)
            outcome.error = _unexpected(error)
        ours = (str(each.message) for each in caught if issubclass(each.category, NilometerWarning))
        outcome.warnings = list(dict.fromkeys(ours))
        outcome.seconds = round(time.monotonic() - began, 3)
        try:
            outcome.newest = next((str(init.astype("M8[D]")) for init in forecasts.inits()[-1:]), None)
            outcome.save(cycle.config.store)
        except StoreError as error:
            outcome.error = outcome.error or str(error)
    return outcome


def make_issue(cycle: Cycle, name: str, init: np.datetime64, evidence: Evidence) -> Issue:
    """One issue and its provenance, from the data that ended by its init."""
    cycle.report(f"{name}: forecasting from {init}")
    prepared = cycle.prepare(name, init, f"forecasting from {init}")
    fit, fitted = fit_for(cycle, name, prepared.job, init)
    issue = prepared.job.forecast(init, fit).assign_attrs(labels(cycle, name))
    cycle.config.store.forecasts(name).check_fit(issue)  # before a hindcast that would not be the store's
    issue = evidence.mark(issue)
    return issue, provenance(cycle, name, prepared, issue) | {
        "fit": fitted,
        "hindcast": evidence.provenance(),
    }


def _reconcile(cycle: Cycle, name: str, forecasts: ForecastStore, outcome: Outcome) -> None:
    product = cycle.config.products[name]
    cycle.report(f"{name}: fetching")
    job = cycle.prepare(name, cycle.today(name)).job
    published = forecasts.inits().astype("M8[D]")
    due = due_inits(product, job, published, cycle.now, punctual=cycle.punctual)
    awaited = calendar_of(product, job).expected(cycle.now) not in published
    for source, reason in cycle.stale_sources(name).items():
        if awaited and not len(due):  # the data for the awaited issue may be just what could not be fetched
            raise NilometerError(f"The source '{source}': {reason}")
        _warn(f"The source '{source}' is stale, and its last good version is in use. {reason}")

    evidence = Evidence(cycle, name)
    failures = _publish_due(cycle, name, due, forecasts, evidence, outcome)
    if failures:
        (init, reason), *others = failures.items()
        which = f"{len(failures)} issues, the first of them {init}," if others else f"The issue of {init}"
        outcome.error = f"{which} could not be made. {reason}"
    if len(inits := forecasts.inits().astype("M8[D]")) and inits[-1] <= cycle.today(name):
        if evidence.is_outdated and not len(due):
            evidence.scores_at(inits[-1])
        try:
            score_live(cycle, name, job)
        except NilometerError as error:
            _warn(f"The published issues could not be scored. {error}")


def _publish_due(
    cycle: Cycle, name: str, due: Dates, forecasts: ForecastStore, evidence: Evidence, outcome: Outcome
) -> dict[str, str]:
    """Returns why each issue that its data do not allow failed; such an issue holds up no later one."""
    newest, failures = forecasts.inits()[-1:], {}
    batch: list[Issue] = []
    for init in due:
        try:
            batch.append(make_issue(cycle, name, init, evidence))
        except NilometerError as error:
            failures[str(init)] = str(error)
        inserting = (init < newest).any() and sum(issue.nbytes for issue, _ in batch) < BATCH_BYTES
        if batch and (init == due[-1] or not inserting):
            _publish(cycle, name, batch, forecasts, outcome)
            batch = []
    return failures


def _publish(cycle: Cycle, name: str, batch: list[Issue], forecasts: ForecastStore, outcome: Outcome) -> None:
    issues, records = zip(*batch, strict=True)
    whole = xr.concat(issues, "init", data_vars="minimal", coords="minimal", compat="override", join="outer")
    forecasts.publish(whole, list(records))
    outcome.published += [record["init"] for record in records]
    for issue in issues:
        arguments = {"product": name, "forecast": issue, "url": forecasts.url}
        for failure in cycle.config.registry.call("nilometer_after_publish", **arguments)[1]:
            _warn(f"The plugin {failure.origin} failed after the issue was published: {failure.reason}")


def _warn(message: str) -> None:
    warnings.warn(message, NilometerWarning, stacklevel=2)


def _unexpected(error: Exception) -> str:
    """A fault in code, with the place where it arose."""
    *_, (frame, line) = traceback.walk_tb(error.__traceback__)
    return (
        f"{type(error).__name__}: {error} (in {Path(frame.f_code.co_filename).name}, line {line}). This is a "
        "fault in the processor or in Nilometer: report it to the author."
    )
