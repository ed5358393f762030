"""The options of `beup`."""

from typing import Literal, Self

from pydantic import NonNegativeInt, model_validator

from nilometer_plugins.api import Options
from nilometer_plugins.stats.nqt import Family

PAPER_PRIOR_DAYS = 3


class BeupOptions(Options):
    recipe: Literal["default", "paper"] = "default"
    """`paper` is Reggiani et al. as published; `default` is sharper, and keeps the ensemble where it is best."""
    prior_days: NonNegativeInt | None = None
    """Days ahead for which the prior rests on the gauge, not on climate alone. Default: all; 3 for `paper`."""
    marginal: Family | Literal["test"] | None = None
    """The marginals' family; `test` chooses by Kolmogorov-Smirnov. Default: `empirical`; `test` for `paper`."""
    forecast_marginal: Literal["own", "observed"] = "own"
    """For `paper`: transform the members by their own marginal, or by the gauge's if the archive is short."""
    method: Literal["bayes", "direct"] = "bayes"
    """For `paper`: revise the prior by the likelihood, or regress the flow on each member directly."""

    @model_validator(mode="after")
    def _belongs_to_recipe(self) -> Self:
        if self.recipe != "paper" and (self.forecast_marginal, self.method) != ("own", "bayes"):
            raise ValueError(
                '`forecast_marginal` and `method` belong to the paper\'s recipe; set recipe = "paper"'
            )
        return self

    @property
    def family(self) -> Family | Literal["test"]:
        return self.marginal or ("test" if self.recipe == "paper" else "empirical")

    @property
    def conditioned_days(self) -> int | None:
        return PAPER_PRIOR_DAYS if self.prior_days is None and self.recipe == "paper" else self.prior_days
