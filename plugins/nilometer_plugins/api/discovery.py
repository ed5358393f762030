"""Finding the plugin classes that a package holds, so that nobody keeps a list of them by hand."""

import importlib
import inspect
import pkgutil
from types import ModuleType
from typing import Any


def subclasses_of(module: ModuleType, base: type) -> list[type[Any]]:
    """The concrete subclasses of `base` that `module` defines, or takes from its own submodules."""
    return [
        member
        for _, member in inspect.getmembers(module, inspect.isclass)
        if issubclass(member, base)
        and not inspect.isabstract(member)
        and not member.__name__.startswith("_")
        and f"{member.__module__}.".startswith(f"{module.__name__}.")
    ]


def subclasses_in(package: str, base: type) -> list[type[Any]]:
    """The concrete subclasses of `base` in the public modules directly under `package`."""
    modules = pkgutil.iter_modules(importlib.import_module(package).__path__)
    return [
        found
        for module in modules
        if not module.name.startswith("_")
        for found in subclasses_of(importlib.import_module(f"{package}.{module.name}"), base)
    ]
