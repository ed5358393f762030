"""How the default recipe keeps within bounds without moving the body of its forecast."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nilometer_plugins.api import Array


@dataclass(frozen=True)
class Margins:
    """A rising map that squeezes all that lies beyond a record's range into the margin left by the bound.

    A value d beyond the record ends up w² / (w + d) from the bound, where w is the margin's width.
    So only a bound that the record has reached gets a probability of its own.
    """

    bounds: tuple[float, float]
    extremes: Array
    """The least and the greatest observation, (2, site)."""

    @classmethod
    def of(cls, values: Array, bounds: tuple[float, float]) -> Self:
        return cls(bounds, np.stack([np.fmin.reduce(values), np.fmax.reduce(values)]))

    def select(self, sites: Array) -> Self:
        return replace(self, extremes=self.extremes[:, sites])

    def squeeze(self, values: Array) -> Array:
        for outward, bound, extreme, width in self._sides():
            beyond = outward * (values - extreme)
            left = width**2 / np.where(beyond > 0, width + beyond, np.inf)
            values = np.where(beyond > 0, bound - outward * left, values)
        return values

    def release(self, values: Array) -> Array:
        """The inverse of `squeeze`: −inf below the lower bound, and inf from the upper bound on."""
        for outward, bound, extreme, width in self._sides():
            left = outward * (bound - values)
            beyond = np.where(left > 0, width**2 / np.where(left > 0, left, 1.0) - width, np.inf)
            outside = (left < width) | ((left == 0) & (outward > 0))
            values = np.where(outside, extreme + outward * beyond, values)
        return values

    def _sides(self) -> list[tuple[int, float, Array, Array]]:
        sides = zip((-1, 1), self.bounds, self.extremes, strict=True)
        return [(way, bound, last, abs(bound - last)) for way, bound, last in sides if np.isfinite(bound)]
