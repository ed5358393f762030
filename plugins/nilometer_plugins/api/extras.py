"""Libraries that only some formats need."""

import importlib
from typing import Any

from nilometer_plugins.api.errors import NilometerError


def extra(module: str, name: str) -> Any:
    """The module that the extra `name` installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise NilometerError(f"it needs an extra. Run: pip install 'nilometer[{name}]'") from None
