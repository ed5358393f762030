"""Interpolation in the Hurst parameter, which lets series of different persistence share their algebra.

Likelihoods and predictors are smooth in H. They are worked out at a few Chebyshev nodes, and read off
the interpolant anywhere else. The nodes are spaced in log(H + shift), because all changes fastest near 0.
"""

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from nilometer_plugins.api import Array

COUNT = 28
LEAST, GREATEST = 0.01, 0.999
"""The range in which H is estimated. Below it, the interpolant keeps its value at `LEAST`."""

_SHIFT = 0.1
_SPAN = np.log((1 + _SHIFT) / (LEAST + _SHIFT))


def _position(hurst: ArrayLike) -> Array:
    return np.asarray(2 * np.log((np.maximum(hurst, LEAST) + _SHIFT) / (LEAST + _SHIFT)) / _SPAN - 1)


def _hurst(position: Array) -> Array:
    return np.asarray((LEAST + _SHIFT) * np.exp((position + 1) * _SPAN / 2) - _SHIFT)


HURST = _hurst(chebyshev.chebpts1(COUNT))
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(COUNT), COUNT - 1))

_ANGLES = np.linspace(np.pi, np.arccos(_position(GREATEST)), 192)
GRID = _hurst(np.cos(_ANGLES))
"""Where to look for a maximum: ascending, and closest together at both ends."""


def weights(hurst: ArrayLike) -> Array:
    """What each node contributes to a value at `hurst`, (*hurst.shape, node)."""
    terms = chebyshev.chebvander(_position(hurst), COUNT - 1)
    return np.asarray(terms @ _TO_SERIES).reshape(*np.shape(hurst), COUNT)


def peak(values: Array) -> Array:
    """The H at which `values`, (series, GRID), are greatest, from the quartic through the top five."""
    top = values.argmax(axis=1)
    centre = np.clip(top, 2, len(GRID) - 3)
    around = np.arange(-2, 3)
    five = np.take_along_axis(values, centre[:, None] + around, axis=1)
    a4, a3, a2, a1, _ = np.linalg.inv(np.vander(around)) @ five.T
    x = (top - centre).astype(float)
    for _ in range(3):
        slope, bend = a1 + x * (2 * a2 + x * (3 * a3 + x * 4 * a4)), 2 * a2 + x * (6 * a3 + x * 12 * a4)
        x = np.clip(x - slope / np.where(bend < 0, bend, -np.inf), -2, 2)
    return _hurst(np.cos(_ANGLES[0] + (centre + x) * (_ANGLES[1] - _ANGLES[0])))
