"""Scores of yes-or-no events, from a tally of outcomes by forecast probability."""

import numpy as np
import pandas as pd

from nilometer.verification.forecasts import ratio
from nilometer_plugins.api import Array

LEVELS = np.concatenate([[0, 0.001, 0.002, 0.005], np.arange(1, 100) / 100, [0.995, 0.998, 0.999]])
"""A warning goes out when the probability reaches a level. They are closer where rare events need them."""
COST_LOSS = np.concatenate([[0.01, 0.02], np.arange(1, 20) / 20])
BIN_EDGES = np.arange(11) / 10


def tally(probability: Array, outcome: Array, weights: Array) -> Array:
    """From (event, init, site): summed non-events, events and probabilities, as (3, event, level, init)."""
    events, inits, _ = outcome.shape
    weight = np.where(np.isfinite(probability + outcome), weights, 0)
    probability, outcome = np.clip(np.nan_to_num(probability), 0, 1), np.nan_to_num(outcome)
    level_of = np.searchsorted(LEVELS, np.arange(1001) / 1000 + 1e-9) - 1
    level = level_of[(probability * 1000 + 1e-4).astype(np.intp)]
    cell = (np.arange(events)[:, None, None] * len(LEVELS) + level) * inits + np.arange(inits)[:, None]
    size = events * len(LEVELS) * inits
    sums = [
        np.bincount(cell.ravel(), (weight * x).ravel(), size) for x in (1 - outcome, outcome, probability)
    ]
    return np.reshape(sums, (3, events, len(LEVELS), inits))


def roc_area(counts: Array) -> Array:
    """The chance that an event had a higher probability than a non-event, from (2, event, level, ...)."""
    quiet, happened = counts
    pairs = (happened * (quiet.cumsum(axis=1) - quiet / 2)).sum(axis=1)
    return ratio(pairs, quiet.sum(axis=1) * happened.sum(axis=1))


def roc_area_by_site(probability: Array, outcome: Array) -> Array:
    """The same from ranks (Mann and Whitney), as (event, site)."""
    areas = np.empty(outcome.shape[::2])
    for event, (chance, truth) in enumerate(zip(probability, outcome, strict=True)):
        ranks = pd.DataFrame(np.round(chance + 0 * truth, 6)).rank().to_numpy()
        happened, quiet = (((truth == value) & np.isfinite(chance)).sum(axis=0) for value in (1, 0))
        pairs = np.nansum(ranks * truth, axis=0) - happened * (happened + 1) / 2
        areas[event] = ratio(pairs, happened * quiet)
    return areas


def curves(counts: Array) -> dict[str, Array]:
    """ROC curve, reliability diagram and economic value (Richardson 2000), from (3, event, level)."""
    false_alarms, hits = counts[:2, :, ::-1].cumsum(axis=2)[:, :, ::-1]
    hit_rate, false_alarm_rate = ratio(hits, hits[:, :1]), ratio(false_alarms, false_alarms[:, :1])
    base_rate = ratio(hits[:, :1], hits[:, :1] + false_alarms[:, :1])

    acting = np.searchsorted(LEVELS, COST_LOSS - 1e-9)
    warned = hit_rate[:, acting] * base_rate + false_alarm_rate[:, acting] * (1 - base_rate)
    expense = COST_LOSS * warned + (1 - hit_rate[:, acting]) * base_rate
    without_forecast = np.minimum(COST_LOSS, base_rate)

    quiet, happened, stated = np.add.reduceat(counts, np.searchsorted(LEVELS, BIN_EDGES[:-1] - 1e-9), axis=2)
    return {
        "base_rate": base_rate[:, 0],
        "hit_rate": hit_rate,
        "false_alarm_rate": false_alarm_rate,
        "economic_value": ratio(without_forecast - expense, without_forecast - COST_LOSS * base_rate),
        "reliability_probability": ratio(stated, quiet + happened),
        "reliability_frequency": ratio(happened, quiet + happened),
        "reliability_count": quiet + happened,
    }
