"""What is done to every reader's result: the common options, the common form, and joining files."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import xarray as xr

from nilometer.prepare import conform
from nilometer.validation import suggestion
from nilometer_plugins.api import NilometerError, units
from nilometer_plugins.api.reader import ReaderOptions


def finish(array: xr.DataArray, options: ReaderOptions) -> xr.DataArray:
    """`array` as `options` ask for it, in the common form."""
    if options.station:
        array = _stations(array, options.station)
    if array.dtype.kind in "iub":
        array = array.astype(float, keep_attrs=True)
    for code in options.missing:
        with suppress(ValueError):  # a word, which only a reader of text can meet
            array = array.where(array != array.dtype.type(code))
    given = options.model_dump(include={"units", "step", "span"}, exclude_none=True)
    array = array.assign_attrs({"long_name": str(array.name), **array.attrs, **given})
    if "units" in array.attrs:
        array.attrs["units"] = units.canonical(array.attrs["units"])
    if "kind" not in array.attrs:
        array = conform(array)
    return array


def join(arrays: Sequence[xr.DataArray]) -> xr.DataArray:
    """The pieces of one record as one array. Where they overlap they must agree."""
    first, *others = arrays
    if not others:
        return first
    for other in others:
        for what, one, two in [
            ("dimensions", first.dims, other.dims),
            ("variables", str(first.name).lower(), str(other.name).lower()),
            *((key, first.attrs.get(key), other.attrs.get(key)) for key in ("units", "span", "kind")),
        ]:
            if one != two:
                raise NilometerError(f"the files differ in their {what}: {one} and {two}. Read them apart.")
    steps = {str(each.attrs.get("step")) for each in arrays}
    if len(steps) > 1:
        raise NilometerError(f"the files differ in their step: {', '.join(sorted(steps))}. Set `step`.")
    axis = first.dims[0]
    stamps = np.concatenate([each[axis].values for each in arrays])
    if len(np.unique(stamps)) == len(stamps):
        whole = xr.concat(arrays, axis, join="outer", coords="minimal", compat="no_conflicts").sortby(axis)
    else:
        try:
            named = [each.rename("joined") for each in arrays]
            whole = xr.merge(named, join="outer", compat="no_conflicts")["joined"]
        except xr.MergeError:
            raise NilometerError(
                "the files give different values for the same time. Narrow the pattern to one version."
            ) from None
    return whole.rename(first.name).assign_attrs(first.attrs)


def _stations(array: xr.DataArray, wanted: Sequence[str]) -> xr.DataArray:
    if "station" not in array.dims:
        raise NilometerError("it has no stations to choose from. Leave out `station`, or use `variable`.")
    known = [str(name) for name in array["station"].values]
    folded = {name.casefold(): place for place, name in enumerate(known)}
    places = []
    for name in wanted:
        if name.casefold() not in folded:
            raise NilometerError(f"it has no station '{name}'. {suggestion(name, known[:200])}")
        places.append(known.index(name) if name in known else folded[name.casefold()])
    return array.isel(station=places) if len(places) > 1 else array.isel(station=places[0], drop=True)
