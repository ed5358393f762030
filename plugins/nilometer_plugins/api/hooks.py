"""The hooks that a plugin may implement. A plugin is a module named in the `nilometer` entry-point group."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Protocol

import pluggy

from nilometer_plugins.api.processor import Processor
from nilometer_plugins.api.provider import Provider
from nilometer_plugins.api.reader import Reader
from nilometer_plugins.api.section import Section

if TYPE_CHECKING:
    import xarray as xr

API_VERSION = 1
"""A plugin may state the version it was written for, as `NILOMETER_API = 1` in its module."""

hookspec = pluggy.HookspecMarker("nilometer")
hookimpl = pluggy.HookimplMarker("nilometer")


class Hooks(Protocol):
    """The specifications. An implementation is a function of the same name, with any of the arguments."""

    @hookspec
    def nilometer_processors(self) -> Iterable[type[Processor[Any, Any]]]:
        """The processors that this plugin offers."""

    @hookspec
    def nilometer_readers(self) -> Iterable[type[Reader]]:
        """The readers that this plugin offers."""

    @hookspec
    def nilometer_providers(self) -> Iterable[type[Provider]]:
        """The data providers that this plugin offers."""

    @hookspec
    def nilometer_bulletin_sections(
        self, month: str, forecasts: "dict[str, xr.Dataset]"
    ) -> Iterable[Section]:
        """Sections to add to the bulletin of `month` (YYYY-MM), given each product's issue in it."""

    @hookspec
    def nilometer_after_publish(self, product: str, forecast: "xr.Dataset", url: str) -> None:
        """Called once an issue of `product` can be read at `url`. An error here leaves it published."""
