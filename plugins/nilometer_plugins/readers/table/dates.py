"""Dates from cells, in the spellings that people and programs use."""

import re
from dataclasses import dataclass
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nilometer_plugins.api import NilometerError
from nilometer_plugins.readers._dates import from_day_of_year, from_numbers, from_parts
from nilometer_plugins.readers.table import words
from nilometer_plugins.readers.table.cells import Column

if TYPE_CHECKING:
    from nilometer_plugins.readers.table import TableOptions

_CLOCK = re.compile(
    r"(\d{1,2})(?::?(\d\d))?(?::?(\d\d)(?:[.,]\d+)?)? *(?:([ap])\.?m\.?)? *(z|utc|gmt)? *(?:([-+])(\d\d?):?(\d\d)?)?",
    re.I,
)
_NOT_A_DATE = "is not a date. Mend it, or give its spelling in `date_format`, such as '%d/%m/%Y'."
_SECOND = np.timedelta64(1, "s")


@dataclass(frozen=True)
class Stamps:
    """Local times; their step and span, if the spelling shows them; and their seconds east of UTC."""

    local: Any
    step: str | None = None
    span: int = 1
    offsets: Any = None


def stamps(column: Column, options: "TableOptions") -> Stamps:
    """The dates of a column, which all have one spelling."""
    if options.date_format:
        return _formatted(column, options.date_format)
    if words.NUMBER.fullmatch(column.cells[0]) and not words.is_date(column.cells[0]):
        return _numeric(column)
    if (quick := _iso(column.cells)) is not None:
        return Stamps(quick)
    days, clocks = _halves(column)
    codes, unique = pd.factorize(days)
    dates, step = _days(Column(column.heading, days, column.lines), list(unique), options)
    seconds, offsets = times_of_day(Column(column.heading, clocks, column.lines))
    return Stamps(dates[codes] + seconds * _SECOND, step, offsets=offsets)


def times_of_day(column: Column) -> tuple[Any, Any]:
    """Seconds since midnight, and the seconds east of UTC (None if no cell states them)."""
    codes, cells = pd.factorize(column.cells)
    seconds, offsets = np.zeros(len(cells), np.int64), np.full(len(cells), np.nan)
    for i, cell in enumerate(cells):
        found = _CLOCK.fullmatch(cell or "0")
        if not found or int(found[1]) > 24 or int(found[2] or 0) > 59:
            raise column.fault(cell, "is not a time of day. Write it like 06:00, or 06:00+01:00 with a zone.")
        hour = int(found[1]) % 12 + 12 * (found[4].lower() == "p") if found[4] else int(found[1])
        seconds[i] = hour * 3600 + int(found[2] or 0) * 60 + int(found[3] or 0)
        if found[5] or found[6]:
            offsets[i] = (int(found[7] or 0) * 3600 + int(found[8] or 0) * 60) * (
                -1 if found[6] == "-" else 1
            )
    return seconds[codes], None if np.isnan(offsets).all() else offsets[codes]


def is_subdaily(times: Any) -> bool:
    return bool((np.diff(np.unique(times)) < 22 * 3600 * _SECOND).any())


def in_utc(found: Stamps, timezone: str | None, subdaily: bool | None = None) -> Any:
    """Sub-daily times in UTC. A daily or longer value stays on the date that it is given for."""
    if found.offsets is None and timezone is None:
        return found.local
    if not (is_subdaily(found.local) if subdaily is None else subdaily):
        return found.local
    if found.offsets is not None:
        if np.isnan(found.offsets).any():
            raise NilometerError("some of its times state a time zone and others do not. Make them alike.")
        return found.local - found.offsets.astype(np.int64) * _SECOND
    try:
        local = pd.DatetimeIndex(found.local).tz_localize(timezone, ambiguous="infer")
    except ValueError as error:
        raise NilometerError(
            f"its times do not fit the clock changes of {timezone} ({str(error).split('. ')[0]}). "
            "If its clock never changes, set `timezone` to an offset such as '+01:00'."
        ) from None
    return local.tz_convert(None).to_numpy().astype("M8[s]")


