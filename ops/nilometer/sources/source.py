"""A `[sources.NAME]` table."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Self

import pydantic

from nilometer.prepare.region import Region
from nilometer.prepare.times import day_range
from nilometer.registry import Registry
from nilometer.validation import suggestion
from nilometer_plugins.api import NilometerError, Options


def _date_text(given: object) -> str:
    text = str(given).zfill(4)
    try:
        return str(day_range(text, "")[0])[: len(text)]
    except NilometerError:
        raise ValueError("not a date. Write YYYY, YYYY-MM or YYYY-MM-DD") from None


DateText = Annotated[str, pydantic.BeforeValidator(_date_text)]
"""A year, a month or a day, whether TOML gave it as a number, a date or text."""


class Source(Options):
    """Where one input comes from. Any further key is an option of its reader."""

    model_config = pydantic.ConfigDict(extra="allow")

    url: str = pydantic.Field(min_length=1)
    """A path relative to the configuration, or any fsspec URL. It may be a glob."""
    reader: str | None = None
    """Default: the one that recognises the content."""
    variable: str | None = None
    """Which one to take from a file of several."""
    region: Region | None = None
    """The box to keep: [west, south, east, north]."""
    end: DateText | None = None
    """The last year, month or day to use."""
    extended_by: str | None = None
    """The source that continues this one after its last value."""
    level_match: bool | None = None
    """Whether to shift that source to this one's level. Default: yes, but for rain, flow and model runs."""
    credit: str = ""
    """Who made the data, for the store and the bulletin."""
    simulated: bool = False
    """Whether the values are made up, which store and bulletin then say."""

    @property
    def reader_options(self) -> dict[str, Any]:
        return (self.model_extra or {}) | ({"region": self.region.model_dump()} if self.region else {})

    def relative_to(self, folder: Path) -> Self:
        """The source with a path that does not depend on the working directory."""
        return self.model_copy(update={"url": absolute(self.url, folder)})

    @classmethod
    def check_keys(cls, keys: Iterable[str], registry: Registry, where: str) -> None:
        """Refuse a key that neither a source nor any reader takes."""
        known = set(cls.model_fields)
        if set(keys) - known:
            known.update(
                *(offer.plugin.options_model.model_fields for offer in registry.offers("reader").values())
            )
        for key in sorted(set(keys) - known):
            raise NilometerError(f"{where}: unknown key '{key}'. {suggestion(key, known)}")


def absolute(url: str, folder: Path) -> str:
    """A URL as it is, and a path as seen from `folder`."""
    return url if "://" in url else str(folder / Path(url).expanduser())
