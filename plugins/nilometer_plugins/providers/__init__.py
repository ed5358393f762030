"""The built-in providers. Each public module here offers those that it holds; the others are mechanisms."""

from nilometer_plugins.api import Provider, hookimpl
from nilometer_plugins.api.discovery import subclasses_in


@hookimpl
def nilometer_providers() -> list[type[Provider]]:
    return subclasses_in(__name__, Provider)
