"""`nilometer.forecast`, `nilometer.hindcast` and `nilometer.fit`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from nilometer import registry
from nilometer.engine.fits import Fit
from nilometer.engine.job import Job, Progress
from nilometer.engine.roles import ROLES
from nilometer.engine.settings import Settings
from nilometer.prepare.times import DateLike
from nilometer.validation import suggestion, validated
from nilometer_plugins.api import NilometerError, Processor

Named = str | type[Processor[Any, Any]]


def forecast(
    processor: Named,
    *,
    init: DateLike | None = None,
    horizon: int | None = None,
    probabilities: Sequence[float] | None = None,
    thresholds: Sequence[float] | Mapping[str, Any] | None = None,
    members: int = 0,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    fit: Fit | None = None,
    progress: Progress | None = None,
    **inputs: Any,
) -> xr.Dataset:
    """One forecast, from the data that were known at its init.

    Args:
        processor: The name of an installed processor, or a `Processor` class.
        init: Default: that of the newest model run, else the period after the last observation.
        horizon: The number of leads.
        probabilities: Those of `forecast_quantile`.
        thresholds: Values, in a list or by name, to give the chance of exceeding.
        members: The size of the ensemble to draw.
        seed: Seeds every random draw.
        options: The processor's own options.
        fit: A result of `nilometer.fit`, to use in place of fitting. `model` then needs only recent runs.
        progress: Called with the parts done and the parts in all.
        inputs: The arrays `observations`, `model`, `forcing` and `predictor`; and any other of the
            `Settings`, such as `span`, `step` or `baseline`.
    """
    asked = {"horizon": horizon, "probabilities": probabilities, "thresholds": thresholds}
    job = _job(processor, options, progress, members=members, seed=seed, **asked, **inputs)
    return (job if fit else job.issued_at(init)).forecast(init, fit)


def hindcast(
    processor: Named,
    *,
    scheme: str = "past-only",
    start: DateLike | None = None,
    end: DateLike | None = None,
    refit: str = "year",
    options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    **inputs: Any,
) -> xr.Dataset:
    """Forecasts for past inits, with what was then `observed`. Takes all that `forecast` does but `init`.

    Args:
        scheme: `past-only`, `leave-one-year-out`, `split` (one fit on all before `start`) or `in-sample`.
        start: The first init. Default for `past-only`: after half of the record, or 30 years if that is less.
        end: The last init, inclusive: "2019" means the end of that year.
        refit: How often `past-only` fits again: each `year`, `month` or `init`. Every forecast is
            conditioned on the data up to its own init.
    """
    return _job(processor, options, progress, **inputs).hindcast(scheme, start, end, refit)


def fit(
    processor: Named,
    *,
    init: DateLike | None = None,
    until: DateLike | None = None,
    options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    **inputs: Any,
) -> Fit:
    """Fit once for many forecasts. Takes the inputs and settings that those will have.

    Args:
        init: The first init that the fit serves. It learns from all that was known by then.
        until: The last. Default: a year later.
    """
    return _job(processor, options, progress, **inputs).fit(init, until)


def _job(processor: Named, options: Mapping[str, Any] | None, progress: Progress | None, **given: Any) -> Job:
    given = {key: value for key, value in given.items() if value is not None}
    known = [*ROLES, *Settings.model_fields]
    for key in sorted(set(given) - set(known)):
        raise NilometerError(f"Unknown input or setting '{key}'. {suggestion(key, known)}")
    asked = {key: _plain(value) for key, value in given.items() if key not in ROLES}
    inputs = {key: value for key, value in given.items() if key in ROLES}
    settings = validated(Settings, asked, "Settings of the forecast")
    return Job(registry.installed().processor(processor, options), inputs, settings, progress=progress)


def _plain(value: object) -> object:
    return np.asarray(value).tolist() if isinstance(value, np.ndarray | np.generic | xr.DataArray) else value
