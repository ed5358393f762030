"""The prior: what the gauge alone says of the days ahead (sections 3.1 and 3.2)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from nilometer_plugins.api import Array, Dates, Inputs, Series, Variable, month_of
from nilometer_plugins.processors.beup.hydrograph import lead_correlation
from nilometer_plugins.processors.beup.regression import CHECKS, Regression
from nilometer_plugins.stats import curves, nqt

TERMS = {
    "alpha": "weight of the latest reading",
    "beta": "weight of the reading before it",
    "gamma": "intercept",
    "variance": "residual variance",
}
LEAST_IN_MONTH = 60
"""A month with fewer readings borrows those of its neighbours."""
_LEAST_CASES = 12
BY_LEAD = ("lead", "site")


@dataclass(frozen=True)
class Prior:
    """Eq. 7 for each calendar month of the target. That month's marginal transforms all three flows."""

    marginals: Array
    """(knot, month, site)."""
    family: Array
    """(month, site)."""
    tables: Array
    """`TERMS` of the climatological and the conditioned prior, (term, 2, month, lead, site)."""
    checks: Array
    """(check, month, lead, site)."""
    conditioned: Array
    """Where the prior is conditioned on the gauge, (month, lead, site)."""
    correlation: Array

    @classmethod
    def fit(
        cls,
        inputs: Inputs,
        transform: curves.FourthRoot,
        family: nqt.Family | Literal["test"],
        days: int | None,
    ) -> "Prior":
        """From the whole gauge record. Beyond `days` ahead the prior is climatological."""
        record, leads = inputs.observations, inputs.leads
        steps = record.step.between(record.time[0], record.time)
        back = leads + record.span
        within = (leads < (np.inf if days is None else days))[:, None]
        errors = np.full((steps[-1] + leads[-1] + 1, len(leads), record.values.shape[1]), np.nan, np.float32)
        months = []
        for month in range(1, 13):
            used = _season(record, month)
            rows = np.flatnonzero(used.any(axis=1))
            marginal, chosen = nqt.marginal(np.where(used, record.values, np.nan)[rows], transform, family)
            needed, where = np.unique(steps[rows, None] - np.r_[0, back, back + 1], return_inverse=True)
            scores = nqt.scores(
                marginal, transform.forward(record.at(record.step.add(record.time[0], needed)))
            )
            target, *readings = np.split(scores[where][:, None], [1, 1 + len(leads)], axis=2)
            target = np.where(used[rows, None, None], target, np.nan)
            climate, ahead = Regression.of(target, []), Regression.of(target, readings)
            conditioned = within & (np.isfinite(ahead.residuals).sum(axis=(0, 1)) >= _LEAST_CASES)
            shown = Regression(
                ahead.table,
                np.where(conditioned, ahead.fitted, climate.fitted),
                np.where(conditioned, ahead.residuals, climate.residuals),
            )
            own = month_of(record.time[rows]) == month
            errors[steps[rows[own], None] - leads, np.arange(len(leads))] = shown.residuals[own, 0]
            unconditioned = np.broadcast_to(
                np.pad(climate.table, [(2, 0), (0, 0), (0, 0)]), ahead.table.shape
            )
            tables = np.stack([unconditioned, ahead.table], axis=1)
            months.append((marginal, chosen, tables, shown.checks(steps[rows]), conditioned))
        fields = [
            np.stack(each, axis)
            for each, axis in zip(zip(*months, strict=True), (1, 0, 2, 1, 0), strict=True)
        ]
        return cls(fields[0], fields[1], fields[2], fields[3], fields[4], lead_correlation(errors, leads))

    def today(self, inputs: Inputs, transform: curves.FourthRoot) -> "Outlook":
        """The prior of `inputs.targets`. Without both of the two latest readings it is climatological."""
        month, lead = month_of(inputs.targets) - 1, np.arange(len(inputs.leads))
        marginal = np.ascontiguousarray(self.marginals[:, month])
        flows = latest_two(inputs.observations, inputs.inits)
        scores = nqt.scores(marginal, transform.forward(flows))
        conditioned = self.conditioned[month, lead] & np.isfinite(flows).all(axis=0)
        table = np.where(conditioned, self.tables[:, 1, month, lead], self.tables[:, 0, month, lead])
        return Outlook(marginal, np.where(conditioned, scores, 0.0), conditioned, table)

    def parameters(self, inputs: Inputs, outlook: "Outlook") -> dict[str, Variable]:
        month, lead = month_of(inputs.targets) - 1, np.arange(len(inputs.leads))
        families = ", ".join(f"{number} {name}" for number, name in enumerate(nqt.FAMILIES))
        return {
            **named("prior", TERMS, outlook.table),
            **named("prior", CHECKS, self.checks[:, month, lead]),
            "prior_marginal": Variable(
                self.family[month].astype(float), BY_LEAD, f"gauge's marginal: {families}"
            ),
        }


@dataclass(frozen=True)
class Outlook:
    """The prior for one init. Arrays end in (lead, site)."""

    marginal: Array
    readings: Array
    """The scores of the latest reading and the one before; 0 where the prior is not `conditioned`."""
    conditioned: Array
    table: Array

    @property
    def curve(self) -> Array:
        """Eq. 12, as quantiles of the transformed flow."""
        alpha, beta, gamma, variance = self.table
        mean = alpha * self.readings[0] + beta * self.readings[1] + gamma
        return curves.value_at(self.marginal, mean + np.sqrt(variance) * curves.KNOTS[:, None, None])


def latest_two(record: Series, inits: Dates) -> Array:
    """h₀ and h₀₋₁ for each init, (2, init, site)."""
    return record.at(record.step.add(inits, -record.span - np.arange(2)[:, None]))


def named(prefix: str, meanings: dict[str, str], table: Array) -> dict[str, Variable]:
    """Each row of a table of (term, lead, site) as a parameter of the forecast."""
    return {
        f"{prefix}_{name}": Variable(row, BY_LEAD, f"{prefix}: {meaning}")
        for (name, meaning), row in zip(meanings.items(), table, strict=True)
    }


def _season(record: Series, month: int) -> Array:
    """The readings, (time, site), of the month and of as few of its neighbours as make enough."""
    apart = np.abs((month_of(record.time) - month + 6) % 12 - 6)
    known = np.isfinite(record.values)
    counts = np.stack([known[apart <= reach].sum(axis=0) for reach in range(6)])
    least = LEAST_IN_MONTH if record.step.per_year > 12 else LEAST_IN_MONTH // 4
    return np.asarray(known & (apart[:, None] <= (counts < least).sum(axis=0)))
