"""Nilometer: probability forecasts for climate and water.

The public names load on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nilometer.engine.fits import Fit
    from nilometer.engine.forecasting import fit, forecast, hindcast
    from nilometer.reading import read
    from nilometer.stores import open_forecasts
    from nilometer.verification import verify
    from nilometer_plugins.api import NilometerError, NilometerWarning

_HOMES = {
    "NilometerError": "nilometer_plugins.api",
    "NilometerWarning": "nilometer_plugins.api",
    "Fit": "nilometer.engine.fits",
    "fit": "nilometer.engine.forecasting",
    "forecast": "nilometer.engine.forecasting",
    "hindcast": "nilometer.engine.forecasting",
    "open_forecasts": "nilometer.stores",
    "read": "nilometer.reading",
    "verify": "nilometer.verification",
}
__all__ = [
    "Fit",
    "NilometerError",
    "NilometerWarning",
    "fit",
    "forecast",
    "hindcast",
    "open_forecasts",
    "read",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("nilometer")
    if name not in _HOMES:
        raise AttributeError(f"module 'nilometer' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
