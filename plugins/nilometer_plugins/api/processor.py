"""The contract of a processor: options, input roles, `fit` and `predict`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import IntFlag
from typing import Any, ClassVar, Generic, Literal, TypeVar

import pydantic

from nilometer_plugins.api.distributions import Distribution
from nilometer_plugins.api.inputs import Inputs
from nilometer_plugins.api.types import Array

Role = Literal["required", "optional"]


class Options(pydantic.BaseModel):
    """Base of every plugin's options. A docstring under a field is its help text."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)


class Flag(IntFlag):
    """What a reader should know about one value of a forecast. Flags add up; 0 is fine."""

    FALLBACK_USED = 1
    TOO_DRY = 2
    TOO_LITTLE_DATA = 4
    CONSTANT = 8
    OBSERVATIONS_LATE = 16
    MODELS_MISSING = 32
    NO_SKILL = 64
    NOT_CONVERGED = 128
    BEYOND_TRAINING_RANGE = 256


@dataclass(frozen=True)
class Variable:
    """An array that a processor wants stored with its forecast."""

    values: Array
    dims: tuple[str, ...] = ("site",)
    """`lead`, `model`, a dimension named in `coords`; `site` comes last."""
    long_name: str = ""
    units: str | None = "1"
    """None stands for the units of the observations."""
    coords: Mapping[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Prediction:
    """A predictive distribution over (lead, site), with whatever else the processor has to say.

    Give the same names at every init. A site that cannot be forecast is NaN.
    """

    distribution: Distribution
    flags: Array | int = 0
    """`Flag` values that broadcast to (lead, site)."""
    parameters: Mapping[str, Variable] = field(default_factory=dict)
    """Stored as `param_<name>`."""
    variables: Mapping[str, Variable] = field(default_factory=dict)
    """Stored under their own names."""
    companions: Mapping[str, Distribution] = field(default_factory=dict)
    """Other distributions of the same targets, such as a prior: `<name>_mean`, `_std` and `_quantile`."""
    limit: Callable[[Array], Distribution] | None = None
    """For a stationary model: given leads, which may be negative, their joint distribution once the past
    is forgotten. It gives the companion `limit`, each target's forecast at an infinite horizon."""


OptionsT = TypeVar("OptionsT", bound=Options)
FittedT = TypeVar("FittedT")


class Processor(ABC, Generic[OptionsT, FittedT]):
    """A forecasting method: only its mathematics. The first line of a subclass's docstring describes it."""

    name: ClassVar[str]
    version: ClassVar[str] = "1"
    """Raise it when results change: stored hindcasts and fits are then made again."""
    options_model: ClassVar[type[Options]] = Options
    roles: ClassVar[Mapping[str, Role]] = {"observations": "required"}
    """Which of `observations`, `model`, `forcing` and `predictor` it takes."""
    joint: ClassVar[bool] = False
    """Whether its distributions are coherent over leads. If so, the service makes seasons from single
    steps; if not, it hands over inputs that are already seasons."""
    uses_members: ClassVar[bool] = True
    """If false, `runs` holds each model's ensemble mean as its only member, which saves memory."""
    look_back: ClassVar[int | None] = None
    """If set, `predict` uses no run whose last target lies more than this many steps before the init;
    a forecast from a stored fit then loads no older ones."""
    separable: ClassVar[bool] = False
    """Whether every array of its fit ends with the site axis, and all else in it is the same for any
    sites. Stored fits of small tiles are then joined into large ones."""

    def __init__(self, options: OptionsT) -> None:
        self.options = options

    def assemble(self, create: "Callable[[str, dict[str, Any]], Processor[Any, Any]]") -> None:
        """Called once before use. A processor built on others gets them here, as `create(name, options)`."""

    @property
    def halo(self) -> float:
        """Degrees of latitude within which one site's forecast depends on other sites."""
        return 0.0

    @property
    def expensive(self) -> bool:
        """Whether a fit takes milliseconds for every site, so that even a small grid is worth all cores."""
        return False

    def values_per_site(self, leads: int) -> int:
        """The numbers it holds for each site beyond its inputs, if they are many. Tiles shrink to suit."""
        return 0

    @abstractmethod
    def fit(self, inputs: Inputs) -> FittedT:
        """Learn from training data. Raise `NilometerError` if no site can be fitted.

        To be stored between forecasts, the result is made of dataclasses, tuples, dicts, arrays and scalars.
        """

    @abstractmethod
    def predict(self, fitted: FittedT, inputs: Inputs) -> Distribution | Prediction:
        """The distribution of `inputs.targets` at every site, from what was known at `inputs.init`."""
