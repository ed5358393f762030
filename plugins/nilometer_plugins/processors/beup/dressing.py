"""From an ensemble's quantiles and a regression's correction to reliable quantiles.

Each site and lead learns from forecasts that the regression made for runs it had not seen: how far to
trust the correction, how much to widen or narrow the 10-90% interval, and how far to draw out each
tail. The last two are conformal (Romano et al. 2019). Arrays are (cell, [level], run), where a cell is
one lead at one site.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from nilometer_plugins.api import Array
from nilometer_plugins.stats import curves
from nilometer_plugins.stats.quantile_regression import pinball

LEVELS = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
"""The quantiles that are fitted."""
SCORES = ndtri(LEVELS)
_DECILE, _PERCENTILE = SCORES[-2:]
_TRUSTS = np.linspace(0, 1, 11)
_STRETCHES = 16
"""Parts of the archive whose scores count as independent."""
_DOUBT = 70
"""Runs at which the trust is halved, however good the scores."""
_DOUBT_OF_TILT = 100
_LEAST_KERNEL = 0.1
_LEAST_CASES = 10


def kernel(scores: Array) -> Array:
    """The quantiles of the error that is added to an ensemble: like a normal's, with heavier tails."""
    return np.asarray(np.sinh(0.6 * scores) / 0.6)


def quantile(values: Array, known: Array, probability: Array | float) -> Array:
    """A quantile over the runs that are `known`, (cell, 1); NaN if there are too few."""
    count = known.sum(axis=-1)
    ranked = np.fmax.accumulate(
        np.sort(np.pad(np.where(known, values, np.nan).T, [(0, 2), (0, 0)], constant_values=np.nan), axis=0)
    )
    position = np.clip(probability * (count + 1) - 1, 0, np.maximum(count - 1, 0))
    return np.where(count >= _LEAST_CASES, curves.along(ranked, position), np.nan)[:, None]


def _stretches(known: Array) -> Array:
    """Which part of the archive each run lies in, (cell, run, stretch)."""
    stretch = (np.cumsum(known, axis=1) - 1) * _STRETCHES // np.maximum(known.sum(axis=1, keepdims=True), 1)
    return np.asarray(stretch[..., None] == np.arange(_STRETCHES))


def trust(errors: Array, correction: Array, weights: Array, leads: int) -> Array:
    """The share of the `correction` to apply, (cell,).

    It is the one whose CRPS, relative to the ensemble's, is least once a standard error is added; the
    site's other leads count as much as its own.
    """
    known = weights > 0
    count = known.sum(axis=1)
    member_of = _stretches(known)
    losses = (
        np.stack([pinball(errors - share * correction, LEVELS) * weights for share in _TRUSTS], 1) @ member_of
    )
    change = (losses - losses[:, :1]) / (losses[:, :1].sum(axis=2, keepdims=True) + 1e-30)
    feared = (change.sum(axis=2) + change.std(axis=2) * np.sqrt(_STRETCHES)).reshape(leads, -1, len(_TRUSTS))
    return np.asarray(
        _TRUSTS[(feared + feared.mean(axis=0)).argmin(axis=2)].ravel() * count**2 / (count**2 + _DOUBT**2)
    )


@dataclass(frozen=True)
class Dressing:
    """The last two steps, for quantiles at `scores`. `size` is the usual error at each run's flow."""

    scores: Array
    size: Array
    calm: Array
    """From 0 for a run whose members spread far more than usual to 1 for one whose members agree."""

    def _at(self, quantiles: Array, score: float) -> Array:
        return np.asarray(quantiles[:, np.abs(self.scores - score).argmin()])

    def floor(self, quantiles: Array) -> Array:
        """Leave no forecast without any spread."""
        return np.asarray(quantiles + _LEAST_KERNEL * self.size[:, None] * kernel(self.scores)[:, None])

    def _blend(self, amount: Array) -> Array:
        return np.asarray(amount[:, :1] + (amount[:, 1:] - amount[:, :1]) * self.calm)

    def widen(self, quantiles: Array, amount: Array) -> Array:
        """Move the 10 and 90% points by at most `amount` sizes, so that a flood's own spread is kept."""
        size, amount, median = (
            self.size[:, None],
            self._blend(amount)[:, None],
            self._at(quantiles, 0)[:, None],
        )
        halves = np.abs(np.stack([self._at(quantiles, -_DECILE), self._at(quantiles, _DECILE)], 1) - median)
        narrowing = (quantiles - median) / (size + halves[:, (self.scores > 0).astype(int)])
        widening = (kernel(self.scores) / kernel(_DECILE))[:, None]
        return np.asarray(quantiles + amount * size * np.where(amount > 0, widening, narrowing))

    def widening(self, quantiles: Array, truth: Array, known: Array) -> Array:
        """The `amount`, (cell, 2), for the least and the most `calm`, at which 10-90% holds 80% of the `truth`.

        It aims half a standard error higher, since an archive of few years has not seen every kind.
        """
        needs = []
        for side in (-1, 1):
            edge = self._at(quantiles, side * _DECILE)
            outside, half = side * (truth - edge), np.abs(edge - self._at(quantiles, 0)) + 1e-30
            needs.append(outside / self.size * np.where(outside > 0, 1, 1 + self.size / half))
        need = np.maximum(*needs).clip(-0.9)
        count = known.sum(axis=1, keepdims=True)
        halves = [quantile(need, known & half, 0.8) for half in (self.calm < 0.5, self.calm >= 0.5)]
        tilt = np.nan_to_num(halves[1] - halves[0]) * count / (count + _DOUBT_OF_TILT) * [-0.5, 0.5]
        need = need - self._blend(tilt)
        excess = ((need <= quantile(need, known, 0.8)) - 0.8) * known
        error = np.linalg.norm(excess[:, None] @ _stretches(known), axis=2) / np.maximum(count, 1)
        return np.asarray(np.nan_to_num(quantile(need, known, 0.8 + error[:, 0] / 2) + tilt).clip(-0.9))

    def _reach(self, quantiles: Array) -> Array:
        return np.asarray(self.size + (self._at(quantiles, _DECILE) - self._at(quantiles, -_DECILE)) / 2)

    def lengthen(self, quantiles: Array, tails: Array) -> Array:
        """Draw out what lies beyond the 10 and 90% points; `tails` is (cell, 2).

        Up to 1 it counts in the forecast's own reach, and the rest in z. On a river that is mostly dry or
        steady, a surprise is many times the reach of a quiet day, but not many times that of a flood.
        """
        beyond = np.maximum(np.abs(self.scores) - _DECILE, 0) / (_PERCENTILE - _DECILE)
        shape = np.sign(self.scores) * np.minimum(beyond**1.5, 1.5 * np.maximum(beyond, 1) - 0.5)
        amount = tails[:, (self.scores > 0).astype(int), None]
        pull = np.minimum(amount, 1) * self._reach(quantiles)[:, None] + np.maximum(amount - 1, 0)
        return np.asarray(quantiles + shape[:, None] * pull)

    def tails(self, quantiles: Array, truth: Array, known: Array) -> Array:
        """The `tails` that leave no more than 1% of the `truth` beyond each of the 1 and 99% points."""
        outside = [side * (truth - self._at(quantiles, side * _PERCENTILE)) for side in (-1, 1)]
        reach = self._reach(quantiles)
        needs = [
            quantile(np.where(each < reach, each / reach, 1 + each - reach), known, 0.99) for each in outside
        ]
        return np.asarray(np.nan_to_num(np.concatenate(needs, axis=1)).clip(0))
