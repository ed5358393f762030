"""What both recipes learn from, and what they answer with, for one start month and one lead."""

from collections.abc import Mapping
from dataclasses import dataclass

from nilometer_plugins.api import Array, Sites, Variable
from nilometer_plugins.processors.copula.tabulated import Table

LEAST_PAIRS = 10


@dataclass(frozen=True)
class Pairs:
    """Past runs, and what was then observed."""

    models: Array
    """Ensemble means, (year, model, site)."""
    observed: Array
    """(year, site). NaN in a year without a run, and throughout at a site with under `LEAST_PAIRS` years."""
    amount: Array
    """Where the observations cannot be negative, (site,)."""
    quantity: str
    sites: Sites


@dataclass(frozen=True)
class Conditional:
    """The forecast at every site: the value in `table` of a normal score. All else is (site,)."""

    table: Table
    mean: Array
    std: Array
    flags: Array
    parameters: Mapping[str, Variable]
    mode: Array | None = None
