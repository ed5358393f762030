"""What a forecast means for a decision: chances of passing thresholds, warnings, and expected damage.

Each comes for every lead alone, and, as `<name>_within`, for all leads up to and including it.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri

from nilometer.engine import ensembles
from nilometer.engine.settings import DamageTable, Settings
from nilometer_plugins.api import Array, Distribution, Inputs, Sampled, Sites, Variable

PATHS = 1000
_PATHS_AT_ONCE = 100
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_MOST_SCORE = 6.0


def decide(
    forecast: Distribution, known: Inputs, settings: Settings, thresholds: Array, rng: np.random.Generator
) -> dict[str, Variable]:
    """The variables that `thresholds`, (threshold, site), `cost_loss` and `damage` ask for."""
    if not len(thresholds) and not settings.damage:
        return {}
    table = damage_tables(settings, known.sites)
    chances = 1 - forecast.cdf(thresholds[:, None])
    passed, damage, count = np.zeros(chances.shape), np.zeros(forecast.shape), 0
    for passing, values in _paths(
        forecast, known, thresholds, chances, rng, with_values=bool(settings.damage)
    ):
        passed += np.logical_or.accumulate(passing, axis=2).sum(axis=0)
        count += len(passing)
        if values is not None:
            damage += damage_at(np.fmax.accumulate(values, axis=1), table).sum(axis=0)

    found = {}
    if len(thresholds):
        # Sampling must not take the chance outside what the single leads allow.
        least, most = np.fmax.accumulate(chances, axis=1), np.minimum(np.nancumsum(chances, axis=1), 1)
        within = np.where(np.isnan(chances), np.nan, np.clip(passed / count, least, most))
        for suffix, chance in (("", chances), ("_within", within)):
            found[f"prob_exceedance{suffix}"] = chance
            if settings.cost_loss:
                found[f"warning{suffix}"] = np.heaviside(chance - _ratios(settings)[:, None, None], 1.0)
    variables = {
        name: Variable(each.swapaxes(0, 1), ("lead", "threshold", "site")) for name, each in found.items()
    }
    if settings.damage:
        expected = expected_damage(forecast, table)
        peak = np.maximum(damage / count, np.fmax.accumulate(expected)) + 0 * expected
        for name, each in (("expected_damage", expected), ("expected_damage_within", peak)):
            variables[name] = Variable(each, ("lead", "site"), units=settings.damage_units)
    return variables


def _ratios(settings: Settings) -> Array:
    """The cost-loss ratio of each threshold; NaN for one that has none."""
    given = settings.cost_loss
    return np.array(
        [given.get(str(name), np.nan) if isinstance(given, dict) else given for name in settings.thresholds]
    )


def _paths(
    forecast: Distribution,
    known: Inputs,
    thresholds: Array,
    chances: Array,
    rng: np.random.Generator,
    *,
    with_values: bool,
) -> Iterator[tuple[Array, Array | None]]:
    """Batches of paths: whether each passes, (path, threshold, lead, site); and their values if wanted."""
    if isinstance(forecast, Sampled) and forecast.coherent:
        whole = forecast.members[np.isfinite(forecast.members).any(axis=(1, 2))]
        if len(whole) and (np.isfinite(whole) == np.isfinite(whole[0])).all():
            yield whole[:, None] > thresholds[:, None], whole
            return
    # Stratified at each lead, and shared by the sites, since no figure here joins two of them.
    strata = ndtri((np.arange(PATHS) + 0.5) / PATHS)
    noise = rng.permuted(np.tile(strata[:, None], len(known.leads)), axis=0)[..., None]
    template = None if forecast.coherent else ensembles.template_of(known, PATHS)
    for part in np.split(noise, PATHS // _PATHS_AT_ONCE):
        if template is None:
            values = forecast.sample(
                len(part), rng, np.broadcast_to(part, (*part.shape[:2], known.sites.count))
            )
            yield values[:, None] > thresholds[:, None], values
        else:
            levels = ndtr(ensembles.blends(template, len(part), rng))
            yield levels[:, None] > 1 - chances, forecast.ppf(levels) if with_values else None


def damage_tables(settings: Settings, sites: Sites) -> Array:
    """Values and their damage, (2, row, site), padded with the last row; NaN at a station that has no table."""
    given = settings.damage
    tables: list[DamageTable] = (
        [given.get(name, ()) for name in sites.names or ()] if isinstance(given, dict) else [given]
    )
    rows = max(1, *map(len, tables))
    padded = [[*table, *[table[-1] if table else (np.nan, np.nan)] * (rows - len(table))] for table in tables]
    return np.array(padded).T


def damage_at(values: Array, table: Array) -> Array:
    """The table read along straight lines, and level beyond its ends."""
    damage = table[1, 0] + 0 * values
    for low, width, rise in zip(table[0], *np.diff(table, axis=1), strict=False):
        share = np.where(
            width > 0, np.clip((values - low) / np.where(width > 0, width, 1), 0, 1), values > low
        )
        damage += rise * share
    return np.asarray(damage)


def expected_damage(forecast: Distribution, table: Array) -> Array:
    """Eq. 18 of Reggiani et al., (lead, site), row by row, so that a narrow forecast or a rare flood is not missed."""
    below = forecast.cdf(table[0][:, None])
    scores = np.clip(ndtri(below), -_MOST_SCORE, _MOST_SCORE)
    damage = table[1, 0] + 0 * below[0]
    for row, (low, width, rise) in enumerate(zip(table[0], *np.diff(table, axis=1), strict=False)):
        nodes = np.nan_to_num(scores[row] + (scores[row + 1] - scores[row]) * (_NODES[:, None, None] + 1) / 2)
        weights = _WEIGHTS[:, None, None] * np.exp(-(nodes**2) / 2)
        share = np.clip((forecast.ppf(ndtr(nodes)) - low) / np.where(width > 0, width, np.inf), 0, 1)
        inside = (weights * share).sum(axis=0) / weights.sum(axis=0)
        damage = damage + rise * (1 - below[row + 1] + (below[row + 1] - below[row]) * inside)
    return np.asarray(damage)
