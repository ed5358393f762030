"""Text from the KNMI Climate Explorer: comments, then a row for each time or for each year."""

import re
from typing import TYPE_CHECKING

import numpy as np

from nilometer_plugins.api import File, NilometerError, Reader
from nilometer_plugins.readers._dates import from_numbers, from_parts

if TYPE_CHECKING:
    import xarray as xr

_MARK = r"^#.*(Climate Explorer|climexp\.knmi\.nl)|^# ?(history|institution|operating_on) ::"
_QUANTITY = r"^# *([\w.-]+) +\[([^\]]*)\] *(.*)"
_LEAST_ABSOLUTE_KELVIN = 100


class ClimateExplorer(Reader):
    """KNMI Climate Explorer series: decimal years, YYYYMMDD, year-month-day, or years by months."""

    name = "climate-explorer"

    def recognises(self, file: File) -> bool:
        data = re.search(r"^[ \t]*[^#\s].*", file.opening, re.M)
        return bool(data and re.search(_MARK, file.opening, re.M) and re.fullmatch(r"[-+\d\s.eE]+", data[0]))

    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        from nilometer_plugins.readers._records import assemble

        rows = _rows(file.text)
        if rows.shape[1] == 13:
            times, values, step = from_parts(rows[:, :1], np.arange(1, 13)), rows[:, 1:], "month"
        elif rows.shape[1] == 4:
            times, values, step = from_parts(*rows[:, :3].T), rows[:, 3], "day"
        elif rows.shape[1] == 2 and (dated := from_numbers(rows[:, 0])):
            (times, step), values = dated, rows[:, 1]
        else:
            raise NilometerError(
                "its rows are neither a date and a value nor a year and its months. Save the series as "
                "'raw data' or netCDF, or set `reader` to table."
            )
        values = np.where(np.isclose(values, -999.9) | (np.abs(values) > 1e30), np.nan, values)
        real = ~np.isnat(times)
        if np.isfinite(values[~real]).any():
            raise NilometerError("it has a value for a day that does not exist. Fetch monthly means instead.")
        array = assemble(
            {"time": times[real]}, values[real], mend="Save each ensemble member in its own file."
        )
        name, units, description = next(iter(re.findall(_QUANTITY, file.text, re.M)), ("value", "", ""))
        stated = re.search(r"^# *description :: *(.*\S)", file.text, re.M)
        description = stated[1] if stated else description.strip() or name
        if units == "K" and not (np.abs(values) > _LEAST_ABSOLUTE_KELVIN).any() and "anom" not in description:
            description += ", anomaly"
        attrs = {"long_name": description, "step": step} | ({"units": units} if units else {})
        return array.rename(self.choose(variable, [name])).assign_attrs(attrs)


def _rows(text: str) -> "np.typing.NDArray[np.float64]":
    rows: list[list[float]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if cells := re.sub(r"(?<=\d)-", " -", line.partition("#")[0]).split():
            try:
                rows.append([float(cell) for cell in cells])
            except ValueError:
                raise NilometerError(f"line {number} holds more than numbers. Mend it.") from None
            if len(cells) != len(rows[0]):
                raise NilometerError(
                    f"line {number} has {len(cells)} numbers, not {len(rows[0])}. Fetch it again."
                )
    return np.array(rows, ndmin=2)
