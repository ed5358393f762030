"""The `predictor`: an index such as Niño 3.4, forecast in its own right, whose recent values move each site."""

import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nilometer_plugins.api import Array, Inputs, NilometerError, NilometerWarning, Series, Step
from nilometer_plugins.processors.stocsips import memory, seasons
from nilometer_plugins.processors.stocsips.timeline import Timeline, months
from nilometer_plugins.processors.stocsips.trend import Driver

LEAST_YEARS = 10
LATE_MONTHS = 3
MOST_UNKNOWN_STEPS = 1500
_LAGS = 24
_SPANS = np.array(
    [(np.arange(_LAGS) >= a) & (np.arange(_LAGS) < b) for a, b in ((0, 1), (1, 2), (2, 6), (6, 12), (12, 24))]
)
_SPANS = _SPANS / _SPANS.sum(axis=1, keepdims=True)
"""The index is regressed on its own means over these spans of past steps; on the first two, by season."""
_RIDGE = 10.0
_FADING = np.exp(-np.arange(36) / np.array([[1e-9], [2.0], [6.0]]))
_RESPONSES = np.vstack([_FADING / _FADING.sum(axis=1, keepdims=True), np.eye(6, 36, 1)])
"""A site follows the index at once, or fading over 2 or 6 steps, or exactly 1 to 6 steps later."""
GROUPS = ((3, 9, 2.0), (9, 11, 1.5), (0, 3, 1.0))
"""The regressors from first to last, and how much they are doubted: sharp delays, a response that goes with
the season, and the fading responses. Records that are not monthly have only those."""


