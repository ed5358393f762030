"""The contract of a reader: recognise a file, and return it in the project's vocabulary."""

import codecs
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, TypeVar

import pydantic

from nilometer_plugins.api.decoding import decode, encoding_of
from nilometer_plugins.api.errors import NilometerError
from nilometer_plugins.api.processor import Options

if TYPE_CHECKING:
    import xarray as xr

HEAD_BYTES = 2**16
MAX_TEXT_BYTES = 2**28
MAX_VALUES = 2**28
"""The most values that a reader lays out in memory."""

T = TypeVar("T")


def check_text_size(size: int) -> None:
    """Refuse text of more bytes than the limit."""
    if size > MAX_TEXT_BYTES:
        raise NilometerError(
            f"it is larger than the limit for text, {MAX_TEXT_BYTES >> 20} MiB. Split it, or save it as netCDF."
        )


def _listed(value: Any) -> Any:
    return [str(each) for each in (value if isinstance(value, list | tuple) else [value])]


Names = Annotated[tuple[str, ...], pydantic.BeforeValidator(_listed)]
"""An option that takes one name or a list of them."""


@dataclass(frozen=True)
class File:
    """What is to be read: a local, uncompressed file, or a Zarr store."""

    path: Path
    name: str
    """What the user called it, for messages. Formats are told by content, never by name."""
    encoding: str | None = None
    store: str | None = None
    """The path or fsspec URL of a Zarr store, which is read where it lies."""
    _parsed: dict[object, Any] = field(default_factory=dict, repr=False, compare=False)

    @cached_property
    def head(self) -> bytes:
        """The first 64 KiB."""
        if self.store:
            return b""
        with self.path.open("rb") as stream:
            return stream.read(HEAD_BYTES)

    @cached_property
    def opening(self) -> str:
        """The head as text, to recognise a format by. It is empty if the file is not text."""
        return decode(self.head, self.encoding) if encoding_of(self.head) else ""

    @cached_property
    def text(self) -> str:
        """The whole file, decoded, with `\\n` ending its lines."""
        check_text_size(self.path.stat().st_size)
        return decode(self.path.read_bytes(), self.encoding)

    def parsed(self, parse: Callable[["File"], T]) -> T:
        """`parse(self)`, worked out once however many readers ask."""
        if parse not in self._parsed:
            self._parsed[parse] = parse(self)
        result: T = self._parsed[parse]
        return result

    def close(self) -> None:
        """Close whatever `parsed` has opened."""
        while self._parsed:
            getattr(self._parsed.popitem()[1], "close", lambda: None)()


class ReaderOptions(Options):
    """What every reader accepts. The service applies these to the reader's result."""

    units: str | None = None
    """The units of the values, in place of what the file says. Nothing is converted."""
    station: Names | None = None
    """The station to keep, which gives a plain series; or a list of several."""
    step: Literal["day", "month", "year", "subdaily"] | None = None
    """The step of the times and leads, where the file leaves it open."""
    span: pydantic.PositiveInt | None = None
    """How many steps each value covers, such as 3 for a season."""
    missing: Names = ()
    """Numbers or words that stand for a missing value, besides the usual codes."""
    encoding: str | None = None
    """The code page of a text file that is neither Unicode nor Windows-1252, such as cp1253."""

    @pydantic.field_validator("encoding")
    @classmethod
    def _known(cls, encoding: str | None) -> str | None:
        try:
            "".encode(codecs.lookup(encoding or "utf-8").name)
        except LookupError:
            raise ValueError("no such encoding; give one like utf-8 or cp1253") from None
        return encoding


class Reader(ABC):
    """One file format. The service puts the file's name before the text of any `NilometerError`."""

    name: ClassVar[str]
    options_model: ClassVar[type[ReaderOptions]] = ReaderOptions
    priority: ClassVar[int] = 0
    """Of the readers that recognise a file, the highest reads it. Those for any table or netCDF have -10."""

    def __init__(self, options: ReaderOptions | None = None) -> None:
        self.options: Any = options or self.options_model()

    @abstractmethod
    def recognises(self, file: File) -> bool:
        """Whether the file's content is in this format. Be quick: look at `file.head` or `file.opening`."""

    @abstractmethod
    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        """One variable, named, with `time` or `init` and `lead`, then `model`, `member` and the sites.

        Times are the starts of periods. The attributes are `units`, `long_name`, `step` and, unless it
        is 1, `span`. The service sorts the axes, and infers the step if none is given. What is not a time
        series has the attribute `kind`, such as "climatology" or "inventory".
        """

    def variables(self, file: File) -> list[str]:
        """The names that `read` accepts, if the file offers a choice."""
        return []

    @staticmethod
    def choose(variable: str | None, names: Iterable[str], default: str | None = None) -> str:
        """The one of `names` that `variable` means, in any letter case; without one, the default or only."""
        names = list(names)
        listed = ", ".join(f"'{name}'" for name in names[:40]) + (", ..." if len(names) > 40 else "")
        if not names:
            raise NilometerError("it holds no numbers along a time axis. Check that it is the file you mean.")
        if variable is None:
            if default in names or len(names) == 1:
                return default if default in names else names[0]
            raise NilometerError(f"it holds several variables: {listed}. Choose one with `variable`.")
        alike = [name for name in names if name.casefold() == variable.strip().casefold()]
        if variable in names or len(alike) == 1:
            return variable if variable in names else alike[0]
        raise NilometerError(f"it has no variable '{variable}'. Set `variable` to one of: {listed}.")
