"""The tables of the configuration. A source's is in `nilometer.sources`."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from nilometer.config.schedule import Schedule, checked_cron, checked_timezone
from nilometer.engine import Settings
from nilometer.engine.folds import Refit
from nilometer.sources.source import DateText
from nilometer_plugins.api import Options

Cron = Annotated[str, AfterValidator(checked_cron)]
Timezone = Annotated[str, AfterValidator(checked_timezone)]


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
    prefect_port: int | None = Field(default=None, ge=1, le=65535)
    """The embedded Prefect server's. Default: PREFECT_SERVER_API_PORT, else 4200."""
    concurrent_runs: int = Field(default=2, ge=1)
    """How many runs the daemon lets work at once."""
    watch_minutes: float = Field(default=30, ge=0.05, le=1_000_000)
    """How often the daemon asks the providers of an overdue issue for data."""


class Bulletin(Options):
    """The `[bulletin]` table."""

    title: str = "Forecast bulletin"
    schedule: Cron = "0 8 20 * *"
    """When the daemon publishes the month's bulletin."""


class Hindcast(Options):
    """How a product's track record is made. `hindcast = false` stands for `enabled = false`."""

    enabled: bool = True
    scheme: Literal["past-only", "leave-one-year-out", "split"] = "past-only"
    start: DateText | None = None
    end: DateText | None = None
    refit: Refit = "year"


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
