"""The built-in processors. Each public module or package here offers those that it holds."""

from typing import Any

from nilometer_plugins.api import Processor, hookimpl
from nilometer_plugins.api.discovery import subclasses_in


@hookimpl
def nilometer_processors() -> list[type[Processor[Any, Any]]]:
    return subclasses_in(__name__, Processor)
