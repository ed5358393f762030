"""Simulated hindcasts whose true scores are known."""

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

LEVELS = np.array(
    [0.01, 0.025, 0.05, 0.1, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75, 0.8, 0.9, 0.95, 0.975, 0.99]
)


def gaussian(mean, std, observed, months=1, sites=None, thresholds=None):
    """Gaussian forecasts over (init, lead, sites), in a standard normal climate."""
    sites = sites or {}
    inits = (np.datetime64("1950-01") + months * np.arange(len(observed))).astype("M8[s]")
    coords = {"init": inits, "lead": np.arange(observed.shape[1]), **sites}
    observed = xr.DataArray(observed, coords, attrs={"units": "degC"})
    zero = xr.zeros_like(observed)
    mean, std, edge = zero + mean, zero + std, ndtri(2 / 3)
    z = xr.DataArray(ndtri(LEVELS), {"probability": LEVELS})
    dataset = xr.Dataset(
        {
            "observed": observed,
            "forecast_mean": mean,
            "forecast_std": std,
            "forecast_quantile": mean + std * z,
            "climatology_mean": zero,
            "climatology_quantile": zero + z,
            "tercile_lower": zero - edge,
            "tercile_upper": zero + edge,
            "prob_below": ndtr((-edge - mean) / std),
            "prob_above": ndtr((mean - edge) / std),
            "flag": zero.astype("int16"),
        },
        attrs={"processor": "simulated", "scheme": "past-only", "step": "month", "span": 1},
    )
    if thresholds:
        dataset["prob_exceedance"] = ndtr((mean - xr.DataArray(thresholds, {"threshold": thresholds})) / std)
    return dataset.transpose("init", "lead", ..., *sites)


def reliable(inits=200, leads=2, correlation=0.6, seed=0, sites=None, **options):
    """Reliable forecasts that have the given correlation with the observations."""
    shape = (inits, leads, *map(len, (sites or {}).values()))
    signal, noise = np.random.default_rng(seed).standard_normal((2, *shape))
    mean, std = correlation * signal, np.sqrt(1 - np.square(correlation))
    return gaussian(mean, std, mean + std * noise, sites=sites, **options)
