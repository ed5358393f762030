"""Whether projections are on the record's scale, which the default recipe relies on and the paper's does not."""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np

from nilometer_plugins.api import Array, NilometerWarning
from nilometer_plugins.stats.bpf.linear import average, spread

_OTHER_UNITS, _SUSPECT, _ALIKE = 4.0, 6.0, 2.0
"""Factors between a model and the record."""


@dataclass(frozen=True)
class Scales:
    """(model, site)."""

    factor: Array
    """Brings an amount in other units, such as rain in mm/day against mm/year, to the record's; else 1."""
    suspect: Array
    """Where a model varies far more or less than the record, and no factor is evident."""

    @classmethod
    def of(cls, output: Array, observed: Array) -> Self:
        """From `output`, (year, season, model, site), and `observed`, (year, season, site)."""
        x, y = output + 0 * observed[:, :, None], observed[:, :, None] + 0 * output
        amounts = ~((x < 0) | (y < 0)).any(axis=(0, 1))
        level = np.where(amounts, _log_ratio(*(average(average(each)) for each in (x, y))), np.nan)
        size = _log_ratio(*(average(spread(each)) for each in (x, y)))
        other_units = (np.abs(level) > np.log(_OTHER_UNITS)) & (np.abs(level - size) < np.log(_ALIKE))
        # The mean of many runs varies little, and is known by its right level.
        averaged = (size < 0) & (np.abs(level) < np.log(_ALIKE))
        suspect = (np.abs(size) > np.log(_SUSPECT)) & ~other_units & ~averaged
        return cls(np.where(other_units, np.exp(-level), 1.0), suspect)

    @property
    def doubtful(self) -> Array:
        return np.asarray(self.suspect | (self.factor != 1))

    def warn(self, models: tuple[str, ...]) -> None:
        if names := [name for name, doubt in zip(models, self.doubtful, strict=True) if doubt.any()]:
            warnings.warn(
                f"The values of {', '.join(map(repr, names))} are on another scale than the observations, so "
                "'bpf' estimates the factor and flags the forecast. Give both their `units`.",
                NilometerWarning,
                stacklevel=2,
            )


def _log_ratio(above: Array, below: Array) -> Array:
    return np.asarray(np.log(np.where(above > 0, above, np.nan) / np.where(below > 0, below, np.nan)))
