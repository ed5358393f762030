"""StocSIPS as published: Del Rio Amador and Lovejoy (2019), sections 3.2 to 3.4."""

from dataclasses import dataclass

import numpy as np

from nilometer_plugins.api import Array, Inputs, Prediction
from nilometer_plugins.processors.stocsips import amounts, seasons, sites
from nilometer_plugins.processors.stocsips.timeline import Timeline
from nilometer_plugins.processors.stocsips.trend import Driver
from nilometer_plugins.stats import fgn

MEMORY_PER_STEP = 20
LONGEST_MEMORY = 2400


@dataclass(frozen=True)
class Fit:
    timeline: Timeline
    bounded: Array
    """Where the forecast is cut off at zero, (site,)."""
    cycle: Array
    """The annual cycle plus T₀ of eq. 27, (season, site)."""
    slope: Array
    """λ of eq. 27, (site,)."""
    noise: fgn.Estimate
    """Of the natural variability. σ is 0 at a constant site."""


def fit(inputs: Inputs, bounded: Array) -> Fit:
    """The annual cycle first, then the trend by least squares, then fGn by maximum likelihood."""
    timeline = Timeline.of(inputs.observations)
    rows, values = timeline.record(inputs.observations)
    driver, values = Driver.of(inputs).covering(timeline.middle(rows), values)
    values = sites.usable(values, timeline, inputs)

    cycle = seasons.means(values, timeline.seasons)[0]
    anomalies = values - cycle[rows % timeline.seasons]
    regressor = driver[:, None] + 0.0 * values
    centre = seasons.means(regressor, 1)[0][0]
    regressor -= centre
    spread = np.nansum(regressor**2, axis=0)
    slope = np.nansum(regressor * anomalies, axis=0) / np.where(spread > 1e-18, spread, np.inf) + 0.0 * centre
    natural = anomalies - slope * regressor

    noise, still = fgn.fit(natural), sites.constant(values, natural)
    noise = fgn.Estimate(
        np.where(still, 0.0, noise.mu),
        np.where(still, 0.0, noise.sigma),
        np.where(still, np.nan, noise.hurst),
    )
    return Fit(timeline, bounded, cycle - slope * centre, slope, noise)


def predict(fitted: Fit, inputs: Inputs) -> Prediction:
    """Eq. 29 with a memory of 20 k at horizon k, and the error of eq. 32 with its covariance over leads."""
    timeline, noise, driver = fitted.timeline, fitted.noise, Driver.of(inputs)
    known, ahead, aligned = timeline.ahead(inputs.init, inputs.targets)

    def expected(rows: Array) -> Array:
        trend = fitted.slope * driver.at(timeline.middle(rows))[:, None]
        return np.asarray(fitted.cycle[rows % timeline.seasons] + trend + noise.mu)

    memory = np.minimum(MEMORY_PER_STEP * ahead, LONGEST_MEMORY)
    past = np.arange(known - memory.max() - 1, known)
    values = timeline.values(inputs.observations, past)
    hurst = np.where(noise.sigma == 0, 0.5, noise.hurst)
    natural, covariance = fgn.condition(values - expected(past), hurst, ahead, memory)
    mean = np.where(aligned[:, None] & sites.reporting(inputs), expected(known - 1 + ahead) + natural, np.nan)
    return Prediction(
        amounts.restored(
            sites.joint(mean, covariance * noise.sigma[:, None, None] ** 2), 1.0, fitted.bounded
        ),
        sites.flags(mean, noise.sigma, values[-1], stale=driver.stale),
        sites.parameters(noise.mu, noise.sigma, noise.hurst) | driver.parameter(fitted.slope),
    )
