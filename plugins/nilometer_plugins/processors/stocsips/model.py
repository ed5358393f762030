"""The default recipe's model of a block of sites, on the normal scale:

    value = cycle + coefficients · regressors + scale · (mean + anomaly)

The cycle and the scale go by season, the first regressor drives the trend, and `memory` makes the anomaly white.
"""

from dataclasses import dataclass

import numpy as np

from nilometer_plugins.api import Array
from nilometer_plugins.processors.stocsips import index, memory, seasons, sites

_RECENT_YEARS = 10
_TRAINING_WORTH = 60
"""The recent innovations that the variance in training is worth."""


@dataclass(frozen=True)
class Model:
    """Sites are the first axis."""

    cycle: Array
    """(site, season)."""
    scale: Array
    """(site, season); 0 in a season that never varies."""
    years: Array
    """The values behind each season's mean, (site, season)."""
    centre: Array
    """The regressors' means in training, (site, regressor)."""
    coefficients: Array
    """The mean, then one for each regressor, (site, coefficient)."""
    uncertainty: Array
    """Their covariance, (site, coefficient, coefficient)."""
    persistence: memory.Persistence
    short: Array
    """The filter of all memory but fGn's, (site, lag)."""
    variance: Array
    """Of the anomaly's innovations in training, (site, season)."""
    inflation: Array
    """What that is multiplied by for new values, since it was fitted and σ is unknown, (site,)."""


def fit(values: Array, regressors: Array, count: int) -> Model:
    """Weighted least squares, then the memory of its residuals, then least squares again on white noise.

    Args:
        values: (time, site), in `count` seasons.
        regressors: (time, regressor).
    """
    season, present = np.arange(len(values)) % count, np.isfinite(values).T
    cycle, years = seasons.means(values, count)
    anomalies = values - cycle[season]
    varies = np.sqrt(seasons.means(anomalies**2, count)[0]) > 1e-12 * np.abs(cycle)
    anomalies *= varies[season]
    usual = np.stack([present[:, each::count] @ regressors[each::count] for each in range(count)], axis=1)
    centre = usual.sum(axis=1) / np.maximum(years.sum(axis=0), 1)[:, None]
    usual /= np.maximum(years.T, 1)[..., None]

    # The mean, the regressors and the values, (site, column, time), all but the first less their cycles.
    columns = np.ones((len(present), regressors.shape[1] + 2, len(values)))
    columns[:, 1:-1] = regressors.T - np.take(usual.mT, season, axis=2)
    columns[:, -1] = np.where(present, anomalies.T, 0.0)
    weights = _inverse(np.sqrt(seasons.variances(anomalies, count))).T[:, season] * present
    rough = _least_squares(columns[:, 1:] * weights[:, None])[0]
    residuals = np.where(present, _left(columns[:, 1:], rough), np.nan).T * varies[season]
    still = sites.constant(values, residuals)[:, None]
    scale = np.sqrt(seasons.variances(residuals, count)).T * ~still
    inverse = _inverse(scale)[:, season]

    found = memory.persistence(
        residuals * inverse.T, regressors[:, :1] if np.ptp(regressors[:, 0]) > 1e-9 else None
    )
    short = np.column_stack([np.ones(len(present)), -found.lag_one])
    # The innovation just after a gap is larger than the others, so it is left out.
    valid = present & (np.pad(present[:, :-1], ((0, 0), (1, 0))) | np.isnan(found.hurst)[:, None])
    columns[:, 1:] *= inverse[:, None]
    white = memory.innovations(memory.whitening(found.hurst, short), columns, present)
    white *= valid[:, None]
    coefficients, uncertainty = _least_squares(white)
    coefficients[:, 1:] += still * rough
    # Dividing by this gives the variance of the Student t that an unknown σ leads to.
    dof = np.maximum(valid.sum(axis=1) - (count - 1) - coefficients.shape[1] - 2, 3)
    uncertainty *= ((_left(white, coefficients) ** 2).sum(axis=1) / dof)[:, None, None]
    for first, last, doubt in index.GROUPS:
        coefficients, uncertainty = _shrink(coefficients, uncertainty, slice(2 + first, 2 + last), doubt)
    noise = _left(white, coefficients)
    if count == 12:
        correction = memory.correction(noise, valid)
        short, noise = memory.product(short, correction), memory.product(noise, correction)[:, : len(values)]

    variance = seasons.variances(np.where(valid, noise, np.nan).T, count).T
    cycle = cycle.T - ((usual - centre[:, None]) @ coefficients[:, 1:, None])[..., 0] * varies.T
    return Model(
        cycle,
        scale,
        years.T,
        centre,
        coefficients,
        uncertainty,
        found,
        short,
        variance,
        valid.sum(axis=1) / dof,
    )


def _inverse(scale: Array) -> Array:
    return np.asarray(1 / np.where(scale > 0, scale, np.inf))


