"""The tables of the configuration. A source's is in `nilometer.sources`."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from nilometer.config.schedule import Schedule, checked_cron, checked_timezone
from nilometer.engine import Settings
from nilometer.engine.folds import Refit
from nilometer.sources.source import DateText
from nilometer_plugins.api import Options

Cron = Annotated[str, AfterValidator(checked_cron)]
Timezone = Annotated[str, AfterValidator(checked_timezone)]
Port = Annotated[int, Field(ge=1, le=65535)]
Host = Annotated[str, Field(min_length=1)]
Addresses = Annotated[
    tuple[str, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
]


def _url(schemes: str, example: str) -> AfterValidator:
    def checked(text: str) -> str:
        if text and not re.fullmatch(rf"({schemes})://[^\s/]+\S*", text):
            raise ValueError(f'give an address such as "{example}"')
        return text

    return AfterValidator(checked)


def _source_names(given: object) -> object:
    names = list(given.values()) if isinstance(given, dict) else given if isinstance(given, list) else [given]
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError("give the name of a source in quotes; for `model`, a list or table of names")
    return {name: name for name in given} if isinstance(given, list) else given


def _switched(given: object) -> object:
    return {"enabled": given} if isinstance(given, bool) else given


class Service(Options):
    """The `[service]` table."""

    store: str = Field(default="store", min_length=1)
    """A path relative to the configuration, or any fsspec URL."""
    plugins: tuple[str, ...] = ()
    """Python files to load as plugins, relative to the configuration."""
    timezone: Timezone = "UTC"
    """That of every schedule that names none."""
    host: Host = "127.0.0.1"
    port: Port = 8642
    """Where the daemon serves the site, the API and its health."""
    public_url: Annotated[str, _url("https?", "https://example.org/forecasts")] = ""
    """Where readers find the store, for links in feeds, catalogues and notifications."""
    prefect_host: Host = "127.0.0.1"
    prefect_port: Port | None = None
    """The embedded Prefect server's. Default: PREFECT_SERVER_API_PORT, else 4200."""
    concurrent_runs: int = Field(default=2, ge=1)
    """How many runs the daemon lets work at once."""
    watch_minutes: float = Field(default=30, ge=0.05, le=1_000_000)
    """How often the daemon asks the providers of an overdue issue for data."""
    dask: Annotated[str, _url("tcp|tls", "tcp://scheduler:8786")] = ""
    """The scheduler of the Dask cluster that runs the tiles. Default: this machine's cores do."""
    retention_days: float = Field(default=90, ge=1, le=100_000)
    """How long Prefect's runs are kept, and replaced inputs that no issue needs."""


class Notify(Options):
    """The `[notify]` table: Apprise URLs for each kind of event. `${NAME}` is an environment variable."""

    all: Addresses = ()
    failure: Addresses = ()
    stale: Addresses = ()
    flood: Addresses = ()
    bulletin: Addresses = ()


class Hindcast(Options):
    """How a product's track record is made. `hindcast = false` stands for `enabled = false`."""

    enabled: bool = True
    scheme: Literal["past-only", "leave-one-year-out", "split"] = "past-only"
    start: DateText | None = None
    end: DateText | None = None
    refit: Refit = "year"


OPERATIONAL = frozenset(
    {"title", "schedule", "timezone", "start", "deadline_hours", "on_deadline", "bounds"}
    | {"timeout_minutes", "memory_gb"}
)
"""The keys of a product that change no number of a forecast."""


class Product(Settings):
    """A `[products.NAME]` table: the settings of a forecast, and what the service needs to issue it."""

    processor: str
    inputs: dict[str, Annotated[str | dict[str, str], BeforeValidator(_source_names)]]
    """The source for each role; `model` may have several."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The processor's own."""
    title: str = ""
    schedule: Cron = "0 6 * * *"
    """When the daemon runs it. Only periods in which this fires get an issue."""
    timezone: Timezone = "UTC"
    start: DateText | None = None
    """The first init. Without it, only the current one is due at first."""
    refit: Refit | None = None
    """How often live forecasts are fitted anew. Default: each month for daily ones, else at each init."""
    hindcast: Annotated[Hindcast, BeforeValidator(_switched)] = Hindcast()
    deadline_hours: float | None = Field(default=None, ge=0, le=100_000)
    """How long after its scheduled time an issue waits for all its inputs."""
    on_deadline: Literal["issue", "fail"] = "issue"
    """Whether it is then made from what there is, and flagged."""
    bounds: tuple[float, float] | None = None
    """The least and the most that a forecast may say. One that goes beyond is not published."""
    timeout_minutes: float = Field(default=60, gt=0, le=1_000_000)
    """The longest that one step may take: a fetch, a tile, a fold or an issue."""
    memory_gb: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    """The most that its processes may hold together. Default: three quarters of the machine's."""

    @model_validator(mode="after")
    def _operable(self) -> Self:
        if "on_deadline" in self.model_fields_set and self.deadline_hours is None:
            raise ValueError("`on_deadline` is set, but there is no deadline; add `deadline_hours`")
        if self.bounds and not self.bounds[0] < self.bounds[1]:
            raise ValueError("give `bounds` as [least, most], with -inf or inf for an open end")
        return self

    @property
    def settings(self) -> Settings:
        """The part that goes to the engine."""
        return Settings.model_construct(**{key: getattr(self, key) for key in Settings.model_fields})

    @property
    def timetable(self) -> Schedule:
        return Schedule(self.schedule, self.timezone)

    @property
    def sources(self) -> list[str]:
        """The names in `inputs`."""
        named = [[each] if isinstance(each, str) else each.values() for each in self.inputs.values()]
        return list(dict.fromkeys(name for names in named for name in names))
