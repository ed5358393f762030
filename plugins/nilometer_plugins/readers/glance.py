"""NOAA NCEI's Climate at a Glance, whose title alone says which months a value covers."""

import re
from typing import TYPE_CHECKING

import numpy as np

from nilometer_plugins.api import File, Step
from nilometer_plugins.readers.table import Table, words

if TYPE_CHECKING:
    import xarray as xr

_MONTH = "January|February|March|April|May|June|July|August|September|October|November|December"
_FACT = r"^\W*(?:Units|Base Period|Missing|Note):.*\n"
_TOP = rf"(?:{_FACT}\s*){{2}}^(?=.*\b(Date|Year)\b).*\b(Value|Anomaly|Departure)\b"


class ClimateAtAGlance(Table):
    """NCEI's Climate at a Glance CSV. A row is dated by the last month of its period."""

    name = "ncei-glance"
    priority = 0
    default = "Value"

    def recognises(self, file: File) -> bool:
        return bool(re.search(_TOP, file.opening[:2048], re.I | re.M))

    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        array = super().read(file, variable)
        title = re.split(_FACT, file.opening, maxsplit=1, flags=re.I | re.M)[0].strip().rpartition("\n")[2]
        named = re.search(rf"\b({_MONTH})\b(?:[ -]+({_MONTH})\b)?", title, re.I)
        counted = re.search(r"(\d+)-Month", title, re.I)
        ends, span = array["time"].values, int(counted[1]) if counted else 1
        yearly = len(np.unique(ends.astype("M8[Y]"))) == len(ends)
        if named and yearly:
            first, last = (words.month_named(name or named[1]) or 1 for name in named.groups())
            span = span if counted else (last - first) % 12 + 1
            ends = Step.MONTH.add(ends.astype("M8[Y]").astype("M8[D]"), last - 1)
        elif not counted or array.attrs.get("step") != "month":
            return array
        array = array.assign_coords(time=Step.MONTH.add(ends, 1 - span).astype("M8[s]"))
        if yearly and span == 12:
            array.attrs.pop("span", None)
            return array.assign_attrs(step="year")
        return array.assign_attrs(step="month", span=span)
