"""What is asked of a forecast, whichever processor makes it."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    FiniteFloat,
    TypeAdapter,
    field_validator,
    model_validator,
)

from nilometer_plugins.api import Options, Step, zones

PROBABILITIES = (
    0.01,
    0.025,
    0.05,
    0.1,
    0.2,
    0.25,
    0.3,
    0.4,
    0.5,
    0.6,
    0.7,
    0.75,
    0.8,
    0.9,
    0.95,
    0.975,
    0.99,
)
MOST_LEADS = 1000
MOST_MEMBERS = 100_000

Count = Annotated[int, Field(ge=1, le=MOST_LEADS)]
Lead = Annotated[int, Field(ge=0, lt=MOST_LEADS)]
Zone = Annotated[str, AfterValidator(zones.checked)]
Ratio = Annotated[float, Field(gt=0, lt=1)]


class ReturnPeriod(Options):
    """A threshold that the highest value of a year passes once in so many years."""

    return_period: float = Field(gt=1, le=10_000)


def _rising(table: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if any(later[0] < row[0] or later[1] < row[1] for row, later in pairwise(table)):
        raise ValueError("give rows of [value, damage] in which neither falls")
    return table


def _by_form(single: Any, table: Any) -> BeforeValidator:
    """Checks a setting that may be a table against the one form that is meant, and so names only its faults."""
    adapters: list[TypeAdapter[object]] = [TypeAdapter(each) for each in (single, table)]
    return BeforeValidator(lambda given: adapters[isinstance(given, dict)].validate_python(given))


def _period_or_stations(given: object) -> object:
    if isinstance(given, dict) and "return_period" in given:
        return ReturnPeriod.model_validate(given)
    return (
        given if isinstance(given, ReturnPeriod) else _LEVELS[isinstance(given, dict)].validate_python(given)
    )


_LEVELS: list[TypeAdapter[object]] = [TypeAdapter(FiniteFloat), TypeAdapter(dict[str, FiniteFloat])]
Level = Annotated[float | ReturnPeriod | dict[str, float], BeforeValidator(_period_or_stations)]
Levels = Annotated[tuple[float, ...] | dict[str, Level], _by_form(tuple[FiniteFloat, ...], dict[str, Level])]
Ratios = Annotated[float | dict[str, float], _by_form(Ratio, dict[str, Ratio])]
Zones = Annotated[str | dict[str, str], _by_form(Zone, dict[str, Zone])]
DamageTable = Annotated[
    tuple[tuple[FiniteFloat, FiniteFloat], ...], Field(max_length=200), AfterValidator(_rising)
]
DamageTables = Annotated[DamageTable | dict[str, DamageTable], _by_form(DamageTable, dict[str, DamageTable])]


class Settings(Options):
    """The keyword arguments of `forecast` and `hindcast`, which are also the keys of a product."""

    horizon: Count | None = None
    """The number of leads. Default: all that the model has; else 14 days, 12 months or 10 years."""
    leads: Annotated[tuple[Lead, ...], Field(min_length=1)] | None = None
    """The leads themselves, in place of `horizon`."""
    probabilities: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = Field(
        default=PROBABILITIES, min_length=1, max_length=2000
    )
    """The probabilities of `forecast_quantile`."""
    thresholds: Levels = ()
    """Values to give the chance of exceeding: a list, or by name. A name may have a value for each station,
    or `{return_period = years}`."""
    cost_loss: Ratios | None = None
    """The cost of acting over the loss that it averts, for all thresholds or by name. Warn from this chance."""
    damage: DamageTables = ()
    """Rows of [value, damage] to give the expected damage for; or such a table for each station."""
    damage_units: str = "1"
    """What the damage is counted in, such as EUR."""
    gauge_timezone: Zones | None = None
    """The zone whose days sub-daily inputs are averaged to, or one for each station. Default: the
    observations' own, else UTC."""
    members: int = Field(default=0, ge=0, le=MOST_MEMBERS)
    """The size of the ensemble to draw."""
    seed: int = Field(default=0, ge=0)
    """Seeds every random draw."""
    step: Step | None = None
    """Forecast months or years from finer inputs. Default: the coarsest step of observations and model."""
    span: Count | None = None
    """Steps that each target covers: 3 makes seasons from months."""
    moving_average: Count | None = None
    """Forecast the mean of this many steps that end with the target, observed ones included."""
    aggregation: Literal["mean", "sum"] | None = None
    """How steps make longer periods. Default: amounts such as mm add up; all else is averaged."""
    units: str | None = None
    """The units of the forecast. Default: those of the observations."""
    baseline: tuple[int, int] | None = None
    """First and last year of the climate that terciles refer to. Default: the whole training record."""

    @field_validator("probabilities", "leads", "thresholds")
    @classmethod
    def _ascending(cls, values: object) -> object:
        return tuple(sorted(set(values))) if isinstance(values, tuple) else values

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.horizon and self.leads:
            raise ValueError("both `horizon` and `leads` are set; keep one")
        if self.moving_average and (self.span or 1) > 1:
            raise ValueError("both `span` and `moving_average` are set; keep one")
        if self.baseline and self.baseline[0] > self.baseline[1]:
            raise ValueError("`baseline` ends before it starts; give the first year first")
        if self.cost_loss and not self.thresholds:
            raise ValueError("`cost_loss` is set, but there is nothing to warn of; add `thresholds`")
        for name in self.cost_loss if isinstance(self.cost_loss, dict) else ():
            if name not in map(str, self.thresholds):
                raise ValueError(
                    f"`cost_loss` names '{name}'; use one of: {', '.join(map(str, self.thresholds))}"
                )
        if isinstance(self.thresholds, dict) and "return_period" in self.thresholds:
            raise ValueError(
                "a return period needs a name; write thresholds = {flood = {return_period = 10}}"
            )
        if {} in (self.thresholds.values() if isinstance(self.thresholds, dict) else ()):
            raise ValueError("a threshold is empty; give it a value, values by station, or a return_period")
        return self
