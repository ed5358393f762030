"""The `prepare` table of a source: what is done to its record before any product sees it."""

from collections.abc import Callable
from pathlib import Path
from typing import Literal, Self

import xarray as xr
from pydantic import Field, model_validator

from nilometer_plugins.api import Options


class Preparation(Options):
    """First each site is brought to `step`, then the sites are averaged. No value draws on a later one."""

    step: Literal["month", "year"] | None = None
    """Make months or years by the completeness rules."""
    first_month: int = Field(default=1, ge=1, le=12)
    """The month in which those years start."""
    fill: bool = True
    """Whether missing months are filled on the way, from the past."""
    thiessen: bool | str = False
    """Average the sites: true for within their convex hull, or the path of a GeoJSON region."""
    inventory: str | None = None
    """The path of a GHCN inventory, for stations that come without their places."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.step and (not self.fill or self.first_month != 1 or not self.thiessen):
            raise ValueError("set `step` to month or year; only `thiessen` and `inventory` work without it")
        if self.inventory and not self.thiessen:
            raise ValueError("`inventory` serves `thiessen`; set that too")
        return self

    def relative_to(self, folder: Path) -> Self:
        """With paths that do not depend on the working directory."""
        paths = {key: getattr(self, key) for key in ("thiessen", "inventory")}
        local = {key: path for key, path in paths.items() if isinstance(path, str) and "://" not in path}
        return self.model_copy(
            update={key: str(folder / Path(path).expanduser()) for key, path in local.items()}
        )

    def apply(self, array: xr.DataArray, read: Callable[[str], xr.DataArray]) -> xr.DataArray:
        """The prepared record. `read` opens the inventory."""
        from nilometer.prepare.completeness import aggregate
        from nilometer.prepare.thiessen import thiessen_average

        if self.step:
            array = aggregate(
                array, self.step, fill="past" if self.fill else "none", first_month=self.first_month
            )
        if not self.thiessen:
            return array
        within = None if self.thiessen is True else self.thiessen
        return thiessen_average(array, within, read(self.inventory) if self.inventory else None)
