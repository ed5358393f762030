"""Hydrognomon's and Enhydris's time series files (.hts)."""

import re
import zoneinfo
from typing import TYPE_CHECKING

import numpy as np

from nilometer_plugins.api import File, NilometerError, Reader
from nilometer_plugins.readers.table import TableOptions

if TYPE_CHECKING:
    import xarray as xr

_MINUTES = {"min": 1, "t": 1, "h": 60, "d": 1440}
_MONTHS = {"m": 1, "me": 1, "ms": 1, "y": 12, "ye": 12, "ys": 12, "a": 12}


class Hydrognomon(Reader):
    """Hydrognomon's .hts: lines of key=value, a blank line, then rows of date, value and flags."""

    name = "hts"
    options_model = TableOptions

    def recognises(self, file: File) -> bool:
        keys = re.findall(r"^(\w+) *=", file.opening.lstrip().split("\n\n")[0].lower(), re.M)
        return (
            len({"version", "count", "time_step", "timezone", "precision", "unit", "title"} & set(keys)) > 2
        )

    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        from nilometer_plugins.readers.table.cells import cells_of
        from nilometer_plugins.readers.table.layout import to_array

        if (first := re.search(r"^\d{1,4}[-/]\d", file.text, re.M)) is None:
            raise NilometerError("it has a header but no records. Save it again.")
        top, rows = file.text[: first.start()], file.text[first.start() :]
        header = {key.lower(): value.strip() for key, value in re.findall(r"^(\w+) *=(.*)", top, re.M)}
        cells = cells_of("\n" * (top.count("\n") - 1) + "date,value,flags\n" + rows, ",").renamed(
            ["date", "value"]
        )
        if header.get("count", "").isdigit() and len(cells.columns[0].cells) < int(header["count"]):
            raise NilometerError(
                f"its header counts {header['count']} records, but it has {len(cells.columns[0].cells)}. "
                "Fetch it again, or mend Count."
            )
        options = self.options.model_copy(update={"timezone": self.options.timezone or _zone(header)})
        array = to_array(cells, None, options, None).rename(variable or "value")
        stated = {"units": header.get("unit"), "long_name": header.get("variable") or header.get("title")}
        return _at_starts(array.assign_attrs({key: value for key, value in stated.items() if value}), header)


def _zone(header: dict[str, str]) -> str | None:
    """From `EET (UTC+0200)`, `+0200` or `Etc/GMT-2`."""
    stated = header.get("timezone", "")
    if offset := re.search(r"([-+]\d\d):?(\d\d)\)?$", stated):
        return f"{offset[1]}:{offset[2]}"
    return stated if "/" in stated and stated in zoneinfo.available_timezones() else None


def _length(text: str) -> tuple[int, int]:
    """Minutes and months, from `1440,0` or `1D`."""
    if old := re.fullmatch(r"(-?\d+), *(-?\d+)", text):
        return int(old[1]), int(old[2])
    new = re.fullmatch(r"(-?\d*)([a-z]+)", text.lower())
    count, unit = (int(new[1] or 1), new[2]) if new else (0, "")
    return count * _MINUTES.get(unit, 0), count * _MONTHS.get(unit, 0)


def _at_starts(array: "xr.DataArray", header: dict[str, str]) -> "xr.DataArray":
    """A stamp plus the header's offset is the end of the interval that its value covers."""
    minutes, months = _length(header.get("time_step", ""))
    offset = header.get("actual_offset") or header.get("timestamp_offset")
    late_minutes, late_months = _length(offset or "")
    time = array["time"].values
    if months:
        ends = late_months or header.get("interval_type")  # otherwise the values are of instants
        time = time.astype("M8[M]") + np.timedelta64(late_months - months if offset and ends else 0, "M")
        step, span = ("month", months) if months % 12 else ("year", months // 12)
        array = array.assign_attrs(step=step, **({"span": span} if span > 1 else {}))
    elif offset and header.get("interval_type"):
        time = time + np.timedelta64(late_minutes - minutes, "m")
        if minutes == 1440:  # the day that holds most of the interval
            time = (time + np.timedelta64(719, "m")).astype("M8[D]")
    return array.assign_coords(time=time.astype("M8[s]"))
