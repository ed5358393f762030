"""A `[sources.NAME]` table."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic

from nilometer.prepare.preparation import Preparation
from nilometer.prepare.region import Region
from nilometer.prepare.times import day_range
from nilometer.reading.files import MAX_BYTES
from nilometer.registry import Registry
from nilometer.validation import suggestion, validated
from nilometer_plugins.api import NilometerError, Options

DATE_FIELD = re.compile(r"(?<!\$)\{((?:YYYY|MM|DD|[-_./])+)\}")


def _date_text(given: object) -> str:
    text = str(given).zfill(4)
    try:
        return str(day_range(text, "")[0])[: len(text)]
    except NilometerError:
        raise ValueError("not a date. Write YYYY, YYYY-MM or YYYY-MM-DD") from None


DateText = Annotated[str, pydantic.BeforeValidator(_date_text)]
"""A year, a month or a day, whether TOML gave it as a number, a date or text."""


OPERATIONAL = {
    *("credit", "terms", "headers", "retries", "timeout_seconds", "requests_per_second", "max_megabytes"),
    *("stale_after_days", "limits", "accept"),
}
"""The keys of a source that have no bearing on its values."""


class Source(Options):
    """Where one input comes from. Any further key is an option of its provider or of its reader."""

    model_config = pydantic.ConfigDict(extra="allow")

    url: str = pydantic.Field(min_length=1)
    """A path relative to the configuration, or any fsspec URL; a glob or date template; a provider's base."""
    provider: str | None = None
    """The name of a provider, which knows the addresses and sets the other keys' defaults."""
    provider_options: dict[str, Any] = pydantic.Field(default_factory=dict)
    """The provider's own keys, which may as well stand beside the others."""
    reader: str | None = None
    """Default: the one that recognises the content."""
    variable: str | None = None
    """Which one to take from a file of several."""
    region: Region | None = None
    """The box to keep: [west, south, east, north]."""
    area_mean: bool = False
    """Whether to average the cells of a grid, by their area."""
    prepare: Preparation | None = None
    """Completeness rules, gap filling and Thiessen averages."""
    since: DateText | None = None
    """The first year, month or day to fetch and use."""
    end: DateText | None = None
    """The last year, month or day to use."""
    accumulate: bool = False
    """Whether to keep the runs or values that the provider no longer offers."""
    extended_by: str | None = None
    """The source that continues this one after its last value."""
    level_match: bool | None = None
    """Whether to shift that source to this one's level. Default: yes, but for rain, flow and model runs."""
    credit: str = ""
    """Who made the data, for the store and the bulletin."""
    terms: str = ""
    """On what terms they may be used, likewise."""
    simulated: bool = False
    """Whether the values are made up, which store and bulletin then say."""
    headers: dict[str, str] = pydantic.Field(default_factory=dict, exclude=True, repr=False)
    """More HTTP headers. `${NAME}`, here and in a URL, is taken from the environment."""
    retries: int = pydantic.Field(default=3, ge=0, le=10)
    timeout_seconds: float = pydantic.Field(default=60, gt=0, le=3600)
    """How long a server may say nothing."""
    requests_per_second: float = pydantic.Field(default=10, ge=0.001)
    """The most that one process sends to the host."""
    max_megabytes: float = pydantic.Field(default=MAX_BYTES >> 20, gt=0, le=MAX_BYTES >> 20)
    """The limit for one file or answer, in MiB."""
    stale_after_days: float | None = pydantic.Field(default=None, gt=0)
    """How long after its last period or run the source counts as having stopped."""
    limits: tuple[float, float] | None = None
    """The least and greatest plausible value, in the source's units."""
    accept: tuple[Literal["shrinking", "rescaling", "zeros"], ...] = ()
    """Changes to take, which would otherwise be refused as the provider's fault."""
    _folder: str = ""
    """The configuration's, to which `url` was relative."""

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.limits and self.limits[0] >= self.limits[1]:
            raise ValueError("`limits` is [least, greatest]; swap them")
        if not self.provider and is_template(self.url) and not self.since:
            raise ValueError(
                "a `url` with a date in braces needs `since`, the date of its first file; add it"
            )
        if self.since and self.end and day_range(self.since, "")[0] > day_range(self.end, "")[1]:
            raise ValueError("`since` lies after `end`; mend one of them")
        return self

    @classmethod
    def of(cls, table: Mapping[str, Any], registry: Registry, folder: Path, where: str) -> Self:
        """The source that a table in `folder`'s configuration describes, with its provider's defaults."""
        table, offered = dict(table), set[str]()
        if isinstance(name := table.get("provider"), str):
            try:
                kind = registry.find("provider", name)
            except NilometerError as error:
                raise NilometerError(f"{where}: {error}") from None
            offered = set(kind.options_model.model_fields)
            own = {key: table.pop(key) for key in offered & set(table)}
            cls._check_keys(table, registry, where, offered)
            own |= given if isinstance(given := table.get("provider_options"), dict) else {}
            defaults = kind(validated(kind.options_model, own, where)).defaults()
            table = {key: each for key, each in defaults.items() if each != ""} | table
            table["provider_options"] = own
        cls._check_keys(table, registry, where, offered)
        return validated(cls, table, where).relative_to(folder)

    @property
    def is_remote(self) -> bool:
        return "://" in self.url

    @property
    def first_day(self) -> np.datetime64 | None:
        return day_range(self.since, "since")[0] if self.since else None

    @property
    def reader_options(self) -> dict[str, Any]:
        return (self.model_extra or {}) | ({"region": self.region.model_dump()} if self.region else {})

    def relative_to(self, folder: Path) -> Self:
        """The source with paths that do not depend on the working directory."""
        prepare = {"prepare": self.prepare.relative_to(folder)} if self.prepare else {}
        placed = self.model_copy(update={"url": absolute(self.url, folder), **prepare})
        placed._folder = str(folder)
        return placed

    @property
    def portable_url(self) -> str:
        """The same wherever the configuration's folder is moved."""
        return self.url.removeprefix(f"{self._folder}/") if self._folder else self.url

    @classmethod
    def _check_keys(
        cls, keys: Iterable[str], registry: Registry, where: str, more: Iterable[str] = ()
    ) -> None:
        """Refuse a key that neither a source nor any reader takes, and that is not among `more`."""
        known = {*cls.model_fields, *more}
        if set(keys) - known:
            known.update(
                *(offer.plugin.options_model.model_fields for offer in registry.offers("reader").values())
            )
        for key in sorted(set(keys) - known):
            raise NilometerError(f"{where}: unknown key '{key}'. {suggestion(key, known)}")


def is_template(url: str) -> bool:
    return bool(DATE_FIELD.search(url))


def absolute(url: str, folder: Path) -> str:
    """A URL as it is, and a path as seen from `folder`."""
    return url if "://" in url else str(folder / Path(url).expanduser())
