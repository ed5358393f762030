"""Making seasonal or skewed series stationary and normal: a power transform, then each season's mean and spread.

Amounts, which cannot be negative, get Box and Cox's transform, and their zeros count as censored. Other
series get Yeo and Johnson's. Both are scaled to keep the units, and a power of 1 changes nothing.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import log_ndtr, ndtri

from nilometer_plugins.api import Array, Dates, Step, month_of

LEAST_IN_A_SEASON = 3
TRACE = 1e-4
"""Under this share of its mean an amount is zero. Regridding leaves such traces, whose logarithms would rule a fit."""

_POWERS = (0.01, 0.2, 1 / 3, 0.5, 0.75, 1.25, 1.5)
_EVIDENCE = 3.0
"""The gain in log-likelihood that a transform must bring. Normal data reach it about once in a hundred."""
_SEASONAL_EVIDENCE = 9.0
"""The same for a spread that changes with the season."""
_LEAST_TO_TRANSFORM = 20
_CENSORED_SHARE = 0.05
"""A season with fewer zeros than this takes them as ordinary values."""
_NEIGHBOURS_WORTH = 6
"""The spread of a month leans on that of its neighbours as on this many years of its own."""
_HALF_WINDOW_DAYS = 15
_SCORE_RANGE = (-4.5, 6.0)


@dataclass(frozen=True)
class Seasons:
    """Which of `count` times of year each row has. A day is pooled with those within 15 days of it."""

    index: Array
    count: int

    @classmethod
    def of(cls, dates: Dates, step: Step) -> Self:
        if step is Step.DAY:
            return cls(np.minimum((dates - dates.astype("M8[Y]")).astype(np.int64), 364), 365)
        return cls((month_of(dates) - 1) % step.per_year, step.per_year)

    def total(self, values: Array) -> Array:
        """The sums of `values`, (time, series), as (season, series)."""
        rows = len(self.index)
        sums = sparse.csc_array((np.ones(rows), self.index, np.arange(rows + 1)), (self.count, rows)) @ values
        return np.asarray(sum(np.roll(sums, shift, axis=0) for shift in self._window))

    def enough(self, values: Array) -> Array:
        """Where there are values enough for a mean and a spread, (season, series)."""
        return self.total(np.isfinite(values)) >= LEAST_IN_A_SEASON * len(self._window)

    @property
    def _window(self) -> range:
        return range(-_HALF_WINDOW_DAYS, _HALF_WINDOW_DAYS + 1) if self.count > 12 else range(1)

    def mean(self, values: Array) -> Array:
        """The means of the values present; NaN for a season with none."""
        present = np.isfinite(values)
        return _ratio(self.total(np.where(present, values, 0.0)), self.total(present))


@dataclass(frozen=True)
class Normaliser:
    """The map from values to scores. Arrays are (season, series), or (series,) where they say so."""

    amount: Array
    """Whether values are bounded by zero, (series,)."""
    power: Array
    """(series,)."""
    unit: Array
    """The distance from `centre` over which the transform bends, (series,)."""
    centre: Array
    mean: Array
    """Of the transformed values; NaN for a season with too few."""
    spread: Array
    """Their standard deviation; 0 for a season that is constant."""
    count: Array
    """The values in the season."""
    dof: Array
    """How well `spread` is known, as degrees of freedom, (series,)."""
    dry: Array
    """The share of values that are censored at zero."""

    def at(self, seasons: Array) -> Self:
        """With a row for each of `seasons`, so that the methods take (..., row, series)."""
        arrays = {each.name: getattr(self, each.name) for each in fields(self)}
        return replace(self, **{name: each[seasons] for name, each in arrays.items() if each.ndim == 2})

    def select(self, series: Array) -> Self:
        return replace(self, **{each.name: getattr(self, each.name)[..., series] for each in fields(self)})

    def transform(self, values: Array) -> Array:
        """A negative amount gives −inf."""
        bent = self.centre + self._bent(*self._distance(values))
        return np.where(self.amount & (values < 0), -np.inf, np.where(self.power == 1, values, bent))

    def restore(self, transformed: Array) -> Array:
        """The inverse of `transform`. All that lies below the image of zero is zero."""
        apart = (transformed - self.centre) / self.unit
        side = np.where(self.amount | (apart >= 0), 1.0, -1.0)
        power = 1 + side * (self.power - 1)
        base = 1 + side * power * apart
        bent = self.centre + self.unit * side * (np.where(base < 1e-14, 0.0, base) ** (1 / power) - 1)
        return np.maximum(np.where(self.power == 1, transformed, bent), np.where(self.amount, 0.0, -np.inf))

    def standardise(self, values: Array) -> Array:
        """The exact scores of `values`; NaN in a season that is constant or unknown."""
        return _ratio(self.transform(values) - self.mean, self.spread)

    def scores(self, values: Array) -> Array:
        """The scores to fit or to condition on: a zero gets the mean of the scores that it may stand for.

        Those of a bent or censored amount are limited, since a value unlike any seen may lie absurdly far out.
        """
        values = np.where(self.amount & (values < TRACE * self.unit), 0.0, values)
        scores = self.standardise(values)
        rows, series = np.nonzero((values <= 0) & (self.dry > 0) & np.isfinite(scores))
        scores[rows, series] = -_hazard(scores[rows, series])
        limited = self.amount & ((self.power < 1) | (self.dry > 0))
        return np.where(limited, np.clip(scores, *_SCORE_RANGE), scores)

    @property
    def average(self) -> tuple[Array, Array]:
        """The mean and the spread over all seasons, each (series,)."""
        return _mean(self.mean), np.sqrt(_mean(self.spread**2))

    @property
    def hidden_variance(self) -> Array:
        """The variance that scores lose because zeros are all given one score, (series,)."""
        edge = ndtri(np.where((self.dry > 0) & (self.dry < 1), self.dry, 0.5))
        lost = self.dry * (1 - _hazard(edge) * (edge + _hazard(edge)))
        return np.nan_to_num(_mean(np.where(self.spread > 0, lost, np.nan)))

    def _bent(self, side: Array, distance: Array) -> Array:
        signed = side + (self.power - 1)
        return np.asarray(self.unit * np.expm1(side * signed * distance) / signed)

    def _distance(self, values: Array) -> tuple[Array, Array]:
        """The side of `centre` whose power applies, and the log of one plus the distance from it."""
        apart = (values - self.centre) / self.unit
        side = np.where(self.amount | (apart >= 0), 1.0, -1.0)
        with np.errstate(divide="ignore"):
            return side, np.log1p(np.maximum(side * apart, -1.0))


def trace(values: Array) -> Array:
    """The size under which an amount is taken for zero, for each series of `values`, (time, series)."""
    return np.asarray(TRACE * np.abs(np.nan_to_num(_mean(values))))


def never_negative(values: Array) -> Array:
    """Which series of `values`, (time, series), are not below zero by more than a `trace`."""
    return np.asarray(~(values < -trace(values)).any(axis=0))


def amounts(values: Array, quantity: str = "other") -> Array:
    """Which series of `values`, (time, series), zero bounds from below.

    None that has been negative, and no temperature. Of an unknown `quantity`, those whose mean is within
    four standard deviations of zero.
    """
    level = _mean(values)
    near_zero = (quantity == "other") & (level < 4 * np.sqrt(_mean((values - level) ** 2)))
    return np.asarray(never_negative(values) & (near_zero | (quantity in ("precipitation", "discharge"))))


def normaliser(values: Array, seasons: Seasons, amount: Array, *, transform: bool = True) -> Normaliser:
    """The normaliser of `values`, (time, series). `amount` says which series are bounded by zero.

    The power, and whether the spread changes with the season, are chosen by likelihood.
    """
    values = np.where(amount & (values < trace(values)), 0.0, values)
    count, enough = seasons.total(np.isfinite(values)), seasons.enough(values)
    values = np.where(enough[seasons.index], values, np.nan)
    count, usual = count * enough, np.where(enough, seasons.mean(values), np.nan)
    deviation = np.sqrt(seasons.mean((values - usual[seasons.index]) ** 2))
    fixed = np.full_like(usual, np.nan)
    np.fmax.at(fixed, seasons.index, values)
    fixed[~(deviation <= 1e-12 * np.abs(usual))] = np.nan
    varying = np.where(np.isnan(fixed)[seasons.index], values, np.nan)

    level, size = _mean(values), np.sqrt(_mean(np.where(np.isnan(fixed), deviation, np.nan) ** 2))
    amount = amount & (level > 0)
    unit = np.where(amount, level, np.where(size > 0, size, 1.0))
    dry = np.nan_to_num(_ratio(seasons.total(amount & (values == 0)), count))
    centre = np.where(amount, level, np.nan_to_num(usual))
    plain = Normaliser(amount, np.ones_like(unit), unit, centre, usual, deviation, count, unit, dry)
    training = _Training(seasons, amount & (varying == 0), *plain.at(seasons.index)._distance(varying))
    best, likelihood = training.fitted(plain)
    power = plain.power
    if transform:
        likelihood += np.where(np.isfinite(varying).sum(axis=0) < _LEAST_TO_TRANSFORM, np.inf, _EVIDENCE)
        for candidate in _POWERS:
            gained = training.fitted(replace(plain, power=candidate * plain.power))[1]
            power, likelihood = np.where(gained > likelihood, candidate, power), np.fmax(gained, likelihood)
        best, likelihood = training.fitted(replace(plain, power=power))
    if seasons.count > 1:
        pooled = best.average[1] + 0 * best.spread
        even = (
            training.likelihood(replace(best, spread=pooled), training.transformed(best)) + _SEASONAL_EVIDENCE
            > likelihood
        )
        even &= ~(dry > 0).any(axis=0)
        best = replace(best, spread=np.where(even, pooled, best.spread), dof=np.where(even, np.inf, best.dof))
    constant = np.isfinite(fixed)
    return replace(
        best,
        mean=np.where(constant, best.transform(fixed), best.mean),
        spread=np.where(constant, 0.0, best.spread),
    )


@dataclass(frozen=True)
class _Training:
    """The values, (time, series), in the form that every power starts from."""

    seasons: Seasons
    zero: Array
    side: Array
    distance: Array

    def transformed(self, form: Normaliser) -> Array:
        return np.asarray(form.centre[self.seasons.index] + form._bent(self.side, self.distance))

    def fitted(self, form: Normaliser) -> tuple[Normaliser, Array]:
        """`form` with the means and spreads that suit its power, and their log-likelihood."""
        seasons, transformed = self.seasons, self.transformed(form)
        mean = np.where(form.count > 0, seasons.mean(transformed), np.nan)
        variance = seasons.mean((transformed - mean[seasons.index]) ** 2)
        spread = np.sqrt(variance * _ratio(form.count, form.count - 1))
        censored = (form.dry > _CENSORED_SHARE) & (form.dry < 1)
        if censored.any():  # the normal that has the season's share of zeros and its mean
            edge, floor = ndtri(np.where(censored, form.dry, 0.5)), form.transform(np.zeros_like(mean))
            wide = _ratio(mean - floor, (1 - form.dry) * (_hazard(-edge) - edge))
            mean, spread = np.where(censored, floor - edge * wide, mean), np.where(censored, wide, spread)
        dof = np.full(len(form.unit), np.inf)
        if seasons.count > 1:
            neighbours = np.sqrt(np.roll(spread, 1, axis=0) * np.roll(spread, -1, axis=0))
            lean = ((neighbours > 0) & ~censored) * _NEIGHBOURS_WORTH / (_NEIGHBOURS_WORTH + form.count)
            spread = spread ** (1 - lean) * neighbours**lean
            dof = np.nan_to_num(_mean(np.where(spread > 0, form.count, np.nan))) + _NEIGHBOURS_WORTH
        fit = replace(form, mean=mean, spread=spread, dof=dof)
        return fit, self.likelihood(fit, transformed)

    def likelihood(self, fit: Normaliser, transformed: Array) -> Array:
        """With the scores as a first-order autoregression, so that a slow swing does not pass for skewness."""
        rows, spread = self.seasons.index, np.where(fit.spread > 0, fit.spread, np.nan)
        scores = (transformed - fit.mean[rows]) / spread[rows]
        terms = (fit.power - 1) * self.side * np.where(self.zero, 0.0, self.distance)
        terms -= np.log(spread)[rows] + scores**2 / 2
        terms[self.zero] = log_ndtr(scores[self.zero])
        change = _ratio(_mean(np.diff(scores, axis=0) ** 2), 2 * _mean(scores**2))
        gain = -np.isfinite(scores).sum(axis=0) / 2 * np.log(np.clip(change * (2 - change), 1e-12, 1))
        return np.asarray(
            np.nansum(terms, axis=0) + np.where(self.zero.any(axis=0), 0.0, np.nan_to_num(gain))
        )


def _hazard(score: Array) -> Array:
    """φ/Φ: minus the mean of a standard normal below `score`."""
    return np.asarray(np.exp(-(score**2) / 2 - log_ndtr(score)) / np.sqrt(2 * np.pi))


def _ratio(above: Array, below: Array) -> Array:
    return np.asarray(above / np.where(below > 0, below, np.nan))


def _mean(values: Array) -> Array:
    present = np.isfinite(values)
    return _ratio(values.sum(axis=0, where=present), present.sum(axis=0))
