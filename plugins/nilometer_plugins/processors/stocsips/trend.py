"""What the slow trend follows: log2 of the forcing (eq. 27), or time where there is no forcing."""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np

from nilometer_plugins.api import Array, Inputs, NilometerError, NilometerWarning, Series, Variable
from nilometer_plugins.processors.stocsips.timeline import years

PREINDUSTRIAL_PPM = 277.0
STALE_YEARS, MOST_STALE_YEARS = 3, 10
WIDEST_GAP_YEARS = 20
PLAUSIBLE_PPM = (150, 10_000)


@dataclass(frozen=True)
class Driver:
    """The trend's regressor at any time, in years since the start of 1970."""

    times: Array
    doublings: Array
    """Of the forcing since before industry. Both are empty if the trend is one in time."""
    stale: bool = False

    @classmethod
    def of(cls, inputs: Inputs) -> Self:
        """From what the inputs hold of the forcing. Refuses one that ended long before the init."""
        if inputs.forcing is None:
            return cls(np.empty(0), np.empty(0))
        times, ppm, end = _annual_means(inputs.forcing)
        age = float(years(inputs.init) - years(end))
        problem = f"The input 'forcing' ends on {end}, more than {{}} years before the init"
        mend = "Extend it with a current record, or leave it out for a trend in time."
        if age > MOST_STALE_YEARS:
            raise NilometerError(f"{problem.format(MOST_STALE_YEARS)} {inputs.init}. {mend}")
        if age > STALE_YEARS:
            message = f"{problem.format(STALE_YEARS)}, so its last rise is carried on. {mend}"
            warnings.warn(message, NilometerWarning, stacklevel=2)
        return cls(times, np.log2(ppm / PREINDUSTRIAL_PPM), age > STALE_YEARS)

    def at(self, times: Array) -> Array:
        """Interpolated, and beyond the end carried on by persistence of increments (eq. 30).

        NaN more than a year before the forcing starts, and inside its gaps of decades.
        """
        if not len(self.times):
            return times / 10
        first, last = self.times[0], self.times[-1]
        # The increment over k steps is that of the last k steps, or in proportion if there are fewer.
        back = np.clip(times - last, 1e-9, last - first)
        rate = (self.doublings[-1] - np.interp(last - back, self.times, self.doublings)) / back
        values = np.interp(times, self.times, self.doublings) + rate * np.maximum(times - last, 0.0)
        before = np.searchsorted(self.times, times + 1, side="right") - 1
        gap = np.append(np.diff(self.times), 0.0)[before]
        unknown = (before < 0) | ((gap > WIDEST_GAP_YEARS) & (times > self.times[before] + 1))
        return np.where(unknown, np.nan, values)

    def covering(self, times: Array, values: Array) -> tuple[Array, Array]:
        """The regressor, finite, and the `values` with those left out that the forcing does not cover."""
        regressor = self.at(times)
        unknown = np.isnan(regressor)
        if len(self.times):
            unknown |= times > self.times[-1] + MOST_STALE_YEARS
        if not unknown.any():
            return regressor, values
        if np.isfinite(values[unknown]).any():
            warnings.warn(
                "The input 'forcing' does not span all the observations, so those outside its years are "
                "left out. Extend it with a longer record to use them.",
                NilometerWarning,
                stacklevel=2,
            )
        return np.where(unknown, self.doublings[0], regressor), np.where(unknown[:, None], np.nan, values)

    def parameter(self, slope: Array) -> dict[str, Variable]:
        """The slope under the name that it is stored by."""
        if len(self.times):
            return {
                "sensitivity": Variable(slope, long_name="change for a doubling of the forcing", units=None)
            }
        return {"trend": Variable(slope, long_name="change in a decade", units=None)}


def _annual_means(forcing: Series) -> tuple[Array, Array, np.datetime64]:
    """Means over a running year, which have no seasonal cycle, at their middles; and the forcing's end."""
    known = np.isfinite(forcing.values[:, 0])
    starts, ends, ppm = forcing.time[known], forcing.end[known], forcing.values[known, 0]
    if len(ppm) < 2 or years(ends[-1]) - years(starts[0]) < 2:
        raise NilometerError(
            "The input 'forcing' has less than two years of values before the init. "
            "Give a longer record, or leave it out for a trend in time."
        )
    if ppm.min() <= 0:
        raise NilometerError(
            f"The input 'forcing' has the value {ppm.min():g} for {starts[ppm.argmin()]}, and must be a "
            "concentration of CO2 or CO2-equivalent in ppm. Check its variable and its missing-value marker."
        )
    if not PLAUSIBLE_PPM[0] < np.median(ppm) < PLAUSIBLE_PPM[1]:
        warnings.warn(
            f"The input 'forcing' lies about {np.median(ppm):.3g}, which is no concentration of CO2 in ppm, yet "
            "the trend follows its logarithm. Give ppm: for a forcing F in W/m², 277 exp(F / 5.35).",
            NilometerWarning,
            stacklevel=2,
        )
    times = (years(starts) + years(ends)) / 2
    width = forcing.step.per_year
    if width > 1:
        position = forcing.step.between(starts[0], starts)
        filled = np.interp(np.arange(position[-1] + 1), position, ppm)
        middles = np.interp(np.arange(position[-1] + 1), position, times)
        last = position[position >= width - 1] - width + 1
        box = np.ones(width) / width
        times, ppm = (np.convolve(each, box, "valid")[last] for each in (middles, filled))
    return times, ppm, ends[-1]
