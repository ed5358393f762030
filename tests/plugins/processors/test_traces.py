"""Regridded or differenced rain holds rounding errors where it should hold zeros."""

import numpy as np
import pytest
import xarray as xr

import nilometer


@pytest.mark.parametrize("processor", ["hk", "stocsips", "persistence"])
@pytest.mark.parametrize("trace", [1e-20, 1e-8, -1e-9])
def test_traces_of_rain_give_the_forecast_of_zeros(processor, trace):
    rng, time = np.random.default_rng(0), np.arange("1990-01", "2020-01", dtype="M8[M]").astype("M8[s]")
    rain, dry = rng.gamma(2, 30, len(time)), rng.random(len(time)) < 0.15
    clean, noisy = (
        nilometer.forecast(
            processor,
            observations=xr.DataArray(np.where(dry, none, rain), {"time": time}, attrs={"units": "mm"}),
        )
        for none in (0.0, trace)
    )
    for name in ("forecast_mean", "forecast_quantile"):
        np.testing.assert_allclose(noisy[name], clean[name], rtol=1e-6, atol=1e-6)
