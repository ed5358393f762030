"""When each row of a table is: its time, or its init and lead."""

import re
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nilometer_plugins.api import NilometerError, NilometerWarning, Step
from nilometer_plugins.readers._dates import from_day_of_year, from_parts
from nilometer_plugins.readers.table import dates, numbers, words
from nilometer_plugins.readers.table.cells import Column
from nilometer_plugins.readers.table.dates import Stamps

if TYPE_CHECKING:
    from nilometer_plugins.readers.table import TableOptions

_DAY = np.timedelta64(1, "D")


def times(roles: dict[str, Column], options: "TableOptions") -> Stamps | None:
    """The time of each row, from one column or from several."""
    if (
        "year" in roles
        and ("time" not in roles or ("month" in roles and not words.is_date(roles["time"].cells[0])))
    ) or ("time" in roles and len(roles["time"].cells) > 1 and _is_range(roles["time"])):
        found = _from_columns(roles, options)
    elif "time" in roles:
        found = dates.stamps(roles["time"], options)
    else:
        return None
    if "hour" in roles and (found.local == found.local.astype("M8[D]")).all():
        seconds, offsets = dates.times_of_day(roles["hour"])
        seconds += numbers.whole_numbers(roles["minute"]) * 60 if "minute" in roles else 0
        found = Stamps(found.local + seconds.astype("m8[s]"), offsets=offsets)
    if found.offsets is None and options.timezone is None:
        return _in_headed_zone(found, " ".join(roles[r].heading for r in ("time", "hour") if r in roles))
    return found


def _in_headed_zone(found: Stamps, heading: str) -> Stamps:
    """In the zone of a heading like `Time (UTC+01:00)`. An abbreviation may stand for several zones."""
    if zone := re.search(r"(?:utc|gmt) ?([-+])(\d\d?):?(\d\d)?", heading, re.I):
        east = int(f"{zone[1]}1") * (int(zone[2]) * 3600 + int(zone[3] or 0) * 60)
        return replace(found, offsets=np.full(len(found.local), float(east)))
    named = re.search(r"\b([A-Z]{1,2}[SD]T|[CEW]ET|MEZ|(?i:local))\b", heading.replace("_", " "))
    if named and dates.is_subdaily(found.local):
        message = f"The times are headed '{heading}', but are taken for UTC. Set `timezone` to their zone."
        warnings.warn(message, NilometerWarning, stacklevel=2)
    return found


def months(column: Column) -> tuple[Any, int]:
    """The first month of each cell's month or season, and how many months they cover."""
    codes, cells = pd.factorize(column.cells)
    found = [
        (int(c.split(".")[0]), 1) if re.fullmatch(r"(0?[1-9]|1[0-2])(\.0+)?", c) else words.months_named(c)
        for c in cells
    ]
    for cell, each in zip(cells, found, strict=True):
        if each is None or found[0] is None or each[1] != found[0][1]:
            raise column.fault(cell, "is not a month, or a season like the others. Mend or remove the row.")
    starts, spans = np.array(found).T
    return starts[codes], int(spans[0])


