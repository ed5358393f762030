"""Simulated and real rivers, and an independent score for forecasts of them."""

import numpy as np
import xarray as xr
from scipy.signal import lfilter

import nilometer

MEMBER_LEVELS = (np.arange(100) + 0.5) / 100
CASES = {
    "Folsom": ("2019-10", 7),
    "G0554": ("2013", 10),
    "G0518": ("2013", 10),
}
"""The first init that is verified, and the number of days."""


def simulated(runs=400, leads=4, members=20, stations=1, years=4, bias=0.3, told=0.5, init="2020-01-01"):
    """A log-AR(1) river, and runs whose spread is the share `told` of the right one.

    The runs end on the day after the last reading. With no `bias` and `told=1`, they are perfect.
    """
    rng = np.random.default_rng(0)
    days = np.datetime64(init) + np.arange(-365 * years, 1).astype("m8[D]")
    state = lfilter([0.25], [1, -0.9], rng.standard_normal((len(days), stations)), axis=0)
    shocks = rng.standard_normal((runs, leads, members, stations), np.float32)
    paths = lfilter(np.float32([0.25 * told]), np.float32([1, -0.9]), shocks, axis=1)
    paths += state[-runs - 1 : -1, None, None] * 0.9 ** np.arange(1, leads + 1)[:, None, None] + bias
    names, attrs = [f"s{number}" for number in range(stations)], {"units": "m3/s", "step": "day"}
    coords = {"init": days[-runs:], "lead": np.arange(leads), "member": np.arange(members), "station": names}
    return {
        "observations": xr.DataArray(
            100 * np.exp(state[:-1]), {"time": days[:-1], "station": names}, attrs=attrs
        ),
        "model": xr.DataArray(100 * np.exp(paths), coords, attrs=attrs),
    }


def real(data, name):
    """The inputs of one of `CASES`, or of LGNN5."""
    folder = data / "river" / "archives"
    if name == "Folsom":
        gauge = nilometer.read(folder / "folsom_obs.csv", "netinflow_taf", units="TAF/day")
        return {"observations": gauge, "model": nilometer.read(folder / "folsom_hefs_wy*.nc")}
    if name == "LGNN5":
        gauge = nilometer.read(folder / "lgnn5_obs.csv")
        return {"observations": gauge, "model": nilometer.read(folder / "lgnn5_hefs_1985.nc")}
    return {
        "observations": nilometer.read(folder / f"GloFAS-ERA5_v2.1_river_discharge_reanalysis_{name}.nc"),
        "model": nilometer.read(folder / f"GloFAS-v2.2_river_discharge_reforecast_{name}.nc"),
    }


def hindcast(inputs, start, **settings):
    probabilities = [*MEMBER_LEVELS, 0.01, 0.1, 0.9, 0.99]
    return nilometer.hindcast(
        "beup", scheme="split", start=start, probabilities=probabilities, **inputs, **settings
    )


def skill(result, model):
    """The CRPSS against the raw ensemble for each lead, by `scores`, with 100 quantiles as members."""
    from scores.probability import crps_for_ensemble

    observed = result["observed"].reset_coords(drop=True)
    members = result["forecast_quantile"].sel(probability=MEMBER_LEVELS).reset_coords(drop=True)
    raw = model.sel(init=result["init"], lead=result["lead"]).reset_coords(drop=True)
    ours = crps_for_ensemble(members, observed, "probability", preserve_dims=["lead"])
    return (1 - ours / crps_for_ensemble(raw, observed, "member", preserve_dims=["lead"])).values


def coverage(result, low=0.1, high=0.9):
    """The share of observations within the interval, for each lead."""
    observed, quantiles = result["observed"], result["forecast_quantile"]
    inside = (observed >= quantiles.sel(probability=low)) & (observed <= quantiles.sel(probability=high))
    return inside.where(observed.notnull()).mean([dim for dim in inside.dims if dim != "lead"]).values
