"""Libraries that only some formats need."""

import importlib
from typing import Any

from nilometer_plugins.api.errors import NilometerError


def extra(module: str) -> Any:
    """The module, if its package is installed."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise NilometerError(f"it needs an optional library. Run: pip install {package}") from None
