"""NOAA's Global Historical Climatology Network: daily and monthly station records, and their inventories.

A value with a quality flag failed one of NOAA's checks, and is read as missing.
"""

import io
import re
from abc import abstractmethod
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from nilometer_plugins.api import Array, File, NilometerError, Reader
from nilometer_plugins.readers._dates import from_parts
from nilometer_plugins.readers.table import Table

if TYPE_CHECKING:
    import xarray as xr

    from nilometer_plugins.readers.table.cells import Cells

_MISSING = -9999
_ELEMENTS = {
    "PRCP": ("precipitation", "mm", 10),
    "TMAX": ("maximum temperature", "degC", 10),
    "TMIN": ("minimum temperature", "degC", 10),
    "TAVG": ("mean temperature", "degC", 10),
    "TOBS": ("temperature at the time of observation", "degC", 10),
    "SNOW": ("snowfall", "mm", 1),
    "SNWD": ("snow depth", "m", 1000),
    "WESD": ("water equivalent of the snow on the ground", "m", 10_000),
    "EVAP": ("pan evaporation", "mm", 10),
    "AWND": ("mean wind speed", "m s-1", 10),
}
"""The long name, the units, and what a daily value is divided by. Other elements stay as they are stored."""


class _Records(Reader):
    """What the layouts of values share."""

    step: ClassVar[str] = "day"

    @abstractmethod
    def elements(self, file: File) -> Array:
        """The element of each row."""

    @abstractmethod
    def records(self, file: File, rows: Array) -> tuple[Array, Array, Array]:
        """The stations, times and stored values of some rows, which broadcast; NaN if missing or flagged."""

    def variables(self, file: File) -> list[str]:
        return [str(name) for name in np.unique(self.elements(file))]

    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        from nilometer_plugins.readers._records import assemble

        element = self.choose(variable, self.variables(file))
        stations, times, values = self.records(file, self.elements(file) == element)
        stations, times, values = np.broadcast_arrays(stations, times, values)
        known = np.isfinite(values)
        if np.isnat(times[known]).any():
            raise NilometerError(
                f"it has a value of {element} for a day that does not exist. Fetch it again."
            )
        if not known.any():
            raise NilometerError(
                f"all its values of {element} are missing or flagged. Choose another `variable`."
            )
        name, units, divisor = _ELEMENTS.get(element, (f"{element}, as GHCN stores it", "", 1))
        divisor *= 10 if self.step == "month" and units == "degC" else 1
        labels = {"time": times[known], "station": stations[known]}
        array = assemble(labels, values[known] / divisor, mend="Keep one version of each station.")
        unit = "M8[D]" if self.step == "day" else "M8[M]"
        first, last = array["time"].values[[0, -1]].astype(unit)
        array = array.reindex(time=np.append(np.arange(first, last), last).astype("M8[s]"))
        attrs = {"long_name": name, "step": self.step} | ({"units": units} if units else {})
        return (
            array.rename(element).assign_attrs(attrs).squeeze("station" if len(array["station"]) == 1 else ())
        )


class _FixedWidth(_Records):
    """A line holds a station, a date, an element, and then values of five characters with three flags each."""

    line: ClassVar[str]
    """The pattern of a line's start."""
    start: ClassVar[int]
    count: ClassVar[int]

    def recognises(self, file: File) -> bool:
        return bool(re.match(rf"\s*{self.line}([ \d-]{{4}}\d[ \w]{{3}}){{11}}", file.opening))

    def _characters(self, file: File) -> Array:
        width, lines = self.start + 8 * self.count, []
        pattern = re.compile(rf"{self.line}(?:[ \d-]{{4}}\d.{{3}}){{{self.count}}}", re.ASCII)
        for number, line in enumerate(file.text.split("\n"), 1):
            if line.strip():
                lines.append(line.strip().ljust(width))
                if not (line.isascii() and pattern.fullmatch(lines[-1])):
                    raise NilometerError(
                        f"line {number} is cut short or out of its columns. Fetch the file again."
                    )
        return np.frombuffer("".join(lines).encode(), "S1").reshape(-1, width)

    def elements(self, file: File) -> Array:
        return _field(file.parsed(self._characters), self.start - 4, self.start).astype(str)

    def records(self, file: File, rows: Array) -> tuple[Array, Array, Array]:
        lines = file.parsed(self._characters)[rows]
        cells = lines[:, self.start :].reshape(len(lines), self.count, 8)
        values = _field(cells, 0, 5).astype(float)
        values[(values == _MISSING) | self.flagged(cells[..., 6])] = np.nan
        year, part = _field(lines, 11, 15)[:, None], np.arange(1, self.count + 1)
        times = (
            from_parts(year, _field(lines, 15, 17)[:, None], part)
            if self.step == "day"
            else from_parts(year, part)
        )
        return _field(lines, 0, 11).astype(str)[:, None], times, values

    @abstractmethod
    def flagged(self, flags: Array) -> Array:
        """Which quality flags mark a failed check."""


