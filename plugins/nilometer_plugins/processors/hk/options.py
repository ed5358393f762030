"""The options of `hk`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from nilometer_plugins.processors._bounds import BoundedOptions


class HkOptions(BoundedOptions):
    recipe: Literal["paper", "default"] = "default"
    """`paper` takes the values as they are; `default` first removes seasons and skewness."""
    process: Literal["hk", "ar1", "white"] = "hk"
    """The dependence in time: Hurst-Kolmogorov, first-order autoregression, or none."""
    hurst: Annotated[float, Field(ge=0.01, le=0.999)] | Literal["ml"] | None = None
    """Take H as known: a value, or `ml` for its maximum likelihood estimate. Default: it is uncertain."""
    transform: bool = True
    """Whether the default recipe may apply a power transform to a skewed series."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.hurst is not None and self.process != "hk":
            raise ValueError(f"the process '{self.process}' has no Hurst parameter; leave `hurst` unset")
        return self

    @property
    def truncated(self) -> bool:
        """Whether bounds are kept by the thesis's truncated model, which needs a sampler."""
        return self.bounded and self.recipe == "paper"
