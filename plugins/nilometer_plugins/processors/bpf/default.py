"""Projections, by default: the average of rival hypotheses about the models, weighted by their evidence."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from nilometer_plugins.api import Array, Flag, Variable
from nilometer_plugins.processors.bpf import paper
from nilometer_plugins.processors.bpf.aligned import MEMORY, Aligned
from nilometer_plugins.processors.bpf.options import BpfOptions, during
from nilometer_plugins.processors.bpf.posteriors import Posteriors
from nilometer_plugins.processors.bpf.scales import Scales
from nilometer_plugins.stats.bpf.evidence import SIGMAS, Noise, Record, Regression
from nilometer_plugins.stats.bpf.hypotheses import SHARED, Hypothesis, hypotheses, smooth
from nilometer_plugins.stats.bpf.linear import average, spread
from nilometer_plugins.stats.fgn.gaps import patterns

_NODES = {
    "hk": np.append(np.linspace(0.45, 0.94, 8), 0.98),
    "ar1": np.linspace(-0.3, 0.9, 9),
    "white": np.zeros(1),
}
"""The values of the noise's persistence, all equally likely beforehand."""


@dataclass(frozen=True)
class Fit:
    published: paper.Fit
    """The paper's parameters, which describe the record and rank the models."""
    scales: Scales
    scale: Array
    """The size of the record's weather, (season, site); 0 if it is constant."""
    level: Array
    """Its mean, (season, site)."""
    evidence: Array
    """The log posterior of each hypothesis, less a constant, (hypothesis, site)."""
    belief: Array
    """Its prior probability."""
    noise: Array
    """The posterior of the noise under each, (hypothesis, node, site, σ)."""


def fit(data: Aligned, options: BpfOptions) -> Fit:
    years = data.by_year(data.enough(_compared(data, options), "observations that the models cover too"))
    scale = np.clip(spread(years - smooth(years)), 0.01 * spread(years), spread(years))
    scales = Scales.of(data.by_year(data.output), years)
    count, sites = SHARED + data.output.shape[1], scale.shape[1]
    evidence, noise = (
        np.zeros((count, sites)),
        np.zeros((count, len(_NODES[options.process]), sites, len(SIGMAS))),
    )
    belief = np.ones_like(evidence)
    for number, members, hypothesis, regression in _regressions(
        data, scales, scale, options, data.targets[:0]
    ):
        density = regression.log_evidence()
        total = logsumexp(density, axis=(0, 2))
        belief[number, members] = np.maximum(hypothesis.belief[members], 1e-300)
        evidence[number, members] = total + np.log(belief[number, members])
        noise[number][:, members] = np.exp(density - total[:, None])
    return Fit(
        paper.fit(data, options), scales, scale, average(years), evidence, belief, noise.astype(np.float32)
    )


def predict(fitted: Fit, data: Aligned, options: BpfOptions) -> Posteriors:
    covered, season = data.covered(), data.targets % data.seasons
    mean = np.full((*fitted.evidence.shape, len(season)), np.nan)
    covariance = np.zeros((*mean.shape, len(season)))
    for number, members, _, regression in _regressions(
        data, fitted.scales, fitted.scale, options, data.targets
    ):
        noise = fitted.noise[number][:, members].astype(float)
        noise /= noise.sum(axis=(0, 2), keepdims=True)
        mean[number, members], covariance[number, members] = regression.predict(noise)
    varies = fitted.scale[season].T > 0
    mean = np.where(varies, mean, fitted.level[season].T) + covered
    covariance *= varies[..., None] & varies[:, None]
    absent = np.isnan(data.output[data.targets]).all(axis=0)
    mean[SHARED:][absent] = np.nan

    weight, blank = softmax(fitted.evidence, axis=0), 0 * average(fitted.level)
    shares = fitted.belief[SHARED:] / fitted.belief[SHARED:].sum(axis=0)
    own = weight[SHARED:] + shares * weight[1:SHARED].sum(axis=0)
    parameters = paper.parameters(fitted.published, options) | {
        "weight": Variable(own + blank, ("model", "site"), "share of the model in the forecast"),
        "trust": Variable(1 - weight[0] + blank, long_name="probability that the models say something"),
        "factor": Variable(fitted.scales.factor + blank, ("model", "site"), "factor applied to the model"),
    }
    flags = data.flags(fitted.scale == 0) | fitted.scales.doubtful.any(axis=0) * Flag.FALLBACK_USED
    return Posteriors(mean, covariance, weight, flags, parameters)


def _compared(data: Aligned, options: BpfOptions) -> Array:
    """The observations that a model can be held against."""
    observed = during(options.likelihood_period, data.time, data.observed)
    return np.where(np.isfinite(data.output).any(axis=1), observed, np.nan)


def _regressions(
    data: Aligned, scales: Scales, scale: Array, options: BpfOptions, future: Array
) -> Iterator[tuple[int, Array, Hypothesis, Regression]]:
    """Each hypothesis, by its number, at each group of sites whose records have the same gaps."""
    present = np.isfinite(_compared(data, options)) & np.tile(scale > 0, (len(data.time) // data.seasons, 1))
    runs = data.by_year(data.output * scales.factor)
    rivals = list(hypotheses(runs, np.nan_to_num(average(scale)), scales.suspect))
    for pattern, members in patterns(present):
        if len(past := np.flatnonzero(pattern)[-MEMORY:]):
            noise = Noise.of(options.dependence, _NODES[options.process], past, future)
            record = Record(noise, data.observed.T[members], np.where(scale > 0, scale, 1.0).T[members])
            for number, hypothesis in enumerate(rivals):
                yield number, members, hypothesis, Regression(record, hypothesis, members)
