"""StocSIPS (Del Rio Amador and Lovejoy 2019): an annual cycle, a forced trend and long memory."""

from collections.abc import Mapping
from typing import ClassVar, Literal

import numpy as np

from nilometer_plugins.api import Inputs, Options, Prediction, Processor, Role
from nilometer_plugins.processors.stocsips import amounts, default, paper
from nilometer_plugins.stats.normalising import never_negative


class StocsipsOptions(Options):
    recipe: Literal["default", "paper"] = "default"
    """`paper` is the method as published, which takes no notice of a predictor."""
    non_negative: bool | None = None
    """Whether the quantity cannot fall below zero. Default: true of precipitation and discharge, and of a record
    without known units that keeps close to zero yet never passes it."""


class Stocsips(Processor[StocsipsOptions, paper.Fit | default.Fit]):
    """Months to years ahead from a record's own long memory, about a trend in time or with CO2."""

    name = "stocsips"
    options_model = StocsipsOptions
    roles: ClassVar[Mapping[str, Role]] = {
        "observations": "required",
        "forcing": "optional",
        "predictor": "optional",
    }
    joint = True

    def fit(self, inputs: Inputs) -> paper.Fit | default.Fit:
        chosen = self.options.non_negative
        bounded = amounts.likely(inputs.observations) if chosen is None else chosen
        recipe = paper.fit if self.options.recipe == "paper" else default.fit
        return recipe(inputs, np.logical_and(bounded, never_negative(inputs.observations.values)))

    def predict(self, fitted: paper.Fit | default.Fit, inputs: Inputs) -> Prediction:
        if isinstance(fitted, paper.Fit):
            return paper.predict(fitted, inputs)
        return default.predict(fitted, inputs)
