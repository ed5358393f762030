"""The two verdicts that the service draws from a dataset of scores."""

from typing import Any

import numpy as np
import xarray as xr

from nilometer_plugins.api import month_of


def no_skill(scores: xr.Dataset, init: Any = None, significance: float = 0.1) -> xr.DataArray:
    """True at each (lead, sites) where the hindcast's CRPSS is not significantly above its `chance_skill`.

    Given an `init`, only the hindcasts from that time of year count. Too short a record, a season that was
    never hindcast and an in-sample hindcast demonstrate nothing.
    """
    p_value = scores["crpss_p_value_by_site"]
    tried = scores.attrs.get("scheme") != "in-sample"
    if init is not None:
        apart = abs((scores["init_month"].values - month_of(np.datetime64(init)) + 6) % 12 - 6)
        p_value = scores["crpss_p_value_by_season"].isel(init_month=int(apart.argmin()), drop=True)
        tried &= bool(apart.min() <= 1)
    mask = ~((p_value < significance) & tried)
    return (
        mask.compute()
        .rename("no_skill")
        .drop_attrs(deep=False)
        .assign_attrs(long_name="no demonstrated skill")
    )


def coverage_warning(scores: xr.Dataset, interval: float = 0.8) -> str | None:
    """A sentence on the lead whose coverage lies furthest outside its expected range; None if none does."""
    chosen = scores.sel(interval=interval)
    found, low, high = (chosen[f"coverage{part}"].values for part in ("", "_expected_low", "_expected_high"))
    excess = np.nan_to_num(np.maximum(low - found, found - high))
    worst = int(excess.argmax())
    if excess[worst] <= 1e-9:
        return None
    return (
        f"The {interval:.0%} interval held {found[worst]:.0%} of observations at lead "
        f"{chosen['lead'].values[worst]} over {int(chosen['sample_size'].values[worst])} forecasts, where "
        f"{low[worst]:.0%} to {high[worst]:.0%} is expected: the forecasts are "
        f"{'overconfident or biased' if found[worst] < low[worst] else 'too wide'}. "
        "Check the inputs for a change of units, baseline or model."
    )
