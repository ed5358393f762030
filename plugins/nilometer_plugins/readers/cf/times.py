"""CF times and leads, on any calendar, as starts of real periods."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import cftime
import numpy as np
import xarray as xr

from nilometer_plugins.api import NilometerError, NilometerWarning, Step
from nilometer_plugins.readers._dates import from_numbers, from_parts

_SECONDS = {"nano": 1e-9, "micro": 1e-6, "milli": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86_400}
_SINCE = re.compile(
    r"\s*(\w+)\s+(?:since|after|from)\s+(\d{1,4})(?:[-/.]?(\d\d?))?(?:[-/.]?(\d+))?(.*)", re.I
)
_ZONE = re.compile(r"(.*:\d\d(?:\.\d*)?) *(?:UTC)?[-+]\d\d?:?(?:\d\d)? *")
_CALENDARS = {"360": "360_day", "365": "noleap", "366": "all_leap", "no_leap": "noleap", "": "standard"}
_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Periods:
    """The starts of periods (or leads), with their step and span if the file tells."""

    starts: Any
    step: str | None = None
    span: int | None = None


def decode(coordinate: xr.DataArray) -> Any:
    """The stamps as datetime64[s]. A day that the real calendar lacks is NaT."""
    return _stamps(coordinate.values, coordinate.attrs, str(coordinate.name)).starts


def periods(dataset: xr.Dataset, coordinate: xr.DataArray, *, local: bool = False) -> Periods:
    """The periods of a time axis: by its bounds, else by IRI's `pointwidth`, else its stamps."""
    attrs, name = coordinate.attrs, str(coordinate.name)
    bounds = dataset.variables.get(attrs.get("bounds", f"{name}_bnds"))
    if bounds is not None and bounds.shape == (coordinate.size, 2):
        own = attrs | {key: bounds.attrs[key] for key in ("units", "calendar") if key in bounds.attrs}
        edges = _stamps(np.sort(bounds.values), own, name, local=local).starts
        if found := _between(
            edges[:, 0], edges[:, 1], _stamps(coordinate.values, attrs, name, local=local).starts
        ):
            return found
    width = round(float(attrs.get("pointwidth", 0)))
    if width and str(attrs.get("units")).startswith("month"):
        return Periods(_stamps(coordinate.values - width / 2 + 0.25, attrs, name).starts, "month", width)
    return _stamps(coordinate.values, attrs, name, local=local)


