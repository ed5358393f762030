"""The text format of the IRI's Climate Predictability Tool, version 10: grids, stations and indices.

A file is a run of blocks. Each has a line of `cpt:` tags, a row of column labels, and `cpt:nrow` rows. A
block keeps the tags of the one before it, unless it gives them anew.
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from nilometer_plugins.api import Array, File, NilometerError, Reader, Step

if TYPE_CHECKING:
    import xarray as xr

_TAG = re.compile(r"\b(?:cpt|cf):(\w+)\s*=\s*([^,;\t\"]*?)\s*(?=[,;\t\"]|\s(?:cpt|cf):|$)", re.I)
_DATE = re.compile(r"(\d{4})(?:-(\d\d?))?(?:-(\d\d?))?(?:T[\d:]*)?")
_MISSING_WORDS = ("", "nan", "na", "n/a", "#n/a")


@dataclass(frozen=True)
class Block:
    tags: dict[str, str]
    columns: list[str]
    about: dict[str, list[str]]
    """Rows such as `cpt:X` that describe the columns."""
    rows: list[tuple[int, list[str]]]
    """Each with its line number."""


@dataclass(frozen=True)
class Contents:
    blocks: list[Block]
    listed: dict[str, list[str]]
    """The lists before the first block: the targets `t`, and perhaps their starts `s`."""


class CPT(Reader):
    """CPT version 10 text: grids, stations or indices, observed or forecast."""

    name = "cpt"

    def recognises(self, file: File) -> bool:
        return bool(re.search(r"^\W*xmlns:cpt\s*=", file.opening[:2000], re.I | re.M))

    def variables(self, file: File) -> list[str]:
        return list(dict.fromkeys(block.tags["field"] for block in file.parsed(_parse).blocks))

    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        from nilometer_plugins.readers._records import assemble

        contents, name = file.parsed(_parse), self.choose(variable, self.variables(file))
        blocks = [block for block in contents.blocks if block.tags["field"] == name]
        first = blocks[0]
        for tag in ("units", "z", "row", "col"):
            if len({block.tags.get(tag) for block in blocks}) > 1:
                raise NilometerError(f"the blocks of '{name}' differ in cpt:{tag}. Name each field apart.")
        records = [_records(block, contents.listed) for block in blocks]
        kinds = {kind for _, block_kinds in records for kind in block_kinds}
        if len(kinds) > 1 or len({tuple(labels) for labels, _ in records}) > 1:
            raise NilometerError("its periods are of different lengths or kinds. Save each kind apart.")
        values = [_values(block, self.options.missing) for block in blocks]
        labels = {
            dim: np.concatenate(
                [np.broadcast_to(r[0][dim], v.shape).ravel() for r, v in zip(records, values, strict=True)]
            )
            for dim in records[0][0]
        }
        array = assemble(labels, np.concatenate([each.ravel() for each in values]), mend="Keep one of them.")
        if {"x", "y"} <= set(first.about) and "station" in array.dims:
            for axis, row in (("lat", "y"), ("lon", "x")):
                place = {
                    station: _number(text, f"cpt:{row.upper()}")
                    for block in blocks
                    for station, text in zip(block.columns, block.about.get(row, ()), strict=False)
                }
                array.coords[axis] = "station", [place.get(each, np.nan) for each in array["station"].values]
        step, span = kinds.pop()
        attrs = {key: first.tags[key] for key in ("units", "standard_name") if first.tags.get(key)}
        return array.rename(name).assign_attrs(attrs, step=step, span=span)


def _parse(file: File) -> Contents:
    lines = ((number, text) for number, text in enumerate(file.text.split("\n"), 1) if text.strip(' \t,;"'))
    contents, tags = Contents([], {}), {"field": "values"}
    for number, text in lines:
        found = {key.lower(): value for key, value in _TAG.findall(text)}
        if set(found) - {"nfields", "ncats"}:
            tags = tags | found
            contents.blocks.append(_block(tags, number, lines))
        elif found.get("ncats", "1") != "1":
            raise NilometerError("it holds the probabilities of categories. Give a file of values.")
        elif not found and (label := re.match(r"\W*cpt:(\w+)", text, re.I)):
            contents.listed[label[1].lower()] = _cells(text)[1:]
        elif not found and contents.blocks:
            raise NilometerError(f"line {number} is past the cpt:nrow rows of its block. Mend cpt:nrow.")
    if not contents.blocks:
        raise NilometerError("it has no line with cpt:field, so it is cut short. Fetch or save it again.")
    seen = {block.tags.get("t") for block in contents.blocks}
    if None not in seen and len(seen) < len(set(contents.listed.get("t", ()))):
        raise NilometerError(
            "it lacks some of the periods that cpt:T lists: it is cut short. Fetch it again."
        )
    return contents


def _cells(text: str) -> list[str]:
    """A line split at tabs, else at semicolons, commas or spaces, as a spreadsheet may have saved it."""
    mark = next((mark for mark in "\t;," if mark in text), None)
    cells = [cell.strip() for cell in next(csv.reader([text], delimiter=mark))] if mark else text.split()
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _block(tags: dict[str, str], number: int, lines: Iterator[tuple[int, str]]) -> Block:
    if not (tags.get("nrow", "").isdecimal() and tags.get("ncol", "").isdecimal()):
        raise NilometerError(f"line {number} does not give cpt:nrow and cpt:ncol as whole numbers. Add them.")
    if "c" in tags:
        raise NilometerError("it holds the probabilities of categories. Give a file of values.")
    height, width = int(tags["nrow"]), int(tags["ncol"])
    columns = _cells(next(lines, (0, ""))[1])
    corner = len(columns) == width + 1 and (not columns[0] or not re.search(r"\d", columns[0]))
    block = Block(tags, columns[corner:], {}, [])
    for at, text in lines:
        label, *cells = _cells(text)
        if _TAG.search(text):
            break
        if label.lower().startswith("cpt:"):
            block.about[label[4:].lower()] = cells
            continue
        padded = len(cells) < width and len(re.findall(r"[\t;,]", text)) >= width
        if len(cells) != width and not padded:
            raise NilometerError(
                f"line {at} has {len(cells)} values, but cpt:ncol is {width}. Mend it, or fetch the file again."
            )
        block.rows.append((at, [label, *cells, *[""] * (width - len(cells))]))
        if len(block.rows) == height:
            break
    places = [block.about[axis] for axis in "xy" if axis in block.about]
    if len(block.rows) < height or any(len(row) != width for row in [block.columns, *places]):
        raise NilometerError(
            f"the block at line {number} lacks the {height} rows and {width} columns that it declares. "
            "Mend it, or fetch the file again."
        )
    return block


def _number(text: str, where: str) -> float:
    if not re.fullmatch(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?", text, re.I):
        raise NilometerError(
            f"{where} has '{text}', which is not a number. Mend it, or list it in `missing`."
        )
    return float(text.lower().translate(str.maketrans(",d−", ".e-")))


def _values(block: Block, words: tuple[str, ...]) -> Array:
    missing = {word.lower() for word in (*_MISSING_WORDS, *words, block.tags.get("missing", ""))}
    try:
        values = np.array([cells[1:] for _, cells in block.rows], float)
    except ValueError:
        values = np.array(
            [
                [np.nan if cell.lower() in missing else _number(cell, f"line {at}") for cell in cells[1:]]
                for at, cells in block.rows
            ]
        )
    code = block.tags.get("missing", "-999")
    if re.search(r"\d", code):
        values[np.isclose(values, _number(code, "cpt:missing"), rtol=1e-6, atol=0)] = np.nan
    return values


def _records(block: Block, listed: dict[str, list[str]]) -> tuple[dict[str, Any], set[tuple[str, int]]]:
    """The labels of a block's values, which broadcast to (row, column), and its periods' step and span."""
    tags, heads = block.tags, [cells[0] for _, cells in block.rows]
    layout = tags.get("row", "").lower(), tags.get("col", "").lower()
    labels: dict[str, Any]
    if layout == ("y", "x") and "t" in tags:
        targets = [tags["t"]]
        lat = np.array([[_number(cells[0], f"line {at}")] for at, cells in block.rows])
        if (np.abs(lat) > 90).any():
            raise NilometerError("its rows do not start with latitudes. Put them in the first column.")
        labels = {
            "lat": lat,
            "lon": np.array([_number(each, "the row of longitudes") for each in block.columns]),
        }
    elif layout[0] == "t" and layout[1] in ("station", "index"):
        targets, labels = heads, {"station": np.array(block.columns)}
    else:
        raise NilometerError(
            "it is neither a dated grid (cpt:row=Y, cpt:col=X, cpt:T) nor a table of stations or indices by "
            "date (cpt:row=T). Give one of those."
        )
    periods = [_period(each) for each in targets]
    starts, kinds = np.array([[each[0]] for each in periods]), {each[1:] for each in periods}
    if "m" in tags:
        labels["member"] = int(_number(tags["m"], "cpt:M"))
    if "s" not in tags and "s" not in listed:
        return labels | {"time": starts.astype("M8[s]")}, {(step.value, span) for step, span in kinds}
    step = periods[0][1]
    if len(targets) > 1 and len(listed.get("s", ())) == len(targets):
        inits = np.array([[_period(each)[0]] for each in listed["s"]])
    elif "s" in tags:  # in a table, it is the start of the first row, and the others have the same lead
        inits = step.add(starts, -step.between(_period(tags["s"])[0], starts[0, 0]))
    else:
        raise NilometerError("cpt:S does not list one start for each target. Mend it.")
    labels |= {"init": step.add(inits, 0).astype("M8[s]"), "lead": step.between(inits, starts)}
    return labels, {(step.value, span) for step, span in kinds}


def _period(text: str) -> tuple[np.datetime64, Step, int]:
    """The start, step and span of 1982, 1982-06, 1982-06/08, 1982-12/1983-02, 1982-06-01/08-31 and the like."""
    begin, _, end = text.partition("/")
    try:
        if not (match := _DATE.fullmatch(begin.strip())):
            raise ValueError
        first = [int(part) for part in match.groups() if part]
        given = [int(part) for part in end.split("T")[0].split("-")] if end else []
        if len(given) > len(first):
            raise ValueError
        last = first[: len(first) - len(given)] + given
        if last < first and len(given) == len(first) - 1:  # into the next year
            last[0] += 1
        start, stop = (
            np.datetime64("-".join([f"{p[0]:04}", *(f"{n:02}" for n in p[1:])]), "D") for p in (first, last)
        )
        if stop < start:
            raise ValueError
    except ValueError:
        raise NilometerError(
            f"'{text}' is not a date or period. Write it like 1982-06 or 1982-06/08."
        ) from None
    step = [Step.YEAR, Step.MONTH, Step.DAY][len(first) - 1]
    if step is Step.DAY and first[2] == 1 and str(Step.DAY.add(stop, 1)).endswith("-01"):
        step = Step.MONTH
    return start, step, int(step.between(start, stop)) + 1
