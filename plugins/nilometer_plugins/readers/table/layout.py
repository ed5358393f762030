"""From the columns of a table to an array: long, wide, or years by months."""

import re
from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from nilometer_plugins.api import NilometerError, Reader, month_of, year_of
from nilometer_plugins.readers._dates import from_parts
from nilometer_plugins.readers._records import assemble
from nilometer_plugins.readers.table import clock, dates, numbers, words
from nilometer_plugins.readers.table.cells import Cells, Column
from nilometer_plugins.readers.table.columns import Plan, is_aside, is_blank, label_of, plan
from nilometer_plugins.readers.table.notes import (
    declared_codes,
    stated_units,
    trace_code,
    under,
    without_scale,
)

if TYPE_CHECKING:
    from nilometer_plugins.readers.table import TableOptions

_DUPLICATES = (
    "Set `duplicates` to first, last or mean; or, if the rows are of different places, name the column "
    "that says so in `station_column`."
)


def variables_of(found: Plan) -> list[str]:
    """The names to choose from."""
    if "variable" in found.roles:
        return list(pd.unique(found.roles["variable"].cells))
    if found.across != "variables":
        return []
    short = [words.split_units(column.heading)[0] for column in found.values]
    counts = Counter(short)
    names = [name if counts[name] == 1 else c.heading for name, c in zip(short, found.values, strict=True)]
    counts = Counter(names)
    return [
        name if counts[name] == 1 else f"{name} #{names[:i].count(name) + 1}" for i, name in enumerate(names)
    ]


def to_array(
    cells: Cells, variable: str | None, options: "TableOptions", default: str | None
) -> xr.DataArray:
    """The chosen variable of the table."""
    cells = cells.part(options.table) if options.table else cells
    whole = plan(cells, options)
    found, name = _chosen(whole, variable, default)
    decimal = options.decimal or numbers.decimal_mark(
        [*found.values, *whole.values], cells.separator, cells.notes
    )
    declared = declared_codes(cells.notes, options.missing)
    values = np.stack([numbers.numbers(column, decimal, options.missing) for column in found.values], axis=1)
    values[values == trace_code(cells, found)] = 0
    values = numbers.without_codes(values, declared)
    if np.isnan(values).all():
        raise NilometerError(
            f"every value of '{name}' is missing. Check the file, or choose another `variable`."
        )
    labels, attrs = _when(found, options)
    places = _who_and_where(found, labels)
    if found.across in ("months", "days"):  # the cells before and after the record only fill the rows
        filled = labels["time"][~np.isnan(values)]
        if np.isnat(filled).any():
            raise NilometerError("it has a value on a day that its month does not have. Remove it.")
        inside = (labels["time"] >= filled.min()) & (labels["time"] <= filled.max())
        labels = {dim: np.broadcast_to(each, values.shape)[inside] for dim, each in labels.items()}
        values = values[inside]
    several = f"It holds {len(cells.restarts) + 1} tables: choose one by its number in `table`."
    array = assemble(labels, values, options.duplicates, several if cells.restarts else _DUPLICATES)
    array = array.assign_coords(places or _places_in_subheadings(cells, found))
    if "station" in found.roles and array.sizes.get("station") == 1 and not options.station:
        array = array.squeeze("station")
    array = _in_units(array, cells, found, options.units)
    if options.timezone:
        attrs["timezone"] = options.timezone
    return array.rename(name).assign_attrs(attrs)


def _in_units(array: xr.DataArray, cells: Cells, found: Plan, given: str | None) -> xr.DataArray:
    """With its units. Tenths are scaled even if units are `given`, unless those are themselves tenths."""
    try:
        scale, stated = without_scale(stated_units(cells, found, array) or "")
    except NilometerError:
        if not given:
            raise
        scale, stated = 1, given
    if scale > 1 and re.match(r"m\b(?!/)", stated) and (array.fillna(0) % 1).any():
        scale, stated = 1, ""  # a depth, as in `soil temperature (0.1 m)`
    if given and without_scale(given)[0] > 1:
        scale = 1
    return (array / scale).assign_attrs({"units": given or stated} if given or stated else {})


def _chosen(found: Plan, variable: str | None, default: str | None) -> tuple[Plan, str]:
    names = variables_of(found)
    if not found.values:
        raise NilometerError(
            "it has no column of numbers beside the dates. Check the file, or set `separator`."
        )
    if "variable" in found.roles:
        asked = [c for c in found.values if c.heading == variable and variable not in names]
        name = Reader.choose(None if asked else variable, names, default)
        rows = found.roles["variable"].cells == name

        def cut(column: Column) -> Column:
            return replace(column, cells=column.cells[rows], lines=column.lines[rows])

        values = found.values
        if found.across == "variables":
            headed = [column for column in values if "value" in column.heading.lower()]
            values = asked or headed[:1] or _chosen(Plan({}, values, "variables"), None, None)[0].values
        roles = {role: cut(column) for role, column in found.roles.items()}
        return Plan(roles, [*map(cut, values)], found.across), asked[0].heading if asked else name
    headings = [column.heading for column in found.values]
    if found.across != "variables":
        one = [column for column in found.values if column.heading.casefold() == (variable or "").casefold()]
        if one and found.across in ("stations", "members", "models"):
            return Plan(found.roles, one[:1], "variables"), one[0].heading
        return found, variable or default or "value"
    if headings.count(variable or "") == 1:
        variable = names[headings.index(variable or "")]
    elif variable is None and (default or "").casefold() in map(str.casefold, names):
        variable = default
    elif variable is None:
        main = [
            name for name, c in zip(names, found.values, strict=True) if not is_aside(c, headings)
        ] or names
        main = [name for name in main if not is_blank(found.values[names.index(name)])] or main[:1]
        if len(main) > 1:
            listed = ", ".join(f"'{name}'" for name in main[:40]) + (", ..." if len(main) > 40 else "")
            raise NilometerError(
                f"it has several columns of values: {listed}. Choose one with `variable`, or set `columns` "
                "to stations, members or models to read them all."
            )
        variable = main[0]
    name = Reader.choose(variable, names)
    chosen = Plan(found.roles, [found.values[names.index(name)]], "variables")
    return chosen, "value" if variable and len(names) == 1 and re.fullmatch(r"column \d+", name) else name


