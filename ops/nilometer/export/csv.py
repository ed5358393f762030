"""Forecasts and scores as CSV, for `export`, the site's downloads and the commands that print tables."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
import xarray as xr

SUFFIX = ".csv"
_ROWS_AT_ONCE = 100_000
_COLUMN_PREFIXES = {"forecast_quantile": "quantile", "ensemble": "member"} | {
    name: name
    for name in ("prob_exceedance", "prob_exceedance_within", "warning", "warning_within", "threshold_value")
}


def write(issue: xr.Dataset, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        write_forecast_csv(issue, file)


def site_dims(forecast: xr.Dataset) -> list[str]:
    return [str(dim) for dim in forecast["forecast_mean"].dims if dim not in ("init", "lead")]


def write_forecast_csv(forecast: xr.Dataset, file: TextIO) -> None:
    """A row for each init, lead and site. Grid cells without a forecast are left out."""
    dims = ["init", "lead", *site_dims(forecast)]
    inits = max(_ROWS_AT_ONCE // forecast["forecast_mean"][0].size, 1)
    for first in range(0, forecast.sizes["init"], inits):
        part = forecast.isel(init=slice(first, first + inits))
        columns = {name: part[name].variable for name in ("init", "lead", "valid_time", *dims[2:])}
        for name, variable in part.data_vars.items():
            if set(variable.dims) == set(dims):
                columns[str(name)] = variable.variable
            elif name in _COLUMN_PREFIXES:
                columns |= dict(_spread(variable, _COLUMN_PREFIXES[str(name)], dims))
        frame = _frame(columns, {dim: part.sizes[dim] for dim in dims})
        if units := forecast["forecast_mean"].attrs.get("units"):
            frame["units"] = as_text(units)
        _write(frame.dropna(subset="forecast_mean") if "lat" in dims else frame, file, header=not first)


def scores_table(scores: xr.Dataset) -> pd.DataFrame:
    """A row for each lead, with the scores of all sites and months together."""
    columns = {"lead": scores["lead"].variable}
    for name, variable in scores.data_vars.items():
        if "_by_" in str(name):
            continue
        if variable.dims == ("lead",):
            columns[str(name)] = variable.variable
        elif variable.dims[1:] in (("interval",), ("category",), ("threshold",)):
            columns |= dict(_spread(variable, str(name), ["lead"]))
    return _frame(columns, {"lead": scores.sizes["lead"]})


def write_scores_csv(scores: xr.Dataset, file: TextIO) -> None:
    _write(scores_table(scores), file, header=True)


def label(value: object) -> str:
    """A probability, threshold or member in the name of a column."""
    return f"{value:.10g}" if isinstance(value, float) else _on_one_line(value)


def as_text(name: object) -> str:
    """A name that no spreadsheet runs as a formula."""
    text = _on_one_line(name)
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@")) else text


def _on_one_line(name: object) -> str:
    return re.sub(r"[\x00-\x1f\x7f]", " ", str(name))


def _spread(variable: xr.DataArray, prefix: str, dims: list[str]) -> Iterator[tuple[str, xr.Variable]]:
    """A column for each value of the one dimension that is not among `dims`."""
    (extra,) = set(variable.dims) - set(dims)
    for position, value in enumerate(variable[extra].values.tolist()):
        yield f"{prefix}_{label(value)}", variable.variable.isel({extra: position})


def _frame(columns: dict[str, xr.Variable], sizes: dict[str, int]) -> pd.DataFrame:
    flat = {}
    for name, column in columns.items():
        if column.dtype.kind == "M":
            column = xr.Variable(column.dims, np.datetime_as_string(column.values, "D"))
        elif column.dtype.kind in "OUT":
            column = xr.Variable(column.dims, np.array([as_text(each) for each in column.values], object))
        flat[name] = column.set_dims(sizes).values.ravel()  # type: ignore[no-untyped-call]
    return pd.DataFrame(flat)


def _write(frame: pd.DataFrame, file: TextIO, header: bool) -> None:
    frame.to_csv(file, index=False, header=header, float_format="%.7g", lineterminator="\n")
