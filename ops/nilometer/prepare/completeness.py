"""Days to months to years for records with gaps, by Appendix 4 of Tyralis and Koutsoyiannis (2017)."""

from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr

from nilometer.prepare.axes import conform
from nilometer.prepare.convert import conversion, days_in
from nilometer.prepare.gaps import as_series, filled, is_amount, like, marked
from nilometer.prepare.periods import Aggregation, coarsen
from nilometer_plugins.api import Array, NilometerError, Series, Step
from nilometer_plugins.stats import fgn

GOOD, POOR = 0.83, 0.34
"""A month with a greater share of its days than the first is good; with less than the second, lost."""
Fill = Literal["past", "both-sides", "none"]


def aggregate(
    array: xr.DataArray, step: Literal["month", "year"] = "year", *, fill: Fill = "past", first_month: int = 1
) -> xr.DataArray:
    """A daily or monthly record as months or years. Amounts such as mm add up; all else is averaged.

    Missing days are interpolated within their month (step B). Months that are lost are filled (C), and those
    neither good nor lost are the mean of the two estimates (D). A year needs all its months (E). The result
    ends with the last period that the record had seen out.

    Args:
        fill: What fills a month. With `past`, no value depends on anything after its own period.
        first_month: The month in which years start: 10 for water years from October.
    """
    if (
        step not in ("month", "year")
        or fill not in ("past", "both-sides", "none")
        or not 1 <= first_month <= 12
    ):
        raise NilometerError(
            "Give `step` as month or year, `fill` as past, both-sides or none, and a month 1 to 12."
        )
    if getattr(array.indexes.get("time"), "calendar", None) == "360_day" and np.ptp(
        array["time"].dt.day.values
    ):
        array = array.convert_calendar(
            "proleptic_gregorian", align_on="year"
        )  # spread the days over the year
    array = conform(array)
    if (
        "time" not in array.dims
        or array.attrs["step"] not in ("day", "month")
        or array.attrs.get("span", 1) != 1
    ):
        raise NilometerError(
            f"'{array.name}' is not a record of single days or months. Give one, or use it as it is."
        )
    series, how = as_series(array), Aggregation.of(array.attrs.get("units", ""), None)
    seen = series.end[np.isfinite(series.values).any(axis=1)]
    end = seen[-1] if len(seen) else series.time[0]
    months, share = _months(series, how) if series.step is Step.DAY else (series.regular(), np.ones(1))
    values = np.where(share > GOOD, months.values, np.nan)
    estimated = np.where((share >= POOR) & np.isfinite(months.values), 0.5, 1.0) * np.isnan(values)
    if fill != "none":
        values = filled(values, amount=is_amount(array), past_only=fill == "past")
        partial = (share <= GOOD) & (share >= POOR)
        values = np.where(partial, (values + months.values) / 2, values)
    origin = np.datetime64(f"2000-{first_month:02d}-01")
    result = coarsen(replace(months, values=values), Step(step), origin, how).ended_by(end)
    if not np.isfinite(result.values).any():
        raise NilometerError(f"'{array.name}' has no {step} that is complete enough. Give a longer record.")
    shares = coarsen(replace(months, values=estimated), Step(step), origin, Aggregation("mean")).ended_by(end)
    prepared = marked(like(array, result.time, result.values, step), shares.values)
    if how.kind == "mean" and step == "year" and array.attrs.get("units") == "mm/month":
        return (prepared * 12).assign_attrs(prepared.attrs, units="mm")
    return prepared


def screen(daily: xr.DataArray) -> xr.DataArray:
    """Why step F would discard each site of a daily rainfall record; empty text for a site that passes.

    It judges the whole record, from a site's first full calendar year to its last.
    """
    daily = conform(daily)
    if daily.attrs.get("step") != Step.DAY or not is_amount(daily):
        raise NilometerError(f"'{daily.name}' is not daily rainfall. Give that, with its `units`.")
    series = as_series(daily)
    rain = conversion(daily, "mm", f"'{daily.name}'")(series.values, series.time, Step.DAY, 1)
    years = as_series(
        aggregate(like(daily, series.time, rain, "day").assign_attrs(units="mm"), fill="both-sides")
    )
    days = np.isfinite(series.regular().values)
    counts = np.vstack([0 * days[:1], days.cumsum(axis=0)])
    start, stop = (
        Step.DAY.between(series.time[0], each).clip(0, len(days)) for each in (years.time, years.end)
    )
    share = (counts[stop] - counts[start]) / days_in(years.time, Step.YEAR)[:, None]
    whole = np.isfinite(years.values)
    within = np.logical_or.accumulate(whole) & np.logical_or.accumulate(whole[::-1])[::-1]
    fit = fgn.fit(years.values)
    faults = {
        "too few years": np.isnan(fit.hurst),
        "two or more missing years": (within & (share == 0) | within & ~whole).sum(axis=0) >= 2,
        "a Hurst parameter of 0.95 or more": fit.hurst >= 0.95,
        "a mean of 3000 mm or more": fit.mu >= 3000,
        "a standard deviation of 750 mm or more": fit.sigma >= 750,
        "a coefficient of variation of 0.8 or more": fit.sigma >= 0.8 * fit.mu,
        "four or more years with under 60% of their days": (within & (share < 0.6)).sum(axis=0) >= 4,
    }
    reasons = ["; ".join(np.array(list(faults))[found]) for found in np.array(list(faults.values())).T]
    return (
        daily.isel(time=0, drop=True).copy(data=np.reshape(reasons, daily.shape[1:])).drop_attrs(deep=False)
    )


def _months(daily: Series, how: Aggregation) -> tuple[Series, Array]:
    """Months with their missing days interpolated, and the share of each one's days that was recorded."""
    first, last = daily.time[[0, -1]].astype("M8[M]")
    time = np.arange(first, Step.MONTH.add(last, 1), dtype="M8[M]").astype("M8[D]")
    day, length = np.arange(31)[:, None], days_in(time, Step.MONTH)[:, None, None]
    values = np.where(day < length, daily.at(Step.DAY.add(time[:, None], day.T)), np.nan)
    present = np.isfinite(values)
    before = np.maximum.accumulate(np.where(present, day, -1), axis=1)
    after = np.minimum.accumulate(np.where(present, day, 31)[:, ::-1], axis=1)[:, ::-1]
    before, after = np.where(before < 0, after, before), np.where(after > 30, before, after)
    low, high = (np.take_along_axis(values, each.clip(0, 30), axis=1) for each in (before, after))
    totals = (low + (high - low) * (day - before) / np.maximum(after - before, 1)).sum(
        axis=1, where=day < length
    )
    months = Series(time, totals if how.kind == "sum" else totals / length[:, 0], Step.MONTH)
    return months, present.sum(axis=1) / length[:, 0]
