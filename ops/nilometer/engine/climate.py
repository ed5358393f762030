"""The climate that a fold's forecasts are compared with: tercile edges and the climatological forecast."""

from dataclasses import replace

import numpy as np

from nilometer_plugins.api import Array, Dates, Flag, Sampled, Series, Step, month_of, year_of

LEAST_SAMPLE = 5


class Climate:
    """The training observations of the baseline years, summarised by time of year on first use.

    A baseline that the training record has not yet reached the end of slides back to end with it.
    """

    def __init__(self, training: Series, baseline: tuple[int, int] | None, probabilities: Array) -> None:
        years = year_of(training.time)
        first, last = (int(years[0]), int(years[-1])) if len(years) else (0, 0)
        if baseline:
            shift = max(baseline[1] - last, 0)
            first, last = max(baseline[0] - shift, first), baseline[1] - shift
        rows = slice(*np.searchsorted(years, [first, last + 1]))
        self.years = first, last
        self._series = replace(training, time=training.time[rows], values=training.values[rows])
        self._probabilities = probabilities[:, None, None]
        self._seasons: dict[tuple[int, int], dict[str, Array]] = {}

    def at(self, starts: Dates) -> dict[str, Array]:
        """`mean`, `quantile`, `lower`, `upper` and `flag` for the periods that begin at `starts`."""
        days = Step.DAY.between(starts.astype("M8[M]"), starts)
        seasons = []
        for start, key in zip(starts, zip(month_of(starts), days, strict=True), strict=True):
            if key not in self._seasons:
                self._seasons[key] = self._summarise(self._series.season(_same_day_in_2000(start)))
            seasons.append(self._seasons[key])
        return {name: np.stack([season[name] for season in seasons]) for name in seasons[0]}

    def _summarise(self, values: Array) -> dict[str, Array]:
        scarce = np.isfinite(values).sum(axis=0) < LEAST_SAMPLE
        sample = Sampled(np.where(scarce, np.nan, values)[:, None])
        least, lower, upper = sample.interpolated(np.array([0, 1 / 3, 2 / 3])[:, None, None])[:, 0]
        dry = (least == 0) & (lower == 0)
        flag = scarce * Flag.TOO_LITTLE_DATA + dry * Flag.TOO_DRY + (~dry & (lower == upper)) * Flag.CONSTANT
        return {
            "mean": sample.mean()[0],
            "quantile": sample.ppf(self._probabilities)[:, 0],
            "lower": lower,
            "upper": upper,
            "flag": flag,
        }


def _same_day_in_2000(date: np.datetime64) -> np.datetime64:
    """So that the sample does not depend on which year asked for it first."""
    month = Step.MONTH.add("2000-01-01", month_of(date) - 1)
    return np.datetime64(Step.DAY.add(month, Step.DAY.between(date.astype("M8[M]"), date)), "D")
