"""Tables as people save them: CSV, TSV, aligned text and xlsx; long, wide, or years by months.

A reader for one producer's table subclasses `Table`, sets `priority = 0`, and overrides `recognises`. It may
set `default` and `attrs`, and override `cells` to name the columns or to leave out part of the text.
"""

import datetime
import re
import zoneinfo
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

import pydantic

from nilometer_plugins.api import File, NilometerError, Reader
from nilometer_plugins.api.reader import ReaderOptions

if TYPE_CHECKING:
    import xarray as xr

    from nilometer_plugins.readers.table.cells import Cells

_Text = Annotated[
    str, pydantic.BeforeValidator(lambda v: str(v) if isinstance(v, int | datetime.date) else v)
]


class TableOptions(ReaderOptions):
    columns: Literal["variables", "stations", "members", "models"] | None = None
    """What the columns of values are, where their headings do not show it."""
    time_column: _Text | None = None
    """The heading of the column of dates."""
    station_column: _Text | None = None
    """The heading of the column that names each row's station."""
    separator: Annotated[str, pydantic.Field(min_length=1, max_length=1)] | None = None
    """The character between cells. A space stands for any run of blanks."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year in dates like 03/04/2020."""
    date_format: str | None = None
    """The spelling of dates, in the codes of `strptime`."""
    earliest_year: int | None = None
    """Years of two digits fall in the hundred years from this one."""
    water_year: Literal["start", "end"] | None = None
    """Which of its two calendar years names a year that runs across the new year."""
    first_month: Annotated[int, pydantic.Field(ge=1, le=12)] | None = None
    """The month in which the years of the year column start."""
    timezone: str | None = None
    """The zone of sub-daily times that state none, such as Europe/Athens or +02:00. The default is UTC."""
    duplicates: Literal["refuse", "first", "last", "mean"] = "refuse"
    """What to do about rows for one time that disagree."""
    init: _Text | None = None
    """When the forecast was issued, for a table that gives only its target times."""
    first_lead: int | None = None
    """The lead that the table's first is, where it counts otherwise. 0 is the period that starts at init."""
    sheet: _Text | None = None
    """The sheet of a workbook."""
    table: Annotated[int, pydantic.Field(ge=1)] | None = None
    """Which of several tables under the same headings to read, counted from 1."""

    @pydantic.field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, zone: str | None) -> str | None:
        if zone and not re.fullmatch(r"[-+]\d\d:\d\d", zone) and zone not in zoneinfo.available_timezones():
            raise ValueError("no such time zone; give one like Europe/Athens or +02:00")
        return zone


class Table(Reader):
    """CSV, TSV, aligned text or xlsx: long, wide, or years by months."""

    name = "table"
    options_model = TableOptions
    priority = -10
    default: ClassVar[str | None] = None
    """The variable to read when none is asked for."""
    attrs: ClassVar[Mapping[str, str]] = {}
    """What is known of the values and not stated in the file, such as `units`."""

    def recognises(self, file: File) -> bool:
        if file.head.startswith(b"\xd0\xcf\x11\xe0"):
            raise NilometerError("it is an old or password-protected Excel file. Save it as .xlsx or CSV.")
        text = file.opening.lstrip()
        return _is_workbook(file) or bool(text and not re.match(r'<[?!\w]|[\[{]\s*["\[\]{}\d]', text))

    def cells(self, file: File) -> "Cells":
        """The table's columns, as text."""
        from nilometer_plugins.readers.table.cells import cells_of

        if not _is_workbook(file):
            return cells_of(file.text, self.options.separator)
        from nilometer_plugins.readers.table.workbook import sheet_text

        return cells_of(sheet_text(file, self.options.sheet), "\t")

    def variables(self, file: File) -> list[str]:
        from nilometer_plugins.readers.table.columns import plan
        from nilometer_plugins.readers.table.layout import variables_of

        return variables_of(plan(file.parsed(self.cells), self.options))

    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        from nilometer_plugins.readers.table.layout import to_array

        array = to_array(file.parsed(self.cells), variable, self.options, self.default)
        return array.assign_attrs({**self.attrs, **array.attrs})


def _is_workbook(file: File) -> bool:
    return file.head.startswith(b"PK\x03\x04")
