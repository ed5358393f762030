"""Evenly spaced periods for a record that may skip some, or come only once a year."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from nilometer_plugins.api import Array, NilometerError, Series, Step


def months(dates: ArrayLike) -> Array:
    """Whole months since the start of 1970."""
    return np.asarray(np.asarray(dates, "M8[D]").astype("M8[M]").astype(np.int64))


def years(dates: ArrayLike) -> Array:
    """Years since the start of 1970, with twelve equal months."""
    days = np.asarray(dates, "M8[D]")
    return np.asarray((months(days) + (days - days.astype("M8[M]")).astype(np.int64) / 31) / 12)


@dataclass(frozen=True)
class Timeline:
    """Period `row` starts `origin + row * stride` months after the start of 1970, and lasts `width` months."""

    origin: int
    stride: int
    width: int

    @classmethod
    def of(cls, series: Series) -> Self:
        if series.step is Step.DAY:
            raise NilometerError(
                "'stocsips' describes months, seasons and years; days are weather, which it cannot forecast. "
                "Set `step` to 'month', or average the observations to months."
            )
        starts = months(series.time[np.isfinite(series.values).any(axis=1)])
        if not len(starts):
            raise NilometerError("'stocsips' has no observations to learn from. Choose a later init.")
        stride = np.gcd.reduce(np.append(np.diff(starts), 12))
        return cls(int(starts[0]), int(stride), series.span * 12 // series.step.per_year)

    @property
    def seasons(self) -> int:
        """Periods in a year."""
        return 12 // self.stride

    def rows(self, dates: ArrayLike) -> tuple[Array, Array]:
        """The row that holds each date, and whether the date is its start."""
        row, rest = np.divmod(months(dates) - self.origin, self.stride)
        return row, rest == 0

    def ended_by(self, date: np.datetime64) -> int:
        """How many periods had ended by `date`."""
        return int(months(date) - self.origin - self.width) // self.stride + 1

    def middle(self, rows: Array) -> Array:
        """The middle of each period, in years since the start of 1970."""
        return np.asarray((self.origin + rows * self.stride + self.width / 2) / 12)

    def values(self, series: Series, rows: Array) -> Array:
        """The series at `rows`, (row, site); NaN where it has none."""
        return series.at((self.origin + rows * self.stride).astype("M8[M]"))

    def record(self, series: Series) -> tuple[Array, Array]:
        """All rows up to the last of the series, and their values."""
        rows = np.arange(int(self.rows(series.time[-1])[0]) + 1)
        return rows, self.values(series, rows)

    def ahead(self, init: np.datetime64, targets: Array) -> tuple[int, Array, Array]:
        """The periods ended by `init`, each target's steps beyond them (1 is the next), and which are periods."""
        known = self.ended_by(init)
        rows, aligned = self.rows(targets)
        return known, np.maximum(rows - known + 1, 1), aligned
