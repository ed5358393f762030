"""What `diagnose` works out about one series."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from nilometer.engine import roles
from nilometer.prepare.periods import Aggregation, coarsen
from nilometer_plugins.api import Array, NilometerError, Series, Step
from nilometer_plugins.stats import fgn
from nilometer_plugins.stats.adequacy import LEAST_VALUES, Adequacy, adequacy
from nilometer_plugins.stats.climacogram import lssd, lsv
from nilometer_plugins.stats.confidence import Interval, hurst_interval
from nilometer_plugins.stats.normalising import LEAST_IN_A_SEASON, Seasons, normaliser

LIKELIHOOD = "Maximum likelihood"
MOST_STEPS, MOST_GAPS = 20_000, 1_000
_SIMULATED_VALUES = 400_000
_FITS: dict[str, Callable[[Array], fgn.Estimate]] = {LIKELIHOOD: fgn.fit, "LSSD": lssd, "LSV": lsv}
_ROUGH: dict[str, Callable[[Array], Array]] = {"QMLE": fgn.qmle, "Haar": fgn.haar, "Spectral": fgn.spectral}
_AHEAD = np.array([1, 3, 10])


@dataclass(frozen=True)
class Diagnosis:
    title: str
    series: Series
    values: Array
    """What was analysed: the series, (time,), less what was `removed`."""
    removed: tuple[str, ...]
    hurst: dict[str, float]
    estimates: dict[str, fgn.Estimate]
    intervals: dict[str, Interval]
    checks: Adequacy

    def outlook(self) -> Iterator[tuple[int, float, int]]:
        """Steps ahead, the skill that fGn has there, and the memory needed for it."""
        hurst = self.hurst[LIKELIHOOD]
        return zip(_AHEAD, fgn.skill(hurst, _AHEAD, 500), fgn.memory_needed(hurst, _AHEAD), strict=True)

    def remarks(self) -> Iterator[str]:
        limits = self.intervals[LIKELIHOOD]
        if limits.lower > 0.5:
            yield "The series is persistent: the interval for H lies above 0.5."
        elif limits.upper < 0.5:
            yield "The series is antipersistent: the interval for H lies below 0.5."
        else:
            yield "The series cannot be told from white noise: the interval for H holds 0.5."
        if limits.estimate > 0.95:
            hint = "" if "a straight line" in self.removed else " Try --detrend."
            yield f"H is close to 1, as it also is for a trend or a random walk.{hint}"
        if not self.checks.whiteness.holds:
            hint = "" if self.series.step is Step.YEAR else " Try a longer --step."
            yield f"Long memory does not explain all the correlations, so distrust H and its interval.{hint}"
        if not self.checks.normality.holds:
            yield "The innovations are not normal, so the intervals are approximate."


def diagnosis(array: xr.DataArray, step: str | None, *, detrend: bool) -> Diagnosis:
    series = _one_series(array, step)
    values, removed = series.values[:, 0], []
    size = np.nanmax(np.abs(values))
    if series.step is not Step.YEAR:
        values = _without_seasons(series)
        removed.append("the annual cycle")
    if detrend and (known := np.flatnonzero(np.isfinite(values))).size:
        slope = np.polyfit(known, values[known], 1)[0]
        values = values - slope * (np.arange(len(values)) - known.mean())
        removed.append("a straight line")
    if not np.fmax.reduce(values) - np.fmin.reduce(values) > 1e-10 * size:
        without = f" without {' and '.join(removed)}" if removed else ""
        raise NilometerError(
            f"The series is constant{without}, so it has no Hurst parameter. Check the variable."
        )
    fits = {name: fit(values) for name, fit in _FITS.items()}
    estimates = {name: fit for name, fit in fits.items() if np.isfinite(fit.hurst)}
    hurst = {name: float(fit.hurst) for name, fit in fits.items()}
    hurst |= {name: float(estimator(values)) for name, estimator in _ROUGH.items()}
    draws = int(np.clip(_SIMULATED_VALUES // len(values), 200, 1000))
    intervals = {name: _interval(values, _FITS[name], draws) for name in estimates}
    present = int(np.isfinite(series.values).sum())
    first, last = series.time[[0, -1]].astype(f"M8[{series.step.value[0].upper()}]")
    counts = f"{present:,} {series.step}s, {len(values) - present:,} missing"
    title = f"{array.attrs.get('long_name') or array.name}, {first} to {last}: {counts}"
    return Diagnosis(title, series, values, tuple(removed), hurst, estimates, intervals, adequacy(values))


def _interval(values: Array, fit: Callable[[Array], fgn.Estimate], draws: int) -> Interval:
    return hurst_interval(values, lambda simulated: fit(simulated).hurst, draws=draws)


def _one_series(given: xr.DataArray, step: str | None) -> Series:
    """With a row for every step from its first value to its last."""
    others = [f"{size:,} along {dim}" for dim, size in given.sizes.items() if dim != "time" and size > 1]
    if others:
        mend = (
            "Choose one with --set station=NAME"
            if "station" in given.dims
            else "Save one in a file of its own"
        )
        raise NilometerError(
            f"`diagnose` takes one time series, and this file has {' and '.join(others)}. {mend}."
        )
    array = roles.series(given, "observations", roles.timezone_of(given, None))
    own, units = Step(array.attrs["step"]), array.attrs.get("units", "")
    if own is not Step.YEAR and int(array.attrs.get("span", 1)) > 1:
        raise NilometerError(
            f"Each value covers {array.attrs['span']} {own}s, and overlaps look persistent. Give single {own}s."
        )
    if step == Step.MONTH and own is Step.YEAR:
        raise NilometerError(
            "The series goes by the year, and cannot be brought to the month. Leave out --step."
        )
    stamps, values = array["time"].values, np.asarray(array.values, float).reshape(-1, 1)
    dates = (stamps if own is Step.DAY else stamps.astype("M8[M]")).astype("M8[D]")
    series = Series(dates, values, own, units=units)
    series = coarsen(series, Step(step or own), np.datetime64("2000-01-01"), Aggregation.of(units, None))
    known = np.isfinite(series.values[:, 0])
    if known.sum() < LEAST_VALUES:
        raise NilometerError(
            f"The series is too short: `diagnose` needs {LEAST_VALUES} whole {series.step}s, and it has {known.sum()}. "
            "Give a longer record."
        )
    units = (
        units
        if series.step is own or Aggregation.of(units, None).kind != "sum"
        else f"{units.partition('/')[0]}/{series.step}"
    )
    series = Series(series.time[known], series.values[known], series.step, units=units).regular()
    if len(series.time) > MOST_STEPS or len(series.time) - known.sum() > MOST_GAPS:
        raise NilometerError(
            f"The series spans {len(series.time):,} {series.step}s with {len(series.time) - known.sum():,} missing; "
            f"`diagnose` takes at most {MOST_STEPS:,} with {MOST_GAPS:,} missing. Use a longer --step, or cut it."
        )
    return series


def _without_seasons(series: Series) -> Array:
    """The values with every season brought to the average mean and spread."""
    seasons = Seasons.of(series.time, series.step)
    if seasons.enough(series.values)[seasons.index][np.isfinite(series.values)].sum() < LEAST_VALUES:
        raise NilometerError(
            f"The series is too short: its annual cycle needs {LEAST_IN_A_SEASON} years. Give a longer record."
        )
    form = normaliser(series.values, seasons, np.array([False]), transform=False)
    level, size = form.average
    return np.asarray(level + size * form.at(seasons.index).standardise(series.values))[:, 0]
