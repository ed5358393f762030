"""The value of each threshold at each site: given, or found from a return period and the record."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from nilometer.engine.settings import ReturnPeriod, Settings
from nilometer.validation import suggestion
from nilometer_plugins.api import (
    Array,
    NilometerError,
    NilometerWarning,
    Series,
    Sites,
    Step,
    Variable,
    month_of,
)
from nilometer_plugins.stats import extremes

LEAST_YEARS = 10
_WHOLE_YEAR = 0.8
"""The share of the fullest year's values that a year needs for its maximum to count."""


@dataclass(frozen=True)
class Thresholds:
    """(threshold, site); NaN where a threshold has no value."""

    values: Array
    limits: Array | None = None
    """Their lower and upper confidence limits, if any is a return period."""

    @classmethod
    def of(cls, settings: Settings, sites: Sites, training: Series) -> "Thresholds":
        """Return periods rest on the `training` record alone, like all else that is learned."""
        given = settings.thresholds
        levels = list(given.values() if isinstance(given, dict) else given)
        values = np.full((3, len(levels), sites.count), np.nan)
        maxima = annual_maxima(training) if any(isinstance(each, ReturnPeriod) for each in levels) else None
        for row, level in enumerate(levels):
            if isinstance(level, ReturnPeriod):
                found = extremes.return_levels(np.asarray(maxima), level.return_period)
                values[:, row] = found.estimate, found.lower, found.upper
            elif isinstance(level, dict):
                values[:, row] = [level.get(name, np.nan) for name in sites.names or ()]
            else:
                values[:, row] = level
        return cls(values[0], None if maxima is None else values[1:])

    @property
    def variables(self) -> dict[str, Variable]:
        described = {"threshold_value": (self.values, "value of the threshold")}
        if self.limits is not None:
            for side, limit in zip(("lower", "upper"), self.limits, strict=True):
                described[f"threshold_{side}"] = limit, f"{side} {extremes.CONFIDENCE:.0%} confidence limit"
        return {name: Variable(v, ("threshold", "site"), text, None) for name, (v, text) in described.items()}


def annual_maxima(series: Series) -> Array:
    """(year, site); NaN for an incomplete year, and at a site with fewer than `LEAST_YEARS` whole ones.

    Each site's year begins in its lowest month, so that no flood is counted twice.
    """
    known, month = np.isfinite(series.values), month_of(series.time)
    if len(series.time) < LEAST_YEARS:
        return np.full((1, known.shape[1]), np.nan)
    in_month = (month == np.arange(1, 13)[:, None]).astype(float)
    counts = in_month @ known
    means = np.where(
        counts > 0, in_month @ np.where(known, series.values, 0) / np.maximum(counts, 1), -np.inf
    )
    first_months = means.argmin(axis=0)
    maxima = np.full((Step.YEAR.between(series.time[0], series.time[-1]) + 2, known.shape[1]), np.nan)
    for first in np.unique(first_months):
        sites = first_months == first
        starts = np.unique(
            Step.YEAR.between(Step.MONTH.add("0001-01-01", first), series.time), return_index=True
        )[1]
        count = np.add.reduceat(known[:, sites], starts, dtype=int)
        whole = count >= _WHOLE_YEAR * count.max(axis=0)
        maxima[: len(starts), sites] = np.where(
            whole, np.fmax.reduceat(series.values[:, sites], starts), np.nan
        )
    return np.where(np.isfinite(maxima).sum(axis=0) >= LEAST_YEARS, maxima, np.nan)


def check_stations(settings: Settings, sites: Sites) -> None:
    """Refuse a setting that goes by station and names one that is not there."""
    named = settings.thresholds if isinstance(settings.thresholds, dict) else {}
    tables: dict[str, object] = {f"The threshold '{name}'": level for name, level in named.items()}
    tables |= {"`damage`": settings.damage, "`gauge_timezone`": settings.gauge_timezone}
    known = dict.fromkeys(sites.names or ())
    for what, table in tables.items():
        stations: Iterable[str] = table if isinstance(table, dict) else ()
        for station in stations:
            if station not in known:
                mend = suggestion(station, [*list(known)[:50], *(["return_period"] * (what[0] != "`"))])
                raise NilometerError(
                    f"{what} names the station '{station}', which the observations lack. {mend}"
                )


def warn_of_short_records(settings: Settings, variables: Mapping[str, Variable], made: Array) -> None:
    """Say so if the last init has a forecast at a site whose record gives no return level."""
    if "threshold_lower" not in variables or not isinstance(settings.thresholds, dict):
        return
    last = np.flatnonzero(made)[-1]
    periods = [isinstance(level, ReturnPeriod) for level in settings.thresholds.values()]
    lacking = np.isnan(variables["threshold_value"].values[last, periods]).any(axis=0)
    if count := (lacking & np.isfinite(variables["forecast_mean"].values[last]).any(axis=0)).sum():
        warnings.warn(
            f"A return period needs {LEAST_YEARS} whole years of varying observations, which {count} site(s) lack: "
            "they get no chances or warnings for it. Give a longer record, or the threshold as a value.",
            NilometerWarning,
            stacklevel=5,
        )
