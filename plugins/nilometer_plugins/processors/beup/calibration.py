"""The default recipe: the ensemble's own quantiles, corrected as far as the archive shows that to help.

The spread is counted once. A regression shifts the quantiles by what the gauge and the model's late
errors show, stretches them about their median, and adds only the error that the members leave out.
"""

from dataclasses import dataclass

import numpy as np

from nilometer_plugins.api import Array, Flag, Inputs, Runs, Series, Variable
from nilometer_plugins.processors.beup import dressing
from nilometer_plugins.processors.beup.dressing import LEVELS, SCORES, Dressing, kernel, quantile
from nilometer_plugins.processors.beup.hydrograph import lead_correlation
from nilometer_plugins.processors.beup.predictors import (
    SHIFTS,
    SLOW,
    WIDTHS,
    WINDOW,
    History,
    Norms,
    harmonics,
    latest,
    pooled,
    predictors,
    usual_error,
)
from nilometer_plugins.processors.beup.prior import BY_LEAD
from nilometer_plugins.stats import curves, quantile_regression
from nilometer_plugins.stats.marginals import mean_of
from nilometer_plugins.stats.quantile_regression import Design

LEAST_RUNS = 60
"""Verified runs below which the ensemble is only dressed, and flagged as a fallback."""
LATE = 3
"""Missing readings up to which the gauge still counts."""
_FOLDS = 4
_FEW_MEMBERS = 5
_RIDGE = np.repeat([10.0, 360.0, 10.0, 6.0], [1, SLOW - 1, len(SHIFTS) - SLOW, len(WIDTHS) + 2])


@dataclass(frozen=True)
class Correction:
    """What is learned for one state of the gauge. Arrays are (term, lead, site)."""

    coefficients: Array
    usual_widths: Array
    """The mean of each of `WIDTHS`, which stands in where it is unknown."""
    size: Array
    widening: Array
    tails: Array
    trust: Array
    runs: Array


