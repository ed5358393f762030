"""The contract of a reader: recognise a file, and return it in the project's vocabulary."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from nilometer_plugins.api.processor import Options

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class File:
    """A local copy of what is to be read."""

    path: Path
    name: str
    """What the user called it, for messages."""


class Reader(ABC):
    """One file format."""

    name: ClassVar[str]
    options_model: ClassVar[type[Options]] = Options

    @abstractmethod
    def recognises(self, file: File) -> bool:
        """Whether the file's content is in this format."""

    @abstractmethod
    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        """One variable of the file."""
