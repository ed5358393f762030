"""Time zones, by name (Europe/Amsterdam) or as an offset (-06:00). Times that state no zone are UTC."""

import datetime as dt
import re
import zoneinfo

import numpy as np

from nilometer_plugins.api.types import Array


def zone(name: str) -> dt.tzinfo:
    """Raises ValueError for a name that is no zone."""
    if offset := re.fullmatch(r"([-+])([01]\d):([0-5]\d)", name):
        east = dt.timedelta(hours=int(offset[2]), minutes=int(offset[3]))
        return dt.timezone(east if offset[1] == "+" else -east)
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"'{name}' is no time zone; give one like Europe/Amsterdam or -06:00") from None


def checked(name: str) -> str:
    """`name`, if it is a zone."""
    zone(name)
    return name


def to_utc(local: Array, name: str) -> Array:
    """Clock times as UTC. A time that occurs twice is the first; one that is skipped is the next."""
    import pandas as pd

    stamps = pd.DatetimeIndex(local.astype("M8[s]"))
    placed = stamps.tz_localize(zone(name), ambiguous=np.ones(len(stamps), bool), nonexistent="shift_forward")
    return np.asarray(placed.tz_convert(None).to_numpy().astype("M8[s]"))


def to_local(utc: Array, name: str) -> Array:
    """What the zone's clocks show."""
    import pandas as pd

    placed = pd.DatetimeIndex(utc.astype("M8[s]"), tz="UTC").tz_convert(zone(name))
    return np.asarray(placed.tz_localize(None).to_numpy().astype("M8[s]"))
