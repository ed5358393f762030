"""Monte Carlo confidence intervals for any function of a model's parameters (Tyralis 2015, chapter 2).

The method inverts a test: it simulates how the quantiles of an estimate move with the true value, and
follows them to the observed estimate. It is exact for a location or a scale, and close otherwise.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nilometer_plugins.api import Array, NilometerError
from nilometer_plugins.stats import fgn

_HELD_VALUES = 2_000_000
_HURST_TRIALS, _HURST_REACH = 7, 4.5
"""How many values of H are simulated, and how many standard deviations they reach from the estimate."""
_STEP = 0.5
"""The increment of each parameter, in standard deviations of its estimator."""


@dataclass(frozen=True)
class Interval:
    """An estimate and its confidence limits. A limit is infinite where the data cannot set one."""

    estimate: Array
    lower: Array
    upper: Array


def interval(
    resample: Callable[[Array, np.random.Generator], Array],
    parameters: ArrayLike,
    statistic: Callable[[Array], Array] = lambda parameters: parameters[0],
    *,
    confidence: float = 0.95,
    steps: ArrayLike | None = None,
    seed: int = 0,
) -> Interval:
    """The interval for `statistic` of the estimated `parameters`, (parameter, ...), by eqs. 2.15-2.16 and 2.43.

    Args:
        resample: Simulates samples like the real one from the given parameters and returns their
            estimates, (parameter, draw, ...). Every call gets the same random numbers, so that their
            noise cancels in the derivatives. A draw that could not be fitted is NaN.
        statistic: From (parameter, draw, ...) to (draw, ...). It may append or broadcast axes after the draws.
        steps: The increment of each parameter. Default: half a standard deviation of its estimator, upward.
    """
    tails = _tails(confidence)
    fitted = np.atleast_1d(np.asarray(parameters, float))

    def simulated(truth: Array) -> tuple[Array, Array]:
        """λ, β and υ of eq. 2.34, and the estimates that they come from."""
        estimates = resample(truth, np.random.default_rng(seed))
        low, high = _quantiles(statistic(estimates), *tails)
        return np.stack([low, statistic(truth[:, None])[0], high]), estimates

    centre, estimates = simulated(fitted)
    spread = np.ma.masked_invalid(estimates).std(axis=1).filled(np.nan)
    increments = (
        _STEP * spread if steps is None else np.broadcast_to(np.asarray(steps, float).T, fitted.T.shape).T
    )
    q = np.zeros((3, *centre.shape))
    with np.errstate(divide="ignore", invalid="ignore"):
        for which, increment in enumerate(increments):
            moved = fitted.copy()
            moved[which] += increment
            change = (simulated(moved)[0] - centre) * np.where(
                spread[which] == 0, 0.0, spread[which] / increment
            )
            q += change[:, None] * change
        low, estimate, high = centre
        low_slope = (q[0, 1] + q[0, 2]) / (q[1, 1] + q[1, 2])
        high_slope = (q[2, 0] + q[2, 1]) / (q[1, 0] + q[1, 1])
        lower = np.where(high_slope <= 0, -np.inf, estimate + (estimate - high) / high_slope)
        upper = np.where(low_slope <= 0, np.inf, estimate + (estimate - low) / low_slope)
    return Interval(estimate, lower, upper)


def quantile_interval(
    sample: ArrayLike,
    probabilities: ArrayLike,
    fit: Callable[[Array], ArrayLike],
    ppf: Callable[[Array, Array], Array],
    *,
    confidence: float = 0.95,
    draws: int = 4000,
    seed: int = 0,
) -> Interval:
    """Intervals, (probability, ...), for the quantiles of a distribution fitted to independent values.

    Args:
        sample: (value, ...), with any sites on the later axes. Simulated samples are NaN where it is.
        fit: From (value, ...) to the parameters, (parameter, ...), for any later axes.
        ppf: `ppf(p, parameters)`, in which `p` broadcasts against each parameter.
    """
    values = np.asarray(sample, float)
    sites = [1] * (values.ndim - 1)
    wanted = np.reshape(probabilities, (-1, *sites))
    if not ((wanted > 0) & (wanted < 1)).all():
        raise NilometerError("Probabilities must lie between 0 and 1. A return period T is 1 − 1/T.")
    block = max(1, _HELD_VALUES // max(values.size, 1))

    def resample(parameters: Array, rng: np.random.Generator) -> Array:
        levels = rng.random((len(values), draws, *sites))
        parts = (ppf(levels[:, at : at + block], parameters) for at in range(0, draws, block))
        return np.concatenate(
            [fit(np.where(np.isnan(values)[:, None], np.nan, part)) for part in parts], axis=1
        )

    return interval(
        resample, fit(values), lambda each: ppf(wanted, each[:, :, None]), confidence=confidence, seed=seed
    )


def hurst_interval(
    values: ArrayLike,
    estimator: Callable[[Array], Array] = lambda values: fgn.fit(values).hurst,
    *,
    confidence: float = 0.95,
    draws: int = 1000,
    seed: int = 0,
) -> Interval:
    """The interval for the Hurst parameter of one series of fGn, (time,), within 0 and 1.

    An estimator's quantiles bend as H nears 1, so they are traced and eq. 2.13 is solved, not linearised.
    The interval is widened to hold the estimate, where that is biased enough to lie outside it.

    Args:
        estimator: From (time, series) to H, (series,). Default: maximum likelihood. It must not depend on the
            mean or the scale, so that H is the only parameter.
    """
    series = np.asarray(values, float).reshape(len(np.atleast_1d(values)), 1)
    estimate, tails = estimator(series)[0], _tails(confidence)
    if np.isnan(estimate):
        return Interval(*np.full(3, np.nan))
    block = max(1, _HELD_VALUES // len(series))

    def resample(hurst: float) -> Array:
        rng = np.random.default_rng(seed)
        sizes = np.diff([*range(0, draws, block), draws])
        return np.concatenate(
            [estimator(fgn.simulate(hurst, len(series), size, rng) + 0 * series) for size in sizes]
        )

    reach = _HURST_REACH * np.nanstd(resample(np.clip(estimate, 0.2, 0.8)))
    trials = np.linspace(max(estimate - reach, 0.01), min(estimate + reach, 0.999), _HURST_TRIALS)
    low, high = np.maximum.accumulate(
        _quantiles(np.stack([resample(each) for each in trials], axis=1), *tails), axis=1
    )
    lower, upper = np.interp(estimate, high, trials, left=0.0), np.interp(estimate, low, trials, right=1.0)
    return Interval(estimate, np.minimum(lower, estimate), np.maximum(upper, estimate))


def _tails(confidence: float) -> tuple[float, float]:
    if not 0 < confidence < 1:
        raise NilometerError(
            f"The confidence must lie between 0 and 1, not {confidence:g}. For 95%, give 0.95."
        )
    return (1 - confidence) / 2, (1 + confidence) / 2


def _quantiles(draws: Array, *probabilities: float) -> list[Array]:
    """Quantiles over the first axis that pass over NaN, without NumPy's loop over the other axes."""
    ordered, count = np.sort(draws, axis=0), (~np.isnan(draws)).sum(axis=0)
    found = []
    for probability in probabilities:
        rank = np.clip(probability * (count + 1) - 1, 0, np.maximum(count - 1, 0))[None]
        below, above = (np.take_along_axis(ordered, end(rank).astype(int), 0) for end in (np.floor, np.ceil))
        found.append((below + rank % 1 * (above - below))[0])
    return found
