"""The inverse of fGn's correlation matrix R at every node, in O(n log n) time and O(n) memory.

R differs from the circulant matrix C that has fGn's spectrum only by what wraps round the ends of the
record. That difference is a smooth function of the distance from each end, so a few dozen decaying
exponentials U span it for every H, to rounding. Woodbury's identity then gives R⁻¹ = C⁻¹ + U M Uᵀ and
the determinant. C⁻¹ alone is Whittle's approximation; the second term makes the likelihood exact.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import fft

from nilometer_plugins.api import Array
from nilometer_plugins.stats.fgn import nodes
from nilometer_plugins.stats.fgn.process import autocorrelation, spectrum

_END_VALUES = 4
_RANK_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Precision:
    """R⁻¹ for records of one length. Series are rows here: (series, time)."""

    gain: Array
    """The eigenvalues of C⁻¹, (node, frequency)."""
    edges: Array
    """Uᵀ, (rank, time), orthonormal."""
    correction: Array
    """M, (node, rank, rank)."""
    log_determinant: Array
    """Of R, (node,)."""

    def select(self, part: slice) -> Self:
        """At some of the nodes."""
        return type(self)(self.gain[part], self.edges, self.correction[part], self.log_determinant[part])

    def quadratic(self, rows: Array) -> Array:
        """xᵀR⁻¹x for each row x, (node, series)."""
        waves = fft.rfft(rows).view(float)
        whittle = np.repeat(self.gain * _parseval(rows.shape[1]), 2, axis=1) @ np.square(waves, out=waves).T
        ends = self.edges @ rows.T
        return np.asarray(whittle + np.einsum("krs,rs->ks", self.correction @ ends, ends))

    def times(self, rows: Array) -> Array:
        """R⁻¹x for each row x, (node, series, time)."""
        circular = fft.irfft(self.gain[:, None] * fft.rfft(rows), rows.shape[1])
        return np.asarray(circular + (rows @ self.edges.T) @ self.correction @ self.edges)

    def block(self, times: Array) -> Array:
        """The rows and columns of R⁻¹ at `times`, (node, time, time)."""
        by_lag, edges = fft.irfft(self.gain, self.edges.shape[1]), self.edges[:, times]
        circular = np.take(by_lag, np.abs(times[:, None] - times), axis=1)
        return np.asarray(circular + edges.T @ self.correction @ edges)


@lru_cache(maxsize=16)
def precision(length: int) -> Precision:
    """R⁻¹ for `length` consecutive values."""
    hurst = nodes.HURST[:, None]
    # The spectrum is 0 or infinite at frequency 0. Any value does there: U holds the constant.
    frequency = np.maximum(np.arange(length // 2 + 1), 0.5) / length
    density = spectrum(hurst, frequency)
    padded = fft.next_fast_len(2 * length, real=True)
    lags = np.arange(padded)
    embedded = fft.rfft(
        autocorrelation(hurst, np.arange(padded // 2 + 1))[:, np.minimum(lags, padded - lags)]
    )

    edges = _edges(length)
    difference = _projected(embedded.real, edges, padded) - _projected(density, edges, length)
    inverse = _projected(1 / density, edges, length)
    capacitance = np.eye(len(edges)) + difference @ inverse
    correction = -inverse @ np.linalg.solve(capacitance, difference @ inverse)
    log_determinant = np.log(density) @ _parseval(length) * length + np.linalg.slogdet(capacitance)[1]
    return Precision(1 / density, edges, (correction + correction.mT) / 2, log_determinant)


def _edges(length: int) -> Array:
    """An orthonormal basis for whatever fades smoothly from either end of a record, (rank, time)."""
    time = np.arange(length)
    scales = np.geomspace(0.3, 4 * length, int(3 * np.log(length)) + 10)[:, None]
    fading = np.vstack([np.ones(length), np.eye(_END_VALUES, length), np.exp(-np.minimum(time / scales, 99))])
    fading /= np.maximum(np.linalg.norm(fading, axis=1, keepdims=True), 1.0)
    halves = [np.linalg.svd((fading + sign * fading[:, ::-1]).T, full_matrices=False) for sign in (1, -1)]
    basis = np.hstack([vectors[:, sizes > _RANK_TOLERANCE] for vectors, sizes, _ in halves])
    return np.ascontiguousarray(np.linalg.qr(basis)[0].T)


def _parseval(length: int) -> Array:
    """The weights that turn a sum over the frequencies of `rfft` into one over time."""
    index = np.arange(length // 2 + 1)
    return np.where((index == 0) | (2 * index == length), 1.0, 2.0) / length


def _projected(eigenvalues: Array, edges: Array, size: int) -> Array:
    """UᵀAU for each circulant A of that `size` and these `eigenvalues`, (node, rank, rank)."""
    waves = fft.rfft(edges, size).view(float)
    scaled = np.repeat(eigenvalues * _parseval(size), 2, axis=1)
    return np.stack([(waves * weight) @ waves.T for weight in scaled])
