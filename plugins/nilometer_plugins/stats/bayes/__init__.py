"""Bayesian inference and prediction for a stationary normal process (Tyralis 2015, chapter 4).

The prior is 1/σ² for μ and σ², and uniform for the one parameter of the dependence: H, or the lag-one
correlation. Time is the first axis, series are the last, and NaN is a gap.
"""

from nilometer_plugins.stats.bayes.dependence import Dependence, HurstKolmogorov, Markov
from nilometer_plugins.stats.bayes.posterior import Marginal, Posterior, infer
from nilometer_plugins.stats.bayes.predictive import Future, StudentMixture
from nilometer_plugins.stats.bayes.truncation import MOST_RHAT, truncated_normal

__all__ = [
    "MOST_RHAT",
    "Dependence",
    "Future",
    "HurstKolmogorov",
    "Marginal",
    "Markov",
    "Posterior",
    "StudentMixture",
    "infer",
    "truncated_normal",
]
