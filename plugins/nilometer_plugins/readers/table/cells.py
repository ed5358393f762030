"""A table as columns of text, apart from the titles, comments and footers around it."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cache
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from nilometer_plugins.api import NilometerError
from nilometer_plugins.readers.table import words
from nilometer_plugins.readers.table.outline import COMMENT, Outline, is_key, outline, separator_of, split

MAX_CELLS = 2**25
MAX_COLUMNS = 20_000


@dataclass(frozen=True)
class Column:
    heading: str
    cells: Any
    """Strings, without blanks around them."""
    lines: Any
    """The line of the file that each cell is on."""

    def fault(self, cell: str, problem: str) -> NilometerError:
        """An error about the first cell that reads `cell`."""
        line = self.lines[np.argmax(self.cells == cell)]
        return NilometerError(f"line {line}, column '{self.heading}': {cell[:60]!r} {problem}")


@dataclass(frozen=True)
class Cells:
    columns: list[Column]
    named: bool
    """Whether the headings are the file's own."""
    subheadings: list[list[str]]
    notes: str
    """The text above and below the table."""
    separator: str
    restarts: tuple[int, ...] = ()
    """The rows at which the headings come again and the dates start over."""

    def part(self, number: int) -> "Cells":
        """One of the tables that follow each other under the same headings, counted from 1."""
        edges = [0, *self.restarts, None]
        if number >= len(edges):
            raise NilometerError(f"it has no table {number}. Set `table` to at most {len(edges) - 1}.")
        rows = slice(edges[number - 1], edges[number])
        columns = [replace(each, cells=each.cells[rows], lines=each.lines[rows]) for each in self.columns]
        return replace(self, columns=columns, restarts=())

    def renamed(self, headings: list[str]) -> "Cells":
        """The first columns alone, under these headings."""
        columns = [replace(each, heading=name) for each, name in zip(self.columns, headings, strict=False)]
        return replace(self, columns=columns, named=True, subheadings=[])


def cells_of(text: str, separator: str | None = None) -> Cells:
    """The table in `text`. One whose dates run across the page is turned."""
    if stated := re.match(r'"?sep=(.)"?\n', text):
        separator, text = separator or stated[1], text[stated.end() - 1 :]
    if turned := _turned(text, separator):
        text, separator = turned, "\t"
    if (found := outline(text, separator)) is None:
        raise NilometerError(
            "it has no rows with a date or year and a number. Head the column of dates 'date' or 'year', "
            "or set `separator`."
        )
    *above, body = text.split("\n", found.start)
    if any(mark in body for mark in ("#", "%", "//", "!")):
        body = COMMENT.sub("", body)
    grid = _grid(body, found)
    lines = np.arange(len(grid[0])) + found.start + 1
    is_data, below, again = _sort_rows(grid, lines, found, above)
    grid, lines = [cells[is_data] for cells in grid], lines[is_data]
    headings = _headings(found, grid)
    for cells in grid[len(headings) :]:
        if (extra := np.array([cell[:1].isdigit() or cell[1:2].isdigit() for cell in cells])).any():
            raise NilometerError(
                f"line {lines[extra][0]} has more cells than the table has columns ({len(headings)}). If its "
                "numbers hold commas, quote them or separate the columns with semicolons."
            )
    columns = [Column(name, cells, lines) for name, cells in zip(headings, grid, strict=False)]
    keys, starts = grid[found.key], np.unique(np.searchsorted(lines, again))
    restarts = tuple(int(i) for i in starts if 0 < i < len(keys) and keys[i] in keys[:i])
    notes = "\n".join(above + below)
    return Cells(columns, bool(found.headings), found.subheadings, notes, found.separator, restarts)


