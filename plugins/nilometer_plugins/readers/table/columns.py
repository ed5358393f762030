"""What each column of a table is for."""

import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from nilometer_plugins.api import NilometerError
from nilometer_plugins.readers.table import numbers, words
from nilometer_plugins.readers.table.cells import Cells, Column

if TYPE_CHECKING:
    from nilometer_plugins.readers.table import TableOptions

_MEMBER = r"(.*[ _.])?(m|e|r|ens|mem|member|ensemble|trace|reali[sz]ation|run)[ _.-]?(\d+)"
_LEAD = r"(lead|l|day|d|month|hour)(?:[ _]?(?:time|days?|months?))?[ _+]?(\d+)"
_STATION = r"(station|site|gauge|gage|stn)[ _-]?\w+|[a-z]{0,5}[-_]?\d{5,}"


@dataclass(frozen=True)
class Plan:
    roles: dict[str, Column]
    """The columns that label rows."""
    values: list[Column]
    across: str
    """What tells the columns of values apart: variables, months, days, leads, members, models or stations."""


def plan(cells: Cells, options: "TableOptions") -> Plan:
    """The use of each column, from its heading, its content and the options."""
    roles: dict[str, Column] = {}
    rest = [column for i, column in enumerate(cells.columns) if not (i == 0 and _counts_rows(column))]
    if not options.time_column and re.match(r"(age|years?|yr|cal).*(bp|b2k|bce?)\b", rest[0].heading, re.I):
        raise NilometerError(
            f"'{rest[0].heading}' counts years backwards. Name a column of calendar years in `time_column`."
        )
    for role, heading in (("time", options.time_column), ("station", options.station_column)):
        if heading is not None:
            roles[role] = _headed(heading, rest, f"{role}_column")
            rest = [column for column in rest if column is not roles[role]]
    if any(words.role_of(row[0]) == "lat" for row in cells.subheadings) and "time" not in roles:
        rest[0] = (
            replace(rest[0], heading="date")
            if words.role_of(rest[0].heading) in ("name", "station")
            else rest[0]
        )
    others = []
    for column in rest:
        named = _role(column, roles)
        if named is None:
            others.append(column)
        elif named not in ("station", "name") or any(column.cells):
            roles.setdefault(named, column)
    if "time" not in roles and "year" not in roles:
        others = _unnamed_times(roles, others)
    elif "init" not in roles:
        issued = [
            c for c in others if re.fullmatch(r"forecast ?(date|time|datetime)", words.plain(c.heading))
        ]
        roles |= {"init": issued[0]} if issued else {}
    if {"lead", "time", "init"} - set(roles) == {"init"} and words.plain(roles["lead"].heading) != "step":
        if re.match("valid|target", words.plain(roles["time"].heading)):
            raise NilometerError("it has leads and target times, but no column 'init'. Add one.")
        roles["init"] = roles.pop("time")
    if "name" in roles and "station" not in roles:
        name = roles["name"]
        if len(set(name.cells)) < len(name.cells):
            roles["station"] = name
    values = [column for column in others if numbers.is_numeric(column, options.missing)]
    if "elevation" in roles and (not values or _is_a_level(roles)):
        values = [roles.pop("elevation"), *values]
    if "year" in roles and re.search(rf"{re.escape(roles['year'].heading)}\W+Water year", cells.notes):
        roles["year"] = replace(roles["year"], heading="water year")
    return _spread(roles, values, cells, options)


def label_of(heading: str, across: str) -> int | str:
    """The member, lead or day that a heading like `member07` names; otherwise the heading."""
    number = re.search(r"\d+$", heading)
    if across in ("members", "leads", "days") and number:
        return int(number[0])
    return words.split_units(heading)[0]


def _is_a_level(roles: dict[str, Column]) -> bool:
    """Whether the elevation changes with time, as a lake's does, and so is not the height of a place."""
    places = len(set(roles["station"].cells)) if "station" in roles else 1
    return "lat" not in roles and len(set(roles["elevation"].cells)) > places


def _headed(heading: str, columns: list[Column], option: str) -> Column:
    for column in columns:
        if column.heading.casefold() == heading.casefold():
            return column
    known = ", ".join(f"'{column.heading}'" for column in columns[:40])
    raise NilometerError(f"it has no column '{heading}'. Set `{option}` to one of: {known}.")


def _counts_rows(column: Column) -> bool:
    """Whether this is the row index that pandas and R write."""
    if not re.fullmatch(r"column 1|unnamed: 0|index|rownames|x|no\.?", column.heading.lower()):
        return False
    head = list(column.cells[:50])
    return any(head == [str(i + first) for i in range(len(head))] for first in (0, 1))


