"""The options of `hk`."""

from typing import Annotated, Literal, Self

from pydantic import Field, FiniteFloat, model_validator

from nilometer_plugins.api import Options


class HkOptions(Options):
    recipe: Literal["paper", "default"] = "default"
    """`paper` takes the values as they are; `default` first removes seasons and skewness."""
    process: Literal["hk", "ar1", "white"] = "hk"
    """The dependence in time: Hurst-Kolmogorov, first-order autoregression, or none."""
    hurst: Annotated[float, Field(ge=0.01, le=0.999)] | Literal["ml"] | None = None
    """Take H as known: a value, or `ml` for its maximum likelihood estimate. Default: it is uncertain."""
    lower: FiniteFloat | None = None
    """No value can lie below this, in the forecast's units."""
    upper: FiniteFloat | None = None
    """No value can lie above this, in the forecast's units."""
    transform: bool = True
    """Whether the default recipe may apply a power transform to a skewed series."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.hurst is not None and self.process != "hk":
            raise ValueError(f"the process '{self.process}' has no Hurst parameter; leave `hurst` unset")
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError("`lower` must be less than `upper`")
        return self

    @property
    def bounded(self) -> bool:
        return self.lower is not None or self.upper is not None

    @property
    def bounds(self) -> tuple[float, float]:
        return (
            -float("inf") if self.lower is None else self.lower,
            float("inf") if self.upper is None else self.upper,
        )
