"""Making issues and publishing them."""

from typing import Any

import numpy as np
import xarray as xr

from nilometer.cycle.compatibility import form_of
from nilometer.cycle.context import Cycle
from nilometer.cycle.due import lacking, short_models
from nilometer.cycle.evidence import Evidence
from nilometer.cycle.fits import fit_for
from nilometer.cycle.outcome import Outcome, warn
from nilometer.cycle.provenance import labels, provenance
from nilometer.cycle.validity import require_valid
from nilometer.engine import Job
from nilometer.engine.fits import Fit
from nilometer_plugins.api import Dates, Flag, NilometerError
from nilometer_storage import ForecastStore

BATCH_BYTES = 200_000_000
"""Issues that go before published ones are written together up to this size, as each write moves the rest."""

Issue = tuple[xr.Dataset, dict[str, Any]]


def forecast_from(job: Job, init: np.datetime64, fit: Fit | None) -> xr.Dataset:
    """The forecast, flagged if what it stands on is incomplete, whether or not its processor says so."""
    issue = job.forecast(init, fit)
    if not job.problem.models and job.observed_until < init:
        issue["flag"].values |= int(Flag.OBSERVATIONS_LATE)
    if job.problem.initialised and short_models(job, init):
        issue["flag"].values |= int(Flag.MODELS_MISSING)
    return issue


def make_issue(cycle: Cycle, name: str, init: np.datetime64, evidence: Evidence) -> Issue:
    """One issue and its provenance, from the data that ended by its init."""
    cycle.report(f"{name}: forecasting from {init}")
    product, prepared = cycle.config.products[name], cycle.prepare(name, init, f"forecasting from {init}")
    fit, fitted = fit_for(cycle, name, prepared.job, init)
    issue = forecast_from(prepared.job, init, fit).assign_attrs(labels(cycle, name))
    require_valid(issue, product.bounds)
    cycle.config.store.forecasts(name).check_fit(issue)  # before a hindcast that would not be the store's
    issue = evidence.mark(issue)
    return issue, provenance(cycle, name, prepared, issue) | {
        "lacking": lacking(product, prepared.job, init),
        "form": form_of(cycle, name, prepared.job),
        "fit": fitted,
        "hindcast": evidence.provenance(),
    }


def publish_issues(
    cycle: Cycle,
    inits: Dates,
    forecasts: ForecastStore,
    evidence: Evidence,
    outcome: Outcome,
    *,
    reissue: bool = False,
) -> dict[str, str]:
    """Make and publish `inits`; with `reissue`, in place of any that are published.

    Returns why each issue that its data do not allow failed. Such an issue holds up no later one.
    """
    published, failures = forecasts.inits(), {}
    batch: list[Issue] = []
    size = 0
    for init in inits:
        try:
            batch.append(make_issue(cycle, outcome.product, init, evidence))
            size += batch[-1][0].nbytes
        except NilometerError as error:
            failures[str(init)] = str(error)
        inserting = (init <= published[-1:]).any() and size < BATCH_BYTES
        if batch and (init == inits[-1] or not inserting):
            _publish(cycle, batch, forecasts, outcome, reissue)
            batch, size = [], 0
    outcome.reissued = [init for init in outcome.published if np.datetime64(init) in published]
    return failures


def first_of(failures: dict[str, str]) -> str:
    """One message for any number of issues that were not made."""
    (init, reason), *others = sorted(failures.items())
    which = f"{len(failures)} issues, the first of them {init}," if others else f"The issue of {init}"
    return f"{which} could not be made. {reason}"


def _publish(
    cycle: Cycle, batch: list[Issue], forecasts: ForecastStore, outcome: Outcome, reissue: bool
) -> None:
    cycle.report(f"{outcome.product}: publishing")
    issues, records = zip(*batch, strict=True)
    whole = xr.concat(issues, "init", data_vars="minimal", coords="minimal", compat="override", join="outer")
    forecasts.publish(whole, list(records), reissue=reissue)
    outcome.published += [record["init"] for record in records]
    for issue in issues:
        arguments = {"product": outcome.product, "forecast": issue, "url": forecasts.url}
        for failure in cycle.config.registry.call("nilometer_after_publish", **arguments)[1]:
            warn(f"The plugin {failure.origin} failed after the issue was published: {failure.reason}")
