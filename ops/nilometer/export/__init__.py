"""One issue of a forecast, in the formats that other systems read.

Each module here is a format, named after it. It has a `SUFFIX`, and `write(issue, path)`, where `issue`
is a forecast dataset of one init that is kept as an axis.
"""

import importlib
import os
import pkgutil
import shutil
import sys
import tempfile
from pathlib import Path
from types import ModuleType

import numpy as np
import xarray as xr

from nilometer.prepare.times import DateLike, day_range
from nilometer.validation import suggestion
from nilometer_plugins.api import NilometerError

USUAL_FORMAT = "csv"
LABELLED = ("station", "threshold", "model")
"""The dimensions whose names an exported netCDF file has as `<dimension>_name`."""


def formats() -> dict[str, ModuleType]:
    names = sorted(each.name for each in pkgutil.iter_modules(__path__) if not each.name.startswith("_"))
    return {name.replace("_", "-"): importlib.import_module(f"{__name__}.{name}") for name in names}


def export(
    forecast: xr.Dataset,
    path: str | os.PathLike[str] | None = None,
    *,
    format: str | None = None,
    init: DateLike | None = None,
) -> None:
    """Write one issue to `path`, whole or not at all; without a path, to standard output.

    Args:
        format: Default: the one that the path's suffix names.
        init: Default: the newest. A month or a year stands for the newest issue in it.
    """
    target = None if path is None else Path(path).expanduser()
    module, issue = _format(format, target), _issue(forecast, init)
    if target is None and module.SUFFIX == ".nc" and sys.stdout.isatty():
        raise NilometerError("netCDF is not text, and would garble the terminal. Give --out FILE.nc.")
    direct = target is None or (target.exists() and not target.is_file())
    try:
        with tempfile.TemporaryDirectory(dir=None if direct or not target else target.parent) as folder:
            module.write(issue, draft := Path(folder, f"issue{module.SUFFIX}"))
            if target and not direct:
                draft.replace(target)
            elif target:
                target.write_bytes(draft.read_bytes())
            else:
                with draft.open("rb") as written:
                    shutil.copyfileobj(written, sys.stdout.buffer)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise NilometerError(f"Cannot write {target}: {error.strerror}. Choose another path.") from None


def _format(name: str | None, target: Path | None) -> ModuleType:
    known = formats()
    if name is None and target is not None:
        name = next((key for key, each in known.items() if target.suffix.lower() == each.SUFFIX), None)
        if name is None:
            listed = ", ".join(f"{key} ({each.SUFFIX})" for key, each in known.items())
            raise NilometerError(f"The name {target.name} tells no format. Choose one of: {listed}.")
    name = (name or USUAL_FORMAT).lower()
    if name not in known:
        raise NilometerError(f"Unknown format '{name}'. {suggestion(name, known)}")
    return known[name]


def _issue(forecast: xr.Dataset, init: DateLike | None) -> xr.Dataset:
    if "forecast_quantile" not in forecast or "init" not in forecast.coords:
        raise NilometerError("This is not a forecast: it has no forecast_quantile. Export a product's store.")
    for dim in (dim for dim in LABELLED if f"{dim}_name" in forecast.coords):
        forecast = forecast.assign_coords({dim: forecast[f"{dim}_name"].variable}).drop_vars(f"{dim}_name")
    forecast = forecast if "init" in forecast.dims else forecast.expand_dims("init")
    inits = forecast["init"].values.astype("M8[D]")
    first, last = (inits.min(), inits.max()) if init is None else day_range(init, "init")
    within = np.flatnonzero((inits >= first) & (inits <= last))
    if not len(within):
        raise NilometerError(f"There is no issue for {init}. Choose one from {inits.min()} to {inits.max()}.")
    return forecast.isel(init=within[-1:]).load()
