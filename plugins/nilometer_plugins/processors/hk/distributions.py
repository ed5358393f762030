"""The two forms that a forecast takes when it is not simply a mixture of Student t distributions."""

from functools import cached_property

import numpy as np
from scipy.special import ndtr

from nilometer_plugins.api import Array, Choice, Distribution, Sampled, Transformed
from nilometer_plugins.api.distributions.base import COMBINATION_SAMPLES, weighted
from nilometer_plugins.processors.hk.margins import Margins
from nilometer_plugins.stats.bayes import StudentMixture
from nilometer_plugins.stats.normalising import Normaliser

_NEGLIGIBLE = 1e-4
"""A chance of zero below this does not change a mean or a total."""
_SCORES = np.linspace(-4.2, 4.2, 29)
"""Moments stop here, since those of an exponentiated Student t are infinite."""
_DRAWS_AT_ONCE = 250


class Restored(Transformed):
    """`mixture`, brought back from the transformed scale and within its bounds. `form` has a row for each lead."""

    def __init__(self, mixture: StudentMixture, form: Normaliser, margins: Margins) -> None:
        super().__init__(
            mixture, lambda x: margins.squeeze(form.restore(x)), lambda x: form.transform(margins.release(x))
        )
        self._mixture, self._form, self._margins = mixture, form, margins
        floored = form.amount & (mixture.cdf(0.0) > _NEGLIGIBLE).any(axis=0)
        self._unchanged = (form.power == 1) & ~floored & np.isinf(margins.bounds).all()

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """By quadrature within each component, which needs none of the mixture's own quantiles."""
        mixture, shares = self._mixture, np.exp(-(_SCORES**2) / 2)
        middle = self.from_base(mixture.mean())
        first, second = np.zeros((2, *self.shape))
        if not self._unchanged.all():
            for level, share in zip(ndtr(_SCORES), shares / shares.sum(), strict=True):
                apart = self.from_base(mixture.components.ppf(level)) - middle
                first += share * (mixture.weights * apart).sum(axis=0)
                second += share * (mixture.weights * apart**2).sum(axis=0)
        spread = np.sqrt(np.maximum(second - first**2, 0.0))
        return np.where(self._unchanged, middle, middle + first), np.where(
            self._unchanged, mixture.std(), spread
        )

    def combine(self, weights: Array, offset: Array | float, rng: np.random.Generator) -> Distribution:
        """Exact where nothing was bent. Elsewhere from paths, with the same noise at every site."""
        exact = self._mixture.combine(weights, offset, rng)
        if self._unchanged.all():
            return exact
        sites = np.flatnonzero(~self._unchanged)
        mixture, form = self._mixture.select(sites), self._form.select(sites)
        half = rng.standard_normal((COMBINATION_SAMPLES // 2, self.shape[0], 1))
        noise = np.broadcast_to(np.concatenate([half, -half]), (COMBINATION_SAMPLES, *mixture.shape))
        members = np.zeros((COMBINATION_SAMPLES, *exact.shape))
        for first in range(0, COMBINATION_SAMPLES, _DRAWS_AT_ONCE):
            part = slice(first, first + _DRAWS_AT_ONCE)
            paths = form.restore(mixture.sample(_DRAWS_AT_ONCE, rng, noise[part]))
            members[part, :, sites] = weighted(weights, self._margins.select(sites).squeeze(paths))
        members += offset
        sampled = Sampled(members)
        return Choice(self._unchanged, exact, sampled) if self._unchanged.any() else sampled


class Paths(Sampled):
    """Paths drawn for each site alone. An ensemble pairs them between sites by the rank of their means."""

    def sample(self, size: int, rng: np.random.Generator, noise: Array | None = None) -> Array:
        scores = self._noise(size, rng, noise)
        rank = (ndtr(scores.sum(axis=1) / np.sqrt(scores.shape[1])) * len(self.members)).astype(int)
        order = np.argsort(np.nansum(self.members, axis=1), axis=0)
        chosen = np.take_along_axis(order, np.minimum(rank, len(order) - 1), axis=0)
        return np.take_along_axis(self.members, chosen[:, None], axis=0)
