"""A sheet of an Excel workbook, as tab-separated text."""

import csv
import datetime
import io
import warnings
import zipfile
from typing import Any

import openpyxl

from nilometer_plugins.api import File, NilometerError
from nilometer_plugins.api.decoding import decode
from nilometer_plugins.readers.table.outline import outline

MAX_UNPACKED_BYTES = 2**27
_MAX_ROWS = 2**20


def sheet_text(file: File, sheet: str | None) -> str:
    """The sheet of that name, or else the only one that holds a table."""
    with zipfile.ZipFile(file.path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise NilometerError(
                "it is an office document, but not an .xlsx workbook. Save it as one, or as CSV."
            )
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise NilometerError(
                f"it unpacks past the limit of {MAX_UNPACKED_BYTES >> 20} MiB. Save it as CSV."
            )
    with file.path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and extensions
        sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
        chosen = [each for each in sheets if sheet is None or each.title.casefold() == sheet.casefold()]
        if len(chosen) > 1:
            chosen = [
                each for each in chosen if each.sheet_state == "visible" and outline(_text(each, 200), "\t")
            ]
        if len(chosen) != 1:
            problem = f"it has no sheet '{sheet}'" if sheet else f"{len(chosen)} of its sheets hold tables"
            listed = ", ".join(f"'{each.title}'" for each in chosen or sheets)
            raise NilometerError(f"{problem}. Set `sheet` to one of: {listed}.")
        return _text(chosen[0], _MAX_ROWS)


def _text(sheet: Any, most: int) -> str:
    sheet.reset_dimensions()  # some programs record them wrongly
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for _, row in zip(range(most), sheet.iter_rows(values_only=True), strict=False):
        writer.writerow(map(_spelt, row))
    return decode(text.getvalue().encode(), "utf-8")


def _spelt(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return (value + datetime.timedelta(seconds=0.5)).isoformat(timespec="seconds")
    if isinstance(value, float) and len(repr(value).partition(".")[2]) == 3:
        return f"{value}0"  # so that its point cannot be taken for a thousands mark
    return "" if value is None else " ".join(str(value).split())
