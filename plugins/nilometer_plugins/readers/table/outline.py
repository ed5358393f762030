"""Finding a table in text, from its first lines: the separator, the headings and the first row."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from nilometer_plugins.readers.table import words

COMMENT = re.compile(r'^[ \t]*"?(?:#(?!N/A|[A-Z/0]+[!?]|#*[,;\t]\s*-?\d|\d{1,3}[,;\t])|%|//|!).*', re.M)
_SAMPLE_LINES = 600
_FIELD_WIDTH = re.compile(r"\d+[sdn]")
"""USGS's RDB has a row of these under its headings."""
_CLOCKS = ("init", "year", "time", "month")


@dataclass(frozen=True)
class Outline:
    separator: str
    """A space stands for any run of blanks."""
    key: int
    """The column whose dates or years tell the rows of data from other lines."""
    start: int
    """How many lines come before the data."""
    width: int
    headings: list[str] | None
    subheadings: list[list[str]]


def split(line: str, separator: str) -> list[str]:
    """The cells of one line."""
    line = line.replace("\t", " ").strip() if separator == " " else line
    if '"' not in line:
        return line.split() if separator == " " else [cell.strip() for cell in line.split(separator)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def is_key(cell: str) -> bool:
    """Whether the cell could say when a row is."""
    return bool(words.NUMBER.fullmatch(cell) or words.is_date(cell) or words.months_named(cell))


def outline(text: str, separator: str | None = None) -> Outline | None:
    """The outline of the table in `text`, if it holds one with dates down a column."""
    lines = text[: 2**20].split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    found = separator or separator_of(lines)
    if found is None:
        return None
    return _outline(lines, found) or (_outline(lines, " ") if found == "\t" and not separator else None)


def _outline(lines: list[str], separator: str) -> Outline | None:
    rows = [[] if COMMENT.match(line) else split(line, separator) for line in lines]
    rows = [[] if all(map(_FIELD_WIDTH.fullmatch, row)) else _with_annual(row) for row in rows]
    body = [row for row in rows if _has_data(row)] or [
        row for row in rows if row and (is_key(row[0]) or row[0][:1].isdigit())
    ]
    if not body:
        return None
    counts = Counter(map(len, body))
    width = max(counts, key=lambda size: (counts[size], size))
    if named := _named_clock(rows, width):
        top, key = named
    elif (column := _unnamed_clock([row for row in body if len(row) == width])) is not None:
        top, key = -1, column
    else:
        return None
    starts = (i for i, row in enumerate(rows) if i > top and _opens(row, key, width, top >= 0))
    if (start := next(starts, None)) is None:
        return None
    if top < 0:
        top = _heading_line(rows[:start], width)
    if top < 0:
        return Outline(separator, key, start, width, _commented(lines[:start], separator, width), [])
    headings = rows[top]
    if separator == " " and len(headings) > width:
        spaced = (re.split(r"\s{2,}", lines[top].strip()), re.split(r"\s+(?![(\[])", lines[top].strip()))
        headings = next((each for each in spaced if len(each) == width), headings)
    start = next((i for i in range(top + 1, start) if _is_undated_data(rows[i], key, rows[start])), start)
    commented = (split(line.lstrip("#"), separator) for line in lines[top + 1 : start] if line[:1] == "#")
    below = [*rows[top + 1 : start], *(row for row in commented if len(row) == width and _has_units(row))]
    return Outline(separator, key, start, width, headings, [row for row in below if any(row)])


def _with_annual(row: list[str]) -> list[str]:
    """`Year` after twelve months, with no heading before them, is over the annual values."""
    names = [cell for cell in row if cell]
    if len(names) == 13 and names[-1].lower() == "year" and all(map(words.month_named, names[:12])):
        return ["annual" if cell == names[-1] else cell for cell in row]
    return row


def _has_units(row: list[str]) -> bool:
    return any(words.is_units(cell.strip("()[]")) and not words.role_of(cell) for cell in row[1:])


def separator_of(lines: list[str]) -> str | None:
    """The separator that splits the most lines into dates and numbers."""
    lines = [line for line in lines if line.strip() and not COMMENT.match(line)]
    lines = lines[:10] + lines[10 :: len(lines) // 40 + 1]
    scores = {each: sum(_has_data(split(line, each)) for line in lines) for each in "\t;|, "}
    best = max(scores.values())
    return next(each for each, score in scores.items() if score > best / 3) if best else None


def _is_undated_data(row: list[str], key: int, dated: list[str]) -> bool:
    """Whether a row under the headings has numbers and a damaged date, and so is no subheading."""
    damaged = len(row) > key and (words.NO_VALUE.fullmatch(row[key]) or re.search(r"\d{4}", row[key]))
    apart = len(row) == len(dated) and not any(a and b for a, b in zip(row, dated, strict=True))
    return (
        bool(damaged) and any(map(words.NUMBER.fullmatch, row)) and not (apart and sum(map(bool, dated)) > 1)
    )


def _has_data(row: list[str]) -> bool:
    keys = sum(map(is_key, row[:40]))
    if keys == 1 and len(row) > 1 and words.is_date(row[0]):
        return all(map(words.NO_VALUE.fullmatch, row[1:]))
    return keys > 1


def _named_clock(rows: list[list[str]], width: int) -> tuple[int, int] | None:
    """The line and column of a heading such as `date` that has dates under it."""
    filled = [(i, row) for i, row in enumerate(rows) if any(row)]
    candidates: list[tuple[bool, int, int, int]] = []
    seen = 0
    for place, (i, row) in enumerate(filled):
        roles = [words.role_of(cell) for cell in row[:40]] if len(row) >= max(2, width // 2) else []
        for key in (roles.index(role) for role in _CLOCKS if role in roles):
            if _heads(row, key, [other for _, other in filled[place + 1 : place + 7]]):
                if candidates and candidates[-1][2:] == (i - 1, key) and _has_units(row):
                    break  # `UTC, degrees_north` under `time, latitude`
                names = sum(
                    bool(cell.strip("-")) and not is_key(cell) and not words.is_units(cell.strip("()[]"))
                    for cell in row
                )
                candidates.append((abs(len(row) - width) <= 1, min(names, 2), i, key))
                seen = 0
                break
        else:
            seen += _has_data(row) and any(map(is_key, row[:3])) and len(row) == width
        if seen > (0 if candidates and max(candidates)[0] else 4):
            break
    return max(candidates)[2:] if candidates else None


def _heads(row: list[str], key: int, below: list[list[str]]) -> bool:
    """Whether the row is headings with times under `key`, and not a note such as `type,period,day`."""
    below = [other for other in below if len(other) > key]
    first = next((other for other in below if is_key(other[key]) or other[key][:1].isdigit()), None)
    if first is None or any(map(words.is_date, row)):
        return False
    astray = words.role_of(row[key]) == "time" and not words.is_date(first[key]) and words.is_date(first[0])
    return not astray


def _unnamed_clock(body: list[list[str]]) -> int | None:
    def is_year(cell: str) -> bool:
        return bool(re.fullmatch(r"([12]\d|[5-9])\d\d([.,]\d+)?|[12]\d{3}[01]\d([0-3]\d)?", cell))

    for test, columns in ((words.is_date, 40), (is_year, 2)):
        for key in range(min(columns, len(body[0]))):
            if sum(test(row[key]) for row in body) >= len(body) / 2:
                return key
    return None


def _opens(row: list[str], key: int, width: int, under_headings: bool) -> bool:
    """Whether the data can start with this row. NOAA PSL puts the first and last year above them."""
    if len(row) <= key:
        return False
    if under_headings:
        return is_key(row[key]) or row[key][:1].isdigit()
    filled = [cell for cell in row if cell]
    years = len(filled) == 2 and width > 12 and all(re.fullmatch(r"\d{4}", cell) for cell in filled)
    prose = len(row) != width and not all(is_key(c) or words.NO_VALUE.fullmatch(c) for c in row)
    dated = is_key(row[key]) and not words.months_named(row[key])
    return dated and (len(row) > 1 or words.is_date(row[0])) and not years and not prose


def _heading_line(rows: list[list[str]], width: int) -> int:
    """The nearest line above the data that names its columns, or -1."""
    for i in reversed(range(len(rows))):
        named = [cell for cell in rows[i][1:] if cell]
        if 0 < len(named) < 3 and (words.is_date(named[-1]) or rows[i][0].endswith(":")):
            break  # the end of a list of keys and values
        fits = width - 1 <= len(rows[i]) <= width and len(named) >= max(1, (width - 1) // 2)
        place = fits and words.role_of(rows[i][0]) in ("lat", "lon", "elevation")
        if fits and not place and not all(words.is_units(cell.strip("()[]")) for cell in named):
            return i
    return -1


def _commented(lines: list[str], separator: str, width: int) -> list[str] | None:
    """Headings that stand in a comment."""
    for line in [*reversed(lines[-5:]), *lines[:1]]:
        for each in (separator, ",", " "):
            cells = split(line.lstrip("#%/! \t"), each)
            clocked = any(words.role_of(cell) in _CLOCKS for cell in cells[: 2 if COMMENT.match(line) else 1])
            if len(cells) == width and clocked and not any(map(words.is_date, cells)):
                return cells
    return None
