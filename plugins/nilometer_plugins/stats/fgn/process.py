"""What defines fGn of unit variance: its autocorrelation and spectrum, and exact draws from it."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gamma, zeta

from nilometer_plugins.api import Array, NilometerError


def checked(hurst: ArrayLike) -> Array:
    """`hurst` as floats, refused outside (0, 1). NaN passes, and stands for a series without a fit."""
    values = np.asarray(hurst, float)
    outside = (values <= 0) | (values >= 1)
    if outside.any():
        raise NilometerError(
            f"The Hurst parameter must lie between 0 and 1, not {values[outside][0]:g}. "
            "White noise is 0.5; add 1 to a fluctuation exponent."
        )
    return values


def autocorrelation(hurst: ArrayLike, lags: ArrayLike) -> Array:
    """The correlation at whole `lags` (Del Rio Amador and Lovejoy 2019, eq. 7); the arguments broadcast.

    Times σ² it is the autocovariance. The second difference of k^2H is taken in a form that keeps its
    digits at long lags.
    """
    power, lag = 2 * checked(hurst), np.abs(np.asarray(lags, float))
    far = np.maximum(lag, 2.0)
    tail = far**power * (np.expm1(power * np.log1p(1 / far)) + np.expm1(power * np.log1p(-1 / far))) / 2
    return np.where(lag == 0, 1.0, np.where(lag == 1, 2 ** (power - 1) - 1, tail))


def correlation_matrix(hurst: ArrayLike, times: ArrayLike) -> Array:
    """The correlations between the values at whole `times`, (*hurst.shape, time, time)."""
    lags = np.abs(np.subtract.outer(np.asarray(times, np.int64), np.asarray(times, np.int64)))
    by_lag = autocorrelation(np.asarray(hurst)[..., None], np.arange(lags.max(initial=0) + 1))
    return np.asarray(np.take(by_lag, lags, axis=-1))


def spectrum(hurst: ArrayLike, frequency: ArrayLike) -> Array:
    """The spectral density at `frequency`, in cycles a step within (0, 1); white noise has 1 throughout."""
    power, cycles = 2 * checked(hurst) + 1, np.asarray(frequency, float)
    aliases = zeta(power, cycles) + zeta(power, 1 - cycles)
    level = -4 * np.cos(np.pi * power / 2) * gamma(power) / (2 * np.pi) ** power
    return np.asarray(level * np.sin(np.pi * cycles) ** 2 * aliases)


def simulate(hurst: ArrayLike, length: int, size: int, rng: np.random.Generator) -> Array:
    """Exact draws of zero mean and unit variance, (length, size), by circulant embedding.

    Args:
        hurst: One value, or one for each series.
    """
    if length < 1 or size < 0:
        raise NilometerError(f"Cannot simulate {size} series of {length} values. Ask for at least one value.")
    row = autocorrelation(np.reshape(hurst, (-1, 1)), np.arange(length + 1))
    variances = np.maximum(np.fft.hfft(row)[:, : length + 1], 0.0)
    white = np.fft.rfft(rng.standard_normal((size, 2 * length)))
    return np.ascontiguousarray(np.fft.irfft(white * np.sqrt(variances))[:, :length].T)
