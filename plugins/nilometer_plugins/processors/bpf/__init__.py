"""The Bayesian processor of forecasts (Tyralis and Koutsoyiannis 2017), for projections and initialised runs."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from nilometer_plugins.api import Inputs, NilometerError, Prediction, Processor, Role, Step
from nilometer_plugins.processors.bpf import default, initialised, paper
from nilometer_plugins.processors.bpf.aligned import Aligned
from nilometer_plugins.processors.bpf.options import BpfOptions
from nilometer_plugins.processors.bpf.posteriors import BOUNDED_PATHS

__all__ = ["Bpf", "BpfOptions"]

Fitted = default.Fit | paper.Fit | initialised.Fit


class Bpf(Processor[BpfOptions, Fitted]):
    """Climate projections or initialised runs, weighed against the record by the evidence."""

    name = "bpf"
    options_model = BpfOptions
    roles: ClassVar[Mapping[str, Role]] = {
        "observations": "required",
        "model": "required",
        "forcing": "optional",
        "predictor": "optional",
    }
    joint = True
    uses_members = False

    @property
    def expensive(self) -> bool:
        return self.options.bounded or self.options.recipe == "bivariate"

    def values_per_site(self, leads: int) -> int:
        return 40_000 + leads * (60 * leads + 3000 + 30 * BOUNDED_PATHS * self.options.bounded)

    def fit(self, inputs: Inputs) -> Fitted:
        options, series = self.options, inputs.observations
        if inputs.step is Step.DAY:
            raise NilometerError(
                "'bpf' describes months, seasons and years, not days. Set `step` to month or year."
            )
        lower, upper = options.bounds
        if len(outside := np.argwhere((series.values < lower) | (series.values > upper))):
            row, site = outside[0]
            raise NilometerError(
                f"The bounds {lower:g} to {upper:g} leave out the observation {series.values[row, site]:g} of "
                f"{series.time[row]}. Widen `lower` and `upper`, or mend the record."
            )
        if inputs.runs is not None:
            return initialised.fit(inputs, options)
        if options.recipe != "default":
            return paper.fit(Aligned.of(inputs), options)
        fitted = default.fit(Aligned.of(inputs), options)
        assert inputs.projection is not None
        fitted.scales.warn(inputs.projection.models)
        return fitted

    def predict(self, fitted: Fitted, inputs: Inputs) -> Prediction:
        if isinstance(fitted, initialised.Fit):
            posteriors = initialised.predict(fitted, inputs, self.options)
        elif isinstance(fitted, paper.Fit):
            posteriors = paper.predict(fitted, Aligned.of(inputs), self.options)
        else:
            posteriors = default.predict(fitted, Aligned.of(inputs), self.options)
        models = inputs.runs or inputs.projection
        assert models is not None
        return posteriors.prediction(len(models.models), self.options, inputs)
