"""What is asked of a forecast, whichever processor makes it."""

from typing import Annotated, Literal, Self

from pydantic import Field, FiniteFloat, field_validator, model_validator

from nilometer_plugins.api import Options, Step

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
    thresholds: tuple[FiniteFloat, ...] | dict[str, FiniteFloat | dict[str, FiniteFloat]] = ()
    """Values to give the chance of exceeding: a list, or by name; a name may have a value for each station."""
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
        return self