class GhcnDaily(_FixedWidth):
    """GHCN-Daily station files (.dly)."""

    name = "ghcn-daily"
    line, start, count = r"\w{11}\d{6}[A-Z][\w*]{3}", 21, 31

    def flagged(self, flags: Array) -> Array:
        return np.asarray(flags != b" ")


class GhcnMonthly(_FixedWidth):
    """GHCN-Monthly temperatures, versions 3 and 4 (.dat)."""

    name = "ghcn-monthly"
    step = "month"
    line, start, count = r"[\w-]{11}\d{4}T(?:AVG|MAX|MIN)", 19, 12

    def flagged(self, flags: Array) -> Array:
        """In the adjusted files, A marks only the method of adjustment."""
        return np.asarray((flags != b" ") & (flags != b"A"))


class GhcnDailyCsv(_Records):
    """GHCN-Daily as CSV, a row a value, by station or by year, with or without its header."""

    name = "ghcn-daily-csv"
    _columns: tuple[str, ...] = ("ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG")
    _header = re.compile(r"^(?=.*\bELEMENT\b)(?=.*\bDATA.VALUE\b).*?(?P<mark>[,;\t|]).*", re.I | re.M)
    _row = re.compile(
        r'^ *"?\w{11}"?(?P<mark>[,;\t]) *"?\d{8}(\.0)?"?(?P=mark) *"?[A-Z]\w{3}"?(?P=mark)', re.M
    )

    def recognises(self, file: File) -> bool:
        """Even an edited file is claimed, since as a plain table its tenths would pass for whole units."""
        header = self._header.search(file.opening[:4096])
        return bool(
            header
            or (self._row.match(file.opening.lstrip()) and re.search("|".join(_ELEMENTS), file.opening))
        )

    def _table(self, file: File) -> Any:
        import pandas as pd

        start = self._header.search(file.opening) or self._row.search(file.opening)
        if start is None:
            raise NilometerError("it has no rows of a station, a date and an element. Leave out `reader`.")
        text = io.StringIO(file.text[start.start() :])
        table = pd.read_csv(text, sep=start["mark"], header=None, dtype=str, skipinitialspace=True)
        table = table.dropna(how="all").fillna("").apply(lambda column: column.str.strip())
        names = self._columns
        if start.re is self._header:
            names, table = tuple(re.sub(r"\W", "_", name.upper()) for name in table.iloc[0]), table.iloc[1:]
        table = table.rename(columns=dict(enumerate(names)))
        if lacking := sorted(set(self._columns) - {"M_FLAG"} - set(table.columns)):
            raise NilometerError(f"it lacks GHCN's column {lacking[0]}. Use the file as NOAA gives it.")
        table["DATE"] = table["DATE"].str.replace(r"-|\.0$", "", regex=True)
        sound = table["DATE"].str.fullmatch(r"\d{8}") & table["DATA_VALUE"].str.fullmatch(r"(-?\d+(\.0)?)?")
        if not sound.all():
            row = ",".join(table[~sound].iloc[0, :4])
            raise NilometerError(
                f"the row {row!r} lacks a date or a whole number. Use the file as NOAA gives it."
            )
        return table

    def elements(self, file: File) -> Array:
        return np.asarray(file.parsed(self._table)["ELEMENT"].str.upper(), str)

    def records(self, file: File, rows: Array) -> tuple[Array, Array, Array]:
        table = file.parsed(self._table)[rows]
        date, values = table["DATE"].to_numpy(int), table["DATA_VALUE"].replace("", "nan").to_numpy(float)
        values = np.where((values == _MISSING) | (table["Q_FLAG"] != ""), np.nan, values)
        return table["ID"].to_numpy(str), from_parts(date // 10_000, date // 100 % 100, date % 100), values


class GhcnDailyWide(Table):
    """GHCN-Daily as CSV with a column for each element, in tenths, as NCEI's `access` folder has it."""

    name = "ghcn-daily-wide"
    priority = 0

    def recognises(self, file: File) -> bool:
        """Exports in whole units look the same, but do not pad their values, and put the name before the date."""
        from nilometer_plugins.readers.table.cells import cells_of

        elements = "|".join(_ELEMENTS)
        top = re.search(
            rf"^(?=.*\bSTATION\b)(?=.*\bDATE\b).*\b({elements})\b", file.opening[:4096], re.I | re.M
        )
        if not top or not re.search(r"\b[A-Z]{2}\w{8}\d\b", file.opening):
            return False
        with suppress(NilometerError):
            table = {c.heading.upper(): c.cells for c in cells_of(file.opening.rpartition("\n")[0]).columns}
            whole = all(re.fullmatch(r"(-?\d+)?", cell) for name in _ELEMENTS for cell in table.get(name, ()))
            wet = "PRCP_ATTRIBUTES" in table and bool(set(table.get("PRCP", ())) - {"", "0"})
            as_stored = wet and list(table)[:2] == ["STATION", "DATE"]
            return whole and (as_stored or bool(re.search(r'"(?=[ \d-]{5}") +-?\d+"', file.opening)))
        return False

    def cells(self, file: File) -> "Cells":
        cells = super().cells(file)
        flags = {c.heading.upper().replace(" ", "_"): c.cells for c in cells.columns}
        columns = []
        for column in (c for c in cells.columns if not c.heading.upper().endswith("ATTRIBUTES")):
            marks = flags.get(f"{column.heading.upper()}_ATTRIBUTES", [""])
            failed = [bool(re.match(r"[^,]*,[A-Z]", each)) for each in marks]
            columns.append(replace(column, cells=np.where(failed, "", column.cells)))
        return replace(cells, columns=columns, subheadings=[])

    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        array = super().read(file, variable)
        if (element := str(array.name).upper()) not in _ELEMENTS:
            return array
        name, units, divisor = _ELEMENTS[element]
        return array.copy(data=array.values / divisor).assign_attrs(long_name=name, units=units)


class GhcnInventory(Reader):
    """The stations of GHCN-Monthly (.inv) or GHCN-Daily (ghcnd-stations.txt): places, heights and names."""

    name = "ghcn-inventory"
    _line = re.compile(r"([\w-]{11}) +(-?\d+\.\d{2,4}) +(-?\d+\.\d{2,4}) +(-?\d+\.\d)\b(.*)")

    def recognises(self, file: File) -> bool:
        found = self._line.match(file.opening.lstrip())
        return bool(found and (found.end(2), found.end(3), found.end(4)) == (20, 30, 37))

    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        import xarray as xr

        rows = []
        for number, line in enumerate(file.text.split("\n"), 1):
            if found := self._line.match(line.strip()):
                rows.append(found.groups())
            elif line.strip():
                raise NilometerError(f"line {number} is not a station and its place. Fetch the file again.")
        station, lat, lon, height, rest = map(np.array, zip(*rows, strict=True))
        daily = all(re.match(r" ([A-Z]{2}|  ) \S", each) for each in rest)  # a state comes before the name
        coords = {
            "station": station,
            "lat": ("station", lat.astype(float)),
            "lon": ("station", lon.astype(float)),
            "station_name": ("station", [(each[4:34] if daily else each[1:31]).strip() for each in rest]),
        }
        metres = height.astype(float)
        attrs = {"kind": "inventory", "units": "m", "long_name": "height of the station"}
        name = self.choose(variable, ["elevation"])
        return xr.DataArray(
            np.where((metres > -999) & (metres < 9999), metres, np.nan), coords, "station", name, attrs
        )


def _field(characters: Array, start: int, stop: int) -> Array:
    return np.ascontiguousarray(characters[..., start:stop]).view(f"S{stop - start}")[..., 0]
