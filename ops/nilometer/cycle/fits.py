"""Fits that serve several issues, so that a daily forecast only evaluates."""

import contextlib
import io
import warnings
from typing import Any

import numpy as np

from nilometer.cycle.context import Cycle
from nilometer.cycle.provenance import fingerprint, input_files
from nilometer.engine import Job
from nilometer.engine.fits import Fit
from nilometer.prepare.times import DateLike
from nilometer_plugins.api import NilometerError, Step
from nilometer_storage import DamageError

_MOST_CHANGE = 0.05
"""Of a record's length or standard deviation. Providers revise their newest values daily, and by less."""

Outline = dict[str, list[float]]


def fit_for(cycle: Cycle, name: str, job: Job, init: np.datetime64) -> tuple[Fit | None, dict[str, Any]]:
    """The fit from the start of the init's refit period, and its provenance. None means: fit at the init.

    That is also the answer where such a fit cannot be made or stored, or today's models are not its own.
    """
    refit = cycle.config.products[name].refit or ("month" if job.step is Step.DAY else "init")
    own: tuple[None, dict[str, Any]] = None, {"at": str(init)}
    if refit in ("init", job.step.value) or job.step is Step.YEAR:
        return own
    period, files = (Step.MONTH if refit == "month" else Step.YEAR), cycle.config.store.files
    start = np.datetime64(init.astype("M8[M]" if refit == "month" else "M8[Y]"), "D")
    key = f"fits/{name}/{start}-{fingerprint(cycle, name)}"
    fit, facts = None, {}
    with contextlib.suppress(NilometerError, DamageError):  # a damaged one is made again
        facts = files.read_json(f"{key}.json")
        if facts and (
            facts["files"] == input_files(cycle, name)
            or _is_alike(files.read_json(f"{key}.outline.json"), _outline(job, start))
        ):
            fit = Fit.load(io.BytesIO(files.read(f"{key}.npz") or b""))
    if fit is None:
        try:
            cycle.report(f"{name}: fitting")
            fit = fit_at(cycle, name, start, Step.DAY.add(period.add(start, 1), -1))
        except NilometerError:
            return own
        facts = {"at": str(start), "until": str(fit.until), "files": input_files(cycle, name)}
        forget_fits(cycle, name)
        fit.save(content := io.BytesIO())
        files.write(f"{key}.npz", content.getvalue())
        files.write_json(f"{key}.outline.json", _outline(job, start))
        files.write_json(f"{key}.json", facts)
    return own if job.misfit(fit, init) else (fit, facts)


def fit_at(cycle: Cycle, name: str, start: np.datetime64, until: DateLike) -> Fit:
    return cycle.prepare(name, start, "fitting").job.fit(start, until)


def forget_fits(cycle: Cycle, name: str) -> None:
    for key in cycle.config.store.files.list(f"fits/{name}"):
        cycle.config.store.files.delete(key)


def _outline(job: Job, start: np.datetime64) -> Outline:
    """What a fit at `start` learns from: each site's count, mean and spread, and each model's count of runs."""
    source = job.problem.observations
    past = source.array.isel(time=slice(int(np.searchsorted(source.dates, start))))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of sites without values
        counts, mean, spread = (
            np.nan_to_num(each("time").values).ravel().tolist() for each in (past.count, past.mean, past.std)
        )
    runs = [int(np.searchsorted(model.dates, start)) for model in job.problem.models.values()]
    return {"counts": counts + runs, "mean": mean, "spread": spread}


def _is_alike(then: Outline | None, now: Outline) -> bool:
    """False once the past has been rewritten, as by a new datum or rating curve, or much has been added to it."""
    if not then or len(then["counts"]) != len(now["counts"]):
        return False
    scales = {"counts": "counts", "mean": "spread", "spread": "spread"}
    return all(
        (np.abs(np.subtract(now[key], then[key])) <= _MOST_CHANGE * np.array(then[scale])).all()
        for key, scale in scales.items()
    )
