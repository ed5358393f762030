"""What the text around a table's values says of them: their units and their code for no value."""

import html
import re

import numpy as np
import xarray as xr

from nilometer_plugins.api import NilometerError, units
from nilometer_plugins.readers.table import words
from nilometer_plugins.readers.table.cells import Cells
from nilometer_plugins.readers.table.columns import Plan

_SCALED = r"(?:0?\.0*1(?!\d) ?|1/10 |(?:ten|hundred)ths )[^\n;,()]+"


def under(row: list[str], cells: Cells, found: Plan) -> list[str]:
    """The cells of a subheading that stand over the chosen columns."""
    over = {column.heading: cell for column, cell in zip(cells.columns[::-1], row[::-1], strict=False)}
    if cells.separator != " ":
        over = {column.heading: cell for column, cell in zip(cells.columns, row, strict=False)}
    return [over.get(column.heading, "") for column in found.values]


def declared_codes(notes: str, missing: tuple[str, ...]) -> list[float]:
    stated = re.findall(
        r"(?:missing|no[ _]?data|fill)[ _a-z]{0,20}[:=,;\s]+(-\d+\.?\d*|9{3,}\.?\d*)", notes, re.I
    )
    return [float(code) for code in (*stated, *missing) if re.fullmatch(r"-?\d+\.?\d*", code)]


def stated_units(cells: Cells, found: Plan, array: xr.DataArray) -> str | None:
    """The units by a column of them, the headings, a row under the headings, or a note."""
    rows = ([cell.strip("()[]") for cell in under(row, cells, found)] for row in cells.subheadings)
    places = [
        set(found.roles["units"].cells) if "units" in found.roles else set(),
        {words.split_units(column.heading)[1] for column in found.values},
        *({cell for cell in row if words.is_units(cell)} for row in rows),
    ]
    for place in places:
        stated = {units.canonical(each) for each in place if each}
        if len(stated) > 1:
            raise NilometerError(
                f"its values are in different units: {', '.join(sorted(stated))}. Convert them."
            )
        if stated:
            return stated.pop()
    volume = re.search(r"_(taf|af|mcm)$", found.values[0].heading, re.I)
    if volume and array.sizes.get("time", 0) > 1 and np.diff(array["time"]).min() == np.timedelta64(1, "D"):
        return f"{volume[1]}/day"
    return _noted_units(cells, found, array)


def _noted_units(cells: Cells, found: Plan, array: xr.DataArray) -> str | None:
    """By the column's line in a legend, a note of units, or a title that scales a table of whole numbers."""
    notes, name = html.unescape(cells.notes), re.escape(_name(found))
    patterns = [
        rf"^[\W\d]*{name}\s*[:=].*?(?:\bin |\()\(?({_SCALED})",
        rf"^[\W\d]*{name}(?:\s*[:=]|  |\t).*(?:\(|, | in )([^\n(),]+)\)? *$",
        r"\b(?:units?(?: of measure)?|einheit|eenheid|unité)\"?[ \t]*[:=,;\t][ \t,;\"\[]*([^\n,;\t\"\]]+)",
    ]
    if not (array.fillna(0) % 1).any() and (found.across != "variables" or len(cells.columns) == 2):
        patterns.append(rf"(?:\bin |\()({_SCALED})")
    for pattern in patterns:
        if (noted := re.search(pattern, notes, re.I | re.M)) and words.is_units(noted[1].strip()):
            return noted[1].strip()
    return None


def _name(found: Plan) -> str:
    return str(found.roles["variable"].cells[0] if "variable" in found.roles else found.values[0].heading)


def trace_code(cells: Cells, found: Plan) -> float:
    """The number that a legend gives for too little to measure, as KNMI's does; otherwise NaN."""
    noted = re.search(rf"^[\W\d]*{re.escape(_name(found))}\s*[:=].*\((-\d) \w+ <", cells.notes, re.M)
    return float(noted[1]) if noted else np.nan


def without_scale(stated: str) -> tuple[int, str]:
    """What to divide values in units like `0.1 mm` by, and the units that they then have."""
    if spelt := re.fullmatch(r"(ten|hundred)ths (?:of )?(?:an? )?(.+)", stated, re.I):
        return 10 if spelt[1].lower() == "ten" else 100, spelt[2]
    scaled = re.fullmatch(r"0?\.(0*1) ?(.+)", stated.replace("1/10 ", "0.1 "))
    return (10 ** len(scaled[1]), scaled[2]) if scaled else (1, stated)
