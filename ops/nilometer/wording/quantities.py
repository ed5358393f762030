"""Values with no more digits than their uncertainty warrants, and the names of units and terciles."""

import re
from collections.abc import Sequence

import numpy as np

from nilometer_plugins.api import Array

_UNITS = {
    "1": "",
    "degC": "°C",
    "degF": "°F",
    "1000 ft3/s": "thousand ft³/s",
    "acre_foot/day": "acre-feet/day",
    "1000 acre_foot/day": "thousand acre-feet/day",
    "1e6 m3/day": "million m³/day",
}
_EXTREMES = {
    "precipitation": ("drier than normal", "wetter than normal"),
    "temperature": ("cooler than normal", "warmer than normal"),
}


def unit_name(units: str) -> str:
    """°C for degC, m³/s for m3/s."""
    return _UNITS.get(units, re.sub(r"(?<=[mt])[23]\b", lambda power: "²³"[int(power[0]) - 2], units))


def category_names(quantity: str) -> tuple[str, str, str]:
    """The lower, middle and upper tercile of a forecast's `quantity`."""
    low, high = _EXTREMES.get(quantity, ("below normal", "above normal"))
    return low, "near normal", high


def places_for(widths: Array) -> int:
    """The decimal places that give the typical one of some ranges two digits; -1 rounds to tens."""
    widths = np.asarray(widths)[np.isfinite(widths) & (widths > 0)]
    return int(np.clip(1 - np.floor(np.log10(np.median(widths))), -12, 12)) if widths.size else 2


def number(value: float, places: int) -> str:
    """`value` to `places`; but a small value among large ones keeps two digits, down to tenths."""
    if not np.isfinite(value):
        return "–"
    if places <= 0 and value:
        places = max(places, min(1, 1 - int(np.floor(np.log10(abs(value))))))
    return f"{round(float(value), places):z,.{max(places, 0)}f}".replace("-", "−")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 4) -> str:
    """Such as "A, B and C", or "A, B, C and 5 others"."""
    shown = list(names) if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1:,} others"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
