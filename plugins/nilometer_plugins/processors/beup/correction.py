"""One correction of an ensemble's quantiles: how it is learned from the archive, and how it is applied."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nilometer_plugins.api import Array
from nilometer_plugins.processors.beup import dressing
from nilometer_plugins.processors.beup.dressing import LEVELS, SCORES, Dressing, kernel
from nilometer_plugins.processors.beup.predictors import SHIFTS, SLOW, WIDTHS, Predictors
from nilometer_plugins.stats import curves, quantile_regression
from nilometer_plugins.stats.marginals import mean_of
from nilometer_plugins.stats.quantile_regression import Design

LEAST_RUNS = 60
"""Verified runs below which the ensemble is only dressed."""
_FOLDS = 4
_RIDGE = np.repeat([10.0, 360.0, 10.0, 6.0], [1, SLOW - 1, len(SHIFTS) - SLOW, len(WIDTHS) + 2])
_ERRORS = [WIDTHS.index("recent_error"), WIDTHS.index("error_at_this_lead")]


@dataclass(frozen=True)
class Correction:
    """Arrays are (term, lead, site), most of them with a single term."""

    coefficients: Array
    usual_widths: Array
    """The mean of each of `WIDTHS`, which stands in where it is unknown."""
    usual_errors: Array
    """The mean size of the recent errors; 0 if it does without them."""
    size: Array
    widening: Array
    tails: Array
    trust: Array
    runs: Array

    @classmethod
    def learn(
        cls, predictors: Predictors, ensemble: Array, truth: Array, usable: Array, guess: Array
    ) -> tuple["Correction", Array]:
        """A correction, and the standardised errors of its forecasts for runs left out, (init, lead, site).

        Args:
            ensemble: The quantiles at `SCORES`, (score, init, lead, site).
            usable: The cases to learn from, (init, lead, site).
            guess: The size of error to assume where there are too few, (site,).
        """
        usual_widths = np.nan_to_num(mean_of(np.where(usable, predictors.widths, np.nan).swapaxes(0, 1)))
        design = _design(predictors, usual_widths, ensemble, SCORES)
        known, unit = _cells(usable), _cells(np.nan_to_num(predictors.unit, nan=1.0))
        observed, raw = _cells(np.nan_to_num(truth)), _cells(np.nan_to_num(ensemble))
        errors = np.where(known[:, None], observed[:, None] - raw, 0.0)
        count = known.sum(axis=1, keepdims=True)

        def mean(values: Array) -> Array:
            return np.asarray((values * known).sum(axis=1, keepdims=True) / np.maximum(count, 1))

        def size_of(errors: Array) -> Array:
            misses = np.abs(errors[:, len(SCORES) // 2]) / unit
            return np.asarray(np.maximum(dressing.quantile(misses, known, 0.75), 0.05 * mean(misses) + 1e-6))

        size = size_of(errors)
        usual_errors = np.where(np.isnan(size), 0.0, mean(_recent_errors(design, unit)))
        size = np.where(np.isnan(size), np.tile(guess, usable.shape[1])[:, None], size)

        # An error in z counts in the CRPS as unit³. The fit asks a little less, so that no one flood rules it.
        enough = known & (count >= LEAST_RUNS)
        expected = size * unit + design.width[:, WIDTHS.index("spread")]
        coefficients, unseen = _cross_fit(
            design, errors, enough * unit**2 / np.sqrt(expected / unit), expected
        )
        trust = dressing.trust(errors, unseen, enough * unit**3, usable.shape[1])[:, None]
        size = np.fmin(size, 3 * size_of(errors - trust[..., None] * unseen))  # a mended bias is no spread

        dress = _dressing(SCORES, design, predictors, size, usual_errors)
        forecast = dress.floor(raw + trust[..., None] * unseen)
        widening = dress.widening(forecast, observed, known)
        forecast = dress.widen(forecast, widening)
        tails = dress.tails(forecast, observed, known)
        standard = np.arcsinh(
            2 * (observed - forecast[:, len(SCORES) // 2]) / (forecast[:, -2] - forecast[:, 1])
        )

        def unfolded(cells: Array) -> Array:
            return cells.T.reshape(-1, *usable.shape[1:])

        learned = map(unfolded, (usual_errors, size, widening, tails, trust, count.astype(float)))
        return cls(unfolded(trust * coefficients), usual_widths, *learned), unfolded(
            np.where(known, standard, np.nan)
        )

    @classmethod
    def chosen(cls, which: Array, corrections: Sequence["Correction"]) -> "Correction":
        """At each (lead, site), the correction that `which` numbers."""
        fields = zip(*(vars(each).values() for each in corrections), strict=True)
        return cls(*(np.choose(which, options) for options in fields))

    def apply(self, predictors: Predictors, ensemble: Array) -> Array:
        """The corrected curve, (knot, lead, site), of one run's, (knot, 1, lead, site)."""
        design = _design(predictors, self.usual_widths, ensemble, curves.KNOTS)
        dress = _dressing(curves.KNOTS, design, predictors, _cells(self.size), _cells(self.usual_errors))
        curve = dress.floor(_cells(ensemble) + design.correction(_cells(self.coefficients)))
        curve = dress.lengthen(dress.widen(curve, _cells(self.widening)), _cells(self.tails))
        return np.maximum.accumulate(curve[..., 0].T).reshape(ensemble[:, 0].shape)


def _cells(values: Array) -> Array:
    """(..., lead, site) as (cell, ...)."""
    return np.ascontiguousarray(np.moveaxis(values.reshape(*values.shape[:-2], -1), -1, 0))


def _design(predictors: Predictors, usual_widths: Array, ensemble: Array, scores: Array) -> Design:
    widths = np.where(np.isnan(predictors.widths), usual_widths[:, None], predictors.widths)
    deviation = np.nan_to_num(ensemble - ensemble[len(scores) // 2])
    return Design(_cells(predictors.shifts), _cells(widths), _cells(deviation), kernel(scores))


def _recent_errors(design: Design, unit: Array) -> Array:
    return np.asarray(design.width[:, _ERRORS].sum(axis=1) / unit)


def _dressing(
    scores: Array, design: Design, predictors: Predictors, size: Array, usual_errors: Array
) -> Dressing:
    """Half of the size follows the recent errors, so that coverage holds in a year unlike the archive's."""
    unit = _cells(np.nan_to_num(predictors.unit, nan=1.0))
    lately = (_recent_errors(design, unit) + 1e-9) / (usual_errors + 1e-9)
    return Dressing(
        scores, size * unit * np.where(usual_errors > 0, (1 + lately) / 2, 1.0), _cells(predictors.calm)
    )


def _cross_fit(design: Design, errors: Array, weights: Array, expected: Array) -> tuple[Array, Array]:
    """Fits that each leave out a quarter of the archive: their mean, and their corrections of what they left out."""
    used = weights > 0
    fold = (np.cumsum(used, axis=1) - 1) * _FOLDS // np.maximum(used.sum(axis=1, keepdims=True), 1)
    coefficients, unseen = np.zeros((len(errors), len(_RIDGE))), np.zeros(errors.shape)
    quick = Design(
        *(each.astype(np.float32) for each in (design.shift, design.width, design.deviation, design.kernel))
    )
    errors, expected = errors.astype(np.float32), expected.astype(np.float32)
    for held in range(_FOLDS if used.any() else 0):
        fitted = quantile_regression.fit(quick, errors, LEVELS, weights * (fold != held), expected, _RIDGE)
        coefficients += fitted / _FOLDS
        unseen += design.correction(fitted) * (fold == held)[:, None]
    return coefficients, unseen