def full_years(years: Any, column: Column, earliest: int | None) -> Any:
    """Years of two digits, in the hundred years from `earliest`."""
    if earliest is None:
        problem = "has a year of two digits. Set `earliest_year` to the year that the record starts in."
        raise column.fault(column.cells[0], problem)
    return np.where(years < 100, earliest + (years - earliest) % 100, years)


def _iso(cells: Any) -> Any:
    """The quick way, for cells that are all YYYY-MM-DD, with or without a time of day."""
    if not re.fullmatch(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?", cells[0]):
        return None
    if set(map(len, cells)) != {len(cells[0])}:
        return None
    try:
        return cells.astype("M8[s]")
    except ValueError:
        return None


def _halves(column: Column) -> tuple[Any, Any]:
    """Each cell's day and time of day."""
    if aligned := re.fullmatch(r"([-\d/.]{8,10}[ T])\d\d:.*", column.cells[0]):
        at = aligned.end(1)
        days, clocks = (
            np.array(list(map(itemgetter(part), column.cells)), object)
            for part in (slice(at), slice(at, None))
        )
        codes, unique = pd.factorize(days)
        if all(day[-1] in " T" and day[-2].isdigit() for day in unique):
            return np.array([day[:-1] for day in unique], object)[codes], clocks
    halve = re.compile(
        r"(.*?\d\.?)(?:(?:T|,? +|_)(\d{1,2}:\d\d.*|(?<=T)\d+Z?|(?<=\d{8} )\d{4}))?", re.I | re.S
    )
    codes, unique = pd.factorize(column.cells)
    halves = [found.groups("") if (found := halve.fullmatch(cell)) else (cell, "") for cell in unique]
    return tuple(np.array(halves, object)[codes].T)


def _formatted(column: Column, spelling: str) -> Stamps:
    zoned = "%z" in spelling
    found = pd.to_datetime(column.cells, format=spelling, errors="coerce", utc=zoned)
    if found.hasnans:
        raise column.fault(column.cells[found.isna()][0], f"does not fit `date_format` '{spelling}'.")
    return Stamps(
        found.tz_localize(None).to_numpy().astype("M8[s]"), offsets=np.zeros(len(found)) if zoned else None
    )


def _numeric(column: Column) -> Stamps:
    values = pd.to_numeric(pd.Series(column.cells).str.replace(",", "."), errors="coerce").to_numpy(float)
    if (bad := ~np.isfinite(values)).any():
        raise column.fault(column.cells[bad][0], _NOT_A_DATE)
    low, high, digits = values.min(), values.max(), len(column.cells[0])
    is_year = words.role_of(column.heading) == "year"
    if re.fullmatch(r"(0[1-9]|1[0-2])\.\d{4}", column.cells[0]) and high < 13:
        found = from_parts(np.round(values % 1 * 1e4), values), "month"
    elif len(values) > 2 and all(re.fullmatch(r"[12]\d{3}\.(0[1-9]|1[012]?)", c) for c in column.cells):
        found = from_parts(values, np.round(values % 1 * 100)), "month"
    elif digits == 7 and low >= 1.7e6 and high < 2.4e6 and not (values % 1).any():  # a year and its day
        found = from_day_of_year(values // 1000, values % 1000), "day"
    elif digits in (10, 12, 14) and low >= 1.8 * 10 ** (digits - 1) and high < 2.4 * 10 ** (digits - 1):
        day, clock = np.divmod(values.astype(np.int64) * 10 ** (14 - digits), 10**6)
        seconds = clock // 10_000 * 3600 + clock // 100 % 100 * 60 + clock % 100
        found = from_parts(day // 10_000, day // 100 % 100, day % 100) + seconds * _SECOND, "day"
    elif low >= 1e8 and high < 1.8e12:  # seconds or milliseconds since 1970
        return Stamps((values // (1 if high < 1e10 else 1000)).astype("M8[s]"), offsets=np.zeros(len(values)))
    elif low > 60 and 3000 <= high < 80_000 and not is_year:  # a spreadsheet's day numbers
        found = (
            np.datetime64("1899-12-30", "s") + np.round(values * 1440).astype(np.int64) * 60 * _SECOND,
            "day",
        )
    elif is_year and high < 10_000 and not (values % 1).any():
        found = from_parts(values), "year"
    elif low >= 500 or is_year:
        found = from_numbers(values) or (np.full(len(values), np.datetime64("NaT", "s")), "day")
        if found[1] == "day" and high < 3000 and np.diff(np.unique(values)).min() < 0.06:
            first, length = from_parts(values), from_parts(values + 1) - from_parts(values)
            found = (first + length * (values % 1 + 2e-4)).astype("M8[D]").astype("M8[s]"), "day"
    else:
        raise column.fault(column.cells[0], "is not a date. If these are years, head the column 'year'.")
    if (bad := np.isnat(found[0])).any():
        raise column.fault(column.cells[bad][0], _NOT_A_DATE)
    return Stamps(found[0], None if found[1] == "day" else found[1])


def _days(column: Column, cells: list[str], options: "TableOptions") -> tuple[Any, str | None]:
    """The dates that the distinct `cells` spell."""
    fields = [_fields(column, cell) for cell in cells]
    dates = np.empty(len(cells), "M8[s]")
    shapes = np.array([shape for shape, _ in fields])
    if len({len(shape) for shape in set(shapes)}) > 1:
        odd = next(cell for cell, shape in zip(cells, shapes, strict=True) if len(shape) != len(shapes[0]))
        raise column.fault(odd, f"is not spelt like {cells[0]!r} above it. Make them alike.")
    for shape in dict.fromkeys(shapes):
        (rows,) = np.nonzero(shapes == shape)
        parts = np.array([fields[i][1] for i in rows]).T
        dates[rows] = _in_order(column, [cells[i] for i in rows], str(shape), parts, options)
    return dates, "month" if len(shapes[0]) == 2 else None


def _fields(column: Column, cell: str) -> tuple[str, list[int]]:
    """The numbers in a date, and its shape: `y` for a long year, `m` for a month's name, else `n`."""
    shape, parts = "", []
    compact = re.fullmatch(r"(\d{4})(\d\d)(\d\d)", cell)
    for token in compact.groups() if compact else re.findall(r"\d+|[^\W\d]{3,}", cell):
        if token.isdecimal() and len(token) < 5:
            shape += "y" if len(token) > 2 else "n"
            parts.append(int(token))
        elif month := words.month_named(token):
            shape += "m"
            parts.append(month)
    if len(parts) not in (2, 3) or not (compact or words.DATE.fullmatch(cell)):
        raise column.fault(cell, _NOT_A_DATE)
    return shape, parts


def _in_order(column: Column, cells: list[str], shape: str, parts: Any, options: "TableOptions") -> Any:
    """The dates in the one order of day, month and year that fits them all."""
    orders = ["dmy", "mdy", "ymd"] if len(shape) == 3 else ["my", "ym"]
    orders = [order for order in orders if all(a in ("n", b) for a, b in zip(shape, order, strict=True))]
    if options.date_order in orders:
        orders = [options.date_order]
    elif "dmy" in orders and ("m" in shape or ("." in cells[0] and parts[1].max() <= 12)):
        orders = ["dmy"]
    if not orders:
        raise column.fault(cells[0], _NOT_A_DATE)
    readings = {}
    for order in orders:
        part = dict(zip(order, parts, strict=True))
        years = part["y"] if "y" in shape else full_years(part["y"], column, options.earliest_year)
        readings[order] = from_parts(years, part["m"], part.get("d", 1))
    fitting = [dates for dates in readings.values() if not np.isnat(dates).any()]
    if not fitting:
        nearest = min(readings.values(), key=lambda dates: np.isnat(dates).sum())
        raise column.fault(cells[np.argmax(np.isnat(nearest))], "is not a day of the calendar. Mend it.")
    if all((dates == fitting[0]).all() for dates in fitting):
        return fitting[0]
    monthly = [
        d for d in fitting if len(d) > 12 and (np.diff(np.sort(d).astype("M8[M]")).astype(int) == 1).all()
    ]
    if len(monthly) == 1:
        return monthly[0]
    raise column.fault(
        cells[np.argmax(fitting[0] != fitting[-1])],
        f"may have the day or the month first, and no date settles it. Set `date_order` to {' or '.join(orders)}.",
    )
