"""What the API takes and gives. A value that is missing is null."""

import math
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, FiniteFloat

Date = Annotated[str, Field(description="YYYY-MM-DD", examples=["2026-06-01"])]
Flags = Annotated[list[str], Field(description="What to know about this forecast, such as `no_skill`.")]
Advice = Annotated[
    bool | None,
    BeforeValidator(lambda stored: None if stored is None or math.isnan(stored) else bool(stored)),
    Field(description="Whether that chance reaches the cost-loss ratio; null without one."),
]


class _Model(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)


class PointQuery(_Model):
    init: str = Field(default="latest", max_length=40)
    """The issue: `latest`, a date, or a month or year for the newest issue in it."""
    lead: int | None = None
    """Default: every lead."""
    station: str | None = Field(default=None, max_length=1000)
    """For a product of stations."""
    lat: float | None = Field(default=None, ge=-90, le=90)
    """For a grid: the answer is for the cell that holds the point."""
    lon: float | None = Field(default=None, ge=-180, le=360)


class ExceedanceQuery(PointQuery):
    value: FiniteFloat
    """In the product's units."""


class ScoresQuery(_Model):
    kind: Literal["hindcast", "live"] = "hindcast"
    """Those of the hindcast, or of the published issues."""


class Product(_Model):
    name: str
    title: str
    units: str
    processor: str
    step: str
    """`day`, `month` or `year`: what a lead counts."""
    sites: Literal["series", "stations", "grid"]
    simulated: bool
    issues: int
    first_init: Date
    latest_init: Date
    store: str
    """The Zarr store, relative to the top of the site."""


class ProductDetail(Product):
    leads: list[int]
    probabilities: list[float]
    stations: list[str] | None
    lat: list[float] | None
    """Of the grid's rows, or of the stations."""
    lon: list[float] | None


class Issue(_Model):
    product: str
    init: Date
    revision: int
    """0, plus 1 for each reissue."""


class IssueDetail(Issue):
    made: str | None
    late: bool | None
    """Whether it was made after its own period."""
    observed_until: str | None
    models: list[str] | None
    processor: str | None
    processor_version: str | None


class Target(_Model):
    lead: int
    start: Date
    end: Date
    """The last day of the period."""
    flags: Flags


class Threshold(_Model):
    name: str
    value: float | None
    probability: float | None
    """Of a value above it, from the forecast's whole distribution."""
    probability_within: float | None = None
    """Of passing it at this lead or an earlier one."""
    warning: Advice = None
    warning_within: Advice = None


class TargetForecast(Target):
    mean: float | None
    std: float | None
    quantiles: list[float | None]
    """One for each of `probabilities`."""
    prob_below: float | None
    prob_normal: float | None
    prob_above: float | None
    tercile_lower: float | None
    tercile_upper: float | None
    thresholds: list[Threshold]


class TargetExceedance(Target):
    probability: float | None
    """Null if the value lies beyond the outermost stored quantiles: then only its limits are known."""
    at_least: float | None
    at_most: float | None


class _Point(Issue):
    units: str
    station: str | None
    lat: float | None
    """Of the station, or of the cell's centre."""
    lon: float | None


class PointForecast(_Point):
    probabilities: list[float]
    leads: list[TargetForecast]


class Exceedance(_Point):
    value: float
    leads: list[TargetExceedance]


class Scores(_Model):
    product: str
    scheme: str
    reference: str
    """What skill is stated against."""
    first_init: str
    last_init: str
    leads: list[dict[str, int | float | None]]
    """The scores of all sites together, such as `crpss` and `coverage_0.8`."""


class Refusal(_Model):
    detail: str
