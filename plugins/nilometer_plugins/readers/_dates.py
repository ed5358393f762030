"""Dates from their parts, for any year."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def from_parts(year: ArrayLike, month: ArrayLike = 1, day: ArrayLike = 1) -> Any:
    """The dates as datetime64[s], and NaT where there is no such day. The three broadcast."""
    year, month, day = (np.asarray(part).astype(np.int64) for part in (year, month, day))
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    real = (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months)
    return np.where(real, days.astype("M8[s]"), np.datetime64("NaT", "s"))


def from_day_of_year(year: ArrayLike, day: ArrayLike) -> Any:
    """The dates of days counted from 1 January as 1, and NaT where the year has no such day."""
    first = from_parts(year)
    days = first + (np.asarray(day).astype(np.int64) - 1).astype("m8[D]")
    return np.where(days.astype("M8[Y]") == first, days, np.datetime64("NaT", "s"))


def from_numbers(numbers: ArrayLike) -> tuple[Any, str] | None:
    """Dates and their step from years, decimal years, YYYYMM or YYYYMMDD; None if they are none of these."""
    values = np.asarray(numbers, float)
    if not values.size or not np.isfinite(values).all():
        return None
    whole, low, high = np.floor(values).astype(np.int64), values.min(), values.max()
    if low >= 1e6 and high < 1e8:
        return from_parts(whole // 10_000, whole // 100 % 100, whole % 100), "day"
    if low >= 1e5 and high < 1e6 and (whole == values).all():
        return from_parts(whole // 100, whole % 100), "month"
    if low < 1 or high >= 3000:
        return None
    gaps = np.diff(np.unique(values))
    if not gaps.size or gaps.min() > 0.99:
        return from_parts(whole), "year"
    twelfths = values * 12
    if np.abs(gaps * 12 - np.round(gaps * 12)).max() > 0.2 or gaps.min() < 0.06:
        return None
    at_starts = np.abs(twelfths - np.round(twelfths)).max() < 0.15
    months = (np.round(twelfths) if at_starts else np.floor(twelfths)).astype(np.int64)
    return from_parts(months // 12, months % 12 + 1), "month"
