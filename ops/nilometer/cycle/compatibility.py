"""Whether a product, as it is configured now, still makes what its store holds."""

import numpy as np

from nilometer.cycle.context import Cycle
from nilometer.cycle.provenance import digest, fingerprint
from nilometer.engine import Job
from nilometer_plugins.api import NilometerError
from nilometer_storage import ForecastStore


def form_of(cycle: Cycle, name: str, job: Job) -> str:
    """Changes with all that could make an issue unlike the last: the settings, and the data's units and sites."""
    problem = job.problem
    return digest(
        [fingerprint(cycle, name), problem.units, job.step, problem.targets.span, problem.site_labels]
    )


def require_compatible(cycle: Cycle, name: str, job: Job, published: ForecastStore) -> None:
    """If the form has changed since the newest issue, make that again on trial, and raise unless it fits."""
    if not len(inits := published.inits().astype("M8[D]")):
        return
    if published.provenance(inits[-1]).get("form") != form_of(cycle, name, job):
        cycle.report(f"{name}: trying the changed settings")
        newest = np.datetime64(inits[-1], "D")
        try:
            trial = cycle.prepare(name, newest, "trying the changed settings").job.forecast(newest)
        except NilometerError:  # the provider may have dropped that run
            trial = job.forecast()
        published.check_fit(trial)
