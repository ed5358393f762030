"""The scores of one lead: sums gathered tile by tile, then pooled and resampled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nilometer.verification import events, uncertainty
from nilometer.verification.cases import Cases
from nilometer.verification.forecasts import ratio
from nilometer.verification.terms import (
    INTERVALS,
    SKILL_OF,
    Terms,
    case_terms,
    likeliest,
    moment_terms,
    scores_from,
    skills_from,
    transform_below,
)
from nilometer_plugins.api import Array, Dates, Step, month_of

LEAST_IN_SEASON = 20
COVERAGE_RISK = 0.01
"""The chance that reliable forecasts leave the expected range of coverage, at any of their leads."""
_EVENTS = ("", "exceedance_")

Scorer = Callable[[Array, Array], Terms]
"""Scores some inits, given how often each is drawn in each resample."""


@dataclass(frozen=True)
class Plan:
    """What is the same for every lead."""

    inits: Dates
    step: Step
    span: int
    leads: int
    trend_degree: int
    confidence: float
    resamples: int
    seed: int
    chance_skill: float


class LeadScores:
    """Takes the cases of one lead, tile by tile, and keeps only their sums over sites and over inits."""

    def __init__(self, plan: Plan, lead: int) -> None:
        self._plan, self._lead = plan, lead
        self._months = month_of(plan.inits)
        self._groups = [np.flatnonzero(self._months == month) for month in np.unique(self._months)]
        self._years = plan.inits.astype(float) / 365.25
        self._sums: Terms = {}
        """For each term, (2, ..., init): its weighted sum over sites, and the sum of the weights."""
        self._monthly_sums: Terms = {}
        self._tables: Terms = {}
        self._tiles: list[Terms] = []

    def add(self, cases: Cases, weights: Array) -> None:
        transform = cases.forecast.form.transform(cases.observed)
        degree = self._plan.trend_degree
        moments = moment_terms(cases, slice(None), self._years, degree)
        terms = case_terms(cases, transform) | moments
        means = {}
        for name, term in terms.items():
            both = _with_presence(term)
            _accumulate(self._sums, name, both @ weights)
            means[name] = ratio(*both.sum(axis=-2))
        if len(self._groups) > 1:
            for rows in self._groups:
                for name, term in moment_terms(cases, rows, self._years, degree).items():
                    moments[name][:, rows] = term
            for name, term in moments.items():
                _accumulate(self._monthly_sums, name, _with_presence(term) @ weights)

        by_site = scores_from(means) | {"sample_size": np.isfinite(terms["bias"]).sum(axis=0)}
        forecast = cases.forecast
        pairs = ((forecast.terciles, cases.category), (forecast.exceedance, cases.exceeded))
        for prefix, (probability, outcome) in zip(_EVENTS, pairs, strict=True):
            _accumulate(self._tables, f"{prefix}tally", events.tally(probability, outcome, weights))
            by_site[f"{prefix}roc_area"] = events.roc_area_by_site(probability, outcome)
        self._tiles.append({f"{name}_by_site": score for name, score in by_site.items()} | self._tests(terms))

        chosen, seen = np.nan_to_num(likeliest(forecast.terciles)), np.nan_to_num(cases.category) * weights
        _accumulate(self._tables, "contingency", seen.reshape(3, -1) @ chosen.reshape(3, -1).T)
        below = np.nansum(transform_below(transform, events.BIN_EDGES), axis=1) @ weights
        _accumulate(self._tables, "pit", np.diff(below))

    def result(self) -> Terms:
        """Every score. The month or site, where there is one, is the last axis."""
        result = {name: np.concatenate([t[name] for t in self._tiles], axis=-1) for name in self._tiles[0]}
        sites = int(np.count_nonzero(result["sample_size_by_site"]))
        tallies = {prefix: self._tables[f"{prefix}tally"] for prefix in _EVENTS}
        result |= self._overall(tallies)
        months = [self._month(rows) for rows in self._groups]
        result |= {f"{name}_by_month": np.stack([m[name] for m in months], axis=-1) for name in months[0]}
        for prefix, tally in tallies.items():
            result |= {prefix + name: curve for name, curve in events.curves(tally.sum(axis=-1)).items()}
            areas = [events.roc_area(tally[:2][..., rows].sum(axis=-1)) for rows in self._groups]
            result[f"{prefix}roc_area_by_month"] = np.stack(areas, axis=-1)
        overlap, risk = self._overlap(self._plan.inits), COVERAGE_RISK / self._plan.leads
        expected = [
            uncertainty.expected_coverage(covered, nominal, overlap, sites, risk)
            for covered, nominal in zip(ratio(*self._sums["coverage"]), INTERVALS, strict=True)
        ]
        result["coverage_expected_low"], result["coverage_expected_high"] = np.transpose(expected)
        return result | {
            "site_count": np.asarray(sites),
            "contingency": self._tables["contingency"],
            "pit_histogram": ratio(self._tables["pit"], self._tables["pit"].sum()),
        }

    def _overall(self, tallies: Terms) -> Terms:
        def score(rows: Array, counts: Array) -> Terms:
            areas = {
                f"{p}roc_area": events.roc_area(_product(t[:2], rows, counts)) for p, t in tallies.items()
            }
            return scores_from(_means(self._sums, rows, counts)) | areas

        return self._pooled(np.arange(len(self._months)), score, score)

    def _month(self, inits: Array) -> Terms:
        sums = self._sums | self._monthly_sums
        paired = {name: both for name, both in sums.items() if name.endswith(("_paired", "_reference"))}
        return self._pooled(
            inits,
            lambda rows, counts: scores_from(_means(sums, rows, counts)),
            lambda rows, counts: skills_from(_means(paired, rows, counts)),
        )

    def _pooled(self, rows: Array, score: Scorer, resampled: Scorer) -> Terms:
        """The scores of all sites together over some inits, with intervals for those that are `resampled`."""
        plan = self._plan
        rows = rows[self._sums["bias"][1, rows] > 0]
        scores = {name: value[..., 0] for name, value in score(rows, np.ones((len(rows), 1))).items()}
        scores["sample_size"] = np.asarray(len(rows))
        if not plan.resamples:
            return scores
        bias, crps, theirs = (
            ratio(*self._sums[name][:, rows]) for name in ("bias", "crps", "crps_reference")
        )
        series = np.stack([bias, crps, crps - theirs], axis=1)
        lengths, shown = uncertainty.blocks(series, self._overlap(plan.inits[rows]))
        block = int(lengths.max())
        widened = uncertainty.widening(len(rows), block, shown[lengths.argmax()], plan.confidence)
        batches = uncertainty.resample_counts(len(rows), block, plan.resamples, plan.seed)
        drawn = [resampled(rows, counts) for counts in (batches if block else [np.zeros((len(rows), 1))])]
        for name in drawn[0]:
            values = np.concatenate([batch[name] for batch in drawn], axis=-1)
            scores[f"{name}_low"], scores[f"{name}_high"] = uncertainty.bounds(
                scores[name], values, plan.confidence, widened
            )
        return scores | {"block_length": np.asarray(block)}

    def _tests(self, terms: Terms) -> Terms:
        """Each site's evidence of skill: over all inits, and over those within a month of each month."""

        def test(skill: str, rows: Array | slice) -> Terms:
            loss, reference = (terms[f"{SKILL_OF[skill]}_{whose}"][rows] for whose in ("paired", "reference"))
            overlap = self._overlap(self._plan.inits[rows])
            return uncertainty.skill_test(
                loss, reference, overlap, self._plan.confidence, self._plan.chance_skill
            )

        result = {
            f"{skill}_{part}_by_site": values
            for skill in ("msss", "crpss", "rpss")
            for part, values in test(skill, slice(None)).items()
        }
        seasons = []
        for month in np.unique(self._months):
            rows = np.flatnonzero((self._months - month + 1) % 12 <= 2)
            whole = result["crpss_p_value_by_site"]
            if LEAST_IN_SEASON <= len(rows) < len(self._months):
                seasonal = test("crpss", rows)["p_value"]
                enough = np.isfinite(seasonal) & (np.isfinite(terms["crps"][rows]).sum(0) >= LEAST_IN_SEASON)
                whole = np.where(enough, seasonal, whole)
            seasons.append(whole)
        return result | {"crpss_p_value_by_season": np.stack(seasons)}

    def _overlap(self, inits: Dates) -> int:
        """How many of these inits are typically issued before the first of them can be verified."""
        if not len(inits):
            return 1
        verified = self._plan.step.add(inits, self._lead + self._plan.span)
        return max(int(np.ceil(np.mean(np.searchsorted(inits, verified) - np.arange(len(inits))))), 1)


def _with_presence(term: Array) -> Array:
    both = np.zeros((2, *term.shape))
    both[1] = present = np.isfinite(term)
    np.copyto(both[0], term, where=present)
    return both


def _means(sums: Terms, rows: Array, counts: Array) -> Terms:
    return {name: ratio(*_product(both, rows, counts)) for name, both in sums.items()}


def _product(sums: Array, rows: Array, counts: Array) -> Array:
    """Totals of (..., init) over `rows`, each taken as often as `counts` (row, resample) says."""
    flat = sums.reshape(-1, sums.shape[-1])[:, rows]
    totals, used = np.zeros((len(flat), counts.shape[1])), flat.any(axis=1)
    totals[used] = flat[used] @ counts
    return totals.reshape(*sums.shape[:-1], counts.shape[1])


def _accumulate(totals: Terms, name: str, values: Array) -> None:
    totals[name] = totals[name] + values if name in totals else values
