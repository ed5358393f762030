"""The likelihood, each member's posterior and their average, as published (sections 3.3 to 3.6)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from nilometer_plugins.api import Array, Flag, Inputs, Runs, Variable, month_of
from nilometer_plugins.processors.beup.hydrograph import lead_correlation
from nilometer_plugins.processors.beup.options import BeupOptions
from nilometer_plugins.processors.beup.predictors import pooled
from nilometer_plugins.processors.beup.prior import BY_LEAD, Outlook, Prior, latest_two, named
from nilometer_plugins.processors.beup.regression import CHECKS, Regression
from nilometer_plugins.stats import curves, nqt
from nilometer_plugins.stats.marginals import mean_of

LEAST_RUNS = 15
"""Verified runs that a calendar month needs."""
_SHARED = {"b": "weight of the latest reading", "c": "weight of the reading before it", "d": "intercept"}
LIKELIHOOD = {"a": "weight of the flow to come", **_SHARED, "variance": "residual variance"}
POSTERIOR = {"a": "weight of the member", **_SHARED, "variance": "variance about each member"}


def posterior(prior: Array, likelihood: Array) -> Array:
    """A, B, C, D and T² of Table 3, from α, β, γ, τ² and a, b, c, d, σ² along the first axes."""
    (alpha, beta, gamma, tau2), (a, b, c, d, sigma2) = prior, likelihood
    terms = [
        a * tau2,
        *(p * sigma2 - a * q * tau2 for p, q in ((alpha, b), (beta, c), (gamma, d))),
        tau2 * sigma2,
    ]
    return np.asarray(np.stack(terms) / (a**2 * tau2 + sigma2))


def meta_distribution(centres: Array, width: Array) -> Array:
    """The curve of the average (eq. 15) of normals at `centres`, (member, lead, site), that share a `width`.

    The average is evaluated once, at points that crowd where the members do, and is read backwards.
    """
    low, high = np.fmin.reduce(centres), np.fmax.reduce(centres)
    crowded = np.clip(curves.of_sample(centres), low, high)
    even = np.linspace(low, high, len(curves.KNOTS))
    grid = (crowded + 2 * even) / 3 + width * curves.KNOTS[:, None, None]
    below = np.zeros(grid.shape)
    for centre in np.where(np.isnan(centres), np.inf, centres):
        below += ndtr((grid - centre) / width)
    below /= np.maximum(np.isfinite(centres).sum(axis=0), 1)
    reached = ndtri(np.clip(below, 1e-15, 1 - 1e-15))
    return curves.along(grid, curves.position_of(reached, curves.KNOTS[:, None, None]))


@dataclass(frozen=True)
class Likelihood:
    """Eqs. 9 and 17 for each calendar month of the target, without the gauge's readings and with them."""

    marginals: Array
    """Of the members, (knot, month, lead, site)."""
    tables: Array
    """(term, 2, month, lead, site)."""
    checks: Array
    """(check, month, lead, site)."""
    runs: Array
    """The verified runs behind each table, (2, month, lead, site)."""
    highest: Array
    """The archive's highest ensemble mean, (lead, site)."""
    correlation: Array

    @classmethod
    def fit(
        cls, inputs: Inputs, runs: Runs, prior: Prior, transform: curves.FourthRoot, options: BeupOptions
    ) -> "Likelihood":
        """From the archive's runs and what was then observed."""
        members, record = pooled(runs), inputs.observations
        cells = (12, len(runs.lead), members.shape[-1])
        marginals = np.full((len(curves.KNOTS), *cells), np.nan, np.float32)
        tables, checks = np.full((5, 2, *cells), np.nan), np.full((len(CHECKS), *cells), np.nan)
        counts, errors = np.zeros((2, *cells)), np.full((len(members), *cells[1:]), np.nan)
        flows = np.concatenate([record.at(runs.valid_time), latest_two(record, runs.init).swapaxes(0, 1)], 1)
        months = month_of(runs.valid_time) - 1
        for month in np.unique(months):
            rows = np.flatnonzero((months == month).any(axis=1))
            own = (months[rows] == month)[:, None, :, None]
            forecasts = np.where(own, members[rows].swapaxes(1, 2), np.nan)
            gauge = np.ascontiguousarray(prior.marginals[:, month])
            if options.forecast_marginal == "observed":
                marginals[:, month] = gauge[:, None]
            else:
                each_lead = curves.FourthRoot(np.tile(transform.scale, cells[1]))
                curve, _ = nqt.marginal(
                    forecasts.reshape(-1, each_lead.scale.size), each_lead, options.family
                )
                marginals[:, month] = curve.reshape(-1, *cells[1:])
            member = nqt.scores(marginals[:, month].astype(float), transform.forward(forecasts))
            truth, *readings = np.split(
                nqt.scores(gauge, transform.forward(flows[rows]))[:, None], [-2, -1], 2
            )
            target, given = (truth, member) if options.method == "direct" else (member, truth)
            fits = Regression.of(target, [given]), Regression.of(target, [given, *readings])
            tables[:, 0, month], tables[:, 1, month] = (
                np.insert(fits[0].table, [1, 1], 0.0, axis=0),
                fits[1].table,
            )
            counts[:, month] = [np.isfinite(each.residuals).any(axis=1).sum(axis=0) for each in fits]
            steps, conditioned = runs.step.between(runs.init[0], runs.init[rows]), prior.conditioned[month]
            checks[:, month] = np.where(conditioned, fits[1].checks(steps), fits[0].checks(steps))
            error = mean_of(np.where(conditioned, fits[1].residuals, fits[0].residuals).swapaxes(0, 1))
            errors[rows] = np.where(own[:, 0], error, errors[rows])
        highest = np.fmax.reduce(_ensemble_mean(members), initial=-np.inf)
        return cls(marginals, tables, checks, counts, highest, lead_correlation(errors, runs.lead))

    def revise(
        self, outlook: Outlook, inputs: Inputs, runs: Runs, transform: curves.FourthRoot, options: BeupOptions
    ) -> tuple[Array, Array, dict[str, Variable]]:
        """The curve of eq. 16 for the newest run, NaN where the archive is too short; its flags and parameters."""
        month, lead = month_of(inputs.targets) - 1, np.arange(len(inputs.leads))
        table = np.where(outlook.conditioned, self.tables[:, 1, month, lead], self.tables[:, 0, month, lead])
        count = np.where(outlook.conditioned, self.runs[1, month, lead], self.runs[0, month, lead])
        table = np.where(count >= LEAST_RUNS, table, np.nan)
        revised = table if options.method == "direct" else posterior(outlook.table, table)
        a, b, c, d, variance = revised
        marginal = np.ascontiguousarray(self.marginals[:, month, lead], float)
        members = nqt.scores(marginal, transform.forward(pooled(runs)[-1].swapaxes(0, 1)))
        centres = a * members + b * outlook.readings[0] + c * outlook.readings[1] + d
        regression = "posterior" if options.method == "direct" else "likelihood"
        parameters = {
            **named("likelihood", LIKELIHOOD, table),
            **named("posterior", POSTERIOR, revised),
            **named(regression, CHECKS, self.checks[:, month, lead]),
            "archive_runs": Variable(count, BY_LEAD, "verified runs that the fit rests on"),
        }
        if options.method == "direct":
            parameters = {
                name: each for name, each in parameters.items() if not name.startswith("likelihood")
            }
        curve = curves.value_at(outlook.marginal, meta_distribution(centres, np.sqrt(variance)))
        beyond = (_ensemble_mean(pooled(runs)[-1]) > self.highest) & (count >= LEAST_RUNS)
        return curve, beyond * Flag.BEYOND_TRAINING_RANGE, parameters


def _ensemble_mean(members: Array) -> Array:
    return mean_of(np.moveaxis(members, -2, 0))
