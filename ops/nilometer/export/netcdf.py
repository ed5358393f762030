"""netCDF-4 by the CF conventions, in the types that their older versions know too."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import nilometer
from nilometer.targets import target_days

SUFFIX = ".nc"
_EPOCH = np.datetime64("1970-01-01")
_TIME = {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}
_RECORDS = ("provenance", "revision", "checksum")


def write(issue: xr.Dataset, path: Path) -> None:
    attrs = {key: value for key, value in issue.attrs.items() if not key.startswith("nilometer_store")}
    attrs |= {name: issue[name].item() for name in _RECORDS if name in issue}
    attrs |= {"Conventions": "CF-1.11", "history": f"Exported by Nilometer {nilometer.__version__}"}
    issue = issue.drop_vars(_RECORDS, errors="ignore")
    first, last = target_days(issue["init"].values[:, None], issue["lead"].values, attrs)
    for end, days in (("first", first), ("last", last)):
        issue.coords[f"{end}_day"] = ("init", "lead"), days, {"long_name": f"{end} day of the target"}

    variables, coordinates = {}, []
    for key, variable in issue.variables.items():
        # A variable that has the name of its dimension must be numeric.
        name = f"{key}_name" if key in issue.dims and variable.dtype.kind in "OUST" else str(key)
        variables[name] = _conforming(name, variable)
        coordinates += [name] * (key in issue.coords)

    encoding: dict[str, dict[str, Any]] = {
        name: {"_FillValue": None} if name in coordinates else {"zlib": True}
        for name, variable in variables.items()
        if variable.dtype.kind in "fiu" and variable.ndim
    }
    dataset = xr.Dataset(variables, attrs={key: value for key, value in attrs.items() if value != ""})
    dataset.set_coords(coordinates).to_netcdf(path, engine="netcdf4", encoding=encoding)


def _conforming(name: str, variable: xr.Variable) -> xr.Variable:
    values, attrs = variable.values, {"long_name": name.replace("_", " ")} | variable.attrs
    if values.dtype.kind == "M":
        values, attrs = (values.astype("M8[D]") - _EPOCH).astype(float), attrs | _TIME
        attrs["units_metadata"] = "leap_seconds: none"
    elif values.dtype.kind == "b" or (values.dtype == np.int64 and (abs(values) < 2**31).all()):
        values = values.astype(np.int32)
    if "flag_masks" in attrs:
        attrs["flag_masks"] = np.array(attrs["flag_masks"], values.dtype)
    if "units" in attrs and not _is_unit(attrs["units"]):
        attrs["long_name"] += f" ({attrs.pop('units')})"
    return xr.Variable(variable.dims, values, attrs)


def _is_unit(text: str) -> bool:
    """Whether UDUNITS knows it, as CF demands. It knows no currency, for one."""
    import cf_units

    try:
        with cf_units.suppress_errors():
            return bool(cf_units.Unit(text).is_udunits())
    except ValueError:
        return False
