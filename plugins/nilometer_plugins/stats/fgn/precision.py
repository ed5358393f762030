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
    """R⁻¹ for records of one length. Series are rows here: (series, time).

    R is the same backwards, so U splits into an even and an odd half that M does not mix.
    """

    gain: Array
    """The eigenvalues of C⁻¹, (node, frequency)."""
    edges: Array
    """Uᵀ, (half, rank, time): orthonormal rows, padded with zeros."""
    correction: Array
    """M, (node, half, rank, rank)."""
    log_determinant: Array
    """Of R, (node,)."""

    def select(self, part: slice) -> Self:
        """At some of the nodes."""
        return type(self)(self.gain[part], self.edges, self.correction[part], self.log_determinant[part])

    def quadratic(self, rows: Array) -> Array:
        """xᵀR⁻¹x for each row x, (node, series)."""
        waves = fft.rfft(rows).view(float)
        np.square(waves, out=waves)
        whittle = (self.gain * _parseval(rows.shape[1])) @ (waves[:, ::2] + waves[:, 1::2]).T
        ends = self._ends(rows.T)
        return np.asarray(whittle + np.einsum("khrs,hrs->ks", self.correction @ ends, ends))

    def times(self, rows: Array) -> Array:
        """R⁻¹x for each row x, (node, series, time)."""
        circular = fft.irfft(self.gain[:, None] * fft.rfft(rows), rows.shape[1])
        return np.asarray(circular + self._mixed(self._ends(rows.T)) @ self.edges.reshape(-1, rows.shape[1]))

    def block(self, times: Array) -> Array:
        """The rows and columns of R⁻¹ at `times`, (node, time, time)."""
        by_lag, ends = fft.irfft(self.gain, self.edges.shape[2]), self.edges[..., times]
        circular = np.take(by_lag, np.abs(times[:, None] - times), axis=1)
        return np.asarray(circular + self._mixed(ends) @ ends.reshape(-1, len(times)))

    def _ends(self, columns: Array) -> Array:
        """Uᵀx for each column x, (half, rank, series)."""
        flat = self.edges.reshape(-1, len(columns)) @ columns
        return np.asarray(flat.reshape(*self.edges.shape[:2], -1))

    def _mixed(self, ends: Array) -> Array:
        """(M `ends`)ᵀ, (node, series, half and rank)."""
        return np.asarray((self.correction @ ends).reshape(len(self.gain), -1, ends.shape[2]).mT)


@lru_cache(maxsize=48)
def precision(length: int) -> Precision:
    """R⁻¹ for `length` consecutive values."""
    hurst = nodes.HURST[:, None]
    # The spectrum is 0 or infinite at frequency 0. Any value does there: U holds the constant.
    density = spectrum(hurst, np.maximum(np.arange(length // 2 + 1), 0.5) / length)
    # R itself is a corner of a circulant matrix twice the size.
    half = fft.next_fast_len(length, real=True)
    embedded = fft.dct(autocorrelation(hurst, np.arange(half + 1)), 1)

    edges = _edges(length)
    circular, inverse = np.split(_projected(np.vstack([density, 1 / density]), edges, length), 2)
    coupling = (_projected(embedded, edges, 2 * half) - circular) @ inverse
    capacitance = np.eye(edges.shape[1]) + coupling
    correction = -inverse @ np.linalg.solve(capacitance, coupling)
    log_determinant = np.log(density) @ _parseval(length) * length + np.linalg.slogdet(capacitance)[1].sum(
        axis=1
    )
    return Precision(1 / density, edges, (correction + correction.mT) / 2, log_determinant)


def _edges(length: int) -> Array:
    """Even and odd bases for whatever fades smoothly from the ends of a record, (half, rank, time)."""
    time, front = np.arange(length), (length + 1) // 2
    scales = np.geomspace(0.3, 4 * length, int(3 * np.log(length)) + 10)[:, None]
    fading = np.vstack([np.ones(length), np.eye(_END_VALUES, length), np.exp(-np.minimum(time / scales, 99))])
    fading /= np.maximum(np.linalg.norm(fading, axis=1, keepdims=True), 1.0)
    # Each basis is found on the front half, and mirrored; a middle value is its own image.
    signs, images = np.array([1.0, -1.0])[:, None, None], np.where(2 * time + 1 == length, 2.0, 1.0)
    folded = ((fading + signs * fading[:, ::-1]) / np.sqrt(images))[..., :front]
    vectors, sizes, _ = np.linalg.svd(folded.mT, full_matrices=False)
    kept = sizes > _RANK_TOLERANCE
    basis = np.pad((vectors.mT * kept[..., None])[:, kept.any(axis=0)], ((0, 0), (0, 0), (0, length - front)))
    return np.asarray((basis + signs * basis[..., ::-1]) / np.sqrt(2 * images))


def _parseval(length: int) -> Array:
    """The weights that turn a sum over the frequencies of `rfft` into one over time."""
    index = np.arange(length // 2 + 1)
    return np.where((index == 0) | (2 * index == length), 1.0, 2.0) / length


def _projected(eigenvalues: Array, edges: Array, size: int) -> Array:
    """UᵀAU for each circulant A of that `size` and these `eigenvalues`, (A, half, rank, rank)."""
    # About the middle of the record, an even row's transform is real and an odd one's imaginary.
    centred = fft.rfft(edges, size) * np.exp(
        1j * np.pi * (edges.shape[2] - 1) / size * np.arange(size // 2 + 1)
    )
    waves = centred.real + centred.imag
    return np.stack([(waves * weight) @ waves.mT for weight in eigenvalues * _parseval(size)])
