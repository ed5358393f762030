"""The options of a processor that can truncate its forecast."""

from math import inf
from typing import Self

from pydantic import FiniteFloat, model_validator

from nilometer_plugins.api import Options


class BoundedOptions(Options):
    lower: FiniteFloat | None = None
    """No value can lie below this, in the forecast's units."""
    upper: FiniteFloat | None = None
    """No value can lie above this, in the forecast's units."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.bounds[0] >= self.bounds[1]:
            raise ValueError("`lower` must be less than `upper`")
        return self

    @property
    def bounded(self) -> bool:
        return self.bounds != (-inf, inf)

    @property
    def bounds(self) -> tuple[float, float]:
        return -inf if self.lower is None else self.lower, inf if self.upper is None else self.upper
