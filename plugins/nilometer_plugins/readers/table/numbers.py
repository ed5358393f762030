"""Numbers from cells: decimal commas, thousands marks and the codes for a missing value."""

import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from nilometer_plugins.api import NilometerWarning
from nilometer_plugins.readers.table import words
from nilometer_plugins.readers.table.cells import Column

_ALWAYS_MISSING = (-99.9, -99.99, -99.999, -999, -999.9, -999.99, -999.999, -999.9999, -9999, -9999.9, -9999.99,
                   -9999.999, -9999.9999, -99999, -99999.9, -99999.99, -999999, -9999999, -32767, -32768)  # fmt: skip
_MISSING_IF_APART = (999999, 99999, 9999.99, 9999.9, 9999, 999.99, 999.9, 999, 99.99, -9998, -8888, -7777, -6999,
                     -888, -777, -99, -9.999, -9.99, -9.9)  # fmt: skip
_CODE = re.compile(r"-9+\.9{1,2}|-99+\.00?")
"""A code for no value may keep its point in a file of decimal commas."""
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    mark: re.compile(
        rf"[-+]?\d{{1,3}}(\d{{2}}[{groups}])*([{groups} '’]\d{{2,3}})*[{groups} '’]\d{{3}}([{mark}]\d*)?"
    )
    for mark, groups in (".,", ",.")
}


def is_numeric(column: Column, missing: Sequence[str]) -> bool:
    """Whether the column is meant for numbers, even if most are spelt wrongly."""
    sample = pd.unique(column.cells[:: len(column.cells) // 500 + 1])
    filled = [cell for cell in sample if not words.NO_VALUE.fullmatch(cell) and cell not in missing]
    numbers = sum(
        bool(re.match(r"[-+]?[.,]?\d(?!\d?:)", cell)) and not words.is_date(cell) for cell in filled
    )
    return 10 * numbers >= len(filled)


def decimal_mark(columns: Iterable[Column], separator: str, notes: str) -> str:
    """The decimal mark, from the first cell that can be read in only one way."""
    doubtful: tuple[Column, str] | None = None
    hundreds = False
    for column in columns:
        for cell in _distinct(column.cells):
            if _CODE.fullmatch(cell):
                continue
            if _EITHER.fullmatch(cell):
                doubtful = doubtful if doubtful and "," in doubtful[1] else (column, cell)
            elif cell.isdigit():
                hundreds |= len(cell) == 3 and doubtful is not None and doubtful[0] is column
            elif (marks := re.findall("[.,]", cell)) and words.NUMBER.fullmatch(cell) and cell.strip("-9."):
                return str(marks[-1] if marks.count(marks[-1]) == 1 else ",."[marks[-1] == ","])
    if doubtful and "." in doubtful[1] and re.search(r"-999+\.000\b", notes):  # the code for no value
        return "."
    if doubtful and ("," in doubtful[1] or separator == ";" or hundreds):
        problem = "may have a decimal mark or a thousands mark. Set `decimal` to '.' or ','."
        raise doubtful[0].fault(doubtful[1], problem)
    return "."


def _distinct(cells: Any) -> Iterator[str]:
    """Each spelling at least once. The first few usually settle the matter, so they come cheaply."""
    yield from cells[:100]
    yield from pd.unique(cells)


def numbers(column: Column, decimal: str = ".", missing: Sequence[str] = ()) -> Any:
    """The column as floats, with NaN for the words that mean no value."""
    with suppress(ValueError):
        if decimal == ".":
            return np.where(column.cells == "", "nan", column.cells).astype(float)
    codes, cells = pd.factorize(column.cells)
    return np.array([_number(column, cell, decimal, missing) for cell in cells])[codes]


def _number(column: Column, cell: str, decimal: str, missing: Sequence[str]) -> float:
    other = ",."[decimal == ","]
    try:
        if other not in cell or _CODE.fullmatch(cell):
            return float(cell.replace(",", ".").rstrip("*#"))  # less any footnote mark
    except ValueError:
        pass
    if words.NO_VALUE.fullmatch(cell) or cell in missing:
        return np.nan
    if _GROUPED[decimal].fullmatch(cell):
        return float(re.sub(f"[{other} '’]", "", cell).replace(",", "."))
    if fortran := re.fullmatch(r"([-+]?\d*\.\d+)[dD]([-+]?\d+)", cell):
        return float("e".join(fortran.groups()))
    if words.NUMBER.fullmatch(cell):
        raise column.fault(cell, f"does not fit the decimal mark '{decimal}'. Mend it, or set `decimal`.")
    raise column.fault(cell, "is not a number. Mend it, or list it in `missing` if it means no value.")


def without_codes(values: Any, declared: Iterable[float] = ()) -> Any:
    """`values` with NaN for the usual codes. One that could be real counts only far from all other values."""
    values = np.where(
        np.isin(values, [*_ALWAYS_MISSING, *declared]) | (np.abs(values) >= 1e19), np.nan, values
    )
    for code in _MISSING_IF_APART:
        if not (coded := values == code).any():
            continue
        others = values[~coded & ~np.isnan(values) & ~np.isin(values, _MISSING_IF_APART)] / code
        if len(others) > 2 and others.max() <= (0 if abs(code) < 10 else 0.5):
            values[coded] = np.nan
            if code != -99:
                message = f"{code:g} is taken for a missing value, since it lies far from all the others."
                warnings.warn(
                    f"{message} Set `missing` to {code:g} to confirm.", NilometerWarning, stacklevel=2
                )
    negative = values[values < 0]
    alike = len(negative) > 1 and negative[0] % 1 == 0 and (negative == negative[0]).all()
    if alike and len(np.unique(values[values >= 0][:10_000])) > 20:
        message = f"{negative[0]:g} is the only negative value, and is kept. If it means no value, "
        warnings.warn(f"{message}set `missing` to {negative[0]:g}.", NilometerWarning, stacklevel=2)
    return values


def whole_numbers(column: Column) -> Any:
    """The column as integers; none may be missing."""
    values = numbers(column, "," if "," in column.cells[0] else ".")
    if (bad := ~np.isfinite(values) | (values != np.floor(values))).any():
        raise column.fault(column.cells[bad][0], "is not a whole number. Mend it.")
    return values.astype(np.int64)
