"""The contract of a provider: say which parts a record has today, and where each is.

The service does the rest: it asks only for what is new, retries, paces, checks, archives and joins.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Protocol

import numpy as np
import pydantic

from nilometer_plugins.api.errors import NilometerError
from nilometer_plugins.api.processor import Options
from nilometer_plugins.api.types import Array

if TYPE_CHECKING:
    import xarray as xr

NEVER = 1e9
"""The `recheck_days` of a part that does not change."""


class AbsentError(NilometerError):
    """The provider has no such file."""


@dataclass(frozen=True)
class Part:
    """One file, answer or slice of a record. Where parts overlap, the one fetched later holds."""

    key: str
    """Its name among the parts, the same from one day to the next."""
    url: str
    otherwise: Sequence[str] = ()
    """The addresses to try if there is nothing at `url`."""
    params: Mapping[str, Any] = field(default_factory=dict)
    """The query."""
    recheck_days: float = 0
    """How long what was fetched stands before the provider is asked again."""
    optional: bool = False
    """Whether it may be absent or empty, as next month's file is."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """More options for its reader."""
    write: Callable[[str, Path], None] | None = None
    """What makes a local file from an address, if one request does not."""


class Visit(Protocol):
    """One look at a provider. Every request is paced, retried and limited in size."""

    url: str
    """The base address, without a slash at its end."""
    today: np.datetime64
    since: np.datetime64 | None
    """The first day that is wanted."""
    end: np.datetime64
    """The last, which is today at the latest."""

    def get(self, url: str, params: Mapping[str, Any] | None = None) -> bytes:
        """The answer. Raises `AbsentError` if there is none."""

    def get_range(self, url: str, start: int, stop: int) -> tuple[int, bytes]:
        """Some bytes of a file, after the place at which they start; a server may send the whole."""

    def cells(self, lat: Array, lon: Array) -> tuple[Array, Array]:
        """The ascending positions of the rows and columns of a grid that the source's region needs."""


def _by_name(given: Any) -> Any:
    names = given if isinstance(given, list | tuple) else [given]
    if any(isinstance(each, int) for each in (given.values() if isinstance(given, dict) else names)):
        raise ValueError("put it in quotes, as a number would lose its leading zeros")
    if isinstance(given, str):
        return {"": given}
    return {str(name): name for name in given} if isinstance(given, list | tuple) else given


def ids_like(pattern: str, example: str) -> Any:
    """The check of an option that takes one id, a list of them, or a table of name to id."""

    def checked(given: Any) -> Any:
        ids = _by_name(given)
        for each in (ids.values() or [""]) if isinstance(ids, dict) else ():
            if not re.fullmatch(pattern, str(each)):
                raise ValueError(f"give ids like {example}")
        return ids

    return pydantic.BeforeValidator(checked)


class StationOptions(Options):
    id: Annotated[dict[str, str], ids_like(r"\w[\w .-]*", '"RDBN5"')]
    """One station, which gives a plain series; or a list of them, or a table of name to id."""


class Provider(ABC):
    """One publisher's data set. Its options are keys of the source that names it."""

    name: ClassVar[str]
    options_model: ClassVar[type[Options]] = Options
    url: ClassVar[str] = ""
    """The base address, unless the source gives another."""
    credit: ClassVar[str] = ""
    terms: ClassVar[str] = ""
    keys: ClassVar[Mapping[str, Any]] = {}
    """Defaults for the source's other keys, such as `reader`, `limits` and `stale_after_days`."""
    key_headers: ClassVar[Mapping[str, str]] = {}
    """Headers that are sent if the `${VARIABLE}` in them is set in the environment."""
    dimension: ClassVar[str] = "station"
    """What `ids` lists."""
    choosing: ClassVar[tuple[str, ...]] = ("id", "models")
    """The options that only choose among parts. A change of any other has the record fetched anew."""
    archives_values: ClassVar[bool] = False
    """Whether to archive what is read of each part, and not its file. `Part.options` and `refine` need it."""
    absent_as_page: ClassVar[bool] = False
    """Whether the server answers for a missing file with an HTML page."""

    def __init__(self, options: Options | None = None) -> None:
        self.options: Any = options or self.options_model()

    def defaults(self) -> dict[str, Any]:
        """The keys that a source has unless it sets them."""
        return {"url": self.url, "credit": self.credit, "terms": self.terms, **self.keys}

    def ids(self) -> Mapping[str, str]:
        """The stations or models by name, each of which is fetched, and may fail, on its own.

        A single one without a name gives no dimension.
        """
        return getattr(self.options, "id", {"": ""})

    @abstractmethod
    def parts(self, visit: Visit, id: str) -> Iterable[Part]:
        """The parts of one station's or model's record, oldest first."""

    def refine(self, array: "xr.DataArray") -> "xr.DataArray":
        """What was read of a part, as it is to be archived."""
        return array
