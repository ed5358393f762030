"""Means and variances by time of year. Values are (time, site), and row 0 is season 0."""

import numpy as np

from nilometer_plugins.api import Array

_HARMONICS = 2


def means(values: Array, seasons: int) -> tuple[Array, Array]:
    """The mean and the count of the values in each season, (season, site)."""
    present = np.isfinite(values)
    which = 1.0 * (np.arange(len(values)) % seasons == np.arange(seasons)[:, None])
    count = which @ present
    return which @ np.where(present, values, 0.0) / np.where(count > 0, count, np.nan), count


def variances(anomalies: Array, seasons: int) -> Array:
    """The mean square in each season, (season, site), less the part of its cycle that is sampling noise.

    The logarithm's first two harmonics, and its remainder, are each shrunk by how far they stand above
    that noise (James and Stein). So a short record gets one variance, and a long one keeps a sharp dry
    season. A season that never varies gets 0; one without values gets that of the others.
    """
    raw, count = means(anomalies**2, seasons)
    varies = raw > 0
    many = np.maximum(varies.sum(axis=0), 1)
    log = np.log(np.where(varies, raw, 1.0))
    log = np.where(varies, log - log.sum(axis=0) / many, 0.0)
    noise = np.where(varies, 2 / np.maximum(count - 2, 1), 0.0).sum(axis=0) / many
    waves = np.fft.fft(log, axis=0, norm="ortho")
    band = np.minimum(np.abs(np.fft.fftfreq(seasons, 1 / seasons)).round(), _HARMONICS + 1)
    together = 1.0 * (band[:, None] == band)
    power = together @ np.abs(waves) ** 2 / together.sum(axis=1, keepdims=True)
    kept = 1 - noise / np.maximum(power, noise + 1e-300)
    shape = np.exp(np.fft.ifft(waves * kept, axis=0, norm="ortho").real)
    weight = np.where(varies, count, 0.0)
    level = (weight * np.nan_to_num(raw) / shape).sum(axis=0) / np.maximum(weight.sum(axis=0), 1)
    return np.where(raw == 0, 0.0, shape * level)