def _least_squares(columns: Array) -> tuple[Array, Array]:
    """The last of `columns`, (site, column, time), on the others: coefficients, and their (XᵀX)⁻¹."""
    products = columns @ columns.mT
    size = _inverse(np.sqrt(np.diagonal(products, axis1=1, axis2=2)[:, :-1]))
    sizes = size[:, :, None] * size[:, None]
    inverse = np.linalg.pinv(products[:, :-1, :-1] * sizes, 1e-10, hermitian=True) * sizes
    return (inverse @ products[:, :-1, -1:])[..., 0], inverse


def _left(columns: Array, coefficients: Array) -> Array:
    """The residuals of `_least_squares`, (site, time)."""
    return np.asarray(columns[:, -1] - (coefficients[:, None] @ columns[:, :-1])[:, 0])


def _shrink(coefficients: Array, uncertainty: Array, group: slice, doubt: float) -> tuple[Array, Array]:
    """Take from a `group` of coefficients `doubt` times the share that chance would give them (James-Stein)."""
    found = coefficients[:, group, None]
    if not found.size:
        return coefficients, uncertainty
    inverse, chance = np.linalg.pinv(uncertainty[:, group, group], hermitian=True), doubt * found.shape[1]
    gain = uncertainty[:, :, group] @ inverse * chance / np.maximum(found.mT @ inverse @ found, chance)
    return coefficients - (gain @ found)[..., 0], uncertainty - gain @ uncertainty[:, group]


def predict(
    model: Model, values: Array, rows: Array, regressors: Array, shocks: Array
) -> tuple[Array, Array]:
    """The mean, (site, lead), and covariance, (site, lead, lead).

    Args:
        values: The recent past, (site, time).
        rows: Those of `values`, then those of the targets.
        regressors: Their expected values, (row, regressor).
        shocks: How those of the index may yet change, (row, regressor − 1, shock).
    """
    past, count = values.shape[1], model.cycle.shape[1]
    season, ahead = rows % count, rows[past:] - rows[past - 1]
    scale, inverse = model.scale[:, season], _inverse(model.scale)[:, season]
    design = np.ones((len(values), len(rows), 1 + regressors.shape[1]))
    design[..., 1:] = regressors - model.centre[:, None]
    noiseless = ~model.scale.any(axis=1, keepdims=True)
    forced = (design[..., 1:] @ model.coefficients[:, 1:, None])[..., 0] * ((scale > 0) | noiseless)
    expected = model.cycle[:, season] + forced + scale * model.coefficients[:, :1]
    design[..., 1:] *= inverse[..., None]
    anomalies = np.where(noiseless, 0.0, (values - expected[:, :past]) * inverse[:, :past])
    variance = np.maximum(model.variance, 1e-9)[:, (rows[0] + np.arange(past + ahead.max())) % count]

    # Two values of H, one posterior standard deviation either side of its mean, stand for its posterior.
    hurst = model.persistence.hurst + np.array([[-1], [1]]) * model.persistence.hurst_error
    filters = memory.whitening(hurst, model.short).reshape(2 * len(values), -1)
    variance *= (model.inflation * _recent_variance(filters[: len(values)], anomalies, variance, count))[
        :, None
    ]
    both = memory.forecast(filters, np.tile(anomalies, (2, 1)), np.tile(variance, (2, 1)), ahead)
    mean, covariance, weights = ((each[: len(values)] + each[len(values) :]) / 2 for each in both)
    apart = both[0][: len(values)] - mean
    covariance += apart[:, :, None] * apart[:, None]

    def unforeseen(change: Array) -> Array:
        """Of a change in the expected values, (site, row, ...), the part that the past does not make up for."""
        return np.asarray(change[:, past:] - weights @ change[:, :past])

    # What is not known of the coefficients, of the index to come, and of the cycle.
    exposure = unforeseen(design)
    covariance += exposure @ model.uncertainty @ exposure.mT
    exposure = unforeseen(np.tensordot(model.coefficients[:, 2:], shocks, (1, 1)) * inverse[..., None])
    covariance += exposure @ exposure.mT
    contrasts = (season[past:, None] == np.arange(count)) - 1 / count
    covariance += (
        contrasts * (model.variance * model.inflation[:, None] / np.maximum(model.years, 1))[:, None]
    ) @ contrasts.T
    scale = scale[:, past:]
    return expected[:, past:] + scale * mean, covariance * scale[:, :, None] * scale[:, None]


def _recent_variance(filters: Array, anomalies: Array, variance: Array, count: int) -> Array:
    """The variance of the last years' innovations as a multiple of that in training, shrunk to 1, (site,)."""
    present, last = np.isfinite(anomalies), min(_RECENT_YEARS * count, anomalies.shape[1] - 1)
    white = memory.innovations(filters, anomalies[:, None], present)[:, 0]
    squares = (white**2 / variance[:, : anomalies.shape[1]])[:, -last:]
    valid = (present[:, 1:] & present[:, :-1] & (anomalies[:, 1:] != 0))[:, -last:]
    return np.asarray(
        (squares.sum(axis=1, where=valid) + _TRAINING_WORTH) / (valid.sum(axis=1) + _TRAINING_WORTH)
    )
