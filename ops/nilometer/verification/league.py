"""Several hindcasts of the same targets, scored on the cases that all of them have."""

from collections.abc import Mapping
from functools import reduce

import numpy as np
import xarray as xr

from nilometer.verification import verify
from nilometer_plugins.api import NilometerError

_KEPT = ["sample_size", "crps", "crpss", "crpss_low", "crpss_high", "rmse", "rpss", "coverage"]


def league(hindcasts: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Scores over (processor, lead), the least mean CRPS first. Coverage is that of the 80% interval."""
    inits = reduce(np.intersect1d, (each["init"].values for each in hindcasts.values()))
    if not len(inits):
        raise NilometerError("The processors have no init in common. Give a later --start.")
    common = [each.sel(init=inits) for each in hindcasts.values()]
    everywhere = reduce(np.logical_and, (np.isfinite(each["forecast_mean"].values) for each in common))
    scores = [verify(each.assign(observed=each["observed"].where(everywhere))) for each in common]
    kept = [each[_KEPT].sel(interval=0.8, drop=True) for each in scores]
    table = xr.concat(kept, "processor", data_vars="all", combine_attrs="drop_conflicts")
    table = table.assign_coords(processor=list(hindcasts))
    return table.sortby(table["crps"].mean("lead"))
