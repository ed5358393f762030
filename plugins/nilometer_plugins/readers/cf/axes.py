"""Which coordinate of a variable is its time, lead, member, latitude and so on."""

import re

import xarray as xr

_STANDARD_NAMES = {
    "forecast_reference_time": "init",
    "forecast_period": "lead",
    "time": "time",
    "realization": "member",
    "latitude": "lat",
    "longitude": "lon",
}
_NAMES = {
    "init": r"s|init(ial(i[sz]ation)?)?(_?(time|date|year))?|(forecast_)?ref(erence)?_?time"
    r"|(issue|start|forecast)_(time|date)|analysis_time",
    "lead": r"l|leads?(_?time)?(_\w+)?|step|forecast_?(period|month|hour)|horizon",
    "time": r"t|times?|dates?|datetime|years?|valid_(time|date)|target|time_counter",
    "model": r"models?|source_id",
    "member": r"m|members?(_id)?|number|reali[sz]ations?|ens(emble)?(_?mem(ber)?)?|traces?",
    "station": r"n?(station|site|location|gauge|basin|catchment|region|feature|point)s?(_?(id|name))?|id|rivid",
    "lat": r"(nav_)?lat(itude)?s?",
    "lon": r"(nav_)?lon(g|gitude)?s?",
}


def role_of(name: str, variable: xr.Variable | None) -> str | None:
    """What the coordinate or bare dimension `name` is, in the project's vocabulary."""
    attrs = variable.attrs if variable is not None else {}
    units = str(attrs.get("units", "")).lower()
    if attrs.get("cf_role") == "timeseries_id":
        return "station"
    if role := _STANDARD_NAMES.get(attrs.get("standard_name", "")):
        return "init" if role == "time" and re.fullmatch(_NAMES["init"], name.lower()) else role
    if degrees := re.fullmatch(r"degrees?[_ ]?(n|e)(orth|ast)?", units):
        return "lat" if degrees[1] == "n" else "lon"
    if name in ("X", "Y") and not units and variable is not None:  # IRI's names
        return "lat" if name == "Y" else "lon"
    named = next((role for role, names in _NAMES.items() if re.fullmatch(names, name.lower())), None)
    if len(name) == 1 and variable is not None and variable.dims not in ((), (name,)):
        named = None  # t is as often a temperature
    if " since " in units and named != "init":
        return "time"
    return named or ("time" if attrs.get("axis") == "T" else None)


def axes_of(dataset: xr.Dataset, name: str) -> dict[str, str]:
    """For each role that the variable has, the name of the coordinate or dimension that plays it.

    A dimension's own coordinate comes before others. `valid` is a second time, beside `init`.
    """
    dims = dataset[name].dims
    beside = [key for key, each in dataset.variables.items() if set(each.dims) <= set(dims) and key != name]
    found: dict[str, str] = {}
    for key in dict.fromkeys(map(str, [*dims, *beside])):
        variable = dataset.variables.get(key)
        role = role_of(key, variable)
        if role == "time" and variable is not None and variable.ndim > 1:
            role = "valid"
        if role is None:
            continue
        bare = role in found and found[role] not in dataset.variables and variable is not None
        labels = variable is not None and variable.attrs.get("cf_role") == "timeseries_id"
        if role not in found or bare or labels:
            found[role] = key
    return found