def leads(coordinate: xr.DataArray, inits: Periods, valid: Any, step: str | None) -> Periods:
    """Leads in whole steps, or as durations if finer than days. `valid` is (init, lead), or None."""
    values, attrs = coordinate.values, coordinate.attrs
    if str(coordinate.name).lower() in ("forecastmonth", "leadtime_month"):  # ECMWF counts from 1
        return Periods(values.astype(np.int64) - 1, "month")
    words = f"{attrs.get('units', '')} {coordinate.name} {attrs.get('long_name', '')}".lower()
    stated = re.search(r"(?<![a-z])(year|month|season|week|pentad|day|hour|minute|\w*second)|^[hds] ", words)
    unit = stated[0].strip() if stated else None
    if values.dtype.kind == "m":
        values, unit = values / np.timedelta64(1, "s"), "second"
    if unit is None and valid is not None:
        return leads_to(valid, inits.starts)
    if (unit := unit or step or ("year" if inits.step == "year" else None)) in (None, "subdaily"):
        raise NilometerError(
            f"its leads ('{coordinate.name}') have no unit. Set `step` to day, month or year."
        )
    assert unit is not None
    if unit in ("season", "week", "pentad"):
        base, span = {"season": ("month", 3), "week": ("day", 7), "pentad": ("day", 5)}[unit]
        return Periods(np.floor(values).astype(np.int64) * span, base, span)
    centred = bool((values % 1 == 0.5).all())
    if unit in ("year", "month") or (unit == "day" and centred):
        span = round(float(attrs.get("pointwidth", 0)))
        starts = values - (span or centred) / 2 if centred or span > 1 else values
        return Periods(np.floor(starts + 0.01).astype(np.int64), unit, span or 1)
    seconds = np.round(values.astype(float) * _seconds_in(unit)).astype(np.int64)
    if (seconds % 86_400).any():
        return Periods(seconds.astype("m8[s]"), "subdaily")
    return Periods(seconds // 86_400, "day")


def leads_to(valid: Any, inits: Any) -> Periods:
    """The leads of the targets `valid` (init, lead), which must be alike for every init."""
    gaps = np.diff(np.sort(valid[0])) if valid.shape[1] > 1 else valid[0] - inits[0]
    if gaps.min() < _DAY:
        found, step = valid - inits[:, None], "subdaily"
    else:
        step = "year" if gaps.min() >= 360 * _DAY else "month" if gaps.min() >= 28 * _DAY else "day"
        found = Step(step).between(inits[:, None], valid)
    if (found != found[0]).any():
        raise NilometerError("its runs have different leads. Save it with the dimensions init and lead.")
    return Periods(found[0], step)


def _between(lower: Any, upper: Any, stamps: Any) -> Periods | None:
    """The periods with these bounds. Bounds that do not hold their stamps are left over from other data."""
    if np.isnat(lower).any() or np.isnat(upper).any():
        return None
    days = (upper - lower) / _DAY
    if not ((lower - _DAY <= stamps) & (stamps <= upper + _DAY)).all() or days.min() <= 0:
        return None
    middle, usual = lower + (upper - lower) // 2, float(np.median(days))
    if usual >= 27:
        months = round(usual / 30.44)
        if months == 1:
            return Periods(middle.astype("M8[M]").astype("M8[s]"), "month", 1)
        starts = (lower + 2 * _DAY).astype("M8[M]").astype("M8[s]")
        return Periods(starts, "year", months // 12) if months % 12 == 0 else Periods(starts, "month", months)
    if 0.9 < usual < 1.1:
        return Periods((middle - np.timedelta64(1, "s")).astype("M8[D]").astype("M8[s]"), "day")
    return Periods(lower, "subdaily") if usual < 1 else Periods(lower, "day", round(usual))


def _stamps(values: Any, attrs: dict[Any, Any], name: str, *, local: bool = False) -> Periods:
    """With `local`, daily and longer stamps ignore the zone of their origin."""
    units = str(attrs.get("units", ""))
    if values.dtype.kind in "MOSU":
        return Periods((values if values.dtype.kind == "M" else values.astype(str)).astype("M8[s]"))
    if not (since := _SINCE.match(units)):
        counts = re.match(r"(second|minute|hour|day|month)s?$", units) or values.min() < 100
        values = np.floor(values) if units.startswith("month as %Y%m") else values  # CDO's absolute axis
        if counts or not (found := from_numbers(values)):
            raise NilometerError(
                f"its times ('{name}') are not dates. Give them units like 'days since 1900-01-01'."
            )
        return Periods(found[0], None if found[1] == "day" else found[1])
    known = np.isfinite(values) & (np.abs(values.astype(float)) < 9e18)
    unit, values = since[1].lower(), np.where(known, values, values[known][0]).astype(float)
    year, month, day = (int(part or 1) for part in since.groups()[1:4])
    if day > 31:
        raise NilometerError(f"its times count in '{units}'. Write that date as YYYY-MM-DD.")
    if unit.startswith(("mon", "year", "yr")):
        months = np.floor(values * (1 if unit[0] == "m" else 12) + 0.02).astype(np.int64) + month - 1
        stamps = from_parts(year + months // 12, months % 12 + 1)
        yearly = unit[0] == "y" and (np.diff(np.unique(months)) % 12 == 0).all()
        if yearly:
            stamps = from_parts(year + np.floor(values), month)
        return Periods(np.where(known, stamps, np.datetime64("NaT", "s")), "year" if yearly else "month")
    calendar = str(attrs.get("calendar", "")).lower()
    seconds = np.round(values * _seconds_in(unit)).astype(np.int64)
    gaps, zoned = np.diff(np.unique(seconds)), _ZONE.fullmatch(since[5])
    daily = gaps.min() >= 22 * 3600 if gaps.size else unit[0] == "d"  # and so stays on its stated date
    origin = f"{year:04}-{month:02}-{day:02}{zoned[1] if zoned and daily and local else since[5]}".strip()
    stamps = _on_calendar(seconds, origin, _CALENDARS.get(calendar, calendar))
    return Periods(np.where(known, stamps, np.datetime64("NaT", "s")))


def _on_calendar(seconds: Any, origin: str, calendar: str) -> Any:
    real = calendar in ("standard", "gregorian", "proleptic_gregorian")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cftime.CFWarning)
        zero = {"has_year_zero": True} if origin.startswith("0000") else {}
        first = cftime.num2date(seconds.min(), f"seconds since {origin}", calendar, **zero)
        if real and first.year > 1582:
            return np.datetime64(first.isoformat(), "s") + (seconds - seconds.min()).astype("m8[s]")
        dates = cftime.num2date(seconds.ravel(), f"seconds since {origin}", calendar, **zero)
    parts = np.array([(d.year, d.month, d.day, d.hour * 3600 + d.minute * 60 + d.second) for d in dates])
    year, month, day, clock = parts.T.reshape(4, *seconds.shape)
    gaps = np.diff(np.unique(seconds))
    if not gaps.size or gaps.min() >= 27 * 86_400:
        day = np.where(month == 2, np.minimum(day, 28), day)
    elif calendar == "360_day":
        warnings.warn(
            "Days on a 360-day calendar are spread over the real year, which leaves 5 or 6 days a year "
            "missing. Use monthly data to avoid this.",
            NilometerWarning,
            stacklevel=2,
        )
        length = (from_parts(year + 1) - from_parts(year)) / _DAY
        elapsed = np.floor(((month - 1) * 30 + day - 0.5) * length / 360).astype(np.int64)
        return from_parts(year) + elapsed * _DAY + clock.astype("m8[s]")
    return from_parts(year, month, day) + clock.astype("m8[s]")


def _seconds_in(unit: str) -> float:
    for start, seconds in _SECONDS.items():
        if unit.startswith(start):
            return seconds
    raise NilometerError(f"its times count in '{unit}', an unknown unit. Save them in days or hours.")