@dataclass(frozen=True)
class Index:
    """A periodic autoregression of the index's anomalies from its own cycle and trend, in units of their spread."""

    timeline: Timeline
    cycle: Array
    slope: float
    spread: float
    weights: Array
    """Of the past, newest first, (season, lag)."""
    variance: Array
    """Of the innovations, (season,)."""

    @classmethod
    def of(cls, inputs: Inputs, driver: Driver) -> Self | None:
        """None, with a warning, if the predictor has too little in common with the observations."""
        if inputs.predictor is None:
            return None
        series, observed = _monthly(inputs.predictor), inputs.observations
        starts = series.time[np.isfinite(series.values[:, 0])]
        shared = starts[(starts >= observed.time[0]) & (starts < observed.end[-1])]
        if len(shared) >= LEAST_YEARS and len(shared) >= LEAST_YEARS * Timeline.of(series).seasons:
            fitted = cls._fit(series, driver)
            if fitted is not None:
                return fitted
        warnings.warn(
            f"The input 'predictor' has fewer than {LEAST_YEARS} years of varying values in common with the "
            "observations, so the forecast does without it. Give a longer index.",
            NilometerWarning,
            stacklevel=2,
        )
        return None

    @classmethod
    def _fit(cls, series: Series, driver: Driver) -> Self | None:
        timeline = Timeline.of(series)
        rows, values = timeline.record(series)
        season, trend = rows % timeline.seasons, driver.at(timeline.middle(rows))[:, None]
        both = np.hstack([values + 0.0 * trend, trend + 0.0 * values])
        means = seasons.means(both, timeline.seasons)[0]
        index, trend = np.nan_to_num(both - means[season]).T
        slope = index @ trend / max(trend @ trend, 1e-18)
        present = np.isfinite(both[:, 0])
        spread = float(np.linalg.norm(index - slope * trend) / np.sqrt(max(present.sum(), 1)))
        if not spread > 1e-10 * np.nanmax(np.abs(values)):
            return None
        anomaly = (index - slope * trend) / spread

        angle = 2 * np.pi * np.arange(timeline.seasons)[:, None, None] / timeline.seasons
        shapes = np.hstack([_SPANS + 0.0 * angle, _SPANS[:2] * np.cos(angle), _SPANS[:2] * np.sin(angle)])
        pasts = np.lib.stride_tricks.sliding_window_view(np.pad(anomaly, (_LAGS, 0))[:-1], _LAGS)[:, ::-1]
        valid = present & np.append(False, present[:-1])
        design = np.einsum("tkl,tl->tk", shapes[season], pasts) * valid[:, None]
        # The prior is worth a few steps of innovations, which are small in a persistent index.
        ridge = _RIDGE * np.mean(np.diff(anomaly) ** 2) * np.eye(design.shape[1])
        coefficients = np.linalg.solve(design.T @ design + ridge, design.T @ anomaly)
        errors = np.where(valid, anomaly - design @ coefficients, np.nan)[:, None]
        variance = seasons.variances(errors, timeline.seasons)[:, 0]
        cycle = means[:, 0] - slope * means[:, 1]
        return cls(timeline, cycle, float(slope), spread, _stable(coefficients @ shapes), variance)

    def regressors(
        self, inputs: Inputs, driver: Driver, sites: Timeline, rows: Array, *, shocks: bool = True
    ) -> Array:
        """The responses over the observations' periods `rows`, (row, column, 1 + shock).

        The last axis has their expected values, then their change for each unit normal shock that the
        index is yet to have, from its last value on. Before its first value the index is taken as usual.
        """
        assert inputs.predictor is not None
        own = self.timeline
        starts = sites.origin + rows * sites.stride
        # Each value stands for one stride about its middle; these are the ends of periods in such cells.
        ends = (np.stack([starts, starts + sites.width]) - own.origin - own.width / 2) / own.stride + 0.5
        steps = np.arange(
            int(np.floor(ends.min())) - _RESPONSES.shape[1] - _LAGS, int(np.ceil(ends.max())) + 1
        )
        expected = self.cycle[steps % own.seasons] + self.slope * driver.at(own.middle(steps))
        anomaly = (own.values(_monthly(inputs.predictor), steps)[:, 0] - expected) / self.spread

        known = np.flatnonzero(np.isfinite(anomaly))
        first, after = (known[0], known[-1] + 1) if len(known) else (0, 0)
        unknown = (len(steps) - after) * shocks
        if unknown > MOST_UNKNOWN_STEPS:
            raise NilometerError(
                f"The input 'predictor' would have to be forecast {unknown:,} steps ahead, and the limit is "
                f"{MOST_UNKNOWN_STEPS:,}. Leave it out, or shorten the horizon."
            )
        path = np.zeros((_LAGS + len(steps), 1 + unknown))
        path[_LAGS:, 0] = np.nan_to_num(anomaly)
        for step in first + np.flatnonzero(np.isnan(anomaly[first:])):
            season = steps[step] % own.seasons
            path[_LAGS + step] = self.weights[season, ::-1] @ path[step : _LAGS + step]
            if shocks and step >= after:
                path[_LAGS + step, 1 + step - after] = np.sqrt(self.variance[season])

        monthly = sites.stride == own.stride == 1
        shapes = _RESPONSES if monthly else _RESPONSES[: len(_FADING)]
        responses = memory.product(path[_LAGS:].T, shapes[:, None]).transpose(2, 0, 1)[: len(steps)]
        cell, part = np.floor(ends - steps[0]).astype(int), (ends % 1)[..., None, None]
        integral = np.cumsum(responses, axis=0)[cell] - (1 - part) * responses[cell]
        means = np.asarray((integral[1] - integral[0]) * own.stride / sites.width)
        waves = np.cos(np.pi * (starts[:, None, None] / 6 - np.array([[0.0], [0.5]])))
        return np.hstack([means, means[:, 1:2] * waves]) if monthly else means


def late(inputs: Inputs) -> bool:
    """Whether the predictor stops well short of the init, so that it has mostly to be forecast."""
    if inputs.predictor is None:
        return False
    ends = inputs.predictor.end[np.isfinite(inputs.predictor.values[:, 0])]
    allowed = LATE_MONTHS + 12 * (inputs.predictor.step is Step.YEAR)
    return not len(ends) or bool(months(inputs.init) - months(ends[-1]) > allowed)


def _monthly(series: Series) -> Series:
    """A daily index as means over those months that have 20 values or more."""
    if series.step is not Step.DAY:
        return series
    known = np.isfinite(series.values[:, 0])
    month, which, count = np.unique(
        series.time[known].astype("M8[M]"), return_inverse=True, return_counts=True
    )
    means = np.bincount(which, series.values[known, 0]) / np.where(count >= 20, count, np.nan)
    return replace(series, time=month.astype("M8[D]"), values=means[:, None], step=Step.MONTH, span=1)


def _stable(weights: Array) -> Array:
    """The weights, damped if need be so that a year of steps shrinks every anomaly."""
    year = np.eye(_LAGS)
    for row in weights:
        year = np.vstack([row @ year, year[:-1]])
    growth = max(float(np.abs(np.linalg.eigvals(year)).max()) / 0.99, 1.0)
    return np.asarray(weights * growth ** (-np.arange(1, _LAGS + 1) / len(weights)))
