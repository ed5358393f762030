"""The chances of the three terciles in percent, as the Climate Predictability Tool writes its own."""

from pathlib import Path

import xarray as xr

from nilometer.export import cpt
from nilometer_plugins.api import Flag

SUFFIX = cpt.SUFFIX


def write(issue: xr.Dataset, path: Path) -> None:
    """The format has no flags, so a place that is too dry for terciles is missing."""
    wet = (issue["flag"].astype(int) & int(Flag.TOO_DRY)) == 0
    fields = {
        f"cpt:C={number}, cpt:clim_prob=0.333333333333": 100 * issue[f"prob_{name}"].where(wet)
        for number, name in enumerate(("below", "normal", "above"), 1)
    }
    cpt.write_blocks(issue, path, "cpt:ncats=3", fields, "%")
