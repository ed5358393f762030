"""What a provider's answer must pass before it replaces the last good version."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from nilometer.prepare.times import SUBDAILY
from nilometer.sources.source import Source
from nilometer_plugins.api import Array, NilometerError, Step, month_of
from nilometer_plugins.api.units import parse

_LEAST_KEPT = 0.95
"""Providers do withdraw a few provisional values."""
_MOST_RESCALING = 5.0
_TEMPERATURES = {"degC": (-100, 70), "K": (-100, 350), "degF": (-150, 160)}
_MOST = {"precipitation": 30_000, "discharge": 1e6}
"""In mm, mm/day or m3/s."""
_NEVER_ALL_DRY_SQUARE_DEGREES = 900
_NEVER_ALL_DRY_PERIODS = 60
_WET_MM = 10
_WET_YEARS = 5


class RefusedError(NilometerError):
    """A version that is not to be believed; `at` is where, if the fault has one place."""

    def __init__(self, message: str, at: str | None = None) -> None:
        super().__init__(message)
        self.at = at


@dataclass(frozen=True)
class Revision:
    first: str
    text: str


def filled(array: xr.DataArray) -> Array:
    """The times or inits that have any value."""
    return np.asarray(array[array.dims[0]].values[array.notnull().any(array.dims[1:]).values])


def end_of(array: xr.DataArray) -> str | None:
    """When the last period with values ended, or the last run began."""
    if not len(stamps := filled(array)):
        return None
    if "time" in array.dims and array.attrs["step"] != SUBDAILY:
        return str(Step(array.attrs["step"]).add(stamps[-1], int(array.attrs.get("span", 1))))
    return _day(stamps[-1])


def check_limits(array: xr.DataArray, source: Source) -> None:
    """Refuse values outside the source's `limits`; without those, a remote file's that nature cannot have."""
    limits: tuple[float, float] | None = source.limits
    if not limits and source.is_remote and (unit := parse(array.attrs.get("units", ""))):
        most = _MOST.get(unit.quantity, 0) / unit.scale
        limits = _TEMPERATURES.get(unit.name, (-most, most))
    if limits and len(stamps := filled(wrong := array.where((array < limits[0]) | (array > limits[1])))):
        value = float(wrong.sel({array.dims[0]: stamps[0]}).max().compute())
        raise RefusedError(
            f"its value for {_day(stamps[0])}, {value:g}, is implausible: outside {limits[0]:g} to {limits[1]:g}. "
            "If it is a code for no value, set `missing`; if it is true, set `limits`."
        )


def check_record(new: xr.DataArray, old: xr.DataArray | None, source: Source) -> None:
    """Refuse a remote record that is empty, has fields of zeros, or is a poor successor to `old`."""
    if not len(stamps := filled(new)):
        raise RefusedError("all its values are missing. Check `region` and `variable`, or try again later.")
    if "zeros" not in source.accept and (zero := _first_zero_field(new)):
        raise RefusedError(
            f"its field for {zero} is zero throughout, as servers write one that they lack. If it is true, set "
            'accept = ["zeros"].',
            zero,
        )
    if old is None or old.dims != new.dims or not len(before := filled(old)):
        return
    counts = (
        (len(before), len(stamps))
        if "init" in new.dims
        else (int(old.count().compute()), int(new.count().compute()))
    )
    if "shrinking" not in source.accept and (stamps[-1] < before[-1] or counts[1] < _LEAST_KEPT * counts[0]):
        raise RefusedError(
            f"it shrank from {counts[0]:,} {'runs' if 'init' in new.dims else 'values'} up to {_day(before[-1])} "
            f'to {counts[1]:,} up to {_day(stamps[-1])}. If that is meant, set accept = ["shrinking"].'
        )
    if "shrinking" not in source.accept and "init" in new.dims:
        had, has = xr.align(old.count(old.dims[1:]).compute(), new.count(new.dims[1:]).compute())
        if len(thinned := had["init"].values[has < _LEAST_KEPT * had]):
            raise RefusedError(
                f"its run of {_day(thinned[0])} shrank: it has fewer values than before. If that is meant, set "
                'accept = ["shrinking"].'
            )
    one, two = _overlap(old, new)
    if (
        "rescaling" not in source.accept
        and old.attrs.get("units") == new.attrs.get("units")
        and one.count() >= 12
    ):
        spreads = float(one.std().compute()), float(two.std().compute())
        if spreads[0] and not 1 / _MOST_RESCALING < spreads[1] / spreads[0] < _MOST_RESCALING:
            raise RefusedError(
                f"its past values are now {spreads[1] / spreads[0]:.3g} times their former size, which is "
                'implausible. If its units have changed, set `units` and accept = ["rescaling"].'
            )


def revision_of(new: xr.DataArray, old: xr.DataArray) -> Revision | None:
    """How the values that both have differ."""
    if old.dims != new.dims:
        return None
    one, two = _overlap(old, new)
    change = (two - one).where(abs(two - one) > 1e-6 * abs(one)).compute()
    if not change.size or not len(stamps := filled(change)):
        return None
    size = f"{float(abs(change).max()):.3g} {new.attrs.get('units', '')}".strip()
    return Revision(
        _day(stamps[0]),
        f"{int(change.count()):,} past value(s) from {_day(stamps[0])} to {_day(stamps[-1])} were revised, by up to "
        f"{size} and {float(change.mean()):+.3g} on average.",
    )


def _overlap(old: xr.DataArray, new: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    one, two = xr.align(old.reset_coords(drop=True), new.reset_coords(drop=True), join="inner")
    return one.where(two.notnull()), two.where(one.notnull())


def _first_zero_field(array: xr.DataArray) -> str | None:
    """A small region can truly be dry, so there a month of zeros counts only if it was never near dry before."""
    if array.dims != ("time", "lat", "lon") or array.sizes["lat"] * array.sizes["lon"] < 4:
        return None
    most, stamps = abs(array).max(("lat", "lon")).values, array["time"].values
    unit, zero = parse(array.attrs.get("units", "")), most == 0
    area = np.ptp(array["lat"].values) * np.ptp(array["lon"].values)
    if unit and unit.quantity == "precipitation" and area < _NEVER_ALL_DRY_SQUARE_DEGREES:
        wet = most * unit.scale * (1 if unit.per else 30) > _WET_MM
        monthly, months = array.attrs.get("step") == Step.MONTH, month_of(stamps)
        for month in (
            np.unique(months[zero]) if (most > 0).any() or len(most) < _NEVER_ALL_DRY_PERIODS else ()
        ):
            others = wet[(months == month) & (most > 0)]
            dry = zero & (months == month)
            zero = zero & (~dry | (monthly and len(others) >= _WET_YEARS * dry.sum() and others.all()))
    elif (not unit or unit.quantity == "discharge") and (most > 0).any():
        return None
    return _day(stamps[zero][0]) if zero.any() else None


def _day(stamp: np.datetime64) -> str:
    return str(stamp.astype("M8[D]"))
