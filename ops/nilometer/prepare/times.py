"""Time coordinates: any spelling of a date to the start of its period, and the step between them."""

import datetime as dt
from typing import Any

import numpy as np

from nilometer_plugins.api import Array, Dates, NilometerError, Step, month_of, year_of

SUBDAILY = "subdaily"
DateLike = str | int | dt.date | np.datetime64


def wall_clock(index: Any) -> Array:
    """The values of a pandas index. Days and longer periods that carry a time zone are those of that zone.

    In UTC, midnight on the first of a month east of Greenwich would fall in the month before.
    """
    if getattr(index, "tz", None) is None:
        return np.asarray(index)
    utc, local = np.asarray(index.tz_convert(None)), np.asarray(index.tz_localize(None))
    instants = (np.diff(np.sort(utc)) < np.timedelta64(23, "h")).any()
    return utc if instants or (utc == utc.astype("M8[D]")).all() else local


def as_datetimes(values: Array, where: str) -> Array:
    """Datetimes of any precision, cftime dates, ISO text or whole years, as `datetime64[s]`."""
    try:
        if values.dtype.kind in "iuf" and np.all((values % 1 == 0) & (values >= 0) & (values < 10_000)):
            return (values.astype(np.int64) - 1970).astype("M8[Y]").astype("M8[s]")
        if values.dtype.kind == "O":
            monthly = len({str(value)[:7] for value in values.ravel()}) == values.size
            values = np.array([_plain(value, monthly) for value in values.ravel()]).reshape(values.shape)
        stamps = values.astype("M8[s]") if values.dtype.kind in "MUS" else None
    except ValueError as error:
        raise NilometerError(
            f"{where} holds a date that does not exist or is not written as YYYY-MM-DD ({error}). Mend it."
        ) from None
    if stamps is None or np.isnat(stamps).any():
        raise NilometerError(
            f"{where} holds values that are not dates. Give datetime64 values or whole years."
        )
    return stamps


def _plain(value: Any, monthly: bool) -> np.datetime64:
    if getattr(value, "tzinfo", None):
        value = value.astimezone(dt.UTC).replace(tzinfo=None)
    if hasattr(value, "calendar"):
        if monthly and value.day >= min(value.daysinmonth, 29):  # the month's end, such as 30 February
            month = np.datetime64(f"{value.year:04d}-{value.month:02d}")
            return np.datetime64(Step.DAY.add(Step.MONTH.add(month, 1), -1), "s")
        value = value.isoformat()
    return np.datetime64(value, "s")


def period_starts(stamps: Array, declared: str | None, *, span: int | None) -> tuple[Array, str]:
    """The start of the period around each sorted stamp, and the step that their spacing shows.

    An array keeps its attributes when it is resampled, so the `declared` step only settles what
    the spacing cannot: a single stamp, or (with a `span` of months) a month or season given once a year.
    """
    gaps = np.diff(stamps)
    if (gaps < np.timedelta64(23, "h")).any() or (declared == SUBDAILY and not len(gaps)):
        return stamps, SUBDAILY
    days = stamps.astype("M8[D]")
    months = stamps.astype("M8[M]").astype("M8[D]")
    if not len(gaps):
        step = Step(declared) if declared else Step.MONTH if (days == months).all() else Step.DAY
        return (days if step is Step.DAY else months), step.value
    if (np.diff(days) < np.timedelta64(28, "D")).any() or len(np.unique(months)) < len(months):
        return days, Step.DAY.value
    if span is None and _mid_year(days):
        return days.astype("M8[Y]").astype("M8[D]"), Step.YEAR.value
    step = Step.MONTH if span or len(np.unique(month_of(days))) > 1 else Step.YEAR
    length, following = 12 if step is Step.YEAR else span or 1, Step.MONTH.add(months, 1)
    apart = (Step.MONTH.between(months[:-1], months[1:]) >= length).all()
    if apart and (Step.DAY.add(days, 1) == following).all():  # stamped with their last days
        return Step.MONTH.add(following, -length), step.value
    return months, step.value


def _mid_year(days: Dates) -> bool:
    """Whether these are the middles of calendar years, and not the first or last days of years from July."""
    years = days.astype("M8[Y]")
    offsets = set(Step.DAY.between(Step.MONTH.add(years, 6), days).tolist())
    return len(set(years)) == len(days) and offsets <= {-2, -1, 0, 1, 2} and offsets not in ({-1}, {0})


def day_range(date: DateLike, name: str) -> tuple[np.datetime64, np.datetime64]:
    """The first and last day of a date given to the day, month or year."""
    try:
        given: Any = np.asarray(getattr(date, "values", date))[()]
        is_year = isinstance(given, np.integer)
        stamp = np.datetime64(f"{given:04d}" if is_year else given)
    except (ValueError, TypeError):
        stamp = np.datetime64("NaT", "D")
    if np.isnat(stamp) or not 0 < year_of(stamp) < 10_000:
        raise NilometerError(f"{name} is '{date}', which is not a date. Write YYYY, YYYY-MM or YYYY-MM-DD.")
    unit = np.datetime_data(stamp.dtype)[0]
    if unit not in "YM":
        return stamp.astype("M8[D]"), stamp.astype("M8[D]")
    after = (Step.YEAR if unit == "Y" else Step.MONTH).add(stamp, 1)
    return stamp.astype("M8[D]"), Step.DAY.add(after, -1)
