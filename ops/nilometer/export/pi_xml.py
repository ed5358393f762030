"""Delft-FEWS PI-XML: one series for each station and each statistic or member."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
import xarray as xr

from nilometer_plugins.api import Array, Flag, NilometerError, Step, zones

SUFFIX = ".xml"
_MISSING = "-999"
_RELIABLE, _DOUBTFUL, _ABSENT = 0, 3, 9
_DOUBTS = Flag.FALLBACK_USED | Flag.TOO_LITTLE_DATA | Flag.NOT_CONVERGED | Flag.NO_SKILL
_UNITS = {"ft3/s": "CFS", "1000 ft3/s": "KCFS", "1": "-"}
_PARAMETERS = {"discharge": "Q.fs", "precipitation": "P.fs", "temperature": "T.fs"}
_QUALIFIERS = {
    "forecast_mean": "mean",
    "forecast_quantile": "quantile",
    "prob_exceedance": "exceedance",
    "prob_exceedance_within": "exceedance_within",
    "warning": "warning",
    "warning_within": "warning_within",
    "ensemble": "",
}


def write(issue: xr.Dataset, path: Path) -> None:
    """A day is a mean stamped with its end, as FEWS expects. A longer period is stamped with its start."""
    if "lat" in issue.dims:
        raise NilometerError("PI-XML holds stations, and this forecast is a grid. Export it as netCDF.")
    one = issue.isel(init=0)
    init, step = one["init"].values.astype("M8[D]"), Step(one.attrs.get("step", "day"))
    daily = step is Step.DAY and one.attrs.get("span", 1) == 1
    stamps = step.add(init, one["lead"].values + daily)
    timing = [
        '<timeStep unit="second" multiplier="86400"/>' if daily else '<timeStep unit="nonequidistant"/>',
        *(
            f'<{tag} date="{date}" time="00:00:00"/>'
            for tag, date in (("startDate", stamps[0]), ("endDate", stamps[-1]), ("forecastDate", init))
        ),
        _element("missVal", _MISSING),
    ]
    if "station" not in one.dims:
        one = one.expand_dims(station=[str(one.coords.get("station", xr.DataArray(_name(one))).item())])
    series = list(_series(one))
    flags = np.where(
        one["flag"].transpose("station", "lead").values.astype(int) & _DOUBTS, _DOUBTFUL, _RELIABLE
    )
    with path.open("w", encoding="utf-8") as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n')
        file.write('<TimeSeries xmlns="http://www.wldelft.nl/fews/PI" version="1.23">\n')
        file.write(f"  {_element('timeZone', _hours_east(one, init))}\n")
        for site, station in enumerate(one["station"].values):
            place = [(axis, one[axis].values) for axis in ("lat", "lon") if axis in one.coords]
            for identity, units, values in series:
                header = [
                    _element("type", "mean" if daily else "instantaneous"),
                    _element("locationId", station),
                    *identity,
                    *timing,
                    *(_element(axis, degrees.ravel()[site]) for axis, degrees in place),
                    _element("units", units),
                ]
                file.write("  <series>\n    <header>\n      " + "\n      ".join(header) + "\n    </header>\n")
                file.writelines(map(_event, stamps.astype(str), values[site].tolist(), flags[site]))
                file.write("  </series>\n")
        file.write("</TimeSeries>\n")


def _series(one: xr.Dataset) -> Iterator[tuple[list[str], str, Array]]:
    """The header elements that name each series, its units, and its values, (station, lead)."""
    parameter = _element("parameterId", _PARAMETERS.get(one.attrs.get("quantity", ""), _name(one)))
    for name, qualifier in _QUALIFIERS.items():
        if name not in one:
            continue
        array = one[name].transpose(..., "station", "lead")
        units = array.attrs.get("units", "1")
        units = _UNITS.get(units, units)
        if array.ndim == 2:
            yield [parameter, _element("qualifierId", qualifier)], units, array.values
            continue
        for label, values in zip(array[array.dims[0]].values, array.values, strict=True):
            if qualifier:
                yield [parameter, _element("qualifierId", f"{qualifier}_{label}")], units, values
            else:
                yield (
                    [parameter, _element("ensembleId", "Nilometer"), _element("ensembleMemberIndex", label)],
                    units,
                    values,
                )


def _name(one: xr.Dataset) -> str:
    return str(one.attrs.get("product") or one.attrs.get("variable") or "forecast")


def _hours_east(one: xr.Dataset, init: Array) -> float:
    """A file has one zone: that of the gauges at the init if they share it, else UTC. Dates are local anyway."""
    text = one.attrs.get("timezone", "UTC")
    names = set(json.loads(text).values()) if text.startswith("{") else {text}
    midnight = np.array([init], "M8[s]")
    offsets = {float((midnight - zones.to_utc(midnight, name))[0] / np.timedelta64(1, "h")) for name in names}
    return offsets.pop() if len(offsets) == 1 else 0.0


def _event(date: str, value: float, flag: int) -> str:
    text, flag = (f"{value:.7g}", flag) if np.isfinite(value) else (_MISSING, _ABSENT)
    return f'    <event date="{date}" time="00:00:00" value="{text}" flag="{flag}"/>\n'


def _element(tag: str, content: object) -> str:
    printable = re.sub(r"[\x00-\x1f\ufffe\uffff]", " ", str(content))
    return f"<{tag}>{escape(printable)}</{tag}>"
