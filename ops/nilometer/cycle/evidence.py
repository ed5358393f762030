"""A product's track record: its hindcast and scores, the marks drawn from them, and its live scores."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from nilometer.cycle.context import Cycle
from nilometer.cycle.provenance import digest, fingerprint, input_hashes, labels
from nilometer.engine import Job
from nilometer_plugins.api import Flag, NilometerError, NilometerWarning, Step
from nilometer_storage import DatasetStore, Store

MOST_LIVE_ISSUES = 730
"""The newest issues that live scores cover."""


class Evidence:
    """The hindcast scores that stand behind a product's issues.

    An issue is judged by a hindcast that saw no observation from its init on and is under a year old, so its
    marks are the same whether it is made on time or in catching up.
    """

    def __init__(self, cycle: Cycle, name: str) -> None:
        self._cycle, self._name, self._product = cycle, name, cycle.config.products[name]
        self._store = cycle.config.store
        self._scores: xr.Dataset | None = None
        stored = self._store.scores(name)
        self._in_use: dict[str, Any] = stored.attrs() if self._store.hindcasts(name).exists() else {}
        self._stored_until = str(self._in_use.get("hindcast_until", ""))
        self._fingerprint = fingerprint(cycle, name)

    @property
    def is_outdated(self) -> bool:
        """Whether the stored scores are missing, or were made with other options or another version."""
        return self._product.hindcast.enabled and self._in_use.get("fingerprint") != self._fingerprint

    def mark(self, issue: xr.Dataset) -> xr.Dataset:
        """`issue`, flagged at each lead and site where no skill is demonstrated."""
        from nilometer.verification import no_skill

        init, flag = issue["init"].values[0].astype("M8[D]"), issue["flag"]
        scores, unproven = self.scores_at(init), xr.DataArray(True)
        if scores is not None:
            unproven = no_skill(scores, init).reset_coords(drop=True)
            unproven = unproven.reindex({dim: flag[dim].values for dim in unproven.dims}, fill_value=True)
        bits = unproven.broadcast_like(flag).transpose(*flag.dims).values * int(Flag.NO_SKILL)
        return issue.assign(flag=flag.copy(data=flag.values | bits.astype(flag.dtype)))

    def scores_at(self, init: np.datetime64) -> xr.Dataset | None:
        """The scores that judge `init`, made now if need be; None if there can be none."""
        if not self._product.hindcast.enabled:
            return None
        until = np.datetime64(self._in_use.get("hindcast_until", "NaT"), "D")
        if self.is_outdated or not until <= init < Step.YEAR.add(until, 1):
            self._build(init)
        elif self._scores is None:
            self._scores = self._store.scores(self._name).open()
        return self._scores

    def provenance(self) -> dict[str, Any] | None:
        """Which hindcast judged the issue that was marked last."""
        if self._scores is None:
            return None
        facts = {"until": self._in_use["hindcast_until"], "fingerprint": self._fingerprint}
        return self._product.hindcast.model_dump(exclude={"enabled"}) | facts

    def _build(self, init: np.datetime64) -> None:
        from nilometer.verification import verify

        cycle, name, asked = self._cycle, self._name, self._product.hindcast
        self._in_use = {"fingerprint": self._fingerprint, "hindcast_until": str(init)}
        attrs = labels(cycle, name) | self._in_use
        try:
            cycle.report(f"{name}: hindcasting")
            job = cycle.prepare(name, init, "hindcasting").job
            hindcast = job.hindcast(asked.scheme, asked.start, asked.end, asked.refit)
            cycle.report(scoring := f"{name}: scoring the hindcast")
            self._scores = verify(hindcast, progress=lambda done, total: cycle.report(scoring)).assign_attrs(
                attrs
            )
        except NilometerError as error:
            self._scores, self._in_use = None, {}
            message = f"There is no hindcast, so forecasts are marked as without demonstrated skill. {error}"
            warnings.warn(message, NilometerWarning, stacklevel=2)
            return
        if str(init) >= self._stored_until:  # an issue from the past leaves the longer record in place
            self._store.hindcasts(name).replace(hindcast.assign_attrs(attrs))
            self._store.scores(name).replace(self._scores)
            self._stored_until = str(init)


def live_scores(store: Store, name: str) -> DatasetStore:
    """Where the scores of a product's published issues are kept, apart from those of its hindcast."""
    return store.scores(f"{name}.live")


def score_live(cycle: Cycle, name: str, job: Job) -> None:
    """Score the published issues against all that has been observed, if either has changed."""
    published, stored = cycle.config.store.forecasts(name), live_scores(cycle.config.store, name)
    inits = published.inits().astype("M8[D]")[-MOST_LIVE_ISSUES:]
    if not len(inits) or inits[0] >= job.observed_until or inits[-1] > cycle.today(name):
        return
    issues = published.open().isel(init=slice(-len(inits), None))
    revisions = issues["revision"].values.tolist()
    basis = digest([input_hashes(cycle, name), fingerprint(cycle, name), job.observed_until, revisions])
    if stored.exists() and stored.attrs().get("fingerprint") == basis:
        return
    from nilometer.verification import verify

    cycle.report(f"{name}: scoring earlier issues")
    observed = job.observed(inits)
    if observed.notnull().any():
        scores = verify(
            issues.assign(observed=observed.assign_attrs(issues["forecast_mean"].attrs)),
            period="all",
            resamples=0,
        )
        scores = scores.drop_vars([each for each in scores.data_vars if "init_month" in scores[each].dims])
        stored.replace(scores.assign_attrs(labels(cycle, name), scheme="live", fingerprint=basis))
