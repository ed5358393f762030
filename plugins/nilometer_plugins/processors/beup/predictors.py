"""What the default recipe knows when a run is issued: the ensemble, the gauge and the model's late errors.

All of it is in the transformed flow z, with the axes (..., init, lead, site).
"""

from dataclasses import dataclass

import numpy as np

from nilometer_plugins.api import Array, Dates, Runs, Series
from nilometer_plugins.stats.curves import FourthRoot
from nilometer_plugins.stats.marginals import mean_of

WINDOW = 21
"""Steps of gauge readings and of errors that are looked back on."""
SHIFTS = (
    "constant",
    "level",
    "cosine",
    "sine",
    "climate",
    "latest_error",
    "recent_error",
    "recent_error_when_calm",
    "recent_error_by_cosine",
    "recent_error_by_sine",
    "error_at_this_lead",
    "gauge",
    "gauge_when_the_season_turns",
    "gauge_trend",
    "rise",
    "spread",
    "revision",
)
SLOW = 5
"""The first of `SHIFTS` change over months, so that an archive holds few independent cases of them."""
WIDTHS = ("low_flow", "high_flow", "spread", "recent_error", "error_at_this_lead", "gauge")


def harmonics(dates: Dates) -> Array:
    """A constant, then the cosine and sine of the time of year and of twice it: (*dates.shape, 5)."""
    phase = 2 * np.pi * dates.astype(np.int64) / 365.2425
    waves = [wave(times * phase) for times in (1, 2) for wave in (np.cos, np.sin)]
    return np.stack([np.ones(phase.shape), *waves], axis=-1)


def latest(window: Array) -> tuple[Array, Array]:
    """The first value along the first axis that is not missing, and its place; the length if there is none."""
    known = np.isfinite(window)
    age = known.argmax(axis=0)
    return np.take_along_axis(window, age[None], 0)[0], np.where(known.any(axis=0), age, len(window))


def _faded(window: Array, memory: float) -> Array:
    """The mean along the first axis, in which each value weighs `memory` times the one before."""
    known, weights = np.isfinite(window), memory ** np.arange(len(window))
    total = np.tensordot(weights, known, 1)
    return np.asarray(np.tensordot(weights, np.where(known, window, 0), 1) / np.where(total, total, np.nan))


@dataclass(frozen=True)
class History:
    """Each run, and the `WINDOW` steps before it, the latest first."""

    mean: Array
    """The ensemble mean, (init, lead, site)."""
    previous: Array
    """What the run before said of the same day."""
    gauge: Array
    """(age, init, 1, site)."""
    error: Array
    """The gauge less the freshest forecast of that day, (age, init, 1, site)."""
    error_by_lead: Array
    """The gauge less the forecast made at each lead, (age, init, lead, site)."""
    waves: Array
    """The `harmonics` of the targets, (init, lead, 5)."""

    @classmethod
    def of(cls, observations: Series, runs: Runs, transform: FourthRoot, rows: slice) -> "History":
        """The history of the runs at `rows`. It uses no reading whose period had not ended by their init."""
        step, leads = runs.step, runs.lead
        members = pooled(runs).swapaxes(2, 3)
        mean = members.mean(axis=3, dtype=float)
        gaps = np.isnan(mean)
        mean[gaps] = mean_of(members[gaps].T.astype(float))
        mean = transform.forward(mean)
        reach = WINDOW + observations.span
        issued = step.between(runs.init[0], runs.init) + reach
        by_lead = np.full((issued[-1] + leads[-1] + 1, *mean.shape[1:]), np.nan)
        by_lead[issued[:, None] + leads, np.arange(len(leads))] = mean
        days = issued[rows] - np.arange(observations.span, reach)[:, None]
        gauge = transform.forward(observations.at(step.add(runs.init[0], days - reach)))[:, :, None]
        freshest = latest(np.moveaxis(by_lead, 1, 0))[0]

        earlier = leads + np.diff(issued, prepend=issued[0] - leads[-1] - 1)[rows, None]
        column = np.minimum(np.searchsorted(leads, earlier), len(leads) - 1)
        previous = mean[np.arange(len(mean))[rows, None] - 1, column]
        return cls(
            mean[rows],
            np.where((leads[column] == earlier)[..., None], previous, np.nan),
            gauge,
            gauge - freshest[days][:, :, None],
            gauge - by_lead[days],
            harmonics(runs.valid_time[rows]),
        )


def pooled(runs: Runs) -> Array:
    """The members of all models together, (init, lead, member, site)."""
    inits, leads, models, members, sites = runs.values.shape
    return runs.values.reshape(inits, leads, models * members, sites)


def usual_error(mean: Array) -> Array:
    """How an error of a given share of the flow grows with z."""
    return np.asarray(1 + np.abs(mean) / 4)


@dataclass(frozen=True)
class Norms:
    """What is ordinary at each site, by which today is judged."""

    cycle: Array
    """The coefficients of the gauge's `harmonics`, (5, site)."""
    deviation: Array
    """The gauge's standard deviation, (site,)."""
    spread: Array
    """The ensemble's median spread, (lead, site)."""


@dataclass(frozen=True)
class Predictors:
    shifts: Array
    """`SHIFTS`, 0 where unknown, (predictor, init, lead, site)."""
    widths: Array
    """`WIDTHS`, NaN where unknown."""
    unit: Array
    """The `usual_error` at the ensemble's mean, (init, lead, site)."""
    calm: Array
    """Near 1 if the members agree more than usual, ½ at their median spread, and near 0 far above it."""


def predictors(history: History, spread: Array, norms: Norms, delay: Array) -> Predictors:
    """What a correction may be made of.

    Args:
        spread: Of the ensemble, (init, lead, site).
        delay: How many of the latest readings to do without; it broadcasts to (init, 1, site).
    """
    hidden = np.arange(WINDOW).reshape(-1, 1, 1, 1) < delay
    gauge, error, by_lead = (
        np.where(hidden, np.nan, each) for each in (history.gauge, history.error, history.error_by_lead)
    )
    mean, unit = history.mean, usual_error(history.mean)
    level = np.tanh(0.75 * (mean - norms.cycle[0]) / norms.deviation)
    reading, recent = latest(gauge)[0], _faded(error, 0.7)
    cosine, sine = history.waves[..., 1:2], history.waves[..., 2:3]
    turning = history.waves[..., [0, 2, 1, 4, 3]] * [0, -1, 1, -2, 2]  # the harmonics' derivative
    calm = np.nan_to_num((norms.spread + 1e-12) / (norms.spread + spread + 2e-12))
    shifts = (
        unit,
        unit * level,
        unit * cosine,
        unit * sine,
        history.waves @ norms.cycle - mean,
        latest(error)[0],
        recent,
        recent * calm,
        recent * cosine,
        recent * sine,
        _faded(by_lead, 0.95),
        reading - mean,
        (reading - mean) * np.abs(turning @ norms.cycle),
        latest(gauge[:-1] - gauge[1:])[0],
        np.maximum(mean - reading, 0),
        spread,
        history.previous - mean,
    )
    widths = (
        unit * (1 - level),
        unit * (1 + level),
        spread,
        _faded(np.abs(error), 0.85),
        _faded(np.abs(by_lead), 0.95),
        np.abs(reading - mean),
    )
    return Predictors(
        np.nan_to_num(np.stack(np.broadcast_arrays(*shifts))),
        np.stack(np.broadcast_arrays(*widths)),
        unit,
        calm,
    )
