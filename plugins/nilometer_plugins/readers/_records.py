"""From records, each a value with its labels, to an array."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from nilometer_plugins.api import NilometerError
from nilometer_plugins.api.reader import MAX_VALUES

Duplicates = Literal["refuse", "first", "last", "mean"]
DIMENSIONS = ("time", "month", "init", "lead", "model", "member", "station", "lat", "lon")


def assemble(
    labels: Mapping[str, Any],
    values: Any,
    duplicates: Duplicates = "refuse",
    mend: str = "Set `duplicates` to first, last or mean.",
) -> xr.DataArray:
    """An array with a dimension for each of `labels`, which broadcast against `values`; NaN elsewhere.

    Models and stations keep the order in which they first appear. A record given twice must agree with
    itself, unless `duplicates` says which to take; `mend` ends the message if it does not.
    """
    coords, places = {}, []
    for dim in sorted(labels, key=DIMENSIONS.index):
        given = np.asarray(labels[dim])
        codes, unique = pd.factorize(given.ravel(), sort=given.dtype.kind not in "OU")
        coords[dim] = unique.astype(str) if unique.dtype == object else unique
        places.append(codes.reshape(given.shape))
    shape = tuple(len(each) for each in coords.values())
    if math.prod(shape) > MAX_VALUES:
        sizes = " by ".join(f"{len(each):,} {dim}" for dim, each in coords.items())
        raise NilometerError(f"{sizes} is past the limit of {MAX_VALUES:,} values. Split the file.")
    cells, values = np.broadcast_arrays(np.ravel_multi_index(places, shape), values)
    known = ~np.isnan(values)
    cells, values = cells[known], values[known]
    flat = np.full(math.prod(shape), np.nan)
    flat[cells] = values
    if (clash := flat[cells] != values).any():
        if duplicates == "refuse":
            cell = cells[clash][0]
            at = zip(coords.items(), np.unravel_index(cell, shape), strict=True)
            where = ", ".join(f"{dim} {each[i]}".removesuffix("T00:00:00") for (dim, each), i in at)
            raise NilometerError(
                f"{where} is given more than once, with different values ({values[clash][0]:g} and "
                f"{flat[cell]:g}). {mend}"
            )
        chosen = pd.Series(values).groupby(cells).agg(duplicates)
        flat[chosen.index] = chosen.to_numpy()
    return xr.DataArray(flat.reshape(shape), coords, list(coords))
