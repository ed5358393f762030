"""Calendar arithmetic in whole days, months and years, for any year of the proleptic Gregorian calendar."""

from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nilometer_plugins.api.types import Array


class Step(StrEnum):
    """The spacing of a series. A year may start in any month, as a water year does."""

    DAY = "day"
    MONTH = "month"
    YEAR = "year"

    @property
    def per_year(self) -> int:
        """Steps in an ordinary year."""
        return {"day": 365, "month": 12, "year": 1}[self.value]

    def add(self, dates: ArrayLike, steps: ArrayLike) -> Any:
        """The starts of the periods that lie `steps` after `dates`; the two broadcast."""
        if self is Step.DAY:
            return np.asarray(dates, "M8[D]") + np.asarray(steps, np.int64).astype("m8[D]")
        months = np.asarray(steps, np.int64) * (12 // self.per_year)
        return (np.asarray(dates, "M8[D]").astype("M8[M]") + months.astype("m8[M]")).astype("M8[D]")

    def between(self, start: ArrayLike, end: ArrayLike) -> Any:
        """Whole steps from the period that begins at `start` to the one that holds `end`."""
        first, last = np.asarray(start, "M8[D]"), np.asarray(end, "M8[D]")
        if self is Step.DAY:
            return (last - first).astype(np.int64)
        return (last.astype("M8[M]") - first.astype("M8[M]")).astype(np.int64) // (12 // self.per_year)


def year_of(dates: ArrayLike) -> Array:
    """The calendar year of each date."""
    return np.asarray(np.asarray(dates, "M8[D]").astype("M8[Y]").astype(np.int64) + 1970)


def month_of(dates: ArrayLike) -> Array:
    """The calendar month of each date, 1 to 12."""
    return np.asarray(np.asarray(dates, "M8[D]").astype("M8[M]").astype(np.int64) % 12 + 1)
