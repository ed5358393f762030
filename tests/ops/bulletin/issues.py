"""Issues whose numbers are chosen by hand, so that the words can be checked against them."""

import numpy as np
import xarray as xr

from nilometer.outlook import Outlook

LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]


def outlook(chances, *, init="2026-06", step="month", leads=1, flag=0, best=100.0, sites=None, **more):
    """`chances` are those of the terciles at each site. The quantiles are `best` + (-20, -8, 0, 8, 20)."""
    sites = sites or {}
    dims, shape = ("lead", *sites), (leads, *map(len, sites.values()))

    def field(values):
        return dims, np.broadcast_to(np.reshape(values, shape[1:]) if np.ndim(values) else values, shape)

    attrs = {"step": step, "span": more.pop("span", 1), "quantity": more.pop("quantity", "precipitation")}
    values = dict(zip(("prob_below", "prob_normal", "prob_above"), np.array(chances, float).T, strict=True))
    values |= {
        "forecast_mean": best,
        "flag": flag,
        "tercile_lower": 80.0,
        "tercile_upper": 95.0,
        "climatology_mean": 88.0,
    }
    coords = {"init": np.datetime64(init, "s"), "lead": np.arange(leads), **sites}
    issue = xr.Dataset({name: field(each) for name, each in values.items()} | more, coords, attrs)
    quantiles = issue["forecast_mean"] + xr.DataArray([-20, -8, 0, 8, 20], {"probability": LEVELS})
    issue["forecast_quantile"] = quantiles.transpose("lead", "probability", ...)
    issue["forecast_mean"].attrs["units"] = "mm"
    return Outlook(issue.assign(baseline_first_year=1991, baseline_last_year=2020))


def river(within, ratio=0.3, init="2026-06-01"):
    """`within` is the chance of passing "flood" and "alert" at the stations A and B, over two days."""
    within = np.broadcast_to(within, (2, 2, 2))
    dims = ("lead", "threshold", "station")
    return outlook(
        [[1 / 3] * 3] * 2,
        init=init,
        step="day",
        leads=2,
        sites={"station": ["A", "B"]},
        threshold=["flood", "alert"],
        threshold_value=(dims[1:], [[300.0, 900.0], [150.0, 150.0]]),
        prob_exceedance=(dims, within * 0.7),
        prob_exceedance_within=(dims, within),
        warning=(dims, np.heaviside(within * 0.7 - ratio, 1)),
        warning_within=(dims, np.heaviside(within - ratio, 1)),
    )