@dataclass(frozen=True)
class Calibration:
    """A `Correction` for each state of the gauge: on time, up to `LATE` readings behind, and silent."""

    norms: Norms
    corrections: tuple[Correction, ...]
    members: Array
    """The archive's usual number of members, (lead, site)."""
    highest: Array
    """Its highest ensemble mean."""
    correlation: Array

    @classmethod
    def fit(cls, inputs: Inputs, runs: Runs, transform: curves.FourthRoot) -> "Calibration":
        record = inputs.observations
        if not len(runs.init):
            runs = Runs(
                inputs.inits[:1],
                runs.lead,
                runs.models,
                np.full((1, *runs.values.shape[1:]), np.nan),
                runs.step,
            )
        history = History.of(record, runs, transform, slice(None))
        ensemble, spread, count = _ensemble(runs, transform, SCORES)
        truth = transform.forward(record.at(runs.valid_time))
        norms = _norms(record, transform, spread)
        unit, verified = usual_error(history.mean), np.isfinite(truth + history.mean)

        misses, known = _cells(np.abs(truth - ensemble[len(SCORES) // 2]) / unit), _cells(verified)
        size = np.maximum(quantile(misses, known, 0.75), 0.05 * mean_of(misses.T)[:, None] + 1e-6)
        size = np.where(
            np.isnan(size), np.tile(_daily_change(record, transform), len(runs.lead))[:, None], size
        )
        corrections, errors = [], []
        age = latest(history.gauge)[1]
        late = 1 + runs.step.between(np.datetime64("2000-01-01"), runs.init)[:, None, None] % LATE
        for delay, oldest in ((np.array(0), 0), (late, LATE), (np.array(WINDOW), WINDOW)):
            shifts, widths = predictors(history, spread, norms, delay)
            usable = verified & (age <= oldest)
            correction, error = _learn(shifts, widths, ensemble, spread, unit, truth, usable, size)
            corrections.append(correction)
            errors.append(error)
        members = np.nan_to_num(mean_of(np.where(count > 0, count, np.nan)))
        correlation = lead_correlation(np.where(np.isnan(errors[0]), errors[-1], errors[0]), runs.lead)
        return cls(norms, tuple(corrections), members, np.fmax.reduce(history.mean), correlation)

    def correct(
        self, inputs: Inputs, runs: Runs, transform: curves.FourthRoot
    ) -> tuple[Array, Array, dict[str, Variable]]:
        """The curve for the newest run, NaN where it has no member; its flags; and its parameters."""
        first = runs.step.add(runs.init[-1], -WINDOW - inputs.observations.span - runs.lead[-1])
        recent = runs.select(slice(int(np.searchsorted(runs.init, first)), None))
        history = History.of(inputs.observations, recent, transform, slice(-1, None))
        ensemble, spread, count = _ensemble(runs.select(slice(-1, None)), transform, curves.KNOTS)
        age = latest(history.gauge)[1][0]
        state = np.where(age > LATE, 2, np.minimum(age, 1))
        for usual in (0, 1):
            scarce = (self.corrections[usual].runs[0] < LEAST_RUNS) & (
                self.corrections[usual + 1].runs[0] >= LEAST_RUNS
            )
            state = np.where((state == usual) & scarce, usual + 1, state)
        chosen = Correction(
            *(
                np.choose(state, each)
                for each in zip(*(vars(c).values() for c in self.corrections), strict=True)
            )
        )

        # A few stray members say nothing of the spread; and an archive of single runs has it in its kernel.
        stray = (count < _FEW_MEMBERS) & (2 * count < self.members)
        single = (self.members == 1) & (chosen.runs >= LEAST_RUNS)
        spread = np.where(stray, self.norms.spread, np.where(single, 0.0, spread))
        ensemble = np.where(
            stray | single, history.mean + 1.5 * spread * curves.KNOTS[:, None, None, None], ensemble
        )

        shifts, widths = predictors(history, spread, self.norms, np.where(state == 2, WINDOW, 0))
        design = _design(shifts, widths, chosen.usual_widths, ensemble, curves.KNOTS)
        dress = Dressing(curves.KNOTS, _cells(chosen.size * usual_error(history.mean)))
        curve = dress.floor(_cells(ensemble) + design.correction(_cells(chosen.coefficients)))
        curve = dress.lengthen(dress.widen(curve, _cells(chosen.widening)), _cells(chosen.tails))
        flags = ((chosen.runs[0] < LEAST_RUNS) | stray[0]) * Flag.FALLBACK_USED
        flags |= (history.mean[0] > self.highest) * Flag.BEYOND_TRAINING_RANGE
        parameters = {
            "trust": Variable(chosen.trust[0], BY_LEAD, "share of the fitted correction that is applied"),
            "archive_runs": Variable(chosen.runs[0], BY_LEAD, "verified runs that the fit rests on"),
        }
        return np.maximum.accumulate(curve[..., 0].T).reshape(-1, *flags.shape), flags, parameters


def _cells(values: Array) -> Array:
    """(..., lead, site) as (cell, ...)."""
    return np.ascontiguousarray(np.moveaxis(values.reshape(*values.shape[:-2], -1), -1, 0))


def _ensemble(runs: Runs, transform: curves.FourthRoot, scores: Array) -> tuple[Array, Array, Array]:
    """Quantiles, (score, init, lead, site), with the members' standard deviation and their number."""
    members = transform.forward(np.moveaxis(pooled(runs), 2, 0))
    spread = np.sqrt(mean_of((members - mean_of(members)) ** 2))
    return curves.of_sample(members, scores), spread, np.isfinite(members).sum(axis=0)


def _norms(record: Series, transform: curves.FourthRoot, spread: Array) -> Norms:
    z, waves = transform.forward(record.values), harmonics(record.time)
    gram = np.einsum("ti,tj,ts->sij", waves, waves, np.isfinite(z), optimize=True) + np.diag(
        [1e-9, 9, 9, 9, 9]
    )
    cycle = np.linalg.solve(gram, (np.nan_to_num(z).T @ waves)[..., None])[..., 0].T
    deviation = np.sqrt(np.nan_to_num(mean_of((z - mean_of(z)) ** 2))) + 1e-6
    return Norms(cycle, deviation, np.nan_to_num(curves.of_sample(spread, np.zeros(1))[0]))


def _daily_change(record: Series, transform: curves.FourthRoot) -> Array:
    """The size of error to assume without an archive: the kernel is then about as wide as a day's change."""
    z = transform.forward(record.values)
    return np.asarray(5 * np.nan_to_num(mean_of(np.abs(np.diff(z, axis=0)) / usual_error(z[1:]))) + 1e-6)


def _design(shifts: Array, widths: Array, usual_widths: Array, ensemble: Array, scores: Array) -> Design:
    widths = np.where(np.isnan(widths), usual_widths[:, None], widths)
    deviation = np.nan_to_num(ensemble - ensemble[len(scores) // 2])
    return Design(_cells(shifts), _cells(widths), _cells(deviation), kernel(scores))


def _learn(
    shifts: Array,
    widths: Array,
    ensemble: Array,
    spread: Array,
    unit: Array,
    truth: Array,
    usable: Array,
    size: Array,
) -> tuple[Correction, Array]:
    """A correction, and the standardised errors of its forecasts for runs left out, (init, lead, site)."""
    shape = usable.shape[1:]
    usual_widths = np.nan_to_num(mean_of(np.where(usable, widths, np.nan).swapaxes(0, 1)))
    design = _design(shifts, widths, usual_widths, ensemble, SCORES)
    single = Design(
        *(each.astype(np.float32) for each in (design.shift, design.width, design.deviation, design.kernel))
    )
    known, observed, raw = _cells(usable), _cells(np.nan_to_num(truth)), _cells(np.nan_to_num(ensemble))
    errors = np.where(known[:, None], observed[:, None] - raw, 0.0)
    count = known.sum(axis=1, keepdims=True)
    unit = _cells(np.nan_to_num(unit, nan=1.0))
    expected = size * unit + _cells(np.nan_to_num(spread))

    # An error in z counts in the CRPS as unit³; a little less is asked here, so that one flood does not rule.
    enough = known & (count >= LEAST_RUNS)
    weights = enough * unit**2 / np.sqrt(expected / unit)
    fold = (np.cumsum(known, axis=1) - 1) * _FOLDS // np.maximum(count, 1)
    coefficients, unseen = np.zeros((len(known), len(_RIDGE))), np.zeros(errors.shape)
    for held in range(_FOLDS if enough.any() else 0):
        fitted = quantile_regression.fit(
            single,
            errors.astype(np.float32),
            LEVELS,
            weights * (fold != held),
            expected.astype(np.float32),
            _RIDGE,
        )
        coefficients += fitted / _FOLDS
        unseen += design.correction(fitted) * (fold == held)[:, None]
    trust = dressing.trust(errors, unseen, enough * unit**3, shape[0])[:, None]

    dress = Dressing(SCORES, size * unit)
    forecast = dress.floor(raw + trust[..., None] * unseen)
    widening = dress.widening(forecast, observed, known)
    forecast = dress.widen(forecast, widening)
    tails = dress.tails(forecast, observed, known)
    standard = np.arcsinh((observed - forecast[:, 3]) / (forecast[:, -2] - forecast[:, 1]) * 2)

    def unfolded(cells: Array) -> Array:
        return cells.T.reshape(-1, *shape)

    learned = map(unfolded, (size, widening, tails, trust, count.astype(float)))
    correction = Correction(unfolded(trust * coefficients), usual_widths, *learned)
    return correction, unfolded(np.where(known, standard, np.nan))
