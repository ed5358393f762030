"""Values as stored JSON, and names as stored file names."""

import datetime
import hashlib
import json
import math
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from nilometer_storage.errors import StoreError


def plain(value: Any) -> Any:
    """A value in strict JSON's types. Dates, paths, NaN and the infinities become text."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.datetime64 | os.PathLike):
        return str(value)
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and not value.ndim):
        return plain(value.item())
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, float) and not math.isfinite(value):
        return json.dumps(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise StoreError(f"Cannot store {value!r} as JSON. Give text, numbers, dates, lists or dictionaries.")


def to_json(value: Any, indent: int | None = None) -> bytes:
    # Not escaped to ASCII, which netCDF-C would misread.
    return json.dumps(plain(value), ensure_ascii=False, indent=indent).encode(errors="backslashreplace")


def file_name(name: str) -> str:
    """A name that is safe in a path and a URL: itself if it is, else made so and kept distinct by a hash."""
    if re.fullmatch(r"\w[\w.+-]*", name) and len(name.encode()) <= 150:
        return name
    digest = hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()[:10]
    return digest + "-" + re.sub(r"[^\w.+-]", "_", name, flags=re.ASCII)[-100:]
