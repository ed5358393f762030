"""The seven cases of Table 2.2 in Tyralis (2015), for `benchmarks.hk`.

Every case has a scale, and some a location, that an interval follows exactly. So an interval is simulated
only for a few shapes at unit scale, and each sample's own is read off those.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import digamma, gammaincinv, ndtr, polygamma

from nilometer_plugins.api import Array
from nilometer_plugins.stats.confidence import interval

Resample = Callable[[Array, np.random.Generator, int], Array]
"""The estimates, (parameter, draw), from so many samples. The first parameter is the scale."""


def _exponential(truth: Array, rng: np.random.Generator, draws: int) -> Array:
    return truth[:, None] * rng.standard_gamma(10, draws) / 10


def _normal(truth: Array, rng: np.random.Generator, draws: int) -> Array:
    values = rng.normal(truth[1], truth[0], (10, draws))
    return np.stack([values.std(axis=0, ddof=1), values.mean(axis=0)])


def _gamma(truth: Array, rng: np.random.Generator, draws: int) -> Array:
    """Maximum likelihood, by Newton's method on eq. 2.59."""
    scores = np.linspace(-7, 7, 2000)  # a table of quantiles keeps the draws smooth in the shape
    values = truth[0] * np.interp(
        rng.standard_normal((50, draws)), scores, gammaincinv(truth[1], ndtr(scores))
    )
    gap = np.log(values.mean(axis=0)) - np.log(values).mean(axis=0)
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    for _ in range(2):
        shape -= (np.log(shape) - digamma(shape) - gap) / (1 / shape - polygamma(1, shape))
    return np.stack([values.mean(axis=0) / shape, shape])


def _weibull(truth: Array, rng: np.random.Generator, draws: int) -> Array:
    """Maximum likelihood, by Newton's method."""
    logs = np.log(rng.standard_exponential((50, draws))) / truth[1]
    shape = 1.28 / logs.std(axis=0)
    for _ in range(3):
        weights = np.exp(shape * logs)
        first, second = ((weights * logs**power).sum(axis=0) / weights.sum(axis=0) for power in (1, 2))
        shape += (1 / shape + logs.mean(axis=0) - first) / (shape**-2 + second - first**2)
    return np.stack([truth[0] * np.exp(shape * logs).mean(axis=0) ** (1 / shape), shape])


@dataclass(frozen=True)
class Case:
    name: str
    resample: Resample
    truth: tuple[float, ...]
    statistic: Callable[[Array], Array]
    published: float


CASES = (
    Case("exponential scale", _exponential, (2,), lambda each: each[0], 0.966),
    Case("normal location", _normal, (1, 0), lambda each: each[1], 0.968),
    Case("normal percentile", _normal, (1, 0), lambda each: each[1] + 2 * each[0], 0.973),
    Case("gamma scale", _gamma, (3, 2), lambda each: each[0], 0.974),
    Case("gamma shape", _gamma, (3, 2), lambda each: each[1], 0.974),
    Case("Weibull scale", _weibull, (2, 3), lambda each: each[0], 0.973),
    Case("Weibull percentile", _weibull, (2, 3), lambda each: each[0] * np.log(4) ** (1 / each[1]), 0.969),
)


@cache
def _simulated(resample: Resample, draws: int, *truth: float) -> Array:
    """Always from the same random numbers, so the cases of one distribution share their simulations."""
    return resample(np.array(truth), np.random.default_rng(0), draws)


def coverage(case: Case, count: int, draws: int) -> float:
    """The share of `count` samples whose 97.5% interval, from so many `draws`, holds the true value."""
    truth = np.array(case.truth, float)
    estimates = case.resample(truth, np.random.default_rng(1), count)

    def limits(*others: float) -> list[Array]:
        found = interval(
            lambda at, _: _simulated(case.resample, draws, *at),
            [1, *others],
            case.statistic,
            confidence=0.975,
        )
        return [found.lower, found.upper]

    if case.resample is _exponential:
        lower, upper = np.outer(limits(), estimates[0])
    elif case.resample is _normal:
        lower, upper = estimates[1] + np.outer(limits(0), estimates[0])
    else:
        shapes = np.geomspace(estimates[1].min(), estimates[1].max(), 4)
        lower, upper = CubicSpline(np.log(shapes), [limits(shape) for shape in shapes])(
            np.log(estimates[1])
        ).T
        if not case.name.endswith("shape"):
            lower, upper = lower * estimates[0], upper * estimates[0]
    return float(((lower <= case.statistic(truth)) & (case.statistic(truth) <= upper)).mean())


def coverage_with_independent_draws(count: int) -> float:
    """The exponential case with the settings of Figure 2.2: 50,000 new draws on each side of a step of 0.05."""
    rng = np.random.default_rng(1)
    found = [
        interval(lambda scale, _: _exponential(scale, rng, 50_000), estimate, confidence=0.975, steps=0.05)
        for estimate in _exponential(np.array([2.0]), rng, count)[0]
    ]
    return float(np.mean([each.lower <= 2 <= each.upper for each in found]))
