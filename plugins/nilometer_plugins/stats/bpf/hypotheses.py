"""What an ensemble of free-running models may say about the truth, as rival hypotheses.

A run is a slow response plus weather. Each hypothesis is a path and the ways in which the truth may depart
from it, beside a level and natural variability of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nilometer_plugins.api import Array
from nilometer_plugins.stats.bpf.linear import average, ratio

SMOOTHING_YEARS = 14.0
"""The standard deviation of the kernel that parts the slow response from the weather."""
SHARED_ERROR = 0.15
"""By what share all models together may overstate or understate the response."""
OWN_ERROR = 0.25
"""By what share one model may, beyond that."""
DRIFT, DRIFT_YEARS = 0.15, 40
"""By what share the error may differ from one era to another, and the length of an era."""
SPREAD = 0.7
"""The share of the slow differences between models that counts: the rest is their natural variability."""
_BELIEFS = {"none": 0.01, "rescaled": 0.01, "ensemble": 0.88, "one model": 0.1}
_SUSPICION = 0.9
"""The chance that models which seem to be in other units are."""
SHARED = len(_BELIEFS) - 1
"""The hypotheses that come before those of single models. The first is that the models say nothing."""


@dataclass(frozen=True)
class Hypothesis:
    """truth = `path` + `departures` @ z, for standard normal z."""

    belief: Array
    """Its prior probability, (site,)."""
    path: Array
    """(site, time)."""
    departures: Array
    """(site, time, departure)."""


def hypotheses(runs: Array, observed_spread: Array, suspect: Array) -> Iterator[Hypothesis]:
    """No model is of use; the ensemble is, in unknown units; it is as it stands; then each model alone is.

    Args:
        runs: (year, season, model, site). In the result, time goes through the seasons of each year in turn.
        observed_spread: The size of the record's weather, (site,).
        suspect: The models that seem to be in other units, (model, site). Their prior belief goes to that.
    """
    slow = smooth(runs)
    weather, rise = runs - slow, np.diff(slow, axis=0, prepend=slow[:1])
    weight = independence(weather)
    count, share = weight.sum(axis=0), ratio(weight, weight.sum(axis=0))
    present = (share * np.isfinite(rise)).sum(axis=2)
    mean_rise, mean_weather = (ratio(np.nansum(share * each, axis=2), present) for each in (rise, weather))
    response = mean_rise.cumsum(axis=0)

    def hypothesis(belief: Array | float, path: Array, *departures: Array) -> Hypothesis:
        columns = np.concatenate([np.zeros((*path.shape, 0)), *departures], axis=3)
        length, sites = len(path) * path.shape[1], path.shape[2]
        return Hypothesis(
            belief * np.ones(sites),
            path.reshape(length, sites).T,
            columns.reshape(length, sites, columns.shape[3]).swapaxes(0, 1),
        )

    yield hypothesis(_BELIEFS["none"], 0 * response)

    variance = average(weather.reshape(-1, *runs.shape[2:]) ** 2)
    units = ratio(observed_spread, np.sqrt(np.nansum(share * variance, axis=0)))
    errors = _errors(mean_rise, mean_weather, 1.0)
    doubt = _SUSPICION * (share * suspect).sum(axis=0)
    yield hypothesis(
        _BELIEFS["rescaled"] + doubt * (1 - _BELIEFS["none"] - _BELIEFS["rescaled"]),
        0 * response,
        errors * 2 * units[:, None],
    )

    # The truth is one more model, not their mean: the spread stays however many models there are.
    apart = np.nan_to_num(rise - mean_rise[:, :, None]) * np.sqrt(ratio(share, present[:, :, None]))
    apart = apart.cumsum(axis=0).swapaxes(2, 3) * SPREAD
    errors = _errors(mean_rise, mean_weather, np.sqrt(SHARED_ERROR**2 + ratio(OWN_ERROR**2, count)))
    yield hypothesis(_BELIEFS["ensemble"] * (1 - doubt), response + mean_weather / 2, errors, apart)

    for model in range(runs.shape[2]):
        own_rise = np.where(np.isnan(rise[:, :, model]), mean_rise, rise[:, :, model])
        own_weather = np.nan_to_num(weather[:, :, model])
        yield hypothesis(
            _BELIEFS["one model"] * share[model] * (1 - doubt),
            own_rise.cumsum(axis=0) + own_weather / 2,
            _errors(own_rise, own_weather, np.hypot(SHARED_ERROR, OWN_ERROR)),
        )


def independence(weather: Array) -> Array:
    """1 for a model of its own, 1/n for each of n that have the same weather, 0 for none; (model, site)."""
    series = np.nan_to_num(weather).reshape(-1, *weather.shape[2:]).T
    unit = ratio(series, np.linalg.norm(series, axis=2, keepdims=True))
    present = np.isfinite(weather).any(axis=(0, 1))
    return np.asarray(present / np.maximum(((unit @ unit.mT).clip(0) ** 8).sum(axis=2).T, 1.0))


def _errors(rise: Array, weather: Array, size: Array | float) -> Array:
    """Too strong a response throughout, too strong in one era, and weather that may be shared or not."""
    eras = np.arange(len(rise))[:, None] / DRIFT_YEARS - np.arange(len(rise) // DRIFT_YEARS + 2)
    within = np.cos(np.pi / 2 * eras.clip(-1, 1))[:, None, None]
    drifts = DRIFT * (rise[..., None] * within).cumsum(axis=0)
    return np.concatenate([np.stack([size * rise.cumsum(axis=0), weather / 2], axis=3), drifts], axis=3)


def smooth(runs: Array) -> Array:
    """Local linear regression along the years, from each run's first value to its last."""
    present = np.isfinite(runs)
    distance = (np.arange(len(runs)) - np.arange(len(runs))[:, None]) / SMOOTHING_YEARS
    kernel, level = np.exp(-(distance**2) / 2), average(runs)
    values = np.where(present, runs - level, 0.0)
    s0, s1, s2 = (np.tensordot(kernel * distance**power, present, 1) for power in range(3))
    t0, t1 = (np.tensordot(kernel * distance**power, values, 1) for power in range(2))
    s2 += 1e-9 * s0
    inside = np.logical_or.accumulate(present) & np.logical_or.accumulate(present[::-1])[::-1]
    return np.where(inside & (s0 > 0.1), level + ratio(s2 * t0 - s1 * t1, s0 * s2 - s1**2), np.nan)
