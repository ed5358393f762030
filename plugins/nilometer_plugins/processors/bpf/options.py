"""The options of `bpf`."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from nilometer_plugins.api import Array, Dates, year_of
from nilometer_plugins.processors._bounds import BoundedOptions
from nilometer_plugins.stats import bayes

Period = tuple[int, int] | None


class BpfOptions(BoundedOptions):
    recipe: Literal["default", "paper", "bivariate"] = "default"
    """`paper` is the method as published; `bivariate` is the bivariate HK processor, for projections."""
    process: Literal["hk", "ar1", "white"] = "hk"
    """The record's dependence in time, for projections: Hurst-Kolmogorov, autoregression, or none."""
    prior_period: Period = None
    """First and last year of the observations that the paper's prior is fitted to. Default: all."""
    likelihood_period: Period = None
    """First and last year in which the models are compared with the observations. Default: all they share."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if any(period and period[0] > period[1] for period in (self.prior_period, self.likelihood_period)):
            raise ValueError("a period ends before it starts; give the first year first")
        if self.prior_period and self.recipe != "paper":
            raise ValueError(
                "only the recipe 'paper' fits its prior apart; set that, or leave out `prior_period`"
            )
        if self.recipe == "bivariate" and self.process != "hk":
            raise ValueError("the recipe 'bivariate' is a Hurst-Kolmogorov process; leave out `process`")
        return self

    @property
    def dependence(self) -> bayes.Dependence:
        return bayes.HurstKolmogorov() if self.process == "hk" else bayes.Markov()


def during(period: Period, dates: Dates, values: Array) -> Array:
    """`values`, whose first axes are those of `dates` and whose last is the site, NaN outside `period`."""
    if period is None:
        return values
    return np.where(
        ((year_of(dates) >= period[0]) & (year_of(dates) <= period[1]))[..., None], values, np.nan
    )