def _when(found: Plan, options: "TableOptions") -> tuple[dict[str, Any], dict[str, Any]]:
    """The labels in time, each of shape (row, 1) or (row, column), and the attributes that they imply."""
    roles, headings = found.roles, [column.heading for column in found.values]
    if found.across == "months":
        named = [
            (int(each), 1) if each.isdigit() else words.months_named(each) or (0, 0) for each in headings
        ]
        time = clock.across_months(roles["year"], [month for month, _ in named], options)
        if "day" in roles:
            day = numbers.whole_numbers(roles["day"])[:, None]
            return {"time": from_parts(year_of(time), month_of(time), day)}, _step("day", 1)
        return {"time": time}, _step("month", named[0][1])
    stamps = clock.times(roles, options)
    across = np.array([[label_of(each, found.across) for each in headings]])
    init = roles.get("init") or (
        Column("init", np.array([options.init], object), [0]) if options.init else None
    )
    issued = dates.stamps(init, options) if init else None
    lead = None
    if found.across == "leads":
        issued, stamps, lead = issued or stamps, None, (headings[0], across)
    elif "lead" in roles and issued:
        lead = roles["lead"].heading, _complete(roles["lead"])
    if issued and (stamps or lead):
        if stamps and len(issued.local) < len(stamps.local):
            issued = replace(issued, local=np.repeat(issued.local, len(stamps.local)))
        labels, step = clock.forecast_labels(issued, stamps, lead, options)
        return {dim: each.reshape(len(each), -1) for dim, each in labels.items()}, _step(step, 1)
    if (stamps := stamps or issued) is None:
        if "month" in roles:
            return {"month": (clock.months(roles["month"])[0][:, None] - 1) % 12 + 1}, {"kind": "climatology"}
        raise NilometerError("none of its columns holds dates. Name the one that does in `time_column`.")
    time = dates.in_utc(stamps, options.timezone)[:, None]
    if found.across == "days":
        return {"time": from_parts(year_of(time), month_of(time), across)}, _step("day", 1)
    once_a_year = stamps.step == "month" and len(np.unique(month_of(time))) == 1 and not options.step
    return {"time": time}, _step(stamps.step, stamps.span) | ({"span": stamps.span} if once_a_year else {})


def _step(step: str | None, span: int) -> dict[str, Any]:
    return ({"step": step} if step else {}) | ({"span": span} if span > 1 else {})


def _complete(column: Column) -> Any:
    values = numbers.numbers(column, "," if any("," in cell for cell in column.cells[:100]) else ".")
    if (bad := ~np.isfinite(values)).any():
        raise column.fault(column.cells[bad][0], "leaves the row without its label. Fill it in.")
    return values


def _who_and_where(found: Plan, labels: dict[str, Any]) -> dict[str, Any]:
    """Add the models, members and sites to `labels`. The result is the stations' coordinates."""
    roles = found.roles
    for role in ("model", "member", "station"):
        if column := roles.get(role):
            if (column.cells == "").any():
                raise column.fault("", f"leaves the row without its {role}. Fill it in.")
            counted = role == "member" and all(cell.isdigit() for cell in set(column.cells))
            labels[role] = (column.cells.astype(np.int64) if counted else column.cells)[:, None]
    if found.across in ("members", "models", "stations"):
        role, names = found.across[:-1], [label_of(column.heading, found.across) for column in found.values]
        if role in labels:
            raise NilometerError(f"it has a column of {found.across} already. Leave out `columns`.")
        if role == "member" and (len(set(names)) < len(names) or len(set(map(type, names))) > 1):
            names = list(range(len(names)))
        labels[role] = np.array([names])
    if "lat" not in roles or "lon" not in roles or found.across == "stations":
        return {}
    if "station" not in roles:
        lat, lon = (_complete(roles[role]) for role in ("lat", "lon"))
        points = len(set(zip(lat, lon, strict=True)))
        if points == 1:
            return {}
        if points > max(len(set(lat)), len(set(lon))) or 1 in (len(set(lat)), len(set(lon))):
            labels |= {"lat": lat[:, None], "lon": lon[:, None]}
            return {}
        labels["station"] = (roles["lat"].cells + " " + roles["lon"].cells)[:, None]
    first = ~pd.Series(labels["station"][:, 0]).duplicated().to_numpy()
    places = {role: replace(roles[role], cells=roles[role].cells[first]) for role in ("lat", "lon")}
    return {role: ("station", _degrees(column.cells)) for role, column in places.items()}


def _degrees(cells: Any) -> Any:
    return pd.to_numeric(pd.Series([cell.replace(",", ".") for cell in cells]), errors="coerce").to_numpy(
        float
    )


def _places_in_subheadings(cells: Cells, found: Plan) -> dict[str, Any]:
    rows = {words.role_of(row[0]): row for row in cells.subheadings}
    if found.across != "stations" or "lat" not in rows or "lon" not in rows:
        return {}
    return {role: ("station", _degrees(under(rows[role], cells, found))) for role in ("lat", "lon")}