def _grid(body: str, found: Outline) -> list[Any]:
    separator, lines = found.separator, body.split("\n")
    if len(lines) * found.width > MAX_CELLS or found.width > MAX_COLUMNS:
        raise _too_large()
    if separator == " ":
        glued = re.sub(r"-(?<=\d-)(?=99+\.9)", " -", body)  # a missing code may fill its whole field
        separator, lines = "\t", _tabbed(glued.split("\n"), found)
        body = "\n".join(lines)
    width = max(found.width, len(found.headings or ()), max(map(str.count, lines, repeat(separator))) + 1)
    if len(lines) * width > MAX_CELLS or width > MAX_COLUMNS:
        raise _too_large()
    try:
        frame = pd.read_csv(
            io.StringIO(separator * (width - 1) + "\n" + body),
            sep=separator,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError:
        line = next((i for i, each in enumerate(lines, found.start + 1) if each.count('"') % 2), "?")
        raise NilometerError(f"line {line} opens a quotation that is never closed. Mend it.") from None
    grid = [frame[column].to_numpy()[1:] for column in frame]
    padding = (" " + separator, " \n", ' "', '" ', *["\t"] * (separator != "\t"))
    if body.endswith(" ") or any(each in body for each in padding):
        grid = [np.array(list(map(str.strip, cells)), object) for cells in grid]
    if "'" in body:  # single quotes, or a spreadsheet's mark for a number kept as text
        unquote = re.compile(r"^'(?:(.*)'|([-\d][^a-z]*))$").sub
        grid = [
            np.array([unquote(r"\1\2", c) if c[:1] == "'" else c for c in cells], object) for cells in grid
        ]
    return grid


def _too_large() -> NilometerError:
    return NilometerError(
        f"it is past the limit of {MAX_CELLS:,} cells or {MAX_COLUMNS:,} columns. Split it, or use netCDF."
    )


def _tabbed(lines: list[str], found: Outline) -> list[str]:
    """Lines of aligned text with tabs between the cells. A blank cell is placed by the alignment."""
    tabbed = ["\t".join(split(line, " ")) for line in lines]
    tabs = [line.count("\t") for line in tabbed]
    full = lines[tabs.index(found.width - 1)] if found.width - 1 in tabs else ""
    spans = [word.span() for word in re.finditer(r"\S+", full)]
    short = [i for i, count in enumerate(tabs) if count < found.width - 1 and tabbed[i]]
    last = max((i for i, count in enumerate(tabs) if count >= found.width - 1), default=0)
    for i in short:
        cells = tabbed[i].split("\t")
        if len(cells) <= found.key + 1 or not is_key(cells[found.key]):
            continue
        for side in (1, 0):
            edges = {word.span()[side]: word[0] for word in re.finditer(r"\S+", lines[i])}
            if "  " in full and set(edges) <= {span[side] for span in spans}:
                tabbed[i] = "\t".join(edges.get(span[side], "") for span in spans)
                break
        else:
            flagged = not is_key(full.split()[-1]) and len(cells) == found.width - 1 if full else False
            if i < last and not flagged:
                raise NilometerError(
                    f"line {i + found.start + 1} has {len(cells)} cells where others have {found.width}, "
                    "and nothing shows which are absent. Write NaN for each missing value."
                )
    return tabbed


def _sort_rows(
    grid: list[Any], lines: Any, found: Outline, above: list[str]
) -> tuple[Any, list[str], list[int]]:
    """Which rows are data, the text of the others, and the lines that repeat the headings.

    A row that may be damaged data is refused.
    """
    keys = grid[found.key]
    is_data = np.strings.isdigit(keys.astype("U1"))
    is_data[~is_data] = list(map(cache(is_key), keys[~is_data]))
    titled = [row for line in above[-8:] if any(row := split(line, found.separator)) and not is_key(row[0])]
    for row in (row for row in titled if row[0][:1].isdigit() and len(row) <= len(grid)):  # such as `24N 24S`
        is_data &= np.any([cells != cell for cells, cell in zip(grid, row, strict=False)], axis=0)
    rows, again = np.flatnonzero(is_data), []
    for i in rows[:-20:-1]:  # a footer may begin with a digit
        row = [cells[i] for cells in grid]
        if is_key(keys[i]) or any(map(words.NUMBER.fullmatch, row)):
            break
        is_data[i] = False
    last, notes = np.flatnonzero(is_data).max(initial=0), []
    others = np.flatnonzero(~is_data)
    others = others[np.any([cells[others] != "" for cells in grid], axis=0)]
    for i in others:
        row = [cells[i] for cells in grid]
        titles = bool(found.headings) and sum(map(bool, row)) > 1 and words.role_of(keys[i]) is not None
        repeats = found.headings and row[: len(found.headings)] == found.headings
        again += [lines[i]] if repeats else []
        among_data = i < last or (re.search(r"\d[-/.]\d+[-/.]\d", keys[i]) and keys[i].count(" ") < 2)
        if among_data and not repeats and (titles or any(map(words.NUMBER.fullmatch, row))):
            problem = "starts a second table" if titles else f"has {keys[i][:60]!r} in place of a date"
            raise NilometerError(f"line {lines[i]} {problem}. Mend or remove it.")
        notes.append(" ".join(filter(None, row)))
    if not is_data.any():
        raise NilometerError("it has headings but no rows of data. Fetch or save it again.")
    return is_data, notes, again


def _headings(found: Outline, grid: list[Any]) -> list[str]:
    headings = list(found.headings or [""] * found.width)
    surplus = len(headings) - found.width if found.separator == " " else 0
    if surplus == -1:
        clock = re.match(r"\d+:\d\d", grid[found.key + 1][0])
        headings.insert(found.key + 1 if clock else 0, "hour" if clock else "")
    elif surplus > 0 and not (grid[found.width] != "").any() and not any(map(words.months_named, headings)):
        rest = [" ".join(headings[1:])] if found.width == 2 else [""] * (found.width - 1)  # names with spaces
        headings = [headings[0], *rest]
    counts = Counter(headings)
    for row in found.subheadings if found.separator != " " else ():  # headings that run over several lines
        for i, (name, cell) in enumerate(zip(found.headings or (), row, strict=False)):
            if counts[name] > 1 and cell.replace(" ", "").isalpha() and not words.is_units(cell):
                headings[i] += "" if words.role_of(name) else f" {cell}"
    return [" ".join(name.split()) or f"column {i}" for i, name in enumerate(headings, 1)]


def _turned(text: str, separator: str | None) -> str | None:
    """The table with rows for columns, if a line of dates or years heads it and no column has them."""
    head = text[: 2**20].split("\n", 60)[:60]
    if (separator := separator or separator_of(head)) is None:
        return None
    rows = [[] if COMMENT.match(line) else split(line, separator) for line in head]
    for top, row in enumerate(rows):
        stamps = [cell for cell in row if words.is_date(cell) or re.fullmatch(r"(1[5-9]|2[0-3])\d\d", cell)]
        if len(stamps) >= max(3, sum(map(bool, row)) - 4) and stamps in (
            sorted(set(stamps)),
            [*filter(words.is_date, row)],
        ):
            labels = row.index(stamps[0])
            under = [cell for other in rows[top + 1 :] for cell in other[:labels]]
            by_month = all(map(words.months_named, filter(None, under[:12])))
            clocks = {"time", "init", "year"} & set(map(words.role_of, row[:labels]))
            if (
                not labels
                or any(map(words.is_date, under))
                or (clocks and any(map(is_key, under)) and not by_month)
            ):
                return None
            break
        if sum(map(is_key, row)) > 2 or any(map(words.is_date, row[:1])):
            return None
    else:
        return None
    if text.count(separator) > MAX_CELLS:
        raise _too_large()
    notes = "".join(f"# {line}\n" for line in head[:top])
    within = [words.role_of(cell) for cell in row[:labels]]
    if within in (["day"], ["doy"], ["month", "day"]) and stamps[0].isdigit():
        return notes + _by_day(text.split("\n")[top:], separator, labels, stamps)
    table = [split(line, separator) for line in text.split("\n")[top:] if not COMMENT.match(line)]
    table = [each for each in table if any(each[labels:])]
    turned = io.StringIO()
    writer = csv.writer(turned, delimiter="\t", lineterminator="\n")
    kind = words.role_of(row[0])
    prefix = f"{kind} " if kind == "member" else ""
    writer.writerow(
        ["date" if words.is_date(stamps[0]) else "year", *(prefix + each[0] for each in table[1:])]
    )
    for i in (i for i, cell in enumerate(row) if i >= labels and is_key(cell)):
        writer.writerow([each[i] if i < len(each) else "" for each in table])
    return f"{notes}# columns: {kind}s\n{turned.getvalue()}"


def _by_day(lines: list[str], separator: str, labels: int, years: list[str]) -> str:
    """A row for each day, from a row for each day of the year and a column for each year."""
    headings, *rows = (split(line, separator) for line in lines if not COMMENT.match(line))
    table = [["year", *headings[:labels], "value"]]
    for i in map(headings.index, years):
        filled = (row for row in rows if len(row) > i and not words.NO_VALUE.fullmatch(row[i]))
        table += [[headings[i], *row[:labels], row[i]] for row in filled]
    return "\n".join(map("\t".join, table))