def month_starts(years: Any, month: Any) -> Any:
    """The dates of months that may be 0 or less, or over 12, and so fall in another year."""
    return from_parts(years + (month - 1) // 12, (month - 1) % 12 + 1)


def across_months(column: Column, named: list[int], options: "TableOptions") -> Any:
    """The times (row, column) of a table of years by months. A year may start in any month."""
    month = np.array(named)
    wraps = np.cumsum(np.diff(month, prepend=month[0]) < 0)
    if wraps[-1] != 1 or month[-1] > month[0]:
        return month_starts(_years(column, options)[:, None], month)
    return month_starts(_opening_years(column, options)[:, None] + wraps, month)


def _is_range(column: Column) -> bool:
    """Whether every cell is like 1990-91 or 1990/1991."""
    found = (re.fullmatch(r"(\d{4}) ?[-/–] ?(\d\d|\d{4})", cell) for cell in column.cells)
    return all(each and (int(each[2]) - int(each[1])) % 100 == 1 for each in found)


def _opening_years(column: Column, options: "TableOptions") -> Any:
    """The calendar year in which each water year starts."""
    if _is_range(column):
        return np.array([int(cell[:4]) for cell in column.cells])
    if options.water_year is None:
        raise NilometerError(
            "its years run across the new year. Set `water_year` to 'start' or 'end': which of its two "
            "calendar years names each."
        )
    return _years(column, options) - (options.water_year == "end")


def _water_years(column: Column, months_in: Column | None, options: "TableOptions") -> Any:
    """The calendar year of each row, where the column counts years that start in `first_month`."""
    if options.first_month is None:
        raise NilometerError(
            f"'{column.heading}' holds water years. Set `first_month` to the month they start in."
        )
    years = _opening_years(column, options) if options.first_month > 1 else _years(column, options)
    return years + (months(months_in)[0] < options.first_month) if months_in else years


def _years(column: Column, options: "TableOptions") -> Any:
    years = numbers.whole_numbers(column)
    if (bad := (years < 0) | (years > 9999)).any():
        raise column.fault(column.cells[bad][0], "is not a year. Mend it.")
    short = all(len(cell) == 2 for cell in column.cells)
    return dates.full_years(years, column, options.earliest_year) if short else years


def _from_columns(roles: dict[str, Column], options: "TableOptions") -> Stamps:
    year = roles.get("year") or roles["time"]
    water = options.first_month or _is_range(year) or re.match("water|hydro|wy", words.plain(year.heading))
    if "month" not in roles:
        if water and not {"doy", "day"} & set(roles):
            return Stamps(from_parts(_water_years(year, None, options), options.first_month or 1), "year")
        if days := roles.get("doy") or roles.get("day"):
            if water:
                raise NilometerError("it counts days within water years. Add a column of dates.")
            found = from_day_of_year(_years(year, options), numbers.whole_numbers(days))
            if np.isnat(found).any():
                raise NilometerError(
                    f"it gives day {days.cells[np.isnat(found)][0]} of {year.cells[np.isnat(found)][0]}, which "
                    "that year does not have. Count days from 1, or remove it."
                )
            return Stamps(found, "day")
        return dates.stamps(year, options)
    years = _water_years(year, roles["month"], options) if water else _years(year, options)
    month, span = months(roles["month"])
    if "day" not in roles:
        return Stamps(month_starts(years, month), "month", span)
    found = from_parts(years, month, numbers.whole_numbers(roles["day"]))
    if np.isnat(found).any():
        line = roles["day"].lines[np.isnat(found)][0]
        raise NilometerError(f"line {line} gives a day that its month does not have. Mend or remove it.")
    return Stamps(found)


def forecast_labels(
    init: Stamps, valid: Stamps | None, lead: tuple[str, Any] | None, options: "TableOptions"
) -> tuple[dict[str, Any], str]:
    """Init, lead and their step: by the target times if there are any, else by a heading and its leads."""
    if valid is not None:
        targets = pd.DataFrame({"init": init.local, "valid": valid.local}).drop_duplicates()
        gaps = targets.sort_values("valid").groupby("init")["valid"].diff().dropna() / _DAY
        monthly = (valid.local == valid.local.astype("M8[M]")).all()
        least = gaps.min() if len(gaps) else 28 if monthly else 1
        by_gap = "subdaily" if least < 0.9 else "day" if least < 28 else "month" if least < 365 else "year"
        step = options.step or valid.step or by_gap
        if step == "subdaily":
            starts, ends = (dates.in_utc(each, options.timezone, True) for each in (init, valid))
            return {"init": starts, "lead": ends - starts}, step
        leads = Step(step).between(init.local, valid.local)
    else:
        assert lead is not None
        heading, leads = lead
        stated = re.search(r"year|month|day|hour|(?<![a-z])[hd](?![a-z])", heading.lower())
        unit = {"h": "hour", "d": "day"}.get(stated[0], stated[0]) if stated else options.step or init.step
        if unit in (None, "subdaily"):
            raise NilometerError("its leads have no unit. Set `step` to day, month or year.")
        if unit == "hour" and (leads % 24).any():
            starts = dates.in_utc(init, options.timezone, True)
            return {"init": starts, "lead": np.round(leads * 3600).astype("m8[s]")}, "subdaily"
        step, leads = ("day", leads / 24) if unit == "hour" else (str(unit), leads)
        leads = np.floor(leads).astype(np.int64)
        if options.first_lead is not None:
            leads += options.first_lead - leads.min()
    return {
        "init": init.local.astype("M8[D]" if step == "day" else "M8[M]").astype("M8[s]"),
        "lead": leads,
    }, step
