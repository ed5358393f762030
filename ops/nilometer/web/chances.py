"""The chance of more than a value, from stored quantiles. `static/chances.js` does the same on the page."""

import numpy as np

from nilometer.verification.forecasts import Quantiles
from nilometer_plugins.api import Array


def chance_above(probabilities: Array, quantiles: Array, value: float) -> tuple[Array, Array]:
    """The least and the most that P(X > value) can be, for each case of `quantiles`, (probability, case).

    The two are equal between the outermost quantiles. Beyond those, the tail's shape is not stored.
    """
    missing = ~np.isfinite(quantiles).all(axis=0)
    known = np.sort(np.where(missing, 0, quantiles), axis=0)
    # Rounded as the quantiles were, or a value typed as 0.1 would fall beside a point mass at 0.1.
    if abs(value) < float(np.finfo(known.dtype).max):
        value = float(known.dtype.type(value))
    known = known.astype(float)
    under, over = value < known[0], value >= known[-1]
    inside = np.zeros(missing.shape)
    if len(probabilities) > 1:
        inside = Quantiles(probabilities, known).above(np.clip(value, known[0], known[-1]))
    least = np.select([missing, under, over], [np.nan, 1 - probabilities[0], 0], inside)
    most = np.select([missing, under, over], [np.nan, 1, 1 - probabilities[-1]], inside)
    return least, most
