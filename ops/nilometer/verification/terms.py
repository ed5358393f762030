"""Scores as functions of the means of simple terms, one value of each term to a case.

So one formula serves a site, a month, a whole grid and a bootstrap resample: only the averaging differs.
A term is (..., init, site), and NaN for a case that does not count towards it.
"""

import numpy as np

from nilometer.verification.cases import Cases
from nilometer.verification.forecasts import ratio
from nilometer_plugins.api import Array

Terms = dict[str, Array]

INTERVALS = np.array([0.5, 0.8, 0.9, 0.95])
SKILL_OF = {
    "msss": "mse",
    "crpss": "crps",
    "rpss": "rps",
    "brier_skill": "brier",
    "exceedance_brier_skill": "exceedance_brier",
}
_PLAIN = "bias mae crps rps brier exceedance_brier coverage interval_width percent_correct"


def transform_below(transform: tuple[Array, Array], levels: Array) -> Array:
    """The chance that each case's randomised PIT is below each level (Czado, Gneiting and Held 2009)."""
    lower = np.minimum(transform[0], 1 - 1e-12)
    return np.asarray(
        np.clip((levels[:, None, None] - lower) / np.maximum(transform[1] - lower, 1e-12), 0, 1)
    )


def likeliest(terciles: Array) -> Array:
    """1 for the likeliest category and 0 for the others. Equally likely ones share the 1."""
    top = terciles >= terciles.max(axis=0) - 1e-6
    return ratio(top, top.sum(axis=0))


def case_terms(cases: Cases, transform: tuple[Array, Array]) -> Terms:
    """The terms that each case gives by itself."""
    observed, form = cases.observed, cases.forecast.form
    losses = []
    for forecast in (cases.forecast, cases.reference):
        brier = (forecast.terciles - cases.category) ** 2
        losses.append(
            {
                "mse": (forecast.mean - observed) ** 2,
                "crps": forecast.form.crps(observed),
                "rps": brier[0] + brier[2],
                "brier": brier,
                "exceedance_brier": (forecast.exceedance - cases.exceeded) ** 2,
            }
        )
    terms, theirs = losses
    for name in theirs:
        terms[f"{name}_paired"] = terms[name] + 0 * theirs[name]
        terms[f"{name}_reference"] = theirs[name] + 0 * terms[name]
    lower, upper = (1 - INTERVALS) / 2, (1 + INTERVALS) / 2
    widths = [form.quantile(high) - form.quantile(low) for low, high in zip(lower, upper, strict=True)]
    error = cases.forecast.mean - observed
    return terms | {
        "bias": error,
        "mae": abs(error),
        "observed": observed + 0 * error,
        "variance": cases.variance + 0 * error,
        "coverage": transform_below(transform, upper) - transform_below(transform, lower),
        "interval_width": np.stack(widths) + 0 * observed,
        "percent_correct": 100 * (likeliest(cases.forecast.terciles) * cases.category).sum(axis=0),
    }


def moment_terms(cases: Cases, rows: Array | slice, years: Array, degree: int) -> Terms:
    """The terms of variances and correlations over some inits, about each site's own mean or trend."""
    pair = np.stack([cases.forecast.mean[rows], cases.observed[rows]])
    anomalies = pair - cases.normal[rows]
    series = {
        "values": _without_trend(pair, years[rows], 0),
        "anomalies": _without_trend(anomalies, years[rows], 0),
        "detrended": _without_trend(anomalies, years[rows], degree),
    }
    return {name: np.stack([f, o, f * f, o * o, f * o]) for name, (f, o) in series.items()}


def skills_from(means: Terms) -> Terms:
    """One minus the ratio of the mean score to that of the reference, on the cases that both have."""
    return {
        name: 1 - ratio(means[f"{loss}_paired"], means[f"{loss}_reference"])
        for name, loss in SKILL_OF.items()
    }


def scores_from(means: Terms) -> Terms:
    """Every score, from the mean of every term."""
    scores = {name: means[name] for name in _PLAIN.split()} | skills_from(means)
    r, alpha = _correlation(means["values"])
    beta = 1 + ratio(means["bias"], means["observed"])
    return scores | {
        "rmse": np.sqrt(means["mse"]),
        "rmse_reference": np.sqrt(means["mse_reference"]),
        "crps_reference": means["crps_reference"],
        "acc": _correlation(means["anomalies"])[0],
        "acc_detrended": _correlation(means["detrended"])[0],
        "kge": 1 - np.sqrt((r - 1) ** 2 + (alpha - 1) ** 2 + (beta - 1) ** 2),
        "kge_r": r,
        "kge_alpha": alpha,
        "kge_beta": beta,
        "spread": np.sqrt(means["variance"]),
        "ess": ratio(means["variance"], means["mse"]),
    }


def _correlation(moments: Array) -> tuple[Array, Array]:
    """Pearson's r, and the ratio of standard deviations. A forecast that varies by rounding has no r."""
    f, o, ff, oo, fo = moments
    forecast, observed = np.sqrt(np.maximum(ff - f * f, 0)), np.sqrt(np.maximum(oo - o * o, 0))
    alpha = ratio(forecast, observed)
    r = np.clip(ratio(fo - f * o, forecast * observed), -1, 1)
    return np.where((alpha > 1e-4) & (alpha < 1e8), r, np.nan), alpha


def _without_trend(pair: Array, years: Array, degree: int) -> Array:
    """(2, init, site) less each site's least-squares polynomial in time, over the cases that both have."""
    known = np.isfinite(pair).all(axis=0)
    residual = np.where(known, pair, 0)
    time = (years - years.mean())[:, None]
    basis: list[Array] = []
    for power in range(degree + 1):
        vector = known * time**power
        for earlier in basis:
            vector -= earlier * (earlier * vector).sum(axis=0)
        basis.append(vector / np.maximum(np.sqrt((vector**2).sum(axis=0)), 1e-12))
        residual -= basis[-1] * (basis[-1] * residual).sum(axis=1, keepdims=True)
    return np.where(known & (known.sum(axis=0) > degree + 2), residual, np.nan)
