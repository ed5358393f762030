"""The observations around a product's newest issue, kept so that the bulletin and the site need fetch nothing."""

import hashlib

import numpy as np
import xarray as xr

from nilometer.engine import Job
from nilometer_plugins.api import Step
from nilometer_storage import DatasetStore, Store

_HISTORY = {Step.DAY: 90, Step.MONTH: 120, Step.YEAR: 150}
_MOST_VALUES = 10_000_000


def recent_observations(store: Store, name: str) -> DatasetStore:
    """Holds `observed(time, sites)`: the value of the target whose `valid_time` is `time`."""
    return DatasetStore(store.files, "observations", name)


def observed_before(job: Job, init: np.datetime64) -> xr.DataArray:
    """The observed counterparts of targets, from some time before `init` to the last of its own."""
    targets = job.problem.targets
    history = max(min(_HISTORY[job.step], _MOST_VALUES // (job.problem.sites.count * len(targets.leads))), 14)
    last = np.clip(job.step.between(init, job.observed_until) - 1, -1, targets.leads[-1])
    starts = job.step.add(init, np.arange(-history, last + 1))
    observed = job.observed(job.step.add(starts, -targets.leads[0])).isel(lead=0, drop=True)
    return observed.rename(init="time").assign_coords(time=starts.astype("M8[s]"))


def keep_observations(store: Store, name: str, job: Job, init: np.datetime64) -> None:
    """Store those around `init`, if they have changed."""
    observed, stored = observed_before(job, init), recent_observations(store, name)
    mark = hashlib.sha256(observed.values.tobytes() + observed["time"].values.tobytes()).hexdigest()[:16]
    if not stored.exists() or stored.attrs().get("fingerprint") != mark:
        stored.replace(observed.to_dataset().assign_attrs(fingerprint=mark))
