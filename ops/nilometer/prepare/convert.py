"""Converting values between units, with the true length of each period."""

import warnings
from dataclasses import dataclass

import numpy as np
import xarray as xr

from nilometer_plugins.api import Array, Dates, NilometerError, NilometerWarning, Step
from nilometer_plugins.api.units import Unit, parse

_LEAST_ABSOLUTE_KELVIN = 100.0
_MOST_LASTING_RAIN = 60.0
"""mm/day. The wettest places on Earth average about 33."""
_SAMPLE_VALUES = 200_000


def days_in(starts: Dates, step: Step, span: int = 1) -> Array:
    """The number of days in each period."""
    return np.asarray(Step.DAY.between(starts, step.add(starts, span)))


def typical_size(array: xr.DataArray) -> float:
    """The mean absolute value of a thinned sample of the array; NaN if the sample has no values."""
    strides = dict.fromkeys(array.dims, 1)
    while np.prod([-(-array.sizes[dim] // stride) for dim, stride in strides.items()]) > _SAMPLE_VALUES:
        longest = max(
            strides, key=lambda dim: array.sizes[dim] / strides[dim] * (3 if dim == array.dims[0] else 1)
        )
        strides[longest] = 2 * strides[longest] + 1
    first = array.dims[0]  # read record by record, as strided reads of a netCDF file are very slow
    others = {dim: slice(None, None, stride) for dim, stride in strides.items() if dim != first}
    if not others or array.size <= _SAMPLE_VALUES:
        sample = array.values.ravel()
    else:
        rows = range(0, array.sizes[first], max(strides[first], array.sizes[first] // 24 | 1))
        sample = np.concatenate([array[row].compute().isel(others).values.ravel() for row in rows])
    known = sample[np.isfinite(sample)]
    return float(np.abs(known).mean()) if known.size else np.nan


@dataclass(frozen=True)
class Conversion:
    """From one unit to another; the default changes nothing."""

    source: Unit | None = None
    target: Unit | None = None
    offset: float = 0.0

    def __call__(self, values: Array, starts: Dates, step: Step, span: int) -> Array:
        """`values`, whose leading axes are those of `starts`, in the target unit."""
        if self.source is None or self.target is None:
            return values
        factor = _worth(self.source, starts, step, span) / _worth(self.target, starts, step, span)
        factor = factor.reshape(*starts.shape, *[1] * (values.ndim - starts.ndim)).astype(values.dtype)
        return np.asarray(values * factor + self.offset)


def conversion(array: xr.DataArray, units: str, where: str, like: xr.DataArray | None = None) -> Conversion:
    """How to bring `array` into `units`, which are those of the array `like` if one is given.

    Small values in kelvin are anomalies, and those take no offset.
    """
    given = array.attrs.get("units", "")
    source, target = parse(given), parse(units)
    if not given or not units or given == units:
        return Conversion()
    if source is None or target is None:
        message = f"{where} is in '{given}', which cannot be converted to '{units}'."
        if like is None:
            raise NilometerError(f"{message} Leave `units` unset, or mend the source's `units`.")
        warnings.warn(
            f"{message} It is used as it is; set the source's `units`.", NilometerWarning, stacklevel=2
        )
        return Conversion()
    if source.quantity != target.quantity:
        raise NilometerError(
            f"{where} is {source.quantity} in {given}, but the forecast is of {target.quantity} in {units}. "
            "Choose another variable, or set the source's `units` if the file mislabels them."
        )
    in_kelvin = array if source.name == "K" else like if target.name == "K" else None
    if in_kelvin is not None and typical_size(in_kelvin) < _LEAST_ABSOLUTE_KELVIN:
        return Conversion(source, target)
    return Conversion(source, target, (source.offset - target.offset) / target.scale)


def check_magnitude(array: xr.DataArray, step: Step, span: int, where: str) -> None:
    """Warn of monthly or seasonal rain too heavy to be true: totals labelled as a rate."""
    unit = parse(array.attrs.get("units", ""))
    if unit is None or unit.quantity != "precipitation" or unit.per or step is Step.DAY:
        return
    size = typical_size(array)
    if size * unit.scale > _MOST_LASTING_RAIN:
        warnings.warn(
            f"{where} averages {size:.4g} {unit.name}, more than any place gets. If these are totals "
            f'over {span} {step}(s), set units = "mm" for that source.',
            NilometerWarning,
            stacklevel=2,
        )


def _worth(unit: Unit, starts: Dates, step: Step, span: int) -> Array:
    """One of `unit` in the base unit of its quantity, for each period."""
    if unit.per is None:
        return np.full(starts.shape, unit.scale)
    years = span / (365.25 if step is Step.DAY else step.per_year)
    count = {"period": 1.0, "month": 12 * years, "year": years}[unit.per]
    return unit.scale * count / days_in(starts, step, span)