def _role(column: Column, taken: dict[str, Column]) -> str | None:
    role, first = words.role_of(column.heading), column.cells[0]
    if re.match(r"\d{1,2}:\d\d", first) and (role or column.heading.startswith("column ")):
        return "hour"
    if role == "time" and "time" in taken and re.fullmatch(r"([01]\d|2[0-4])[0-5]\d", first):
        return "hour" if words.plain(column.heading) == "time" else role
    if words.plain(column.heading) == "date" and "month" in taken and re.fullmatch(r"[0-3]?\d", first):
        return "day"
    if role in ("year", "month", "day") and words.is_date(first) and not re.fullmatch(r"\d{4}[-/]\d+", first):
        return "time"
    if role == "month" and re.fullmatch(r"\d{6}|\d{4}[-/]\d+", first):
        return "time"
    if role == "time" and ("time" in taken or "year" in taken) and words.plain(column.heading) == "data":
        return None
    if role == "month" and words.plain(column.heading) == "mm" and ("time" in taken or "month" in taken):
        return None  # millimetres
    if role in ("month", "day") and words.plain(column.heading) in ("mm", "days") and "year" in taken:
        return role if all(cell.isdigit() and 0 < int(cell) <= 31 for cell in column.cells[:50]) else None
    return role


def _unnamed_times(roles: dict[str, Column], others: list[Column]) -> list[Column]:
    """Find the time by content: a column of dates, or years followed by months and days."""
    dated = [column for column in others if words.is_date(column.cells[0])]
    if dated:
        roles["time"] = dated[0]
        return [column for column in others if column is not dated[0]]
    numeric = [column for column in others if numbers.is_numeric(column, ())]
    if len(numeric) > 2 and len(numeric[0].cells[0]) > 4 and len(set(numeric[0].cells)) == 1:
        numeric = numeric[1:]  # a gauge's number
    if "init" in roles or not numeric or not re.fullmatch(r"\d{3,4}([.,]\d+)?|\d{6,14}", numeric[0].cells[0]):
        return others
    first, *others = numeric
    if (
        len(first.cells[0]) <= 4
        and len(first.cells) > 1
        and np.median(abs(np.diff(numbers.numbers(first)))) > 10
    ):
        return numeric
    if len(first.cells[0]) > 4:
        roles["time"] = first
        return others
    roles["year"], so_far = replace(first, heading="year"), first.cells
    for role, most in (("month", 12), ("day", 31), ("hour", 24)):
        if role in roles or len(others) < 2 or len(set(so_far)) == len(so_far):
            break
        if not all(cell.isdigit() and int(cell) <= most for cell in set(others[0].cells)):
            break
        roles[role] = others.pop(0)
        so_far = so_far + "-" + roles[role].cells
    return others


def _spread(roles: dict[str, Column], values: list[Column], cells: Cells, options: "TableOptions") -> Plan:
    stated = re.search(r"^# columns: (stations|members|models)$", cells.notes, re.M)
    main = [column for column in values if not words.qualifies(column.heading)] or values
    if across := options.columns or (stated and stated[1]):
        return Plan(roles, values if across == "variables" else main, across)

    def like(pattern: str) -> list[Column]:
        return [column for column in main if re.fullmatch(pattern, column.heading, re.I)]

    if "year" in roles and "month" not in roles and "time" not in roles:
        monthly = [column for column in values if words.month_named(column.heading)]
        seasonal = [column for column in values if words.months_named(column.heading)]
        if len(monthly) > 2 or len(seasonal) > 2:
            return Plan(roles, monthly if len(monthly) > 2 else seasonal, "months")
        numbered = like(r"(m|month)?[ _]?(0?[1-9]|1[0-2])")
        if len(numbered) == 12 and like(r"(m|month)?[ _]?14"):
            raise NilometerError(
                "its years have more than twelve numbered columns, which cannot be months. Give each value a date."
            )
        if len(numbered) == 12 or (not cells.named and len(values) in (12, 13)):
            twelve = numbered or values[:12]
            order = [label_of(c.heading, "days") for c in numbered] or range(1, 13)
            return Plan(
                roles, [replace(c, heading=str(m)) for c, m in zip(twelve, order, strict=True)], "months"
            )
    if "month" in roles and "day" not in roles and len(days := like(r"(d|day|value)?[ _]?\d\d?")) == 31:
        return Plan(roles, days, "days")
    if (
        "lead" not in roles
        and len(leads := like(_LEAD)) > 1
        and ("init" in roles or leads[0].heading[0] in "lL")
    ):
        return Plan(roles, leads, "leads")
    members = like(_MEMBER) or (like(r"\d{1,4}") if "init" in roles or options.init else [])
    if "member" not in roles and len({label_of(c.heading, "members") for c in members}) == len(members) > 1:
        control = [replace(column, heading="0") for column in like(r"control|ctrl|cf")]
        return Plan(roles, control + members, "members")
    placed = any(words.role_of(row[0]) == "lat" for row in cells.subheadings)
    if "station" not in roles and (options.station or placed or len(like(_STATION)) == len(main) > 1):
        return Plan(roles, main, "stations")
    return Plan(roles, values, "variables")


def is_blank(column: Column) -> bool:
    """Whether the column has no value at all."""
    return all(
        words.NO_VALUE.fullmatch(c) or re.fullmatch(r"-999+(\.0*)?", c) for c in np.asarray(column.cells)
    )


def is_aside(column: Column, headings: list[str]) -> bool:
    """Whether the column only qualifies or identifies the values in another, and so is not the default."""
    if words.qualifies(column.heading) or (column.heading[:2] == "Q_" and column.heading[2:] in headings):
        return True
    identifies = re.search(r"\b(id|no|number|code)$", words.plain(column.heading))
    return bool(identifies and len(column.cells) > 1 and (column.cells == column.cells[0]).all())
