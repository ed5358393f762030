"""Predictive distributions, each for a whole batch of (lead, site) at once."""

from nilometer_plugins.api.distributions.base import Distribution, Sampled
from nilometer_plugins.api.distributions.elliptical import Normal, StudentT
from nilometer_plugins.api.distributions.mixture import Choice, Mixture
from nilometer_plugins.api.distributions.transformed import Censored, Transformed, ZeroInflated

__all__ = [
    "Censored",
    "Choice",
    "Distribution",
    "Mixture",
    "Normal",
    "Sampled",
    "StudentT",
    "Transformed",
    "ZeroInflated",
]
