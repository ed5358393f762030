"""Ensembles that are coherent over leads and sites.

A distribution that is joint over leads draws its own paths, from noise that is correlated between sites
as the observations are. Any other gives evenly spaced quantiles, put in the order of the model's members
(ensemble copula coupling; Schefzik et al. 2013) or of past years (the Schaake shuffle; Clark et al. 2004).
"""

import numpy as np

from nilometer_plugins.api import Array, Distribution, Inputs, Step

_RECENT_PERIODS = 240
_LEAST_MEMBERS = 10


def draw(distribution: Distribution, known: Inputs, size: int, rng: np.random.Generator) -> Array:
    """`size` members, (member, lead, site)."""
    if distribution.coherent:
        return distribution.sample(size, rng, _noise(known, size, rng))
    template = template_of(known, size)
    if len(template) < max(size, 2):
        template = blends(template, size, rng)
    elif len(template) > size:
        template = template[np.sort(rng.choice(len(template), size, replace=False))]
    return distribution.ppf((_ranks(template) + 0.5) / size)


def template_of(known: Inputs, size: int) -> Array:
    """The paths whose ranks `size` members should follow, (path, lead, site)."""
    members = _members(known, size)
    return _past_years(known) if members is None else members


def blends(template: Array, size: int, rng: np.random.Generator) -> Array:
    """Standard normal paths with the rank correlations of `template`; independent where it has no say."""
    centred = np.where(np.isnan(template), 0.0, _ranks(template) - (np.isfinite(template).sum(0) - 1) / 2)
    length = np.linalg.norm(centred, axis=0)
    mixed = np.tensordot(rng.standard_normal((size, len(template))), centred / np.where(length, length, 1), 1)
    return np.where(length > 0, mixed, rng.standard_normal((size, template.shape[1], 1)))


def _ranks(paths: Array) -> Array:
    return np.argsort(np.argsort(paths, axis=0, kind="stable"), axis=0)


def _noise(known: Inputs, size: int, rng: np.random.Generator) -> Array:
    """Random blends of recent year-on-year changes: standard normal, with their correlation between sites."""
    series, shape = known.observations, (size, len(known.leads))
    if known.sites.count == 1:
        return rng.standard_normal((*shape, 1))
    recent = series.time[-_RECENT_PERIODS:]
    changes = np.nan_to_num(series.at(recent) - series.at(series.step.add(recent, -series.step.per_year)))
    length = np.linalg.norm(changes, axis=0)
    blends = np.stack([rng.standard_normal((size, len(recent))) @ changes for _ in known.leads], axis=1)
    return np.where(length > 0, blends / np.where(length > 0, length, 1.0), rng.standard_normal((*shape, 1)))


def _members(known: Inputs, size: int) -> Array | None:
    """The members of today's run, if there are enough that cover its leads."""
    if known.runs is None or known.runs.values.shape[3] < 2:
        return None
    members = _most_complete(
        np.moveaxis(known.runs.values[-1], 0, 2).reshape(-1, len(known.leads), known.sites.count)
    )
    return members if len(members) >= min(size, _LEAST_MEMBERS) else None


def _past_years(known: Inputs) -> Array:
    """What was observed over the same periods of earlier years; for days, also five and ten days aside."""
    series = known.observations
    years = np.arange(1, 101)
    if series.step is Step.DAY:
        shifts = (np.round(years[:40, None] * 365.25).astype(int) + np.arange(-10, 11, 5)).ravel()
    else:
        shifts = years * series.step.per_year
    starts = series.step.add(known.targets, -shifts[:, None])
    return _most_complete(series.at(starts[np.isin(starts, series.time).any(axis=1)]))


def _most_complete(paths: Array) -> Array:
    leads = np.isfinite(paths).any(axis=2).sum(axis=1)
    return np.asarray(paths[(leads > 0) & (leads == leads.max(initial=0))])
