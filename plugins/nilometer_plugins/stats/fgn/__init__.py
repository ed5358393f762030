"""Fractional Gaussian noise (fGn), the Hurst-Kolmogorov process, for many series at once.

Time is the first axis and NaN is a gap. `hurst` lies in (0, 1), and 0.5 is white noise: it is the
H of Del Rio Amador and Lovejoy (2019) plus 1.
"""

from nilometer_plugins.stats.fgn.estimators import binned_spectrum, haar, haar_fluctuations, qmle, spectral
from nilometer_plugins.stats.fgn.likelihood import Estimate, Likelihood, Regression, fit, likelihood
from nilometer_plugins.stats.fgn.prediction import condition, memory_needed, predictor, skill
from nilometer_plugins.stats.fgn.process import autocorrelation, correlation_matrix, simulate, spectrum

__all__ = [
    "Estimate",
    "Likelihood",
    "Regression",
    "autocorrelation",
    "binned_spectrum",
    "condition",
    "correlation_matrix",
    "fit",
    "haar",
    "haar_fluctuations",
    "likelihood",
    "memory_needed",
    "predictor",
    "qmle",
    "simulate",
    "skill",
    "spectral",
    "spectrum",
]
