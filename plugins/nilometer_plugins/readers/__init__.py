"""The built-in readers. Each public module or package here offers those that it holds."""

from nilometer_plugins.api import Reader, hookimpl
from nilometer_plugins.api.discovery import subclasses_in


@hookimpl
def nilometer_readers() -> list[type[Reader]]:
    return subclasses_in(__name__, Reader)
