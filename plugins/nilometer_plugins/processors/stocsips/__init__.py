"""StocSIPS (Del Rio Amador and Lovejoy 2019): an annual cycle, a forced trend and long memory."""

from collections.abc import Mapping
from typing import ClassVar, Literal

from nilometer_plugins.api import Inputs, Options, Prediction, Processor, Role
from nilometer_plugins.processors.stocsips import paper


class StocsipsOptions(Options):
    recipe: Literal["default", "paper"] = "default"
    """`paper` is the method as published; `default` is the best we can make of it."""


class Stocsips(Processor[StocsipsOptions, paper.Fit]):
    """Months to years ahead from a record's own long memory, about a trend that follows CO2."""

    name = "stocsips"
    options_model = StocsipsOptions
    roles: ClassVar[Mapping[str, Role]] = {"observations": "required", "forcing": "optional"}
    joint = True

    def fit(self, inputs: Inputs) -> paper.Fit:
        return paper.fit(inputs)

    def predict(self, fitted: paper.Fit, inputs: Inputs) -> Prediction:
        return paper.predict(fitted, inputs)
