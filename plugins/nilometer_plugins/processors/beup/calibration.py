"""The default recipe: the ensemble's own quantiles, corrected as far as the archive shows that to help.

The spread is counted once. A regression shifts the quantiles by what the gauge and the model's late
errors show, stretches them about their median, and adds only the error that the members leave out.
"""

from dataclasses import dataclass, replace

import numpy as np

from nilometer_plugins.api import Array, Flag, Inputs, Runs, Series, Variable
from nilometer_plugins.processors.beup.correction import LEAST_RUNS, Correction
from nilometer_plugins.processors.beup.dressing import SCORES
from nilometer_plugins.processors.beup.hydrograph import lead_correlation
from nilometer_plugins.processors.beup.predictors import (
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
from nilometer_plugins.stats import curves
from nilometer_plugins.stats.marginals import mean_of

LATE = 3
"""Missing readings up to which the gauge still counts."""
_ON_TIME, _BEHIND, _SILENT = range(3)
_FEW_MEMBERS = 5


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
            runs = replace(runs, init=inputs.inits[:1], values=np.full((1, *runs.values.shape[1:]), np.nan))
        history = History.of(record, runs, transform, slice(None))
        ensemble, spread, count = _ensemble(runs, transform, SCORES)
        truth = transform.forward(record.at(runs.valid_time))
        norms, guess = _norms(record, transform, spread), _daily_change(record, transform)
        verified, age = np.isfinite(truth + history.mean), latest(history.gauge)[1]
        behind = 1 + runs.step.between("2000-01-01", runs.init)[:, None, None] % LATE
        corrections, errors = zip(
            *(
                Correction.learn(
                    predictors(history, spread, norms, delay),
                    ensemble,
                    truth,
                    verified & (age <= oldest),
                    guess,
                )
                for delay, oldest in ((np.array(0), 0), (behind, LATE), (np.array(WINDOW), WINDOW))
            ),
            strict=True,
        )
        members = np.nan_to_num(mean_of(np.where(count > 0, count, np.nan)))
        correlation = lead_correlation(np.where(age == 0, errors[_ON_TIME], errors[_SILENT]), runs.lead)
        return cls(norms, corrections, members, np.fmax.reduce(history.mean), correlation)

    def correct(
        self, inputs: Inputs, runs: Runs, transform: curves.FourthRoot
    ) -> tuple[Array, Array, dict[str, Variable]]:
        """The curve for the newest run, NaN where it has no member; its flags; and its parameters."""
        first = runs.step.add(runs.init[-1], -WINDOW - 1 - runs.lead[-1])
        recent = runs.select(slice(int(np.searchsorted(runs.init, first)), None))
        history = History.of(inputs.observations, recent, transform, slice(-1, None))
        ensemble, spread, count = _ensemble(runs.select(slice(-1, None)), transform, curves.KNOTS)
        state, unfed = self._state(history)
        correction = Correction.chosen(state, self.corrections)
        short = correction.runs < LEAST_RUNS

        # A few stray members say nothing of the spread; and an archive of single runs has it in its kernel.
        stray = (count < _FEW_MEMBERS) & (2 * count < self.members)
        single = (self.members == 1) & ~short
        spread = np.where(stray, self.norms.spread, np.where(single, 0.0, spread))
        assumed = history.mean + 1.5 * spread * curves.KNOTS[:, None, None, None]
        known = predictors(history, spread, self.norms, np.where(state == _SILENT, WINDOW, 0))
        curve = correction.apply(known, np.where(stray | single, assumed, ensemble))

        flags = (short | stray | unfed) * Flag.FALLBACK_USED
        flags |= (history.mean > self.highest) * Flag.BEYOND_TRAINING_RANGE
        parameters = {
            "trust": Variable(correction.trust[0], BY_LEAD, "share of the fitted correction that is applied"),
            "archive_runs": Variable(correction.runs[0], BY_LEAD, "verified runs that the fit rests on"),
        }
        return curve, flags[0], parameters

    def _state(self, history: History) -> tuple[Array, Array]:
        """Which correction suits each (lead, site); and where, for want of recent runs, no error can be fed back."""
        age = latest(history.gauge)[1][0]
        unfed = np.isnan(latest(history.error)[0][0]) & (self.corrections[_ON_TIME].usual_errors[0] > 0)
        state = np.where((age > LATE) | unfed, _SILENT, np.minimum(age, _BEHIND))
        learned = [each.runs[0] >= LEAST_RUNS for each in self.corrections]
        for better in (_ON_TIME, _BEHIND):
            state = np.where((state == better) & ~learned[better] & learned[_SILENT], better + 1, state)
        return state, unfed & (age <= LATE)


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
